"""Evens out what libraries deliver, so that a column reads alike through every driver."""

import datetime
from array import array
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mathprog_io.plugin import Coded

_SAMPLE = 4000  # cells


def distinct(cells: Sequence[Any]) -> tuple[list[Any], NDArray[np.intp]]:
    """The different values, and each cell's place among them."""
    places: dict[Any, int] = defaultdict(count().__next__)
    indices = np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))
    return list(places), indices


def even_column(column: Any, *, numeric: bool, trim: bool) -> Any:
    """A column for the core. `trim` cuts trailing spaces, which is how CHAR is padded."""
    if isinstance(column, np.ndarray):
        return column
    if not isinstance(column, Coded):
        try:
            if numeric:
                return np.frombuffer(array("d", column))  # Unlike NumPy, it refuses text and None.
        except (TypeError, ValueError, OverflowError):
            pass
        try:
            is_varied = len(set(column[:_SAMPLE])) > 0.9 * _SAMPLE
            if is_varied and set(map(type, column)) == {str}:  # finding repeats would not pay
                return Coded(_trimmed(column) if trim else column, np.arange(len(column)))
            column = Coded(*distinct(column))
        except TypeError:
            return column  # An array, say: the core names the row.
    values = column.values
    if set(map(type, values)) != {str}:
        values = [_even_cell(value, trim) for value in values]
    elif trim:
        values = _trimmed(values)
    return Coded(values, column.indices)


def _trimmed(texts: Sequence[str]) -> Sequence[str]:
    is_padded = " \0" in "\0".join(texts) + "\0"
    return [text.rstrip(" ") for text in texts] if is_padded else texts


def _even_cell(value: Any, trim: bool) -> Any:
    if isinstance(value, str):
        return value.rstrip(" ") if trim else value
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None)  # The session's local time, which is all that ODBC gives.
    return value
