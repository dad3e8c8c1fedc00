"""`mathprog-io report`."""

from collections.abc import Mapping, Sequence

from mathprog_io._cli.job import Job
from mathprog_io._cli.perform import attempt
from mathprog_io._cli.process import ExitCode
from mathprog_io._cli.reporter import Ending, Reporter
from mathprog_io._report.stored_page import write_stored_report


def perform_report(
    target: str,
    path: str,
    runs: Sequence[str],
    show: Sequence[str],
    table_options: Mapping[str, str],
) -> int:
    reporter = Reporter(Job(model=""))

    def work() -> Ending:
        reporter.reading("solution", "the stored runs")
        count = write_stored_report(target, path, runs, show, table_options, reporter.notify)
        noun = "run" if count == 1 else "runs"
        return Ending(ExitCode.SOLVED, f"Wrote the report of {count:,} {noun} to {path}")

    return reporter.conclude(None, attempt(work, reporter))
