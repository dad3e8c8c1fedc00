"""Runs table statements: makes a binding of each, and takes in what it reads."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mathprog_core.data.binding import Binding, BoundField
from mathprog_core.data.given import Given, GivenSet
from mathprog_core.errors import MathProgError, ModelError, nearest_name_hint
from mathprog_core.evaluation.analysis import CLOCK, RANDOM, Node
from mathprog_core.evaluation.arrays import expansion, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.engine import Engine
from mathprog_core.evaluation.faults import located
from mathprog_core.store.arrays import Array, filled
from mathprog_core.store.index import TupleIndex, plain
from mathprog_core.store.symbols import Symbol, member_name, plain_text
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Expression, Literal, Reference, Type
from mathprog_core.tables.exchange import InputOutput

MAY_CHANGE = r"(?i);\s*\S|\b(?:CALL|EXEC|EXECUTE|INTO)\s"  # the SQL of a table IN


def binding_of(
    statement: s.TableStatement, arguments: Sequence[str], skipped: Collection[str] = ()
) -> Binding:
    """The statement's binding, given its arguments as text. It fills no `skipped` object."""
    binding = Binding.from_arguments(arguments, name=statement.name, span=statement.span)
    if isinstance(statement, s.TableOut):
        fields = [BoundField(field, node.type is Type.NUMBER) for node, field in statement.fields]
        return binding._replace(is_output=True, fields=tuple(fields))
    assert isinstance(statement, s.TableIn)
    fields = [BoundField(name, p.kind != "symbolic", p.name) for p, name in statement.parameters]
    control_set = statement.control_set.name if statement.control_set else ""
    return binding._replace(
        keys=tuple(statement.key_fields),
        fields=tuple(field for field in fields if field.parameter not in skipped),
        subject="" if control_set in skipped else control_set,
    )


def _texts(engine: Engine, nodes: Sequence[Expression]) -> list[str]:
    return [plain_text(_value(engine, node)) for node in nodes]


def _evaluated(
    engine: Engine, statement: s.TableStatement, skipped: Collection[str] = ()
) -> Binding:
    """A fault in `bind=` is kept: a driver that binds nothing may have its own use for that."""
    binding = binding_of(statement, _texts(engine, statement.arguments), skipped)
    try:
        nodes = _bound_references(engine, binding)
        return binding._replace(bound=tuple(_bound_value(engine, node) for node in nodes))
    except ModelError as error:
        return binding._replace(bound_fault=(error.message, *error.hints))


def _bound_references(engine: Engine, binding: Binding) -> list[Reference]:
    """The scalar parameters that the option `bind=year,region` names."""
    option = next((value for name, value in binding.options if name.lower() == "bind"), None)
    names = list(filter(None, map(str.strip, (option or "").split(","))))
    if option is not None and not names:
        hint = 'Write it like "bind=year,region".'
        raise ModelError("option bind names no parameter", None, hint)
    assert binding.span
    declarations, references = engine.model.declarations, []
    for name in dict.fromkeys(names):
        found, problem = declarations.get(name), f"option bind names {name}, which"
        if not isinstance(found, s.Parameter):
            parameters = (each for each in declarations.values() if isinstance(each, s.Parameter))
            hint = nearest_name_hint(name, [each.name for each in parameters if not each.domain])
            raise ModelError(f"{problem} is not a parameter of the model", None, hint)
        if found.domain:
            hint = f"Bind a scalar, as in: param chosen := {name}[...];"
            raise ModelError(f"{problem} has subscripts", None, hint)
        if found.span.position > binding.span.position and found not in engine.model.run_facts():
            raise ModelError(f"{problem} is declared only below this statement")
        references.append(Reference(binding.span, found.type, 0, found, (), ""))
    return references


def bound_parameters(engine: Engine, statement: s.TableStatement) -> list[s.Declaration]:
    """The parameters whose values a statement sends with its query."""
    with suppress(ModelError):  # a wrong name is the driver's to report
        binding = binding_of(statement, _texts(engine, statement.arguments))
        return [node.declaration for node in _bound_references(engine, binding)]
    return []


def _bound_value(engine: Engine, node: Reference) -> tuple[str, Symbol]:
    name = node.declaration.name
    for used in engine.analysis.reach(node):
        if isinstance(used, s.Variable | s.Constraint) and used not in engine.objects:
            raise ModelError(
                f"the bound parameter {name} depends on the solution, and an export or a sweep"
                " reads its tables before it solves"
            )
    return name, _value(engine, node)


def _value(engine: Engine, node: Expression) -> Any:
    if isinstance(node, Literal):  # it may hold a password, so it must not join the run's symbols
        return node.value
    if engine.needs_tuples(node):
        return engine.tuples.value(node)({})
    return engine.symbols.python_values(values.evaluate(node, Frame(engine)))[0]


def is_skipped(statement: s.Statement, overriding: Collection[str]) -> bool:
    """Whether this is a `table IN` all of whose objects have data that wins over it."""
    objects = statement.filled if isinstance(statement, s.TableIn) else ()
    return bool(objects) and all(each.name in overriding for each in objects)


def announce(
    engine: Engine,
    io: InputOutput,
    statements: Sequence[s.TableStatement],
    pending: Collection[str] = (),
) -> list[s.TableStatement]:
    """Tell drivers of these statements. Returns those whose connection is not yet known.

    A database must take the locks for a unit's writes before the unit's first read. The objects
    named in `pending` may yet be given data.
    """

    def is_announced(statement: s.TableStatement) -> bool:
        nodes = statement.arguments
        if not are_known(engine, nodes[:1], pending):
            return False
        with suppress(MathProgError):  # It is raised again in the statement's own turn.
            if io.looks_ahead(*_texts(engine, nodes[:1])):
                if not are_known(engine, nodes[:2], pending):
                    return False
                known = nodes if are_known(engine, nodes, pending) else nodes[:2]
                io.expect(binding_of(statement, _texts(engine, known)))
        return True

    return [statement for statement in statements if not is_announced(statement)]


