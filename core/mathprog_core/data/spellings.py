"""Remembers the codes of tokens by their bytes, so that a repeated symbol is decoded only once."""

from collections.abc import Callable

import numpy as np

from mathprog_core.data.scanning import MARGIN
from mathprog_core.store.arrays import Array, Codes, Mask, Rows, unroll

_WORD = 8
_SLOT_BITS = 15
_HASH_FACTOR = 0x9E3779B97F4A7C15
_FIRST_BYTES = (np.tri(MARGIN + 1, MARGIN, -1, np.uint8) * np.uint8(255)).view(np.uint64)


class Spellings:
    """A hash table in which a token pushes out any other that had its slot.

    A token is held as words of eight bytes, with zeros after its end. All of them are compared,
    so a collision costs only time.
    """

    def __init__(self) -> None:
        self._words: list[Array] = []  # the first word of every slot, then the second, ...
        self._codes = np.empty(1 << _SLOT_BITS, np.int32)

    def codes(
        self, content: bytes, starts: Rows, ends: Rows, encode: Callable[[list[str], Array], Codes]
    ) -> Codes:
        """`encode` is given the texts that are not remembered, and the first byte of each."""
        lengths = ends - starts
        words = _words(content, starts, lengths)
        while len(self._words) < len(words):
            self._words.append(np.zeros(len(self._codes), np.uint64))
        slots = _slots(words)
        codes = self._codes.take(slots)
        is_new = self._differ(words, slots) | (lengths >= MARGIN)
        if len(new := is_new.nonzero()[0]):
            equals = self._claim(words[:, new], slots[new], lengths[new] >= MARGIN)
            chosen = new[equals == np.arange(len(new))]
            first = np.frombuffer(content, np.uint8).take(starts[chosen])
            codes[chosen] = encode(_texts(content, starts[chosen], lengths[chosen]), first)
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


def _words(content: bytes, starts: Rows, lengths: Rows) -> Array:
    """A column for each token, with room for a zero that tells it from any longer token."""
    count = min(int(lengths.max()), MARGIN - 1) // _WORD + 1
    size = count * _WORD
    at_each_byte: Array = np.ndarray(len(content) - size, f"V{size}", content, strides=(1,))
    words: Array = at_each_byte[starts].view(np.uint64).reshape(-1, count)
    words &= _FIRST_BYTES[:, :count].take(lengths, axis=0, mode="clip")
    return words.T


def _slots(words: Array) -> Rows:
    """The last words come first, so that words of zeros make no difference."""
    hashes: Array = words[-1] * _HASH_FACTOR
    for word in words[-2::-1]:
        hashes ^= hashes >> 29
        hashes ^= word
        hashes *= _HASH_FACTOR
    hashes >>= 64 - _SLOT_BITS
    return hashes.view(np.int64)


def _texts(content: bytes, starts: Rows, lengths: Rows) -> list[str]:
    sizes = lengths + 1
    lines = np.frombuffer(content, np.uint8).take(unroll(starts, sizes)[1])
    lines[sizes.cumsum() - 1] = ord("\n")
    return lines.tobytes().decode(errors="surrogatepass").split("\n")[:-1]
