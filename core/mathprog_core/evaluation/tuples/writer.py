"""Writes the Python lines that evaluate an expression for one tuple.

Each method returns the name that then holds the value. Where glpsol evaluates the right operand
first, so do the lines: that decides the order of random draws.
No text of the model enters the source: values, dummies and callees are all bound to made-up names.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import count
from typing import TYPE_CHECKING, Any

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import LEFT_FIRST, split_product
from mathprog_core.evaluation.arrays.plan import admission
from mathprog_core.evaluation.faults import Undefined, fault
from mathprog_core.evaluation.operators import ARITHMETIC, LARGEST, as_number, symbol_order
from mathprog_core.evaluation.tuples import sets
from mathprog_core.limits import MOST_MEMBERS
from mathprog_core.source import Span
from mathprog_core.store.symbols import Symbol, plain_text
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Type

if TYPE_CHECKING:
    from mathprog_core.evaluation.tuples.evaluator import TupleEvaluator

_DEEPEST_BLOCK = 40  # Python allows 100; what lies deeper becomes a function of its own
_PYTHON_COMPARISONS = {"=": "==", "<>": "!="}
_compiled = lru_cache(maxsize=1024)(compile)  # expressions of one form have the same source


class Writer:
    """The source of one function, to which each method adds the lines for a kind of node.

    It is a function of `env`, the dummies' values, and in a test of membership a `key`; or of a
    member's `key` and the `span` of its use. `environment` is the code for the dummies' values.

    `if t > 1 then s[t-1]` becomes a comparison and an `if` block, in which a dictionary of the
    known members of s is tried before the member is computed.
    """

    def __init__(self, tuples: TupleEvaluator, key: Sequence[e.Dummy] | None = None) -> None:
        self._tuples = tuples
        self.depth = 0
        self._numbers = count()
        self._spans: dict[int, Span] = {}
        self._names: dict[str, Any] = {"LARGEST": LARGEST, "LEAST": -LARGEST}
        self._dummies = {dummy: self.variable() for dummy in key or ()}
        self._lines = [f"def run({'env, key=()' if key is None else 'key, span'}):", " try:"]
        pairs = [f"{self.constant(dummy)}: {name}" for dummy, name in self._dummies.items()]
        self.environment = "env" if key is None else f"{{{', '.join(pairs)}}}"
        if key:
            self.line(f"{tuple_of(list(self._dummies.values()))} = key")

    def constant(self, value: object) -> str:
        name = f"c{next(self._numbers)}"
        self._names[name] = value
        return name

    def variable(self) -> str:
        return f"v{next(self._numbers)}"

    def dummy(self, dummy: e.Dummy) -> str:
        return self._dummies.get(dummy) or self.assign(f"env[{self.constant(dummy)}]")

    def line(self, code: str, span: Span | None = None) -> None:
        """`span` is the place to blame if the line raises `Undefined`."""
        self._lines.append(" " * (2 + self.depth) + code)
        if span:
            self._spans[len(self._lines)] = span

    def assign(self, code: str, span: Span | None = None) -> str:
        name = self.variable()
        self.line(f"{name} = {code}", span)
        return name

    def call(self, function: Callable[..., Any], *arguments: str) -> str:
        return f"{self.constant(function)}({', '.join(arguments)})"

    @contextmanager
    def indented(self, heading: str) -> Iterator[None]:
        self.line(f"{heading}:")
        self.depth += 1
        yield
        self.depth -= 1

    def function(self, result: str) -> Callable[..., Any]:
        spans = self._spans

        def located(cause: Undefined, env: dict[e.Dummy, Symbol]) -> ModelError:
            assert cause.__traceback__
            return fault(cause, spans[cause.__traceback__.tb_lineno], env)

        self.line(f"return {result}")
        self._lines += [
            f" except {self.constant(Undefined)} as cause:",
            f"  raise {self.call(located, 'cause', self.environment)} from None",
        ]
        exec(_compiled("\n".join(self._lines), "<MathProg expression>", "exec"), self._names)
        return self._names.pop("run")  # type: ignore[no-any-return]

    def value(self, node: e.Expression) -> str:
        if is_costly(node) or isinstance(node, e.Iterated) or self.depth >= _DEEPEST_BLOCK:
            return self.assign(self.call(self._tuples.value(node), self.environment))
        return WRITERS[type(node)](self, node)

    def number(self, node: e.Expression) -> str:
        value = self.value(node)
        if node.type is not Type.SYMBOL:
            return value
        converted = self.call(as_number, value)
        return self.assign(f"{converted} if type({value}) is str else {value}", node.span)

    def symbol(self, node: e.Expression) -> str:
        value = self.value(node)
        return value if node.type is Type.SYMBOL else self.assign(f"{value} + 0.0")  # never -0

    def text(self, node: e.Expression) -> str:
        return self.assign(self.call(plain_text, self.value(node)))

    def logical(self, node: e.Expression) -> str:
        value = self.number(node)
        return value if node.type is Type.LOGICAL else self.assign(f"{value} != 0.0")

    def typed(self, node: e.Expression, wanted: Type) -> str:
        if wanted is Type.LINEAR and node.type is not Type.LINEAR:
            return self.assign(f"[], {self.number(node)}")
        if wanted is Type.NUMBER:
            return self.number(node)
        return self.symbol(node) if wanted is Type.SYMBOL else self.value(node)

    def key(self, nodes: Sequence[e.Expression]) -> str:
        return self.assign(tuple_of([self.symbol(node) for node in nodes]))

    def reference(self, node: e.Reference) -> str:
        members = self._tuples.members(node.declaration)
        key = self.key(node.subscripts)
        value = self.assign(self.call(members.known[node.suffix].get, key))
        span = self.constant(node.span)
        new = self.call(members.compute, key, self.constant(node.suffix), span)
        if node.subscripts and isinstance(node.declaration, s.Valued):
            owner = self.constant(members)  # this saves a call for each member
            new = f"{owner}.compute_alone({key}, {span}) if {owner}.is_loaded else {new}"
        self.line(f"if {value} is None: {value} = {new}")
        return self.assign(f"[({value}, 1.0)], 0.0") if node.type is Type.LINEAR else value

    def either(self, node: e.Conditional, write: Callable[[e.Expression], str]) -> str:
        result, zero = self.variable(), e.Literal(node.span, Type.NUMBER, 0, 0.0)
        with self.indented(f"if {self.logical(node.condition)}"):
            self.line(f"{result} = {write(node.then)}")
        with self.indented("else"):
            self.line(f"{result} = {write(node.otherwise or zero)}")
        return result

    def _bounds(self, node: e.Range, direction: int = 1) -> list[str]:
        """glpsol begins at the right if it builds the set, and at the left for a loop or a test."""
        nodes = node.start, node.stop, node.step
        return [self.number(each) if each else "1.0" for each in nodes[::direction]][::direction]

    def progression(self, node: e.Range, limit: int, direction: int = 1) -> str:
        arguments = *self._bounds(node, direction), self.constant(node.span), self.constant(limit)
        return self.assign(self.call(sets.progression, *arguments), node.span)

    def contains(self, node: e.Membership) -> str:
        return self.test(node.set, [self.symbol(component) for component in node.components])

    def test(self, node: e.Expression, symbols: list[str]) -> str:
        """Membership, which like glpsol's builds no more of the set than it has to."""
        key = tuple_of(symbols)
        if self.depth >= _DEEPEST_BLOCK:
            return self.assign(self.call(self._tuples.test(node), self.environment, key))
        match node:
            case e.Range():
                (value,), (start, stop, step) = symbols, self._bounds(node)
                is_inside = self.call(sets.in_range, value, start, stop, step)
                if not node.step:  # whole numbers need no call
                    is_between = f"type({value}) is float and {start} <= {value} <= {stop}"
                    are_whole = f"{value}.is_integer() and {start}.is_integer()"
                    is_inside = f"{is_between} and {are_whole} or {is_inside}"
                return self.assign(is_inside, node.span)
            case e.Conditional():
                return self.either(node, lambda branch: self.test(branch, symbols))
            case e.DomainSet():
                pairs = map("{}: {}".format, map(self.constant, node.domain.dummies), symbols)
                bound = f"{self.environment} | {{{', '.join(pairs)}}}"
                admits = self._tuples.written(Writer.deciding, "and", admission(node.domain))
                return self.assign(self.call(admits, bound))
            case e.LiteralSet():
                result = self.assign("False")
                for components in node.tuples:
                    with self.indented(f"if not {result}"):
                        self.line(f"{result} = {self.key(components)} == {key}")
                return result
            case e.Chain():
                result, operators = self.assign("False"), ("union", *node.operators)
                for operator, operand in zip(operators, node.operands, strict=True):
                    is_open = {"union": f"not {result}", "symdiff": "True"}.get(operator, result)
                    with self.indented(f"if {is_open}"):
                        is_flipped = result if operator == "symdiff" else operator == "diff"
                        is_inside = self.test(operand, symbols[: operand.dimen])
                        self.line(f"{result} = {is_inside} != {is_flipped}")
                    symbols = symbols[operand.dimen :] if operand.dimen < node.dimen else symbols
                return result
        return self.assign(f"{key} in {self.value(node)}.tuples")

    def within(self, node: e.Within) -> str:
        result, key, subset = self.assign("True"), self.variable(), self.value(node.subset)
        is_inside = self.call(self._tuples.test(node.superset), self.environment, key)
        with self.indented(f"for {key} in {subset}.tuples"):
            self.line(f"if {is_inside} == {node.disjoint}: {result} = False; break")
        return result

    def function_call(self, node: e.Call) -> str:
        if node.function == "not":
            return self.assign(f"not {self.logical(node.arguments[0])}")
        if node.type is Type.LINEAR:
            operand = self.value(node.arguments[0])
            return self.assign(self.call(sets.scaled, operand, f"{node.function}1.0"))
        if node.function == "card":
            return self.assign(f"float(len({self.value(node.arguments[0])}.tuples))")
        function, _, texts = self._tuples.engine.functions[node.function]
        direction = 1 if node.function in LEFT_FIRST else -1
        arguments = [
            self.text(argument) if place in texts else self.number(argument)
            for place, argument in list(enumerate(node.arguments))[::direction]
        ]
        return self.assign(self.call(function, *arguments[::direction]), node.span)

    def chain(self, node: e.Chain) -> str:
        if node.type is Type.LOGICAL:
            return self.deciding(node.operators[0], node.operands)
        if node.type is Type.LINEAR:
            return self._sum(node) if node.operators[0] in "+-" else self._product(node)
        if node.type is Type.SET:
            found = [self.value(operand) for operand in node.operands[::-1]]
            return self.assign(self.call(sets.combined, self.constant(node), *found[::-1]))
        if node.type is Type.SYMBOL:
            texts = [self.text(operand) for operand in node.operands[::-1]]
            return self.assign(f"''.join({tuple_of(texts[::-1])})")
        operands = [self.number(operand) for operand in node.operands[::-1]]
        result = operands.pop()
        for operator in node.operators:
            left, right = result, operands.pop()
            in_full = self.call(ARITHMETIC[operator].single, left, right)
            if operator in ("+", "-", "*"):  # only an overflow needs the call
                result = self.assign(f"{left} {operator} {right}")
                self.line(f"if not LEAST <= {result} <= LARGEST: {in_full}", node.span)
            else:
                result = self.assign(in_full, node.span)
        return result

    def _sum(self, node: e.Chain) -> str:
        forms = [self.typed(operand, Type.LINEAR) for operand in node.operands[::-1]]
        signed = [
            form if sign == "+" else self.call(sets.scaled, form, "-1.0")
            for sign, form in zip(("+", *node.operators), forms[::-1], strict=True)
        ]
        return self.assign(self.call(sets.total, tuple_of(signed)))

    def _product(self, node: e.Chain) -> str:
        operand, steps = split_product(node)
        form = self.value(operand)
        if not isinstance(operand, e.Reference):  # terms that cancel might not do so once scaled
            form = self.assign(self.call(sets.merged, form))
        for operator, each in steps:
            factor = self.number(each)
            factor = self.call(ARITHMETIC["/"].single, "1.0", factor) if operator == "/" else factor
            form = self.assign(self.call(sets.scaled, form, factor), node.span)
        return form

    def deciding(self, operator: str, operands: Sequence[e.Expression]) -> str:
        result = self.assign(self.logical(operands[0]))
        for operand in operands[1:]:
            with self.indented(f"if {result}" if operator == "and" else f"if not {result}"):
                self.line(f"{result} = {self.logical(operand)}")
        return result

    def comparison(self, node: e.Comparison) -> str:
        left, right = self.value(node.left), self.value(node.right)
        operator = _PYTHON_COMPARISONS.get(node.operator, node.operator)
        alike = f"{left} {operator} {right}"
        if node.operator in ("=", "<>") or node.left.type is node.right.type is Type.NUMBER:
            return self.assign(alike)
        mixed = f"{self.call(symbol_order, left)} {operator} {self.call(symbol_order, right)}"
        return self.assign(f"{alike} if type({left}) is type({right}) else {mixed}")


