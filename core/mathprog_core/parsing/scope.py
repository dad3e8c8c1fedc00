"""What the parser checks: what each name in scope means, and the types that each operator takes."""

from typing import NamedTuple

from mathprog_core.errors import ModelError, counted, nearest_name_hint
from mathprog_core.parsing import hints
from mathprog_core.parsing.lexer import Cursor
from mathprog_core.source import Source, Span
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Chain, Dummy, Expression, Reference, Type
from mathprog_core.syntax.statements import Declaration

SUFFIXES = ("lb", "ub", "status", "val", "dual")
NUMBER, SYMBOL, LOGICAL, SET, LINEAR = Type.NUMBER, Type.SYMBOL, Type.LOGICAL, Type.SET, Type.LINEAR


class ScopedCursor(Cursor):
    """The part of the parser that keeps the names in force: objects so far, and dummy indices."""

    def __init__(self, source: Source, start: int = 0, stop: int | None = None) -> None:
        super().__init__(source, start, stop)
        self.names: dict[str, Declaration | Dummy] = {}
        self.declarations: dict[str, Declaration] = {}
        self.is_solved = False
        self._former_dummies: set[str] = set()

    def require_unused(self, name: str, span: Span) -> None:
        if earlier := self.declarations.get(name):
            hint = f"It is the {earlier.noun} on {earlier.span.line_seen_from(span)}."
            raise ModelError(f"{name} is already declared", span, hint)

    def declare(self, declaration: Declaration) -> None:
        name = declaration.name
        if name in self.names:
            raise ModelError(f"{name} is also one of its own dummy indices", declaration.span)
        self.names[name] = self.declarations[name] = declaration

    def release(self, domain: e.Domain | None) -> None:
        for dummy in domain.dummies if domain else ():
            if dummy.name:
                del self.names[dummy.name]
                self._former_dummies.add(dummy.name)

    def undefined(self, name: str, span: Span) -> ModelError:
        hint = nearest_name_hint(name, [*self.names, "Infinity"])
        if name in self._former_dummies:
            hint = (
                f"{name} was a dummy index earlier, but not here. "
                "A sum reaches only to the next + or -, unless its terms are in parentheses."
            )
        hint = hint or "Declare each object above its first use."
        return ModelError(f"{name} is not defined", span, hint)

    def reference(
        self, span: Span, declaration: Declaration, subscripts: tuple[Expression, ...], suffix: str
    ) -> Reference:
        if len(subscripts) != len(declaration.dummies):
            raise subscript_count_error(declaration, len(subscripts), span)
        if isinstance(declaration, s.Parameter) and not suffix:
            return Reference(span, declaration.type, 0, declaration, subscripts, "")
        if isinstance(declaration, s.SetDeclaration) and not suffix:
            if not declaration.dimen:  # it refers to itself before any attribute gave the dimension
                complete(declaration, dimen=1)
            return Reference(span, SET, declaration.dimen, declaration, subscripts, "")
        if not isinstance(declaration, s.Variable | s.Constraint):
            message = f"the {declaration.noun} {declaration.name} cannot have a suffix"
            hint = "Only variables, constraints and objectives have suffixes."
            raise ModelError(message, span, hint)
        if isinstance(declaration, s.Variable) and not suffix and not self.is_solved:
            return Reference(span, LINEAR, 0, declaration, subscripts, "")
        if suffix not in ("lb", "ub"):
            self.require_solution(declaration, span)
        return Reference(span, NUMBER, 0, declaration, subscripts, suffix or "val")

    def require_solution(self, declaration: Declaration, span: Span) -> None:
        if not self.is_solved:
            raise ModelError(
                f"the {declaration.noun} {declaration.name} has no solution values above solve",
                span,
                "Put `solve;` before this statement. Above it, only .lb and .ub are known.",
            )


def complete(declaration: Declaration, **attributes: object) -> None:
    """Set attributes of a declaration that is still being parsed."""
    vars(declaration).update(attributes)


