"""Draws the random members that a statement uses, in the order that glpsol would reach them.

Members keep their values, so after this the statement can run on arrays in any order. Only the
parts that lead to a random member are evaluated, which costs far less than the whole statement.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from mathprog_core.evaluation.tuples.linear import split_product
from mathprog_core.syntax import expressions as e

if TYPE_CHECKING:
    from mathprog_core.evaluation.tuples.compiler import Closure, Compiler, Environment


def draw_members(
    compiler: Compiler, domain: e.Domain | None, nodes: Sequence[e.Expression]
) -> None:
    """`nodes` are evaluated in turn for each tuple, and call no random function themselves."""
    compiler.loop(domain)({}, _in_turn(compiler, nodes), 1)


def _in_turn(compiler: Compiler, nodes: Sequence[e.Expression | None]) -> Closure:
    steps = [_drawing(compiler, node) for node in nodes if node and compiler.engine.is_random(node)]

    def run(env: Environment) -> None:
        for step in steps:
            step(env)

    return run


def _drawing(compiler: Compiler, node: e.Expression) -> Closure:
    if node.type is not e.Type.LINEAR or isinstance(node, e.Reference):
        return compiler.value(node)
    if isinstance(node, e.Conditional):
        holds = compiler.logical(node.condition)
        then, otherwise = _in_turn(compiler, [node.then]), _in_turn(compiler, [node.otherwise])
        return lambda env: then(env) if holds(env) else otherwise(env)
    if isinstance(node, e.Iterated):
        loop, integrand = compiler.loop(node.domain), _in_turn(compiler, [node.integrand])
        return lambda env: loop(env, integrand, 1)
    if isinstance(node, e.Call):
        return _in_turn(compiler, node.arguments)
    assert isinstance(node, e.Chain)
    if node.operators[0] in "+-":
        return _in_turn(compiler, node.operands[::-1])
    form, factors = split_product(node)
    return _in_turn(compiler, [form, *(factor for _, factor in factors)])
