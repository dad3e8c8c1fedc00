"""Storage for members that come into being a batch at a time."""

from typing import Any

import numpy as np

from mathprog_core.store.arrays import Array, Rows
from mathprog_core.store.index import fits_table, search

_AT_ONCE = 1 << 14  # positions; a temporary array for millions would set the peak of memory


class Growing:
    """An array that grows at its end. Element 0 is a spare, so it can be indexed by slots."""

    def __init__(self, dtype: Any) -> None:
        self._buffer = np.zeros(1, dtype)
        self.array = self._buffer

    def extend(self, values: Array, count: int) -> None:
        used, needed = len(self.array), len(self.array) + count
        if needed > len(self._buffer):
            self._buffer = np.empty(max(needed, 2 * used), self._buffer.dtype)
            self._buffer[:used] = self.array
        self._buffer[used:needed] = values
        self.array = self._buffer[:needed]


class Slots:
    """Numbers positions from 1, in the order that they are added; 0 stands for an absent one.

    Many positions that came as 0, 1, 2, ... need no storage. For others, a direct table serves
    while `span`, the number of possible positions, is small or well filled, and a sorted array
    otherwise.
    """

    def __init__(self, span: int | None) -> None:
        self._span = span
        self._table: Array | None = None
        self._ascending: Array = np.empty(0, np.int64)
        self._slots: Array = np.zeros(1, np.int32)  # of `_ascending`, then the 0 that -1 selects
        self._is_counting = False
        self.count = 0

    def find(self, positions: Array) -> Rows:
        if self._table is not None:
            return self._table.take(positions)
        if self._is_counting:
            slots: Rows = np.add(positions, 1, dtype=np.int32, casting="unsafe")
            if positions.max(initial=0) >= self.count:
                slots[positions >= self.count] = 0
            return slots
        return self._slots[search(self._ascending, positions)]

    def add(self, positions: Array) -> None:
        """Add positions that are distinct and absent."""
        may_count = self._is_counting or (not self.count and len(positions) >= _AT_ONCE)
        if may_count and _counts_from(self.count, positions):
            self._is_counting = True
            self.count += len(positions)
            return
        if self._is_counting:
            earlier, self.count, self._is_counting = np.arange(self.count), 0, False
            self._store(earlier)
        self._store(positions)

    def _store(self, positions: Array) -> None:
        first = self.count + 1
        self.count += len(positions)
        if self._table is None and self._span and fits_table(self._span, 4 * self.count):
            self._table = np.zeros(self._span, np.int32)
            self._table[self._ascending] = self._slots[:-1]
            self._ascending, self._slots = self._ascending[:0].copy(), self._slots[-1:].copy()
        if self._table is not None:
            for start in range(0, len(positions), _AT_ONCE):
                some = positions[start : start + _AT_ONCE]
                self._table[some] = np.arange(first + start, first + start + len(some))
        else:
            order = positions.argsort()
            places = self._ascending.searchsorted(positions[order])
            self._ascending = np.insert(self._ascending, places, positions[order])
            self._slots = np.insert(self._slots, places, order + first)

    def in_order(self) -> tuple[Array, Rows]:
        """All positions, ascending, and their slots."""
        if self._is_counting:
            return np.arange(self.count), np.arange(1, self.count + 1, dtype=np.int32)
        if self._table is None:
            return self._ascending, self._slots[:-1]
        positions = self._table.nonzero()[0]
        return positions, self._table[positions]


def _counts_from(first: int, positions: Array) -> bool:
    return not len(positions) or bool(
        positions[0] == first
        and positions[-1] == first + len(positions) - 1
        and (positions[1:] > positions[:-1]).all()
    )
