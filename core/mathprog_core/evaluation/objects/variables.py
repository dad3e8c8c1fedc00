"""The members of a variable, made when the model first mentions them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mathprog_core.evaluation.analysis import RANDOM
from mathprog_core.evaluation.arrays import values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.objects.base import LazyStore, Members
from mathprog_core.evaluation.operators import LARGEST
from mathprog_core.matrix.solution import SolutionValues
from mathprog_core.source import Span
from mathprog_core.store.arrays import Array, Mask, Numbers, Rows, repeating
from mathprog_core.store.index import Growing, KeyColumn
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine

SUFFIXES = ("val", "dual", "status", "lb", "ub")


class VariableNumbering:
    """Numbers the members of all variables of a run, in the order in which they are made.

    Linear forms refer to members by these numbers. When the matrix is assembled, each member
    that has a coefficient gets a column. While `mentioned` is a list, it gets the numbers of the
    members that are looked up.
    """

    def __init__(self) -> None:
        self.count = 0
        self.mentioned: list[Array] | None = None
        # By number. The last element stays -1, for the members that are made after assembly.
        self._columns: Array = np.full(1, -1, np.int32)

    def first_of_new(self, count: int) -> int:
        """The first of `count` new numbers."""
        self.count += count
        return self.count - count

    def mention(self, numbers: Array) -> Array:
        if self.mentioned is not None:
            self.mentioned.append(numbers)
        return numbers

    def among(self, groups: Iterable[Array]) -> Mask:
        """For each number, whether one of these groups has it."""
        found = np.zeros(self.count, bool)
        for numbers in groups:
            found[numbers] = True
        return found

    def assign_columns(self, numbers: Array) -> None:
        """Make these members the columns of the matrix, in this order."""
        self._columns = np.full(self.count + 1, -1, np.int32)
        self._columns[numbers] = np.arange(len(numbers), dtype=np.int32)

    def columns(self, numbers: Array) -> Rows:
        """Each member's column, or -1 if it has none."""
        return self._columns.take(numbers, mode="clip")


def solved(solution: SolutionValues | None, suffix: str, places: Rows) -> Numbers:
    """`val`, `dual` or `status` of these rows or columns: 0 at place -1, or while unsolved."""
    if solution is None or not len(solution.values):
        return np.zeros(len(places))
    found = solution[SUFFIXES.index(suffix)][places].astype(np.float64, copy=False)
    found[places < 0] = 0
    return found


class Scalar(NamedTuple):
    """The one member of a variable such as `var x17 >= 0;`, without the cost of any array."""

    number: int
    lower: float
    upper: float


def _literal_bound(node: e.Expression | None, absent: float) -> float | None:
    """The value of a bound that is written as a number, or None."""
    if isinstance(node, e.Call) and node.function == "-":
        size = _literal_bound(node.arguments[0], absent)
        return None if size is None else -size
    if isinstance(node, e.Literal) and not isinstance(node.value, str):
        return node.value
    return None if node else absent


class VariableStore(LazyStore):
    """The members of one variable, with their numbers and bounds by slot.

    A bound that all members share is kept once, in slot 0.
    """

    declaration: s.Variable

    def __init__(self, engine: Engine, declaration: s.Variable) -> None:
        super().__init__(engine, declaration)
        self.numbers = Growing(np.int32)
        self._lower, self._upper = Growing(np.float64), Growing(np.float64)
        self.scalar: Scalar | None = None

    def scalar_number(self) -> int:
        """The number of the only member. With plain bounds, it gets a slot only when looked up."""
        if not (self.scalar or self._has_members):
            lower = _literal_bound(self.declaration.lower, -LARGEST)
            upper = _literal_bound(self.declaration.upper, LARGEST)
            if lower is not None and upper is not None:
                self.scalar = Scalar(self.engine.numbering.first_of_new(1), lower, upper)
        if self.scalar:
            return int(self.engine.numbering.mention(np.array(self.scalar.number)))
        return int(self.lookup([], "", self.declaration.span)[0])

    def lookup(self, columns: Sequence[KeyColumn], suffix: str, span: Span) -> Array:
        """With no suffix, the members' numbers."""
        if not columns and len(self.numbers.array) > 1:
            return self.at(np.ones(1, np.intp), suffix)
        return self.at(self._by_position(columns, span), suffix)

    def at(self, slots: Rows, suffix: str) -> Array:
        if suffix in ("lb", "ub"):
            bounds = (self._lower if suffix == "lb" else self._upper).array
            return bounds[slots] if len(bounds) > 1 else repeating(bounds, len(slots))
        numbers = self.numbers.array.take(slots)
        if not suffix:
            return self.engine.numbering.mention(numbers)
        columns = self.engine.numbering.columns(numbers)
        return solved(self.engine.column_solution, suffix, columns)

    def _make(self, positions: Array, frame: Frame, span: Span) -> None:
        count = len(positions)
        self._add_bounds(positions, frame, span)
        self._add_slots(positions)
        first = self.scalar.number if self.scalar else self.engine.numbering.first_of_new(count)
        self.numbers.extend(np.arange(first, first + count), count)

    def renew_bounds(self) -> None:
        """Compute the bounds of the members so far again, from the engine's data."""
        self._lower, self._upper = Growing(np.float64), Growing(np.float64)
        if self._has_members:
            positions, slots = self.slots.in_order()
            by_slot = np.empty_like(positions)
            by_slot[slots - 1] = positions
            self._add_bounds(by_slot, self.layout.frame(by_slot), self.declaration.span)

    def _add_bounds(self, positions: Array, frame: Frame, span: Span) -> None:
        engine = self.engine
        lower_node, upper_node = self.declaration.lower, self.declaration.upper
        is_sequential = engine.is_sequential(self.declaration)
        # Bounds that call a random function are drawn in one place, which remembers them.
        calls_random = is_sequential and RANDOM in engine.analysis.mentions(self.declaration)
        if calls_random or (is_sequential and not self._ready_for_arrays(frame)):
            members = engine.tuples.members(self.declaration)
            found = [members.value(key, "bounds", span) for key in self.keys_of(positions)]
            lower, upper = np.array(found).T
        else:
            lower = values.number(lower_node, frame) if lower_node else np.array((-LARGEST,))
            upper = values.number(upper_node, frame) if upper_node else np.array((LARGEST,))
        for kept, node, new in ((self._lower, lower_node, lower), (self._upper, upper_node, upper)):
            if node and (engine.analysis.free(node) or is_sequential):
                kept.extend(new, len(positions))
            else:
                kept.array[0] = new[0]

    def in_use(self) -> Members:
        if self.scalar:
            self.lookup([], "", self.declaration.span)
        self.adopt(self.engine.known_keys(self.declaration, "bounds"))
        subscripts, slots = self.listed()
        return Members(subscripts, {suffix: self.at(slots, suffix) for suffix in SUFFIXES})
