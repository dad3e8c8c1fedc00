"""Hands a command's request to the API, and words how it has ended."""

from collections.abc import Callable, Sequence
from typing import Any

from mathprog_core.errors import counted
from mathprog_core.syntax.statements import CheckedModel
from mathprog_core.text import read_model_source, read_source
from mathprog_io._api.run import export, run
from mathprog_io._cli.console import Console, Ending
from mathprog_io._cli.process import ExitCode
from mathprog_io._model.sources import parse_sources
from mathprog_io._request.request import Request
from mathprog_io._results.outcome import written_lines


def perform_run(request: Request, console: Console) -> int:
    def work() -> Ending:
        if request.is_seed_picked:
            console.say(f"Seed value {request.seed} will be used")
        outcome = run(load_model(request, console), request, console)
        console.show(outcome)
        return Ending(ExitCode.NO_SOLUTION if outcome.explanation else ExitCode.SOLVED)

    return console.perform(work)


def perform_export(request: Request) -> int:
    console = Console(request)

    def work() -> Ending:
        count = len(export(load_model(request, console), request, console))
        lines = "; ".join(written_lines(console.committed))
        return Ending(ExitCode.SOLVED, f"Wrote {lines}, for {count} sets and parameters.")

    return console.perform(work)


def perform_report(request: Request, target: str, runs: Sequence[str]) -> int:
    from mathprog_io._report.stored_page import write_stored_report

    console, path = Console(request), request.report or ""

    def work() -> Ending:
        console.reading("solution", "the stored runs")
        count = write_stored_report(
            target, path, runs, request.show, request.table_options, console
        )
        return Ending(ExitCode.SOLVED, f"Wrote the report of {counted(count, 'run')} to {path}")

    return console.perform(work)


class _AnswerConsole(Console):
    """What the command finds is what the user asked to see, and so goes to standard output."""

    found: Any = None

    def __init__(self, request: Request, as_json: Callable[[Any], dict[str, Any]]) -> None:
        super().__init__(request)
        self._as_json = as_json

    def describe(self, ending: Ending) -> None:
        super().describe(ending)
        if self._request.as_json:
            last = {"warnings": self.warnings, "error": ending.message or None}
            self.print_json(self._as_json(self.found) | last)
        elif self.found is not None:
            self.print(f"{self.found}\n")


def perform_tracing(request: Request, target: str, runs: Sequence[str]) -> int:
    """Replay one stored run, or compare two."""
    from mathprog_io._api.stored import diff_runs, replay_run

    console = _AnswerConsole(request, lambda found: found._as_json() if found else {})

    def work() -> Ending:
        console.reading("solution", "the stored runs")
        trace = diff_runs if runs[1:] else replay_run
        console.found = trace(target, runs, request.table_options, console)
        is_same = getattr(console.found, "same_objective", True)
        return Ending(ExitCode.SOLVED if is_same else ExitCode.NO_SOLUTION)

    return console.perform(work)


def perform_validation(request: Request) -> int:
    from mathprog_io._api.validation import Validation, fault_count, validate

    def as_json(found: Validation | None) -> dict[str, Any]:
        lists = {name: getattr(found, name, []) for name in ("faults", "sources", "unchecked")}
        return {"ok": bool(found), "fault_count": fault_count(lists["faults"]), **lists}

    console = _AnswerConsole(request, as_json)

    def work() -> Ending:
        console.found = validate(load_model(request, console), request, console)
        return Ending(ExitCode.SOLVED if console.found.ok else ExitCode.FAULT)

    return console.perform(work)


def load_model(request: Request, console: Console) -> CheckedModel:
    console.reading("model section", request.model)
    return parse_sources([read_model_source(request.model), *map(read_source, request.tables)])
