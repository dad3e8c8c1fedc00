"""Checks the records of data blocks for duplicates and text, and stores them as given data."""

import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mathprog_core.data.faults import Fault
from mathprog_core.data.given import (
    Given,
    GivenParameter,
    GivenSet,
    JoinedOrigin,
    ModelData,
    Origin,
    place_text,
)
from mathprog_core.data.log import MOST_LISTED, more_faults
from mathprog_core.data.records import DataRecords
from mathprog_core.data.tokens import NUMBER, DataTokens, TokenFinder, batches
from mathprog_core.source import Span
from mathprog_core.store.arrays import Array, Codes, Rows
from mathprog_core.store.index import TupleIndex, may_repeat
from mathprog_core.store.symbols import FIRST_INTERNED, Symbol, member_name, quoted_text, tuple_text
from mathprog_core.syntax.statements import Parameter, SetDeclaration

_INFINITIES = {
    sign + word: -sys.float_info.max if sign == "-" else sys.float_info.max
    for sign in ("", "+", "-")
    for word in ("infinity", "inf")
}


class _RecordOrigin(NamedTuple):
    """Where the records of one block stand in the text.

    `heading` is the token that names the object, and stands for a record that it lacks.
    """

    places: TokenFinder
    heading: int
    lasts: Rows | range
    extents: Array

    def locate(self, record: int) -> Span:
        if not 0 <= record < len(self.lasts):
            return self.places.span(self.heading)
        last = int(self.lasts[record])
        return self.places.span(last - int(self.extents[record]) + 1, last)


def origin_name(origin: Origin) -> str:
    """The file or table. Finding a block's line would take another scan of its text."""
    if isinstance(origin, JoinedOrigin):
        return origin_name(origin.earlier)
    if isinstance(origin, _RecordOrigin):
        return origin.places.source.name
    return place_text(origin.locate(-1))


