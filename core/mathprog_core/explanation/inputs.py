"""A numeric parameter as its user knows it: each member's value, source and neighbours."""

from contextlib import suppress

import numpy as np

from mathprog_core.data.given import GivenParameter, source_text
from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import is_constant
from mathprog_core.evaluation.engine import Engine
from mathprog_core.matrix.names import printable
from mathprog_core.redaction import redact
from mathprog_core.source import Span
from mathprog_core.store.arrays import Array, Codes, Numbers, Rows, filled
from mathprog_core.store.index import IntegerIndex, plain
from mathprog_core.store.symbols import Symbol, member_name
from mathprog_core.syntax import statements as s

_SAMPLE = 2000
_LEAST_STEP = 0.02  # in powers of ten: about 5%


def numeric_parameters(model: s.CheckedModel) -> list[s.Parameter]:
    declarations = model.declarations.values()
    return [d for d in declarations if isinstance(d, s.Parameter) and d.kind != "symbolic"]


def input_parameters(model: s.CheckedModel) -> list[s.Parameter]:
    """Those that take data, which a constant such as `param n := 10` does too."""
    return [d for d in numeric_parameters(model) if not d.assigned or is_constant(d)]


class Input:
    """One parameter's members, each known by its position in the domain's `layout`.

    `given` has the positions of the members that have a record in the data.
    """

    def __init__(self, engine: Engine, parameter: s.Parameter) -> None:
        self.parameter, self._engine = parameter, engine
        self._store = engine.parameter_store(parameter)
        self.layout = self._store.layout
        data = engine.given(parameter)
        self._data = data if isinstance(data, GivenParameter) else None
        self.given = self._store.given_positions()
        self._index = IntegerIndex(self.given)
        self._records = np.append(self.given.argsort(), -1)

    def positions(self, subscripts: list[Codes], count: int) -> Array:
        return filled(plain(self.layout.positions(subscripts)), count) if count else self.given[:0]

    def records(self, positions: Array) -> Rows:
        """Each member's record in the data, or -1."""
        return self._records[self._index.find(positions)]

    def values(self, positions: Array) -> Numbers:
        """NaN for a member that has no value, and at the position -1."""
        found, records = np.full(len(positions), np.nan), self.records(positions)
        if self._data:
            found[records >= 0] = self._data.values[records[records >= 0]]
        rest = np.flatnonzero((records < 0) & (positions >= 0))
        if len(rest) and self._store.has_formula():
            with suppress(ModelError):
                admitted = self.layout.admits(self.layout.frame(positions[rest]))
                if len(rest := rest[filled(admitted, len(rest))]):
                    subscripts = self.layout.subscripts(positions[rest])
                    found[rest] = self._store.lookup(subscripts, "", self.parameter.span)
        return found

    def member(self, position: int) -> list[Symbol]:
        return list(self._store.keys_of(np.array([position]))[0])

    def name(self, position: int) -> str:
        return printable(redact(member_name(self.parameter.name, self.member(position))))

    def source(self, position: int) -> str:
        """Where a value is from, as in `d/cost.csv, line 9` or `the default, plan.mod:4`."""
        parameter, record = self.parameter, int(self.records(np.array([position]))[0])
        place: Span | str = parameter.span
        kind = "the model's text, " if parameter.assigned else "the default, "
        if self._data and record >= 0:
            place, kind = self._data.origin.locate(record), ""
        elif self._data and self._data.default is not None:
            place = self._data.origin.locate(-1)
        return printable(kind + source_text(place))

    def oddness(self, positions: Array, values: Numbers) -> tuple[Numbers, Array]:
        """How far each value lies outside its two neighbours, in usual steps; and their positions.

        Neighbours differ in the subscript along which the data varies least, such as the year.
        """
        sample = self.given[:: len(self.given) // _SAMPLE + 1]
        sample = sample[self.values(sample) != 0]
        best, usual, beside = (True, np.inf), 1.0, np.full((2, len(positions)), -1)
        for factor, stride in zip(self.layout.factors, self.layout.strides, strict=True):
            if (size := factor.relation.size) > 1:
                steps = distance(self.values(sample), self.values(_beside(sample, stride, size)[0]))
                steps = np.sort(steps) if len(steps) else np.ones(1)
                middle = steps[(len(steps) - 1) // 2]
                if (roughness := (size == 2, middle + steps.mean() / 2)) <= best:
                    best, usual, beside = roughness, roughness[1], _beside(positions, stride, size)
        first, second = map(self.values, beside)
        low, high = np.fmin(first, second), np.fmax(first, second)
        outside = np.where(np.isnan(low), 0, distance(values, values.clip(low, high)))
        oddness = outside / (usual + distance(low, high) / 2 + _LEAST_STEP)
        if len(known := np.sort(self.values(self.given))) > 2:
            # Where the members are in no order, what tells is to lie far from all the others.
            low = np.where(values == known[0], known[1], known[0])
            high = np.where(values == known[-1], known[-2], known[-1])
            outside = distance(values, values.clip(low, high)) * (self.records(positions) >= 0)
            oddness = np.fmax(oddness, outside / (distance(low, high) / 4 + 2 * _LEAST_STEP))
        return oddness, beside


def distance(first: Numbers, second: Numbers) -> Numbers:
    """In powers of ten, up to 2. From zero, or across it, it is 1."""
    apart = np.where(first * second > 0, abs(np.log10(abs(first / second))).clip(max=2), 1)
    return np.where(first == second, 0, apart)


def _beside(positions: Array, stride: int, size: int) -> Array:
    """The members before and after each, or at either end the next two."""
    place = positions // stride % size
    places = np.stack([np.where(place, place - 1, 1), np.where(place, place + 1, 2)])
    places[1, places[1] == size] = size - 3
    is_absent = (places < 0) | (size == 2) & (places == place)
    return np.where(is_absent, -1, positions + (places - place) * stride)
