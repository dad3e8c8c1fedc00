"""PostgreSQL through psycopg: COPY where it will do, and else a server-side cursor or INSERT.

Binary COPY is coded here a column at a time, which is several times faster than row by row. A row
is a count of two bytes, then each value after a length of four, which is -1 for NULL.
"""

import re
import selectors
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from itertools import count
from typing import Any

import numpy as np
import psycopg
from numpy.typing import NDArray
from psycopg.adapt import Buffer, Loader

from mathprog_drivers.database.address import Url, is_tls_key
from mathprog_drivers.database.dialects.postgresql import PostgreSql
from mathprog_drivers.database.links import Link, one_line
from mathprog_drivers.database.rows import (
    EXACT_BELOW,
    ROWS_AT_ONCE,
    Field,
    Positions,
    Row,
    RowBytes,
    Rows,
    coded,
)
from mathprog_drivers.database.script import Statement
from mathprog_io.plugin import Batch, Coded, TableError

_CAN_COPY = (
    "SELECT relkind IN ('r', 'p') AND NOT relhasrules AND NOT relrowsecurity"
    " FROM pg_class WHERE oid = to_regclass(?)"
)
_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_TRAILER = b"\xff\xff"
_NULL = b"\xff\xff\xff\xff"
_NUMBER_TYPES = {"double precision": ">f8", "bigint": ">i8", "integer": ">i4", "smallint": ">i2"}


class _BitLoader(Loader):
    def load(self, data: Buffer) -> int:
        return int(bytes(data) or b"0", 2)


class PostgreSqlLink(Link):
    rolls_back_on_close = True

    def __init__(self, connection: Any) -> None:
        super().__init__(connection, PostgreSql(), psycopg.Error, "format")
        self._cursor_numbers = count()
        connection.prepare_threshold = None  # A pooler would not keep them for us.

    def select(self, query: Statement) -> Generator[Batch, None, None]:
        name = f"mathprog_io_{next(self._cursor_numbers)}" if query.only_reads else ""
        with self.cursor(name) as cursor:
            cursor.adapters.register_loader("bit", _BitLoader)
            for as_text in ("json", "jsonb", "interval"):
                cursor.adapters.register_loader(as_text, psycopg.types.string.TextLoader)
            self.run(cursor, *self.bound(query))
            yield from self.results(cursor)

    def bulk_reader(self, query: Statement) -> Any:
        """COPY takes no parameters."""
        can_copy = not query.bound()[1] and self.connection.info.encoding == "utf-8"
        return self._copy_out if can_copy else None

    def _copy_out(self, query: Statement, types: list[str]) -> Generator[Batch, None, None]:
        with self.cursor() as cursor, cursor.copy(f"COPY ({query.text}) TO STDOUT BINARY"):
            yield from read_in_bulk(self.connection, types)

    def fetch(self, cursor: Any) -> Any:
        return cursor.fetchmany(ROWS_AT_ONCE)

    def copy(self, table: str, columns: str, rows: Rows) -> bool:
        """COPY would bypass a table's rules, and is refused for views and under row security.

        It would also read money by the rules of the server's language.
        """
        has_money = any(field.declared == "money" for field in rows.fields)
        if has_money or self.dialect.execute(_CAN_COPY, table) != [(True,)]:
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

    def counts(self, sql: str, rows: list[Row]) -> list[int]:
        with self.cursor() as cursor:
            # Given an empty row in place of None, psycopg would take a `%` for a mark.
            cursor.executemany(self.with_marks(sql), [row or None for row in rows], returning=True)
            return [cursor.rowcount, *(cursor.rowcount for _ in iter(cursor.nextset, None))]

    def announced_number(self) -> int | None:
        return int(self.connection.info.backend_pid)

    def cancel(self) -> bool:
        with suppress(psycopg.Error):
            self.connection.cancel()
        return True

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
        hint = hint if unknown and is_tls_key(unknown[1]) else ""
        raise TableError(f"cannot connect: {one_line(str(error))}", None, hint) from None


def binary_rows(rows: Rows) -> bytes | None:
    """All that COPY FROM takes, or None if the server must convert some field from text."""
    columns = list(map(_binary_cells, rows.fields))
    if any(column is None for column in columns):
        return None
    pieces = rows.interleaved([len(columns).to_bytes(2), *columns])
    return _HEADER + b"".join(pieces) + _TRAILER


