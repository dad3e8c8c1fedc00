"""What a solve is asked for, and how it reports. Importing this loads no solver."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from types import MappingProxyType
from typing import NamedTuple, TypeAlias

from mathprog_core.errors import MathProgError

OptionValue: TypeAlias = bool | int | float | str
Log: TypeAlias = Callable[[str], None] | None
OnProgress: TypeAlias = Callable[["Progress"], None] | None

DEFAULT_SOLVER = "highs"


class SolverError(MathProgError):
    """The solver is missing, cannot take the problem, or failed on it."""


class SolverOptionError(MathProgError):
    """The solver has no such option, or the option cannot have that value."""


class SolverOptions(NamedTuple):
    """Which solver to use, and how.

    `relax` drops integrality. `solver_options` holds the solver's own options, whose values may be
    text; so does `highs`, for HiGHS alone. `log` receives the solver's log in pieces that carry
    their own line ends. `threads` is a default, which an own option overrides. A solution
    that is not proved to be within `required_gap` of the optimum counts as none.
    """

    time_limit: float | None = None
    mip_gap: float | None = None
    relax: bool = False
    highs: Mapping[str, OptionValue] = MappingProxyType({})
    log: Log = None
    solver: str = DEFAULT_SOLVER
    solver_options: Mapping[str, OptionValue] = MappingProxyType({})
    threads: int | None = None
    required_gap: float | None = None

    @property
    def own_options(self) -> dict[str, OptionValue]:
        return {**self.highs, **self.solver_options}

    @property
    def needs_checking(self) -> bool:
        """Whether `check_options`, which has to load the solver, can find more than `checked`."""
        return bool(self.own_options) or self.solver != DEFAULT_SOLVER

    def checked(self) -> "SolverOptions":
        """With limits as floats and options as dictionaries, or else a `SolverOptionError`."""
        if not isinstance(self.solver, str):
            raise SolverOptionError(f"solver must be a name, not {self.solver!r}")
        if self.relax not in (True, False, None):  # "no" would count as true
            raise SolverOptionError(f"relax must be True or False, not {self.relax!r}")
        return self._replace(
            time_limit=_limit("time_limit", self.time_limit),
            mip_gap=_limit("mip_gap", self.mip_gap),
            highs=_named_values("highs", self.highs),
            solver_options=_named_values("solver_options", self.solver_options),
        )


def _limit(name: str, value: float | None) -> float | None:
    with suppress(TypeError, ValueError, OverflowError):
        if value is None or (value := float(value)) >= 0:
            return value
        raise SolverOptionError(f"{name} must be 0 or more, not {value:g}")
    raise SolverOptionError(f"{name} must be a number, not {value!r}")


def _named_values(name: str, given: Mapping[str, OptionValue]) -> dict[str, OptionValue]:
    # The message has no value in it, as one may be a licence's password.
    with suppress(TypeError, ValueError):
        options = dict(given)
        if all(isinstance(key, str) and value is not None for key, value in options.items()):
            return options
    raise SolverOptionError(f"{name} must be a dictionary of options' names and their values")


class Progress(NamedTuple):
    """How far a run has come. The best objective, its bound and their gap are known only in a MIP.

    `stage` is "reading", "generating", "solving", "explaining" or "writing", and `seconds` counts
    from its start.
    """

    seconds: float
    iterations: int = 0
    nodes: int = 0
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    stage: str = "solving"

    def __str__(self) -> str:
        parts = [f"{self.iterations:,} iterations"] if self.iterations else []
        if self.nodes:
            parts.append(f"{self.nodes:,} nodes")
        if self.objective is not None:
            parts.append(f"best {self.objective:.8g}")
        if self.gap is not None:
            parts.append(f"gap {self.gap:.2%}")
        return ", ".join(parts)
