"""The text that `printf` sends to files. It is gathered in memory, so small appends are cheap."""

import os
from contextlib import suppress
from typing import IO, cast

from mathprog_core.errors import TableError
from mathprog_core.tables.staging import StagedFile, Staging, cannot_write, is_gzip_name
from mathprog_core.text import encoded_as, encoding_of

_MOST_WAITING = 1 << 20  # characters


class Printing:
    """The printed files of a unit of work. Appended text takes the encoding of its file."""

    def __init__(self, staging: Staging) -> None:
        self._staging = staging
        self._waiting: dict[StagedFile, list[str]] = {}
        self._truncated: set[StagedFile] = set()
        self._encodings: dict[StagedFile, str] = {}
        self._size = 0
        self.files: dict[StagedFile, None] = {}  # an ordered set

    def write(self, file: StagedFile, text: str, *, append: bool) -> None:
        if append and file in self._waiting:
            self._waiting[file].append(text)
        else:
            self.files[file] = None
            self._waiting[file] = [text]
            if not append:
                self._truncated.add(file)
        self._size += len(text)
        if self._size > _MOST_WAITING:
            self.flush()

    def flush(self) -> None:
        self._size = 0
        for file in list(self._waiting):
            try:
                self._flush(file)
            except OSError as error:
                raise cannot_write(file.name, error) from None

    def keep_partial(self) -> list[str]:
        """After a failure, save each file's text as NAME.partial. Returns those names."""
        kept = []
        for file in self.files:
            if file in self._waiting:
                with suppress(OSError, TableError):
                    self._flush(file)
            with suppress(OSError):
                if os.path.exists(file.destination):
                    os.chmod(file.path, os.stat(file.destination).st_mode)
                os.replace(file.path, file.destination + ".partial")
                kept.append(
                    (file.destination if os.path.islink(file.name) else file.name) + ".partial"
                )
        return kept

    def _flush(self, file: StagedFile) -> None:
        text = "".join(self._waiting.pop(file))
        truncate = file in self._truncated
        if truncate:
            self._truncated.remove(file)
            self._staging.start_afresh(file)
            self._encodings[file] = "utf-8"
        elif not os.path.exists(file.path):
            self._staging.inherit(file)
        data = self._encoded(file, text)
        if is_gzip_name(file.name):
            import gzip

            data = gzip.compress(data, 6, mtime=0)  # gzip streams may follow one another
        with open(file.path, "wb" if truncate else "ab") as stream:
            stream.write(data)

    def _encoded(self, file: StagedFile, text: str) -> bytes:
        if file not in self._encodings:
            self._encodings[file] = _present_encoding(file)
        try:
            return encoded_as(text, self._encodings[file])
        except UnicodeEncodeError as error:
            raise TableError(
                f"cannot append {text[error.start]!r} to {file.name}: "
                "the file is in Windows-1252, which has no such character",
                None,
                "Save the file as UTF-8 first, or print to a new one.",
            ) from None


def _present_encoding(file: StagedFile) -> str:
    if not os.path.exists(file.path):
        return "utf-8"
    with open(file.path, "rb") as stream:
        if not is_gzip_name(file.name):
            return encoding_of(stream)
        import gzip
        import zlib

        with suppress(gzip.BadGzipFile, EOFError, zlib.error), gzip.open(stream) as unpacked:
            return encoding_of(cast(IO[bytes], unpacked))
    return "utf-8"


def encoded(text: str) -> bytes:
    return text.encode(errors="backslashreplace")
