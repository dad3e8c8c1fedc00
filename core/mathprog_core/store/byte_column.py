"""Reads a column of texts where it stands in a buffer, eight bytes to a machine word.

A number is the nearest double, as `float` gives it, in a fifth of the time that `float` takes on 17
digits. A text that is not plain, or whose rounding is too close to call, is left to `float`.
"""

from functools import cache
from itertools import count
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.store.arrays import ALL_ROWS, Array, Mask, Numbers, Rows
from mathprog_core.store.packing import LONGEST, WORD, as_strings, leaders, words_at

_WIDEST = 3 * WORD  # of a numeral
_FEW_TEXTS = 150  # below this, NumPy's overhead is more than it saves
_AT_ONCE = 16_000  # texts; their arrays then stay in the processor's cache
_EACH_BYTE = 0x0101010101010101
_LAST_BYTES = np.array([2**64 - 256 ** (WORD - count) for count in range(WORD + 1)], np.uint64)
_MOST_LEADING = 900  # before 16 more digits, in a signed word
EXACT_POWERS = np.array([float(10**power) for power in range(23)])
"""The powers of ten that a double holds exactly."""

_MOST_EXPONENT = 99 + _WIDEST
_SPLITTER = 2.0**27 + 1
_DOUBT = 2.0**-95  # far more than the relative error of a product in two doubles


class ByteColumn(NamedTuple):
    """A column that stands in a file or a buffer as UTF-8: cell k is `content[starts[k]:ends[k]]`.

    `starts` and `ends` are NumPy arrays of integers. No cell may hold a NUL.
    """

    content: bytes
    starts: Rows
    ends: Rows

    def numbers(self, mark: str = ".") -> tuple[Numbers, Mask]:
        """Each cell's nearest double, and a mask of the cells that are left to the caller.

        Those are all but plain numerals such as `-12.5` and `1.5e-07`, and any that `float` would
        read sooner or more surely. An empty cell is NaN. `mark` is the decimal mark, if any.
        """
        content, starts, ends = self
        size = len(starts)
        numbers, others = np.empty(size), np.ones(size, bool)
        if size < _FEW_TEXTS or len(content) <= _WIDEST:
            return numbers, others
        for first in range(0, size, _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            numbers[part], others[part] = _parsed(content, starts[part], ends[part], mark)
        if mark and np.count_nonzero(others) >= _FEW_TEXTS:
            places = others.nonzero()[0]
            exponents, has_exponent = _exponents(content, starts[places], ends[places])
            places, exponents = places[has_exponent], exponents[has_exponent]
            for first in range(0, len(places), _AT_ONCE):
                part, at = slice(first, first + _AT_ONCE), places[first : first + _AT_ONCE]
                stops = ends[at] - len("e+00")
                numbers[at], others[at] = _parsed(content, starts[at], stops, mark, exponents[part])
        return numbers, others

    def distinct(self) -> tuple[Any, Rows]:
        """The different texts, and each cell's place among them, as `Coded` takes them. They are a
        NumPy array of byte strings if the cells are many and short, or else a list of `str`."""
        content, lengths = self.content, self.ends - self.starts
        if len(lengths) < _FEW_TEXTS or (longest := int(lengths.max())) > LONGEST:
            slices = map(slice, self.starts.tolist(), self.ends.tolist())
            cells = list(map(content.__getitem__, slices))
            places = dict(zip(dict.fromkeys(cells), count()))
            indices = np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))
            return b"\0".join(places).decode().split("\0") if cells else [], indices
        if self.starts.max() + LONGEST >= len(content):
            content += bytes(LONGEST + 1)
        words = words_at(content, self.starts, lengths, longest)
        found = leaders(words)
        chosen = (found == np.arange(len(found))).nonzero()[0]
        numbering = np.empty(len(found), np.intp)
        numbering[chosen] = np.arange(len(chosen))
        return as_strings(words).take(chosen), numbering.take(found)


def _exponents(content: bytes, starts: Rows, ends: Rows) -> tuple[Array, Mask]:
    """The exponents of texts that end as in `e-07`, and which texts do."""
    chars = np.frombuffer(content, np.uint8)
    letter, sign, tens, units = (chars.take(ends - back) for back in (4, 3, 2, 1))
    tens, units = tens - np.uint8(ord("0")), units - np.uint8(ord("0"))
    has_exponent = (letter | 0x20 == ord("e")) & ((sign == ord("-")) | (sign == ord("+")))
    has_exponent &= (tens < 10) & (units < 10) & (ends - starts > 4)
    return np.where(sign == ord("-"), -1, 1) * (tens * np.intp(10) + units), has_exponent


