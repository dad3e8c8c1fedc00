"""Carries out a command line's job, and turns however it ends into words and an exit code."""

from mathprog_core.errors import MathProgError
from mathprog_core.solver.outcome import SolverOptionError, SolverOptions
from mathprog_core.syntax.parser import parse_model
from mathprog_core.text import read_source
from mathprog_io._cli.job import Job, any_seed
from mathprog_io._cli.process import ExitCode, interpret
from mathprog_io._cli.reporter import Ending, Reporter
from mathprog_io._inputs import DataSource, read_inputs
from mathprog_io._run import Plan, Run, open_exchange


def perform(job: Job, reporter: Reporter) -> int:
    run = None
    try:
        with reporter.running():
            run = prepare(job, reporter)
            run.carry_out(plan_of(job, reporter))
        is_unsolved = run.solution and not run.solution.status.has_solution
        ending = Ending(ExitCode.NO_SOLUTION if is_unsolved else ExitCode.SOLVED)
    except MathProgError as error:
        exit_code = ExitCode.USAGE if isinstance(error, SolverOptionError) else ExitCode.FAULT
        ending = Ending(exit_code, str(error), error)
    except (Exception, KeyboardInterrupt) as failure:
        ending = Ending(*interpret(failure, reporter.activity))
    return reporter.conclude(run, ending)


def prepare(job: Job, reporter: Reporter) -> Run:
    """Parse the model and read its data."""
    exchange = open_exchange(job.dsn, reporter)
    seed = job.seed
    if seed is None:
        seed = any_seed()
        reporter.say(f"Seed value {seed} will be used")
    reporter.reading("model section", job.model)
    model = parse_model(read_source(job.model))
    sources: list[DataSource] = list(job.data)
    if job.settings:
        from mathprog_io._overrides import parse_setting

        sources += [dict([parse_setting(setting)]) for setting in job.settings]
    return Run(*read_inputs(model, sources, reporter), exchange, reporter, seed)


def plan_of(job: Job, reporter: Reporter) -> Plan:
    log = reporter.log if job.log else None
    return Plan(
        SolverOptions(job.time_limit, job.mip_gap, job.relax, job.highs, log),
        job.check,
        job.problem_files,
        job.solution_files,
        job.read,
        job.name,
        job.maximize,
    )
