"""Decodes a MySQL result a column at a time, several times faster than PyMySQL's row by row.

A row is a packet: three bytes of length, one of sequence number, then each value as text after
its own length. PyMySQL still sends the query, and reads the column definitions.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymysql
from numpy.typing import NDArray
from pymysql.constants import CR, FIELD_TYPE

from mathprog_drivers.database.cells import distinct
from mathprog_drivers.database.links.packed import EXACT_DIGITS, Positions, RowBytes, with_nulls

_BLOCK_BYTES = 1 << 20
_LONGEST_PACKET = 0xFFFFFF
_TOO_LONG = "a row is longer than 16 MB"
_NULL, _END, _ERROR = 251, 254, 255
_LENGTH_BYTES = {252: 2, 253: 3}
_DOUBLES = (FIELD_TYPE.DOUBLE, FIELD_TYPE.FLOAT)
_EXACT_NUMBERS = (FIELD_TYPE.NEWDECIMAL, FIELD_TYPE.LONG, FIELD_TYPE.LONGLONG)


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
    """The columns of each block of the unbuffered result that is pending on `connection`."""
    result = connection._result
    result.unbuffered_active = False
    blocks = _row_packets(connection._rfile)
    try:
        for data, starts in blocks:
            yield _columns(data, starts, result)
    except GeneratorExit:
        if connection.open:
            try:
                for _ in blocks:  # The connection is of no use until the result has been read.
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
    """Blocks of bytes, with the place of each whole row's packet in them."""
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
    """More bytes: a block of them, or fewer if they may hold the end of the result."""
    chunks, size = [], 0
    while size < max(_BLOCK_BYTES, waiting):
        chunk = stream.read1(_BLOCK_BYTES)
        if not chunk:
            raise pymysql.OperationalError(CR.CR_SERVER_LOST, "lost the connection in mid-read")
        chunks.append(chunk)
        size += len(chunk)
        tail = chunk[-1024:]
        if len(chunk) < 1024 or tail[-5] == _END or _ERROR in tail:
            break
    return b"".join(chunks)


def _columns(data: bytes, starts: Positions, result: Any) -> list[Any]:
    block = RowBytes(data)
    at = starts + 4
    columns: list[Any] = []
    for field, (encoding, convert) in zip(result.fields, result.converters, strict=True):
        at, lengths, missing = _values(block.raw, at)
        is_short = lengths.max(initial=0) <= EXACT_DIGITS
        if field.type_code in _DOUBLES or (field.type_code in _EXACT_NUMBERS and is_short):
            columns.append(block.numerals(at, lengths))
        elif encoding == "utf8" and convert is None:
            columns.append(block.texts(at, lengths, missing))
        else:
            values, indices = distinct(block.cells(at[~missing], lengths[~missing]))
            if encoding:
                values = [value.decode(encoding) for value in values]
            values = list(map(convert, values)) if convert else values
            columns.append(with_nulls(values, indices, missing))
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
