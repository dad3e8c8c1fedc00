"""What `mathprog-glpsol` says: the lines of glpsol's log that its wrappers look for."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

import numpy as np

from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.solution import Solution, Status
from mathprog_core.syntax.statements import Check, Constraint, Statement, TableIn, TableOut
from mathprog_io._cli.job import Job
from mathprog_io._cli.process import ExitCode
from mathprog_io._cli.reporter import Ending, Reporter
from mathprog_io._run import Run

# glpsol words a verdict in two ways, by the stage that reached it. Wrappers look for either.
_LP_VERDICTS = {
    Status.OPTIMAL: "OPTIMAL LP SOLUTION FOUND",
    Status.INFEASIBLE: (
        "PROBLEM HAS NO PRIMAL FEASIBLE SOLUTION\nLP HAS NO PRIMAL FEASIBLE SOLUTION"
    ),
    Status.UNBOUNDED: "PROBLEM HAS NO DUAL FEASIBLE SOLUTION\nLP HAS UNBOUNDED PRIMAL SOLUTION",
}
_MIP_VERDICTS = {
    Status.OPTIMAL: "INTEGER OPTIMAL SOLUTION FOUND",
    Status.INFEASIBLE: (
        "PROBLEM HAS NO PRIMAL FEASIBLE SOLUTION\nPROBLEM HAS NO INTEGER FEASIBLE SOLUTION"
    ),
    Status.UNBOUNDED: "LP RELAXATION HAS NO DUAL FEASIBLE SOLUTION",
}
_STOPS = {"time limit": "TIME LIMIT EXCEEDED", "MIP gap": "RELATIVE MIP GAP TOLERANCE REACHED"}


class GlpsolReporter(Reporter):
    def __init__(self, job: Job, opening: Sequence[str]) -> None:
        super().__init__(job)
        self._opening = opening
        self._solve_began = 0.0

    @property
    def message_stream(self) -> TextIO:
        return sys.stdout

    @contextmanager
    def running(self) -> Iterator[None]:
        with super().running():
            self.say("\n".join(self._opening))
            yield

    def reading(self, what: str, path: str) -> None:
        super().reading(what, path)
        self.say(f"Reading {what} from {path}...")

    def writing(self, what: str, path: str) -> None:
        super().writing(what, path)
        self.say(f"Writing {what} to '{path}'...")

    def started(self, statement: Statement) -> None:
        super().started(statement)
        if isinstance(statement, Constraint):
            self.say(f"Generating {statement.name}...")
        elif isinstance(statement, Check):
            self.say(f"Checking (line {statement.span.line})...")
        elif isinstance(statement, TableIn | TableOut):
            verb = "Reading" if isinstance(statement, TableIn) else "Writing"
            self.say(f"{verb} {statement.name}...")

    def generated(self, problem: Problem) -> None:
        self.say("Model has been successfully generated")

    def solving(self, problem: Problem) -> None:
        super().solving(problem)
        self._solve_began = time.perf_counter()
        rows, columns = len(problem.row_lower), len(problem.column_lower)
        self.say(f"{rows} rows, {columns} columns, {len(problem.coefficients)} non-zeros")

    def solved(self, problem: Problem, solution: Solution) -> None:
        is_mip = solution.kind == "mip"
        if solution.status.has_solution:
            line = "+     0: mip = {:17.9e}" if is_mip else "*     0: obj = {:17.9e}"
            self.say(line.format(solution.objective))
        if solution.stopped_by:
            cause = _STOPS.get(solution.stopped_by, solution.stopped_by.upper())
            self.say(f"{cause}; SEARCH TERMINATED")
        else:
            self.say((_MIP_VERDICTS if is_mip else _LP_VERDICTS)[solution.status])
        self.say(f"Time used:   {time.perf_counter() - self._solve_began:.1f} secs")

    def describe(self, run: Run | None, ending: Ending) -> None:
        if ending.message:
            self.say(ending.message)
        self.say_what_remains(run, ending)
        has_solution = run and run.solution and run.solution.status.has_solution
        if ending.exit_code == ExitCode.FAULT:
            self.say(
                "Model postsolving error" if has_solution else "MathProg model processing error"
            )
        elif ending.exit_code == ExitCode.SOLVED and run and run.problem:
            is_solved = run.solution is not None
            self.say("Model has been successfully processed" if is_solved else _sizes(run.problem))


def _sizes(problem: Problem) -> str:
    row = problem.objective_row
    figures = {
        "rows": len(problem.row_lower),
        "columns": len(problem.column_lower),
        "non-zeros (matrix)": len(problem.coefficients),
        "non-zeros (objrow)": 0 if row is None else np.diff(problem.starts[row : row + 2])[0],
    }
    lines = (f"Number of {name:18} = {figure:8}" for name, figure in figures.items())
    return "\n".join(["--- Problem Characteristics ---", *lines])
