"""HiGHS, the default solver, through its package `highspy`."""

import os
import pickle
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, TypeVar

import highspy
import numpy as np
from highspy import HighsModelStatus as Verdict

from mathprog_core.errors import MathProgError
from mathprog_core.matrix.answer import Answer
from mathprog_core.matrix.program import Program
from mathprog_core.matrix.solution import CUTOFF, Status
from mathprog_core.solver.backend import (
    NUMERICAL_TROUBLE,
    USUAL_INFINITY,
    Backend,
    OptionNames,
    Settings,
    Task,
    Watch,
    finite,
    is_same,
    option_text,
)
from mathprog_core.solver.options import OptionValue, Progress, SolverError
from mathprog_core.solver.scaling import ALWAYS_DROPPED, DROPPED_BY_DEFAULT, is_tame
from mathprog_core.store.arrays import Array, Mask, Numbers, Rows, objects

T = TypeVar("T")

_ENDINGS = {
    Verdict.kOptimal: Status.OPTIMAL,
    Verdict.kInfeasible: Status.INFEASIBLE,
    Verdict.kUnbounded: Status.UNBOUNDED,
    Verdict.kUnboundedOrInfeasible: Status.UNBOUNDED,
    Verdict.kTimeLimit: "time limit",
    Verdict.kIterationLimit: "iteration limit",
    Verdict.kSolutionLimit: "solution limit",
    Verdict.kMemoryLimit: "memory limit",
    Verdict.kObjectiveBound: CUTOFF,
    Verdict.kObjectiveTarget: "objective target",
}
ANY_SIZE: Settings = {
    "large_matrix_value": np.inf,
    "small_matrix_value": ALWAYS_DROPPED,
    "infinite_bound": np.inf,
    "infinite_cost": np.inf,
}
# Either simplex method, as the basis suits it, and no exact edge weights. With its defaults, HiGHS
# took twice as long for OSeMOSYS from a basis as from nothing, and with these a third as long.
# They use one thread, and counting the cores would take as long as a small LP does.
_WARM = {"simplex_strategy": 0, "simplex_dual_edge_weight_strategy": 1, "threads": 1}
_STATUS_NAMES = "kNonbasic", "kBasic", "kLower", "kUpper", "kZero", "kLower"  # as `.status` counts
_STATUSES = objects([getattr(highspy.HighsBasisStatus, name) for name in _STATUS_NAMES])
_RISKY = 1e12
_NUMBER_TYPES = {highspy.HighsOptionType.kInt: int, highspy.HighsOptionType.kDouble: float}
_FALSE_ALARM = "non-empty integrality"  # the bulk call has no way to leave that array out


