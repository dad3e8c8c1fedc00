"""CPLEX, through its maker's package `cplex`."""

import os
import shutil
import sysconfig
import threading
from contextlib import nullcontext
from typing import Any, ClassVar

import cplex
import numpy as np
from cplex._internal import _procedural
from cplex.callbacks import Context
from cplex.exceptions import CplexError, CplexSolverError, error_codes

from mathprog_core.matrix.answer import Answer
from mathprog_core.matrix.program import ByColumn, Program
from mathprog_core.matrix.solution import AT_UPPER, BASIC, CUTOFF, Status
from mathprog_core.solver.backend import (
    NUMERICAL_TROUBLE,
    Backend,
    OptionNames,
    Senses,
    Settings,
    Task,
    Watch,
    finite,
)
from mathprog_core.solver.options import OptionValue, SolverError
from mathprog_core.store.arrays import Array, Numbers, Rows

# Parts of the names in `Cplex.solution.status`.
_LIMITS = {
    "time_limit": "time limit",
    "iteration_limit": "iteration limit",
    "node_limit": "node limit",
    "solution_limit": "solution limit",
    "mem_limit": "memory limit",
    "obj_limit": CUTOFF,
}
_OPTIMAL = ("optimal", "MIP_optimal", "optimal_tolerance")
_CTRL_C_HANDLER = _procedural.SigIntHandler


def _ctrl_c_handler() -> Any:
    """cplex takes Ctrl-C for itself while it solves, in any thread, and tells nobody.

    Its switch for that is read on import, which the user's program may have done long ago.
    """
    is_main = threading.current_thread() is threading.main_thread()
    return _CTRL_C_HANDLER() if is_main else nullcontext()


_procedural.SigIntHandler = _ctrl_c_handler


