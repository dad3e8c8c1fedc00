"""Compressed files: gzip, Zstandard, bzip2, xz, and a zip archive of one file.

Reading goes by the content, and writing by the name.
"""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from io import BytesIO
from itertools import takewhile
from typing import IO, TYPE_CHECKING, BinaryIO, NamedTuple, cast

from mathprog_core.storage.addresses import file_name

if TYPE_CHECKING:
    from zipfile import ZipFile, ZipInfo


class _Compression(NamedTuple):
    """`mark` is a pattern for a file's first bytes, and `decompressor` a class of the `module`."""

    title: str
    mark: bytes
    module: str = ""
    decompressor: str = ""


_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_FORMATS = {
    ".gz": _Compression("gzip", rb"\x1f\x8b", "zlib", "decompressobj"),
    ".zst": _Compression("Zstandard", rb"\(\xb5/\xfd|[P-_]\*M\x18", _ZSTD, "ZstdDecompressor"),
    ".bz2": _Compression("bzip2", rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)", "bz2", "BZ2Decompressor"),
    ".xz": _Compression("xz", rb"\xfd7zXZ\x00", "lzma", "LZMADecompressor"),
    ".zip": _Compression("zip", rb"PK\x03\x04"),
}
COMPRESSION_SUFFIXES = tuple(_FORMATS)

_WITH_GZIP_HEADER = 31
_LONGEST_MARK = 10
_PACKED_PIECE = 1 << 15  # bytes; a file of many streams is then not copied for each
_EXPANSION_RATIO = 100  # tables and sheets reach about 20
_EXPANSION_MB, _EXPANSION_VARIABLE = 100, "MATHPROG_IO_EXPANSION_MB"


def split_suffix(location: str) -> tuple[str, str]:
    """A file's name without the suffix that asks for compression, and that suffix if any."""
    stem, suffix = os.path.splitext(name := file_name(location))
    return (stem, suffix.lower()) if suffix.lower() in _FORMATS else (name, "")


def suffix_for(content: bytes) -> str:
    """That of the compression which the content has, if any."""
    return next((suffix for suffix, each in _FORMATS.items() if re.match(each.mark, content)), "")


def decompress(content: bytes) -> bytes:
    """What a compressed file holds; other content as it is. A `ValueError` says what is wrong."""
    if not (suffix := suffix_for(content)):
        return content
    if suffix == ".zip":
        archive = Archive(BytesIO(content))
        return archive.read(*archive.members) if len(archive.members) == 1 else content
    title, _, module, decompressor = _FORMATS[suffix]
    begin, arguments = getattr(import_module(module), decompressor), [_WITH_GZIP_HEADER]
    parts, size, stream, limit = [], 0, None, _most_unpacked(len(content))
    for start in range(0, len(content), _PACKED_PIECE):
        piece = content[start : start + _PACKED_PIECE]
        while piece := piece if stream else piece.lstrip(b"\0"):  # zeros may pad a file
            stream = stream or begin(*arguments * (suffix == ".gz"))
            with _unpacking(title):
                parts.append(stream.decompress(piece, limit - size + 1))
            check_expansion(len(content), size := size + len(parts[-1]))
            piece, stream = (stream.unused_data, None) if stream.eof else (b"", stream)
    if stream:
        raise ValueError(f"the {title} file is damaged (it is cut short)")
    return b"".join(parts)


def check_expansion(packed: int, unpacked: int) -> None:
    """Raise `ValueError` if so many compressed bytes give more than any ordinary file's do."""
    if unpacked > _most_unpacked(packed):
        given = _most_unpacked(0) // 10**6
        raise ValueError(
            f"it unpacks to over {given} MB more than {_EXPANSION_RATIO} times its size. "
            f"If that is meant, set the environment variable {_EXPANSION_VARIABLE} above {given}."
        )


