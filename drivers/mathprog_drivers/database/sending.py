"""Sends rows by the quickest route that a statement allows, and names a row that is refused."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import MAX_PREC, ROUND_HALF_UP, Context, Decimal
from itertools import chain, compress
from typing import Any

import numpy as np

from mathprog_drivers.database.columns import Column, Kind
from mathprog_drivers.database.conversion import Converter, shown
from mathprog_drivers.database.dialects import Dialect
from mathprog_drivers.database.links import Link
from mathprog_drivers.database.rows import ROWS_AT_ONCE, Row, Rows, part_of
from mathprog_drivers.database.script import MARK, Statement
from mathprog_drivers.database.session import Session
from mathprog_drivers.database.template import Template, insert_template, matching_query
from mathprog_io.plugin import Batch, TableError

_SAVEPOINT = "mathprog_io"
_QUERIES_AT_ONCE = 100
_LONGEST_LIST = 900  # SQLite may take only 999 values, and Oracle 1000
_STAGE = "mathprog_io_merge"
_NO_COUNTS = "mode=merge needs row counts, which this database withholds"
_FAULTS_OF_VALUES = {"IntegrityError", "DataError", "UnicodeError"}
_BLAMES_VALUES = r"(?i)constraint|incorrect \w+ value"

Send = Callable[[Rows], None]


def send_rows(
    link: Link, template: Template, table: str, columns: Sequence[Column | None], rows: Rows
) -> None:
    """`columns` are those of `table` that the template's marks go to, as far as they are known."""
    # COPY would let a value into a GENERATED ALWAYS column, which INSERT refuses.
    names = link.dialect.names([each for each in columns if each and not each.is_generated])
    is_plain = template.insertion and template.insertion.plain and len(names) == len(columns)
    if is_plain and link.copy(table, f"({', '.join(names)})", rows):
        return
    if not (template.insertion and link.values_per_statement):
        link.execute_many(template.sql, rows)
        return
    head, row, tail, _ = template.insertion
    most = link.values_per_statement // len(rows.fields)
    step = min(most, rows.per_statement(len(row))) or 1
    listed = list(rows)
    for start in range(0, len(rows), step):
        some = listed[start : start + step]
        link.execute(head + ",".join([row] * len(some)) + tail, list(chain.from_iterable(some)))


def send_updates(
    link: Link, update: Statement, unmatched: list[Row], matched: list[int], rows: Rows
) -> None:
    """Adds to `unmatched` the rows for which the UPDATE finds nothing to change, and to
    `matched` each row's count."""
    listed = list(rows)
    counts = link.counts(update.marked, listed)
    matched.extend(counts)
    missed = list(compress(listed, map((0).__eq__, counts)))
    if link.counts_matches:
        return unmatched.extend(missed)
    query, places = matching_query(update)  # A row that has the new values already is not counted.
    for start in range(0, len(missed), _QUERIES_AT_ONCE):
        some = missed[start : start + _QUERIES_AT_ONCE]
        sql = f"SELECT {', '.join([f'EXISTS ({query})'] * len(some))}"
        [found] = link.execute(sql, [row[k] for row in some for k in places])
        unmatched.extend(row for row, is_found in zip(some, found, strict=True) if not is_found)


def where_clauses(
    dialect: Dialect, columns: Sequence[Column], rows: Rows
) -> Iterator[tuple[str, Row]]:
    """WHERE clauses that between them find the table's rows with these values, each row once.

    The most varied column goes into IN lists, since each clause may cost a pass over the table.
    """
    cells = [[_as_held(c, v) for v in f.cells()] for c, f in zip(columns, rows.fields, strict=True)]
    order = sorted(range(len(columns)), key=lambda place: len(set(cells[place])))
    *names, last = dialect.names([columns[place] for place in order])
    groups: dict[Row, list[Any]] = {}
    for *others, value in dict.fromkeys(zip(*(cells[place] for place in order), strict=True)):
        groups.setdefault(tuple(others), []).append(value)
    for shared, values in groups.items():
        tests = (" IS NULL" if value is None else f" = {MARK}" for value in shared)
        head = " WHERE " + " AND ".join([*map(str.__add__, names, tests), last])
        given = [value for value in shared if value is not None]
        if None in values:
            values.remove(None)
            yield f"{head} IS NULL", given
        for start in range(0, len(values), _LONGEST_LIST):
            some = values[start : start + _LONGEST_LIST]
            yield f"{head} IN ({', '.join(MARK * len(some))})", [*given, *some]


def _as_held(column: Column, value: Any) -> Any:
    """A number as the column has rounded it, or it would not find the row that it has made."""
    if isinstance(value, float) and column.scale is not None:
        step = Decimal(1).scaleb(-column.scale)
        return float(Decimal(repr(value)).quantize(step, ROUND_HALF_UP, Context(MAX_PREC)))
    is_single = isinstance(value, float) and column.kind is Kind.SINGLE
    return float(np.float32(value)) if is_single else value


def described(fields: Sequence[str], row: Row) -> str:
    return ", ".join(map("{}={}".format, fields, map(shown, row)))


def send_batches(
    session: Session, batches: Iterable[Batch], converters: list[Converter], send: Send
) -> None:
    done = 0
    for batch in batches:
        for start in range(0, len(batch.columns[0]), ROWS_AT_ONCE):
            part = slice(start, start + ROWS_AT_ONCE)
            columns = (part_of(column, part) for column in batch.columns)
            rows = Rows(list(map(Converter.converted, converters, columns)))
            session.wait(_send, session, rows, done, batch.names, send)
            done += len(rows)


