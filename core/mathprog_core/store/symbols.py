"""Symbols (numbers and strings) as int32 codes, and how a symbol is written.

A whole number below 2^30 in size is its own code, so ranges and arithmetic on subscripts need
no lookup. Every other symbol is interned, with a code from 2^30 up.

Interned symbols are kept in a dictionary. Where data brings very many texts, these are packed in a
`TextTable` instead, and become Python strings only when they are asked for.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from copy import deepcopy
from itertools import compress, count, islice, repeat
from typing import Any, TypeAlias

import numpy as np

from mathprog_core.store.arrays import Array, Codes, Mask, Numbers, Objects, Rows, objects
from mathprog_core.store.index import IntegerIndex
from mathprog_core.store.packing import Words, hashes, packed, unpacked

Symbol: TypeAlias = float | str
Key: TypeAlias = tuple[Symbol, ...]  # a member's subscripts, or a tuple of a set

FIRST_INTERNED = 1 << 30
_MANY_TEXTS = 1 << 15  # a dictionary of more no longer stays in the processor's cache
_VISIT_COST = 200  # a visit to the table takes as long as putting so many texts in a dictionary
_BARE = re.compile(r"[A-Za-z_][A-Za-z0-9_+.\-]*")
_FREE = -1
_AT_ONCE = 1 << 15  # texts; their arrays stay in the processor's cache


class TextTable:
    """A hash table of packed texts, which is searched and filled for many texts at once.

    It gives each text a number. The caller may keep numbers in between for other things.
    It begins with texts that are distinct, under `numbers` that they already have.
    """

    def __init__(self, words: Words, numbers: Rows) -> None:
        self._words: list[Array] = []  # the first word of every number, then the second, ...
        self._room = 0
        self._slots: Array = np.full(2, _FREE, np.int32)  # numbers; at least half are _FREE
        self._count = 0
        self._reserve(words, int(numbers.max(initial=0)) + 1)
        for held, word in zip(self._words, words, strict=False):
            held[numbers] = word
        self._place(numbers)
        self._count = len(numbers)

    def texts(self, start: int, stop: int) -> list[str]:
        return unpacked(np.stack([held[start:stop] for held in self._words], axis=1).T)

    def numbers(self, words: Words, first: int) -> tuple[Rows, int]:
        """Each text's number, and how many are new. Those are numbered from `first`."""
        size = words.shape[1]
        self._reserve(words, first + size)
        # Each text stands under a provisional number, so that it can be compared like any other.
        own = np.arange(first, first + size, dtype=np.int32)
        for held, word in zip(self._words, words, strict=False):
            held[first : first + size] = word
        numbers, places = self._search(words, own)
        new = (numbers == own).nonzero()[0]
        if len(new) < size:
            for held, word in zip(self._words, words, strict=False):
                held[first : first + len(new)] = word[new]
                held[first + len(new) : first + size] = 0
            self._slots[places.take(new)] = own[: len(new)]
            numbers = self._slots.take(places)
        self._count += len(new)
        return numbers, len(new)

    def _search(self, words: Words, own: Rows) -> tuple[Rows, Rows]:
        """The number and the slot of each text. Equal texts take the same path, in step."""
        places = self._first_places(words)
        numbers = self._claim(places, own)
        pending = self._differ(words, numbers).nonzero()[0]
        step = 0
        while len(pending):
            step += 1
            places[pending] = tried = places.take(pending) + step & len(self._slots) - 1
            numbers[pending] = found = self._claim(tried, own.take(pending))
            pending = pending.compress(self._differ(words[:, pending], found))
        return numbers, places

    def _claim(self, places: Rows, numbers: Rows) -> Rows:
        """What these slots hold, once each free one has gone to one of its claimants."""
        held: Rows = self._slots.take(places)
        free = (held == _FREE).nonzero()[0]
        self._slots[claimed := places.take(free)] = numbers.take(free)
        held[free] = self._slots.take(claimed)
        return held

    def _differ(self, words: Words, numbers: Rows) -> Mask:
        numbers = numbers.astype(np.intp)
        differ = np.zeros(len(numbers), bool)
        # A zero in the next word shows that the held text ends there too.
        for held, word in zip(self._words, [*words, 0], strict=False):
            differ |= held.take(numbers) != word
        return differ

    def _first_places(self, words: Words | list[Array]) -> Rows:
        return hashes(words, len(self._slots).bit_length() - 1)

    def _place(self, distinct: Rows) -> None:
        for start in range(0, len(distinct), _AT_ONCE):
            numbers = distinct[start : start + _AT_ONCE]
            places, step = self._first_places([held.take(numbers) for held in self._words]), 0
            while len(lost := (self._claim(places, numbers) != numbers).nonzero()[0]):
                step += 1
                numbers = numbers.take(lost)
                places = places.take(lost) + step & len(self._slots) - 1

    def _reserve(self, words: Words, stop: int) -> None:
        """Make room for these texts, and for numbers below `stop`."""
        if stop > self._room:
            self._room = 2 * stop  # room that is never written to takes no memory
            for place, held in enumerate(self._words):
                self._words[place] = np.zeros(self._room, np.uint64)
                self._words[place][: len(held)] = held
        self._words += [np.zeros(self._room, np.uint64) for _ in words[len(self._words) :]]
        if 2 * (count := self._count + words.shape[1]) > len(self._slots):
            numbers = self._slots.compress(self._slots != _FREE)
            numbers.sort()  # their words are then read in order
            self._slots = np.full(4 << count.bit_length(), _FREE, np.int32)
            self._place(numbers)