class HighsBackend(Backend):
    """One HiGHS instance, as `highs`, with its errors as exceptions."""

    title = "HiGHS"
    names = OptionNames(
        "time_limit",
        "mip_rel_gap",
        "mip_abs_gap",
        "threads",
        "mip_max_improving_sols",
        cutoffs=("objective_bound",),
        goals=("objective_target",),
        tolerance="_tolerance$",
    )
    strict: ClassVar[Settings] = {"infinite_bound": np.inf, "mip_feasibility_tolerance": 1e-10}
    without_presolve: ClassVar[Settings] = {"presolve": "off"}
    infinity = np.inf
    zero = ALWAYS_DROPPED

    @staticmethod
    def gains_from_reduction(options: Settings) -> bool:
        # HiGHS's own files of models, solutions and bases must match the whole problem.
        return not any(
            name == "presolve" or (name.endswith("_file") and name != "log_file")
            for name in options
        )

    @staticmethod
    def room_for_extremes(program: Program) -> Settings:
        """Widen HiGHS's limits only as needed, since they also steer its algorithms."""
        settings: dict[str, OptionValue] = {"infinite_cost": np.inf}
        sizes = abs(program.coefficients)
        if sizes.min(initial=1) <= DROPPED_BY_DEFAULT:
            binds = program.is_binding()
            if (binds & (sizes > ALWAYS_DROPPED) & (sizes <= DROPPED_BY_DEFAULT)).any():
                settings["small_matrix_value"] = ALWAYS_DROPPED
        for lower, upper in program.row_bounds, program.column_bounds:
            if max(lower.max(initial=0), -upper.min(initial=0)) >= USUAL_INFINITY:
                settings["infinite_bound"] = np.inf
        return settings

    @classmethod
    def suited_to(cls, program: Program, options: Settings) -> type[Backend]:
        # Its branch and bound ends in a segmentation fault on about 1 in 100 such MIPs.
        may_crash = program.is_integer.any() and (
            abs(program.coefficients).max(initial=0) > _RISKY
            or (options.get("presolve") == "off" and not is_tame(program))
        )
        is_pdlp = options.get("solver") in ("pdlp", "hipdlp")
        return HighsProcessBackend if may_crash or is_pdlp else cls

    def _open(self, options: Settings) -> None:
        self.highs: Any = _QuietHighs()  # type: ignore[no-untyped-call]
        self._is_mip = self._is_warm = False
        self.highs.setOptionValue("output_flag", bool(self._log) or "log_file" in options)
        for name, value in options.items():
            self._set(name, value)
        if self._log:
            self.highs.cbLogging.subscribe(partial(_on_message, self._watch))
        self.highs.cbMipInterrupt.subscribe(partial(_on_step, self._watch, "mip"))
        self.highs.cbIpmInterrupt.subscribe(partial(_on_step, self._watch, "ipm"))
        if self._progress:  # a call for each iteration, so only when somebody is looking
            self.highs.cbSimplexInterrupt.subscribe(partial(_on_step, self._watch, "simplex"))

    def _set(self, name: str, value: OptionValue) -> None:
        # As text, HiGHS converts a value to the option's own type.
        text = option_text(value)
        is_printable = (name + text).isprintable()
        if not is_printable or self.highs.getOptionType(name)[0] != highspy.HighsStatus.kOk:
            raise self._unknown(name, [x for x in dir(highspy.HighsOptions) if x[0] != "_"])
        kind = self.highs.getOptionType(name)[1]
        # HiGHS itself would read `ten` as 0 and `1,5` as 1, and wrap a large number around.
        typed = self._typed(name, text, _NUMBER_TYPES.get(kind, str))
        if isinstance(typed, int) and abs(typed) >= 1 << 31:
            raise self._refusal(name, value, "It takes a whole number.")
        if self.highs.setOptionValue(name, text).value < 0:
            raise self._refusal(name, value, _complaint(name, kind, text))

    def load(self, program: Program) -> None:
        self._is_mip, self._sense = bool(program.is_integer.any()), -1 if program.maximize else 1
        arrays = (program.costs, *program.column_bounds, *program.row_bounds)
        status = self.highs.passModel(
            program.column_count,
            program.row_count,
            len(program.columns),
            int(highspy.MatrixFormat.kRowwise),
            self._sense,
            program.constant,
            *arrays,
            program.starts.astype(np.int32, copy=False),
            program.columns.astype(np.int32, copy=False),
            program.coefficients,
            program.is_integer.astype(np.int32),
        )
        self._pass_on_log()
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refuses the problem's numbers", None, "Its log says why.")

    def start_from(self, rows: Array, columns: Array) -> None:
        basis = highspy.HighsBasis()
        basis.row_status, basis.col_status = _STATUSES[rows].tolist(), _STATUSES[columns].tolist()
        self._resume_at(basis)

    def suggest(self, columns: Rows, values: Numbers) -> None:
        self.highs.setSolution(len(columns), columns.astype(np.int32), values)

    def _change(self, old: Program, new: Program) -> bool:
        highs = self.highs
        if not is_same(old.coefficients, new.coefficients):  # it has no call to change them in bulk
            basis = highs.getBasis()
            self.load(new)
            self._resume_at(basis)
            return True
        for change, before, now in (
            (highs.changeColsCost, [old.costs], [new.costs]),
            (highs.changeColsBounds, old.column_bounds, new.column_bounds),
            (highs.changeRowsBounds, old.row_bounds, new.row_bounds),
        ):
            places = np.logical_or.reduce([*map(np.not_equal, before, now)]).nonzero()[0]
            status = change(len(places), places.astype(np.int32), *(x[places] for x in now))
            if status == highspy.HighsStatus.kError:
                return False
        highs.changeObjectiveOffset(new.constant)
        self._resume_at(None)
        return True

    def _resume_at(self, basis: Any) -> None:
        if basis is not None:
            self.highs.setBasis(basis)
        self._is_warm = self._options.get("solver", "simplex") == "simplex"
        for name in _WARM.keys() - self._options.keys():
            self.highs.setOptionValue(name, _WARM[name])

    def _solve(self) -> Status | str:
        self.call(self.highs.run)
        ending = _ENDINGS.get(self.highs.getModelStatus(), NUMERICAL_TROUBLE)
        # With nothing as good as the cutoff, HiGHS calls whatever it has come across optimal.
        found = self._sense * self.highs.getInfo().objective_function_value
        is_beyond = self._is_mip and found > float(self._options.get("objective_bound", np.inf))
        return CUTOFF if ending == Status.OPTIMAL and is_beyond else ending

    def _has_solution(self) -> bool:
        status = self.highs.getInfo().primal_solution_status
        return bool(status == int(highspy.SolutionStatus.kSolutionStatusFeasible))

    def _answer(self) -> Answer:
        solution = self.highs.getSolution()
        answer = Answer(Status.OPTIMAL, np.array(solution.col_value))
        if self._is_mip:
            return answer._replace(gap=finite(self.highs.getInfo().mip_gap))
        if solution.dual_valid:
            answer = answer._replace(
                row_duals=np.array(solution.row_dual), column_duals=np.array(solution.col_dual)
            )
        basis, count = self.highs.getBasis(), self.highs.getNumCol()
        if not basis.valid:
            return answer
        if self._is_warm and self.highs.getNumNz():  # it has the factors, which are quicker to ask
            is_basic = np.zeros(count + self.highs.getNumRow(), bool)
            is_basic[self.highs.getBasicVariables()[1]] = True
            rows, columns = is_basic[count:][::-1], is_basic[:count]
        else:
            rows, columns = _is_basic(basis.row_status), _is_basic(basis.col_status)
        return answer._replace(basic_rows=rows, basic_columns=columns)

    def factorize(self, basic_rows: Mask, basic_columns: Mask) -> Rows | None:
        """Adopt a basis, if it is one. Gives its order: column j as j, and row i as -1 - i."""
        if basic_rows.sum() + basic_columns.sum() != len(basic_rows):
            return None
        basis = highspy.HighsBasis()
        basis.row_status = _STATUSES[basic_rows.view(np.int8)].tolist()
        basis.col_status = _STATUSES[basic_columns.view(np.int8)].tolist()
        basis.alien = False
        self.highs.setBasis(basis)
        status, order = self.call(self.highs.getBasicVariables)
        return np.asarray(order) if status == highspy.HighsStatus.kOk else None

    def call(self, work: Callable[[], T]) -> T:
        """Each call gets new workers: HiGHS ties their pool to a thread, and cannot resize it."""

        def work_and_tidy_up() -> T:
            try:
                return work()
            finally:
                self.highs.resetThreadScheduler(False)

        return super().call(work_and_tidy_up)

    def close(self) -> None:
        self.highs.clearModel()

    def _limit_time(self, seconds: float) -> None:
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + seconds)

    def _ask_to_stop(self) -> None:
        # Presolve has no callback, but it does keep looking at the time limit.
        self._watch.must_stop = True
        self.highs.setOptionValue("time_limit", 0.0)


