"""How far bounds and costs can move before an LP's optimal basis changes.

A variable here is a row or a column, numbered with the rows first. HiGHS's own ranging has no
cost ranges for rows, so these come from the simplex tableau, one line of it for each variable.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.program import ByColumn, Program
from mathprog_core.matrix.solution import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    NONBASIC_FIXED,
    BreakPoint,
    Solution,
)
from mathprog_core.solver.backend import Task
from mathprog_core.solver.highs import ANY_SIZE, HighsBackend
from mathprog_core.solver.options import SolverError
from mathprog_core.store.arrays import Numbers, Rows

_SMALLEST_PIVOT = 1e-9


class _Step(NamedTuple):
    length: float
    variable: int | None = None
    rate: float = 0.0


class Sensitivity:
    """The ranges of an optimal basis, from whichever solver. HiGHS factorizes it."""

    def __init__(self, problem: Problem, solution: Solution) -> None:
        program = Program.of(problem, relax=True)
        self._program, self._objective = program, solution.objective
        self._sense = -1 if program.maximize else 1
        self._by_column, self._entry_rows = ByColumn.of(program), program.entry_rows()
        sides = zip(solution.rows, solution.columns, strict=True)
        self._values, self._duals, self._statuses = map(np.concatenate, sides)
        self._bounds, count = program.all_bounds(), program.row_count
        self._costs = np.concatenate([np.zeros(count), program.costs])
        self._basis = np.arange(count)
        if len(program.columns):
            self._backend = HighsBackend(Task(ANY_SIZE), program)
            basic = self._backend.factorize(*np.split(self._statuses == BASIC, [count]))
            if basic is None:
                raise SolverError("no sensitivity report: the solution's statuses are not a basis")
            self._basis = np.where(basic < 0, -1 - basic, basic + count)
        self._places = np.zeros(len(self._values), int)
        self._places[self._basis] = np.arange(count)

    def break_points(self, variable: int) -> tuple[BreakPoint, BreakPoint]:
        """The low end and the high end."""
        find = self._for_basic if self._statuses[variable] == BASIC else self._for_nonbasic
        low, high = find(variable)
        return low, high

    def _for_nonbasic(self, variable: int) -> Iterator[BreakPoint]:
        """Its bound moves until a basic variable meets one; its cost, until its dual is 0."""
        moved, rates = self._tableau_column(variable)
        status, dual = self._statuses[variable], float(self._duals[variable])
        for direction in -1, 1:
            step = self._primal_step(moved, direction * rates)
            side = direction * self._sense
            is_safe = status in (NONBASIC_FIXED, AT_LOWER if side > 0 else AT_UPPER)
            yield BreakPoint(
                self._values[variable] + direction * step.length,
                direction * np.inf if is_safe else self._costs[variable] - dual,
                self._objective + (dual and dual * direction * step.length),
                step.variable,
            )

    def _for_basic(self, variable: int) -> Iterator[BreakPoint]:
        """Its cost moves until another variable enters; the activity is that of the new basis."""
        others, rates = self._tableau_row(variable)
        value = float(self._values[variable])
        for direction in -1, 1:
            step = self._dual_step(others, rates, direction)
            activity = value
            if step.variable is not None:
                entry = -self._sense * direction * np.sign(step.rate)
                moved, column = self._tableau_column(step.variable)
                is_other = moved != variable
                length = self._primal_step(moved[is_other], entry * column[is_other]).length
                activity += step.rate * entry * length
            yield BreakPoint(
                activity,
                self._costs[variable] + direction * step.length,
                self._objective + (value and value * direction * step.length),
                step.variable,
            )

    def _primal_step(self, basic: Rows, rates: Numbers) -> _Step:
        lower, upper = self._bounds.take(basic)
        room = np.where(rates > 0, upper, lower) - self._values[basic]
        return _shortest(room / rates, basic, rates)

    def _dual_step(self, nonbasic: Rows, rates: Numbers, direction: int) -> _Step:
        slopes, statuses = self._sense * direction * rates, self._statuses[nonbasic]
        safe_side = np.where(slopes > 0, AT_LOWER, AT_UPPER)
        is_safe = (statuses == NONBASIC_FIXED) | (statuses == safe_side)
        lengths = np.where(is_safe, np.inf, abs(self._duals[nonbasic] / rates))
        return _shortest(lengths, nonbasic, rates)

    # HiGHS's basis holds the columns of [I A], and so the negated value of a row.

    def _tableau_column(self, variable: int) -> tuple[Rows, Numbers]:
        """The basic variables that move with a nonbasic one, and how fast."""
        program, count = self._program, self._program.row_count
        if not len(program.columns):
            return np.empty(0, int), np.empty(0)
        pushed = np.zeros(count)
        if variable < count:
            pushed[variable] = 1
        else:
            entries = self._by_column.entries_of(np.array([variable - count]))[1]
            pushed[self._entry_rows[entries]] = -program.coefficients[entries]
        rates = self._backend.highs.getBasisSolve(pushed)[1]
        places = np.flatnonzero(abs(rates) >= _SMALLEST_PIVOT)
        basic = self._basis[places]
        return basic, np.where(basic < count, -rates[places], rates[places])

    def _tableau_row(self, variable: int) -> tuple[Rows, Numbers]:
        """The nonbasic variables that move a basic one, and how fast."""
        program, count = self._program, self._program.row_count
        if not len(program.columns):
            return np.empty(0, int), np.empty(0)
        weights = self._backend.highs.getBasisInverseRow(int(self._places[variable]))[1]
        rows = np.flatnonzero(weights != 0)
        weights = weights[rows] * (-1 if variable < count else 1)
        owners, entries = program.entries_of(rows)
        columns, ids = np.unique(program.columns[entries], return_inverse=True)
        sums = np.bincount(ids, weights[owners] * program.coefficients[entries], len(columns))
        others, rates = np.concatenate([rows, columns + count]), np.concatenate([weights, -sums])
        counts = (abs(rates) >= _SMALLEST_PIVOT) & (self._statuses[others] != BASIC)
        return others[counts], rates[counts]


def _shortest(lengths: Numbers, variables: Rows, rates: Numbers) -> _Step:
    """Of equal steps, the one with the largest pivot."""
    lengths = lengths.clip(min=0)
    least = float(lengths.min(initial=np.inf))
    if least == np.inf:
        return _Step(least)
    best = np.where(lengths == least, abs(rates), 0).argmax()
    return _Step(least, int(variables[best]), float(rates[best]))
