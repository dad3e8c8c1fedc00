"""The Excel driver: sheets, named ranges and tables of .xlsx workbooks."""

from mathprog_drivers.files import HEADER_ROWS, TargetDriver, errors_in
from mathprog_io.plugin import Table, TargetKind


class ExcelDriver(TargetDriver):
    """Excel .xlsx workbooks: sheets, named ranges and tables."""

    usage = "FILE [SHEET | NAME | SHEET!A1:C9]"
    options = (HEADER_ROWS,)
    reader, writer = "excel.reading", "excel.writing"
    library = "python_calamine"
    needs_file = False  # a new workbook is in memory until the unit commits
    target_kind = TargetKind(
        suffixes=(".xlsx", ".xlsm"),
        exact_options={"numeric_text": "symbol"},
        keeps_order=True,
        longest_name=31,
        reserved_names=("history",),
        table_word="sheet",
    )

    def tables(self, table: Table) -> list[str]:
        from mathprog_drivers.excel.workbook import Workbook

        with errors_in(table.location):
            return list(Workbook.joined(table).sheets)

    def describe(self, table: Table) -> str:
        return f"{table.location}[{table.arguments[0]}]" if table.arguments else table.location
