"""Reads model and data files as people save them: any usual encoding and line end, or gzipped."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from mathprog_core.errors import ModelError, nearest_name_hint
from mathprog_core.parsing.lexer import tokenize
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

    __slots__ = ("_path", "is_loaded", "stamp")

    def __init__(self, name: str) -> None:
        self.name, self._path, self.is_loaded = name, os.path.abspath(name), False
        self.stamp = self._current_stamp()

    def __getattr__(self, attribute: str) -> str:
        if attribute != "text":
            raise AttributeError(attribute)
        self.text, self.is_loaded = "".join(self.pieces()), True
        return self.text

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


class _ModelSection(Source):
    """The beginning of a large file, as far as the line that opens its data section."""

    __slots__ = ("file",)

    def __init__(self, file: _LargeFile, text: str) -> None:
        super().__init__(file.name, text)
        self.file = file


def read_source(path: str | os.PathLike[str]) -> Source:
    """The text of a file. `/dev/stdin` means standard input on every system."""
    name = os.fspath(path)
    with _opened(name, "rb") as file:
        if name != _STDIN and os.fstat(file.fileno()).st_size > _LARGE_FILE:
            if _is_clean_utf_8(file):
                return _LargeFile(name)
            file.seek(0)
        content = file.read()
    if content.startswith(_GZIP_MARK):
        content = _unzip(name, content)
    return make_source(name, _decode(name, content))


def read_model_source(path: str | os.PathLike[str]) -> Source:
    """As `read_source`, for a model that is run at once: a large data section stays in its file."""
    source = read_source(path)
    if isinstance(source, _LargeFile):
        head = next(source.pieces(size=_LONGEST_HEAD), "")
        tokens = tokenize(head[: head.rfind("\n") + 1])  # a string is never cut in two
        if tokens.texts[-5:-2] == [";", "data", ";"]:
            return _ModelSection(source, head[: head.index("\n", tokens.ends[-1])])
    return source


def whole(source: Source) -> Source:
    """The source with its data section, if `read_model_source` left that out."""
    return source.file if isinstance(source, _ModelSection) else source


def length_bound(source: Source) -> int:
    """The text has no more characters than this."""
    return source.stamp[0] if isinstance(source, _LargeFile) else len(source.text)


def pieces(source: Source, start: int) -> Iterator[str]:
    """The text from `start` on, a little at a time."""
    if isinstance(source, _LargeFile) and not source.is_loaded:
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


def _is_clean_utf_8(file: IO[bytes]) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while piece := file.read(PIECE_SIZE):
            if b"\0" in piece or b"\x1a" in piece:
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
        with open(0 if name == _STDIN else name, mode, closefd=name != _STDIN, **options) as file:
            yield file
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


def encoding_of(file: IO[bytes]) -> str:
    """The encoding in which text can be added to a file's own, with no second byte-order mark."""
    head = file.read(_SAMPLE_SIZE)
    if (marked := _marked_encoding(head)) in ("utf-16", "utf-32"):
        return f"{marked}-{'le' if head.startswith(codecs.BOM_UTF16_LE) else 'be'}"
    if marked:
        return marked.removesuffix("-sig")
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while piece := file.read(PIECE_SIZE):
            decoder.decode(piece)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return "windows-1252"
    return "utf-8"


def encoded_as(text: str, encoding: str) -> bytes:
    """The reverse of reading, which takes the five unused bytes of Windows-1252 as Latin-1."""
    if encoding != "windows-1252":
        return text.encode(encoding, "backslashreplace")
    table = {byte: byte for byte in range(256) if byte not in _LATIN_1_TO_WINDOWS}
    table |= {ord(character): byte for byte, character in _LATIN_1_TO_WINDOWS.items()}
    return codecs.charmap_encode(text, "strict", table)[0]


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
