"""How a run tells its caller what it is doing."""

from mathprog_core.evaluation.interfaces import StatementCost
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.solution import Solution
from mathprog_core.solver.options import Progress
from mathprog_core.source import Source
from mathprog_core.syntax.statements import Statement


class Listener:
    """Hears everything and does nothing. It is also the evaluator's `Observer`.

    `progressed` is called only if `follows_solver`, since following slows the solver a little.
    """

    follows_solver = False

    def display(self, text: str) -> None:
        """The model's `display` and `printf` text."""

    def standard_output(self, text: str) -> None:
        """What the model sends to /dev/stdout."""
        self.display(text)

    def notify(self, message: str) -> None:
        """A warning."""

    def reading(self, what: str, path: str) -> None:
        """`what` is "model section", "data section" or "solution"."""

    def finished_reading(self, source: Source, ignored_from: int | None) -> None:
        """A model or data file is read, but for a data section that begins at `ignored_from`."""

    def solution_read(self, path: str, solution: Solution, line_count: int) -> None:
        """A solution file has been read, and fits the problem."""

    def writing(self, what: str, path: str) -> None:
        """`what` is "problem data", "solution" or "sensitivity report"."""

    def wrote(self, path: str) -> None:
        """A problem or solution file is in place. Tables are in `Exchange.committed`."""

    def counted_lines(self, flag: str, count: int) -> None:
        """The file that was just written for this flag, such as `wlp`, has so many lines.

        Only a run that is `like_glpsol` counts them.
        """

    def reported(self) -> None:
        """The statements below `solve` have run, and what they wrote is in place."""

    def started(self, statement: Statement) -> None:
        pass

    def finished(self, cost: StatementCost) -> None:
        pass

    def generated(self, problem: Problem) -> None:
        pass

    def solving(self, problem: Problem) -> None:
        pass

    def progressed(self, progress: Progress) -> None:
        pass

    def solved(self, problem: Problem, solution: Solution) -> None:
        pass

    def explaining(self) -> None:
        pass

    def advanced(self, done: int, total: int) -> None:
        """So many of a sweep's scenarios are stored. It is first called before any is solved."""
