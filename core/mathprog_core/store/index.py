"""Bulk lookup of integers and tuples, relations, and slots for members that come in batches."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mathprog_core.store.arrays import Array, Codes, Rows, run_offsets

# A direct table beats sorting while it is at most this much larger than its contents.
_TABLE_FACTOR = 8
_SMALL_TABLE = 1 << 14
_LARGEST_KEY = 1 << 62
_FEW = 100  # tuples; below this, NumPy's overhead is more than it saves
_HASH_FACTOR = 0x1E3779B97F4A7C15
_AT_ONCE = 1 << 14  # positions; a temporary array for millions would set the peak of memory


class Gathered(NamedTuple):
    """A column `values[rows]` that is not computed yet, so a lookup can work on just `values`."""

    values: Array
    rows: Rows


KeyColumn: TypeAlias = Array | Gathered


def plain(column: KeyColumn) -> Array:
    return column.values[column.rows] if isinstance(column, Gathered) else column


def mapped(function: Callable[[Array], Array], column: KeyColumn) -> KeyColumn:
    """Apply an elementwise function that cannot fail, to whichever form is shorter."""
    if isinstance(column, Gathered) and len(column.values) < len(column.rows):
        return Gathered(function(column.values), column.rows)
    return function(plain(column))


def total(parts: Iterable[KeyColumn]) -> KeyColumn:
    """The elementwise sum, gathering only once for parts that share their rows."""
    shared: dict[int, Gathered] = {}
    arrays: list[Array] = []
    for part in parts:
        if not isinstance(part, Gathered):
            arrays.append(part)
        elif earlier := shared.get(id(part.rows)):
            shared[id(part.rows)] = Gathered(earlier.values + part.values, part.rows)
        else:
            shared[id(part.rows)] = part
    if len(shared) == 1 and all(len(array) == 1 for array in arrays):
        ((values, rows),) = shared.values()
        return Gathered(sum(arrays, values), rows)
    result, *others = sorted([*arrays, *map(plain, shared.values())], key=len, reverse=True)
    if others:
        result = np.add(result, others.pop(), dtype=np.int64)
        for other in others:
            result += other
    return result


def fits_table(span: int, size: int) -> bool:
    return span <= _SMALL_TABLE + _TABLE_FACTOR * size


def is_dense_key(column: Array) -> bool:
    """Whether the integers of a long column lie close together, and none is there twice."""
    if len(column) < _SMALL_TABLE:
        return False
    low = int(column.min())
    span = int(column.max()) - low + 1
    if span < len(column) or not fits_table(span, len(column)):
        return False
    is_used = np.zeros(span, bool)
    is_used[column - low] = True
    return bool(np.count_nonzero(is_used) == len(column))


def may_repeat(columns: Sequence[Array]) -> bool:
    """Whether a tuple may be there twice, in far less time and memory than an index would take."""
    count = len(columns[0])
    if count < _FEW:
        return len(set(zip(*map(np.ndarray.tolist, columns), strict=True))) < count
    lows = [int(column.min()) for column in columns]
    radices = [int(column.max()) - low + 1 for column, low in zip(columns, lows, strict=True)]
    if fits_table(prod(radices), 2 * count):
        is_used = np.zeros(prod(radices), bool)
        for at in range(0, count, _AT_ONCE):
            digits = [x[at : at + _AT_ONCE] - low for x, low in zip(columns, lows, strict=True)]
            is_used[_combined(digits, radices)] = True
        return bool(np.count_nonzero(is_used) < count)
    if any(map(is_dense_key, columns)):
        return False
    hashes = _combined(columns, [_HASH_FACTOR] * len(columns))
    hashes.sort()
    return bool((hashes[1:] == hashes[:-1]).any())


def _combined(columns: Sequence[Array], factors: list[int]) -> Array:
    keys = columns[0].astype(np.int64)
    for column, factor in zip(columns[1:], factors[1:], strict=True):
        keys *= factor
        keys += column
    return keys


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
        low, high = (int(integers.min()), int(integers.max())) if len(integers) else (0, 0)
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
        self._compactions: dict[int, IntegerIndex] = {}  # renumberings that avoid an overflow
        self._strides: list[int] = []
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
                since = max(self._compactions, default=0)
                self._strides[since:] = [*(stride * radix for stride in self._strides[since:]), 1]
                keys *= radix
                keys += index.ids
                keys += 1
                span *= radix
                del index.ids
                self._columns.append(index)
            self._keys = IntegerIndex(keys)
        self.ids: Rows = self._keys.ids
        self.count = len(self._keys.values)

    def find(self, columns: Sequence[KeyColumn]) -> KeyColumn:
        """Each tuple's number, or -1. A column of one value stands for all rows."""
        if not self._columns:
            return mapped(self._keys.find, columns[0])
        parts: list[KeyColumn] = []
        for place, (index, column) in enumerate(zip(self._columns, columns, strict=True)):
            stride = self._strides[place]
            if place in self._compactions:
                above = stride * (len(index.values) + 1)
                parts = [mapped(partial(_digits, self._compactions[place], above), total(parts))]
            parts.append(mapped(partial(_digits, index, stride), column))
        return mapped(self._keys.find, total(parts))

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

    def distinct_rows(self) -> Rows:
        """The first row of each tuple, in row order."""
        return np.sort(self.first_rows[:-1])

    def first_duplicate(self) -> tuple[int, int] | None:
        """The earlier and the later row of the first tuple that repeats."""
        if self.count == len(self.ids):
            return None
        firsts = self.first_rows[self.ids]
        later = int((firsts != np.arange(len(firsts))).argmax())
        return int(firsts[later]), later


