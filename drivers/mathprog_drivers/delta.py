"""The Delta driver: Delta Lake tables, in a folder or in an object store."""

from mathprog_drivers.files import FileDriver
from mathprog_io.plugin import Option


class DeltaDriver(FileDriver):
    """Delta Lake tables."""

    usage = "FOLDER | URL"
    reader = writer = "delta_tables"
    library = "deltalake"
    needs_file = False  # only deltalake can tell
    options = (Option("version", "The number of the version to read, in place of the latest"),)
