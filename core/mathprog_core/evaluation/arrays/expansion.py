"""Runs through an indexing expression for all rows of a frame, in the language's order.

A small product is built as written and then filtered. Once it grows large, each conjunct of the
predicate is applied as early as it can be, and those that can become joins do (see `joins`).
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import takewhile
from typing import TypeAlias

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.arrays import joins, plan, sets, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.faults import PastLimit, too_large
from mathprog_core.limits import LONGEST_SEARCH, MOST_MEMBERS, MOST_VISITS, next_or_none
from mathprog_core.store.arrays import Rows, filled, joined_columns, run_offsets, unroll
from mathprog_core.store.index import Relation, TupleIndex
from mathprog_core.syntax import expressions as e

_SAMPLED = 400_000  # tuples that are expected to pass the predicate
_DEVIATIONS = 5  # of the sampling error, on either side of the estimate
_Steps: TypeAlias = Iterator["Frame | _Steps"]  # finished frames, and levels to run through first


def expand(domain: e.Domain | None, frame: Frame, limit: int = MOST_VISITS) -> Iterator[Frame]:
    """Frames that stem from `frame`, none empty, with the domain's dummies bound.

    A caller that keeps something for each tuple passes the lower `limit` that applies to it.
    With `LONGEST_SEARCH`, for one that may stop early, only the tuples that are reached count.
    """
    if domain is None:
        return iter((frame,))
    frames = Expansion(domain, frame, limit).frames()
    return of_bounded_set(domain, frame, frames) if limit == MOST_MEMBERS else frames


def of_bounded_set(
    node: e.Domain | e.SetOf, frame: Frame, frames: Iterator[Frame]
) -> Iterator[Frame]:
    """These frames of the node's domain. Once it looks too large, it is sized before any more."""
    for inner in frames:
        if (expected := inner.size * inner.scale / frame.scale) > MOST_MEMBERS:
            _refuse_large_set(node, frame, expected)
            yield inner
            yield from frames
        else:
            yield inner