class CplexBackend(Backend):
    """A CPLEX problem object. Options are named as in `Cplex.parameters`, with their dots."""

    title = "CPLEX"
    names = OptionNames(
        "timelimit",
        "mip.tolerances.mipgap",
        "mip.tolerances.absmipgap",
        "threads",
        "mip.limits.solutions",
        cutoffs=("mip.tolerances.lowercutoff", "mip.tolerances.uppercutoff"),
        goals=("mip.limits.lowerobjstop", "mip.limits.upperobjstop"),
        tolerance=r"simplex\.tolerances|integrality|convergetol",
    )
    strict: ClassVar[Settings] = {"mip.tolerances.integrality": 0, "emphasis.numerical": 1}
    largest_gap = 1.0

    @staticmethod
    def option_name(typed: str) -> str:
        return typed.lower().replace(" ", ".").removeprefix("parameters.")

    @staticmethod
    def options_in_files() -> Settings:
        if "ILOG_CPLEX_PARAMETER_FILE" not in os.environ:
            return {}
        backend = CplexBackend(Task({}))
        changed = backend._cplex.parameters.get_changed()
        backend.close()
        return {CplexBackend.option_name(str(option)): value for option, value in changed}

    def _open(self, options: Settings) -> None:
        # CPLEX looks on PATH for its licence checker, which pip has put beside our commands.
        if checker := shutil.which("cpxchecklic", path=sysconfig.get_path("scripts")):
            os.environ.setdefault("CPLEX_CPXCHECKLIC_BINDIR", os.path.dirname(checker))
        try:
            self._cplex: Any = cplex.Cplex()
        except CplexError as error:
            raise SolverError(f"CPLEX cannot start: {str(error).strip()}") from None
        self._callback = _CplexCallback(self._watch)
        for stream in "log", "results", "warning", "error":
            getattr(self._cplex, f"set_{stream}_stream")(self._callback if self._log else None)
        self._aborter = self._cplex.use_aborter(cplex.Aborter())
        for name, value in options.items():
            self._set(name, value)

    def _set(self, name: str, value: OptionValue) -> None:
        option = self._cplex.parameters
        for part in name.split("."):
            option = getattr(option, part, None)
        if not hasattr(option, "default"):
            known = [str(each).partition(".")[2] for each, _ in self._cplex.parameters.get_all()]
            raise self._unknown(name, known)
        typed = self._typed(name, value, option.type())
        try:
            option.set(typed)
        except (CplexError, OverflowError, TypeError, ValueError) as error:
            has_range = option.type() is not str and option.min() < option.max()
            hint = f"It takes {option.min():g} to {option.max():g}." if has_range else str(error)
            raise self._refusal(name, value, hint.strip()) from None

    def load(self, program: Program) -> None:
        self._senses = senses = Senses(program)
        part, problem = senses.program, self._cplex
        if part.row_count and not len(part.columns):  # cplex refuses that, but takes a single 0
            starts = np.arange(part.row_count + 1).clip(max=1)
            part = part._replace(starts=starts, columns=np.zeros(1, int), coefficients=np.zeros(1))
        by_column = ByColumn.of(part)
        costs, lower, upper, sides, widths = self._numbers()
        problem.copylp(
            numcols=part.column_count,
            numrows=part.row_count,
            objsense=-1 if part.maximize else 1,
            obj=costs,
            rhs=sides,
            senses="".join(senses.letters(at_most="L", at_least="G", equal="E", between="R")),
            matbeg=by_column.starts[:-1].tolist(),
            matcnt=np.diff(by_column.starts).tolist(),
            matind=part.entry_rows()[by_column.entries].tolist(),
            matval=part.coefficients[by_column.entries].tolist(),
            lb=lower,
            ub=upper,
            range_values=widths,
        )
        problem.objective.set_offset(part.constant)
        if integers := np.flatnonzero(part.is_integer).tolist():
            problem.variables.set_types(list(zip(integers, "I" * len(integers), strict=True)))
            if self._progress:
                problem.set_callback(self._callback, Context.id.global_progress)

    def start_from(self, rows: Array, columns: Array) -> None:
        of_columns = (columns == BASIC) + 2 * (columns == AT_UPPER)
        of_rows = 1 * (rows[self._senses.rows] == BASIC)
        self._cplex.start.set_start(of_columns.tolist(), of_rows.tolist(), [], [], [], [])

    def suggest(self, columns: Rows, values: Numbers) -> None:
        starts = self._cplex.MIP_starts
        starts.add([columns.tolist(), values.tolist()], starts.effort_level.auto)

    def _change(self, old: Program, new: Program) -> bool:
        if senses := self._senses.with_sides_of(old, new):
            self._senses, problem = senses, self._cplex
            columns, rows = problem.variables, problem.linear_constraints
            changes = [problem.objective.set_linear, columns.set_lower_bounds]
            changes += columns.set_upper_bounds, rows.set_rhs, rows.set_range_values
            for change, values in zip(changes, self._numbers(), strict=True):
                if values:
                    change(list(enumerate(values)))
            problem.objective.set_offset(new.constant)
        return bool(senses)

    def _numbers(self) -> list[list[float]]:
        """The columns' costs and bounds, and the rows' right sides and ranges."""
        part, sides = self._senses.program, self._senses.right_sides
        lower, upper = part.row_bounds
        far_sides = np.where(sides == lower, upper, lower)
        widths = np.where(self._senses.is_range, far_sides - sides, 0.0)
        bounds = (side.clip(-cplex.infinity, cplex.infinity) for side in part.column_bounds)
        return [each.tolist() for each in (part.costs, *bounds, sides, widths)]

    def _solve(self) -> Status | str:
        try:
            self.call(self._cplex.solve)
        except CplexSolverError as error:
            if error.args[2] == error_codes.CPXERR_RESTRICTED_VERSION:
                raise self._senses.too_large(self.title) from None
            raise SolverError(f"CPLEX failed: {error.args[0].strip()}") from None
        solution = self._cplex.solution
        verdict = solution.status[solution.get_status()]
        if verdict in _OPTIMAL:
            return Status.OPTIMAL
        if verdict in ("infeasible", "MIP_infeasible"):
            return Status.INFEASIBLE
        if verdict.endswith("unbounded") and verdict != "optimal_face_unbounded":
            return Status.UNBOUNDED
        return next((v for k, v in _LIMITS.items() if k in verdict), NUMERICAL_TROUBLE)

    def _has_solution(self) -> bool:
        return bool(self._cplex.solution.is_primal_feasible())

    def _answer(self) -> Answer:
        solution = self._cplex.solution
        answer = Answer(Status.OPTIMAL, np.array(solution.get_values()))
        if self._senses.program.is_integer.any():
            return answer._replace(gap=finite(solution.MIP.get_mip_relative_gap(), cplex.infinity))
        has_rows = self._senses.program.row_count
        answer = answer._replace(
            row_duals=np.array(solution.get_dual_values() if has_rows else []),
            column_duals=np.array(solution.get_reduced_costs()),
        )
        if solution.get_solution_type() == solution.type.basic:
            basis = solution.basis
            columns, rows = (np.equal(side, basis.status.basic) for side in basis.get_basis())
            answer = answer._replace(basic_rows=rows, basic_columns=columns)
        return self._senses.restore(answer)

    def close(self) -> None:
        self._cplex.end()

    def _limit_time(self, seconds: float) -> None:
        self._cplex.parameters.timelimit.set(min(seconds, self.longest_time))

    def _ask_to_stop(self) -> None:
        self._aborter.abort()


class _CplexCallback:
    """What CPLEX calls during a solve: a stream for its log, and a note of a MIP's progress."""

    def __init__(self, watch: Watch) -> None:
        self.write, self._note = watch.messages.append, watch.note_mip

    def flush(self) -> None:
        pass

    def invoke(self, context: Any) -> None:
        info = Context.info
        best, bound = map(context.get_double_info, (info.best_solution, info.best_bound))
        self._note(context.get_long_info(info.node_count), best, bound)
