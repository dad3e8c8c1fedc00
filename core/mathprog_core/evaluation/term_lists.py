"""Generates a run of written-out constraints together.

    s.t. c1: 3*x[4] + y >= 1;  s.t. c2: x[5] - y <= 0;

A statement alone pays NumPy's fixed cost for each of its terms. Here the terms of all go into one
set of arrays, with one lookup for each indexed variable or parameter.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.arrays import linear
from mathprog_core.evaluation.faults import Undefined
from mathprog_core.evaluation.operators import LARGEST
from mathprog_core.store.arrays import Numbers, Rows, objects, run_offsets
from mathprog_core.store.index import stable_order
from mathprog_core.store.symbols import Key
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine


class _OrderMatters(Exception):
    """A member would draw a random number."""


def generate_together(engine: Engine, run: Sequence[s.Constraint], start: int) -> Rows | None:
    """Make these rows, the first at `start`, and return each one's number of non-zeros.

    None says to take the statements one by one: the order of their terms matters, or one has a
    fault, which its tree can point to.
    """
    if engine.by_tuple:
        return None
    lists = [statement.terms for statement in run if statement.terms]
    written = np.array(_all(lists, "coefficients"), float)
    constants = np.array([terms.constant for terms in lists])
    try:
        numbers = _looked_up(engine, _all(lists, "variables"), _all(lists, "subscripts"))
        _apply_parameters(engine, lists, written, constants)
    except (ModelError, Undefined, _OrderMatters):
        return None
    owners = np.arange(len(run)).repeat([len(terms.variables) for terms in lists])
    rows, variables, coefficients = linear.merged(
        [linear.Terms(owners, numbers.astype(np.int32), written)]
    )
    lower, upper = _row_bounds(run, lists, constants)
    if not all(np.isfinite(each).all() for each in (coefficients, constants, lower, upper)):
        return None
    counts = np.bincount(rows, minlength=len(run)).astype(np.int32)
    stores = list(map(engine.constraint_store, run))
    for row, (store, constant) in enumerate(zip(stores, constants.tolist(), strict=True)):
        store.accept_row(start + row, lower[row : row + 1], upper[row : row + 1], constant)
    stores[0].accept_terms(counts, variables, coefficients)
    return counts


def _all(lists: list[s.TermList], field: str) -> list[Any]:
    return list(chain.from_iterable(map(attrgetter(field), lists)))


def _apply_parameters(
    engine: Engine, lists: list[s.TermList], coefficients: Numbers, constants: Numbers
) -> None:
    """Bring the values of the parameters into the coefficients and constants."""
    if not (uses := _all(lists, "uses")):
        return
    parameters, subscripts, terms, factors = zip(*uses, strict=True)
    values = _looked_up(engine, parameters, subscripts)
    rows = np.arange(len(lists)).repeat([len(each.uses) for each in lists])
    starts = run_offsets(np.array([len(each.variables) for each in lists]))
    places = np.array(terms, float)  # NaN for a constant
    is_constant = np.isnan(places)
    constants[rows[is_constant]] += (values * factors)[is_constant]
    coefficients[(starts[rows] + places)[~is_constant].astype(np.intp)] *= values[~is_constant]


def _looked_up(engine: Engine, owners: Sequence[s.Declaration], keys: Sequence[Key]) -> Numbers:
    """For each member, a parameter's value or a variable's number."""
    distinct = list(dict.fromkeys(owners))
    if any(map(engine.is_random, distinct)):
        raise _OrderMatters
    places = dict(zip(distinct, range(len(distinct)), strict=True))
    ids = np.fromiter(map(places.__getitem__, owners), np.intp, len(owners))
    found = np.array([0 if x.domain else _scalar(engine, x) for x in distinct], float)[ids]
    if indexed := [place for place, declaration in enumerate(distinct) if declaration.domain]:
        all_keys = objects(list(keys))
        order, starts = stable_order(ids), run_offsets(np.bincount(ids))
        for place in indexed:
            declaration, members = distinct[place], order[starts[place] : starts[place + 1]]
            columns = engine.symbols.columns(all_keys[members])
            found[members] = engine.objects[declaration].lookup(columns, "", declaration.span)
    return found


def _scalar(engine: Engine, declaration: s.Declaration) -> float:
    if isinstance(declaration, s.Variable):
        return engine.variable_store(declaration).scalar_number()
    return float(engine.objects[declaration].lookup([], "", declaration.span)[0])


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