def _send(session: Session, rows: Rows, done: int, fields: Sequence[str], send: Send) -> None:
    link, has_savepoints = session.link, False
    if session.can_undo and link.dialect.has_savepoints:
        with suppress(*link.errors):  # MariaDB has none once one of its Aria tables is touched.
            has_savepoints = not _attempt(link, rows, lambda _: None)
    if not has_savepoints:
        send(rows)
        return
    error = _attempt(link, rows, send)
    if error is None:
        return
    reason = link.explain(error)
    kinds = {kind.__name__ for kind in type(error).__mro__}
    with suppress(*link.errors):
        if kinds & _FAULTS_OF_VALUES or re.search(_BLAMES_VALUES, str(error)):
            place, error = _first_refused(link, rows, send, error)
            [row] = rows[place : place + 1]
            reason = f"row {done + place + 1} ({described(fields, row)}): {link.explain(error)}"
    raise TableError(reason)


def _first_refused(link: Link, rows: Rows, send: Send, error: Exception) -> tuple[int, Exception]:
    """Send ever smaller halves. All of it is rolled back afterwards."""
    start, end = 0, len(rows)
    while end - start > 1:
        middle = (start + end) // 2
        if refusal := _attempt(link, rows[start:middle], send):
            end = middle
            error = refusal
        else:
            start = middle
    return start, _attempt(link, rows[start:end], send) or error


def _attempt(link: Link, rows: Rows, send: Send) -> Exception | None:
    link.execute(f"SAVEPOINT {_SAVEPOINT}")
    try:
        send(rows)
    except link.errors as error:
        if link.fault_of(f"ROLLBACK TO SAVEPOINT {_SAVEPOINT}"):
            raise  # The whole transaction is gone.
        return error
    link.execute(f"RELEASE SAVEPOINT {_SAVEPOINT}")
    return None


class Merge:
    """A merge of rows with these `columns` into `table`. `keys` are places among them, and so are
    `kept`, of those that only a new row gets."""

    def __init__(
        self, session: Session, keys: list[int], kept: list[int], table: str, columns: list[Column]
    ) -> None:
        self._session, self._link, self._table = session, session.link, table
        self._keys, self._names = keys, session.dialect.names(columns)
        listed, key_columns = ", ".join(self._names), [columns[k] for k in keys]
        self._create = session.dialect.staging(_STAGE, table, listed, key_columns)
        self._updated = [k for k in range(len(columns)) if k not in (*keys, *kept)]
        values, self._key_names = ([self._names[k] for k in each] for each in (self._updated, keys))
        self._updates = session.dialect.merging(table, _STAGE, values, self._key_names)
        self._drop = session.dialect.drop_temporary.format("TABLE", _STAGE)

    def check_rights(self) -> None:
        """Raise if the staging table may not be made, or the table not updated from it."""
        self._make_stage()
        for sql in self._updates:
            if self._link.dialect.has_savepoints and not sql.startswith("ANALYZE"):
                self._session.check_statement(sql)
        self._link.execute(self._drop)

    def through_stage(self, fill: Callable[[str], None], *, is_new: bool) -> None:
        """By way of a temporary table, so that the table needs no unique index, nor any index.

        `fill` inserts the rows into the table that it is given. One that `is_new` is empty.
        """
        session = self._session
        listed, keys = ", ".join(self._names), ", ".join(self._key_names)
        self._make_stage()
        fill(_STAGE)
        twice = f"SELECT {keys} FROM {_STAGE} GROUP BY {keys} HAVING COUNT(*) > 1 LIMIT 1"
        for key in session.execute(twice):
            raise _repeated(key)
        for sql in () if is_new else self._updates:
            session.execute(sql)
        # Even an INSERT of no rows is refused if it names a GENERATED ALWAYS key.
        if session.execute(f"SELECT 1 FROM {_STAGE} LIMIT 1"):
            session.execute(f"INSERT INTO {self._table} ({listed}) SELECT {listed} FROM {_STAGE}")
        session.execute(self._drop)

    def row_by_row(self) -> Send:
        """For a database that may have no temporary tables."""
        link, names, keys = self._link, self._names, self._keys
        values = self._updated or keys
        sets, tests = ([f"{names[k]} = {MARK}" for k in places] for places in (values, keys))
        update = f"UPDATE {self._table} SET {', '.join(sets)} WHERE {' AND '.join(tests)}"
        insert = insert_template(self._table, names).sql
        seen: set[Row] = set()

        def send(rows: Rows) -> None:
            with link.cursor() as cursor:
                for row in rows:
                    key = tuple(row[k] for k in keys)
                    if key in seen:
                        raise _repeated(key)
                    seen.add(key)
                    link.run(cursor, update, [*(row[k] for k in values), *key])
                    if cursor.rowcount < 0:
                        raise TableError(_NO_COUNTS)
                    if cursor.rowcount == 0:
                        link.run(cursor, insert, row)

        return send

    def _make_stage(self) -> None:
        try:
            self._session.execute(self._create)
        except self._link.errors as error:
            hint = "mode=merge needs the rights to read the table, and to make a temporary one."
            reason = self._link.explain(error)
            raise TableError(reason, None, hint * ("denied" in reason)) from None


def _repeated(key: Row) -> TableError:
    return TableError(f"two of the rows to merge have the key ({', '.join(map(str, key))})")
