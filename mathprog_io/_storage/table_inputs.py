"""Runs a model's `table IN` statements alone, to learn what they read."""

from collections.abc import Iterable, Iterator

from mathprog_core.data.given import GivenParameter, GivenSet, ModelData
from mathprog_core.errors import TableError
from mathprog_core.evaluation.analysis import Analysis
from mathprog_core.evaluation.instance import Instance
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Expression, Literal
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.registry import load_driver
from mathprog_io._storage.workbook import WorkbookTarget


def read_tables(
    model: s.CheckedModel,
    statements: Iterable[s.TableIn],
    data: ModelData,
    exchange: Exchange,
    seed: int,
) -> dict[str, GivenSet | GivenParameter]:
    """All the data by object name, once these statements have run.

    One whose arguments depend on the solution is left out.
    """
    analysis, solved = Analysis(model), s.Variable | s.Constraint
    known = tuple(
        table
        for table in statements
        if not any(isinstance(used, solved) for a in table.arguments for used in analysis.reach(a))
    )
    objects = {name: d for name, d in model.declarations.items() if not isinstance(d, solved)}
    reading = s.CheckedModel(model.source, known, objects, model.data_start)
    instance = Instance(reading, data, exchange, seed=seed)
    with exchange.unit_of_work():
        instance.generate()
    return instance.given()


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
    written: set[tuple[str, ...]] = set()
    for statement in model.statements:
        if isinstance(statement, s.TableIn):
            place = _table_place(statement)  # an output may have more, such as xBASE's format
            if not any(place == other[: len(place)] for other in written):
                yield statement
        else:
            written.update(_places_written(statement))


def _places_written(statement: s.Statement) -> Iterator[tuple[str, ...]]:
    if isinstance(statement, s.For):
        for inner in statement.body:
            yield from _places_written(inner)
    elif isinstance(statement, s.TableOut):
        yield _table_place(statement)
    elif isinstance(statement, s.Printf) and statement.file:
        yield _place([statement.file])


def _table_place(statement: s.TableStatement) -> tuple[str, ...]:
    driver, *arguments = statement.arguments
    place = _place(arguments)
    is_sheet = len(place) == 1 and _place([driver])[0].lower() == WorkbookTarget.driver_name.lower()
    return (*place, statement.name) if is_sheet else place


def _place(arguments: Iterable[Expression]) -> tuple[str, ...]:
    """The location and any sheet or table as the model spells them, without options and SQL."""
    texts = [str(a.value) if isinstance(a, Literal) else a.span.text for a in arguments]
    return (*texts[:1], *(text for text in texts[1:] if "=" not in text and ";" not in text))
