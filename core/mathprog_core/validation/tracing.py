"""Evaluates an expression for the rows that can be evaluated, and notes why the others cannot.

The array engine stops at the first row that fails. So where it fails, or would use a value that
is in doubt, the expression is taken apart here. A row is *sound* if all that it needs is known.
In `if p[i] > 0 then q[i]`, a missing p[a] is noted, and row a is then unsound: nobody can tell
whether q[a] is needed, so it is not asked for.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from mathprog_core.errors import MathProgError, ModelError
from mathprog_core.evaluation.analysis import (
    Node,
    Traced,
    formula_of,
    has_rules,
    operands_of,
    rules_of,
)
from mathprog_core.evaluation.arrays import expansion, linear, plan, sets, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.faults import PastLimit
from mathprog_core.limits import next_or_none
from mathprog_core.source import Span
from mathprog_core.store.arrays import Array, Codes, Mask, filled
from mathprog_core.store.index import Relation, TupleIndex, plain
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Type
from mathprog_core.validation.findings import Findings

_MAY_BE_UNDEFINED = {"/", "div", "mod", "^"}
_MOST_JOINED = 8  # conjuncts that are tried for joins; the others are taken as one condition
_DEEPEST_TRACED = 500  # steps of a recursion; beyond them only the first fault is found
UNKNOWN = -2
"""In the result of `Tracer.rejections`: the domain is in doubt for this member."""
ADMITTED = -1
_Test = e.Entry | e.Expression | None


class Tracer:
    """Finds the sound rows of expressions, and tells `findings` of the faults on the way."""

    def __init__(self, findings: Findings) -> None:
        self._engine, self._findings = findings.engine, findings
        self._computed: dict[s.Declaration, tuple[Relation, Mask]] = {}
        self._raising = Traced(findings.engine.analysis)
        self._depths: Counter[s.Declaration] = Counter()

    def sound(self, node: e.Expression, frame: Frame) -> Mask:
        """For each row, whether the engine can evaluate the node, and from known data alone."""
        if not frame.size or isinstance(node, e.Literal | e.DummyReference):
            return np.ones(frame.size, bool)
        if projection := values.projection(node, frame):
            return self.sound(node, projection[0])[projection[1]]
        # A set is not tried as a whole, since a test of membership never builds it.
        is_suspect = self._findings.is_suspect(node) or self._raising.is_reached_by(node)
        if node.type is not Type.SET and not is_suspect:
            if (error := _error_in(node, frame)) is None:
                return np.ones(frame.size, bool)
            self.note_failure(error)
        sound = self._by_parts(node, frame)
        counted = _counted_sets(node)
        if counted and self._findings.incomplete.is_reached_by(counted):
            sound[:] = False
        return sound

    def note_failure(self, error: MathProgError) -> None:
        """The way to the formula that has failed is not tried again from each step along it."""
        model, span = self._engine.model, error.span
        if span and span.source is model.source:
            place = bisect_right(model.statements, span.start, key=lambda each: each.span.start)
            self._raising.add(model.statements[place - 1])

    def all_sound(self, nodes: Sequence[e.Expression | None], frame: Frame) -> Mask:
        sound = np.ones(frame.size, bool)
        for node in filter(None, nodes):
            sound &= self.sound(node, frame)
        return sound

    def expand(self, domain: e.Domain | None, frame: Frame, sound: Mask) -> Iterator[Frame]:
        """As the engine's `expand`. Rows of `frame` that may lack tuples are cleared in `sound`."""
        if domain is None:
            yield frame
            return
        if not self._findings.spoilt.is_reached_by(domain):
            try:
                yield from expansion.expand(domain, frame)
                return
            except PastLimit:
                sound[:] = False
                return
            except ModelError:
                pass  # what has been yielded comes again, and its faults count once
        shorter, last = _without_last(domain)
        outers = self.expand(shorter, frame, sound)
        while outer := next_or_none(outers):
            needed = operands_of(last) if isinstance(last, e.Domain) else [last]
            known = self.all_sound(needed, outer)
            sound[outer.rows(frame)[~known]] = False
            if not (inner := outer.where(known)).size:
                continue
            if isinstance(last, e.Domain):
                yield from expansion.expand(last, inner)
            elif (inner := inner.where(values.logical(last, inner))).size:
                yield inner

    def rejections(self, declaration: s.Declaration, frame: Frame) -> Array:
        """For each member the entry that rejects it, or one past them for the predicate.

        Or else `ADMITTED` or `UNKNOWN`. `frame` binds their subscripts.
        """
        domain = declaration.domain
        tests = [] if domain is None else [*self._engine.entries(domain), domain.predicate]
        return self._in_turn(tests, frame, False)

    def _in_turn(self, tests: Sequence[_Test], frame: Frame, decisive: bool) -> Array:
        """As `rejections`, where each test sees the rows that none has given `decisive` for."""
        verdicts, rest = np.full(frame.size, ADMITTED), frame
        for place, test in enumerate(filter(None, tests)):
            if isinstance(test, e.Entry):
                components = plan.entry_components(test)
                known = self.all_sound([*components, test.set], rest)
            else:
                known = self.sound(test, rest)
            verdicts[rest.rows(frame)[~known]] = UNKNOWN
            if not (rest := rest.where(known)).size:
                break
            if isinstance(test, e.Entry):
                inside = sets.contains(test.set, values.keys(components, rest), rest)
            else:
                inside = values.logical(test, rest) != decisive
            verdicts[rest.rows(frame)[~filled(inside, rest.size)]] = place
            if not (rest := rest.where(inside)).size:
                break
        return verdicts

    def _by_parts(self, node: e.Expression, frame: Frame) -> Mask:
        if isinstance(node, e.Call) and node.function in s.SOLUTION_FACTS:
            return np.zeros(frame.size, bool)
        if isinstance(node, e.Chain) and node.type is Type.LOGICAL:
            verdicts = self._in_turn(node.operands[:-1], frame, node.operators[0] == "or")
            sound: Mask = verdicts != UNKNOWN
            is_undecided = verdicts == ADMITTED
            sound[is_undecided] = self.sound(node.operands[-1], frame.where(is_undecided))
            return sound
        if isinstance(node, e.Conditional):
            sound = self.sound(node.condition, frame)
            if (decided := frame.where(sound)).size:
                for branch, rows in values.branches(node, decided):
                    sound[rows.rows(frame)] = self.sound(branch, rows)
            return sound
        if isinstance(node, e.Iterated | e.SetOf | e.DomainSet):
            sound = np.ones(frame.size, bool)
            inners = self.expand(node.domain, frame, sound)
            while inner := next_or_none(inners):
                sound[inner.rows(frame)[~self.all_sound(operands_of(node), inner)]] = False
        else:
            sound = self.all_sound(operands_of(node), frame)
        if not (rows := frame.where(sound)).size:
            return sound
        if isinstance(node, e.Reference):
            sound[rows.rows(frame)] = self._members(node, rows)
        for operation in _partial_operations(node):
            if error := _error_in(operation, rows):
                while rows.size > 1:  # halve the rows, down to the first that fails
                    first, second = map(rows.select, np.array_split(np.arange(rows.size), 2))
                    rows = first if _error_in(operation, first) else second
                self._findings.undefined(error, operation, rows)
                return np.zeros(frame.size, bool)
        return sound

    def _members(self, node: e.Reference, frame: Frame) -> Mask:
        declaration, size = node.declaration, frame.size
        if node.suffix not in ("", "lb", "ub") or isinstance(declaration, s.Constraint):
            return np.zeros(size, bool)  # it takes the solution, or a row that may not be made
        keys = [filled(plain(key), size) for key in values.keys(node.subscripts, frame)]
        index = TupleIndex(keys or [np.zeros(size, np.int32)])
        distinct = [column[index.first_rows[:-1]] for column in keys]
        return self._distinct_members(declaration, distinct, node.span)[index.ids]

    def _distinct_members(self, declaration: s.Declaration, keys: list[Codes], span: Span) -> Mask:
        frame, findings = Frame.of(self._engine, declaration.dummies, keys), self._findings
        gather = declaration.gather if isinstance(declaration, s.SetDeclaration) else None
        is_lost = declaration.name in findings.log.lost
        if is_lost or (gather and not self._distinct_members(gather[0], [], span)[0]):
            return np.zeros(frame.size, bool)
        sound = self._is_given(declaration, keys, frame.size)
        if sound.all():
            return sound
        wanted = ~sound & ~findings.spoilt_members(declaration, keys, frame.size)
        verdicts = np.full(frame.size, UNKNOWN)
        if wanted.any():
            verdicts[wanted] = self.rejections(declaration, frame.where(wanted))
        outside, inside = verdicts >= 0, verdicts == ADMITTED
        domain = declaration.domain or declaration
        if outside.any() and not findings.incomplete.is_reached_by(domain):
            self._findings.outside(declaration, [column[outside] for column in keys], span)
        if inside.any():
            sound[inside] = self._computed_members(declaration, [c[inside] for c in keys], span)
        return sound

    def _is_given(self, declaration: s.Declaration, keys: list[Codes], size: int) -> Mask:
        given = self._engine.given_members(declaration)
        if given is None or not keys:
            return np.full(size, given is not None)
        return plain(self._findings.given_keys(declaration, given).rows_of(keys)) >= 0

    def _computed_members(self, declaration: s.Declaration, keys: list[Codes], span: Span) -> Mask:
        """Members of the domain that have no data. Each is looked into only once."""
        columns = keys or [np.zeros(1, np.int32)]
        if self._depths[declaration] == _DEEPEST_TRACED:
            return np.zeros(len(columns[0]), bool)
        rows, verdicts = np.full(len(columns[0]), -1), np.zeros(0, bool)
        if declaration in self._computed:
            seen, verdicts = self._computed[declaration]
            rows = plain(seen.rows_of(columns))
        if (is_new := rows < 0).any():
            new = [column[is_new] for column in columns]
            rows[is_new] = np.arange(len(verdicts), len(verdicts) + len(new[0]))
            every = list(map(np.append, seen.columns, new)) if len(verdicts) else new
            # They count as unsound meanwhile, which ends a recursion.
            verdicts = np.append(verdicts, np.zeros(len(new[0]), bool))
            self._computed[declaration] = Relation(every), verdicts
            subject, self._findings.subject = self._findings.subject, declaration.name
            self._depths[declaration] += 1
            try:
                found = self._formula(declaration, new if keys else [], span)
            finally:
                self._depths[declaration] -= 1
            self._findings.subject = subject
            self._computed[declaration][1][rows[is_new]] = found
        return self._computed[declaration][1].take(rows)

    def _formula(self, declaration: s.Declaration, keys: list[Codes], span: Span) -> Mask:
        engine, frame = self._engine, Frame.of(self._engine, declaration.dummies, keys)
        if isinstance(declaration, s.Variable):
            return self.all_sound(formula_of(declaration), frame)
        assert isinstance(declaration, s.Valued)
        store = engine.valued_store(declaration)
        if not store.has_formula():
            self._findings.missing(declaration, keys, span)
            return np.zeros(frame.size, bool)
        if engine.is_sequential(declaration):  # or else each step would try all the others again
            self._findings.failing.add(declaration)
        sound = self.all_sound([*formula_of(declaration), *rules_of(declaration)], frame)
        if has_rules(declaration) and sound.any():
            try:
                chosen = [column[sound] for column in keys]
                if isinstance(declaration, s.SetDeclaration):
                    engine.set_store(declaration).family(chosen, span)
                else:
                    store.lookup(chosen, "", span)
            except ModelError as error:
                self._findings.failed(error, declaration)
                sound[:] = False
        return sound