def subscript_count_error(declaration: Declaration, given: int, span: Span) -> ModelError:
    wanted = counted(declaration.subscript_count, "subscript")
    domain = declaration.domain.span.one_line if declaration.domain else ""
    return ModelError(
        f"{declaration.name} takes {wanted}, but has {given or 'none'} here",
        span,
        f"It is declared as {declaration.name}{domain} on {declaration.span.line_seen_from(span)}.",
    )


def computed_object_error(declaration: s.Valued, span: Span | None = None) -> tuple[str, str]:
    """The message and the hint for data given to an object that the model computes."""
    line = declaration.span.line_seen_from(span or declaration.span)
    hint = f"To let data replace the value on {line}, write default for :=."
    message = f"{declaration.name} takes no data: the model computes it"
    return message, hint if declaration.assigned and declaration.name not in s.RUN_FACTS else ""


class Tuple(e.Call):
    """A tuple such as `(a, b)`, until the parser has found out what it belongs to.

    Its negative `dimen` keeps it from passing for the SYMBOL that its type says.
    """


class AllowedTypes(NamedTuple):
    """The types that may stand in some place, and what a message calls them."""

    description: str
    types: tuple[Type, ...]


A_NUMBER = AllowedTypes("a number", (NUMBER, SYMBOL))
A_VALUE = AllowedTypes("a number or a symbol", (NUMBER, SYMBOL))
A_FORM = AllowedTypes("a number or a linear expression", (NUMBER, LINEAR, SYMBOL))
A_CONDITION = AllowedTypes("a condition", (LOGICAL, NUMBER, SYMBOL))
A_SET = AllowedTypes("a set", (SET,))
A_BRANCH = AllowedTypes("a number, a symbol, a set or a linear expression", (*A_FORM.types, SET))
PRINTABLE = AllowedTypes("a number, a symbol or a condition", (NUMBER, SYMBOL, LOGICAL))
LOGICAL_ONLY = AllowedTypes("a condition", (LOGICAL,))


class _Signature(NamedTuple):
    """How many arguments a function takes, of what type, and what it returns."""

    fewest: int
    most: float
    result: Type = NUMBER
    argument: AllowedTypes = A_NUMBER


FUNCTIONS = {
    **dict.fromkeys(("gmtime", "Irand224", "Uniform01", "Normal01"), _Signature(0, 0)),
    **dict.fromkeys(("abs", "ceil", "floor", "exp", "log", "log10", "sqrt"), _Signature(1, 1)),
    **dict.fromkeys(("sin", "cos", "tan"), _Signature(1, 1)),
    **dict.fromkeys(("atan", "round", "trunc"), _Signature(1, 2)),
    **dict.fromkeys(("Uniform", "Normal"), _Signature(2, 2)),
    **dict.fromkeys(("min", "max"), _Signature(1, float("inf"))),
    "card": _Signature(1, 1, NUMBER, A_SET),
    "length": _Signature(1, 1, NUMBER, A_VALUE),
    "str2time": _Signature(2, 2, NUMBER, A_VALUE),
    "time2str": _Signature(2, 2, SYMBOL, A_VALUE),
    "substr": _Signature(2, 3, SYMBOL, A_VALUE),
}


def require(operand: Expression, wanted: AllowedTypes, role: str, operator: str = "") -> Expression:
    """`operand`, if it is what is wanted. `role` says where it stands, as in 'a subscript'.

    `operator` is the operator or function that takes it, for a hint on what is not linear.
    """
    if operand.type in wanted.types and operand.dimen >= 0:
        return operand
    found, hint = operand.type.value, ""
    if isinstance(operand, Tuple):
        found = "a tuple"
    elif operand.type is LINEAR:
        hint = hints.for_word(hints.NOT_LINEAR, operator) or hints.NO_VALUE
    elif operand.type is LOGICAL and NUMBER in wanted.types:
        hint = "To get a number from a condition, write (if ... then 1 else 0)."
    elif wanted is A_SET and operand.type is not LOGICAL:
        hint = "For a set of one member write {...}, and for the numbers up to n write 1..n."
    raise ModelError(f"{role} must be {wanted.description}, but is {found}", operand.span, hint)


