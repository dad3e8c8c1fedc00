"""Set expressions, one tuple of dummy values at a time."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import accumulate
from operator import itemgetter
from typing import TYPE_CHECKING, Any, TypeAlias

from mathprog_core.errors import NearNames
from mathprog_core.evaluation.faults import Undefined, fault, too_large
from mathprog_core.evaluation.operators import range_size
from mathprog_core.limits import MOST_MEMBERS, MOST_VISITS
from mathprog_core.store.symbols import Key, Symbol, quoted_text, tuple_text
from mathprog_core.syntax import expressions as e

if TYPE_CHECKING:
    from mathprog_core.evaluation.tuples.compiler import Closure, Compiler, Environment

Test: TypeAlias = Callable[["Environment", Key], bool]


class Elements:
    """The tuples of one elemental set, in order, with slices that are built on demand."""

    __slots__ = ("_names", "_slices", "tuples")

    def __init__(self, tuples: Iterable[Key]) -> None:
        self.tuples = dict.fromkeys(tuples)
        self._slices: dict[tuple[int, ...], dict[Any, list[Key]]] = {}

    def hint(self, symbol: Symbol) -> str:
        """In a set of dimension 1, the member that this symbol may be meant for."""
        if not hasattr(self, "_names"):
            self._names = NearNames(quoted_text(member) for (member,) in self.tuples)
        return self._names.hint(quoted_text(symbol))

    def matching(self, places: tuple[int, ...], values: Key) -> Collection[Key]:
        """The tuples that have `values` at `places`, in order."""
        groups = self._slices.get(places)
        if groups is None:
            groups = self._slices[places] = {}
            pick = itemgetter(*places)
            for components in self.tuples:
                groups.setdefault(pick(components), []).append(components)
        return groups.get(values if len(places) > 1 else values[0], ())


def compile_set(compiler: Compiler, node: e.Expression) -> Closure:
    match node:
        case e.LiteralSet():
            return _literal(compiler, node)
        case e.Chain():
            return _chain(compiler, node)
        case e.SetOf():
            return _gathering(compiler, node.domain, compiler.key(node.components))
        case e.DomainSet():
            dummies = node.domain.dummies
            return _gathering(compiler, node.domain, lambda env: tuple([env[d] for d in dummies]))
    progression = compile_progression(compiler, node, is_built=True)

    def arithmetic(env: Environment) -> Elements:
        size, keys = progression(env)
        if size > MOST_MEMBERS:
            raise too_large(node.span, size, MOST_MEMBERS)
        return Elements(keys)

    return arithmetic


def _literal(compiler: Compiler, node: e.LiteralSet) -> Closure:
    keys = [compiler.key(components) for components in node.tuples]

    def literal(env: Environment) -> Elements:
        elements = Elements(())
        for key in [key(env) for key in keys]:
            if key in elements.tuples:
                raise fault(f"{tuple_text(key)} is in this set twice", node.span, env)
            elements.tuples[key] = None
        return elements

    return literal


def _chain(compiler: Compiler, node: e.Chain) -> Closure:
    operands = [compiler.value(operand) for operand in node.operands[::-1]]

    def fold(env: Environment) -> Any:
        values = [operand(env) for operand in operands]
        result = Elements(values.pop().tuples)
        for operator in node.operators:
            left, right = result.tuples, values.pop().tuples
            if operator == "cross":
                if len(left) * len(right) > MOST_MEMBERS:
                    raise too_large(node.span, len(left) * len(right), MOST_MEMBERS)
                result = Elements([first + second for first in left for second in right])
            elif operator == "inter":
                result = Elements([key for key in left if key in right])
            elif operator == "union":
                left.update(right)
            else:
                added = [key for key in right if key not in left] if operator == "symdiff" else ()
                for key in left.keys() & right.keys():
                    del left[key]
                left.update(dict.fromkeys(added))
        return result

    return fold


def _gathering(compiler: Compiler, domain: e.Domain, key: Closure) -> Closure:
    loop = compiler.loop(domain)

    def gather(env: Environment) -> Elements:
        elements = Elements(())
        add = elements.tuples.setdefault
        loop(env, lambda env: add(key(env)), 1)
        return elements

    return gather


def _compile_bounds(compiler: Compiler, node: e.Expression, is_built: bool = False) -> Closure:
    """A closure for an arithmetic set's first member, step and size.

    glpsol begins at the right if it builds the set, and at the left for a loop or a test.
    """
    assert isinstance(node, e.Range)
    start_of, stop_of = compiler.number(node.start), compiler.number(node.stop)
    step_of = compiler.number(node.step) if node.step else None

    def bounds(env: Environment) -> tuple[float, float, float]:
        if is_built:
            step, stop, start = step_of(env) if step_of else 1.0, stop_of(env), start_of(env)
        else:
            start, stop, step = start_of(env), stop_of(env), step_of(env) if step_of else 1.0
        try:
            return start, step, range_size(start, stop, step)
        except Undefined as cause:
            raise fault(cause, node.span, env) from None

    return compiler.remembering(node, bounds)


def compile_progression(compiler: Compiler, node: e.Expression, is_built: bool = False) -> Closure:
    """A closure for an arithmetic set's size, and an iterator over its tuples."""
    bounds = _compile_bounds(compiler, node, is_built)

    def progression(env: Environment) -> tuple[float, Iterator[Key]]:
        start, step, size = bounds(env)
        if size > MOST_VISITS:
            raise too_large(node.span, size, MOST_VISITS)
        return size, zip(map((start + 0.0).__add__, map(step.__mul__, range(int(size)))))

    return progression


