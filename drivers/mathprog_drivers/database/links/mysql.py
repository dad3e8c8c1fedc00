"""MySQL and MariaDB through PyMySQL.

A result is decoded here a column at a time, several times faster than PyMySQL's row by row. A row
is a packet: three bytes of length, one of sequence number, then each value as text after its own
length. PyMySQL still sends the query, and reads the column definitions.
"""

import os
import ssl
from collections.abc import Generator, Iterator
from operator import methodcaller
from typing import Any

import numpy as np
import pymysql
from numpy.typing import NDArray
from pymysql.constants import CLIENT, CR, FIELD_TYPE
from pymysql.cursors import SSCursor

from mathprog_drivers.database.address import Mode, Tls, Url, requested_tls, tls_hint
from mathprog_drivers.database.dialects.mysql import MySql
from mathprog_drivers.database.links import Link, one_line, result_names
from mathprog_drivers.database.rows import EXACT_DIGITS, Field, Positions, RowBytes, Rows, coded
from mathprog_drivers.database.script import Statement
from mathprog_drivers.files import made_ahead
from mathprog_io.plugin import Batch, ByteColumn, Coded, TableError

_USUAL_SOCKETS = ("/run/mysqld/mysqld.sock", "/var/lib/mysql/mysql.sock", "/tmp/mysql.sock")
_CHUNK_BYTES = 1 << 20
_LONGEST_PACKET = 0xFFFFFF
_TOO_LONG = "a row is longer than 16 MB"
_NULL, _END, _ERROR = 251, 254, 255
_LENGTH_BYTES = {252: 2, 253: 3}
_DOUBLES = (FIELD_TYPE.DOUBLE, FIELD_TYPE.FLOAT)
_EXACT_NUMBERS = (FIELD_TYPE.NEWDECIMAL, FIELD_TYPE.LONG, FIELD_TYPE.LONGLONG)


class MySqlLink(Link):
    rolls_back_on_close = True
    values_per_statement = 20_000

    def __init__(self, connection: Any) -> None:
        super().__init__(connection, MySql(), pymysql.Error, "format")
        connection.decoders = connection.decoders | {FIELD_TYPE.BIT: int.from_bytes}
        self.counts_matches = bool(connection.client_flag & CLIENT.FOUND_ROWS)

    def select(self, query: Statement) -> Generator[Batch, None, None]:
        with self.cursor(SSCursor) as cursor:
            self.run(cursor, *self.bound(query))
            names = result_names(cursor)
            # After a procedure's rows come more results, which only PyMySQL can follow.
            if query.only_reads and can_read_in_bulk(self.connection):
                for columns in read_in_bulk(self.connection):
                    yield Batch(names, columns)
            else:
                yield from self.results(cursor)

    def copy(self, table: str, columns: str, rows: Rows) -> bool:
        """INSERTs that are put together a column at a time, where PyMySQL would go cell by cell.

        LOAD DATA LOCAL is off on most servers, and makes warnings of errors.
        """
        spelt = Rows(list(map(self._with_literals, rows.fields)))
        step = rows.per_statement()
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
            return field._replace(values=coded(field.values, lambda v: cursor.mogrify("%s", (v,))))

    @staticmethod
    def explain(error: Exception) -> str:
        if isinstance(error, pymysql.Error) and len(error.args) == 2:
            return one_line(str(error.args[1])) or "the connection to the server is closed"
        return one_line(str(error))


class _PyMySqlConnection(pymysql.connections.Connection):
    def _create_ssl_ctx(self, options: object) -> ssl.SSLContext:
        """PyMySQL's default of encryption without verification, minus the time it takes to load
        certificates that it does not use."""
        return options if isinstance(options, ssl.SSLContext) else _tls_context(Tls())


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
            client_flag=CLIENT.FOUND_ROWS,
            **tls_arguments(tls),
        )
    except (pymysql.Error, OSError, ValueError, RuntimeError) as error:
        message = f"cannot connect: {MySqlLink.explain(error)}"
        raise TableError(message, None, tls_hint(str(error))) from None
    link = MySqlLink(connection)
    link.require_tls(tls)
    return link


