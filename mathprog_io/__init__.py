"""Run GNU MathProg models against real data.

model = mathprog_io.load("plan.mod")
result = model.solve(data=["base.dat", {"demand": series}], dsn="sqlite:///plan.db")
result.status, result.objective, result["ship"]
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from mathprog_io._version import __version__ as __version__

__all__ = [
    "CancelledError",
    "Diff",
    "Instance",
    "Job",
    "MathProgError",
    "Matrix",
    "Model",
    "ModelError",
    "Progress",
    "Replay",
    "Result",
    "SolverError",
    "Status",
    "TableError",
    "Validation",
    "diff",
    "load",
    "load_job",
    "loads",
    "replay",
    "report",
]

if _TYPE_CHECKING:
    from mathprog_core.errors import CancelledError, MathProgError, ModelError, TableError
    from mathprog_core.matrix.solution import Status
    from mathprog_core.solver.options import Progress, SolverError
    from mathprog_io._api.instance import Instance
    from mathprog_io._api.model import Model, load, loads
    from mathprog_io._api.result import Matrix, Result
    from mathprog_io._api.stored import Diff, Replay, diff, replay
    from mathprog_io._api.validation import Validation
    from mathprog_io._cli.job import Job, load_job
    from mathprog_io._report.stored_page import report
else:
    # Each name is imported at its first use, so that importing the package costs nothing.
    _HOMES = {
        **dict.fromkeys(("MathProgError", "ModelError", "TableError"), "mathprog_core.errors"),
        "CancelledError": "mathprog_core.errors",
        **dict.fromkeys(("Progress", "SolverError"), "mathprog_core.solver.options"),
        "Status": "mathprog_core.matrix.solution",
        **dict.fromkeys(("Model", "load", "loads"), "mathprog_io._api.model"),
        **dict.fromkeys(("Job", "load_job"), "mathprog_io._cli.job"),
        **dict.fromkeys(("Diff", "Replay", "diff", "replay"), "mathprog_io._api.stored"),
        "Instance": "mathprog_io._api.instance",
        "report": "mathprog_io._report.stored_page",
        **dict.fromkeys(("Matrix", "Result"), "mathprog_io._api.result"),
        "Validation": "mathprog_io._api.validation",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return sorted([*globals(), *_HOMES])
