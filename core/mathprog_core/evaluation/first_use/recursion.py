"""The order in which the members of a recursive object are made."""

from collections.abc import Callable

import numpy as np

from mathprog_core.evaluation.first_use.uses import Uses, in_order
from mathprog_core.store.arrays import Array, Mask
from mathprog_core.store.index import Slots


class DependencyGraph:
    """Members of one recursive object, each with the uses in its formula.

    `own` is the object's number, and `formula_uses` lists the uses for some of its positions.
    """

    def __init__(self, own: int, span: int | None, formula_uses: Callable[[Array], Uses]) -> None:
        self._own, self._formula_uses = own, formula_uses
        self._nodes = Slots(span)
        self._edges = in_order([])
        self.members: Array = np.empty(0, np.int64)

    def add(self, positions: Array, uses: Uses | None = None) -> None:
        """Take in distinct members and all that they need. `uses` are theirs, if known."""
        members, edges = [self.members], [self._edges]
        while len(new := positions[self._nodes.find(positions) == 0]):
            if uses is None or len(new) < len(positions):
                uses = self._formula_uses(new)
            members.append(new)
            edges.append(uses._replace(rows=uses.rows + self._nodes.count))
            self._nodes.add(new)
            needed = uses.positions[uses.objects == self._own]
            positions, uses = np.unique(needed[self._nodes.find(needed) == 0]), None
        self.members, self._edges = np.concatenate(members), in_order(edges)

    def depth_first(self, roots: Array, *, is_done: Mask, on_entry: bool) -> tuple[Array, Uses]:
        """Evaluate each of `roots` in turn, and within it the members that it needs.

        Returns the positions in the order of their making, and the uses of other objects with the
        place of their root. A member counts as made when its value is known, or with `on_entry`
        when it is first reached. `is_done` marks those of `members` that were made before.
        """
        edges = self._edges
        is_own = edges.objects == self._own
        targets = np.full(len(is_own), -1)
        targets[is_own] = self._nodes.find(edges.positions[is_own]) - 1
        starts = edges.rows.searchsorted(np.arange(len(self.members) + 1)).tolist()
        cursors, target_of, done = starts[:-1], targets.tolist(), is_done.tolist()

        # A depth-first search is sequential by nature, but it evaluates nothing.
        entered: list[int] = []
        finished: list[int] = []
        others: list[int] = []
        ends: list[int] = []
        for root in (self._nodes.find(roots) - 1).tolist():
            path = [] if done[root] else [root]
            done[root] = True
            entered += path
            while path:
                member = path[-1]
                for edge in range(cursors[member], starts[member + 1]):
                    if (target := target_of[edge]) < 0:
                        others.append(edge)
                    elif not done[target]:
                        done[target], cursors[member] = True, edge + 1
                        entered.append(target)
                        path.append(target)
                        break
                else:
                    finished.append(path.pop())
            ends.append(len(others))
        owners = np.arange(len(roots)).repeat(np.diff(ends, prepend=0))
        uses = edges.take(np.array(others, np.intp))._replace(rows=owners)
        return self.members[np.array(entered if on_entry else finished, np.intp)], uses
