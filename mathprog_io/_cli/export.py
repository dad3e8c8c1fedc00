"""`mathprog-io export`."""

from mathprog_io._cli.job import Job
from mathprog_io._cli.perform import attempt, prepare_inputs
from mathprog_io._cli.process import ExitCode
from mathprog_io._cli.reporter import Ending, Reporter
from mathprog_io._inputs import check_table_options
from mathprog_io._run import open_exchange
from mathprog_io._storage.exporting import export
from mathprog_io._storage.opening import open_target
from mathprog_io._summary import written_lines


def perform_export(job: Job, location: str) -> int:
    reporter = Reporter(job)

    def work() -> Ending:
        check_table_options(job.table_options, job.data, location)
        target, exchange = (
            open_target(location, job.table_options),
            open_exchange(job.dsn, reporter),
        )
        model, data = prepare_inputs(job, reporter)
        reporter.writing("problem data", target.place)
        count = len(export(model, data, exchange, target))
        lines = "; ".join(written_lines(exchange.committed))
        return Ending(ExitCode.SOLVED, f"Wrote {lines}, for {count} sets and parameters.")

    return reporter.conclude(None, attempt(work, reporter))
