"""Reads a .dbf file. dbfread parses the header; the records are cut into columns here, since its
own loop skips some of them silently and fails on fields that nobody asked for."""

import os
import struct
from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np
from dbfread import DBF, FieldParser
from numpy.typing import NDArray

from mathprog_drivers.xbase.format import END_OF_FILE, cut_name
from mathprog_drivers.xbase.values import Columns, Decoder
from mathprog_io.plugin import Batch, Table, TableError, retry_if_held

_DELETED = ord("*")
_FLAGS = list(b" *\0")  # some programs mark a live record with NUL
_DBASE_7 = (b"\x04", b"\x8c")


class _DbfHeader(DBF):  # type: ignore[misc]
    """The header of bytes that have been read. By now the file may have been replaced."""

    def __init__(self, content: bytes) -> None:
        self._stream = BytesIO(content)
        super().__init__(os.devnull, encoding="latin-1", ignorecase=False)  # It must open a file.

    def _read_header(self, _file: object) -> None:
        super()._read_header(self._stream)

    def _read_field_headers(self, _file: object) -> None:
        super()._read_field_headers(self._stream)

    def _check_headers(self) -> None:
        """A field's type matters only if the model reads it."""

    def _get_memofilename(self) -> None:
        """Nor does the memo file."""


def read_columns(table: Table) -> dict[str, type]:
    dbf = _read_header(_content(table))
    names = _names(table, dbf, Decoder(table, dbf.header.language_driver))
    kinds = {name: field.type for name, field in zip(names, dbf.fields, strict=True)}
    return {n: float if kind in "NFIY" else object for n, kind in kinds.items() if kind != "0"}


def _names(table: Table, dbf: Any, decoder: Decoder) -> list[str]:
    stored = decoder.decode_all([field.name.encode("latin-1") for field in dbf.fields])
    return _restore_long_names(stored, table.fields, decoder.codecs[0])


def read_table(table: Table) -> Batch:
    content = _content(table)
    dbf = _read_header(content)
    records = _split_records(content, dbf.header)
    numbers = np.flatnonzero(records[:, 0] != _DELETED) + 1

    def locate(index: int) -> str:
        return f"record {numbers[index]}"

    decoder = Decoder(table, dbf.header.language_driver)
    names = _names(table, dbf, decoder)
    columns = Columns(table, dbf.fields, FieldParser(dbf), records[numbers - 1], decoder, locate)
    wanted = table.match(names).values()
    # An unread field keeps its name in the batch, for the message about a missing one.
    unread = np.full(len(numbers), np.nan)
    found = [
        (name, columns.parse(position, name) if position in wanted else unread)
        for position, name in enumerate(names)
        if dbf.fields[position].type != "0"
    ]
    if "RECNO" in table.fields and "RECNO" not in table.match(names):
        found.append(("RECNO", numbers.astype(float)))
    return Batch([name for name, _ in found], [column for _, column in found], locate)


def _fold(name: str) -> str:
    return name.strip().casefold()


def _content(table: Table) -> bytes:
    return retry_if_held(table.unit.current(table.location).read_bytes)


def _read_header(content: bytes) -> Any:
    if content.startswith(_DBASE_7):
        raise TableError("dBase 7 files cannot be read", None, "Save it as dBase III or IV.")
    try:
        dbf = _DbfHeader(content)
    except struct.error:
        raise TableError("this is not a .dbf file, or its header is cut short") from None
    header = dbf.header
    if sum(field.length for field in dbf.fields) >= header.recordlen:
        # dbfread takes a C field's decimals for the high byte of its width, as only Clipper does.
        for field in dbf.fields:
            field.length &= 0xFF
    width = sum(field.length for field in dbf.fields)
    least_header = 32 * (len(dbf.fields) + 1)
    if not (0 < width < header.recordlen and least_header < header.headerlen <= len(content)):
        raise TableError("this is not a .dbf file, or its header is damaged")
    if header.encryption_flag == 1:
        raise TableError("the file is encrypted")
    return dbf


def _split_records(content: bytes, header: Any) -> NDArray[np.uint8]:
    """The records, shaped (records, bytes). As in glpsol the end mark says how many there are;
    the header's count serves to tell a file that was cut short."""
    body = np.frombuffer(content, np.uint8, offset=header.headerlen)
    length, declared = header.recordlen, header.numrecords
    marks = np.flatnonzero(body[::length] == END_OF_FILE)
    end = int(marks[0]) * length if len(marks) else len(body)
    if not body[declared * length : end].tobytes().strip(b"\0\x1a\r\n"):
        end = min(end, declared * length)
    count, remainder = divmod(end, length)
    ends_with_mark = end == len(body) - 1
    if remainder or (count < declared and not ends_with_mark):
        raise TableError(
            f"the file is cut short or damaged at record {count + 1}; "
            f"its header counts {declared} records"
        )
    records = body[:end].reshape(count, length)
    unknown = np.flatnonzero(~np.isin(records[:, 0], _FLAGS))
    if len(unknown):
        raise TableError(
            f"record {unknown[0] + 1} is damaged: it is marked neither live nor deleted"
        )
    return records


def _restore_long_names(stored: Sequence[str], fields: Sequence[str], codec: str) -> list[str]:
    """The file's names, with the model's in place of those that were cut to ten letters."""
    names = list(stored)
    whole = set(map(_fold, stored))
    claims = {_fold(field): field for field in fields if _fold(field) in whole}
    for field in fields:
        cut = _fold(cut_name(field, codec))
        if _fold(field) in whole or cut not in whole:
            continue
        if (other := claims.setdefault(cut, field)) != field:
            raise TableError(
                f"fields {other} and {field} are alike in their first ten letters, "
                "which is all that a .dbf file keeps",
                None,
                f"Use the file's own names: {', '.join(stored)}.",
            )
        names = [field if _fold(name) == cut else name for name in names]
    return names
