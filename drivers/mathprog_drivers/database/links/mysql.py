"""MySQL and MariaDB through PyMySQL."""

import os
import ssl
from collections.abc import Generator
from contextlib import suppress
from typing import Any

import numpy as np
import pymysql
from numpy.typing import NDArray
from pymysql.constants import CLIENT, FIELD_TYPE
from pymysql.cursors import SSCursor

from mathprog_drivers.ahead import made_ahead
from mathprog_drivers.database.address import Url
from mathprog_drivers.database.dialects import MySql
from mathprog_drivers.database.links.base import (
    CHARACTERS_PER_STATEMENT,
    Link,
    ResultRows,
    one_line,
    result_names,
    run,
)
from mathprog_drivers.database.links.mysql_rows import can_read_in_bulk, read_in_bulk
from mathprog_drivers.database.links.rows import Field, Rows, interleaved, number_parameters
from mathprog_drivers.database.script import Statement
from mathprog_drivers.database.tls import Mode, Tls, requested_tls, tls_context, tls_hint
from mathprog_io.plugin import Coded, TableError

_USUAL_SOCKETS = ("/run/mysqld/mysqld.sock", "/var/lib/mysql/mysql.sock", "/tmp/mysql.sock")


class MySqlLink(Link):
    values_per_statement = 20_000

    def __init__(self, connection: Any) -> None:
        super().__init__(connection, MySql(), pymysql.Error, "format")
        connection.decoders = connection.decoders | {FIELD_TYPE.BIT: int.from_bytes}

    def select(self, query: Statement) -> Generator[ResultRows, None, None]:
        with self.cursor(SSCursor) as cursor:
            run(cursor, *self.bound(query))
            names = result_names(cursor)
            # After a procedure's rows come more results, which only PyMySQL can follow.
            if query.only_reads and can_read_in_bulk(self.connection):
                for columns in read_in_bulk(self.connection):
                    yield ResultRows(names, columns)
            else:
                yield from self.blocks(cursor)

    def copy(self, table: str, columns: str, rows: Rows) -> bool:
        """INSERTs that are put together a column at a time, where PyMySQL would go cell by cell.

        LOAD DATA LOCAL is off on most servers, and makes warnings of errors.
        """
        spelt = Rows(list(map(self._with_literals, rows.fields)))
        step = max(CHARACTERS_PER_STATEMENT // sum(_longest(field) + 4 for field in rows.fields), 1)
        lists = (_values_list(spelt[start : start + step]) for start in range(0, len(rows), step))
        # The next statement is put together while the server works on this one.
        for values in made_ahead(lists) if len(rows) > step else lists:
            self.execute(f"INSERT INTO {table} {columns} VALUES {values}")
        return True

    def _with_literals(self, field: Field) -> Field:
        """A `Coded` field with its values as SQL spells them. Numbers stay as they are."""
        if not isinstance(field.values, Coded):
            return field
        with self.cursor() as cursor:
            literals = [cursor.mogrify("%s", (value,)) for value in field.values.values]
        return field._replace(values=Coded(literals, field.values.indices))

    def is_encrypted(self) -> bool:
        return bool(self.connection.ssl and self.connection.server_capabilities & CLIENT.SSL)

    def close(self) -> None:
        """The server rolls back. Asking it to would first mean reading a pending result."""
        with suppress(Exception):
            self.connection.close()

    def explain(self, error: Exception) -> str:
        return _explain(error)


class _PyMySqlConnection(pymysql.connections.Connection):
    def _create_ssl_ctx(self, options: object) -> ssl.SSLContext:
        """PyMySQL's default of encryption without verification, minus the time it takes to load
        certificates that it does not use."""
        return options if isinstance(options, ssl.SSLContext) else tls_context(Tls())


def connect_mysql(url: Url) -> MySqlLink:
    tls = requested_tls(url.query)
    try:
        connection = _PyMySqlConnection(
            host=url.host,
            port=url.port or 0,
            user=url.user,
            password=(url.password or "").encode(errors="surrogateescape"),
            database=url.database,
            unix_socket=dict(url.query).get("unix_socket") or _local_socket(url),
            charset="utf8mb4",
            **tls_arguments(tls),
        )
    except (pymysql.Error, OSError, ValueError, RuntimeError) as error:
        raise TableError(f"cannot connect: {_explain(error)}", None, tls_hint(str(error))) from None
    link = MySqlLink(connection)
    link.require_tls(tls)
    return link


def tls_arguments(tls: Tls) -> dict[str, Any]:
    """For PyMySQL, whose own `ssl_` arguments cannot say all that `Tls` can."""
    if tls.mode is Mode.DISABLED:
        return {"ssl_disabled": True}
    return {"ssl": tls_context(tls)} if tls.mode >= Mode.REQUIRED else {}


def _values_list(rows: Rows) -> str:
    """`('a',1),('b',2.5e0)`, for rows whose `Coded` fields hold literals."""
    literals = [
        field.cells() if isinstance(field.values, Coded) else _numerals(field.values)
        for field in rows.fields
    ]
    between = [piece for column in literals for piece in (column, ",")][:-1]
    return "".join(interleaved([",(", *between, ")"], len(rows)))[1:]


def _numerals(numbers: NDArray[np.float64]) -> NDArray[np.object_]:
    literals = np.fromiter(map(repr, number_parameters(numbers)), object, len(numbers))
    # Without an exponent, a number is a decimal and not a double.
    literals[(numbers % 1 > 0) & (abs(numbers) >= 1e-4)] += "e0"
    literals[np.isnan(numbers)] = "NULL"
    return literals


def _longest(field: Field) -> int:
    """A bound on the characters of the field's values."""
    values = field.values.values if isinstance(field.values, Coded) else ()
    return max([26, *map(len, filter(str.__instancecheck__, values))])


def _local_socket(url: Url) -> str | None:
    """To MySQL's own client library, which glpsol uses, localhost means the server's socket."""
    if url.host not in (None, "localhost") or url.port:
        return None
    return os.environ.get("MYSQL_UNIX_PORT") or next(filter(os.path.exists, _USUAL_SOCKETS), None)


def _explain(error: Exception) -> str:
    if isinstance(error, pymysql.Error) and len(error.args) == 2:
        return one_line(str(error.args[1])) or "the connection to the server is closed"
    return one_line(str(error))
