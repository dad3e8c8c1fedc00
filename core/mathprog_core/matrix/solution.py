"""A solution: its status, and the values that it gives to a problem's rows and columns."""

import math
from enum import StrEnum
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from mathprog_core.store.arrays import Array, Numbers, Rows

# The values of `.status`.
NO_STATUS, BASIC, AT_LOWER, AT_UPPER, NONBASIC_FREE, NONBASIC_FIXED = range(6)

CUTOFF = "objective bound"  # as `stopped_by`

Kind: TypeAlias = Literal["basic", "interior", "mip"]


class Status(StrEnum):
    """The verdict on a problem.

    FEASIBLE: stopped early with a solution. UNDEFINED: stopped early without one.
    """

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    UNDEFINED = "undefined"

    @property
    def has_solution(self) -> bool:
        return self in (Status.OPTIMAL, Status.FEASIBLE)


class SolutionValues(NamedTuple):
    """`.val`, `.dual` and `.status` (0 to 5, as the language counts) of all rows or all columns."""

    values: Numbers
    duals: Numbers
    statuses: Array


class Solution(NamedTuple):
    """The outcome of a solve, in the problem's own rows and columns.

    Without a solution (see `Status.has_solution`), the objective and all values are 0.

    The objective includes its constant; the value of its row does not. A "mip" solution has zeros
    for duals and statuses, an "interior" one for statuses. `stopped_by` is "time limit", "MIP gap"
    or the like when the solve ended before it had proved its answer. `warnings` are for the user.
    `held_back` says why a solution that was found counts as none.
    """

    status: Status
    objective: float
    rows: SolutionValues
    columns: SolutionValues
    kind: Kind
    stopped_by: str | None = None
    gap: float | None = None
    warnings: tuple[str, ...] = ()
    held_back: str | None = None

    @property
    def proved_gap(self) -> float:
        """0 for an optimum, and infinite where no bound on the objective is known."""
        if self.status == Status.OPTIMAL:
            return 0.0
        return math.inf if self.gap is None else float(self.gap)

    def gated(self, required_gap: float | None) -> "Solution":
        """This solution if it is proved to be within the gap, or else none."""
        if required_gap is None or not self.status.has_solution or self.proved_gap <= required_gap:
            return self
        gap = "an unknown gap" if self.gap is None else f"a gap of {100 * self.gap:.4g}%"
        reason = f"the best one found, with the objective {self.objective:.10g}, has {gap}"
        reason += f" after the {self.stopped_by} stopped the solver" * bool(self.stopped_by)
        reason += f", and at most {100 * required_gap:.4g}% is required"
        rows, columns = (
            SolutionValues(*map(np.zeros_like, each)) for each in (self.rows, self.columns)
        )
        return self._replace(
            status=Status.UNDEFINED, objective=0.0, rows=rows, columns=columns, held_back=reason
        )

    def with_columns(self, order: Rows) -> "Solution":
        """The same solution, for `Problem.with_columns(order)`."""
        return self._replace(columns=SolutionValues(*(each[order] for each in self.columns)))


class BreakPoint(NamedTuple):
    """One end of a variable's ranges, with the objective there and the variable that sets it."""

    activity: float
    cost: float
    objective: float
    limiting: int | None