def compile_test(compiler: Compiler, node: e.Expression) -> Test:
    """Membership, which like glpsol's builds no more of the set than it has to."""
    match node:
        case e.Range():
            bounds = _compile_bounds(compiler, node)
            return lambda env, key: _in_progression(key[0], *bounds(env))
        case e.Chain():
            return _chain_test(compiler, node)
        case e.Conditional(otherwise=e.Expression() as other):
            condition = compiler.logical(node.condition)
            then, otherwise = compile_test(compiler, node.then), compile_test(compiler, other)
            return lambda env, key: then(env, key) if condition(env) else otherwise(env, key)
        case e.DomainSet():
            admits, dummies = compiler.admits(node.domain), node.domain.dummies
            return lambda env, key: admits(env | dict(zip(dummies, key, strict=True)))
        case e.LiteralSet():
            keys = [compiler.key(components) for components in node.tuples]

            def is_listed(env: Environment, key: Key) -> bool:
                for listed in keys:  # noqa: SIM110
                    if listed(env) == key:
                        return True
                return False

            return is_listed
    elements = compiler.value(node)
    return lambda env, key: key in elements(env).tuples


def in_range(value: Symbol, start: float, stop: float, step: float) -> bool:
    return _in_progression(value, start, step, range_size(start, stop, step))


def _in_progression(value: Symbol, start: float, step: float, size: float) -> bool:
    if isinstance(value, str):
        return False
    place = ((value - start) / step + 0.5) // 1
    return 0 <= place < size and start + place * step == value


def _chain_test(compiler: Compiler, node: e.Chain) -> Test:
    first, *others = tests = [compile_test(compiler, operand) for operand in node.operands]
    if node.operators[0] == "cross":
        ends = list(accumulate(operand.dimen for operand in node.operands))
        pieces = list(zip(tests, map(slice, [0, *ends], ends), strict=True))

        def in_product(env: Environment, key: Key) -> bool:
            for contains, piece in pieces:  # noqa: SIM110
                if not contains(env, key[piece]):
                    return False
            return True

        return in_product
    steps = list(zip(node.operators, others, strict=True))

    def in_result(env: Environment, key: Key) -> bool:
        inside = first(env, key)
        for operator, contains in steps:
            if operator == "symdiff":
                inside = inside != contains(env, key)
            elif inside != (operator == "union"):
                inside = contains(env, key) != (operator == "diff")
        return inside

    return in_result
