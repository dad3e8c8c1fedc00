"""Random numbers that match glpsol's for the same seed.

The generator is Knuth's subtractive one: x[n] = (x[n - 55] - x[n - 24]) mod 2^31, handed out
backwards in blocks of 55, and seeded as in the Stanford GraphBase.
"""

import math
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from mathprog_core.evaluation.functions.operators import LARGEST, Operation, Undefined

_MODULUS = 1 << 31
_MASK = _MODULUS - 1
_LONG_LAG, _SHORT_LAG = 55, 24
_WARM_UP_DRAWS = 4 * _LONG_LAG + 1  # four blocks, and one value that the seeding leaves unused


def _seeded(seed: int) -> list[int]:
    state = [0] * _LONG_LAG
    previous = state[-1] = twist = seed & _MASK
    current = 1
    for step in range(1, _LONG_LAG):
        state[21 * step % _LONG_LAG - 1] = current
        twist = (twist >> 1) | ((twist & 1) << 30)
        previous, current = current, (previous - current - twist) & _MASK
    return state


def _shares(seed: int) -> Iterator[list[float]]:
    """The stream's values as exact fractions of the modulus, many blocks at a time."""
    x = np.empty(_LONG_LAG * (1 + _SHORT_LAG), np.uint32)  # wrapping at 2^32 keeps the low bits
    x[:_LONG_LAG] = _seeded(seed)
    steps = [
        [x[n - lag :][:_SHORT_LAG] for lag in (_LONG_LAG, _SHORT_LAG, 0)]
        for n in range(_LONG_LAG, len(x), _SHORT_LAG)
    ]
    while True:
        for older, newer, result in steps:
            np.subtract(older, newer, result)
        blocks = x[_LONG_LAG:].reshape(-1, _LONG_LAG)
        yield ((blocks[:, ::-1] & _MASK) / _MODULUS).ravel().tolist()
        x[:_LONG_LAG] = blocks[-1]


def random_functions(seed: int) -> dict[str, Operation]:
    """The language's random functions, all drawing from one stream."""
    draw = islice(chain.from_iterable(_shares(seed)), _WARM_UP_DRAWS, None).__next__

    def uniform(low: float, high: float) -> float:
        if low >= high:
            raise Undefined(f"Uniform({low:.15g}, {high:.15g}) has an empty range")
        share = draw()
        return low * (1.0 - share) + high * share

    def normal01() -> float:
        while True:
            x, y = 2.0 * draw() - 1.0, 2.0 * draw() - 1.0
            radius = x * x + y * y
            if 0.0 < radius <= 1.0:
                return y * math.sqrt(-2.0 * math.log(radius) / radius)

    def normal(mean: float, deviation: float) -> float:
        result = mean + deviation * normal01()
        if abs(result) > LARGEST:
            raise Undefined(f"Normal({mean:.15g}, {deviation:.15g}) overflows")
        return result

    return {
        "Irand224": Operation(lambda: draw() * _MODULUS % (1 << 24)),
        "Uniform01": Operation(draw),
        "Uniform": Operation(uniform),
        "Normal01": Operation(normal01),
        "Normal": Operation(normal),
    }
