"""A DuckDB file through DuckDB's own library."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from mathprog_drivers.database.address import Url
from mathprog_drivers.database.dialects import Identity
from mathprog_drivers.database.dialects.duckdb import DuckDb, file_identity
from mathprog_drivers.database.links import one_line
from mathprog_drivers.database.links.files import FileLink, NewFile, file_of, gate
from mathprog_drivers.database.rows import ROWS_AT_ONCE, Rows
from mathprog_io.plugin import TableError, install_command

try:
    import duckdb
except ImportError as error:
    raise TableError(
        f"the library for duckdb:// cannot be loaded: {one_line(str(error))}",
        None,
        f"Install it: {install_command('duckdb')}",
    ) from None

_FEWEST_TO_COPY = 500  # Fewer rows do not repay the import of pyarrow.


class DuckDbLink(FileLink):
    """A connection to a DuckDB file.

    Many processes may read a file, or one may write it. So the file is opened only when a
    transaction begins, and for writing only if that transaction writes.
    """

    path_hint = (
        "duckdb:///plan.duckdb is in the current folder. An absolute path follows the slashes."
    )

    def __init__(self, url: Url, *, create: bool) -> None:
        super().__init__(None, DuckDb(), duckdb.Error, "qmark")
        self._settings: dict[str, Any] = dict(url.query)
        self.is_read_only = self._settings.pop("access_mode", "").upper() == "READ_ONLY"
        if url.host or url.user:
            raise TableError("a DuckDB URL has three slashes before the file", None, self.path_hint)
        self.locate(file_of(url), create=create)

    def set_up(self) -> Identity:
        return file_identity(self.path) if self.path else Identity("DuckDB in memory")

    def begin(self, *, writing: bool) -> None:
        if self.connection is None or (writing and not self._writing):
            try:
                self._open(writing)
            except BlockingIOError:  # In DuckDB's words, so that the run waits as for its lock.
                reason = "Could not set lock on file: another run is opening or closing it"
                raise duckdb.IOException(reason) from None
        self.execute("BEGIN")

    def _open(self, writing: bool) -> None:
        self.close()
        connect = partial(duckdb.connect, config=self._settings)
        if self.path and writing:
            self.check_writable()
            new_file = NewFile(self.path)
            try:
                with gate(self.path, wait=False):
                    self.connection = connect(self.path)
            finally:
                new_file.release()  # From here on, DuckDB's own lock keeps other runs out.
            self._new_file = new_file if new_file.is_ours else None
        elif self.path and self.path.exists():
            with gate(self.path, wait=False):
                try:
                    self.connection = connect(self.path, read_only=True)
                except duckdb.ConnectionException:  # This process has it open for writing.
                    self.connection = connect(self.path)
        else:
            self.connection = connect()  # It has no tables either.
        self._writing = writing

    @contextmanager
    def cursor(self, *arguments: Any) -> Iterator[Any]:
        """DuckDB's cursors are further connections, each with a transaction of its own."""
        yield self.connection

    def cancel(self) -> bool:
        self.connection.interrupt()
        return True

    def fetch(self, cursor: Any) -> Any:
        return cursor.fetchmany(ROWS_AT_ONCE)

    def converter(self, column: Sequence[Any]) -> Callable[[list[Any]], Any] | None:
        """A FLOAT is read as DuckDB shows it: 0.1, and not 0.10000000149."""
        if str(column[1]) == "FLOAT":
            return lambda cells: np.array(cells, np.float32).astype(str).astype(float)
        return None

    def copy(self, table: str, columns: str, rows: Rows) -> bool:
        if len(rows) < _FEWEST_TO_COPY:
            return False
        import pyarrow

        try:
            arrays = [pyarrow.array(field.cells().tolist()) for field in rows.fields]
        except (pyarrow.ArrowException, OverflowError):
            return False  # A column's values have no one type.
        arrow = pyarrow.table(arrays, names=[f"c{k}" for k in range(len(arrays))])
        self.connection.register("mathprog_io_rows", arrow)
        self.execute(f"INSERT INTO {table} {columns} SELECT * FROM mathprog_io_rows")
        self.connection.unregister("mathprog_io_rows")
        return True

    def commit(self) -> None:
        if self.connection is not None:
            super().commit()

    def close(self) -> None:
        new_file, self._new_file = self._new_file, None
        is_unused = False
        if new_file:
            self.rollback()
            with suppress(*self.errors):
                is_empty = not self.execute(
                    "SELECT 1 FROM information_schema.tables WHERE table_catalog <> 'temp'"
                )
                is_unused = is_empty and new_file.hold_alone()
        if self.connection is not None:
            with gate(self.path, wait=True):
                super().close()
        self.connection = None
        if new_file and is_unused:
            new_file.remove()

    def explain(self, error: Exception) -> str:
        """Without the name of the error's class, and the SQL that is quoted after it."""
        text = str(error).partition("\n\nLINE ")[0]
        kind, found, message = text.partition(" Error: ")
        return one_line(message if found and kind != "Constraint" else text)
