"""Reads the numbers of a data section eight bytes at a time, and gives each an int32 code."""

import numpy as np

from mathprog_core.data.scanning import MARGIN
from mathprog_core.store.arrays import Array, Codes, Mask, Numbers, Rows
from mathprog_core.store.symbols import FIRST_INTERNED

_WORD = 8
_MOST_DIGITS = 19  # they fit in 64 bits
_EACH_BYTE = 0x0101010101010101
_LAST_BYTES = np.array([2**64 - 256 ** (_WORD - count) for count in range(_WORD + 1)], np.uint64)
_POWERS_OF_TEN = np.array([10**power for power in range(_MOST_DIGITS + 1)], np.uint64)
_SCALES = _POWERS_OF_TEN.astype(float)
_HAS_EXTENDED_PRECISION = np.longdouble(1) + np.longdouble(2.0**-63) > 1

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
        lengths = (lengths if lengths.max() < MARGIN else lengths.clip(max=MARGIN)).astype(np.int8)
        lengths -= is_negative | (first == ord("+"))
        lengths *= may_be_number(first)  # a long symbol must not cost further words
        digits, places, is_decimal = _decimals(content, ends, lengths)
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
            numbers, is_decimal[long] = _quotients(digits[long], places[long])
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
        numbers: Numbers = digits / _SCALES.take(places)  # both are exact, so it rounds once
        if lowest < _FIRST_PACKED:
            rows = (codes < _FIRST_PACKED).nonzero()[0]
            numbers[rows] = np.frombuffer(self._listed).take(codes[rows] - _FIRST_LISTED)
        return numbers


def may_be_number(first: Array) -> Mask:
    """Whether a token that begins with this byte is worth reading as a number."""
    return (first >= ord("+")) & (first <= ord("9"))


def _decimals(content: bytes, ends: Rows, lengths: Array) -> tuple[Array, Array, Mask]:
    """Each token's digits as one number, how many follow its point, and whether it is a decimal."""
    is_decimal = lengths <= _MOST_DIGITS
    digits: Array = np.zeros(1, np.uint64)
    points, places = np.zeros((2, len(ends)), np.uint8)
    at_each_byte: Array = np.ndarray(len(content) - _WORD + 1, "<u8", content, strides=(1,))
    for done in range(0, min(int(lengths.max()), _MOST_DIGITS) or 1, _WORD):
        word = at_each_byte[ends - (done + _WORD)]
        word ^= ord("0") * _EACH_BYTE
        word &= _LAST_BYTES.take(lengths - done, mode="clip")
        weights = _POWERS_OF_TEN.take(done - points, mode="clip") if done else None
        others = word + (0x80 - 10) * _EACH_BYTE
        others &= 0x80 * _EACH_BYTE
        if others.max():
            others >>= 7  # 1 in each byte that is no digit
            word ^= others * (ord(".") ^ ord("0"))
            is_decimal &= word & others * 0xFF == 0
            count = np.bitwise_count(others)
            points += count
            others -= count  # now a mask of the digits before the point, which move up to fill it
            places += count * (done + _WORD - 1 - (np.bitwise_count(others) >> 3))
            others &= word
            others *= 0xFF
            word += others
        word = _eight_digits(word)
        digits = word if weights is None else digits + word * weights
    is_decimal &= (points <= 1) & (lengths > points.view(np.int8))
    return digits, places, is_decimal


def _eight_digits(word: Array) -> Array:
    """Joins the digit in each byte to its neighbour, then the pairs, then the fours."""
    for width, keep in (1, 0x00FF00FF00FF00FF), (2, 0x0000FFFF0000FFFF), (4, 0):
        word *= (10**width << 8 * width) + 1
        word >>= 8 * width
        if keep:
            word &= keep
    return word


def _quotients(digits: Array, places: Array) -> tuple[Numbers, Mask]:
    """`digits / 10**places`, and where that is sure to be correctly rounded.

    Rounding twice gives the right double, unless the first result lies midway between two.
    """
    numbers, is_sure = digits / _SCALES.take(places), digits <= 1 << 53
    if _HAS_EXTENDED_PRECISION and len(long := (~is_sure).nonzero()[0]):
        precise = digits[long].astype(np.longdouble) / _POWERS_OF_TEN[places[long]]
        numbers[long] = rounded = precise.astype(float)
        twice_the_error = 2 * (precise - rounded).astype(float)
        is_midway = rounded + twice_the_error - rounded == twice_the_error
        is_sure[long] = ~is_midway | (twice_the_error == 0)
    return numbers, is_sure
