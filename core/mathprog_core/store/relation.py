"""An ordered collection of tuples, as columns of codes with indexes built on demand."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mathprog_core.store.arrays import Codes, Rows
from mathprog_core.store.index import Gathered, KeyColumn, TupleIndex, is_dense_key, mapped, plain


class Relation:
    """Tuples in a fixed order: a column of codes for each component."""

    def __init__(self, columns: Sequence[Codes]) -> None:
        self.columns = list(columns)
        self.size = len(columns[0])
        self._indexes: dict[tuple[int, ...], TupleIndex] = {}

    def index(self, places: tuple[int, ...] | None = None) -> TupleIndex:
        """The index on the columns at `places`, or on all of them."""
        places = places or tuple(range(len(self.columns)))
        if places not in self._indexes:
            self._indexes[places] = TupleIndex([self.columns[place] for place in places])
        return self._indexes[places]

    def drawn_rows(self, columns: Sequence[KeyColumn]) -> Rows | None:
        """The row of each tuple, if the tuples were drawn from this very relation."""
        first = columns[0]
        if not isinstance(first, Gathered) or first.values is not self.columns[0]:
            return None
        is_drawn = len(columns) == 1 or all(
            isinstance(column, Gathered) and column.values is own and column.rows is first.rows
            for column, own in zip(columns, self.columns, strict=True)
        )
        return first.rows if is_drawn else None

    def rows_of(self, columns: Sequence[KeyColumn]) -> KeyColumn:
        """The row of each tuple, or -1."""
        if (rows := self.drawn_rows(columns)) is not None:
            return rows
        places = self._key
        index = self.index(places)
        found = mapped(index.first_rows.__getitem__, index.find([columns[k] for k in places]))
        for place, (own, column) in enumerate(zip(self.columns, columns, strict=True)):
            if place not in places:
                rows = plain(found)
                found = np.where(own[rows] == plain(column), rows, -1)
        return found

    @cached_property
    def _key(self) -> tuple[int, ...]:
        """One column that tells the rows apart, as its index needs no sorting; or else all."""
        everyone = tuple(range(len(self.columns)))
        keys = ((k,) for k in everyone if len(everyone) > 1 and is_dense_key(self.columns[k]))
        return next(keys, everyone)
