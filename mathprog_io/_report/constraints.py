"""The constraints and bounds that hold the objective back, as a report lists them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.matrix.solution import Solution
from mathprog_core.parsing.scope import kind_of
from mathprog_core.store.arrays import Array
from mathprog_io._report.variables import fair_share
from mathprog_io._results.members import Values, largest, values_of
from mathprog_io._results.outcome import Outcome

NOISE = 1e-9
_AT_BOUND = 1e-7
_MOST_OF_ONE = 1000
_MOST_EQUATIONS = 50
_MOST_IN_ALL = 10_000


class Binding(NamedTuple):
    """A constraint or a variable, the `places` of its members that bind, and fields for all."""

    values: Values
    places: Array
    fields: Mapping[str, Array]


def binding_limits(run: Outcome, priced: Solution | None) -> Iterator[Binding]:
    """Rows and bounds with a dual in `priced`. In a MIP also inequalities with no room for more.

    A row reads as its positive terms against a `limit`, which is its constant and the other terms,
    or else the other way round if that avoids a negative constant. The dual is that limit's.
    """
    problem, solution = run.problem, run.solved
    assert solution
    count, factors = len(problem.row_lower), problem.coefficients
    values = np.append(solution.rows.values, solution.columns.values)
    lower = np.append(problem.row_lower, problem.column_lower)
    upper = np.append(problem.row_upper, problem.column_upper)
    duals = np.append(priced.rows.duals, priced.columns.duals) if priced else 0 * values
    is_upper = abs(upper - values) < abs(values - lower)
    bounds = np.where(is_upper, upper, lower)
    rows = np.arange(count).repeat(np.diff(problem.starts))
    terms = factors * solution.columns.values[problem.columns]
    plus, minus = (np.bincount(rows, x, len(values)) > 0 for x in (factors > 0, factors < 0))
    is_turned = minus & (~plus | (bounds < 0))
    signs = np.where(is_turned, -1, 1)
    moved = np.bincount(rows, np.where(signs[rows] * factors < 0, terms, 0), len(values))
    fields = {
        "side": np.where(lower == upper, 0, np.where(is_upper, signs, -signs)),
        "value": signs * (values - moved),
        "limit": signs * (bounds - moved),
        "dual": np.where(abs(duals) > NOISE, signs * duals, 0),
    }
    binds = fields["dual"] != 0
    if solution.kind == "mip":
        steps = _AT_BOUND * (1 + abs(values))
        np.maximum.at(steps, rows, abs(factors) * problem.is_integer[problem.columns] - _AT_BOUND)
        binds |= (abs(bounds - values) <= steps) & (lower != upper)
        binds[count:] &= (fields["dual"][count:] != 0) & ~problem.is_integer
    binds[count:] &= (is_upper | (lower != 0) | (upper == 0))[count:]  # >= 0 goes without saying
    for blocks, first in (problem.row_blocks, 0), (problem.column_blocks, count):
        for declaration, start, size, _ in blocks:
            own = slice(first + start, first + start + size)
            if kind_of(declaration) != "objective" and binds[own].any():
                some = {name: field[own] for name, field in fields.items()}
                yield Binding(values_of(run, declaration.name), np.flatnonzero(binds[own]), some)


def page_constraints(found: Iterable[Binding]) -> dict[str, Any]:
    """The members with the largest duals, and as many of each name as there is room for."""
    found = [each for each in found if len(each.places)]
    sizes = [min(len(each.places), _MOST_OF_ONE) for each in found]
    if sum(sizes) > _MOST_IN_ALL:  # most equations merely define a variable
        caps = (_MOST_OF_ONE if np.any(x.fields.get("side", 1)) else _MOST_EQUATIONS for x in found)
        sizes = list(map(min, sizes, caps))
    room = max(1, fair_share(sizes, _MOST_IN_ALL))
    rows: list[dict[str, Any]] = []
    for (values, places, fields), size in zip(found, sizes, strict=True):
        kept = places[largest(fields["dual"][places], int(min(size, room)))]
        columns = {name: field[kept].tolist() for name, field in fields.items()}
        columns |= {"name": [values.name] * len(kept), "member": values.take(kept).member_names()}
        rows += (dict(zip(columns, x, strict=True)) for x in zip(*columns.values(), strict=True))
    rows.sort(key=lambda row: (-abs(row["dual"]), not row["value"]))
    return {
        "rows": rows[:_MOST_IN_ALL],
        "groups": [
            {"name": x.name, "kind": x.kind, "binding": len(places), "members": len(x.numbers)}
            for x, places, _ in found[:_MOST_IN_ALL]
        ],
    }
