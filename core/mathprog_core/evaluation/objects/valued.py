"""What the stores of sets and parameters share: given data, checked at the object's first use."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet
from mathprog_core.errors import ModelError
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.objects.base import LazyStore, first_false
from mathprog_core.evaluation.tuples.elements import Key
from mathprog_core.store.arrays import Array, Codes
from mathprog_core.store.index import plain
from mathprog_core.syntax import statements as s


class ValuedStore(LazyStore):
    """The store of an object that may be given data: a set or a parameter."""

    declaration: s.Parameter | s.SetDeclaration
    _is_prepared = False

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
