"""Joins: which tuples of an indexing entry go with each row of a frame.

Bound slots, equalities and membership in sparse sets all become one kind of join: the entry's
tuples are grouped by key columns, and each row of the frame picks a group. For each n,

    sum{(i,n) in ARCS} ...
    sum{(i,j) in ARCS: j = n} ...

both take the group of ARCS whose second component is n, and never look at the other arcs.
A group keeps the set's order, so the result is in the language's order with no sorting.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import Node, walk
from mathprog_core.evaluation.arrays import plan, sets, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.operators import COMPARISONS
from mathprog_core.store.arrays import Codes, Mask, Numbers, Rows, filled, run_offsets, unroll
from mathprog_core.store.index import KeyColumn, Relation, TupleIndex, plain, stable_order
from mathprog_core.store.symbols import FIRST_INTERNED
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.arrays.expansion import Expansion

_LONGEST_STORED_RANGE = 1 << 22
_LARGEST_UNION = 1 << 24  # its matches are held all at once


class Candidates:
    """The tuples of an entry that may still match, and the keys that select them.

    `rows` are rows of the entry's relation, ascending, or None for all. The first keys are the
    relation's columns at `places`.
    """

    def __init__(
        self,
        relation: Relation,
        slots: tuple[object, ...],
        places: tuple[int, ...],
        rows: Rows | None = None,
        keys: list[Codes] | None = None,
    ) -> None:
        self.relation, self.slots, self.places, self.rows = relation, slots, places, rows
        self.keys = [relation.columns[place] for place in places] if keys is None else keys
        self.size = relation.size if rows is None else len(rows)

    def refined(self, more_keys: list[Codes], kept: Rows | None = None) -> Candidates:
        """The candidates at `kept`, with further keys."""
        rows, keys = self.rows, self.keys
        if kept is not None:
            rows, keys = kept if rows is None else rows[kept], [key[kept] for key in keys]
        return Candidates(self.relation, self.slots, self.places, rows, keys + more_keys)

    def frame(self, like: Frame) -> Frame:
        return Frame(like.engine, self.size).bind(self.relation, self.slots, self.rows)

    @cached_property
    def _index(self) -> TupleIndex:
        is_stored = self.rows is None and len(self.keys) == len(self.places)
        return self.relation.index(self.places) if is_stored else TupleIndex(self.keys)

    def match(self, probes: list[KeyColumn], frame: Frame) -> Matches:
        order = None
        starts, counts = np.zeros(1, np.intp), np.array((self.size,))
        if probes and self.size:
            order, starts, counts = self._index.groups
            found = plain(self._index.find(probes))
            starts, counts = starts[found], counts[found]
        bind = partial(self.bind, order)
        return Matches(starts, counts, _total(counts, frame), bind, self, probes)

    def bind(self, order: Rows | None, inner: Frame, owners: Rows, places: Rows) -> Frame:
        for indirection in (order, self.rows):
            places = places if indirection is None else indirection[places]
        return inner.bind(self.relation, self.slots, places)


class Matches(NamedTuple):
    """The result of a join: for each frame row, `counts` consecutive places from `starts`.

    `bind` turns places into the entry's dummies. A union, or a range that is not written out, has
    no `candidates`.
    """

    starts: Rows
    counts: Rows
    total: float
    bind: Callable[[Frame, Rows, Rows], Frame]
    candidates: Candidates | None
    probes: list[KeyColumn]


def _total(counts: Rows, frame: Frame) -> float:
    return float(counts[0]) * frame.size if len(counts) == 1 else float(counts.sum())


def as_written(entry: e.Entry, frame: Frame) -> Matches:
    bound = {p: slot for p, slot in enumerate(entry.slots) if not isinstance(slot, e.Dummy)}
    if isinstance(entry.set, e.Range) and not bound:
        series = sets.progression(entry.set, frame)
        if len(series.sizes) > 1 or series.sizes[0] > _LONGEST_STORED_RANGE:

            def bind(inner: Frame, owners: Rows, places: Rows) -> Frame:
                return inner.bind(Relation([series.members(owners, places, inner)]), entry.slots)

            total = _total(series.sizes, frame)
            return Matches(np.zeros(1, np.intp), series.sizes, total, bind, None, [])
    probes = values.keys(list(bound.values()), frame)
    relation, groups = sets.family(entry.set, frame)
    if groups is None:
        return Candidates(relation, entry.slots, tuple(bound)).match(probes, frame)
    places = (0, *(place + 1 for place in bound))
    return Candidates(relation, (None, *entry.slots), places).match([groups, *probes], frame)


def _union(alternatives: list[Matches], frame: Frame, candidates: Candidates) -> Matches:
    """Each row's matches in any of the alternatives, once and in the set's order."""
    relation, pairs = candidates.relation, []
    dummy = next(slot for slot in candidates.slots if isinstance(slot, e.Dummy))
    for matches in alternatives:
        owners, places = unroll(*(np.broadcast_to(run, frame.size) for run in matches[:2]))
        inner = matches.bind(frame.select(owners), owners, places)
        pairs.append(owners.astype(np.int64) * relation.size + inner.rows(inner.bindings[dummy][0]))
    owners, rows = np.divmod(np.unique(np.concatenate(pairs)), relation.size)
    counts = np.bincount(owners, minlength=frame.size)
    bind = partial(Candidates(relation, candidates.slots, ()).bind, rows)
    return Matches(run_offsets(counts)[:-1], counts, float(len(rows)), bind, None, [])


class Join:
    """The join of one entry with a frame, narrowed step by step. Later chunks reuse the steps."""

    def __init__(self, expansion: Expansion, level: int, frame: Frame, start: Matches) -> None:
        assert start.candidates
        self._expansion, self._level, self._frame = expansion, level, frame
        self._own = frozenset(plan.dummies_of(expansion.entries[level]))
        self._free = expansion.engine.analysis.free
        self._steps: tuple[object, ...] = (level, start.candidates.relation)
        self.candidates, self._probes = start.candidates, start.probes

    def matches(self) -> Matches:
        return self.candidates.match(self._probes, self._frame)

    def narrowed(
        self, matches: Matches, pending: list[plan.Conjunct]
    ) -> tuple[Matches, list[plan.Conjunct]]:
        """Fewer matches, by what the predicate and later entries tell; and the conjuncts left."""
        level, before = self._level, self.candidates
        pending = [c for c in pending if c.level != level + 1 or not self.absorb(c)]
        matches = self.matches() if self.candidates is not before else matches
        for semijoin in self._semijoins(pending):
            if self.reduce(semijoin, matches.total * self._frame.scale):
                matches = self.matches()
        whole = matches  # before any window
        due = [conjunct for conjunct in pending if conjunct.level == level + 1]
        for conjunct in due if not matches.probes else ():
            matches = self.window(conjunct.node, matches)
        for conjunct in due:
            matches = self._either(conjunct, whole, matches.total) or matches
        return matches, pending

    def _either(self, conjunct: plan.Conjunct, whole: Matches, total: float) -> Matches | None:
        """For `a or b`, the matches of a join for each, if those are far fewer than `total`.

        `{(i,j) in ARCS: i = n or j = n}` becomes the union of `{(n,j) in ARCS}` and
        `{(i,n) in ARCS}`, in the order of ARCS.
        """
        node = conjunct.node
        if not (self._own and isinstance(node, e.Chain) and node.operators[0] == "or"):
            return None
        room = min(total / max(self._expansion.engine.tuning.semijoin_cost, 1), _LARGEST_UNION)
        found = []
        for operand in node.operands:
            conjuncts = [conjunct._replace(node=part) for part in plan.chained(operand, "and")]
            found.append(copy(self).narrowed(whole, conjuncts)[0])
            room -= found[-1].total
            if room <= 0:
                return None
        return _union(found, self._frame, self.candidates)

    def _is_own(self, node: e.Expression) -> bool:
        return bool(self._free(node)) and self._free(node) <= self._own

    def _is_bound(self, node: e.Expression) -> bool:
        return self._free(node) <= self._frame.bindings.keys()

    def _own_keys(self, nodes: list[e.Expression]) -> list[Codes]:
        own = self.candidates.frame(self._frame)
        return [filled(values.symbol(node, own), own.size) for node in nodes]

    def _step(
        self, name: object, probes: list[e.Expression], refine: Callable[[], Candidates | None]
    ) -> bool:
        """Take a step, unless it fails: it looks at rows that the model may be guarding."""
        steps, known = (*self._steps, name), self._expansion.joins
        if not self.candidates.size:
            return False
        try:
            keys = values.keys(probes, self._frame)
            if steps not in known:
                known[steps] = None
                known[steps] = refine()
        except ModelError:
            return False
        if (refined := known[steps]) is None:
            return False
        self.candidates, self._steps, self._probes = refined, steps, self._probes + keys
        return True

    def absorb(self, conjunct: plan.Conjunct) -> bool:
        """Make a conjunct part of the join, if it is on the entry alone or is an equality.

        In `{u in UNITS: size[u] > 0 and site[u] = n}` the first conjunct filters UNITS once, for
        all n. The second makes `site[u]` a key by which the rest are grouped.
        """
        node = conjunct.node
        if self._is_own(node):
            return self._step(node, [], lambda: self._passing(conjunct))
        if not isinstance(node, e.Comparison) or node.operator != "=":
            return False
        own, other = (node.left, node.right) if self._is_own(node.left) else (node.right, node.left)
        if not (self._is_own(own) and self._is_bound(other)):
            return False
        return self._step(node, [other], lambda: self.candidates.refined(self._own_keys([own])))

    def _passing(self, conjunct: plan.Conjunct) -> Candidates | None:
        own = self.candidates.frame(self._frame)
        passing = self._expansion.try_filter(own, conjunct)
        return self.candidates.refined([], passing.rows(own)) if passing else None

    def window(self, node: e.Expression, matches: Matches) -> Matches:
        """A range join: cut each row's matches to the stretch that an inequality allows.

        If T ascends, `{u in T: u > t - 24 and u <= t}` takes two binary searches for each t.
        """
        if not isinstance(node, e.Comparison) or node.operator in ("=", "<>") or not matches.total:
            return matches
        is_mirrored = not self._is_own(node.left)
        own, other = (node.right, node.left) if is_mirrored else (node.left, node.right)
        if not (self._is_own(own) and self._is_bound(other)):
            return matches
        try:
            (ascending,), limits = self._own_keys([own]), values.symbol(other, self._frame)
        except ModelError:
            return matches
        # Only the codes of whole numbers are in the order of their symbols.
        if max(ascending[-1], limits.max()) >= FIRST_INTERNED or (np.diff(ascending) < 0).any():
            return matches
        is_upper, is_strict = ("<" in node.operator) != is_mirrored, "=" not in node.operator
        cuts = ascending.searchsorted(limits, "left" if is_upper == is_strict else "right")
        starts, stops = matches.starts, matches.starts + matches.counts
        if is_upper:
            stops = np.minimum(stops, cuts)
        else:
            starts = np.maximum(starts, cuts)
        counts = (stops - starts).clip(min=0)
        return matches._replace(starts=starts, counts=counts, total=_total(counts, self._frame))

    def _semijoins(self, pending: list[plan.Conjunct]) -> list[SemiJoin]:
        """The semi-joins for this entry, smallest first."""
        entries = self._expansion.entries
        later = entries[self._level + 1 :]
        if any(map(self._frame.engine.analysis.order_shows, later)):
            return []
        movable = [conjunct.node for conjunct in pending if conjunct.level <= len(entries)]
        sources: list[Node] = [node for node in movable if self._free(node) & self._own]
        sources += [entry for entry in later if plan.bound_slots(entry)]
        found: list[SemiJoin] = []
        for source in sources:
            with suppress(ModelError):  # the model may never get as far as evaluating it
                found += _implied_by(source, entries[self._level :], self._frame)
        return sorted(found, key=lambda semijoin: semijoin.size)

    def reduce(self, semijoin: SemiJoin, total: float) -> bool:
        """Keep only the matches that agree with some tuple of the semi-join, if that can pay."""
        parts = {place: node for place, node in enumerate(semijoin.components) if node}
        own = {place: node for place, node in parts.items() if self._is_own(node)}
        bound = {place: node for place, node in parts.items() if self._is_bound(node)}
        cost = self._expansion.engine.tuning.semijoin_cost
        if not own or total <= cost * (semijoin.size + self.candidates.size):
            return False

        def refine() -> Candidates | None:
            relation = semijoin.relation()
            rows = relation.index((*own, *bound)).first_rows[:-1]
            index = TupleIndex(self._own_keys(list(own.values())))
            order, starts, counts = index.groups
            found = plain(index.find([relation.columns[place][rows] for place in own]))
            if cost * counts[found].sum() > total:
                return None
            sources, places = unroll(starts[found], counts[found])
            in_order = stable_order(order[places])
            rows = rows[sources[in_order]]
            more_keys = [relation.columns[place][rows] for place in bound]
            return self.candidates.refined(more_keys, order[places[in_order]])

        return semijoin.is_safe() and self._step(semijoin.source, list(bound.values()), refine)


class SemiJoin(NamedTuple):
    """A sparse relation, and the expressions that must equal its columns in one of its tuples.

        written                             the only j that are tried for each i
        {i in I, j in J: (i,j) in ARCS}     those that ARCS pairs with i
        {i in I, j in J: p[i,j] > 0}        those whose p[i,j] is given and positive (default 0)
        {i in I, j in J, (i,j,k) in PATHS}  those that PATHS pairs with i

    It only rules tuples out early: its conjunct is still applied afterwards.
    A component of None matches anything. `is_safe()` says that ruling tuples out cannot hide a
    subscript that is out of domain.
    """

    source: object
    components: Sequence[e.Expression | None]
    size: int
    relation: Callable[[], Relation]
    is_safe: Callable[[], bool] = lambda: True


def _implied_by(source: Node, unbound: list[e.Entry], frame: Frame) -> Iterator[SemiJoin]:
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
    return all(
        part.operators[0] != "cross"
        if isinstance(part, e.Chain)
        else isinstance(part, e.Reference) and not part.subscripts
        for part in walk(node)
    )


def _sparse_parameter(node: Node, unbound: list[e.Entry], frame: Frame) -> Iterator[SemiJoin]:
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
    stored = members.sparse_values()
    if stored is None or passes(stored[:1])[0]:
        return
    rows, layout = passes(stored[1:]).nonzero()[0], members.layout
    given = frame.engine.given(reference.declaration)
    columns = given.subscripts if given else layout.subscripts(rows)
    subscripts = reference.subscripts
    yield SemiJoin(
        node,
        subscripts,
        len(rows),
        lambda: Relation([column[rows] for column in columns]),
        lambda: all(_covers(x, subscripts[a:b], unbound, frame) for x, a, b in layout.factors),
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
