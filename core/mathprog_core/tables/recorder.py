"""The stand-in for `Exchange` in a run that must change nothing: it records, and lets nothing last.

Validation, a sweep's reading, a sweep's workers and the replay of a run all use it.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import TypeAlias

from mathprog_core.data.binding import Binding
from mathprog_core.data.given import Given
from mathprog_core.data.log import FaultLog
from mathprog_core.errors import TableError
from mathprog_core.storage.addresses import file_name, normalized, scheme_of
from mathprog_core.store.symbols import Symbols
from mathprog_core.tables.access import Columns, copied
from mathprog_core.tables.devices import is_device, native_name
from mathprog_core.tables.exchange import Exchange, InputOutput
from mathprog_core.tables.registry import load_driver, target_kind_of

Reads: TypeAlias = Mapping[int, Mapping[str, Given] | TableError]
"""What each `table IN` statement read, or its error, by the statement's position in the model."""

_TERMINAL = ("/dev/stdout", "/dev/stderr", "/dev/tty")


class Recorder(InputOutput):
    """Keeps what a model reads in `reads`, and what it writes in `tables`, `texts` and `shown`.

    Tables are taken from `recorded` if that is given. Otherwise each distinct one is read once,
    through `exchange` and with its faults in `log`. A file that the model writes and reads back is
    staged for it in the exchange's unit of work, which must be a trial. It is staged under
    `folder`, if there is one. Rows for a database are never sent, which `has_dropped_rows` tells.
    """

    def __init__(
        self,
        exchange: Exchange | None = None,
        recorded: Reads | None = None,
        *,
        folder: str | None = None,
        log: FaultLog | None = None,
    ) -> None:
        self.reads: dict[int, Mapping[str, Given] | TableError] = {}
        self.tables: list[tuple[Binding, list[Columns]]] = []
        self.texts: dict[str, list[str]] = {}
        self.shown: list[str] = []
        self.has_dropped_rows = False
        self._exchange, self._recorded, self._folder, self._log = exchange, recorded, folder, log
        self._known: dict[Binding, Mapping[str, Given] | TableError] = {}
        self._writes: dict[str, list[Callable[[Exchange, str], None]]] = {}  # by file
        self._staged: dict[str, int] = {}  # how many of a file's writes the unit has
        self._scripts: set[object] = set()  # the unit's statements with SQL before their query

    def read(self, binding: Binding, symbols: Symbols) -> Mapping[str, Given]:
        assert binding.span
        exchange, offset = self._exchange, binding.span.position
        if exchange and (self._recorded is None or self._reads_back(binding)):
            if binding not in self._known:
                self._known[binding] = self._read_through(exchange, binding, symbols)
            found = self._known[binding]
        else:
            unknown = TableError("a sweep reads its tables beforehand, and could not tell this one")
            found = (self._recorded or {}).get(offset, unknown)
            if exchange and binding.location is None and self.has_dropped_rows:
                exchange.warn(
                    f"table {binding.name} reads its database as it was before the sweep, "
                    "without what the model's earlier table OUT statements would have written"
                )
        self.reads[offset] = found
        if isinstance(found, TableError):
            raise found
        return found

    def write(self, binding: Binding, batches: Iterable[Columns]) -> None:
        self.tables.append((binding, rows := copied(batches)))
        # Where the tables are recorded, their drivers need not be installed.
        is_sent = self._recorded is None and load_driver(binding.driver).uses_connection
        if is_sent or binding.location is None:
            self.has_dropped_rows = True
            return
        self._writes.setdefault(_file(binding.location), []).append(
            lambda exchange, path: exchange.write(binding._replace(location=path), rows)
        )

    def write_text(self, file: str | None, text: str, *, append: bool) -> None:
        if file is None or native_name(file) in _TERMINAL:
            self.shown.append(text)
        elif native_name(file) != os.devnull:
            pieces = self.texts.setdefault(file if scheme_of(file) else os.path.normpath(file), [])
            pieces[len(pieces) if append else 0 :] = [text]
            if not is_device(file):  # which would get it at once
                self._writes.setdefault(_file(file), []).append(
                    lambda exchange, path: exchange.write_text(path, text, append=append)
                )

    def _reads_back(self, binding: Binding) -> bool:
        if binding.location is None or _file(binding.location) not in self._writes:
            return False
        written = [*(each for each, _ in self.tables), *(Binding("", file) for file in self.texts)]
        return any(is_same_table(binding, each) for each in written)

    def _read_through(
        self, exchange: Exchange, binding: Binding, symbols: Symbols
    ) -> Mapping[str, Given] | TableError:
        if ";" in " ".join(binding.arguments).rstrip("; "):
            if binding.span in self._scripts:  # it may count on a connection of its own
                self.restart(commits=True)
            self._scripts.add(binding.span)
        try:
            table = exchange.open(self._with_writes_staged(exchange, binding))
            return table.read_objects(symbols, self._log)
        except TableError as error:
            self.restart(commits=False)  # a query that fails may spoil its transaction
            return error

    def _with_writes_staged(self, exchange: Exchange, binding: Binding) -> Binding:
        if binding.location is None or (file := _file(binding.location)) not in self._writes:
            return binding
        path = binding.location
        if self._folder:
            number = list(self._writes).index(file)
            path = os.path.join(self._folder, str(number), file_name(path))
        for write in self._writes[file][self._staged.get(file, 0) :]:
            write(exchange, path)
        self._staged[file] = len(self._writes[file])
        return binding._replace(location=path)

    def restart(self, *, commits: bool) -> None:
        """Go on in a new unit of work, where files are staged again as they are needed."""
        assert self._exchange
        self._staged, self._scripts = {}, set()
        self._exchange.restart(commits=commits)


def is_same_table(read: Binding, written: Binding) -> bool:
    """Whether an input is plainly what an output has written. A printed file has no driver."""
    place = _place(read)
    return place == _place(written)[: len(place)]  # an output may say more, such as its format


def _place(binding: Binding) -> list[str]:
    """The location and any sheet or table, without SQL."""
    names = [text for text in binding.arguments if "=" not in text and ";" not in text]
    with suppress(TableError):
        kind = target_kind_of(binding.driver) if binding.driver and not names else None
        if kind and kind.suffixes and not kind.file_per_table:
            names = [binding.name]  # in a file of many tables, the statement's own name counts
    return [_file(binding.location or ""), *map(str.casefold, names)]


def _file(location: str) -> str:
    return os.path.normcase(os.path.abspath(normalized(location)))