def _digits(index: IntegerIndex, stride: int, integers: Array) -> Array:
    return (index.find(integers) + np.int64(1)) * stride


def first_rows(positions: Array) -> Rows:
    """Where each position first occurs, in that order."""
    if (positions[1:] > positions[:-1]).all():
        return np.arange(len(positions))
    if not fits_table(span := int(positions.max()) + 1, len(positions) // 4):
        return TupleIndex([positions]).distinct_rows()
    firsts = np.full(span, -1)
    firsts[positions[::-1]] = np.arange(len(positions) - 1, -1, -1)
    return np.sort(firsts[firsts >= 0])


def stable_order(ids: Rows) -> Rows:
    """A stable argsort of non-negative 32-bit integers, several times faster than NumPy's own."""
    if len(ids) < 1000:
        return ids.argsort(kind="stable")
    if ids.max() < 1 << 16:  # NumPy sorts these by radix
        return ids.astype(np.uint16).argsort(kind="stable")
    packed = np.left_shift(ids, 32, dtype=np.int64)
    packed |= np.arange(len(ids))
    packed.sort()
    packed &= 0xFFFFFFFF
    return packed


class Relation:
    """Tuples in a fixed order: a column of codes for each component, with indexes on demand."""

    def __init__(self, columns: Sequence[Codes]) -> None:
        self.columns = list(columns)
        self.size = len(columns[0])
        self._indexes: dict[tuple[int, ...], TupleIndex] = {}

    def index(self, places: tuple[int, ...] | None = None) -> TupleIndex:
        """The index on the columns at `places`, or on all of them."""
        places = places or tuple(range(len(self.columns)))
        if places not in self._indexes:
            self._indexes[places] = TupleIndex([self.columns[place] for place in places])
        return self._indexes[places]

    def drawn_rows(self, columns: Sequence[KeyColumn]) -> Rows | None:
        """The row of each tuple, if the tuples were drawn from this very relation."""
        first = columns[0]
        if not isinstance(first, Gathered) or first.values is not self.columns[0]:
            return None
        is_drawn = len(columns) == 1 or all(
            isinstance(column, Gathered) and column.values is own and column.rows is first.rows
            for column, own in zip(columns, self.columns, strict=True)
        )
        return first.rows if is_drawn else None

    def rows_of(self, columns: Sequence[KeyColumn]) -> KeyColumn:
        """The row of each tuple, or -1."""
        if (rows := self.drawn_rows(columns)) is not None:
            return rows
        places = self._key
        index = self.index(places)
        found = mapped(index.first_rows.__getitem__, index.find([columns[k] for k in places]))
        for place, (own, column) in enumerate(zip(self.columns, columns, strict=True)):
            if place not in places:
                rows = plain(found)
                found = np.where(own[rows] == plain(column), rows, -1)
        return found

    @cached_property
    def _key(self) -> tuple[int, ...]:
        """One column that tells the rows apart, as its index needs no sorting; or else all."""
        everyone = tuple(range(len(self.columns)))
        keys = ((k,) for k in everyone if len(everyone) > 1 and is_dense_key(self.columns[k]))
        return next(keys, everyone)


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

    def __copy__(self) -> "Growing":
        """The copy shares any elements so far. It has no room, so it moves as soon as it grows."""
        other = Growing(self.array.dtype)
        other._buffer = other.array = self.array if len(self.array) > 1 else self.array.copy()
        return other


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
        self._is_counting = self._is_shared = False
        self.count = 0

    def __copy__(self) -> "Slots":
        """The copy shares the table until it adds to it. The original must add nothing more."""
        other = Slots(None)
        vars(other).update(vars(self), _is_shared=self._table is not None)
        return other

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
            if self._is_shared:
                self._table, self._is_shared = self._table.copy(), False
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
