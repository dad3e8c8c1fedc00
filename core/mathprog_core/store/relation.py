"""An ordered collection of tuples, as columns of codes with indexes built on demand."""

from collections.abc import Sequence

from mathprog_core.store.arrays import Codes, Rows
from mathprog_core.store.index import Gathered, KeyColumn, TupleIndex, mapped


class Relation:
    __slots__ = ("_indexes", "columns", "size")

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
        if isinstance(first, Gathered) and all(
            isinstance(column, Gathered) and column.values is own and column.rows is first.rows
            for column, own in zip(columns, self.columns, strict=True)
        ):
            return first.rows
        return None

    def rows_of(self, columns: Sequence[KeyColumn]) -> KeyColumn:
        """The row of each tuple, or -1."""
        if (rows := self.drawn_rows(columns)) is not None:
            return rows
        index = self.index()
        return mapped(index.first_rows.__getitem__, index.find(columns))
