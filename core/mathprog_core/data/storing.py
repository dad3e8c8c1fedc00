"""Checks the records of data blocks for duplicates and text, and stores them as given data."""

import sys
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from mathprog_core.data.faults import Fault
from mathprog_core.data.given import Given, GivenParameter, GivenSet, ModelData, Origin, place_text
from mathprog_core.data.log import MOST_LISTED, FaultKind, more_faults
from mathprog_core.data.records import DataRecords
from mathprog_core.data.tokens import NUMBER, DataTokens, TokenFinder, batches
from mathprog_core.source import Span
from mathprog_core.store.arrays import Array, Codes, Mask, Rows
from mathprog_core.store.index import TupleIndex, may_repeat
from mathprog_core.store.symbols import FIRST_INTERNED, Symbol, member_name, quoted_text, tuple_text
from mathprog_core.syntax.statements import Parameter, SetDeclaration, Valued

_FaultAt: TypeAlias = Callable[[int], Fault]  # words the fault of a record
_INFINITIES = {
    sign + word: -sys.float_info.max if sign == "-" else sys.float_info.max
    for sign in ("", "+", "-")
    for word in ("infinity", "inf")
}


class _RecordOrigin(NamedTuple):
    """Where the records of one block stand in the text.

    `heading` is the token that names the object, and stands for a record that it lacks. An indexed
    set may begin with `earlier_count` records of other files.
    """

    places: TokenFinder
    heading: int
    lasts: Rows | range
    extents: Array
    earlier: Origin | None = None
    earlier_count: int = 0

    def locate(self, record: int) -> Span | str:
        if self.earlier and record < self.earlier_count:
            return self.earlier.locate(record)
        return self.places.span(*self.tokens_of(record - self.earlier_count))

    def tokens_of(self, record: int) -> tuple[int, int]:
        """The first and the last."""
        if not 0 <= record < len(self.lasts):
            return self.heading, self.heading
        last = int(self.lasts[record])
        return last - int(self.extents[record]) + 1, last


def origin_name(origin: Origin) -> str:
    """The file or table. Finding a block's line would take another scan of its text."""
    if not isinstance(origin, _RecordOrigin):
        return place_text(origin.locate(-1))
    return origin_name(origin.earlier) if origin.earlier else origin.places.source.name