class Expansion:
    """One run through an indexing expression, for all rows of a frame.

    A level is the number of entries that are bound. The conjuncts of the predicate are pushed down
    to the first level that has their dummies, so

        {i in I, j in J: p[i] > 0 and q[i,j] > 0}

    runs as `{i in {k in I: p[k] > 0}, j in J: q[i,j] > 0}`.
    """

    def __init__(self, domain: e.Domain, frame: Frame, limit: int) -> None:
        self.domain = domain
        self.entries = frame.engine.entries(domain)
        self.engine = frame.engine
        self.joins: dict[object, joins.Candidates | None] = {}  # shared by a level's chunks
        self._frame = frame
        self._limit = limit
        self._visited = 0
        self._failing: set[e.Expression] = set()

    def frames(self) -> Iterator[Frame]:
        size, levels = 0, [self._from_level(0, self._frame, None)]
        while levels:
            if (found := next_or_none(levels[-1])) is None:
                levels.pop()
            elif isinstance(found, Frame):
                size += found.size
                if size > self._limit:
                    raise too_large(self.domain.span, size, self._limit)
                yield found
            else:
                levels.append(found)

    def _pieces(self, level: int, matches: joins.Matches, size: int) -> Iterator[tuple[Rows, Rows]]:
        """Each match's frame row and place, a frame's worth at a time."""
        total, most = int(matches.total), self.engine.tuning.chunk_rows
        if not total:
            return
        if len(matches.counts) == len(matches.starts) == 1 and total <= most:
            count, start = total // size, int(matches.starts[0])
            places = np.empty((size, count), np.intp)
            places[:] = np.arange(start, start + count)
            yield np.arange(size).repeat(count), places.ravel()
            return
        starts = np.broadcast_to(matches.starts, size)
        counts = np.broadcast_to(matches.counts, size).astype(np.intp)
        if total <= most:
            yield unroll(starts, counts)
            return
        offsets = run_offsets(counts)
        for low in range(0, total, most):
            high = min(low + most, total)
            first = int(offsets.searchsorted(low, "right")) - 1
            last = int(offsets.searchsorted(high))
            edges = offsets[first : last + 1].clip(low, high)
            skipped = edges[:-1] - offsets[first:last]
            owners, places = unroll(starts[first:last] + skipped, np.diff(edges))
            yield owners + first, places

    def _from_level(self, level: int, frame: Frame, pending: list[plan.Conjunct] | None) -> _Steps:
        """`pending` are the conjuncts not applied yet, or None while the product is small."""
        if level == len(self.entries):
            predicate = [self.domain.predicate] if pending is None else [c.node for c in pending]
            for condition in predicate:
                if condition and frame.size:
                    frame = frame.where(values.logical(condition, frame))
            if frame.size:
                yield frame
            return
        if pending is None and (relations := self._plain_run(level, frame)):
            inner = frame.crossed(relations, [entry.slots for entry in self.entries[level:]])
            if inner.size:
                yield self._from_level(level + len(relations), inner, None)
            return
        entry = self.entries[level]
        matches = None
        if pending is None:
            matches = joins.as_written(entry, frame)
            if matches.total > self.engine.tuning.joined_rows:
                pending = plan.conjuncts(self.domain, self.entries, self.engine.analysis)
        if pending is not None:
            filtered, pending = self._filtered_early(frame, level, pending)
            if not filtered.size:
                return
            if matches is None or filtered is not frame:
                frame, matches = filtered, joins.as_written(entry, filtered)
            # With fewer matches, looking at the whole set would cost more than it can save.
            if matches.candidates and matches.total * frame.scale > matches.candidates.size:
                join = joins.Join(self, level, frame, matches)
                matches, pending = join.narrowed(matches, pending)
        assert matches is not None
        is_final = level + 1 == len(self.entries) and not pending
        limit = self._limit if is_final else MOST_VISITS
        is_search = self._limit == LONGEST_SEARCH
        if matches.total * frame.scale > limit and not is_search:
            raise too_large(self.domain.span, matches.total * frame.scale, limit)
        for owners, places in self._pieces(level, matches, frame.size):
            if is_search and self._visited > LONGEST_SEARCH + level * self.engine.tuning.chunk_rows:
                raise too_large(self.domain.span, self._visited, LONGEST_SEARCH)
            self._visited += len(owners)
            inner = matches.bind(frame.select(owners), owners, places)
            inner.scale = frame.scale * matches.total / inner.size
            yield self._from_level(level + 1, inner, pending)

    def _plain_run(self, level: int, frame: Frame) -> list[Relation]:
        """The sets of the next entries, as far as they can be crossed in one step."""
        tuning, rest = self.engine.tuning, self.entries[level:]
        run = list(takewhile(plan.is_plain, rest))
        has_joins = self.domain.predicate or len(run) < len(rest)
        most = min(tuning.joined_rows, tuning.chunk_rows) if has_joins else tuning.chunk_rows
        relations, size = [], frame.size
        for entry in run:
            relation = sets.family(entry.set, frame).relation
            size *= relation.size
            if size > most or size * frame.scale > self._limit:
                break
            relations.append(relation)
            if not size:
                break
        return relations

    def _filtered_early(
        self, frame: Frame, level: int, pending: list[plan.Conjunct]
    ) -> tuple[Frame, list[plan.Conjunct]]:
        remaining = []
        for conjunct in pending:
            passing = self.try_filter(frame, conjunct) if conjunct.level <= level else None
            if passing is None:
                remaining.append(conjunct)
            else:
                frame = passing
        return frame, remaining

    def try_filter(self, frame: Frame, conjunct: plan.Conjunct) -> Frame | None:
        """The rows that pass, or None if the conjunct fails for some.

        Ahead of its turn it may meet rows that it was never meant to see. If so it waits for
        its turn, where a failure is a real one.
        """
        if not frame.size:
            return frame
        if conjunct.node not in self._failing:
            try:
                return frame.where(values.logical(conjunct.node, frame))
            except ModelError:
                self._failing.add(conjunct.node)
        return None


