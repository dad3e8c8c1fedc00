"""A model with its data: runs the statements above `solve`, and then those below it."""

import os
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from mathprog_core.data.binding import Binding
from mathprog_core.data.given import Given, ModelData
from mathprog_core.errors import MathProgError, ModelError
from mathprog_core.evaluation import table_statements
from mathprog_core.evaluation.actions import run_action
from mathprog_core.evaluation.analysis import Analysis
from mathprog_core.evaluation.arrays import plan
from mathprog_core.evaluation.assembly import apply_hold, assemble
from mathprog_core.evaluation.engine import Engine, Tuning
from mathprog_core.evaluation.objects.base import Members
from mathprog_core.evaluation.objects.layout import layout_of
from mathprog_core.evaluation.objects.matrix import generate_together
from mathprog_core.evaluation.operators import Operation
from mathprog_core.interruption import checkpoint
from mathprog_core.limits import deep_recursion, with_roomy_stack
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.solution import SolutionValues
from mathprog_core.store.arrays import Codes, Rows, keep_working_memory
from mathprog_core.store.symbols import Key, Symbol
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s
from mathprog_core.tables.exchange import InputOutput

if TYPE_CHECKING:
    from mathprog_core.evaluation.first_use.order import FirstUseOrder

_RESERVE_BYTES = 1 << 25
_reserve: list[object] = []  # never touched; given back so that running out can still be reported


class StatementCost(NamedTuple):
    """What one statement took and made. `by_tuple` says that the tuple evaluator had a part."""

    statement: s.Statement
    seconds: float
    rows: int
    non_zeros: int
    by_tuple: bool


class Observer(Protocol):
    """Someone who is told when each statement starts and finishes."""

    def started(self, statement: s.Statement) -> None: ...

    def finished(self, cost: StatementCost) -> None: ...


class History(NamedTuple):
    """All that an instance has taken from outside since it was made. See `Instance.replay`.

    `reads` has what each `table IN` gave, by its position, and `clock` each value of `gmtime`.
    `solutions` has the rows' and the columns' values, once the statements below `solve` have begun.
    `asked` names the objects whose members were asked for, which may have drawn random numbers.
    `facts` has the values of the `RUN_FACTS`, which the caller puts there as they become known.
    """

    reads: dict[int, Mapping[str, Given]]
    clock: list[float]
    solutions: list[tuple[SolutionValues, SolutionValues]]
    asked: dict[str, None]
    facts: dict[str, Symbol]


