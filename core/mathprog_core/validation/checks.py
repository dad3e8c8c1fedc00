"""Lists the rows for which `check` statements fail, with the records that they compare."""

from typing import NamedTuple

import numpy as np

from mathprog_core.data.given import GivenParameter, place_text
from mathprog_core.data.log import MOST_LISTED, DataFault, FaultLog, more_faults
from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import Node, parts
from mathprog_core.evaluation.arrays import values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.engine import Engine
from mathprog_core.evaluation.interfaces import InputOutput
from mathprog_core.evaluation.reports.by_tuple import TupleReports
from mathprog_core.source import Span
from mathprog_core.store.index import plain
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

_MOST_RECORDS = 12  # that are named for one sum


class _Failure(NamedTuple):
    statement: s.Check
    records: frozenset[tuple[s.Declaration, int]]
    hints: list[str]


def title_of(statement: s.Statement) -> str:
    """What a statement's faults are listed under."""
    if isinstance(statement, s.Declaration):
        return statement.name
    if isinstance(statement, s.TableStatement):
        return f"table {statement.name}"
    return f"{type(statement).__name__.lower()} at {place_text(statement.span)}"


class FailedChecks:
    """Checks that fail on the same records are one fault."""

    def __init__(self, engine: Engine, io: InputOutput, log: FaultLog) -> None:
        self._engine, self._io, self._log = engine, io, log
        self._failures: list[_Failure] = []
        self._seen: set[tuple[s.Check, tuple[object, ...]]] = set()
        self._counts: dict[s.Check, int] = {}

    def run(self, statement: s.Check, frame: Frame) -> None:
        """`frame` has rows of the check's domain for which its condition can be evaluated."""
        failing = frame.where(~values.logical(statement.condition, frame))
        if not failing.size:
            return
        before = self._counts.get(statement, 0)
        self._counts[statement] = before + failing.size
        check = TupleReports(self._engine, self._io).action(statement, lambda text: None)
        for row in range(min(failing.size, MOST_LISTED - before)):
            bindings = failing.environment(row)
            if (identity := (statement, tuple(bindings.values()))) in self._seen:
                self._counts[statement] -= 1
                continue
            self._seen.add(identity)
            try:
                check(dict(bindings))
            except ModelError as error:
                self._note(statement, error, failing.select(np.array([row])))

    def count_the_rest(self) -> None:
        for statement, count in self._counts.items():
            self._log.faults += more_faults(title_of(statement), "check", count)

    def _note(self, statement: s.Check, error: ModelError, row: Frame) -> None:
        found = self._records(statement.condition, row)
        records = frozenset(found)
        for earlier in self._failures if records else ():
            is_nested = earlier.records <= records or records <= earlier.records
            if earlier.statement is not statement and is_nested:
                if (also := f"The {title_of(statement)} fails too.") not in earlier.hints:
                    earlier.hints.append(also)
                return
        places = list(dict.fromkeys(found.values())) or [statement.span]
        hints = list(error.hints)
        self._log.add(DataFault(title_of(statement), "check", error.message, places, hints))
        if records:
            self._failures.append(_Failure(statement, records, hints))

    def _records(self, node: Node, row: Frame) -> dict[tuple[s.Declaration, int], Span | str]:
        """The given records that a condition refers to in one row, with their places."""
        engine = self._engine
        found: dict[tuple[s.Declaration, int], Span | str] = {}
        is_parameter = isinstance(node, e.Reference) and isinstance(node.target, s.Parameter)
        if isinstance(node, e.Reference) and is_parameter and (given := engine.given(node.target)):
            assert isinstance(given, GivenParameter)
            matches = np.ones(len(given.values), bool)
            for subscript, column in zip(node.subscripts, given.subscripts, strict=True):
                # A subscript that a sum runs over matches any record.
                if engine.analysis.free(subscript) <= row.bindings.keys():
                    try:
                        matches &= column == plain(values.key(subscript, row))
                    except ModelError:  # it stands in a branch that is not taken
                        matches[:] = False
            for record in matches.nonzero()[0][:_MOST_RECORDS].tolist():
                found[node.target, record] = given.origin.locate(record)
        for part in parts(node):
            found |= self._records(part, row)
        return found
