"""The text that `printf` sends to files. It is gathered in memory, so small appends are cheap."""

import os
from contextlib import suppress

from mathprog_core.tables.staging import StagedFile, Staging, cannot_write, is_gzip_name

_MOST_WAITING = 1 << 20  # characters


class Printing:
    def __init__(self, staging: Staging) -> None:
        self._staging = staging
        self._waiting: dict[StagedFile, list[str]] = {}
        self._truncated: set[StagedFile] = set()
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
                with suppress(OSError):
                    self._flush(file)
            with suppress(OSError):
                if os.path.exists(file.target):
                    os.chmod(file.path, os.stat(file.target).st_mode)
                os.replace(file.path, file.target + ".partial")
                kept.append((file.target if os.path.islink(file.name) else file.name) + ".partial")
        return kept

    def _flush(self, file: StagedFile) -> None:
        data = encoded("".join(self._waiting.pop(file)))
        if is_gzip_name(file.name):
            import gzip

            data = gzip.compress(data, 6, mtime=0)  # gzip streams may follow one another
        truncate = file in self._truncated
        if truncate:
            self._truncated.remove(file)
            self._staging.start_afresh(file)
        elif not os.path.exists(file.path):
            self._staging.inherit(file)
        with open(file.path, "wb" if truncate else "ab") as stream:
            stream.write(data)


def encoded(text: str) -> bytes:
    return text.encode(errors="backslashreplace")
