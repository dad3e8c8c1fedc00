"""Goes through a model's statements as a run would, and goes on where a run would stop.

A statement is first run just as in a run. Only one that fails, or that depends on data at fault,
is traced row by row. So data without a fault here runs, and costs little more to validate.
"""

from collections.abc import Sequence, Set
from contextlib import suppress
from functools import partial

import numpy as np

from mathprog_core.data.given import Given
from mathprog_core.data.log import FaultLog, logged
from mathprog_core.errors import MathProgError, TableError
from mathprog_core.evaluation.analysis import Traced, nested, operands_of
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.faults import PastLimit
from mathprog_core.evaluation.instance import Instance, Observer, evaluating
from mathprog_core.evaluation.objects.base import ValuedStore
from mathprog_core.limits import with_roomy_stack
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.recorder import Recorder
from mathprog_core.validation.findings import Findings, title_of
from mathprog_core.validation.given import GivenChecker
from mathprog_core.validation.tracing import Tracer


class Validator:
    """Adds the faults of a model's data to `log`.

    `read_back` are the table statements that read what the model itself has written.
    Afterwards `data` has each object's data as it was given, and `unsure` the statements that
    could be checked only in part.
    """

    def __init__(
        self, instance: Instance, log: FaultLog, io: Recorder, read_back: Set[s.TableIn]
    ) -> None:
        self.data: dict[str, Given] = dict(instance.data.given)
        self.unsure: list[s.Statement] = []
        self._instance, self._model, self._engine = instance, instance.model, instance.engine
        self._log, self._io, self._read_back = log, io, read_back
        instance.history.facts.update(run_id="none", run_started="1970-01-01T00:00:00+00:00")
        self._findings = Findings(instance.engine, io, log)
        self._tracer = Tracer(self._findings)
        self._given = GivenChecker(self._findings, self._tracer)
        objects = instance.model.declarations.values()
        self._unchecked = dict.fromkeys(d for d in objects if isinstance(d, s.Valued))
        self._awaited = set(instance.engine.awaiting_table)
        self._is_below_solve = self._has_unwritten_output = False

    def run(self, observer: Observer) -> None:
        self._run = partial(self._instance.run, io=self._io, observer=observer)
        with evaluating(None):
            with_roomy_stack(self._run_statements)
            self._awaited.clear()
            self._check_data(None)
            self._given.list_strays()
            self._findings.list_the_rest()

    def check_outputs(self, exchange: Exchange) -> None:
        """Add the faults that a run would find in its output tables before it solves."""
        with suppress(MathProgError):  # in the arguments, whose data has been judged
            for binding in self._instance.foreseen_outputs(exchange, self._model.statements):
                try:
                    exchange.check(binding)
                except TableError as error:
                    self._log.add_error(f"table {binding.name}", "error", error)

    def _run_statements(self) -> None:
        for statement in self._model.statements:
            if isinstance(statement, s.Solve):
                self._is_below_solve = self._has_unwritten_output = True
                objects = self._model.declarations.values()
                self._findings.spoilt.add(*(d for d in objects if isinstance(d, s.Constraint)))
                self._findings.failing.add(*(d for d in objects if isinstance(d, s.Variable)))
            elif not isinstance(statement, s.Lazy):
                self._check_data(statement)
                self._findings.subject = title_of(statement)
                if isinstance(statement, s.TableIn):
                    self._read(statement)
                elif not self._is_below_solve:
                    self._run_or_trace(statement)
                elif _has_check(statement) or self._may_lack_data(statement):
                    self._trace(statement)
                self._engine.forget_constants()

    def _read(self, table: s.TableIn) -> None:
        overriding = self._instance.data.overriding
        declarations = [each for each in table.filled if each.name not in overriding]
        self._awaited.difference_update(declarations)
        names = [declaration.name for declaration in declarations]
        is_unwritten = self._has_unwritten_output or self._io.has_dropped_rows
        is_unwritten &= table in self._read_back
        if is_unwritten or not self._tracer.all_sound(table.arguments, Frame(self._engine)).all():
            self._log.lost.update(names)
            self.unsure += [table] * (not self._is_below_solve)
        else:
            with logged(self._log, names[0] if names else title_of(table), *names):
                self._run([table])
        for declaration in declarations:
            if declaration.name in self._log.lost:
                self._findings.spoilt.add(declaration)
            elif given := self._engine.provided.get(declaration.name):
                self.data[declaration.name] = given
            self._unchecked[declaration] = None

    def _check_data(self, statement: s.Statement | None) -> None:
        """Check all the data that is complete, and any other that the statement is about to use."""
        analysis, awaited = self._engine.analysis, self._awaited
        used = analysis.reach(statement) if statement and self._unchecked else frozenset()
        chosen = [d for d in self._unchecked if d in used]
        if not isinstance(statement, s.TableIn):  # the more at once, the better a set is blamed
            waits = Traced(analysis, awaited).is_reached_by
            chosen = [d for d in self._unchecked if d in used or not (d in awaited or waits(d))]
        for declaration in chosen:
            del self._unchecked[declaration]
            self._findings.subject = declaration.name
            if declaration.name not in self._log.lost and declaration not in self._awaited:
                with logged(self._log, declaration.name):
                    self._check_object(declaration)
            if declaration.name in self._log.lost:
                self._findings.spoilt.add(declaration)
        if chosen:
            self._given.blame_sets()

    def _check_object(self, declaration: s.Valued) -> None:
        name = declaration.name
        if name not in self._engine.provided and name not in self._instance.data.amendments:
            if name in self._log.spoilt:
                self._findings.spoilt.add(declaration)
            return
        given = self._engine.given(declaration)
        assert given is not None
        if (checked := self._given.check(declaration, given)) is not given:
            self._instance.data.amendments.pop(name, None)  # they are part of what was checked
            self._engine.provide(declaration, checked)

    def _run_or_trace(self, statement: s.Statement) -> None:
        failure = None
        if not self._findings.is_suspect(statement):
            try:
                return self._run([statement])
            except MathProgError as error:
                self._tracer.note_failure(failure := error)
        if isinstance(statement, s.Constraint):
            self._findings.spoilt.add(statement)
        is_sound = not isinstance(failure, PastLimit) and self._trace(statement)
        if isinstance(statement, s.Printf | s.For | s.TableOut):
            self._has_unwritten_output = True
        if not is_sound:
            self.unsure.append(statement)
        is_explained = self._findings.has_faults() and (not is_sound or _has_check(statement))
        if failure and (isinstance(failure, PastLimit) or not is_explained):
            self._findings.failed(failure)

    def _trace(self, statement: s.Statement) -> bool:
        """Whether every row of the statement is sound."""
        try:
            with evaluating(statement):
                return self._trace_rows(statement, Frame(self._engine))
        except MathProgError as error:
            self._findings.failed(error)
            return False

    def _trace_rows(self, statement: s.Statement, frame: Frame) -> bool:
        tracer, sound = self._tracer, np.ones(frame.size, bool)
        before: Sequence[e.Expression | None] = getattr(statement, "arguments", ())
        if isinstance(statement, s.Printf):
            before = [statement.file]
        expressions = [part for part in operands_of(statement) if part not in before]
        is_sound = bool(tracer.all_sound(before, frame).all())
        for inner in tracer.expand(getattr(statement, "domain", None), frame, sound):
            rows = tracer.all_sound(expressions, inner)
            is_sound &= bool(rows.all())
            if isinstance(statement, s.Check) and rows.any():
                self._findings.check(statement, inner.where(rows))
            for action in statement.body if isinstance(statement, s.For) else ():
                is_sound &= self._trace_rows(action, inner)
        return is_sound and bool(sound.all())

    def _may_lack_data(self, statement: s.Statement) -> bool:
        """Whether it uses an object that has no default, and data for only part of its domain."""
        for used in self._engine.analysis.reach(statement):
            store = self._engine.objects.get(used)
            if isinstance(store, ValuedStore) and used.name not in self._log.lost:
                if store.has_formula() or getattr(used, "gather", None):
                    continue
                data = self._engine.given_members(used)
                if not data or (data.subscripts and len(data.subscripts[0]) != store.layout.span):
                    return True
        return False


def _has_check(statement: s.Statement) -> bool:
    return any(isinstance(each, s.Check) for each in nested(statement))
