"""Brings a file into one form, whatever its compression, encoding and line ends."""

import codecs
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from mathprog_io.plugin import Table, TableError, retry_if_held

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_GZIP_MARK = b"\x1f\x8b"
_OTHER_FORMATS = {
    b"PK\x03\x04": "an Excel workbook or a zip archive; the Excel driver reads workbooks",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook; save it as CSV or as .xlsx",
    b"PAR1\x15": "a Parquet file; the Parquet driver reads it",
    b"SQLite format 3\0": "a SQLite database; the SQL driver reads it",
}
_SAMPLE_SIZE = 4096


class Text(NamedTuple):
    """A file's decoded contents.

    `data` is UTF-8 in which every line ends with a line feed. The rest says how it was saved.
    """

    data: bytes
    encoding: str
    line_end: str
    compressed: bool
    ends_with_line_end: bool


def load(table: Table, encoding: str | None) -> Text:
    name = table.location
    data = _read(table)
    compressed = data.startswith(_GZIP_MARK)
    if compressed:
        data = _unzipped(name, data)
    for mark, kind in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise TableError(f"{name} is not a CSV file but {kind}")
    data, encoding = _as_utf8(table, data, encoding)
    ends_with_line_end = data.endswith((b"\n", b"\r"))
    data = data.rstrip(b"\x1a")  # DOS's end-of-file mark
    if (place := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, place) + 1
        raise TableError(
            f"{name}, line {line}: a NUL character; this is not text, or it is damaged"
        )
    line_end = "\n"
    if b"\r" in data:
        data, line_end = _with_line_feeds(data)
    data = data if data.endswith(b"\n") else data + b"\n"
    return Text(data, encoding, line_end, compressed, ends_with_line_end)


def _read(table: Table) -> bytes:
    name = table.location
    try:
        return retry_if_held(table.unit.current(name).read_bytes)
    except FileNotFoundError:
        raise TableError(f"cannot read {name}: no such file", None, _where_hint(name)) from None


def _where_hint(name: str) -> str:
    import difflib

    folder, base = os.path.split(name)
    neighbours = os.listdir(folder or ".") if os.path.isdir(folder or ".") else []
    by_folded = {neighbour.casefold(): neighbour for neighbour in neighbours}
    if close := difflib.get_close_matches(base.casefold(), by_folded, n=1, cutoff=0.8):
        return f"Did you mean {os.path.join(folder, by_folded[close[0]])}?"
    return "" if os.path.isabs(name) else f"The current folder is {os.getcwd()}."


def _unzipped(name: str, data: bytes) -> bytes:
    import gzip
    import zlib

    try:
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise TableError(f"cannot read {name}: the gzip file is damaged ({error})") from None


def _as_utf8(table: Table, data: bytes, given: str | None) -> tuple[bytes, str]:
    encoding = given or _unmarked_utf16(data, table.fields)
    for mark, marked in _MARKS:
        if data.startswith(mark):
            encoding = marked
            while data.startswith(mark):
                data = data[len(mark) :]
            break
    if encoding in (None, "utf-8", "utf-8-sig") and data.isascii():
        return data, "utf-8"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
        place = f"{table.location}, line {line}"
        if encoding:
            raise TableError(
                f"{place}: this is not {encoding} text", None, _encoding_hint(table)
            ) from None
        return _from_windows(table, data, place), "cp1252"
    if encoding in (None, "utf-8", "utf-8-sig"):
        return data, "utf-8"
    return text.encode(), encoding or "utf-8"


def _encoding_hint(table: Table) -> str:
    return f"Save it as UTF-8, or name its encoding: {table.how_to_set('encoding=cp1250')}, say."


def _unmarked_utf16(data: bytes, fields: Sequence[str]) -> str | None:
    """UTF-16 gives every ASCII character a zero byte, always on the same side."""
    even, odd = data[:_SAMPLE_SIZE:2].count(0), data[1:_SAMPLE_SIZE:2].count(0)
    if max(even, odd) > min(len(data), _SAMPLE_SIZE) // 8 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:  # In other scripts, little but the header and the line ends is ASCII.
        for encoding in ("utf-16-le", "utf-16-be"):
            text = data[:_SAMPLE_SIZE].decode(encoding, "replace").casefold()
            if re.search("[\r\n]", text) and any(field.casefold() in text for field in fields):
                return encoding
    return None


def _from_windows(table: Table, data: bytes, place: str) -> bytes:
    """Line by line, so that rows pasted from an old file do not garble UTF-8 elsewhere."""
    lines = data.splitlines(keepends=True)
    example = ""
    for number, line in enumerate(lines):
        as_utf8 = line.decode(errors="ignore")
        if as_utf8.encode() == line:
            continue
        text = line.decode("cp1252", "replace")
        if "\ufffd" in text or not as_utf8.isascii():  # the latter is UTF-8 with a stray byte
            raise TableError(
                f"{table.location}, line {number + 1}: this is neither UTF-8 nor Windows-1252 text",
                None,
                _encoding_hint(table),
            )
        example = example or text.strip()[:60]
        lines[number] = text.encode()
    table.unit.warn(
        f"{place} is not UTF-8, and is read as Windows-1252: {example!r}. "
        f"If that is right, {table.how_to_set('encoding=cp1252')}; if not, name the encoding."
    )
    return b"".join(lines)


def _with_line_feeds(data: bytes) -> tuple[bytes, str]:
    line_end = "\r\n" if b"\r\n" in data else "\n"
    if b"\n" not in data:
        return data.replace(b"\r", b"\n"), "\r"
    data = data.replace(b"\r\n", b"\n")
    if b"\r" in data:
        # A CR on its own is text within quotes, and ends a line outside them.
        data = re.sub(rb'((?<![^,;\t|\r\n"])"[^"]*")|\r\n?', lambda m: m[1] or b"\n", data)
    return data, line_end
