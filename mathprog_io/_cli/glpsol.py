"""The `mathprog-glpsol` command: glpsol's command line and exit codes, for tools that call it."""

from collections.abc import Callable, Sequence
from typing import NoReturn, TypeVar

from mathprog_core.redaction import redact, redact_connection
from mathprog_io._cli.process import ExitCode, run_as_process
from mathprog_io._request.request import Request, parse_gap, parse_seconds, parse_seed
from mathprog_io._version import __version__

_T = TypeVar("_T")

_BANNER = "GLPSOL--GLPK LP/MIP Solver 5.0"  # wrappers take glpsol's version from this line
_IDENTITY = f"Note: this is mathprog-io {__version__} with HiGHS, standing in for glpsol"
_PARAMETERS_WIDTH = 72

ALIASES = {
    "-m": "--math",
    "--model": "--math",
    "-d": "--data",
    "-y": "--display",
    "-r": "--read",
    "-o": "--output",
    "-w": "--write",
    "-h": "--help",
    "-v": "--version",
    "--bounds": "--ranges",
    "--wcpxlp": "--wlp",
    "--cpxlp": "--lp",
}
_PROBLEM_FILES = ("--wmps", "--wfreemps", "--wlp", "--wglp")
_SOLUTION_FILES = ("--output", "--write", "--ranges", "--save")
WITH_VALUE = (
    *("--data", "--display", "--read", "--log", "--name", "--seed", "--tmlim", "--mipgap"),
    *("--memlim", "--ini", "--use", "--tables", *_PROBLEM_FILES, *_SOLUTION_FILES),
)
SWITCHES = ("--math", "--check", "--nomip", "--min", "--max", "--help", "--version")
MAPPED = {
    "--simplex": ("solver", "simplex"),
    "--interior": ("solver", "ipm"),
    "--dual": ("simplex_strategy", "1"),
    "--presol": ("presolve", "on"),
    "--nopresol": ("presolve", "off"),
}
IGNORED = (
    *("--scale", "--noscale", "--memlim", "--luf", "--btf", "--ft", "--cbg", "--cgr"),
    *("--primal", "--std", "--adv", "--bib", "--ini", "--use"),
    *("--steep", "--nosteep", "--relax", "--norelax"),
    *("--flip", "--exact", "--xcheck", "--nord", "--qmd", "--amd", "--symamd"),
    *("--first", "--last", "--mostf", "--drtom", "--pcost", "--dfs", "--bfs", "--bestp", "--bestb"),
    *("--intopt", "--nointopt", "--binarize", "--fpump", "--proxy", "--minisat"),
    *("--gomory", "--mir", "--cover", "--clique", "--cuts"),
)
REFUSED = {
    **dict.fromkeys(
        ("--mps", "--freemps", "--lp", "--glp", "--mincost", "--maxflow", "--cnf"),
        "only MathProg models are read",
    ),
    "--wcnf": "problems are written as LP, MPS or GLPK files only",
    "--hide": "rows and columns are always written with their names",
    "--objbnd": "state the bound as a constraint of the model",
}

_HELP = """\
Usage: mathprog-glpsol [options...] -m MODEL

Runs a GNU MathProg model with mathprog-io and HiGHS, from a command line meant for glpsol.

  -m, --model, --math   the input file is a MathProg model
  -d, --data FILE       a data file, in place of the model's data section (repeatable)
  --tables FILE         table statements that are kept outside the model (repeatable)
  -y, --display FILE    where display and printf write
  -o, --output FILE     the solution, as a report
  -w, --write FILE      the solution, as plain text
  -r, --read FILE       take the solution from FILE instead of solving
  --save FILE           the best solution of a MIP, as plain text
  --ranges FILE         the sensitivity report of an LP
  --wlp, --wmps, --wfreemps, --wglp FILE
                        the problem, in CPLEX LP, fixed MPS, free MPS or GLPK format
  --check               stop before solving
  --nomip               treat integer variables as continuous
  --min, --max          replace the objective's direction
  --name NAME           replace the problem's name
  --seed N              seed the random functions; ? picks a seed
  --tmlim SECONDS       limit the solver's time
  --mipgap GAP          stop a MIP at this relative gap
  --log FILE            keep a copy of the terminal output
  -h, --help, -v, --version
"""


class UsageError(Exception):
    """A command line that cannot be carried out."""


def main() -> NoReturn:
    run_as_process(execute)


