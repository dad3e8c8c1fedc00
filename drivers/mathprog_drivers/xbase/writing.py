"""Writes dBase III files, with the bytes that glpsol writes."""

import re
import struct
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from mathprog_drivers.files import Array, is_long_integer, number_text, used_values
from mathprog_drivers.xbase import END_OF_FILE, chosen_codec, cut_name, side_file
from mathprog_io.plugin import Batch, Coded, Table, TableError

_ITEM = re.compile(r"(?i)[\s,]*(?:C\s*\(\s*(\d+)\s*\)|N\s*\(\s*(\d+)\s*(?:,\s*(\d*)\s*)?\))")
_FORMAT_HINT = 'After the file name, give a C(n) or N(n,p) for each field, as in "C(20)N(12,2)".'
_MAX_WIDTH = 254
_MAX_LENGTH = 0xFFFF  # of the header, and of a record
_VERSION_AND_DATE = b"\x03\x46\x01\x01"  # dBase III, 1970-01-01


class DbfField(NamedTuple):
    name: str
    stored_name: str
    kind: str
    width: int
    decimals: int

    def __str__(self) -> str:
        return f"{self.kind}({self.width}{f',{self.decimals}' if self.decimals else ''})"


def parse_layout(table: Table) -> list[DbfField]:
    """The fields to write, from the statement's format argument. Surplus items are ignored.

    A wide table's last item serves all its remaining columns.
    """
    text = table.arguments[0] if table.arguments else ""
    codec = chosen_codec(table) or "utf-8"
    fields: dict[str, DbfField] = {}
    position, item = 0, None
    for name in table.fields:
        is_repeated = "wide" in table.options and not text[position:].strip()
        item = item if is_repeated else _ITEM.match(text, position)
        if not item:
            rest = text[position:].strip()
            found = f"has the unknown format {rest!r}" if rest else "has no format"
            raise TableError(f"field {name} {found}", None, _FORMAT_HINT)
        position = item.end()
        kind, width = ("C", item[1]) if item[1] else ("N", item[2])
        field = DbfField(name, cut_name(name, codec), kind, int(width), int(item[3] or 0))
        if not field.decimals < field.width <= _MAX_WIDTH:
            raise TableError(
                f"field {name} has the format {field}, but a width must be from 1 to {_MAX_WIDTH} "
                "and more than the decimals"
            )
        if other := fields.get(field.stored_name):
            message = f"fields {other.name} and {name} would both be named {field.stored_name}"
            hint = "A .dbf file keeps ten letters of a name. Rename one with ~."
            raise TableError(message, None, hint)
        fields[field.stored_name] = field
    layout = list(fields.values())
    if max(_lengths(layout)) > _MAX_LENGTH:
        raise TableError(f"{len(layout)} fields of these widths are more than a .dbf file holds")
    return layout


probe_table = parse_layout


def write_table(table: Table, batches: Iterable[Batch]) -> None:
    layout = parse_layout(table)
    codec = chosen_codec(table) or "utf-8"
    pieces = []
    count = 0
    for batch in batches:
        cells = [
            _column_cells(field, column, codec, count)
            for field, column in zip(layout, batch.columns, strict=True)
        ]
        live_flags = np.full((len(cells[0]), 1), ord(" "), np.uint8)
        pieces.append(np.hstack([live_flags, *cells]).tobytes())
        count += len(live_flags)

    with table.unit.stage(table.location).open("wb") as file:
        file.write(struct.pack("<4sLHH20x", _VERSION_AND_DATE, count, *_lengths(layout)))
        for _, stored, kind, *sizes in layout:
            file.write(struct.pack("<11sc4xBB14x", stored.encode(codec), kind.encode(), *sizes))
        file.writelines([b"\r", *pieces, bytes([END_OF_FILE])])
    if not (all(map(bytes.isascii, pieces)) and all(map(str.isascii, table.fields))):
        name = codec.upper().removeprefix("CP").replace("ISO8859-", "8859")
        table.unit.stage(side_file(table, ".cpg")).write_bytes(name.encode())
    for field in layout:
        if field.stored_name != field.name:
            table.unit.warn(f"{table.location}: field {field.name} is named {field.stored_name}")


def _lengths(layout: list[DbfField]) -> tuple[int, int]:
    """The bytes in the header and in a record."""
    return 32 * (len(layout) + 1) + 1, 1 + sum(field.width for field in layout)


def _column_cells(field: DbfField, column: Any, codec: str, written: int) -> Array:
    """The column's bytes, shaped (records, width)."""
    if isinstance(column, Coded):
        values, indices = used_values(column)
    else:
        if field.kind == "N" and np.isfinite(column).all():
            pattern = f"%{field.width}.{field.decimals}f".encode()
            text = pattern * len(column) % tuple(column.tolist())
            if len(text) == field.width * len(column):
                return np.frombuffer(text, np.uint8).reshape(-1, field.width)
        # By bits, so that -0 and 0 stay apart.
        bits, indices = np.unique(column.view(np.int64), return_inverse=True)
        values = bits.view(np.float64).tolist()

    cells = []
    for number, value in enumerate(values):
        try:
            cells.append(_cell(field, value, codec))
        except ValueError as misfit:
            record = written + int(np.argmax(indices == number)) + 1
            raise TableError(
                f"record {record}, field {field.name}: {value!r} does not fit {field}: {misfit}"
            ) from None
    return np.frombuffer(b"".join(cells), np.uint8).reshape(-1, field.width)[indices]


def _cell(field: DbfField, value: str | float, codec: str) -> bytes:
    """A `ValueError` says why the value cannot be stored."""
    if field.kind == "C":
        text = value if isinstance(value, str) else number_text(value).replace("nan", "")
        try:
            cell = text.encode(codec).ljust(field.width)
        except UnicodeEncodeError as error:
            raise ValueError(f"{codec} has no {text[error.start]!r}") from None
    elif isinstance(value, str):
        if not is_long_integer(value):
            raise ValueError("it is a symbol, which needs a C field")
        cell = f"{value}.{'0' * field.decimals}".rstrip(".").rjust(field.width).encode()
    elif np.isnan(value):
        cell = b" " * field.width
    elif abs(value) >= np.finfo(float).max:
        raise ValueError("it is infinite")
    else:
        cell = b"%*.*f" % (field.width, field.decimals, value)
    if len(cell) > field.width:
        raise ValueError(f"it needs a width of {len(cell)}")
    return cell
