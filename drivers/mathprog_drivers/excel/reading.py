"""Reads a table from a workbook."""

import datetime
import math
import re
from collections.abc import Callable
from itertools import chain
from typing import Any

from mathprog_drivers.excel.grid import Fault, Grid, find_grid
from mathprog_drivers.excel.references import letters
from mathprog_drivers.excel.workbook import Workbook
from mathprog_io.plugin import Batch, Table, TableError

# No leading zeros and no more digits than a cell keeps: 007 and long ids are text on purpose.
_NUMERIC_TEXT = re.compile(r"\s*-?(?:0|[1-9]\d{0,14})(?:\.\d+)?\s*", re.ASCII)
_TOTAL = re.compile(r"\s*(?:(?:grand |sub-? ?)?totals?|sum)\b", re.IGNORECASE)


def read_table(table: Table, book: Workbook, name: str) -> Batch:
    target = book.find(name)
    if not target:
        known = ", ".join([*book.sheet_names, *book.range_names()])
        raise TableError(f"there is no sheet or range named {name}", None, f"There are: {known}.")
    grid = find_grid(book, target, table.fields)
    if not grid:
        raise TableError(f"{name} is blank: it needs a row of field names")

    def locate(index: int) -> str:
        return f"row {grid.rows[index]}"

    names = [name for name, _ in grid.columns]
    # An unread column keeps its name in the batch, for the message about a missing field.
    columns = [[None] * len(grid.rows)] * len(names)
    places = table.match(names)
    if not len(grid.rows) and (missing := [f for f in table.fields if f not in places]):
        raise TableError(f"no row names the field {missing[0]}")
    for field, place in places.items():
        values, number = _with_midnights(grid.cells[:, place].tolist()), grid.columns[place][1]
        if fault := next(filter(Fault.__instancecheck__, values), None):
            cell = f"{letters(number)}{grid.rows[values.index(fault)]}"
            raise TableError(f"cell {cell}, field {field}: {fault.reason}")
        _warn_of_stale_formulas(table, book, grid, number)
        columns[place] = _as_keys(table, field, values, locate) if field in table.keys else values
    _warn_of_total_row(table, grid)
    _warn_of_footnotes(table, grid)
    return Batch(names, columns, locate)


def _with_midnights(values: list[Any]) -> list[Any]:
    """calamine gives a bare date for midnight, which would stand out in a column of hours."""
    if not {datetime.date, datetime.datetime} <= set(map(type, values)):
        return values
    days = (value for value in set(values) if type(value) is datetime.date)
    midnights = {day: datetime.datetime.combine(day, datetime.time()) for day in days}
    return list(map(midnights.get, values, values))


def _warn_of_stale_formulas(table: Table, book: Workbook, grid: Grid, column: int) -> None:
    rows = {cell.row for cell in grid.formulas if cell.column == column}
    if rows and book.awaits_calculation() and not rows.isdisjoint(grid.rows.tolist()):
        table.unit.warn(
            f"{table.location} has been changed since its formulas were computed, so their "
            "results may be out of date; open it in a spreadsheet program and save it"
        )


def _warn_of_total_row(table: Table, grid: Grid) -> None:
    if len(grid.rows) < 2 or not any(_TOTAL.match(str(value)) for value in grid.cells[-1]):
        return
    for *above, last in grid.cells.T:
        total = sum(filter(float.__instancecheck__, above))
        if total and isinstance(last, float) and math.isclose(last, total, rel_tol=1e-6):
            table.unit.warn(
                f"{table.location}: row {grid.rows[-1]} looks like a total but is read as a "
                "record; to leave it out, name a range in place of the sheet"
            )


def _warn_of_footnotes(table: Table, grid: Grid) -> None:
    """Text in the first column alone, below the last blank row."""
    for gap in (grid.rows[1:] - grid.rows[:-1] > 1).nonzero()[0][-1:]:
        first, *others = grid.cells[gap + 1 :].T
        if others and set(map(type, first)) == {str} and set(chain(*others)) == {None}:
            table.unit.warn(
                f"{table.location}: row {grid.rows[gap + 1]} looks like a note but is read as a "
                "record; to leave it out, name a range in place of the sheet"
            )


def _as_keys(
    table: Table, field: str, values: list[Any], locate: Callable[[int], str]
) -> list[Any]:
    """The column with numbers stored as text treated as the `numeric_text` option says."""
    choice = table.options.get("numeric_text")
    texts = list(filter(str.__instancecheck__, dict.fromkeys(values)))
    numeric = list(filter(_NUMERIC_TEXT.fullmatch, texts))
    if choice == "number":
        numbers = dict(zip(numeric, map(float, numeric), strict=True))
        return list(map(numbers.get, values, values))
    if numeric and not choice and (numeric == texts or float in set(map(type, values))):
        table.unit.warn(
            f"{table.location}: key {numeric[0]!r} in field {field}, "
            f"{locate(values.index(numeric[0]))}, is stored as text and so is a symbol; give "
            "'numeric_text=number' or 'numeric_text=symbol' after the file name to settle it"
        )
    return values
