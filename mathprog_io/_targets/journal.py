"""Notes a commit to a folder that a kill has cut short.

A folder's files are replaced one by one. The journal names the work from just before the first
until just after the last, and is removed when it names nothing.
"""

import os
from contextlib import suppress

from mathprog_core.errors import TableError
from mathprog_core.storage import remote
from mathprog_core.storage.addresses import scheme_of, within
from mathprog_core.storage.snapshot import files
from mathprog_core.tables.staging import writing
from mathprog_core.tables.unit import Unit

_JOURNAL = ".mathprog_journal"
EXPORT = "export"
"""The entry for an export. Any other is a run id."""


class Journal:
    """A folder's journal during one unit of work, as a `Transaction`.

    `unfinished` is what killed writers left, and a commit clears `settled` from it. `begun` is
    this unit's own work.
    """

    def __init__(self, folder: str, unit: Unit) -> None:
        self._path, self._unit = within(folder, _JOURNAL), unit
        self.unfinished = unfinished_work(folder)
        self.begun: set[str] = set()
        self.settled: set[str] = set()
        self._is_written = False

    def prepare(self) -> None:
        if self.begun and not self._unit.is_trial:
            self._is_written = True
            with writing(self._path):
                self._write(self.unfinished | self.begun)

    def commit(self) -> None:
        self._leave(self.unfinished - self.settled)

    def rollback(self) -> None:
        if self._unit.staging.is_restored:
            self._leave(self.unfinished)

    def _leave(self, remaining: set[str]) -> None:
        try:
            if self._is_written:
                self._write(remaining)
        except FileNotFoundError:
            pass  # it could not be written
        except (OSError, TableError) as error:
            self._unit.warn(f"{self._path} still says that a write has not finished: {error}")

    def _write(self, entries: set[str]) -> None:
        content = "".join(f"{entry}\n" for entry in sorted(entries)).encode()
        if not entries:
            (remote.remove if scheme_of(self._path) else os.unlink)(self._path)
        elif scheme_of(self._path):
            remote.upload(self._path, content)
        else:
            # While it grows it is not emptied, lest a kill lose its entries.
            with open(self._path, "ab" if self.begun <= entries else "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())


def unfinished_work(folder: str) -> set[str]:
    """The entries of a folder's journal, if it has one."""
    with suppress(OSError):
        if _JOURNAL in (files().names(folder) or ()):
            return set(files().content(within(folder, _JOURNAL)).decode("ascii", "ignore").split())
    return set()
