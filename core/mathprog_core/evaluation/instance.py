"""A model with its data: runs the statements above `solve`, and then those below it."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet, ModelData
from mathprog_core.errors import MathProgError, ModelError
from mathprog_core.evaluation import table_statements
from mathprog_core.evaluation.actions import run_action
from mathprog_core.evaluation.announcing import Announcer, Lookahead
from mathprog_core.evaluation.assembly import assemble, reassemble
from mathprog_core.evaluation.engine import Engine, Tuning
from mathprog_core.evaluation.interfaces import InputOutput, Observer, StatementCost
from mathprog_core.evaluation.objects.base import Members
from mathprog_core.interruption import checkpoint
from mathprog_core.limits import deep_recursion, with_roomy_stack
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.solution import SolutionValues
from mathprog_core.store.arrays import Rows
from mathprog_core.store.symbols import Key
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.first_use.order import FirstUseOrder

__all__ = ["Instance", "Members", "evaluating"]

_WORKING_BYTES = 1 << 22
_RESERVE_BYTES = 1 << 25
_reserve: list[object] = []  # never touched; given back so that running out can still be reported


class Instance:
    """A model with its data, whose statements can be run.

    `by_tuple` evaluates everything one tuple at a time, as a check on the array engine.
    With `glpsol_order`, `display` lists members in the order of their first use.
    """

    def __init__(
        self,
        model: s.CheckedModel,
        data: ModelData,
        io: InputOutput,
        *,
        seed: int = 1,
        observer: Observer | None = None,
        by_tuple: bool = False,
        tuning: Tuning | None = None,
        glpsol_order: bool = False,
    ) -> None:
        self._model, self._io, self._observer = model, io, observer
        self._overriding = data.overriding
        order = self._display_order if glpsol_order else None
        tuning = tuning or Tuning()
        self._engine = Engine(model, data, seed, tuning, by_tuple=by_tuple, display_order=order)
        self._anew_by_tuple = partial(Instance, model, data, seed=seed, by_tuple=True)
        self._replay: tuple[object, Instance] | None = None
        self._begun: list[s.Statement] = []
        self._row_count = 0
        self._announcer: Announcer | None = None
        # Once it has freed a block this large, glibc keeps the memory of each frame's temporary
        # arrays for the next frame, instead of fetching it from the system again.
        np.empty(_WORKING_BYTES, np.uint8)
        statements = model.statements
        split = next(
            (k for k, x in enumerate(statements) if isinstance(x, s.Solve)), len(statements)
        )
        self._above, self._below = statements[:split], statements[split + 1 :]

    @property
    def engine(self) -> Engine:
        return self._engine

    def run(self, statement: s.Statement) -> None:
        """Run one statement, for a caller that goes through the model by itself."""
        self._run([statement])

    def announce_tables(self, lookahead: Lookahead, *, below_solve: bool) -> None:
        """Tell of the table statements that `generate`, or else `report`, is about to run."""
        statements = self._below if below_solve else self._above
        self._announcer = Announcer(self._engine, lookahead, statements, self._overriding)
        with evaluating(None):
            self._announcer.announce()

    def generate(self) -> Problem:
        """Run the statements above `solve`."""
        with_roomy_stack(lambda: self._run(self._above))
        name = os.path.basename(self._model.source.name).partition(".")[0]
        with evaluating(None):
            return assemble(self._engine, name)

    def regenerate(self, problem: Problem, constraint: s.Constraint) -> Problem:
        """The latest problem, with this constraint's block made again from the engine's data."""
        with evaluating(constraint):
            return with_roomy_stack(lambda: reassemble(self._engine, problem, constraint))

    def probe_outputs(self) -> None:
        """Try each output table and `printf` file below `solve` whose name is known already."""
        for statement in self._below:
            if isinstance(statement, s.TableOut):
                with evaluating(statement):
                    table_statements.probe(self._engine, self._io, statement)
            elif isinstance(statement, s.Printf):
                with evaluating(statement):
                    table_statements.probe_printed_file(self._engine, self._io, statement)

    def report(self, rows: SolutionValues, columns: SolutionValues) -> None:
        """Run the statements below `solve`."""
        self._engine.accept_solution(rows, columns)
        with_roomy_stack(lambda: self._run(self._below))

    def members(self, name: str) -> Members:
        """Every member that has a value. For a variable, those that the model mentions."""
        declaration = self._model.declarations[name]
        with evaluating(declaration):
            return self._engine.objects[declaration].all_members()

    def given(self) -> dict[str, GivenSet | GivenParameter]:
        """The data so far, tables and amendments included, by object name."""
        found = {
            name: self._engine.given(declaration)
            for name, declaration in self._model.declarations.items()
            if name in self._engine.provided or isinstance(declaration, s.Parameter)
        }
        return {name: given for name, given in found.items() if given}

    def glpsol_columns(self, problem: Problem) -> Rows:
        """The columns of the generated problem, in the order that glpsol gives them."""

        def work() -> Rows:
            with evaluating(None):
                return self._first_use.columns(problem, self._begun)

        return with_roomy_stack(work)

    @cached_property
    def _first_use(self) -> "FirstUseOrder":
        from mathprog_core.evaluation.first_use.order import FirstUseOrder

        return FirstUseOrder(self._engine, self._keys_by_tuple)

    def _display_order(self, declaration: s.Declaration) -> Rows:
        return self._first_use.members(declaration, self._begun)

    def _keys_by_tuple(self, declaration: s.Declaration) -> list[Key]:
        """An object's members as the tuple evaluator makes them, in a silent second run."""
        from mathprog_core.evaluation.first_use.replay import Replay

        engine = self._engine
        rows, columns = engine.row_solution, engine.column_solution
        stage = rows is None, len(engine.provided)
        if self._replay is None or self._replay[0] != stage:
            twin = self._anew_by_tuple(Replay(engine.provided))
            with suppress(ModelError):  # this run will meet the fault in its own time
                problem = twin.generate()
                if rows and columns and len(columns.values) == len(problem.column_lower):
                    twin.report(rows, columns)
            self._replay = stage, twin
        suffix = "bounds" if isinstance(declaration, s.Variable) else ""
        return self._replay[1]._engine.tuples.known_keys(declaration, suffix)

    def _run(self, statements: Sequence[s.Statement]) -> None:
        # The members of sets, parameters and variables are made at first use.
        lazy = s.SetDeclaration, s.Parameter, s.Variable
        active = [statement for statement in statements if not isinstance(statement, lazy)]
        for is_written_out, group in groupby(active, _is_written_out):
            run: list[Any] = list(group)
            if not (is_written_out and self._run_together(run)):
                self._run_each(run)

    def _run_together(self, run: list[s.Constraint]) -> bool:
        from mathprog_core.evaluation.term_lists import generate_together

        checkpoint()
        began = time.perf_counter()
        with evaluating(run[0]):
            counts = generate_together(self._engine, run, self._row_count)
        self._engine.forget_constants()
        if counts is None:
            return False
        self._begun += run
        self._row_count += len(run)
        if self._observer:
            seconds = (time.perf_counter() - began) / len(run)
            for statement, count in zip(run, counts.tolist(), strict=True):
                self._observer.started(statement)
                self._observer.finished(StatementCost(statement, seconds, 1, count, False))
        return True

    def _run_each(self, statements: Sequence[s.Statement]) -> None:
        engine = self._engine
        for statement in statements:
            checkpoint()
            self._begun.append(statement)
            if self._observer:
                self._observer.started(statement)
            began, uses = time.perf_counter(), engine.tuples.uses
            with evaluating(statement):
                rows, non_zeros = self._execute(statement)
            engine.forget_constants()
            if self._observer:
                seconds = time.perf_counter() - began
                by_tuple = engine.tuples.uses > uses
                self._observer.finished(
                    StatementCost(statement, seconds, rows, non_zeros, by_tuple)
                )

    def _execute(self, statement: s.Statement) -> tuple[int, int]:
        """The rows and non-zeros that the statement adds to the problem."""
        engine, io = self._engine, self._io
        if isinstance(statement, s.Constraint):
            store = engine.constraint_store(statement)
            store.generate(self._row_count)
            self._row_count += store.size
            return store.size, sum(map(len, store.variables))
        if self._announcer and isinstance(statement, s.TableStatement):
            self._announcer.announce(statement)
        if isinstance(statement, s.TableIn):
            table_statements.read(engine, io, statement, self._overriding)
        elif isinstance(statement, s.TableOut):
            table_statements.write(engine, io, statement)
        elif isinstance(statement, s.Check | s.Display | s.Printf | s.For):
            run_action(engine, io, statement)
        return 0, 0


def _is_written_out(statement: s.Statement) -> bool:
    return isinstance(statement, s.Constraint) and statement.terms is not None


@contextmanager
def evaluating(statement: s.Statement | None) -> Iterator[None]:
    """Sets the stage for evaluation, and makes sure that an error names the statement."""
    span = statement.span if statement else None
    if not _reserve:
        _reserve.append(np.empty(_RESERVE_BYTES, np.uint8))
    try:
        with deep_recursion(), np.errstate(all="ignore"):
            try:
                yield
            except MemoryError:
                _reserve.clear()
                raise
    except (MemoryError, RecursionError) as error:
        what = "memory" if isinstance(error, MemoryError) else "recursion"
        hint = "Check the sizes of its sets, and that its recursion has an end."
        raise ModelError(f"this statement needs more {what} than there is", span, hint) from None
    except MathProgError as error:
        if error.span is None:
            error.span = span
        elif span and (error.span.source is not span.source or error.span.start < span.start):
            name = getattr(statement, "name", "the statement")
            error.hints.append(f"It is needed by {name} at {span.source.name}:{span.line}.")
        # A deep recursion leaves a traceback of as many frames, which no user needs.
        raise error.with_traceback(None) from error.__cause__
