"""Table IN: runs a query or selects a table's fields, and evens out what the libraries deliver."""

import datetime
from array import array
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from typing import Any

import numpy as np

from mathprog_drivers.database.dialects import WITH_SNAPSHOT
from mathprog_drivers.database.leading_sql import table_statement
from mathprog_drivers.database.rows import coded
from mathprog_drivers.database.script import Script, Statement, scan
from mathprog_drivers.database.session import Session
from mathprog_io.plugin import Batch, Coded, Table, TableError

_SAMPLE = 4000  # cells


def read_table(session: Session, table: Table, script: Script) -> Iterator[Batch]:
    last = script.last
    if last.is_command and not last.is_query:
        raise TableError(f"the last statement of a table IN is {last.verb}, not a query or a table")
    trim = table.options.get("trim") != "no"
    symbolic = {*table.keys, *(field for field in table.fields if field not in table.numeric)}
    with table_statement(session, script.first, writing=last.is_query and last.may_write):
        query, hint = (last, last.hint) if last.is_query else _selection(session, table, last)
        with session.link.explained(hint), closing(_results(session, query)) as parts:
            for part in parts:
                names, columns = part.names, list(part.columns)
                places = table.match(names)
                numeric = set(places.values()) - {places.get(field) for field in symbolic}
                for k in set(places.values()):
                    columns[k] = _even_column(columns[k], numeric=k in numeric, trim=trim)
                yield Batch(names, columns)


def _results(session: Session, query: Statement) -> Generator[Batch, None, None]:
    with closing(session.dialect.select(query)) as parts:
        part = session.wait(next, parts, None)
        if not (session.level in WITH_SNAPSHOT and (rebuilt := session.dialect.rebuilt_table())):
            while part:
                yield part
                part = session.wait(next, parts, None)
            return
    if session.has_read or session.has_changed:
        raise TableError(
            f"another session has truncated or rebuilt table {rebuilt} since the run began to read"
        )
    session.end_transaction()  # Nothing depends on this snapshot yet, so take a newer one.
    session.begin()
    yield from _results(session, query)


def _selection(session: Session, table: Table, source: Statement) -> tuple[Statement, str]:
    """The query for a table's name, or for any other text that may follow FROM; and a hint."""
    dialect = session.dialect
    name = source.name
    existing = session.find(name or [source.text])
    if name and not existing and dialect.is_known:
        raise TableError("there is no such table")
    columns = [existing.column(field) if existing else None for field in table.fields]
    selected = dict.fromkeys(
        dialect.selected(column) if column else dialect.quote(dialect.fold(field))
        for field, column in zip(table.fields, columns, strict=True)
    )
    origin = existing.sql if existing else source.text
    query = scan(f"SELECT {', '.join(selected)} FROM {origin}", dialect.lexicon)
    hint = existing.hint if existing and not all(columns) else query.hint
    return query._replace(values=source.values), hint


def _even_column(column: Any, *, numeric: bool, trim: bool) -> Any:
    """A column for the core. `trim` cuts trailing spaces, which is how CHAR is padded."""
    if isinstance(column, np.ndarray):
        is_padded = trim and column.dtype.kind == "S" and b" " in column.tobytes()
        return np.strings.rstrip(column, b" ") if is_padded else column
    if not isinstance(column, Coded):
        # To Python, and so to `coded`, the two instants of an ambiguous time are equal.
        if getattr(next(filter(None, column), None), "tzinfo", None):
            column = list(map(_local_time, column))
        if numeric:
            with suppress(TypeError, ValueError, OverflowError):
                return np.frombuffer(array("d", column))  # Unlike NumPy, it refuses text and None.
        try:
            is_varied = len(set(column[:_SAMPLE])) > 0.9 * _SAMPLE
            if is_varied and set(map(type, column)) == {str}:  # finding repeats would not pay
                return Coded(_trimmed(column) if trim else column, np.arange(len(column)))
            column = coded(column)
        except TypeError:
            return column  # An array, say: the core names the row.
    if not trim:
        return column
    if set(map(type, column.values)) == {str}:
        return Coded(_trimmed(column.values), column.indices)
    return coded(column, lambda value: value.rstrip(" ") if isinstance(value, str) else value)


def _trimmed(texts: Sequence[str]) -> Sequence[str]:
    is_padded = " \0" in "\0".join(texts) + "\0"
    return [text.rstrip(" ") for text in texts] if is_padded else texts


def _local_time(value: Any) -> Any:
    """Without its offset, if the time zone alone can tell which instant it is."""
    if not isinstance(value, datetime.datetime) or value.tzinfo is None:
        return value
    name = getattr(value.tzinfo, "key", None) or getattr(value.tzinfo, "zone", None)  # or pytz's
    local = value.replace(tzinfo=None)
    if name:
        from zoneinfo import ZoneInfo

        zoned = local.replace(tzinfo=ZoneInfo(name))
        is_clear = zoned.replace(fold=0).utcoffset() == zoned.replace(fold=1).utcoffset()
    else:
        is_clear = not value.utcoffset()
    return local if is_clear else value.isoformat(" ")
