"""Compressed files: gzip, Zstandard, bzip2, xz, and a zip archive of one file.

Reading goes by the content, and writing by the name.
"""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from io import BytesIO
from typing import BinaryIO, cast

from mathprog_core.storage.addresses import file_name

_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
# Each has a title, a pattern for its first bytes, a module, and the decompressor in that.
_FORMATS = {
    ".gz": ("gzip", rb"\x1f\x8b", "zlib", "decompressobj"),
    ".zst": ("Zstandard", rb"\(\xb5/\xfd|[P-_]\*M\x18", _ZSTD, "ZstdDecompressor"),
    ".bz2": ("bzip2", rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)", "bz2", "BZ2Decompressor"),
    ".xz": ("xz", rb"\xfd7zXZ\x00", "lzma", "LZMADecompressor"),
    ".zip": ("zip", rb"PK\x03\x04", "zipfile", ""),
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
    return next((suffix for suffix, each in _FORMATS.items() if re.match(each[1], content)), "")


def suffix_of_file(path: str | os.PathLike[str]) -> str:
    with open(path, "rb") as file:
        return suffix_for(file.read(_LONGEST_MARK))


def decompress(content: bytes) -> bytes:
    """What a compressed file holds; other content as it is. A `ValueError` says what is wrong."""
    if not (suffix := suffix_for(content)):
        return content
    if suffix == ".zip":
        archive = Archive(content)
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
    except (MemoryError, PermissionError):
        raise
    except RuntimeError as error:  # a password, or a method that Python lacks
        cause = "has a password" if "encrypted" in str(error) else f"cannot be read ({error})"
        raise ValueError(f"the {title} file {cause}; unpack it first") from None
    except Exception as error:  # each library has errors of its own
        raise ValueError(f"the {title} file is damaged ({error})") from None


class Archive:
    """A zip archive's files and folders, by their paths. Those that macOS adds are left out."""

    def __init__(self, file: str | bytes) -> None:
        """`file` is its path or its content."""
        import zipfile

        self._size = os.path.getsize(file) if isinstance(file, str) else len(file)
        self._unpacked = 0
        with _unpacking("zip"):
            self._zip = zipfile.ZipFile(file if isinstance(file, str) else BytesIO(file))
        paths = ((each.filename.replace("\\", "/"), each) for each in self._zip.infolist())
        self.members = {
            path.removeprefix("./").lstrip("/"): each
            for path, each in paths
            if not re.search(r"/\Z|\A__MACOSX/|\.DS_Store\Z", path)
        }
        self.folders: dict[str, dict[str, str]] = {}  # each name's path
        for path in self.members:
            while path:
                folder, _, name = path.rpartition("/")
                self.folders.setdefault(folder, {})[name], path = path, folder

    def path_of(self, name: str, top: str = "") -> str:
        """That of a file or folder, whose name may leave out the folders that hold all else."""
        path, inside = f"{top}/{name}".strip("/"), list(self.folders.get(top, {}).values())
        is_found = name and (path in self.members or path in self.folders)
        if is_found or len(inside) != 1 or inside[0] not in self.folders:
            return path
        return self.path_of(name, inside[0])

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
        suffix = suffix_of_file(path)
        if suffix == ".zip":  # in the other formats, streams may follow one another
            with open(path, "rb") as old:
                archive = Archive(old.read())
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
            library, options = import_module(_FORMATS[suffix][2]), {}
            if suffix == ".zst":  # the other formats always have a checksum
                options["options"] = {library.CompressionParameter.checksum_flag: 1}
            yield stack.enter_context(library.open(file, "wb", **options))
        else:
            yield cast(BinaryIO, file)
