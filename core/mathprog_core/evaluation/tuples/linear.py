"""Linear expressions, one tuple of dummy values at a time.

A form is a list of (variable, coefficient) terms and a constant. The variable is a place in
`TupleEvaluator.variables`, the members of variables met so far.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

from mathprog_core.evaluation.faults import fault
from mathprog_core.evaluation.functions.operators import ARITHMETIC
from mathprog_core.evaluation.functions.undefined import Undefined
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax.expressions import Type

if TYPE_CHECKING:
    from mathprog_core.evaluation.tuples.compiler import Closure, Compiler, Environment

Form: TypeAlias = tuple[list[tuple[int, float]], float]


def scaled(form: Form, factor: float) -> Form:
    return [(variable, factor * value) for variable, value in form[0]], factor * form[1]


def merged(form: Form) -> Form:
    """The form with one term for each variable."""
    sums: dict[int, float] = {}
    for variable, value in form[0]:
        sums[variable] = sums.get(variable, 0.0) + value
    return list(sums.items()), form[1]


def compile_form(compiler: Compiler, node: e.Expression) -> Closure:
    match node:
        case e.Reference():
            variable = compiler.reference(node)
            return lambda env: ([(variable(env), 1.0)], 0.0)
        case e.Conditional():
            return compiler.conditional(node)
        case e.Call():
            operand, sign = compiler.value(node.arguments[0]), -1.0 if node.function == "-" else 1.0
            return lambda env: scaled(operand(env), sign)
        case e.Iterated():
            return _iterated(compiler, node)
    assert isinstance(node, e.Chain)
    return _sum(compiler, node) if node.operators[0] in "+-" else _product(compiler, node)


def _total(forms: list[Form]) -> Form:
    constant = 0.0
    for form in forms:
        constant += form[1]
    return [term for form in forms for term in form[0]], constant


def _iterated(compiler: Compiler, node: e.Iterated) -> Closure:
    loop, integrand = compiler.loop(node.domain), compiler.value(node.integrand)

    def iterate(env: Environment) -> Form:
        forms: list[Form] = []
        loop(env, lambda env: forms.append(integrand(env)), 1)
        return _total(forms)

    return iterate


def _sum(compiler: Compiler, node: e.Chain) -> Closure:
    operands = [compiler.typed(operand, Type.LINEAR) for operand in node.operands]
    signed = list(zip(("+", *node.operators), operands, strict=True))[::-1]
    return lambda env: _total(
        [part(env) if sign == "+" else scaled(part(env), -1.0) for sign, part in signed][::-1]
    )


def split_product(node: e.Chain) -> tuple[e.Expression, list[tuple[str, e.Expression]]]:
    """A product's linear operand, and the others with their operators, in order."""
    steps = list(zip(("*", *node.operators), node.operands, strict=True))
    (form,) = (operand for operand in node.operands if operand.type is Type.LINEAR)
    return form, [step for step in steps if step[1] is not form]


def _product(compiler: Compiler, node: e.Chain) -> Closure:
    operand, steps = split_product(node)
    form_of = compiler.value(operand)
    factors = [(operator == "/", compiler.number(factor)) for operator, factor in steps]
    divide = ARITHMETIC["/"].single

    def multiply(env: Environment) -> Form:
        form: Form = form_of(env)
        if len(form[0]) > 1:
            form = merged(form)  # terms that cancel now might leave a residue once scaled
        try:
            for divides, factor in factors:
                form = scaled(form, divide(1.0, factor(env)) if divides else factor(env))
        except Undefined as cause:
            raise fault(cause, node.span, env) from None
        return form

    return multiply
