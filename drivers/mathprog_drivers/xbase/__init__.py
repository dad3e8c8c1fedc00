"""The xBASE driver: dBase and FoxPro tables, such as a shapefile's attributes."""

from mathprog_drivers.file_driver import FileDriver
from mathprog_io.plugin import Option, TargetKind


class XbaseDriver(FileDriver):
    """dBase and FoxPro .dbf files."""

    usage = 'FILE [FORMAT]    (to write, a C(n) or N(n,p) for each field: "C(20)N(12,2)")'
    modes = ("replace",)
    reader, writer = "xbase.reading", "xbase.writing"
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
