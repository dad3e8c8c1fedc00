"""Where the records of a table stand, for messages."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np

from mathprog_core.store.arrays import Array

Locate: TypeAlias = Callable[[int], str]


class Places:
    """The place of each record of a source, such as `costs.csv, line 9`. It can be pickled."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.count = 0
        self._batches: list[tuple[range, Locate | None]] = []

    def add(self, size: int, locate: Locate | None) -> "Places":
        self._batches.append((range(self.count, self.count + size), locate))
        self.count += size
        return self

    def within(self, record: int) -> str:
        """The place without the source's name."""
        batch = bisect_right(self._batches, record, key=lambda batch: batch[0].start) - 1
        records, locate = self._batches[batch]
        return locate(int(record) - records.start) if locate else f"row {record + 1}"

    def locate(self, record: int) -> str:
        return f"{self.source}, {self.within(record)}" if record >= 0 else self.source

    def only(self, kept: Array) -> "Places":
        """The places of the records that a mask keeps, or of those with these numbers."""
        size = int(np.count_nonzero(kept)) if kept.dtype == bool else len(kept)
        return Places(self.source).add(size, partial(_Selection(self, kept).within))

    def __getstate__(self) -> dict[str, Any]:
        batches = [(records, _picklable(locate, len(records))) for records, locate in self._batches]
        return vars(self) | {"_batches": batches}


def grid_cells(locate_row: Locate, headings: Sequence[object]) -> Locate:
    """Names the cells of a grid, which are counted row by row."""
    return partial(_cell, locate_row, [str(heading).strip() for heading in headings])


def _cell(locate_row: Locate, headings: Sequence[str], cell: int) -> str:
    row, column = divmod(cell, len(headings))
    return f"{locate_row(row)}, column {headings[column]}"


class _Selection:
    def __init__(self, places: Places, kept: Array) -> None:
        self._places, self._kept = places, kept

    @cached_property
    def _records(self) -> Array:
        """Listed only for a message, as a mask takes an eighth of the memory."""
        return self._kept.nonzero()[0] if self._kept.dtype == bool else self._kept

    def within(self, record: int) -> str:
        return self._places.within(int(self._records[record]))


def _picklable(locate: Locate | None, size: int) -> Locate | None:
    """A function, or a `partial` over plain data, stays. A lambda, or an object that may hold a
    connection, gives way to its answers. If it has none by now, the records are counted."""
    import pickle

    if isinstance(locate, partial | FunctionType):
        with suppress(Exception):
            pickle.dumps(locate)
            return locate
    with suppress(Exception):
        return locate and partial(list.__getitem__, list(map(locate, range(size))))
    return None
