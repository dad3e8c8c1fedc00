"""One open connection, in terms of Python's database API. Each library has a subclass."""

import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, count, islice
from typing import Any

from mathprog_drivers.database.address import Mode, Tls
from mathprog_drivers.database.columns import Column
from mathprog_drivers.database.dialects import Dialect, Identity
from mathprog_drivers.database.rows import ROWS_AT_ONCE, Row, Rows
from mathprog_drivers.database.script import MARK, Statement
from mathprog_io.plugin import Batch, TableError

# By the library's `paramstyle`. `{}` is the parameter's number.
_MARKS = {"qmark": "?", "format": "%s", "pyformat": "%s", "numeric_dollar": "${}"}


class Link:
    """A connection that is not in autocommit mode. `errors` are its library's exceptions.

    SQL that comes with values has a `MARK` for each.
    """

    values_per_statement = 2000
    """The most parameters in one INSERT of many rows; 0 if `execute_many` is quicker."""
    refuses_text_as_number = True
    """Whether text such as 'x' is sure to fail in a numeric column, or else be kept as it is."""
    long_integer: Callable[[int], Any] = int
    """Makes a parameter of an integer of more than 63 bits."""
    counts_matches = True
    """Whether an UPDATE's count takes in the rows that have the new values already."""
    rolls_back_on_close = False
    """Whether that is left to the server, since asking would mean reading a pending result."""
    settings: Sequence[str] = ()
    """Statements that the connection's address asks for, to be run outside any transaction."""
    ignored_keys: Sequence[str] = ()
    """Those in the URL's query that nothing uses."""
    lock_timeout: float | None = None
    """The seconds to wait for a lock, if the connection's address gives them."""
    identity: Identity | None = None
    """What `set_up` has found."""

    def __init__(
        self, connection: Any, dialect: Dialect, error: type[Exception], paramstyle: str
    ) -> None:
        self.connection = connection
        self.dialect = dialect
        dialect.link = self
        self.errors: tuple[type[Exception], ...] = (error, UnicodeError, OSError)
        self._mark = _MARKS.get(paramstyle, ":{}")
        if not dialect.is_known:
            self.values_per_statement = 0

    def set_up(self) -> Identity | None:
        return self.dialect.set_up()

    def with_marks(self, sql: str) -> str:
        """The SQL as the library takes it along with values."""
        if "{}" in self._mark:
            numbers = count(1)
            return re.sub(MARK, lambda _: self._mark.format(next(numbers)), sql)
        if self._mark == "%s" and MARK in sql:
            sql = sql.replace("%", "%%")
        return sql.replace(MARK, self._mark)

    def bound(self, statement: Statement) -> tuple[str, Row]:
        """A statement of the model's as `execute` takes it: the SQL, and its bound values."""
        return statement.bound()

    def run(self, cursor: Any, sql: str, values: Row) -> None:
        """Given no values at all, libraries leave a `%` in the SQL alone."""
        if watch := getattr(self.connection, "before_statement", None):  # It is a borrowed one.
            watch(sql)
        if values:
            cursor.execute(self.with_marks(sql), self.parameters(values))
        else:
            cursor.execute(sql)

    def parameters(self, values: Row) -> Any:
        """The values as the library takes them for the marks of `with_marks`."""
        return values

    def execute(self, sql: str, values: Row = ()) -> list[Row]:
        with self.cursor() as cursor:
            self.run(cursor, sql, values)
            return list(cursor.fetchall()) if cursor.description else []

    def fault_of(self, sql: str) -> Exception | None:
        """Run a statement, and return its error in place of raising it."""
        try:
            self.execute(sql)
        except self.errors as error:
            return error
        return None

    def execute_many(self, sql: str, rows: Iterable[Row]) -> None:
        with self.cursor() as cursor:
            cursor.executemany(self.with_marks(sql), list(rows))

    def counts(self, sql: str, rows: list[Row]) -> list[int]:
        """As `execute_many`. Returns how many rows each run has matched, or -1 where not known."""
        with self.cursor() as cursor:
            if not self.dialect.is_known:  # One call may be far quicker there, and gives the sum.
                cursor.executemany(self.with_marks(sql), list(map(self.parameters, rows)))
                return [-1 if cursor.rowcount else 0] * len(rows)
            counts = []
            for row in rows:
                self.run(cursor, sql, row)
                counts.append(self.dialect.changed_rows(cursor))
            return counts

    def copy(self, table: str, columns: str, rows: Rows) -> bool:
        """Load rows by a route quicker than INSERT, or return False if there is none."""
        return False

    def select(self, query: Statement) -> Generator[Batch, None, None]:
        """The result, in one batch or more. A column holds the library's values, or is an array."""
        with self.cursor() as cursor:
            self.run(cursor, *self.bound(query))
            # Each earlier statement of a batch gives a count of rows first.
            while not cursor.description and ";" in query.code and cursor.nextset():
                pass
            yield from self.results(cursor)

    def bulk_reader(self, query: Statement) -> Callable[..., Generator[Batch, None, None]] | None:
        """A quicker `select` for this query, if any. It also takes its columns' NumPy types."""
        return None

    def results(self, cursor: Any) -> Iterator[Batch]:
        names = result_names(cursor)
        step = len(names)
        converters = list(enumerate(map(self.converter, cursor.description)))
        while True:
            # No row outlives its turn, so the garbage collector has nothing to walk through.
            cells = list(chain.from_iterable(self.fetch(cursor)))
            columns = [fix(cells[k::step]) if fix else cells[k::step] for k, fix in converters]
            yield Batch(names, columns)
            if len(cells) < ROWS_AT_ONCE * step:
                return

    def converter(self, column: Sequence[Any]) -> Callable[[list[Any]], Any] | None:
        """What mends the cells of a column, by its description, if the library garbles them."""
        return None

    def fetch(self, cursor: Any) -> Iterable[Row]:
        rows = cursor if isinstance(cursor, Iterable) else iter(cursor.fetchone, None)
        return islice(rows, ROWS_AT_ONCE)

    @contextmanager
    def cursor(self, *arguments: Any) -> Iterator[Any]:
        cursor = self.connection.cursor(*arguments)
        try:
            yield cursor
        except BaseException:
            with suppress(Exception):  # The connection may be gone, and the first fault matters.
                cursor.close()
            raise
        cursor.close()

    def catalogue(self, table: Sequence[str]) -> list[Column]:
        """The library's list of a table's columns, for a database with no dialect of its own."""
        return []

    def begin(self, *, writing: bool) -> None:
        """Get ready for a transaction. Most libraries begin one by themselves."""

    def require_tls(self, tls: Tls) -> None:
        """Some libraries go on in plain text when the server has no TLS."""
        query = self.dialect.show_cipher
        if tls.mode >= Mode.REQUIRED and query and not self.execute(query)[0][-1]:
            self.close()
            raise TableError("TLS is asked for, but the connection is not encrypted")

    def check_writable(self) -> None:
        """Raise if writing is bound to fail."""

    def commit(self) -> None:
        self.connection.commit()

    def rollback(self) -> None:
        """Never fails."""
        with suppress(Exception):
            self.connection.rollback()

    def abandon(self) -> None:
        """Leave the connection to a thread that is stuck in it. Nothing can commit it now."""
        self.connection = None

    def announced_number(self) -> int | None:
        """The server's number for the connection, as it was told on connecting, if we know it."""
        return None

    def cancel(self) -> bool:
        """Stop what another thread is running, if the library can without a second connection."""
        return False

    def close(self) -> None:
        """Close, which undoes what is not committed. Never fails."""
        if not self.rolls_back_on_close:
            self.rollback()
        with suppress(Exception):
            self.connection.close()

    def explain(self, error: Exception) -> str:
        return one_line(str(error)) or type(error).__name__

    @contextmanager
    def explained(self, *hints: str, prefix: str = "") -> Iterator[None]:
        """Makes a `TableError` of the library's own."""
        try:
            yield
        except self.errors as error:
            raise TableError(prefix + self.explain(error), None, *hints) from None


def result_names(cursor: Any) -> list[str]:
    if not cursor.description:
        raise TableError("the last SQL statement gives no result to read")
    return [column[0] for column in cursor.description]


def one_line(message: str) -> str:
    return " ".join(message.split())
