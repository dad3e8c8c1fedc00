"""Borrows a connection from the caller's SQLAlchemy Engine, and returns it as it came."""

import re
import sqlite3
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import sqlalchemy

from mathprog_drivers.database.address import LentEngine
from mathprog_drivers.database.links.settings import SessionSettings, settings_of
from mathprog_io.plugin import TableError

_IN_PROCESS = ("sqlite", "duckdb")


class BorrowedConnection:
    """Stands in for the library's connection, so that a link treats it like one of its own.

    Setting an attribute lasts until `close`, which also undoes the session's settings, and gives
    the connection back to the pool. Transactions go through `owner`, so that the Engine's `begin`,
    `commit` and `rollback` listeners hear of them.
    """

    owner: sqlalchemy.Connection
    raw: Any
    _address: LentEngine
    _attributes: dict[str, Any]
    _settings: SessionSettings

    def __init__(self, address: LentEngine) -> None:
        engine = _engine_with_room(address)
        # Such a pool would roll the caller's work back as soon as it had the connection again.
        if isinstance(engine.pool, sqlalchemy.StaticPool) and engine.pool.connection.in_use:
            _refuse_if_busy(engine.dialect.name, engine.pool.connection.dbapi_connection)
        owner = engine.connect()
        raw: Any = owner.connection.dbapi_connection
        if engine.dialect.name in _IN_PROCESS:
            try:
                _refuse_if_busy(engine.dialect.name, raw)
            except TableError:
                owner.close()
                raise
        vars(self).update(
            owner=owner, raw=raw, _address=address, _attributes={}, _settings=SessionSettings(raw)
        )
        if any(raw is other.raw for other in address.borrowed):
            raise TableError(
                "this needs a second connection, and the Engine's creator gives the same one again"
            )
        address.borrowed.append(self)
        try:
            if isinstance(raw, sqlite3.Connection):
                self._take_over_sqlite()
            else:
                self._leave_autocommit()
                # What a listener has set on checkout must outlast our first rollback.
                raw.commit()
            vars(self)["_settings"] = settings_of(owner.dialect.name, raw)
        except BaseException:
            self.close()
            raise

    def __getattr__(self, name: str) -> Any:
        return getattr(self.raw, name)

    def __setattr__(self, name: str, value: Any) -> None:
        self._attributes.setdefault(name, getattr(self.raw, name))
        setattr(self.raw, name, value)

    def cursor(self, *arguments: Any) -> Any:
        return _WatchedCursor(self.raw.cursor(*arguments), self._before)

    def commit(self) -> None:
        self.owner.commit() if self.owner.in_transaction() else self.raw.commit()

    def rollback(self) -> None:
        if self.owner.in_transaction():
            self.owner.rollback()
        elif self.owner.dialect.name != "duckdb":  # which fails if there is nothing to undo
            self.raw.rollback()

    def close(self) -> None:
        """A connection that cannot be put right is discarded, and the pool opens another."""
        if self.owner.closed:
            return
        self._address.borrowed.remove(self)
        try:
            self.rollback()
            self._settings.restore()
            for name, value in reversed(self._attributes.items()):
                _set(self.raw, name, value)
        except BaseException as error:
            if self.owner.dialect.name not in _IN_PROCESS:  # The database may go with it.
                self.owner.invalidate()
            if not isinstance(error, Exception):
                raise
        finally:
            with suppress(Exception):
                self.owner.close()
            if self.owner.engine.pool is not self._address.engine.pool:
                self.owner.engine.pool.dispose()  # the spare one

    def _before(self, sql: str) -> None:
        """Listeners hear of a transaction once its level is set, which a query would forbid."""
        self._settings.note(sql)
        if self.owner.in_transaction():
            return
        if self.owner.dialect.name not in _IN_PROCESS:
            if not re.match(r"(?:SET|SET SESSION|START) TRANSACTION\b", sql):
                self.owner.begin()
        elif sql.startswith("BEGIN"):
            self.owner.begin()
            self.raw.commit()  # The Engine may have begun one, which ours replaces.

    def _take_over_sqlite(self) -> None:
        """The link begins its transactions by hand, so that DDL is in them."""
        if hasattr(self.raw, "autocommit"):  # from Python 3.12
            self.autocommit = getattr(sqlite3, "LEGACY_TRANSACTION_CONTROL", -1)
        self.isolation_level = None

    def _leave_autocommit(self) -> None:
        mode = getattr(self.raw, "autocommit", False)
        if callable(mode):
            reader = getattr(self.raw, "get_autocommit", None)
            mode = reader() if reader else getattr(self.raw, "autocommit_state", False)
        if mode:
            self._attributes["autocommit"] = mode
            _set(self.raw, "autocommit", False)


class _WatchedCursor:
    """A cursor that shows each statement to `before`, and then runs it."""

    def __init__(self, cursor: Any, before: Callable[[str], None]) -> None:
        self._cursor = cursor
        self._before = before

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cursor, name)

    def __iter__(self) -> Any:
        return iter(self._cursor)

    def execute(self, sql: str, *values: Any) -> None:
        self._before(sql)
        self._cursor.execute(sql, *values)


def _refuse_if_busy(product: str, raw: Any) -> None:
    """For a connection that the caller may be using too. Not every one can say that it is idle."""
    if product == "duckdb":  # Outside a transaction, each statement has a new number.
        if len({raw.execute("SELECT txid_current()").fetchone() for _ in range(2)}) == 2:
            return
    elif product == "sqlite":
        is_always_begun = getattr(raw, "autocommit", None) is False
        if is_always_begun or not raw.in_transaction:
            return
    raise TableError(
        "the Engine's only connection is in the middle of a transaction",
        None,
        "End it before the run, which must be able to undo its own work alone.",
    )


def _set(raw: Any, name: str, value: Any) -> None:
    """In the libraries for MySQL and SQL Server, `autocommit` is a method."""
    if name == "autocommit" and callable(raw.autocommit):
        raw.autocommit(value)
    else:
        setattr(raw, name, value)


def _engine_with_room(address: LentEngine) -> sqlalchemy.Engine:
    """A run may need a second connection while it holds the first, and must not wait for itself.

    If the pool may have none left, a spare pool with the same creator and listeners opens it.
    """
    engine: sqlalchemy.Engine = address.engine
    pool = engine.pool
    if not address.borrowed or engine.dialect.name in _IN_PROCESS:
        return engine
    if isinstance(pool, sqlalchemy.QueuePool) and pool.checkedin():
        return engine
    return sqlalchemy.Engine(pool.recreate(), engine.dialect, engine.url)
