"""Turns the bytes of a .dbf column into numbers and text."""

import re
import struct
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import numpy as np
from dbfread.codepages import codepages
from dbfread.memo import BinaryMemo, DB3MemoFile, VFPMemoFile
from numpy.typing import NDArray

from mathprog_drivers.xbase.format import chosen_codec, codec_named, side_file
from mathprog_io.plugin import Coded, Table, TableError, retry_if_held

_NUMBER = re.compile(rb"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_THOUSANDS = re.compile(rb"[-+]?[1-9]\d{0,2},\d{3}")
_IN_PLAIN_NUMBER = np.isin(np.arange(256), list(b" +-.0123456789eE"))
_PADDING = b" \0"
_UNMARKED, _SYSTEM_CODE_PAGE = 0x00, 0x57
_NULLABLE = 0x02
_VISUAL_FOXPRO = (0x30, 0x31, 0x32)
_DBASE_IV_MEMO = b"\xff\xff\x08\x00"


class Decoder:
    """Decodes text by the `encoding` option, else the .cpg file, else the header's code page."""

    def __init__(self, table: Table, language_driver: int) -> None:
        self._table = table
        self.codecs = ["utf-8", "cp1252"]
        cpg = side_file(table, ".cpg")
        current = table.unit.current(cpg)
        read_name = partial(current.read_text, "utf-8-sig", "replace")
        if chosen := chosen_codec(table):
            self.codecs = [chosen]
        elif current.exists() and (name := retry_if_held(read_name).strip()):
            self.codecs = [codec_named(name, str(cpg))]
        elif language_driver in codepages and language_driver not in (_UNMARKED, _SYSTEM_CODE_PAGE):
            self.codecs = [codepages[language_driver][0]]

    def decode_all(
        self, values: Sequence[Any], place: Callable[[int], str] = "the name of field {}".format
    ) -> list[Any]:
        """`values` with text for bytes, all by one codec."""
        for codec in self.codecs:
            try:
                texts = [v.decode(codec) if isinstance(v, bytes) else v for v in values]
            except UnicodeDecodeError as error:
                refused = error.object
                continue
            if codec != self.codecs[0]:
                self._table.unit.warn(
                    f"{self._table.location} does not name its encoding and was read as "
                    f"Windows-1252; to settle it, {self._table.how_to_set('encoding=cp1252')}"
                )
            return texts
        raise TableError(
            f"{place(values.index(refused))}: {refused!r} is not {' or '.join(self.codecs)} text",
            None,
            f"Name the file's encoding: {self._table.how_to_set('encoding=cp850')}, say.",
        )


class Columns:
    """The live records of one file, parsed a field at a time."""

    def __init__(
        self,
        table: Table,
        fields: Sequence[Any],
        parser: Any,
        records: NDArray[np.uint8],
        decoder: Decoder,
        locate: Callable[[int], str],
    ) -> None:
        self._table = table
        self._fields = fields
        self._parser = parser
        self._decoder = decoder
        self._locate = locate
        edges = np.cumsum([1, *(field.length for field in fields)])
        self._cells = np.split(records, edges, axis=1)[1:-1]

    def parse(self, position: int, name: str) -> NDArray[np.float64] | Coded:
        field = self._fields[position]
        cells = self._cells[position].copy()
        is_short, is_null = self._foxpro_flags(position)
        if is_short.any():
            cells[is_short[:, None] & (np.arange(field.length) >= cells[:, -1:])] = 0
        cells[is_null] = 0
        texts = cells.view(f"S{field.length}")[:, 0] if field.length else np.zeros(len(cells), "S1")
        if field.type in "NF" and _IN_PLAIN_NUMBER[cells].all():
            with suppress(ValueError):
                return texts.astype(np.float64)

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
        values = self._decoder.decode_all(values, place)
        if is_null.any():
            return Coded([*values, None], np.where(is_null, len(values), indices))
        return Coded(values, indices)

    def _foxpro_flags(self, position: int) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which records hold a shortened varchar here, and which NULL. Visual FoxPro keeps a bit
        for each in a hidden field, in the order of the fields."""
        unset = np.zeros(len(self._cells[position]), bool)
        hidden = [c for f, c in zip(self._fields, self._cells, strict=True) if f.type == "0"]
        if not hidden:
            return unset, unset
        bits = iter(np.unpackbits(hidden[0], axis=1, bitorder="little").T.astype(bool))
        for field in self._fields[: position + 1]:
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

    def _number(self, text: bytes, decimals: int) -> float | None:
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
        return float(text.replace(b",", b"."))

    def _memo_parser(self, name: str, stack: ExitStack) -> Callable[[bytes], bytes | None]:
        fpt, dbt = side_file(self._table, ".fpt"), side_file(self._table, ".dbt")
        if not (fpt.exists() or dbt.exists()):
            raise TableError(f"field {name} is a memo, but there is no {dbt} or {fpt}")
        try:
            memos = stack.enter_context(VFPMemoFile(fpt) if fpt.exists() else _DbtFile(dbt))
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
