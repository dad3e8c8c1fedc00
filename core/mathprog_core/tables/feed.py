"""The records of an output table, on their way from the evaluator to a driver."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from mathprog_core.interruption import checkpoint
from mathprog_core.store.arrays import Array
from mathprog_core.store.symbols import Symbols
from mathprog_core.tables.contract import Batch, Coded


def output_columns(arrays: Iterable[Array], symbols: Symbols) -> list[Array | Coded]:
    """The evaluator's columns, of numbers or of codes, as drivers take them."""
    return [a if a.dtype.kind == "f" else Coded(*symbols.distinct(a)) for a in arrays]


class Feed:
    """Counts the rows, and remembers if evaluating a batch failed."""

    def __init__(self, fields: Sequence[str], batches: Iterable[Sequence[Array | Coded]]) -> None:
        self._fields = fields
        self._batches = iter(batches)
        self.rows = 0
        self.failure: BaseException | None = None

    def __iter__(self) -> Iterator[Batch]:
        return self

    def __next__(self) -> Batch:
        try:
            checkpoint()
            for columns in self._batches:
                if size := len(columns[0]):
                    self.rows += size
                    return Batch(self._fields, columns)
        except BaseException as error:
            self.failure = error
            raise
        raise StopIteration
