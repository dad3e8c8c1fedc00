"""Finds the solver that a run asks for. Only that solver's package is imported."""

from importlib import import_module
from typing import NamedTuple

from mathprog_core.errors import nearest_name_hint
from mathprog_core.extras import install_command
from mathprog_core.solver.options import (
    DEFAULT_SOLVER,
    SolverError,
    SolverOptionError,
    SolverOptions,
)
from mathprog_core.solver.session import Session


class _KnownSolver(NamedTuple):
    session: str  # a class in the module of the solver's name
    package: str


_SOLVERS = {
    "highs": _KnownSolver("HighsSession", "highspy"),
    "gurobi": _KnownSolver("GurobiSession", "gurobipy"),
    "cplex": _KnownSolver("CplexSession", "cplex"),
}


def session_class(options: SolverOptions) -> type[Session]:
    name = options.solver
    if name not in _SOLVERS:
        raise SolverOptionError(
            f"there is no solver named {name!r}",
            None,
            nearest_name_hint(str(name), list(_SOLVERS)),
            f"The solvers are: {', '.join(_SOLVERS)}.",
        )
    if options.highs and name != DEFAULT_SOLVER:
        raise SolverOptionError(
            f"--highs sets options of HiGHS, but the solver is {name}",
            None,
            "Give that solver's own options with --solver-option (Python: solver_options).",
        )
    if name == "highs" and options.own_options.get("solver") in ("pdlp", "hipdlp"):
        from mathprog_core.solver.highs_process import HighsProcessSession

        return HighsProcessSession
    session, package = _SOLVERS[name]
    try:
        found: type[Session] = getattr(import_module(f"mathprog_core.solver.{name}"), session)
    except ImportError as error:
        cause = "is not installed" if error.name == package else f"cannot be loaded: {error}"
        raise SolverError(
            f"the solver {name} needs the package {package}, which {cause}",
            None,
            f"Install it: {install_command(package)}",
        ) from None
    return found
