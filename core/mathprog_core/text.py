"""Reads text files as people save them: in any usual encoding and line end, or compressed."""

import codecs
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from io import BytesIO
from typing import IO, Any

from mathprog_core.errors import ModelError, TableError, nearest_name_hint
from mathprog_core.parsing.lexer import Cursor
from mathprog_core.source import Source, Span
from mathprog_core.storage.addresses import file_name, folder_of, normalized, without_query
from mathprog_core.storage.compression import decompress
from mathprog_core.storage.snapshot import files

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_STDIN = "/dev/stdin"
_SAMPLE_SIZE = 4096
_LARGE_FILE = 1 << 22
_LONGEST_HEAD = 1 << 20
PIECE_SIZE = 3 << 16
"""Characters that are handled at a time: their arrays stay in the processor's cache."""

_LATIN_1_TO_WINDOWS = {
    byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)
}


class _LargeFile(Source):
    """A UTF-8 file whose data is read in pieces. Its whole text is loaded only when asked for."""

    def __init__(self, name: str) -> None:
        self.name, self._path = name, os.path.abspath(name)
        self.stamp = self._current_stamp()

    @cached_property
    def text(self) -> str:  # type: ignore[override]
        return "".join(self.pieces())

    def _current_stamp(self) -> tuple[int, int]:
        status = os.stat(self._path)
        return status.st_size, status.st_mtime_ns

    def pieces(self, start: int = 0, size: int = 0) -> Iterator[str]:
        with _opened(self._path, "r", encoding="utf-8-sig", errors="replace") as file:
            file.read(start)
            while True:
                piece = file.read(size or PIECE_SIZE)
                if self._current_stamp() != self.stamp:
                    raise ModelError(f"{self.name} changed while it was in use")
                if not piece:
                    return
                yield piece


def read_source(path: str | os.PathLike[str]) -> Source:
    """The text of a file. `/dev/stdin` means standard input on every system."""
    name = normalized(os.fspath(path))
    with _opened(name, "rb") as file:
        if name != _STDIN and os.path.isfile(name) and os.path.getsize(name) > _LARGE_FILE:
            if _is_utf_8(file, without=b"\0\x1a"):
                return _LargeFile(name)
            file.seek(0)
        content = file.read()
    try:
        content, _ = decode_text(decompress(content).removeprefix(codecs.BOM_UTF8))
    except UnicodeDecodeError as error:
        raise ModelError(
            f"cannot read {name}: it begins as {error.encoding[:6].upper()} text, "
            f"but byte {error.start} is not valid there"
        ) from None
    except ValueError as error:
        raise ModelError(f"cannot read {name}: {error}") from None
    return make_source(without_query(name), content.decode())


def read_model_source(path: str | os.PathLike[str]) -> Source:
    """As `read_source`, for a model that is run at once: a large data section stays in its file."""
    source = read_source(path)
    if isinstance(source, _LargeFile):
        head = next(source.pieces(size=_LONGEST_HEAD), "")
        cursor = Cursor(Source(source.name, head[: head.rfind("\n") + 1]))  # no string is cut
        if cursor.tokens[-5:-2] == [";", "data", ";"]:
            section = Source(source.name, head[: head.index("\n", cursor.ends[-1])])
            section.whole = source
            return section
    return source


def length_bound(source: Source) -> int:
    """The text has no more characters than this."""
    return source.stamp[0] if isinstance(source, _LargeFile) else len(source.text)


def pieces(source: Source, start: int) -> Iterator[str]:
    """The text from `start` on, a little at a time."""
    if isinstance(source, _LargeFile) and "text" not in vars(source):
        return source.pieces(start)
    text = source.text
    return (text[at : at + PIECE_SIZE] for at in range(start, len(text), PIECE_SIZE))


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


def _is_utf_8(file: IO[bytes], without: bytes = b"") -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while piece := file.read(PIECE_SIZE):
            if any(map(piece.__contains__, without)):
                return False
            if not piece.isascii() or decoder.getstate()[0]:
                decoder.decode(piece)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


