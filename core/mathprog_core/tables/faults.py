"""The faults of a table's records: unreadable or ambiguous cells, missing keys and duplicates."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from mathprog_core.data.log import DataFault, FaultKind, FaultLog, KeyPattern
from mathprog_core.store.arrays import Codes, Mask
from mathprog_core.store.index import TupleIndex, may_repeat
from mathprog_core.store.symbols import tuple_text
from mathprog_core.tables.columns import NO_VALUE
from mathprog_core.tables.contract import Unreadable
from mathprog_core.tables.gathering import RawTable
from mathprog_core.tables.numerals import format_of, parse_number
from mathprog_core.tables.options import ReadingOptions
from mathprog_core.tables.places import Places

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


def find_faults(
    table: RawTable, records: Mask, fields: Sequence[str], model_keys: Sequence[str]
) -> Iterator[RecordFault]:
    """The faults in a table's `records`, from which those without a key of their own are taken.

    `model_keys` are the table's key fields, and for a wide one also the key of its headings.
    """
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
                    yield RecordFault("no key", field, table.key(row), place, problem)
    # A wide table with no other key has one row.
    columns = [table.codes[field] for field in table.keys] or [np.zeros(len(table), np.int32)]
    for row, first in repeats(columns, records) if model_keys else ():
        records[row] = False
        fault = duplicate(table.key(row), table.keys, table.places, row, first)
        if not table.keys:
            second = f"a second row of values for each {model_keys[0]}, first seen at "
            fault = fault._replace(problem=second + table.places.within(first))
        yield fault


def _unreadable(table: RawTable, field: str, row: int, cell: Unreadable) -> RecordFault:
    place, problem = table.places.source, f"cell {cell.address}, field {field}: {cell.problem}"
    if not cell.address:
        place = table.places.locate(row)
        problem = f"{_shown(cell.value)} in field {field} {cell.problem}"
    return RecordFault("unreadable", field, table.key(row), place, problem, cell.hint)


def duplicate(
    key: KeyPattern, fields: Sequence[str], places: Places, row: int, first: int
) -> RecordFault:
    shown = tuple_text([symbol for symbol in key if symbol is not None])
    problem = (
        f"duplicate key {shown} in [{', '.join(fields)}], first seen at {places.within(first)}"
    )
    hint = _FOR_REPEATED_HOUR if re.search(_WHEN_CLOCKS_GO_BACK, shown) else ""
    return RecordFault("duplicate", None, key, places.locate(row), problem, hint)


def repeats(columns: list[Codes], records: Mask) -> Iterable[tuple[int, int]]:
    """Each of the `records` whose key an earlier one has, with that one."""
    if not records.all():
        columns = [column[records] for column in columns]
    if not may_repeat(columns):
        return ()
    index, rows = TupleIndex(columns), records.nonzero()[0]
    firsts = rows[index.first_rows[index.ids]]
    is_repeat = firsts != rows
    return zip(rows[is_repeat].tolist(), firsts[is_repeat].tolist(), strict=True)


def _shown(value: Any) -> str:
    text = repr(value) if isinstance(value, str | bytes) else str(value)
    return text if len(text) <= _LONGEST_SHOWN else text[:_LONGEST_SHOWN] + "..."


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


def apply_missing(table: RawTable, options: ReadingOptions) -> None:
    """What `missing=` lists has no value. Other usual words for that get the option as a hint."""
    words = {word.strip().casefold() for word in (options.missing or "").split(",")} - {""}
    markers = [number for number in map(parse_number, words) if number is not None]
    for field, column in table.numbers.items():
        if markers:
            column[np.isin(column, markers)] = np.nan
        cells = table.unreadable.get(field, {}) if field not in table.codes else {}
        # Cells with the same text are one object, which is judged once.
        distinct = dict(zip(map(id, cells.values()), cells.values(), strict=True))
        judged = {key: _judged(cell, words, options) for key, cell in distinct.items()}
        if any(judged[key] is not cell for key, cell in distinct.items()):
            found = zip(cells, map(judged.get, map(id, cells.values())), strict=True)
            table.unreadable[field] = {row: cell for row, cell in found if cell}


def _judged(cell: Unreadable, missing: set[str], options: ReadingOptions) -> Unreadable | None:
    text = cell.value.strip() if isinstance(cell.value, str) else ""
    if text.casefold() in missing:
        return None
    if text.casefold() in _USUAL_FOR_MISSING and options.how_to_set:
        remedy = options.how_to_set(f"missing={text}")
        hint = f"For no value, leave it empty. Or, if this means no value, {remedy}."
        return Unreadable(cell.value, cell.problem, hint, cell.address)
    return cell


def judge_formats(table: RawTable, records: Mask, fields: Sequence[str]) -> None:
    """Say how the formatted numbers of one value field are read, unless that is ambiguous."""
    cells = [
        (row, field, text)
        for field in fields
        for row, text in table.formatted.get(field, {}).items()
        if records[row]
    ]
    if not cells:
        return
    cells.sort()
    if percentage := next((cell for cell in cells if "%" in cell[2]), None):
        for field in fields:
            is_bare = records & (abs(table.numbers[field]) > 0)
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
