"""Writes a column of numbers as `%.15g` does, several times faster, with array arithmetic.

The result has a row of bytes for each number. Zero bytes, anywhere in a row, stand for nothing.
"""

from functools import cache

import numpy as np

from mathprog_drivers.csv.scanning import Array

_SIGNIFICANT = 15
_LOWEST_EXPONENT = -4  # below this, %g changes to exponent form
_FRACTION_DIGITS = 18
_POWERS = np.array([10**power for power in range(_FRACTION_DIGITS + 1)], np.int64)
_THRESHOLDS = np.array([float(f"1e{power}") for power in range(_LOWEST_EXPONENT, _SIGNIFICANT)])
_GROUP = 10_000


def in_range(numbers: Array) -> Array:
    """Which numbers `fixed_point` can write."""
    sizes = abs(numbers)
    usable: Array = (sizes < _THRESHOLDS[-1]) & ((sizes >= _THRESHOLDS[0]) | (sizes == 0))
    return usable


def fixed_point(numbers: Array, mark: str) -> Array:
    sizes = abs(numbers)
    floors = np.floor(sizes)
    wholes = floors.astype(np.int64)
    fraction_groups = []
    if (floors != sizes).any():
        decimals = _SIGNIFICANT - 1 - _exponents(sizes)
        scales = _POWERS.take(decimals)
        fractions = _rounded_product(sizes - floors, scales.astype(float)).astype(np.int64)
        carried = fractions == scales
        wholes += carried
        fractions *= _POWERS[::-1].take(decimals)
        fractions[carried] = 0
        fraction_groups = _fraction_groups(fractions, mark)
    groups = [*_whole_groups(wholes), *fraction_groups]
    if (negative := np.signbit(numbers)).any():
        groups.insert(0, negative * np.uint32(ord("-")))
    return np.stack(groups, axis=1).view(np.uint8)


def _exponents(sizes: Array) -> Array:
    """The power of ten at or below each size. A power of two gives it, or one too few."""
    places = (np.frexp(sizes)[1] - 1) * 1233 >> 12  # 1233 / 4096 is log10(2)
    exponents: Array = places.astype(np.intp)
    exponents += sizes >= _THRESHOLDS.take(exponents + (1 - _LOWEST_EXPONENT))
    return exponents


def _rounded_product(left: Array, right: Array) -> Array:
    """The whole number nearest the exact product. Only one that lands on a half is in doubt."""
    products = left * right
    rounded: Array = np.rint(products)
    halves = (abs(products - rounded) == 0.5).nonzero()[0]
    (a, b), (c, d) = _split(left[halves]), _split(right[halves])
    errors = ((a * c - products[halves]) + a * d + b * c) + b * d  # Dekker's exact product
    rounded[halves] = np.rint(products[halves] + np.sign(errors) / 4)
    return rounded


def _split(numbers: Array) -> tuple[Array, Array]:
    spread = numbers * (2.0**27 + 1)
    high = spread - (spread - numbers)
    return high, numbers - high


def _whole_groups(wholes: Array) -> list[Array]:
    """Four digits at a time, from the left, without leading zeros."""
    leading, _ = _tables()
    groups: list[Array] = []
    while not groups or wholes.any():
        higher = wholes // _GROUP
        variant = (higher == 0) * (_GROUP if groups else 2 * _GROUP)
        groups.append(leading.take(wholes - higher * _GROUP + variant))
        wholes = higher
    return groups[::-1]


def _fraction_groups(fractions: Array, mark: str) -> list[Array]:
    """The mark and two digits, then four digits at a time, without trailing zeros."""
    _, trailing = _tables()
    is_whole = fractions == 0
    groups: list[Array] = []
    for unit in _POWERS[_FRACTION_DIGITS - 2 :: -4]:
        digits = fractions // unit
        fractions = fractions - digits * unit
        groups.append(trailing.take(digits + (fractions == 0) * _GROUP))
        if not fractions.any():
            break
    first = groups[0].view(np.uint8).reshape(-1, 4)
    first[:, 0], first[:, 1] = 0, ~is_whole * np.uint8(ord(mark))
    return groups


@cache
def _tables() -> tuple[Array, Array]:
    """The four characters of 0000 to 9999 as one word, and then again without the zeros in front
    (and a third time with a lone 0 kept), or without those behind."""
    digits = np.indices((10,) * 4, np.uint8).reshape(4, -1).T
    full = digits + np.uint8(ord("0"))
    unled = full * np.logical_or.accumulate(digits > 0, axis=1)
    units = unled.copy()
    units[0, 3] = ord("0")
    untrailed = full * np.logical_or.accumulate(digits[:, ::-1] > 0, axis=1)[:, ::-1]
    return _words([full, unled, units]), _words([full, untrailed])


def _words(tables: list[Array]) -> Array:
    return np.ascontiguousarray(np.concatenate(tables)).view(np.uint32).ravel()
