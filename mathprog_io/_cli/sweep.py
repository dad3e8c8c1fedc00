"""`mathprog-io sweep`: its progress bar, its closing table and its exit code."""

import sys
from collections import Counter
from typing import Any

from mathprog_io._cli.job import Job
from mathprog_io._cli.perform import attempt, load_model, options_of, sources_of
from mathprog_io._cli.process import ExitCode
from mathprog_io._cli.reporter import Ending, Reporter
from mathprog_io._inputs import check_table_options
from mathprog_io._locations import output_path
from mathprog_io._run import Run
from mathprog_io._storage.opening import open_target
from mathprog_io._storage.results import ERROR, selection_of
from mathprog_io._sweep.scenarios import read_scenarios
from mathprog_io._sweep.sweeping import Sweep, SweepSettings

_BAR_WIDTH = 30
_SOLVED = ("optimal", "feasible")


class _SweepReporter(Reporter):
    def __init__(self, job: Job, folder: str, as_json: bool) -> None:
        super().__init__(job)
        self.sweep: Sweep | None = None
        self._folder = folder
        self._as_json = as_json

    def advanced(self, done: int, total: int) -> None:
        full = _BAR_WIDTH * done // total
        self._doing = f"{'█' * full}{'░' * (_BAR_WIDTH - full)} {done:,} of {total:,} scenarios"

    def describe(self, run: Run | None, ending: Ending) -> None:
        rows = self.sweep.summary() if self.sweep else []
        if self._as_json:
            import json

            summary = {"scenarios": rows, "error": ending.message or None}
            self.print(json.dumps(summary, ensure_ascii=False, indent=2) + "\n")
        elif rows:
            self.print(_table(rows))
        for row in rows:
            if row["status"] not in _SOLVED and row["message"]:
                self.say(f"Scenario {row['scenario']}: {row['message']}")
        super().describe(run, ending)
        if self.sweep and rows:
            counts = Counter(row["status"] for row in rows).items()
            skipped = len(self.sweep.skipped)
            self.say(
                f"Stored in {self.sweep.place}: "
                + ", ".join(f"{count:,} {status}" for status, count in counts)
                + (f"; {skipped:,} of them by an earlier sweep." if skipped else ".")
            )
            if self.sweep.has_files:
                self.say(f"Each scenario's printed text is in a folder under {self._folder}.")
            if ending.message:
                self.say("Run the sweep again to do the rest.")
            elif sys.stderr.isatty():
                self.say(f"To compare them: mathprog-io report {self.sweep.place} --to FILE.html")


def perform_sweep(
    job: Job,
    *,
    scenarios: str,
    scenario_table: str | None,
    output_folder: str,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
) -> int:
    reporter = _SweepReporter(job, output_folder, as_json)

    def work() -> Ending:
        assert job.save_solution is not None
        assert job.seed is not None
        target = open_target(job.save_solution, job.table_options)
        selection = selection_of(job.save_only, job.skip_zeros)
        options, folder = options_of(job, reporter), output_path(output_folder)
        settings = SweepSettings(target, selection, folder, options, job.seed, workers, scheduler)
        model = load_model(job, reporter)
        listed = read_scenarios(
            scenarios, scenario_table, model, reporter.notify, job.table_options
        )
        data = [*job.data, *(scenario.data for scenario in listed)]
        check_table_options(job.table_options, data, job.save_solution, scenarios)
        sweep = reporter.sweep = Sweep(model, listed, settings, reporter)
        sweep.carry_out(sources_of(job), job.dsn, job.table_options)
        statuses = {record["status"] for record in sweep.records.values()}
        if ERROR in statuses:
            return Ending(ExitCode.FAULT)
        return Ending(ExitCode.SOLVED if statuses <= set(_SOLVED) else ExitCode.NO_SOLUTION)

    ending = attempt(work, reporter)
    return reporter.conclude(None, ending)


def _table(rows: list[dict[str, Any]]) -> str:
    cells = [("scenario", "status", "objective")] + [
        (
            row["scenario"],
            row["status"],
            "" if row["objective"] is None else f"{row['objective']:.10g}",
        )
        for row in rows
    ]
    name, status, objective = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = (f"{a:{name}}  {b:{status}}  {c:>{objective}}".rstrip() for a, b, c in cells)
    return "\n".join(lines) + "\n"
