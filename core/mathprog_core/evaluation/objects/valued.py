"""The members of parameters and sets: given, computed at first use, or a default not stored."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet
from mathprog_core.evaluation.analysis import rules_of
from mathprog_core.evaluation.arrays import sets, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.arrays.values import first_false
from mathprog_core.evaluation.objects.base import Members, ValuedStore, computed_once
from mathprog_core.evaluation.tuples.sets import Elements
from mathprog_core.source import Span
from mathprog_core.store.arrays import ALL_ROWS, Array, Codes, Mask, Numbers, Rows, filled
from mathprog_core.store.index import Gathered, Growing, KeyColumn, Relation, plain
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Type

_FAR_LARGER = 16


class ParameterStore(ValuedStore):
    """The members of one parameter, with their values by slot.

    Slot 0, that of an absent member, holds the default when all members share one.
    """

    declaration: s.Parameter
    _default_is_set = False

    @computed_once
    def _values(self) -> Growing:
        return Growing(np.int32 if self.declaration.type is Type.SYMBOL else np.float64)

    def lookup(self, columns: Sequence[KeyColumn], suffix: str, span: Span) -> Array:
        self.prepare()
        if not columns and len(self._values.array) > 1:
            return self._values.array[1:]
        if len(columns) == 1 and (found := self._by_set(columns[0])) is not None:
            return found
        slots = self._by_position(columns, span)
        return self._values.array.take(slots)

    def _by_set(self, column: KeyColumn) -> Array | None:
        """For `p[i]` in a frame far larger than i's set, if each member there has its value."""
        if not isinstance(column, Gathered) or _FAR_LARGER * len(column.values) > len(column.rows):
            return None
        if not self.layout.span or self.slots.count < len(column.values):
            return None
        positions = plain(self.layout.positions([column.values]))
        if positions.min() < 0 or not (slots := self.slots.find(positions)).all():
            return None
        found: Array = self._values.array.take(slots).take(column.rows)
        return found

    @computed_once
    def _shares_default(self) -> bool:
        declaration, engine = self.declaration, self.engine
        if not declaration.domain or declaration.assigned or engine.is_sequential(declaration):
            return False
        nodes = [declaration.default, *rules_of(declaration)]
        varies = any(engine.analysis.free(node) for node in nodes if node)
        return self.has_formula() and not varies and not engine.keeps_defaults(declaration)

    def slots_at(self, positions: Array, span: Span) -> Rows:
        if not self._shares_default:
            return super().slots_at(positions, span)
        slots = self.slots.find(positions)
        if (self.layout.predicate or not self._default_is_set) and not slots.all():
            absent = positions[slots == 0]
            self.admitted(absent if self.layout.predicate else absent[:1], span)
            self._set_default(absent[:1], span)
        return slots

    def _set_default(self, position: Array, span: Span) -> None:
        if not self._default_is_set:
            self._values.array[:1] = self._computed(position, self.layout.frame(position), span)
            self._default_is_set = True

    def _append(self, positions: Array, found: Array) -> None:
        self._add_slots(positions)
        self._values.extend(found, len(positions))

    def _encoded(self, values: list[Any]) -> Array:
        is_symbolic = self.declaration.type is Type.SYMBOL
        return self.engine.symbols.encode(values) if is_symbolic else np.array(values, float)

    def _python_values(self, slots: Rows) -> list[Any]:
        return self.engine.symbols.python_values(self._values.array[slots])

    def _computed(self, positions: Array, frame: Frame, span: Span) -> Array:
        given = self.engine.given(self.declaration)
        if node := self.declaration.assigned or self.declaration.default:
            computed = values.typed(node, frame, self.declaration.type)
        elif isinstance(given, GivenParameter) and given.default is not None:
            computed = self._encoded([given.default])
        else:
            self._refuse_at(positions[0], span)
        if (row := first_false(self.obeys_rules(computed, frame))) is not None:
            # The value itself is checked, as the formula might draw another a second time.
            (value,) = self.engine.symbols.python_values(computed[[row % len(computed)]])
            self._refuse_at(positions[row], span, value)
        return computed

    def obeys_rules(self, found: Array, frame: Frame) -> Mask:
        """Whether each member's value is of the declared kind, and keeps to the bounds."""
        declaration, symbols = self.declaration, self.engine.symbols
        valid = ALL_ROWS
        if declaration.kind in ("integer", "binary"):
            valid = found == (np.floor(found) if declaration.kind == "integer" else found != 0)
        for operator, node in declaration.conditions:
            bound = values.typed(node, frame, declaration.type)
            valid = valid & values.compare(operator, found, bound, symbols)
        for node in declaration.within:
            codes = found if declaration.type is Type.SYMBOL else symbols.encode_numbers(found)
            valid = valid & sets.contains(node, [codes], frame)
        return valid

    def _load(self, given: GivenParameter) -> None:
        positions, frame = self._place_given(given)
        if (record := first_false(self.obeys_rules(given.values, frame))) is not None:
            (value,) = self.engine.symbols.python_values(given.values[[record]])
            self._refuse_given(given, record, record, value)
        self._add_slots(positions)
        del positions, frame
        self._values.extend(given.values, len(given.values))

    def sparse_values(self) -> Numbers | None:
        """The default and then the given values, if all other members of the factors have that."""
        self.prepare()
        if self.declaration.type is Type.SYMBOL or not self._shares_default:
            return None
        if self.layout.predicate or not self.layout.span:
            return None
        self._set_default(np.zeros(1, np.int64), self.declaration.span)
        return self._values.array

    def in_use(self) -> Members:
        self.make_known(whole=bool(self.declaration.assigned))
        subscripts, slots = self.listed()
        return Members(subscripts, {"value": self._values.array[slots]})

    def all_members(self) -> Members:
        if not self.has_formula():
            return self.in_use()
        subscripts = self.engine.domain_columns(self.declaration.domain)
        size = len(subscripts[0]) if subscripts else 1
        span = self.declaration.span
        found = self.lookup(subscripts, "", span) if size else self._values.array[:0]
        return Members(subscripts, {"value": filled(found, size)})


