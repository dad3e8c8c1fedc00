"""Parses a column of plain numbers at once, eight digits to a machine word.

Each result is the nearest double, as `float` gives it, in a fifth of the time that `float` takes
on 17 digits. A field that is not plain, or whose rounding is too close to call, is left to `float`.
"""

from functools import cache, reduce
from operator import itemgetter

import numpy as np

from mathprog_drivers.csv.scanning import FEW_RECORDS, Array, Cells

_WORD = 8  # bytes
_LONGEST = 3 * _WORD
_AT_ONCE = 16_000  # fields; their arrays then stay in the processor's cache
_EACH_BYTE = 0x0101010101010101
_MOST_DIGITS = 18  # that always fit a signed word
_MOST_EXACT_POWER = 22  # of ten, in a double
_POWERS_OF_TEN = np.array([10**power for power in range(_MOST_DIGITS + 1)])
_MOST_LEADING = 900  # before 16 more digits, in a signed word
# By the mark's place from the end (1 for last, 0 for no mark): the digits after it, what cuts off
# the digits before it, and by how much each unit of those is too large while it counts as a digit.
_DECIMALS = np.array([0, *range(_LONGEST)])
_DIVISORS = np.array([10**k if 0 < k <= _MOST_DIGITS else 2**63 - 1 for k in range(_LONGEST + 1)])
_EXCESSES = _DIVISORS // 10 * 9
_MOST_EXPONENT = 99 + _LONGEST
_SPLITTER = 2.0**27 + 1
_DOUBT = 2.0**-95  # far more than the relative error of a product in two doubles


def plain_decimals(cells: Cells, mark: str | None) -> tuple[Array, Array]:
    """Each field's value, and whether it is not a plain `-12.5` or `1.5e-07` and so has none.

    An empty field gives NaN. With no `mark`, only whole numbers are plain.
    """
    size = len(cells.starts)
    numbers, others = np.empty(size), np.ones(size, bool)
    if size < FEW_RECORDS:
        return numbers, others
    for first in range(0, size, _AT_ONCE):
        part = slice(first, first + _AT_ONCE)
        numbers[part], others[part] = _parsed(
            cells.text, cells.starts[part], cells.ends[part], mark
        )
    if mark and np.count_nonzero(others) >= FEW_RECORDS:
        places = others.nonzero()[0]
        exponents, has_exponent = _exponents(cells.text, cells.starts[places], cells.ends[places])
        places, exponents = places[has_exponent], exponents[has_exponent]
        for first in range(0, len(places), _AT_ONCE):
            part, at = slice(first, first + _AT_ONCE), places[first : first + _AT_ONCE]
            starts, ends = cells.starts[at], cells.ends[at] - len("e+00")
            numbers[at], others[at] = _parsed(cells.text, starts, ends, mark, exponents[part])
    return numbers, others


def whole_numbers(cells: Cells) -> "Array | None":
    """The values, if every field is a whole number that loses nothing as a double."""
    if not cells.text[cells.starts[0] : cells.ends[0]].isdigit():
        return None
    numbers, others = plain_decimals(cells, None)
    for place in others.nonzero()[0][: _LONGEST + 1].tolist():  # the block's first few
        if not (field := cells.text[cells.starts[place] : cells.ends[place]]).isdigit():
            return None
        numbers[place], others[place] = float(field), False
    if others.any() or not ((numbers >= 0) & (numbers < 2**53)).all():
        return None
    digits = _POWERS_OF_TEN[1:].searchsorted(numbers.astype(np.int64), "right") + 1
    return numbers if (digits == cells.ends - cells.starts).all() else None  # no leading zeros


def _exponents(text: bytes, starts: Array, ends: Array) -> tuple[Array, Array]:
    """The exponents of fields that end as in `e-07`, and which fields do."""
    chars = np.frombuffer(text, np.uint8)
    letter, sign, tens, units = (chars.take(ends - back) for back in (4, 3, 2, 1))
    tens, units = tens - np.uint8(ord("0")), units - np.uint8(ord("0"))
    has_exponent = (letter | 0x20 == ord("e")) & ((sign == ord("-")) | (sign == ord("+")))
    has_exponent &= (tens < 10) & (units < 10) & (ends - starts > 4)
    return np.where(sign == ord("-"), -1, 1) * (tens * np.intp(10) + units), has_exponent


