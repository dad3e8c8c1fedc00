"""Reads a .dbf file. dbfread parses the header; the records are cut into columns here, since its
own loop skips some of them silently and fails on fields that nobody asked for."""

import os
import re
import struct
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from io import BytesIO
from typing import Any

import numpy as np
from dbfread import DBF, FieldParser
from dbfread.codepages import codepages
from dbfread.memo import BinaryMemo, DB3MemoFile, VFPMemoFile

from mathprog_drivers.files import Array, exact_number, file_content, numbered_place
from mathprog_drivers.xbase import END_OF_FILE, chosen_codec, codec_named, cut_name, side_file
from mathprog_io.plugin import Batch, Coded, Table, TableError, retry_if_held

_DELETED = ord("*")
_FLAGS = list(b" *\0")  # some programs mark a live record with NUL
_DBASE_7 = (b"\x04", b"\x8c")
_NUMBER = re.compile(rb"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_THOUSANDS = re.compile(rb"[-+]?[1-9]\d{0,2},\d{3}")
_IN_PLAIN_NUMBER = np.isin(np.arange(256), list(b" +-.0123456789eE"))
_LONG = 2**53  # from here on, a double may not hold a key
_PADDING = b" \0"
_UNMARKED, _SYSTEM_CODE_PAGE = 0x00, 0x57
_NULLABLE = 0x02
_VISUAL_FOXPRO = (0x30, 0x31, 0x32)
_DBASE_IV_MEMO = b"\xff\xff\x08\x00"


class _DbfHeader(DBF):  # type: ignore[misc]
    """The header of bytes that have been read. By now the file may have been replaced."""

    def __init__(self, content: bytes) -> None:
        if content.startswith(_DBASE_7):
            raise TableError("dBase 7 files cannot be read", None, "Save it as dBase III or IV.")
        self._stream = BytesIO(content)
        try:  # It must open a file.
            super().__init__(os.devnull, encoding="latin-1", ignorecase=False)
        except struct.error:
            raise TableError("this is not a .dbf file, or its header is cut short") from None
        header = self.header
        if sum(field.length for field in self.fields) >= header.recordlen:
            # dbfread takes a C field's decimals for its width's high byte, as only Clipper does.
            for field in self.fields:
                field.length &= 0xFF
        width = sum(field.length for field in self.fields)
        least_header = 32 * (len(self.fields) + 1)
        if not (0 < width < header.recordlen and least_header < header.headerlen <= len(content)):
            raise TableError("this is not a .dbf file, or its header is damaged")
        if header.encryption_flag == 1:
            raise TableError("the file is encrypted")

    def _read_header(self, _file: object) -> None:
        super()._read_header(self._stream)

    def _read_field_headers(self, _file: object) -> None:
        super()._read_field_headers(self._stream)

    def _check_headers(self) -> None:
        """A field's type matters only if the model reads it."""

    def _get_memofilename(self) -> None:
        """Nor does the memo file."""


class _DbfFile:
    """A file whose live records are parsed a field at a time."""

    def __init__(self, table: Table) -> None:
        self._table, self._content = table, file_content(table)
        dbf = _DbfHeader(self._content)
        self._header, self.fields, self._parser = dbf.header, dbf.fields, FieldParser(dbf)

    def batch(self) -> Batch:
        table, records = self._table, _split_records(self._content, self._header)
        numbers = np.flatnonzero(records[:, 0] != _DELETED) + 1
        self._locate = partial(numbered_place, "record", numbers)
        edges = np.cumsum([1, *(field.length for field in self.fields)])
        self._cells = np.split(records[numbers - 1], edges, axis=1)[1:-1]
        names = self.names()
        places = table.match(names)
        wanted = set(places.values())
        symbols = {at for f, at in places.items() if f in table.keys or f not in table.numeric}
        # An unread field keeps its name in the batch, for the message about a missing one.
        unread = np.full(len(numbers), np.nan)
        found = [
            (name, self._parse(at, name, is_amount=at not in symbols) if at in wanted else unread)
            for at, name in enumerate(names)
            if self.fields[at].type != "0"
        ]
        if "RECNO" in table.fields and "RECNO" not in places:
            found.append(("RECNO", numbers.astype(float)))
        return Batch([name for name, _ in found], [column for _, column in found], self._locate)

    def names(self) -> list[str]:
        written = [field.name.encode("latin-1") for field in self.fields]
        stored = self._decoded(written, "the name of field {}".format)
        return _restore_long_names(stored, self._table.fields, self._codecs[0])

    @cached_property
    def _codecs(self) -> list[str]:
        """By the `encoding` option, else the .cpg file, else the header's code page."""
        if chosen := chosen_codec(self._table):
            return [chosen]
        cpg, page = side_file(self._table, ".cpg"), self._header.language_driver
        current = self._table.unit.current(cpg)
        read_name = partial(current.read_text, "utf-8-sig", "replace")
        if current.exists() and (name := retry_if_held(read_name).strip()):
            return [codec_named(name, cpg)]
        is_marked = page in codepages and page not in (_UNMARKED, _SYSTEM_CODE_PAGE)
        return [codepages[page][0]] if is_marked else ["utf-8", "cp1252"]

    def _decoded(self, values: Sequence[Any], place: Callable[[int], str]) -> list[Any]:
        """`values` with text for bytes, all by one codec."""
        for codec in self._codecs:
            try:
                texts = [v.decode(codec) if isinstance(v, bytes) else v for v in values]
            except UnicodeDecodeError as error:
                refused = error.object
                continue
            if codec != self._codecs[0]:
                self._table.unit.warn(
                    f"{self._table.location} does not name its encoding and was read as "
                    f"Windows-1252; to settle it, {self._table.how_to_set('encoding=cp1252')}"
                )
            return texts
        raise TableError(
            f"{place(values.index(refused))}: {refused!r} is not {' or '.join(self._codecs)} text",
            None,
            f"Name the file's encoding: {self._table.how_to_set('encoding=cp850')}, say.",
        )

    def _parse(self, position: int, name: str, *, is_amount: bool) -> Array | Coded:
        field = self.fields[position]
        cells = self._cells[position].copy()
        is_short, is_null = self._foxpro_flags(position)
        if is_short.any():
            cells[is_short[:, None] & (np.arange(field.length) >= cells[:, -1:])] = 0
        cells[is_null] = 0
        texts = cells.view(f"S{field.length}")[:, 0] if field.length else np.zeros(len(cells), "S1")
        if field.type in "NF" and _IN_PLAIN_NUMBER[cells].all():
            with suppress(ValueError):
                numbers = texts.astype(np.float64)
                if is_amount or not (abs(numbers) >= _LONG).any():
                    return numbers

        distinct, indices = np.unique(texts, return_inverse=True)

        def place(number: int) -> str:
            return f"{self._locate(int(np.argmax(indices == number)))}, field {name}"

        values = []
        with ExitStack() as stack:
            parse = self._value_parser(field, name, stack)
            for number, text in enumerate(distinct.tolist()):
                try:
                    values.append(parse(text.ljust(field.length, b"\0")))
                except (ValueError, OverflowError, OSError, struct.error) as error:
                    raise TableError(f"{place(number)}: {error}") from None
        values = self._decoded(values, place)
        if is_null.any():
            return Coded([*values, None], np.where(is_null, len(values), indices))
        return Coded(values, indices)

    def _foxpro_flags(self, position: int) -> tuple[Array, Array]:
        """Which records hold a shortened varchar here, and which NULL. Visual FoxPro keeps a bit
        for each in a hidden field, in the order of the fields."""
        unset = np.zeros(len(self._cells[position]), bool)
        hidden = [c for f, c in zip(self.fields, self._cells, strict=True) if f.type == "0"]
        if not hidden:
            return unset, unset
        bits = iter(np.unpackbits(hidden[0], axis=1, bitorder="little").T.astype(bool))
        for field in self.fields[: position + 1]:
            is_short = next(bits, unset) if field.type in "VQ" else unset
            is_null = next(bits, unset) if field.reserved1 & _NULLABLE else unset
        return is_short, is_null

    def _value_parser(self, field: Any, name: str, stack: ExitStack) -> Callable[[bytes], Any]:
        """A function from a cell to a number, a date, None, or text as bytes."""
        if field.type in "CV":
            return lambda cell: cell.rstrip(_PADDING)
        if field.type in "NF":
            return lambda cell: self._number(cell.strip(_PADDING), field.decimal_count)
        if field.type == "M":
            return self._memo_parser(name, stack)
        if field.type in "DL":
            return lambda cell: self._parser.parse(field, cell.replace(b"\0", b" "))
        if field.type in "IYT" or (field.type == "B" and self._parser.dbversion in _VISUAL_FOXPRO):
            return lambda cell: self._parser.parse(field, cell)
        raise TableError(f"field {name} has type {field.type!r}, which holds no text or number")

    def _number(self, text: bytes, decimals: int) -> object:
        if text in (b"", b"."):
            return None
        shown = repr(text.decode("latin-1"))
        if not text.strip(b"*."):
            if self._table.options["stars"] == "missing":
                return None
            raise ValueError(
                f"{shown} stands for a number that overflowed; "
                f"if it means no value here, {self._table.how_to_set('stars=missing')}"
            )
        if not _NUMBER.fullmatch(text):
            raise ValueError(f"{shown} is not a number")
        if decimals != 3 and _THOUSANDS.fullmatch(text):
            raise ValueError(f"the comma in {shown} may mark either thousands or decimals")
        number = float(text := text.replace(b",", b"."))
        return exact_number(text.decode()) if abs(number) >= _LONG else number

    def _memo_parser(self, name: str, stack: ExitStack) -> Callable[[bytes], bytes | None]:
        fpt, dbt = side_file(self._table, ".fpt"), side_file(self._table, ".dbt")
        fox, dbase = map(self._table.unit.current, (fpt, dbt))
        if not (fox.exists() or dbase.exists()):
            raise TableError(f"field {name} is a memo, but there is no {dbt} or {fpt}")
        try:
            memos = stack.enter_context(VFPMemoFile(fox) if fox.exists() else _DbtFile(dbase))
        except struct.error:
            raise TableError(f"the memo file {fpt} is cut short") from None

        def parse(cell: bytes) -> bytes | None:
            is_binary = len(cell) == 4 and cell != b"    "
            block = int.from_bytes(cell, "little") if is_binary else int(cell.strip(_PADDING) or 0)
            memo = memos[block]
            if isinstance(memo, BinaryMemo):
                raise ValueError("the memo holds a picture or an object, not text")
            return None if memo is None else bytes(memo)

        return parse


class _DbtFile(DB3MemoFile):  # type: ignore[misc]
    """dBase III and IV memos. dbfread reads the latter eight bytes too far, in blocks of 512."""

    def __getitem__(self, block: int) -> Any:
        if block <= 0:
            return None
        self.file.seek(20)
        self.file.seek(block * (int.from_bytes(self.file.read(2), "little") or 512))
        start = self.file.read(8)
        if start.startswith(_DBASE_IV_MEMO):
            length = int.from_bytes(start[4:], "little") - len(start)
            if len(memo := self.file.read(max(length, 0))) == length:
                return memo
        elif block * 512 < self.file.seek(0, 2):
            return super().__getitem__(block)
        raise ValueError("the memo file is cut short")


def read_columns(table: Table) -> dict[str, type]:
    file = _DbfFile(table)
    kinds = {name: field.type for name, field in zip(file.names(), file.fields, strict=True)}
    return {n: float if kind in "NFIY" else object for n, kind in kinds.items() if kind != "0"}


def read_table(table: Table) -> Batch:
    return _DbfFile(table).batch()


def _fold(name: str) -> str:
    return name.strip().casefold()


def _split_records(content: bytes, header: Any) -> Array:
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
        message = f"record {unknown[0] + 1} is damaged: it is marked neither live nor deleted"
        raise TableError(message)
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
