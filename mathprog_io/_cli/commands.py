"""The subcommands of `mathprog-io`, and their flags."""

import io
import sys
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeVar

import click

from mathprog_core.errors import MathProgError
from mathprog_core.redaction import redact
from mathprog_io._request.locations import with_named_connections
from mathprog_io._request.request import Request, parse_gap, parse_only, parse_seconds, parse_seed
from mathprog_io._version import __version__

_Command = TypeVar("_Command", bound=Callable[..., Any])


def dispatch(arguments: Sequence[str]) -> int:
    try:
        return int(commands.main(arguments, "mathprog-io", standalone_mode=False) or 0)
    except click.ClickException as error:
        message = io.StringIO()
        error.show(message)  # it may quote a misplaced connection URL
        sys.stderr.write(redact(message.getvalue()))
        return error.exit_code
    except click.Abort:
        raise KeyboardInterrupt from None


def _option(
    flags: str,
    metavar: str | None,
    help: str,
    parse: Callable[[Any], object] | None = None,
    **settings: Any,
) -> Callable[[_Command], _Command]:
    """`flags` end with the field of `Request`, where the last flag is not its name.

    An option without a `metavar` is a switch. `parse` raises ValueError with what is wrong.
    """

    def convert(_context: click.Context, _option: click.Parameter, given: Any) -> object:
        try:
            return parse(given) if parse and given is not None else given
        except ValueError as error:
            raise click.BadParameter(f"{error}.") from None

    settings |= {"metavar": metavar} if metavar else {"is_flag": True}
    return click.option(*flags.split(), help=help, callback=convert, **settings)


def _repeatable(
    flags: str, metavar: str, help: str, parse: Callable[[Any], object] | None = None
) -> Callable[[_Command], _Command]:
    return _option(flags, metavar, f"{help} Repeatable.", parse, multiple=True)


def _assignments(texts: Sequence[str]) -> Sequence[str]:
    for text in texts:
        if not all(text.partition("=")):
            raise ValueError(f"{text!r} is not of the form NAME=VALUE")
    return texts


def _named_values(texts: Sequence[str]) -> dict[str, str]:
    pairs = (text.partition("=") for text in _assignments(texts))
    return {name.strip(): value.strip() for name, _, value in pairs}


def _table_options(texts: Sequence[str]) -> dict[str, str]:
    options: dict[str, str] = {}
    for name, _, value in (text.partition("=") for text in _assignments(texts)):
        if options.setdefault(name.strip().casefold(), value) != value:
            hint = "To give the input and the results one each, put input. or results. in front"
            raise ValueError(f"{name.strip()} is given twice. {hint}")
    return options


def _refuse_dry_run(is_given: bool) -> bool:
    if is_given:
        raise ValueError("only `run` has a dry run")
    return False


