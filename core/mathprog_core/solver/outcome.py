"""What a solve is asked for, and what comes of it. Importing this does not load HiGHS."""

from collections.abc import Callable, Mapping
from enum import StrEnum
from types import MappingProxyType
from typing import Literal, NamedTuple, TypeAlias

from mathprog_core.errors import MathProgError
from mathprog_core.matrix.solution import SolutionValues

# The values of `.status`.
NO_STATUS, BASIC, AT_LOWER, AT_UPPER, NONBASIC_FREE, NONBASIC_FIXED = range(6)

OptionValue: TypeAlias = bool | int | float | str
Kind: TypeAlias = Literal["basic", "interior", "mip"]


class SolverError(MathProgError):
    """HiGHS cannot take the problem, or failed on it."""


class SolverOptionError(MathProgError):
    """HiGHS has no such option, or the option cannot have that value."""


class Status(StrEnum):
    """FEASIBLE: stopped early with a solution. UNDEFINED: stopped early without one."""

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    UNDEFINED = "undefined"

    @property
    def has_solution(self) -> bool:
        return self in (Status.OPTIMAL, Status.FEASIBLE)


class SolverOptions(NamedTuple):
    """`relax` drops integrality. `highs` holds HiGHS's own options, whose values may be text.

    `log` receives HiGHS's log in pieces that carry their own line ends.
    """

    time_limit: float | None = None
    mip_gap: float | None = None
    relax: bool = False
    highs: Mapping[str, OptionValue] = MappingProxyType({})
    log: Callable[[str], None] | None = None


class Progress(NamedTuple):
    """A running solve. The best objective, its bound and their gap are known only in a MIP."""

    seconds: float
    iterations: int = 0
    nodes: int = 0
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None

    def __str__(self) -> str:
        parts = [f"{self.iterations:,} iterations"] if self.iterations else []
        if self.nodes:
            parts.append(f"{self.nodes:,} nodes")
        if self.objective is not None:
            parts.append(f"best {self.objective:.8g}")
        if self.gap is not None:
            parts.append(f"gap {self.gap:.2%}")
        return ", ".join(parts)


class Solution(NamedTuple):
    """Without a solution (see `Status.has_solution`), the objective and all values are 0.

    The objective includes its constant; the value of its row does not. A "mip" solution has
    zeros for duals and statuses, an "interior" one for statuses. `stopped_by` is "time limit",
    "MIP gap" or the like when the solve ended before it had proved its answer. `warnings` are
    for the user.
    """

    status: Status
    objective: float
    rows: SolutionValues
    columns: SolutionValues
    kind: Kind
    stopped_by: str | None = None
    gap: float | None = None
    warnings: tuple[str, ...] = ()
