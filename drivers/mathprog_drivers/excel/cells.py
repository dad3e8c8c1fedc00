"""The values of a sheet's cells, as the sheet shows them."""

from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np

from mathprog_drivers.excel.sheet import Cell, Sheet, letters
from mathprog_drivers.excel.workbook import Workbook
from mathprog_drivers.files import Array
from mathprog_io.plugin import Unreadable

# How far a time may have drifted from a whole unit. Adding 1/24 for a year loses up to 40 ms.
_DRIFTS = (
    (timedelta(minutes=1), timedelta(milliseconds=100)),
    (timedelta(seconds=1), timedelta(milliseconds=5)),
)
_Time = datetime | time | timedelta


def all_cells(book: Workbook, name: str, sheet: Sheet, formulas: list[Cell]) -> Array:
    """The cells from A1 on, shaped (rows, columns), with None where one is blank."""
    values, blank_texts = book.values(name), sheet.blank_texts()
    faults = _faults(book, sheet.errors(), formulas)
    height, width = len(values), len(values[0]) if values else 0
    marked = [*faults, *blank_texts]
    shape = max([height, *(c.row for c in marked)]), max([width, *(c.column for c in marked)])
    cells = np.full(shape, "", object)
    if width:
        cells[:height, :width] = values
    kept = {(c.row - 1, c.column - 1): cells[c.row - 1, c.column - 1] for c in blank_texts}
    kept |= {(cell.row - 1, cell.column - 1): fault for cell, fault in faults.items()}

    flat = cells.reshape(-1)
    blanks = {"", *filter(str.isspace, filter(str.__instancecheck__, set(flat)))}
    flat[np.fromiter(map(blanks.__contains__, flat), bool, len(flat))] = None
    for position, value in kept.items():
        cells[position] = value
    return cells


def _faults(book: Workbook, errors: list[Cell], formulas: list[Cell]) -> dict[Cell, Unreadable]:
    # XlsxWriter, which pandas uses, stores 0 for each formula and marks its workbooks so.
    has_placeholders = (
        book.awaits_calculation()
        and b'calcId="124519"' in book.calculation_settings()
        and all(cell.value == "0" for cell in formulas)
    )
    uncomputed = (
        "its formula has no stored result; open the workbook in a spreadsheet program and save it"
    )
    problems = {cell: uncomputed for cell in formulas if cell.value is None or has_placeholders}
    problems |= {cell: f"it holds the error {cell.value}" for cell in errors if cell.value}
    return {
        cell: Unreadable(cell.value, problem, address=f"{letters(cell.column)}{cell.row}")
        for cell, problem in problems.items()
    }


def even_times(values: list[Any]) -> list[Any]:
    """A column's values, with times as the sheet shows them."""
    kinds = set(map(type, values))
    if not kinds & {datetime, time, timedelta}:
        return values
    distinct = set(values)
    # calamine gives a bare date for midnight, which would stand out in a column of hours.
    days = [value for value in distinct if type(value) is date and datetime in kinds]
    changed: dict[Any, Any] = {day: datetime.combine(day, time()) for day in days}
    changed |= _without_drift([value for value in distinct if isinstance(value, _Time)], changed)
    return list(map(changed.get, values, values))


def _without_drift(times: list[_Time], midnights: dict[Any, Any]) -> dict[_Time, _Time]:
    """Hours made by `=A2+1/24` slip to 22:59:59.998. They are rounded if all the fractions in the
    column are that slight, and are not all that tells its times apart. Otherwise they are meant."""
    rounded = {}
    for moment in times:
        length = _since_origin(moment)
        if not length.microseconds:
            continue
        for unit, drift in _DRIFTS:
            if abs(error := length - round(length / unit) * unit) <= drift:
                rounded[moment] = _earlier(moment, error)
                break
        else:
            return {}
    exact = {*times, *midnights.values()} - rounded.keys()
    is_series = len({*rounded.values(), *exact}) > 1 or len(times) + len(midnights) == 1
    return rounded if is_series else {}


def _since_origin(moment: _Time) -> timedelta:
    if isinstance(moment, timedelta):
        return moment
    return timedelta(seconds=moment.second, microseconds=moment.microsecond)


def _earlier(moment: _Time, error: timedelta) -> _Time:
    if isinstance(moment, time):
        return (datetime.combine(date(2000, 1, 1), moment) - error).time()
    return moment - error
