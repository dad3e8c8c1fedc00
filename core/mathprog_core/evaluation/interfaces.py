"""What the evaluator needs from outside: tables, files, and someone to tell of its progress."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple, Protocol

from mathprog_core.data.binding import Binding
from mathprog_core.data.given import Given
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.statements import Statement

if TYPE_CHECKING:
    from mathprog_core.tables.access import Columns


class InputOutput(Protocol):
    """The tables and files that a model reads and writes: an `Exchange`, or a `Recorder`."""

    def read(self, binding: Binding, symbols: Symbols) -> Mapping[str, Given]:
        """The data for the control set and for each parameter, by name."""

    def write(self, binding: Binding, batches: Iterable[Columns]) -> None: ...

    def looks_ahead(self, driver_name: str) -> bool:
        """Whether this driver has any use for `expect`."""

    def expect(self, binding: Binding) -> None:
        """Hear of a statement before its turn. It may have only its driver and location so far."""

    def probe(self, binding: Binding) -> None:
        """Before the solve, fail if a later write to this table is bound to."""

    def probe_text(self, file: str) -> None:
        """Before the solve, fail if another program holds a file that `printf` will write."""

    def write_text(self, file: str | None, text: str, *, append: bool) -> None:
        """`printf` and `display` text, to `file` or else to the display output."""


class StatementCost(NamedTuple):
    """What one statement took and made. `by_tuple` says that the tuple evaluator had a part."""

    statement: Statement
    seconds: float
    rows: int
    non_zeros: int
    by_tuple: bool


class Observer(Protocol):
    """Someone who is told when each statement starts and finishes."""

    def started(self, statement: Statement) -> None: ...

    def finished(self, cost: StatementCost) -> None: ...
