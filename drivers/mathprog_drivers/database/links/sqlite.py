"""SQLite through the standard library, with transactions begun by hand so that DDL is in them."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from mathprog_drivers.database.address import Url
from mathprog_drivers.database.dialects import LOCK_SECONDS, Identity, Sqlite
from mathprog_drivers.database.links.base import ROWS_AT_ONCE, Link, Row
from mathprog_drivers.database.links.sqlite_files import file_of, file_uri, path_hint
from mathprog_drivers.database.script import Statement
from mathprog_io.plugin import TableError


class SqliteLink(Link):
    values_per_statement = 0

    def __init__(
        self,
        file: str,
        *,
        create: bool,
        timeout: float = LOCK_SECONDS,
        options: str = "",
        borrowed: Any = None,
    ) -> None:
        """`file` is empty for a database in memory. `options` are those of SQLite's URIs.

        `borrowed` is a connection to `file` from the caller's Engine, to use in place of our own.
        """
        self._is_borrowed = borrowed is not None
        self._path = Path(file).expanduser().absolute() if file else None
        self._made: list[Path] = []
        self._writing = False
        self._attached: set[str] = set()
        try:
            uri = f"{self._ready_file(self._path, create)}?{options}" if self._path else ":memory:"
            connection = borrowed or sqlite3.connect(
                uri, timeout=timeout, isolation_level=None, uri=True
            )
        except (sqlite3.Error, OSError, ValueError) as error:
            self._remove_unused()
            raise TableError(f"cannot open {self._path}: {error}") from None
        # Python notices Ctrl-C only while it runs code of its own.
        connection.set_progress_handler(lambda: None, 1_000_000)
        super().__init__(connection, Sqlite(), sqlite3.Error, "qmark")

    def _ready_file(self, path: Path, create: bool) -> str:
        if path.is_dir():
            raise TableError(f"{path} is a folder, not a database")
        if not path.exists():
            if not create:
                raise TableError(f"there is no database file {path}", None, path_hint())
            self._made = [path, *(folder for folder in path.parents if not folder.exists())]
            path.parent.mkdir(parents=True, exist_ok=True)
        return file_uri(path)

    def set_up(self) -> Identity:
        if self._path is None:
            owner = self.connection.owner.engine.pool if self._is_borrowed else None
            return Identity(("SQLite in memory", owner))
        status = self._path.stat()
        return Identity((status.st_dev, status.st_ino or os.path.realpath(self._path)))

    def fetch(self, cursor: Any) -> Iterator[Row]:
        return islice(cursor, ROWS_AT_ONCE)

    def begin(self, *, writing: bool) -> None:
        """A transaction that has read cannot wait for the write lock, so it starts afresh."""
        if writing and not self._writing:
            self.connection.commit()
            self.execute("BEGIN IMMEDIATE")
            self._writing = True
        elif not self.connection.in_transaction:
            self.execute("BEGIN")

    def run_setting(self, statement: Statement) -> bool:
        if statement.verb == "ATTACH":
            if statement.text not in self._attached:
                self.execute(statement.text)
                self._attached.add(statement.text)
            return True
        # Inside a transaction these fail or do nothing.
        outside = r"VACUUM|PRAGMA\s+(?:\w+\.)?(?:foreign_keys|journal_mode|synchronous)\b"
        if statement.starts(outside) and not self._writing:
            self.connection.commit()
            self.execute(statement.text)
            return True
        return False

    def check_writable(self) -> None:
        if self._path is None:
            if self._is_borrowed:
                return
            raise TableError("a database in memory would keep nothing", None, path_hint())
        self.execute("PRAGMA schema_version")
        for path in (self._path, self._path.parent):
            if not os.access(path, os.W_OK):
                raise TableError(f"{path} is read-only")

    def commit(self) -> None:
        super().commit()
        self._writing = False

    def close(self) -> None:
        super().close()
        if self._writing:
            self._finish_rollback()
        self._remove_unused()

    def _finish_rollback(self) -> None:
        """After a full disk SQLite leaves the file half-written, for its next reader to mend from
        the journal. Until then the disk stays full, and a copy of the file alone is damaged."""
        if self._path:
            uri = f"{file_uri(self._path)}?mode=rw"
            with (
                suppress(sqlite3.Error),
                closing(sqlite3.connect(uri, timeout=0, uri=True)) as reader,
            ):
                reader.execute("PRAGMA schema_version")

    def _remove_unused(self) -> None:
        """Take away the file and folders that we made, if nothing was committed to them."""
        with suppress(OSError):
            for path in self._made:
                if path.is_dir():
                    path.rmdir()
                elif path.exists() and path.stat().st_size == 0:
                    path.unlink()

    def explain(self, error: Exception) -> str:
        if getattr(error, "sqlite_errorname", None) == "SQLITE_INTERRUPT":
            raise KeyboardInterrupt from None
        return super().explain(error)


def connect_sqlite(url: Url, *, create: bool) -> SqliteLink:
    options = dict(url.query)
    file = file_of(url)
    if options.pop("uri", None):
        file = file.removeprefix("file:")
    try:
        timeout = float(options.pop("timeout", LOCK_SECONDS))
    except ValueError:
        raise TableError("the URL's timeout is not a number of seconds") from None
    return SqliteLink(
        "" if file == ":memory:" else file,
        create=create,
        timeout=timeout,
        options="&".join(f"{key}={value}" for key, value in options.items()),
    )