class Instance:
    """A checked model with its data, and after `generate` its `problem`.

    It keeps no link to the outside: each stage is given one. `by_tuple` evaluates everything one
    tuple at a time, as a check on the array engine. With `glpsol_order`, `display` lists members
    in the order of their first use.
    """

    problem: Problem

    def __init__(
        self,
        model: s.CheckedModel,
        data: ModelData,
        *,
        seed: int = 1,
        by_tuple: bool = False,
        tuning: Tuning | None = None,
        glpsol_order: bool = False,
        analysis: Analysis | None = None,
    ) -> None:
        self.model, self.data, self.seed = model, data, seed
        self.history = History({}, [], [], {}, {})
        tuning = tuning or Tuning()
        self.engine = Engine(model, data, seed, tuning, by_tuple=by_tuple, analysis=analysis)
        if glpsol_order:
            self.engine.display_order = lambda declaration: self._first_use.members(declaration)
        self._replayed_clock: Iterator[float] = iter(())
        functions = self.engine.functions
        functions["gmtime"] = Operation(partial(self._read_clock, functions["gmtime"]))
        for name in s.RUN_FACTS:
            functions[name] = Operation(partial(_fact, self.history.facts, name))
        self._twin: tuple[object, Instance] | None = None
        self._begun: list[s.Statement] = []
        self._row_count = 0
        self._unannounced: list[s.TableStatement] = []
        keep_working_memory()
        self._above, self._below = model.above_solve, model.below_solve

    def announce(
        self, io: InputOutput, statements: Sequence[s.Statement], pending: Collection[str] = ()
    ) -> None:
        """Tell the drivers of the table statements among these. See `table_statements.announce`."""
        active = (x for x in statements if not table_statements.is_skipped(x, self.data.overriding))
        tables = [each for each in active if isinstance(each, s.TableStatement)]
        with evaluating(None):
            self._unannounced = table_statements.announce(self.engine, io, tables, pending)

    def generate(self, io: InputOutput, observer: Observer | None = None) -> Problem:
        """Run the statements above `solve`."""
        self.announce(io, self._above)
        with_roomy_stack(lambda: self.run(self._above, io, observer))
        name = os.path.basename(self.model.source.name).partition(".")[0]
        with evaluating(None):
            self.problem = self._assemble(name)
        return self.problem

    def _assemble(self, name: str) -> Problem:
        return assemble(self.engine, name)

    def foreseen_outputs(self, io: InputOutput, statements: Sequence[s.Statement]) -> list[Binding]:
        """The output tables among these statements whose arguments are known already."""
        with evaluating(None):
            return list(table_statements.foreseen_outputs(self.engine, io, statements))

    def probe_outputs(self, io: InputOutput) -> None:
        """Try each output table and `printf` file below `solve` whose name is known already."""
        for binding in self.foreseen_outputs(io, self._below):
            io.probe(binding)
        for statement in self._below:
            if isinstance(statement, s.Printf) and statement.file:
                with evaluating(statement):
                    if table_statements.are_known(self.engine, [statement.file]):
                        io.probe_text(self.engine.tuples.text(statement.file)({}))

    def finish(
        self,
        rows: SolutionValues,
        columns: SolutionValues,
        io: InputOutput,
        observer: Observer | None = None,
    ) -> None:
        """Run the statements below `solve`, with this solution."""
        self.announce(io, self._below)
        self.history.solutions.append((rows, columns))
        self.engine.row_solution, self.engine.column_solution = rows, columns
        with_roomy_stack(lambda: self.run(self._below, io, observer))

    def replay(self, history: History) -> None:
        """Go through what an instance of the same model, data and seed has, and write nothing."""
        from mathprog_core.tables.recorder import Recorder

        recorder = Recorder(recorded=history.reads)
        self._replayed_clock = iter(history.clock)
        self.history.facts.update(history.facts)
        problem = self.generate(recorder)
        for rows, columns in history.solutions:
            if len(columns.values) == len(problem.column_lower):
                self.finish(rows, columns, recorder)
        for name in history.asked:
            with suppress(ModelError):
                self.members(name)

    def members(self, name: str) -> Members:
        """Every member that has a value. For a variable, those that the model mentions."""
        declaration = self.model.declarations[name]
        self.history.asked[name] = None
        with evaluating(declaration):
            subscripts, columns = found = self.engine.objects[declaration].all_members()
        if hold := self.data.holds.get(name):
            columns.update(lb=columns["lb"].copy(), ub=columns["ub"].copy())
            apply_hold(hold, declaration, subscripts, columns["lb"], columns["ub"])
        return found

    def given(self) -> dict[str, Given]:
        """The data so far, tables and amendments included, by object name."""
        found = {
            name: self.engine.given(declaration)
            for name, declaration in self.model.declarations.items()
            if name in self.engine.provided or isinstance(declaration, s.Parameter)
        }
        return {name: given for name, given in found.items() if given}

    @cached_property
    def glpsol_columns(self) -> Rows:
        """The columns of the generated problem, in the order that glpsol gives them."""
        with evaluating(None):
            return with_roomy_stack(lambda: self._first_use.columns(self.problem))

    @cached_property
    def _first_use(self) -> "FirstUseOrder":
        from mathprog_core.evaluation.first_use.order import FirstUseOrder

        return FirstUseOrder(self.engine, self._begun, self._keys_by_tuple)

    def _keys_by_tuple(self, declaration: s.Declaration) -> list[Key]:
        """An object's members as the tuple evaluator makes them, in a silent second run."""
        stage = len(self.history.solutions), len(self.history.reads)
        if self._twin is None or self._twin[0] != stage:
            twin = Instance(self.model, self.data, seed=self.seed, by_tuple=True)
            with suppress(MathProgError):  # this run will meet the fault in its own time
                twin.replay(self.history)
            self._twin = stage, twin
        suffix = "bounds" if isinstance(declaration, s.Variable) else ""
        return list(self._twin[1].engine.known_keys(declaration, suffix))

    def _read_clock(self, clock: Operation) -> float:
        self.history.clock.append(next(self._replayed_clock, None) or clock.single())
        return self.history.clock[-1]

    def run(
        self, statements: Sequence[s.Statement], io: InputOutput, observer: Observer | None = None
    ) -> None:
        """Run these statements, for a caller that goes through the model by itself."""
        # The members of sets, parameters and variables are made at first use.
        active = [statement for statement in statements if not isinstance(statement, s.Lazy)]
        for is_written_out, group in groupby(active, is_term_list):
            run: list[Any] = list(group)
            if not (is_written_out and self._run_together(run, observer)):
                for statement in run:
                    self._run_one(statement, io, observer)

    def _run_together(self, run: list[s.Constraint], observer: Observer | None) -> bool:
        checkpoint()
        began = time.perf_counter()
        with evaluating(run[0]):
            counts = generate_together(self.engine, run, self._row_count)
        self.engine.forget_constants()
        if counts is None:
            return False
        self._begun += run
        self._row_count += len(run)
        if observer:
            seconds = (time.perf_counter() - began) / len(run)
            for statement, count in zip(run, counts.tolist(), strict=True):
                observer.started(statement)
                observer.finished(StatementCost(statement, seconds, 1, count, False))
        return True

    def _run_one(self, statement: s.Statement, io: InputOutput, observer: Observer | None) -> None:
        checkpoint()
        self._begun.append(statement)
        if observer:
            observer.started(statement)
        began, uses = time.perf_counter(), self.engine.tuple_uses
        with evaluating(statement):
            rows, non_zeros = self._execute(statement, io)
        self.engine.forget_constants()
        if observer:
            seconds, by_tuple = time.perf_counter() - began, self.engine.tuple_uses > uses
            observer.finished(StatementCost(statement, seconds, rows, non_zeros, by_tuple))

    def _execute(self, statement: s.Statement, io: InputOutput) -> tuple[int, int]:
        """The rows and non-zeros that the statement adds to the problem."""
        engine = self.engine
        if isinstance(statement, s.Constraint):
            store = engine.constraint_store(statement)
            store.generate(self._row_count)
            self._row_count += store.size
            return store.size, sum(map(len, store.variables))
        if isinstance(statement, s.TableStatement):  # the last may have brought a connection
            later = table_statements.announce(engine, io, self._unannounced)
            self._unannounced = [each for each in later if each is not statement]
        if isinstance(statement, s.TableIn):
            if not table_statements.is_skipped(statement, self.data.overriding):
                found = table_statements.read(engine, io, statement, self.data.overriding)
                self.history.reads[statement.span.position] = found
        elif isinstance(statement, s.TableOut):
            table_statements.write(engine, io, statement)
        elif isinstance(statement, s.Check | s.Display | s.Printf | s.For):
            run_action(engine, io, statement)
        return 0, 0


