"""Runs a driver as a table statement would, in terms of plain rows, for `mathprog_io.testing`."""

import inspect
import os
import stat
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from typing import Any, TypeAlias

import numpy as np

from mathprog_core.store.symbols import Symbols
from mathprog_core.tables.connections import Connections
from mathprog_core.tables.contract import Coded, Driver
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.registry import load_driver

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
        self._exchange = Exchange(
            connections=Connections(environ={}),
            display=self.notices.append,
            notify=self.notices.append,
        )

    def unit(self) -> AbstractContextManager[object]:
        return self._exchange.unit_of_work()

    def read(
        self, arguments: Sequence[str], fields: Sequence[str], numeric: Sequence[str] = ()
    ) -> list[Row]:
        """The records of `fields`, keyed by the first, then `numeric`, with None for no value."""
        symbols = Symbols()
        records = self._exchange.read(
            [self._driver, *arguments], [*fields, *numeric], fields[:1], symbols, numeric=numeric
        )
        keys = symbols.decode(records.key_columns[0]).tolist()
        columns = [keys]
        for field in [*fields[1:], *numeric]:
            given = records.given_parameter(field, symbolic=field in fields)
            values = symbols.decode(given.values) if field in fields else given.values
            by_key = dict(zip(symbols.decode(given.subscripts[0]), values.tolist(), strict=True))
            columns.append(list(map(by_key.get, keys)))
        return list(zip(*columns, strict=True))

    def write(self, arguments: Sequence[str], columns: Columns, *, interrupt: bool = False) -> None:
        """With `interrupt`, Ctrl-C comes while the driver waits for more records."""

        def batches() -> Iterator[list[Any]]:
            for start in range(0, len(next(iter(columns.values()))), _BATCH_ROWS):
                yield [_column(values[start : start + _BATCH_ROWS]) for values in columns.values()]
            if interrupt:
                raise Interrupted

        self._exchange.write([self._driver, *arguments], list(columns), batches())

    def probe(self, arguments: Sequence[str], fields: Sequence[str]) -> None:
        self._exchange.probe([self._driver, *arguments], fields)

    def offers(self, method: str) -> bool:
        """Whether the driver has this optional method, and not something else of that name."""
        found = getattr(load_driver(self._driver), method)
        try:
            inspect.signature(found).bind("table")
        except (TypeError, ValueError):
            return False
        return getattr(found, "__func__", None) is not getattr(Driver, method)

    def tables(self, arguments: Sequence[str]) -> Sequence[str] | None:
        if not self.offers("tables"):
            return None
        with self._exchange.access([self._driver, *arguments], writing=False) as access:
            return access.tables()

    def lock(self, arguments: Sequence[str]) -> None:
        if self.offers("lock"):
            with self._exchange.access([self._driver, *arguments], writing=True) as access:
                access.lock()


class Rival:
    """Another run, in a thread of its own, that takes a table's lock and lets it go."""

    def __init__(self, driver: str, arguments: Sequence[str]) -> None:
        self._failures: list[Exception] = []
        self._thread = threading.Thread(target=self._lock, args=(driver, arguments), daemon=True)
        self._thread.start()

    def has_locked_within(self, seconds: float) -> bool:
        self._thread.join(seconds)
        if self._failures:
            raise self._failures[0]
        return not self._thread.is_alive()

    def _lock(self, driver: str, arguments: Sequence[str]) -> None:
        try:
            Harness(driver).lock(arguments)
        except Exception as failure:
            self._failures.append(failure)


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
