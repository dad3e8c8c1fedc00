"""Finds out that a set is past the limit of size, before it fills the memory.

Where a predicate or a computed `setof` decides the size, counting 100,000,000 tuples takes seconds,
and interns every text and fraction on the way. So a random sample of the tuples is evaluated, and
they are all counted only if that leaves a doubt.
"""

from collections.abc import Iterator

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.arrays import joins, sets
from mathprog_core.evaluation.arrays.expansion import Expansion
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.faults import PastLimit, too_large
from mathprog_core.limits import MOST_MEMBERS, MOST_VISITS
from mathprog_core.store.arrays import Rows, filled, joined_columns, run_offsets
from mathprog_core.store.index import TupleIndex
from mathprog_core.syntax import expressions as e

_SAMPLED = 400_000  # tuples that are expected to pass the predicate
_DEVIATIONS = 5  # of the sampling error, on either side of the estimate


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


def refuse_large_set(node: e.Domain | e.SetOf, frame: Frame, expected: float) -> None:
    """`expected` is a guess at the number of tuples in the domain."""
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