def tls_arguments(tls: Tls) -> dict[str, Any]:
    """For PyMySQL, whose own `ssl_` arguments cannot say all that `Tls` can."""
    if tls.mode is Mode.DISABLED:
        return {"ssl_disabled": True}
    return {"ssl": _tls_context(tls)} if tls.mode >= Mode.REQUIRED else {}


def _tls_context(tls: Tls) -> ssl.SSLContext:
    """Loads the system's certificates, which is slow, only if they are needed."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = tls.mode is Mode.VERIFY_IDENTITY
    try:
        if tls.mode < Mode.VERIFY_CA:
            context.verify_mode = ssl.CERT_NONE
        elif tls.ca or tls.capath:
            context.load_verify_locations(tls.ca, tls.capath)
        else:
            context.load_default_certs()
        if tls.cert or tls.key:
            context.load_cert_chain(tls.cert or tls.key or "", tls.key, tls.keypassword or "")
        if tls.cipher:
            context.set_ciphers(tls.cipher)
    except OSError as error:
        named = ", ".join(filter(None, (tls.ca, tls.capath, tls.cert, tls.key, tls.cipher)))
        hint = "Certificates and keys are PEM files, and a locked key needs ssl_key_password."
        raise TableError(f"TLS cannot be set up with {named}: {error}", None, hint) from None
    if tls.version:
        context.minimum_version = ssl.TLSVersion[tls.version]
    return context


def _values_list(rows: Rows) -> str:
    """`('a',1),('b',2.5e0)`, for rows whose `Coded` fields hold literals."""
    between = [piece for field in rows.fields for piece in (_literals(field), ",")][:-1]
    return "".join(rows.interleaved([",(", *between, ")"]))[1:]


def _literals(field: Field) -> NDArray[np.object_]:
    if isinstance(field.values, Coded):
        return field.cells()
    numbers = field.values
    literals = np.fromiter(map(repr, field.cells()), object, len(numbers))
    # Without an exponent, a number is a decimal and not a double.
    literals[(numbers % 1 > 0) & (abs(numbers) >= 1e-4)] += "e0"
    literals[np.isnan(numbers)] = "NULL"
    return literals


def _local_socket(url: Url) -> str | None:
    """To MySQL's own client library, which glpsol uses, localhost means the server's socket."""
    if url.host not in (None, "localhost") or url.port:
        return None
    return os.environ.get("MYSQL_UNIX_PORT") or next(filter(os.path.exists, _USUAL_SOCKETS), None)


def can_read_in_bulk(connection: Any) -> bool:
    """Whether this release of PyMySQL has the private parts that we lean on."""
    result = getattr(connection, "_result", None)
    return (
        hasattr(getattr(connection, "_rfile", None), "read1")
        and hasattr(connection, "_force_close")
        and all(hasattr(result, name) for name in ("unbuffered_active", "converters", "fields"))
        and not connection.client_flag & pymysql.constants.CLIENT.DEPRECATE_EOF
    )


def read_in_bulk(connection: Any) -> Iterator[list[Any]]:
    """The columns of each chunk of the unbuffered result that is pending on `connection`."""
    result = connection._result
    result.unbuffered_active = False
    chunks = _row_packets(connection._rfile)
    try:
        for data, starts in chunks:
            yield _columns(data, starts, result)
    except GeneratorExit:
        if connection.open:
            try:
                for _ in chunks:  # The connection is of no use until the result has been read.
                    pass
            except (pymysql.Error, OSError):
                connection._force_close()
        raise
    except pymysql.Error:
        raise
    except BaseException:
        connection._force_close()
        raise


def _row_packets(stream: Any) -> Iterator[tuple[bytes, Positions]]:
    """Chunks of bytes, with the place of each whole row's packet in them."""
    data = b""
    while True:
        data += _receive(stream, len(data))
        starts, end = _whole_packets(data)
        is_split = np.diff(starts, append=end).max(initial=0) > _LONGEST_PACKET
        # The server sends nothing after the closing packet, so only the last can be it.
        if len(starts) and data[starts[-1] + 4] in (_END, _ERROR):
            closing = data[starts[-1] + 4 : end]
            if closing[0] == _ERROR:
                pymysql.err.raise_mysql_exception(closing)
            if len(closing) < 9 and not is_split:
                yield data, starts[:-1]
                return
            raise OSError(_TOO_LONG)  # A value of 16 MB begins with the same byte.
        if is_split:
            raise OSError(_TOO_LONG)
        yield data, starts
        data = data[end:]


