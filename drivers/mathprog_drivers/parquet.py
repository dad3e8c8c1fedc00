"""The Parquet driver: one file, or for reading also a folder of them."""

from mathprog_drivers.file_driver import DEVICE_NAMES, FileDriver, files_at
from mathprog_drivers.files import lock_file
from mathprog_io.plugin import Table, TargetKind

_SUFFIXES = (".parquet",)


class ParquetDriver(FileDriver):
    """Apache Parquet files, and folders of them."""

    usage = "FILE"
    reader = writer = "parquet_files"
    target_kind = TargetKind(
        suffixes=_SUFFIXES,
        file_per_table=True,
        typed_columns=True,
        keeps_order=True,
        reserved_names=DEVICE_NAMES,
    )

    def tables(self, table: Table) -> list[str]:
        return files_at(table, _SUFFIXES)

    def lock(self, table: Table) -> None:
        lock_file(table)
