"""Reads a data section: finds its blocks, parses their headings and stores their records."""

from functools import cached_property
from typing import TypeVar

import numpy as np

from mathprog_core.data.faults import BLOCK_KINDS, Fault, Unexpected, missing_semicolon
from mathprog_core.data.given import ModelData
from mathprog_core.data.log import FaultLog
from mathprog_core.data.records import Body, first_delimiter, leading
from mathprog_core.data.storing import SectionLoader
from mathprog_core.data.tokens import BATCH_SIZE, LOWER_CASE, DataTokens, Kind, batches
from mathprog_core.errors import ModelError, NearNames, counted, nearest_name_hint
from mathprog_core.parsing.scope import computed_object_error, kind_of, subscript_count_error
from mathprog_core.source import Source
from mathprog_core.store.arrays import Codes, Rows
from mathprog_core.syntax.statements import CheckedModel, Parameter, SetDeclaration, Valued

_D = TypeVar("_D", SetDeclaration, Parameter)


def read_data_section(model: CheckedModel, source: Source, start: int, data: ModelData) -> None:
    """Add the blocks of `source`, from the offset `start`, to `data`.

    A data file (`start` is 0) may begin with `data;`.
    """
    tokens = DataTokens(source.whole or source, start, data.symbols)
    _Section(model, tokens, data).read(is_file=not start)


class _Section:
    """The reader of one data section.

    A block runs from a token of `starts` to its semicolon in `stops`, or to the file's end.
    """

    def __init__(self, model: CheckedModel, tokens: DataTokens, data: ModelData) -> None:
        self.model, self.tokens, self.kinds = model, tokens, tokens.kinds
        self.symbols, self.fault_log = data.symbols, data.fault_log
        self._known: dict[type, NearNames] = {}
        self.store = SectionLoader(tokens, data)
        semicolons = np.concatenate(
            [
                (tokens.letters[part] | LOWER_CASE == Kind.SEMICOLON).nonzero()[0] + part.start
                for part in batches(0, len(self.kinds), 8 * BATCH_SIZE)
            ]
        )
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
        is_member = (keywords[blocks] == code("set")) & (
            tokens.letters[starts + 2] == Kind.SLICE_OPEN
        )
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
            raise Fault(token, f"expected a {noun}, but found the {kind_of(declared)} {name}")
        if declared.assigned or (isinstance(declared, SetDeclaration) and declared.gather):
            raise Fault(token, *computed_object_error(declared))
        return declared

    def _body(self, declared: Valued, start: int, stop: int) -> Body:
        return Body(declared, self.kinds, self.tokens.codes, start, stop)

    def _set(self, starts: Rows, stops: Rows) -> None:
        start = int(starts[0])
        declared = self._declared(start + 1, SetDeclaration)
        body, count = self._body(declared, start + 2, int(stops[0])), declared.subscript_count
        if not count and self.kinds[start + 2] != Kind.SLICE_OPEN:
            self.store.simple_set(declared, start + 1, body.records(self.symbols))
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
        self.store.indexed_set(declared, starts + 1, records)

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
        self.store.parameter(declared, at, records, default)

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
            self.store.simple_set(control, colon + 1, leading(columns, start, stop, width, dimen))
        for place, declared in enumerate(parameters):
            records = leading(columns, start, stop, width, dimen + place + 1)
            is_present = records.last_codes(self.tokens.codes) != self.symbols.code(".")
            self.store.parameter(declared, first + place, records.where(is_present), default)
