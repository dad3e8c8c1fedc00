"""Lets the writers to a target take turns, and notes a commit that a kill cut short.

A folder's files are replaced one by one. The journal names the work from just before the first
until just after the last, and is removed when it names nothing.
"""

import os
import re
import sys
from contextlib import suppress
from typing import TextIO

from mathprog_core.store.symbols import Symbols
from mathprog_core.tables.staging import cannot_write
from mathprog_core.tables.unit import Unit
from mathprog_io._storage.tables import Direct
from mathprog_io._storage.target import RUNS, Target

if sys.platform != "win32":
    import fcntl

EXPORT = "export"
"""The entry for an export. Any other is a run id."""

_NAME = ".mathprog_journal"
# By URL scheme, SQL that takes a lock which lasts as long as the unit's transaction.
_LOCKS = {
    "sqlite": ["PRAGMA user_version;", "SELECT 1 AS held"],  # a leading statement begins a write
    "postgres(?:ql)?": ["SELECT 1 AS held FROM pg_advisory_xact_lock(7881708857450983271)"],
    "mysql|mariadb": ["SELECT GET_LOCK(MD5(CONCAT('mathprog_io.', DATABASE())), 3600) AS held"],
}


class Journal:
    """A `Transaction`. `unfinished` is what killed writers left; a commit clears `settled` of it.

    `begun` is this unit's own work.
    """

    def __init__(self, path: str) -> None:
        self._path = path
        try:
            self._file = _locked(path)
            self.unfinished = set(self._file.read().split())
        except OSError as error:
            raise cannot_write(path, error) from None
        self.begun: set[str] = set()
        self.settled: set[str] = set()

    def prepare(self) -> None:
        self._file.writelines(f"{entry}\n" for entry in self.begun)
        self._file.flush()
        os.fsync(self._file.fileno())

    def commit(self) -> None:
        self._close(self.unfinished - self.settled)

    def rollback(self) -> None:
        self._close(self.unfinished)

    def _close(self, remaining: set[str]) -> None:
        with suppress(OSError, ValueError), self._file:
            self._file.truncate(0)
            self._file.writelines(f"{entry}\n" for entry in remaining)
            if not remaining:
                if sys.platform == "win32":
                    self._file.close()
                os.unlink(self._path)


def take_turn(target: Target, unit: Unit) -> Journal | None:
    """Wait for other writers, and hold them off until the unit ends. A database has no journal."""
    if target.is_database:
        exchange, arguments = Direct(unit), ["SQL", target.location]
        exchange.probe([*arguments, RUNS], [])  # it also makes a missing SQLite file
        for scheme, sql in _LOCKS.items():
            if re.match(rf"(?i)\s*(?:{scheme})[+:]", target.location):
                exchange.read([*arguments, *sql], ["held"], [], Symbols())
        return None
    path = _path(target)
    unit.stage(path)  # never written: the unit makes the folder, and removes it on failure
    return unit.join(("journal", os.path.realpath(path)), lambda: Journal(path))


def is_mid_export(target: Target) -> bool:
    if target.is_folder:
        with suppress(OSError), open(_path(target), encoding="ascii", errors="replace") as file:
            return EXPORT in file.read().split()
    return False


def _path(target: Target) -> str:
    if target.is_folder:
        return os.path.join(target.location, _NAME)
    folder, name = os.path.split(os.path.realpath(target.location))
    return os.path.join(folder, f".{name}{_NAME}")


def _locked(path: str) -> TextIO:
    while True:
        file = open(path, "a+", encoding="ascii", errors="ignore")  # noqa: SIM115 (it holds the lock)
        if sys.platform != "win32":
            with suppress(OSError):  # not every file system has locks
                fcntl.flock(file, fcntl.LOCK_EX)
        # The writer before us may have removed the file while we waited.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), os.stat(path)):
                file.seek(0)
                return file
        file.close()
