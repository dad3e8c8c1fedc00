"""Stands in for files and databases on a worker, which may have access to neither."""

import os
import re
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet
from mathprog_core.errors import TableError
from mathprog_core.store.arrays import Array
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.expressions import Type
from mathprog_core.syntax.statements import TableIn, TableOut
from mathprog_core.tables.connections import Connections
from mathprog_core.tables.devices import native_name
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.feed import output_columns
from mathprog_io._naming import distinct_names
from mathprog_io._storage.results import ResultTable
from mathprog_io._storage.target import column_names
from mathprog_io._sweep.packing import PackedData

_DISPLAY_FILE = "display.txt"
_TERMINAL = ("/dev/stdout", "/dev/stderr", "/dev/tty")


class WorkerExchange(Exchange):
    """An `Exchange` whose input tables were read beforehand, and which keeps all that is written.

    It touches no database, and no file but temporary ones of its own. A statement with no argument
    but its driver is one whose connection was redacted.
    """

    def __init__(
        self,
        inputs: Mapping[int, Mapping[str, str] | str],
        packed_data: Mapping[str, PackedData],
        notify: Callable[[str], None],
    ) -> None:
        self._shown: list[str] = []
        super().__init__(
            connections=Connections(environ={}), display=self._shown.append, notify=notify
        )
        self._inputs = inputs
        self._packed_data = packed_data
        self._texts: dict[str, list[str]] = {}
        self._outputs: list[tuple[TableOut, Sequence[str], list[Any]]] = []

    def read_table(
        self, statement: TableIn, arguments: Sequence[str], symbols: Symbols
    ) -> dict[str, GivenSet | GivenParameter]:
        if len(arguments) > 1 and (own := self._read_back(statement, arguments, symbols)):
            return own
        if len(arguments) == 1 and any(len(written) == 1 for _, written, _ in self._outputs):
            self._notify_once(
                f"table {statement.name} reads its database as it was before the sweep, "
                "without what the model's earlier table OUT statements would have written"
            )
        found = self._inputs.get(
            statement.span.start, "a sweep reads its tables beforehand, and could not tell this one"
        )
        if isinstance(found, str):
            raise TableError(found, statement.span)
        return {name: self._packed_data[digest].unpacked(symbols) for name, digest in found.items()}

    def write_table(
        self,
        statement: TableOut,
        arguments: Sequence[str],
        batches: Iterable[list[Array]],
        symbols: Symbols,
    ) -> None:
        columns = [output_columns(map(np.copy, batch), symbols) for batch in batches]
        self._outputs.append((statement, arguments, columns or [_no_rows(statement, symbols)]))

    def looks_ahead(self, driver_name: str) -> bool:
        return False

    def probe_table(self, statement: TableOut, arguments: Sequence[str]) -> None:
        """Its own destination is never touched."""

    def probe_text(self, file: str) -> None:
        """The text goes to the scenario's own folder."""

    def write_text(self, file: str | None, text: str, *, append: bool) -> None:
        if file is None or native_name(file) in _TERMINAL:
            self._shown.append(text)
        elif native_name(file) != os.devnull:
            pieces = self._texts.setdefault(os.path.normpath(file), [])
            if not append:
                pieces.clear()
            pieces.append(text)

    def tables(self, keeps: Callable[[str], bool]) -> list[ResultTable]:
        names = distinct_names(statement.name for statement, _, _ in self._outputs)
        return [
            ResultTable(name, "table", column_names(_fields(statement), ["run_id"]), batches)
            for name, (statement, _, batches) in zip(names, self._outputs, strict=True)
            if keeps(statement.name)
        ]

    def files(self) -> list[tuple[str, str]]:
        """The text for each path within the scenario's folder."""
        texts = [*self._texts.items(), *[(_DISPLAY_FILE, self._shown)] * bool(self._shown)]
        paths = distinct_names(_inside(file) for file, _ in texts)
        return [(path, "".join(pieces)) for path, (_, pieces) in zip(paths, texts, strict=True)]

    def _read_back(
        self, statement: TableIn, arguments: Sequence[str], symbols: Symbols
    ) -> dict[str, GivenSet | GivenParameter] | None:
        """Read a file that this scenario has written, from a temporary copy. Else None."""
        file = os.path.normpath(arguments[1])
        outputs = [o for o in self._outputs if [*map(os.path.normpath, o[1][1:2])] == [file]]
        if arguments[0].lower() == "excel":  # its other sheets are inputs like any other
            sheet = _sheet(statement.name, arguments)
            outputs = [o for o in outputs if _sheet(o[0].name, o[1]) == sheet]
        if not outputs and file not in self._texts:
            return None
        files = Exchange(connections=Connections(), display=self._display, notify=self._notify)
        with tempfile.TemporaryDirectory() as folder:
            path = os.path.join(folder, os.path.basename(file))
            for output, (driver, _, *rest), batches in outputs:
                files.write([driver, path, *rest], _fields(output), batches, name=output.name)
            if file in self._texts:
                files.write_text(path, "".join(self._texts[file]), append=True)
            return files.read_table(statement, [arguments[0], path, *arguments[2:]], symbols)


def _fields(statement: TableOut) -> list[str]:
    return [field for _, field in statement.fields]


def _no_rows(statement: TableOut, symbols: Symbols) -> list[Any]:
    """Empty columns that still tell a database which of them are numbers."""
    kinds = (np.int32 if node.type is Type.SYMBOL else float for node, _ in statement.fields)
    return output_columns((np.empty(0, kind) for kind in kinds), symbols)


def _sheet(name: str, arguments: Sequence[str]) -> str:
    return next((text for text in arguments[2:] if "=" not in text), name).casefold()


def _inside(file: str) -> str:
    """A relative path that cannot lead out of its folder."""
    steps = [step.replace(":", "_") for step in re.split(r"[/\\]", file) if step not in ("", ".")]
    return "/".join("_" if step == ".." else step for step in steps) or "_"
