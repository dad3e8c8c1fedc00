"""Writes a gzip file with two threads.

The standard library's writer has one, and on a problem file it takes longer than all the rest of
the run. Here blocks are compressed apart, and still form one ordinary gzip stream.
"""

import struct
import zlib
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import BinaryIO, cast

from mathprog_core.store.parallel import THREADS

_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"  # deflate, with no name and no time
_LEVEL = 2  # three times as fast as the usual 6, for files up to a sixth larger
_BLOCK = 1 << 19


@contextmanager
def compressing(stream: BinaryIO) -> Iterator[BinaryIO]:
    """A stream whose bytes go to `stream` as a gzip file."""
    with ThreadPoolExecutor(THREADS) as pool:
        writer = _GzipWriter(stream, pool)
        yield cast(BinaryIO, writer)
        writer.finish()


class _GzipWriter:
    """Gathers bytes into blocks, and writes each once the pool has compressed it."""

    def __init__(self, stream: BinaryIO, pool: ThreadPoolExecutor) -> None:
        self._stream, self._pool = stream, pool
        self._block = bytearray()
        self._waiting: deque[Future[bytes]] = deque()
        self._checksum = self._size = 0
        stream.write(_HEADER)

    def write(self, data: bytes) -> None:
        self._block += memoryview(data)
        if len(self._block) >= _BLOCK:
            self._submit(zlib.Z_SYNC_FLUSH, most_waiting=2 * THREADS)

    def finish(self) -> None:
        self._submit(zlib.Z_FINISH, most_waiting=0)
        self._stream.write(struct.pack("<II", self._checksum, self._size % 2**32))

    def _submit(self, ending: int, most_waiting: int) -> None:
        block, self._block = self._block, bytearray()
        self._waiting.append(self._pool.submit(_deflated, block, ending))
        self._checksum = zlib.crc32(block, self._checksum)
        self._size += len(block)
        while len(self._waiting) > most_waiting:
            self._stream.write(self._waiting.popleft().result())


def _deflated(block: bytearray, ending: int) -> bytes:
    compressor = zlib.compressobj(_LEVEL, wbits=-zlib.MAX_WBITS)
    return compressor.compress(block) + compressor.flush(ending)
