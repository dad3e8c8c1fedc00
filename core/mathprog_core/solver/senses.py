"""A program's rows as a sense and a right-hand side each, for solvers that take no row bounds."""

import numpy as np

from mathprog_core.matrix.answer import Answer
from mathprog_core.matrix.program import Program
from mathprog_core.solver.options import SolverError
from mathprog_core.solver.session import USUAL_INFINITY
from mathprog_core.store.arrays import Array


class Senses:
    """The rows that have a bound, as `program`. A range's right side is its lower bound."""

    def __init__(self, whole: Program) -> None:
        has_lower = whole.row_bounds.lower > -USUAL_INFINITY
        has_upper = whole.row_bounds.upper < USUAL_INFINITY
        self._row_count = whole.row_count
        self._rows = rows = np.flatnonzero(has_lower | has_upper)
        self._has_lower, self._has_upper = has_lower[rows], has_upper[rows]
        self.program = whole.part(rows, np.arange(whole.column_count))
        lower, upper = self.program.row_bounds
        self.is_range = self._has_lower & self._has_upper & (lower < upper)
        self.right_sides = np.where(self._has_lower, lower, upper)

    def letters(self, *, at_most: str, at_least: str, equal: str, between: str) -> Array:
        cases = [self.is_range, ~self._has_lower, ~self._has_upper]
        return np.select(cases, [between, at_most, at_least], equal)

    def restore(self, answer: Answer) -> Answer:
        """An LP's answer with the free rows back, as basic ones."""
        duals, is_basic = np.zeros(self._row_count), np.ones(self._row_count, bool)
        duals[self._rows] = answer.row_duals
        if answer.basic_rows is None:
            return answer._replace(row_duals=duals)
        is_basic[self._rows] = answer.basic_rows
        return answer._replace(row_duals=duals, basic_rows=is_basic)

    def too_large(self, solver: str) -> SolverError:
        size = f"{self.program.row_count:,} constraints and {self.program.column_count:,} variables"
        return SolverError(
            f"this licence of {solver} is limited to small problems, and this one has {size}",
            None,
            f"Install a full licence of {solver}, or leave out --solver to use HiGHS.",
        )
