"""The Excel driver: sheets, named ranges and tables of .xlsx workbooks."""

from collections.abc import Iterable, Iterator

from mathprog_drivers.excel.reading import read_table
from mathprog_drivers.excel.workbook import Workbook
from mathprog_drivers.excel.writing import check_target, write_table
from mathprog_drivers.places import errors_in
from mathprog_io.plugin import Batch, Driver, Option, Table, TableError


class ExcelDriver(Driver):
    """Excel .xlsx workbooks: sheets, named ranges and tables."""

    usage = "FILE [SHEET | NAME | SHEET!A1:C9]"
    modes = ("replace", "append")
    options = (
        Option(
            "numeric_text",
            "Whether a key that is a number stored as text is a symbol (the default) or a number.",
            choices=("symbol", "number"),
        ),
    )

    def read(self, table: Table) -> Iterator[Batch]:
        with errors_in(self.describe(table)):
            target = _target(table)
            book = Workbook.joined(table, create=False)
            if not table.arguments and len(book.sheet_names) == 1 and not book.find(target):
                target = book.sheet_names[0]
            yield read_table(table, book, target)

    def write(self, table: Table, batches: Iterable[Batch]) -> None:
        with errors_in(self.describe(table)):
            write_table(table, Workbook.joined(table, create=True), _target(table), batches)

    def probe(self, table: Table) -> None:
        with errors_in(self.describe(table)):
            check_target(table, Workbook.joined(table, create=True), _target(table))

    def describe(self, table: Table) -> str:
        return f"{table.location}[{table.arguments[0]}]" if table.arguments else table.location


def _target(table: Table) -> str:
    if len(table.arguments) > 1:
        raise TableError(
            f"unexpected argument {table.arguments[1]!r}",
            None,
            "Options go between the file and the sheet: 'book.xlsx' 'mode=append' 'Sheet1'.",
        )
    return table.arguments[0] if table.arguments else table.name
