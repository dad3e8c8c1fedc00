"""Reads a data section: finds its blocks, parses their headings and stores their records."""

import sys
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np

from mathprog_core.data.faults import BLOCK_KINDS, Fault, Unexpected, missing_semicolon
from mathprog_core.data.given import Given, GivenParameter, GivenSet, ModelData
from mathprog_core.data.log import MOST_LISTED, FaultKind, FaultLog, more_faults
from mathprog_core.data.records import Body, DataRecords, RecordOrigin, first_delimiter, leading
from mathprog_core.data.tokens import LOWER_CASE, NUMBER, DataTokens, Kind, batches, where
from mathprog_core.errors import ModelError, NearNames, counted, nearest_name_hint
from mathprog_core.parsing.scope import computed_object_error, subscript_count_error
from mathprog_core.source import Source, Span
from mathprog_core.store.arrays import Array, Codes, Mask, Rows
from mathprog_core.store.index import TupleIndex, may_repeat
from mathprog_core.store.symbols import FIRST_INTERNED, Symbol, member_name, quoted_text, tuple_text
from mathprog_core.syntax.statements import CheckedModel, Parameter, SetDeclaration, Valued

_D = TypeVar("_D", SetDeclaration, Parameter)
_FaultAt: TypeAlias = Callable[[int], Fault]  # words the fault of a record
_INFINITIES = {
    sign + word: -sys.float_info.max if sign == "-" else sys.float_info.max
    for sign in ("", "+", "-")
    for word in ("infinity", "inf")
}


def read_data_section(model: CheckedModel, source: Source, start: int, data: ModelData) -> None:
    """Add the blocks of `source`, from the offset `start`, to `data`.

    A data file (`start` is 0) may begin with `data;`.
    """
    tokens = DataTokens(source.whole or source, start, data.symbols)
    _Section(model, tokens, data).read(is_file=not start)