def require_dimension(operand: Expression, dimen: int, reason: str) -> Expression:
    """`operand`, a set whose tuples must have `dimen` components for the `reason` given."""
    if operand.dimen != dimen:
        hint = "{} has dimension 1. An empty set of pairs is {} cross {}."
        raise ModelError(
            f"this set has dimension {operand.dimen}, but {reason}",
            operand.span,
            hint if "".join(operand.span.text.split()) == "{}" else "",
        )
    return operand


def components_of(operand: Expression, role: str) -> tuple[Expression, ...]:
    return operand.arguments if isinstance(operand, Tuple) else (require(operand, A_VALUE, role),)


def plain_chain(span: Span, operands: list[Expression], operators: list[str]) -> Chain:
    """A chain of `^`, `&`, `and`, `or` or a set operator."""
    operator = operators[0]
    wanted, result = _CHAINS[operator]
    for operand in operands:
        if operand.type not in wanted.types or operand.dimen < 0:
            require(operand, wanted, _role(operands, operators, operand), operator)
    dimen = operands[0].dimen
    if operator == "cross":
        dimen = sum(operand.dimen for operand in operands)
    elif result is SET:
        for operator, operand in zip(operators, operands[1:], strict=True):
            require_dimension(operand, dimen, f"the one before {operator} has dimension {dimen}")
    return Chain(span, result, dimen, tuple(operands), tuple(operators))


_CHAINS = {
    "^": (A_NUMBER, NUMBER),
    "&": (A_VALUE, SYMBOL),
    **dict.fromkeys(("and", "or"), (A_CONDITION, LOGICAL)),
    **dict.fromkeys(("union", "diff", "symdiff", "inter", "cross"), (A_SET, SET)),
}


def arithmetic_chain(span: Span, operands: list[Expression], operators: list[str]) -> Chain:
    """A chain of `+ - less` or of `* / div mod`."""
    first_linear = None
    for place, operand in enumerate(operands):
        type_ = operand.type
        if type_ is LINEAR:
            operator = operators[place - 1] if place else "+"
            if operator == "*" and first_linear is not None:
                raise ModelError(
                    "a product of variables is not linear",
                    span,
                    f"Both {_brief(operands[first_linear])} and {_brief(operand)} hold variables.",
                    hints.PRODUCT_OF_VARIABLES,
                )
            if operator not in "+-*":
                require(operand, A_NUMBER, f"the right side of {operator}", operator)
            if first_linear is None:
                first_linear = place
        elif (type_ is not NUMBER and type_ is not SYMBOL) or operand.dimen:
            require(operand, A_NUMBER, _role(operands, operators, operand))
    if first_linear is None:
        return Chain(span, NUMBER, 0, tuple(operands), tuple(operators))
    for operator in operators[first_linear:]:
        if operator not in "+-*/":
            require(operands[first_linear], A_NUMBER, f"the left side of {operator}", operator)
    if first_linear > 1:
        last = first_linear - 1
        lead_span = Span(span.source, span.start, operands[last].span.end)
        lead = Chain(lead_span, NUMBER, 0, tuple(operands[:first_linear]), tuple(operators[:last]))
        operands, operators = [lead, *operands[first_linear:]], operators[last:]
    return Chain(span, LINEAR, 0, tuple(operands), tuple(operators))


def _role(operands: list[Expression], operators: list[str], operand: Expression) -> str:
    place = operands.index(operand)
    return f"the {'right' if place else 'left'} side of {operators[max(place - 1, 0)]}"


def _brief(operand: Expression) -> str:
    text = operand.span.one_line
    return text if len(text) <= 40 else f"{text[:37]}..."
