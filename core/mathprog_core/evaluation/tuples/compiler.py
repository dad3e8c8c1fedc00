"""Turns an expression into a Python closure that evaluates it for one tuple of dummy values.

The closures call only each other, never through a generator or a built-in, so that deep
recursion uses no C stack. Where glpsol evaluates the right operand first, so do they: that
decides the order of random draws.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from operator import itemgetter
from typing import TYPE_CHECKING, Any, TypeAlias

from mathprog_core.evaluation.faults import empty_extreme, fault
from mathprog_core.evaluation.functions.operators import (
    ARITHMETIC,
    COMPARISONS,
    Undefined,
    as_number,
    symbol_order,
)
from mathprog_core.evaluation.tuples import linear, sets
from mathprog_core.evaluation.tuples.domains import Loop, compile_loop
from mathprog_core.store.symbols import Symbol, plain_text
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax.expressions import Type

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine

Environment: TypeAlias = dict[e.Dummy, Symbol]
Closure: TypeAlias = Callable[[Environment], Any]

_FOLDS: dict[str, Callable[..., float]] = {
    "sum": ARITHMETIC["+"].single,
    "prod": ARITHMETIC["*"].single,
    "min": min,
    "max": max,
}
_SMALL_SHIFT = 1e100  # far below the spacing of the largest doubles
_LEFT_FIRST = ("min", "max", "substr", "str2time", "time2str")


class Compiler:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._closures: dict[e.Expression, Closure] = {}
        self._loops: dict[e.Domain, Loop] = {}

    def value(self, node: e.Expression) -> Closure:
        """A closure for the node's own type."""
        if node not in self._closures:
            if node.type is Type.LINEAR:
                closure = linear.compile_form(self, node)
            elif node.type is Type.SET:
                closure = self.remembering(node, sets.compile_set(self, node))
            else:
                closure = _COMPILERS[type(node)](self, node)
                if isinstance(node, e.Iterated):
                    closure = self.remembering(node, closure)
            self._closures[node] = closure
        return self._closures[node]

    def loop(self, domain: e.Domain | None) -> Loop:
        if domain is None:
            return lambda env, action, scale: action(env)
        if domain not in self._loops:
            self._loops[domain] = compile_loop(self, domain)
        return self._loops[domain]

    def number(self, node: e.Expression) -> Closure:
        value = self.value(node)
        if node.type is not Type.SYMBOL:
            return value

        def convert(env: Environment) -> Any:
            symbol = value(env)
            try:
                return as_number(symbol) if type(symbol) is str else symbol
            except Undefined as cause:
                raise fault(cause, node.span, env) from None

        return convert

    def symbol(self, node: e.Expression) -> Closure:
        value = self.value(node)
        return value if node.type is Type.SYMBOL else lambda env: value(env) + 0.0  # never -0

    def text(self, node: e.Expression) -> Closure:
        value = self.value(node)
        return lambda env: plain_text(value(env))

    def logical(self, node: e.Expression) -> Closure:
        value = self.number(node)
        return value if node.type is Type.LOGICAL else lambda env: value(env) != 0

    def typed(self, node: e.Expression, wanted: Type) -> Closure:
        if wanted is Type.LINEAR and node.type is not Type.LINEAR:
            constant = self.number(node)
            return lambda env: ([], constant(env))
        if wanted is Type.NUMBER:
            return self.number(node)
        return self.symbol(node) if wanted is Type.SYMBOL else self.value(node)

    def key(self, nodes: Sequence[e.Expression]) -> Closure:
        """A closure for a tuple of symbols."""
        dummies = [node.dummy for node in nodes if isinstance(node, e.DummyReference)]
        if len(dummies) == len(nodes) > 1:
            return itemgetter(*dummies)
        parts = [self.symbol(node) for node in nodes]
        if len(parts) == 1:
            (only,) = parts
            return lambda env: (only(env),)
        if len(parts) == 2:
            first, second = parts
            return lambda env: (first(env), second(env))
        return lambda env: tuple([part(env) for part in parts])

    def conditional(self, node: e.Conditional) -> Closure:
        condition, then = self.logical(node.condition), self.typed(node.then, node.type)
        zero = e.Literal(node.span, Type.NUMBER, 0, 0.0)
        otherwise = self.typed(node.otherwise or zero, node.type)
        return lambda env: then(env) if condition(env) else otherwise(env)

    def reference(self, node: e.Reference) -> Closure:
        members = self.engine.members(node.target)
        known, compute, key_of = (
            members.known(node.suffix),
            members.compute,
            self.key(node.subscripts),
        )

        def member(env: Environment) -> Any:
            key = key_of(env)
            value = known.get(key)
            return compute(key, node.suffix, node.span) if value is None else value

        return member

    def remembering(self, node: e.Expression, closure: Closure) -> Closure:
        """Repeat a costly node's last value for as long as its dummies stay the same."""
        if isinstance(node, e.Reference) or self.engine.analysis.is_random(node):
            return closure
        free = self.engine.analysis.free(node)
        inputs_of: Closure = itemgetter(*free) if free else lambda env: ()
        last: list[Any] = [None, None]

        def remembered(env: Environment) -> Any:
            inputs = inputs_of(env)
            if inputs != last[0]:
                last[:] = inputs, closure(env)
            return last[1]

        return remembered


def _literal(compiler: Compiler, node: e.Literal) -> Closure:
    value = node.value
    return lambda env: value


