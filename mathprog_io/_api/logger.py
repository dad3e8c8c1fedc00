"""Sends a run's progress and warnings to the `mathprog_io` logger, which is silent by default."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, cast

from mathprog_core.evaluation.instance import StatementCost
from mathprog_core.interruption import recording_signals
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.solution import Solution
from mathprog_core.redaction import redact
from mathprog_core.solver.options import Progress
from mathprog_io._request.listener import Listener
from mathprog_io._results.outcome import statement_title, written_lines

if TYPE_CHECKING:
    from _typeshed import SupportsWrite

_SECONDS_BETWEEN_PROGRESS = 5.0

logger = logging.getLogger("mathprog_io")
logger.addHandler(logging.NullHandler())  # or Python would print warnings as a last resort


class LoggingListener(Listener):
    """Logs warnings at WARNING, a run's stages at INFO, and each statement at DEBUG.

    The model's text is kept, or else written to `display`. `log` takes the solver's log.
    """

    def __init__(
        self, display: SupportsWrite[str] | None = None, log: SupportsWrite[str] | None = None
    ) -> None:
        super().__init__()
        for stream in (display, log):
            if stream is not None and not hasattr(stream, "write"):
                raise TypeError(f"display and log take a stream such as sys.stdout, not {stream!r}")
        self._write: Callable[[str], Any] = self.output.append if display is None else display.write
        self.solver_log = None if log is None else cast(Callable[[str], None], log.write)
        self.follows_solver = logger.isEnabledFor(logging.INFO)
        self._progress_due = _SECONDS_BETWEEN_PROGRESS

    def display(self, text: str) -> None:
        self._write(text)

    def told(self, kind: str, message: str) -> None:
        logger.warning("%s", message)

    def reading(self, what: str, path: str) -> None:
        logger.info("Reading data from %s", redact(path))

    def finished(self, cost: StatementCost) -> None:
        logger.debug("%s took %.3f s", statement_title(cost.statement), cost.seconds)

    def generated(self, problem: Problem) -> None:
        sizes = len(problem.row_lower), len(problem.column_lower), len(problem.coefficients)
        logger.info("Generated %d rows, %d columns and %d non-zeros", *sizes)

    def solving(self, problem: Problem) -> None:
        logger.info("Solving")

    def progressed(self, progress: Progress) -> None:
        if progress.seconds >= self._progress_due:
            self._progress_due = progress.seconds + _SECONDS_BETWEEN_PROGRESS
            logger.info("Solving for %.0f s: %s", progress.seconds, progress)

    def solved(self, problem: Problem, solution: Solution) -> None:
        if solution.status.has_solution:
            logger.info("Solved: %s, objective %.10g", solution.status.value, solution.objective)
        else:
            logger.info("No solution: %s", solution.status.value)

    def explaining(self) -> None:
        logger.info("Looking for the reason")

    def advanced(self, done: int, total: int) -> None:
        logger.info("%d of %d scenarios are stored", done, total)

    @contextmanager
    def working(self) -> Iterator[None]:
        """Around the work that a method of `Model` does. An error tells what has been written."""
        try:
            with recording_signals():
                yield
        except BaseException as failure:
            if lines := written_lines(self.committed):
                failure.add_note(f"Already written, and not undone: {'; '.join(lines)}")
            raise
        finally:
            for line in written_lines(self.committed):
                logger.info("Wrote %s", line)

    def issue_warnings(self) -> None:
        """For a method whose result has no place for them."""
        for message in self.warnings:
            warnings.warn(message, stacklevel=3)
