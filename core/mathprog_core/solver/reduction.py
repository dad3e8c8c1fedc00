"""Shrinks a large LP before HiGHS sees it, and restores the full primal and dual solution.

Generated models are full of equations that fix or merely define a variable. HiGHS's presolve
removes those too, but needs about 500 bytes for every row and column to do it.

Each step takes out an equation with one of its variables, which becomes basic in its place.
So the restored basis is regular, and optimal if that of the remainder is.
"""

from typing import NamedTuple

import numpy as np

from mathprog_core.matrix.answer import Answer
from mathprog_core.matrix.program import Bounds, ByColumn, Program
from mathprog_core.store.arrays import Mask, Numbers, Rows, run_offsets
from mathprog_core.store.index import IntegerIndex

_MOST_ROUNDS = 30
_SMALLEST_PIVOT = 1e-6
_SLACK = 1e-9
_FAR = 1e9
_STEEPEST = 1e3  # a steeper substitution would spoil the scaling
_CANCELLED = 1e-12  # relative to the terms that were added up


class _Pivots(NamedTuple):
    """Equations taken out together, each with one variable and its coefficient there."""

    rows: Rows
    columns: Rows
    coefficients: Numbers


class Reduction:
    """An LP made smaller, with what it takes to restore its solution.

    `remainder` is what is left of the program to solve.
    """

    def __init__(self, program: Program) -> None:
        self._program = program
        self._by_column = ByColumn.of(program)
        self._entry_rows = program.entry_rows()
        self._has_row = ~program.row_bounds.is_free()
        self._has_column = np.ones(program.column_count, bool)
        self._is_equation = program.row_bounds.lower == program.row_bounds.upper
        self._values = np.zeros(program.column_count)
        self._fixed_part = np.zeros(program.row_count)
        self._costs = program.costs.copy()
        self._duals = np.zeros(program.row_count)
        self._fixings: list[_Pivots] = []
        self._definitions: list[_Pivots] = []
        self._fix_variables()
        self._remove_definitions()
        self._remove_idle()
        self._rows, self._columns = map(np.flatnonzero, (self._has_row, self._has_column))
        self.remainder = program._replace(
            row_bounds=Bounds(*(side - self._fixed_part for side in program.row_bounds)),
            costs=self._costs,
        ).part(self._rows, self._columns)
        at_zero = self._restored_values(np.zeros(len(self._columns)))
        self.remainder = self.remainder._replace(constant=program.objective(at_zero))

    def _fix_variables(self) -> None:
        """An equation with one unknown left gives its value, which may leave others with one."""
        program = self._program
        unknowns = np.diff(program.starts)
        for _ in range(_MOST_ROUNDS):
            rows = np.flatnonzero((unknowns == 1) & self._is_equation & self._has_row)
            entries = program.entries_of(rows)[1]
            pivots = self._pivots(entries[self._has_column[program.columns[entries]]])
            values = self._right_sides(pivots.rows) / pivots.coefficients
            fits = program.column_bounds.take(pivots.columns).excess(values) == 0
            chosen = np.flatnonzero(fits)[np.unique(pivots.columns[fits], return_index=True)[1]]
            if not len(chosen):
                return
            pivots = self._take_out(pivots, chosen, self._fixings)
            self._values[pivots.columns] = values[chosen]
            owners, entries = self._by_column.entries_of(pivots.columns)
            touched = self._entry_rows[entries]
            unknowns -= np.bincount(touched, minlength=len(unknowns))
            terms = program.coefficients[entries] * values[chosen][owners]
            self._fixed_part += np.bincount(touched, terms, len(unknowns))

    def _remove_definitions(self) -> None:
        """A variable found in one equation only, which keeps it in bounds, is computed later."""
        program = self._program
        entries = self._live_entries()
        for _ in range(_MOST_ROUNDS):
            columns, rows = program.columns[entries], self._entry_rows[entries]
            is_alone = np.bincount(columns, minlength=program.column_count) == 1
            pivots = self._pivots(entries[is_alone[columns] & self._is_equation[rows]])
            fits = self._stays_in_bounds(pivots)
            chosen = np.flatnonzero(fits)[np.unique(pivots.rows[fits], return_index=True)[1]]
            if not len(chosen):
                return
            pivots = self._take_out(pivots, chosen, self._definitions)
            duals = self._duals[pivots.rows] = self._costs[pivots.columns] / pivots.coefficients
            owners, moved = program.entries_of(pivots.rows)
            shift = program.coefficients[moved] * duals[owners]
            self._costs -= np.bincount(program.columns[moved], shift, program.column_count)
            entries = entries[self._has_row[rows]]

    def _stays_in_bounds(self, pivots: _Pivots) -> Mask:
        """Whether each variable is within its bounds at any values of the others in its row."""
        program = self._program
        # A long row with many candidates would cost its length squared: only its last is tried.
        is_last = np.append(pivots.rows[1:] != pivots.rows[:-1], True)[: len(pivots.rows)]
        is_tried = is_last | (program.starts[pivots.rows + 1] - program.starts[pivots.rows] <= 4)
        rows, own, coefficients = (part[is_tried] for part in pivots)
        owners, entries = program.entries_of(rows)
        columns = program.columns[entries]
        is_other = self._has_column[columns] & (columns != own[owners])
        owners, entries, columns = owners[is_other], entries[is_other], columns[is_other]
        slopes = -program.coefficients[entries] / coefficients[owners]
        ends = [slopes * side for side in program.column_bounds.take(columns)]
        base = self._right_sides(rows) / coefficients
        lower, upper = program.column_bounds.take(own)
        lowest = base + np.bincount(owners, np.minimum(*ends), len(rows))
        highest = base + np.bincount(owners, np.maximum(*ends), len(rows))
        is_tried[is_tried] = (lowest >= lower) & (highest <= upper)
        return np.asarray(is_tried)

    def _remove_idle(self) -> None:
        """Rows with no unknowns that hold, and variables in no row that have a best bound."""
        program = self._program
        entries = self._live_entries()
        is_empty = np.bincount(self._entry_rows[entries], minlength=program.row_count) == 0
        self._has_row &= ~(is_empty & (program.row_bounds.excess(self._fixed_part) <= _SLACK))
        is_unused = np.bincount(program.columns[entries], minlength=program.column_count) == 0
        columns = np.flatnonzero(is_unused & self._has_column)
        bounds = program.column_bounds.take(columns)
        gain = self._costs[columns] * (1 if program.maximize else -1)
        best = np.select([gain < 0, gain > 0], bounds, bounds.resting_values())
        # Rounding can leave a trace of a cost, which must not send a variable to a far bound.
        is_near = abs(best) < _FAR
        columns, best = columns[is_near], best[is_near]
        self._values[columns] = best
        self._has_column[columns] = False

    def _live_entries(self) -> Rows:
        is_live = self._has_row[self._entry_rows] & self._has_column[self._program.columns]
        return np.flatnonzero(is_live)

    def _right_sides(self, rows: Rows) -> Numbers:
        return np.subtract(self._program.row_bounds.lower[rows], self._fixed_part[rows])

    def _pivots(self, entries: Rows) -> _Pivots:
        program = self._program
        entries = entries[abs(program.coefficients[entries]) >= _SMALLEST_PIVOT]
        return _Pivots(
            self._entry_rows[entries], program.columns[entries], program.coefficients[entries]
        )

    def _take_out(self, candidates: _Pivots, chosen: Rows, steps: list[_Pivots]) -> _Pivots:
        pivots = _Pivots(*(part[chosen] for part in candidates))
        self._has_row[pivots.rows] = False
        self._has_column[pivots.columns] = False
        steps.append(pivots)
        return pivots

    def restore(self, answer: Answer) -> Answer:
        """The answer to the whole program, from that to the remainder."""
        program = self._program
        if answer.values is not None:
            answer = answer._replace(values=self._restored_values(answer.values))
        if answer.row_duals is not None:
            duals = self._restored_duals(self._duals.copy(), answer.row_duals, program.costs)
            answer = answer._replace(row_duals=duals, column_duals=program.reduced_costs(duals))
        if answer.basic_rows is None:
            return answer
        rows, columns = np.ones(program.row_count, bool), np.zeros(program.column_count, bool)
        rows[self._rows], columns[self._columns] = answer.basic_rows, answer.basic_columns
        for pivots in self._fixings + self._definitions:
            rows[pivots.rows], columns[pivots.columns] = False, True
        return answer._replace(basic_rows=rows, basic_columns=columns)

    def _restored_values(self, remaining: Numbers) -> Numbers:
        program, values = self._program, self._values.copy()
        values[self._columns] = remaining
        for rows, columns, coefficients in reversed(self._definitions):
            owners, entries = program.entries_of(rows)
            terms = program.coefficients[entries] * values[program.columns[entries]]
            others = np.bincount(owners, terms, len(rows))
            values[columns] = (program.row_bounds.lower[rows] - others) / coefficients
        return values

    def _restored_duals(self, duals: Numbers, remaining: Numbers, costs: Numbers) -> Numbers:
        """A fixing equation's dual is the one that leaves its variable no reduced cost."""
        duals[self._rows] = remaining
        for rows, columns, coefficients in reversed(self._fixings):
            owners, entries = self._by_column.entries_of(columns)
            terms = self._program.coefficients[entries] * duals[self._entry_rows[entries]]
            duals[rows] = (costs[columns] - np.bincount(owners, terms, len(rows))) / coefficients
        return duals


