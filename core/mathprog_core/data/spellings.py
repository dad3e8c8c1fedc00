"""Remembers the codes of tokens by their bytes, so that a repeated symbol is decoded only once."""

from collections.abc import Callable

import numpy as np

from mathprog_core.store.arrays import Array, Codes, Mask, Rows
from mathprog_core.store.packing import LONGEST, Words, hashes, words_at

_SLOT_BITS = 15


class Spellings:
    """A hash table in which a token pushes out any other that had its slot.

    A token is held as words of eight bytes, with zeros after its end. All of them are compared,
    so a collision costs only time.
    """

    def __init__(self) -> None:
        self._words: list[Array] = []  # the first word of every slot, then the second, ...
        self._codes = np.empty(1 << _SLOT_BITS, np.int32)

    def codes(
        self, content: bytes, starts: Rows, ends: Rows, encode: Callable[[Rows, Rows, Words], Codes]
    ) -> Codes:
        """`encode` is given the starts, lengths and words of the tokens that are not remembered."""
        lengths = ends - starts
        # Room for a zero tells a token from any longer one.
        words = words_at(content, starts, lengths, int(lengths.max()) + 1)
        while len(self._words) < len(words):
            self._words.append(np.zeros(len(self._codes), np.uint64))
        slots = hashes(words, _SLOT_BITS)
        codes = self._codes.take(slots)
        is_new = self._differ(words, slots) | (lengths >= LONGEST)
        if len(new := is_new.nonzero()[0]):
            equals = self._claim(words[:, new], slots[new], lengths[new] >= LONGEST)
            chosen = new[equals == np.arange(len(new))]
            codes[chosen] = encode(starts[chosen], lengths[chosen], words[:, chosen])
            codes[new] = codes[new[equals]]
            self._codes[slots[new]] = codes[new[self._codes[slots[new]]]]
        return codes

    def _claim(self, words: Array, slots: Rows, is_cut_short: Mask) -> Rows:
        """Give each slot to one token, whose place it holds until the token's code is known.

        Returns for each token the place of an equal one: the slot's winner, or else itself.
        """
        everyone = np.arange(len(slots))
        self._codes[slots] = everyone
        winners = self._codes.take(slots).astype(np.intp)
        for held, word in zip(self._words, words, strict=False):
            held[slots] = word.take(winners)
        return np.where(self._differ(words, slots) | is_cut_short, everyone, winners)

    def _differ(self, words: Array, slots: Rows) -> Mask:
        differ = np.zeros(len(slots), bool)
        for held, word in zip(self._words, words, strict=False):
            differ |= held.take(slots) != word
        return differ
