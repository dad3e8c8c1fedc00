"""Finds a table among a sheet's cells: its header, below any title, and its records."""

from itertools import chain, filterfalse
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mathprog_drivers.excel.references import Area, letters
from mathprog_drivers.excel.sheet import Cell
from mathprog_drivers.excel.times import even_times
from mathprog_drivers.excel.workbook import TableArea, Workbook
from mathprog_drivers.places import fields_named, run_around, unnamed_column
from mathprog_io.plugin import Table, Unreadable

_Mask: TypeAlias = NDArray[np.bool_]

_HEADER_SEARCH_ROWS = 100
_TITLE_ROWS = 4


class Grid(NamedTuple):
    """A table as it stands on a sheet.

    `cells` has the records, shaped (records, columns), with None where a cell is blank. `rows` has
    their numbers in the sheet, and `columns` the name and number of each column. `is_below_rows`
    says that the row just above the header is as full as the header.
    """

    columns: list[tuple[str, int]]
    header_row: int
    rows: NDArray[np.intp]
    cells: NDArray[np.object_]
    formulas: list[Cell]
    is_below_rows: bool


def find_grid(
    book: Workbook, target: TableArea, table: Table, *, to_list_columns: bool = False
) -> Grid | None:
    """The table in `target` whose header best matches the fields; None if all cells are blank.

    `to_list_columns` says that the fields may be only some of the table's, as in a wide one.
    """
    sheet = book.sheet(target.sheet)
    formulas = sheet.formulas()
    faults = _faults(book, sheet.errors(), formulas)
    cells = _all_cells(book.values(target.sheet), faults, sheet.blank_texts())
    area = target.area or Area()
    listed = target.list_object
    bottom = area.bottom - (listed.totals_rows if listed else 0)
    inside = cells[area.top - 1 : bottom, area.left - 1 : area.right]

    if listed and not listed.header_rows:
        header, names = -1, list(listed.columns[: inside.shape[1]])
    else:
        filled = np.flatnonzero(_is_filled(inside).any(axis=1))
        if not len(filled):
            return None
        header = _header_index(inside, filled[:_HEADER_SEARCH_ROWS].tolist(), table, area.left)
        names = list(map(_name, even_times(inside[header].tolist())))
    below = _is_filled(inside[header + 1 :])
    is_named = list(map(bool, names))
    names = _headings(names, area.left)
    span = _span(names, is_named, below, table)
    if to_list_columns:
        span = _with_further_numbers(span, is_named, inside[header + 1 :], below)

    for merged in sheet.merged_areas():
        if merged.top > area.top + header and merged.left <= cells.shape[1]:
            block = cells[merged.top - 1 : merged.bottom, merged.left - 1 : merged.right]
            block[:] = block[:1, :1].copy()
    header_row = area.top + header
    for other in book.list_objects(target.sheet):
        if other.area and other.list_object and other.area.top == header_row:
            _, left, last, right = other.area
            cells[last - other.list_object.totals_rows : last, left - 1 : right] = None
    body = inside[header + 1 :, span]
    records = np.flatnonzero(_is_filled(body).any(axis=1))
    columns = [(names[index], area.left + index) for index in span]
    is_below_rows = header > 0 and bool(_is_filled(inside[header - 1, span]).all())
    rows = records + header_row + 1
    return Grid(columns, header_row, rows, body[records], formulas, is_below_rows)


def _is_filled(cells: NDArray[np.object_]) -> _Mask:
    return np.asarray(np.not_equal(cells, np.array(None)), bool)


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


def _all_cells(
    values: list[list[Any]], faults: dict[Cell, Unreadable], blank_texts: list[Cell]
) -> NDArray[np.object_]:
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


def _name(value: Any) -> str:
    if value is None or isinstance(value, Unreadable):
        return ""
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _headings(names: list[str], left: int) -> list[str]:
    return [name or unnamed_column(letters(left + k)) for k, name in enumerate(names)]


def _header_index(cells: NDArray[np.object_], filled: list[int], table: Table, left: int) -> int:
    """The first row that names most of the fields, unless it is a title that happens to name one.
    Where none names any, the first row with more than a title in it."""
    names = {row: list(map(_name, cells[row])) for row in filled}
    found = {}
    for row in filled:
        named = list(filter(None, names[row]))
        # A title has blank cells too, so those count only in a row that names a field.
        is_header = fields_named(table, named)
        found[row] = len(is_header and fields_named(table, _headings(names[row], left)))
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


def _span(names: list[str], is_named: list[bool], below: _Mask, table: Table) -> list[int]:
    """The columns around the fields. An unnamed one parts them from notes and tables beside.

    `below` says which cells under the header are filled. An unnamed column with values belongs to
    the table if it stands between the fields or just to their left.
    """
    places = table.match(names)
    is_whole = places and len(places) == len(set(table.fields))
    run = run_around(places.values() if is_whole else _named(is_named), is_named)
    has_values, start = np.asarray(below.any(axis=0)), run.start
    # Keys under a blank corner start with the first record, as a note in the margin need not.
    first_record = below[below[:, run.start : run.stop].any(axis=1)][:1]
    while start and not is_named[start - 1] and first_record[:, start - 1].any():
        start -= 1
    return [k for k in range(start, run.stop) if is_named[k] or has_values[k]]


def _named(is_named: list[bool]) -> list[int]:
    return [k for k, named in enumerate(is_named) if named] or [0]


def _with_further_numbers(
    span: list[int], is_named: list[bool], cells: NDArray[np.object_], below: _Mask
) -> list[int]:
    """Numbers beyond an empty column belong to the table, as another would begin with its keys."""
    outside = ~below[:, span].any(axis=1)
    for start in _named(is_named):
        if span and start > span[-1]:
            run = run_around([start], is_named)
            has_text = str in set(map(type, cells[:, start]))
            if has_text or below[outside, run.start : run.stop].any():
                break
            span = [*span, *run]
    return span
