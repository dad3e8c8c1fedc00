"""Rows on their way to a database, kept as columns for the routes that can take them so."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, cast, overload

import numpy as np
from numpy.typing import NDArray

from mathprog_io.plugin import Coded

Row = Sequence[Any]

_EXACT_BELOW = 2.0**63


class Field(NamedTuple):
    """One field's values, and the type that its column was `declared` with, if that is known.

    `values` is `Coded` over what a library takes as parameters, or float64 with NaN for NULL.
    """

    values: Any
    declared: str

    def spelt(self, spell: Callable[[Any], Any]) -> NDArray[np.object_]:
        """Each cell of a `Coded` field, with one call of `spell` for each distinct value."""
        values = self.values.values
        return self._gathered(np.fromiter(map(spell, values), object, len(values)))

    def cells(self) -> NDArray[np.object_]:
        """Each cell as a library takes it."""
        if isinstance(self.values, Coded):
            return self._gathered(np.asarray(self.values.values, object))
        return number_parameters(self.values)

    def _gathered(self, distinct: NDArray[np.object_]) -> NDArray[np.object_]:
        indices: NDArray[np.intp] = self.values.indices
        return distinct.take(indices)

    def parameters(self) -> list[Any]:
        return cast("list[Any]", self.cells().tolist())


class Rows(Sequence[Row]):
    def __init__(self, fields: Sequence[Field]) -> None:
        self.fields = fields

    def __len__(self) -> int:
        return len(self.fields[0].values)

    def __iter__(self) -> Iterator[Row]:
        return zip(*map(Field.parameters, self.fields), strict=True)

    @overload
    def __getitem__(self, place: int) -> Row: ...

    @overload
    def __getitem__(self, place: slice) -> "Rows": ...

    def __getitem__(self, place: int | slice) -> "Row | Rows":
        if isinstance(place, int):
            return next(iter(self[place:][:1]))
        return Rows([field._replace(values=part_of(field.values, place)) for field in self.fields])


def part_of(column: Any, part: slice) -> Any:
    return Coded(column.values, column.indices[part]) if isinstance(column, Coded) else column[part]


def is_whole(numbers: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which numbers go as integers."""
    whole: NDArray[np.bool_] = (numbers == np.floor(numbers)) & (abs(numbers) < _EXACT_BELOW)
    return whole


def number_parameters(numbers: NDArray[np.float64]) -> NDArray[np.object_]:
    """Whole numbers as integers, and None for NaN."""
    whole = is_whole(numbers)
    values = np.where(whole, numbers, 0).astype(np.int64).astype(object)
    others = np.flatnonzero(~whole)
    values[others] = numbers[others]
    values[np.isnan(numbers)] = None
    return values


def interleaved(columns: Sequence[Any], count: int) -> list[Any]:
    """The pieces of `count` rows in order, to be joined. A column may be one piece for all."""
    pieces = np.empty((count, len(columns)), object)
    for place, column in enumerate(columns):
        # NumPy would drop the NULs that end a lone piece.
        pieces[:, place] = column if isinstance(column, np.ndarray) else np.array([column], object)
    return pieces.ravel().tolist()
