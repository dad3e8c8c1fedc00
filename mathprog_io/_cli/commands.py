"""The subcommands of `mathprog-io`, and their flags."""

import io
import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click

from mathprog_core.redaction import redact
from mathprog_io._request.request import Request, parse_amount, parse_seed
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


def _parsed(parse: Callable[[str], object], expected: str) -> Callable[..., object]:
    def convert(_context: click.Context, _option: click.Parameter, text: str | None) -> object:
        try:
            return None if text is None else parse(text)
        except ValueError:
            raise click.BadParameter(f"{text!r} is not {expected}.") from None

    return convert


def _assignments(_context: click.Context, _option: click.Parameter, texts: list[str]) -> list[str]:
    for text in texts:
        if not all(text.partition("=")):
            raise click.BadParameter(f"{text!r} is not of the form NAME=VALUE.")
    return texts


def _table_options(
    context: click.Context, option: click.Parameter, texts: list[str]
) -> dict[str, str]:
    options: dict[str, str] = {}
    for text in _assignments(context, option, texts):
        name, _, value = text.partition("=")
        if options.setdefault(name.strip().casefold(), value) != value:
            raise click.BadParameter(f"{name.strip()} is given twice.")
    return options


def _file_option(*flags: str, help: str, multiple: bool = False) -> Callable[[_Command], _Command]:
    return click.option(*flags, metavar="FILE", help=help, multiple=multiple)


def _named_values(
    context: click.Context, parameter: click.Parameter, texts: list[str]
) -> dict[str, str]:
    pairs = (text.partition("=") for text in _assignments(context, parameter, texts))
    return {name.strip(): value.strip() for name, _, value in pairs}


