"""Turns an expression into a Python function that evaluates it for one tuple of dummy values.

The functions call only each other, never through a generator or a built-in, so that deep
recursion uses no C stack.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any, TypeAlias

from mathprog_core.evaluation.arrays import values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.faults import empty_extreme, fault
from mathprog_core.evaluation.tuples import linear, sets
from mathprog_core.evaluation.tuples.domains import Loop, compile_loop
from mathprog_core.evaluation.tuples.scalars import Writer, is_written_out
from mathprog_core.store.symbols import Symbol
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax.expressions import Type

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine

Environment: TypeAlias = dict[e.Dummy, Symbol]
Closure: TypeAlias = Callable[[Environment], Any]

_FOLDS: dict[str, Callable[..., float]] = {
    "sum": operator.add,
    "prod": operator.mul,
    "min": min,
    "max": max,
}


class Compiler:
    """Makes a function of the dummies' values for each expression, and a loop for each domain."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.searched = 0  # tuples that the current `forall` or `exists` has tried
        self._closures: dict[e.Expression, Closure] = {}
        self._loops: dict[e.Domain, Loop] = {}

    def value(self, node: e.Expression) -> Closure:
        """A function for the node's own type."""
        if node not in self._closures:
            if is_written_out(node):
                closure = self._written(Writer.value, node)
            elif node.type is Type.LINEAR:
                closure = linear.compile_form(self, node)
            elif isinstance(node, e.Within):
                closure = _within(self, node)
            elif isinstance(node, e.Iterated):
                closure = self.remembering(node, _iterated(self, node))
            else:
                closure = self.remembering(node, sets.compile_set(self, node))
            self._closures[node] = closure
        return self._closures[node]

    def loop(self, domain: e.Domain | None) -> Loop:
        if domain is None:
            return lambda env, action, scale: action(env)
        if domain not in self._loops:
            self._loops[domain] = compile_loop(self, domain)
        return self._loops[domain]

    def number(self, node: e.Expression) -> Closure:
        return self._written(Writer.number, node) if node.type is Type.SYMBOL else self.value(node)

    def text(self, node: e.Expression) -> Closure:
        return self._written(Writer.text, node)

    def logical(self, node: e.Expression) -> Closure:
        return self._written(Writer.logical, node)

    def typed(self, node: e.Expression, wanted: Type) -> Closure:
        if node.type is wanted:
            return self.value(node)
        return self._written(Writer.typed, node, wanted)

    def key(self, nodes: Sequence[e.Expression]) -> Closure:
        """A function for a tuple of symbols."""
        return self._written(Writer.key, nodes)

    def conditional(self, node: e.Conditional) -> Closure:
        return self._written(Writer.conditional, node)

    def reference(self, node: e.Reference) -> Closure:
        return self._written(Writer.reference, node)

    def admits(self, domain: e.Domain) -> Closure:
        """A function for whether the values of the domain's own dummies are one of its tuples."""
        writer = Writer(self)
        writer.enter(domain, lambda part: "return False")
        return writer.function("True")

    def _written(self, write: Callable[..., str], *arguments: object) -> Closure:
        writer = Writer(self)
        return writer.function(write(writer, *arguments))

    def remembering(self, node: e.Expression, closure: Closure) -> Closure:
        """Repeat a costly node's last value for as long as its dummies stay the same."""
        if self.engine.analysis.is_random(node):
            return closure
        free = self.engine.analysis.free(node)
        inputs_of: Closure = operator.itemgetter(*free) if free else lambda env: ()
        last: list[Any] = [None, None]

        def remembered(env: Environment) -> Any:
            inputs = inputs_of(env)
            if inputs != last[0]:
                last[:] = inputs, closure(env)
            return last[1]

        return remembered


def _within(compiler: Compiler, node: e.Within) -> Closure:
    subset, contains = compiler.value(node.subset), sets.compile_test(compiler, node.superset)

    def within(env: Environment) -> bool:
        for key in subset(env).tuples:  # noqa: SIM110
            if contains(env, key) == node.disjoint:
                return False
        return True

    return within


def _quantified(compiler: Compiler, node: e.Iterated, loop: Loop) -> Closure:
    holds = compiler.logical(node.integrand)
    decisive = node.operator == "exists"
    decides: Closure = holds if decisive else lambda env: not holds(env)

    def search(env: Environment) -> bool:
        outer, compiler.searched = compiler.searched, 0
        is_decided = bool(loop(env, decides, 0))
        compiler.searched = outer
        return is_decided is decisive

    return search


def _iterated(compiler: Compiler, node: e.Iterated) -> Closure:
    loop = compiler.loop(node.domain)
    if node.type is Type.LOGICAL:
        return _quantified(compiler, node, loop)
    engine, fold = compiler.engine, _FOLDS[node.operator]
    integrand = compiler.number(node.integrand)
    start = {"sum": [0.0], "prod": [1.0]}.get(node.operator, [])

    def iterate(env: Environment) -> Any:
        if not env and engine.analysis.rests_on_draws(node) and not engine.needs_tuples(node):
            # Outside every loop, this is likely to be a large sample.
            return float(values.number(node, Frame(engine))[0])
        terms = start.copy()
        loop(env, lambda env: terms.append(integrand(env)), 1)
        if not terms:
            raise fault(empty_extreme(node.operator), node.span, env)
        if not math.isfinite(result := reduce(fold, terms)):
            raise fault(f"this {node.operator} overflows", node.span, env)
        return result

    return iterate
