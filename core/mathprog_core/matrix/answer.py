"""A solver's raw answer, and the tidy solution that is made from it."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mathprog_core.matrix import solution
from mathprog_core.matrix.program import Bounds, Program
from mathprog_core.matrix.solution import Kind, Solution, SolutionValues, Status
from mathprog_core.store.arrays import Mask, Numbers

_NOISE = 1e-9
_ROUNDING = 1e-13
_SOLVER_TOLERANCE = 1e-7
_CLEARLY_WRONG = 1e-5
_SWITCH = 1e5  # an integer variable's term of this size is taken for a big-M


class Trust(IntEnum):
    """What the checks of an answer have found."""

    WRONG = 0
    UNSURE = 1
    SOUND = 2


class Answer(NamedTuple):
    """What a solver gives back.

    The columns' `values` come with a solution; duals and a basis only where they are valid.
    With an `exact_objective`, they come from exact arithmetic and hold no noise.
    """

    status: Status
    values: Numbers | None = None
    row_duals: Numbers | None = None
    column_duals: Numbers | None = None
    basic_rows: Mask | None = None
    basic_columns: Mask | None = None
    stopped_by: str | None = None
    gap: float | None = None
    trust: Trust = Trust.SOUND
    exact_objective: float | None = None


def answer_without_columns(program: Program) -> Answer:
    """HiGHS would call this an empty model, whatever its rows demand."""
    zeros, none = np.zeros(program.row_count), np.zeros(0)
    if (program.row_bounds.excess(zeros) > _SOLVER_TOLERANCE).any():
        return Answer(Status.INFEASIBLE)
    return Answer(Status.OPTIMAL, none, zeros, none, zeros == 0, none.astype(bool))


def tidy_solution(program: Program, answer: Answer) -> Solution:
    """The answer without noise, with the value of every row, and with glpsol's statuses."""
    kind: Kind = "mip" if program.is_integer.any() else "basic"
    if answer.values is None:
        return no_solution(program, answer.status, kind)._replace(stopped_by=answer.stopped_by)
    if kind == "basic" and answer.basic_rows is None:
        kind = "interior"
    exact = answer.exact_objective
    values = cleaned(program, answer.values) if exact is None else answer.values
    activities = row_values(program, values)
    if answer.basic_rows is not None:
        at_bound = ~answer.basic_rows & ~program.row_bounds.is_free()
        activities[at_bound] = _nearest_bound(program.row_bounds, activities)[at_bound] + 0.0
    unit = min(1.0, abs(program.costs).max(initial=0)) if exact is None else 0.0
    return Solution(
        answer.status,
        program.objective(values) if exact is None else exact,
        _side(program.row_bounds, activities, answer.row_duals, answer.basic_rows, unit),
        _side(program.column_bounds, values, answer.column_duals, answer.basic_columns, unit),
        kind,
        answer.stopped_by,
        answer.gap,
    )


def no_solution(program: Program, status: Status, kind: Kind) -> Solution:
    """Zeros, with the basis that glpsol starts from."""
    rows, columns = np.zeros(program.row_count), np.zeros(program.column_count)
    has_basis = kind == "basic"
    return Solution(
        status,
        0.0,
        _side(program.row_bounds, rows, None, rows == 0 if has_basis else None, 1),
        _side(program.column_bounds, columns, None, columns != 0 if has_basis else None, 1),
        kind,
    )


def cleaned(program: Program, raw: Numbers) -> Numbers:
    """Integer variables whole; the others within bounds, and whole where they nearly are.

    A tiny value stays where it matters, as x does in `1e12 * x >= 1`.
    """
    whole = raw.round()
    raw = np.where(program.is_integer, whole, raw)
    lower, upper = program.column_bounds
    is_noisy = (abs(raw - whole) < _NOISE) & (raw != lower) & (raw != upper)
    values = np.where(is_noisy, whole, raw).clip(lower, upper)
    if (values != raw).any():
        if ((errors := row_errors(program, values)) > _SOLVER_TOLERANCE).any():
            is_harmed = errors > row_errors(program, raw) + _SOLVER_TOLERANCE
            matters = program.columns[program.for_entries(is_harmed)]
            values[matters] = raw[matters]
        limit = _SOLVER_TOLERANCE * (1 + abs(program.objective(raw)))
        values = np.where(abs(program.costs * (values - raw)) > limit, raw, values)
    return np.asarray(values + 0.0)


