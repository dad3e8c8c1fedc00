"""A table's checked records, and the sets and parameters that are made of them.

Their faults are unreadable or ambiguous cells, missing keys and duplicates.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet
from mathprog_core.data.log import DataFault, FaultKind, FaultLog, KeyPattern
from mathprog_core.errors import TableError
from mathprog_core.store.arrays import Codes, Mask
from mathprog_core.store.index import TupleIndex, may_repeat
from mathprog_core.store.symbols import Symbols, tuple_text
from mathprog_core.tables.columns import NO_VALUE, has_value
from mathprog_core.tables.contract import Unreadable
from mathprog_core.tables.gathering import RawTable, Reading
from mathprog_core.tables.numerals import format_of, parse_number
from mathprog_core.tables.places import Places
from mathprog_core.tables.screening import (
    RecordSearch,
    apply_text_options,
    leave_out_padding,
    warn_of_doubtful_keys,
)
from mathprog_core.tables.wide import Wide, unpivot, value_columns

_LONGEST_SHOWN = 80
_WHEN_CLOCKS_GO_BACK = r"\d{4}-(?:04|1[01])-\d\d[ T]0[1-3]:[\d:]+'"
_FOR_REPEATED_HOUR = "An hour comes twice when the clocks go back. Give the times with their zone."
_USUAL_FOR_MISSING = {"na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "-", "..", "\\n"}


class RecordFault(NamedTuple):
    """A fault in one record. `key` has None for a key field without a value."""

    kind: Literal["unreadable", "no key", "duplicate"]
    field: str | None
    key: KeyPattern
    place: str
    problem: str
    hint: str = ""


class Records(RawTable):
    """A whole source once it has been judged, so that every record has a key of its own.

    Only the records are left in `codes`, `numbers` and `places`, and a wide table has become long.
    A field may be both symbolic and numeric. Without `keys`, records may repeat. `yielded` is
    whatever a driver's `read` may return, and `how` makes a `Reading`.

    The first fault is raised. If it `keeps_faults`, all are listed in `faults` instead: a cell at
    fault then has no value, and a record without a key of its own is left out.
    """

    def __init__(self, source: str, yielded: Any, symbols: Symbols, **how: Any) -> None:
        super().__init__(source, yielded, symbols, reading := Reading(**how))
        self.faults: list[RecordFault] = []
        wide, value_fields = reading.wide, [*reading.symbolic, *reading.numeric]
        apply_text_options(self)
        _apply_missing(self)
        if not reading.verbatim:
            self.records = RecordSearch(self).records
            warn_of_doubtful_keys(self)
        self.has_left_out_rows = not self.records.all()
        headings = value_columns(self, wide) if wide else []
        for group in [headings] if wide else [[field] for field in reading.numeric]:
            _judge_formats(self, group)
        if reading.padding is not None and self.numbers:
            leave_out_padding(self, headings or [*self.numbers][:1])
        for fault in _find_faults(self, [*self.keys, *(headings if wide else value_fields)]):
            if wide:
                fault = _in_long_table(fault, wide, reading.keys, value_fields[0])
            self._report(fault)
        if wide:
            columns, values, self.places = unpivot(self, wide, headings)
            self.keys, self.numbers = list(reading.keys), {}
            self.codes = {field: columns[wide.corner.get(field, field)] for field in self.keys}
            (self.numbers if reading.numeric else self.codes)[value_fields[0]] = values
        else:  # faults may have taken out more
            self._keep(self.records)

    def joined(self, others: "list[Records]", source: str) -> "Records":
        """Several files as one table. Each has been judged alone, but for keys that two have."""
        whole, parts = copy(self), [self, *others]
        whole.places, whole.faults = Places(source), []
        for part in parts:
            whole.places.add(len(part), partial(part.places.locate))
            whole.faults += part.faults
            whole.has_left_out_rows |= part.has_left_out_rows
        whole.codes = {f: np.concatenate([p.codes[f] for p in parts]) for f in self.codes}
        whole.numbers = {f: np.concatenate([p.numbers[f] for p in parts]) for f in self.numbers}
        kept = np.ones(len(whole), bool)
        for fault in duplicates(whole, self.keys, kept) if self.keys else ():
            whole._report(fault)
        whole._keep(kept)
        return whole

    def _report(self, fault: RecordFault) -> None:
        if not self.reading.keeps_faults:
            raise TableError(f"{fault.place}: {fault.problem}", None, fault.hint)
        self.faults.append(fault)

    def _keep(self, kept: Mask) -> None:
        if not kept.all():
            self.places = self.places.only(kept)
            self.codes = {field: column[kept] for field, column in self.codes.items()}
            self.numbers = {field: column[kept] for field, column in self.numbers.items()}

    @property
    def key_columns(self) -> list[Codes]:
        return [self.codes[field] for field in self.keys]

    def given_set(self) -> GivenSet:
        return GivenSet(self.key_columns, self.places)

    def given_parameter(self, field: str, *, symbolic: bool) -> GivenParameter:
        """A record with no value in `field` gives no member, so that the default applies."""
        values = self.codes[field] if symbolic else self.numbers[field]
        if (kept := has_value(values)).all():
            return GivenParameter(self.key_columns, values, self.places)
        subscripts = [column[kept] for column in self.key_columns]
        return GivenParameter(subscripts, values[kept], self.places.only(kept))


def _in_long_table(fault: RecordFault, wide: Wide, keys: Sequence[str], value: str) -> RecordFault:
    """A wide table's fault, with the key and the field that the model knows."""
    heading, down, across = fault.field or "", iter(fault.key), wide.across
    key = tuple(across[k].get(heading) if k in across else next(down, None) for k in keys)
    return fault._replace(key=key, field=value if heading in wide.members else fault.field)


