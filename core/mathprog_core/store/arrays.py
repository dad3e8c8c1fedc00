"""Names for the kinds of array that the stages exchange, and small helpers on them."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Codes: TypeAlias = Array  # int32: symbols, as `Symbols` codes them
Numbers: TypeAlias = Array  # float64
Mask: TypeAlias = Array  # bool
Rows: TypeAlias = Array  # integers that index another array
Objects: TypeAlias = Array  # Python strings and floats

ALL_ROWS: Mask = np.broadcast_to(True, 1)
"""A read-only mask whose one value stands for every row."""


@cache
def keep_working_memory() -> None:
    """Spare temporary arrays most of their page faults. Without glibc, this has no effect.

    Once it has freed a block this large, glibc keeps the memory of smaller ones for the next. The
    second block then comes from its heap, for which NumPy so asks for huge pages.
    """
    for megabytes in 31, 30:
        np.empty(megabytes << 20, np.uint8)


def filled(values: Array, size: int) -> Array:
    """`values` at full length: one value stands for the same value in every row."""
    return values if len(values) == size else values.repeat(size)


def repeating(values: Array, size: int) -> Array:
    """Like `filled`, but as a view that takes no memory and must not be changed."""
    return values if len(values) == size else np.ndarray(size, values.dtype, values.copy(), 0, (0,))


def picked(values: Array, rows: Rows) -> Array:
    """`values[rows]`, where one value stands for all rows and so stays as it is."""
    return values if len(values) == 1 else values[rows]


def joined(parts: list[Array], dtype: Any) -> Array:
    if len(parts) == 1:
        return parts[0].astype(dtype, copy=False)
    return np.concatenate(parts, dtype=dtype) if parts else np.empty(0, dtype)


def joined_columns(pieces: list[list[Array]], width: int) -> list[Codes]:
    return [joined([piece[place] for piece in pieces], np.int32) for place in range(width)]


def objects(values: list[Any]) -> Objects:
    return np.fromiter(values, object, len(values))


def run_offsets(counts: Rows) -> Rows:
    """Where each run begins, and after them the total."""
    offsets = np.zeros(len(counts) + 1, np.intp)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def unroll(starts: Rows, counts: Rows) -> tuple[Rows, Rows]:
    """For all runs `starts[k] ... starts[k] + counts[k] - 1`: each element's k, and itself."""
    owners = np.arange(len(counts)).repeat(counts)
    return owners, np.arange(len(owners)) + (starts - counts.cumsum() + counts).repeat(counts)