def _whole_packets(data: bytes) -> tuple[Positions, int]:
    """Where each begins, and where the last one ends."""
    guessed, at = _guessed_packets(np.frombuffer(data, np.uint8))
    others = []
    while at + 4 < len(data):
        after = at + 4 + data[at] + (data[at + 1] << 8) + (data[at + 2] << 16)
        if after > len(data):
            break
        others.append(at)
        at = after
    return np.concatenate([guessed, np.array(others, np.intp)]), at


def _guessed_packets(raw: NDArray[np.uint8]) -> tuple[Positions, int]:
    """As `_whole_packets` with no loop, for as many of the first packets as it can.

    A packet seems to begin where the third byte is 0, and its length leads to another such place
    with the next sequence number. Guesses count only while each leads to the next.
    """
    starts = np.flatnonzero(raw[2:-2] == 0)
    ends = starts + 4 + raw[starts] + 256 * raw[starts + 1].astype(np.intp)
    starts, ends = (each[ends + 4 < len(raw)] for each in (starts, ends))
    fits = (raw[ends + 2] == 0) & (raw[ends + 3] == raw[starts + 3] + np.uint8(1))
    starts, ends = starts[fits], ends[fits]
    is_reached = np.zeros(len(raw) + 1, bool)
    is_reached[0] = is_reached[ends] = True
    starts, ends = (each[is_reached[starts]] for each in (starts, ends))
    follows = starts == np.append(0, ends)[:-1]
    count = len(starts) if follows.all() else int(follows.argmin())
    return starts[:count], int(ends[count - 1]) if count else 0


def _receive(stream: Any, waiting: int) -> bytes:
    """More bytes: a chunk of them, or fewer if they may hold the end of the result."""
    pieces, size = [], 0
    while size < max(_CHUNK_BYTES, waiting):
        piece = stream.read1(_CHUNK_BYTES)
        if not piece:
            raise pymysql.OperationalError(CR.CR_SERVER_LOST, "lost the connection in mid-read")
        pieces.append(piece)
        size += len(piece)
        tail = piece[-1024:]
        if len(piece) < 1024 or tail[-5] == _END or _ERROR in tail:
            break
    return b"".join(pieces)


def _columns(data: bytes, starts: Positions, result: Any) -> list[Any]:
    chunk = RowBytes(data)
    at = starts + 4
    columns: list[Any] = []
    for field, (encoding, convert) in zip(result.fields, result.converters, strict=True):
        at, lengths, missing = _values(chunk.raw, at)
        is_short = lengths.max(initial=0) <= EXACT_DIGITS
        if field.type_code in _DOUBLES or (field.type_code in _EXACT_NUMBERS and is_short):
            numbers, others = ByteColumn(chunk.data, at, at + lengths).numbers()
            texts = chunk.cells(at[others], lengths[others])
            numbers[others] = [float(text or "nan") for text in texts]  # An empty cell is NaN.
            columns.append(numbers)
        elif encoding == "utf8" and convert is None:
            columns.append(chunk.texts(at, lengths, missing))
        else:
            decode = methodcaller("decode", encoding) if encoding else None
            present = coded(chunk.cells(at[~missing], lengths[~missing]), decode)
            columns.append(coded(present, convert, missing))
        at = at + lengths
    return columns


def _values(raw: NDArray[np.uint8], at: Positions) -> tuple[Positions, Positions, Any]:
    """Start and length of the values whose prefixes are at `at`, and which of them are NULL."""
    prefixes = raw[at]
    missing = prefixes == _NULL
    starts, lengths = at + 1, np.where(missing, 0, prefixes).astype(np.intp)
    for prefix, width in _LENGTH_BYTES.items():
        rows = np.flatnonzero(prefixes == prefix)
        digits = raw[starts[rows, None] + np.arange(width)]
        lengths[rows] = digits @ 256 ** np.arange(width)
        starts[rows] += width
    return starts, lengths, missing
