"""Reads model and data files as people save them: any usual encoding and line end, or gzipped."""

import codecs
import os

from mathprog_core.errors import ModelError, nearest_name_hint
from mathprog_core.source import Source, Span

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_GZIP_MARK = b"\x1f\x8b"
_SAMPLE_SIZE = 4096
_LATIN_1_TO_WINDOWS = {
    byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)
}


def read_source(path: str | os.PathLike[str]) -> Source:
    """The text of a file. `/dev/stdin` means standard input on every system."""
    name = os.fspath(path)
    content = _read(name)
    if content.startswith(_GZIP_MARK):
        content = _unzip(name, content)
    return make_source(name, _decode(name, content))


def make_source(name: str, text: str) -> Source:
    """A source with line feeds for line ends, and without the marks that editors put around it."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    source = Source(name, text.lstrip("\ufeff").rstrip("\0\x1a"))
    if (place := source.text.find("\0")) >= 0:
        if place < _SAMPLE_SIZE and not source.text[:place].replace("\n", "").isprintable():
            raise ModelError(f"{name} is not a text file")
        raise ModelError("the text holds a NUL character", Span(source, place, place + 1))
    return source


def _read(name: str) -> bytes:
    try:
        with open(0 if name == "/dev/stdin" else name, "rb", closefd=name != "/dev/stdin") as file:
            return file.read()
    except FileNotFoundError:
        raise ModelError(f"cannot read {name}: no such file", None, _neighbour_hint(name)) from None
    except OSError as error:
        cause = "it is a folder" if os.path.isdir(name) else (error.strerror or str(error)).lower()
        raise ModelError(f"cannot read {name}: {cause}") from None
    except ValueError as error:
        raise ModelError(f"cannot read {name!r}: {error}") from None


def _neighbour_hint(name: str) -> str:
    folder, base = os.path.split(name)
    try:
        return nearest_name_hint(base, os.listdir(folder or "."))
    except OSError:
        return ""


def _unzip(name: str, content: bytes) -> bytes:
    import gzip
    import zlib

    try:
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise ModelError(f"cannot read {name}: the gzip file is damaged ({error})") from None


def _decode(name: str, content: bytes) -> str:
    encoding = _marked_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding and encoding != "utf-8-sig":
            raise ModelError(
                f"cannot read {name}: it begins as {encoding.upper()} text, "
                f"but byte {error.start} is not valid there"
            ) from None
    # Line by line, because a comment pasted from an old file must not garble UTF-8 elsewhere.
    lines = content.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
    return "".join(map(_decode_line, lines))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1").translate(_LATIN_1_TO_WINDOWS)


def _marked_encoding(content: bytes) -> str | None:
    """What a byte-order mark says, or else the zero bytes that UTF-16 gives to ASCII."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    sample = content[:_SAMPLE_SIZE]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) // 8 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
