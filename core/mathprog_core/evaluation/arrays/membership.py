"""`in` and `within` over all rows of a frame. Like glpsol, they build no set they can avoid."""

from collections.abc import Sequence

import numpy as np

from mathprog_core.evaluation.arrays import sets, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.arrays.plan import entry_components
from mathprog_core.store.arrays import Mask, Rows, filled, picked
from mathprog_core.store.index import Gathered, KeyColumn, mapped, plain
from mathprog_core.store.relation import Relation
from mathprog_core.store.symbols import FIRST_INTERNED
from mathprog_core.syntax import expressions as e


def narrowed(columns: Sequence[KeyColumn], rows: Rows) -> list[KeyColumn]:
    return [
        Gathered(column.values, picked(column.rows, rows))
        if isinstance(column, Gathered)
        else picked(column, rows)
        for column in columns
    ]


def contains(node: e.Expression, columns: Sequence[KeyColumn], frame: Frame) -> Mask:
    """Whether each row's tuple is in that row's set."""
    match node:
        case e.Range():
            return _in_range(node, columns[0], frame)
        case e.Chain():
            return _in_chain(node, columns, frame)
        case e.Conditional():
            inside = np.zeros(frame.size, bool)
            for branch, part in values.branches(node, frame):
                rows = part.rows(frame)
                inside[rows] = contains(branch, narrowed(columns, rows), part)
            return inside
        case e.DomainSet():
            tuples = Relation([filled(plain(column), frame.size) for column in columns])
            bound = frame.select(np.arange(frame.size)).bind(tuples, node.domain.dummies)
            return admits(node.domain, bound)
        case e.LiteralSet() if not all(type(c) is e.Literal for t in node.tuples for c in t):
            listed = [e.LiteralSet(node.span, node.type, node.dimen, (t,)) for t in node.tuples]
            if len(listed) > 1:
                unions = ("union",) * (len(listed) - 1)
                chain = e.Chain(node.span, node.type, node.dimen, tuple(listed), unions)
                return _in_chain(chain, columns, frame)
            inside = np.ones(1, bool)
            for component, column in zip(node.tuples[0], columns, strict=True):
                inside = inside & (values.symbol(component, frame) == plain(column))
            return inside
        case e.LiteralSet():
            relation, groups = frame.engine.constant(node, _listed), None
        case _:
            relation, groups = sets.family(node, frame)
    if not relation.size:
        return np.zeros(1, bool)
    found = relation.rows_of(columns if groups is None else [groups, *columns])
    return plain(mapped(lambda rows: rows >= 0, found))


def _listed(node: e.LiteralSet, frame: Frame) -> Relation:
    """The tuples of a set of literals. Membership does not mind one that repeats."""
    encode = frame.engine.symbols.encode
    rows = [[c.value for c in components if isinstance(c, e.Literal)] for components in node.tuples]
    return Relation([encode([row[place] for row in rows]) for place in range(node.dimen)])


def _in_range(node: e.Range, column: KeyColumn, frame: Frame) -> Mask:
    start, step, size = sets.progression(node, frame)
    codes = plain(column)
    numbers = codes.astype(np.float64)
    if codes.max() >= FIRST_INTERNED:
        distinct, ids = frame.engine.symbols.distinct(codes)
        numbers = np.array([np.nan if isinstance(x, str) else x for x in distinct])[ids]
    place = np.floor((numbers - start) / step + 0.5)
    inside: Mask = (place >= 0) & (place < size) & (start + place * step == numbers)
    return inside


def _in_chain(node: e.Chain, columns: Sequence[KeyColumn], frame: Frame) -> Mask:
    inside = np.zeros(frame.size, bool)
    start = 0
    for operator, operand in zip(("union", *node.operators), node.operands, strict=True):
        piece = columns[start : start + operand.dimen]
        start += operand.dimen if node.operators[0] == "cross" else 0
        if operator == "symdiff":
            inside ^= contains(operand, piece, frame)
            continue
        undecided = frame.where(~inside if operator == "union" else inside)
        if undecided is frame:
            inside[:] = contains(operand, piece, frame) != (operator == "diff")
        elif undecided.size:
            rows = undecided.rows(frame)
            inside[rows] = contains(operand, narrowed(piece, rows), undecided) != (
                operator == "diff"
            )
    return inside


def admits(domain: e.Domain, frame: Frame) -> Mask:
    """Whether the values that `frame` gives the domain's dummies are in the domain."""
    admitted = frame
    for entry in domain.entries:
        if admitted.size:
            components = values.keys(entry_components(entry), admitted)
            admitted = admitted.where(contains(entry.set, components, admitted))
    if domain.predicate and admitted.size:
        admitted = admitted.where(values.logical(domain.predicate, admitted))
    inside = np.zeros(frame.size, bool)
    inside[admitted.rows(frame)] = True
    return inside


def within(node: e.Within, frame: Frame) -> Mask:
    owners, *columns = sets.owned(node.subset, frame)
    result = np.ones(frame.size, bool)
    if len(owners):
        inside = contains(node.superset, columns, frame.select(owners))
        result[owners[filled(inside, len(owners)) == node.disjoint]] = False
    return result
