"""Ways to cut a domain into layers, each of which might depend only on those before it.

    formula of f[i,j] refers to       a layer is the members with the same    taken
    f[i-1,...]                        i                                       upwards
    f[i+1,...]                        i                                       downwards
    f[i-1,j] and f[i,j-1]             i + j                                   upwards
    f[i,k] and f[k+1,j], i <= k < j   j - i                                   upwards

Nothing here looks at the formula. A layering that does not fit it fails within a layer or two,
so the caller simply tries them in turn.
"""

from collections.abc import Iterator
from itertools import combinations, pairwise, product
from typing import NamedTuple

import numpy as np

from mathprog_core.evaluation.objects.layout import Layout
from mathprog_core.store.arrays import Array, Codes, Rows, run_offsets
from mathprog_core.store.index import TupleIndex, stable_order
from mathprog_core.store.symbols import FIRST_INTERNED


class _Subscript(NamedTuple):
    """One subscript: its factor of the layout, and the rank of its value in each row of that."""

    factor: int
    ranks: Rows
    highest: int


class Layering(NamedTuple):
    """A cut of a domain into layers.

    A member's layer is the sum of its ranks in some subscripts, each with a sign.
    """

    terms: list[tuple[int, _Subscript]]

    @property
    def layer_count(self) -> int:
        return 1 + sum(subscript.highest for _, subscript in self.terms)

    def layers(self, layout: Layout, most: int) -> Iterator[Array]:
        """The positions of each layer in turn, at most `most` at a time."""
        # A position is the sum of two parts: from the factors that decide the layer, and the rest.
        deciding, rest, layer_of = np.zeros(1, np.intp), np.zeros(1, np.intp), np.zeros(1, np.int32)
        for place, (factor, stride) in enumerate(zip(layout.factors, layout.strides, strict=True)):
            offsets = np.arange(factor.relation.size) * stride
            if ranks := [sign * own.ranks for sign, own in self.terms if own.factor == place]:
                deciding = np.add.outer(deciding, offsets).ravel()
                layer_of = np.add.outer(layer_of, sum(ranks)).ravel()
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
        _Subscript(place, ranks, int(ranks.max()))
        for place, factor in enumerate(layout.factors)
        for ranks in map(_ranks, factor.relation.columns)
        if ranks.any()
    ]
    found = [
        Layering(list(zip(signs, chosen, strict=True)))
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
