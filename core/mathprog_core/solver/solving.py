"""Solves a problem with the chosen solver, and checks each verdict that may be wrong."""

import re
import time
from collections.abc import Callable
from importlib import import_module

import numpy as np

from mathprog_core.errors import nearest_name_hint
from mathprog_core.extras import install_command
from mathprog_core.matrix.answer import (
    Answer,
    answer_without_columns,
    breaks_a_bound,
    broken_row,
    cleaned,
    row_errors,
    tidy_solution,
)
from mathprog_core.matrix.names import Names, column_name, row_name, span_at
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.program import Bounds, Program
from mathprog_core.matrix.solution import Solution, Status
from mathprog_core.solver.backend import NUMERICAL_TROUBLE, USUAL_INFINITY, Backend
from mathprog_core.solver.options import (
    DEFAULT_SOLVER,
    OptionValue,
    Progress,
    SolverError,
    SolverOptionError,
    SolverOptions,
)
from mathprog_core.solver.scaling import choose_scaling
from mathprog_core.store.arrays import Mask, Numbers

_REDUCE_FROM = 20_000  # rows and columns together
_SUBSTITUTE_FROM = 5_000  # equations
_LP_CONFIRMATION_SECONDS = 5.0
_MIP_CONFIRMATION_SECONDS = 2.0  # without presolve, even a tiny MIP may never finish
_POLISHING_SECONDS = 5.0
_NO_GAP = 1e-9
_EXACT = 1e-10
# Each solver's package, and its class in the module of the solver's name.
_SOLVERS = {
    "highs": ("highspy", "HighsBackend"),
    "gurobi": ("gurobipy", "GurobiBackend"),
    "cplex": ("cplex", "CplexBackend"),
}


def check_options(options: SolverOptions) -> None:
    """Fail now for a bad option, a missing package or no licence, before any time is spent."""
    kind = _backend_class(options)
    kind(_settings(kind, options)).close()


def solve(
    problem: Problem, options: SolverOptions, progress: Callable[[Progress], None] | None = None
) -> Solution:
    """Ctrl-C stops the solver and raises KeyboardInterrupt. Any number of threads may solve."""
    if options.needs_checking:
        check_options(options)
    program = Program.of(problem, relax=options.relax)
    _refuse_non_numbers(problem, program)
    solver = Solver(options, progress)
    answer = solver.answer(program)
    if answer.values is not None and solver.broken_row is not None:
        row = row_name(problem, solver.broken_row)
        raise SolverError(
            f"{solver.title} found no solution exact enough for {row}",
            span_at(problem.row_blocks, solver.broken_row),
            "Its coefficients or bounds are too far apart in size: choose other units, "
            "or a smaller big-M.",
        )
    solution = tidy_solution(program, answer)
    if solver.dropped is None or not solver.dropped.any():
        return solution
    warning = (
        f"{solver.title} ignored {solver.dropped.sum():,} coefficient(s) of {solver.zero:g} "
        f"or less, such as {_entry_text(problem, int(solver.dropped.argmax()))}"
    )
    return solution._replace(warnings=(warning,))


def _backend_class(options: SolverOptions) -> type[Backend]:
    """The solver that a run asks for. Only that solver's package is imported."""
    name = options.solver
    if name not in _SOLVERS:
        raise SolverOptionError(
            f"there is no solver named {name!r}",
            None,
            nearest_name_hint(str(name), list(_SOLVERS)),
            f"The solvers are: {', '.join(_SOLVERS)}.",
        )
    if options.highs and name != DEFAULT_SOLVER:
        raise SolverOptionError(
            f"--highs sets options of HiGHS, but the solver is {name}",
            None,
            "Give that solver's own options with --solver-option (Python: solver_options).",
        )
    package, backend = _SOLVERS[name]
    if name == "highs" and options.own_options.get("solver") in ("pdlp", "hipdlp"):
        backend = "HighsProcessBackend"
    try:
        found: type[Backend] = getattr(import_module(f"mathprog_core.solver.{name}"), backend)
    except ImportError as error:
        cause = "is not installed" if error.name == package else f"cannot be loaded: {error}"
        raise SolverError(
            f"the solver {name} needs the package {package}, which {cause}",
            None,
            f"Install it: {install_command(package)}",
        ) from None
    return found


def _settings(kind: type[Backend], options: SolverOptions) -> dict[str, OptionValue]:
    """The run's settings under the solver's own names. The user's own options win."""
    names = kind.names
    time_limit = _limit("time_limit", options.time_limit, np.inf)
    common = {
        names.mip_gap: min(_limit("mip_gap", options.mip_gap, 0.0), kind.largest_gap),
        names.absolute_gap: 0.0,
        names.time_limit: None if time_limit == np.inf else time_limit,
        names.threads: options.threads,
    }
    own = {kind.option_name(name): value for name, value in options.own_options.items()}
    return {name: value for name, value in common.items() if value is not None} | own


