"""Hands a command's request to the API, and words how it has ended."""

from collections.abc import Sequence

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


def perform_validation(request: Request) -> int:
    """What it finds is what the user asked to see, and so goes to standard output."""
    from mathprog_io._api.validation import Validation, fault_count, validate

    class ValidationConsole(Console):
        found: Validation | None = None

        def describe(self, ending: Ending) -> None:
            super().describe(ending)
            if request.as_json:
                lists = {n: getattr(self.found, n, []) for n in ("faults", "sources", "unchecked")}
                is_ok, count = ending.exit_code == ExitCode.SOLVED, fault_count(lists["faults"])
                last = {"warnings": self.warnings, "error": ending.message or None}
                self.print_json({"ok": is_ok, "fault_count": count, **lists, **last})
            elif self.found is not None:
                self.print(f"{self.found}\n")

    console = ValidationConsole(request)

    def work() -> Ending:
        console.found = validate(load_model(request, console), request, console)
        return Ending(ExitCode.SOLVED if console.found.ok else ExitCode.FAULT)

    return console.perform(work)


def load_model(request: Request, console: Console) -> CheckedModel:
    console.reading("model section", request.model)
    return parse_sources([read_model_source(request.model), *map(read_source, request.tables)])
