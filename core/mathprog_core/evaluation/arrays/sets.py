"""Set expressions, `in` and `within`, over all rows of a frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mathprog_core.evaluation.arrays import expansion, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.arrays.plan import entry_components
from mathprog_core.evaluation.faults import fault, too_large
from mathprog_core.evaluation.operators import LARGEST, Operation, range_size
from mathprog_core.limits import MOST_MEMBERS
from mathprog_core.source import Span
from mathprog_core.store import arrays
from mathprog_core.store.arrays import Array, Codes, Mask, Numbers, Rows, filled, picked, unroll
from mathprog_core.store.index import (
    Gathered,
    KeyColumn,
    Relation,
    TupleIndex,
    mapped,
    plain,
    stable_order,
)
from mathprog_core.store.symbols import FIRST_INTERNED, Key, Symbols, tuple_text
from mathprog_core.syntax import expressions as e

Owned = list[Array]  # a column of frame rows, ascending, and then the tuples that they own

_CHANGES = {"union": 1, "diff": -1, "symdiff": 0}
_MANY_OPERANDS = 8
_MERGED_FROM = 1 << 24  # tuples of a `setof` that are held before those that repeat are dropped


class Family(NamedTuple):
    """An elemental set for each row of a frame.

    Without `groups`, all rows have the same one: `relation`. With them, the relation's first
    column numbers the sets, in ascending order, and `groups` gives each row's number.
    """

    relation: Relation
    groups: Rows | None = None

    def runs(self) -> tuple[Rows, Rows]:
        """Where each row's tuples start in the relation, and how many they are."""
        if self.groups is None:
            return np.zeros(1, np.intp), np.array((self.relation.size,))
        numbers = self.relation.columns[0]
        groups = self.groups.astype(numbers.dtype)
        starts = numbers.searchsorted(groups)
        return starts, numbers.searchsorted(groups, side="right") - starts

    def owned(self, size: int, span: Span) -> Owned:
        """The sets of a frame of `size` rows, written out."""
        if self.groups is None and size == 1:
            return [np.zeros(self.relation.size, np.intp), *self.relation.columns]
        if self.groups is not None and self.relation.size and len(self.groups) == size:
            owners, *components = self.relation.columns
            if owners[-1] < size and (self.groups == np.arange(size)).all():  # written out already
                return [owners.astype(np.intp), *components]
        starts, counts = (filled(part, size) for part in self.runs())
        refuse_if_large(counts.sum(), span)
        owners, rows = unroll(starts, counts)
        components = self.relation.columns[self.groups is not None :]
        return [owners, *(column[rows] for column in components)]


def tuples_by_owner(symbols: Symbols, owned: Owned, size: int) -> list[list[Key]]:
    """The set of each of `size` rows, as Python tuples."""
    tuples = symbols.tuples(owned[1:])
    edges = owned[0].searchsorted(np.arange(size + 1)).tolist()
    return list(map(tuples.__getitem__, map(slice, edges, edges[1:])))


def refuse_if_large(size: float, span: Span) -> None:
    if size > MOST_MEMBERS:
        raise too_large(span, size, MOST_MEMBERS)


def family(node: e.Expression, frame: Frame) -> Family:
    engine = frame.engine
    if isinstance(node, e.Reference):
        keys = values.keys(node.subscripts, frame)
        return engine.set_store(node.declaration).family(keys, node.span)
    if frame.bindings and not engine.is_random(node):
        if not engine.analysis.free(node):
            return engine.constant(node, _computed)  # type: ignore[no-any-return]
        if projection := values.projection(node, frame):
            small, back = projection
            relation, groups = _computed(node, small)
            return Family(relation, None if groups is None else back)
    return _computed(node, frame)


def owned(node: e.Expression, frame: Frame) -> Owned:
    return family(node, frame).owned(frame.size, node.span)


def _computed(node: e.Expression, frame: Frame) -> Family:
    match node:
        case e.LiteralSet():
            columns = _literal(node, frame)
        case e.Range():
            series = progression(node, frame)
            sizes = filled(series.sizes, frame.size)
            refuse_if_large(sizes.sum(), node.span)
            owners, places = unroll(np.zeros(frame.size, np.intp), sizes.astype(np.intp))
            columns = [owners, series.members(owners, places, frame)]
        case e.Chain():
            columns = _chain(node, frame)
        case e.Conditional():
            pieces = []
            for branch, rows in values.branches(node, frame):
                owners, *components = owned(branch, rows)
                pieces.append([rows.rows(frame)[owners], *components])
            columns = by_owner(pieces)
        case e.SetOf():
            columns = _gathered(node, frame)
        case e.DomainSet():
            inners = expansion.expand(node.domain, frame, MOST_MEMBERS)
            pieces = [[inner.rows(frame), *inner.codes(node.domain.dummies)] for inner in inners]
            columns = arrays.joined_columns(pieces, node.dimen + 1)
    if frame.size == 1:
        return Family(Relation(columns[1:]))
    return Family(Relation(columns), np.arange(frame.size))