def _limit(name: str, value: float | None, usual: float) -> float:
    try:
        return usual if value is None else float(value)
    except (TypeError, ValueError):
        raise SolverOptionError(f"{name} must be a number, not {value!r}") from None


class Solver:
    """The attempts at one problem, which share its options and its time limit.

    Afterwards, `dropped` marks coefficients that the solver ignored, and `broken_row` is a row
    that the answer does not meet.
    """

    def __init__(self, options: SolverOptions, progress: Callable[[Progress], None] | None) -> None:
        self._kind = kind = _backend_class(options)
        self._settings = _settings(kind, options)
        self._log, self._progress = options.log, progress
        self._started = time.monotonic()
        self._deadline = self._started + float(self._settings.get(kind.names.time_limit, np.inf))
        self._objective_factor = 1.0
        self._may_reduce = kind.gains_from_reduction(options.own_options)
        self.title, self.zero = kind.title, kind.zero
        self.dropped: Mask | None = None
        self.broken_row: int | None = None

    def answer(self, program: Program) -> Answer:
        """Solve as usual; then strictly, if extreme numbers may have decided the answer."""
        if program.row_bounds.is_impossible().any() or program.column_bounds.is_impossible().any():
            return Answer(Status.INFEASIBLE)
        answer = self._checked(program, self._scaled(program))
        if self._is_doubtful(program, answer) and time.monotonic() < self._deadline:
            self._may_reduce = False
            second = self._scaled(program, strict=True)
            if second.status != Status.UNDEFINED:
                answer = self._checked(program, second)
        gaps = self._kind.names.mip_gap, self._kind.names.absolute_gap
        allows_gap = any(float(self._settings[name]) for name in gaps)
        if answer.status == Status.OPTIMAL and allows_gap and (answer.gap or 0) > _NO_GAP:
            return answer._replace(status=Status.FEASIBLE, stopped_by="MIP gap")
        return answer

    def _checked(self, program: Program, answer: Answer) -> Answer:
        """Look for a broken row, unless the user has asked for a rough answer."""
        self.broken_row = None
        is_interior = answer.basic_rows is None and not program.is_integer.any()
        is_loose = any(re.search(self._kind.names.tolerance, name) for name in self._settings)
        if answer.values is None or is_interior or is_loose:
            return answer
        values = cleaned(program, answer.values)
        if program.is_integer.any() and row_errors(program, values).max(initial=0) > _EXACT:
            values = self._polished(program, answer, answer.values)
            answer = answer._replace(values=values)
        self.broken_row = broken_row(program, cleaned(program, values))
        return answer

    def _is_doubtful(self, program: Program, answer: Answer) -> bool:
        if answer.values is not None:
            return self.broken_row is not None or breaks_a_bound(program, answer.values)
        if answer.stopped_by:
            return answer.stopped_by == NUMERICAL_TROUBLE
        if self.dropped is not None and self.dropped.any():
            return True
        return answer.status == Status.UNBOUNDED and _has_huge_bound(program)

    def _polished(self, program: Program, answer: Answer, rough: Numbers) -> Numbers:
        """A MIP's rows hold only roughly. With its integers fixed, an LP may mend them for free."""
        fixed = (
            np.where(program.is_integer, rough.round(), side) for side in program.column_bounds
        )
        deadline = self._deadline
        self._deadline = max(deadline, time.monotonic() + _POLISHING_SECONDS)
        exact = self._scaled(program.relaxed()._replace(column_bounds=Bounds(*fixed))).values
        self._deadline = deadline
        if exact is None:
            return rough
        is_free = np.isclose(program.objective(exact), program.objective(rough), 1e-6, 1e-5)
        return exact if is_free or answer.stopped_by else rough

    def _scaled(self, program: Program, *, strict: bool = False) -> Answer:
        scaling = choose_scaling(program, lift=strict)
        if scaling:
            program = scaling.apply(program)
        self._objective_factor = scaling.objective if scaling else 1.0
        kind = self._kind
        self.dropped = _dropped(program, kind.zero)
        settings = {**kind.room_for_extremes(program), **(kind.strict if strict else {})}
        settings |= self._settings
        for name in kind.names.objective_sized:
            if name in settings:
                settings[name] = float(settings[name]) * self._objective_factor
        answer = self._confirmed(program, settings)
        if kind.infinity < np.inf:
            self._refuse_lost_bound(program, answer)
        return scaling.undo(answer) if scaling else answer

    def _refuse_lost_bound(self, program: Program, answer: Answer) -> None:
        """A bound that the solver took for infinite must not have decided the answer."""
        if answer.values is None:
            lower, upper = program.all_bounds()
            excludes_zero = (lower >= USUAL_INFINITY).any() or (upper <= -USUAL_INFINITY).any()
            is_lost = excludes_zero or answer.status == Status.UNBOUNDED
        else:
            is_huge = bool((abs(answer.values) >= USUAL_INFINITY).any())
            is_lost = is_huge or breaks_a_bound(program, answer.values)
        if is_lost and _has_huge_bound(program):
            raise SolverError(
                f"{self.title} takes a bound of {USUAL_INFINITY:g} or more for infinite, "
                "and here such a bound may decide the answer",
                None,
                "Choose larger units, write Infinity, or leave out --solver to use HiGHS.",
            )

    def _confirmed(self, program: Program, settings: dict[str, OptionValue]) -> Answer:
        """Infeasible stands unless a solve without presolve soon shows otherwise."""
        answer = self._reduced(program, settings, self._deadline)
        without_presolve = {**settings, **self._kind.without_presolve}
        if answer.status == Status.INFEASIBLE and settings != without_presolve:
            settings = without_presolve
            now = time.monotonic()
            is_mip = program.is_integer.any()
            least = _MIP_CONFIRMATION_SECONDS if is_mip else _LP_CONFIRMATION_SECONDS
            soon = now + max(least, now - self._started)
            second = self._reduced(program, settings, min(soon, self._deadline))
            if second.status == Status.FEASIBLE and soon < self._deadline:
                second = self._reduced(program, settings, self._deadline)
            answer = answer if second.status == Status.UNDEFINED else second
        if answer.status == Status.UNBOUNDED and program.costs.any():
            # Only a problem that has a solution can be unbounded.
            any_solution = self._confirmed(program.without_objective(), settings)
            return answer if any_solution.status.has_solution else any_solution
        return Answer(Status.INFEASIBLE) if answer.status == Status.UNBOUNDED else answer

    def _reduced(
        self, program: Program, settings: dict[str, OptionValue], deadline: float
    ) -> Answer:
        is_small = program.row_count + program.column_count < _REDUCE_FROM
        if is_small or program.is_integer.any() or not self._may_reduce:
            return self._run(program, settings, deadline)
        from mathprog_core.solver.reduction import Reduction, Substitution, defining_entries

        reduction = Reduction(program)
        own, other = defining_entries(reduction.remainder)
        if len(own) < _SUBSTITUTE_FROM:
            return reduction.restore(self._run(reduction.remainder, settings, deadline))
        substitution = Substitution(reduction.remainder, own, other)
        answer = self._run(substitution.remainder, settings, deadline)
        return reduction.restore(substitution.restore(answer))

    def _run(self, program: Program, settings: dict[str, OptionValue], deadline: float) -> Answer:
        if not program.column_count:
            return answer_without_columns(program)
        progress = self._progress and self._pass_on_progress
        backend = self._kind(settings, deadline, self._log, progress)
        backend.load(program)
        answer = backend.run()
        backend.close()  # not after Ctrl-C, when the solver's thread may still be at work
        return answer

    def _pass_on_progress(self, progress: Progress) -> None:
        best, bound = (
            figure and figure / self._objective_factor
            for figure in (progress.objective, progress.bound)
        )
        if self._progress:
            seconds = time.monotonic() - self._started
            self._progress(progress._replace(seconds=seconds, objective=best, bound=bound))