class SetStore(ValuedStore):
    """The members of one set, as one relation.

    For an indexed set, its first column has the slot of the member that each tuple is in.
    """

    declaration: s.SetDeclaration
    _relation: Relation | None = None

    def family(self, columns: Sequence[KeyColumn], span: Span) -> sets.Family:
        self.prepare()
        slots = self._by_position(columns, span) if columns or self._relation is None else None
        assert self._relation is not None
        return sets.Family(self._relation, slots if columns else None)

    def _append(self, positions: Array, found: sets.Owned) -> None:
        owners, *components = found
        if self.declaration.domain:
            components = [(owners + (self.slots.count + 1)).astype(np.int32), *components]
        if self._relation is not None:
            pairs = zip(self._relation.columns, components, strict=True)
            components = [np.concatenate(pair) for pair in pairs]
        self._relation = Relation(components)
        self._add_slots(positions)

    def _computed(self, positions: Array, frame: Frame, span: Span) -> sets.Owned:
        node = self.declaration.assigned or self.declaration.default
        if node is None:
            self._refuse_at(positions[0], span)
        owners, *components = sets.owned(node, frame)
        if (row := self._first_outside(owners, components, frame)) is not None:
            self._refuse_at(positions[owners[row]], span, Elements([self.key_at(components, row)]))
        return [owners, *components]

    def _encoded(self, values: list[Any]) -> sets.Owned:
        owners = np.arange(len(values)).repeat([len(one.tuples) for one in values])
        components = self.engine.symbols.columns(key for one in values for key in one.tuples)
        return [owners, *(components or [np.empty(0, np.int32)] * self.declaration.dimen)]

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
        positions, frame = self._place_given(given)
        count = len(given.components[0])
        owners = np.zeros(count, np.intp) if given.owners is None else given.owners
        if (row := self._first_outside(owners, given.components, frame)) is not None:
            element = Elements([self.key_at(given.components, row)])
            self._refuse_given(given, owners[row], row, element)
        self._append(positions, [owners, *given.components])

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
