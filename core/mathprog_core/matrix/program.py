"""A problem as bare numbers with a cost vector, and arithmetic on its matrix."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from mathprog_core.matrix.problem import Problem
from mathprog_core.store.arrays import Array, Mask, Numbers, Rows, run_offsets, unroll
from mathprog_core.store.index import stable_order

# Which of its bounds a row or column has. LOWER and UPPER are bits.
FREE, LOWER, UPPER, DOUBLE, FIXED = range(5)
_WHOLE_ENOUGH = 1e-9
_SMALLEST_OBJECTIVE = 1e-3


class Bounds(NamedTuple):
    lower: Numbers
    upper: Numbers

    def take(self, which: Array | slice) -> Bounds:
        return Bounds(self.lower[which], self.upper[which])

    def followed_by(self, other: Bounds) -> Bounds:
        return Bounds(np.append(self.lower, other.lower), np.append(self.upper, other.upper))

    def sides(self) -> Array:
        """FREE, LOWER, UPPER or DOUBLE for each."""
        return (self.lower > -np.inf) * np.int8(LOWER) + (self.upper < np.inf) * np.int8(UPPER)

    def kinds(self) -> Array:
        """As `sides`, with FIXED where the two are equal."""
        return np.where(self.lower == self.upper, FIXED, self.sides())

    def only(self, sides: Array) -> Bounds:
        lower = np.where(sides & LOWER, self.lower, -np.inf)
        return Bounds(lower, np.where(sides & UPPER, self.upper, np.inf))

    def is_free(self) -> Mask:
        return np.asarray((self.lower == -np.inf) & (self.upper == np.inf))

    def is_impossible(self) -> Mask:
        lower, upper = self
        return np.asarray((lower > upper) | (lower == np.inf) | (upper == -np.inf))

    def excess(self, values: Numbers) -> Numbers:
        """How far each value lies outside its bounds."""
        return np.asarray(np.maximum(self.lower - values, values - self.upper).clip(min=0))

    def resting_values(self) -> Numbers:
        """Where a variable sits when nothing moves it: at its bound nearest to 0, or at 0."""
        nearest = np.where(abs(self.lower) <= abs(self.upper), self.lower, self.upper)
        return np.where(np.isfinite(nearest), nearest, 0.0)


class Program(NamedTuple):
    """A linear or mixed-integer program, as bare numbers.

    The matrix is stored by rows, as in `Problem`, whose arrays are shared and never changed.
    `places`, if it is given, has the rows and columns of that problem which this one has.
    """

    row_bounds: Bounds
    column_bounds: Bounds
    is_integer: Mask
    starts: Rows
    columns: Rows
    coefficients: Numbers
    costs: Numbers
    constant: float
    maximize: bool
    places: tuple[Rows, Rows] | None = None

    @classmethod
    def of(cls, problem: Problem, *, relax: bool = False) -> Program:
        """Unless `relax` drops integrality, an integer variable's bounds are rounded inwards."""
        costs = np.zeros(len(problem.column_lower))
        if (row := problem.objective_row) is not None:
            entries = slice(problem.starts[row], problem.starts[row + 1])
            costs[problem.columns[entries]] = problem.coefficients[entries]
        is_integer = np.zeros(len(costs), bool) if relax else problem.is_integer
        lower, upper = problem.column_lower, problem.column_upper
        if is_integer.any():
            lower = np.where(is_integer, np.ceil(lower - _WHOLE_ENOUGH), lower) + 0.0
            upper = np.where(is_integer, np.floor(upper + _WHOLE_ENOUGH), upper)
        return cls(
            Bounds(problem.row_lower, problem.row_upper),
            Bounds(lower, upper),
            is_integer,
            problem.starts,
            problem.columns,
            problem.coefficients,
            costs,
            problem.objective_constant,
            problem.maximize,
        )

    @property
    def row_count(self) -> int:
        return len(self.starts) - 1

    @property
    def column_count(self) -> int:
        return len(self.costs)

    def all_bounds(self) -> Bounds:
        """Those of the rows, and then those of the columns."""
        return self.row_bounds.followed_by(self.column_bounds)

    def entry_rows(self) -> Rows:
        """The row of each coefficient."""
        return self.for_entries(np.arange(self.row_count, dtype=np.int32))

    def for_entries(self, of_rows: Array) -> Array:
        """A value for each row, repeated for each of its coefficients."""
        return of_rows.repeat(np.diff(self.starts))

    def is_binding(self) -> Mask:
        """For each coefficient, whether its row has a bound."""
        return self.for_entries(~self.row_bounds.is_free())

    def entries_of(self, rows: Rows) -> tuple[Rows, Rows]:
        """For the coefficients of `rows`: the place of each one's row in `rows`, and its own."""
        return unroll(self.starts[rows], self.starts[rows + 1] - self.starts[rows])

    def by_row(self, combine: np.ufunc, entries: Numbers, empty: float = 0.0) -> Numbers:
        """Combine a value for each coefficient into one for each row."""
        has_entries = self.starts[1:] > self.starts[:-1]
        result = np.full(self.row_count, empty, float)
        result[has_entries] = combine.reduceat(entries, self.starts[:-1][has_entries])
        return result

    def by_column(self, entries: Numbers) -> Numbers:
        """Add up a value for each coefficient into one for each column."""
        return np.bincount(self.columns, entries, self.column_count).astype(float, copy=False)

    def activities(self, values: Numbers) -> tuple[Numbers, Numbers]:
        """Each row's value at the columns' `values`, and the total size of its terms."""
        entries = np.flatnonzero((values != 0).take(self.columns))  # most are 0 in a large solution
        terms = values.take(self.columns.take(entries)) * self.coefficients.take(entries)
        add_up = partial(np.bincount, self.entry_rows().take(entries), minlength=self.row_count)
        return np.asarray(add_up(terms), float), np.asarray(add_up(abs(terms)), float)

    def priced(self, duals: Numbers) -> Numbers:
        """Each coefficient times its row's dual."""
        return self.coefficients * self.for_entries(duals)

    def reduced_costs(self, duals: Numbers) -> Numbers:
        return np.subtract(self.costs, self.by_column(self.priced(duals)))

    def objective(self, values: Numbers) -> float:
        return float((self.costs * values).sum() + self.constant) + 0.0

    def gain(self, values: Numbers, other: Numbers) -> float:
        """The share by which the objective is better at `values` than at `other`."""
        change = float((self.costs * (values - other)).sum()) * (1 if self.maximize else -1)
        return change / max(abs(self.objective(other)), _SMALLEST_OBJECTIVE)

    def part(self, rows: Rows, columns: Rows) -> Program:
        """Only these rows and columns; other columns count as 0."""
        numbers = np.full(self.column_count, -1, np.int32)
        numbers[columns] = np.arange(len(columns))
        owners, entries = self.entries_of(rows)
        renumbered = numbers[self.columns[entries]]
        kept = renumbered >= 0
        return self._replace(
            row_bounds=self.row_bounds.take(rows),
            column_bounds=self.column_bounds.take(columns),
            is_integer=self.is_integer[columns],
            starts=run_offsets(np.bincount(owners[kept], minlength=len(rows))),
            columns=renumbered[kept],
            coefficients=self.coefficients[entries[kept]],
            costs=self.costs[columns],
            places=self.places and (self.places[0][rows], self.places[1][columns]),
        )

    def without_objective(self) -> Program:
        return self._replace(costs=np.zeros(self.column_count), constant=0.0)

    def with_integers_at(self, values: Numbers) -> Program:
        """The LP that is left when the integer variables are fixed at these values, rounded."""
        sides = (np.where(self.is_integer, values.round(), side) for side in self.column_bounds)
        return self.relaxed()._replace(column_bounds=Bounds(*sides))

    def relaxed(self) -> Program:
        return self._replace(is_integer=np.zeros(self.column_count, bool))


class ByColumn(NamedTuple):
    """A program's matrix, indexed by column.

    Column j's coefficients are at `entries[starts[j]:starts[j + 1]]`, in the order of rows.
    """

    starts: Rows
    entries: Rows

    @classmethod
    def of(cls, program: Program) -> ByColumn:
        counts = np.bincount(program.columns, minlength=program.column_count)
        return cls(run_offsets(counts), stable_order(program.columns).astype(np.int32))

    def entries_of(self, columns: Rows) -> tuple[Rows, Rows]:
        """As `Program.entries_of`, for columns."""
        firsts = self.starts[columns]
        owners, places = unroll(firsts, self.starts[columns + 1] - firsts)
        return owners, self.entries[places]
