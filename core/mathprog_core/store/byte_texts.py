"""Columns of short texts as UTF-8 bytes, which NumPy can pick from and join.

A problem file has millions of pieces. Joined here they need no Python string each, and since NumPy
releases the interpreter's lock, two threads can work at once.

NumPy copies only items of one size. So each text is copied at the width of the longest, and what
it drags along is overwritten by the next text.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import TypeVar

import numpy as np

from mathprog_core.store.arrays import Array, Mask, Rows, run_offsets

_T = TypeVar("_T")
_R = TypeVar("_R")

THREADS = 2  # more would mostly wait for the lock
_AHEAD = 2 * THREADS


class ByteTexts:
    """A column of texts: the k-th is `lengths[k]` bytes of `content`, from `starts[k]`.

    After any start, `content` has room for the longest text.
    """

    def __init__(self, content: Array, starts: Rows, lengths: Rows) -> None:
        self.content, self.starts, self.lengths = content, starts, lengths

    @classmethod
    def of(cls, texts: Iterable[str]) -> ByteTexts:
        encoded = list(map(str.encode, texts))
        lengths = np.fromiter(map(len, encoded), np.intp, len(encoded))
        encoded.append(bytes(int(lengths.max(initial=0)) + 1))
        return cls(np.frombuffer(b"".join(encoded), np.uint8), run_offsets(lengths)[:-1], lengths)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: Rows) -> ByteTexts:
        return ByteTexts(self.content, self.starts.take(rows), self.lengths.take(rows))

    def where(self, mask: Mask) -> ByteTexts:
        """These texts where the mask is true, and empty ones elsewhere."""
        return ByteTexts(self.content, self.starts, self.lengths * mask)

    def width(self) -> int:
        return int(self.lengths.max(initial=0))

    def items(self, width: int) -> Array:
        """Each text with the bytes that happen to follow it."""
        items: Array = _at_each_byte(self.content, width)[self.starts]
        return items

    def joined(self) -> Array:
        """The bytes of all texts, one after another."""
        offsets, width = run_offsets(self.lengths), self.width()
        content = np.empty(offsets[-1] + width, np.uint8)
        if width:  # NumPy assigns in the order of the indices
            _at_each_byte(content, width)[offsets[:-1]] = self.items(width)
        return content[: offsets[-1]]

    def strings(self) -> list[str]:
        """No text may hold a NUL."""
        return side_by_side(self, "\0").joined().tobytes().decode().split("\0")[:-1]

    def character_counts(self) -> Rows:
        content = self.joined()
        if content.max(initial=0) < 0x80:
            return self.lengths
        return np.diff(run_offsets(content & 0xC0 != 0x80)[run_offsets(self.lengths)])


def side_by_side(*columns: ByteTexts | str) -> ByteTexts:
    """For each row, its texts of all columns as one. A string stands in every row."""
    size = next(len(column) for column in columns if not isinstance(column, str))
    widths = [len(x.encode()) if isinstance(x, str) else x.width() for x in columns]
    stride = sum(widths)
    content = np.empty(size * stride + stride + 1, np.uint8)
    starts = np.arange(size) * stride
    ends = starts.copy()
    for column, width in zip(columns, widths, strict=True):
        if isinstance(column, str) and width:
            _at_each_byte(content, width)[ends] = np.void(column.encode())
            ends += width
        elif isinstance(column, ByteTexts) and width:
            _at_each_byte(content, width)[ends] = column.items(width)
            ends += column.lengths
    ends -= starts
    return ByteTexts(content, starts, ends)


def stacked(parts: Sequence[ByteTexts]) -> ByteTexts:
    """The texts of the first part, then those of the second, and so on."""
    lengths = np.concatenate([part.lengths for part in parts])
    room = np.zeros(lengths.max(initial=0) + 1, np.uint8)
    content = np.concatenate([*(part.joined() for part in parts), room])
    return ByteTexts(content, run_offsets(lengths)[:-1], lengths)


def pick(texts: Iterable[str], ids: Array) -> ByteTexts:
    return ByteTexts.of(texts)[ids]


def choose(condition: Mask, yes: ByteTexts | str, no: ByteTexts | str = "") -> ByteTexts:
    def only(where: Mask, texts: ByteTexts | str) -> ByteTexts:
        return pick(("", texts), where) if isinstance(texts, str) else texts.where(where)

    chosen = only(condition, yes)
    return chosen if no == "" else side_by_side(chosen, only(~condition, no))


def blanks(counts: Rows) -> ByteTexts:
    """So many spaces, or none for a negative count."""
    spaces = np.full(counts.max(initial=0) + 1, ord(" "), np.uint8)
    return ByteTexts(spaces, np.zeros(len(counts), np.intp), counts.clip(min=0))


def _at_each_byte(content: Array, width: int) -> Array:
    """The same memory as overlapping items of `width` bytes, one beginning at each byte."""
    return np.ndarray(len(content) - width + 1, f"V{width}", content, strides=(1,))


def in_parallel(work: Callable[[_T], _R], items: Iterable[_T]) -> Iterator[_R]:
    """`map` on two threads, with a few results made ahead. For one item no thread is started."""
    items = iter(items)
    first = list(islice(items, 2))
    if len(first) < 2:
        yield from map(work, first)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    with ThreadPoolExecutor(THREADS) as pool:
        waiting: deque[Future[_R]] = deque()
        for item in chain(first, items):
            waiting.append(pool.submit(work, item))
            if len(waiting) > _AHEAD:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
