"""The Excel driver: sheets, named ranges and tables of .xlsx workbooks."""

from collections.abc import Iterable, Iterator

from mathprog_drivers.excel.grid import find_grid
from mathprog_drivers.excel.reading import read_table
from mathprog_drivers.excel.workbook import Workbook
from mathprog_drivers.excel.writing import check_target, write_table
from mathprog_drivers.file_lock import lock_file
from mathprog_drivers.places import errors_in
from mathprog_io.plugin import Batch, Driver, Table, TableError


class ExcelDriver(Driver):
    """Excel .xlsx workbooks: sheets, named ranges and tables."""

    usage = "FILE [SHEET | NAME | SHEET!A1:C9]"
    modes = ("replace", "append")

    def read(self, table: Table) -> Iterator[Batch]:
        with errors_in(self.describe(table)):
            book = Workbook.joined(table, create=False)
            yield read_table(table, book, _source(table, book))

    def write(self, table: Table, batches: Iterable[Batch]) -> None:
        with errors_in(self.describe(table)):
            write_table(table, Workbook.joined(table, create=True), _target(table), batches)

    def probe(self, table: Table) -> None:
        with errors_in(self.describe(table)):
            check_target(table, Workbook.joined(table, create=True), _target(table))

    def columns(self, table: Table) -> dict[str, type] | None:
        with errors_in(self.describe(table)):
            book = Workbook.joined(table, create=True)
            target = book.find(_source(table, book))
            grid = find_grid(book, target, table, to_list_columns=True) if target else None
        return {name: object for name, _ in grid.columns} if grid else None

    def tables(self, table: Table) -> list[str]:
        with errors_in(table.location):
            return Workbook.joined(table, create=True).sheet_names

    def lock(self, table: Table) -> None:
        """The whole workbook is locked, since it is saved as one file."""
        lock_file(table)

    def describe(self, table: Table) -> str:
        return f"{table.location}[{table.arguments[0]}]" if table.arguments else table.location


def _source(table: Table, book: Workbook) -> str:
    target = _target(table)
    if not table.arguments and len(book.sheet_names) == 1 and not book.find(target):
        return book.sheet_names[0]
    return target


def _target(table: Table) -> str:
    if len(table.arguments) > 1:
        raise TableError(
            f"unexpected argument {table.arguments[1]!r}",
            None,
            "Options go between the file and the sheet: 'book.xlsx' 'mode=append' 'Sheet1'.",
        )
    return table.arguments[0] if table.arguments else table.name
