"""Measures how far a problem is from having an optimum, with duals that say why.

An infeasible problem may fall short of each bound that zero does not meet, such as a demand, at a
price. Zero then solves it, and most of its rows are as they were, so it is no harder to solve.
"""

import time
from typing import NamedTuple

import numpy as np

from mathprog_core.matrix.answer import Trust, tidy_solution
from mathprog_core.matrix.program import DOUBLE, LOWER, UPPER, Bounds, Program
from mathprog_core.matrix.solution import Solution, Status
from mathprog_core.solver.options import SolverOptions
from mathprog_core.solver.solving import solver_for
from mathprog_core.store.arrays import Numbers, Rows, run_offsets

_UNITS = 1e-3, 1e6  # the least and the most of a bound that one unit of shortfall stands for
_COST, _STEP_COST = 1e4, 1.0  # large enough for the duals to clear the solver's tolerance


class Strain(NamedTuple):
    """What keeps a problem from an optimum, in parts that share no variable.

    `amounts` has each part's size. For the rows and then the columns, `parts` has the part, and
    `lower` and `upper` how its amount moves with either bound. `point` has the variables' values.
    """

    amounts: Numbers
    parts: Rows
    lower: Numbers
    upper: Numbers
    point: Numbers
    needs_integers: bool = False
    steps: float = 0.0
    is_ray: bool = False


def shortfall(program: Program, deadline: float, before: Program | None = None) -> Strain | None:
    """The least shortfall, or None if the solver fails or time runs out.

    Where bounds have changed since `before`, they may go on in that way almost free of charge.
    The strain's `steps` says how many more such changes it took.
    """
    bounds, count = program.all_bounds(), program.row_count
    shifts = np.zeros((2, len(bounds.lower)))
    if before and (before.row_count, before.column_count) == (count, program.column_count):
        shifts = np.nan_to_num(np.subtract(bounds, before.all_bounds()), posinf=0, neginf=0)
    # Each bound that may move leaves its row or column, for a copy at the end of the matrix.
    moving = (np.stack([bounds.lower > 0, bounds.upper < 0]) | (shifts != 0)).astype(np.int8)
    is_equation = bounds.lower == bounds.upper
    moving[0] |= moving[1] & is_equation
    moving[1] &= ~is_equation
    ends, sources = moving.nonzero()
    sides = np.where(is_equation[sources], DOUBLE, ends + 1)
    left = bounds.only(DOUBLE - moving[0] * (LOWER + UPPER * is_equation) - moving[1] * UPPER)
    limits, copies = np.stack(bounds)[ends, sources], np.arange(len(sources))
    is_short = (limits * np.where(ends, -1, 1) > 0) | is_equation[sources]
    is_row, first, extra = sources < count, program.column_count, len(sources) + 1
    owners, entries = program.entries_of(sources[is_row])
    pieces = (
        (copies[is_row][owners], program.columns[entries], program.coefficients[entries]),
        (copies[~is_row], sources[~is_row] - count, np.ones(np.count_nonzero(~is_row))),
        (copies, first + copies, np.sign(limits) * abs(limits).clip(*_UNITS) * is_short),
        (copies, np.full(len(copies), first + len(copies)), -shifts[ends, sources]),
    )
    rows, columns, coefficients = map(np.concatenate, zip(*pieces, strict=True))
    order = rows.argsort(kind="stable")
    order = order[coefficients[order] != 0]
    lengths = np.append(np.diff(program.starts), np.bincount(rows[order], minlength=len(copies)))
    elastic = Program(
        left.take(slice(count)).followed_by(bounds.take(sources).only(sides)),
        left.take(slice(count, None)).followed_by(Bounds(np.zeros(extra), np.full(extra, np.inf))),
        np.append(program.is_integer, np.zeros(extra, bool)),
        run_offsets(lengths),
        np.append(program.columns, columns[order].astype(program.columns.dtype)),
        np.append(program.coefficients, coefficients[order]),
        np.concatenate([np.zeros(first), np.full(len(copies), _COST), [_STEP_COST]]),
        0.0,
        False,
    )
    found, needs_integers = _optimum(elastic.relaxed(), deadline), False
    if found and program.is_integer.any() and not found.columns.values[first:-1].any():
        if whole := _optimum(elastic, deadline):
            elastic = elastic.with_integers_at(whole.columns.values)
        found, needs_integers = whole and _optimum(elastic, deadline), True
    if not found:
        return None
    values, copied = found.columns.values, found.rows.duals[count:]
    duals = np.append(found.rows.duals[:count], found.columns.duals[:first])
    duals[count:][program.is_integer & needs_integers] = 0
    lower, upper = (
        (side(duals, 0) + np.bincount(sources, side(copied, 0), len(duals))) / _COST
        for side in (np.maximum, np.minimum)
    )
    parts = _connected(program, np.flatnonzero((lower[:count] != 0) | (upper[:count] != 0)))
    amounts = np.bincount(parts[sources], values[first:-1], len(parts))
    return Strain(amounts, parts, lower, upper, values[:first], needs_integers, float(values[-1]))


def runaway(program: Program, objective_row: int, deadline: float) -> Strain | None:
    """The gain along the shortest direction that no bound stops, which is the strain's `point`."""
    rows, columns = (
        Bounds(*(np.where(np.isfinite(side), 0, side) for side in bounds))
        for bounds in (program.row_bounds, program.column_bounds)
    )
    sense, costs = 1 if program.maximize else -1, program.costs
    rows.lower[objective_row] = rows.upper[objective_row] = sense * abs(costs).max(initial=1)
    lengths = np.isfinite(columns.lower) - np.isfinite(columns.upper).astype(float)
    cone = Program(rows, columns, costs != costs, *program[3:6], lengths, 0.0, False)
    if not (shortest := _optimum(cone, deadline)):
        return None
    ray = shortest.columns.values
    signs = np.sign(ray) * (abs(ray) > 1e-9 * abs(ray).max())
    # Its length with the gain held fixed says how the gain moves with the length held fixed.
    along = Bounds(np.where(signs < 0, -np.inf, 0), np.where(signs > 0, np.inf, 0))
    if not (found := _optimum(cone._replace(column_bounds=along, costs=signs), deadline)):
        return None
    duals = np.append(found.rows.duals, np.zeros(len(ray))) / -found.objective
    parts, ray = np.zeros(len(duals), np.intp), found.columns.values
    return Strain(np.ones(1), parts, duals, 0 * duals, ray, is_ray=True)


def _optimum(program: Program, deadline: float) -> Solution | None:
    options = SolverOptions(time_limit=max(deadline - time.monotonic(), 0))
    answer = solver_for(options).answer(program)
    is_sound = answer.status == Status.OPTIMAL and answer.trust != Trust.WRONG
    return tidy_solution(program, answer) if is_sound else None


def _connected(program: Program, rows: Rows) -> Rows:
    """For all rows and then all columns, the first of those that these rows link it to."""
    owners, entries = program.entries_of(rows)
    firsts = np.arange(program.row_count + program.column_count)
    pairs = np.stack([rows[owners], program.row_count + program.columns[entries]])
    while len((pairs := firsts[pairs[:, pairs[0] != pairs[1]]]).T):
        np.minimum.at(firsts, pairs.max(axis=0), pairs.min(axis=0))
        while (firsts != (further := firsts[firsts])).any():
            firsts = further
    return firsts
