"""Writes a small Access file (Jet 4), since no free tool can make one. It has one table."""

import struct
from pathlib import Path

_PAGE = 4096
INTEGER, LONG, CURRENCY, SINGLE, DOUBLE, DATE, TEXT, BLOB = 3, 4, 5, 6, 7, 8, 10, 11
_FORMATS = {INTEGER: "<h", LONG: "<i", CURRENCY: "<q", SINGLE: "<f", DOUBLE: "<d", DATE: "<d"}
_CATALOGUE = {"Id": LONG, "Name": TEXT, "Type": INTEGER, "Flags": LONG, "LvProp": BLOB}


def write_access_file(path, table, columns, rows):
    """`columns` maps names to types. Currency is in ten-thousandths, and a date in days."""
    # Page 1 lists the data pages of each table. The catalogue is always defined on page 2.
    usage = [struct.pack("<BIB", 0, page, 1) for page in (3, 5)]
    pages = [
        _header(),
        _data_page(0, usage),
        _definition(_CATALOGUE, 1, usage_row=0),
        _data_page(2, [_row(_CATALOGUE, (4, table, 1, 0, None))]),
        _definition(columns, len(rows), usage_row=1),
        _data_page(4, [_row(columns, row) for row in rows]),
    ]
    Path(path).write_bytes(b"".join(page.ljust(_PAGE, b"\0") for page in pages))


def _header():
    """Its settings are all zero, under the RC4 mask that every such file has."""
    box, j, key, mask = list(range(256)), 0, b"\xc7\xda\x39\x6b", []
    for i in range(256):
        j = (j + box[i] + key[i % 4]) % 256
        box[i], box[j] = box[j], box[i]
    j = 0
    for i in range(1, 129):
        j = (j + box[i]) % 256
        box[i], box[j] = box[j], box[i]
        mask.append(box[(box[i] + box[j]) % 256])
    return b"\0\1\0\0Standard Jet DB\0\1\0\0\0" + bytes(mask)


def _definition(columns, row_count, usage_row):
    varying = sum(kind not in _FORMATS for kind in columns.values())
    usage = 1 << 8 | usage_row
    counts = (row_count, b"N", len(columns), varying, len(columns), usage, usage)
    page = struct.pack("<2B14xI20xc3H8x2I", 2, 1, *counts)
    offset = varying = 0
    for number, kind in enumerate(columns.values()):
        is_fixed = kind in _FORMATS
        size = struct.calcsize(_FORMATS[kind]) if is_fixed else 510
        page += struct.pack("<B4x3H4xB5x2H", kind, number, varying, number, is_fixed, offset, size)
        offset, varying = offset + size * is_fixed, varying + (not is_fixed)
    return page + b"".join(struct.pack("<H", 2 * len(n)) + n.encode("utf-16-le") for n in columns)


def _row(columns, values):
    cells = list(zip(columns.values(), values, strict=True))
    row = struct.pack("<H", len(cells))
    row += b"".join(struct.pack(_FORMATS[k], value or 0) for k, value in cells if k in _FORMATS)
    offsets = [len(row)]
    for kind, value in cells:
        if kind not in _FORMATS:
            row += (value or "").encode("utf-16-le")
            offsets.append(len(row))
    present = sum((value is not None) << place for place, value in enumerate(values))
    tail = struct.pack(f"<{len(offsets) + 1}H", *reversed(offsets), len(offsets) - 1)
    return row + tail + present.to_bytes((len(cells) + 7) // 8, "little")


def _data_page(definition, rows):
    """Rows fill a page from its end."""
    head, body = struct.pack("<2B2xI4xH", 1, 1, definition, len(rows)), b""
    for row in rows:
        body = row + body
        head += struct.pack("<H", _PAGE - len(body))
    return head + body.rjust(_PAGE - len(head), b"\0")
