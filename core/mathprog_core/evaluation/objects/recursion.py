"""A parameter that refers to itself, computed a whole layer at a time where that pays.

    param stock{p in P, t in T} := if t > 1 then 0.9 * stock[p,t-1] + inflow[p,t];

is evaluated once for each t, on a frame of all p. The language computes only the members that
are used, so the tuple evaluator makes a start. Once it has done so much that the whole domain
looks cheaper on arrays, every member is computed ahead. One that fails then is merely left
out: should the model use it, the tuple evaluator finds the fault again and words it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import combinations, pairwise, product
from typing import NamedTuple

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import CLOCK, RANDOM
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.objects.base import computed_once
from mathprog_core.evaluation.objects.layout import Layout
from mathprog_core.evaluation.objects.valued import ParameterStore
from mathprog_core.limits import may_nest
from mathprog_core.source import Span
from mathprog_core.store.arrays import Array, Codes, Mask, Numbers, Rows, run_offsets
from mathprog_core.store.index import KeyColumn, TupleIndex, plain, stable_order
from mathprog_core.store.symbols import FIRST_INTERNED
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

_LARGEST_DOMAIN = 50_000_000
_MEMBERS_PER_STEP = 100  # computed on arrays while the tuple evaluator takes one step
_TRIAL_SHARE = 0.1  # of the cost of all layers: so much goes to the tuple evaluator first


class _OutOfOrder(ModelError):
    """A layer needs a member of its own or of a later one.

    It is a `ModelError` so that a conjunct which was pushed down waits for its turn.
    """


class RecursiveParameterStore(ParameterStore):
    """The members of a parameter whose declaration refers to itself.

    Values that are computed ahead are kept by position, and get a slot only when they are used.
    """

    _ahead: Numbers = np.empty(0)  # NaN for a member that has no value yet
    _has_failed: Mask
    _layer: Frame | None = None  # the one that is being computed
    _failing: list[Rows]  # its rows that need a member which has failed
    _steps = 0  # that the tuple evaluator has taken for this parameter

    def evaluate(self, node: e.Reference, columns: Sequence[KeyColumn], frame: Frame) -> Array:
        if self._layer is None:
            return super().evaluate(node, columns, frame)
        positions = plain(self.layout.positions(columns))
        found = self._ahead.take(positions, mode="clip")
        is_absent = np.isnan(found) | (positions < 0)
        if np.count_nonzero(is_absent):
            absent = positions[is_absent]
            if not self._has_failed[absent[absent >= 0]].all():
                raise _OutOfOrder("a member is needed ahead of its layer")
            # The members that need these fail too. They go on with a 1, and are dropped later.
            self._failing.append(_rows_of_layer(frame.where(is_absent), self._layer))
            found[is_absent] = 1
        return found.astype(self._values.array.dtype, copy=False)

    @computed_once
    def _untried(self) -> list[Layering]:
        engine, declaration = self.engine, self.declaration
        if engine.by_tuple or not engine.analysis.mentions(declaration).isdisjoint((RANDOM, CLOCK)):
            return []
        return layerings(self.layout) if 0 < (self.layout.span or 0) <= _LARGEST_DOMAIN else []

    @may_nest
    def _make_in_turn(self, positions: Array, span: Span) -> None:
        while len(positions := self._not_computed_ahead(positions)):
            by_tuple = partial(super()._make_in_turn, positions, span)
            if not self._untried or self.engine.use_shows(self.declaration):
                return by_tuple()
            tuples, before = self.engine.tuples, self.engine.tuples.steps
            should_stop = partial(self._layers_pay, len(positions), before)
            is_finished = not should_stop() and tuples.run_until(should_stop, by_tuple)
            self._steps += tuples.steps - before
            if is_finished:
                return None
            self._compute_layers(self._untried[0])
            del self._untried[0]
        return None

    def _not_computed_ahead(self, positions: Array) -> Array:
        """Store those of these members that were computed ahead, and return the others."""
        if not len(self._ahead):
            return positions
        positions = positions[self.slots.find(positions) == 0]
        is_absent = np.isnan(found := self._ahead[positions])
        self._append(positions[~is_absent], found[~is_absent])
        return np.compress(is_absent, positions)

    def _layers_pay(self, wanted: int, steps_before: int) -> bool:
        """Whether the next layering would be the faster way, judging by the work so far."""
        engine, size = self.engine, self.layout.span or 0
        steps = self._steps + engine.tuples.steps - steps_before
        begun = len(engine.known_keys(self.declaration)) + engine.tuples.depth
        steps_for_all = size * max(1, steps / max(1, begun))
        overhead = engine.tuning.layer_cost * self._untried[0].layer_count
        cost = overhead + size / _MEMBERS_PER_STEP
        if steps_for_all < overhead or steps + wanted < _TRIAL_SHARE * cost:
            return False
        return not engine.still_draws(self.declaration)

    def _compute_layers(self, layering: Layering) -> None:
        """Compute members ahead, until the layering turns out not to fit the formula."""
        size = self.layout.span or 0
        if not len(self._ahead):
            self.take_in_known()  # the given members are among them
            self._ahead = np.full(size, np.nan)
            positions, slots = self.slots.in_order()
            self._ahead[positions] = self._values.array[slots]
            self._make_inputs(size)
        self._has_failed = np.zeros(size, bool)
        with suppress(_OutOfOrder):
            for layer in layering.layers(self.layout, self.engine.tuning.chunk_rows):
                if len(new := layer[np.isnan(self._ahead[layer])]):
                    self._ahead[new] = found = self._values_of_layer(new)
                    self._has_failed[new[np.isnan(found)]] = True

    def _make_inputs(self, most: int) -> None:
        """Compute the formula's cheap parameters whole, and not a few members with each layer."""
        analysis = self.engine.analysis
        mentions = analysis.mentions(self.declaration)
        for used, store in self.engine.objects.items():
            is_computed = used in mentions and isinstance(used, s.Parameter) and used.assigned
            if is_computed and analysis.is_plain_formula(used):
                assert isinstance(store, ParameterStore)
                with suppress(ModelError):  # for a member that the model may never use
                    if 0 < (store.layout.span or 0) <= most:
                        store.make_known(whole=True)

    def _values_of_layer(self, positions: Array) -> Numbers:
        """NaN for a member that fails, or is outside the domain."""
        found = np.full(len(positions), np.nan)
        layer = self.layout.frame(positions)
        self._layer, self._failing = layer, []
        try:
            if (frame := layer.where(self.layout.admits(layer))).size:
                rows = slice(None) if frame is layer else frame.rows(layer)
                found[rows] = self._computed(positions[rows], frame, self.declaration.span)
            for failing in self._failing:
                found[failing] = np.nan
        except _OutOfOrder:
            raise
        except ModelError:  # it names one member, and others may be as bad
            found[:] = np.nan
        finally:
            self._layer = None
        return found


