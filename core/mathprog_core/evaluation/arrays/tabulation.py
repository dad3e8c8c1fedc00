"""Tabulates arithmetic on the dummies of one set, once for a whole statement.

In `{p in P, t in T} s[p,t-1]`, the subscript `t-1` is computed for each member of T. Every
frame that runs over T then gathers from that table, and does no arithmetic of its own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import Analysis
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.store.arrays import Array, filled
from mathprog_core.store.index import Gathered
from mathprog_core.store.relation import Relation
from mathprog_core.syntax import expressions as e

Compute = Callable[[e.Expression, Frame], Array]


@dataclass
class _ValueTable:
    """One expression's values for the tuples of a relation, once it has been worth making."""

    relation: Relation
    rows_seen: int = 0
    values: Array | None = None
    is_tried: bool = False


class Tabulation:
    """The tables of one statement."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._tables: dict[tuple[e.Expression, Compute], _ValueTable] = {}

    def gathered(self, node: e.Expression, frame: Frame, compute: Compute) -> Gathered | None:
        """What `compute` gives for the node, if there is a table for it."""
        if not self._analysis.is_arithmetic(node) or not (dummies := self._analysis.free(node)):
            return None
        axis, *others = {frame.bindings[dummy][0] for dummy in dummies}
        if others:
            return None
        relation, table = axis.relation, self._tables.get((node, compute))
        if table is None or table.relation is not relation:
            table = self._tables[node, compute] = _ValueTable(relation)
        table.rows_seen += frame.size
        if not table.is_tried and table.rows_seen > 2 * relation.size:
            table.is_tried = True
            names = {frame.bindings[dummy][1]: dummy for dummy in dummies}
            slots = map(names.get, range(len(relation.columns)))
            whole = Frame(frame.engine, relation.size).bind(relation, slots)
            try:
                table.values = filled(compute(node, whole), whole.size)
            except ModelError:  # for a tuple that the model may be guarding against
                return None
        return None if table.values is None else Gathered(table.values, frame.rows(axis))

    def clear(self) -> None:
        self._tables.clear()
