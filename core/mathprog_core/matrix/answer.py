"""A solver's raw answer, and the tidy solution that is made from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mathprog_core.matrix.program import Bounds, Program
from mathprog_core.matrix.solution import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    NONBASIC_FIXED,
    NONBASIC_FREE,
    Kind,
    Solution,
    SolutionValues,
    Status,
)
from mathprog_core.store.arrays import Mask, Numbers

_NOISE = 1e-9
_ROUNDING = 1e-13
_SOLVER_TOLERANCE = 1e-7
_CLEARLY_WRONG = 1e-5


class Answer(NamedTuple):
    """What a solver gives back.

    The columns' `values` come with a solution; duals and a basis only where they are valid.
    """

    status: Status
    values: Numbers | None = None
    row_duals: Numbers | None = None
    column_duals: Numbers | None = None
    basic_rows: Mask | None = None
    basic_columns: Mask | None = None
    stopped_by: str | None = None
    gap: float | None = None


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
    values = cleaned(program, answer.values)
    activities = row_values(program, values)
    if answer.basic_rows is not None:
        at_bound = ~answer.basic_rows & ~program.row_bounds.is_free()
        activities[at_bound] = _nearest_bound(program.row_bounds, activities)[at_bound] + 0.0
    unit = min(1.0, abs(program.costs).max(initial=0))
    return Solution(
        answer.status,
        program.objective(values),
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
        is_harmed = row_errors(program, values) > row_errors(program, raw) + _SOLVER_TOLERANCE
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


def row_errors(program: Program, values: Numbers) -> Numbers:
    """How far each row is from holding, relative to the size of its terms."""
    activities, sizes = program.activities(values)
    return np.asarray(program.row_bounds.excess(activities) / (1 + sizes))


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
    statuses = np.full(len(values), AT_UPPER, np.int8)
    statuses[_nearest_bound(bounds, values) == bounds.lower] = AT_LOWER
    statuses[bounds.lower == bounds.upper] = NONBASIC_FIXED
    statuses[bounds.is_free()] = NONBASIC_FREE
    statuses[is_basic] = BASIC
    return SolutionValues(values, duals, statuses)
