"""`mathprog-io validate`."""

import json
from typing import Any

from mathprog_core.redaction import redact
from mathprog_io._cli.job import Job, any_seed
from mathprog_io._cli.perform import attempt, load_model, sources_of
from mathprog_io._cli.process import ExitCode
from mathprog_io._cli.reporter import Ending, Reporter
from mathprog_io._inputs import check_table_options
from mathprog_io._run import Run
from mathprog_io._validation import Validation, fault_count, validate


class _ValidationReporter(Reporter):
    """Prints the report, which is what the user asked to see, on standard output."""

    def __init__(self, job: Job, as_json: bool) -> None:
        super().__init__(job)
        self.found: Validation | None = None
        self._as_json = as_json
        self._warnings: list[str] = []

    def notify(self, message: str) -> None:
        super().notify(message)
        self._warnings.append(redact(message))

    def describe(self, run: Run | None, ending: Ending) -> None:
        super().describe(run, ending)
        found = self.found
        if self._as_json:
            lists: dict[str, list[Any]] = {
                name: [] if found is None else getattr(found, name)
                for name in ("faults", "sources", "unchecked")
            }
            summary = {
                "ok": ending.exit_code == ExitCode.SOLVED,
                "fault_count": fault_count(lists["faults"]),
                **lists,
                "warnings": self._warnings,
                "error": ending.message or None,
            }
            self.print(json.dumps(summary, ensure_ascii=False, indent=2) + "\n")
        elif found is not None:
            self.print(f"{found}\n")


def perform_validation(job: Job, as_json: bool) -> int:
    reporter = _ValidationReporter(job, as_json)

    def work() -> Ending:
        check_table_options(job.table_options, job.data)
        model, seed = load_model(job, reporter), any_seed() if job.seed is None else job.seed
        found = validate(model, sources_of(job), job.dsn, job.table_options, seed, reporter)
        reporter.found = found
        return Ending(ExitCode.SOLVED if found.ok else ExitCode.FAULT)

    return reporter.conclude(None, attempt(work, reporter))
