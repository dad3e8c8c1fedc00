"""Random numbers that match glpsol's for the same seed.

The generator is Knuth's subtractive one: x[n] = (x[n - 55] - x[n - 24]) mod 2^31, handed out
backwards in blocks of 55, and seeded as in the Stanford GraphBase.
"""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

import numpy as np

from mathprog_core.evaluation.faults import Undefined
from mathprog_core.evaluation.operators import Operation
from mathprog_core.store.arrays import Numbers, Rows

_MODULUS = 1 << 31
_MASK = _MODULUS - 1
_LONG_LAG, _SHORT_LAG = 55, 24
_CHUNK = _LONG_LAG * _SHORT_LAG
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


def _shares(seed: int) -> Iterator[Numbers]:
    """The stream's values as exact fractions of the modulus, many blocks at a time."""
    x = np.empty(_LONG_LAG + _CHUNK, np.uint32)  # wrapping at 2^32 keeps the low bits
    x[:_LONG_LAG] = _seeded(seed)
    steps = [
        [x[n - lag :][:_SHORT_LAG] for lag in (_LONG_LAG, _SHORT_LAG, 0)]
        for n in range(_LONG_LAG, len(x), _SHORT_LAG)
    ]
    skipped = _WARM_UP_DRAWS
    while True:
        for older, newer, result in steps:
            np.subtract(older, newer, result)
        blocks = x[_LONG_LAG:].reshape(-1, _LONG_LAG)
        yield ((blocks[:, ::-1] & _MASK) / _MODULUS).ravel()[skipped:]
        skipped = 0
        x[:_LONG_LAG] = blocks[-1]


class RandomStream:
    """The random numbers of one run.

    `functions` are the language's. Their forms for single values share the stream with `variates`,
    whose result is the first argument of their forms for arrays.
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._chunks = _shares(seed)
        self._generated = 0
        self._begun: Iterator[float] = iter(())
        self._values = chain.from_iterable(iter(self._begin, None))
        self.functions = _functions(self._values.__next__)

    @property
    def position(self) -> int:
        """How many values have been drawn."""
        return self._generated - operator.length_hint(self._begun)

    def rewind(self, position: int) -> None:
        """Go back to an earlier position. It starts again from the seed, so it is for rare use."""
        if position == self.position:
            return
        self._uniforms(operator.length_hint(self._begun))
        self._chunks, self._generated = _shares(self._seed), 0
        self._uniforms(position)

    def _next_chunk(self) -> Numbers:
        chunk = next(self._chunks)
        self._generated += len(chunk)
        return chunk

    def _begin(self) -> Iterator[float]:
        shares: list[float] = self._next_chunk().tolist()
        self._begun = iter(shares)
        return self._begun

    def variates(self, names: Sequence[str], turns: Rows) -> Numbers:
        """What calls of these functions draw, if `turns` says which is next."""
        is_normal = [name.startswith("Normal") for name in names]
        if len(set(is_normal)) == 1:
            return self._normals(len(turns)) if is_normal[0] else self._uniforms(len(turns))
        uniform, normal = self.functions["Uniform01"].single, self.functions["Normal01"].single
        draws = [normal if each else uniform for each in is_normal]
        calls = map(draws.__getitem__, turns.tolist())
        return np.fromiter(map(operator.call, calls), float, len(turns))

    def _uniforms(self, count: int) -> Numbers:
        parts = [np.fromiter(self._begun, float, min(count, operator.length_hint(self._begun)))]
        missing = count - len(parts[0])
        while missing >= _CHUNK:
            parts.append(self._next_chunk())
            missing -= len(parts[-1])
        return np.concatenate([*parts, np.fromiter(self._values, float, missing)])

    def _normals(self, count: int) -> Numbers:
        parts = []
        while count:  # a pair gives at most one, so this never draws too many
            x, y = (2.0 * self._uniforms(2 * count) - 1.0).reshape(-1, 2).T
            radii = x * x + y * y
            kept = ((radii > 0) & (radii <= 1)).nonzero()[0]
            logs = np.fromiter(map(math.log, radii[kept].tolist()), float, len(kept))
            parts.append(y[kept] * np.sqrt(-2.0 * logs / radii[kept]))
            count -= len(kept)
        return np.concatenate(parts)


def _functions(draw: Callable[[], float]) -> dict[str, Operation]:
    def low_bits(shares: Numbers) -> Numbers:
        return ((shares * _MODULUS).astype(np.int64) & 0xFFFFFF).astype(float)

    def uniform(low: float, high: float) -> float:
        if low >= high:
            raise Undefined(f"Uniform({low:.15g}, {high:.15g}) has an empty range")
        share = draw()
        return low * (1.0 - share) + high * share

    def uniforms(shares: Numbers, low: Numbers, high: Numbers) -> Numbers:
        return np.where(low < high, low * (1.0 - shares) + high * shares, np.nan)

    def normal01() -> float:
        while True:
            x, y = 2.0 * draw() - 1.0, 2.0 * draw() - 1.0
            radius = x * x + y * y
            if 0.0 < radius <= 1.0:
                return y * math.sqrt(-2.0 * math.log(radius) / radius)

    def normal(mean: float, deviation: float) -> float:
        result = mean + deviation * normal01()
        if math.isinf(result):
            raise Undefined(f"Normal({mean:.15g}, {deviation:.15g}) overflows")
        return result

    return {
        "Irand224": Operation(lambda: draw() * _MODULUS % (1 << 24), low_bits),
        "Uniform01": Operation(draw, np.ascontiguousarray),
        "Uniform": Operation(uniform, uniforms),
        "Normal01": Operation(normal01, np.ascontiguousarray),
        "Normal": Operation(normal, lambda normals, mean, deviation: mean + deviation * normals),
    }
