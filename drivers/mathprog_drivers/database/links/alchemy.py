"""Any database that SQLAlchemy has a dialect for, by a URL or by an Engine that the caller lends.

Our SQL goes to the library beneath it as is, because SQLAlchemy's `text()` would take `:name` in a
string for a parameter.
"""

import re
import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import sqlalchemy
from sqlalchemy.exc import NoSuchModuleError, NoSuchTableError, SQLAlchemyError

from mathprog_drivers.database.address import Mode, Tls, Url, is_tls_key, requested_tls, tls_hint
from mathprog_drivers.database.columns import Column, Kind, declared_column
from mathprog_drivers.database.dialects import AHEAD, Dialect, ReportedDialect, known_dialect
from mathprog_drivers.database.links import Link, one_line
from mathprog_drivers.database.links.sqlite import SqliteLink
from mathprog_drivers.database.rows import Row
from mathprog_drivers.database.script import MARK, Statement, scan
from mathprog_io.plugin import TableError, install_command

_BUSY = "the Engine's only connection is in the middle of a transaction"
_BUSY_HINT = "End it before the run, which must be able to undo its own work alone."
_DEFAULT_LIBRARIES = {
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
    "mysql": "mysql+pymysql",
    "mariadb": "mysql+pymysql",
}
# These never halve a doubled `%`, and take even `'%s'` for a mark, so they get named marks.
_NAMED_ONLY = ("mysqlconnector", "pymssql")
# SQLAlchemy cannot be asked, and many of its dialects take a rollback without doing one.
_WITH_TRANSACTIONS = ("mssql", "oracle", "cockroachdb", "redshift", "ibm_db_sa", "db2", "hana")
_PACKAGES = {
    "psycopg": "psycopg[binary]",
    "psycopg2": "psycopg2-binary",
    "MySQLdb": "mysqlclient",
    "mysql": "mysql-connector-python",
}
# The standard's FLOAT, unlike MySQL's, is a double.
_STANDARD_TYPES = {
    r"^(?:FLOAT|BINARY_DOUBLE)\b.*": "DOUBLE",
    "^BINARY_FLOAT": "REAL",
    "^(?:SMALL)?MONEY": "DECIMAL(19,4)",
}


