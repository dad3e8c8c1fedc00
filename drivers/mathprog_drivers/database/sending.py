"""Sends rows by the quickest route that a statement allows, and names a row that is refused."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, compress

from mathprog_drivers.database.columns import Column
from mathprog_drivers.database.conversion import Converter, shown
from mathprog_drivers.database.links.base import Link
from mathprog_drivers.database.rows import ROWS_AT_ONCE, Row, Rows, part_of
from mathprog_drivers.database.script import Statement
from mathprog_drivers.database.session import Session
from mathprog_drivers.database.template import Template, insert_template, matching_query
from mathprog_io.plugin import Batch, TableError

_SAVEPOINT = "mathprog_io"
_QUERIES_AT_ONCE = 100
_STAGE = "mathprog_io_merge"
_NO_COUNTS = "mode=merge needs row counts, which this database withholds"

Send = Callable[[Rows], None]


def template_sender(link: Link, template: Template, copy_to: tuple[str, str] | None) -> Send:
    """`copy_to` is the table and its list of columns, if the template is a plain INSERT."""

    def send(rows: Rows) -> None:
        if copy_to and link.copy(*copy_to, rows):
            return
        if not (template.insertion and link.values_per_statement):
            link.execute_many(link.with_marks(template.pieces), rows)
            return
        head, row, tail, _ = template.insertion
        most = link.values_per_statement // len(rows.fields)
        step = min(most, rows.per_statement(sum(map(len, row)))) or 1
        later_row = [*row[1:-1], f"{row[-1]},{row[0]}"]
        listed = list(rows)
        for start in range(0, len(rows), step):
            some = listed[start : start + step]
            pieces = [head + row[0], *later_row * (len(some) - 1), *row[1:-1], row[-1] + tail]
            link.execute(link.with_marks(pieces), list(chain.from_iterable(some)))

    return send


def update_sender(link: Link, update: Statement, unmatched: list[Row]) -> Send:
    """Adds to `unmatched` the rows for which the UPDATE finds nothing to change."""

    def send(rows: Rows) -> None:
        listed = list(rows)
        counts = link.counts(link.with_marks(update.around_marks()), listed)
        missed = list(compress(listed, map((0).__eq__, counts)))
        unmatched.extend(missed if link.counts_matches else _without_matches(link, update, missed))

    return send


def _without_matches(link: Link, update: Statement, rows: list[Row]) -> Iterator[Row]:
    pieces, places = matching_query(update)
    query = f"EXISTS ({link.with_marks(pieces) if places else pieces[0]})"
    for start in range(0, len(rows), _QUERIES_AT_ONCE):
        some = rows[start : start + _QUERIES_AT_ONCE]
        sql = f"SELECT {', '.join([query] * len(some))}"
        [found] = link.execute(sql, [row[k] for row in some for k in places])
        yield from (row for row, is_found in zip(some, found, strict=True) if not is_found)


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
    link = session.link
    if not (session.can_undo and _has_savepoints(link, rows)):
        send(rows)
        return
    error = _attempt(link, rows, send)
    if error is None:
        return
    reason = link.explain(error)
    with suppress(*link.errors):
        if _blames_values(error):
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
        try:
            link.execute(f"ROLLBACK TO SAVEPOINT {_SAVEPOINT}")
        except link.errors:
            raise error from None  # The whole transaction is gone.
        return error
    link.execute(f"RELEASE SAVEPOINT {_SAVEPOINT}")
    return None


def _blames_values(error: Exception) -> bool:
    kinds = {kind.__name__ for kind in type(error).__mro__}
    return bool(
        kinds & {"IntegrityError", "DataError", "UnicodeError"}
        or re.search(r"(?i)constraint|incorrect \w+ value", str(error))
    )


def _has_savepoints(link: Link, rows: Rows) -> bool:
    """MariaDB has none once a transaction has touched one of its Aria tables."""
    with suppress(*link.errors):
        return link.dialect.has_savepoints and not _attempt(link, rows, lambda _: None)
    return False


class Merge:
    """A merge of rows with these `columns` into `table`. `is_key` has an entry for each."""

    def __init__(
        self, session: Session, table: str, columns: list[Column], is_key: list[bool]
    ) -> None:
        self._session, self._link, self._table = session, session.link, table
        self._names = [session.dialect.quote(column.name) for column in columns]
        self._is_key = is_key
        self._key_columns = list(compress(columns, is_key))
        self._keys = list(compress(self._names, is_key))
        values = [name for name in self._names if name not in self._keys]
        self._updates = session.dialect.merging(table, _STAGE, values, self._keys)
        self._drop = session.dialect.drop_temporary.format("TABLE", _STAGE)

    def check_rights(self) -> None:
        """Raise if the staging table may not be made, or the table not updated from it."""
        self._make_stage()
        for sql in self._updates:
            if not sql.startswith("ANALYZE"):
                self._session.wait(self._link.dialect.check_statement, [sql])
        self._link.execute(self._drop)

    def through_stage(self, fill: Callable[[str], None], *, is_new: bool) -> None:
        """By way of a temporary table, so that the table needs no unique index, nor any index.

        `fill` inserts the rows into the table that it is given. One that `is_new` is empty.
        """
        session = self._session
        listed, keys = ", ".join(self._names), ", ".join(self._keys)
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
        link, names = self._link, self._names
        keys = list(compress(range(len(names)), self._is_key))
        values = [k for k in range(len(names)) if k not in keys] or keys
        pieces = [
            f"{', ' if n else f'UPDATE {self._table} SET '}{names[k]} = "
            for n, k in enumerate(values)
        ]
        pieces += [f" {'AND' if n else 'WHERE'} {names[k]} = " for n, k in enumerate(keys)]
        update = link.with_marks([*pieces, ""])
        insert = link.with_marks(insert_template(self._table, names).pieces)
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
        dialect, listed = self._link.dialect, ", ".join(self._names)
        try:
            self._session.execute(dialect.staging(_STAGE, self._table, listed, self._key_columns))
        except self._link.errors as error:
            hint = "mode=merge needs the rights to read the table, and to make a temporary one."
            reason = self._link.explain(error)
            raise TableError(reason, None, hint * ("denied" in reason)) from None


def _repeated(key: Row) -> TableError:
    return TableError(f"two of the rows to merge have the key ({', '.join(map(str, key))})")
