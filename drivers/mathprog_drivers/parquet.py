"""The Parquet driver: one file, or for reading also a folder of them."""

from mathprog_drivers.files import DEVICE_NAMES, TargetDriver
from mathprog_io.plugin import TargetKind


class ParquetDriver(TargetDriver):
    """Apache Parquet files, and folders of them."""

    usage = "FILE"
    reader = writer = "parquet_files"
    target_kind = TargetKind(
        suffixes=(".parquet",),
        file_per_table=True,
        typed_columns=True,
        keeps_order=True,
        reserved_names=DEVICE_NAMES,
    )
