"""Random numbers that match glpsol's for the same seed.

The generator is Knuth's subtractive one: x[n] = (x[n - 55] - x[n - 24]) mod 2^31, handed out
backwards in blocks of 55, and seeded as in the Stanford GraphBase.
"""

import math
from collections.abc import Iterator
from itertools import chain

from mathprog_core.evaluation.functions.operators import LARGEST, Operation, Undefined

_MODULUS = 1 << 31
_HALF = _MODULUS / 2
_MASK = _MODULUS - 1
_WARM_UP_BLOCKS = 4


def _blocks(seed: int) -> Iterator[list[int]]:
    state = [0] * 55
    previous = state[54] = twist = seed & _MASK
    current = 1
    for step in range(1, 55):
        state[21 * step % 55 - 1] = current
        twist = (twist >> 1) | ((twist & 1) << 30)
        previous, current = current, (previous - current - twist) & _MASK
    block = 0
    while True:
        for place in range(55):
            state[place] = (state[place] - state[place - 24]) & _MASK
        block += 1
        if block > _WARM_UP_BLOCKS:
            # The seeding leaves the first block's last value unused.
            yield state[-2::-1] if block == _WARM_UP_BLOCKS + 1 else state[::-1]


def random_functions(seed: int) -> dict[str, Operation]:
    """The language's random functions, all drawing from one stream."""
    draw = chain.from_iterable(_blocks(seed)).__next__

    def uniform01() -> float:
        return draw() / _MODULUS

    def uniform(low: float, high: float) -> float:
        if low >= high:
            raise Undefined(f"Uniform({low:.15g}, {high:.15g}) has an empty range")
        share = draw() / _MODULUS
        return low * (1 - share) + high * share

    def normal01() -> float:
        while True:
            x, y = draw() / _HALF - 1, draw() / _HALF - 1
            radius = x * x + y * y
            if 0 < radius <= 1:
                return y * math.sqrt(-2 * math.log(radius) / radius)

    def normal(mean: float, deviation: float) -> float:
        result = mean + deviation * normal01()
        if abs(result) > LARGEST:
            raise Undefined(f"Normal({mean:.15g}, {deviation:.15g}) overflows")
        return result

    return {
        "Irand224": Operation(lambda: float(draw() & 0xFFFFFF)),
        "Uniform01": Operation(uniform01),
        "Uniform": Operation(uniform),
        "Normal01": Operation(normal01),
        "Normal": Operation(normal),
    }
