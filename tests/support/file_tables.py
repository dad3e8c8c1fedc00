"""Reads and writes a file driver's tables as plain rows, and builds .dbf files byte by byte."""

import struct

from mathprog_io._driver_harness import Harness


class FileTables(Harness):
    """Like `Harness`, with the arguments spread out and paths allowed."""

    def rows(self, *arguments, fields=("k", "v"), numeric=()):
        return self.read(list(map(str, arguments)), fields, numeric)

    def put(self, *arguments, **columns):
        self.write(list(map(str, arguments)), columns)


def dbf_bytes(
    fields, records, *, version=3, code_page=0, count=None, padding=b"", end=b"\x1a", flags=None
):
    """A field is (name, type, width[, decimals[, FoxPro flags]]); a cell is padded with spaces."""
    fields = [(*field, 0, 0)[:5] for field in fields]
    header = struct.pack(
        "<4BLHH17xB2x",
        *(version, 99, 1, 1, len(records) if count is None else count),
        *(33 + 32 * len(fields) + len(padding), 1 + sum(field[2] for field in fields), code_page),
    )
    for name, kind, *numbers in fields:
        header += struct.pack("<11sc4xBBB13x", name.encode(), kind.encode(), *numbers)
    body = [
        bytes([flag]) + b"".join(c.ljust(f[2]) for c, f in zip(record, fields, strict=True))
        for flag, record in zip(flags or b" " * len(records), records, strict=True)
    ]
    return b"".join([header, b"\r", padding, *body, end])
