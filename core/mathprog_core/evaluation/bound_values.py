"""Evaluates the scalar parameters that a table statement's option `bind=year,region` names."""

from mathprog_core.data.bind_option import BindOption
from mathprog_core.errors import ModelError, nearest_name_hint
from mathprog_core.evaluation.arrays import values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.engine import Engine
from mathprog_core.store.symbols import Symbol
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Reference, Type


def bind_option_place(arguments: list[str]) -> int | None:
    """Where `bind=` is among the options, which follow the driver's name and the location."""
    for place in range(2, len(arguments)):
        name, has_value, _ = arguments[place].partition("=")
        if not (has_value and name.strip().replace("-", "_").isidentifier()):
            break
        if name.strip().lower() == "bind":
            return place
    return None


def bound_references(engine: Engine, statement: s.TableStatement, option: str) -> list[Reference]:
    names = list(filter(None, map(str.strip, option.partition("=")[2].split(","))))
    if not names:
        raise ModelError(
            "option bind names no parameter", None, 'Write it like "bind=year,region".'
        )
    return [_reference(engine, statement, name) for name in dict.fromkeys(names)]


def with_values(engine: Engine, statement: s.TableStatement, option: str) -> BindOption:
    """A fault is kept for later: a driver that binds nothing may have its own use for `bind=`."""
    try:
        references = bound_references(engine, statement, option)
        return BindOption(
            option, {node.declaration.name: _value(engine, node) for node in references}
        )
    except ModelError as error:
        return BindOption(option, {}, (error.message, *error.hints))


def _reference(engine: Engine, statement: s.TableStatement, name: str) -> Reference:
    declarations = engine.model.declarations
    declaration = declarations.get(name)
    if not isinstance(declaration, s.Parameter):
        scalars = [
            n for n, d in declarations.items() if isinstance(d, s.Parameter) and not d.domain
        ]
        raise ModelError(
            f"option bind names {name}, which is not a parameter of the model",
            None,
            nearest_name_hint(name, scalars),
        )
    if declaration.domain:
        hint = f"Bind a scalar, as in: param chosen := {name}[...];"
        raise ModelError(f"option bind names {name}, which has subscripts", None, hint)
    if declaration.span.start > statement.span.start:
        raise ModelError(f"option bind names {name}, which is declared only below this statement")
    type_ = Type.SYMBOL if declaration.kind == "symbolic" else Type.NUMBER
    return Reference(statement.span, type_, 0, declaration, (), "")


def _value(engine: Engine, node: Reference) -> Symbol:
    for used in engine.analysis.reach(node):
        if isinstance(used, s.Variable | s.Constraint) and used not in engine.objects:
            raise ModelError(
                f"the bound parameter {node.declaration.name} depends on the solution, and an"
                " export or a sweep reads its tables before it solves"
            )
    if engine.needs_tuples(node):
        value: Symbol = engine.tuples.compiler().value(node)({})
        return value
    if node.type is Type.NUMBER:
        return float(values.number(node, Frame(engine))[0])
    return engine.symbols.value(int(values.symbol(node, Frame(engine))[0]))