def _together(*options: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    return lambda command: reduce(lambda done, option: option(done), reversed(options), command)


_TARGET = "a database URL, a folder for CSV files, or an .xlsx file"
_table_option = _repeatable(
    "--table-option table_options",
    "NAME=VALUE",
    "A driver option for tables that have no statement, as in schema=plan. With input. or"
    " results. in front, it is only for those.",
    _table_options,
)
_dsn_option = _repeatable(
    "--dsn",
    "[NAME=]URL",
    "The database for the model's tables, or for the connection NAME, which dsn:NAME stands for.",
)
_input_options = _together(
    click.argument("models", metavar="MODEL", nargs=-1),
    _option("-m --model", "FILE", "The model, as glpsol names it.", multiple=True),
    _repeatable("--tables", "FILE", "Table statements and checks that are kept outside the model."),
    _repeatable(
        "-d --data",
        "FILE",
        "A data file, a folder, workbook or database of tables, or otoole's config, in place of"
        " the data section.",
    ),
    _dsn_option,
    _repeatable(
        "--set settings",
        "NAME=VALUE",
        "Override a parameter, or members: --set 'cost[Lyon,Paris]=4', or 'cost[*,Nice]*=1.2'.",
        _assignments,
    ),
    _repeatable("--patch", "SOURCE", "Lay what -d takes over the data, member by member."),
    _repeatable("--only", "SET=MEMBERS", "Narrow a set: --only YEAR=2020..2030.", parse_only),
    _table_option,
)
_seed_option = _option(
    "--seed", "N", "Seed the random functions (default 1); ? picks a seed.", parse_seed, default="1"
)
_solver_options = _together(
    _seed_option,
    _option("--tmlim time_limit", "SECONDS", "Limit the solver's time.", parse_seconds),
    _option("--mipgap mip_gap", "GAP", "Stop a MIP at this relative gap (default 0).", parse_gap),
    _option(
        "--require-gap",
        "GAP",
        "End as if without a solution, unless it is proved to be within this relative gap.",
        parse_gap,
    ),
    _option("--objective", "NAME", "Optimise this objective, in place of the model's first."),
    _option("--nomip relax", None, "Treat integer variables as continuous."),
    click.option(
        "--solver",
        type=click.Choice(["highs", "gurobi", "cplex"], case_sensitive=False),
        default="highs",
        help="The solver (default highs). The others need their makers' packages.",
    ),
    _repeatable(
        "--solver-option solver_options",
        "NAME=VALUE",
        "Set any option of that solver: --solver-option Threads=4.",
        _named_values,
    ),
    _repeatable(
        "--highs", "NAME=VALUE", "Set any HiGHS option: --highs solver=ipm.", _named_values
    ),
)
# Otherwise a job file's dry-run would be passed over, and the command would write.
_no_dry_run = _option("--dry-run", None, "", _refuse_dry_run, hidden=True)
_saving_options = _together(
    _option("--save-solution", "TARGET", f"Append the solution to {_TARGET}."),
    _repeatable("--save-only", "NAMES", "Store only these objects: --save-only 'ship,Total*'."),
    _option("--skip-zeros", None, "Leave zeros out of the stored solution."),
    _option("--save-inputs", None, "Store the model's text and its data too, for replay and diff."),
)


class _RequestCommand(click.Command):
    """A command whose options may come from a job file, and whose targets may be `dsn:NAME`."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        for flag, metavar, help in (
            ("--job", "FILE.toml", "Take options from this file. The command line overrides them."),
            ("--env", "NAME", "Let the job file's table [env.NAME] override its other options."),
        ):
            self.params.append(click.Option([flag], metavar=metavar, help=help, expose_value=False))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            if any(word.partition("=")[0] in ("--job", "--env") for word in args):
                from mathprog_io._cli.job_file import parse_with_job

                parse_with_job(commands, ctx, args, super().parse_args)
            else:
                super().parse_args(ctx, args)
            ctx.params = with_named_connections(ctx.params)
        except MathProgError as error:
            click.echo(error, err=True)
            ctx.exit(click.UsageError.exit_code)
        return ctx.args


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, "--version", message="%(prog)s %(version)s")
def commands() -> None:
    """Run GNU MathProg models against databases and files, and solve them with HiGHS."""


commands.command_class = _RequestCommand


@commands.command(short_help="Read a model's data, solve it, and write its results.")
@_input_options
@_repeatable("--show", "NAMES", "Print these objects as tables: --show 'ship,Total*'.")
@_repeatable("--worth", "NAMES", "Print what one unit more of these inputs is worth, or rank '*'.")
@_option("--report", "FILE.html", "Write the run as a web page, with charts.")
@_solver_options
@_saving_options
@_option("--scenario", "NAME", "Label the stored run and the report.")
@_option("--dry-run", None, "Change nothing, and say what each table would get.")
@_option("--check", None, "Run the statements above `solve`, and stop.")
@_option(
    "-r --read read_solution", "FILE", "Take the solution from a file in -w's format; do not solve."
)
@_option("-y --display display_file", "FILE", "Send display and printf output to FILE.")
@_option("-o --output", "FILE", "Write the solution as glpsol's listing.")
@_option("-w --write", "FILE", "Write the solution in glpsol's plain text format.")
@_option("--ranges", "FILE", "Write the sensitivity report of an LP.")
@_option("--wlp", "FILE", "Write the problem in CPLEX LP format.")
@_option("--wmps", "FILE", "Write the problem in fixed MPS format.")
@_option("--wfreemps", "FILE", "Write the problem in free MPS format.")
@_option("--wglp", "FILE", "Write the problem in GLPK's format.")
@_option("--log log_file", "FILE", "Keep a copy of the terminal output, with the solver's log.")
@_option("--json as_json", None, "Print a JSON summary on standard output.")
@_option("--profile", None, "Show each statement's time, rows and non-zeros.")
def run(**flags: Any) -> int:
    """Read MODEL and its data, solve it, and write its results, all or nothing.

    A file may be at a URL. One that ends in .gz, .zst, .bz2, .xz or .zip is compressed.

    \b
    Exit codes:
      0  solved (or checked)
      1  a fault in the model, its data or a table
      2  a fault in the command line
      3  no solution: infeasible, unbounded, out of time without one, or outside --require-gap
    """
    files = take_files(flags)
    request = _request(**files, **flags, checks_outputs=flags["check"])
    if complaint := request.clash():
        raise click.UsageError(f"{complaint}.")
    label = request.scenario and not request.report
    needs_target = request.save_only or request.skip_zeros or request.save_inputs or label
    if request.save_solution is None and needs_target:
        message = "--save-inputs, --save-only, --skip-zeros and --scenario need --save-solution."
        raise click.UsageError(message)
    if request.save_solution is not None and request.check and not request.job:
        raise click.UsageError("--check does not solve, so there is no solution to save.")
    if (request.report is not None or request.worth) and request.check and not request.job:
        raise click.UsageError("--check does not solve, so there is nothing to report.")
    return _perform("RunConsole", request)


@commands.command(short_help="Write a model's input sets and parameters as tables.")
@_input_options
@_option("--to", "TARGET", f"Write to {_TARGET}.", required=True)
@_no_dry_run
def export(**flags: Any) -> int:
    """Write the sets and parameters that MODEL is given as tidy tables, all or nothing.

    `run -d TARGET` reads them back.
    """
    return _perform("ExportConsole", _request(**flags))


@commands.command(short_help="List all the faults in a model's data.")
@_input_options
@_seed_option
@_option("--json as_json", None, "Print the findings as JSON.")
def validate(**flags: Any) -> int:
    """List all the faults in MODEL's data, and where each object's data comes from.

    Nothing is solved, and nothing is written.

    \b
    Exit codes:
      0  no fault
      1  a fault in the data, or in the model
      2  a fault in the command line
    """
    return _perform("ValidationConsole", _request(**flags))


@commands.command(short_help="Solve a model for each of many scenarios, in parallel.")
@_input_options
@_option(
    "--scenarios",
    "SOURCE",
    "A CSV file, a workbook or a database URL, with a row for each scenario.",
    required=True,
)
@_option("--scenario-table", "NAME", "Its table or sheet (default scenarios).")
@_saving_options
@_repeatable("--worth", "NAMES", "Store what one unit more of these inputs is worth.")
@_option(
    "--output-folder",
    "FOLDER",
    "Gets a folder of printed text for each scenario (default sweep-output).",
    default="sweep-output",
)
@_option(
    "--workers",
    "N",
    "The number of local processes (default one for each core).",
    type=click.IntRange(min=1),
)
@_option("--scheduler", "ADDRESS", "Use an existing Dask cluster.")
@_solver_options
@click.option(
    "--warm-start/--no-warm-start", default=True, help="Begin at the last basis (default)."
)
@_option("--profile", None, "Show what each scenario took, and what it had made again.")
@_option("--json as_json", None, "Print the closing table as JSON.")
@_no_dry_run
def sweep(**flags: Any) -> int:
    """Solve MODEL for each scenario on Dask, and store the solutions. What is done is skipped.

    \b
    Exit codes:
      0  every scenario has a solution
      1  a scenario failed, or the sweep did
      2  a fault in the command line
      3  none failed, but one has no solution
    """
    request = _request(**flags)
    if request.save_solution is None:
        raise click.UsageError("Say where the results go: --save-solution TARGET.")
    if request.workers and request.scheduler:
        message = "--workers starts local processes, so it cannot go with --scheduler."
        raise click.UsageError(message)
    if request.is_seed_picked:
        raise click.UsageError("A sweep needs a fixed --seed, to know what is done already.")

    from mathprog_io._cli.sweep import SweepConsole

    return SweepConsole(request).perform()


@commands.command(short_help="Write a web page that compares stored runs.")
@click.argument("target")
@_option("--to report", "FILE.html", "The page to write.", required=True)
@_repeatable("--runs", "NAMES", "Only these scenarios or run ids: --runs 'base,tax*'.")
@_repeatable("--show", "NAMES", "Put these variables first.")
@_dsn_option
@_table_option
def report(**flags: Any) -> int:
    """Write one web page, which opens offline, on the runs that are stored in TARGET.

    TARGET is a database URL, a folder or an .xlsx file that was given to --save-solution.
    """
    return _perform("ReportConsole", Request(**flags))


_stored_run_options = _together(
    _dsn_option, _table_option, _option("--json as_json", None, "Print the answer as JSON.")
)


@commands.command(short_help="Solve a stored run again, from the store alone.")
@click.argument("target")
@click.argument("run")
@_stored_run_options
def replay(run: str, **flags: Any) -> int:
    """Solve a run that --save-inputs has stored in TARGET again, and write nothing.

    RUN is its id, a unique beginning of that, or a scenario's name for its latest run. The exit
    code is 0 for the same objective, and 3 for another.
    """
    return _perform("TracingConsole", Request(runs=[run], **flags))


@commands.command(short_help="List the inputs and results in which two stored runs differ.")
@click.argument("target")
@click.argument("runs", nargs=2, metavar="RUN RUN")
@_stored_run_options
def diff(**flags: Any) -> int:
    """List the inputs, and then the results, that differ between two runs in TARGET.

    RUN is an id, a unique beginning of one, or a scenario's name for its latest run.
    """
    return _perform("TracingConsole", Request(**flags))


def _perform(console: str, request: Request) -> int:
    """The consoles load NumPy, which help and a faulty command line do without."""
    from mathprog_io._cli import command_consoles

    return int(getattr(command_consoles, console)(request).perform())


def take_files(flags: dict[str, Any]) -> dict[str, Any]:
    """Take out the flags of the files that `run` writes, and return them as a request's fields."""

    def take_paths(*names: str) -> dict[str, str]:
        return {name: path for name in names if (path := flags.pop(name, None)) is not None}

    return {
        "problem_files": take_paths("wmps", "wfreemps", "wlp", "wglp"),
        "solution_files": take_paths("output", "write", "ranges"),
    }


def _request(models: Sequence[str], model: Sequence[str], **flags: Any) -> Request:
    paths, seed = [*models, *model], flags.pop("seed", {})
    if not paths:
        raise click.UsageError("Name the model to run.")
    if len(paths) > 1:
        raise click.UsageError(f"A run has one model. If {paths[1]} is data, put -d before it.")
    return Request(paths[0], **seed, **flags)


@commands.command(cls=click.Command)
@click.argument("name", required=False)
def drivers(name: str | None) -> None:
    """List the table drivers, or show how to use the one called NAME."""
    from mathprog_io._cli.drivers import print_driver, print_drivers

    if name is None:
        print_drivers()
    else:
        print_driver(name)
