"""Shrinks a large LP before HiGHS sees it, and restores the full primal and dual solution.

Generated models are full of equations that fix or merely define a variable. HiGHS's presolve
removes those too, but needs about 500 bytes for every row and column to do it.

Each step takes out an equation with one of its variables, which becomes basic in its place.
So the restored basis is regular, and optimal if that of the remainder is.
"""

from copy import copy
from typing import NamedTuple, Self

import numpy as np

from mathprog_core.matrix.answer import Answer
from mathprog_core.matrix.program import Bounds, ByColumn, Program
from mathprog_core.solver.backend import is_same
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
    entries: Rows

    def take(self, which: Rows | Mask) -> "_Pivots":
        return _Pivots(*(part[which] for part in self))


class _Smaller:
    """An LP made smaller, with what it takes to restore its solution.

    `remainder` is what is left of the program to solve. The variables of `_fixings` have their
    values at once, and those of `_definitions` get them afterwards.
    """

    remainder: Program

    def __init__(self, program: Program) -> None:
        self._entry_rows = program.entry_rows()
        self._begin(program)

    def _begin(self, program: Program) -> None:
        self._program = program
        self._has_row = np.ones(program.row_count, bool)
        self._has_column = np.ones(program.column_count, bool)
        self._values = np.zeros(program.column_count)
        self._duals = np.zeros(program.row_count)
        self._fixings: list[_Pivots] = []
        self._definitions: list[_Pivots] = []

    def _take_out(self, pivots: _Pivots, steps: list[_Pivots]) -> None:
        self._has_row[pivots.rows] = False
        self._has_column[pivots.columns] = False
        steps.append(pivots)

    def _pivots(self, entries: Rows) -> _Pivots:
        parts = self._entry_rows, self._program.columns, self._program.coefficients
        rows, columns, coefficients = (part[entries] for part in parts)
        return _Pivots(rows, columns, coefficients, entries)

    def _leave(self, changed: Program, shifts: Numbers) -> None:
        """Make the remainder. `shifts` are the constants that have come into its rows."""
        rows, columns = map(np.flatnonzero, (self._has_row, self._has_column))
        rest = changed.part(rows, columns)
        shifted = Bounds(*(side - shifts[rows] for side in rest.row_bounds))
        self.remainder = rest._replace(row_bounds=shifted)

    def restore(self, answer: Answer) -> Answer:
        """The answer to the whole program, from that to the remainder."""
        program = self._program
        if answer.values is not None:
            answer = answer._replace(values=self._restored_values(answer.values))
        if answer.row_duals is not None:
            duals = self._duals.copy()
            duals[self._has_row] = answer.row_duals
            self._complete_duals(duals)
            answer = answer._replace(row_duals=duals, column_duals=program.reduced_costs(duals))
        if answer.basic_rows is None:
            return answer
        rows, columns = np.ones(program.row_count, bool), np.zeros(program.column_count, bool)
        rows[self._has_row], columns[self._has_column] = answer.basic_rows, answer.basic_columns
        for pivots in self._fixings + self._definitions:
            rows[pivots.rows], columns[pivots.columns] = False, True
        return answer._replace(basic_rows=rows, basic_columns=columns)

    def _restored_values(self, remaining: Numbers) -> Numbers:
        program, values = self._program, self._values.copy()
        values[self._has_column] = remaining
        for rows, columns, coefficients, _ in reversed(self._definitions):
            owners, entries = program.entries_of(rows)
            terms = program.coefficients[entries] * values[program.columns[entries]]
            others = np.bincount(owners, terms, len(rows))
            values[columns] = (program.row_bounds.lower[rows] - others) / coefficients
        return values

    def _complete_duals(self, duals: Numbers) -> None:
        """Give each equation that is gone the dual that leaves its variable no reduced cost."""
        raise NotImplementedError


