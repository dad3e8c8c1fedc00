"""Generates a run of written-out constraints together.

    s.t. c1: 3*x[4] + y >= 1;  s.t. c2: x[5] - y <= 0;

A statement alone pays NumPy's fixed cost for each of its terms. Here the terms of all go into one
set of arrays, with one lookup for each indexed variable.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.arrays import linear
from mathprog_core.evaluation.functions.operators import LARGEST
from mathprog_core.evaluation.functions.undefined import Undefined
from mathprog_core.store.arrays import Array, Numbers, Rows, objects, run_offsets
from mathprog_core.store.index import stable_order
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine


def generate_together(engine: Engine, run: Sequence[s.Constraint], start: int) -> Rows | None:
    """Make these rows, the first at `start`, and return each one's number of non-zeros.

    None says to take the statements one by one: the order of their terms matters, or one has a
    fault, which its tree can point to.
    """
    lists = [statement.terms for statement in run if statement.terms]
    numbers = _member_numbers(engine, lists)
    if numbers is None:
        return None
    sizes = [len(terms.variables) for terms in lists]
    written = np.fromiter(chain.from_iterable(map(attrgetter("coefficients"), lists)), float)
    rows, variables, coefficients = linear.merged(
        [linear.Terms(np.arange(len(run)).repeat(sizes), numbers, written)]
    )
    constants = np.array([terms.constant for terms in lists])
    lower, upper = _row_bounds(run, lists, constants)
    if not all(np.isfinite(each).all() for each in (coefficients, constants, lower, upper)):
        return None
    counts = np.bincount(rows, minlength=len(run)).astype(np.int32)
    stores = list(map(engine.constraint_store, run))
    for row, (store, constant) in enumerate(zip(stores, constants.tolist(), strict=True)):
        store.accept_row(start + row, lower[row : row + 1], upper[row : row + 1], constant)
    stores[0].accept_terms(counts, variables, coefficients)
    return counts


def _member_numbers(engine: Engine, lists: list[s.TermList]) -> Array | None:
    """The number of each term's member."""
    variables = list(chain.from_iterable(map(attrgetter("variables"), lists)))
    distinct = list(dict.fromkeys(variables))
    if engine.by_tuple or any(map(engine.is_random, distinct)):
        return None
    places = dict(zip(distinct, range(len(distinct)), strict=True))
    ids = np.fromiter(map(places.__getitem__, variables), np.intp, len(variables))
    stores = list(map(engine.variable_store, distinct))
    try:
        numbers = np.array([0 if x.declaration.domain else x.scalar_number() for x in stores])[ids]
        indexed = [place for place, variable in enumerate(distinct) if variable.domain]
        if indexed:
            keys = objects(list(chain.from_iterable(map(attrgetter("subscripts"), lists))))
            order, starts = stable_order(ids), run_offsets(np.bincount(ids))
            for place in indexed:
                terms = order[starts[place] : starts[place + 1]]
                columns = [engine.symbols.encode(each) for each in zip(*keys[terms], strict=True)]
                numbers[terms] = stores[place].lookup(columns, "", distinct[place].span)
    except (ModelError, Undefined):
        return None
    return numbers.astype(np.int32)


def _row_bounds(
    run: Sequence[s.Constraint], lists: list[s.TermList], constants: Numbers
) -> tuple[Numbers, Numbers]:
    relations = np.array([statement.relation for statement in run])
    lower = np.where(np.isin(relations, ("=", ">=")), -constants, -LARGEST)
    upper = np.where(np.isin(relations, ("=", "<=")), -constants, LARGEST)
    if ranges := [row for row, terms in enumerate(lists) if terms.ends]:
        ends = np.array([lists[row].ends for row in ranges])
        lower[ranges], upper[ranges] = ends.T - constants[ranges] + 0.0
    return lower, upper
