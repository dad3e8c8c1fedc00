"""The Delta driver: Delta Lake tables, in a folder or in an object store."""

from mathprog_drivers.file_driver import FileDriver
from mathprog_io.plugin import Option, Table


class DeltaDriver(FileDriver):
    """Delta Lake tables."""

    usage = "FOLDER | URL"
    reader = writer = "delta_tables"
    library = "deltalake"
    options = (Option("version", "The number of the version to read, in place of the latest"),)

    def _may_exist(self, table: Table) -> bool:
        return True  # only deltalake can tell
