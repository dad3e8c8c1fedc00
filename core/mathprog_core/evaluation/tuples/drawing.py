"""Draws the random members that a statement uses, in the order that glpsol would reach them.

Members keep their values, so after this the statement can run on arrays in any order. Only the
parts that lead to a random member are evaluated, which costs far less than the whole statement.
This serves where `first_use.draws` cannot find the order on arrays.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from mathprog_core.evaluation.tuples.linear import split_product
from mathprog_core.evaluation.tuples.scalars import Writer
from mathprog_core.syntax import expressions as e

if TYPE_CHECKING:
    from mathprog_core.evaluation.tuples.compiler import Closure, Compiler


def draw_members(
    compiler: Compiler, domain: e.Domain | None, nodes: Sequence[e.Expression]
) -> None:
    """`nodes` are evaluated in turn for each tuple, and call no random function themselves."""
    compiler.loop(domain)({}, _in_turn(compiler, nodes), 1)


def _in_turn(compiler: Compiler, nodes: Sequence[e.Expression | None]) -> Closure:
    writer = Writer(compiler)
    _write(compiler, writer, nodes)
    return writer.function("None")


def _write(compiler: Compiler, writer: Writer, nodes: Sequence[e.Expression | None]) -> None:
    for node in nodes:
        if node is None or not compiler.engine.is_random(node):
            continue
        if node.type is not e.Type.LINEAR or isinstance(node, e.Reference):
            writer.value(node)
        elif isinstance(node, e.Conditional):
            then, otherwise = (
                writer.call(_in_turn(compiler, [branch]), "env")
                for branch in (node.then, node.otherwise)
            )
            writer.line(f"{then} if {writer.logical(node.condition)} else {otherwise}")
        elif isinstance(node, e.Iterated):
            integrand = writer.constant(_in_turn(compiler, [node.integrand]))
            writer.line(writer.call(compiler.loop(node.domain), "env", integrand, "1"))
        else:
            _write(compiler, writer, _operands(node))


def _operands(node: e.Expression) -> Sequence[e.Expression]:
    """Those of a linear sign, sum or product, in the order of their evaluation."""
    if isinstance(node, e.Call):
        return node.arguments
    assert isinstance(node, e.Chain)
    if node.operators[0] in "+-":
        return node.operands[::-1]
    form, factors = split_product(node)
    return [form, *(factor for _, factor in factors)]
