"""Sends a run's progress and warnings to the `mathprog_io` logger, which is silent by default."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from types import MappingProxyType
from typing import Any

from mathprog_core.errors import CancelledError
from mathprog_core.evaluation.instance import StatementCost
from mathprog_core.interruption import Cancellation, cancelled_by, recording_signals
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.solution import Solution, Status
from mathprog_core.redaction import redact
from mathprog_core.solver.options import Progress
from mathprog_core.syntax.statements import Statement
from mathprog_io._request.listener import Listener
from mathprog_io._results.outcome import statement_title, written_lines

_SECONDS_BETWEEN_PROGRESS = 5.0

logger = logging.getLogger("mathprog_io")
logger.addHandler(logging.NullHandler())  # or Python would print warnings as a last resort


class LoggingListener(Listener):
    """Logs warnings at WARNING, a run's stages at INFO, and each statement at DEBUG.

    It heeds `display`, `log`, `progress` and `cancel` among the `arguments` of `Model.solve`.
    The model's text is kept, or else written to `display`.
    """

    def __init__(self, arguments: Mapping[str, Any] = MappingProxyType({})) -> None:
        super().__init__()
        display, log = arguments.get("display"), arguments.get("log")
        progress, cancel = arguments.get("progress"), arguments.get("cancel")
        for stream in (display, log):
            if stream is not None and not hasattr(stream, "write"):
                raise TypeError(f"display and log take a stream such as sys.stdout, not {stream!r}")
        self._write: Callable[[str], Any] = self.output.append if display is None else display.write
        self.solver_log = None if log is None else log.write
        if not (progress is None or callable(progress)):
            raise TypeError(f"progress takes a function, not {progress!r}")
        if not (cancel is None or hasattr(cancel, "is_set")):
            raise TypeError(f"cancel takes an event such as threading.Event(), not {cancel!r}")
        self._progress, self._cancel, self._latest = progress, cancel, Progress(0, stage="")
        self.follows_solver = progress is not None or logger.isEnabledFor(logging.INFO)
        self._progress_due = _SECONDS_BETWEEN_PROGRESS

    def display(self, text: str) -> None:
        self._write(text)

    def told(self, kind: str, message: str) -> None:
        logger.warning("%s", message)

    def reading(self, what: str, path: str) -> None:
        logger.info("Reading data from %s", redact(path))

    def started(self, statement: Statement) -> None:
        self._enter("writing" if self.solution else "generating")

    def finished(self, cost: StatementCost) -> None:
        logger.debug("%s took %.3f s", statement_title(cost.statement), cost.seconds)

    def generated(self, problem: Problem) -> None:
        sizes = len(problem.row_lower), len(problem.column_lower), len(problem.coefficients)
        logger.info("Generated %d rows, %d columns and %d non-zeros", *sizes)

    def solving(self, problem: Problem) -> None:
        logger.info("Solving")
        self._enter("solving")

    def progressed(self, progress: Progress) -> None:
        self._tell(progress)
        if progress.seconds >= self._progress_due:
            self._progress_due = progress.seconds + _SECONDS_BETWEEN_PROGRESS
            logger.info("Solving for %.0f s: %s", progress.seconds, progress)

    def solved(self, problem: Problem, solution: Solution) -> None:
        if solution.status.has_solution:
            logger.info("Solved: %s, objective %.10g", solution.status.value, solution.objective)
            last = self._latest._replace(objective=solution.objective, gap=solution.gap)
            is_proved = solution.status is Status.OPTIMAL and not solution.gap
            self._tell(last._replace(bound=solution.objective, gap=0.0) if is_proved else last)
            self._enter("writing")
        else:
            logger.info("No solution: %s", solution.status.value)

    def explaining(self) -> None:
        logger.info("Looking for the reason")
        self._enter("explaining")

    def profiled(self, text: str) -> None:
        logger.info("%s", text)

    def advanced(self, done: int, total: int) -> None:
        logger.info("%d of %d scenarios are stored", done, total)

    @contextmanager
    def working(self) -> Iterator[None]:
        """Around the work that a method of `Model` does. An error tells what has been written."""
        watching = cancelled_by(self._cancel.is_set) if self._cancel else nullcontext()
        try:
            try:
                with recording_signals(), watching:
                    self._enter("reading")
                    yield
            except Cancellation:
                raise CancelledError("the run was cancelled") from None
        except BaseException as failure:
            if lines := written_lines(self.committed):
                failure.add_note(f"Already written, and not undone: {'; '.join(lines)}")
            raise
        finally:
            for line in written_lines(self.committed):
                logger.info("Wrote %s", redact(line))

    def _enter(self, stage: str) -> None:
        if stage != self._latest.stage:
            self._tell(self._latest._replace(seconds=0.0, stage=stage))

    def _tell(self, progress: Progress) -> None:
        self._latest = progress
        if self._progress:
            self._progress(progress)
            if self._cancel and self._cancel.is_set():  # as that function may have done
                raise Cancellation
