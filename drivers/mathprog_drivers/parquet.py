"""The Parquet driver: one file, or for reading also a folder of them."""

import os
from collections.abc import Iterable, Iterator

from mathprog_drivers.files import errors_in
from mathprog_io.plugin import Batch, Driver, Table, TableError, TargetKind


class ParquetDriver(Driver):
    """Apache Parquet files, and folders of them."""

    usage = "FILE"
    modes = ("replace", "append")
    allows_dry_run = True
    target_kind = TargetKind(suffixes=(".parquet",), file_per_table=True)

    def read(self, table: Table) -> Iterator[Batch]:
        from mathprog_drivers.parquet_files import read_table

        with errors_in(table.location):
            _refuse_arguments(table)
            yield read_table(table)

    def write(self, table: Table, batches: Iterable[Batch]) -> None:
        from mathprog_drivers.parquet_files import write_table

        self.probe(table)
        with errors_in(table.location):
            write_table(table, batches)

    def columns(self, table: Table) -> dict[str, type] | None:
        from mathprog_drivers.parquet_files import read_columns

        with errors_in(table.location):
            return read_columns(table) if table.unit.current(table.location).exists() else None

    def probe(self, table: Table) -> None:
        with errors_in(table.location):
            _refuse_arguments(table)
            if os.path.isdir(table.location):
                raise TableError("this is a folder; name a file in it to write")
            if repeated := [field for field in table.fields if table.fields.count(field) > 1]:
                raise TableError(f"two fields are named {repeated[0]}", None, "Rename one with ~.")


def _refuse_arguments(table: Table) -> None:
    if table.arguments:
        raise TableError(f"unexpected argument {table.arguments[0]!r}: Parquet takes just a file")
