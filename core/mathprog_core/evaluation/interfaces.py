"""What the evaluator needs from outside: tables, files, and someone to tell of its progress."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol, Self

from mathprog_core.data.given import GivenParameter, GivenSet
from mathprog_core.store.arrays import Array
from mathprog_core.store.symbols import Symbol, Symbols
from mathprog_core.syntax.statements import Statement, TableIn, TableOut


class BindOption(str):
    """The argument `bind=year,region`, carrying the `values` of those parameters.

    `fault` is the message and hints of the error that kept them from being known. Arguments that
    bind other values are not equal, since they read other rows.
    """

    values: Mapping[str, Symbol]
    fault: Sequence[str]

    def __new__(cls, text: str, values: Mapping[str, Symbol], fault: Sequence[str] = ()) -> Self:
        option = super().__new__(cls, text)
        option.values, option.fault = values, fault
        return option

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, BindOption) and str(other) == str(self) and vars(other) == vars(self)
        )

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((str(self), *self.values.values()))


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
