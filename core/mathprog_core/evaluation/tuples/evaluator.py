"""The tuple evaluator's state, and the way in for the rest of the evaluation.

Most models never need it, so its other modules are imported at first use.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from mathprog_core.evaluation.faults import StageEnded
from mathprog_core.store.arrays import Array
from mathprog_core.store.index import Growing
from mathprog_core.store.symbols import Key
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine
    from mathprog_core.evaluation.tuples.compiler import Compiler
    from mathprog_core.evaluation.tuples.members import MemberCache, ValuedMembers

_STAGE_DEPTH = 9000  # a cycle through the hours of a year is still seen within one stage


class _Stopped(Exception):
    """Ends the work of `run_until`."""


class TupleEvaluator:
    """Evaluates expressions for one tuple of dummy values at a time, as glpsol does.

    It keeps the members that it computes apart from the array engine's stores. Only a random
    member would come out differently a second time, so each side takes in the other's.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._members: dict[s.Declaration, MemberCache] = {}
        self._variable_numbers = Growing(np.int32)
        self.variables: list[tuple[s.Declaration, Key]] = []  # members met in linear forms
        self.depth = 0  # members of recursive objects that are begun and not finished
        self.steps = 0  # such members begun, and tuples that loops have visited
        self.next_pause = math.inf  # the step after which to call `pause`
        self.stage_end = math.inf  # the depth from which to call `end_stage`
        self._started = 0
        self._should_stop: Callable[[], bool] = lambda: False
        self.uses = 0  # tells `--profile` which statements came here

    @cached_property
    def _compiler(self) -> Compiler:
        from mathprog_core.evaluation.tuples.compiler import Compiler

        return Compiler(self._engine)

    def compiler(self) -> Compiler:
        """The compiler of expressions. Asking for it counts as a use."""
        self.uses += 1
        return self._compiler

    def members(self, declaration: s.Declaration) -> MemberCache:
        """An object's members. Asking for them counts as a use."""
        self.uses += 1
        if declaration not in self._members:
            from mathprog_core.evaluation.tuples.members import CACHES

            self._members[declaration] = CACHES[type(declaration)](self._engine, declaration)
        return self._members[declaration]

    def valued_members(self, declaration: s.Declaration) -> ValuedMembers:
        """`members`, for a set or a parameter."""
        return cast("ValuedMembers", self.members(declaration))

    def in_stages(self, compute: Callable[[], Any]) -> Any:
        """A deep recursion's value. To save memory, its frames are dropped and later made again."""
        stages: list[Any] = [(compute, self.depth)]
        while stages:
            compute, self.depth = stages[-1]
            self.stage_end = self.depth + _STAGE_DEPTH
            try:
                value = compute()
                stages.pop()
            except StageEnded as ended:
                stages.append(ended.args)
            finally:
                self.stage_end = math.inf
        return value

    def end_stage(self, compute: Callable[[], Any]) -> None:
        if self.depth == self.stage_end:
            self._next_stage = compute, self.depth
        elif self.depth > self.stage_end + _STAGE_DEPTH / 10:  # else it was not worth starting over
            raise StageEnded(*self._next_stage)

    def known_keys(self, declaration: s.Declaration, suffix: str = "") -> list[Key]:
        """The subscripts of the members that have been evaluated here."""
        members = self._members.get(declaration)
        return list(members.known(suffix)) if members else []

    def known_count(self, declaration: s.Declaration) -> int:
        members = self._members.get(declaration)
        return len(members.known()) if members else 0

    def expect_new_data(self, declaration: s.Declaration) -> None:
        if declaration in self._members:
            members = self.valued_members(declaration)
            members.has_data = members.is_loaded = False

    def expect_draws(self, declaration: s.Declaration) -> None:
        """Note that an object's store has new random members, which must not be drawn again."""
        if declaration in self._members:
            cast("ValuedMembers", self._members[declaration]).is_loaded = False

    def run_until(self, should_stop: Callable[[], bool], work: Callable[[], None]) -> bool:
        """Do the work, unless `should_stop` says so on the way. Returns whether it was finished.

        That is asked now and then, as a member of a recursive object is begun.
        """
        outer = self._should_stop, self._started, self.next_pause
        self._should_stop, self._started = should_stop, self.steps
        self.next_pause = self.steps + self._engine.tuning.layer_cost
        try:
            work()
        except _Stopped:
            return False
        finally:
            self._should_stop, self._started, self.next_pause = outer
        return True

    def pause(self) -> None:
        if self._should_stop():
            raise _Stopped
        self.next_pause = self.steps + (self.steps - self._started) / 4

    def variable_numbers(self) -> Array:
        """For each of `variables`, its number in the run's `VariableNumbering`."""
        done = len(self._variable_numbers.array) - 1
        by_variable: dict[s.Declaration, dict[int, Key]] = {}
        for place, (variable, key) in enumerate(self.variables[done:]):
            by_variable.setdefault(variable, {})[place] = key
        numbers = np.empty(len(self.variables) - done, np.int32)
        for variable, keys in by_variable.items():
            store = self._engine.variable_store(variable)
            numbers[list(keys)] = store.at(store.adopt(list(keys.values())), "")
        self._variable_numbers.extend(numbers, len(numbers))
        return self._variable_numbers.array[1:]
