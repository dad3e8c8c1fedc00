"""Lists the members that an expression refers to, in the order in which glpsol reaches them."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import partial
from itertools import chain, takewhile
from typing import TYPE_CHECKING, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

from mathprog_core.evaluation.analysis import CLOCK, RANDOM, Node, operands_in_order, sides
from mathprog_core.evaluation.arrays import expansion, plan, sets, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.output_text import translate_format
from mathprog_core.limits import may_nest
from mathprog_core.store.arrays import Array, Rows, filled
from mathprog_core.store.index import KeyColumn, plain, stable_order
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

    def take(self, chosen: Array) -> "Uses":
        return Uses(*(column[chosen] for column in self))

    def lifted(self, owners: Rows) -> "Uses":
        """The same references, as those of the rows that own theirs."""
        return self._replace(rows=owners[self.rows])


Body: TypeAlias = Callable[[Frame], list[Uses]]


def in_order(pieces: list[Uses]) -> Uses:
    """The pieces as one, row by row."""
    if len(pieces) == 1:
        return pieces[0]
    if not pieces:
        return Uses(np.empty(0, np.intp), np.empty(0, np.int32), np.empty(0, np.int64))
    return Uses(*sets.by_owner(pieces))


def lifted(pieces: list[Uses], inner: Frame, frame: Frame) -> list[Uses]:
    """The references of `inner`'s rows, as those of the rows of `frame` that they stem from."""
    if inner is frame or not pieces:
        return pieces
    return [in_order(pieces).lifted(inner.rows(frame))]