def execute(arguments: Sequence[str]) -> int:
    """As glpsol does, say everything on standard output, and exit 0 unless there is a fault."""
    try:
        files, values = _split(arguments)
        if "--help" in values or "--version" in values:
            print(_help() if "--help" in values else f"{_BANNER}\n{_IDENTITY}")
            return ExitCode.SOLVED
        request = _request(files, values)
    except UsageError as error:
        print(redact(f"{error}; try mathprog-glpsol --help"))
        return ExitCode.FAULT

    from mathprog_io._cli.glpsol_console import GlpsolConsole

    opening = [_BANNER, *_parameter_lines(arguments), _IDENTITY]
    if ignored := " ".join(flag for flag in values if flag in IGNORED):
        opening.append(f"Note: ignoring {ignored}, since HiGHS chooses its own methods")
    exit_code = GlpsolConsole(request, opening).perform()
    as_glpsol: dict[int, int] = {ExitCode.NO_SOLUTION: 0, ExitCode.USAGE: ExitCode.FAULT}
    return as_glpsol.get(exit_code, exit_code)


def _parameter_lines(arguments: Sequence[str]) -> list[str]:
    """The command line as glpsol repeats it: a line ends with the word that passes its width."""
    lines = [""]
    for argument in arguments:
        if len(lines[-1]) > _PARAMETERS_WIDTH:
            lines.append("")
        lines[-1] += f" {redact(redact_connection(argument) if '=' in argument else argument)}"
    return ["Parameter(s) specified in the command line:", *lines]


def _help() -> str:
    import textwrap

    groups = {"Passed on to HiGHS": MAPPED, "Ignored, with a note": IGNORED, "Refused": REFUSED}
    lists = (
        textwrap.fill(f"{title}: {' '.join(flags)}", subsequent_indent="  ", break_on_hyphens=False)
        for title, flags in groups.items()
    )
    return "\n".join([_HELP, *lists])


def _split(arguments: Sequence[str]) -> tuple[list[str], dict[str, list[str]]]:
    """The input files, and each flag's values, with the flags in the order of their last use."""
    files: list[str] = []
    values: dict[str, list[str]] = {}
    waiting = list(reversed(arguments))
    while waiting:
        word = waiting.pop()
        flag = ALIASES.get(word, word)
        if not word.startswith("-"):
            files.append(word)
            continue
        if flag in REFUSED:
            raise UsageError(f"Option {word} is not supported: {REFUSED[flag]}")
        if flag not in (*WITH_VALUE, *SWITCHES, *MAPPED, *IGNORED):
            raise UsageError(f"Invalid option '{word}'")
        values[flag] = values.pop(flag, [])
        following = waiting[-1] if waiting else ""
        if flag in WITH_VALUE:
            if not following or (following.startswith("-") and not following[1:].isdigit()):
                raise UsageError(f"No value specified for {word}")
            values[flag].append(waiting.pop())
        elif flag == "--proxy" and following.isdigit():
            waiting.pop()
    return files, values


def _request(files: list[str], values: dict[str, list[str]]) -> Request:
    def single(flag: str, parse: Callable[[str], _T]) -> _T | None:
        texts = values.get(flag, [])
        if len(texts) > 1 and parse is str:
            raise UsageError(f"Only one {flag} allowed")
        try:
            return parse(texts[-1]) if texts else None
        except ValueError:
            raise UsageError(f"Invalid value '{texts[-1]}' for {flag}") from None

    def paths(flags: Sequence[str]) -> dict[str, str]:
        """In the order in which glpsol writes them."""
        files = {flag[2:]: single(flag, str) or "" for flag in flags if flag in values}
        if "save" in files:  # glpsol numbers each improved solution at the star; here there is one
            files["save"] = "001".join(files["save"].rsplit("*", 1))
        return files

    if len(files) != 1:
        raise UsageError(
            "Only one input problem file allowed" if files else "No input problem file specified"
        )
    if "--math" not in values:
        raise UsageError(
            f"Without --math or -m, {files[0]} would be read as free MPS, which is not supported"
        )
    senses = [flag == "--max" for flag in values if flag in ("--min", "--max")]
    request = Request(
        model=files[0],
        tables=values.get("--tables", ()),
        data=values.get("--data", ()),
        check="--check" in values,
        display_file=single("--display", str),
        log_file=single("--log", str),
        problem_files=paths(_PROBLEM_FILES),
        solution_files=paths(_SOLUTION_FILES),
        read_solution=single("--read", str),
        time_limit=single("--tmlim", parse_seconds),
        mip_gap=single("--mipgap", parse_gap),
        relax="--nomip" in values,
        highs=dict(MAPPED[flag] for flag in values if flag in MAPPED),
        name=single("--name", str),
        maximize=senses[-1] if senses else None,
        like_glpsol=True,
        **(single("--seed", parse_seed) or {}),
    )
    if complaint := request.clash():
        raise UsageError(complaint)
    return request
