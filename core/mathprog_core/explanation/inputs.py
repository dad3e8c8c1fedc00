"""A numeric parameter as its user knows it: each member's value, source and neighbours."""

from contextlib import suppress

import numpy as np

from mathprog_core.data.given import GivenParameter, place_text
from mathprog_core.errors import ModelError
from mathprog_core.evaluation.engine import Engine
from mathprog_core.matrix.names import printable
from mathprog_core.redaction import redact
from mathprog_core.source import Span
from mathprog_core.store.arrays import Array, Codes, Numbers, Rows, filled
from mathprog_core.store.index import IntegerIndex, plain
from mathprog_core.store.symbols import Symbol, member_name
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s


def numeric_parameters(model: s.CheckedModel) -> list[s.Parameter]:
    declarations = model.declarations.values()
    return [d for d in declarations if isinstance(d, s.Parameter) and d.kind != "symbolic"]


def input_parameters(model: s.CheckedModel) -> list[s.Parameter]:
    """Those that take data, which a constant such as `param n := 10` does too."""

    def is_number(node: e.Expression) -> bool:
        is_signed = isinstance(node, e.Call) and node.function in ("+", "-")
        return isinstance(getattr(node, "arguments", [node])[0] if is_signed else node, e.Literal)

    return [d for d in numeric_parameters(model) if not d.assigned or is_number(d.assigned)]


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
        self.given: Array = np.empty(0, np.int64)
        if self._data and len(self._data.values):
            self.given = self.positions(self._data.subscripts, len(self._data.values))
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
        (key,) = self._store.keys_of(np.array([position]))
        return list(key)

    def name(self, position: int) -> str:
        return printable(redact(member_name(self.parameter.name, self.member(position))))

    def source(self, position: int) -> str:
        """Where a value is from, as in `d/cost.csv, line 9` or `the default, plan.mod:4`."""
        parameter, record = self.parameter, int(self.records(np.array([position]))[0])
        place: Span | str = parameter.span
        kind = "the model's text, " if parameter.assigned else "the default, "
        if self._data and record >= 0:
            place, kind = self._data.origin.locate(record), ""
            if isinstance(place, str) and place.startswith(("the value given", "the data given")):
                kind = "an override: "
        elif self._data and self._data.default is not None:
            place = self._data.origin.locate(-1)
        return printable(redact(kind + place_text(place)))
