"""PostgreSQL's binary COPY, a column at a time, which is several times faster than row by row.

A row is a count of two bytes, then each value after a length of four, which is -1 for NULL.
"""

import re
import selectors
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import psycopg
from numpy.typing import NDArray

from mathprog_drivers.database.links.base import ROWS_AT_ONCE
from mathprog_drivers.database.links.packed import Positions, RowBytes, with_nulls
from mathprog_drivers.database.links.rows import Field, Rows, interleaved
from mathprog_io.plugin import Coded

_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_TRAILER = b"\xff\xff"
_NULL = b"\xff\xff\xff\xff"
_NUMBER_TYPES = {"double precision": ">f8", "bigint": ">i8", "integer": ">i4", "smallint": ">i2"}


def binary_rows(rows: Rows) -> bytes | None:
    """All that COPY FROM takes, or None if the server must convert some field from text."""
    columns = list(map(_binary_cells, rows.fields))
    if any(column is None for column in columns):
        return None
    pieces = interleaved([len(columns).to_bytes(2), *columns], len(rows))
    return _HEADER + b"".join(pieces) + _TRAILER


def _binary_cells(field: Field) -> NDArray[np.object_] | None:
    values = field.values
    if re.fullmatch(r"text|character(?: varying)?(?:\(\d+\))?", field.declared):
        return field.spelt(_binary_text)
    if field.declared not in _NUMBER_TYPES:
        return None
    if not isinstance(values, Coded):
        return _binary_numbers(values, _NUMBER_TYPES[field.declared])
    if str in map(type, values.values):
        return None
    cells = _binary_numbers(np.array(values.values, float), _NUMBER_TYPES[field.declared])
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


def read_blocks(connection: Any, types: Sequence[str]) -> Generator[list[Any], None, None]:
    """The columns of each block of the COPY that has begun. `types` are NumPy's, and S for text."""
    start = len(_HEADER)
    pending = _messages(connection)
    for data, sizes in pending:
        starts = np.cumsum(sizes) - sizes
        starts[:1] += start
        start = 0
        block = RowBytes(data)
        try:
            yield _columns(block, starts[block.values(starts, ">i2") >= 0] + 2, types)
        except GeneratorExit:
            with suppress(psycopg.Error):
                for _ in pending:  # Cancelling the COPY would abort the transaction.
                    pass
            raise


def _messages(connection: Any) -> Iterator[tuple[bytes, Positions]]:
    """Blocks of messages, with the size of each. A message is a row.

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


def _columns(block: RowBytes, at: Positions, types: Sequence[str]) -> list[Any]:
    columns = []
    for dtype in types:
        lengths = block.values(at, ">i4").astype(np.intp)
        missing = lengths < 0
        at, lengths = at + 4, lengths.clip(0)
        if dtype == "S":
            columns.append(block.texts(at, lengths, missing))
        else:
            numbers = block.values(at, dtype).astype(np.dtype(dtype).newbyteorder("="))
            columns.append(_numbers(numbers, missing) if missing.any() else numbers)
        at = at + lengths
    return columns


def _numbers(numbers: Any, missing: Any) -> Any:
    """Integers stay such, so that the core can tell if one loses digits."""
    if numbers.dtype.kind == "f":
        return np.where(missing, np.nan, numbers)
    values, indices = np.unique(numbers[~missing], return_inverse=True)
    return with_nulls(values.tolist(), indices, missing)
