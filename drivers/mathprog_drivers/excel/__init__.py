"""The Excel driver: sheets, named ranges and tables of .xlsx workbooks."""

from collections.abc import Iterable, Iterator
from importlib.util import find_spec

from mathprog_drivers.files import HEADER_ROWS, errors_in, lock_file
from mathprog_io.plugin import Batch, Driver, Table, TargetKind


class ExcelDriver(Driver):
    """Excel .xlsx workbooks: sheets, named ranges and tables."""

    usage = "FILE [SHEET | NAME | SHEET!A1:C9]"
    options = (HEADER_ROWS,)
    modes = ("replace", "append")
    allows_dry_run = True
    target_kind = TargetKind(
        suffixes=(".xlsx", ".xlsm"),
        exact_options={"numeric_text": "symbol"},
        keeps_order=True,
        longest_name=31,
        reserved_names=("history",),
        table_word="sheet",
    )

    def __init__(self) -> None:
        if not find_spec(library := "python_calamine"):  # so that the list of drivers says so
            raise ModuleNotFoundError(name=library)

    def read(self, table: Table) -> Iterator[Batch]:
        from mathprog_drivers.excel.reading import read_table

        with errors_in(self.describe(table)):
            yield read_table(table)

    def write(self, table: Table, batches: Iterable[Batch]) -> None:
        from mathprog_drivers.excel.writing import write_table

        with errors_in(self.describe(table)):
            write_table(table, batches)

    def probe(self, table: Table) -> None:
        from mathprog_drivers.excel.writing import find_destination

        with errors_in(self.describe(table)):
            find_destination(table)

    def columns(self, table: Table) -> dict[str, type] | None:
        from mathprog_drivers.excel.reading import read_columns

        with errors_in(self.describe(table)):
            return read_columns(table)

    def tables(self, table: Table) -> list[str]:
        from mathprog_drivers.excel.workbook import Workbook

        with errors_in(table.location):
            return Workbook.joined(table, create=True).sheet_names

    def lock(self, table: Table) -> None:
        """The whole workbook is locked, since it is saved as one file."""
        lock_file(table)

    def describe(self, table: Table) -> str:
        return f"{table.location}[{table.arguments[0]}]" if table.arguments else table.location
