"""A DuckDB file through DuckDB's own library."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from mathprog_drivers.database.address import Url
from mathprog_drivers.database.dialects import DuckDb, Identity
from mathprog_drivers.database.dialects.duckdb import file_identity
from mathprog_drivers.database.links.base import ROWS_AT_ONCE, Link, ResultRows, Row, one_line
from mathprog_drivers.database.links.duckdb_gate import GateHeld, gate
from mathprog_drivers.database.links.new_file import NewFile, check_may_write
from mathprog_drivers.database.links.sqlite_files import file_of
from mathprog_io.plugin import TableError, install_command

try:
    import duckdb
except ImportError as error:
    raise TableError(
        f"the library for duckdb:// cannot be loaded: {one_line(str(error))}",
        None,
        f"Install it: {install_command('duckdb')}",
    ) from None

_PATH_HINT = "duckdb:///plan.duckdb is in the current folder. An absolute path follows the slashes."
_FEWEST_TO_COPY = 500  # Fewer rows do not repay the import of pyarrow.


class DuckDbLink(Link):
    """A connection to a DuckDB file.

    Many processes may read a file, or one may write it. So the file is opened only when a
    transaction begins, and for writing only if that transaction writes.
    """

    def __init__(self, url: Url, *, create: bool) -> None:
        super().__init__(None, DuckDb(), duckdb.Error, "qmark")
        file = file_of(url)
        self._path = None if file in ("", ":memory:") else Path(file).expanduser().absolute()
        self._settings: dict[str, Any] = dict(url.query)
        self._is_read_only = self._settings.pop("access_mode", "").upper() == "READ_ONLY"
        self._writing = False
        self._new_file: NewFile | None = None
        if url.host or url.user:
            raise TableError("a DuckDB URL has three slashes before the file", None, _PATH_HINT)
        if self._path and self._path.is_dir():
            raise TableError(f"{self._path} is a folder, not a database")
        if self._path and not create and not self._path.exists():
            raise TableError(f"there is no database file {self._path}", None, _PATH_HINT)

    def set_up(self) -> Identity:
        return file_identity(self._path) if self._path else Identity("DuckDB in memory")

    def begin(self, *, writing: bool) -> None:
        if self.connection is None or (writing and not self._writing):
            try:
                self._open(writing)
            except GateHeld:  # In DuckDB's words for a locked file, so that the run waits likewise.
                raise duckdb.IOException(
                    "Could not set lock on file: another run is opening or closing it"
                ) from None
        self.execute("BEGIN")

    def _open(self, writing: bool) -> None:
        self.close()
        if self._path and writing:
            self.check_writable()
            self._open_to_write(self._path)
        elif self._path and self._path.exists():
            with gate(self._path, wait=False):
                self._open_to_read(self._path)
        else:
            self.connection = duckdb.connect(config=self._settings)  # It has no tables either.
        self._writing = writing

    def _open_to_read(self, path: Path) -> None:
        try:
            self.connection = duckdb.connect(path, read_only=True, config=self._settings)
        except duckdb.ConnectionException:  # This process has it open for writing.
            self.connection = duckdb.connect(path, config=self._settings)

    def _open_to_write(self, path: Path) -> None:
        new_file = NewFile(path)
        try:
            with gate(path, wait=False):
                self.connection = duckdb.connect(path, config=self._settings)
        finally:
            new_file.release()  # From here on, DuckDB's own lock keeps other runs out.
        self._new_file = new_file if new_file.is_ours else None

    @contextmanager
    def cursor(self, *arguments: Any) -> Iterator[Any]:
        """DuckDB's cursors are further connections, each with a transaction of its own."""
        yield self.connection

    def fetch(self, cursor: Any) -> Iterator[Row]:
        rows: list[Row] = cursor.fetchmany(ROWS_AT_ONCE)
        return iter(rows)

    def blocks(self, cursor: Any) -> Iterator[ResultRows]:
        """A FLOAT is read as DuckDB shows it: 0.1, and not 0.10000000149."""
        singles = [
            k for k, about in enumerate(cursor.description or ()) if str(about[1]) == "FLOAT"
        ]
        for block in super().blocks(cursor):
            for k in singles:
                block.columns[k] = np.array(block.columns[k], np.float32).astype(str).astype(float)
            yield block

    def copy(self, table: str, columns: str, rows: Sequence[Row]) -> bool:
        if len(rows) < _FEWEST_TO_COPY:
            return False
        import pyarrow

        try:
            arrays = [pyarrow.array(column) for column in zip(*rows, strict=True)]
        except pyarrow.ArrowException:
            return False  # A column's values have no one type.
        arrow = pyarrow.table(arrays, names=[f"c{k}" for k in range(len(arrays))])
        self.connection.register("mathprog_io_rows", arrow)
        self.execute(f"INSERT INTO {table} {columns} SELECT * FROM mathprog_io_rows")
        self.connection.unregister("mathprog_io_rows")
        return True

    def check_writable(self) -> None:
        if self._path is None:
            raise TableError("a database in memory would keep nothing", None, _PATH_HINT)
        if self._is_read_only:
            raise TableError("the connection is read-only")
        check_may_write(self._path)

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
            with gate(self._path, wait=True):
                super().close()
        self.connection = None
        if new_file and is_unused:
            new_file.remove()

    def explain(self, error: Exception) -> str:
        """Without the name of the error's class, and the SQL that is quoted after it."""
        text = str(error).partition("\n\nLINE ")[0]
        kind, found, message = text.partition(" Error: ")
        return one_line(message if found and kind != "Constraint" else text)
