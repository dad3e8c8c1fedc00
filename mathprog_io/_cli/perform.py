"""The commands that have little to say: what each asks of the API, and how it answers."""

from collections.abc import Sequence
from typing import Any

from mathprog_core.errors import counted
from mathprog_io._api.run import export
from mathprog_io._cli.console import Console, Ending
from mathprog_io._cli.process import ExitCode
from mathprog_io._results.outcome import written_lines


class ExportConsole(Console):
    def work(self) -> Ending:
        count = len(export(self.load_model(), self._request, self))
        lines = "; ".join(written_lines(self.committed))
        return Ending(ExitCode.SOLVED, f"Wrote {lines}, for {count} sets and parameters.")


class ReportConsole(Console):
    def work(self, target: str, runs: Sequence[str]) -> Ending:
        from mathprog_io._report.stored_page import write_stored_report

        request, path = self._request, self._request.report or ""
        self.reading("solution", "the stored runs")
        count = write_stored_report(target, path, runs, request.show, request.table_options, self)
        return Ending(ExitCode.SOLVED, f"Wrote the report of {counted(count, 'run')} to {path}")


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

    def work(self, target: str, runs: Sequence[str]) -> Ending:
        from mathprog_io._api.stored import diff_runs, replay_run

        self.reading("solution", "the stored runs")
        trace = diff_runs if runs[1:] else replay_run
        self.found = trace(target, runs, self._request.table_options, self)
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