def _together(*options: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    def decorate(command: _Command) -> _Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


_table_option = click.option(
    "--table-option",
    "table_options",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_table_options,
    help="A driver option for tables that have no statement, as in schema=plan. Repeatable.",
)
_input_options = _together(
    click.argument("models", metavar="MODEL", nargs=-1),
    _file_option("-m", "--model", multiple=True, help="The model, as glpsol names it."),
    _file_option(
        "-d",
        "--data",
        multiple=True,
        help="A data file, a folder, workbook or database of tables, or otoole's config, in place"
        " of the data section. Repeatable.",
    ),
    click.option(
        "--dsn",
        metavar="[NAME=]URL",
        multiple=True,
        help="The database for the model's tables, or those whose connection is NAME. Repeatable.",
    ),
    click.option(
        "--set",
        "settings",
        metavar="NAME=VALUE",
        multiple=True,
        callback=_assignments,
        help="Override a parameter, or one member: --set 'cost[Lyon,Paris]=4'. Repeatable.",
    ),
    _table_option,
)
_seed_option = click.option(
    "--seed",
    metavar="N",
    default="1",
    callback=_parsed(parse_seed, "a 32-bit integer or ?"),
    help="Seed the random functions (default 1); ? picks a seed.",
)
_solver_options = _together(
    _seed_option,
    click.option(
        "--tmlim",
        "time_limit",
        metavar="SECONDS",
        callback=_parsed(parse_amount, "a number of seconds"),
        help="Limit the solver's time.",
    ),
    click.option(
        "--mipgap",
        "mip_gap",
        metavar="GAP",
        callback=_parsed(parse_amount, "a fraction such as 0.01"),
        help="Stop a MIP at this relative gap (default 0).",
    ),
    click.option("--nomip", "relax", is_flag=True, help="Treat integer variables as continuous."),
    click.option(
        "--solver",
        type=click.Choice(["highs", "gurobi", "cplex"], case_sensitive=False),
        default="highs",
        help="The solver (default highs). The others need their makers' packages.",
    ),
    click.option(
        "--solver-option",
        "solver_options",
        metavar="NAME=VALUE",
        multiple=True,
        callback=_named_values,
        help="Set any option of that solver: --solver-option Threads=4. Repeatable.",
    ),
    click.option(
        "--highs",
        metavar="NAME=VALUE",
        multiple=True,
        callback=_named_values,
        help="Set any HiGHS option: --highs solver=ipm. Repeatable.",
    ),
)
_TARGET = "a database URL, a folder for CSV files, or an .xlsx file"
_saving_options = _together(
    click.option("--save-solution", metavar="TARGET", help=f"Append the solution to {_TARGET}."),
    click.option(
        "--save-only",
        metavar="NAMES",
        multiple=True,
        help="Store only these objects: --save-only 'ship,Total*'. Repeatable.",
    ),
    click.option("--skip-zeros", is_flag=True, help="Leave zeros out of the stored solution."),
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, "--version", message="%(prog)s %(version)s")
def commands() -> None:
    """Run GNU MathProg models against databases and files, and solve them with HiGHS."""


@commands.command(short_help="Read a model's data, solve it, and write its results.")
@_input_options
@click.option(
    "--show",
    metavar="NAMES",
    multiple=True,
    help="Print these objects as tables: --show 'ship,Total*'. Repeatable.",
)
@click.option("--report", metavar="FILE.html", help="Write the run as a web page, with charts.")
@_solver_options
@_saving_options
@click.option("--scenario", metavar="NAME", help="Label the stored run.")
@click.option("--check", is_flag=True, help="Run the statements above `solve`, and stop.")
@_file_option(
    "-r",
    "--read",
    "read_solution",
    help="Take the solution from a file in -w's format; do not solve.",
)
@_file_option("-y", "--display", "display_file", help="Send display and printf output to FILE.")
@_file_option("-o", "--output", help="Write the solution as glpsol's listing.")
@_file_option("-w", "--write", help="Write the solution in glpsol's plain text format.")
@_file_option("--ranges", help="Write the sensitivity report of an LP.")
@_file_option("--wlp", help="Write the problem in CPLEX LP format.")
@_file_option("--wmps", help="Write the problem in fixed MPS format.")
@_file_option("--wfreemps", help="Write the problem in free MPS format.")
@_file_option("--wglp", help="Write the problem in GLPK's format.")
@_file_option(
    "--log", "log_file", help="Keep a copy of the terminal output, with the solver's log."
)
@click.option("--json", "as_json", is_flag=True, help="Print a JSON summary on standard output.")
@click.option("--profile", is_flag=True, help="Show each statement's time, rows and non-zeros.")
def run(**flags: Any) -> int:
    """Read MODEL and its data, solve it, and write its results, all or nothing.

    A file whose name ends in .gz is compressed.

    \b
    Exit codes:
      0  solved (or checked)
      1  a fault in the model, its data or a table
      2  a fault in the command line
      3  no solution: infeasible, unbounded, or out of time without one
    """

    def take_paths(*names: str) -> dict[str, str]:
        return {name: path for name in names if (path := flags.pop(name)) is not None}

    problem_files = take_paths("wmps", "wfreemps", "wlp", "wglp")
    solution_files = take_paths("output", "write", "ranges")
    request = _request(**flags, problem_files=problem_files, solution_files=solution_files)
    if complaint := request.clash():
        raise click.UsageError(f"{complaint}.")
    if request.save_solution is None and (
        request.save_only or request.skip_zeros or request.scenario
    ):
        raise click.UsageError("--save-only, --skip-zeros and --scenario need --save-solution.")
    if request.save_solution is not None and request.check:
        raise click.UsageError("--check does not solve, so there is no solution to save.")
    if request.report is not None and request.check:
        raise click.UsageError("--check does not solve, so there is nothing to report.")

    from mathprog_io._cli.perform import perform_run
    from mathprog_io._cli.run_console import RunConsole

    return perform_run(request, RunConsole(request))


@commands.command(short_help="Write a model's input sets and parameters as tables.")
@_input_options
@click.option("--to", metavar="TARGET", required=True, help=f"Write to {_TARGET}.")
def export(**flags: Any) -> int:
    """Write the sets and parameters that MODEL is given as tidy tables, all or nothing.

    `run -d TARGET` reads them back.
    """
    from mathprog_io._cli.perform import perform_export

    return perform_export(_request(**flags))


@commands.command(short_help="List all the faults in a model's data.")
@_input_options
@_seed_option
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
def validate(**flags: Any) -> int:
    """List all the faults in MODEL's data, and where each object's data comes from.

    Nothing is solved, and nothing is written.

    \b
    Exit codes:
      0  no fault
      1  a fault in the data, or in the model
      2  a fault in the command line
    """
    from mathprog_io._cli.perform import perform_validation

    return perform_validation(_request(**flags))


@commands.command(short_help="Solve a model for each of many scenarios, in parallel.")
@_input_options
@click.option(
    "--scenarios",
    metavar="SOURCE",
    required=True,
    help="A CSV file, a workbook or a database URL, with a row for each scenario.",
)
@click.option("--scenario-table", metavar="NAME", help="Its table or sheet (default scenarios).")
@_saving_options
@click.option(
    "--output-folder",
    metavar="FOLDER",
    default="sweep-output",
    help="Gets a folder of printed text for each scenario (default sweep-output).",
)
@click.option(
    "--workers",
    metavar="N",
    type=click.IntRange(min=1),
    help="The number of local processes (default one for each core).",
)
@click.option("--scheduler", metavar="ADDRESS", help="Use an existing Dask cluster.")
@_solver_options
@click.option("--json", "as_json", is_flag=True, help="Print the closing table as JSON.")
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
        raise click.UsageError(
            "--workers starts local processes, so it cannot go with --scheduler."
        )
    if request.is_seed_picked:
        raise click.UsageError("A sweep needs a fixed --seed, to know what is done already.")

    from mathprog_io._cli.sweep import perform_sweep

    return perform_sweep(request)


@commands.command(short_help="Write a web page that compares stored runs.")
@click.argument("target")
@click.option("--to", "report", metavar="FILE.html", required=True, help="The page to write.")
@click.option(
    "--runs",
    metavar="NAMES",
    multiple=True,
    help="Only these scenarios or run ids: --runs 'base,tax*'. Repeatable.",
)
@click.option(
    "--show", metavar="NAMES", multiple=True, help="Put these variables first. Repeatable."
)
@_table_option
def report(target: str, runs: tuple[str, ...], **flags: Any) -> int:
    """Write one web page, which opens offline, on the runs that are stored in TARGET.

    TARGET is a database URL, a folder or an .xlsx file that was given to --save-solution.
    """
    from mathprog_io._cli.perform import perform_report

    return perform_report(Request(**flags), target, runs)


def _request(models: Sequence[str], model: Sequence[str], **flags: Any) -> Request:
    paths, seed = [*models, *model], flags.pop("seed", {})
    if not paths:
        raise click.UsageError("Name the model to run.")
    if len(paths) > 1:
        raise click.UsageError(f"A run has one model. If {paths[1]} is data, put -d before it.")
    return Request(paths[0], **seed, **flags)


@commands.command()
@click.argument("name", required=False)
def drivers(name: str | None) -> None:
    """List the table drivers, or show how to use the one called NAME."""
    from mathprog_io._cli.drivers import print_driver, print_drivers

    if name is None:
        print_drivers()
    else:
        print_driver(name)
