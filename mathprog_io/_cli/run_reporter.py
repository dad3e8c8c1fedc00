"""What `mathprog-io run` says: its closing messages, and what its flags ask to see."""

import sys
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mathprog_core.evaluation.interfaces import StatementCost
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.solution import Solution
from mathprog_core.redaction import redact
from mathprog_core.tables.unit import Written
from mathprog_io._cli.job import Job
from mathprog_io._cli.process import ExitCode
from mathprog_io._cli.reporter import Ending, Reporter
from mathprog_io._run import Run
from mathprog_io._summary import (
    objective_of,
    size_text,
    statement_title,
    why_unsolved,
    written_lines_by_folder,
)

if TYPE_CHECKING:
    from mathprog_io._report.run_page import RunReport

_SLOWEST_NAMED = 5


class RunReporter(Reporter):
    def __init__(self, job: Job, *, as_json: bool, profile: bool, show: Sequence[str]) -> None:
        super().__init__(job)
        self._show = show
        self._report: RunReport | None = None
        self._has_printed = False
        self._as_json = as_json
        self._costs: list[StatementCost] | None = [] if profile else None
        self._output: list[str] = []
        self._warnings: list[str] = []
        self._began = self._solve_began = time.perf_counter()
        self._seconds: dict[str, float | None] = {"generate": None, "solve": None}

    def prepared(self, run: Run) -> None:
        if self._show:
            from mathprog_io._report.terminal import names_to_show

            self._show = names_to_show(run.model, self._show)
        if self._job.report is not None:
            from mathprog_io._report.run_page import RunReport

            self._report = RunReport(run, self._job.report)

    def carried_out(self, run: Run) -> None:
        if self._report:
            self._doing = f"Writing {self._job.report}"
            self._report.write(self._warnings, self._show)
        if self._show:
            from mathprog_io._report.terminal import tables

            for table in tables(run, self._show, sys.stdout):
                self.standard_output("\n" * (self._has_printed + self._line_is_open) + table)

    def display(self, text: str) -> None:
        self._has_printed |= bool(text)
        if self._report and self._display_file:
            self._report.keep_output(text)
        super().display(text)

    def standard_output(self, text: str) -> None:
        self._has_printed |= bool(text)
        if self._report:
            self._report.keep_output(text)
        if self._as_json:
            self._output.append(text)
        else:
            self.print(text)

    def notify(self, message: str) -> None:
        self._warnings.append(redact(message))
        super().notify(message)

    def finished(self, cost: StatementCost) -> None:
        if self._costs is not None:
            self._costs.append(cost)

    def generated(self, problem: Problem) -> None:
        self._seconds["generate"] = time.perf_counter() - self._began

    def solving(self, problem: Problem) -> None:
        super().solving(problem)
        if self._report:
            self._report.check()
        self._solve_began = time.perf_counter()

    def solved(self, problem: Problem, solution: Solution) -> None:
        self._seconds["solve"] = time.perf_counter() - self._solve_began

    def describe(self, run: Run | None, ending: Ending) -> None:
        self._seconds["total"] = time.perf_counter() - self._began
        if self._costs:
            self.say(self._profile_text(self._costs))
        verdict = ending.message
        if not verdict and run and run.problem:
            verdict = _outcome_line(run.problem, run.solution)
        # A person reads a terminal from the bottom, and a script reads a log from the top.
        is_verdict_last = sys.stderr.isatty()
        if not is_verdict_last:
            self.say(verdict)
        if is_verdict_last and run and ending.exit_code == ExitCode.SOLVED:
            self._say_in_short(run)
        else:
            self.say_what_remains(run, ending)
        if run and run.run_id:
            self.say(f"Its run_id is {run.run_id}")
        for page in self._pages_written():
            self.say(f"Wrote the report to {page.place}")
        if is_verdict_last:
            self.say(verdict)
        if self._as_json:
            import json

            self.print(json.dumps(self._summary(run, ending), ensure_ascii=False, indent=2) + "\n")

    def _say_in_short(self, run: Run) -> None:
        """What was written, or else a few values, so that no run ends with nothing to look at."""
        written = self.written(run)
        if self._show and sys.stdout.isatty() and not self._as_json:
            self.say("")
        for line in written_lines_by_folder(written):
            self.say(f"Wrote {line}")
        has_answered = written or self._has_printed or self._report or self._as_json
        has_values = run.solution and len(run.solution.columns.values)
        if has_values and not has_answered and sys.stdout.isatty():
            from mathprog_io._report.terminal import short_view

            self.say("\n".join(short_view(run, sys.stderr)))

    def _pages_written(self) -> list[Written]:
        report = self._report
        return [Written(report.page.path, None)] if report and report.is_written else []

    def _summary(self, run: Run | None, ending: Ending) -> dict[str, Any]:
        problem, solution = (run.problem, run.solution) if run else (None, None)
        status = solution.status.value if solution else "checked"
        if ending.message:
            status = "interrupted" if ending.exit_code > ExitCode.NO_SOLUTION else "error"
        summary = {
            "status": status,
            "objective": solution.objective if solution and solution.status.has_solution else None,
            "stopped_by": solution and solution.stopped_by,
            "gap": solution and solution.gap,
            "rows": problem and len(problem.row_lower),
            "columns": problem and len(problem.column_lower),
            "non_zeros": problem and len(problem.coefficients),
            "run_id": run and run.run_id,
            "seed": run and run.seed,
            "seconds": {name: s and round(s, 4) for name, s in self._seconds.items()},
            "written": [each._asdict() for each in (*self.written(run), *self._pages_written())],
            "warnings": self._warnings,
            "explanation": run.diagnosis.as_json() if run and run.diagnosis else None,
            "error": _error_fields(ending) if ending.message else None,
            "output": "".join(self._output),
        }
        if self._costs is not None:
            summary["profile"] = list(map(_cost_fields, self._costs))
        return summary

    def _profile_text(self, costs: list[StatementCost]) -> str:
        lines = [
            f"{'line':>6} {'seconds':>9} {'rows':>12} {'non-zeros':>12}  {'path':6}  statement"
        ]
        for cost in costs:
            lines.append(
                f"{cost.statement.span.line:6} {cost.seconds:9.3f} {cost.rows:12,} "
                f"{cost.non_zeros:12,}  {'tuples' if cost.by_tuple else 'arrays'}  "
                f"{statement_title(cost.statement)}"
            )
        slowest = (
            f"{statement_title(cost.statement)} (line {cost.statement.span.line})"
            for cost in sorted(costs, key=lambda cost: -cost.seconds)[:_SLOWEST_NAMED]
        )
        stages = (f"{name} {s:.3f}" for name, s in self._seconds.items() if s is not None)
        return "\n".join(
            [*lines, f"Slowest: {', '.join(slowest)}", f"Seconds: {', '.join(stages)}"]
        )


def _outcome_line(problem: Problem, solution: Solution | None) -> str:
    size = size_text(problem)
    if solution is None:
        return f"Checked, and not solved ({size})."
    if not solution.status.has_solution:
        return f"No solution: {why_unsolved(solution)} ({size})."
    line = f"{solution.status.capitalize()} solution"
    if objective := objective_of(problem):
        line += f": {objective.name} = {solution.objective:.10g}"
    if solution.stopped_by:
        line += f", stopped by the {solution.stopped_by}"
        line += f" with a gap of {solution.gap:.2%}" if solution.gap is not None else ""
    return f"{line} ({size})."


def _error_fields(ending: Ending) -> dict[str, Any]:
    error = ending.error
    return {
        "message": error.message if error else ending.message,
        "file": error and error.file,
        "line": error and error.line,
        "column": error and error.column,
        "hints": error.hints if error else [],
    }


def _cost_fields(cost: StatementCost) -> dict[str, Any]:
    return cost._asdict() | {
        "statement": statement_title(cost.statement),
        "line": cost.statement.span.line,
    }
