"""The CSV driver: reads files as people save them, and writes them as glpsol does."""

from mathprog_drivers.files import DEVICE_NAMES, HEADER_ROWS, TargetDriver, compressed
from mathprog_io.plugin import Option, TargetKind


class CsvDriver(TargetDriver):
    """Text files of separated values, plain or compressed."""

    usage = "FILE"
    options = (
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
        HEADER_ROWS,
    )
    reader, writer = "csv.reading", "csv.writing"
    names_own_places = True  # with the line
    target_kind = TargetKind(
        suffixes=compressed(".csv"),
        file_per_table=True,
        exact_options={"precision": "exact", "numeric_text": "symbol"},
        keeps_order=True,
        reserved_names=DEVICE_NAMES,
    )