def _most_unpacked(packed: int) -> int:
    given = os.environ.get(_EXPANSION_VARIABLE, "").strip() or str(_EXPANSION_MB)
    if not given.isdecimal():
        raise ValueError(f"{_EXPANSION_VARIABLE} is {given!r}, not a whole number of megabytes")
    return min(_EXPANSION_RATIO * packed + int(given) * 10**6, sys.maxsize - 1)


@contextmanager
def _unpacking(title: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except RuntimeError as error:  # a password, or a method that Python lacks
        cause = "has a password" if "encrypted" in str(error) else f"cannot be read ({error})"
        raise ValueError(f"the {title} file {cause}; unpack it first") from None
    except Exception as error:  # each library has errors of its own
        raise ValueError(f"the {title} file is damaged ({error})") from None


class Archive:
    """A zip archive's files, by their paths. Those that macOS adds are left out."""

    def __init__(self, file: IO[bytes]) -> None:
        import zipfile

        self._size, self._unpacked = file.seek(0, os.SEEK_END), 0
        with _unpacking("zip"):
            self._zip: ZipFile = zipfile.ZipFile(file)
        paths = ((each.filename.replace("\\", "/"), each) for each in self._zip.infolist())
        self.members: dict[str, ZipInfo] = {
            path.removeprefix("./").lstrip("/"): each
            for path, each in paths
            if not re.search(r"/\Z|\A__MACOSX/|\.DS_Store\Z", path)
        }

    def path_of(self, name: str) -> str:
        """That of a file or folder, whose name may leave out the folders that hold all else."""
        folders = zip(*(path.split("/")[:-1] for path in self.members), strict=False)
        top = [steps[0] for steps in takewhile(lambda steps: len(set(steps)) == 1, folders)]
        for path in ("/".join([*top[:depth], name]) for depth in range(len(top) + 1) if name):
            if any(f"{member}/".startswith(f"{path}/") for member in self.members):
                return path
        return name or "/".join(top)

    def read(self, path: str) -> bytes:
        """The limit on expansion holds for all that is read of the archive together."""
        self._unpacked += (size := self.members[path].file_size)
        check_expansion(self._size, self._unpacked)
        with _unpacking("zip"), self._zip.open(self.members[path]) as member:
            return member.read(size)


@contextmanager
def compressing(
    path: str | os.PathLike[str], name: str, *, append: bool = False
) -> Iterator[BinaryIO]:
    """A stream to the file at `path`, which is compressed if its `name` ends in `.gz` or the like.

    With `append`, a file that is not empty keeps the compression that it has.
    """
    (member, suffix), kept = split_suffix(name), b""
    if append := append and os.path.isfile(path) and os.path.getsize(path) > 0:
        with open(path, "rb") as old:
            suffix = suffix_for(old.read(_LONGEST_MARK))
            if suffix == ".zip":  # in the other formats, streams may follow one another
                archive = Archive(old)
                if len(archive.members) != 1:
                    raise ValueError("it is a zip archive of several files")
                member, kept, append = *archive.members, archive.read(*archive.members), False
    with ExitStack() as stack:
        file = stack.enter_context(open(path, "ab" if append else "wb"))
        if suffix == ".zip":
            import zipfile

            packed = stack.enter_context(zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED))
            stream = stack.enter_context(packed.open(member, "w", force_zip64=True))
            stream.write(kept)
            yield cast(BinaryIO, stream)
        elif suffix == ".gz":
            # With zlib, compressing a problem file takes longer than all the rest of the run.
            from isal.igzip import IGzipFile

            yield stack.enter_context(IGzipFile("", "wb", 1, file, mtime=0))
        elif suffix:
            library, options = import_module(_FORMATS[suffix].module), {}
            if suffix == ".zst":  # the other formats always have a checksum
                options["options"] = {library.CompressionParameter.checksum_flag: 1}
            yield stack.enter_context(library.open(file, "wb", **options))
        else:
            yield cast(BinaryIO, file)
