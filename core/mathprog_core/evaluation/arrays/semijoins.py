"""Semi-joins: sparse relations that every tuple of an indexing expression must agree with.

    written                             the only j that are tried for each i
    {i in I, j in J: (i,j) in ARCS}     those that ARCS pairs with i
    {i in I, j in J: p[i,j] > 0}        those whose p[i,j] is given and positive (default 0)
    {i in I, j in J, (i,j,k) in PATHS}  those that PATHS pairs with i

A semi-join only rules tuples out early. Its conjunct is still applied afterwards.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.arrays import plan, sets, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.functions.operators import COMPARISONS
from mathprog_core.store.arrays import Mask, Numbers
from mathprog_core.store.index import plain
from mathprog_core.store.relation import Relation
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.arrays.expansion import Expansion


class SemiJoin(NamedTuple):
    """A relation, and the expressions that must equal its columns in one of its tuples.

    A component of None matches anything. `is_safe()` says that ruling tuples out cannot hide a
    subscript that is out of domain.
    """

    source: object
    components: Sequence[e.Expression | None]
    size: int
    relation: Callable[[], Relation | None]
    is_safe: Callable[[], bool] = lambda: True


def find(
    expansion: Expansion, level: int, frame: Frame, pending: list[plan.Conjunct]
) -> list[SemiJoin]:
    """The semi-joins for the entry at `level`, smallest first."""
    analysis, entries = expansion.engine.analysis, expansion.entries
    own, later = plan.dummies_of(entries[level]), entries[level + 1 :]
    if any(plan.order_shows(entry, analysis) for entry in later):
        return []
    sources: list[e.Entry | e.Expression] = [
        conjunct.node
        for conjunct in pending
        if conjunct.level <= len(entries) and not conjunct.free.isdisjoint(own)
    ]
    sources += [entry for entry in later if len(plan.dummies_of(entry)) < len(entry.slots)]
    found: list[SemiJoin] = []
    for source in sources:
        try:
            found += _implied_by(source, entries[level:], frame)
        except ModelError:
            continue  # the model may never get as far as evaluating it
    return sorted(found, key=lambda semijoin: semijoin.size)


def _implied_by(
    source: e.Entry | e.Expression, unbound: list[e.Entry], frame: Frame
) -> Iterator[SemiJoin]:
    if not isinstance(source, e.Entry | e.Membership):
        yield from _sparse_parameter(source, unbound, frame)
        return
    slots = source.slots if isinstance(source, e.Entry) else source.components
    components = [None if isinstance(slot, e.Dummy) else slot for slot in slots]
    node, engine = source.set, frame.engine
    if isinstance(node, e.Reference) and node.subscripts:
        if (listed := engine.set_store(node.declaration).as_one_relation()) is not None:
            yield SemiJoin(source, [*node.subscripts, *components], listed.size, lambda: listed)
    elif not engine.analysis.free(node) and _is_stored(node):
        relation = sets.family(node, frame).relation
        yield SemiJoin(source, components, relation.size, lambda: relation)


def _is_stored(node: e.Expression) -> bool:
    """Whether building the set costs no more than its stored operands did."""
    if isinstance(node, e.Chain):
        return node.operators[0] != "cross" and all(map(_is_stored, node.operands))
    return isinstance(node, e.Reference) and not node.subscripts


def _sparse_parameter(
    node: e.Expression, unbound: list[e.Entry], frame: Frame
) -> Iterator[SemiJoin]:
    """For `p[...]`, `p[...] > 0` and the like."""
    free = frame.engine.analysis.free
    reference, operator, bound, is_mirrored = node, "<>", np.zeros(1), False
    if isinstance(node, e.Comparison):
        is_mirrored = not free(node.left)
        reference, other = (node.right, node.left) if is_mirrored else (node.left, node.right)
        if free(other) or other.type is not e.Type.NUMBER or not isinstance(reference, e.Reference):
            return
        operator, bound = node.operator, values.number(other, frame)
    if not isinstance(reference, e.Reference) or not isinstance(reference.declaration, s.Parameter):
        return

    def passes(numbers: Numbers) -> Mask:
        sides = (bound, numbers) if is_mirrored else (numbers, bound)
        return COMPARISONS[operator](*sides)  # type: ignore[no-any-return]

    members = frame.engine.parameter_store(reference.declaration)
    sparse = members.sparse_form()
    if sparse is None or passes(sparse.default)[0]:
        return
    rows = passes(sparse.values).nonzero()[0]
    subscripts = reference.subscripts
    yield SemiJoin(
        node,
        subscripts,
        len(rows),
        lambda: Relation([column[rows] for column in sparse.subscripts]),
        lambda: all(
            _covers(factor, subscripts[start:stop], unbound, frame)
            for factor, start, stop in sparse.factors
        ),
    )


def _covers(
    factor: Relation, subscripts: Sequence[e.Expression], unbound: list[e.Entry], frame: Frame
) -> bool:
    """Whether these subscripts are in `factor` for every tuple that the domain can have."""
    analysis = frame.engine.analysis
    needed = frozenset[e.Dummy]().union(*map(analysis.free, subscripts))
    try:
        if not needed <= frame.bindings.keys():
            entry = next((x for x in unbound if needed <= set(plan.dummies_of(x))), None)
            if entry is None or analysis.free(entry.set):
                return False
            relation = sets.family(entry.set, frame).relation
            frame = Frame(frame.engine, relation.size).bind(relation, entry.slots)
        return not frame.size or plain(factor.rows_of(values.keys(subscripts, frame))).min() >= 0
    except ModelError:
        return False
