"""A frame: the rows for which an expression is evaluated, with each dummy's value in each row.

A dummy's values are a column of some set, and the frame holds only row numbers into that set.
A frame made from another works those out when they are first needed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import reduce
from math import prod
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.store.arrays import Array, Codes, Mask, Numbers, Rows, filled
from mathprog_core.store.index import Gathered, KeyColumn, Relation, plain
from mathprog_core.store.symbols import Symbol
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax.expressions import Dummy

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine


_LazyRows: TypeAlias = Rows | Callable[[], Rows]  # a function, for rows that may never be needed


class Axis:
    """One use of a relation: `{i in S, j in S}` has two axes on S."""

    __slots__ = ("relation",)

    def __init__(self, relation: Relation) -> None:
        self.relation = relation


class Frame:
    """The rows for which an expression is evaluated. None is evaluated on a frame with no rows.

    With I = {a, b} and J = {1, 2}, the body of `s.t. c{i in I}: sum{j in J} ...` has a frame of
    two rows, and the integrand one of four:

        row    i    j    take
        0      a    1    0
        1      a    2    0
        2      b    1    1
        3      b    2    1

    Row k stems from row `take[k]` of `parent`. `scale` estimates how many frames like this one its
    statement will go through.
    """

    __slots__ = (
        *("_projections", "_rows", "bindings", "engine", "numbers"),
        *("parent", "scale", "size", "take", "variates"),
    )

    def __init__(self, engine: Engine, size: int = 1) -> None:
        self.engine = engine
        self.size = size
        self.parent: Frame | None = None
        self.take: Rows | None = None
        self.scale = 1.0
        self.bindings: dict[Dummy, tuple[Axis, int]] = {}
        self.numbers: dict[Dummy, Numbers] = {}
        self.variates: dict[e.Call, Numbers] = {}  # drawn, and not used yet
        self._rows: dict[Axis | Frame, _LazyRows] = {}
        self._projections: dict[frozenset[Dummy], tuple[Frame, Rows] | None] = {}

    @classmethod
    def of(cls, engine: Engine, dummies: Iterable[Dummy], columns: Sequence[Codes]) -> Frame:
        """A frame in which the dummies have these values. With no columns, it has one row."""
        if not columns:
            return cls(engine)
        return cls(engine, len(columns[0])).bind(Relation(columns), dummies)

    def select(self, rows: Rows) -> Frame:
        child = Frame(self.engine, len(rows))
        child.parent, child.take = self, rows
        child.scale, child.bindings = self.scale, self.bindings
        return child

    def where(self, mask: Mask) -> Frame:
        if len(mask) == 1 or np.count_nonzero(mask) == len(mask):
            return self if mask[0] else self.select(np.empty(0, np.intp))
        return self.select(mask.nonzero()[0])

    def bind(
        self, relation: Relation, slots: Iterable[object], rows: _LazyRows | None = None
    ) -> Frame:
        """Give this new frame the dummies among `slots`, which name the relation's columns."""
        axis = Axis(relation)
        self._rows[axis] = np.arange(self.size) if rows is None else rows
        self.bindings = self.bindings | {
            slot: (axis, place) for place, slot in enumerate(slots) if isinstance(slot, Dummy)
        }
        return self

    def beside(self, columns: Sequence[KeyColumn], slots: Iterable[object]) -> Frame:
        """The same rows, in which more dummies have the values of these columns."""
        relation = Relation([filled(plain(column), self.size) for column in columns])
        return self.select(np.arange(self.size)).bind(relation, slots)

    def crossed(self, relations: list[Relation], slots: Iterable[Iterable[object]]) -> Frame:
        """Each row with every combination of the relations' tuples."""
        after = prod(relation.size for relation in relations)
        child = self.select(np.arange(self.size).repeat(after))
        for relation, names in zip(relations, slots, strict=False) if after else ():
            after //= relation.size
            rows = np.empty((child.size // (relation.size * after), relation.size, after), np.intp)
            rows[:] = np.arange(relation.size)[:, None]
            child.bind(relation, names, rows.ravel())
        return child

    def rows(self, source: Axis | Frame) -> Rows:
        """For each row, its row in an axis's relation or in a frame that this one stems from."""
        if (rows := self._rows.get(source)) is None:
            if source is self:
                return np.arange(self.size)
            assert self.parent
            assert self.take is not None
            if source is self.parent:
                return self.take
            rows = self._rows[source] = self.parent.rows(source)[self.take]
        elif callable(rows):
            rows = self._rows[source] = rows()
        return rows

    def key(self, dummy: Dummy) -> KeyColumn:
        axis, place = self.bindings[dummy]
        return Gathered(axis.relation.columns[place], self.rows(axis))

    def codes(self, dummies: Sequence[Dummy]) -> list[Codes]:
        return [plain(self.key(dummy)) for dummy in dummies]

    def environment(self, row: int) -> dict[Dummy, Symbol]:
        """The dummies' values in one row."""
        value = self.engine.symbols.value
        return {
            dummy: value(int(axis.relation.columns[place][self.rows(axis)[row]]))
            for dummy, (axis, place) in self.bindings.items()
        }

    def tabulated(self, node: e.Expression, compute: Callable[..., Array]) -> Gathered | None:
        """What `compute` gives for arithmetic on the dummies of one set, if it has a table for it.

        In `{p in P, t in T} s[p,t-1]`, the subscript `t-1` is computed for each member of T. Every
        frame of the statement then gathers from that table, and does no arithmetic of its own.
        """
        analysis, tables = self.engine.analysis, self.engine.tabulations
        if not analysis.is_arithmetic(node):
            return None
        dummies = analysis.free(node)
        if len(axes := {self.bindings[dummy][0] for dummy in dummies}) != 1:
            return None
        (axis,) = axes
        relation, table = axis.relation, tables.get((node, compute))
        if table is None or table.relation is not relation:
            table = tables[node, compute] = Tabulation(relation)
        table.rows_seen += self.size
        if not table.is_tried and table.rows_seen > 2 * relation.size:
            table.is_tried = True
            names = {self.bindings[dummy][1]: dummy for dummy in dummies}
            slots = map(names.get, range(len(relation.columns)))
            whole = Frame(self.engine, relation.size).bind(relation, slots)
            with suppress(ModelError):  # for a tuple that the model may be guarding against
                table.values = filled(compute(node, whole), whole.size)
        return None if table.values is None else Gathered(table.values, self.rows(axis))

    def projected(self, dummies: frozenset[Dummy]) -> tuple[Frame, Rows] | None:
        """A frame with one row for each distinct value of `dummies`, and each row's place in it.

        In `{r in R, t in T, y in Y}`, `(1 + rate[r]) ^ y` is computed on the projection to r and y,
        and then handed to each t. None if that would save little, or be costly to find out.
        """
        if dummies not in self._projections:
            self._projections[dummies] = self._project(dummies)
        return self._projections[dummies]

    def _project(self, dummies: frozenset[Dummy]) -> tuple[Frame, Rows] | None:
        places: dict[Axis, list[int]] = {}
        for dummy, (axis, place) in self.bindings.items():
            if dummy in dummies:
                places.setdefault(axis, []).append(place)
        span, digits = 1, []
        for axis, columns in places.items():
            relation, index = axis.relation, None
            # With all its columns, a set's rows are distinct already.
            if len(columns) < len(relation.columns) and relation.size <= 4 * self.size:
                index = relation.index(tuple(columns))
            digits.append((axis, index, span))
            span *= index.count if index else relation.size
        if 2 * span > self.size:
            return None
        parts = []
        for axis, index, stride in digits:
            rows = self.rows(axis)
            if index:
                rows = index.ids.take(rows).astype(np.intp)
            parts.append(rows if stride == 1 else rows * np.intp(stride))
        back = reduce(np.add, parts) if parts else np.zeros(self.size, np.intp)
        samples = np.full(span, -1)  # for each value, some row that has it
        samples[back] = np.arange(self.size)
        if not (is_used := samples >= 0).all():
            samples, back = samples[is_used], (is_used.cumsum() - 1)[back]
        # A frame of its own: pointing back at this one would make a cycle and keep both alive.
        small = Frame(self.engine, len(samples))
        small.bindings = {d: binding for d, binding in self.bindings.items() if d in dummies}
        small._rows = {axis: self.rows(axis)[samples] for axis in places}
        return small, back


class Tabulation:
    """One expression's values for the tuples of a relation, once it has been worth making."""

    def __init__(self, relation: Relation) -> None:
        self.relation, self.rows_seen, self.is_tried = relation, 0, False
        self.values: Array | None = None
