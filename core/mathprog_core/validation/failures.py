"""Lists failed `check` statements and undefined operations, with the records that they use."""

from typing import NamedTuple

import numpy as np

from mathprog_core.data.given import GivenParameter, place_text
from mathprog_core.data.log import MOST_LISTED, DataFault, FaultKind, FaultLog, more_faults
from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import Node, parts
from mathprog_core.evaluation.arrays import values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.engine import Engine
from mathprog_core.evaluation.interfaces import InputOutput
from mathprog_core.evaluation.reports.by_tuple import TupleReports
from mathprog_core.source import Span
from mathprog_core.store.index import plain
from mathprog_core.store.relation import Relation
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

_MOST_RECORDS = 12  # that are named for one sum

_Places = dict[tuple[s.Declaration, int], Span | str]


def title_of(statement: s.Statement) -> str:
    """What a statement's faults are listed under."""
    if isinstance(statement, s.Declaration):
        return statement.name
    if isinstance(statement, s.TableStatement):
        return f"table {statement.name}"
    return f"{type(statement).__name__.lower()} at {place_text(statement.span)}"


class _Failure(NamedTuple):
    subject: str
    records: frozenset[tuple[s.Declaration, int]]
    hints: list[str]


class Failures:
    """The failed checks and undefined operations of one validation.

    Failures in different parts of the model on the same records are one fault.
    """

    def __init__(self, engine: Engine, io: InputOutput, log: FaultLog) -> None:
        self._engine, self._io, self._log = engine, io, log
        self._failures: list[_Failure] = []
        self._seen: set[object] = set()
        self._counts: dict[s.Check, int] = {}

    def check(self, statement: s.Check, frame: Frame) -> None:
        """`frame` has rows of the check's domain for which its condition can be evaluated."""
        failing = frame.where(~values.logical(statement.condition, frame))
        if not failing.size:
            return
        before = self._counts.get(statement, 0)
        self._counts[statement] = before + failing.size
        check = TupleReports(self._engine, self._io).action(statement, lambda text: None)
        for row in range(min(failing.size, MOST_LISTED - before)):
            bindings = failing.environment(row)
            if not self._is_new((statement, *bindings.values())):
                self._counts[statement] -= 1
                continue
            try:
                check(dict(bindings))
            except ModelError as error:
                one_row = failing.select(np.array([row]))
                self._note(title_of(statement), "check", error, statement.condition, one_row)

    def undefined(self, subject: str, error: ModelError, node: e.Expression, row: Frame) -> None:
        """An operation, such as a division, fails in this row. Its other rows are not listed."""
        if self._is_new((node.span.start, node.span.end)):
            if error.span:
                error.hints.append(f"That is in {subject} at {place_text(error.span)}.")
            self._note(subject, "error", error, node, row)

    def count_the_rest(self) -> None:
        for statement, count in self._counts.items():
            self._log.faults += more_faults(title_of(statement), "check", count)

    def _is_new(self, identity: object) -> bool:
        is_new = identity not in self._seen
        self._seen.add(identity)
        return is_new

    def _note(
        self, subject: str, kind: FaultKind, error: ModelError, node: e.Expression, row: Frame
    ) -> None:
        found = self._records(node, row)
        records = frozenset(found)
        for earlier in self._failures if records else ():
            is_nested = earlier.records <= records or records <= earlier.records
            if earlier.subject != subject and is_nested:
                if (also := f"The same records fail in {subject}.") not in earlier.hints:
                    earlier.hints.append(also)
                return
        places, hints = list(dict.fromkeys(found.values())) or [node.span], list(error.hints)
        self._log.add(DataFault(subject, kind, error.message, places, hints))
        if records:
            self._failures.append(_Failure(subject, records, hints))

    def _records(self, node: Node, row: Frame) -> _Places:
        """The given records that an expression refers to in one row, also through formulas."""
        found: _Places = {}
        if isinstance(node, e.Reference) and isinstance(node.declaration, s.Parameter):
            try:
                found = self._records_of(node.declaration, node, row)
            except ModelError:  # it stands in a branch that is not taken
                return {}
        for part in parts(node):
            found |= self._records(part, row)
        return found

    def _records_of(self, parameter: s.Parameter, node: e.Reference, row: Frame) -> _Places:
        engine, given = self._engine, self._engine.given(parameter)
        # A subscript that a sum runs over matches any record.
        keys = {
            place: plain(values.key(subscript, row))
            for place, subscript in enumerate(node.subscripts)
            if engine.analysis.free(subscript) <= row.bindings.keys()
        }
        if isinstance(given, GivenParameter):
            matches = np.ones(len(given.values), bool)
            for place, key in keys.items():
                matches &= given.subscripts[place] == key
            if records := matches.nonzero()[0][:_MOST_RECORDS].tolist():
                return {(parameter, record): given.origin.locate(record) for record in records}
        formula = parameter.assigned or parameter.default
        if not formula or engine.is_sequential(parameter):
            return {}
        member = Frame(engine)
        if parameter.domain and keys:
            dummies = [parameter.domain.dummies[place] for place in keys]
            member.bind(Relation(list(keys.values())), dummies)
        return self._records(formula, member)