class HighsProcessBackend(HighsBackend):
    """HiGHS in a process of its own, for PDLP, which nothing else can stop, and where it may crash.

    The child reads its task from standard input. It answers on standard output with pickles: pieces
    of its log, and then the answer or an error.
    """

    def load(self, program: Program) -> None:
        self._program = program

    def run(self) -> Answer:
        from subprocess import PIPE, Popen

        # -P keeps the model's folder off the import path. Ctrl-C is for the parent alone.
        command = [sys.executable, "-P", "-m", __name__]
        self._child = Popen(command, stdin=PIPE, stdout=PIPE, start_new_session=True)
        return self.call(self._converse)

    def _converse(self) -> Answer:
        reply, seconds = None, self._deadline - time.monotonic()
        with suppress(EOFError, OSError, pickle.UnpicklingError), self._child as child:
            assert child.stdin
            assert child.stdout
            pickle.dump((self._options, self._program, seconds, bool(self._log)), child.stdin)
            child.stdin.flush()
            while isinstance(reply := pickle.load(child.stdout), str):
                self._watch.messages.append(reply)
        if isinstance(reply, Answer):
            return reply
        if isinstance(reply, MathProgError):
            raise reply
        if self._program.is_integer.any():
            return Answer(Status.UNDEFINED, stopped_by=NUMERICAL_TROUBLE)
        raise SolverError("HiGHS's process ended without an answer")

    def _ask_to_stop(self) -> None:
        self._child.kill()


class _QuietHighs(highspy.Highs):
    """HiGHS with a silent console. highspy 1.16.0 prints a banner as it enables callbacks."""

    def enableCallbacks(self) -> None:
        self.setOptionValue("log_to_console", False)
        super().enableCallbacks()  # type: ignore[no-untyped-call]


def _on_message(watch: Watch, event: Any) -> None:
    if _FALSE_ALARM not in event.message:
        watch.messages.append(event.message)


def _on_step(watch: Watch, method: str, event: Any) -> None:
    data = event.data_out
    if method == "mip":
        best, bound, gap = map(finite, (data.mip_primal_bound, data.mip_dual_bound, data.mip_gap))
        watch.latest = Progress(0.0, 0, data.mip_node_count, best, bound, gap)
    else:
        watch.latest = Progress(0.0, max(getattr(data, f"{method}_iteration_count"), 0))
    if watch.must_stop:
        event.interrupt()


def _is_basic(statuses: list[Any]) -> Mask:
    codes = np.fromiter(map(int, statuses), np.int8, len(statuses))
    return np.equal(codes, int(highspy.HighsBasisStatus.kBasic))


def _complaint(name: str, kind: highspy.HighsOptionType, text: str) -> str:
    """What is wrong with an option's value, in HiGHS's words where it has any."""
    if kind == highspy.HighsOptionType.kBool:
        return "It takes true or false."
    messages: list[str] = []
    highs: Any = _QuietHighs()  # type: ignore[no-untyped-call]
    highs.cbLogging.subscribe(lambda event: messages.append(event.message))
    highs.setOptionValue(name, text)
    return messages[-1].split(":", 1)[-1].strip() if messages else ""


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # PDLP prints past HiGHS's log
    options, program, seconds, has_log = pickle.load(sys.stdin.buffer)

    def send(reply: object) -> None:
        pickle.dump(reply, replies)
        replies.flush()

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    try:
        task = Task(options, time.monotonic() + seconds, send if has_log else None)
        send(HighsBackend(task, program).run())
    except MathProgError as error:
        send(error)
    os._exit(0)


if __name__ == "__main__":
    _serve()
