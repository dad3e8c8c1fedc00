"""The order in which the members of a recursive object are made."""

import numpy as np

from mathprog_core.evaluation.first_use.uses import NotOnArrays, Uses
from mathprog_core.store.arrays import Array, Mask


def depth_first(
    members: Array, graph: Uses, own: int, roots: Array, *, is_done: Mask, on_entry: bool
) -> tuple[Array, Uses]:
    """Evaluate each of `roots` in turn, and within it the members that it needs.

    `members` are ascending positions, and `graph` has the uses in their formulas; `own` is the
    number of their object. Returns the positions in the order of their making, and the uses of
    other objects with the place of their root. A member counts as made when its value is known,
    or with `on_entry` when it is first reached.
    """
    is_own = graph.objects == own
    needed = np.append(roots, graph.positions[is_own])
    places = members.searchsorted(needed).clip(max=len(members) - 1)
    if (members[places] != needed).any():
        raise NotOnArrays  # the run has yet to make some of them
    targets = np.full(len(is_own), -1)
    targets[is_own] = places[len(roots) :]
    starts = graph.rows.searchsorted(np.arange(len(members) + 1)).tolist()
    cursors, target_of, done = starts[:-1], targets.tolist(), is_done.tolist()

    # A depth-first search is sequential by nature, but it evaluates nothing.
    entered, finished, others, ends = [], [], [], []
    for root in places[: len(roots)].tolist():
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
    uses = graph.take(np.array(others, np.intp))._replace(rows=owners)
    return members[np.array(entered if on_entry else finished, np.intp)], uses
