"""One HiGHS instance: its errors as exceptions, its runs under a deadline and open to Ctrl-C."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import highspy
import numpy as np
from highspy import HighsModelStatus as Verdict

from mathprog_core.errors import nearest_name_hint
from mathprog_core.matrix.answer import Answer
from mathprog_core.matrix.program import Program
from mathprog_core.matrix.solution import Status
from mathprog_core.solver.outcome import OptionValue, Progress, SolverError, SolverOptionError
from mathprog_core.store.arrays import Mask, Rows, objects

T = TypeVar("T")

_POLL_SECONDS = 0.1
_STOP_SECONDS = 1.0
_LIMITS = {
    Verdict.kTimeLimit: "time limit",
    Verdict.kIterationLimit: "iteration limit",
    Verdict.kSolutionLimit: "solution limit",
    Verdict.kMemoryLimit: "memory limit",
    Verdict.kObjectiveBound: "objective bound",
    Verdict.kObjectiveTarget: "objective target",
}
_FALSE_ALARM = "non-empty integrality"  # the bulk call has no way to leave that array out
NUMERICAL_TROUBLE = "numerical trouble"


class Session:
    """`log` and `progress` are called in the caller's thread. `deadline` is on `time.monotonic`."""

    def __init__(
        self,
        options: Mapping[str, OptionValue],
        deadline: float = np.inf,
        log: Callable[[str], None] | None = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self.highs = _new_highs()
        self._deadline, self._log, self._progress = deadline, log, progress
        self._messages: deque[str] = deque()
        self._is_mip = False
        self._watch = watch = _Watch()
        self.highs.setOptionValue("output_flag", bool(log) or "log_file" in options)
        for name, value in options.items():
            self.set(name, value)
        if log:
            keep = self._messages.append
            self.highs.cbLogging.subscribe(lambda event: keep(event.message))
        self.highs.cbMipInterrupt.subscribe(watch.on_mip)
        self.highs.cbIpmInterrupt.subscribe(watch.on_interior_point)
        if progress:  # a call for each iteration, so only when somebody is looking
            self.highs.cbSimplexInterrupt.subscribe(watch.on_simplex)

    def set(self, name: str, value: OptionValue) -> None:
        # As text, HiGHS converts a value to the option's own type.
        text = str(value).lower() if isinstance(value, bool) else str(value)
        is_printable = (name + text).isprintable()
        if not is_printable or self.highs.getOptionType(name)[0] != highspy.HighsStatus.kOk:
            known = [name for name in dir(highspy.HighsOptions) if not name.startswith("_")]
            raise SolverOptionError(
                f"HiGHS has no option {name!r}", None, nearest_name_hint(name, known)
            )
        kind = self.highs.getOptionType(name)[1]
        if not _suits(kind, text) or self.highs.setOptionValue(name, text).value < 0:
            raise SolverOptionError(
                f"HiGHS's option {name} cannot be {text!r}", None, _complaint(name, kind, text)
            )

    def load(self, program: Program) -> None:
        self._is_mip = bool(program.is_integer.any())
        arrays = (program.costs, *program.column_bounds, *program.row_bounds)
        status = self.highs.passModel(
            program.column_count,
            program.row_count,
            len(program.columns),
            int(highspy.MatrixFormat.kRowwise),
            -1 if program.maximize else 1,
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

    def run(self) -> Answer:
        """Solve. Where HiGHS cannot tell infeasible from unbounded, the status is UNBOUNDED."""
        self.call(self.highs.run)
        verdict, info = self.highs.getModelStatus(), self.highs.getInfo()
        if verdict == Verdict.kInfeasible:
            return Answer(Status.INFEASIBLE)
        if verdict in (Verdict.kUnbounded, Verdict.kUnboundedOrInfeasible):
            return Answer(Status.UNBOUNDED)
        stopped_by = None
        if verdict != Verdict.kOptimal:
            stopped_by = _LIMITS.get(verdict, NUMERICAL_TROUBLE)
            if info.primal_solution_status != int(highspy.SolutionStatus.kSolutionStatusFeasible):
                return Answer(Status.UNDEFINED, stopped_by=stopped_by)
        solution = self.highs.getSolution()
        status = Status.FEASIBLE if stopped_by else Status.OPTIMAL
        answer = Answer(status, np.array(solution.col_value), stopped_by=stopped_by)
        if self._is_mip:
            return answer._replace(gap=_finite(info.mip_gap))
        if solution.dual_valid:
            answer = answer._replace(
                row_duals=np.array(solution.row_dual), column_duals=np.array(solution.col_dual)
            )
        basis = self.highs.getBasis()
        if not basis.valid:
            return answer
        return answer._replace(
            basic_rows=_is_basic(basis.row_status), basic_columns=_is_basic(basis.col_status)
        )

    def factorize(self, basic_rows: Mask, basic_columns: Mask) -> Rows | None:
        """Adopt a basis, if it is one. Gives its order: column j as j, and row i as -1 - i."""
        if basic_rows.sum() + basic_columns.sum() != len(basic_rows):
            return None
        basis = highspy.HighsBasis()
        kinds = objects([highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic])
        basis.row_status = kinds[basic_rows.view(np.int8)].tolist()
        basis.col_status = kinds[basic_columns.view(np.int8)].tolist()
        basis.alien = False
        self.highs.setBasis(basis)
        status, order = self.call(self.highs.getBasicVariables)
        return np.asarray(order) if status == highspy.HighsStatus.kOk else None

    def call(self, work: Callable[[], T]) -> T:
        """Make a long call to HiGHS in a thread of its own.

        That leaves this one free to take Ctrl-C. It also gives each call a new pool of workers,
        which HiGHS ties to the calling thread and cannot resize.
        """
        results: list[T] = []
        failures: list[BaseException] = []
        done = threading.Event()

        def work_and_tidy_up() -> None:
            try:
                results.append(work())
            except BaseException as failure:
                failures.append(failure)
            finally:
                self.highs.resetThreadScheduler(False)
                done.set()

        started = time.monotonic()
        seconds = self.highs.getRunTime() + max(self._deadline - started, 0.0)
        self.highs.setOptionValue("time_limit", seconds)
        try:
            threading.Thread(target=work_and_tidy_up, daemon=True).start()
            while not done.wait(_POLL_SECONDS):
                self._pass_on_log()
                if self._progress:
                    self._progress(self._watch.latest._replace(seconds=time.monotonic() - started))
        except BaseException:
            # Presolve has no callback, but it does keep looking at the time limit.
            self._watch.must_stop = True
            self.highs.setOptionValue("time_limit", 0.0)
            done.wait(_STOP_SECONDS)
            raise
        self._pass_on_log()
        if failures:
            raise failures[0]
        return results[0]

    def _pass_on_log(self) -> None:
        while self._log and self._messages:
            message = self._messages.popleft()
            if _FALSE_ALARM not in message:
                self._log(message)


class _Watch:
    """HiGHS's callbacks. They do not refer to the session, so its memory is freed promptly."""

    def __init__(self) -> None:
        self.must_stop = False
        self.latest = Progress(0.0)

    def on_simplex(self, event: Any) -> None:
        self._note(event, Progress(0.0, event.data_out.simplex_iteration_count))

    def on_interior_point(self, event: Any) -> None:
        self._note(event, Progress(0.0, max(event.data_out.ipm_iteration_count, 0)))

    def on_mip(self, event: Any) -> None:
        data = event.data_out
        figures = map(_finite, (data.mip_primal_bound, data.mip_dual_bound, data.mip_gap))
        self._note(event, Progress(0.0, 0, data.mip_node_count, *figures))

    def _note(self, event: Any, progress: Progress) -> None:
        self.latest = progress
        if self.must_stop:
            event.interrupt()


def _new_highs() -> Any:
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("log_to_console", False)
    return highs


def _finite(number: float) -> float | None:
    return number if np.isfinite(number) else None


def _is_basic(statuses: list[Any]) -> Mask:
    codes = np.fromiter(map(int, statuses), np.int8, len(statuses))
    return np.equal(codes, int(highspy.HighsBasisStatus.kBasic))


def _suits(kind: highspy.HighsOptionType, text: str) -> bool:
    """HiGHS itself would read `ten` as 0 and `1,5` as 1."""
    try:
        if kind == highspy.HighsOptionType.kInt:
            return abs(int(text)) < 1 << 31 and "_" not in text
        if kind == highspy.HighsOptionType.kDouble:
            return not np.isnan(float(text)) and "_" not in text
    except ValueError:
        return False
    return True


def _complaint(name: str, kind: highspy.HighsOptionType, text: str) -> str:
    """What is wrong with an option's value, in HiGHS's words where it has any."""
    if not _suits(kind, text):
        is_whole = kind == highspy.HighsOptionType.kInt
        return "It takes a whole number." if is_whole else "It takes a number."
    if kind == highspy.HighsOptionType.kBool:
        return "It takes true or false."
    messages: list[str] = []
    highs = _new_highs()
    highs.cbLogging.subscribe(lambda event: messages.append(event.message))
    highs.setOptionValue(name, text)
    return messages[-1].split(":", 1)[-1].strip() if messages else ""