def _parsed(
    content: bytes, starts: Rows, ends: Rows, mark: str, exponents: Array | None = None
) -> tuple[Numbers, Mask]:
    lengths = ends - starts
    is_empty = lengths == 0
    is_negative = np.frombuffer(content, np.uint8).take(starts, mode="clip") == ord("-")
    digits, places, is_plain = split_decimals(content, ends, lengths - is_negative, mark)
    numbers, is_sure = nearest_doubles(digits, places, exponents)
    others = ~(is_plain & is_sure)
    if is_negative.any():
        numbers = np.where(is_negative, 0.0 - numbers, numbers)
    if is_empty.any():
        numbers[is_empty], others[is_empty] = np.nan, False
    return numbers, others


def split_decimals(
    content: bytes, ends: Rows, lengths: Array, mark: str
) -> tuple[Array, Array, Mask]:
    """Each text's digits as one number, how many follow the mark, and whether that is all of it."""
    longest, shortest = int(lengths.max()), int(lengths.min())
    width = min(max(longest + -longest % WORD, WORD), _WIDEST)
    is_plain = (lengths <= width) & (ends >= width)
    marks, places = np.zeros((2, len(ends)), np.uint8)
    at_each_byte: Array = np.ndarray(len(content) - width + 1, f"V{width}", content, strides=(1,))
    # Shaped (words, texts), with each text's last digit in the last byte of the last word.
    words: Array = np.ascontiguousarray(
        at_each_byte[ends - width].view("<u8").reshape(len(ends), -1).T
    )
    digits = words[0]
    for following, word in zip(range(width - WORD, -1, -WORD), words, strict=True):
        word ^= ord("0") * _EACH_BYTE
        if shortest < following + WORD:
            word &= _LAST_BYTES.take(lengths - following, mode="clip")
        scale = np.uint32(10**WORD)
        if (is_other := word.view(np.uint8) > 9).any():
            others = is_other.view("<u8")  # 1 in each byte that is no digit
            word ^= others * (ord(mark or "0") ^ ord("0"))
            is_plain &= word & others * 0xFF == 0
            found = np.bitwise_count(others)
            marks += found
            others -= found  # now a mask of the digits before the mark, which move up to fill it
            places += found * (following + WORD - 1 - (np.bitwise_count(others) >> 3))
            others &= word
            others *= 0xFF
            word += others
            scale = scale - found * np.uint32(9 * 10 ** (WORD - 1))
        # Neighbouring digits are joined into pairs, the pairs into fours, and those into eights.
        for size, kept in (1, 0x00FF00FF00FF00FF), (2, 0x0000FFFF0000FFFF), (4, 0):
            word *= (10**size << 8 * size) + 1
            word >>= 8 * size
            if kept:
                word &= kept
        if following == 2 * WORD:
            is_plain &= word < _MOST_LEADING
        if following < width - WORD:
            digits *= scale
            digits += word
    is_plain &= (marks <= 1) & (lengths > marks.view(np.int8))
    if not is_plain.all():
        digits *= is_plain
        places *= is_plain
    return digits.view(np.int64), places, is_plain


def nearest_doubles(
    digits: Array, places: Array, exponents: Array | None = None
) -> tuple[Numbers, Mask]:
    """`digits * 10**(exponents - places)`, and where that is sure to be correctly rounded.

    Each factor is the sum of two doubles, and Dekker's product recovers what rounding drops.
    """
    if exponents is None and digits.max() <= 2**53 and places.max() < len(EXACT_POWERS):
        return digits / EXACT_POWERS.take(places), ALL_ROWS  # both are exact, so it rounds once
    at = _MOST_EXPONENT - places.astype(np.intp) + (0 if exponents is None else exponents)
    power, power_rest, power_high, power_low = map(itemgetter(at), _powers())
    number = digits.astype(float)
    rest = (digits - number.astype(np.int64)).astype(float)
    high, low = _halves(number)
    product = number * power
    error = high * power_high - product + high * power_low + low * power_high + low * power_low
    error += number * power_rest + rest * power
    doubt = product * _DOUBT
    numbers = product + (error + doubt)
    return numbers, numbers == product + (error - doubt)


def _halves(numbers: Array) -> tuple[Array, Array]:
    """Two parts of 26 bits each, whose products with other such parts are exact."""
    scaled = numbers * _SPLITTER
    high = scaled - (scaled - numbers)
    return high, numbers - high


@cache
def _powers() -> Array:
    """Rows: each power of ten as a double, what that lacks, and the double's two halves."""
    nearest, rests = [], []
    for exponent in range(-_MOST_EXPONENT, _MOST_EXPONENT + 1):
        above, below = 10 ** max(exponent, 0), 10 ** max(-exponent, 0)
        nearest.append(above / below)
        top, bottom = nearest[-1].as_integer_ratio()
        rests.append((above * bottom - top * below) / (below * bottom))
    return np.array([nearest, rests, *_halves(np.array(nearest))])