def subscript_members(
    model: s.CheckedModel, data: ModelData, declaration: s.Declaration, pending: Collection[str]
) -> list[Codes | None]:
    """For each subscript its symbols, perhaps with repeats, or None if `data` does not tell.

    `pending` names objects whose data is still to come. So is that of table statements.
    """
    domain = declaration.domain
    if domain is None:
        return []
    awaited = (model.filled_by_tables - data.overriding).union(pending)
    reach = Analysis(model).reach(domain)  # This is asked of every object, so the rest is left out.
    needed = {name: each for name, each in model.declarations.items() if each in reach}
    part_of_model = s.CheckedModel(model.source, (), needed, model.data_start, model.tables_files)
    engine = Engine(part_of_model, data, 1, Tuning(), by_tuple=False)

    def members(part: e.Domain) -> dict[e.Dummy, Codes]:
        if any(getattr(used, "name", None) in awaited for used in engine.analysis.reach(part)):
            return {}
        with deep_recursion(), np.errstate(all="ignore"):
            layout = layout_of(engine, part)
        if layout.span is None:
            return {}
        columns = [column for factor in layout.factors for column in factor.relation.columns]
        return dict(zip(part.dummies, columns, strict=True))

    parts = [plan.domain_of(domain.span, [entry], []) for entry in engine.entries(domain)]
    if any(engine.analysis.free(part) or not part.dummies for part in parts):
        parts = [e.Domain(domain.span, domain.entries, None, domain.dummies)]
    found = {dummy: codes for part in parts for dummy, codes in members(part).items()}
    return [found.get(dummy) for dummy in domain.dummies]


def _fact(facts: Mapping[str, Symbol], name: str) -> Symbol:
    if name not in facts:
        raise ModelError(f"{name} has no value here, as no run has come so far")
    return facts[name]


def is_term_list(statement: s.Statement) -> bool:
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
