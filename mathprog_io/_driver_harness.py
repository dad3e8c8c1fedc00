"""Runs a driver as a table statement would, in terms of plain rows, for `mathprog_io.testing`."""

import os
import stat
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from mathprog_core.data.binding import Binding, bound_fields
from mathprog_core.store.symbols import Symbols
from mathprog_core.tables.columns import coded
from mathprog_core.tables.contract import Batch, Coded
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.registry import offers

Columns: TypeAlias = Mapping[str, Sequence[Any]]
Row: TypeAlias = tuple[Any, ...]

_BATCH_ROWS = 30_000
_DESCRIPTORS_CHECKED = 1024
_HANDLE_KINDS = {stat.S_IFREG: "a file", stat.S_IFSOCK: "a socket"}


class Interrupted(BaseException):
    """Stands for Ctrl-C."""


class Harness:
    """Calls a driver with plain rows. `notices` collects what the user would be told."""

    def __init__(self, driver: str) -> None:
        self.notices: list[str] = []
        self._driver = driver
        self._exchange = Exchange(self.notices.append, display=self.notices.append)
        self.unit = self._exchange.unit_of_work

    def read(
        self, arguments: Sequence[str], fields: Sequence[str], numeric: Sequence[str] = ()
    ) -> list[Row]:
        """The records of `fields`, keyed by the first, then `numeric`, with None for no value."""
        symbols = Symbols()
        others = bound_fields([*fields, *numeric], numeric)
        with self.unit():
            binding = self._binding(arguments, keys=tuple(fields[:1]), fields=others)
            records = self._exchange.open(binding).read(symbols)
        columns = [coded(records.codes[field], symbols) for field in fields]
        return list(Batch([], [*columns, *map(records.numbers.get, numeric)]).rows())

    def write(self, arguments: Sequence[str], columns: Columns, *, interrupt: bool = False) -> None:
        """With `interrupt`, Ctrl-C comes while the driver waits for more records."""

        def batches() -> Iterator[list[Any]]:
            for start in range(0, len(next(iter(columns.values()))), _BATCH_ROWS):
                yield [_column(values[start : start + _BATCH_ROWS]) for values in columns.values()]
            if interrupt:
                raise Interrupted

        self._exchange.write(self._output(arguments, list(columns)), batches())

    def probe(self, arguments: Sequence[str], fields: Sequence[str]) -> None:
        self._exchange.probe(self._output(arguments, fields))

    def tables(self, arguments: Sequence[str]) -> Sequence[str] | None:
        if not offers(self._driver, "tables"):
            return None
        with self.unit():
            return self._exchange.open(self._binding(arguments)).tables()

    def lock(self, arguments: Sequence[str]) -> None:
        if offers(self._driver, "lock"):
            with self.unit():
                self._exchange.open(self._output(arguments, ())).lock()

    def _output(self, arguments: Sequence[str], fields: Sequence[str]) -> Binding:
        return self._binding(arguments, fields=bound_fields(fields), is_output=True)

    def _binding(self, arguments: Sequence[str], **others: Any) -> Binding:
        return Binding.from_arguments([self._driver, *arguments], **others)


def _column(values: Sequence[Any]) -> Any:
    if not any(isinstance(value, str) for value in values):
        return np.array(values, float)
    # Reversed, so that a driver which ignores the indices is found out.
    distinct = list(dict.fromkeys(values))[::-1]
    places = {value: place for place, value in enumerate(distinct)}
    return Coded(distinct, np.array([places[value] for value in values], np.int32))


def open_handles() -> set[str]:
    """A line for each file and socket that this process holds open."""
    handles = set()
    for descriptor in range(_DESCRIPTORS_CHECKED):
        with suppress(OSError):
            status = os.fstat(descriptor)
            if kind := _HANDLE_KINDS.get(stat.S_IFMT(status.st_mode)):
                handles.add(f"{kind} (descriptor {descriptor}, inode {status.st_ino})")
    return handles
