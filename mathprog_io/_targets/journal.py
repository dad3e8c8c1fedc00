"""Notes a commit to a folder that a kill has cut short.

A folder's files are replaced one by one. The journal names the work from just before the first
until just after the last, and is removed when it names nothing.
"""

import os
from contextlib import suppress

from mathprog_core.tables.staging import cannot_write

JOURNAL = ".mathprog_journal"
EXPORT = "export"
"""The entry for an export. Any other is a run id."""


class Journal:
    """A folder's journal during one unit of work, as a `Transaction`.

    `unfinished` is what killed writers left, and a commit clears `settled` from it. `begun` is
    this unit's own work.
    """

    def __init__(self, path: str) -> None:
        self._path = path
        self.unfinished = unfinished_work(path)
        self.begun: set[str] = set()
        self.settled: set[str] = set()

    def prepare(self) -> None:
        if self.begun:
            try:
                self._write(self.begun, "a")
            except OSError as error:
                raise cannot_write(self._path, error) from None

    def commit(self) -> None:
        self._leave(self.unfinished - self.settled)

    def rollback(self) -> None:
        self._leave(self.unfinished)

    def _leave(self, remaining: set[str]) -> None:
        with suppress(OSError):
            if not remaining:
                os.unlink(self._path)
            elif self.begun or self.settled:
                self._write(remaining, "w")

    def _write(self, entries: set[str], mode: str) -> None:
        with open(self._path, mode, encoding="ascii") as file:
            file.writelines(f"{entry}\n" for entry in entries)
            file.flush()
            os.fsync(file.fileno())


def unfinished_work(path: str) -> set[str]:
    """The entries of the journal at `path`, if there is one."""
    try:
        with open(path, encoding="ascii", errors="ignore") as file:
            return set(file.read().split())
    except OSError:
        return set()
