"""SQLite through the standard library, with transactions begun by hand so that DDL is in them."""

import itertools
import os
import re
import sqlite3
from array import array
from contextlib import closing, suppress
from functools import cache
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from mathprog_drivers.database.address import Url
from mathprog_drivers.database.dialects import Identity
from mathprog_drivers.database.dialects.sqlite import Sqlite
from mathprog_drivers.database.links.files import FileLink, NewFile, file_of, file_uri, path_hint
from mathprog_drivers.database.rows import Field, Row, Rows
from mathprog_io.plugin import Coded, TableError

_MOST_VALUES = 999  # in one statement, before SQLite 3.32
_ROWS_PER_INSERT = 32
_URI_KEYS = ("vfs", "mode", "cache", "psow", "nolock", "immutable", "modeof")
_SWITCHES = ("on", "off", "true", "false", "yes", "no", "1", "0")
_PAGE_BYTES = 1 << 14  # of a new file; loading takes a fifth less time than with the usual 4 kB
_ROWS_WORTH_PREPARING = 500


class SqliteLink(FileLink):
    values_per_statement = 0
    long_integer = float
    path_hint = path_hint()

    def __init__(self, file: str, *, create: bool, options: str = "", borrowed: Any = None) -> None:
        """`file` is empty for a database in memory. `options` are those of SQLite's URIs.

        `borrowed` is a connection to `file` from the caller's Engine, to use in place of our own.
        """
        self._is_borrowed = borrowed is not None
        self.is_read_only = bool(re.search(r"\b(?:mode=ro|immutable=(?:1|true))\b", options))
        try:
            self.locate(file, create=create)
            if self.path and not _has_content(self.path):
                self._new_file = NewFile(self.path)
            uri = f"{file_uri(self.path)}?{options}" if self.path else ":memory:"
            connection = borrowed or sqlite3.connect(uri, isolation_level=None, uri=True)
        except (sqlite3.Error, OSError, ValueError) as error:
            self._remove_unused()
            raise TableError(f"cannot open {self.path}: {error}") from None
        # Python notices Ctrl-C only while it runs code of its own.
        connection.set_progress_handler(lambda: None, 1_000_000)
        super().__init__(connection, Sqlite(), sqlite3.Error, "qmark")
        self.execute("PRAGMA busy_timeout = 0")  # SQLite would wait in silence, deaf to signals.
        if self._new_file and not self._is_borrowed:
            self.execute(f"PRAGMA page_size = {_PAGE_BYTES}")

    def set_up(self) -> Identity:
        if self.path is None:
            owner = self.connection.owner.engine.pool if self._is_borrowed else None
            return Identity(("SQLite in memory", owner))
        status = self.path.stat()
        return Identity((status.st_dev, status.st_ino or os.path.realpath(self.path)))

    def copy(self, table: str, columns: str, rows: Rows) -> bool:
        """INSERTs of many rows each, which take a third less time than one for each row.

        A field that is the same in all rows, such as a run's id, is bound once for each INSERT.
        """
        same = [
            isinstance(field.values, Coded) and len(field.values.values) == 1
            for field in rows.fields
        ]
        pairs = list(zip(rows.fields, same, strict=True))
        constants = [field.values.values[0] for field, is_same in pairs if is_same]
        varying = [_cells(field) for field, is_same in pairs if not is_same]
        step = min((_MOST_VALUES - len(constants)) // max(len(varying), 1), _ROWS_PER_INSERT)
        if step < 2 or len(rows) < _ROWS_WORTH_PREPARING or not varying:
            return False
        count, rest = divmod(len(rows), step)
        values = np.empty((count, len(constants) + step * len(varying)), object)
        values[:, : len(constants)] = np.array(constants, object)
        for place, cells in enumerate(varying, len(constants)):
            values[:, place :: len(varying)] = cells[: count * step].reshape(count, step)
        insert = f"INSERT INTO {table} {columns} VALUES "
        self.execute_many(insert + _marks(tuple(same), step), values.tolist())
        if rest:
            self.execute_many(f"{insert}({', '.join('?' * len(same))})", rows[-rest:])
        return True

    def counts(self, sql: str, rows: list[Row]) -> list[int]:
        """The total is noted as each row is taken. It also has what a view's trigger changes."""
        totals = array("q")
        with self.cursor() as cursor:
            now = map(attrgetter("total_changes"), itertools.repeat(cursor.connection))
            noting = map(totals.append, now)
            cursor.executemany(
                self.with_marks(sql), map(itemgetter(0), zip(rows, noting, strict=False))
            )
            next(noting)
        return list(np.diff(totals).tolist())

    def begin(self, *, writing: bool) -> None:
        """Takes the file's lock now, so that no later statement finds it locked."""
        if not self.connection.in_transaction:
            self.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
            self._writing = writing
        self.execute("PRAGMA schema_version")

    def check_writable(self) -> None:
        if self.path or not self._is_borrowed:
            self.execute("PRAGMA schema_version")
            self.is_read_only |= bool(self.execute("PRAGMA query_only")[0][0])
            super().check_writable()

    def commit(self) -> None:
        super().commit()
        self._writing = False

    def close(self) -> None:
        super().close()
        # After a full disk SQLite leaves the file half-written, for its next reader to mend from
        # the journal. Until then the disk stays full, and a copy of the file alone is damaged.
        if self._writing and self.path:
            uri = f"{file_uri(self.path)}?mode=rw"
            with suppress(sqlite3.Error), closing(sqlite3.connect(uri, timeout=0, uri=True)) as db:
                db.execute("PRAGMA schema_version")
        self._remove_unused()

    def _remove_unused(self) -> None:
        """Take away the file and folders that we made, if nothing was committed to them."""
        new_file, self._new_file = self._new_file, None
        if new_file and self.path:
            if new_file.is_ours and new_file.hold_alone() and not _has_content(self.path):
                new_file.remove()
            new_file.release()

    def explain(self, error: Exception) -> str:
        if getattr(error, "sqlite_errorname", None) == "SQLITE_INTERRUPT":
            raise KeyboardInterrupt from None
        return super().explain(error)


def _cells(field: Field) -> Any:
    """A REAL column makes the same of 1.0 as of 1, and SQLite takes NaN for NULL."""
    is_real = field.declared == "REAL" and not isinstance(field.values, Coded)
    return field.values + 0.0 if is_real else field.cells()  # Adding 0 turns -0 into 0.


@cache
def _marks(same: tuple[bool, ...], count: int) -> str:
    """`(?1,?2),(?1,?3)` for two rows, if the first field is the same in all."""
    varying = itertools.count(sum(same) + 1)
    numbers = [sum(same[: place + 1]) if is_same else 0 for place, is_same in enumerate(same)]
    rows = (",".join(f"?{number or next(varying)}" for number in numbers) for _ in range(count))
    return ",".join(f"({row})" for row in rows)


def _has_content(path: Path) -> bool:
    try:
        return path.stat().st_size > 0
    except OSError:
        return False


def connect_sqlite(url: Url, *, create: bool) -> SqliteLink:
    options = dict(url.query)
    file = file_of(url)
    if options.pop("uri", None):
        file = file.removeprefix("file:")
    try:
        timeout = float(options.pop("timeout")) if "timeout" in options else None
    except ValueError:
        raise TableError("the URL's timeout is not a number of seconds") from None
    checks_keys = options.pop("foreign_keys", None)
    if checks_keys is not None and checks_keys.lower() not in _SWITCHES:
        raise TableError(f"the URL's foreign_keys is on or off, and cannot be {checks_keys!r}")
    query = "&".join(f"{key}={value}" for key, value in options.items() if key in _URI_KEYS)
    link = SqliteLink(file, create=create, options=query)
    link.lock_timeout = timeout
    link.settings = [f"PRAGMA foreign_keys = {checks_keys}"] if checks_keys else []
    link.ignored_keys = [key for key in options if key not in _URI_KEYS]
    return link
