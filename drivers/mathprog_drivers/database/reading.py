"""Table IN: runs a query, or selects the fields from a table."""

from collections.abc import Generator, Iterator
from contextlib import closing
from functools import partial

from mathprog_drivers.database.cells import even_column
from mathprog_drivers.database.dialects import DuckDb, PostgreSql
from mathprog_drivers.database.leading_sql import sql_hint, table_statement
from mathprog_drivers.database.links.base import Link, ResultRows
from mathprog_drivers.database.links.postgresql_types import select_exactly
from mathprog_drivers.database.script import Script, Statement, scan, table_name
from mathprog_drivers.database.session import Session
from mathprog_io.plugin import Batch, Table, TableError


def read_table(session: Session, table: Table, script: Script) -> Iterator[Batch]:
    last = script.last
    if last.is_command and not last.is_query:
        raise TableError(f"the last statement of a table IN is {last.verb}, not a query or a table")
    trim = table.options.get("trim") != "no"
    with table_statement(session, script.first, writing=last.is_query and last.may_write):
        query, hint = (last, sql_hint(last)) if last.is_query else _selection(session, table, last)
        try:
            with closing(_blocks(session, query)) as blocks:
                for names, columns in blocks:
                    places = table.match(names)
                    numeric = {places[field] for field in table.numeric if field in places}
                    for k in set(places.values()):
                        columns[k] = even_column(columns[k], numeric=k in numeric, trim=trim)
                    yield Batch(names, columns)
        except session.link.errors as error:
            raise TableError(session.link.explain(error), None, hint) from None


def _blocks(session: Session, query: Statement) -> Generator[ResultRows, None, None]:
    with closing(_select(session.link, query)) as blocks:
        block = session.wait(partial(next, blocks, None))
        if not (rebuilt := session.rebuilt_table()):
            while block:
                yield block
                block = session.wait(partial(next, blocks, None))
            return
    if session.has_read or session.has_changed:
        raise TableError(
            f"another session has truncated or rebuilt table {rebuilt} since the run began to read"
        )
    session.end_transaction()  # Nothing depends on this snapshot yet, so take a newer one.
    session.begin()
    yield from _blocks(session, query)


def _select(link: Link, query: Statement) -> Generator[ResultRows, None, None]:
    if isinstance(link.dialect, PostgreSql | DuckDb) and query.only_reads:
        return select_exactly(link, query)
    return link.select(query)


def _selection(session: Session, table: Table, source: Statement) -> tuple[Statement, str]:
    """The query for a table's name, or for any other text that may follow FROM; and a hint."""
    dialect = session.link.dialect
    name = table_name(source)
    target = session.find(name or [source.text])
    if name and not target and dialect.is_known:
        raise TableError("there is no such table")
    columns = [target.column(field) if target else None for field in table.fields]
    selected = [
        dialect.selected(column) if column else dialect.quote(dialect.fold(field))
        for field, column in zip(table.fields, columns, strict=True)
    ]
    listed = ", ".join(dict.fromkeys(selected))
    head = scan(f"SELECT {listed} FROM {target.sql if target else ''}", dialect.lexicon)
    query = head
    if not target:
        query = Statement(head.text + source.text, head.code + source.code, source.values)
    if target and not all(columns):
        return query, f"Its columns are: {', '.join(column.name for column in target.visible)}."
    return query, sql_hint(query)
