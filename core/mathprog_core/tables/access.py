"""Calls a driver on one table, for a table statement or for a table that has none."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from mathprog_core.errors import TableError
from mathprog_core.redaction import redact
from mathprog_core.source import Span
from mathprog_core.store.arrays import Array
from mathprog_core.store.symbols import Symbols
from mathprog_core.tables.contract import Coded, Driver, Table
from mathprog_core.tables.failures import guarded
from mathprog_core.tables.feed import Feed
from mathprog_core.tables.records import Records
from mathprog_core.tables.unit import Unit


class TableAccess:
    """A driver's methods applied to one table, within a unit of work.

    Whatever the driver raises becomes a `TableError` that names the table, shown at `span`.
    """

    def __init__(
        self, driver_name: str, driver: Driver, table: Table, unit: Unit, span: Span | None = None
    ) -> None:
        self._driver_name = driver_name
        self._driver = driver
        self._table = table
        self._unit = unit
        self._span = span
        with guarded(f"table {table.name}".strip(), "open", span):
            self._place = redact(driver.describe(table))

    def read(
        self, symbols: Symbols, symbolic: Collection[str], numeric: Collection[str]
    ) -> Records:
        """The table's keys, and the other fields as symbols or as numbers."""
        with guarded(self._place, "read", self._span):
            yielded = self._driver.read(self._table)
            try:
                return Records(
                    self._place,
                    yielded,
                    symbols,
                    keys=self._table.keys,
                    symbolic=symbolic,
                    numeric=numeric,
                    warn=self._unit.warn,
                )
            finally:
                if isinstance(yielded, Iterator) and hasattr(yielded, "close"):
                    yielded.close()  # a generator lets go of its file or cursor

    def write(self, batches: Iterable[Sequence[Array | Coded]]) -> None:
        """A batch has a column for each field: float64, or `Coded` over strings and floats."""
        feed = Feed(self._table.fields, batches)

        def write() -> int:
            self._driver.write(self._table, feed)
            if feed.failure or next(feed, None):
                raise TableError(f"the {self._driver_name} driver left rows unwritten")
            return feed.rows

        try:
            with guarded(self._place, "write", self._span):
                self._unit.recorded(self._place, write)
        except TableError:
            if feed.failure:  # the model's own error, whatever the driver made of it
                raise feed.failure from None
            raise

    def probe(self) -> None:
        with guarded(self._place, "write", self._span):
            self._driver.probe(self._table)

    def columns(self) -> Mapping[str, type] | None:
        with guarded(self._place, "read", self._span):
            return self._driver.columns(self._table)

    def tables(self) -> Sequence[str] | None:
        with guarded(self._place, "read", self._span):
            return self._driver.tables(self._table)

    def lock(self) -> None:
        with guarded(self._place, "lock", self._span):
            self._driver.lock(self._table)
