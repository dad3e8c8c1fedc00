"""Lists the members that an expression refers to, in the order in which glpsol reaches them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from mathprog_core.data.given import GivenParameter
from mathprog_core.evaluation.analysis import CLOCK, LEFT_FIRST, RANDOM, Node, parts
from mathprog_core.evaluation.arrays import expansion, plan, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.functions.formatting import translate_format
from mathprog_core.evaluation.tuples.linear import split_product
from mathprog_core.store.arrays import Array, Rows, filled
from mathprog_core.store.index import KeyColumn, TupleIndex, fits_table, plain, stable_order
from mathprog_core.store.symbols import plain_text
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine

_N = TypeVar("_N", bound=Node)

_DECIDED = -1  # in place of an object: here a `forall` or an `exists` stops


class NotOnArrays(Exception):
    """Only the tuple evaluator can tell the order."""


class Uses(NamedTuple):
    """References to members: for each, its frame row, its object's number, and its position.

    `rows` ascend. In a list of these, a row's references come in the order of the list.
    """

    rows: Rows
    objects: Array
    positions: Array

    def take(self, chosen: Array) -> Uses:
        return Uses(*(column[chosen] for column in self))


Body: TypeAlias = Callable[[Frame], list[Uses]]


class Interest(Protocol):
    """Says which references are worth listing."""

    def matters(self, node: Node) -> bool:
        """Whether evaluating the node could be the first use of a member that is wanted."""

    def leads_on(self, declaration: object) -> bool:
        """The same, for a reference to a member of this object."""

    def new_uses(self, declaration: s.Declaration, positions: Array) -> list[Uses]:
        """Of the references to one position in each row, those that could be first ones."""


def in_order(pieces: list[Uses]) -> Uses:
    """The pieces as one, row by row."""
    if len(pieces) == 1:
        return pieces[0]
    if not pieces:
        return Uses(np.empty(0, np.intp), np.empty(0, np.int32), np.empty(0, np.int64))
    whole = Uses(*map(np.concatenate, zip(*pieces, strict=True)))
    is_sorted = (whole.rows[1:] >= whole.rows[:-1]).all()
    return whole if is_sorted else whole.take(stable_order(whole.rows))


def lifted(pieces: list[Uses], inner: Frame, frame: Frame) -> list[Uses]:
    """The references of `inner`'s rows, as those of the rows of `frame` that they stem from."""
    if inner is frame or not pieces:
        return pieces
    whole = in_order(pieces)
    return [whole._replace(rows=inner.rows(frame)[whole.rows])]


