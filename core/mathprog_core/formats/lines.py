"""Lines of text put together from whole columns of pieces, a chunk at a time."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import BinaryIO, TypeAlias

import numpy as np

from mathprog_core.store.arrays import Array, Numbers, Rows
from mathprog_core.store.byte_texts import ByteTexts, in_parallel, pick, side_by_side

Pieces: TypeAlias = Sequence[ByteTexts | str]  # columns of equal length; a string is in every row

CHUNK = 1 << 15


class LineCounter:
    """A stream that passes its bytes on to another, and counts the lines in them."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self.count = 0

    def write(self, data: bytes) -> None:
        self.count += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
        self._stream.write(data)


class LineWriter:
    """Writes text, and lines whose pieces a function makes for some members at a time.

    That function is called from several threads, and must change nothing that it shares.
    """

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream

    def text(self, text: str) -> None:
        self._stream.write(text.encode())

    def lines(self, pieces_of: Callable[[Rows], Pieces], members: Rows | int) -> None:
        """For these members, or all below that number."""
        if isinstance(members, int):
            parts = (np.arange(k, min(k + CHUNK, members)) for k in range(0, members, CHUNK))
        else:
            parts = (members[k : k + CHUNK] for k in range(0, len(members), CHUNK))
        self._write(pieces_of, parts)

    def runs(self, pieces_of: Callable[[Rows], Pieces], starts: Rows) -> None:
        """For the runs `starts[k]:starts[k + 1]`, in parts of about equal total length."""
        weights, edges = starts + np.arange(len(starts)), [0]
        while edges[-1] < len(starts) - 1:
            stop = int(weights.searchsorted(weights[edges[-1]] + CHUNK))
            edges.append(min(stop, len(starts) - 1))
        self._write(pieces_of, map(np.arange, edges[:-1], edges[1:]))

    def _write(self, pieces_of: Callable[[Rows], Pieces], parts: Iterable[Rows]) -> None:
        for content in in_parallel(lambda part: side_by_side(*pieces_of(part)).joined(), parts):
            self._stream.write(content.data)


def number_table(values: Numbers, spell: Callable[[float], str] | str) -> tuple[list[str], Rows]:
    """The different values as text, by a function or a `%` pattern, and each value's place."""
    ordered = np.sort(values)  # with a search, much faster than np.unique on few different values
    is_new = np.ones(len(ordered), bool)
    is_new[1:] = ordered[1:] != ordered[:-1]
    distinct = ordered[is_new] + 0.0
    texts = list(map(spell.__mod__ if isinstance(spell, str) else spell, distinct.tolist()))
    return texts, distinct.searchsorted(values)


def numbers(values: Numbers, spell: Callable[[float], str] | str = " %.15g") -> ByteTexts:
    return pick(*number_table(values, spell))


def ordinals(indices: Rows) -> ByteTexts:
    """The indices in decimal, counted from 1 as files do."""
    rest = np.add(indices, 1, dtype=np.int64)
    lengths = np.ones(len(rest), np.intp)
    longest = len(str(rest.max(initial=0)))
    for power in range(1, longest):
        lengths += rest >= 10**power
    # Right-aligned in groups of four digits, with a spare row for `ByteTexts`.
    groups = np.empty((len(rest) + 1, -(-longest // 4)), np.uint32)
    for place in reversed(range(groups.shape[1])):
        higher = rest // 10_000
        groups[:-1, place] = _four_digits().take(rest - higher * 10_000)
        rest = higher
    ends = np.arange(1, len(groups)) * groups.strides[0]
    return ByteTexts(groups.view(np.uint8).ravel(), ends - lengths, lengths)


@cache
def _four_digits() -> Array:
    digits = np.arange(10_000)[:, None] // (1000, 100, 10, 1) % 10 + ord("0")
    return digits.astype(np.uint8).view(np.uint32).ravel()