def defining_entries(program: Program) -> tuple[Rows, Rows]:
    """For each usable equation, the entry of its free variable and that of its other one."""
    is_pair = (np.diff(program.starts) == 2) & np.equal(*program.row_bounds)
    first = program.starts[:-1][is_pair].astype(np.intp)
    # Of two free variables, the one in fewer rows goes.
    counts = np.bincount(program.columns, minlength=program.column_count)
    weights = np.where(program.column_bounds.is_free(), counts, np.inf)
    takes_second = weights[program.columns[first + 1]] < weights[program.columns[first]]
    own, other = first + takes_second, first + ~takes_second
    slopes = abs(program.coefficients[other] / program.coefficients[own])
    fits = (weights[program.columns[own]] < np.inf) & (abs(np.log(slopes)) <= np.log(_STEEPEST))
    chosen = np.flatnonzero(fits)[np.unique(program.columns[own[fits]], return_index=True)[1]]
    own, other = own[chosen], other[chosen]
    stays = ~np.isin(program.columns[other], program.columns[own])
    return own[stays], other[stays]


class Substitution:
    """An LP without the free variables that equations of two terms define.

    HiGHS's presolve substitutes those too, but it then factorizes the whole basis. That takes
    quadratic time, past any time limit, when a long row and a long column tie them together.

    `remainder` is what is left to solve. Each variable is basic in place of its equation.
    """

    def __init__(self, program: Program, own: Rows, other: Rows) -> None:
        self._program = program
        entry_rows, count = program.entry_rows(), program.column_count
        self._equations, self._defined = entry_rows[own], program.columns[own]
        self._pivots = program.coefficients[own]
        # Every variable is `offset + slope * stand-in`; most stand in for themselves.
        self._stand_ins = np.arange(count)
        self._slopes, self._offsets = np.ones(count), np.zeros(count)
        self._stand_ins[self._defined] = program.columns[other]
        self._slopes[self._defined] = -program.coefficients[other] / self._pivots
        self._offsets[self._defined] = program.row_bounds.lower[self._equations] / self._pivots
        self._rows = np.delete(np.arange(program.row_count), self._equations)
        self._columns = np.delete(np.arange(count), self._defined)

        places = IntegerIndex(
            entry_rows.astype(np.int64) * count + self._stand_ins[program.columns]
        )
        terms = program.coefficients * self._slopes[program.columns]
        sums = np.bincount(places.ids, terms)
        is_left = abs(sums) > _CANCELLED * np.bincount(places.ids, abs(terms))
        rows, columns = np.divmod(places.values[is_left], count)
        fixed = program.coefficients * self._offsets[program.columns]
        shifts = np.bincount(entry_rows, fixed, program.row_count)
        self.remainder = program._replace(
            starts=run_offsets(np.bincount(rows, minlength=program.row_count)),
            columns=columns.astype(program.columns.dtype),
            coefficients=sums[is_left],
            row_bounds=Bounds(*(side - shifts for side in program.row_bounds)),
            costs=np.bincount(self._stand_ins, program.costs * self._slopes, count),
            constant=program.objective(self._offsets),
        ).part(self._rows, self._columns)

    def restore(self, answer: Answer) -> Answer:
        """The answer to the whole program, from that to the remainder."""
        program = self._program
        if answer.values is not None:
            values = np.zeros(program.column_count)
            values[self._columns] = answer.values
            answer = answer._replace(values=self._offsets + self._slopes * values[self._stand_ins])
        if answer.row_duals is not None:
            duals = np.zeros(program.row_count)
            duals[self._rows] = answer.row_duals
            duals[self._equations] = program.reduced_costs(duals)[self._defined] / self._pivots
            answer = answer._replace(row_duals=duals, column_duals=program.reduced_costs(duals))
        if answer.basic_rows is None:
            return answer
        rows, columns = np.zeros(program.row_count, bool), np.ones(program.column_count, bool)
        rows[self._rows], columns[self._columns] = answer.basic_rows, answer.basic_columns
        return answer._replace(basic_rows=rows, basic_columns=columns)
