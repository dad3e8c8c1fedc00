"""Solves a problem with the chosen solver, or says which of its numbers stands in the way."""

from collections.abc import Iterator
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from mathprog_core.errors import nearest_name_hint
from mathprog_core.extras import install_command
from mathprog_core.matrix.answer import Answer, Trust, broken_row, cleaned, tidy_solution
from mathprog_core.matrix.names import Names
from mathprog_core.matrix.problem import Problem, block_at
from mathprog_core.matrix.program import Bounds, Program
from mathprog_core.matrix.solution import Solution, Status
from mathprog_core.solver.attempts import Solver
from mathprog_core.solver.backend import Backend, Task
from mathprog_core.solver.options import (
    DEFAULT_SOLVER,
    OnProgress,
    SolverError,
    SolverOptionError,
    SolverOptions,
)
from mathprog_core.solver.scaling import LARGEST_COEFFICIENT, is_ordinary
from mathprog_core.source import Span

if TYPE_CHECKING:
    from mathprog_core.solver.warm import WarmStart

_SUSPICIOUS = 6  # powers of ten from 1
_COARSE = 1e12  # a sum of this size has fewer than four decimals
_CURE = "The numbers are too far apart in size: choose other units, or a smaller big-M or bound."
# Each solver's package, and its class in the module of the solver's name.
_SOLVERS = {
    "highs": ("highspy", "HighsBackend"),
    "gurobi": ("gurobipy", "GurobiBackend"),
    "cplex": ("cplex", "CplexBackend"),
}


def check_options(options: SolverOptions) -> None:
    """Fail now for a bad option, a missing package or no licence, before any time is spent."""
    kind, task = _chosen(options.checked())
    kind(task).close()


@np.errstate(all="ignore")  # an overflow fails the checks of the answer
def solve(
    problem: Problem,
    options: SolverOptions,
    progress: OnProgress = None,
    warm: "WarmStart | None" = None,
) -> Solution:
    """Ctrl-C stops the solver and raises KeyboardInterrupt. Any number of threads may solve."""
    if (options := options.checked()).needs_checking and not warm:
        check_options(options)
    program = Program.of(problem, relax=options.relax)
    program = warm.begin(problem, program) if warm else program
    _refuse_non_numbers(problem, program)
    kind, task = _chosen(options)
    solver = Solver(kind, task._replace(log=options.log, progress=progress), warm)
    if is_plain := is_ordinary(program):
        answer = solver.answer(program)
    else:
        from mathprog_core.solver.extremes import careful_answer

        answer = careful_answer(solver, program)
    if answer.values is not None and not np.isfinite(program.objective(answer.values)):
        answer = answer._replace(trust=Trust.WRONG)
    warnings = []
    if answer.trust == Trust.WRONG or (answer.trust == Trust.UNSURE and not is_plain):
        text, span = _culprit(problem, program, answer)
        if answer.trust == Trust.WRONG or answer.status == Status.UNDEFINED:
            raise SolverError(f"{kind.title} found no answer exact enough for {text}", span, _CURE)
        warnings.append(f"{kind.title}'s answer is not certain, because of {text}. {_CURE}")
    if answer.exact_objective is None and solver.dropped is not None and solver.dropped.any():
        warnings.append(
            f"{kind.title} ignored {solver.dropped.sum():,} coefficient(s) of {kind.zero:g} "
            f"or less, such as {_entry(problem, int(solver.dropped.argmax()))[0]}"
        )
    solution = tidy_solution(program, answer)
    if warm:
        warm.end(solution)
    warnings += () if is_plain else _rounded_sides(problem)
    return solution._replace(warnings=tuple(warnings))


def solver_for(options: SolverOptions) -> Solver:
    return Solver(*_chosen(options))


def _backend_class(options: SolverOptions) -> type[Backend]:
    """The solver that a run asks for. Only that solver's package is imported."""
    name = options.solver
    if name not in _SOLVERS:
        message = f"there is no solver named {name!r}"
        hint = f"The solvers are: {', '.join(_SOLVERS)}."
        raise SolverOptionError(message, None, nearest_name_hint(str(name), list(_SOLVERS)), hint)
    if options.highs and name != DEFAULT_SOLVER:
        message = f"--highs sets options of HiGHS, but the solver is {name}"
        hint = "Give that solver's own options with --solver-option (Python: solver_options)."
        raise SolverOptionError(message, None, hint)
    package, backend = _SOLVERS[name]
    try:
        found: type[Backend] = getattr(import_module(f"mathprog_core.solver.{name}"), backend)
    except ImportError as error:
        cause = "is not installed" if error.name == package else f"cannot be loaded: {error}"
        message = f"the solver {name} needs the package {package}, which {cause}"
        raise SolverError(message, None, f"Install it: {install_command(package)}") from None
    return found


