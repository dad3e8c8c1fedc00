"""PostgreSQL through psycopg: COPY where it will do, and else a server-side cursor or INSERT."""

import re
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from itertools import count
from typing import Any

import psycopg
from psycopg.adapt import Buffer, Loader

from mathprog_drivers.database.address import Url
from mathprog_drivers.database.dialects import PostgreSql
from mathprog_drivers.database.links.base import ROWS_AT_ONCE, Link, ResultRows, Row, one_line, run
from mathprog_drivers.database.links.postgresql_copy import binary_rows, read_blocks
from mathprog_drivers.database.links.rows import Rows
from mathprog_drivers.database.script import Statement
from mathprog_drivers.database.tls import is_tls_key
from mathprog_io.plugin import TableError

_CAN_COPY = (
    "SELECT relkind IN ('r', 'p') AND NOT relhasrules AND NOT relrowsecurity"
    " FROM pg_class WHERE oid = to_regclass(%s)"
)


class _BitLoader(Loader):
    def load(self, data: Buffer) -> int:
        return int(bytes(data) or b"0", 2)


class PostgreSqlLink(Link):
    def __init__(self, connection: Any) -> None:
        super().__init__(connection, PostgreSql(), psycopg.Error, "format")
        self._cursor_numbers = count()
        connection.prepare_threshold = None  # Tables may be dropped and made again.

    def select(self, query: Statement) -> Generator[ResultRows, None, None]:
        name = f"mathprog_io_{next(self._cursor_numbers)}" if query.only_reads else ""
        with self.cursor(name) as cursor:
            cursor.adapters.register_loader("bit", _BitLoader)
            for as_text in ("json", "jsonb", "interval"):
                cursor.adapters.register_loader(as_text, psycopg.types.string.TextLoader)
            run(cursor, *self.bound(query))
            yield from self.blocks(cursor)

    def reads_in_bulk(self, query: Statement) -> bool:
        """COPY takes no parameters."""
        return not query.around_values()[1] and self.connection.info.encoding == "utf-8"

    def select_in_bulk(
        self, query: Statement, types: list[str]
    ) -> Generator[ResultRows, None, None]:
        with self.cursor() as cursor, cursor.copy(f"COPY ({query.text}) TO STDOUT BINARY"):
            blocks = read_blocks(self.connection, types)
            with closing(blocks):
                for columns in blocks:
                    yield ResultRows([], columns)

    def fetch(self, cursor: Any) -> Iterator[Row]:
        rows: list[Row] = cursor.fetchmany(ROWS_AT_ONCE)
        return iter(rows)

    def copy(self, table: str, columns: str, rows: Rows) -> bool:
        """COPY would bypass a table's rules, and is refused for views and under row security.

        It would also read money by the rules of the server's language.
        """
        has_money = any(field.declared == "money" for field in rows.fields)
        if has_money or self.execute(_CAN_COPY, [table]) != [(True,)]:
            return False
        data = binary_rows(rows) if self.connection.info.encoding == "utf-8" else None
        sql = f"COPY {table} {columns} FROM STDIN{' BINARY' if data else ''}"
        with self.cursor() as cursor, cursor.copy(sql) as copy:
            if data:
                copy.write(data)
            else:
                for row in rows:
                    copy.write_row(row)
        return True

    def close(self) -> None:
        """The server rolls back, even in the middle of a COPY."""
        with suppress(Exception):
            self.connection.close()

    def explain(self, error: Exception) -> str:
        if isinstance(error, psycopg.Error) and error.diag.message_primary:
            details = (error.diag.message_primary, error.diag.message_detail)
            return one_line(": ".join(filter(None, details)))
        return super().explain(error)


def connect_postgresql(url: Url) -> PostgreSqlLink:
    """The URL's query holds libpq's settings."""
    query = dict(url.query)
    if query.get("ssl") == "true":  # as in libpq's own URLs
        del query["ssl"]
        query.setdefault("sslmode", "require")
    login = {"host": url.host, "port": url.port, "user": url.user, "password": url.password}
    settings: dict[str, Any] = {"client_encoding": "utf8", "connect_timeout": "30"}
    settings |= login | {"dbname": url.database} | query
    try:
        return PostgreSqlLink(psycopg.connect(psycopg.conninfo.make_conninfo(**settings)))
    except (psycopg.Error, UnicodeError) as error:
        unknown = re.search('invalid connection option "(.*)"', str(error))
        hint = "For TLS write sslmode=require, or sslmode=verify-full&sslrootcert=FILE."
        raise TableError(
            f"cannot connect: {one_line(str(error))}",
            None,
            hint if unknown and is_tls_key(unknown[1]) else "",
        ) from None