class Symbols:
    """The symbols of one run."""

    def __init__(self) -> None:
        self._codes: defaultdict[Symbol, int] = defaultdict()
        self._values: list[Any] = []  # None for a text that is still packed
        self._table: TextTable | None = None  # has every text that can be packed
        self._packed_runs: Rows = np.empty((0, 2), int)  # where `_values` is None: start, stop
        self._pack_from = _MANY_TEXTS
        self._small_visits = 0

    def __copy__(self) -> "Symbols":
        """The same codes. New symbols in either leave the other alone."""
        other = Symbols()
        own = {"_codes": self._codes.copy(), "_values": self._values.copy()}
        vars(other).update(vars(self), **own, _table=self._table and deepcopy(self._table))
        return other

    def code(self, symbol: Symbol) -> int:
        if not isinstance(symbol, str):
            if abs(symbol) < FIRST_INTERNED and symbol == int(symbol):
                return int(symbol)
            symbol = float(symbol)
        code = self._codes.get(symbol)
        if code is None:
            if self._table and isinstance(symbol, str):
                code = int(self.encode_texts([symbol])[0])
            else:
                code = FIRST_INTERNED + len(self._values)
                self._values.append(symbol)
            self._codes[symbol] = code
        return code

    def value(self, code: int) -> Symbol:
        if code < FIRST_INTERNED:
            return float(code)
        value: Symbol | None = self._values[code - FIRST_INTERNED]
        if value is None:
            self._unpack(np.array([code - FIRST_INTERNED]))
            return self.value(code)
        return value

    def encode(self, symbols: Sequence[Symbol]) -> Codes:
        """The codes of any mix of strings and numbers."""
        return np.fromiter(map(self.code, symbols), np.int32, len(symbols))

    def columns(self, keys: Iterable[Key]) -> list[Codes]:
        """The codes of tuples, with a column for each component. `tuples` is the way back."""
        return [self.encode(column) for column in zip(*keys, strict=True)]

    def encode_texts(self, texts: Sequence[str]) -> Codes:
        table = self._visit(len(texts))
        if not table:
            return self._intern(texts)
        words, fits = packed(texts)
        codes = np.empty(len(texts), np.int32)
        codes[fits] = self._intern_words(table, words)
        if not fits.all():
            codes[~fits] = self._intern(list(compress(texts, (~fits).tolist())))
        return codes

    def load_texts(self, texts: Sequence[str]) -> Codes:
        """As `encode_texts`, for the texts of data, most of which are never looked at again."""
        self._expect(len(texts))
        return self.encode_texts(texts)

    def load_words(self, words: Words) -> Codes:
        """As `load_texts`, for texts that are packed."""
        self._expect(words.shape[1])
        table = self._visit(words.shape[1])
        return self._intern_words(table, words) if table else self._intern(unpacked(words))

    def encode_numbers(self, numbers: Numbers) -> Codes:
        codes = np.minimum(np.maximum(numbers, 1 - FIRST_INTERNED), FIRST_INTERNED - 1)
        codes = codes.astype(np.int32)
        others = codes != numbers
        if np.count_nonzero(others):
            distinct, inverse = np.unique(numbers[others], return_inverse=True)
            codes[others] = self._intern(distinct.tolist())[inverse]
        return codes

    def _intern(self, symbols: Sequence[Symbol]) -> Codes:
        known = len(self._codes)
        self._codes.default_factory = count(FIRST_INTERNED + len(self._values)).__next__
        codes = np.fromiter(map(self._codes.__getitem__, symbols), np.int32, len(symbols))
        newest = islice(reversed(self._codes), len(self._codes) - known)
        self._values += reversed(list(newest))
        self._codes.default_factory = None  # a counter cannot be pickled
        return codes

    def _intern_words(self, table: TextTable, words: Words) -> Codes:
        first = len(self._values)
        numbers, new = table.numbers(words, first)
        if new >= _VISIT_COST:
            self._values += repeat(None, new)
            self._packed_runs = np.vstack([self._packed_runs, (first, first + new)])
        elif new:
            self._values += table.texts(first, first + new)
        return numbers + FIRST_INTERNED

    def _expect(self, size: int) -> None:
        """Begin a table if `size` more texts make it worth while."""
        if self._table or size < _VISIT_COST or len(self._values) + size < self._pack_from:
            return
        is_text = list(map(isinstance, self._values, repeat(str)))
        words, fits = packed(list(compress(self._values, is_text)))
        self._table, self._small_visits = TextTable(words, np.flatnonzero(is_text)[fits]), 0

    def _visit(self, size: int) -> TextTable | None:
        """The table, until small visits have cost as much as giving it up for the dictionary."""
        if self._table and 0 < size < _VISIT_COST:
            self._small_visits += 1
            if self._small_visits * _VISIT_COST > len(self._values):
                self._unpack(self._packed_runs[:, 0])
                self._codes.update(zip(self._values, count(FIRST_INTERNED)))
                self._table, self._pack_from = None, 2 * len(self._values)
        return self._table if size else None

    def _unpack(self, places: Rows) -> None:
        """Make strings of the runs that hold any of these places in `_values`, which ascend."""
        if self._table and len(runs := self._packed_runs):
            firsts, stops = places.searchsorted(runs).T
            for start, stop in runs[firsts < stops].tolist():
                self._values[start:stop] = self._table.texts(start, stop)
            self._packed_runs = runs[firsts == stops]

    def distinct(self, codes: Codes) -> tuple[list[Symbol], Codes]:
        """The different symbols among `codes`, and for each code its place in that list."""
        if len(codes) == 1:
            return [self.value(int(codes[0]))], np.zeros(1, np.int32)
        index = IntegerIndex(codes)
        split = int(index.values.searchsorted(FIRST_INTERNED))
        interned = index.values[split:] - FIRST_INTERNED
        self._unpack(interned)
        whole = index.values[:split].astype(float).tolist()
        return [*whole, *map(self._values.__getitem__, interned.tolist())], index.ids

    def key_at(self, columns: Sequence[Codes], row: int) -> Key:
        return tuple(self.value(int(column[row % len(column)])) for column in columns)

    def tuples(self, columns: Sequence[Codes]) -> list[Key]:
        return list(zip(*(self.decode(column).tolist() for column in columns), strict=True))

    def python_values(self, values: Array) -> list[Any]:
        """Codes as their symbols, and numbers or truth values as they are."""
        return (self.decode(values) if values.dtype == np.int32 else values).tolist()  # type: ignore[no-any-return]

    def decode(self, codes: Codes) -> Objects:
        """An object array of floats and strings."""
        values, ids = self.distinct(codes)
        return objects(values)[ids]


def plain_symbol(symbol: Symbol) -> Symbol:
    """2030, not 2030.0."""
    is_whole = not isinstance(symbol, str) and abs(symbol) < 2**53 and symbol == int(symbol)
    return int(symbol) if is_whole else symbol


def plain_text(symbol: Symbol) -> str:
    """A symbol as concatenation and `%s` see it."""
    return symbol if isinstance(symbol, str) else f"{symbol:.15g}"


def quoted_text(symbol: Symbol) -> str:
    """A symbol as `display` and member names show it."""
    if not isinstance(symbol, str):
        return f"{symbol:.15g}"
    return symbol if _BARE.fullmatch(symbol) else "'" + symbol.replace("'", "''") + "'"


def member_name(name: str, subscripts: Iterable[Symbol]) -> str:
    inside = ",".join(map(quoted_text, subscripts))
    return f"{name}[{inside}]" if inside else name


def tuple_text(components: Sequence[Symbol]) -> str:
    inside = ",".join(map(quoted_text, components))
    return inside if len(components) == 1 else f"({inside})"
