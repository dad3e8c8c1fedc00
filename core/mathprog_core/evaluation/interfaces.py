"""What the evaluator needs from outside: tables, files, and someone to tell of its progress."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from mathprog_core.data.given import GivenParameter, GivenSet
from mathprog_core.store.arrays import Array
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.statements import Statement, TableIn, TableOut


class InputOutput(Protocol):
    """The tables and files that a model reads and writes.

    In each method `arguments` are the statement's own as text, the driver's name first.
    """

    def read_table(
        self, statement: TableIn, arguments: Sequence[str], symbols: Symbols
    ) -> dict[str, GivenSet | GivenParameter]:
        """The data for the control set and for each parameter, by name."""

    def write_table(
        self,
        statement: TableOut,
        arguments: Sequence[str],
        batches: Iterable[list[Array]],
        symbols: Symbols,
    ) -> None:
        """A batch has an array for each field: float64 numbers, or int32 codes of symbols."""

    def probe_table(self, statement: TableOut, arguments: Sequence[str]) -> None:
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
