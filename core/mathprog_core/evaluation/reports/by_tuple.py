"""Runs check, display, printf and for one tuple at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.faults import bindings_hint, fault
from mathprog_core.evaluation.functions.formatting import converted, translate_format
from mathprog_core.evaluation.functions.undefined import Undefined
from mathprog_core.evaluation.interfaces import InputOutput
from mathprog_core.evaluation.reports import display
from mathprog_core.store.symbols import member_name, quoted_text
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine
    from mathprog_core.evaluation.tuples.compiler import Closure, Environment

Report = s.Check | s.Display | s.Printf | s.For


class TupleReports:
    """Compiles report statements for the tuple evaluator."""

    def __init__(self, engine: Engine, io: InputOutput) -> None:
        self._engine = engine
        self._compiler = engine.tuples.compiler()
        self._write = io.write_text

    def statement(self, statement: Report) -> Closure:
        """A closure that runs the whole statement."""
        loop = self._compiler.loop(statement.domain)
        file = statement.file if isinstance(statement, s.Printf) else None
        file_of = self._compiler.text(file) if file else None
        target: list[str | None] = [None]
        action = self.action(statement, lambda text: self._write(target[0], text, append=True))
        opening = display.heading(statement) if isinstance(statement, s.Display) else None

        def run(env: Environment) -> None:
            if file_of and isinstance(statement, s.Printf):
                target[0] = file_of(env)
                self._write(target[0], "", append=statement.append)
            elif opening:
                self._write(None, opening, append=True)
            loop(env, action, 1)

        return run

    def action(self, statement: Report, write: Callable[[str], None]) -> Closure:
        """A closure for what the statement does with one tuple of its domain."""
        if isinstance(statement, s.Check):
            return self._check(statement)
        if isinstance(statement, s.Printf):
            return self._printf(statement, write)
        if isinstance(statement, s.Display):
            return self._display(statement, write)
        body = [self.statement(inner) for inner in statement.body]

        def run_body(env: Environment) -> None:
            for run in body:
                run(env)

        return run_body

    def _check(self, statement: s.Check) -> Closure:
        holds = self._compiler.logical(statement.condition)
        dummies = statement.domain.dummies if statement.domain else ()

        def check(env: Environment) -> None:
            if not holds(env):
                name = member_name("check", [env[dummy] for dummy in dummies])
                hints = [*self._compared(statement.condition, env), bindings_hint(env)]
                raise ModelError(f"{name} failed", statement.condition.span, *hints)

        return check

    def _compared(self, node: e.Expression, env: Environment) -> list[str]:
        """The values on both sides of the comparisons that made a condition false."""
        if self._engine.is_random(node):
            return []
        if isinstance(node, e.Comparison):
            sides = [self._compiler.value(side)(env) for side in (node.left, node.right)]
            left, right = map(quoted_text, sides)
            if left == right and sides[0] != sides[1]:
                left, right = map(repr, sides)  # they differ past the 15th digit
            return [f"{left} {node.operator} {right} is false."]
        if not isinstance(node, e.Chain) or node.type is not e.Type.LOGICAL:
            return []
        hints: list[str] = []
        for operand in node.operands:
            if not self._compiler.logical(operand)(env):
                hints += self._compared(operand, env)
                if node.operators[0] == "and":
                    break
        return hints

    def _printf(self, statement: s.Printf, write: Callable[[str], None]) -> Closure:
        format_of = self._compiler.text(statement.format)
        arguments = [(self._compiler.value(node), node.span) for node in statement.arguments]

        def printf(env: Environment) -> None:
            span = statement.format.span
            try:
                template, kinds = translate_format(format_of(env), len(arguments))
                found = []
                for kind, (argument, span) in zip(kinds, arguments, strict=False):  # noqa: B007
                    found.append(converted(kind, argument(env)))
            except Undefined as cause:
                raise fault(cause, span, env) from None
            write(template % tuple(found))

        return printf

    def _display(self, statement: s.Display, write: Callable[[str], None]) -> Closure:
        def show(env: Environment) -> None:
            def values_of(node: e.Expression) -> Sequence[Any]:
                value = self._compiler.value(node)(env)
                return [value.tuples if node.type is e.Type.SET else value]

            for item in statement.items:
                write(display.item_texts(self._engine, item, values_of, 1)[0])

        return show
