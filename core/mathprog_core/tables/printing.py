"""The text that `printf` sends to files. It is gathered in memory, so small appends are cheap."""

import os
from contextlib import suppress
from io import BytesIO

from mathprog_core.errors import TableError
from mathprog_core.storage.addresses import scheme_of
from mathprog_core.storage.compression import compressing, decompress, split_suffix
from mathprog_core.tables.staging import StagedFile, Staging, writing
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
                with writing(file.name):
                    self._flush(file)
            except ValueError as error:
                raise TableError(f"cannot append to {file.name}: {error}") from None

    def keep_partial(self) -> list[str]:
        """After a failure, save each file's text as NAME.partial. Returns those names."""
        kept = []
        for file in (file for file in self.files if not scheme_of(file.name)):
            if file in self._waiting:
                with suppress(OSError, TableError, ValueError):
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
        with compressing(file.path, file.name, append=not truncate) as stream:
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
        is_packed = split_suffix(file.name)[1]
        return encoding_of(BytesIO(decompress(stream.read())) if is_packed else stream)


def encoded(text: str) -> bytes:
    return text.encode(errors="backslashreplace")
