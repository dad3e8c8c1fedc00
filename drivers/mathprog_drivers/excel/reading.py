"""Reads a table from among a sheet's cells: its header, below any title, and its records."""

import re
from functools import partial
from itertools import chain, filterfalse
from typing import Any, NamedTuple

import numpy as np

from mathprog_drivers import files
from mathprog_drivers.excel.cells import SheetValues, even_times
from mathprog_drivers.excel.sheet import MAX_ROWS, Area, Cell, letters
from mathprog_drivers.excel.workbook import Region, Workbook, area_name
from mathprog_io.plugin import Batch, Table, TableError, Unreadable

_HEADER_SEARCH_ROWS = 100
_TITLE_ROWS = 4
_TOTAL = re.compile(r"(?i)\b(?:(?:sub)?totals?|sum)\b")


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
    book = Workbook.joined(table, create=True)
    region = book.find(_source(table, book))
    grid = find_grid(book, region, table, to_list_columns=True) if region else None
    return {name: object for name, _ in grid.columns} if grid else None


def read_table(table: Table) -> Batch:
    book = Workbook.joined(table, create=False)
    name = _source(table, book)
    region = book.find(name)
    if not region:
        known = ", ".join([*book.sheet_names, *book.range_names()])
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
        columns[place] = even_times(grid.cells[:, place].tolist())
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
    if not table.arguments and len(book.sheet_names) == 1 and not book.find(name):
        return book.sheet_names[0]
    return name


def find_grid(
    book: Workbook, region: Region, table: Table, *, to_list_columns: bool = False
) -> Grid | None:
    """The table in `region` whose header best matches the fields; None if all cells are blank.

    `to_list_columns` says that the fields may be only some of the table's, as in a wide one.
    """
    sheet = book.sheet(region.sheet)
    values = SheetValues(book, region.sheet, sheet)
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
        levels = [list(map(_name, even_times(row))) for row in inside[top : header + 1].tolist()]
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
