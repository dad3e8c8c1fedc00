"""Turns the bytes of many tokens into numbers and strings, eight bytes at a time."""

import numpy as np

from mathprog_core.data.scanning import MARGIN
from mathprog_core.store.arrays import Array, Mask, Numbers, Rows, unroll

_WORD = 8
_MOST_DIGITS = 19  # they fit in 64 bits
_EACH_BYTE = 0x0101010101010101
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(_WORD + 1)], np.uint64)
_LAST_BYTES = ~_FIRST_BYTES[::-1]
_POWERS_OF_TEN = np.array([10**power for power in range(_MOST_DIGITS + 1)], np.uint64)
_HASH_FACTOR = 0x9E3779B97F4A7C15
_HAS_EXTENDED_PRECISION = np.longdouble(1) + np.longdouble(2.0**-63) > 1


def _words_at(content: bytes, offsets: Rows) -> Array:
    words: Array = np.ndarray(len(content) - _WORD + 1, "<u8", content, strides=(1,))
    return words[offsets]


def decimals(content: bytes, starts: Rows, ends: Rows, first: Array) -> tuple[Numbers, Mask]:
    """The values of tokens such as -12.5, correctly rounded, and which tokens were such.

    `first` has the first byte of each.
    """
    is_negative = first == ord("-")
    lengths = (ends - starts).clip(max=MARGIN).astype(np.int8)
    lengths -= is_negative | (first == ord("+"))
    is_decimal = lengths <= _MOST_DIGITS
    digits: Array = np.zeros(1, np.uint64)
    points, decimal_places = np.zeros((2, len(starts)), np.uint8)
    for done in range(0, min(int(lengths.max()), _MOST_DIGITS) or 1, _WORD):
        word = _words_at(content, ends - (done + _WORD))
        word ^= ord("0") * _EACH_BYTE
        word &= _LAST_BYTES.take(lengths - done, mode="clip")
        weights = _POWERS_OF_TEN.take(done - points, mode="clip") if done else None
        others = word + (0x80 - 10) * _EACH_BYTE
        others &= 0x80 * _EACH_BYTE
        if others.any():
            others >>= 7  # 1 in each byte that is no digit
            word ^= others * (ord(".") ^ ord("0"))
            is_decimal &= word & others * 0xFF == 0
            count = np.bitwise_count(others)
            points += count
            others -= count  # now a mask of the digits before the point, which move up to fill it
            decimal_places += count * (done + _WORD - 1 - (np.bitwise_count(others) >> 3))
            others &= word
            others *= 0xFF
            word += others
        word = _eight_digits(word)
        digits = word if weights is None else digits + word * weights
    is_decimal &= (points <= 1) & (lengths > points)
    numbers = digits.view(np.int64).astype(float)
    if points.any():  # one rounding, while both sides are exact
        numbers /= _POWERS_OF_TEN.astype(float).take(decimal_places, mode="clip")
    if digits.max() > 1 << 53:
        long = (is_decimal & (digits > 1 << 53)).nonzero()[0]
        scales = _POWERS_OF_TEN[decimal_places[long]]
        numbers[long], is_decimal[long] = _long_quotients(digits[long], scales)
    if is_negative.any():
        numbers *= 1 - 2 * is_negative.view(np.int8)
    return numbers, is_decimal


def _eight_digits(word: Array) -> Array:
    """Joins the digit in each byte to its neighbour, then the pairs, then the fours."""
    for width, keep in (1, 0x00FF00FF00FF00FF), (2, 0x0000FFFF0000FFFF), (4, 0xFFFFFFFF):
        word *= (10**width << 8 * width) + 1
        word >>= 8 * width
        word &= keep
    return word


def _long_quotients(digits: Array, scales: Array) -> tuple[Numbers, Mask]:
    """Rounding twice gives the right double, unless the first result lies midway between two."""
    precise = digits.astype(np.longdouble) / scales
    numbers = precise.astype(float)
    twice_the_error = 2 * (precise - numbers).astype(float)
    is_midway = (twice_the_error != 0) & (numbers + twice_the_error - numbers == twice_the_error)
    return numbers, ~is_midway & _HAS_EXTENDED_PRECISION


def representatives(content: bytes, starts: Rows, ends: Rows) -> tuple[Rows, Rows]:
    """A few tokens that stand for all, and for each token the place of its equal among them.

    A token that loses its slot in the hash table to a different one just stands for itself.
    """
    lengths = ends - starts
    hashes = np.zeros(len(starts), np.uint64)
    words = []
    for done in range(0, min(int(lengths.max()), MARGIN), _WORD):
        word = _words_at(content, starts + done)
        word &= _FIRST_BYTES.take(lengths - done, mode="clip")
        words.append(word)
        hashes ^= hashes >> 29
        hashes ^= word
        hashes *= _HASH_FACTOR
    bits = len(starts).bit_length() + 1
    slots = (hashes >> 64 - bits).view(np.int64)
    everyone = np.arange(len(starts))
    table = np.empty(1 << bits, np.intp)
    table[slots] = everyone
    equals = table.take(slots)
    is_alone = lengths >= MARGIN
    for word in words:
        is_alone |= word.take(equals) != word
    equals[is_alone] = everyone[is_alone]
    chosen = (equals == everyone).nonzero()[0]
    everyone[chosen] = np.arange(len(chosen))
    return chosen, everyone.take(equals)


def texts(content: bytes, starts: Rows, ends: Rows) -> list[str]:
    sizes = ends - starts + 1
    lines = np.frombuffer(content, np.uint8).take(unroll(starts, sizes)[1])
    lines[sizes.cumsum() - 1] = ord("\n")
    return lines.tobytes().decode(errors="surrogatepass").split("\n")[:-1]
