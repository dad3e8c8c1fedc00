"""What the stores of sets and parameters share: given data, checked at the object's first use."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import compress, islice
from typing import Any, NoReturn

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet
from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import CLOCK, RANDOM
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.objects.base import LazyStore, first_false
from mathprog_core.evaluation.tuples.elements import Key
from mathprog_core.source import Span
from mathprog_core.store.arrays import Array, Codes, Rows, filled
from mathprog_core.store.index import plain
from mathprog_core.syntax import statements as s


class ValuedStore(LazyStore):
    """The store of an object that may be given data: a set or a parameter."""

    declaration: s.Parameter | s.SetDeclaration
    _is_prepared = False
    _taken_in = 0  # of the members that the tuple evaluator knows
    _handed_over = 0  # of the slots

    def prepare(self) -> None:
        """Check and store the given data. A failure changes nothing, so it will recur."""
        if self._is_prepared:
            return
        if self.engine.is_sequential(self.declaration):
            members = self.engine.tuples.valued_members(self.declaration)
            if not members.is_loaded:
                members.load()
        elif given := self.engine.given(self.declaration):
            self._load(given)
        self._is_prepared = True

    def _make(self, positions: Array, frame: Frame, span: Span) -> None:
        if not self.engine.is_sequential(self.declaration):
            self.compute(positions, frame, span)
        elif self._ready_for_arrays(frame):
            self.take_in_known()
            if (is_new := self.slots.find(positions) == 0).any():
                self.compute(positions[is_new], frame.where(is_new), span)
        else:
            self._make_in_turn(positions, span)

    def compute(self, positions: Array, frame: Frame, span: Span) -> None:
        """Make new members on arrays. `frame` binds their subscripts."""
        self._compute(positions, frame, span)
        if self.engine.is_random(self.declaration):
            self.engine.tuples.expect_draws(self.declaration)

    def _make_in_turn(self, positions: Array, span: Span) -> None:
        """Have the tuple evaluator make new members."""
        engine, declaration = self.engine, self.declaration
        members = engine.tuples.valued_members(declaration)
        mentions = engine.analysis.mentions(declaration)
        may_settle = not engine.by_tuple and mentions.isdisjoint((RANDOM, CLOCK, declaration))
        count = 1 if may_settle else len(positions)
        while len(positions):
            some, positions, count = positions[:count], positions[count:], 2 * count
            self._append_values(some, members.evaluate(self.keys_of(some), span))
            if len(positions) and not engine.still_draws(declaration):
                self.slots_at(positions, span)  # the first ones drew all that the others need
                return

    def take_in_known(self) -> None:
        """Store the members that only the tuple evaluator has, so that none is computed twice."""
        self.prepare()
        known = self.engine.tuples.members(self.declaration).known()
        keys = list(islice(reversed(known), len(known) - self._taken_in))
        self._taken_in = len(known)
        if keys:
            columns = [self.engine.symbols.encode(column) for column in zip(*keys, strict=True)]
            positions = filled(plain(self.layout.positions(columns)), len(keys))
            is_new = self.slots.find(positions) == 0
            new = [known[key] for key in compress(keys, is_new.tolist())]
            if new:
                self._append_values(positions[is_new], new)

    def hand_over(self) -> Iterable[tuple[Key, Any]]:
        """For the tuple evaluator, the members that have been stored since it last asked."""
        if not self._has_members or self._handed_over == self.slots.count:
            return ()
        positions, slots = self.slots.in_order()
        is_new, self._handed_over = slots > self._handed_over, self.slots.count
        return zip(self.keys_of(positions[is_new]), self._python_values(slots[is_new]), strict=True)

    def _compute(self, positions: Array, frame: Frame, span: Span) -> None:
        raise NotImplementedError

    def _append_values(self, positions: Array, values: list[Any]) -> None:
        """Store new members whose values are as the tuple evaluator has them."""
        raise NotImplementedError

    def _python_values(self, slots: Rows) -> list[Any]:
        """The values of members, as the tuple evaluator has them."""
        raise NotImplementedError

    def _load(self, given: Any) -> None:
        raise NotImplementedError

    def _given_record(self, given: Any, member: int) -> tuple[Any, int]:
        """A given member's value for the tuple evaluator, and its record."""
        raise NotImplementedError

    def _place_given(
        self, given: GivenSet | GivenParameter, subscripts: Sequence[Codes]
    ) -> tuple[Array, Frame]:
        """The positions of the given members, which must be in the domain, and their frame."""
        # A piece at a time, so that millions of records need no temporary arrays of their size.
        count, step = len(subscripts[0]) if subscripts else 1, self.engine.tuning.chunk_rows
        positions = np.empty(count, np.int64)
        for start in range(0, count, step):
            piece = [column[start : start + step] for column in subscripts]
            positions[start : start + step] = plain(self.layout.positions(piece))
        member = first_false(positions >= 0)
        if member is None:
            frame = self.layout.frame(positions)
            member = first_false(self.layout.admits(frame))
            if member is None:
                return positions, frame
        self._refuse_given(
            given, self.key_at(subscripts, member), *self._given_record(given, member)
        )

    def _refuse_given(
        self, given: GivenSet | GivenParameter, key: Key, value: Any, record: int
    ) -> NoReturn:
        self.engine.tuples.valued_members(self.declaration).check_given(key, value, given, record)
        raise ModelError(
            f"the data for {self.declaration.name} is not valid", self.declaration.span
        )

    def make_known(self, *, whole: bool) -> None:
        """Store the given members, those used so far, and with `whole` all the others."""
        self.prepare()
        if whole:
            self.make_all()
        else:
            self.adopt(self.engine.tuples.known_keys(self.declaration))

    def has_formula(self) -> bool:
        given = self.engine.given(self.declaration)
        has_data_default = isinstance(given, GivenParameter) and given.default is not None
        return bool(self.declaration.assigned or self.declaration.default or has_data_default)