class BorrowedConnection:
    """Stands in for the library's connection, so that a link treats it like one of its own.

    Setting an attribute lasts until `close`, which also undoes changed settings, and gives
    the connection back to the pool. Transactions go through `owner`, so that the Engine's `begin`,
    `commit` and `rollback` listeners hear of them. `borrowed` lists the session's connections that
    are still out.
    """

    owner: sqlalchemy.Connection
    raw: Any
    _lent: sqlalchemy.Engine
    _borrowed: list[Any]
    _undo: ExitStack
    _dialect: Dialect

    def __init__(self, lent: sqlalchemy.Engine, borrowed: list[Any]) -> None:
        dialect = known_dialect(lent.dialect.name) or Dialect()
        engine = lent
        has_room = isinstance(lent.pool, sqlalchemy.QueuePool) and lent.pool.checkedin()
        if borrowed and not (has_room or dialect.is_embedded):
            # A run that needs a second connection must not wait for itself. So a spare pool with
            # the same creator and listeners opens it.
            engine = sqlalchemy.Engine(lent.pool.recreate(), lent.dialect, lent.url)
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
        vars(self).update(owner=owner, raw=raw, _lent=lent, _borrowed=borrowed)
        vars(self).update(_undo=ExitStack(), _dialect=dialect)
        if any(raw is other.raw for other in borrowed):
            raise TableError(
                "this needs a second connection, and the Engine's creator gives the same one again"
            )
        borrowed.append(self)
        try:
            if isinstance(raw, sqlite3.Connection):
                # The link begins its transactions by hand, so that DDL is in them.
                if hasattr(raw, "autocommit"):  # from Python 3.12
                    self.autocommit = getattr(sqlite3, "LEGACY_TRANSACTION_CONTROL", -1)
                self.isolation_level = None
            else:
                mode = getattr(raw, "autocommit", False)
                if callable(mode):  # as in the libraries for MySQL and SQL Server
                    reader = getattr(raw, "get_autocommit", None)
                    if was_on := reader() if reader else getattr(raw, "autocommit_state", False):
                        self._undo.callback(mode, was_on)
                        mode(False)
                elif mode:
                    self.autocommit = False
                _end_in_one_message(self, engine.dialect.driver)
                raw.commit()  # What a listener has set on checkout must outlast our first rollback.
            self._undo.enter_context(dialect.settings_kept())
        except BaseException:
            self.close()
            raise

    def __getattr__(self, name: str) -> Any:
        return getattr(self.raw, name)

    def __setattr__(self, name: str, value: Any) -> None:
        self._undo.callback(setattr, self.raw, name, getattr(self.raw, name))
        setattr(self.raw, name, value)

    def commit(self) -> None:
        try:
            self.owner.commit() if self.owner.in_transaction() else self.raw.commit()
        except sqlalchemy.exc.OperationalError as error:
            # SQLite keeps the transaction while a reader is in the way, so it can be tried again.
            is_kept = isinstance(self.raw, sqlite3.Connection) and self.raw.in_transaction
            raise (error.orig if is_kept and error.orig else error) from None

    def rollback(self) -> None:
        if self.owner.in_transaction():
            self.owner.rollback()
        elif not self._dialect.is_idle():  # DuckDB fails if there is nothing to undo.
            self.raw.rollback()

    def close(self) -> None:
        """A connection that cannot be put right is discarded, and the pool opens another."""
        if self.owner.closed:
            return
        self._borrowed.remove(self)
        try:
            self.rollback()
            self._undo.close()
        except BaseException as error:
            if not self._dialect.is_embedded:  # The database may go with it.
                self.owner.invalidate()
            if not isinstance(error, Exception):
                raise
        finally:
            with suppress(Exception):
                self.owner.close()
            if self.owner.engine.pool is not self._lent.pool:
                self.owner.engine.pool.dispose()  # the spare one

    def before_statement(self, sql: str) -> None:
        """Listeners hear of a transaction once its level is set, which a query would forbid."""
        self._dialect.note_setting(sql)
        if self.owner.in_transaction():
            return
        if not self._dialect.is_embedded:
            if not sql.startswith((AHEAD, "SET TRANSACTION", "SET SESSION TRANSACTION")):
                self.owner.begin()
        elif sql.startswith("BEGIN"):
            self.owner.begin()
            self.raw.commit()  # The Engine may have begun one, which ours replaces.


class AlchemyLink(Link):
    """A connection through a library that has no link of its own. `owner` is SQLAlchemy's."""

    def __init__(self, owner: sqlalchemy.Connection, connection: Any) -> None:
        self._owner, self._library = owner, owner.dialect.driver
        module: Any = owner.dialect.loaded_dbapi
        dialect = known_dialect(owner.dialect.name) or reported_dialect(owner.dialect)
        super().__init__(connection, dialect, module.Error, module.paramstyle)
        self.errors += (SQLAlchemyError,)
        if self._library in _NAMED_ONLY:
            self._mark = "%(mathprog_io_{})s"

    def begin(self, *, writing: bool) -> None:
        """Some libraries commit each statement unless they are told to begin.

        Where the dialect sets a level, an Engine's listeners must hear of the transaction later.
        """
        if len(self.dialect.isolation_levels) < 2 and not self._owner.in_transaction():
            self._owner.begin()

    def commit(self) -> None:
        if self._owner.in_transaction():
            self._owner.commit()
        else:
            super().commit()

    def with_marks(self, sql: str) -> str:
        """pg8000 wants a literal `%` doubled only outside quotes and comments."""
        if self._library != "pg8000" or "%" not in sql:
            return super().with_marks(sql)
        pairs = zip(sql, scan(sql, self.dialect.lexicon).code, strict=True)
        return "".join("%%" if sign == "%" else text for text, sign in pairs).replace(MARK, "%s")

    def parameters(self, values: Row) -> Any:
        is_named = self._library in _NAMED_ONLY
        return {f"mathprog_io_{k}": v for k, v in enumerate(values, 1)} if is_named else values

    def execute_many(self, sql: str, rows: Iterable[Row]) -> None:
        super().execute_many(sql, map(self.parameters, rows))

    def bound(self, statement: Statement) -> tuple[str, Row]:
        """pg8000 sends no types, so the server would refuse 2.5 beside an integer column."""
        sql, values = statement.bound()
        if self._library == "pg8000":
            marks = (MARK + {int: "::int8", float: "::float8"}.get(type(v), "") for v in values)
            sql = re.sub(MARK, lambda _: next(marks), sql)
        return sql, values

    @staticmethod
    def explain(error: Exception) -> str:
        """pg8000 gives the fields of the server's message as a dictionary."""
        if error.args and isinstance(fields := error.args[0], dict) and "M" in fields:
            return one_line(": ".join(fields[key] for key in "MD" if key in fields))
        return one_line(str(error)) or type(error).__name__

    def catalogue(self, table: Sequence[str]) -> list[Column]:
        *schema, name = table
        try:
            found = sqlalchemy.inspect(self._owner).get_columns(name, ".".join(schema) or None)
        except NoSuchTableError:
            return []
        dialect: Any = self._owner.dialect
        stored = dialect.denormalize_name if dialect.requires_name_normalize else str
        return [reflected_column(stored(c["name"]), c["type"], dialect) for c in found]

    def announced_number(self) -> int | None:
        key = getattr(self.connection, "_backend_key_data", None)  # pg8000's
        return int.from_bytes(key[:4]) if key else None