class SectionLoader:
    """Checks the records of one section's blocks, and adds them to the model's data.

    Each method takes `heading`, the token that names the object.
    """

    def __init__(self, tokens: DataTokens, data: ModelData) -> None:
        self._tokens, self._data = tokens, data

    def simple_set(self, declared: SetDeclaration, heading: int, records: DataRecords) -> None:
        records = self._without_faults(declared, records, [])
        components = self._members(declared, records, [])
        self._keep(declared, heading, GivenSet(components, self._origin(heading, records)))

    def indexed_set(
        self,
        declared: SetDeclaration,
        headings: Rows,
        subscripts: list[Codes],
        records: DataRecords,
    ) -> None:
        """All the blocks of one file, with a row of `subscripts` for each of the `headings`."""
        name = declared.name
        if self._data.fault_log:
            records = self._without_faults(declared, records, [_owners(records, headings)])
        owners = _owners(records, headings)
        components = self._members(declared, records, [owners])
        subscripts = list(map(self._tokens.interned, subscripts))
        origin: Origin = self._origin(int(headings[0]), records)
        earlier = None if name in self._data.overriding else self._data.given.get(name)
        before = 0
        if isinstance(earlier, GivenSet) and earlier.owners is not None:
            before = len(earlier.subscripts[0])
            subscripts = list(map(np.append, earlier.subscripts, subscripts))
            components = list(map(np.append, earlier.components, components))
            owners = np.append(earlier.owners, owners + before)
            origin = JoinedOrigin(earlier.origin, len(earlier.owners), origin)
        if repeat := _first_duplicate(subscripts):
            first, second = repeat
            member = member_name(name, self._tokens.symbols.key_at(subscripts, second))
            hint = "An earlier file has it too."
            if first >= before:
                hint = self._first_given(self._tokens.places.span(int(headings[first - before])))
            raise Fault(headings[second - before], f"{member} already has data", hint)
        if name not in self._data.overriding:
            self._data.given[name] = GivenSet(components, origin, tuple(subscripts), owners)

    def parameter(
        self, declared: Parameter, heading: int, records: DataRecords, default: int | None
    ) -> None:
        """`default` is the token of the block's default value."""
        tokens, records = self._tokens, self._without_faults(declared, records, [])
        subscripts = list(map(tokens.interned, records.columns))
        origin = self._origin(heading, records)
        if subscripts:
            repeat = _first_duplicate(subscripts)
        else:  # a second value is the same member again
            repeat = (0, 1) if len(records.lasts) > 1 else None
        if repeat:
            self._values(declared, records, slice(repeat[1] + 1))  # text there is the first fault
            member = member_name(declared.name, self._tokens.symbols.key_at(subscripts, repeat[1]))
            raise self._repeated(f"{member} is given twice", origin, repeat)
        values = np.empty(len(records.lasts), np.int32 if declared.kind == "symbolic" else float)
        for part in batches(0, len(values)):
            values[part] = self._values(declared, records, part)
        value = None if default is None else self._default(declared, default)
        self._keep(declared, heading, GivenParameter(subscripts, values, origin, value))

    def _without_faults(
        self, declared: SetDeclaration | Parameter, records: DataRecords, owners: list[Rows]
    ) -> DataRecords:
        """With a fault log, all repeats and text for numbers are noted there and left out."""
        log, tokens, name = self._data.fault_log, self._tokens, declared.name
        if log is None or not len(records.lasts):
            return records
        keys, origin = list(map(tokens.interned, records.columns)), self._origin(0, records)
        rows, is_set = np.arange(len(records.lasts)), isinstance(declared, SetDeclaration)
        index = TupleIndex([*owners, *keys] or [np.zeros_like(rows)])
        firsts = index.first_rows[index.ids]
        kept = firsts == rows
        for row in rows[~kept][:MOST_LISTED].tolist():
            key = self._tokens.symbols.key_at(keys, row)
            message = f"{member_name(name, key)} is given twice"
            message = f"{tuple_text(key)} is listed twice in {name}" if is_set else message
            fault = self._repeated(message, origin, (int(firsts[row]), row))
            log.add_error(name, "duplicate", fault.error(tokens))
        log.faults += more_faults(name, "duplicate", int((~kept).sum()))
        if isinstance(declared, Parameter) and declared.kind != "symbolic":
            wrong = (kept & np.isnan(self._numbers(records, slice(None)))).nonzero()[0]
            for token in records.places()[wrong[:MOST_LISTED]].tolist():
                fault = _text_for_number(declared, token, tokens.word(token))
                log.add_error(name, "unreadable", fault.error(tokens))
            log.faults += more_faults(name, "unreadable", len(wrong))
            kept[wrong] = False
        for row in () if is_set else rows[~kept].tolist():
            log.spoil(name, self._tokens.symbols.key_at(keys, row))
        return records.where(kept)

    def _keep(self, declared: SetDeclaration | Parameter, heading: int, given: Given) -> None:
        name = declared.name
        if name in self._data.overriding:
            return
        if earlier := self._data.given.get(name):
            origin = earlier.origin
            hint = self._first_given(origin.locate(-1)) if isinstance(origin, _RecordOrigin) else ""
            raise Fault(heading, f"{name} already has data", hint, "One block must hold it all.")
        self._data.given[name] = given

    def _origin(self, heading: int, records: DataRecords) -> _RecordOrigin:
        return _RecordOrigin(self._tokens.places, heading, records.lasts, records.extents)

    def _members(
        self, declared: SetDeclaration, records: DataRecords, owners: list[Rows]
    ) -> list[Codes]:
        components = list(map(self._tokens.interned, records.columns))
        if repeat := _first_duplicate([*owners, *components]):
            member = tuple_text(self._tokens.symbols.key_at(components, repeat[1]))
            message = f"{member} is listed twice in {declared.name}"
            raise self._repeated(message, self._origin(0, records), repeat)
        return components

    def _values(self, declared: Parameter, records: DataRecords, part: slice) -> Array:
        if declared.kind == "symbolic":
            codes = np.ascontiguousarray(records.last_codes(self._tokens.codes, part))
            return self._tokens.interned(codes)
        numbers = self._numbers(records, part)
        if (is_text := np.isnan(numbers)).any():
            token = int(records.lasts[part][is_text.argmax()])
            raise _text_for_number(declared, token, self._tokens.word(token))
        return numbers

    def _numbers(self, records: DataRecords, part: slice) -> Array:
        """The records' values, with NaN for text."""
        codes = np.ascontiguousarray(records.last_codes(self._tokens.codes, part))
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
                raise _text_for_number(declared, token, value)
            return _INFINITIES[value.lower()]
        return value

    def _repeated(self, message: str, origin: _RecordOrigin, repeat: tuple[int, int]) -> Fault:
        last = int(origin.lasts[repeat[1]])
        hint = self._first_given(origin.locate(repeat[0]))
        return Fault(last - int(origin.extents[repeat[1]]) + 1, message, hint, last=last)

    def _first_given(self, span: Span) -> str:
        file = "" if span.source is self._tokens.places.source else f" of {span.source.name}"
        return f"The first is on line {span.line}{file}."


def _owners(records: DataRecords, headings: Rows) -> Rows:
    """For each record of an indexed set, the block that it stands in."""
    starts = records.places().searchsorted(headings.astype(np.int32))
    return np.arange(len(headings), dtype=np.int32).repeat(
        np.diff(starts, append=len(records.lasts))
    )


def _text_for_number(declared: Parameter, token: int, text: str) -> Fault:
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


def _first_duplicate(columns: Sequence[Array]) -> tuple[int, int] | None:
    """The earlier and the later row of the first tuple that repeats."""
    return TupleIndex(columns).first_duplicate() if may_repeat(columns) else None