class _Sample(Expansion):
    """An expansion in which each match of the last entry is taken with the same small chance."""

    def __init__(self, domain: e.Domain, frame: Frame, share: float) -> None:
        super().__init__(domain, frame, MOST_VISITS)
        self._share, self._random = share, np.random.default_rng(0)
        self.offered = self.taken = 0

    def _pieces(self, level: int, matches: joins.Matches, size: int) -> Iterator[tuple[Rows, Rows]]:
        if level + 1 < len(self.entries):
            yield from super()._pieces(level, matches, size)
            return
        offsets = run_offsets(filled(matches.counts, size).astype(np.intp))
        total, step = int(offsets[-1]), int(self.engine.tuning.chunk_rows / self._share)
        for start in range(0, total, step):
            count = min(step, total - start)
            chosen = self._random.choice(count, self._random.binomial(count, self._share), False)
            self.offered, self.taken = self.offered + count, self.taken + len(chosen)
            if len(chosen := np.sort(chosen) + start):
                owners = offsets.searchsorted(chosen, "right") - 1
                yield owners, filled(matches.starts, size)[owners] + chosen - offsets[owners]


def _refuse_large_set(node: e.Domain | e.SetOf, frame: Frame, expected: float) -> None:
    """Find out that a set is past the limit of size, before it fills the memory.

    Where a predicate or a computed `setof` decides the size, counting 100,000,000 tuples takes
    seconds, and interns every text and fraction on the way. So a random sample is evaluated, and
    all are counted only if that leaves a doubt. `expected` is a guess at the domain's size.
    """
    if frame.engine.analysis.order_shows(node):
        return
    domain = node if isinstance(node, e.Domain) else node.domain
    try:
        size, error, repeats = _estimate(node, frame, _Sample(domain, frame, _SAMPLED / expected))
        if size - error > MOST_MEMBERS:
            raise too_large(node.span, size, MOST_MEMBERS)
        if size + error > MOST_MEMBERS:
            size = 0
            for inner in Expansion(domain, frame, MOST_VISITS).frames():
                if repeats and isinstance(node, e.SetOf):
                    size += len(sets.distinct(sets.tuples_of(node, inner, frame))[0])
                else:
                    size += inner.size
                sets.refuse_if_large(size, node.span)
    except PastLimit:
        raise
    except ModelError:
        pass  # it will be met in its turn


def _estimate(node: e.Domain | e.SetOf, frame: Frame, sample: _Sample) -> tuple[float, float, bool]:
    """The number of distinct tuples or a lower bound, how far off it may be, and if any repeat."""
    passed, pieces = 0, []
    for inner in sample.frames():
        passed += inner.size
        if isinstance(node, e.SetOf):
            pieces.append(sets.tuples_of(node, inner, frame))
        elif passed * sample.offered > 2 * MOST_MEMBERS * sample.taken:
            break
    if not passed:
        return 0, 0, False
    weight = sample.offered / sample.taken
    size, variance = passed * weight, 1 / passed if sample.domain.predicate else 0
    counts = np.bincount(TupleIndex(joined_columns(pieces, len(pieces[0]))).ids) if pieces else ()
    if repeats := 0 < len(counts) < passed:
        # Chao's bound: the fewer tuples come twice, the more have not come at all.
        _, once, twice = np.bincount(counts, minlength=3)[:3].tolist()
        divisor = 2 * twice + max(once, 1) / (weight - 1)
        size, variance = len(counts) + once**2 / divisor, 1 / len(counts) + 4 * twice / divisor**2
    return size, _DEVIATIONS * size * variance**0.5, repeats
