"""What the stores of sets, parameters and variables share: members that are made at first use."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, NoReturn

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import CLOCK, formula_of
from mathprog_core.evaluation.arrays import expansion
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.objects.layout import Layout, layout_of
from mathprog_core.evaluation.tuples.elements import Key
from mathprog_core.limits import MOST_MEMBERS
from mathprog_core.source import Span
from mathprog_core.store.arrays import Array, Codes, Mask, Rows
from mathprog_core.store.index import Gathered, IntegerIndex, KeyColumn, Slots, TupleIndex, plain
from mathprog_core.store.symbols import member_name
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine


class Members(NamedTuple):
    """An object's members in domain order, a row for each (for a set, for each tuple).

    `columns` holds float64 numbers or int32 codes: `value` for a parameter; `val`, `dual`,
    `status`, `lb` and `ub` for a variable or constraint; "1", "2", ... for a set's components.
    """

    subscripts: list[Codes]
    columns: dict[str, Array]


def first_false(mask: Mask) -> int | None:
    return None if np.count_nonzero(mask) == len(mask) else int(mask.argmin())


class ModelObject:
    """The members of one declaration."""

    def __init__(self, engine: Engine, declaration: s.Declaration) -> None:
        self.engine = engine
        self.declaration = declaration

    def lookup(self, columns: Sequence[KeyColumn], suffix: str, span: Span) -> Array:
        """The values of the members with these subscripts, referred to at `span`."""
        raise NotImplementedError

    def evaluate(self, node: e.Reference, columns: Sequence[KeyColumn], frame: Frame) -> Array:
        """`lookup`, for a reference whose subscripts have been evaluated on a frame."""
        return self.lookup(columns, node.suffix, node.span)

    def in_use(self) -> Members:
        """The members that `display` shows for the bare name."""
        raise NotImplementedError

    def all_members(self) -> Members:
        return self.in_use()

    def key_at(self, columns: Sequence[KeyColumn], row: int) -> Key:
        codes = [plain(column) for column in columns]
        return tuple(self.engine.symbols.value(int(column[row % len(column)])) for column in codes)

    def refuse(self, key: Key, span: Span) -> NoReturn:
        """Have the tuple evaluator say what is wrong with a member."""
        self.engine.tuples.members(self.declaration).enter(key, span)
        if isinstance(self.declaration, s.Parameter | s.SetDeclaration):
            self.engine.tuples.valued_members(self.declaration).compute_alone(key, span)
        raise ModelError(f"{member_name(self.declaration.name, key)} has no value here", span)


class LazyStore(ModelObject):
    """An object whose members are made at first use.

    A member has a position in the domain (see `layout`), and once it is made a slot, by which its
    values are kept. `_make` adds those that have none yet.
    """

    _has_members = False

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.engine, self.declaration.domain)

    @cached_property
    def slots(self) -> Slots:
        return Slots(self.layout.span)

    def _add_slots(self, positions: Array) -> None:
        self.slots.add(positions)
        self._has_members = True

    def _make(self, positions: Array, frame: Frame, span: Span) -> None:
        """Store the values of new members, in order; `frame` binds their subscripts."""
        raise NotImplementedError

    def _by_position(self, columns: Sequence[KeyColumn], span: Span) -> Rows:
        """The members' slots."""
        found = self.layout.positions(columns)
        if isinstance(found, Gathered) and 4 * len(found.values) < len(found.rows):
            # Few positions are repeated over many rows, so only those few are looked up.
            if found.values.min() >= 0 and (slots := self.slots.find(found.values)).all():
                return slots.take(found.rows)
            used = IntegerIndex(found.rows)  # a member that no row uses must not be made
            positions: KeyColumn = Gathered(found.values[used.values], used.ids)
        else:
            positions = plain(found)
        if (positions.values if isinstance(positions, Gathered) else positions).min() < 0:
            self.refuse(self.key_at(columns, int((plain(positions) < 0).argmax())), span)
        if isinstance(positions, Gathered) and not self.engine.is_random(self.declaration):
            return self.slots_at(positions.values, span)[positions.rows]
        return self.slots_at(plain(positions), span)

    def slots_at(self, positions: Array, span: Span) -> Rows:
        slots = self.slots.find(positions)
        if np.count_nonzero(slots) == len(slots):
            return slots
        absent = (slots == 0).nonzero()[0] if slots.any() else slice(None)
        wanted = positions[absent]
        if self.engine.is_random(self.declaration):
            new = wanted[TupleIndex([wanted]).distinct_rows()]  # first use decides the draws
        else:
            new = wanted if (wanted[1:] > wanted[:-1]).all() else IntegerIndex(wanted).values
        self._make(new, self.admitted(new, span), span)
        slots[absent] = self.slots.find(wanted)
        return slots

    def admitted(self, positions: Array, span: Span) -> Frame:
        frame = self.layout.frame(positions)
        if (row := first_false(self.layout.admits(frame))) is not None:
            self.refuse(self._key_of(positions, row), span)
        return frame

    def _key_of(self, positions: Array, row: int) -> Key:
        return self.key_at(self.layout.subscripts(positions[row : row + 1]), 0)

    def keys_of(self, positions: Array) -> list[Key]:
        return self.engine.symbols.tuples(self.layout.subscripts(positions)) or [()]

    def _ready_for_arrays(self, frame: Frame) -> bool:
        """Whether arrays can compute these members of a sequential object, after any draws."""
        engine, declaration, analysis = self.engine, self.declaration, self.engine.analysis
        if analysis.is_recursive(declaration) or CLOCK in analysis.mentions(declaration):
            return False
        needs_tuples = engine.needs_tuples(declaration)
        if not analysis.draws_only_in_formula(declaration):
            return False
        if not needs_tuples or engine.draw_ahead(declaration, frame):
            return True
        # Of an object with many members, the tuple evaluator makes only the first few.
        is_single = not declaration.domain
        return is_single and engine.draw_in_turn(declaration, None, formula_of(declaration))

    def is_complete(self) -> bool:
        """Whether one of the evaluators has every member of the domain."""
        declaration, count = self.declaration, self.slots.count if self._has_members else 0
        count = max(count, self.engine.tuples.known_count(declaration))
        if not count or (declaration.domain and self.engine.is_random(declaration.domain)):
            return False
        return count == self.layout.member_count(count)

    def make_all(self) -> None:
        """Make every member of the domain."""
        domain = self.declaration.domain
        for frame in expansion.expand(domain, Frame(self.engine), MOST_MEMBERS):
            columns = [frame.key(dummy) for dummy in domain.dummies] if domain else []
            self._by_position(columns, self.declaration.span)

    def adopt(self, keys: Sequence[Key]) -> Rows:
        """The slots of members that the tuple evaluator has met."""
        if not keys:
            return np.empty(0, np.intp)
        columns = [self.engine.symbols.encode(column) for column in zip(*keys, strict=True)]
        return self._by_position(columns, self.declaration.span)

    def listed(self) -> tuple[list[Codes], Rows]:
        """The subscripts and slots of the members so far, in domain order."""
        if not self._has_members:  # then the sets of its domain may have no data
            none = np.empty(0, np.int32)
            return [none] * self.declaration.subscript_count, none
        positions, slots = self.slots.in_order()
        return self.layout.subscripts(positions), slots
