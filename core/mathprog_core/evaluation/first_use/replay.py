"""The outside world for a second run of a model: the first run's tables, and no output."""

from collections.abc import Iterable, Mapping, Sequence

from mathprog_core.data.given import GivenParameter, GivenSet
from mathprog_core.errors import ModelError
from mathprog_core.store.arrays import Array
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.statements import TableIn, TableOut


class Replay:
    """An `InputOutput` that reads from `provided`, the data by object name, and writes nothing."""

    def __init__(self, provided: Mapping[str, GivenSet | GivenParameter]) -> None:
        self._provided = provided

    def read_table(
        self, statement: TableIn, arguments: Sequence[str], symbols: Symbols
    ) -> dict[str, GivenSet | GivenParameter]:
        if any(declaration.name not in self._provided for declaration in statement.filled):
            raise ModelError("the first run has not come this far", statement.span)
        return {
            declaration.name: self._provided[declaration.name] for declaration in statement.filled
        }

    def write_table(
        self,
        statement: TableOut,
        arguments: Sequence[str],
        batches: Iterable[list[Array]],
        symbols: Symbols,
    ) -> None:
        for _ in batches:  # making them evaluates the fields
            pass

    def probe_table(self, statement: TableOut, arguments: Sequence[str]) -> None:
        pass

    def probe_text(self, file: str) -> None:
        pass

    def write_text(self, file: str | None, text: str, *, append: bool) -> None:
        pass