WRITERS: dict[type, Callable[[Writer, Any], str]] = {
    e.Literal: lambda writer, node: writer.constant(node.value),
    e.DummyReference: lambda writer, node: writer.dummy(node.dummy),
    e.Reference: Writer.reference,
    e.Call: Writer.function_call,
    e.Chain: Writer.chain,
    e.Comparison: Writer.comparison,
    e.Membership: Writer.contains,
    e.Within: Writer.within,
    e.Conditional: lambda writer, node: writer.either(node, lambda x: writer.typed(x, node.type)),
    e.LiteralSet: lambda writer, node: writer.assign(
        writer.call(sets.listed, *[writer.key(each) for each in node.tuples]), node.span
    ),
    e.Range: lambda writer, node: writer.assign(
        writer.call(sets.Elements, f"{writer.progression(node, MOST_MEMBERS, -1)}[1]")
    ),
}


def is_costly(node: e.Expression) -> bool:
    """Whether the node builds a set or runs a loop, so that its last value is worth keeping."""
    if isinstance(node, e.Iterated):
        return node.type is not Type.LINEAR
    return node.type is Type.SET and not isinstance(node, e.Reference | e.Conditional)


def tuple_of(names: Sequence[str]) -> str:
    return f"({''.join(f'{name},' for name in names)})"
