"""Lines of text put together from whole columns of pieces, a chunk at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np

from mathprog_core.store.arrays import Array, Mask, Numbers, Objects, Rows, objects

CHUNK = 1 << 13


class LineCounter:
    """A stream that passes its bytes on to another, and counts the lines in them."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self.count = 0

    def write(self, data: bytes) -> None:
        self.count += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
        self._stream.write(data)


def chunks(indices: Rows | int) -> Iterator[Rows]:
    """`indices`, or all below that number, in pieces."""
    if isinstance(indices, int):
        return (np.arange(k, min(k + CHUNK, indices)) for k in range(0, indices, CHUNK))
    return (indices[k : k + CHUNK] for k in range(0, len(indices), CHUNK))


def run_chunks(starts: Rows) -> Iterator[Rows]:
    """The numbers of the runs `starts[k]:starts[k + 1]`, in pieces of about equal total length."""
    weights = starts + np.arange(len(starts))
    first = 0
    while first < len(starts) - 1:
        stop = min(int(weights.searchsorted(weights[first] + CHUNK)), len(starts) - 1)
        yield np.arange(first, stop)
        first = stop


def write_text(stream: BinaryIO, text: str) -> None:
    stream.write(text.encode())


def write_pieces(stream: BinaryIO, *columns: Objects | str) -> None:
    """Write the first piece of each column, then the second of each, and so on."""
    size = next(len(column) for column in columns if not isinstance(column, str))
    pieces = np.empty((size, len(columns)), object)
    for place, column in enumerate(columns):
        pieces[:, place] = column
    write_text(stream, "".join(pieces.ravel().tolist()))


def each(spell: Callable[..., str], values: Array) -> Objects:
    return objects(list(map(spell, values.tolist())))


def number_table(values: Numbers, spell: Callable[[float], str] | str) -> tuple[Objects, Rows]:
    """The different values as text, by a function or a `%` pattern, and each value's place."""
    ordered = np.sort(values)  # with a search, much faster than np.unique on few different values
    is_new = np.ones(len(ordered), bool)
    is_new[1:] = ordered[1:] != ordered[:-1]
    distinct = ordered[is_new] + 0.0
    texts = each(spell.__mod__ if isinstance(spell, str) else spell, distinct)
    return texts, distinct.searchsorted(values)


def numbers(values: Numbers, spell: Callable[[float], str] | str = " %.15g") -> Objects:
    texts, ids = number_table(values, spell)
    return texts[ids]


def ordinals(indices: Rows, pattern: str = " %d") -> Objects:
    """Files count from 1."""
    return each(pattern.__mod__, indices + 1)


def choose(condition: Mask, yes: Objects | str, no: Objects | str = "") -> Objects:
    return np.where(condition, np.asarray(yes, object), np.asarray(no, object))


def pick(texts: tuple[str, ...], ids: Array) -> Objects:
    return objects(list(texts))[ids]


def lengths(texts: Objects) -> Rows:
    return np.fromiter(map(len, texts.tolist()), np.int32, len(texts))


def in_name_field(names: Objects) -> Objects:
    """Names in a report's column of 12 characters; a longer one gets a line to itself."""
    return choose(lengths(names) > 12, names + ("\n" + " " * 19), each("%-12s".__mod__, names))