def _find_faults(table: RawTable, fields: Sequence[str]) -> Iterator[RecordFault]:
    """The faults in a table's `records`, from which those without a key of their own are taken."""
    records = table.records
    for field in dict.fromkeys(fields):
        for row, cell in table.unreadable.get(field, {}).items():
            if records[row]:
                yield _unreadable(table, field, row, cell)
    for field in table.keys:
        if table.codes[field].min(initial=0) == NO_VALUE:
            for row in (records & (table.codes[field] == NO_VALUE)).nonzero()[0].tolist():
                records[row] = False
                if row not in table.unreadable.get(field, ()):
                    place, problem = table.places.locate(row), f"key field {field} has no value"
                    yield RecordFault("no key", field, table.at(table.keys, row), place, problem)
    if table.reading.keys:  # with the key of any wide headings
        yield from duplicates(table, table.keys, records)


def _unreadable(table: RawTable, field: str, row: int, cell: Unreadable) -> RecordFault:
    place, problem = table.places.source, f"cell {cell.address}, field {field}: {cell.problem}"
    if not cell.address:
        text = repr(cell.value) if isinstance(cell.value, str | bytes) else str(cell.value)
        shown = text[:_LONGEST_SHOWN] + "..." * (len(text) > _LONGEST_SHOWN)
        place, problem = table.places.locate(row), f"{shown} in field {field} {cell.problem}"
    return RecordFault("unreadable", field, table.at(table.keys, row), place, problem, cell.hint)


def duplicates(table: RawTable, fields: Sequence[str], kept: Mask) -> Iterator[RecordFault]:
    """Takes out of `kept` each row whose key in these fields an earlier one has."""
    # A wide table with no other key has one row.
    columns = [table.codes[field] for field in fields] or [np.zeros(len(table), np.int32)]
    if not kept.all():
        columns = [column[kept] for column in columns]
    if not may_repeat(columns):
        return
    index, rows = TupleIndex(columns), kept.nonzero()[0]
    firsts = rows[index.first_rows[index.ids]]
    is_repeat = firsts != rows
    for row, first in zip(rows[is_repeat].tolist(), firsts[is_repeat].tolist(), strict=True):
        kept[row], key = False, table.at(fields, row)
        shown = tuple_text([symbol for symbol in key if symbol is not None])
        what = f"duplicate key {shown} in [{', '.join(fields)}]"
        if not fields:
            what = f"a second row of values for each {table.reading.keys[0]}"
        problem = f"{what}, first seen at {table.places.within(first)}"
        hint = _FOR_REPEATED_HOUR if re.search(_WHEN_CLOCKS_GO_BACK, shown) else ""
        yield RecordFault("duplicate", None, key, table.places.locate(row), problem, hint)