def _literal(node: e.LiteralSet, frame: Frame) -> Owned:
    count = len(node.tuples)
    table = np.empty((node.dimen, frame.size, count), np.int32)
    for place, components in enumerate(node.tuples):
        for column, component in enumerate(components):
            table[column, :, place] = values.symbol(component, frame)
    columns = [np.arange(frame.size).repeat(count), *table.reshape(node.dimen, frame.size * count)]
    if count > 1 and (duplicate := TupleIndex(columns).first_duplicate()):
        owner = int(columns[0][duplicate[0]])
        element = tuple_text(frame.engine.symbols.key_at(columns[1:], duplicate[0]))
        raise fault(f"{element} is in this set twice", node.span, frame.environment(owner))
    return columns


class Progression(NamedTuple):
    """An arithmetic set for each row of a frame, not written out."""

    starts: Numbers
    steps: Numbers
    sizes: Numbers

    def members(self, owners: Rows, places: Rows, frame: Frame) -> Codes:
        start, step = picked(self.starts, owners), picked(self.steps, owners)
        return frame.engine.symbols.encode_numbers(start + places * step)


def _range_sizes(start: Numbers, stop: Numbers, step: Numbers) -> Numbers:
    sizes = np.minimum(np.maximum(np.floor((stop - start) / step) + 1, 0), LARGEST)
    return np.where(step == 0, np.nan, sizes)


def progression(node: e.Range, frame: Frame) -> Progression:
    start, stop = values.number(node.start, frame), values.number(node.stop, frame)
    step = values.number(node.step, frame) if node.step else np.ones(1)
    sizes = values.apply(Operation(range_size, _range_sizes), [start, stop, step], node, frame)
    return Progression(start, step, sizes)


def by_owner(pieces: Sequence[Sequence[Array]]) -> Owned:
    """Each owner's rows from the first piece, then from the second, and so on."""
    columns = [np.concatenate(parts) for parts in zip(*pieces, strict=True)]
    if (columns[0][1:] >= columns[0][:-1]).all():
        return columns
    order = stable_order(columns[0])
    return [column[order] for column in columns]


def _kept(columns: Owned, others: Owned, *, shared: bool) -> Owned:
    """The tuples that `others` has too, or else those that it lacks."""
    if not (len(columns[0]) and len(others[0])):
        return [column[:0] for column in columns] if shared else columns
    keep = (plain(TupleIndex(others).find(columns)) >= 0) == shared
    return [column[keep] for column in columns]


def _chain(node: e.Chain, frame: Frame) -> Owned:
    """Small operands wait until together they match the result so far, and so pay for a pass."""
    columns, size = owned(node.operands[0], frame), 0
    waiting: list[tuple[str, Owned]] = []
    for operator, operand in zip(node.operators, node.operands[1:], strict=True):
        waiting.append((operator, owned(operand, frame)))
        size += len(waiting[-1][1][0])
        if size < len(columns[0]) and operator in _CHANGES and operand is not node.operands[-1]:
            continue
        if len(waiting) < _MANY_OPERANDS:
            for operator, right in waiting:
                columns = _combined(operator, columns, right, node.span)
        else:
            columns = _combined_at_once([("union", columns), *waiting])
        waiting, size = [], 0
    return columns


def _combined_at_once(steps: list[tuple[str, Owned]]) -> Owned:
    """Each operand puts its tuples in, takes them out, or for `symdiff` does whichever changes."""
    columns = [np.concatenate(parts) for parts in zip(*(x for _, x in steps), strict=True)]
    changes = np.repeat([_CHANGES[name] for name, _ in steps], [len(x[0]) for _, x in steps])
    if not len(changes):
        return columns
    order, starts, _ = TupleIndex(columns).groups  # each tuple's changes, in turn
    is_first = np.bincount(starts[:-1], minlength=len(order)) > 0
    puts, flips = changes[order] >= 0, changes[order] == 0
    since = np.maximum.accumulate(np.arange(len(order)) * (is_first | ~flips))
    is_in = puts[since] ^ ((np.arange(len(order)) - since) % 2 == 1)
    # A tuple that is in at the end stands where it last came in.
    enters = is_in & (is_first | ~np.roll(is_in, 1))
    lasts = starts[1:] - 1
    entered = np.maximum.accumulate(np.arange(len(order)) * enters)
    rows = np.sort(order[entered[lasts[is_in[lasts]]]])
    return by_owner([[column[rows] for column in columns]])


