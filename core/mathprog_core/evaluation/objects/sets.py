"""The members of a set: one relation for a simple set, and one for all sets of an indexed one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mathprog_core.data.given import GivenSet
from mathprog_core.evaluation.arrays import sets
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.objects.base import Members, ValuedStore, first_false
from mathprog_core.evaluation.tuples.sets import Elements
from mathprog_core.source import Span
from mathprog_core.store.arrays import Array, Codes, Rows
from mathprog_core.store.index import KeyColumn
from mathprog_core.store.relation import Relation
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine


class SetStore(ValuedStore):
    """The members of one set, as one relation.

    For an indexed set, its first column has the slot of the member that each tuple is in.
    """

    declaration: s.SetDeclaration

    def __init__(self, engine: Engine, declaration: s.SetDeclaration) -> None:
        super().__init__(engine, declaration)
        self._relation: Relation | None = None

    def family(self, columns: Sequence[KeyColumn], span: Span) -> sets.Family:
        self.prepare()
        slots = self._by_position(columns, span) if columns or self._relation is None else None
        assert self._relation is not None
        return sets.Family(self._relation, slots if columns else None)

    def _append(self, positions: Array, owners: Array, components: list[Codes]) -> None:
        if self.declaration.domain:
            components = [(owners + (self.slots.count + 1)).astype(np.int32), *components]
        if self._relation is not None:
            pairs = zip(self._relation.columns, components, strict=True)
            components = [np.concatenate(pair) for pair in pairs]
        self._relation = Relation(components)
        self._add_slots(positions)

    def _compute(self, positions: Array, frame: Frame, span: Span) -> None:
        node = self.declaration.assigned or self.declaration.default
        if node is None:
            self.refuse(self._key_of(positions, 0), span)
        owners, *components = sets.owned(node, frame)
        if (row := self._first_outside(owners, components, frame)) is not None:
            key = self._key_of(positions, owners[row])
            checker = self.engine.tuples.valued_members(self.declaration)
            checker.check(key, Elements([self.key_at(components, row)]), checker.enter(key, span))
            self.refuse(key, span)
        self._append(positions, owners, components)

    def _append_values(self, positions: Array, values: list[Any]) -> None:
        owners = np.arange(len(values)).repeat([len(one.tuples) for one in values])
        components = [
            self.engine.symbols.encode([element[place] for one in values for element in one.tuples])
            for place in range(self.declaration.dimen)
        ]
        self._append(positions, owners, components)

    def _python_values(self, slots: Rows) -> list[Any]:
        tuples = sets.tuples_by_owner(self.engine.symbols, self._owned(slots), len(slots))
        return list(map(Elements, tuples))

    def _owned(self, slots: Rows) -> sets.Owned:
        if self._relation is None:
            return [slots] * (self.declaration.dimen + 1)
        family = sets.Family(self._relation, slots if self.declaration.domain else None)
        return family.owned(len(slots), self.declaration.span)

    def _first_outside(self, owners: Array, components: list[Codes], frame: Frame) -> int | None:
        for node in self.declaration.within if len(owners) else ():
            inside = sets.contains(node, components, frame.select(owners))
            if (row := first_false(inside)) is not None:
                return row
        return None

    def _load(self, given: GivenSet) -> None:
        if given.subscripts and not len(given.subscripts[0]):
            return
        positions, frame = self._place_given(given)
        count = len(given.components[0])
        owners = np.zeros(count, np.intp) if given.owners is None else given.owners
        if (row := self._first_outside(owners, given.components, frame)) is not None:
            element = Elements([self.key_at(given.components, row)])
            self._refuse_given(given, self.key_at(given.subscripts, owners[row]), element, row)
        self._append(positions, owners, given.components)

    def _given_record(self, given: GivenSet, member: int) -> tuple[Any, int]:
        assert given.owners is not None
        records = (given.owners == member).nonzero()[0]
        return Elements(()), int(records[0]) if len(records) else -1

    def as_one_relation(self) -> Relation | None:
        """Subscripts and tuples side by side, if every member of the domain was given."""
        self.prepare()
        given = self.engine.given(self.declaration)
        if not isinstance(given, GivenSet) or given.owners is None:
            return None
        if len(given.subscripts[0]) != self.layout.span:
            return None
        return Relation([*(column[given.owners] for column in given.subscripts), *given.components])

    def elemental_sets(self, *, whole: bool) -> tuple[list[Codes], sets.Owned, int]:
        """The members' subscripts, their tuples, and how many members there are."""
        self.make_known(whole=whole)
        subscripts, slots = self.listed()
        return subscripts, self._owned(slots), len(slots)

    def all_members(self) -> Members:
        subscripts, (owners, *components), _ = self.elemental_sets(whole=self.has_formula())
        named = {str(place): column for place, column in enumerate(components, 1)}
        return Members([column[owners] for column in subscripts], named)