def read(
    engine: Engine, io: InputOutput, statement: s.TableIn, overriding: Collection[str]
) -> Mapping[str, Given]:
    """Give the statement's objects their data, and return it."""
    wanted = [each for each in statement.filled if each.name not in overriding]
    for each in wanted:
        if each.name in engine.provided:
            hint = "An object takes its data from one table, or from the data section."
            raise ModelError(f"{each.name} is already provided with data", statement.span, hint)
    found = io.read(_evaluated(engine, statement, overriding), engine.symbols)
    for each in wanted:
        _refuse_used_members(engine, statement, each, found[each.name])
        engine.provide(each, found[each.name])
    return found


def _refuse_used_members(
    engine: Engine, statement: s.TableIn, declaration: s.Declaration, given: Given
) -> None:
    """A default that has been used already cannot give way to the table's value."""
    if getattr(declaration, "default", None) is None:
        return
    hint = "Move the table statement above the first use."
    if isinstance(given, GivenSet):
        if engine.set_store(declaration).elemental_sets(whole=False)[2]:
            message = f"{declaration.name} was used with its default before this table"
            raise ModelError(message, statement.span, hint)
        return
    used = engine.objects[declaration].in_use().subscripts
    if len(used[0]) and len(given.values):
        clashes = plain(TupleIndex(used).find(given.subscripts)) >= 0
        if (amended := engine.given(declaration)) is not None:
            clashes &= plain(TupleIndex(amended.subscripts).find(given.subscripts)) < 0
        if clashes.any():
            record = int(clashes.argmax())
            name = member_name(declaration.name, engine.symbols.key_at(given.subscripts, record))
            message = f"{name} was used with its default before this table"
            raise located(ModelError(message, statement.span, hint), given.origin, record)


def write(engine: Engine, io: InputOutput, statement: s.TableOut) -> None:
    from mathprog_core.tables.contract import Coded

    def columns(arrays: list[Array]) -> list[Array | Coded]:
        return [a if a.dtype.kind == "f" else Coded(*engine.symbols.distinct(a)) for a in arrays]

    binding = _evaluated(engine, statement)
    binding = binding._replace(scalars=_scalars(engine, statement, binding))
    batches = _array_batches if engine.ready_for_arrays(statement) else _tuple_batches
    io.write(binding, map(columns, batches(engine, statement)))


def _array_batches(engine: Engine, statement: s.TableOut) -> Iterator[list[Array]]:
    for frame in expansion.expand(statement.domain, Frame(engine)):
        yield [filled(values.evaluate(node, frame), frame.size) for node, _ in statement.fields]


def _tuple_batches(engine: Engine, statement: s.TableOut) -> Iterator[list[Array]]:
    tuples = engine.tuples
    fields = [tuples.value(node) for node, _ in statement.fields]
    if records := tuples.collecting(statement.domain, lambda x: [f(x) for f in fields], list)({}):
        yield [
            engine.symbols.encode(column) if node.type is Type.SYMBOL else np.array(column, float)
            for (node, _), column in zip(statement.fields, zip(*records, strict=True), strict=True)
        ]


def foreseen_outputs(
    engine: Engine, io: InputOutput, statements: Sequence[s.Statement]
) -> Iterator[Binding]:
    """The output tables that can be tried now, as their arguments are known."""
    follows_unprobed = False
    for statement in statements:
        if not isinstance(statement, s.TableStatement):
            continue
        is_known = are_known(engine, statement.arguments)
        if not (is_known and are_known(engine, bound_parameters(engine, statement))):
            follows_unprobed |= _may_use_database(engine, io, statement)
            continue
        binding = _evaluated(engine, statement)
        if isinstance(statement, s.TableOut):
            scalars = _scalars(engine, statement, binding, is_ahead=True)
            yield binding._replace(scalars=scalars, follows_unprobed=follows_unprobed)
        else:
            follows_unprobed |= bool(re.search(MAY_CHANGE, " ".join(binding.arguments)))


def _may_use_database(engine: Engine, io: InputOutput, statement: s.TableStatement) -> bool:
    with suppress(MathProgError):
        if are_known(engine, statement.arguments[:1]):
            return io.looks_ahead(*_texts(engine, statement.arguments[:1]))
    return True


def _scalars(
    engine: Engine, statement: s.TableOut, binding: Binding, *, is_ahead: bool = False
) -> tuple[tuple[str, Symbol], ...]:
    """See `Table.scalars`. Only a probe has a use for those of the option `key`."""
    from mathprog_core.tables.fields import named_fields

    nodes, found = {field: node for node, field in statement.fields}, {}
    for option, listed in binding.options:
        if option.lower() == "scope" or (is_ahead and option.lower() == "key"):
            with suppress(MathProgError):  # It is raised again where it matters.
                for field in named_fields(option, listed, list(nodes)):
                    node, analysis = nodes[field], engine.analysis
                    varies = analysis.free(node) or RANDOM in analysis.reach(node)
                    if not varies and (not is_ahead or are_known(engine, [node])):
                        found[field] = _value(engine, node)
    return tuple(found.items())


def are_known(engine: Engine, nodes: Sequence[Node], pending: Collection[str] = ()) -> bool:
    """Whether they can be evaluated ahead of their turn, to the same effect."""
    return not any(
        used in (RANDOM, CLOCK)
        or isinstance(used, s.Variable | s.Constraint)
        or engine.keeps_defaults(used)
        or getattr(used, "name", None) in pending
        for node in nodes
        for used in (node, *engine.analysis.reach(node))
    )