def row_values(program: Program, values: Numbers) -> Numbers:
    """The rows' values, at a bound or whole where only rounding keeps them from it."""
    activities, sizes = program.activities(values)
    for near in activities.round(), _nearest_bound(program.row_bounds, activities):
        np.copyto(activities, near, where=abs(activities - near) <= _ROUNDING * sizes)
    return activities + 0.0


def row_errors(program: Program, values: Numbers, floor: float = 1.0) -> Numbers:
    """How far each row is from holding, relative to the size of its terms and `floor`.

    A big-M is exact, and must not excuse an error in the other terms.
    """
    activities, sizes = program.activities(values)
    excess = program.row_bounds.excess(activities)
    if program.is_integer.any() and sizes.max(initial=0) >= _SWITCH:
        terms = abs(program.coefficients * values[program.columns])
        is_switch = program.is_integer[program.columns] & (abs(program.coefficients) >= _SWITCH)
        excess = (excess - np.spacing(sizes) * (np.diff(program.starts) - 1)).clip(min=0)
        sizes = program.by_row(np.add, np.where(is_switch, 0, terms))
    return np.asarray(excess / (floor + sizes))


def holds_closely(
    program: Program, values: Numbers, noise: float = 0.0, share: float = _NOISE
) -> bool:
    """Whether bounds and rows hold to a `share` of their own size, or the rows to `noise`."""
    floor = noise / share + np.finfo(float).tiny
    is_outside = program.column_bounds.excess(values) > share * abs(values)
    with np.errstate(over="ignore"):
        return not is_outside.any() and not (row_errors(program, values, floor) > share).any()


def may_improve(program: Program, answer: Answer) -> bool:
    """Whether the duals of an LP leave room for a better objective.

    A solver ignores a small reduced cost, though the variable may have very far to go.
    """
    assert answer.values is not None
    if answer.row_duals is None:
        return False
    sign, (lower, upper) = -1 if program.maximize else 1, program.row_bounds
    is_possible = np.where(sign * answer.row_duals > 0, lower > -np.inf, upper < np.inf)
    duals = np.where(is_possible, answer.row_duals, 0)
    priced = program.priced(duals)
    costs = program.costs - program.by_column(priced)
    sizes = abs(program.costs) + program.by_column(abs(priced))
    rates = np.append(duals, np.where(abs(costs) > _CLEARLY_WRONG * sizes, costs, 0))
    values = np.append(row_values(program, answer.values), answer.values)
    some = np.flatnonzero(rates != 0)
    rates, (lower, upper) = sign * rates[some], program.all_bounds().take(some)
    rooms = np.where(rates > 0, values[some] - lower, upper - values[some])
    # Rounding leaves traces in the duals, which count only over a distance seen in the solution.
    typical = np.median(abs(program.costs[program.costs != 0])) if program.costs.any() else 0
    far = np.where(abs(rates) > 1e-11 * typical, 1e30, abs(values).max(initial=0))
    gains = abs(rates) * rooms.clip(0, far)
    return bool(gains.sum() > _SOLVER_TOLERANCE * abs(program.objective(answer.values)) + _NOISE)


def broken_row(program: Program, values: Numbers) -> int | None:
    """The row that `values` break most, if by far more than solvers' tolerances."""
    errors = row_errors(program, values)
    return None if (errors <= _CLEARLY_WRONG).all() else int(errors.argmax())


def breaks_a_bound(program: Program, values: Numbers) -> bool:
    return bool((program.column_bounds.excess(values) > _CLEARLY_WRONG * (1 + abs(values))).any())


def _nearest_bound(bounds: Bounds, values: Numbers) -> Numbers:
    return np.where(values - bounds.lower <= bounds.upper - values, bounds.lower, bounds.upper)


def _side(
    bounds: Bounds, values: Numbers, duals: Numbers | None, is_basic: Mask | None, cost_unit: float
) -> SolutionValues:
    duals = np.zeros(len(values)) if duals is None else duals
    duals = np.where(abs(duals) <= _NOISE * cost_unit, 0.0, duals)
    if is_basic is None:
        return SolutionValues(values, duals, np.zeros(len(values), np.int8))
    duals[is_basic] = 0
    statuses = np.full(len(values), solution.AT_UPPER, np.int8)
    statuses[_nearest_bound(bounds, values) == bounds.lower] = solution.AT_LOWER
    statuses[bounds.lower == bounds.upper] = solution.NONBASIC_FIXED
    statuses[bounds.is_free()] = solution.NONBASIC_FREE
    statuses[is_basic] = solution.BASIC
    return SolutionValues(values, duals, statuses)
