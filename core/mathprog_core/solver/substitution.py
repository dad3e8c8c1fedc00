"""Substitutes free variables that an equation of two terms defines, before HiGHS sees an LP.

HiGHS's presolve does so too, but it then factorizes the whole basis. That takes quadratic time,
past any time limit, when one long row and one long column tie such equations together.
"""

import numpy as np

from mathprog_core.matrix.answer import Answer
from mathprog_core.matrix.program import Bounds, Program
from mathprog_core.store.arrays import Rows, run_offsets
from mathprog_core.store.index import IntegerIndex

_STEEPEST = 1e3  # a steeper substitution would spoil the scaling
_CANCELLED = 1e-12  # relative to the terms that were added up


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
    """An LP without its defined variables, and the way to compute them again.

    `remainder` is what is left to solve. Each variable is basic in place of its equation.
    """

    def __init__(self, program: Program, own: Rows, other: Rows) -> None:
        self._program = program
        entry_rows, count = program.entry_rows(), program.column_count
        self._equations, self._defined = entry_rows[own], program.columns[own]
        self._pivots = program.coefficients[own]
        # Every variable is `offset + slope * target`; most are their own target.
        self._targets, self._slopes, self._offsets = (
            np.arange(count),
            np.ones(count),
            np.zeros(count),
        )
        self._targets[self._defined] = program.columns[other]
        self._slopes[self._defined] = -program.coefficients[other] / self._pivots
        self._offsets[self._defined] = program.row_bounds.lower[self._equations] / self._pivots
        self._rows = np.delete(np.arange(program.row_count), self._equations)
        self._columns = np.delete(np.arange(count), self._defined)

        places = IntegerIndex(entry_rows.astype(np.int64) * count + self._targets[program.columns])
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
            costs=np.bincount(self._targets, program.costs * self._slopes, count),
            constant=program.objective(self._offsets),
        ).part(self._rows, self._columns)

    def restore(self, answer: Answer) -> Answer:
        """The answer to the whole program, from that to the remainder."""
        program = self._program
        if answer.values is not None:
            values = np.zeros(program.column_count)
            values[self._columns] = answer.values
            answer = answer._replace(values=self._offsets + self._slopes * values[self._targets])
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
