"""Reads a table from a workbook."""

from mathprog_drivers.excel.grid import Grid, find_grid
from mathprog_drivers.excel.times import even_times
from mathprog_drivers.excel.workbook import Workbook
from mathprog_io.plugin import Batch, Table, TableError


def read_table(table: Table, book: Workbook, name: str) -> Batch:
    target = book.find(name)
    if not target:
        known = ", ".join([*book.sheet_names, *book.range_names()])
        raise TableError(f"there is no sheet or range named {name}", None, f"There are: {known}.")
    grid = find_grid(book, target, table)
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
    if grid.is_below_rows:
        table.unit.warn(
            f"{table.location}: row {grid.header_row} of {name} is taken as the header, and the "
            "rows above it are skipped. If they are titles, put a blank row below them."
        )
    for place in places.values():
        columns[place] = even_times(grid.cells[:, place].tolist())
    _warn_of_stale_formulas(table, book, grid, {grid.columns[k][1] for k in places.values()})
    return Batch(names, columns, locate, grid.rows)


def _warn_of_stale_formulas(table: Table, book: Workbook, grid: Grid, columns: set[int]) -> None:
    rows = {cell.row for cell in grid.formulas if cell.column in columns}
    if rows and book.awaits_calculation() and not rows.isdisjoint(grid.rows.tolist()):
        table.unit.warn(
            f"{table.location} has been changed since its formulas were computed, so their "
            "results may be out of date; open it in a spreadsheet program and save it"
        )
