"""The xBASE driver: dBase and FoxPro tables, such as a shapefile's attributes."""

from collections.abc import Iterable, Iterator

from mathprog_drivers.files import errors_in
from mathprog_io.plugin import Batch, Driver, Option, Table, TargetKind


class XbaseDriver(Driver):
    """dBase and FoxPro .dbf files."""

    usage = 'FILE [FORMAT]    (to write, a C(n) or N(n,p) for each field: "C(20)N(12,2)")'
    modes = ("replace",)
    allows_dry_run = True
    target_kind = TargetKind(suffixes=(".dbf",), file_per_table=True)
    options = (
        Option("encoding", "The text's encoding, in place of what the file says; UTF-8 to write."),
        Option(
            "stars",
            "What a number field full of stars means: dBase's overflow, or GIS programs' NULL.",
            default="error",
            choices=("error", "missing"),
        ),
    )

    def read(self, table: Table) -> Iterator[Batch]:
        from mathprog_drivers.xbase.reading import read_table

        with errors_in(table.location):
            yield read_table(table)

    def columns(self, table: Table) -> dict[str, type] | None:
        from mathprog_drivers.xbase.reading import read_columns

        with errors_in(table.location):
            return read_columns(table) if table.unit.current(table.location).exists() else None

    def write(self, table: Table, batches: Iterable[Batch]) -> None:
        from mathprog_drivers.xbase.writing import write_table

        with errors_in(table.location):
            write_table(table, batches)

    def probe(self, table: Table) -> None:
        from mathprog_drivers.xbase.writing import parse_layout

        with errors_in(table.location):
            parse_layout(table)
