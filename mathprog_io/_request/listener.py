"""How a run tells its caller what it is doing."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from mathprog_core.evaluation.instance import StatementCost
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.solution import Solution
from mathprog_core.redaction import redact
from mathprog_core.solver.options import Progress
from mathprog_core.source import Source
from mathprog_core.syntax.statements import Statement
from mathprog_core.tables.connections import Connections, Dsns
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.unit import DryRun, Written

if TYPE_CHECKING:
    from mathprog_core.solver.diagnosis import Diagnosis


class Listener:
    """Keeps the account of a run, and hears of each step. It is also the evaluator's `Observer`.

    `warnings` has all that the user is told, the `notes` among it. `output` is the model's text, as
    far as it is kept, and `committed` what its units of work have written. `progressed` is called
    only if `follows_solver`, since following slows the solver a little.
    """

    follows_solver = False
    solver_log: Callable[[str], None] | None = None
    # These are set as the run comes to them, and so are known even if it fails later.
    problem: Problem | None = None
    solution: Solution | None = None
    diagnosis: "Diagnosis | None" = None
    run_id: str | None = None
    dry_run: DryRun | None = None
    inputs_read: list[dict[str, str | float | None]] | None = None

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.output: list[str] = []
        self.committed: list[Written] = []

    def open_exchange(self, dsn: Dsns = ()) -> Exchange:
        """The link to real tables and files, whose text, warnings and writes come here."""
        exchange = Exchange(self.warn, Connections(dsn), self.display, self.standard_output)
        exchange.committed = self.committed
        return exchange

    def display(self, text: str) -> None:
        """The model's `display` and `printf` text."""
        self.output.append(text)

    def standard_output(self, text: str) -> None:
        """What the model sends to /dev/stdout."""
        self.display(text)

    def warn(self, message: str) -> None:
        self.warnings.append(redact(message))
        self.told("Warning", self.warnings[-1])

    def note(self, message: str) -> None:
        """Something that is worth knowing, and no cause for doubt."""
        self.notes.append(redact(message))
        self.warnings.append(self.notes[-1])
        self.told("Note", self.notes[-1])

    def issue_warnings(self) -> None:
        """For a function of the API whose result has no place for them."""
        for message in self.warnings:
            warnings.warn(message, stacklevel=3)

    def told(self, kind: str, message: str) -> None:
        """`kind` is "Warning" or "Note"."""

    def reading(self, what: str, path: str) -> None:
        """`what` is "model section", "data section" or "solution"."""

    def finished_reading(self, source: Source, ignored_from: int | None) -> None:
        """A model or data file is read, but for a data section that begins at `ignored_from`."""

    def solution_read(self, path: str, solution: Solution, line_count: int) -> None:
        """A solution file has been read, and fits the problem."""

    def writing(self, what: str, path: str) -> None:
        """`what` is "problem data", "solution", "sensitivity report" or "report"."""

    def wrote(self, what: str, path: str) -> None:
        """A file that `writing` has named is in place."""

    def counted_lines(self, flag: str, count: int) -> None:
        """The file that was just written for this flag, such as `wlp`, has so many lines.

        Only a run that is `like_glpsol` counts them.
        """

    def finished_model(self) -> None:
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

    def profiled(self, text: str) -> None:
        """What a scenario took, and what it had made again."""