def connect_alchemy(url: Url) -> Link:
    url = url._replace(scheme=_DEFAULT_LIBRARIES.get(url.scheme, url.scheme))
    tls = requested_tls(url.query if url.scheme.startswith(("mysql", "mariadb")) else ())
    arguments = _tls_arguments(url.scheme.rpartition("+")[2], tls)
    if arguments is not None:
        url = url._replace(query=tuple(pair for pair in url.query if not is_tls_key(pair[0])))
    owner = _open(url, arguments or {})
    connection = owner.connection.dbapi_connection
    owner.detach()  # The link closes the connection, and some libraries fail at a second close.
    _end_in_one_message(connection, owner.dialect.driver)
    link = _link(owner, connection)
    link.require_tls(tls)
    return link


def connect_lent(engine: sqlalchemy.Engine, borrowed: list[Any], create: bool) -> Link:
    if engine.dialect.is_async:
        raise TableError("an Engine for asyncio cannot be used")
    try:
        connection = BorrowedConnection(engine, borrowed)
    except TableError:
        raise
    except Exception as error:  # A creator or a listener may raise anything.
        raise _cannot_connect(error) from None
    try:
        if engine.dialect.driver == "pysqlite":
            file = connection.raw.execute("PRAGMA database_list").fetchone()[2]
            return SqliteLink(file, create=create, borrowed=connection)
        return _link(connection.owner, connection)
    except BaseException:
        connection.close()
        raise


def _link(owner: sqlalchemy.Connection, connection: Any) -> Link:
    """Other databases use these two libraries too, such as CockroachDB, which lacks the locks."""
    library = owner.dialect.driver if known_dialect(owner.dialect.name) else None
    if library == "psycopg":
        from mathprog_drivers.database.links.postgresql import PostgreSqlLink

        return PostgreSqlLink(connection)
    if library == "pymysql":
        from mathprog_drivers.database.links.mysql import MySqlLink

        return MySqlLink(connection)
    return AlchemyLink(owner, connection)


def _end_in_one_message(connection: Any, library: str) -> None:
    """pg8000 sends COMMIT and ROLLBACK in parts. PgBouncer may pass those to different server
    connections, or lose count of them and keep one for an idle client."""
    if library == "pg8000":
        connection.commit = partial(connection.execute_simple, "COMMIT")
        connection.rollback = partial(connection.execute_simple, "ROLLBACK")


