"""Reads the columns of numeric parameters."""

import math
import re
from collections.abc import Sequence

import numpy as np

from mathprog_drivers.csv.decimals import plain_decimals
from mathprog_drivers.csv.notation import Notation
from mathprog_drivers.csv.packed import distinct_texts
from mathprog_drivers.csv.quoting import unquoted
from mathprog_drivers.csv.scanning import Array, Block, Cells
from mathprog_io.plugin import Coded, Table, Unreadable

Value = str | float | Unreadable

_NOT_PLAIN_NUMBER = re.compile(r"[^0-9.eE+\-\0]")  # in fields joined by NUL, which none holds


class NumberReader:
    """Reads all of a file's numeric columns in one go, since a wide table may have thousands.

    Text that is no bare number is passed on, for the core to accept (`Infinity`, `12%`) or report.
    """

    def __init__(self, table: Table, columns: Sequence[int], notation: Notation) -> None:
        self._columns = columns
        self._notation = notation
        # The core applies this option. Doing so here too keeps a column with many NA in an array.
        self._missing = {
            "",
            *map(str.strip, table.options.get("missing", "").casefold().split(",")),
        }

    def read(self, block: Block) -> list["Array | Coded"]:
        if not self._columns:
            return []
        cells = block.cells_of(self._columns).within_quotes()
        numbers, others = plain_decimals(cells, self._notation.plain_mark)
        shape = len(block.firsts), len(self._columns)
        columns: list[Array | Coded] = list(numbers.reshape(shape).T)
        if not others.any():
            return columns
        texts, indices = distinct_texts(Cells(cells.text, cells.starts[others], cells.ends[others]))
        values = self._plain(texts) or list(map(self._value, texts))
        is_number = np.fromiter(map(float.__instancecheck__, values), bool, len(values))
        numbers[others] = np.where(is_number, np.array(values, object), 0.0).astype(float)[indices]
        if not is_number.all():
            passed_on = np.full(len(numbers), -1)  # each such cell's place in `values`
            passed_on[others] = np.where(is_number[indices], -1, indices)
            grid = passed_on.reshape(shape)
            for k in np.flatnonzero((grid >= 0).any(axis=0)).tolist():
                columns[k] = _mixed(numbers.reshape(shape)[:, k], grid[:, k], values)
        return columns

    def _plain(self, texts: list[str]) -> list[Value] | None:
        """The numbers, if every field is one as glpsol writes them."""
        if self._notation.plain_mark != ".":
            return None
        if _NOT_PLAIN_NUMBER.search("\0".join(texts)):
            return None
        try:
            numbers = np.fromiter(map(float, texts), float, len(texts))
        except ValueError:
            return None
        return (numbers + 0.0).tolist() if np.isfinite(numbers).all() else None

    def _value(self, written: str) -> Value:
        inner = unquoted(written)
        text = written if inner is None else inner
        return math.nan if text.strip().casefold() in self._missing else self._notation.value(text)


def _mixed(numbers: Array, places: Array, values: list[Value]) -> Coded:
    """A column of `numbers`, but of `values` where `places` has a place among those."""
    is_number = places < 0
    count = np.count_nonzero(is_number)
    used, indices = np.unique(places[~is_number], return_inverse=True)
    chosen = np.empty(len(places), np.intp)
    chosen[is_number], chosen[~is_number] = np.arange(count), count + indices
    return Coded([*numbers[is_number].tolist(), *map(values.__getitem__, used.tolist())], chosen)
