"""How a weighted sum of a problem's rows, bounds and costs moves with each parameter's members.

This is differentiation in reverse, over the model's own expressions. The rows that have a weight
are evaluated again, and each operation hands its weight on to its operands, times its slope there.
What arrives at a computed or defaulted member goes on through its formula. So one pass serves all
inputs at once, and a run that asks for none has kept nothing for it.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from mathprog_core.data.given import held_values
from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import CLOCK, RANDOM, formula_of, sides
from mathprog_core.evaluation.arrays import expansion, linear, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.instance import Instance
from mathprog_core.evaluation.operators import ARITHMETIC
from mathprog_core.explanation.inputs import Input
from mathprog_core.interruption import checkpoint
from mathprog_core.store.arrays import Array, Mask, Numbers, Rows, filled, run_offsets, unroll
from mathprog_core.store.index import TupleIndex, plain, search
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Type

_CANCELLED = 1e-11  # relative to the terms that were added up
_MOST_RECURSIVE = 30_000_000  # members, times the sums that are kept apart
ROUNDINGS = ("floor", "ceil", "round", "trunc")
_Point: TypeAlias = Numbers | Literal["zero", "any"]


def _unless(is_kink: Mask, slopes: Numbers | float) -> Numbers:
    return np.where(is_kink, np.nan, slopes)


# From an operation's result and operands, its slope in each operand. NaN stands for a kink.
_Partials = dict[str, Callable[..., Sequence[Numbers | float]]]
_OPERATORS: _Partials = {
    "+": lambda r, x, y: (1.0, 1.0),
    "-": lambda r, x, y: (1.0, -1.0),
    "*": lambda r, x, y: (y, x),
    "/": lambda r, x, y: (1 / y, -r / y),
    "^": lambda r, x, y: (np.where(y, y * x ** (y - 1), 0), np.where(x, r * np.log(x), 0)),
    "less": lambda r, x, y: (_unless(x == y, x > y), -_unless(x == y, x > y)),
    "div": lambda r, x, y: (0.0, 0.0),
    "mod": lambda r, x, y: (1.0, (r - x) / y),
}
_FUNCTIONS: _Partials = {
    "+": lambda r, x: (1.0,),
    "-": lambda r, x: (-1.0,),
    "abs": lambda r, x: (_unless(x == 0, np.sign(x)),),
    "sqrt": lambda r, x: (0.5 / r,),
    "exp": lambda r, x: (r,),
    "log": lambda r, x: (1 / x,),
    "log10": lambda r, x: (1 / x / np.log(10),),
    "sin": lambda r, x: (np.cos(x),),
    "cos": lambda r, x: (-np.sin(x),),
    "tan": lambda r, x: (1 + r * r,),
    "atan": lambda r, y, x=1.0: (x / (x * x + y * y), -y / (x * x + y * y)),
    **dict.fromkeys(
        ("min", "max"),
        lambda r, *xs: [_unless((x == r) & (sum(y == r for y in xs) > 1), x == r) for x in xs],
    ),
    **dict.fromkeys(ROUNDINGS, lambda r, *xs: ()),
}


class Weights(NamedTuple):
    """How much each lower and each upper bound counts: those of the rows, then the columns'.

    A row's terms count against its bounds. `tags` sorts them into sums that are kept apart.
    """

    lower: Numbers
    upper: Numbers
    objective: float = 0.0
    tags: Rows | None = None


class Slopes(NamedTuple):
    """For some members of a parameter: how the sum with each tag moves. NaN stands for a kink."""

    positions: Array
    tags: Rows
    amounts: Numbers

    @classmethod
    def total(cls, pieces: Sequence[Slopes]) -> Slopes:
        positions, tags, amounts = map(np.concatenate, zip(*pieces, strict=True))
        index = TupleIndex([positions, tags])
        sums, sizes = np.bincount(index.ids, amounts), np.bincount(index.ids, abs(amounts))
        kept = np.flatnonzero(~(abs(sums) <= _CANCELLED * sizes) | np.isinf(sums))
        firsts = index.first_rows[kept]
        return cls(positions[firsts], tags[firsts], sums[kept])


NO_SLOPES = Slopes(np.empty(0, np.int64), np.empty(0, np.intp), np.empty(0))


class Flow(NamedTuple):
    """A frame, with a weight and a tag for each of its rows."""

    frame: Frame
    amounts: Numbers
    tags: Rows

    def times(self, factors: Numbers | float) -> Flow:
        """Without the rows whose weight becomes 0."""
        amounts = np.where(np.equal(factors, 0), 0, self.amounts * factors)
        return self._replace(amounts=amounts).into(self.frame.where(amounts != 0))

    def into(self, inner: Frame) -> Flow:
        if inner is self.frame:
            return self
        rows = inner.rows(self.frame)
        return Flow(inner, self.amounts[rows], self.tags[rows])


class Walk:
    """A pass that starts at rows and bounds, and goes on through the formulas of parameters.

    `lost` gets the parameters of any statement that cannot be evaluated again as it was.
    """

    def __init__(self, instance: Instance, wanted: Iterable[s.Parameter]) -> None:
        self._instance, self._engine, self._wanted = instance, instance.engine, list(wanted)
        self._mentions = instance.engine.analysis.mentions
        self.lost: set[s.Parameter] = set()
        self._waiting: dict[s.Declaration, list[Slopes]] = {}
        self._leading: set[s.Declaration] = set(self._wanted)  # and all that is made from them
        for each in instance.model.declarations.values():
            if isinstance(each, s.Lazy) and any(map(self._leads, formula_of(each))):
                self._leading.add(each)

    def _leads(self, node: e.Expression | e.Domain | s.Statement) -> bool:
        return not self._leading.isdisjoint(self._mentions(node))

    def visit(self, node: e.Expression, flow: Flow) -> None:
        raise NotImplementedError

    def _enter(self, declaration: s.Declaration, flow: Flow) -> None:
        """Before the expressions of these rows or bounds."""

    def _refuse_draws(self, node: e.Expression | e.Domain) -> None:
        if not self._mentions(node).isdisjoint((RANDOM, CLOCK)):
            raise ModelError("it would not come out the same again")

    @contextmanager
    def _within(self, declaration: s.Declaration) -> Iterator[None]:
        checkpoint()
        try:
            yield
        except ModelError:
            self.lost |= self._engine.analysis.reach(declaration) & set(self._wanted)
        self._engine.forget_constants()

    def _rows_and_bounds(self, weights: Weights) -> None:
        problem = self._instance.problem
        tags = np.zeros(len(weights.lower), np.intp) if weights.tags is None else weights.tags
        lower, upper = weights.lower, weights.upper
        terms = -(lower + upper)
        if problem.objective_row is not None:
            terms[problem.objective_row] = weights.objective
        for declaration, start, size, subscripts in problem.all_blocks():
            own = slice(start, start + size)
            rows = np.flatnonzero((lower[own] != 0) | (upper[own] != 0) | (terms[own] != 0))
            if hold := self._engine.holds.get(declaration.name):  # no input sets those bounds
                rows = rows[np.isnan(held_values(hold, subscripts(), size))[rows]]
            if not len(rows) or not self._leads(declaration):
                continue
            frame = Frame.of(self._engine, declaration.dummies, [x[rows] for x in subscripts()])
            flow, rows = Flow(frame, np.ones(len(rows)), tags[own][rows]), rows + start
            nodes: list[e.Expression | None]
            if isinstance(declaration, s.Variable):
                nodes, factors = [declaration.lower, declaration.upper], [lower[rows], upper[rows]]
            else:
                assert isinstance(declaration, s.Constraint)
                operands, ends = sides(declaration)
                nodes = [*operands, *ends]
                factors = [lower[rows], upper[rows]] if ends else [-terms[rows]]
                factors.insert(0, terms[rows])
            with self._within(declaration):
                self._enter(declaration, flow)
                for node, factor in zip(nodes, factors, strict=False):
                    if node:
                        self.visit(node, flow.times(factor))

    def _arrive(self, node: e.Reference, flow: Flow) -> None:
        declaration, frame = node.declaration, flow.frame
        if node.suffix:  # as in x.ub
            self.lost |= self._engine.analysis.reach(declaration) & set(self._wanted)
        elif declaration in self._leading:
            layout = self._engine.lazy_store(declaration).layout
            positions = plain(layout.positions(values.keys(node.subscripts, frame)))
            piece = Slopes(filled(positions, frame.size), flow.tags, flow.amounts)
            self._waiting.setdefault(declaration, []).append(Slopes.total([piece]))

    def through_formulas(self) -> dict[s.Parameter, Slopes]:
        """A formula refers only to earlier declarations and to its own, so the last goes first."""
        found: dict[s.Parameter, Slopes] = {}
        for each in reversed(list(self._instance.model.declarations.values())):
            if not (isinstance(each, s.Parameter) and each in self._waiting):
                continue
            members, piece = Input(self._engine, each), Slopes.total(self._waiting[each])
            with self._within(each):
                if self._engine.analysis.is_recursive(each):
                    piece = self._through_recursion(members, piece)
                self._into_formula(members, piece)
            del self._waiting[each]
            if each in self._wanted:
                found[each] = piece
        return found

    def _into_formula(self, members: Input, piece: Slopes) -> None:
        rows = np.flatnonzero(members.records(piece.positions) < 0)
        for node in formula_of(members.parameter) if len(rows) else ():
            frame = members.layout.frame(piece.positions[rows])
            self.visit(node, Flow(frame, piece.amounts[rows], piece.tags[rows]))

    def _through_recursion(self, members: Input, piece: Slopes) -> Slopes:
        """With all that each member gets from those that are made from it, a layer at a time."""
        parameter, (tags, tag_ids) = members.parameter, np.unique(piece.tags, return_inverse=True)
        if (members.layout.span or 1) * len(tags) > _MOST_RECURSIVE:
            raise ModelError("the recursion is too large to follow")
        columns = self._engine.domain_columns(parameter.domain)
        every = np.unique(members.positions(columns, len(columns[0]) if columns else 1))
        # Each member's slopes in the others, with its own number for a tag.
        inner, count = copy.copy(self), len(every)
        inner._leading, inner._waiting = {parameter}, {parameter: [NO_SLOPES]}
        inner._into_formula(members, Slopes(every, np.arange(count), np.ones(count)))
        needed, users, slopes = Slopes.total(inner._waiting[parameter])
        inside = (needed := search(every, needed)) >= 0  # a member that is never used may not be
        needed, users, slopes = needed[inside], users[inside], slopes[inside]
        order = users.argsort()
        starts = run_offsets(np.bincount(users, minlength=count))
        waits = np.bincount(needed, minlength=count)
        totals, ready = np.zeros((count, len(tags))), np.flatnonzero(waits == 0)
        totals[every.searchsorted(piece.positions), tag_ids] = piece.amounts
        while len(links := order[unroll(starts[ready], starts[ready + 1] - starts[ready])[1]]):
            amounts, reached = totals[users[links]], needed[links]
            np.add.at(totals, reached, np.where(amounts, amounts * slopes[links, None], 0))
            np.subtract.at(waits, reached, 1)
            ready = np.unique(reached[waits[reached] == 0])
        if waits.any():
            raise ModelError("members that are never used wait for each other")
        rows, places = totals.nonzero()
        return Slopes(every[rows], tags[places], totals[rows, places])


class SlopeFinder(Walk):
    """Finds slopes, with the variables `at` these values. At "zero", only constants count.

    At "any", no variable is 0 and no two are equal, so every factor counts.
    """

    def __init__(self, instance: Instance, wanted: Iterable[s.Parameter], at: _Point) -> None:
        super().__init__(instance, wanted)
        self._point = at

    def slopes(self, weights: Weights) -> dict[s.Parameter, Slopes]:
        self._rows_and_bounds(weights)
        return self.through_formulas()

    @cached_property
    def _variables(self) -> Numbers:
        """By the members' numbers. One that has no column rests at its bound nearest to 0."""
        engine = self._engine
        if isinstance(self._point, str):
            return np.linspace(1, 2, engine.numbering.count + 1) * (self._point == "any")
        found = np.zeros(engine.numbering.count + 1)
        for each in self._instance.model.declarations.values():
            if isinstance(each, s.Variable):
                store = engine.variable_store(each)
                if scalar := store.scalar:
                    found[scalar.number] = min(max(0.0, scalar.lower), scalar.upper)
                elif len(slots := np.arange(1, len(store.numbers.array))):
                    lower, upper = store.at(slots, "lb"), store.at(slots, "ub")
                    found[store.at(slots, "")] = np.minimum(np.maximum(lower, 0), upper)
        columns = engine.numbering.columns(np.arange(len(found)))
        found[columns >= 0] = self._point[columns[columns >= 0]]
        return found

    def value(self, node: e.Expression, frame: Frame) -> Numbers:
        if not self._mentions(node).isdisjoint((RANDOM, CLOCK)):
            return np.full(frame.size, np.nan)
        terms, constants = linear.forms(node, frame)
        total = filled(constants, frame.size)
        for rows, variables, coefficients in terms:
            amounts = coefficients * self._variables.take(variables, mode="clip")
            total = total + np.bincount(rows, amounts, frame.size)
        return total

    def _times(self, flow: Flow, slopes: Numbers | float) -> Flow:
        return flow.times(np.where(np.isinf(slopes), np.nan, slopes))

    def visit(self, node: e.Expression, flow: Flow) -> None:
        frame = flow.frame
        if not frame.size or node.type not in (Type.NUMBER, Type.LINEAR) or not self._leads(node):
            return
        match node:
            case e.Reference() if node.type is Type.NUMBER:
                self._arrive(node, flow)
            case e.Conditional():
                self._refuse_draws(node.condition)
                for branch, inner in values.branches(node, frame):
                    self.visit(branch, flow.into(inner))
            case e.Iterated():
                self._iterated(node, flow)
            case e.Chain():
                self._chain(node, flow)
            case e.Call() if node.function in _FUNCTIONS:
                arguments = [self.value(argument, frame) for argument in node.arguments]
                result = self.value(node, frame)
                partials = _FUNCTIONS[node.function](result, *arguments)
                for argument, partial in zip(node.arguments, partials, strict=False):
                    self.visit(argument, self._times(flow, _unless(np.isnan(result), partial)))
            case e.Call() if node.function != "card":  # a random draw, or a function of text
                for argument in node.arguments:
                    self.visit(argument, flow.times(np.nan))

    def _chain(self, node: e.Chain, flow: Flow) -> None:
        if {"+", "-"}.issuperset(node.operators):
            for sign, operand in zip(("+", *node.operators), node.operands, strict=True):
                if self._leads(operand):
                    self.visit(operand, flow.times(1.0 if sign == "+" else -1.0))
            return
        operands = [self.value(operand, flow.frame) for operand in node.operands]
        results = operands[:1]
        for operator, right in zip(node.operators, operands[1:], strict=True):
            results.append(ARITHMETIC[operator].array(results[-1], right))  # type: ignore[misc]
        outer: Numbers | float = 1.0
        for k in range(len(operands) - 1, 0, -1):
            partials = _OPERATORS[node.operators[k - 1]](results[k], results[k - 1], operands[k])
            outer, own = (np.where(np.equal(outer, 0), 0, outer * each) for each in partials)
            self.visit(node.operands[k], self._times(flow, own))
        self.visit(node.operands[0], self._times(flow, outer))

    def _iterated(self, node: e.Iterated, flow: Flow) -> None:
        frame = flow.frame
        domain, integrand = self._engine.guarded(node)
        self._refuse_draws(domain)
        if not self._leads(integrand):
            return
        if node.operator == "sum":
            for inner in expansion.expand(domain, frame):
                self.visit(integrand, flow.into(inner))
            return
        result, counts = self.value(node, frame), np.zeros(frame.size)
        pieces, others = [], np.ones(frame.size)  # the product of the factors that are not 0
        for inner in expansion.expand(domain, frame):
            owners, own = inner.rows(frame), self.value(integrand, inner)
            is_decisive = own == (0 if node.operator == "prod" else result[owners])
            counts += np.bincount(owners, is_decisive, frame.size)
            np.multiply.at(others, owners, np.where(own, own, 1))
            pieces.append((inner, owners, own, is_decisive))
        for inner, owners, own, is_decisive in pieces:
            if node.operator == "prod":
                partials = np.where(counts[owners] > is_decisive, 0, others[owners])
                partials /= np.where(own, own, 1)
            else:
                is_tied = is_decisive & (counts[owners] > 1)
                partials = _unless(np.isnan(own) | is_tied, is_decisive)
            self.visit(integrand, self._times(flow.into(inner), partials))
