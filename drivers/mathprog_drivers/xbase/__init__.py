"""The xBASE driver: dBase and FoxPro tables, such as a shapefile's attributes."""

import codecs
import os
import re

from mathprog_drivers.files import FileDriver
from mathprog_io.plugin import Option, Table, TableError, TargetKind

END_OF_FILE = 0x1A
_NAME_LENGTH = 10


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


def side_file(table: Table, suffix: str) -> str:
    """The file beside the table's with this suffix; DOS-era tools spell it in capitals."""
    query = "".join(table.location.partition("?")[1:]) if "://" in table.location else ""
    stem = os.path.splitext(table.location.removesuffix(query))[0]
    lower, upper = (stem + each + query for each in (suffix, suffix.upper()))
    is_upper = not table.unit.current(lower).exists() and table.unit.current(upper).exists()
    return upper if is_upper else lower


def codec_named(name: str, origin: str) -> str:
    """Python's codec for a name, also as GIS programs spell it: 1252, ANSI 1251, 88591."""
    spelling = re.sub(r"(?i)^(?:ansi|oem)\s*(?=\d)", "", name.strip())
    spelling = re.sub(r"^8859[-_]?", "iso8859-", spelling)
    try:
        codec = codecs.lookup(f"cp{spelling}" if spelling.isdigit() else spelling).name
        if "a ".encode(codec) == b"a ":
            return codec
    except (LookupError, ValueError):
        pass
    message = f"{origin} names {name.strip()!r}, which is not an encoding for .dbf files"
    raise TableError(message, None, "Usual ones: utf-8, cp1252, cp850.")


def chosen_codec(table: Table) -> str | None:
    """The codec that the `encoding` option names, if it is given."""
    name = table.options.get("encoding")
    return codec_named(name, "the encoding option") if name else None


def cut_name(name: str, codec: str) -> str:
    """As much of a field's name as a header holds."""
    return name.encode(codec, "replace")[:_NAME_LENGTH].decode(codec, "ignore")
