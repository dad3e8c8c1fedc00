"""Finds the inputs that decide something, where a slope would tell only half the truth."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from mathprog_core.evaluation.analysis import formula_of, operands_of
from mathprog_core.evaluation.arrays import expansion, plan, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.instance import Instance
from mathprog_core.evaluation.operators import FUNCTIONS
from mathprog_core.explanation.slopes import ROUNDINGS, Flow, SlopeFinder, Slopes, Walk, Weights
from mathprog_core.store.arrays import Mask, Numbers, filled
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Type

_CLOSE = 1e-9
_MOST_TESTED = 20_000_000  # tuples of a predicate's whole product


class _Marker(SlopeFinder):
    """Passes marks on as weights, which must not cancel."""

    def _arrive(self, node: e.Reference, flow: Flow) -> None:
        super()._arrive(node, flow._replace(amounts=abs(flow.amounts)))


class Decisions(Walk):
    """Finds the inputs that decide a condition, a set, a subscript or a rounding.

    An input's amount is infinite or NaN where the least change would tip the decision. One that is
    only tested for being there, as in `demand[m] > 0`, is listed only then.
    """

    def __init__(self, instance: Instance, wanted: Sequence[s.Parameter]) -> None:
        super().__init__(instance, wanted)
        self._marker = _Marker(instance, wanted, "zero")
        self._sets_seen: set[s.Declaration] = set()

    def find(self, weights: Weights, domains: Iterable[s.Declaration]) -> dict[s.Parameter, Slopes]:
        """Within the rows and bounds that have a weight, and in the domains of these statements."""
        self._rows_and_bounds(weights)
        for declaration in domains:
            self._whole(declaration, [], 0)
        while self._waiting:  # a set may bring in parameters that have had their turn
            self.through_formulas()
        found = self._marker.through_formulas()
        self.lost |= self._marker.lost
        return found

    def _enter(self, declaration: s.Declaration, flow: Flow) -> None:
        if declaration.domain and declaration.domain.predicate:
            self._as_condition(declaration.domain.predicate, flow)

    def _whole(self, declaration: s.Declaration, nodes: list[e.Expression], tag: int) -> None:
        with self._within(declaration):
            flow = Flow(Frame(self._engine), np.ones(1), np.array([tag]))
            self._over(declaration.domain, nodes, flow)

    def _over(self, domain: e.Domain | None, nodes: Sequence[e.Expression], flow: Flow) -> None:
        def walk(part: e.Domain | None, nodes: Iterable[object], use: Callable[..., None]) -> None:
            if leading := [n for n in nodes if isinstance(n, e.Expression) and self._leads(n)]:
                if part:
                    self._refuse_draws(part)
                for inner in expansion.expand(part, flow.frame, _MOST_TESTED):
                    for node in leading:
                        use(node, flow.into(inner))

        def before(place: int) -> e.Domain | None:
            return plan.domain_of(entries[0].span, entries[:place], []) if place else None

        entries = domain.entries if domain else ()
        for place, entry in enumerate(entries):
            walk(before(place), [entry.set, *entry.slots], self._as_symbol)
        walk(before(len(entries)), [domain and domain.predicate], self._as_condition)
        walk(domain, nodes, self.visit)

    def _decide(self, node: e.Expression, flow: Flow, is_at_edge: Mask, otherwise: float) -> None:
        marks = filled(np.where(is_at_edge, np.inf, otherwise), flow.frame.size)
        self._marker.visit(node, flow._replace(amounts=np.ones(len(marks))).times(marks))

    def _as_symbol(self, node: e.Expression, flow: Flow) -> None:
        self._decide(node, flow, np.ones(1, bool), 1)
        self.visit(node, flow)

    def _as_condition(self, node: e.Expression, flow: Flow) -> None:
        if node.type is Type.NUMBER and self._leads(node):
            self._decide(node, flow, self._marker.value(node, flow.frame) == 0, 1)
        self.visit(node, flow)

    def visit(self, node: e.Expression, flow: Flow) -> None:
        frame = flow.frame
        if not frame.size or not self._leads(node):
            return
        flow, use = flow._replace(amounts=np.ones(frame.size)), self.visit
        match node:
            case e.Conditional():
                self._refuse_draws(node.condition)
                self._as_condition(node.condition, flow)
                use = self._as_symbol if node.type is Type.SYMBOL else use
                for branch, inner in values.branches(node, frame):
                    use(branch, flow.into(inner))
                return
            case e.Chain() if node.type is Type.LOGICAL:
                self._refuse_draws(node)
                for operand in node.operands:  # each sees only the rows that are undecided
                    if flow.frame.size:
                        self._as_condition(operand, flow)
                        holds = values.logical(operand, flow.frame)
                        flow = flow.times(holds == (node.operators[0] == "and"))
                return
            case e.Iterated() | e.SetOf() | e.DomainSet():
                inside = operands_of(node)
                if isinstance(node, e.SetOf):
                    inside = [e.LiteralSet(node.span, Type.SET, node.dimen, (node.components,))]
                elif node.type is Type.LOGICAL:
                    inside = [e.Call(node.span, Type.LOGICAL, 0, "not", tuple(inside))]
                self._over(node.domain, inside, flow)
                return
            case e.Reference():
                self._follow(node, flow)
                use = self._as_symbol
            case e.Comparison():
                self._compare(node, flow)
            case e.Call(function="not"):
                use = self._as_condition
            case e.Call() if node.function in ROUNDINGS:
                self._round(node, flow)
            case e.Chain() if not {"div", "mod"}.isdisjoint(node.operators):
                self._divide(node, flow)
            case _ if node.type not in (Type.NUMBER, Type.LINEAR):
                use = self._as_symbol
        for part in operands_of(node):
            use(part, flow)

    def _follow(self, node: e.Reference, flow: Flow) -> None:
        declaration = node.declaration
        nodes = formula_of(declaration) if isinstance(declaration, s.Valued) else []
        if not any(map(self._leads, nodes)):
            return
        if node.type is Type.NUMBER and not self._engine.analysis.is_recursive(declaration):
            self._arrive(node, flow)
        elif declaration not in self._sets_seen:
            self._sets_seen.add(declaration)
            if node.type is Type.SYMBOL:
                nodes = [e.LiteralSet(node.span, Type.SET, 1, (tuple(nodes),))]
            self._whole(declaration, nodes, int(flow.tags[0]))

    def _compare(self, node: e.Comparison, flow: Flow) -> None:
        self._refuse_draws(node)
        pair = node.left, node.right
        if Type.SYMBOL in (side.type for side in pair):
            is_at_edge = np.equal(*(values.symbol(side, flow.frame) for side in pair))
        else:
            left, right = (values.number(side, flow.frame) for side in pair)
            is_at_edge = np.isclose(left, right, _CLOSE, 0)
        has_zero = any(isinstance(side, e.Literal) and side.value == 0 for side in pair)
        for side in pair:
            self._decide(side, flow, is_at_edge, not has_zero and node.operator != "<>")

    def _round(self, node: e.Call, flow: Flow) -> None:
        first, *digits = (self._marker.value(each, flow.frame) for each in node.arguments)
        rounded: Callable[..., Numbers] = FUNCTIONS[node.function].array  # type: ignore[assignment]
        step = _CLOSE * (1 + abs(first))
        is_at_edge = rounded(first - step, *digits) != rounded(first + step, *digits)
        self._decide(node.arguments[0], flow, is_at_edge, 1)
        for argument in node.arguments[1:]:
            self._as_symbol(argument, flow)

    def _divide(self, node: e.Chain, flow: Flow) -> None:
        for place, operator in enumerate(node.operators, 1):
            if operator in ("div", "mod"):
                operators = (*node.operators[: place - 1], "/")
                quotient = e.Chain(node.span, Type.NUMBER, 0, node.operands[: place + 1], operators)
                self._round(e.Call(node.span, Type.NUMBER, 0, "floor", (quotient,)), flow)
