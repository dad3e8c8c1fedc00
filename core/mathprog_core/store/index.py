"""Bulk lookup of integers and of tuples of integers."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from mathprog_core.store.arrays import Array, Rows, run_offsets

# A direct table beats sorting while it is at most this much larger than its contents.
_TABLE_FACTOR = 8
_SMALL_TABLE = 1 << 14
_LARGEST_KEY = 1 << 62


class Gathered(NamedTuple):
    """`values[rows]`, not yet computed: a lookup can then work on the shorter `values`."""

    values: Array
    rows: Rows


KeyColumn: TypeAlias = "Array | Gathered"


def plain(column: KeyColumn) -> Array:
    return column.values[column.rows] if isinstance(column, Gathered) else column


def fits_table(span: int, size: int) -> bool:
    return span <= _SMALL_TABLE + _TABLE_FACTOR * size


def search(ascending: Array, wanted: Array) -> Rows:
    """The place of each wanted value in `ascending`, or -1."""
    if not len(ascending):
        return np.full(len(wanted), -1)
    if min(len(ascending), len(wanted)) > _SMALL_TABLE:
        # Searching in order stays in the cache, which more than pays for the sort.
        order = wanted.argsort()
        places = np.empty(len(wanted), np.intp)
        places[order] = ascending.searchsorted(wanted[order])
    else:
        places = ascending.searchsorted(wanted)
    places[ascending.take(places, mode="clip") != wanted] = -1
    return places


class IntegerIndex:
    """Numbers the distinct integers of an array in ascending order.

    `values` are the distinct integers, and `ids` gives each element's number.
    """

    def __init__(self, integers: Array) -> None:
        self._table: Array | None = None
        is_plain = len(integers) and integers.dtype != object
        low, high = (int(integers.min()), int(integers.max())) if is_plain else (0, _LARGEST_KEY)
        if fits_table(high - low, len(integers)):
            # The table has a spare -1 at each end, where values outside it are clipped to.
            self._base = low - 1
            places = np.subtract(integers, self._base, dtype=np.intp)
            present = np.zeros(high - low + 3, bool)
            present[places] = True
            used = present.nonzero()[0]
            self._table = np.full(len(present), -1, np.int32)
            self._table[used] = np.arange(len(used), dtype=np.int32)
            self.values, self.ids = used + self._base, self._table[places]
        else:
            order = integers.argsort()
            ascending = integers[order]
            is_new = np.ones(len(integers), bool)
            np.not_equal(ascending[1:], ascending[:-1], out=is_new[1:])
            self.values = ascending[is_new]
            self.ids = np.empty(len(integers), np.int32)
            self.ids[order] = is_new.cumsum(dtype=np.int32) - 1

    def find(self, integers: Array) -> Rows:
        """Each integer's number, or -1."""
        if self._table is None:
            return search(self.values, integers)
        return self._table.take(np.subtract(integers, self._base, dtype=np.intp), mode="clip")


class TupleIndex:
    """Numbers the distinct tuples of one or more columns, and groups the rows by them.

    `count` is the number of distinct tuples, and `ids` gives each row's number.
    """

    def __init__(self, columns: Sequence[Array]) -> None:
        self._columns: list[IntegerIndex] = []
        self._compactions: dict[int, IntegerIndex] = {}
        if len(columns) == 1:
            self._keys = IntegerIndex(columns[0])
        else:
            keys, span = np.zeros(len(columns[0]), np.int64), 1
            for place, column in enumerate(columns):
                index = IntegerIndex(column)
                radix = len(index.values) + 1  # the digit 0 stands for an unknown value
                if span * radix > _LARGEST_KEY:
                    compaction = self._compactions[place] = IntegerIndex(keys)
                    keys, span = compaction.ids + np.int64(1), len(compaction.values) + 1
                keys *= radix
                keys += index.ids
                keys += 1
                span *= radix
                del index.ids
                self._columns.append(index)
            self._keys = IntegerIndex(keys)
        self.ids: Rows = self._keys.ids
        self.count = len(self._keys.values)

    def find(self, columns: Sequence[KeyColumn]) -> Rows:
        """Each tuple's number, or -1. A column of one value stands for all rows."""
        if not self._columns:
            return _find_column(self._keys, columns[0])
        keys: Array = np.zeros(1, np.int64)
        for place, (index, column) in enumerate(zip(self._columns, columns, strict=True)):
            if place in self._compactions:
                keys = self._compactions[place].find(keys) + np.int64(1)
            keys = (keys * (len(index.values) + 1) + 1) + _find_column(index, column)
        return self._keys.find(keys)

    @cached_property
    def first_rows(self) -> Rows:
        """The first row of each tuple, and after them a -1, which the number -1 selects."""
        rows = np.full(self.count + 1, -1, np.int32)
        rows[self.ids[::-1]] = np.arange(len(self.ids) - 1, -1, -1, dtype=np.int32)
        return rows

    @cached_property
    def groups(self) -> tuple[Rows, Rows, Rows]:
        """Rows sorted by tuple, and each tuple's start and count there; number -1 counts 0."""
        counts = np.bincount(self.ids, minlength=self.count + 1)
        return stable_order(self.ids), run_offsets(counts)[:-1], counts

    def first_duplicate(self) -> tuple[int, int] | None:
        """The earlier and the later row of the first tuple that repeats."""
        if self.count == len(self.ids):
            return None
        firsts = self.first_rows[self.ids]
        later = int((firsts != np.arange(len(firsts))).argmax())
        return int(firsts[later]), later


def _find_column(index: IntegerIndex, column: KeyColumn) -> Rows:
    if isinstance(column, Gathered) and len(column.values) < len(column.rows):
        return index.find(column.values)[column.rows]
    return index.find(plain(column))


def stable_order(ids: Rows) -> Rows:
    """A stable argsort of non-negative 32-bit integers, several times faster than NumPy's own."""
    if len(ids) < 1000:
        return ids.argsort(kind="stable")
    packed = np.left_shift(ids, 32, dtype=np.int64)
    packed |= np.arange(len(ids))
    packed.sort()
    packed &= 0xFFFFFFFF
    return packed
