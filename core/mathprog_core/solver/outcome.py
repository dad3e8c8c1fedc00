"""What a solve is asked for, and how it reports. Importing this loads no solver."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple, TypeAlias

from mathprog_core.errors import MathProgError

OptionValue: TypeAlias = bool | int | float | str


class SolverError(MathProgError):
    """HiGHS cannot take the problem, or failed on it."""


class SolverOptionError(MathProgError):
    """HiGHS has no such option, or the option cannot have that value."""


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
