"""Sends a run's progress and warnings to the `mathprog_io` logger, which is silent by default."""

import logging
from collections.abc import Sequence

from mathprog_core.evaluation.interfaces import StatementCost
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.solution import Solution
from mathprog_core.redaction import redact
from mathprog_core.solver.options import Progress
from mathprog_core.tables.unit import Written
from mathprog_io._listener import Listener
from mathprog_io._summary import statement_title, written_lines

_SECONDS_BETWEEN_PROGRESS = 5.0

logger = logging.getLogger("mathprog_io")
logger.addHandler(logging.NullHandler())  # or Python would print warnings as a last resort


class LoggingListener(Listener):
    """Logs warnings at WARNING, a run's stages at INFO, and each statement at DEBUG."""

    def __init__(self) -> None:
        self.follows_solver = logger.isEnabledFor(logging.INFO)
        self._progress_due = _SECONDS_BETWEEN_PROGRESS

    def notify(self, message: str) -> None:
        logger.warning("%s", redact(message))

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


def log_written(written: Sequence[Written]) -> None:
    for line in written_lines(written):
        logger.info("Wrote %s", line)