def _chosen(options: SolverOptions) -> tuple[type[Backend], Task]:
    """The solver, and its settings under its own names. Each of these wins over those before it.

    They are our defaults, the solver's file of options, the run's limits, and its own options.
    """
    kind = _backend_class(options)
    names, time_limit, gap = kind.names, options.time_limit, options.mip_gap
    defaults = {names.mip_gap: 0.0, names.absolute_gap: 0.0, names.threads: options.threads}
    limits = {
        names.time_limit: None if time_limit is None else min(time_limit, kind.longest_time),
        names.mip_gap: None if gap is None else min(gap, kind.largest_gap),
    }
    own = {kind.option_name(name): value for name, value in options.own_options.items()}
    layers = defaults, kind.options_in_files(), limits, own
    return kind, Task({name: x for layer in layers for name, x in layer.items() if x is not None})


def _culprit(problem: Problem, program: Program, answer: Answer) -> tuple[str, Span]:
    """The number that is most likely in the solver's way, and where it is declared."""
    remoteness = abs(np.log10(abs(problem.coefficients)))
    if answer.values is not None and remoteness.max(initial=0) <= np.log10(LARGEST_COEFFICIENT):
        row = broken_row(program, cleaned(program, answer.values))
        is_there = program.entry_rows() == row
        if remoteness[is_there].max(initial=0) >= _SUSPICIOUS:
            remoteness[~is_there] = 0
    if remoteness.max(initial=0) < _SUSPICIOUS:
        bounds = np.stack(program.all_bounds())
        sizes = np.where(np.isfinite(bounds), abs(bounds), 0)
        side, index = map(int, np.unravel_index(sizes.argmax(), sizes.shape))
        least = 10 ** max(_SUSPICIOUS, remoteness.max(initial=0))
        if sizes[side, index] >= least or not len(remoteness):
            name, span = _member(problem, index)
            return f"the bound {bounds[side, index]:.6g} of {name}", span
    return _entry(problem, int(remoteness.argmax()))


def _rounded_sides(problem: Problem) -> Iterator[str]:
    """In `x + 3 <= y + 1e20 * (1 - b)`, the 3 is gone before any solver sees the row."""
    entries = np.flatnonzero(abs(problem.coefficients) >= _COARSE)
    entries = entries[problem.is_integer[problem.columns[entries]]]
    rows = problem.starts.searchsorted(entries, "right") - 1
    sides = abs(Bounds(problem.row_lower[rows], problem.row_upper[rows]).resting_values())
    is_near = sides <= 4 * abs(problem.coefficients[entries])
    is_rounded = is_near & ((sides >= 2**53) | ((sides >= _COARSE) & (sides % 1 > 0)))
    if is_rounded.any():
        first = int(is_rounded.argmax())
        yield (
            f"beside {_entry(problem, int(entries[first]))[0]}, any other constant there is "
            f"rounded to a multiple of {np.spacing(sides[first]):.3g}: choose a smaller big-M"
        )


def _refuse_non_numbers(problem: Problem, program: Program) -> None:
    """A solver may take them, and report an optimum."""
    is_bad = ~np.isfinite(problem.coefficients)
    if is_bad.any():
        raise SolverError(f"cannot solve with {_entry(problem, int(is_bad.argmax()))[0]}")
    if any(np.isnan(side).any() for side in (*program.row_bounds, *program.column_bounds)):
        is_bad = np.logical_or(*np.isnan(program.all_bounds()))
        name, span = _member(problem, int(is_bad.argmax()))
        raise SolverError(f"a bound of {name} is not a number", span)


def _member(problem: Problem, index: int) -> tuple[str, Span]:
    """The name and declaration of a row or column. The rows are counted first."""
    blocks = problem.all_blocks()
    return Names(problem.symbols, blocks).one(index), block_at(blocks, index).declaration.span


def _entry(problem: Problem, entry: int) -> tuple[str, Span]:
    """A coefficient with its column and row, and the declaration of that row."""
    column, _ = _member(problem, len(problem.row_lower) + int(problem.columns[entry]))
    row, span = _member(problem, int(problem.starts.searchsorted(entry, "right")) - 1)
    return f"{problem.coefficients[entry]:.6g} * {column} in {row}", span
