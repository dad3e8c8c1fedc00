"""What the Python API gives back for a solve."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from mathprog_core.errors import ModelError, nearest_name_hint
from mathprog_core.matrix.solution import Status
from mathprog_core.syntax.statements import Constraint, Variable
from mathprog_io._run import Run
from mathprog_io._summary import why_unsolved

if TYPE_CHECKING:
    import pandas as pd
    from _typeshed import SupportsWrite

    from mathprog_io._locations import FilePath


class Result:
    """The outcome of `Model.solve`. `result[name]` is any object of the model as a DataFrame."""

    status: Status
    """Equal to "optimal", "feasible", "infeasible", "unbounded" or "undefined"."""
    objective: float | None
    """None without a solution."""
    stopped_by: str | None
    """What ended the solve before it had proved its answer, such as "time limit"."""
    gap: float | None
    """The relative gap of a MIP."""
    explanation: str | None
    """Why there is no solution: the constraints that conflict, or the variables that run away."""
    causes: list[dict[str, Any]]
    """Those constraints, bounds or variables, each with `kind`, `name`, `subscripts` and more."""
    output: str
    """The text of `display` and `printf`, unless it went to a stream."""
    warnings: list[str]
    written: list[tuple[str, int | None]]
    """Each table that was written with its number of rows, and each `printf` file with None."""
    run_id: str | None
    """The id under which `save_solution` stored this run."""

    def __init__(
        self, run: Run, output: str, warnings: Sequence[str], data_files: Sequence[str] = ()
    ) -> None:
        solution = run.solution
        assert solution
        self.status = solution.status
        self.objective = solution.objective if solution.status.has_solution else None
        self.stopped_by = solution.stopped_by
        self.gap = solution.gap
        self.explanation = None
        if not solution.status.has_solution:
            self.explanation = (
                f"No solution: {why_unsolved(solution)}.\n{run.diagnosis or ''}".strip()
            )
        self.causes = run.diagnosis.as_json()["causes"] if run.diagnosis else []
        self.output = output
        self.warnings = list(warnings)
        self.written = list(run.exchange.committed)
        self.run_id = run.run_id
        self._run = run
        self._data_files = data_files
        self._has_duals = solution.kind != "mip"
        self._lock = threading.Lock()  # a computed member is evaluated when it is first asked for

    def __getitem__(self, name: str) -> pd.DataFrame:
        """A row for each member: its subscripts, and `value`.

        A variable or constraint also has `dual`, `lb` and `ub`. A set has its components.
        """
        from mathprog_io._frames import members_frame

        declarations = self._run.model.declarations
        if name not in declarations:
            hint = nearest_name_hint(str(name), declarations)
            raise KeyError(f"the model declares nothing named {name}. {hint}".strip())
        declaration = declarations[name]
        if self.explanation and isinstance(declaration, Variable | Constraint):
            raise ModelError(
                f"{name} has no values", declaration.span, *self.explanation.split("\n")
            )
        with self._lock:
            members = self._run.instance.members(name)
            return members_frame(declaration, members, self._run.symbols, has_duals=self._has_duals)

    def show(self, names: str | Sequence[str], *, file: SupportsWrite[str] | None = None) -> None:
        """Print the objects with these names or patterns, as in "ship,Total*", as text tables."""
        from mathprog_io._report.terminal import names_to_show, tables

        stream = sys.stdout if file is None else file
        with self._lock:
            stream.write(
                "\n".join(tables(self._run, names_to_show(self._run.model, names), stream))
            )

    def report(self, path: FilePath, *, show: str | Sequence[str] = ()) -> None:
        """Write the run as one web page that opens offline. It needs the `report` extra.

        The variables that `show` names come first on the page.
        """
        from mathprog_io._report.run_page import RunReport
        from mathprog_io._report.terminal import names_to_show

        report = RunReport(self._run, path, self._data_files)
        report.keep_output(self.output)
        with self._lock:
            report.write(self.warnings, names_to_show(self._run.model, show))

    def __iter__(self) -> Iterator[str]:
        """The names of the model's objects, in the order of their declarations."""
        return iter(self._run.model.declarations)

    def __contains__(self, name: object) -> bool:
        return name in self._run.model.declarations

    def __repr__(self) -> str:
        objective = "" if self.objective is None else f", objective {self.objective:.10g}"
        return f"<mathprog_io.Result {self.status}{objective}>"

    def _repr_html_(self) -> str:
        from mathprog_io._report.notebook import result_html

        return result_html(self._run, self.output, self.explanation, self.warnings)
