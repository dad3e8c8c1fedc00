"""What validation has found so far: the faults met in evaluation, and what they leave unknown."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet, place_text
from mathprog_core.data.log import MOST_LISTED, DataFault, FaultKind, FaultLog, more_faults
from mathprog_core.errors import MathProgError, ModelError, counted
from mathprog_core.evaluation.actions import TupleActions
from mathprog_core.evaluation.analysis import Node, Traced, parts
from mathprog_core.evaluation.arrays import sets, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.engine import Engine
from mathprog_core.source import Span
from mathprog_core.store.arrays import Codes, Mask, joined_columns
from mathprog_core.store.index import Relation, TupleIndex, plain
from mathprog_core.store.symbols import Key, member_name
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s
from mathprog_core.tables.exchange import InputOutput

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


class Findings:
    """The faults that turn up while the model is evaluated, each listed once however often it does.

    `subject` names the statement at hand. Failed checks and undefined operations are listed with
    the records that they use, and those on the same records are one fault.

    The engine cannot be trusted with some objects. For a `spoilt` one it would give a default in
    place of a value that was lost. A `failing` one is known to raise for some members. An
    `incomplete` set seems to lack a member, so a sum over it may be too small.
    """

    def __init__(self, engine: Engine, io: InputOutput, log: FaultLog) -> None:
        self.engine, self._io, self.log = engine, io, log
        self.subject = ""
        self.spoilt, self.failing, self.incomplete = (Traced(engine.analysis) for _ in range(3))
        self._missing: dict[s.Declaration, tuple[Span, list[list[Codes]]]] = {}  # first use, keys
        self._given: dict[s.Declaration, tuple[object, Relation]] = {}
        self._failures: dict[tuple[s.Declaration, int], list[_Failure]] = {}  # by record
        self._failed_checks: dict[s.Check, int] = {}
        self._seen: set[object] = set()

    def is_suspect(self, node: Node) -> bool:
        """Whether evaluating the node could run into a fault that is known."""
        return any(x.is_reached_by(node) for x in (self.spoilt, self.failing, self.incomplete))

    def spoilt_members(
        self, declaration: s.Declaration, keys: Sequence[Codes], size: int, *, exact: bool = False
    ) -> Mask:
        """Which of these members a spoilt record may be for; with `exact`, which it is for."""
        by_known: dict[tuple[int, ...], list[list[int]]] = {}
        for pattern in self.log.spoilt.get(declaration.name, ()):
            known = {k: each for k, each in enumerate(pattern[: len(keys)]) if each is not None}
            if not exact or len(known) == len(keys):
                codes = list(map(self.engine.symbols.code, known.values()))
                by_known.setdefault(tuple(known), []).append(codes)
        matches = np.zeros(size, bool)
        for places, rows in by_known.items():
            if not places:
                return np.ones(size, bool)
            index = TupleIndex(list(np.array(rows, np.int32).T))
            matches |= plain(index.find([keys[place] for place in places])) >= 0
        return matches

    def missing(self, declaration: s.Declaration, keys: list[Codes], span: Span) -> None:
        self.failing.add(declaration)
        self._missing.setdefault(declaration, (span, []))[1].append(keys)

    def outside(self, declaration: s.Declaration, keys: list[Codes], span: Span) -> None:
        """A reference in the model, at `span`, is to members that cannot exist."""
        if self._is_new(span):
            error = self.domain_error(declaration, self.engine.symbols.key_at(keys, 0), span)
            if others := len(keys[0]) - 1:
                error.hints.append(f"The same goes for {counted(others, 'other member')} here.")
            self.log.add_error(declaration.name, "domain", error)

    def domain_error(self, declaration: s.Declaration, key: Key, span: Span) -> ModelError:
        """What a run says of a member that is outside its domain."""
        try:
            self.engine.tuples.members(declaration).enter(key, span)
        except ModelError as error:
            return error
        name = declaration.name
        return ModelError(f"{member_name(name, key)} is outside the domain of {name}", span)

    def failed(self, error: MathProgError, owner: s.Declaration | None = None) -> None:
        """Any other error. With an `owner`, its formula gives a value that its rules forbid."""
        if self._is_new(owner or error.span or error.message):
            self.log.add_error(self.subject, "bound" if owner else "error", error)

    def given_keys(self, declaration: s.Declaration, given: GivenSet | GivenParameter) -> Relation:
        """The subscripts of an object's data, which are indexed once for all its faults."""
        if self._given.get(declaration, (None,))[0] is not given:
            self._given[declaration] = given, Relation(given.subscripts)
        return self._given[declaration][1]

    def has_faults(self) -> bool:
        return bool(self.log.faults or self._missing)

    def list_the_rest(self) -> None:
        """List the missing members, and count the failed checks that were not listed."""
        for declaration, (span, pieces) in self._missing.items():
            name, given = declaration.name, self.engine.given(declaration)
            hints = [f"It is needed at {place_text(span)}, and has no default."]
            places = [given.origin.locate(-1) if given else declaration.span]
            if given is None or not declaration.subscript_count:
                self.log.add(DataFault(name, "missing", f"no data for {name}", places, hints))
                continue
            keys = sets.distinct(joined_columns(pieces, declaration.subscript_count))
            for key in self.engine.symbols.tuples([column[:MOST_LISTED] for column in keys]):
                message = f"no value for {member_name(name, key)}"
                self.log.add(DataFault(name, "missing", message, places, hints))
            self.log.faults += more_faults(name, "missing", len(keys[0]))
        for statement, count in self._failed_checks.items():
            self.log.faults += more_faults(title_of(statement), "check", count)

    def check(self, statement: s.Check, frame: Frame) -> None:
        """`frame` has rows of the check's domain for which its condition can be evaluated."""
        failing = frame.where(~values.logical(statement.condition, frame))
        if not failing.size:
            return
        before = self._failed_checks.get(statement, 0)
        self._failed_checks[statement] = before + failing.size
        check = TupleActions(self.engine, self._io).action(statement, lambda text: None)
        for row in range(min(failing.size, MOST_LISTED - before)):
            bindings = failing.environment(row)
            if not self._is_new((statement, *bindings.values())):
                self._failed_checks[statement] -= 1
                continue
            try:
                check(dict(bindings))
            except ModelError as error:
                one_row = failing.select(np.array([row]))
                self._note(title_of(statement), "check", error, statement.condition, one_row)

    def undefined(self, error: ModelError, node: e.Expression, row: Frame) -> None:
        """An operation, such as a division, fails in this row. Its other rows are not listed."""
        if self._is_new((node.span.position, node.span.end)):
            if error.span:
                error.hints.append(f"That is in {self.subject} at {place_text(error.span)}.")
            self._note(self.subject, "error", error, node, row)

    def _is_new(self, cause: object) -> bool:
        cause = (cause.source.name, cause.start, cause.end) if isinstance(cause, Span) else cause
        is_new = cause not in self._seen
        self._seen.add(cause)
        return is_new

    def _note(
        self, subject: str, kind: FaultKind, error: ModelError, node: e.Expression, row: Frame
    ) -> None:
        found = self._records(node, row, set())
        records = frozenset(found)
        for earlier in (each for record in found for each in self._failures.get(record, ())):
            is_nested = earlier.records <= records or records <= earlier.records
            if earlier.subject != subject and is_nested:
                if (also := f"The same records fail in {subject}.") not in earlier.hints:
                    earlier.hints.append(also)
                return
        places, hints = list(dict.fromkeys(found.values())) or [node.span], list(error.hints)
        self.log.add(DataFault(subject, kind, error.message, places, hints))
        for record in records:
            self._failures.setdefault(record, []).append(_Failure(subject, records, hints))

    def _records(self, node: Node, row: Frame, seen: set[object]) -> _Places:
        """The given records that an expression refers to in one row, also through formulas."""
        found: _Places = {}
        if isinstance(node, e.Reference) and isinstance(node.declaration, s.Parameter):
            try:
                found = self._records_of(node.declaration, node, row, seen)
            except ModelError:  # it stands in a branch that is not taken
                return {}
        for part in parts(node):
            found |= self._records(part, row, seen)
        return found

    def _records_of(
        self, parameter: s.Parameter, node: e.Reference, row: Frame, seen: set[object]
    ) -> _Places:
        engine, given = self.engine, self.engine.given(parameter)
        # A subscript that a sum runs over matches any record.
        keys = {
            place: plain(values.key(subscript, row))
            for place, subscript in enumerate(node.subscripts)
            if engine.analysis.free(subscript) <= row.bindings.keys()
        }
        if isinstance(given, GivenParameter):
            records = list(range(min(len(given.values), _MOST_RECORDS)))
            if keys and records:
                index = self.given_keys(parameter, given).index(tuple(keys))
                order, starts, counts = index.groups
                (found,) = plain(index.find([*keys.values()]))
                records = order[starts[found] :][: min(counts[found], _MOST_RECORDS)].tolist()
            if records:
                return {(parameter, record): given.origin.locate(record) for record in records}
        formula = parameter.assigned or parameter.default
        identity = parameter, *((place, int(key[0])) for place, key in keys.items())
        if not formula or engine.is_sequential(parameter) or identity in seen:
            return {}
        seen.add(identity)  # formulas that each use the last twice would take exponential time
        dummies = [parameter.dummies[place] for place in keys]
        return self._records(formula, Frame.of(engine, dummies, list(keys.values())), seen)
