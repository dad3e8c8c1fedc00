"""A link to the outside that reads tables for real, and writes nothing that lasts."""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from functools import partial

from mathprog_core.data.given import GivenParameter, GivenSet
from mathprog_core.data.log import FaultLog
from mathprog_core.errors import TableError
from mathprog_core.store.arrays import Array
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.statements import TableIn, TableOut
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.faults import log_record_faults
from mathprog_core.tables.registry import load_driver


class _Discarded(Exception):
    """Ends a unit of work with a rollback."""


class Rehearsal:
    """Holds back what the model writes. `close` it afterwards.

    A file that a table statement reads back is staged for it, in a unit of work that never
    commits. Rows for a database are dropped, which `has_dropped_rows` tells.
    """

    def __init__(self, exchange: Exchange, log: FaultLog) -> None:
        self.has_dropped_rows = False
        self._exchange, self._log = exchange, log
        self._writes: dict[str, list[Callable[[], None]]] = {}  # by file
        self._staged: dict[str, int] = {}  # how many of a file's writes the unit has
        self._unit: ExitStack | None = None

    def read_table(
        self, statement: TableIn, arguments: Sequence[str], symbols: Symbols
    ) -> dict[str, GivenSet | GivenParameter]:
        if self._unit is None:
            self._unit = ExitStack()
            self._unit.enter_context(self._exchange.unit_of_work()).keeps_partial_text = False
        faults = self._exchange.faults = []
        try:
            for file in map(_file, arguments[1:2]):
                for write in self._writes.get(file, [])[self._staged.get(file, 0) :]:
                    write()
                self._staged[file] = len(self._writes.get(file, ()))
            given = self._exchange.read_table(statement, arguments, symbols)
        except TableError:
            self.close()  # a query that fails may spoil its transaction
            raise
        control = statement.control_set.name if statement.control_set else None
        fields = [(parameter.name, field) for parameter, field in statement.parameters]
        log_record_faults(self._log, faults, control, fields)
        return given

    def write_table(
        self,
        statement: TableOut,
        arguments: Sequence[str],
        batches: Iterable[list[Array]],
        symbols: Symbols,
    ) -> None:
        rows = list(batches)
        if load_driver(arguments[0]).uses_connection or len(arguments) < 2:
            self.has_dropped_rows = True
            return
        write = partial(self._exchange.write_table, statement, arguments, rows, symbols)
        self._writes.setdefault(_file(arguments[1]), []).append(write)

    def write_text(self, file: str | None, text: str, *, append: bool) -> None:
        if file is not None and not file.startswith("/dev/"):
            write = partial(self._exchange.write_text, file, text, append=append)
            self._writes.setdefault(_file(file), []).append(write)

    def probe_table(self, statement: TableOut, arguments: Sequence[str]) -> None:
        pass

    def probe_text(self, file: str) -> None:
        pass

    def close(self) -> None:
        unit, self._unit, self._staged = self._unit, None, {}
        with suppress(_Discarded), unit or ExitStack():
            raise _Discarded


def _file(location: str) -> str:
    return os.path.normcase(os.path.abspath(location))
