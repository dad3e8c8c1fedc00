"""Reads a table from a sheet: its header, below any title, and its records as they are shown."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import chain, filterfalse
from typing import Any, NamedTuple

import numpy as np

from mathprog_drivers import files
from mathprog_drivers.excel.sheet import MAX_ROWS, MOST_BLANKS_PER_CELL, Area, Cell, Sheet, letters
from mathprog_drivers.excel.workbook import Region, Workbook, area_name
from mathprog_io.plugin import Batch, Table, TableError, Unreadable

_HEADER_SEARCH_ROWS = 100
_TITLE_ROWS = 4
_TOTAL = re.compile(r"(?i)\b(?:(?:sub)?totals?|sum)\b")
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


class Grid(NamedTuple):
    """A table as it stands on a sheet.

    `cells` has the records, shaped (records, columns), with None where a cell is blank. `rows` has
    their numbers in the sheet, and `columns` the name and number of each column. `is_below_rows`
    says that the row just above the header is as full as the header, and `goes_on` that the row
    just below the range looks like a record.
    """

    columns: list[tuple[str, int]]
    header_row: int
    rows: files.Array
    cells: files.Array
    formulas: list[Cell]
    is_below_rows: bool
    goes_on: bool


def read_columns(table: Table) -> dict[str, type] | None:
    book = Workbook.joined(table)
    region = book.find(_source(table, book))
    grid = find_grid(book, region, table, to_list_columns=True) if region else None
    return {name: object for name, _ in grid.columns} if grid else None


def read_table(table: Table) -> Batch:
    book = Workbook.joined(table)
    if not book.sheets:
        raise TableError("the file is empty" if book.content == b"" else "there is no such file")
    name = _source(table, book)
    region = book.find(name)
    if not region:
        defined = [each for each, _, _ in book.defined_names() if not each.startswith("_xl")]
        tables = [each.name for each in book.list_objects(*book.sheets)]
        known = ", ".join([*book.sheets, *defined, *tables])
        raise TableError(f"there is no sheet or range named {name}", None, f"There are: {known}.")
    grid = find_grid(book, region, table)
    if not grid:
        raise TableError(f"{name} is blank: it needs a row of field names")

    names = [name for name, _ in grid.columns]
    # An unread column keeps its name in the batch, for the message about a missing field.
    columns = [[None] * len(grid.rows)] * len(names)
    places = table.match(names)
    if not len(grid.rows) and (missing := [f for f in table.fields if f not in places]):
        raise TableError(f"no row names the field {missing[0]}")
    if grid.is_below_rows:
        table.unit.warn(
            f"{table.location}: row {grid.header_row} of {name} is taken as the header, and the "
            "rows above it are skipped. If they are titles, put a blank row below them."
        )
    if region.area and len(grid.rows) and (last := grid.rows[-1]) > region.area.bottom:
        table.unit.warn(
            f"{table.location}: {name} covers only a header, so the rows below it are read, "
            f"as far as row {last}."
        )
    elif region.area and grid.goes_on:
        table.unit.warn(
            f"{table.location}: {name} ends at row {region.area.bottom}, and the filled rows just "
            "below it are not read. If they are records, extend it; if not, leave a blank row."
        )
    for place in places.values():
        columns[place] = _even_times(grid.cells[:, place].tolist())
    read = {grid.columns[place][1] for place in places.values()}
    computed = {cell.row for cell in grid.formulas if cell.column in read}
    if computed and book.awaits_calculation() and not computed.isdisjoint(grid.rows.tolist()):
        table.unit.warn(
            f"{table.location} has been changed since its formulas were computed, so their "
            "results may be out of date; open it in a spreadsheet program and save it"
        )
    return Batch(names, columns, partial(files.numbered_place, "row", grid.rows), grid.rows)


def _source(table: Table, book: Workbook) -> str:
    name = area_name(table)
    if not table.arguments and len(book.sheets) == 1 and not book.find(name):
        return next(iter(book.sheets))
    return name


def find_grid(
    book: Workbook, region: Region, table: Table, *, to_list_columns: bool = False
) -> Grid | None:
    """The table in `region` whose header best matches the fields; None if all cells are blank.

    `to_list_columns` says that the fields may be only some of the table's, as in a wide one.
    """
    sheet = book.sheet(region.sheet)
    values = _SheetValues(book, region.sheet, sheet)
    cells, area = values.cells, region.area or Area()
    if region.defined_name is not None and area.top == area.bottom and table.mode is None:
        # A name for the header alone stands for the rows below it too, as far as a blank one.
        rest = cells[values.within(area._replace(top=area.top + 1, bottom=MAX_ROWS))]
        count = int(np.append(_is_filled(rest).any(axis=1), False).argmin())
        area = area._replace(bottom=area.top + count)
    down, across = values.within(area._replace(bottom=area.bottom - region.totals_rows))
    inside, row_numbers = cells[down, across], values.rows[down]
    numbers = values.columns[across].tolist()
    is_filled = _is_filled(inside)

    if not region.header_rows:
        top, header, header_row = -1, -1, area.top - 1
        names = [region.columns[number - area.left] for number in numbers]
    else:
        filled = np.flatnonzero(is_filled.any(axis=1))
        if not len(filled):
            return None
        if (height := files.header_rows(table)) > 1:
            top, header = int(filled[0]), min(int(filled[0]) + height, len(inside)) - 1
        else:
            searched = filled[:_HEADER_SEARCH_ROWS].tolist()
            top = header = _header_index(inside, searched, table, numbers)
        header_row = int(row_numbers[header])
        levels = [list(map(_name, _even_times(row))) for row in inside[top : header + 1].tolist()]
        names = files.stacked_names(levels) if height > 1 else levels[0]
    below = is_filled[header + 1 :]
    is_named = list(map(bool, names))
    names = _headings(names, numbers)
    span = _span(names, is_named, below, table)
    if to_list_columns:
        span = _with_further_numbers(span, is_named, inside[header + 1 :], below)

    for merged in sheet.merged_areas():
        if merged.top > header_row:
            spanned = cells[values.within(merged)]
            spanned[:] = spanned[:1, :1].copy()
    for other in book.list_objects(region.sheet):
        if other.area and other.area.top == header_row:
            first = other.area.bottom - other.totals_rows + 1
            cells[values.within(other.area._replace(top=first))] = None
    body = inside[header + 1 :, span]
    records = np.flatnonzero(_is_filled(body).any(axis=1))
    columns = [(names[index], numbers[index]) for index in span]
    is_below_rows = top > 0 and bool(_is_filled(inside[top - 1, span]).all())
    rows = row_numbers[header + 1 :][records]
    following = cells[values.within(area._replace(top=area.bottom + 1, bottom=area.bottom + 1))]
    goes_on = any(_is_record(row[span], body[-1:]) for row in following)
    return Grid(columns, header_row, rows, body[records], values.formulas, is_below_rows, goes_on)


def _is_record(row: files.Array, above: files.Array) -> bool:
    """Whether a row may continue a table whose last is `above`, and is no total or header."""
    if not _is_filled(row[:1]).all() or any(isinstance(c, str) and _TOTAL.search(c) for c in row):
        return False
    pairs = zip(row, above.ravel(), strict=False)
    return len(row) > 0 and not any(isinstance(a, str) and isinstance(b, float) for a, b in pairs)


def _is_filled(cells: files.Array) -> files.Array:
    return np.asarray(np.not_equal(cells, np.array(None)), bool)


def _name(value: Any) -> str:
    if value is None or isinstance(value, Unreadable):
        return ""
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _headings(names: list[str], numbers: list[int]) -> list[str]:
    return [
        name or files.unnamed_column(letters(k)) for k, name in zip(numbers, names, strict=True)
    ]


def _header_index(cells: files.Array, filled: list[int], table: Table, numbers: list[int]) -> int:
    """The first row that names most of the fields, unless it is a title that happens to name one.
    Where none names any, the first row with more than a title in it."""
    names = {row: list(map(_name, cells[row])) for row in filled}
    found = {}
    for row in filled:
        named = list(filter(None, names[row]))
        # A title has blank cells too, so those count only in a row that names a field.
        is_header = files.fields_named(table, named)
        found[row] = len(is_header and files.fields_named(table, _headings(names[row], numbers)))
        if found[row] == len(table.fields) and sum(map(bool, names[row])) > 1:
            break
    best = max(found.values())
    first, *later = [row for row in found if found[row] == best]
    used = {row: np.flatnonzero(list(map(bool, names[row]))) for row in filled}

    def is_title(row: int) -> bool:
        """One cell, unless it heads the last of several columns and so has a blank corner."""
        record = row + 1
        while len(used.get(record, ())) and (used[record][-1] < used[row]).all():
            record += 1  # keys with no value
        below = used.get(record, np.empty(0, int))
        is_record = len(below) > 1 and found.get(record, 0) < max(best, 1)
        has_corner = is_record and below[-1] in used[row]
        return (len(used[row]) < 2 and not has_corner) or (not best and has_groups(row))

    def has_groups(row: int) -> bool:
        """A few cells, each over several of the next row's headings, none of which is blank."""
        own, below = used[row], used.get(row + 1, used[row])
        is_solid = len(below) > len(own) and below[-1] - below[0] + 1 == len(below)
        return bool(is_solid and own[-1] - own[0] >= len(own) and below[-1] > own[-1])

    near = (row for row in later if row <= first + _TITLE_ROWS)
    return next(filterfalse(is_title, chain([first], near)), first)


