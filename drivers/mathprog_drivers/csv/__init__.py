"""The CSV driver: reads files as people save them, and writes them as glpsol does."""

from collections.abc import Iterable, Iterator

from mathprog_drivers.file_driver import DEVICE_NAMES, files_at
from mathprog_drivers.files import HEADER_ROWS, compressed, lock_file
from mathprog_io.plugin import Batch, Driver, Option, Table, TargetKind

_SUFFIXES = compressed(".csv")


class CsvDriver(Driver):
    """Text files of separated values, plain or compressed."""

    usage = "FILE"
    options = (
        Option("delimiter", "comma, semicolon, tab or another character; detected in reading"),
        Option("decimal", "The decimal mark; detected in reading", choices=("point", "comma")),
        Option("encoding", "Such as utf-8 or cp1250; detected in reading, and UTF-8 in writing"),
        Option("precision", "15 digits as glpsol writes, or every digit", "15", ("15", "exact")),
        Option(
            "style",
            "spreadsheet writes a BOM and CRLF, and keeps text from running as a formula",
            "glpsol",
            ("glpsol", "spreadsheet"),
        ),
        HEADER_ROWS,
    )
    modes = ("replace", "append")
    allows_dry_run = True
    target_kind = TargetKind(
        suffixes=_SUFFIXES,
        file_per_table=True,
        exact_options={"precision": "exact", "numeric_text": "symbol"},
        keeps_order=True,
        reserved_names=DEVICE_NAMES,
    )

    def read(self, table: Table) -> Iterator[Batch]:
        from mathprog_drivers.csv.reading import read_batches

        return read_batches(table)

    def write(self, table: Table, batches: Iterable[Batch]) -> None:
        from mathprog_drivers.csv.writing import write_batches

        write_batches(table, batches)

    def columns(self, table: Table) -> dict[str, type] | None:
        from mathprog_drivers.csv.reading import read_headings

        if not table.unit.current(table.location).exists():
            return None
        return dict.fromkeys(read_headings(table), object)

    def probe(self, table: Table) -> None:
        from mathprog_drivers.csv.dialect import Settings

        Settings(table)
        table.unit.stage(table.location)

    def tables(self, table: Table) -> list[str]:
        return files_at(table, _SUFFIXES)

    def lock(self, table: Table) -> None:
        lock_file(table)