class UseFinder:
    """Walks expressions over frames as the array engine does, but computes no results.

    It evaluates only what decides which members are reached: domains, conditions and subscripts.
    `is_ahead` says that the statement has not run to its end yet.
    """

    def __init__(self, engine: "Engine") -> None:
        self._engine = engine
        self.declarations = list(engine.model.declarations.values())
        self._numbers = {found: number for number, found in enumerate(self.declarations)}
        self._rows_run_in_turn = True
        self.is_ahead = False

    def matters(self, node: Node) -> bool:
        """Whether evaluating the node could be the first use of a member that is wanted."""
        raise NotImplementedError

    def leads_on(self, declaration: object) -> bool:
        """The same, for a reference to a member of this object."""
        raise NotImplementedError

    def new_uses(self, declaration: s.Declaration, positions: Array) -> list[Uses]:
        """Of the references to one position in each row, those that could be first ones."""
        raise NotImplementedError

    def listing_every_row(self) -> Self:
        """For rows that may be skipped or reached out of turn, so that none stands for another."""
        finder = copy(self)
        finder._rows_run_in_turn = False
        return finder

    def of_each(self, nodes: Iterable[Node | None], frame: Frame) -> list[Uses]:
        return [piece for node in nodes if node for piece in self.of(node, frame)]

    @may_nest
    def of(self, node: Node, frame: Frame) -> list[Uses]:
        if isinstance(node, s.Statement):
            return self._of_statement(node, frame)
        if not self.matters(node):
            return []
        match node:
            case e.Reference():
                pieces = self.of_each(node.subscripts, frame)
                if not self.leads_on(node.declaration):
                    return pieces
                keys = values.keys([self._repeatable(x) for x in node.subscripts], frame)
                return pieces + self.of_members(node.declaration, keys, frame.size)
            case e.Conditional():
                pieces = self.of(self._repeatable(node.condition), frame)
                for branch, inner in values.branches(node, frame):
                    pieces += lifted(self.of(branch, inner), inner, frame)
                return pieces
            case e.Chain(type=e.Type.LOGICAL):
                last = max(k for k, operand in enumerate(node.operands) if self.matters(operand))
                then = partial(self.of, node.operands[last])
                return self._while(node.operands[:last], node.operators[0] == "and", then, frame)
            case e.Iterated():
                return self._of_iterated(node, frame)
            case e.SetOf():
                return self.over(node.domain, frame, partial(self.of_each, node.components))
            case e.DomainSet():
                return self.over(node.domain, frame, lambda inner: [])
            case e.Membership():
                return self.of_each(node.components, frame) + self.of_test(node.set, frame)
            case e.Within() if self.matters(node.superset):
                raise NotOnArrays
        assert isinstance(node, e.Expression)
        return self.of_each(operands_in_order(node), frame)

    def of_members(self, owner: s.Declaration, keys: Sequence[KeyColumn], size: int) -> list[Uses]:
        positions = plain(self._engine.lazy_store(owner).layout.positions(keys))
        if positions.min() < 0:
            raise NotOnArrays
        return self.new_uses(owner, filled(positions, size))

    def of_test(self, node: e.Expression, frame: Frame) -> list[Uses]:
        """For a test of membership, which evaluates only a part of most computed sets."""
        if self.matters(node) and not isinstance(node, e.Reference | e.Range | e.SetOf):
            raise NotOnArrays
        return self.of_each(plan.unbuilt(node), frame)

    @may_nest
    def over(self, domain: e.Domain | None, frame: Frame, body: Body) -> list[Uses]:
        """The references of a domain, with those of `body` for each of its tuples in between."""
        if domain is None:
            return body(frame)
        entries, conjuncts = domain.entries, plan.chained(domain.predicate, "and")
        for place, entry in enumerate(entries):
            if self.matters(entry):
                rest = plan.domain_of(domain.span, entries[place + 1 :], conjuncts)
                then = partial(self._over_entry, entry, partial(self.over, rest, body=body))
                return self._loop(plan.domain_of(domain.span, entries[:place], []), frame, then)
        sure = self._sure(conjuncts) if entries else []
        then = partial(self._while, conjuncts[len(sure) :], True, body)
        return self._loop(plan.domain_of(domain.span, entries, sure), frame, then)

    def _over_entry(self, entry: e.Entry, body: Body, frame: Frame) -> list[Uses]:
        """`over`, for an entry that has references."""
        pieces = self.of_each(plan.entry_inputs(entry), frame)
        return pieces + self._loop(plan.domain_of(entry.span, [entry], []), frame, body)

    def _loop(self, domain: e.Domain, frame: Frame, body: Body) -> list[Uses]:
        """The uses of `body` alone, for each tuple of a domain."""
        if not domain.entries:
            return body(frame)
        inners = expansion.expand(self._repeatable(domain), frame)
        return [piece for inner in inners for piece in lifted(body(inner), inner, frame)]

    def _sure(self, conditions: Sequence[e.Expression]) -> list[e.Expression]:
        """Those before the first with references. In a predicate, they can still become joins."""
        return list(takewhile(lambda condition: not self.matters(condition), conditions))

    def _while(
        self, conditions: Sequence[e.Expression], goes_on: bool, body: Body, frame: Frame
    ) -> list[Uses]:
        """The uses of conditions, and then of `body`, for as long as each is `goes_on`."""
        pieces, inner = [], frame
        for condition in conditions:
            pieces += lifted(self.of(condition, inner), inner, frame)
            inner = inner.where(values.logical(self._repeatable(condition), inner) == goes_on)
            if not inner.size:
                return pieces
        return pieces + lifted(body(inner), inner, frame)

    def _of_iterated(self, node: e.Iterated, frame: Frame) -> list[Uses]:
        # Of the rows that agree in the node's dummies, only the first can be first to a member.
        if self._rows_run_in_turn and (projection := values.projection(node, frame)):
            small, back = projection
            firsts = np.empty(small.size, np.intp)
            firsts[back[::-1]] = np.arange(frame.size)[::-1]
            whole = in_order(self._of_iterated(node, small)).lifted(firsts)
            return [whole.take(stable_order(whole.rows))]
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
            return [*finder.of(node.integrand, inner), marks]

        finder = self.listing_every_row()
        whole = in_order(finder.over(node.domain, frame, attempt))
        marks = (whole.objects == _DECIDED).nonzero()[0][::-1]
        ends = np.full(frame.size, len(whole.rows))
        ends[whole.rows[marks]] = marks
        return [whole.take(np.arange(len(whole.rows)) < ends[whole.rows])]

    def _of_statement(self, statement: s.Statement, frame: Frame) -> list[Uses]:
        opening: Sequence[e.Expression | None] = getattr(statement, "arguments", ())
        if isinstance(statement, s.Printf):
            opening = [statement.file]
        pieces = self.of_each(opening, frame)
        if isinstance(statement, s.TableIn) or not self.matters(statement):
            return pieces
        domain = getattr(statement, "domain", None)
        return pieces + self.over(domain, frame, partial(self.of_action, statement))

    def of_action(self, statement: s.Statement, frame: Frame) -> list[Uses]:
        """The references of what a statement does with each tuple of its domain."""
        match statement:
            case s.Constraint():
                return self.of_each(chain(*sides(statement)), frame)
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
        if not isinstance(item, s.Valued) or not self.leads_on(item):
            return []
        if item.assigned:

            def member(inner: Frame) -> list[Uses]:
                return self.of_members(item, list(map(inner.key, item.dummies)), inner.size)

            return self.over(item.domain, frame.select(np.zeros(1, np.intp)), member)
        # Showing an object has its data checked.
        return self.new_uses(item, self._engine.lazy_store(item).given_positions()[:1])

    def _repeatable(self, node: _N) -> _N:
        """The node, if evaluating it now has the same result as in its turn, and no effect."""
        analysis = self._engine.analysis
        is_passing = not analysis.mentions(node).isdisjoint((RANDOM, CLOCK))
        if is_passing or (self.is_ahead and analysis.order_shows(node)):
            raise NotOnArrays
        return node
