"""PostgreSQL's binary COPY, a column at a time, which is several times faster than row by row.

A row is a count of two bytes, then each value after a length of four, which is -1 for NULL.
"""

import selectors
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import psycopg

from mathprog_drivers.database.links.base import ROWS_AT_ONCE
from mathprog_drivers.database.links.packed import Block, Positions, with_nulls

_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_TRAILER = b"\xff\xff"


def read_blocks(connection: Any, types: Sequence[str]) -> Generator[list[Any], None, None]:
    """The columns of each block of the COPY that has begun. `types` are NumPy's, and S for text."""
    start = len(_HEADER)
    pending = _messages(connection)
    for messages in pending:
        data = b"".join(messages)
        sizes = np.fromiter(map(len, messages), np.intp, len(messages))
        starts = np.cumsum(sizes) - sizes
        starts[:1] += start
        start = 0
        block = Block(data)
        try:
            yield _columns(block, starts[block.values(starts, ">i2") >= 0] + 2, types)
        except GeneratorExit:
            with suppress(psycopg.Error):
                for _ in pending:  # Cancelling the COPY would abort the transaction.
                    pass
            raise


def _messages(connection: Any) -> Iterator[list[bytes]]:
    """The server sends a message for each row. psycopg's own loop takes five times as long."""
    server, messages = connection.pgconn, []
    receive = server.get_copy_data
    with selectors.DefaultSelector() as selector:
        selector.register(server.socket, selectors.EVENT_READ)

        def wait() -> None:
            selector.select(0.1)  # On Windows, no signal ends a wait.
            server.consume_input()

        while True:
            size, message = receive(1)
            while size > 0:
                messages.append(bytes(message))
                size, message = receive(1)
            if size < 0:
                break
            if len(messages) >= ROWS_AT_ONCE:
                yield messages
                messages = []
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
    yield messages


def _columns(block: Block, at: Positions, types: Sequence[str]) -> list[Any]:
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