def _parsed(
    text: bytes, starts: Array, ends: Array, mark: str | None, exponents: "Array | None" = None
) -> tuple[Array, Array]:
    lengths = ends - starts
    is_empty = lengths == 0
    is_negative = np.frombuffer(text, np.uint8).take(starts) == ord("-")
    lengths -= is_negative
    mantissas, decimals, others = _digits(text, ends, lengths, mark)
    if exponents is None and mantissas.max() <= 2**53 and decimals.max() <= _MOST_EXACT_POWER:
        # Both are exact as doubles, so the quotient is correctly rounded.
        numbers = mantissas / _powers()[0][_MOST_EXPONENT:].take(decimals)
    else:
        numbers, is_close = _scaled(mantissas, (0 if exponents is None else exponents) - decimals)
        others |= is_close
    if is_negative.any():
        numbers = np.where(is_negative, 0.0 - numbers, numbers)
    if is_empty.any():
        numbers[is_empty], others[is_empty] = np.nan, False
    return numbers, others


def _digits(
    text: bytes, ends: Array, lengths: Array, mark: str | None
) -> tuple[Array, Array, Array]:
    """Each field's digits as a whole number, how many follow the mark, and if it is not plain."""
    count = min(max(-(-int(lengths.max()) // _WORD), 1), _LONGEST // _WORD)
    width = count * _WORD
    others = (lengths > width) | (ends < width)
    # Shaped (words, fields), with each field's last digit in the last byte of the last word.
    at_each_byte: Array = np.ndarray(len(text) - width, f"V{width}", text, strides=(1,))
    words: Array = np.ascontiguousarray(at_each_byte[ends - width].view("<u8").reshape(-1, count).T)
    words ^= ord("0") * _EACH_BYTE
    shortest = int(lengths.min())
    for k, masks in enumerate(_last_bytes(count)):
        if shortest < width - k * _WORD:
            words[k] &= masks.take(lengths, mode="clip")

    mark_byte = ord(mark or "\n") ^ ord("0")  # no field of digits holds a line feed
    chars = words.view(np.uint8)
    is_mark, is_digit = chars == mark_byte, chars < 10
    chars *= is_digit.view(np.uint8)  # from here on, the mark is a digit 0
    mark_count = np.count_nonzero(is_mark)
    marks = is_mark.view("<u8")
    places = reduce(np.add, marks * _places(count) >> 56).view(np.int64)
    # Counting shows at once that no field has another character, or two marks.
    if mark_count + np.count_nonzero(is_digit) < chars.size:
        others |= reduce(np.bitwise_or, (~is_digit & ~is_mark).view("<u8")) != 0
    if mark_count > np.count_nonzero(places):
        others |= reduce(np.add, np.bitwise_count(marks)) > 1
        places[others] = 0
    if lengths.min() < 2:
        others |= lengths <= (places > 0)

    # Neighbouring digits are joined into pairs, the pairs into fours, and those into eights.
    for digits, kept in (1, 0x00FF00FF00FF00FF), (2, 0x0000FFFF0000FFFF), (4, 0):
        words *= (10**digits << 8 * digits) + 1
        words >>= 8 * digits
        if kept:
            words &= kept
    if width > _MOST_DIGITS and words[0].max() >= _MOST_LEADING:
        others |= words[0] >= _MOST_LEADING
        words[0][others] = 0
    whole = words[0]
    for word in words[1:]:
        whole *= 10**_WORD
        whole += word
    mantissas = whole.view(np.int64)
    if mark_count:  # take that 0 out again
        mantissas -= mantissas // _DIVISORS.take(places) * _EXCESSES.take(places)
    return mantissas, _DECIMALS.take(places), others


def _scaled(mantissas: Array, exponents: Array) -> tuple[Array, Array]:
    """`mantissas * 10**exponents`, and where it is too near to halfway between two doubles.

    Each factor is the sum of two doubles, and Dekker's product recovers what rounding drops.
    """
    power, power_rest, power_high, power_low = map(
        itemgetter(exponents + _MOST_EXPONENT), _powers()
    )
    number = mantissas.astype(float)
    rest = (mantissas - number.astype(np.int64)).astype(float)
    high, low = _halves(number)
    product = number * power
    error = high * power_high - product + high * power_low + low * power_high + low * power_low
    error += number * power_rest + rest * power
    doubt = product * _DOUBT
    numbers = product + (error + doubt)
    return numbers, numbers != product + (error - doubt)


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


@cache
def _last_bytes(count: int) -> Array:
    """Column k keeps the last k bytes of `count` words."""
    width = count * _WORD
    masks = np.tri(width + 1, width, -1, np.uint8)[:, ::-1] * np.uint8(255)
    return np.ascontiguousarray(np.ascontiguousarray(masks).view("<u8").T)


@cache
def _places(count: int) -> Array:
    """Times a word with one byte set, this has in its top byte that byte's place from the end."""
    return np.arange(1, count * _WORD + 1, dtype=np.uint8).view("<u8")[::-1, np.newaxis]
