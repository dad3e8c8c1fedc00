"""Carries out a command line's job, and turns however it ends into words and an exit code."""

from collections.abc import Callable

from mathprog_core.data.given import ModelData
from mathprog_core.errors import MathProgError
from mathprog_core.interruption import recording_signals
from mathprog_core.parsing.parser import parse_model
from mathprog_core.solver.options import SolverOptionError, SolverOptions
from mathprog_core.syntax.statements import CheckedModel
from mathprog_core.text import read_model_source
from mathprog_io._cli.job import Job, any_seed
from mathprog_io._cli.process import ExitCode, interpret
from mathprog_io._cli.reporter import Ending, Reporter
from mathprog_io._inputs import DataSource, check_table_options, read_inputs
from mathprog_io._run import Plan, Run, open_exchange


def perform(job: Job, reporter: Reporter) -> int:
    run = None

    def work() -> Ending:
        nonlocal run
        check_table_options(job.table_options, job.data, job.save_solution)
        plan = plan_of(job, reporter)
        run = prepare(job, reporter)
        reporter.prepared(run)
        run.carry_out(plan)
        reporter.carried_out(run)
        is_unsolved = run.solution and not run.solution.status.has_solution
        return Ending(ExitCode.NO_SOLUTION if is_unsolved else ExitCode.SOLVED)

    ending = attempt(work, reporter)
    return reporter.conclude(run, ending)


def attempt(work: Callable[[], Ending], reporter: Reporter) -> Ending:
    try:
        with reporter.running(), recording_signals():
            return work()
    except MathProgError as error:
        exit_code = ExitCode.USAGE if isinstance(error, SolverOptionError) else ExitCode.FAULT
        return Ending(exit_code, str(error), error)
    except (Exception, KeyboardInterrupt) as failure:
        return Ending(*interpret(failure, reporter.activity))


def prepare(job: Job, reporter: Reporter) -> Run:
    """Parse the model and read its data."""
    exchange = open_exchange(job.dsn, reporter)
    seed = job.seed
    if seed is None:
        seed = any_seed()
        reporter.say(f"Seed value {seed} will be used")
    return Run(*prepare_inputs(job, reporter), exchange, reporter, seed, job.like_glpsol)


def prepare_inputs(job: Job, reporter: Reporter) -> tuple[CheckedModel, ModelData]:
    return read_inputs(load_model(job, reporter), sources_of(job), reporter, job.table_options)


def load_model(job: Job, reporter: Reporter) -> CheckedModel:
    reporter.reading("model section", job.model)
    return parse_model(read_model_source(job.model))


def sources_of(job: Job) -> list[DataSource]:
    sources: list[DataSource] = list(job.data)
    if job.settings:
        from mathprog_io._overrides import parse_setting

        sources += [dict([parse_setting(setting)]) for setting in job.settings]
    return sources


def options_of(job: Job, reporter: Reporter) -> SolverOptions:
    log = reporter.log if job.log else None
    return SolverOptions(
        job.time_limit, job.mip_gap, job.relax, job.highs, log, job.solver, job.solver_options
    )


def plan_of(job: Job, reporter: Reporter) -> Plan:
    saving = None
    if job.save_solution is not None:
        from mathprog_io._storage.opening import open_target
        from mathprog_io._storage.saving import Saving

        target = open_target(job.save_solution, job.table_options)
        saving = Saving(target, job.save_only, job.skip_zeros, job.scenario)
    return Plan(
        options_of(job, reporter),
        job.check,
        job.problem_files,
        job.solution_files,
        job.read,
        job.name,
        job.maximize,
        saving,
    )