def _tls_arguments(library: str, tls: Tls) -> dict[str, Any] | None:
    """None for a library that gets the URL's own keys, and refuses those that it does not know."""
    if library == "pymysql":
        with suppress(ImportError):  # Connecting will say what to install.
            from mathprog_drivers.database.links.mysql import tls_arguments

            return tls_arguments(tls)
    if library != "mysqlconnector":
        return None
    if tls.capath or tls.keypassword or tls.cipher:
        raise TableError("MySQL Connector takes no ssl_capath, ssl_key_password or ssl_cipher")
    arguments = {
        "ssl_disabled": tls.mode is Mode.DISABLED,
        "ssl_verify_cert": tls.mode >= Mode.VERIFY_CA,
        "ssl_verify_identity": tls.mode is Mode.VERIFY_IDENTITY,
        "ssl_ca": tls.ca,
        "ssl_cert": tls.cert,
        "ssl_key": tls.key,
        "tls_versions": ["TLSv1.3"] * (tls.version == "TLSv1_3"),
    }
    return {name: value for name, value in arguments.items() if value}


def _open(url: Url, arguments: dict[str, Any]) -> sqlalchemy.Connection:
    query: dict[str, Any] = {}
    if url.scheme == "postgresql+psycopg":
        query = {"client_encoding": "utf8", "connect_timeout": "30"}
    for key in dict(url.query):
        values = tuple(value for other, value in url.query if other == key)
        query[key] = values if len(values) > 1 else values[0]
    if url.scheme.endswith("+pymysql") and (password := query.get("password", url.password)):
        # PyMySQL would send text as Latin-1.
        arguments["password"] = str(password).encode(errors="surrogateescape")
    try:
        address = sqlalchemy.URL.create(*url[:-1], query=query)
        engine = sqlalchemy.create_engine(
            address, poolclass=sqlalchemy.NullPool, connect_args=arguments
        )
        return engine.connect()
    except NoSuchModuleError:
        raise TableError(
            f"SQLAlchemy has no dialect for {url.scheme}://",
            None,
            "It has sqlite, postgresql, mysql, mariadb, mssql and oracle; for another database,"
            " install its SQLAlchemy dialect. For files, install fsspec and its package.",
        ) from None
    except ImportError as error:
        missing = (error.name or url.scheme.rpartition("+")[2]).partition(".")[0]
        message = f"the library for {url.scheme}:// cannot be loaded: {one_line(str(error))}"
        hint = f"Install it: {install_command(_PACKAGES.get(missing, missing))}"
        raise TableError(message, None, hint) from None
    except Exception as error:  # A library may raise anything for a URL's options.
        raise _cannot_connect(error) from None


def _cannot_connect(error: Exception) -> TableError:
    reason = AlchemyLink.explain(getattr(error, "orig", None) or error)
    if unknown := re.search(r"(?:unexpected keyword|Unsupported) argument '([^']*)'", reason):
        hint = "For TLS, use postgresql:// with sslmode, or mysql:// with ssl_mode."
        message = f"the library that the URL names has no option {unknown[1]}"
        return TableError(message, None, hint if is_tls_key(unknown[1]) else "")
    return TableError(f"cannot connect: {reason}", None, tls_hint(reason))


def reflected_column(name: str, type_: Any, dialect: sqlalchemy.Dialect) -> Column:
    """`str(type_)` would leave out the sizes of a database's own types, such as NUMBER(10, 2)."""
    try:
        declared = type_.compile(dialect)
    except SQLAlchemyError:  # a type that SQLAlchemy does not know
        return Column(name, "", Kind.OTHER)
    standard = re.sub(r" CHAR\)", ")", declared)
    for pattern, plain in _STANDARD_TYPES.items():
        standard = re.sub(pattern, plain, standard)
    if isinstance(type_, sqlalchemy.DateTime):  # Oracle's DATE is one.
        standard = "TIMESTAMP"
    return declared_column(name, standard)._replace(declared=declared)


def reported_dialect(dialect: sqlalchemy.Dialect) -> ReportedDialect:
    names = dialect.identifier_preparer
    return ReportedDialect(
        dialect.name,
        quotes=names.initial_quote + names.final_quote,
        fold=str.upper if dialect.requires_name_normalize else str,
        text_type=sqlalchemy.Unicode(1000).compile(dialect),
        number_type=sqlalchemy.Double().compile(dialect),
        has_transactions=dialect.name in _WITH_TRANSACTIONS,
        ddl_commits=dialect.name != "mssql",
    )