@contextmanager
def _opened(name: str, mode: str, **options: Any) -> Iterator[IO[Any]]:
    try:
        if not (snapshot := files()).is_on_disk(name):
            yield BytesIO(snapshot.content(name))
            return
        with open(0 if name == _STDIN else name, mode, closefd=name != _STDIN, **options) as file:
            yield file
    except TableError as error:
        raise ModelError(error.message, None, *error.hints) from None
    except FileNotFoundError:
        raise ModelError(f"cannot read {name}: no such file", None, _neighbour_hint(name)) from None
    except OSError as error:
        cause = "it is a folder" if os.path.isdir(name) else (error.strerror or str(error)).lower()
        raise ModelError(f"cannot read {name}: {cause}") from None
    except ValueError as error:
        raise ModelError(f"cannot read {name!r}: {error}") from None


def _neighbour_hint(name: str) -> str:
    with suppress(TableError):
        return nearest_name_hint(file_name(name), files().names(folder_of(name) or os.curdir) or ())
    return ""


def decode_text(
    content: bytes, encoding: str | None = None, fallback: Callable[[int, bytes], str] | None = None
) -> tuple[bytes, str]:
    """A text file's content in UTF-8 without a byte-order mark, and the encoding that it had.

    That is what a mark says, or else `encoding`, or else UTF-16 if zero bytes show it; content that
    does not fit raises `UnicodeDecodeError`. Any other file is UTF-8, in which a line that is not
    valid is Windows-1252. `fallback` decodes such a line instead, given its number and its bytes.
    """
    encoding = _shown_encoding(content, encoding)
    if encoding and encoding not in ("utf-8", "utf-8-sig"):
        return content.decode(encoding).lstrip("\ufeff").encode(), encoding
    while content.startswith(codecs.BOM_UTF8):
        content = content.removeprefix(codecs.BOM_UTF8)
    try:
        if not content.isascii():
            content.decode()
        return content, "utf-8"
    except UnicodeDecodeError:
        if encoding:
            raise
    # Line by line, because what is pasted from an old file must not garble UTF-8 elsewhere.
    lines = content.splitlines(keepends=True)
    for place, line in enumerate(lines):
        if not line.isascii() and line.decode(errors="ignore").encode() != line:
            lines[place] = (fallback or _from_windows)(place + 1, line).encode()
    return b"".join(lines), "cp1252"


def _from_windows(_number: int, line: bytes) -> str:
    return line.decode("latin-1").translate(_LATIN_1_TO_WINDOWS)


def encoding_of(file: IO[bytes]) -> str:
    """The encoding in which text can be added to a file's own, with no second byte-order mark."""
    head = file.read(_SAMPLE_SIZE)
    file.seek(0)
    return _shown_encoding(head) or ("utf-8" if _is_utf_8(file) else "windows-1252")


def encoded_as(text: str, encoding: str) -> bytes:
    """The reverse of reading, which takes the five unused bytes of Windows-1252 as Latin-1."""
    if encoding != "windows-1252":
        return text.encode(encoding, "backslashreplace")
    table = {byte: byte for byte in range(256) if byte not in _LATIN_1_TO_WINDOWS}
    table |= {ord(character): byte for byte, character in _LATIN_1_TO_WINDOWS.items()}
    return codecs.charmap_encode(text, "strict", table)[0]


def _shown_encoding(content: bytes, stated: str | None = None) -> str | None:
    """What a mark says, or else `stated`, or else UTF-16 if zero bytes show it."""
    if known := next((name for mark, name in _MARKS if content.startswith(mark)), stated):
        return known
    # UTF-16 gives every ASCII character a zero byte, always on the same side.
    sample = content[:_SAMPLE_SIZE]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) // 8 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    # In other scripts, little but the separators and the line ends is ASCII.
    for encoding in ("utf-16-le", "utf-16-be") if even or odd else ():
        text = sample.decode(encoding, "replace")
        if "\0" not in text and re.search(r"[\t -~].*[\r\n]", text):
            return encoding
    return None