class Reduction(_Smaller):
    """An LP without the variables that equations fix or merely define, and without what is idle."""

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._by_column = ByColumn.of(program)
        self._fix_variables()
        self._remove_definitions()
        entries = self._live_entries()
        self._is_empty = np.bincount(self._entry_rows[entries], minlength=program.row_count) == 0
        self._is_unused = np.bincount(program.columns[entries], minlength=program.column_count) == 0
        self._remove_idle()

    def repeated(self, program: Program) -> Self | None:
        """The same steps for a program with other numbers, if they hold there too."""
        old, new = self._program, copy(self)
        if not (is_same(old.starts, program.starts) and is_same(old.columns, program.columns)):
            return None
        new._begin(program)
        is_like = is_same(new._has_row, ~old.row_bounds.is_free())
        if not (is_like and old.column_count == program.column_count):
            return None
        is_moved = np.logical_or(*map(np.not_equal, old.column_bounds, program.column_bounds))
        is_changed = old.coefficients != program.coefficients
        is_changed |= is_moved.any() and is_moved[program.columns]
        is_doubtful = np.logical_or(*map(np.not_equal, old.row_bounds, program.row_bounds))
        is_doubtful[self._entry_rows[is_changed]] = True
        for is_fixing, steps in (True, self._fixings), (False, self._definitions):
            for pivots in steps:
                pivots = pivots._replace(coefficients=program.coefficients[pivots.entries])
                entries = pivots.entries[is_doubtful[pivots.rows]]
                holds = new._is_within_bounds if is_fixing else new._stays_in_bounds
                if holds(new._candidates(entries)).sum() < len(entries):
                    return None
                (new._fix if is_fixing else new._define)(pivots)
                if is_fixing:
                    is_new = new._values[pivots.columns] != self._values[pivots.columns]
                    reached = self._by_column.entries_of(pivots.columns[is_new])[1]
                    is_doubtful[self._entry_rows[reached]] = True
        new._remove_idle()
        return new

    def _begin(self, program: Program) -> None:
        super()._begin(program)
        self._has_row = ~program.row_bounds.is_free()
        self._is_equation = program.row_bounds.lower == program.row_bounds.upper
        self._fixed_part = np.zeros(program.row_count)
        self._costs, self._constant = program.costs.copy(), program.constant

    def _fix_variables(self) -> None:
        """An equation with one unknown left gives its value, which may leave others with one."""
        program = self._program
        unknowns = np.diff(program.starts)
        for _ in range(_MOST_ROUNDS):
            rows = np.flatnonzero((unknowns == 1) & self._is_equation & self._has_row)
            entries = program.entries_of(rows)[1]
            pivots = self._candidates(entries[self._has_column[program.columns[entries]]])
            fits = self._is_within_bounds(pivots)
            chosen = np.flatnonzero(fits)[np.unique(pivots.columns[fits], return_index=True)[1]]
            if not len(chosen):
                return
            self._fix(pivots := pivots.take(chosen))
            touched = self._entry_rows[self._by_column.entries_of(pivots.columns)[1]]
            unknowns -= np.bincount(touched, minlength=len(unknowns))

    def _is_within_bounds(self, pivots: _Pivots) -> Mask:
        values = self._right_sides(pivots.rows) / pivots.coefficients
        return np.equal(self._program.column_bounds.take(pivots.columns).excess(values), 0)

    def _fix(self, pivots: _Pivots) -> None:
        self._take_out(pivots, self._fixings)
        values = self._values[pivots.columns] = self._right_sides(pivots.rows) / pivots.coefficients
        owners, entries = self._by_column.entries_of(pivots.columns[values != 0])
        terms = self._program.coefficients[entries] * values[values != 0][owners]
        np.add.at(self._fixed_part, self._entry_rows[entries], terms)

    def _remove_definitions(self) -> None:
        """A variable found in one equation only, which keeps it in bounds, is computed later."""
        program = self._program
        entries = self._live_entries()
        for _ in range(_MOST_ROUNDS):
            columns, rows = program.columns[entries], self._entry_rows[entries]
            is_alone = np.bincount(columns, minlength=program.column_count) == 1
            pivots = self._candidates(entries[is_alone[columns]])
            fits = self._stays_in_bounds(pivots)
            chosen = np.flatnonzero(fits)[np.unique(pivots.rows[fits], return_index=True)[1]]
            if not len(chosen):
                return
            self._define(pivots.take(chosen))
            entries = entries[self._has_row[rows]]

    def _define(self, pivots: _Pivots) -> None:
        self._take_out(pivots, self._definitions)
        program, pivots = self._program, pivots.take(self._costs[pivots.columns].nonzero()[0])
        duals = self._duals[pivots.rows] = self._costs[pivots.columns] / pivots.coefficients
        owners, moved = program.entries_of(pivots.rows)
        shift = program.coefficients[moved] * duals[owners]
        np.subtract.at(self._costs, program.columns[moved], shift)
        self._constant += float((duals * program.row_bounds.lower[pivots.rows]).sum())

    def _stays_in_bounds(self, pivots: _Pivots) -> Mask:
        """Whether each variable is within its bounds at any values of the others in its row."""
        program = self._program
        # A long row with many candidates would cost its length squared: only its last is tried.
        is_last = np.append(pivots.rows[1:] != pivots.rows[:-1], True)[: len(pivots.rows)]
        is_tried = is_last | (program.starts[pivots.rows + 1] - program.starts[pivots.rows] <= 4)
        rows, own, coefficients, _ = pivots.take(is_tried)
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
        program, rows = self._program, np.flatnonzero(self._is_empty & self._has_row)
        self._has_row[rows] = program.row_bounds.take(rows).excess(self._fixed_part[rows]) > _SLACK
        columns = np.flatnonzero(self._is_unused & self._has_column)
        bounds = program.column_bounds.take(columns)
        gain = self._costs[columns] * (1 if program.maximize else -1)
        best = np.select([gain < 0, gain > 0], bounds, bounds.resting_values())
        # Rounding can leave a trace of a cost, which must not send a variable to a far bound.
        is_near = abs(best) < _FAR
        columns, best = columns[is_near], best[is_near]
        self._values[columns] = best
        self._has_column[columns] = False
        constant = self._constant + float((self._costs * self._values).sum())
        self._leave(program._replace(costs=self._costs, constant=constant), self._fixed_part)

    def _complete_duals(self, duals: Numbers) -> None:
        program = self._program
        for rows, columns, coefficients, _ in reversed(self._fixings):
            owners, entries = self._by_column.entries_of(columns)
            terms = program.coefficients[entries] * duals[self._entry_rows[entries]]
            priced = np.bincount(owners, terms, len(rows))
            duals[rows] = (program.costs[columns] - priced) / coefficients

    def _live_entries(self) -> Rows:
        is_live = self._has_row[self._entry_rows] & self._has_column[self._program.columns]
        return np.flatnonzero(is_live)

    def _right_sides(self, rows: Rows) -> Numbers:
        return np.subtract(self._program.row_bounds.lower[rows], self._fixed_part[rows])

    def _candidates(self, entries: Rows) -> _Pivots:
        is_large = abs(self._program.coefficients[entries]) >= _SMALLEST_PIVOT
        return self._pivots(entries[is_large & self._is_equation[self._entry_rows[entries]]])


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