def _binary_cells(field: Field) -> NDArray[np.object_] | None:
    values = field.values
    if re.fullmatch(r"text|character(?: varying)?(?:\(\d+\))?", field.declared):
        return field._replace(values=coded(values, _binary_text)).cells()
    if field.declared not in _NUMBER_TYPES:
        return None
    if not isinstance(values, Coded):
        return _binary_numbers(values, _NUMBER_TYPES[field.declared])
    if str in map(type, values.values):
        return None
    numbers = np.array(values.values, float)
    if (abs(numbers) >= EXACT_BELOW).any():  # An integer may have lost digits.
        return None
    cells = _binary_numbers(numbers, _NUMBER_TYPES[field.declared])
    return None if cells is None else cells.take(values.indices)


def _binary_text(text: str | None) -> bytes:
    return _NULL if text is None else len(data := text.encode()).to_bytes(4) + data


def _binary_numbers(numbers: NDArray[np.float64], dtype: str) -> NDArray[np.object_] | None:
    missing = np.isnan(numbers)
    present = np.where(missing, 0, numbers) + 0.0  # no -0, as by every other route
    cells = np.empty(len(numbers), [("length", ">i4"), ("value", dtype)])
    with np.errstate(invalid="ignore"):
        cells["length"], cells["value"] = np.dtype(dtype).itemsize, present
    if (cells["value"] != present).any() or (dtype == ">i8" and (present >= 2.0**63).any()):
        return None  # The server will say that it is out of range.
    pieces = cells.view(f"V{cells.itemsize}").astype(object)
    pieces[missing] = _NULL
    return pieces


def read_in_bulk(connection: Any, types: Sequence[str]) -> Generator[Batch, None, None]:
    """The rows of the COPY that has begun, without names. `types` are NumPy's, and S for text."""
    start = len(_HEADER)
    pending = _messages(connection)
    for data, sizes in pending:
        starts = np.cumsum(sizes) - sizes
        starts[:1] += start
        start = 0
        chunk = RowBytes(data)
        try:
            rows = starts[chunk.values(starts, ">i2") >= 0]
            yield Batch([], _columns(chunk, rows + 2, types))
        except GeneratorExit:
            with suppress(psycopg.Error):
                for _ in pending:  # Cancelling the COPY would abort the transaction.
                    pass
            raise


def _messages(connection: Any) -> Iterator[tuple[bytes, Positions]]:
    """Chunks of messages, with the size of each. A message is a row.

    psycopg's own loop would go through a generator for every one.
    """
    server, data = connection.pgconn, bytearray()
    sizes: list[int] = []
    receive = server.get_copy_data
    with selectors.DefaultSelector() as selector:
        selector.register(server.socket, selectors.EVENT_READ)

        def wait() -> None:
            selector.select(0.1)  # On Windows, no signal ends a wait.
            server.consume_input()

        while True:
            size, message = receive(1)
            while size > 0:
                data += message
                sizes.append(size)
                size, message = receive(1)
            if size < 0:
                break
            if len(sizes) >= ROWS_AT_ONCE:
                yield bytes(data), np.array(sizes, np.intp)
                data, sizes = bytearray(), []
            wait()
        results = []
        while True:
            while server.is_busy():
                wait()
            if (result := server.get_result()) is None:
                break
            results.append(result)
    for result in results:
        if result.status != psycopg.pq.ExecStatus.COMMAND_OK:
            raise psycopg.errors.error_from_result(result)
    yield bytes(data), np.array(sizes, np.intp)


def _columns(chunk: RowBytes, at: Positions, types: Sequence[str]) -> list[Any]:
    columns = []
    for dtype in types:
        lengths = chunk.values(at, ">i4").astype(np.intp)
        missing = lengths < 0
        at, lengths = at + 4, lengths.clip(0)
        if dtype == "S":
            columns.append(chunk.texts(at, lengths, missing))
        else:
            numbers = chunk.values(at, dtype).astype(np.dtype(dtype).newbyteorder("="))
            if not missing.any():
                columns.append(numbers)
            elif numbers.dtype.kind == "f":
                columns.append(np.where(missing, np.nan, numbers))
            else:  # Integers stay such, so that the core can tell if one loses digits.
                values, indices = np.unique(numbers[~missing], return_inverse=True)
                columns.append(coded(Coded(values.tolist(), indices), None, missing))
        at = at + lengths
    return columns
