"""Sends rows by the quickest route that a statement allows, and names a row that is refused."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain

from mathprog_drivers.database.fitting import Fitter, shown
from mathprog_drivers.database.links.base import CHARACTERS_PER_STATEMENT, ROWS_AT_ONCE, Link
from mathprog_drivers.database.links.rows import Rows, part_of
from mathprog_drivers.database.session import Session
from mathprog_drivers.database.template import Template
from mathprog_io.plugin import Batch, TableError

_SAVEPOINT = "mathprog_io"

Send = Callable[[int, Rows], None]
"""Takes a bound on the characters in a row, and the rows."""


def template_sender(link: Link, template: Template, copy_to: tuple[str, str] | None) -> Send:
    """`copy_to` is the table and its list of columns, if the template is a plain INSERT."""

    def send(width: int, rows: Rows) -> None:
        if copy_to and link.copy(*copy_to, rows):
            return
        if not (template.insertion and link.values_per_statement):
            link.execute_many(link.with_marks(template.pieces), rows)
            return
        head, row, tail, _ = template.insertion
        width += sum(map(len, row))
        step = (
            min(link.values_per_statement // len(rows.fields), CHARACTERS_PER_STATEMENT // width)
            or 1
        )
        later_row = [*row[1:-1], f"{row[-1]},{row[0]}"]
        listed = list(rows)
        for start in range(0, len(rows), step):
            some = listed[start : start + step]
            pieces = [head + row[0], *later_row * (len(some) - 1), *row[1:-1], row[-1] + tail]
            link.execute(link.with_marks(pieces), list(chain.from_iterable(some)))

    return send


def send_batches(
    session: Session, batches: Iterable[Batch], fitters: list[Fitter], send: Send
) -> None:
    done = 0
    for batch in batches:
        for start in range(0, len(batch.columns[0]), ROWS_AT_ONCE):
            part = slice(start, start + ROWS_AT_ONCE)
            columns = (part_of(column, part) for column in batch.columns)
            rows = Rows(list(map(Fitter.fitted, fitters, columns)))
            width = sum(fitter.longest + 4 for fitter in fitters)
            session.wait(partial(_send, session, rows, done, batch.names, partial(send, width)))
            done += len(rows)


def _send(
    session: Session,
    rows: Rows,
    done: int,
    fields: Sequence[str],
    send: Callable[[Rows], None],
) -> None:
    link = session.link
    if not (session.can_undo and _has_savepoints(link)):
        send(rows)
        return
    error = _attempt(link, rows, send)
    if error is None:
        return
    reason = link.explain(error)
    with suppress(*link.errors):
        if _blames_values(error):
            place, error = _first_refused(link, rows, send, error)
            values = ", ".join(map("{}={}".format, fields, map(shown, rows[place])))
            reason = f"row {done + place + 1} ({values}): {link.explain(error)}"
    raise TableError(reason)


def _first_refused(
    link: Link, rows: Rows, send: Callable[[Rows], None], error: Exception
) -> tuple[int, Exception]:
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


def _attempt(link: Link, rows: Rows, send: Callable[[Rows], None]) -> Exception | None:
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


def _has_savepoints(link: Link) -> bool:
    """MariaDB has none once a transaction has touched one of its Aria tables."""
    if link.dialect.has_savepoints:
        with suppress(*link.errors):
            link.execute(f"SAVEPOINT {_SAVEPOINT}")
            link.execute(f"RELEASE SAVEPOINT {_SAVEPOINT}")
            return True
    return False