def first_rows(positions: Array) -> Rows:
    """Where each position first occurs, in that order."""
    if (positions[1:] > positions[:-1]).all():
        return np.arange(len(positions))
    if not fits_table(span := int(positions.max()) + 1, len(positions) // 4):
        return TupleIndex([positions]).distinct_rows()
    firsts = np.full(span, -1)
    firsts[positions[::-1]] = np.arange(len(positions) - 1, -1, -1)
    return np.sort(firsts[firsts >= 0])


def operands_in_order(node: e.Expression) -> Sequence[Node]:
    """The parts of a node that evaluates them all. glpsol begins most operators at the right."""
    if isinstance(node, e.Chain) and node.type is e.Type.LINEAR and node.operators[0] in "*/":
        form, factors = split_product(node)
        return [form, *(factor for _, factor in factors)]
    is_call = isinstance(node, e.Call) and node.function not in (*LEFT_FIRST, "()")
    return parts(node)[:: -1 if is_call or isinstance(node, e.Chain | e.Range) else 1]


def sides_in_order(constraint: s.Constraint) -> Sequence[e.Expression]:
    """A double inequality begins with its middle, and its lower end is next."""
    operands = constraint.operands
    if len(operands) < 3:
        return operands
    return [operands[1], *operands[:: 2 if constraint.relation == "<=" else -2]]


class UseFinder:
    """Walks expressions over frames as the array engine does, but computes no results.

    It evaluates only what decides which members are reached: domains, conditions and subscripts.
    `is_ahead` says that the statement has not run to its end yet.
    """

    def __init__(self, engine: Engine, interest: Interest) -> None:
        self._engine, self._interest, self._matters = engine, interest, interest.matters
        self._rows_run_in_turn = True
        self.is_ahead = False

    @contextmanager
    def listing_every_row(self) -> Iterator[None]:
        """For rows that may be skipped or reached out of turn, so that none stands for another."""
        before, self._rows_run_in_turn = self._rows_run_in_turn, False
        try:
            yield
        finally:
            self._rows_run_in_turn = before

    def of_each(self, nodes: Iterable[Node | None], frame: Frame) -> list[Uses]:
        return [piece for node in nodes if node for piece in self.of(node, frame)]

    def of(self, node: Node, frame: Frame) -> list[Uses]:
        if isinstance(node, s.Statement):
            return self._of_statement(node, frame)
        if not self._matters(node):
            return []
        match node:
            case e.Reference():
                pieces = self.of_each(node.subscripts, frame)
                if not self._interest.leads_on(node.declaration):
                    return pieces
                keys = values.keys([self._repeatable(x) for x in node.subscripts], frame)
                return pieces + self.of_members(node.declaration, keys, frame.size)
            case e.Conditional():
                pieces = self.of(self._repeatable(node.condition), frame)
                for branch, inner in values.branches(node, frame):
                    pieces += lifted(self.of(branch, inner), inner, frame)
                return pieces
            case e.Chain(type=e.Type.LOGICAL):
                return self._until_decided(node, frame)
            case e.Iterated():
                return self._of_iterated(node, frame)
            case e.SetOf():
                return self.over(node.domain, frame, partial(self.of_each, node.components))
            case e.DomainSet():
                return self.over(node.domain, frame, lambda inner: [])
            case e.Membership():
                return self.of_each(node.components, frame) + self.of_test(node.set, frame)
            case e.Within() if self._matters(node.superset):
                raise NotOnArrays
        assert isinstance(node, e.Expression)
        return self.of_each(operands_in_order(node), frame)

    def of_members(
        self, declaration: s.Declaration, keys: Sequence[KeyColumn], size: int
    ) -> list[Uses]:
        positions = plain(self._engine.lazy_store(declaration).layout.positions(keys))
        if positions.min() < 0:
            raise NotOnArrays
        return self._interest.new_uses(declaration, filled(positions, size))

    def of_test(self, node: e.Expression, frame: Frame) -> list[Uses]:
        """For a test of membership, which evaluates only a part of most computed sets."""
        if self._matters(node) and not isinstance(node, e.Reference | e.Range | e.SetOf):
            raise NotOnArrays
        return self.of_each(_unbuilt(node), frame)

    def over(self, domain: e.Domain | None, frame: Frame, body: Body) -> list[Uses]:
        """The references of a domain, with those of `body` for each of its tuples in between."""
        if domain is None:
            return body(frame)
        if not self._matters(domain):
            inners = expansion.expand(self._repeatable(domain), frame)
            return [piece for inner in inners for piece in lifted(body(inner), inner, frame)]
        if not any(self._matters(x) for entry in domain.entries for x in entry_inputs(entry)):
            # The conjuncts before the first with references can still become joins.
            conjuncts = plan.and_operands(domain.predicate) if domain.predicate else []
            count = next(k for k, x in enumerate(conjuncts) if self._matters(x))
            joined = plan.domain_of(domain.span, domain.entries, conjuncts[:count])
            later = plan.domain_of(domain.span, (), conjuncts[count:]).predicate
            return self.over(joined, frame, partial(self._where, later, body))
        # A set of the domain has references, so it is taken an entry at a time.
        entry, *others = domain.entries
        dummies = tuple(plan.dummies_of(entry))
        rest = e.Domain(
            domain.span, tuple(others), domain.predicate, domain.dummies[len(dummies) :]
        )
        pieces = self.of_each(entry_inputs(entry), frame)
        first = self._repeatable(e.Domain(domain.span, (entry,), None, dummies))
        for inner in expansion.expand(first, frame):
            found = (
                self.over(rest, inner, body) if others else self._where(rest.predicate, body, inner)
            )
            pieces += lifted(found, inner, frame)
        return pieces

    def _where(self, condition: e.Expression | None, body: Body, frame: Frame) -> list[Uses]:
        if condition is None:
            return body(frame)
        inner = frame.where(values.logical(self._repeatable(condition), frame))
        return self.of(condition, frame) + lifted(body(inner) if inner.size else [], inner, frame)

    def _until_decided(self, node: e.Chain, frame: Frame) -> list[Uses]:
        pieces: list[Uses] = []
        undecided = frame
        for place, operand in enumerate(node.operands, 1):
            pieces += lifted(self.of(operand, undecided), undecided, frame)
            if not any(map(self._matters, node.operands[place:])):
                break
            holds = values.logical(self._repeatable(operand), undecided)
            undecided = undecided.where(~holds if node.operators[0] == "or" else holds)
            if not undecided.size:
                break
        return pieces

    def _of_iterated(self, node: e.Iterated, frame: Frame) -> list[Uses]:
        # Of the rows that agree in the node's dummies, only the first can be first to a member.
        if self._rows_run_in_turn and (projection := values.projection(node, frame)):
            small, back = projection
            firsts = np.empty(small.size, np.intp)
            firsts[back[::-1]] = np.arange(frame.size)[::-1]
            whole = in_order(self._of_iterated(node, small))
            rows = firsts[whole.rows]
            return [whole._replace(rows=rows).take(stable_order(rows))]
        if node.type is e.Type.LOGICAL:
            return self._of_search(node, frame)
        domain, integrand = self._engine.guarded(node)
        return self.over(domain, frame, partial(self.of, integrand))

    def _of_search(self, node: e.Iterated, frame: Frame) -> list[Uses]:
        """All tuples are tried, and what follows a row's deciding one is dropped."""
        if self._engine.analysis.order_shows(node):
            raise NotOnArrays

        def attempt(inner: Frame) -> list[Uses]:
            holds = filled(values.logical(node.integrand, inner), inner.size)
            rows = (holds == (node.operator == "exists")).nonzero()[0]
            marks = Uses(rows, np.full(len(rows), _DECIDED, np.int32), rows)
            return [*self.of(node.integrand, inner), marks]

        with self.listing_every_row():
            whole = in_order(self.over(node.domain, frame, attempt))
        marks = (whole.objects == _DECIDED).nonzero()[0][::-1]
        ends = np.full(frame.size, len(whole.rows))
        ends[whole.rows[marks]] = marks
        return [whole.take(np.arange(len(whole.rows)) < ends[whole.rows])]

    def _of_statement(self, statement: s.Statement, frame: Frame) -> list[Uses]:
        opening: Sequence[e.Expression | None] = ()
        if isinstance(statement, s.TableStatement):
            opening = statement.arguments
        elif isinstance(statement, s.Printf):
            opening = [statement.file]
        pieces = self.of_each(opening, frame)
        if isinstance(statement, s.TableIn) or not self._matters(statement):
            return pieces
        domain = getattr(statement, "domain", None)
        return pieces + self.over(domain, frame, partial(self.of_action, statement))

    def of_action(self, statement: s.Statement, frame: Frame) -> list[Uses]:
        """The references of what a statement does with each tuple of its domain."""
        match statement:
            case s.Constraint():
                return self.of_each(sides_in_order(statement), frame)
            case s.Check():
                return self.of(statement.condition, frame)
            case s.For():
                return self.of_each(statement.body, frame)
            case s.TableOut():
                return self.of_each([value for value, _ in statement.fields], frame)
            case s.Display():
                return [piece for item in statement.items for piece in self._of_item(item, frame)]
        assert isinstance(statement, s.Printf)
        # Arguments that the format leaves over are not evaluated.
        pieces = self.of(statement.format, frame)
        codes = values.symbol(self._repeatable(statement.format), frame)
        formats, ids = self._engine.symbols.distinct(codes)
        most = len(statement.arguments)
        counts = np.array([len(translate_format(plain_text(x), most)[1]) for x in formats])[ids]
        for place, argument in enumerate(statement.arguments):
            if (inner := frame.where(counts > place)).size:
                pieces += lifted(self.of(argument, inner), inner, frame)
        return pieces

    def _of_item(self, item: s.Declaration | e.Expression, frame: Frame) -> list[Uses]:
        if isinstance(item, e.Expression):
            return self.of(item, frame)
        if not isinstance(item, s.Parameter | s.SetDeclaration) or not self._interest.leads_on(
            item
        ):
            return []
        if item.assigned:
            dummies = item.domain.dummies if item.domain else ()

            def member(inner: Frame) -> list[Uses]:
                return self.of_members(item, list(map(inner.key, dummies)), inner.size)

            return self.over(item.domain, frame.select(np.zeros(1, np.intp)), member)
        # Showing an object has its data checked.
        return self._interest.new_uses(item, given_positions(self._engine, item)[:1])

    def _repeatable(self, node: _N) -> _N:
        """The node, if evaluating it now has the same result as in its turn, and no effect."""
        analysis = self._engine.analysis
        mentions = analysis.mentions(node)
        if RANDOM in mentions or CLOCK in mentions:
            raise NotOnArrays
        if self.is_ahead and analysis.order_shows(node):
            raise NotOnArrays
        return node


def given_positions(engine: Engine, declaration: s.Declaration) -> Array:
    """The positions of the members that have data, in the data's order."""
    given = engine.given(declaration)
    keys = (
        [given.values] if isinstance(given, GivenParameter) else given.subscripts if given else ()
    )
    if given is None or any(not len(column) for column in keys):
        return np.empty(0, np.int64)
    return plain(engine.lazy_store(declaration).layout.positions(given.subscripts))


def entry_inputs(entry: e.Entry) -> list[Node]:
    return [*plan.bound_slots(entry), *_unbuilt(entry.set)]


def _unbuilt(node: e.Expression) -> list[Node]:
    """What a loop or a test evaluates of a set. It takes a range's bounds from the left."""
    return parts(node) if isinstance(node, e.Range) else [node]
