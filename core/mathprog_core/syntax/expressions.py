"""The expressions of the syntax tree, with names resolved and types checked.

Conversions are implicit. Where a number is needed, an operand may be a SYMBOL; where a symbol
or a linear form is needed, a NUMBER; and a condition may be a NUMBER or a SYMBOL.
Nodes compare by identity. Runs of one operator level are flat, so 10,000 terms nest no deeper.
"""

from __future__ import annotations

from enum import Enum
from typing import TYPE_CHECKING, ClassVar, Self, dataclass_transform

from mathprog_core.source import Span

if TYPE_CHECKING:
    from mathprog_core.syntax.statements import Constraint, Lazy


@dataclass_transform(frozen_default=True, eq_default=False)
class Frozen:
    """The base of the tree's classes: to mypy a frozen dataclass, but far quicker to define."""

    _fields: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        cls._fields += tuple(cls.__annotations__)

    def __init__(self, *values: object, **named: object) -> None:
        # One by one, as attributes that come through `__dict__` take four times as long to read.
        for name, value in zip(self._fields, values):  # noqa: B905 (the class has the defaults)
            setattr(self, name, value)
        for name in named:
            setattr(self, name, named[name])

    def _replace(self, **changes: object) -> Self:
        return type(self)(**vars(self) | changes)


class Type(Enum):
    """The type of an expression's value, and what a message calls it."""

    NUMBER = "a number"
    SYMBOL = "a symbol"
    LOGICAL = "a condition"
    SET = "a set"
    LINEAR = "an expression with variables"


class Expression(Frozen):
    """Any expression. `dimen` is the length of a SET's tuples, and 0 for every other type."""

    span: Span
    type: Type
    dimen: int


class Literal(Expression):
    """A NUMBER (`Infinity` is the largest double) or a SYMBOL."""

    value: float | str


class Dummy(Frozen):
    """A dummy index. An entry such as `{S}` introduces unnamed ones, whose name is empty."""

    name: str


class DummyReference(Expression):
    """A use of a dummy index. Its type is always SYMBOL."""

    dummy: Dummy


class Reference(Expression):
    """A member of a model object.

    `suffix` is one of lb, ub, status, val and dual, or empty. It is empty for sets, parameters
    and a variable above `solve` (LINEAR); a bare variable or constraint below `solve` has `val`.
    """

    declaration: Lazy | Constraint
    subscripts: tuple[Expression, ...]
    suffix: str


class Call(Expression):
    """A built-in function, by its name in the language; also unary `+`, `-` and `not`."""

    function: str
    arguments: tuple[Expression, ...]


class Chain(Expression):
    """Operands folded from left to right, with one operator fewer than operands.

    The operators of a chain come from one of these groups:
    `+ - less`, `* / div mod`, `^` (two operands), `&`, `and`, `or`, `union diff symdiff`,
    `inter`, `cross`. A LINEAR chain holds only `+ -` or `* /`: operands before the first linear
    one are gathered in a numeric chain of their own.
    """

    operands: tuple[Expression, ...]
    operators: tuple[str, ...]


class Comparison(Expression):
    """A comparison by one of `< <= = >= > <>`: of numbers if both are NUMBER, else of symbols."""

    operator: str
    left: Expression
    right: Expression


class Membership(Expression):
    """`(components) in set`; `not in` is a `not` call around it."""

    components: tuple[Expression, ...]
    set: Expression


class Within(Expression):
    """`subset within superset`, or with `disjoint` `subset not within superset`.

    To glpsol `not within` is no negation: it holds if the two sets share no member.
    """

    subset: Expression
    superset: Expression
    disjoint: bool = False


class Conditional(Expression):
    """`if condition then ... else ...`. Without `else`, a number or a linear form is 0."""

    condition: Expression
    then: Expression
    otherwise: Expression | None


class Entry(Frozen):
    """An entry of an indexing expression, `(slots) in set`.

    A slot introduces a dummy, or is an expression that the component must equal.
    """

    span: Span
    slots: tuple[Dummy | Expression, ...]
    set: Expression


class Domain(Frozen):
    """An indexing expression. `dummies` are those of all entries, in order."""

    span: Span
    entries: tuple[Entry, ...]
    predicate: Expression | None
    dummies: tuple[Dummy, ...]


class Iterated(Expression):
    """An operator over a domain: `sum`, `prod`, `min`, `max`, `forall` or `exists`."""

    operator: str
    domain: Domain
    integrand: Expression


class SetOf(Expression):
    """`setof{domain} (components)`."""

    domain: Domain
    components: tuple[Expression, ...]


class DomainSet(Expression):
    """An indexing expression used as a set: the tuples of its dummies."""

    domain: Domain


class LiteralSet(Expression):
    """A set written out, as in `{1, 2}`. `{}` has no tuples and dimension 1."""

    tuples: tuple[tuple[Expression, ...], ...]


class Range(Expression):
    """An arithmetic set, `start .. stop by step`."""

    start: Expression
    stop: Expression
    step: Expression | None
