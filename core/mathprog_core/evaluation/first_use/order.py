"""Puts columns and displayed members in glpsol's order."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.first_use.ranking import Ranking
from mathprog_core.evaluation.first_use.uses import NotOnArrays
from mathprog_core.evaluation.functions.undefined import Undefined
from mathprog_core.evaluation.tuples.elements import Key
from mathprog_core.matrix.problem import Problem
from mathprog_core.store.arrays import Array, Rows
from mathprog_core.store.index import stable_order
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine


class FirstUseOrder:
    """The order of first use in one run.

    `keys_by_tuple` lists an object's members from a second run on the tuple evaluator. That is
    slow, and is kept for what cannot be walked again on arrays, such as a condition that draws a
    random number.
    """

    def __init__(self, engine: Engine, keys_by_tuple: Callable[[s.Declaration], list[Key]]) -> None:
        self._engine, self._keys_by_tuple = engine, keys_by_tuple
        self._displayed: dict[s.Declaration, tuple[Array, Rows]] = {}

    def columns(self, problem: Problem, statements: Sequence[s.Statement]) -> Rows:
        """The columns of the problem that these statements made, in glpsol's order."""
        engine, blocks = self._engine, [block for block in problem.column_blocks if block.size > 1]
        wanted = {}
        for block in blocks:
            store = engine.variable_store(block.declaration)
            positions, slots = store.slots.in_order()
            wanted[block.declaration] = positions[
                engine.numbering.columns(store.at(slots, "")) >= 0
            ]
        order = np.arange(len(problem.column_lower))
        for block, part in zip(blocks, self._orders(wanted, statements, ()), strict=True):
            order[block.start : block.start + block.size] = block.start + part
        return order

    def members(self, declaration: s.Declaration, statements: Sequence[s.Statement]) -> Rows:
        """An object's members so far, in glpsol's order. The last statement is still running."""
        positions = self._engine.lazy_store(declaration).slots.in_order()[0]
        earlier = self._displayed.get(declaration)
        if earlier is None or not np.array_equal(earlier[0], positions):
            (order,) = self._orders({declaration: positions}, statements[:-1], statements[-1:])
            self._displayed[declaration] = positions, order
        return self._displayed[declaration][1]

    def _orders(
        self,
        wanted: Mapping[s.Declaration, Array],
        finished: Sequence[s.Statement],
        running: Sequence[s.Statement],
    ) -> list[Rows]:
        try:
            ranking = Ranking(self._engine, wanted)
            ranking.walk(finished)
            ranking.walk(running, is_ahead=True)
            ranks = [ranking.ranks(*pair) for pair in wanted.items()]
        except (NotOnArrays, ModelError, Undefined):  # a fault lies where the run did not go
            ranks = [self._ranks_by_tuple(*pair) for pair in wanted.items()]
        last = np.iinfo(np.int32).max
        return [stable_order(np.where(each == 0, last, each)) for each in ranks]

    def _ranks_by_tuple(self, declaration: s.Declaration, positions: Array) -> Rows:
        keys = self._engine.symbols.tuples(
            self._engine.lazy_store(declaration).layout.subscripts(positions)
        )
        ranks = {key: rank for rank, key in enumerate(self._keys_by_tuple(declaration), 1)}
        return np.array([ranks.get(key, 0) for key in keys], np.int32)
