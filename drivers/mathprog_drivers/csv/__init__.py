"""The CSV driver: reads files as people save them, and writes them as glpsol does."""

from collections.abc import Iterable, Iterator

from mathprog_drivers.csv.decoding import load
from mathprog_drivers.csv.header import find_header
from mathprog_drivers.csv.reading import read_batches
from mathprog_drivers.csv.settings import OPTIONS, Settings
from mathprog_drivers.csv.writing import write_batches
from mathprog_io.plugin import Batch, Driver, Table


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
        settings = Settings(table)
        header = find_header(table, load(table, settings.encoding).data, settings.delimiter)
        return dict.fromkeys(filter(str.strip, header.names), object)

    def probe(self, table: Table) -> None:
        Settings(table)
        table.unit.stage(table.location)
