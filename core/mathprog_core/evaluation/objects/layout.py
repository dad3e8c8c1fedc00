"""Gives each member of a declaration's domain an integer position, without listing the domain.

The domain is a product of factors: its entries, with those that depend on each other as one.
A position is a number in mixed radix over the factors, so positions follow the domain's order.

    param p{t in T, i in I, j in NEAR[i]: t > 1}

has two factors: T, and the pairs (i,j). With 50 pairs, the member at row 3 of T and at pair 7
has the position 3 * 50 + 7. The predicate is tested when a member is made.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import partial
from math import prod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.arrays import expansion, plan, sets, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.limits import may_nest
from mathprog_core.store.arrays import ALL_ROWS, Array, Codes, Mask, filled, joined_columns
from mathprog_core.store.index import Gathered, KeyColumn, Relation, mapped, plain, total
from mathprog_core.syntax import expressions as e

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine

_LARGEST_SPAN = 1 << 57  # leaves room for a negative mark from each of many factors
_LARGEST_FACTOR = 30_000_000
_SPARSEST_COUNTED = 1000
_LONGEST_KEPT, _MOST_KEPT = 1 << 13, 16


class Factor(NamedTuple):
    """The values that the subscripts from `start` up to `stop` can take together."""

    relation: Relation
    start: int
    stop: int


class Layout:
    """The positions of one domain's members.

    `span` is the number of positions; the predicate may rule some of them out.
    """

    span: int | None

    def __init__(self, engine: Engine, domain: e.Domain | None, factors: list[Factor]) -> None:
        self._engine = engine
        self._dummies = domain.dummies if domain else ()
        self.predicate = domain.predicate if domain else None
        self.factors = factors
        sizes = [factor.relation.size for factor in factors]
        self.strides = [prod(sizes[place + 1 :]) for place in range(len(sizes))]
        self.span = prod(sizes)
        self._kept_digits: dict[object, tuple[Array, Array]] = {}
        self._domain = domain
        self._member_count: int | None = None

    def copied_to(self, engine: Engine) -> Layout:
        other = copy(self)
        other._engine, other._kept_digits = engine, dict(self._kept_digits)
        return other

    def member_count(self, about: int) -> int | None:
        """How many positions meet the predicate; None if it has far more than `about` to test."""
        if not (self.predicate and self.span):
            return self.span
        is_cheap = self.span <= _SPARSEST_COUNTED * about
        if self._member_count is None and is_cheap and not self._engine.use_shows(self.predicate):
            try:
                frames = expansion.expand(self._domain, Frame(self._engine))
                self._member_count = sum(frame.size for frame in frames)
            except ModelError:  # for members that the model may never use
                self._member_count = self.span
        return self._member_count

    def positions(self, columns: Sequence[KeyColumn]) -> KeyColumn:
        """Negative for a tuple that is outside the factors."""
        parts: list[KeyColumn] = []
        for (relation, start, stop), stride in zip(self.factors, self.strides, strict=True):
            rows = relation.drawn_rows(columns[start:stop])
            if rows is None:
                parts.append(self._digits(relation, stride, columns[start:stop]))
            elif relation.size > 1:
                parts.append(rows if stride == 1 else rows * np.int64(stride))
        return total(parts) if parts else np.zeros(1, np.int64)

    def _digits(self, relation: Relation, stride: int, columns: Sequence[KeyColumn]) -> KeyColumn:
        """One factor's part of the positions. For a short set that comes again, it is kept."""
        first = columns[0]
        if len(columns) > 1 or not isinstance(first, Gathered) or len(first.values) > _LONGEST_KEPT:
            return mapped(partial(_scaled_rows, stride), relation.rows_of(columns))
        key = id(first.values), stride, relation
        if key not in self._kept_digits:
            if len(self._kept_digits) >= _MOST_KEPT:
                self._kept_digits.clear()
            digits = _scaled_rows(stride, plain(relation.rows_of([first.values])))
            self._kept_digits[key] = first.values, digits  # the first keeps its id from reuse
        return Gathered(self._kept_digits[key][1], first.rows)

    def frame(self, positions: Array) -> Frame:
        """A frame that binds the domain's dummies to these members."""
        frame = Frame(self._engine, len(positions))
        for (relation, start, stop), stride in zip(self.factors, self.strides, strict=True):
            rows = partial(_digit_of, positions, stride, relation.size)
            frame.bind(relation, self._dummies[start:stop], rows)
        return frame

    def subscripts(self, positions: Array) -> list[Codes]:
        return self.frame(positions).codes(self._dummies)

    def admits(self, frame: Frame) -> Mask:
        """Whether the members of a frame from `frame()` meet the predicate."""
        return values.logical(self.predicate, frame) if self.predicate else ALL_ROWS