def _rows_of_layer(frame: Frame, layer: Frame) -> Rows:
    """The rows of a layer for which the rows of a frame within its formula are evaluated."""
    ancestor: Frame | None = frame
    while ancestor and ancestor is not layer:
        ancestor = ancestor.parent
    if ancestor:
        return frame.rows(layer)
    # A projection stands for all rows that agree with it in the subscripts that it has.
    dummies = [dummy for dummy in layer.bindings if dummy in frame.bindings]
    if not dummies:  # its result may be kept beyond this layer, so it must not be a made-up one
        raise ModelError("a member that every row needs has no value")
    found = TupleIndex(frame.codes(dummies)).find(layer.codes(dummies))
    return (plain(found) >= 0).nonzero()[0]


class Layering(NamedTuple):
    """A cut of a domain into layers, each of which might depend only on those before it.

        formula of f[i,j] refers to       a layer is the members with the same    taken
        f[i-1,...]                        i                                       upwards
        f[i+1,...]                        i                                       downwards
        f[i-1,j] and f[i,j-1]             i + j                                   upwards
        f[i,k] and f[k+1,j], i <= k < j   j - i                                   upwards

    A member's layer is the sum of its ranks in some subscripts, each with a sign. One that does
    not fit the formula fails within a layer or two, so layerings are simply tried in turn.
    """

    layer_count: int
    signs: tuple[int, ...]
    subscripts: tuple[tuple[int, Rows], ...]  # each one's factor, and its rank in each row of that

    def layers(self, layout: Layout, most: int) -> Iterator[Array]:
        """The positions of each layer in turn, at most `most` at a time."""
        # A position is the sum of two parts: from the factors that decide the layer, and the rest.
        deciding, rest, layer_of = np.zeros(1, np.intp), np.zeros(1, np.intp), np.zeros(1, np.int32)
        terms = list(zip(self.signs, self.subscripts, strict=True))
        for place, (factor, stride) in enumerate(zip(layout.factors, layout.strides, strict=True)):
            offsets = np.arange(factor.relation.size) * stride
            if signed := [sign * ranks for sign, (own, ranks) in terms if own == place]:
                deciding = np.add.outer(deciding, offsets).ravel()
                layer_of = np.add.outer(layer_of, sum(signed)).ravel()
            else:
                rest = np.add.outer(rest, offsets).ravel()
        layer_of -= layer_of.min()
        deciding = deciding[stable_order(layer_of)]
        for start, stop in pairwise(run_offsets(np.bincount(layer_of)).tolist()):
            positions = np.add.outer(deciding[start:stop], rest).ravel()
            for at in range(0, len(positions), most):
                yield positions[at : at + most]


def layerings(layout: Layout) -> list[Layering]:
    """The layerings that are worth a try, those with the fewest layers first."""
    subscripts = [
        (place, ranks)
        for place, factor in enumerate(layout.factors)
        for ranks in map(_ranks, factor.relation.columns)
        if ranks.any()
    ]
    found = [
        Layering(1 + sum(int(ranks.max()) for _, ranks in chosen), signs, chosen)
        for count in ((1, 2, 3) if len(subscripts) == 3 else (1, 2))
        for chosen in combinations(subscripts, count)
        for signs in product((1, -1), repeat=count)
    ]
    return sorted(found, key=lambda layering: layering.layer_count)


def _ranks(column: Codes) -> Rows:
    """Whole numbers are ranked by size, and other symbols in the order of their set."""
    index = TupleIndex([column])
    if column.max() < FIRST_INTERNED:
        return index.ids
    return index.first_rows[:-1].argsort().argsort().astype(np.int32)[index.ids]