def log_record_faults(
    log: FaultLog,
    faults: Iterable[RecordFault],
    set_name: str | None,
    parameters: Sequence[tuple[str, str]],
) -> None:
    """The table's keys fill the set, if any. `parameters` has each one's name and field."""
    everyone = [name for name, _ in parameters]
    for fault in faults:
        names = [name for name, field in parameters if field == fault.field]
        if fault.kind != "unreadable" or not names:  # the whole record is at fault
            names = [*filter(None, [set_name]), *everyone]
        kind: FaultKind = "duplicate" if fault.kind == "duplicate" else "unreadable"
        hints = [fault.hint] if fault.hint else []
        log.add(DataFault(names[0] if names else "", kind, fault.problem, [fault.place], hints))
        for name in names:
            if name != set_name or kind != "duplicate":  # a set still has that member
                log.spoil(name, fault.key)


def _apply_missing(table: RawTable) -> None:
    """What `missing=` lists has no value. Other usual words for that get the option as a hint."""
    words = {word.strip().casefold() for word in (table.reading.missing or "").split(",")} - {""}
    markers = [number for number in map(parse_number, words) if number is not None]
    for field, column in table.numbers.items():
        if markers:
            column[np.isin(column, markers)] = np.nan
        cells = table.unreadable.get(field, {}) if field not in table.codes else {}
        # Cells with the same text are one object, which is judged once.
        distinct = dict(zip(map(id, cells.values()), cells.values(), strict=True))
        judged = {key: _judged(cell, words, table.reading) for key, cell in distinct.items()}
        if any(judged[key] is not cell for key, cell in distinct.items()):
            found = zip(cells, map(judged.get, map(id, cells.values())), strict=True)
            table.unreadable[field] = {row: cell for row, cell in found if cell}


def _judged(cell: Unreadable, missing: set[str], options: Reading) -> Unreadable | None:
    text = cell.value.strip() if isinstance(cell.value, str) else ""
    if text.casefold() in missing:
        return None
    if text.casefold() in _USUAL_FOR_MISSING and options.how_to_set:
        remedy = options.how_to_set(f"missing={text}")
        hint = f"For no value, leave it empty. Or, if this means no value, {remedy}."
        return Unreadable(cell.value, cell.problem, hint, cell.address)
    return cell


def _judge_formats(table: RawTable, fields: Sequence[str]) -> None:
    """Say how the formatted numbers of one value field are read, unless that is ambiguous."""
    cells = [
        (row, field, text)
        for field in fields
        for row, text in table.formatted.get(field, {}).items()
        if table.records[row]
    ]
    if not cells:
        return
    cells.sort()
    if percentage := next((cell for cell in cells if "%" in cell[2]), None):
        for field in fields:
            is_bare = table.records & (abs(table.numbers[field]) > 0)
            is_bare[list(table.formatted.get(field, ()))] = False
            if is_bare.any():
                bare = int(is_bare.argmax())
                table.unreadable.setdefault(percentage[1], {})[percentage[0]] = Unreadable(
                    percentage[2],
                    f"is ambiguous beside {table.numbers[field][bare]:.15g} at "
                    f"{table.places.within(bare)}, which may be a percentage or a fraction",
                    "Write all of them with %, or none.",
                )
                return
    examples = {format_of(text): (row, field, text) for row, field, text in reversed(cells)}
    readings = ", ".join(
        f"{text.strip()} as {table.numbers[field][row]:.15g}"
        for row, field, text in sorted(examples.values())
    )
    field = f" in field {fields[0]}" if len(fields) == 1 else ""
    table.warn(f"{table.places.source}: formatted numbers{field} are read like this: {readings}.")