class SectionLoader:
    """Checks the records of one section's blocks, and adds them to the model's data.

    Each method takes `heading`, the token that names the object.
    """

    def __init__(self, tokens: DataTokens, data: ModelData) -> None:
        self._tokens, self._data = tokens, data

    def simple_set(self, declared: SetDeclaration, heading: int, records: DataRecords) -> None:
        records = self._without_repeats(declared, records)
        self._keep(declared, heading, GivenSet(records.columns, self._origin(heading, records)))

    def indexed_set(self, declared: SetDeclaration, headings: Rows, records: DataRecords) -> None:
        """All the blocks of one file, each of which begins as in `set S[a,b]`."""
        name, tokens = declared.name, self._tokens
        starts = records.places().searchsorted(headings.astype(np.int32))
        counts = np.diff(starts, append=len(records.lasts))
        owners = np.arange(len(headings), dtype=np.int32).repeat(counts)
        records = records._replace(columns=[owners, *records.columns])
        records = self._without_repeats(declared, records)
        owners, *components = records.columns
        places = range(2, 2 + declared.subscript_count)
        subscripts = [tokens.interned(tokens.codes[headings + place]) for place in places]
        origin = self._origin(int(headings[0]), records)
        earlier = None if name in self._data.overriding else self._data.given.get(name)
        before = 0
        if isinstance(earlier, GivenSet) and earlier.owners is not None:
            before = len(earlier.subscripts[0])
            subscripts = list(map(np.append, earlier.subscripts, subscripts))
            components = list(map(np.append, earlier.components, components))
            owners = np.append(earlier.owners, owners + before)
            origin = origin._replace(earlier=earlier.origin, earlier_count=len(earlier.owners))
        if may_repeat(subscripts) and (repeat := TupleIndex(subscripts).first_duplicate()):
            first, second = repeat
            member = member_name(name, tokens.symbols.key_at(subscripts, second))
            hint = "An earlier file has it too."
            if first >= before:
                hint = self._first_given(tokens.places.span(int(headings[first - before])))
            raise Fault(headings[second - before], f"{member} already has data", hint)
        if name not in self._data.overriding:
            self._data.given[name] = GivenSet(components, origin, tuple(subscripts), owners)

    def parameter(
        self, declared: Parameter, heading: int, records: DataRecords, default: int | None
    ) -> None:
        """`default` is the token of the block's default value."""
        records, values = self._with_values(declared, self._without_repeats(declared, records))
        value = None if default is None else self._default(declared, default)
        origin = self._origin(heading, records)
        self._keep(declared, heading, GivenParameter(records.columns, values, origin, value))

    def _without_repeats(self, declared: Valued, records: DataRecords) -> DataRecords:
        """The first record of each tuple, with its codes as `Symbols` has them."""
        tokens, name = self._tokens, declared.name
        records = records._replace(columns=list(map(tokens.interned, records.columns)))
        # Without subscripts, a second value is the same member again.
        keys = records.columns or [np.zeros(len(records.lasts), np.int32)]
        if not may_repeat(keys):
            return records
        index, origin = TupleIndex(keys), self._origin(0, records)
        firsts, rows = index.first_rows[index.ids], np.arange(len(index.ids))

        def repeated(row: int) -> Fault:
            key = tokens.symbols.key_at(records.columns, row)
            message = f"{member_name(name, key)} is given twice"
            if isinstance(declared, SetDeclaration):
                message = f"{tuple_text(key[-declared.dimen :])} is listed twice in {name}"
            elif not self._data.fault_log:  # text up to here is the first fault
                self._with_values(declared, records.where(rows <= row))
            hint = self._first_given(tokens.places.span(*origin.tokens_of(firsts[row])))
            first, last = origin.tokens_of(row)
            return Fault(first, message, hint, last=last)

        return self._without(declared, records, firsts != rows, "duplicate", repeated)

    def _with_values(self, declared: Parameter, records: DataRecords) -> tuple[DataRecords, Array]:
        """The records that do not have text for a number, and their values."""
        tokens, is_symbolic = self._tokens, declared.kind == "symbolic"
        values = np.empty(len(records.lasts), np.int32 if is_symbolic else float)
        for part in batches(0, len(values)):
            codes = np.ascontiguousarray(records.last_codes(tokens.codes, part))
            values[part] = tokens.interned(codes) if is_symbolic else self._numbers(codes)
        if is_symbolic or not (is_text := np.isnan(values)).any():
            return records, values

        def unreadable(row: int) -> Fault:
            return _text_for_number(declared, tokens, int(records.lasts[row]))

        return self._without(declared, records, is_text, "unreadable", unreadable), values[~is_text]

    def _without(
        self, of: Valued, records: DataRecords, is_wrong: Mask, kind: FaultKind, fault: _FaultAt
    ) -> DataRecords:
        """Wrong records are noted in the fault log and left out. With no log, the first stops."""
        log, rows = self._data.fault_log, is_wrong.nonzero()[0]
        if log:
            for row in rows[:MOST_LISTED].tolist():
                log.add_error(of.name, kind, fault(row).error(self._tokens))
            log.faults += more_faults(of.name, kind, len(rows))
            for row in rows.tolist() if isinstance(of, Parameter) else ():
                log.spoil(of.name, self._tokens.symbols.key_at(records.columns, row))
        elif len(rows):
            raise fault(int(rows[0]))
        return records.where(~is_wrong)

    def _keep(self, declared: Valued, heading: int, given: Given) -> None:
        name = declared.name
        if name in self._data.overriding:
            return
        if earlier := self._data.given.get(name):
            origin, hint = earlier.origin, ""
            if isinstance(origin, _RecordOrigin):
                hint = self._first_given(origin.places.span(origin.heading))
            raise Fault(heading, f"{name} already has data", hint, "One block must hold it all.")
        self._data.given[name] = given

    def _origin(self, heading: int, records: DataRecords) -> _RecordOrigin:
        return _RecordOrigin(self._tokens.places, heading, records.lasts, records.extents)

    def _numbers(self, codes: Codes) -> Array:
        """The values of these tokens, with NaN for text."""
        numbers = self._tokens.numbers.decode(codes)
        if codes.max(initial=0) >= FIRST_INTERNED:
            rows = (codes >= FIRST_INTERNED).nonzero()[0]
            texts, ids = self._tokens.symbols.distinct(codes[rows])
            named = [_INFINITIES.get(str(text).lower(), np.nan) for text in texts]
            numbers[rows] = np.array(named)[ids]
        return numbers

    def _default(self, declared: Parameter, token: int) -> Symbol:
        if declared.default:
            hint = f"It is on line {declared.default.span.line} of the model. Keep one of the two."
            raise Fault(token - 1, f"{declared.name} already has a default", hint, last=token)
        value = self._tokens.symbol(token)
        if isinstance(value, str) and declared.kind != "symbolic":
            if NUMBER.fullmatch(value) and abs(float(value)) <= sys.float_info.max:
                return float(value)
            if value.lower() not in _INFINITIES:
                raise _text_for_number(declared, self._tokens, token)
            return _INFINITIES[value.lower()]
        return value

    def _first_given(self, span: Span) -> str:
        file = "" if span.source is self._tokens.places.source else f" of {span.source.name}"
        return f"The first is on line {span.line}{file}."


def _text_for_number(declared: Parameter, tokens: DataTokens, token: int) -> Fault:
    text = tokens.word(token)
    hint = f"If it should hold text, declare {declared.name} as symbolic."
    if NUMBER.fullmatch(text):
        hint = "Write the number without quotes."
    elif text in ("+", "-"):
        hint = "Write the sign and its number with no space between them."
    elif text == ".":
        hint = "A point stands for no value only in a table. Here, leave the record out."
    elif text == "default":
        hint = f"The default comes right after the name: param {declared.name} default 0 := ..."
    return Fault(token, f"{declared.name} needs a number, but is given {quoted_text(text)}", hint)
