"""The statements of the syntax tree, and the checked model that holds them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple, TypeAlias

from mathprog_core.source import Source, Span
from mathprog_core.syntax.expressions import Call, Domain, Dummy, Expression, Frozen, Type

RUN_FACTS = {
    **dict.fromkeys(("run_id", "run_started", "run_status"), Type.SYMBOL),
    **dict.fromkeys(("run_gap", "run_objective"), Type.NUMBER),
}
"""The parameters that a tables file is given. Each is computed by a function of its own name."""
SOLUTION_FACTS = ("run_status", "run_gap", "run_objective")


class Statement(Frozen):
    """Any statement of a model section."""

    span: Span


class Declaration(Statement):
    """A model object; its span is its name.

    A declaration may refer to itself, so the parser makes it before its attributes and then
    completes it.
    """

    name: str
    alias: str
    domain: Domain | None

    @property
    def dummies(self) -> tuple[Dummy, ...]:
        return self.domain.dummies if self.domain else ()

    @property
    def subscript_count(self) -> int:
        return len(self.dummies)

    @property
    def noun(self) -> str:
        if isinstance(self, Constraint):
            return "objective" if self.relation in ("minimize", "maximize") else "constraint"
        if isinstance(self, SetDeclaration):
            return "set"
        return "parameter" if isinstance(self, Parameter) else "variable"


class SetDeclaration(Declaration):
    """A `set` statement.

    `gather` is the `data S(2,1)` attribute: a plain set, and the order of its components (from 0),
    of which the first are this set's subscripts and the rest its tuples.
    """

    dimen: int = 1
    within: tuple[Expression, ...] = ()
    assigned: Expression | None = None
    default: Expression | None = None
    gather: tuple[SetDeclaration, tuple[int, ...]] | None = None


class Parameter(Declaration):
    """A `param` statement, whose `kind` is numeric, integer, binary or symbolic.

    A condition pairs one of `< <= = >= > <>` with its bound.
    """

    kind: str = "numeric"
    conditions: tuple[tuple[str, Expression], ...] = ()
    within: tuple[Expression, ...] = ()
    assigned: Expression | None = None
    default: Expression | None = None

    @property
    def type(self) -> Type:
        return Type.SYMBOL if self.kind == "symbolic" else Type.NUMBER


class Variable(Declaration):
    """A `var` statement, whose `kind` is continuous, integer or binary.

    A fixed variable has `lower is upper`.
    """

    kind: str = "continuous"
    lower: Expression | None = None
    upper: Expression | None = None


Valued: TypeAlias = SetDeclaration | Parameter  # these may be given data
Lazy: TypeAlias = SetDeclaration | Parameter | Variable  # their members are made at first use


class ParameterUse(NamedTuple):
    """A parameter's member in a `TermList`.

    It multiplies the coefficient of `term`. With no term, it times `factor` joins the constant.
    """

    parameter: Parameter
    subscripts: tuple[float | str, ...]
    term: int | None
    factor: float = 1.0


class TermList(NamedTuple):
    """A formula of numbers and members alone, as in `3*x[17] - y >= 1`, moved to its left side.

    The first three lists have an item for each term. The first `left_count` terms were written
    on the left, or in the middle of a double inequality, whose lower and upper value are `ends`.
    """

    coefficients: Sequence[float]
    variables: Sequence[Variable]
    subscripts: Sequence[tuple[float | str, ...]]
    uses: Sequence[ParameterUse]
    left_count: int
    constant: float
    ends: tuple[float, ...]


class Constraint(Declaration):
    """A constraint or an objective, with its expressions as written.

    `relation` is `<=`, `>=` or `=` with two operands, `<=` or `>=` with three (of which only the
    middle one may be LINEAR), and `minimize` or `maximize` with one. A statement that is written
    out term by term also has `terms`, which say the same and are far quicker to get.
    """

    relation: str = "="
    terms: TermList | None = None
    parse_operands: Callable[[], tuple[Expression, ...]] = tuple

    @cached_property
    def operands(self) -> tuple[Expression, ...]:
        """The parser sets these at once, unless the statement has `terms`."""
        return self.parse_operands()


class Solve(Statement):
    """The `solve` statement."""


class Check(Statement):
    """A `check` statement."""

    domain: Domain | None
    condition: Expression


class Display(Statement):
    """A `display` statement. An item is a whole object (its bare name) or an expression.

    An item that is a Reference or a DummyReference is shown by name. A `Call` of the function
    `()` marks plain values: a dummy in parentheses, or with several arguments a tuple.
    """

    domain: Domain | None
    items: tuple[Declaration | Expression, ...]


class Printf(Statement):
    """A `printf` statement. `file` follows `>`, or with `append` `>>`."""

    domain: Domain | None
    format: Expression
    arguments: tuple[Expression, ...]
    file: Expression | None
    append: bool


class For(Statement):
    """A `for` statement."""

    domain: Domain
    body: tuple[Action, ...]


Action: TypeAlias = Check | Display | Printf | For


class TableStatement(Statement):
    """A `table` statement of either direction. `arguments` begins with the driver's name."""

    name: str
    arguments: tuple[Expression, ...]


class TableIn(TableStatement):
    """A `table ... IN` statement. Each of `parameters` has the name of its field."""

    control_set: SetDeclaration | None
    key_fields: tuple[str, ...]
    parameters: tuple[tuple[Parameter, str], ...]

    @property
    def filled(self) -> list[Valued]:
        """The objects that the table gives data to."""
        control = [self.control_set] if self.control_set else []
        return [*control, *(parameter for parameter, _ in self.parameters)]


class TableOut(TableStatement):
    """A `table ... OUT` statement. Each of `fields` is a value and the name of its field."""

    domain: Domain
    fields: tuple[tuple[Expression, str], ...]


class CheckedModel(Frozen):
    """A parsed model section, with the statements of any tables files among its own.

    `data_start` is the offset in `source` just past `data;`, if it has a data section.
    `replaced` are the table statements in whose place a tables file has put another.
    """

    source: Source
    statements: tuple[Statement, ...]
    declarations: Mapping[str, Declaration]
    data_start: int | None
    tables_files: tuple[Source, ...] = ()
    replaced: tuple[TableStatement, ...] = ()

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.source, *self.tables_files

    @property
    def texts(self) -> list[str]:
        """The text of each source, without the data section."""
        return [self.source.text[: self.data_start], *(each.text for each in self.tables_files)]

    def run_facts(self, names: Iterable[str] = RUN_FACTS) -> list[Parameter]:
        """Those of these `RUN_FACTS` that its tables files are given."""
        named = (each for each in map(self.declarations.get, names) if isinstance(each, Parameter))
        return [p for p in named if isinstance(p.assigned, Call) and p.assigned.function == p.name]

    @property
    def above_solve(self) -> tuple[Statement, ...]:
        return tuple(takewhile(lambda each: not isinstance(each, Solve), self.statements))

    @property
    def below_solve(self) -> tuple[Statement, ...]:
        return self.statements[len(self.above_solve) + 1 :]

    @property
    def filled_by_tables(self) -> set[str]:
        """The names of the objects that `table IN` statements fill."""
        tables = (each for each in self.statements if isinstance(each, TableIn))
        return {declaration.name for table in tables for declaration in table.filled}
