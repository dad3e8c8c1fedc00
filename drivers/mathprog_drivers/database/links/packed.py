"""Takes a column out of a block of a server's rows, with no Python object for each cell."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mathprog_drivers.database.cells import distinct
from mathprog_io.plugin import ByteColumn, Coded

Positions = NDArray[np.intp]

EXACT_DIGITS = 15
"""A numeral of up to this length loses no digit as a double."""

_WIDEST = 64  # bytes; one longer cell would make every row that wide


class RowBytes:
    """Bytes that hold whole rows."""

    def __init__(self, data: bytes) -> None:
        self._data = data + bytes(_WIDEST)
        self.raw = np.frombuffer(self._data, np.uint8)

    def values(self, at: Positions, dtype: str) -> NDArray[Any]:
        """The value of this NumPy type that begins at each position."""
        size = np.dtype(dtype).itemsize
        everywhere = np.ndarray(len(self._data) - size + 1, dtype, self._data, strides=(1,))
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
        return list(map(self._data.__getitem__, map(slice, at.tolist(), (at + lengths).tolist())))

    def numerals(self, at: Positions, lengths: Positions) -> NDArray[np.float64]:
        """A column of numbers that are written out. An empty cell is NaN."""
        numbers, others = ByteColumn(self._data, at, at + lengths).numbers()
        texts = self.cells(at[others], lengths[others])
        numbers[others] = [float(text or "nan") for text in texts]
        return numbers

    def texts(self, at: Positions, lengths: Positions, missing: NDArray[np.bool_]) -> Any:
        """A column of UTF-8 text, in which the `missing` cells are NULL."""
        if not missing.any() and (strings := self.strings(at, lengths)) is not None:
            return strings
        values, indices = distinct(self.cells(at[~missing], lengths[~missing]))
        return with_nulls([value.decode() for value in values], indices, missing)


def with_nulls(values: list[Any], indices: Positions, missing: NDArray[np.bool_]) -> Coded:
    """`indices` are those of the cells that are not `missing`."""
    if not missing.any():
        return Coded(values, indices)
    spread = np.full(len(missing), len(values))
    spread[~missing] = indices
    return Coded([*values, None], spread)
