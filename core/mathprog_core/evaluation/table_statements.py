"""Runs table statements: evaluates their arguments and fields, and takes in what they read."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet
from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import CLOCK, RANDOM
from mathprog_core.evaluation.arrays import expansion, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.bound_values import bind_option_place, bound_references, with_values
from mathprog_core.evaluation.engine import Engine
from mathprog_core.evaluation.faults import located
from mathprog_core.evaluation.interfaces import InputOutput
from mathprog_core.store.arrays import Array, filled
from mathprog_core.store.index import TupleIndex, plain
from mathprog_core.store.symbols import member_name
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Expression, Type


def _arguments(engine: Engine, statement: s.TableStatement) -> list[str]:
    arguments = argument_texts(engine, statement)
    if place := bind_option_place(arguments):
        arguments[place] = with_values(engine, statement, arguments[place])
    return arguments


def argument_texts(
    engine: Engine, statement: s.TableStatement, count: int | None = None
) -> list[str]:
    """The first `count` arguments, or all."""
    nodes = statement.arguments[:count]
    if engine.needs_tuples(statement):
        return [engine.tuples.compiler().text(node)({}) for node in nodes]
    return [values.texts(node, Frame(engine))[0] for node in nodes]


def read(engine: Engine, io: InputOutput, statement: s.TableIn, overriding: set[str]) -> None:
    wanted = [declaration for declaration in statement.filled if declaration.name not in overriding]
    if not wanted and statement.filled:
        return
    for declaration in wanted:
        if declaration.name in engine.provided:
            hint = "An object takes its data from one table, or from the data section."
            raise ModelError(
                f"{declaration.name} is already provided with data", statement.span, hint
            )
    narrowed = s.TableIn(
        *(statement.span, statement.name, statement.arguments),
        statement.control_set if statement.control_set in wanted else None,
        statement.key_fields,
        tuple(pair for pair in statement.parameters if pair[0] in wanted),
    )
    found = io.read_table(narrowed, _arguments(engine, statement), engine.symbols)
    for declaration in wanted:
        _refuse_used_members(engine, statement, declaration, found[declaration.name])
        engine.provide(declaration, found[declaration.name])


def _refuse_used_members(
    engine: Engine,
    statement: s.TableIn,
    declaration: s.Declaration,
    given: GivenSet | GivenParameter,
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
            name = member_name(
                declaration.name, engine.objects[declaration].key_at(given.subscripts, record)
            )
            error = ModelError(
                f"{name} was used with its default before this table", statement.span, hint
            )
            raise located(error, given.origin, record)


def write(engine: Engine, io: InputOutput, statement: s.TableOut) -> None:
    arguments = _arguments(engine, statement)
    on_arrays = engine.ready_for_arrays(statement, [node for node, _ in statement.fields])
    batches = _array_batches if on_arrays else _tuple_batches
    io.write_table(statement, arguments, batches(engine, statement), engine.symbols)


def _array_batches(engine: Engine, statement: s.TableOut) -> Iterator[list[Array]]:
    for frame in expansion.expand(statement.domain, Frame(engine)):
        yield [filled(values.evaluate(node, frame), frame.size) for node, _ in statement.fields]


def _tuple_batches(engine: Engine, statement: s.TableOut) -> Iterator[list[Array]]:
    fields = [engine.tuples.compiler().value(node) for node, _ in statement.fields]
    records: list[list[Any]] = []
    loop = engine.tuples.compiler().loop(statement.domain)
    loop({}, lambda env: records.append([field(env) for field in fields]), 1)
    if records:
        yield [
            engine.symbols.encode(column) if node.type is Type.SYMBOL else np.array(column, float)
            for (node, _), column in zip(statement.fields, zip(*records, strict=True), strict=True)
        ]


def probe(engine: Engine, io: InputOutput, statement: s.TableOut) -> None:
    """Try an output table now, unless its arguments depend on what is still to come."""
    if not are_known(engine, statement.arguments):
        return
    texts = argument_texts(engine, statement)
    with suppress(ModelError):  # a wrong name is the driver's to report
        place = bind_option_place(texts)
        if place and not are_known(engine, bound_references(engine, statement, texts[place])):
            return
    io.probe_table(statement, _arguments(engine, statement))


def probe_printed_file(engine: Engine, io: InputOutput, statement: s.Printf) -> None:
    if statement.file and are_known(engine, [statement.file]):
        io.probe_text(engine.tuples.compiler().text(statement.file)({}))


def are_known(engine: Engine, nodes: Sequence[Expression]) -> bool:
    """Whether they can be evaluated ahead of their turn, to the same effect."""
    return not any(
        used in (RANDOM, CLOCK)
        or isinstance(used, s.Variable | s.Constraint)
        or engine.keeps_defaults(used)
        for node in nodes
        for used in engine.analysis.reach(node)
    )
