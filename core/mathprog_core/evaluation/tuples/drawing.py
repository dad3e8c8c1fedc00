"""Draws the random members that a statement uses, in the order that glpsol would reach them.

Members keep their values, so after this the statement can run on arrays in any order. Only the
parts that lead to a random member are evaluated, which costs far less than the whole statement.
This serves where `first_use.draws` cannot find the order on arrays.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from mathprog_core.evaluation.analysis import RANDOM, operands_in_order
from mathprog_core.evaluation.tuples.members import AllDrawn
from mathprog_core.evaluation.tuples.writer import Writer
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine
    from mathprog_core.evaluation.tuples.compiler import Closure, Compiler


def draw_members(
    compiler: Compiler, domain: e.Domain | None, nodes: Sequence[e.Expression]
) -> None:
    """`nodes` are evaluated in turn for each tuple, and call no random function themselves."""
    compiler.loop(domain)({}, _in_turn(compiler, nodes), 1)


def draws_to_the_end(
    engine: Engine, root: s.Statement, domain: e.Domain | None, nodes: Sequence[e.Expression]
) -> bool:
    """`draw_members`, but it stops and returns False once some random object has all its members.

    In `{i in V, j in V: x[i] < x[j] and y[i] < y[j]}`, the draws of x decide which y is drawn next.
    All x are there after the first i, and the order of the remaining y can be found on arrays.
    """
    watched = []
    for source in _sources(engine, root):
        if isinstance(source, s.Valued) and source.domain:
            watched.append(members := engine.tuples.valued_members(source))
            layout = engine.lazy_store(source).layout
            members.stop_at = None if layout.predicate else layout.span
    try:
        draw_members(engine.tuples.compiler(), domain, nodes)
    except AllDrawn:
        return False
    finally:
        for members in watched:
            members.stop_at = None
    return True


def _sources(engine: Engine, root: s.Statement) -> list[s.Declaration]:
    """The objects that are still to draw; none if a stop could catch one of them half drawn."""
    analysis = engine.analysis

    def random_ones(found: frozenset[object]) -> list[s.Declaration]:
        return [x for x in found if isinstance(x, s.Lazy) and engine.is_random(x)]

    sources = [x for x in random_ones(analysis.reach(root)) if RANDOM in analysis.mentions(x)]
    is_safe = all(
        analysis.draws_only_in_formula(x) and not random_ones(analysis.mentions(x)) for x in sources
    )
    return sources if is_safe else []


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
            _write(compiler, writer, operands_in_order(node))
