"""What each name means at one point of the model, and what may be said about an object there."""

from mathprog_core.errors import ModelError, counted, nearest_name_hint
from mathprog_core.parsing.operands import LINEAR, NUMBER, SET
from mathprog_core.source import Span
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Dummy, Expression, Reference
from mathprog_core.syntax.statements import Declaration

SUFFIXES = ("lb", "ub", "status", "val", "dual")


class Scope:
    """The names in force at the parser's place: the objects declared so far, and dummy indices."""

    def __init__(self) -> None:
        self.names: dict[str, Declaration | Dummy] = {}
        self.declarations: dict[str, Declaration] = {}
        self.is_solved = False
        self._former_dummies: set[str] = set()

    def require_unused(self, name: str, span: Span) -> None:
        if earlier := self.declarations.get(name):
            hint = f"It is the {kind_of(earlier)} on line {earlier.span.line}."
            raise ModelError(f"{name} is already declared", span, hint)

    def declare(self, declaration: Declaration) -> None:
        name = declaration.name
        if name in self.names:
            raise ModelError(f"{name} is also one of its own dummy indices", declaration.span)
        self.names[name] = self.declarations[name] = declaration

    def release(self, dummies: tuple[Dummy, ...]) -> None:
        for dummy in dummies:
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
            raise ModelError(
                f"the {kind_of(declaration)} {declaration.name} cannot have a suffix",
                span,
                "Only variables, constraints and objectives have suffixes.",
            )
        if isinstance(declaration, s.Variable) and not suffix and not self.is_solved:
            return Reference(span, LINEAR, 0, declaration, subscripts, "")
        if suffix not in ("lb", "ub"):
            self.require_solution(declaration, span)
        return Reference(span, NUMBER, 0, declaration, subscripts, suffix or "val")

    def require_solution(self, declaration: Declaration, span: Span) -> None:
        if not self.is_solved:
            raise ModelError(
                f"the {kind_of(declaration)} {declaration.name} has no solution values above solve",
                span,
                "Put `solve;` before this statement. Above it, only .lb and .ub are known.",
            )


def complete(declaration: Declaration, **attributes: object) -> None:
    """Set attributes of a declaration that is still being parsed."""
    vars(declaration).update(attributes)


def kind_of(declaration: Declaration) -> str:
    if isinstance(declaration, s.Constraint):
        return "objective" if declaration.relation in ("minimize", "maximize") else "constraint"
    if isinstance(declaration, s.SetDeclaration):
        return "set"
    return "parameter" if isinstance(declaration, s.Parameter) else "variable"


def subscript_count_error(declaration: Declaration, given: int, span: Span) -> ModelError:
    wanted = counted(declaration.subscript_count, "subscript")
    domain = declaration.domain.span.one_line if declaration.domain else ""
    return ModelError(
        f"{declaration.name} takes {wanted}, but has {given or 'none'} here",
        span,
        f"It is declared as {declaration.name}{domain} on line {declaration.span.line}.",
    )


def computed_object_error(declaration: s.Valued) -> tuple[str, str]:
    """The message and the hint for data given to an object that the model computes."""
    hint = f"To let data replace the value on line {declaration.span.line}, write default for :=."
    message = f"{declaration.name} takes no data: the model computes it"
    return message, hint if declaration.assigned else ""
