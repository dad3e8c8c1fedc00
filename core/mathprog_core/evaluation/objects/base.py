"""What the stores of sets, parameters and variables share: members that are made at first use."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from copy import copy
from itertools import compress, islice
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, NoReturn, Self, TypeVar

import numpy as np

from mathprog_core.data.given import Given, GivenParameter
from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import CLOCK, RANDOM
from mathprog_core.evaluation.arrays import expansion, sets
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.arrays.values import first_false
from mathprog_core.evaluation.objects.layout import Layout, layout_of
from mathprog_core.limits import MOST_MEMBERS
from mathprog_core.source import Span
from mathprog_core.store.arrays import Array, Codes, Mask, Rows, filled
from mathprog_core.store.index import Gathered, Growing, IntegerIndex, KeyColumn, Slots, plain
from mathprog_core.store.symbols import Key, member_name
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine

_T = TypeVar("_T")


class Members(NamedTuple):
    """An object's members in domain order, a row for each (for a set, for each tuple).

    `columns` holds float64 numbers or int32 codes: `value` for a parameter; `val`, `dual`,
    `status`, `lb` and `ub` for a variable or constraint; "1", "2", ... for a set's components.
    """

    subscripts: list[Codes]
    columns: dict[str, Array]


class computed_once(Generic[_T]):
    """`cached_property` without the lock of Python 3.11, which `may_nest` would deadlock."""

    def __init__(self, compute: Callable[[Any], _T]) -> None:
        self._compute = compute

    def __get__(self, instance: object, owner: type | None = None) -> _T:
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


class ModelObject:
    """The members of one declaration."""

    def __init__(self, engine: Engine, declaration: s.Declaration) -> None:
        self.engine = engine
        self.declaration = declaration

    def copied_to(self, engine: Engine) -> Self:
        """The same members, for an engine whose data leaves them as they are."""
        other = copy(self)
        other.engine = engine
        for name, part in vars(self).items():
            if isinstance(part, (Growing, Slots)):
                setattr(other, name, copy(part))
            elif isinstance(part, Layout):
                setattr(other, name, part.copied_to(engine))
        return other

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
        return self.engine.symbols.key_at(list(map(plain, columns)), row)

    def refuse(self, key: Key, span: Span, value: Any = None) -> NoReturn:
        """Have the tuple evaluator say what is wrong with a member, or with this value for it."""
        members = self.engine.tuples.valued_members(self.declaration)
        env = members.enter(key, span)
        if value is not None:
            members.check(key, value, env)
        if isinstance(self.declaration, s.Valued):
            members.compute_alone(key, span)
        raise ModelError(f"{member_name(self.declaration.name, key)} has no value here", span)


class LazyStore(ModelObject):
    """An object whose members are made at first use.

    A member has a position in the domain (see `layout`), and once it is made a slot, by which its
    values are kept. `_make` adds those that have none yet.
    """

    _has_members = False

    @computed_once
    def layout(self) -> Layout:
        return layout_of(self.engine, self.declaration.domain)

    @computed_once
    def slots(self) -> Slots:
        return Slots(self.layout.span)

    def has(self, subscripts: Sequence[Codes]) -> Mask:
        """Which of these members are in the domain. There must be some, with subscripts."""
        positions = filled(plain(self.layout.positions(subscripts)), len(subscripts[0]))
        inside = positions >= 0
        if inside.any():
            inside[inside] = self.layout.admits(self.layout.frame(positions[inside]))
        return inside

    def _add_slots(self, positions: Array) -> None:
        self.slots.add(positions)
        self._has_members = True
        self.engine.expect_members(self.declaration)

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
            new = sets.distinct([wanted])[0]  # first use decides the draws
        else:
            new = wanted if (wanted[1:] > wanted[:-1]).all() else IntegerIndex(wanted).values
        self._make(new, self.admitted(new, span), span)
        slots[absent] = self.slots.find(wanted)
        return slots

    def admitted(self, positions: Array, span: Span) -> Frame:
        frame = self.layout.frame(positions)
        if (row := first_false(self.layout.admits(frame))) is not None:
            self._refuse_at(positions[row], span)
        return frame

    def _refuse_at(self, position: int, span: Span, value: Any = None) -> NoReturn:
        self.refuse(self.keys_of(np.array([position]))[0], span, value)

    def keys_of(self, positions: Array) -> list[Key]:
        return self.engine.symbols.tuples(self.layout.subscripts(positions)) or [()]

    def _suits_arrays(self) -> bool:
        """Whether arrays may compute members of this sequential object, given their draws."""
        engine, declaration, analysis = self.engine, self.declaration, self.engine.analysis
        if analysis.is_recursive(declaration) or CLOCK in analysis.mentions(declaration):
            return False
        engine.still_draws(declaration)  # which settles the objects that have all their members
        return analysis.draws_only_in_formula(declaration)

    def is_complete(self) -> bool:
        """Whether one of the evaluators has every member of the domain."""
        declaration, count = self.declaration, self.slots.count if self._has_members else 0
        count = max(count, len(self.engine.known_keys(declaration)))
        if not count or (declaration.domain and self.engine.is_random(declaration.domain)):
            return False
        return count == self.layout.member_count(count)

    def given_positions(self) -> Array:
        """The positions of the members that have data, in the data's order."""
        given = self.engine.given_members(self.declaration)
        return plain(self.layout.positions(given.subscripts)) if given else np.empty(0, np.int64)

    def adopt(self, keys: Collection[Key]) -> Rows:
        """The slots of members that the tuple evaluator has met."""
        if not keys:
            return np.empty(0, np.intp)
        return self._by_position(self.engine.symbols.columns(keys), self.declaration.span)

    def listed(self) -> tuple[list[Codes], Rows]:
        """The subscripts and slots of the members so far, in domain order."""
        if not self._has_members:  # then the sets of its domain may have no data
            none = np.empty(0, np.int32)
            return [none] * self.declaration.subscript_count, none
        positions, slots = self.slots.in_order()
        return self.layout.subscripts(positions), slots


