"""Finds a table among a sheet's cells: its header, below any title, and its records."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mathprog_drivers.excel.references import Area
from mathprog_drivers.excel.sheet import Cell
from mathprog_drivers.excel.workbook import TableArea, Workbook

_HEADER_SEARCH_ROWS = 100
_TITLE_ROWS = 4


class Fault(NamedTuple):
    """Stands in a cell that must not be read."""

    reason: str


class Grid(NamedTuple):
    """`cells` has the records, shaped (records, columns), with None where a cell is blank; `rows`
    has their numbers in the sheet, and `columns` the name and number of each column."""

    columns: list[tuple[str, int]]
    header_row: int
    rows: NDArray[np.intp]
    cells: NDArray[np.object_]
    formulas: list[Cell]


def _fold(name: str) -> str:
    return name.strip().casefold()


def find_grid(book: Workbook, target: TableArea, fields: Sequence[str]) -> Grid | None:
    """The table in `target` whose header best matches `fields`; None if all cells are blank."""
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
        header = _header_index(inside, filled[:_HEADER_SEARCH_ROWS].tolist(), fields)
        names = list(map(_name, inside[header]))
    span = _span(names, fields)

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
    return Grid(columns, header_row, records + header_row + 1, body[records], formulas)


def _is_filled(cells: NDArray[np.object_]) -> NDArray[np.bool_]:
    return np.asarray(np.not_equal(cells, np.array(None)), bool)


def _faults(book: Workbook, errors: list[Cell], formulas: list[Cell]) -> dict[Cell, Fault]:
    # XlsxWriter, which pandas uses, stores 0 for each formula and marks its workbooks so.
    has_placeholders = (
        book.awaits_calculation()
        and b'calcId="124519"' in book.calculation_settings()
        and all(cell.value == "0" for cell in formulas)
    )
    uncomputed = Fault(
        "its formula has no stored result; open the workbook in a spreadsheet program and save it"
    )
    faults = {cell: uncomputed for cell in formulas if cell.value is None or has_placeholders}
    return faults | {c: Fault(f"it holds the error {c.value}") for c in errors if c.value}


def _all_cells(
    values: list[list[Any]], faults: dict[Cell, Fault], blank_texts: list[Cell]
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
    if value is None or isinstance(value, Fault):
        return ""
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _header_index(cells: NDArray[np.object_], filled: list[int], fields: Sequence[str]) -> int:
    """The first row that names most of the fields, unless it is a title that happens to name one.
    Where none names any, the first row with more than a title in it."""
    wanted = set(map(_fold, fields))
    names = {row: {_fold(_name(value)) for value in cells[row]} - {""} for row in filled}
    best = max(len(wanted & names[row]) for row in filled)
    first, *later = [row for row in filled if len(wanted & names[row]) == best]
    if len(names[first]) == 1:
        wider = (row for row in later if row <= first + _TITLE_ROWS and len(names[row]) > 1)
        return next(wider, first)
    return first


def _span(names: list[str], fields: Sequence[str]) -> list[int]:
    """The named columns around the fields. A gap in the header parts them from notes beside."""
    wanted = set(map(_fold, fields))
    named = [index for index, name in enumerate(names) if name]
    matched = [index for index in named if _fold(names[index]) in wanted]
    if wanted - {_fold(names[index]) for index in matched}:
        return named
    left, right = matched[0], matched[-1]
    while left - 1 in named:
        left -= 1
    while right + 1 in named:
        right += 1
    return [index for index in named if left <= index <= right]
