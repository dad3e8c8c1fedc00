"""The CSV driver's options, and their checked values."""

import codecs
import re

from mathprog_io.plugin import Option, Table, TableError

OPTIONS = (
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
)

_DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DELIMITER = re.compile(r"[\t ,;:|!#$%&*/<=>?@\\^_`~]")


class Settings:
    """One table's CSV options, checked.

    `delimiter`, `decimal` and `encoding` are None unless the model gives them.
    """

    def __init__(self, table: Table) -> None:
        options = table.options
        self.delimiter = _delimiter(options["delimiter"]) if "delimiter" in options else None
        self.decimal = {"point": ".", "comma": ","}.get(options.get("decimal", ""))
        self.encoding = _encoding(options["encoding"]) if "encoding" in options else None
        self.exact = options.get("precision") == "exact"
        self.for_spreadsheet = options.get("style") == "spreadsheet"
        for argument in table.arguments:
            table.unit.warn(
                f"{table.location}: the argument {argument!r} is ignored; "
                "options are written name=value, right after the file name"
            )


def _delimiter(given: str) -> str:
    delimiter = _DELIMITER_NAMES.get(given.strip().lower(), given)
    if not _DELIMITER.fullmatch(delimiter):
        raise TableError(
            f"option delimiter cannot be {given!r}",
            None,
            "It can be comma, semicolon, tab, space, or one character such as |.",
        )
    return delimiter


def _encoding(given: str) -> str:
    try:
        "".encode(given.strip())
        return codecs.lookup(given.strip()).name
    except (LookupError, ValueError):
        raise TableError(
            f"there is no encoding named {given!r}", None, "Usual ones: utf-8, cp1252, utf-16."
        ) from None
