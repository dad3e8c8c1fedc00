"""The values of a sheet's cells, as the sheet shows them."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from itertools import chain
from typing import Any

import numpy as np

from mathprog_drivers.excel.sheet import MOST_BLANKS_PER_CELL, Area, Cell, Sheet, letters
from mathprog_drivers.excel.workbook import Workbook
from mathprog_drivers.files import exact_number
from mathprog_io.plugin import TableError, Unreadable

# How far a time may have drifted from a whole unit. Adding 1/24 for a year loses up to 40 ms.
_DRIFTS = (
    (timedelta(minutes=1), timedelta(milliseconds=100)),
    (timedelta(seconds=1), timedelta(milliseconds=5)),
)
_Time = datetime | time | timedelta
_MILLISECONDS_IN_DAY = 86_400_000
_NOT_A_CODE = re.compile(r'"[^"]*"|\[[^]]*\]|[\\_*].|(?i:standard)')
# How a count of days begins. From 10,000 on it is a date, though its format shows only the time.
_NO_TIME_OF_DAY = rb"-|0\.99999|[1-9]\d{0,3}(?:\.\d*)?<"
_NO_USUAL_DAY = rb"-|6?0[.<]|[\d.]+[eE]-"
_MOST_CELLS = 25_000_000


class SheetValues:
    """A sheet's `cells`, with None for a blank one, and the numbers of their `rows` and `columns`.

    calamine fills the whole rectangle from A1 to the farthest cell. So where that is nearly all
    blank, it is given a sheet in which each run of empty rows or columns has shrunk to one.
    """

    def __init__(self, book: Workbook, name: str, sheet: Sheet) -> None:
        self.formulas, blank_texts = sheet.cells_of("formula"), sheet.cells_of("blank text")
        faults = _faults(book, sheet.cells_of("error"), self.formulas)
        if sheet.is_sparse():
            values = book.values(name, sheet.with_cells(self._closed_up(sheet.filled_cells())))
        else:
            values, marked = book.values(name), [*faults, *blank_texts]
            self.rows = np.arange(max([len(values), *(c.row for c in marked)])) + 1
            width = max([0, *map(len, values[:1]), *(c.column for c in marked)])
            self.columns = np.arange(width) + 1
        self.cells = cells = np.full((len(self.rows), len(self.columns)), "", object)
        if values and values[0]:
            cells[: len(values), : len(values[0])] = values
        mended: dict[Cell, Any] = {cell: cells[self._at(cell)] for cell in blank_texts}
        distinct = set(flat := cells.reshape(-1))
        for cell in sheet.cells_of("long number"):
            if isinstance(cells[self._at(cell)], float):
                mended[cell] = exact_number(cell.value or "")
        if not {time, date, datetime}.isdisjoint(map(type, distinct)):
            early = _early_times(book, sheet).items()
            mended |= {c: t for c, t in early if isinstance(cells[self._at(c)], date | time)}
        blanks = {"", *filter(str.isspace, filter(str.__instancecheck__, distinct))}
        flat[np.fromiter(map(blanks.__contains__, flat), bool, len(flat))] = None
        for cell, value in (mended | faults).items():
            cells[self._at(cell)] = value

    def within(self, area: Area) -> tuple[slice, slice]:
        """The part of `cells` that an area covers."""
        return (
            slice(*self.rows.searchsorted([area.top, area.bottom + 1])),
            slice(*self.columns.searchsorted([area.left, area.right + 1])),
        )

    def _at(self, cell: Cell) -> tuple[int, int]:
        return int(self.rows.searchsorted(cell.row)), int(self.columns.searchsorted(cell.column))

    def _closed_up(self, filled: dict[tuple[int, int], bytes]) -> dict[tuple[int, int], bytes]:
        """Choose the rows and columns, and give the cells their places among those."""
        rows, columns = np.array(list(filled), int).reshape(-1, 2).T
        self.rows, self.columns = (np.union1d(k, k[k > 1] - 1) for k in (rows, columns))
        size = len(self.rows) * len(self.columns)
        if size > max(_MOST_CELLS, MOST_BLANKS_PER_CELL * len(filled)):
            farthest = (
                f"{letters(columns[k])}{rows[k]}" for k in (rows.argmax(), columns.argmax())
            )
            raise TableError(
                f"its {len(filled):,} cells lie scattered among more than {_MOST_CELLS:,} blank "
                f"ones, as far as {' and '.join(dict.fromkeys(farthest))}",
                None,
                "Delete the cells that are stray, or give the table a row for each value.",
            )
        down, across = np.searchsorted(self.rows, rows), np.searchsorted(self.columns, columns)
        places = zip(np.add(down, 1).tolist(), np.add(across, 1).tolist(), strict=True)
        return dict(zip(places, filled.values(), strict=True))


def _early_times(book: Workbook, sheet: Sheet) -> dict[Cell, object]:
    """calamine takes any count of days below 1 for a time of day, and any other for a date. But
    under `h:mm`, 1 is 24:00 and -0.25 is -6:00; and under a date's format, -1 is a day in 1899."""
    shown = [set(_NOT_A_CODE.sub("", each).lower()) for each in book.number_formats()]
    days = [style for style, codes in enumerate(shown) if codes & {"d", "y"}]
    clocks = [
        style for style, codes in enumerate(shown) if codes & {"h", "s"} and style not in days
    ]
    is_1904 = book.has_setting(rb"""<workbookPr\b[^>]*\sdate1904=["'](?:1|true)""")
    found: dict[Cell, object] = {}
    times, dates = sheet.numbers_in(clocks, _NO_TIME_OF_DAY), sheet.numbers_in(days, _NO_USUAL_DAY)
    for cell in chain(times, dates):
        has_clock = bool(shown[cell.style] & {"h", "s"})
        with suppress(ValueError, OverflowError):
            serial = float(cell.value or "")
            length = timedelta(milliseconds=round(serial * _MILLISECONDS_IN_DAY))
            if cell.style in clocks:
                found[cell] = length
            elif is_1904 or serial < 0:
                moment = (datetime(1904, 1, 1) if is_1904 else datetime(1899, 12, 30)) + length
                found[cell] = moment.date() if moment.time() == time() else moment
            elif length.days == 60 or not (length.days or has_clock):
                day = "29 February 1900" if length.days else "0 January 1900"
                found[cell] = _unreadable(cell, f"it holds {day}, a date that only Excel has")
    return found


def _unreadable(cell: Cell, problem: str) -> Unreadable:
    return Unreadable(cell.value, problem, address=f"{letters(cell.column)}{cell.row}")


def _faults(book: Workbook, errors: list[Cell], formulas: list[Cell]) -> dict[Cell, Unreadable]:
    # XlsxWriter, which pandas uses, stores 0 for each formula and marks its workbooks so.
    has_placeholders = (
        book.awaits_calculation()
        and book.has_setting(b'calcId="124519"')
        and all(cell.value == "0" for cell in formulas)
    )
    uncomputed = (
        "its formula has no stored result; open the workbook in a spreadsheet program and save it"
    )
    problems = {cell: uncomputed for cell in formulas if cell.value is None or has_placeholders}
    problems |= {cell: f"it holds the error {cell.value}" for cell in errors if cell.value}
    return {cell: _unreadable(cell, problem) for cell, problem in problems.items()}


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
        if isinstance(moment, timedelta):
            length = moment
        else:
            length = timedelta(seconds=moment.second, microseconds=moment.microsecond)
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


def _earlier(moment: _Time, error: timedelta) -> _Time:
    if isinstance(moment, time):
        return (datetime.combine(date(2000, 1, 1), moment) - error).time()
    return moment - error