def _call(compiler: Compiler, node: e.Call) -> Closure:
    if node.function == "not":
        operand = compiler.logical(node.arguments[0])
        return lambda env: not operand(env)
    if node.function == "card":
        elements = compiler.value(node.arguments[0])
        return lambda env: float(len(elements(env).tuples))
    function, _, texts = compiler.engine.functions[node.function]
    direction = 1 if node.function in _LEFT_FIRST else -1
    arguments = [
        compiler.text(argument) if place in texts else compiler.number(argument)
        for place, argument in enumerate(node.arguments)
    ][::direction]

    literals = [
        x.value for x in node.arguments if isinstance(x, e.Literal) and x.type is Type.NUMBER
    ]
    are_literals = len(literals) == len(arguments) and not texts

    def call(env: Environment) -> Any:
        try:
            if are_literals:
                return function(*literals)
            if len(arguments) == 1:
                return function(arguments[0](env))
            return function(*[argument(env) for argument in arguments][::direction])
        except Undefined as cause:
            raise fault(cause, node.span, env) from None

    return call


def _chain(compiler: Compiler, node: e.Chain) -> Closure:
    if node.type is Type.LOGICAL:
        return _deciding([compiler.logical(x) for x in node.operands], node.operators[0] == "or")
    if node.type is Type.SYMBOL:
        texts = [compiler.text(operand) for operand in node.operands[::-1]]
        return lambda env: "".join([text(env) for text in texts][::-1])
    operands = [compiler.number(operand) for operand in node.operands[::-1]]
    operations = [ARITHMETIC[operator].single for operator in node.operators]
    right, left, only = operands[0], operands[1], operations[0]

    def pair(env: Environment) -> Any:
        y = right(env)
        try:
            return only(left(env), y)
        except Undefined as cause:
            raise fault(cause, node.span, env) from None

    def fold(env: Environment) -> Any:
        values = [operand(env) for operand in operands]
        result = values.pop()
        try:
            for operation in operations:
                result = operation(result, values.pop())
        except Undefined as cause:
            raise fault(cause, node.span, env) from None
        return result

    if len(operands) > 2:
        return fold
    return _small_shift(node, left) or pair


def _small_shift(node: e.Chain, left: Closure) -> Closure | None:
    """A quicker closure for the likes of `t - 1`, which cannot overflow."""
    step = node.operands[1]
    if node.operators[0] not in ("+", "-") or not isinstance(step, e.Literal):
        return None
    if isinstance(step.value, str) or abs(step.value) > _SMALL_SHIFT:
        return None
    shift = step.value if node.operators[0] == "+" else -step.value
    return lambda env: left(env) + shift


def _deciding(conditions: list[Closure], decisive: bool) -> Closure:
    if len(conditions) == 2:
        first, second = conditions
        if decisive:
            return lambda env: first(env) or second(env)
        return lambda env: first(env) and second(env)

    def decide(env: Environment) -> Any:
        for condition in conditions:
            if condition(env) is decisive:
                return decisive
        return not decisive

    return decide


def _comparison(compiler: Compiler, node: e.Comparison) -> Closure:
    compare = COMPARISONS[node.operator]
    left, right = compiler.value(node.left), compiler.value(node.right)
    if node.operator in ("=", "<>") or node.left.type is node.right.type is Type.NUMBER:
        if isinstance(node.right, e.Literal):
            constant = node.right.value
            return lambda env: compare(left(env), constant)
        return lambda env: compare(left(env), right(env))

    def compared(env: Environment) -> Any:
        x, y = left(env), right(env)
        return compare(x, y) if type(x) is type(y) else compare(symbol_order(x), symbol_order(y))

    return compared


def _membership(compiler: Compiler, node: e.Membership) -> Closure:
    key, contains = compiler.key(node.components), sets.compile_test(compiler, node.set)
    return lambda env: contains(env, key(env))


def _within(compiler: Compiler, node: e.Within) -> Closure:
    subset, contains = compiler.value(node.subset), sets.compile_test(compiler, node.superset)

    def within(env: Environment) -> bool:
        for key in subset(env).tuples:  # noqa: SIM110
            if contains(env, key) == node.disjoint:
                return False
        return True

    return within


def _quantified(compiler: Compiler, node: e.Iterated, loop: Loop) -> Closure:
    engine, holds = compiler.engine, compiler.logical(node.integrand)
    decisive = node.operator == "exists"
    decides: Closure = holds if decisive else lambda env: not holds(env)

    def search(env: Environment) -> bool:
        outer, engine.searched = engine.searched, 0
        is_decided = bool(loop(env, decides, 0))
        engine.searched = outer
        return is_decided is decisive

    return search


def _iterated(compiler: Compiler, node: e.Iterated) -> Closure:
    loop = compiler.loop(node.domain)
    if node.type is Type.LOGICAL:
        return _quantified(compiler, node, loop)
    integrand, fold = compiler.number(node.integrand), _FOLDS[node.operator]
    start = {"sum": [0.0], "prod": [1.0]}.get(node.operator, [])

    def iterate(env: Environment) -> Any:
        values = start.copy()
        loop(env, lambda env: values.append(integrand(env)), 1)
        if not values:
            raise fault(empty_extreme(node.operator), node.span, env)
        try:
            return reduce(fold, values)
        except Undefined:
            raise fault(f"this {node.operator} overflows", node.span, env) from None

    return iterate


_COMPILERS: dict[type, Callable[[Compiler, Any], Closure]] = {
    e.Literal: _literal,
    e.DummyReference: lambda compiler, node: itemgetter(node.dummy),
    e.Reference: Compiler.reference,
    e.Call: _call,
    e.Chain: _chain,
    e.Comparison: _comparison,
    e.Membership: _membership,
    e.Within: _within,
    e.Conditional: Compiler.conditional,
    e.Iterated: _iterated,
}
