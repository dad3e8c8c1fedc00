"""Evens out what libraries deliver, so that a column reads alike through every driver."""

import datetime
from array import array
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import Any
from zoneinfo import ZoneInfo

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
        return np.strings.rstrip(column, b" ") if trim and _may_be_padded(column) else column
    if not isinstance(column, Coded):
        # To Python, and so to `distinct`, the two instants of an ambiguous time are equal.
        if getattr(next(filter(None, column), None), "tzinfo", None):
            column = list(map(_local_time, column))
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
    return value


def _may_be_padded(column: NDArray[Any]) -> bool:
    return column.dtype.kind == "S" and b" " in column.tobytes()


def _local_time(value: Any) -> Any:
    """Without its offset, if the time zone alone can tell which instant it is."""
    if not isinstance(value, datetime.datetime) or value.tzinfo is None:
        return value
    name = getattr(value.tzinfo, "key", None) or getattr(value.tzinfo, "zone", None)  # or pytz's
    local = value.replace(tzinfo=None)
    if name:
        zoned = local.replace(tzinfo=ZoneInfo(name))
        is_clear = zoned.replace(fold=0).utcoffset() == zoned.replace(fold=1).utcoffset()
    else:
        is_clear = not value.utcoffset()
    return local if is_clear else value.isoformat(" ")