class ValuedStore(LazyStore):
    """The store of a set or a parameter, whose given data is checked at its first use."""

    declaration: s.Valued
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
        elif given := self.engine.given_members(self.declaration):
            self._load(given)
        self._is_prepared = True

    def _make(self, positions: Array, frame: Frame, span: Span) -> None:
        if not self.engine.is_sequential(self.declaration):
            return self.compute(positions, frame, span)
        if not self._suits_arrays():
            return self._make_in_turn(positions, span)
        # Given members are left out first, as nothing may be drawn for them.
        if not (is_new := self._is_unknown(positions)).any():
            return None
        positions, frame = positions[is_new], frame.where(is_new)
        if not self.engine.ready_for_arrays(self.declaration, frame):
            self._make_in_turn(positions, span)
        elif (is_new := self._is_unknown(positions)).any():
            self.compute(positions[is_new], frame.where(is_new), span)

    def _is_unknown(self, positions: Array) -> Mask:
        self.take_in_known()
        return np.equal(self.slots.find(positions), 0)

    def compute(self, positions: Array, frame: Frame, span: Span) -> None:
        """Make new members on arrays. `frame` binds their subscripts."""
        self._append(positions, self._computed(positions, frame, span))
        members = self.engine.tuple_members.get(self.declaration)
        if members and self.engine.is_random(self.declaration):
            members.is_loaded = False  # so that it takes these in, and does not draw them again

    def _make_in_turn(self, positions: Array, span: Span) -> None:
        """Have the tuple evaluator make new members."""
        engine, declaration = self.engine, self.declaration
        members = engine.tuples.valued_members(declaration)
        mentions = engine.analysis.mentions(declaration)
        may_settle = not engine.by_tuple and mentions.isdisjoint((RANDOM, CLOCK, declaration))
        count = 1 if may_settle else len(positions)
        while len(positions):
            some, positions, count = positions[:count], positions[count:], 2 * count
            self._append(some, self._encoded(members.evaluate(self.keys_of(some), span)))
            if len(positions) and not engine.still_draws(declaration):
                self.slots_at(positions, span)  # the first ones drew all that the others need
                return

    def take_in_known(self) -> None:
        """Store the members that only the tuple evaluator has, so that none is computed twice."""
        self.prepare()
        known = self.engine.tuples.members(self.declaration).known[""]
        keys = list(islice(reversed(known), len(known) - self._taken_in))
        self._taken_in = len(known)
        if keys:
            columns = self.engine.symbols.columns(keys)
            positions = filled(plain(self.layout.positions(columns)), len(keys))
            is_new = self.slots.find(positions) == 0
            new = [known[key] for key in compress(keys, is_new.tolist())]
            if new:
                self._append(positions[is_new], self._encoded(new))

    def hand_over(self) -> Iterable[tuple[Key, Any]]:
        """For the tuple evaluator, the members that have been stored since it last asked."""
        if not self._has_members or self._handed_over == self.slots.count:
            return ()
        positions, slots = self.slots.in_order()
        is_new, self._handed_over = slots > self._handed_over, self.slots.count
        return zip(self.keys_of(positions[is_new]), self._python_values(slots[is_new]), strict=True)

    def _append(self, positions: Array, found: Any) -> None:
        """Store new members, with their values from `_computed` or `_encoded`."""
        raise NotImplementedError

    def _computed(self, positions: Array, frame: Frame, span: Span) -> Any:
        raise NotImplementedError

    def _encoded(self, values: list[Any]) -> Any:
        raise NotImplementedError

    def _python_values(self, slots: Rows) -> list[Any]:
        """The values of members, as the tuple evaluator has them. `_encoded` is the way back."""
        raise NotImplementedError

    def _load(self, given: Any) -> None:
        raise NotImplementedError

    def _place_given(self, given: Given) -> tuple[Array, Frame]:
        """The positions of the given members, which must be in the domain, and their frame."""
        # A piece at a time, so that millions of records need no temporary arrays of their size.
        subscripts = given.subscripts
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
        if isinstance(given, GivenParameter):
            self._refuse_given(given, member, member)
        records = np.flatnonzero(given.owners == member)
        self._refuse_given(given, member, int(records[0]) if len(records) else -1)

    def _refuse_given(self, given: Given, member: int, record: int, value: Any = None) -> NoReturn:
        declaration, key = self.declaration, self.key_at(given.subscripts, member)
        self.engine.tuples.valued_members(declaration).check_given(key, value, given, record)
        raise ModelError(f"the data for {declaration.name} is not valid", declaration.span)

    def make_known(self, *, whole: bool) -> None:
        """Store the given members, those used so far, and with `whole` all the others."""
        self.prepare()
        if not whole:
            self.adopt(self.engine.known_keys(self.declaration))
            return
        for frame in expansion.expand(self.declaration.domain, Frame(self.engine), MOST_MEMBERS):
            self._by_position(list(map(frame.key, self.declaration.dummies)), self.declaration.span)

    def has_formula(self) -> bool:
        has_data_default = getattr(self.engine.given(self.declaration), "default", None) is not None
        return bool(self.declaration.assigned or self.declaration.default or has_data_default)
