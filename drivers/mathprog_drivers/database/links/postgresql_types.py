"""Reads a PostgreSQL query so that each type comes alike, and whole, through every library.

DuckDB speaks the same SQL, and its library has some of the same faults.

Libraries garble some types: through ODBC the date 'infinity' is today, and a `timestamptz` has lost
its offset. So the query is asked for its types first, and the server turns those into plain text:

    SELECT day, price FROM t
    SELECT to_json(c0) #>> '{}', c1::numeric::text FROM (SELECT day, price FROM t) AS q (c0, c1)
"""

import re
from collections.abc import Callable, Generator
from contextlib import closing
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from mathprog_drivers.database.cells import distinct
from mathprog_drivers.database.dialects import DuckDb
from mathprog_drivers.database.links.base import Link, ResultRows, result_names, run
from mathprog_drivers.database.links.packed import EXACT_DIGITS
from mathprog_drivers.database.script import Statement
from mathprog_io.plugin import Coded

# JSON spells a time in ISO 8601, whatever the session's DateStyle.
_ISO = "to_json({0}) #>> '{{}}'"
# Where clocks go back within a day, the instant one shift away may have the same local time.
_SHIFT = "date_part('timezone', {0} - interval '24h') - date_part('timezone', {0} + interval '24h')"
_IS_AMBIGUOUS = (
    f"{_SHIFT} > 0 AND {{0}}::timestamp IN (({{0}} - ({_SHIFT}) * interval '1s')::timestamp,"
    f" ({{0}} + ({_SHIFT}) * interval '1s')::timestamp)"
)


def _instant(spelt: str) -> str:
    """The local time, with its offset only where that is needed to tell which instant it is."""
    local = spelt.replace("{0}", "{0}::timestamp")
    return f"CASE WHEN {_IS_AMBIGUOUS} THEN {spelt} ELSE {local} END"


def _time(text: str) -> str:
    """As Python spells it, with six decimals or none, and the minutes of an offset."""
    text = re.sub(r"(?<=\d[+-]\d\d)\Z", ":00", text)
    return re.sub(r"\.\d+", lambda decimals: decimals[0].ljust(7, "0"), text.replace("T", " "))


class _Reading(NamedTuple):
    """How columns of one PostgreSQL type are read.

    `sql` turns a column into a value of the NumPy type `binary`, for `convert` if it is text.

    Unless it `is_garbled`, that is done only to read in bulk.
    """

    sql: str
    binary: str = "S"
    convert: Callable[[str], Any] | None = None
    is_garbled: bool = False


_READINGS = {
    **dict.fromkeys(("text", "character varying", "character", "name"), _Reading("{0}")),
    **dict.fromkeys(("smallint", "integer", "bigint"), _Reading("{0}::int8", ">i8")),
    **dict.fromkeys(("uuid", "json", "jsonb", "interval"), _Reading("{0}::text", is_garbled=True)),
    "boolean": _Reading("{0}", "u1"),
    "double precision": _Reading("{0}", ">f8"),
    "real": _Reading("{0}::text::float8", ">f8"),  # 0.1, and not 0.10000000149
    "numeric": _Reading("{0}::text", "S", Decimal),
    "money": _Reading("{0}::numeric::text", "S", Decimal, True),
    "bit": _Reading("{0}::text", "S", lambda bits: int(bits or "0", 2), True),
    "date": _Reading(_ISO, "S", None, True),
    "time without time zone": _Reading("{0}::text", "S", _time, True),
    "timestamp without time zone": _Reading(_ISO, "S", _time, True),
    "timestamp with time zone": _Reading(_instant(_ISO), "S", _time, True),
}
_DUCKDB_READINGS = {
    "date": _Reading("{0}::text", "S", None, True),
    "timestamp": _Reading("{0}::text", "S", _time, True),
    "timestamp with time zone": _Reading(_instant("{0}::text"), "S", _time, True),
}


def select_exactly(link: Link, query: Statement) -> Generator[ResultRows, None, None]:
    """As `link.select`, for a query that may stand inside another.

    The first block is empty. At that point the query's tables are locked, and the connection is
    still free for other statements.
    """
    names = _names(link, query)
    columns = [f"c{place}" for place in range(len(names))]
    alias = f"AS q ({', '.join(columns)})"
    known = _DUCKDB_READINGS if isinstance(link.dialect, DuckDb) else _READINGS
    readings = list(map(known.get, _types(link, query, columns, alias)))
    yield ResultRows(names, [[] for _ in names])
    in_bulk = link.reads_in_bulk(query) and all(readings)
    used = [each if each and (in_bulk or each.is_garbled) else _Reading("{0}") for each in readings]
    selected = [each.sql.format(column) for each, column in zip(used, columns, strict=True)]
    if selected != columns:
        query = _inside(f"SELECT {', '.join(selected)} FROM (", query, f") {alias}")
    binary = [each.binary for each in used]
    with closing(link.select_in_bulk(query, binary) if in_bulk else link.select(query)) as blocks:
        for block in blocks:
            yield ResultRows(names, list(map(_converted, block.columns, used)))


def _names(link: Link, query: Statement) -> list[str]:
    if isinstance(link.dialect, DuckDb):  # In a subquery it would rename a second v to v_1.
        return [row[0] for row in link.execute(*link.bound(_inside("DESCRIBE (", query, ")")))]
    with link.cursor() as cursor:
        run(cursor, *link.bound(_inside("SELECT * FROM (", query, ") AS q LIMIT 0")))
        names = result_names(cursor)
        cursor.fetchall()
    return names


def _types(link: Link, query: Statement, columns: list[str], alias: str) -> list[str]:
    """`coalesce` turns a domain into the type that it is made from."""
    types = ", ".join(f"pg_typeof(coalesce({column}, NULL))::text" for column in columns)
    head = f"SELECT {types} FROM (SELECT 1) AS one LEFT JOIN (SELECT * FROM ("
    [row] = link.execute(*link.bound(_inside(head, query, f") AS q LIMIT 0) {alias} ON true")))
    return list(row)


def _inside(head: str, query: Statement, tail: str) -> Statement:
    return Statement(head + query.text + tail, head + query.code + tail, query.values)


def _converted(column: Any, reading: _Reading) -> Any:
    if reading.convert is None:
        return column
    if isinstance(column, np.ndarray):
        if reading.convert is Decimal and column.itemsize <= EXACT_DIGITS:
            return column.astype(float)
        texts, indices = distinct(column.tolist())
        column = Coded([text.decode() for text in texts], indices)
    elif not isinstance(column, Coded):
        column = Coded(*distinct(column))
    convert = reading.convert
    return Coded(
        [text if text is None else convert(text) for text in column.values], column.indices
    )
