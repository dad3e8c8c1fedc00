"""What a model's table statements read and write, as far as its text tells."""

import re
from collections.abc import Collection, Iterable, Iterator

from mathprog_core.data.binding import Binding
from mathprog_core.data.given import ModelData
from mathprog_core.errors import TableError
from mathprog_core.evaluation.analysis import Analysis, Node, nested, walk
from mathprog_core.evaluation.instance import Instance
from mathprog_core.evaluation.table_statements import binding_of
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Expression, Literal
from mathprog_core.tables.exchange import InputOutput
from mathprog_core.tables.recorder import is_same_table
from mathprog_core.tables.registry import load_driver
from mathprog_io._model.objects import folded


def may_use_database(statement: s.Statement) -> bool:
    """Whether this is a table statement with a connection, or with a driver that is not known."""
    if not isinstance(statement, s.TableStatement):
        return False
    driver = statement.arguments[0]
    try:
        return not isinstance(driver, Literal) or load_driver(str(driver.value)).uses_connection
    except TableError:
        return True


def outside_inputs(model: s.CheckedModel) -> Iterator[s.TableIn]:
    """The statements that do not plainly read back what the model itself has written."""
    written: list[Binding] = []
    for statement in model.statements:
        if isinstance(statement, s.TableIn):
            read = binding_of(statement, _as_spelt(statement.arguments))
            if not any(is_same_table(read, each) for each in written):
                yield statement
        for inner in nested(statement):
            if isinstance(inner, s.TableOut):
                written.append(binding_of(inner, _as_spelt(inner.arguments)))
            elif isinstance(inner, s.Printf) and inner.file:
                written.append(Binding.from_arguments(["", *_as_spelt([inner.file])]))


def inputs_for(
    model: s.CheckedModel, names: Iterable[str], overriding: Collection[str]
) -> list[s.TableIn]:
    """The `outside_inputs` that must run before these objects' members and data are known."""
    reach, found = Analysis(model).reach, list[s.TableIn]()
    needed = {model.declarations[name] for name in names if name in model.declarations}
    needed = needed.union(*map(reach, needed))
    for table in reversed(list(outside_inputs(model)) if needed else []):
        if any(each in needed and each.name not in overriding for each in table.filled):
            found.insert(0, table)
            needed = needed.union(*map(reach, table.arguments))
            bound = " ".join(text for text in _as_spelt(table.arguments) if "bind" in text.lower())
            for each in filter(None, map(model.declarations.get, re.findall(r"\w+", bound))):
                needed |= {each, *reach(each)}
    return found


def _as_spelt(arguments: Iterable[Expression]) -> list[str]:
    return [str(each.value) if isinstance(each, Literal) else each.span.text for each in arguments]


def mentioned_names(model: s.CheckedModel) -> Iterator[str]:
    """The files, sheets and tables that the model's own statements may read or write."""
    pending: list[Node] = []
    for statement in model.statements:
        if isinstance(statement, s.TableStatement):
            yield from [folded(statement.name)] * (len(statement.arguments) == 2)
            pending += statement.arguments[1:]
        elif isinstance(statement, s.Printf) and statement.file:
            pending.append(statement.file)
    for node in walk(*pending):
        if isinstance(node, Literal) and isinstance(node.value, str):
            yield folded(node.value.replace("\\", "/").rpartition("/")[2].partition("!")[0])


def read_tables_alone(
    model: s.CheckedModel,
    statements: Iterable[s.TableIn],
    data: ModelData,
    io: InputOutput,
    seed: int,
) -> Instance:
    """An instance in which just these statements have run.

    One whose arguments depend on the solution is left out.
    """
    reach, solved = Analysis(model).reach, s.Variable | s.Constraint
    known = tuple(
        each for each in statements if not any(isinstance(x, solved) for x in reach(each))
    )
    objects = {name: d for name, d in model.declarations.items() if not isinstance(d, solved)}
    instance = Instance(model._replace(statements=known, declarations=objects), data, seed=seed)
    instance.engine.holds, instance.engine.objective = {}, None  # of objects that are left out
    instance.generate(io)
    return instance
