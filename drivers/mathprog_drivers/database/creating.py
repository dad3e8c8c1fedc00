"""Makes a missing table, with column types that suit the rows to be written."""

from collections.abc import Callable, Sequence

from mathprog_drivers.database.columns import Column, ExistingTable, Kind, declared_column
from mathprog_drivers.database.fitting import kinds_of
from mathprog_drivers.database.session import Session
from mathprog_io.plugin import Batch, Table, TableError


def new_names(
    session: Session, table: Table, parts: Sequence[str]
) -> tuple[tuple[str, ...], list[str]]:
    """The names of a new table and of its columns, as the database will store them."""
    dialect = session.link.dialect
    name = session.stored_name(parts)
    columns = list(map(dialect.fold, table.fields))
    if len(set(columns)) < len(columns):
        columns = list(table.fields)
    for each in (*name, *columns):
        if dialect.longest_name and len(each.encode()) > dialect.longest_name:
            raise TableError(f"the name {each} is longer than {dialect.longest_name} bytes")
    return name, columns


def indexed_places(table: Table) -> list[int]:
    """The places of the fields that option `index` names."""
    names = list(filter(None, map(str.strip, table.options.get("index", "").split(","))))
    places = {field.casefold(): place for place, field in enumerate(table.fields)}
    places |= {field: place for place, field in enumerate(table.fields)}
    found = {name: places.get(name, places.get(name.casefold())) for name in names}
    for name, place in found.items():
        if place is None and table.has_statement:  # Otherwise it is meant for those that have it.
            raise TableError(
                f"index {name} is not among the fields written",
                None,
                f"Those are: {', '.join(table.fields)}.",
            )
    return list(dict.fromkeys(place for place in found.values() if place is not None))


def create_table(
    session: Session,
    table: Table,
    parts: Sequence[str],
    batches: Sequence[Batch],
    warn: Callable[[str], None],
) -> ExistingTable:
    dialect = session.link.dialect
    name, names = new_names(session, table, parts)
    columns: list[Column] = []
    for place, field in enumerate(table.fields):
        kinds: set[Kind] = set().union(*(kinds_of(batch.columns[place]) for batch in batches))
        declared = dialect.column_type(
            kinds or ({Kind.DOUBLE} if field in table.numeric else set())
        )
        if declared and Kind.TEXT in kinds and len(kinds) > 1:
            warn(f"field {field} holds text and numbers, so its numbers become text")
        columns.append(declared_column(names[place], declared))
    indexed = [columns[place] for place in indexed_places(table)]
    made = ExistingTable(dialect.qualified(name), columns)
    session.create_table(made, dialect.creating(session.link, name, columns, indexed))
    return session.find(parts) or made