def _dropped(program: Program, zero: float) -> Mask | None:
    """The coefficients, in rows with a bound, that are too small for the solver to see."""
    is_tiny = abs(program.coefficients) <= zero
    if not is_tiny.any():
        return None
    return np.asarray(is_tiny & program.for_entries(~program.row_bounds.is_free()))


def _has_huge_bound(program: Program) -> bool:
    sizes = np.abs(program.all_bounds())
    return bool(((sizes >= USUAL_INFINITY) & (sizes < np.inf)).any())


def _refuse_non_numbers(problem: Problem, program: Program) -> None:
    """A solver may take them, and report an optimum."""
    is_bad = ~np.isfinite(problem.coefficients)
    if is_bad.any():
        raise SolverError(f"cannot solve with {_entry_text(problem, int(is_bad.argmax()))}")
    for blocks, bounds in (
        (problem.row_blocks, program.row_bounds),
        (problem.column_blocks, program.column_bounds),
    ):
        is_bad = np.isnan(bounds.lower) | np.isnan(bounds.upper)
        if is_bad.any():
            name = Names(problem.symbols, blocks).one(int(is_bad.argmax()))
            raise SolverError(f"a bound of {name} is not a number")


def _entry_text(problem: Problem, entry: int) -> str:
    row = int(problem.starts.searchsorted(entry, "right")) - 1
    column = column_name(problem, int(problem.columns[entry]))
    return f"{problem.coefficients[entry]:.6g} * {column} in {row_name(problem, row)}"
