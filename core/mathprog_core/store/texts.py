"""A hash table of packed texts, which is searched and filled for many texts at once."""

import numpy as np

from mathprog_core.store.arrays import Array, Mask, Rows
from mathprog_core.store.packing import Words, hashes, unpacked

_FREE = -1
_AT_ONCE = 1 << 15  # texts; their arrays stay in the processor's cache


class TextTable:
    """Gives each text a number. The caller may keep numbers in between for other things."""

    def __init__(self) -> None:
        self._words: list[Array] = []  # the first word of every number, then the second, ...
        self._room = 0
        self._slots: Array = np.full(2, _FREE, np.int32)  # numbers; at least half are _FREE
        self._count = 0

    def texts(self, start: int, stop: int) -> list[str]:
        return unpacked(np.stack([held[start:stop] for held in self._words], axis=1).T)

    def adopt(self, words: Words, numbers: Rows) -> None:
        """Add texts that are distinct and absent, under numbers that they already have."""
        self._reserve(words, int(numbers.max(initial=0)) + 1)
        for held, word in zip(self._words, words, strict=False):
            held[numbers] = word
        self._place(numbers)
        self._count += len(numbers)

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
                numbers, places = (
                    numbers.take(lost),
                    places.take(lost) + step & len(self._slots) - 1,
                )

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