def _error_in(node: e.Expression, frame: Frame) -> ModelError | None:
    """What the engine raises in evaluating a node, if anything."""
    try:
        if isinstance(node, e.Range):
            sets.progression(node, frame)
        elif node.type is Type.LINEAR:
            linear.forms(node, frame)
        else:
            values.evaluate(node, frame)
    except ModelError as error:
        return error
    return None


def _partial_operations(node: e.Expression) -> list[e.Expression]:
    """What can fail in a node whose operands are sound, such as a division by zero."""
    if isinstance(node, e.Chain) and node.type is Type.LINEAR:
        one = e.Literal(node.span, Type.NUMBER, 0, 1.0)
        return [
            e.Chain(node.span, Type.NUMBER, 0, (one, divisor), ("/",))
            for operator, divisor in zip(node.operators, node.operands[1:], strict=True)
            if operator == "/"
        ]
    if node.type is Type.NUMBER and not isinstance(node, e.Reference):
        is_partial = (
            isinstance(node, e.Call)
            or (isinstance(node, e.Chain) and _MAY_BE_UNDEFINED.intersection(node.operators))
            or (isinstance(node, e.Iterated) and node.operator in ("min", "max"))
            or any(operand.type is Type.SYMBOL for operand in operands_of(node))
        )
        return [node] if is_partial else []
    return [node] if isinstance(node, e.Range) else []


def _counted_sets(node: e.Expression) -> Node | None:
    """The part whose sets, with one more member, would give the node another value."""
    if isinstance(node, e.Iterated):
        return None if node.type is Type.LINEAR else node.domain
    if isinstance(node, e.Membership):
        return node.set
    is_card = isinstance(node, e.Call) and node.function == "card"
    return node if is_card or isinstance(node, e.Within) else None


def _without_last(domain: e.Domain) -> tuple[e.Domain | None, e.Expression | e.Domain]:
    """A domain without its last condition, or else without its last entry; and that part."""
    span, entries, conjuncts = domain.span, domain.entries, plan.chained(domain.predicate, "and")
    count = min(len(conjuncts) - 1, _MOST_JOINED)
    if last := plan.domain_of(span, (), conjuncts[count:]).predicate:
        return plan.domain_of(span, entries, conjuncts[:count]), last
    shorter = plan.domain_of(span, entries[:-1], []) if entries[:-1] else None
    return shorter, plan.domain_of(span, entries[-1:], [])