def _scaled_rows(stride: int, rows: Array) -> Array:
    digits = np.multiply(rows, stride, dtype=np.int64)
    digits[rows < 0] = -_LARGEST_SPAN
    return digits


def _digit_of(positions: Array, stride: int, radix: int) -> Array:
    above = positions // stride if stride > 1 else positions
    # NumPy divides by a constant much faster than it takes a remainder.
    digits: Array = above - above // radix * radix
    return digits


class OpenLayout(Layout):
    """The layout of a domain whose factors cannot be listed: members are numbered as they come."""

    def __init__(self, engine: Engine, domain: e.Domain) -> None:
        seen = Relation([np.empty(0, np.int32) for _ in domain.dummies])
        super().__init__(engine, domain, [Factor(seen, 0, len(domain.dummies))])
        self._open_domain = domain
        self.span = self.predicate = None

    def positions(self, columns: Sequence[KeyColumn]) -> KeyColumn:
        positions = plain(super().positions(columns))
        unseen = (positions < 0).nonzero()[0]
        if not len(unseen):
            return positions
        new = sets.distinct([filled(plain(column), len(positions))[unseen] for column in columns])
        frame = Frame(self._engine, len(new[0])).beside(new, self._dummies)
        admitted = sets.admits(self._open_domain, frame)
        pairs = zip(self.factors[0].relation.columns, new, strict=True)
        seen = Relation([np.concatenate([old, column[admitted]]) for old, column in pairs])
        self.factors = [self.factors[0]._replace(relation=seen)]
        return super().positions(columns)


@may_nest
def layout_of(engine: Engine, domain: e.Domain | None) -> Layout:
    if domain is None:
        return Layout(engine, None, [])
    factors: list[Factor] = []
    try:
        for entries in _independent_runs(engine, domain):
            relation = _listed(engine, domain, entries)
            start = factors[-1].stop if factors else 0
            factors.append(Factor(relation, start, start + len(relation.columns)))
    except ModelError:
        # Too large, or failing for members that the model may never use.
        return OpenLayout(engine, domain)
    layout = Layout(engine, domain, factors)
    is_numbered = prod(factor.relation.size or 1 for factor in factors) < _LARGEST_SPAN
    return layout if is_numbered else OpenLayout(engine, domain)


def _independent_runs(engine: Engine, domain: e.Domain) -> list[list[e.Entry]]:
    runs: list[list[e.Entry]] = []
    for entry in engine.entries(domain):
        needed = engine.analysis.free(entry)
        run = [entry]
        while runs and (needed or not plan.dummies_of(*run)):
            run = runs.pop() + run
            needed = needed.difference(plan.dummies_of(*run))
        if runs and not plan.dummies_of(*runs[-1]):
            run = runs.pop() + run
        runs.append(run)
    return runs


def _listed(engine: Engine, domain: e.Domain, entries: list[e.Entry]) -> Relation:
    if len(entries) == 1 and plan.is_plain(entries[0]):
        return sets.family(entries[0].set, Frame(engine)).relation
    part = plan.domain_of(domain.span, entries, [])
    frames = expansion.expand(part, Frame(engine), _LARGEST_FACTOR)
    return Relation(joined_columns([x.codes(part.dummies) for x in frames], len(part.dummies)))
