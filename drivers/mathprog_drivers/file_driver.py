"""The outline of a file driver, whose library is imported only once a table needs it."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any, ClassVar

from mathprog_drivers.files import errors_in
from mathprog_io.plugin import Batch, Driver, Table, TableError

DEVICE_NAMES = ("con", "prn", "aux", "nul", *(f"{x}{k}" for x in ("com", "lpt") for k in range(10)))
"""On Windows, no file can be named so."""


class FileDriver(Driver):
    """A driver that hands its work to two modules, and puts the table's place before their errors.

    `reader` has `read_table` and `read_columns`, and `writer` has `write_table` and `probe_table`.
    `library` is the module that they need, if it comes with an extra.
    """

    reader: ClassVar[str]
    writer: ClassVar[str]
    library: ClassVar[str] = ""
    modes: ClassVar[Sequence[str]] = ("replace", "append")
    allows_dry_run = True

    def __init__(self) -> None:
        if self.library and not find_spec(self.library):  # so that the list of drivers says so
            raise ModuleNotFoundError(name=self.library)

    def read(self, table: Table) -> Iterator[Batch]:
        yield self._call(self.reader, "read_table", table)

    def columns(self, table: Table) -> dict[str, type] | None:
        return self._call(self.reader, "read_columns", table) if self._may_exist(table) else None

    def write(self, table: Table, batches: Iterable[Batch]) -> None:
        self._call(self.writer, "write_table", table, batches)

    def probe(self, table: Table) -> None:
        self._call(self.writer, "probe_table", table)

    def _may_exist(self, table: Table) -> bool:
        return table.unit.current(table.location).exists()

    def _call(self, module: str, function: str, table: Table, *more: object) -> Any:
        with errors_in(self.describe(table)):
            return getattr(import_module(f"mathprog_drivers.{module}"), function)(table, *more)


def check_statement(table: Table, spelt: Callable[[str], str] = str) -> None:
    """For a format that takes no further argument, and in which no two names are `spelt` alike."""
    if table.arguments:
        raise TableError(f"unexpected argument {table.arguments[0]!r}: only options may follow")
    names = list(map(spelt, table.fields)) if table.mode else []
    if len(set(names)) < len(names):
        raise TableError(
            f"two fields are named {max(names, key=names.count)}", None, "Rename one with ~."
        )


def files_at(table: Table, suffixes: tuple[str, ...]) -> list[str]:
    """For `Driver.tables`: a folder's files of these kinds. A file holds only itself."""
    location = table.location
    if os.path.isdir(location):
        return [name for name in os.listdir(location) if name.lower().endswith(suffixes)]
    return [os.path.basename(location)] if table.unit.current(location).is_file() else []