class Substitution(_Smaller):
    """An LP without the free variables that equations of two terms define.

    HiGHS's presolve substitutes those too, but it then factorizes the whole basis. That takes
    quadratic time, past any time limit, when a long row and a long column tie them together.
    """

    def __init__(self, program: Program, own: Rows, other: Rows) -> None:
        super().__init__(program)
        self._take_out(pivots := self._pivots(own), self._definitions)
        # Every variable is `offset + slope * stand-in`; most stand in for themselves.
        entry_rows, count = self._entry_rows, program.column_count
        stand_ins, slopes = np.arange(count), np.ones(count)
        stand_ins[pivots.columns] = program.columns[other]
        slopes[pivots.columns] = -program.coefficients[other] / pivots.coefficients
        offsets = self._restored_values(np.zeros(count - len(own)))

        places = IntegerIndex(entry_rows.astype(np.int64) * count + stand_ins[program.columns])
        terms = program.coefficients * slopes[program.columns]
        sums = np.bincount(places.ids, terms)
        is_left = abs(sums) > _CANCELLED * np.bincount(places.ids, abs(terms))
        rows, columns = np.divmod(places.values[is_left], count)
        substituted = program._replace(
            starts=run_offsets(np.bincount(rows, minlength=program.row_count)),
            columns=columns.astype(program.columns.dtype),
            coefficients=sums[is_left],
            costs=np.bincount(stand_ins, program.costs * slopes, count),
            constant=program.objective(offsets),
        )
        self._leave(substituted, program.activities(offsets)[0])

    def _complete_duals(self, duals: Numbers) -> None:
        rows, columns, coefficients, _ = self._definitions[0]
        duals[rows] = self._program.reduced_costs(duals)[columns] / coefficients