class _Section:
    """The reader of one data section.

    A block runs from a token of `starts` to its semicolon in `stops`, or to the file's end.
    A `heading` is the token that names an object.
    """

    def __init__(self, model: CheckedModel, tokens: DataTokens, data: ModelData) -> None:
        self.model, self.tokens, self.kinds = model, tokens, tokens.kinds
        self.data, self.symbols, self.fault_log = data, data.symbols, data.fault_log
        self._known: dict[type, NearNames] = {}
        letters = tokens.letters
        semicolons = where(lambda x: letters[x] | LOWER_CASE == Kind.SEMICOLON, 0, len(letters))
        self.starts = np.append(0, semicolons + 1)
        self.stops = np.append(semicolons, tokens.places.count)

    def read(self, is_file: bool) -> None:
        tokens, code = self.tokens, self.symbols.code
        keywords = tokens.codes[self.starts]
        is_end = (keywords == code("end")) | (tokens.letters[self.starts] == Kind.END_OF_FILE)
        first = int(is_file and tokens.word(0) == "data" and self.kinds[1] == Kind.SEMICOLON)
        blocks = np.arange(first, is_end.argmax() if is_end.any() else len(is_end))
        # Only the members of indexed sets can be many, so each such set is read in one go.
        starts = self.starts[blocks]
        is_member = keywords[blocks] == code("set")
        is_member &= tokens.letters[starts + 2] == Kind.SLICE_OPEN
        members, names = blocks[is_member], tokens.codes[starts[is_member] + 1]
        groups: list[Rows] = [blocks[place : place + 1] for place in (~is_member).nonzero()[0]]
        if len(members):
            order = names.argsort(kind="stable")
            groups += np.split(members[order], np.diff(names[order]).nonzero()[0] + 1)
        for place in np.argsort([group[0] for group in groups]).tolist():
            starts, stops = self.starts[groups[place]], self.stops[groups[place]]
            earlier = len(self.fault_log.faults) if self.fault_log else 0
            try:
                self._read_blocks(starts, stops)
            except ModelError as error:
                if self.fault_log is None:
                    raise
                del self.fault_log.faults[earlier:]  # its records have not been read as meant
                self._log_lost_block(self.fault_log, error, int(starts[0]), int(stops[0]))

    @cached_property
    def _data_takers(self) -> tuple[NearNames, Codes]:
        names = [name for name, it in self.model.declarations.items() if isinstance(it, Valued)]
        return NearNames(names), self.symbols.encode_texts(names)

    def _log_lost_block(self, log: FaultLog, error: ModelError, start: int, stop: int) -> None:
        """Any object that the block names may have lost its data, as may one that it misspells."""
        names, codes = self._data_takers
        lost = [names.names[k] for k in np.isin(codes, self.tokens.codes[start:stop]).nonzero()[0]]
        heading = self.tokens.word(start + 1) if start + 1 < stop else ""
        subject = heading if heading in lost else names.nearest(heading)
        subject = subject or (lost[0] if lost else "data section")
        log.add_error(subject, "source", error)
        log.lost.update([subject, *lost])

    def _read_blocks(self, starts: Rows, stops: Rows) -> None:
        start, stop = int(starts[0]), int(stops[0])
        try:
            keyword = self.tokens.word(start) if self.kinds[start] == Kind.VALUE else ""
            if keyword == "set":
                self._set(starts, stops)
            elif keyword == "param":
                self._parameter(start, stop)
            else:
                hint = nearest_name_hint(keyword, [*BLOCK_KINDS, "end"])
                raise Unexpected(start, "set, param or end in the data section", hint)
        except Fault as fault:
            block = max(0, int(starts.searchsorted(fault.first, "right")) - 1)
            slip = self.kinds[start] == Kind.VALUE and missing_semicolon(
                self.model, self.tokens, int(starts[block]), int(stops[block]), has_failed=True
            )
            raise slip or fault.error(self.tokens) from None
        last = int(stops[-1])
        if slip := missing_semicolon(self.model, self.tokens, start, last, has_failed=False):
            raise slip

    def _declared(self, token: int, kind: type[_D], *, may_follow_comma: bool = False) -> _D:
        noun = "set" if kind is SetDeclaration else "parameter"
        name = self.tokens.word(token)
        if not name or (self.kinds[token] != Kind.VALUE and not may_follow_comma):
            raise Unexpected(token, f"the name of a {noun}")
        declared = self.model.declarations.get(name)
        if declared is None:
            if kind not in self._known:
                objects = self.model.declarations.values()
                self._known[kind] = NearNames(it.name for it in objects if isinstance(it, kind))
            raise Fault(token, f"the model has no {noun} {name}", self._known[kind].hint(name))
        if not isinstance(declared, kind):
            raise Fault(token, f"expected a {noun}, but found the {declared.noun} {name}")
        if declared.assigned or (isinstance(declared, SetDeclaration) and declared.gather):
            raise Fault(token, *computed_object_error(declared))
        return declared

    def _body(self, declared: Valued, start: int, stop: int) -> Body:
        is_set = isinstance(declared, SetDeclaration)
        dimen = declared.dimen if isinstance(declared, SetDeclaration) else declared.subscript_count
        return Body(declared.name, dimen, is_set, self.kinds, self.tokens.codes, start, stop)

    def _set(self, starts: Rows, stops: Rows) -> None:
        start = int(starts[0])
        declared = self._declared(start + 1, SetDeclaration)
        body, count = self._body(declared, start + 2, int(stops[0])), declared.subscript_count
        if not count and self.kinds[start + 2] != Kind.SLICE_OPEN:
            self._store_set(declared, start + 1, body.records(self.symbols))
            return
        # The kinds of the tokens in `set S[a,b]`.
        further = [Kind.VALUE - LOWER_CASE] * (count - 1)
        heading = [Kind.VALUE, Kind.VALUE, Kind.SLICE_OPEN, Kind.VALUE, *further, Kind.SLICE_CLOSE]
        is_wrong = np.full(len(starts), not count)
        for place, kind in enumerate(heading):
            is_wrong |= self.tokens.letters.take(starts + place, mode="clip") != kind
        if is_wrong.any():
            raise self._heading_fault(declared, int(starts[is_wrong.argmax()]))
        records = body.scattered_records(starts + len(heading), stops, self.symbols)
        self._store_sets(declared, starts + 1, records)

    def _heading_fault(self, declared: SetDeclaration, start: int) -> Fault:
        for token in start, start + 1:
            if self.kinds[token] != Kind.VALUE:
                return Unexpected(token, "set and the name of a set")
        last, given = start + 1, 0
        if self.kinds[start + 2] == Kind.SLICE_OPEN:
            if self.kinds[start + 3] != Kind.VALUE:
                return Unexpected(start + 3, "a number or a symbol as a subscript")
            last = start + 4
            while self.kinds[last] == Kind.VALUE - LOWER_CASE:
                last += 1
            if self.kinds[last] != Kind.SLICE_CLOSE:
                return Unexpected(last, "',' and a subscript, or ']'")
            given = last - start - 3
        error = subscript_count_error(declared, given, declared.span)
        return Fault(start + 1, error.message, *error.hints, last=last)

    def _default(self, token: int) -> tuple[int | None, int]:
        """The token of the default value, if one is given here, and the token to go on from."""
        if self.kinds[token] != Kind.VALUE or self.tokens.word(token) != "default":
            return None, token
        if self.kinds[token + 1] != Kind.VALUE:
            raise Unexpected(token + 1, "a value after default")
        return token + 1, token + 2

    def _parameter(self, start: int, stop: int) -> None:
        default, at = self._default(start + 1)
        if default is not None or self.kinds[at] == Kind.COLON:
            self._tabbing(at, stop, default)
            return
        declared = self._declared(at, Parameter)
        default, first = self._default(at + 1)
        records = self._body(declared, first, stop).records(self.symbols)
        self._store_parameter(declared, at, records, default)

    def _tabbing(self, colon: int, stop: int, default: int | None) -> None:
        """`param : SET : p q := ...`, where each row has subscripts and a value for each name."""
        if self.kinds[colon] != Kind.COLON:
            raise Unexpected(colon, "':' and the names of parameters")
        has_set = self.kinds[colon + 1 : colon + 3] == bytes([Kind.VALUE, Kind.COLON])
        first = colon + (3 if has_set else 1)
        assign = first_delimiter(self.kinds, first)
        parameters = [
            self._declared(token, Parameter, may_follow_comma=token > first)
            for token in range(first, max(assign, first + 1))
        ]
        if self.kinds[assign] | LOWER_CASE != Kind.ASSIGN:
            raise Unexpected(assign, "the name of a parameter or ':='")
        name, dimen = parameters[0].name, parameters[0].subscript_count
        has_subscripts = f"{name} takes {counted(dimen, 'subscript')}"
        if not dimen:
            raise Fault(first, f"{has_subscripts}, so it needs a block of its own")
        for token, declared in enumerate(parameters, first):
            if (count := declared.subscript_count) != dimen:
                raise Fault(token, f"{has_subscripts}, but {declared.name} takes {count or 'none'}")
        control = self._declared(colon + 1, SetDeclaration) if has_set else None
        if control and control.domain:
            raise Fault(colon + 1, f"{control.name} has subscripts, so this block cannot fill it")
        if control and control.dimen != dimen:
            message = f"{control.name} has dimension {control.dimen}, but {has_subscripts}"
            raise Fault(colon + 1, message)
        end = first_delimiter(self.kinds, assign + 1)
        if self.kinds[end] | LOWER_CASE != Kind.SEMICOLON:
            raise Unexpected(end, "a number, a symbol or ';'")

        layout = f"{counted(dimen, 'subscript')} and {counted(len(parameters), 'value')}"
        start, width = assign + 1, dimen + len(parameters)
        layout += "; write . for a value that is absent"
        columns = self._body(parameters[0], start, stop).plain_rows(width, layout).columns
        if control:
            self._store_set(control, colon + 1, leading(columns, start, stop, width, dimen))
        for place, declared in enumerate(parameters):
            records = leading(columns, start, stop, width, dimen + place + 1)
            is_present = records.last_codes(self.tokens.codes) != self.symbols.code(".")
            self._store_parameter(declared, first + place, records.where(is_present), default)

    def _store_set(self, declared: SetDeclaration, heading: int, records: DataRecords) -> None:
        records = self._without_repeats(declared, records)
        self._keep(declared, heading, GivenSet(records.columns, self._origin(heading, records)))

    def _store_sets(self, declared: SetDeclaration, headings: Rows, records: DataRecords) -> None:
        """An indexed set's blocks in this file, each of which begins as in `set S[a,b]`."""
        name, tokens = declared.name, self.tokens
        starts = records.places().searchsorted(headings.astype(np.int32))
        counts = np.diff(starts, append=len(records.lasts))
        owners = np.arange(len(headings), dtype=np.int32).repeat(counts)
        records = records._replace(columns=[owners, *records.columns])
        records = self._without_repeats(declared, records)
        owners, *components = records.columns
        places = range(2, 2 + declared.subscript_count)
        subscripts = [tokens.interned(tokens.codes[headings + place]) for place in places]
        origin = self._origin(int(headings[0]), records)
        earlier = None if name in self.data.overriding else self.data.given.get(name)
        before = 0
        if isinstance(earlier, GivenSet) and earlier.owners is not None:
            before = len(earlier.subscripts[0])
            subscripts = list(map(np.append, earlier.subscripts, subscripts))
            components = list(map(np.append, earlier.components, components))
            owners = np.append(earlier.owners, owners + before)
            origin = origin._replace(earlier=earlier.origin, earlier_count=len(earlier.owners))
        if may_repeat(subscripts) and (repeat := TupleIndex(subscripts).first_duplicate()):
            first, second = repeat
            member = member_name(name, self.symbols.key_at(subscripts, second))
            hint = "An earlier file has it too."
            if first >= before:
                hint = self._first_given(tokens.places.span(int(headings[first - before])))
            raise Fault(headings[second - before], f"{member} already has data", hint)
        if name not in self.data.overriding:
            self.data.given[name] = GivenSet(components, origin, tuple(subscripts), owners)

    def _store_parameter(
        self, declared: Parameter, heading: int, records: DataRecords, default: int | None
    ) -> None:
        """`default` is the token of the block's default value."""
        records, values = self._with_values(declared, self._without_repeats(declared, records))
        value = None if default is None else self._default_value(declared, default)
        origin = self._origin(heading, records)
        self._keep(declared, heading, GivenParameter(records.columns, values, origin, value))

    def _without_repeats(self, declared: Valued, records: DataRecords) -> DataRecords:
        """The first record of each tuple, with its codes as `Symbols` has them."""
        tokens, name = self.tokens, declared.name
        records = records._replace(columns=list(map(tokens.interned, records.columns)))
        # Without subscripts, a second value is the same member again.
        keys = records.columns or [np.zeros(len(records.lasts), np.int32)]
        if not may_repeat(keys):
            return records
        index, origin = TupleIndex(keys), self._origin(0, records)
        firsts, rows = index.first_rows[index.ids], np.arange(len(index.ids))

        def repeated(row: int) -> Fault:
            key = self.symbols.key_at(records.columns, row)
            message = f"{member_name(name, key)} is given twice"
            if isinstance(declared, SetDeclaration):
                message = f"{tuple_text(key[-declared.dimen :])} is listed twice in {name}"
            elif not self.fault_log:  # text up to here is the first fault
                self._with_values(declared, records.where(rows <= row))
            hint = self._first_given(tokens.places.span(*origin.tokens_of(firsts[row])))
            first, last = origin.tokens_of(row)
            return Fault(first, message, hint, last=last)

        return self._without(declared, records, firsts != rows, "duplicate", repeated)

    def _with_values(self, declared: Parameter, records: DataRecords) -> tuple[DataRecords, Array]:
        """The records that do not have text for a number, and their values."""
        tokens, is_symbolic = self.tokens, declared.kind == "symbolic"
        values = np.empty(len(records.lasts), np.int32 if is_symbolic else float)
        for part in batches(0, len(values)):
            codes = np.ascontiguousarray(records.last_codes(tokens.codes, part))
            values[part] = tokens.interned(codes) if is_symbolic else self._numbers(codes)
        if is_symbolic or not (is_text := np.isnan(values)).any():
            return records, values

        def unreadable(row: int) -> Fault:
            return self._text_for_number(declared, int(records.lasts[row]))

        return self._without(declared, records, is_text, "unreadable", unreadable), values[~is_text]

    def _without(
        self, of: Valued, records: DataRecords, is_wrong: Mask, kind: FaultKind, fault: _FaultAt
    ) -> DataRecords:
        """Wrong records are noted in the fault log and left out. With no log, the first stops."""
        log, rows = self.fault_log, is_wrong.nonzero()[0]
        if log:
            for row in rows[:MOST_LISTED].tolist():
                log.add_error(of.name, kind, fault(row).error(self.tokens))
            log.faults += more_faults(of.name, kind, len(rows))
            for row in rows.tolist() if isinstance(of, Parameter) else ():
                log.spoil(of.name, self.symbols.key_at(records.columns, row))
        elif len(rows):
            raise fault(int(rows[0]))
        return records.where(~is_wrong)

    def _keep(self, declared: Valued, heading: int, given: Given) -> None:
        name = declared.name
        if name in self.data.overriding:
            return
        if earlier := self.data.given.get(name):
            origin, hint = earlier.origin, ""
            if isinstance(origin, RecordOrigin):
                hint = self._first_given(origin.places.span(origin.heading))
            raise Fault(heading, f"{name} already has data", hint, "One block must hold it all.")
        self.data.given[name] = given

    def _origin(self, heading: int, records: DataRecords) -> RecordOrigin:
        return RecordOrigin(self.tokens.places, heading, records.lasts, records.extents)

    def _numbers(self, codes: Codes) -> Array:
        """The values of these tokens, with NaN for text."""
        numbers = self.tokens.numbers.decode(codes)
        if codes.max(initial=0) >= FIRST_INTERNED:
            rows = (codes >= FIRST_INTERNED).nonzero()[0]
            texts, ids = self.symbols.distinct(codes[rows])
            named = [_INFINITIES.get(str(text).lower(), np.nan) for text in texts]
            numbers[rows] = np.array(named)[ids]
        return numbers

    def _default_value(self, declared: Parameter, token: int) -> Symbol:
        if declared.default:
            hint = f"It is on line {declared.default.span.line} of the model. Keep one of the two."
            raise Fault(token - 1, f"{declared.name} already has a default", hint, last=token)
        value = self.tokens.symbol(token)
        if isinstance(value, str) and declared.kind != "symbolic":
            if NUMBER.fullmatch(value) and abs(float(value)) <= sys.float_info.max:
                return float(value)
            if value.lower() not in _INFINITIES:
                raise self._text_for_number(declared, token)
            return _INFINITIES[value.lower()]
        return value

    def _first_given(self, span: Span) -> str:
        file = "" if span.source is self.tokens.places.source else f" of {span.source.name}"
        return f"The first is on line {span.line}{file}."

    def _text_for_number(self, declared: Parameter, token: int) -> Fault:
        text = self.tokens.word(token)
        hint = f"If it should hold text, declare {declared.name} as symbolic."
        if NUMBER.fullmatch(text):
            hint = "Write the number without quotes."
        elif text in ("+", "-"):
            hint = "Write the sign and its number with no space between them."
        elif text == ".":
            hint = "A point stands for no value only in a table. Here, leave the record out."
        elif text == "default":
            hint = f"The default comes right after the name: param {declared.name} default 0 := ..."
        message = f"{declared.name} needs a number, but is given {quoted_text(text)}"
        return Fault(token, message, hint)
