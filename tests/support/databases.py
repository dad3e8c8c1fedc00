"""A database that a test seeds and inspects through its plain client library."""

import sqlite3
import tempfile
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import quote

FILE_KINDS = ("sqlite", "duckdb")
KEPT_CONNECTIONS = {}
"""By `Database`, on PostgreSQL, where each new one costs a process with empty caches."""

_ODBC_DRIVERS = {
    "sqlite": "SQLite3",
    "mariadb": "MariaDB Unicode",
    "mysql": "MariaDB Unicode",
    "postgresql": "PostgreSQL Unicode",
}


@dataclass(frozen=True)
class Database:
    """`kind` is sqlite or duckdb (then `name` is the file), mariadb, mysql or postgresql.

    With a `pooler_port`, that is where the driver under test connects.
    """

    kind: str
    name: str
    host: str = ""
    port: int = 0
    user: str = ""
    password: str = field(default="", repr=False)
    pooler_port: int = field(default=0, compare=False)

    @property
    def is_mysql(self):
        return self.kind in ("mariadb", "mysql")

    @property
    def schema(self):
        """The one that holds the test's tables."""
        return self.name if self.is_mysql else "public" if self.kind == "postgresql" else "main"

    @property
    def url(self):
        if self.kind in FILE_KINDS:
            return f"{self.kind}:///{self.name}"
        scheme = "mysql" if self.is_mysql else "postgresql"
        login = f"{quote(self.user, safe='')}:{quote(self.password, safe='')}"
        return f"{scheme}://{login}@{self.host}:{self.pooler_port or self.port}/{self.name}"

    @property
    def mysql_string(self):
        return (
            f"Server={self.host};Port={self.pooler_port or self.port};Database={self.name};"
            f"UID={self.user};PWD={self.password}"
        )

    @property
    def odbc_driver(self):
        return _ODBC_DRIVERS[self.kind]

    @property
    def odbc_string(self):
        rest = f"Database={self.name}" if self.kind == "sqlite" else self.mysql_string
        return f"DRIVER={{{self.odbc_driver}}};{rest}"

    def connection_for(self, driver):
        """The first argument of a table statement, in that driver's own form."""
        return getattr(self, {"SQL": "url", "ODBC": "odbc_string", "MySQL": "mysql_string"}[driver])

    def connect(self):
        """In autocommit mode. Double quotes enclose names on every kind."""
        if self.kind == "sqlite":
            return sqlite3.connect(self.name, isolation_level=None)
        if self.kind == "duckdb":
            import duckdb

            return duckdb.connect(self.name)
        login = {"host": self.host, "port": self.port, "user": self.user, "autocommit": True}
        if self.kind == "postgresql":
            import psycopg

            return psycopg.connect(dbname=self.name, password=self.password, **login)
        import pymysql

        return pymysql.connect(
            database=self.name,
            password=self.password.encode(),
            ssl_disabled=self.host == "127.0.0.1",  # Loading certificates is slow.
            sql_mode="ANSI_QUOTES,STRICT_ALL_TABLES",
            **login,
        )

    @contextmanager
    def _session(self):
        """A new connection, or the kept one if it is free."""
        if self.kind == "duckdb" and (attached := _attach(self.name)):
            try:
                yield SimpleNamespace(
                    cursor=lambda: attached
                )  # a further one would not be in `test`
            finally:
                attached.close()
                _duckdb_host().cursor().execute("DETACH test")
            return
        if (kept := KEPT_CONNECTIONS.pop(self, None)) is None:
            with closing(self.connect()) as connection:
                yield connection
            return
        try:
            yield kept
        finally:
            kept.rollback()
            kept.execute("DISCARD ALL")
            KEPT_CONNECTIONS[self] = kept

    def execute(self, *statements):
        """Run and commit each statement. Returns the last one's rows, as tuples."""
        with self._session() as connection, closing(connection.cursor()) as cursor:
            for statement in statements:
                cursor.execute(statement)
            return list(cursor.fetchall()) if cursor.description else []

    def insert(self, table, rows):
        marks = ", ".join(["?" if self.kind in FILE_KINDS else "%s"] * len(rows[0]))
        with self._session() as connection, closing(connection.cursor()) as cursor:
            cursor.execute("BEGIN")
            if self.kind == "postgresql":
                with cursor.copy(f"COPY {table} FROM STDIN") as copy:
                    for row in rows:
                        copy.write_row(row)
            elif self.kind == "duckdb":  # Its executemany takes a millisecond for each row.
                lists = ", ".join(["unnest(?)"] * len(rows[0]))
                columns = list(map(list, zip(*rows, strict=True)))
                cursor.execute(f"INSERT INTO {table} SELECT {lists}", columns)
            else:
                cursor.executemany(f"INSERT INTO {table} VALUES ({marks})", rows)
            cursor.execute("COMMIT")

    def rows(self, table):
        """The whole table, sorted."""
        return sorted(self.execute(f"SELECT * FROM {table}"), key=_order)

    def tables(self):
        if self.kind == "sqlite":
            query = "SELECT name FROM sqlite_master WHERE type = 'table'"
        else:
            schema = "DATABASE()" if self.is_mysql else "current_schema()"
            query = (
                f"SELECT table_name FROM information_schema.tables WHERE table_schema = {schema}"
            )
        return sorted(name for (name,) in self.execute(query))

    def other_sessions(self):
        """The ids of the server's other connections to this database."""
        query = (
            "SELECT id FROM information_schema.processlist"
            " WHERE db = DATABASE() AND id <> CONNECTION_ID()"
            if self.is_mysql
            else "SELECT pid FROM pg_stat_activity WHERE datname = current_database()"
            " AND pid <> pg_backend_pid() AND backend_type = 'client backend'"
        )
        return [number for (number,) in self.execute(query)]


@cache
def _duckdb_host():
    import duckdb

    return duckdb.connect()


def _attach(file):
    """A connection to a DuckDB in memory with the file attached, or None if the file is open.

    Opening a file starts a whole DuckDB, which takes ten times as long.
    """
    import duckdb

    if not hasattr(duckdb, "ResourceInUseException"):  # An older one may not notice that it is.
        return None
    connection, path = _duckdb_host().cursor(), file.replace("'", "''")
    try:
        return connection.execute(f"ATTACH '{path}' AS test; USE test")
    except duckdb.Error:
        return None


@cache
def empty_file(kind):
    """The bytes of a SQLite or DuckDB file with no tables."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "empty.db")
        Database(kind, str(file)).execute("VACUUM")
        return file.read_bytes()


def _order(row):
    return [(value is None, isinstance(value, str), value) for value in row]
