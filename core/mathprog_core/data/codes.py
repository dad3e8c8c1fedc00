"""Gives the tokens of a data section their int32 codes, many at a time."""

from collections.abc import Callable

import numpy as np

from mathprog_core.store.arrays import Array, Codes, Mask, Numbers, Rows
from mathprog_core.store.byte_column import EXACT_POWERS, nearest_doubles, split_decimals
from mathprog_core.store.packing import LONGEST, WORD, Words, hashes, leaders, words_at
from mathprog_core.store.symbols import FIRST_INTERNED

_SLOT_BITS = 15
_FIRST_LISTED = -2 * FIRST_INTERNED
_FIRST_PACKED = _FIRST_LISTED + FIRST_INTERNED // 2
_DIGIT_BITS = 25  # with the sign
_DIGIT_LIMIT = 1 << _DIGIT_BITS - 1
_MOST_PLACES = 15
_PACKED_ZERO = _FIRST_PACKED + _DIGIT_LIMIT

TOO_LARGE = _PACKED_ZERO
"""No number has this code, as zero is its own."""


class NumberCodes:
    """The int32 codes of a data section's numbers.

    A whole number is its own code, as in `Symbols`. Others are seldom subscripts, so they are not
    interned, but get the codes that `Symbols` leaves free, up to -FIRST_INTERNED:

        12                   the code 12
        12.75                a code that holds the digits 1275 and the 2 decimal places
        0.12345678901234     a code that holds a place in a list of doubles
    """

    def __init__(self) -> None:
        self._listed = bytearray()

    def read(self, content: bytes, starts: Rows, ends: Rows, first: Array) -> tuple[Codes, Mask]:
        """The codes of tokens such as -12.5, whose first bytes are `first`, and which were such."""
        is_negative = first == ord("-")
        lengths = ends - starts
        lengths = lengths if lengths.max() < LONGEST else lengths.clip(max=LONGEST)
        lengths = lengths.astype(np.int8)
        lengths -= is_negative | (first == ord("+"))
        lengths *= may_be_number(first)  # a long symbol must not cost further words
        digits, places, is_decimal = split_decimals(content, ends, lengths, ".")
        signs = 1 - 2 * is_negative.view(np.int8)
        codes = digits.astype(np.int32)
        if is_negative.any():
            codes *= signs
        if places.any():
            offsets = places.astype(np.int32)
            offsets <<= _DIGIT_BITS
            offsets += _PACKED_ZERO
            offsets *= places > 0
            codes += offsets
        is_long = (digits >= _DIGIT_LIMIT) | (places > _MOST_PLACES)
        if len(long := (is_long & is_decimal).nonzero()[0]):
            numbers, is_decimal[long] = nearest_doubles(digits[long], places[long])
            codes[long] = self.encode(numbers * signs[long])
        return codes, is_decimal

    def encode(self, numbers: Numbers) -> Codes:
        codes = numbers.clip(1 - FIRST_INTERNED, FIRST_INTERNED - 1).astype(np.int32)
        others = (codes != numbers).nonzero()[0]
        first = _FIRST_LISTED + len(self._listed) // numbers.itemsize
        codes[others] = np.arange(first, first + len(others), dtype=np.int32)
        self._listed += numbers.take(others).data
        return codes

    def decode(self, codes: Codes) -> Numbers:
        """The values of those codes that are numbers."""
        lowest = codes.min(initial=0)
        if lowest > -FIRST_INTERNED:
            return codes.astype(float)
        is_packed = codes <= -FIRST_INTERNED
        places = (codes >> _DIGIT_BITS & _MOST_PLACES) * is_packed
        digits = codes - ((places << _DIGIT_BITS) + _PACKED_ZERO) * is_packed
        numbers: Numbers = digits / EXACT_POWERS.take(places)  # both are exact, so it rounds once
        if lowest < _FIRST_PACKED:
            rows = (codes < _FIRST_PACKED).nonzero()[0]
            numbers[rows] = np.frombuffer(self._listed).take(codes[rows] - _FIRST_LISTED)
        return numbers


def may_be_number(first: Array) -> Mask:
    """Whether a token that begins with this byte is worth reading as a number."""
    return (first >= ord("+")) & (first <= ord("9"))


class Spellings:
    """The codes of recent tokens by their bytes, so that a repeated symbol is decoded only once.

    It is a hash table in which a token pushes out any other that had its slot. All of a token's
    words are compared, so a collision costs only time.
    """

    def __init__(self) -> None:
        self._words: Words = np.zeros((LONGEST // WORD, 1 << _SLOT_BITS), np.uint64)
        self._codes = np.empty(1 << _SLOT_BITS, np.int32)

    def codes(
        self, content: bytes, starts: Rows, ends: Rows, encode: Callable[[Rows, Rows, Words], Codes]
    ) -> Codes:
        """`encode` is given the starts, lengths and words of the tokens that are not remembered."""
        lengths = ends - starts
        # Room for a zero tells a token from any longer one.
        words = words_at(content, starts, lengths, int(lengths.max()) + 1)
        slots = hashes(words, _SLOT_BITS)
        codes = self._codes.take(slots)
        is_new = lengths >= LONGEST  # the words of such a token are cut short
        for held, word in zip(self._words, words, strict=False):
            is_new |= held.take(slots) != word
        if len(new := is_new.nonzero()[0]):
            everyone = np.arange(len(new))
            equals = np.where(lengths[new] >= LONGEST, everyone, leaders(words[:, new]))
            chosen = new[equals == everyone]
            words, slots = words[:, chosen], slots[chosen]
            codes[chosen] = encode(starts[chosen], lengths[chosen], words)
            codes[new] = codes[new[equals]]
            # NumPy assigns in order, so a slot has all of the last token that falls to it.
            self._codes[slots] = codes[chosen]
            for held, word in zip(self._words, words, strict=False):
                held[slots] = word
        return codes
