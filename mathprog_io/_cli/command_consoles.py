"""What the subcommands of `mathprog-io` ask of the API, and how each answers."""

import sys
import time
from collections.abc import Iterable
from typing import Any

from mathprog_core.errors import counted
from mathprog_core.evaluation.instance import StatementCost
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.solution import Solution
from mathprog_io._api.run import export
from mathprog_io._cli.console import Console, Ending
from mathprog_io._cli.process import ExitCode
from mathprog_io._request.request import Request
from mathprog_io._results.outcome import (
    Outcome,
    objective_of,
    size_text,
    statement_title,
    why_unsolved,
    written_lines,
    written_lines_by_folder,
)

_SLOWEST_NAMED = 5
_LONGEST_KEPT = 200_000  # characters of the model's text, of which a page shows the beginning


class RunConsole(Console):
    """The words of `mathprog-io run`: its closing messages, and what its flags ask to see."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self._printed = 0  # characters
        self._costs: list[StatementCost] = []
        self._for_json: list[str] = []
        self._worth: dict[str, list[dict[str, Any]]] | None = None
        self._began = time.perf_counter()
        self._seconds: dict[str, float | None] = {"generate": None, "solve": None}

    def work(self) -> Ending:
        ending, outcome = super().work(), self.outcome
        assert outcome
        if self._request.show:
            from mathprog_io._results.terminal import tables

            self._show(tables(outcome, self._request.show, sys.stdout))
        if self._request.worth and outcome.solved:
            self._show_worth(outcome)
        return ending

    def _show(self, tables: Iterable[str]) -> None:
        for table in tables:
            self.standard_output("\n" * (bool(self._printed) + self._line_is_open) + table)

    def _show_worth(self, outcome: Outcome) -> None:
        from mathprog_io._results.worth import Valuation, names_to_value

        self._doing = "Finding what the inputs are worth"
        valuation = Valuation(outcome)
        if valuation.note:
            self.note(valuation.note)
        names = names_to_value(outcome.model, self._request.worth) if valuation.solution else []
        if self._request.as_json:
            self._worth = {name: valuation.records(name) for name in names}
        else:
            self._show(map(valuation.text, names))

    def display(self, text: str) -> None:
        if self._display_file:
            self._keep(text)
        super().display(text)

    def standard_output(self, text: str) -> None:
        self._keep(text)
        if self._request.as_json:
            self._for_json.append(text)
        else:
            self.print(text)

    def _keep(self, text: str) -> None:
        if self._request.report and self._printed <= _LONGEST_KEPT:
            self.output.append(text[:_LONGEST_KEPT])
        self._printed += len(text)

    def finished(self, cost: StatementCost) -> None:
        if self._request.profile:
            self._costs.append(cost)

    def generated(self, problem: Problem) -> None:
        self._seconds["generate"] = time.perf_counter() - self._began

    def solved(self, problem: Problem, solution: Solution) -> None:
        self._seconds["solve"] = time.perf_counter() - self._solve_began

    def describe(self, ending: Ending) -> None:
        self._seconds["total"] = time.perf_counter() - self._began
        if self._costs:
            self._say_profile()
        verdict = ending.message
        if not verdict and self.problem:
            verdict = _outcome_line(self.problem, self.solution)
        # A person reads a terminal from the bottom, and a script reads a log from the top.
        is_verdict_last = sys.stderr.isatty()
        if not is_verdict_last:
            self.say(verdict)
        if is_verdict_last and self.outcome and ending.exit_code == ExitCode.SOLVED:
            self._say_in_short(self.outcome)
        else:
            self.say_what_remains(ending)
        if self.dry_run:
            changes = [f"Would write {each}" for each in self.dry_run.changes.values()]
            self.say("\n".join([*changes * (not ending.message), "Dry run: nothing was changed."]))
        if self.run_id:
            self.say(f"Its run_id is {self.run_id}")
        for page in self._pages_written:
            self.say(f"Wrote the report to {page.place}")
        if is_verdict_last:
            self.say(verdict)
        if self._request.as_json:
            self.print_json(self._summary(ending))

    def _say_in_short(self, run: Outcome) -> None:
        """What was written, or else a few values, so that no run ends with nothing to look at."""
        request = self._request
        if request.show and sys.stdout.isatty() and not request.as_json:
            self.say("")
        for line in written_lines_by_folder(self.written):
            self.say(f"Wrote {line}")
        has_answered = self.written or self._printed or request.report or request.as_json
        has_values = run.solution and len(run.solution.columns.values)
        if has_values and not has_answered and sys.stdout.isatty():
            from mathprog_io._results.terminal import short_view

            self.say("\n".join(short_view(run, sys.stderr)))

    def _summary(self, ending: Ending) -> dict[str, Any]:
        problem, solution = self.problem, self.solution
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
            "run_id": self.run_id,
            "seed": self._request.seed,
            "seconds": {name: s and round(s, 4) for name, s in self._seconds.items()},
            "read": self.inputs_read,
            "written": [each._asdict() for each in (*self.written, *self._pages_written)],
            "warnings": self.warnings,
            "explanation": self.diagnosis.as_json() if self.diagnosis else None,
            "repairs": self.diagnosis.as_json()["repairs"] if self.diagnosis else [],
            "error": _error_fields(ending) if ending.message else None,
            "output": "".join(self._for_json),
        }
        if self._request.worth:
            summary["worth"] = self._worth
        if self.dry_run:
            summary["changes"] = [each._asdict() for each in self.dry_run.changes.values()]
        if self._request.profile:
            summary["profile"] = [
                cost._asdict()
                | {"statement": statement_title(cost.statement), "line": cost.statement.span.line}
                for cost in self._costs
            ]
        return summary

    def _say_profile(self) -> None:
        heading = f"{'line':>6} {'seconds':>9} {'rows':>12} {'non-zeros':>12}  path    statement"
        lines = (
            f"{cost.statement.span.line:6} {cost.seconds:9.3f} {cost.rows:12,} "
            f"{cost.non_zeros:12,}  {'tuples' if cost.by_tuple else 'arrays'}  "
            f"{statement_title(cost.statement)}"
            for cost in self._costs
        )
        slowest = (
            f"{statement_title(cost.statement)} (line {cost.statement.span.line})"
            for cost in sorted(self._costs, key=lambda cost: -cost.seconds)[:_SLOWEST_NAMED]
        )
        stages = (f"{name} {s:.3f}" for name, s in self._seconds.items() if s is not None)
        self.say("\n".join([heading, *lines]))
        self.say(f"Slowest: {', '.join(slowest)}\nSeconds: {', '.join(stages)}")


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


class ExportConsole(Console):
    def work(self) -> Ending:
        count = len(export(self.load_model(), self._request, self))
        lines = "; ".join(written_lines(self.committed))
        return Ending(ExitCode.SOLVED, f"Wrote {lines}, for {count} sets and parameters.")


class ReportConsole(Console):
    def work(self) -> Ending:
        from mathprog_io._report.stored_page import write_stored_report

        self.reading("solution", "the stored runs")
        runs = counted(write_stored_report(self._request, self), "run")
        return Ending(ExitCode.SOLVED, f"Wrote the report of {runs} to {self._request.report}")


class _AnswerConsole(Console):
    """What the command finds is what the user asked to see, and so goes to standard output."""

    found: Any = None

    def as_json(self) -> dict[str, Any]:
        return self.found._as_json() if self.found else {}

    def describe(self, ending: Ending) -> None:
        super().describe(ending)
        if self._request.as_json:
            last = {"warnings": self.warnings, "error": ending.message or None}
            self.print_json(self.as_json() | last)
        elif self.found is not None:
            self.print(f"{self.found}\n")


class TracingConsole(_AnswerConsole):
    """Replays one stored run, or compares two."""

    def work(self) -> Ending:
        from mathprog_io._api.stored import diff_runs, replay_run

        self.reading("solution", "the stored runs")
        trace = diff_runs if self._request.runs[1:] else replay_run
        self.found = trace(self._request, self)
        is_same = getattr(self.found, "same_objective", True)
        return Ending(ExitCode.SOLVED if is_same else ExitCode.NO_SOLUTION)


class ValidationConsole(_AnswerConsole):
    def work(self) -> Ending:
        from mathprog_io._api.validation import validate

        self.found = validate(self.load_model(), self._request, self)
        return Ending(ExitCode.SOLVED if self.found.ok else ExitCode.FAULT)

    def as_json(self) -> dict[str, Any]:
        from mathprog_io._api.validation import fault_count

        lists = {name: getattr(self.found, name, []) for name in ("faults", "sources", "unchecked")}
        return {"ok": bool(self.found), "fault_count": fault_count(lists["faults"]), **lists}
