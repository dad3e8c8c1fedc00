"""The CSV driver: reads files as people save them, and writes them as glpsol does."""

import os
from collections.abc import Iterable, Iterator

from mathprog_drivers.csv.reading import read_batches, read_headings
from mathprog_drivers.csv.settings import OPTIONS, Settings
from mathprog_drivers.csv.writing import write_batches
from mathprog_drivers.file_lock import lock_file
from mathprog_io.plugin import Batch, Driver, Table

_SUFFIXES = (".csv", ".csv.gz")


class CsvDriver(Driver):
    """Text files of separated values, plain or gzipped."""

    usage = "FILE"
    options = OPTIONS
    modes = ("replace", "append")

    def read(self, table: Table) -> Iterator[Batch]:
        return read_batches(table, Settings(table))

    def write(self, table: Table, batches: Iterable[Batch]) -> None:
        write_batches(table, Settings(table), batches)

    def columns(self, table: Table) -> dict[str, type] | None:
        if not table.unit.current(table.location).exists():
            return None
        return dict.fromkeys(read_headings(table, Settings(table)), object)

    def probe(self, table: Table) -> None:
        Settings(table)
        table.unit.stage(table.location)

    def tables(self, table: Table) -> list[str]:
        """The CSV files in a folder, by their file names. A file holds only itself."""
        location = table.location
        if os.path.isdir(location):
            return [name for name in os.listdir(location) if name.lower().endswith(_SUFFIXES)]
        return [os.path.basename(location)] if table.unit.current(location).is_file() else []

    def lock(self, table: Table) -> None:
        lock_file(table)