def _combined(operator: str, left: Owned, right: Owned, span: Span) -> Owned:
    if operator == "cross":
        starts, counts = Family(Relation(right), left[0]).runs()
        refuse_if_large(counts.sum(), span)
        left_rows, right_rows = unroll(starts, counts)
        return [*(c[left_rows] for c in left), *(c[right_rows] for c in right[1:])]
    if operator in ("inter", "diff"):
        return _kept(left, right, shared=operator == "inter")
    first = left if operator == "union" else _kept(left, right, shared=False)
    return by_owner([first, _kept(right, left, shared=False)])


def distinct(columns: list[Array]) -> list[Array]:
    """The first row of each tuple."""
    if (columns[-1][1:] > columns[-1][:-1]).all():  # as with new texts, whose codes ascend
        return columns
    rows = TupleIndex(columns).distinct_rows()
    return [column[rows] for column in columns]


def tuples_of(node: e.SetOf, inner: Frame, frame: Frame) -> Owned:
    """The tuple for each row of `inner`, which is a part of the node's domain for `frame`."""
    components = [filled(values.symbol(c, inner), inner.size) for c in node.components]
    return [inner.rows(frame), *components]


def _gathered(node: e.SetOf, frame: Frame) -> Owned:
    named = {getattr(each, "dummy", None) for each in node.components}
    if named.issuperset(node.domain.dummies):  # then no tuple repeats
        inners = expansion.expand(node.domain, frame, MOST_MEMBERS)
        return arrays.joined_columns([tuples_of(node, x, frame) for x in inners], node.dimen + 1)
    pieces: list[Owned] = []
    room = _MERGED_FROM
    for inner in expansion.of_bounded_set(node, frame, expansion.expand(node.domain, frame)):
        pieces.append(distinct(tuples_of(node, inner, frame)))
        if (room := room - len(pieces[-1][0])) < 0:
            pieces = [_distinct_of(pieces, node)]
            room = _MERGED_FROM + len(pieces[0][0])
    return _distinct_of(pieces, node)


def _distinct_of(pieces: list[Owned], node: e.SetOf) -> Owned:
    columns = arrays.joined_columns(pieces, node.dimen + 1)
    columns = distinct(columns) if len(pieces) > 1 else columns
    refuse_if_large(len(columns[0]), node.span)
    return columns


def narrowed(columns: Sequence[KeyColumn], rows: Rows) -> list[KeyColumn]:
    return [
        Gathered(column.values, picked(column.rows, rows))
        if isinstance(column, Gathered)
        else picked(column, rows)
        for column in columns
    ]


def contains(node: e.Expression, columns: Sequence[KeyColumn], frame: Frame) -> Mask:
    """Whether each row's tuple is in that row's set. Like glpsol, it builds no set it can avoid."""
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
            return admits(node.domain, frame.beside(columns, node.domain.dummies))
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
            relation, groups = family(node, frame)
    if not relation.size:
        return np.zeros(1, bool)
    found = relation.rows_of(columns if groups is None else [groups, *columns])
    return plain(mapped(lambda rows: rows >= 0, found))


def _listed(node: e.LiteralSet, frame: Frame) -> Relation:
    """The tuples of a set of literals. Membership does not mind one that repeats."""
    keys = [tuple(c.value for c in each if isinstance(c, e.Literal)) for each in node.tuples]
    return Relation(frame.engine.symbols.columns(keys) or [np.empty(0, np.int32)])


def _in_range(node: e.Range, column: KeyColumn, frame: Frame) -> Mask:
    start, step, size = progression(node, frame)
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
        is_negated = operator == "diff"
        if undecided is frame:
            inside[:] = contains(operand, piece, frame) != is_negated
        elif undecided.size:
            rows = undecided.rows(frame)
            inside[rows] = contains(operand, narrowed(piece, rows), undecided) != is_negated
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
    owners, *columns = owned(node.subset, frame)
    result = np.ones(frame.size, bool)
    if len(owners):
        inside = contains(node.superset, columns, frame.select(owners))
        result[owners[filled(inside, len(owners)) == node.disjoint]] = False
    return result
