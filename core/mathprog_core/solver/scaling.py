"""Scaling by powers of two, for the rare numbers that HiGHS would drop or take for zero."""

from typing import NamedTuple

import numpy as np

from mathprog_core.matrix.answer import Answer
from mathprog_core.matrix.program import Bounds, Program
from mathprog_core.store.arrays import Numbers

DROPPED_BY_DEFAULT = 1e-9
ALWAYS_DROPPED = 1e-12
_SMALL = 1e-4
_LARGE = 1e9
_MOST_LIFT = 1e12


class Scaling(NamedTuple):
    """The powers of two by which a program is scaled.

    Rows and the objective are multiplied by their factors; variables are divided by theirs.
    """

    rows: Numbers
    columns: Numbers
    objective: float

    def apply(self, program: Program) -> Program:
        factors = program.for_entries(self.rows) * self.columns[program.columns]
        with np.errstate(over="ignore"):
            return program._replace(
                row_bounds=Bounds(*(side * self.rows for side in program.row_bounds)),
                column_bounds=Bounds(*(side / self.columns for side in program.column_bounds)),
                coefficients=program.coefficients * factors,
                costs=program.costs * self.columns * self.objective,
                constant=program.constant * self.objective,
            )

    def undo(self, answer: Answer) -> Answer:
        if answer.values is not None:
            answer = answer._replace(values=answer.values * self.columns)
        if answer.row_duals is None or answer.column_duals is None:
            return answer
        return answer._replace(
            row_duals=answer.row_duals * self.rows / self.objective,
            column_duals=answer.column_duals / self.columns / self.objective,
        )


def choose_scaling(program: Program, *, lift: bool = False) -> Scaling | None:
    """Bring rows, columns and an objective that are tiny or huge throughout near to 1.

    A tiny coefficient among ordinary ones is nearly always rounding noise, and is left alone.
    `lift` raises its row until HiGHS keeps it, at the price of a much stricter tolerance there.
    """
    sizes = abs(program.coefficients)
    if sizes.min(initial=1) >= _SMALL and sizes.max(initial=1) <= _LARGE:
        return None
    largest = program.by_row(np.maximum, sizes, 1)
    smallest = program.by_row(np.minimum, sizes, 1)
    rows = _inverse(np.where(largest < _SMALL, largest, np.where(smallest > _LARGE, smallest, 1)))
    sizes *= program.for_entries(np.where(program.row_bounds.is_free(), 0, rows))
    totals = program.by_column(sizes)
    is_tiny = (totals > 0) & (totals <= DROPPED_BY_DEFAULT) & ~program.is_integer
    # A variable that its bounds keep small cannot make a tiny coefficient count.
    reach = np.maximum(*map(abs, program.column_bounds)).clip(min=1)
    columns = _inverse(np.where(is_tiny, np.maximum(totals, 1 / reach), 1))
    if lift:
        smallest = program.by_row(np.minimum, sizes * columns[program.columns], 1)
        rows *= _inverse((smallest / DROPPED_BY_DEFAULT).clip(1 / _MOST_LIFT, 1))
    cost = abs(program.costs).max(initial=0)
    objective = float(_inverse(cost)) if 0 < cost < _SMALL or cost > _LARGE**2 else 1.0
    if objective == 1 and (rows == 1).all() and (columns == 1).all():
        return None
    return Scaling(rows, columns, objective)


def _inverse(sizes: Numbers) -> Numbers:
    """The nearest power of two to 1 / size, by which multiplying is exact."""
    return np.asarray(np.exp2(-np.log2(sizes).round().clip(-1000, 1000)))
