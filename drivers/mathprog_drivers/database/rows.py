"""Rows on their way to and from a database, kept as columns and not as an object for each cell."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mathprog_io.plugin import Coded

Row = Sequence[Any]

ROWS_AT_ONCE = 50_000
_CHARACTERS_PER_STATEMENT = 500_000
LARGEST_INTEGER = 2.0**63
EXACT_BELOW = 2.0**53
"""From here on, one double stands for several whole numbers."""
LARGEST_ID = 2.0**64
MAY_MATCH_NEIGHBOURS = "may match its neighbours too: CAST it AS DECIMAL(20) to test it as a number"
Positions = NDArray[np.intp]

EXACT_DIGITS = 15
"""A numeral of up to this length loses no digit as a double."""

_WIDEST = 64  # bytes; one longer cell would make every row that wide


class Field(NamedTuple):
    """One field's values, and the type that its column was `declared` with, if that is known.

    `values` is `Coded` over what a library takes as parameters, or float64 with NaN for NULL.
    No value has more characters than `longest`.
    """

    values: Any
    declared: str
    longest: int

    def cells(self) -> NDArray[np.object_]:
        """Each cell as a library takes it."""
        if isinstance(self.values, Coded):
            indices: NDArray[np.intp] = self.values.indices
            return np.asarray(self.values.values, object).take(indices)
        return number_parameters(self.values)


class Rows:
    """Some rows to be written."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self.fields = fields

    def __len__(self) -> int:
        return len(self.fields[0].values)

    def __iter__(self) -> Iterator[Row]:
        return zip(*(field.cells().tolist() for field in self.fields), strict=True)

    def __getitem__(self, part: slice) -> "Rows":
        return Rows([field._replace(values=part_of(field.values, part)) for field in self.fields])

    def per_statement(self, extra: int = 0) -> int:
        """How many fit in one statement, if each takes `extra` characters beside its values."""
        width = extra + sum(field.longest + 4 for field in self.fields)
        return max(_CHARACTERS_PER_STATEMENT // width, 1)

    def interleaved(self, columns: Sequence[Any]) -> list[Any]:
        """The pieces of these rows in order, to be joined. A column may be one piece for all."""
        pieces = np.empty((len(self), len(columns)), object)
        for place, column in enumerate(columns):
            # NumPy would drop the NULs that end a lone piece.
            pieces[:, place] = (
                column if isinstance(column, np.ndarray) else np.array([column], object)
            )
        return pieces.ravel().tolist()


def part_of(column: Any, part: slice | Positions) -> Any:
    return Coded(column.values, column.indices[part]) if isinstance(column, Coded) else column[part]


def number_parameters(numbers: NDArray[np.float64]) -> NDArray[np.object_]:
    """Whole numbers as integers, and None for NaN."""
    whole = (numbers == np.floor(numbers)) & (abs(numbers) < LARGEST_INTEGER)
    values = np.where(whole, numbers, 0).astype(np.int64).astype(object)
    others = np.flatnonzero(~whole)
    values[others] = numbers[others]
    values[np.isnan(numbers)] = None
    return values


class RowBytes:
    """Bytes that hold whole rows."""

    def __init__(self, data: bytes) -> None:
        self.data = data + bytes(_WIDEST)
        self.raw = np.frombuffer(self.data, np.uint8)

    def values(self, at: Positions, dtype: str) -> NDArray[Any]:
        """The value of this NumPy type that begins at each position."""
        size = np.dtype(dtype).itemsize
        everywhere = np.ndarray(len(self.data) - size + 1, dtype, self.data, strides=(1,))
        return everywhere[at]

    def strings(self, at: Positions, lengths: Positions) -> NDArray[np.bytes_] | None:
        """None if a cell is too long, or ends in a NUL, which NumPy would drop."""
        width = int(lengths.max(initial=1))
        if width > _WIDEST or not self.raw[(at + lengths - 1)[lengths > 0]].all():
            return None
        strings = self.values(at, f"S{width}")
        cells = strings.view(np.uint8).reshape(-1, width)
        cells *= np.arange(width, dtype=np.uint8) < lengths.astype(np.uint8)[:, None]
        return strings

    def cells(self, at: Positions, lengths: Positions) -> list[bytes]:
        if (strings := self.strings(at, lengths)) is not None:
            return list(strings.tolist())
        return list(map(self.data.__getitem__, map(slice, at.tolist(), (at + lengths).tolist())))

    def texts(self, at: Positions, lengths: Positions, missing: NDArray[np.bool_]) -> Any:
        """A column of UTF-8 text, in which the `missing` cells are NULL."""
        if not missing.any() and (strings := self.strings(at, lengths)) is not None:
            return strings
        return coded(self.cells(at[~missing], lengths[~missing]), bytes.decode, missing)


def coded(cells: Any, convert: Callable[[Any], Any] | None = None, missing: Any = None) -> Coded:
    """A column by its distinct values, each of which goes through `convert` once.

    If a mask of `missing` cells is given, those are NULL, and `cells` has only the others.
    """
    if isinstance(cells, Coded):
        values, indices = cells.values, cells.indices
    else:
        places: dict[Any, int] = defaultdict(count().__next__)
        indices = np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))
        values = list(places)
    values = list(map(convert, values)) if convert else values
    if missing is None or not missing.any():
        return Coded(values, indices)
    spread = np.full(len(missing), len(values))
    spread[~missing] = indices
    return Coded([*values, None], spread)