def _span(names: list[str], is_named: list[bool], below: files.Array, table: Table) -> list[int]:
    """The columns around the fields. An unnamed one parts them from notes and tables beside.

    `below` says which cells under the header are filled. An unnamed column with values belongs to
    the table if it stands between the fields or just to their left.
    """
    places = table.match(names)
    is_whole = places and len(places) == len(set(table.fields))
    run = files.run_around(places.values() if is_whole else _named(is_named), is_named)
    has_values, start = np.asarray(below.any(axis=0)), run.start
    # Keys under a blank corner start with the first record, as a note in the margin need not.
    first_record = below[below[:, run.start : run.stop].any(axis=1)][:1]
    while start and not is_named[start - 1] and first_record[:, start - 1].any():
        start -= 1
    return [k for k in range(start, run.stop) if is_named[k] or has_values[k]]


def _named(is_named: list[bool]) -> list[int]:
    return [k for k, named in enumerate(is_named) if named] or [0]


def _with_further_numbers(
    span: list[int], is_named: list[bool], cells: files.Array, below: files.Array
) -> list[int]:
    """Numbers beyond an empty column belong to the table, as another would begin with its keys."""
    outside = ~below[:, span].any(axis=1)
    for start in _named(is_named):
        if span and start > span[-1]:
            run = files.run_around([start], is_named)
            has_text = str in set(map(type, cells[:, start]))
            if has_text or below[outside, run.start : run.stop].any():
                break
            span = [*span, *run]
    return span


class _SheetValues:
    """A sheet's `cells`, with None for a blank one, and the numbers of their `rows` and `columns`.

    calamine fills the whole rectangle from A1 to the farthest cell. So where that is nearly all
    blank, it is given a sheet in which each run of empty rows or columns has shrunk to one.
    """

    def __init__(self, book: Workbook, name: str, sheet: Sheet) -> None:
        self.formulas, blank_texts = sheet.cells_of("formula"), sheet.cells_of("blank text")
        faults = _faults(book, sheet.cells_of("error"), self.formulas)
        if sheet.is_sparse():
            values = book.values(name, sheet.to_bytes(self._closed_up(sheet.filled_cells())))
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
                mended[cell] = files.exact_number(cell.value or "")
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


def _even_times(values: list[Any]) -> list[Any]:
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
