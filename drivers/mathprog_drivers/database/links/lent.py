"""Borrows a connection from the caller's SQLAlchemy Engine, and returns it as it came."""

import re
import sqlite3
from contextlib import suppress
from typing import Any

import sqlalchemy

from mathprog_drivers.database.address import LentEngine
from mathprog_drivers.database.dialects import known_dialect
from mathprog_drivers.database.dialects.base import Dialect
from mathprog_drivers.database.links.base import Link
from mathprog_io.plugin import TableError

_BUSY = "the Engine's only connection is in the middle of a transaction"
_BUSY_HINT = "End it before the run, which must be able to undo its own work alone."


class BorrowedConnection:
    """Stands in for the library's connection, so that a link treats it like one of its own.

    Setting an attribute lasts until `close`, which also undoes changed settings, and gives
    the connection back to the pool. Transactions go through `owner`, so that the Engine's `begin`,
    `commit` and `rollback` listeners hear of them.
    """

    owner: sqlalchemy.Connection
    raw: Any
    _address: LentEngine
    _attributes: dict[str, Any]
    _dialect: Dialect
    _has_settings = False

    def __init__(self, address: LentEngine) -> None:
        dialect = known_dialect(address.engine.dialect.name) or Dialect()
        engine = address.engine if dialect.is_embedded else _engine_with_room(address)
        # Such a pool would roll the caller's work back as soon as it had the connection again.
        if isinstance(engine.pool, sqlalchemy.StaticPool) and engine.pool.connection.in_use:
            Link(engine.pool.connection.dbapi_connection, dialect, Exception, "qmark")
            if not dialect.is_idle():
                raise TableError(_BUSY, None, _BUSY_HINT)
        owner = engine.connect()
        raw: Any = owner.connection.dbapi_connection
        Link(raw, dialect, Exception, "qmark")  # The Engine's listeners do not hear of this one.
        if dialect.is_embedded and not dialect.is_idle():
            owner.close()
            raise TableError(_BUSY, None, _BUSY_HINT)
        vars(self).update(owner=owner, raw=raw, _address=address, _attributes={}, _dialect=dialect)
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
                raw.commit()  # What a listener has set on checkout must outlast our first rollback.
            dialect.save_settings()
            vars(self)["_has_settings"] = True
        except BaseException:
            self.close()
            raise

    def __getattr__(self, name: str) -> Any:
        return getattr(self.raw, name)

    def __setattr__(self, name: str, value: Any) -> None:
        self._attributes.setdefault(name, getattr(self.raw, name))
        setattr(self.raw, name, value)

    def commit(self) -> None:
        self.owner.commit() if self.owner.in_transaction() else self.raw.commit()

    def rollback(self) -> None:
        if self.owner.in_transaction():
            self.owner.rollback()
        elif not self._dialect.is_idle():  # DuckDB fails if there is nothing to undo.
            self.raw.rollback()

    def close(self) -> None:
        """A connection that cannot be put right is discarded, and the pool opens another."""
        if self.owner.closed:
            return
        self._address.borrowed.remove(self)
        try:
            self.rollback()
            if self._has_settings:
                self._dialect.restore_settings()
            for name, value in reversed(self._attributes.items()):
                _set(self.raw, name, value)
        except BaseException as error:
            if not self._dialect.is_embedded:  # The database may go with it.
                self.owner.invalidate()
            if not isinstance(error, Exception):
                raise
        finally:
            with suppress(Exception):
                self.owner.close()
            if self.owner.engine.pool is not self._address.engine.pool:
                self.owner.engine.pool.dispose()  # the spare one

    def before_statement(self, sql: str) -> None:
        """Listeners hear of a transaction once its level is set, which a query would forbid."""
        self._dialect.note_setting(sql)
        if self.owner.in_transaction():
            return
        if not self._dialect.is_embedded:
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
    if not address.borrowed or (isinstance(pool, sqlalchemy.QueuePool) and pool.checkedin()):
        return engine
    return sqlalchemy.Engine(pool.recreate(), engine.dialect, engine.url)
