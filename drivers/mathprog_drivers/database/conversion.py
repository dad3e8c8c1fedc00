"""Makes parameters of a model's values, and sees that no column silently cuts or rounds one."""

import re
import sys
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mathprog_drivers.database.columns import NUMERIC, Column, Kind
from mathprog_drivers.database.links.base import Link
from mathprog_drivers.database.rows import Field, number_parameters
from mathprog_io.plugin import Coded, TableError

_NOISE = 1e-14
"""A relative difference too small to show in the 15 digits that glpsol writes."""
_NUMBER = r"\s*[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?\s*"


def kinds_of(column: Any) -> set[Kind]:
    """TEXT, DOUBLE and INTEGER, for the values that a column to be written holds."""
    if not isinstance(column, Coded):
        return {Kind.DOUBLE}
    return {
        Kind.TEXT if isinstance(value, str) else Kind.DOUBLE if value % 1 else Kind.INTEGER
        for value in _used(column).values
        if value is not None and value == value
    }


class Converter:
    """Converts one field. `column` is where it goes, if known; unless `stored`, it is compared."""

    def __init__(
        self,
        field: str,
        column: Column | None,
        link: Link,
        warn: Callable[[str], None],
        *,
        stored: bool,
    ) -> None:
        self._field = field
        self._column = column or Column(field, "", Kind.OTHER)
        self._is_money = self._column.declared == "money"
        self._stored = stored
        self._link = link
        self._warn: Callable[[str], None] | None = warn
        self._rows_before = 0
        self._indices: NDArray[np.intp] = np.empty(0, np.intp)
        self._longest = 26  # of a number

    def converted(self, column: Any) -> Field:
        """The next batch's values, as the column takes them."""
        self._rows_before += len(self._indices)
        if isinstance(column, Coded):
            column = _used(column)
            self._indices = column.indices
            is_text = np.array([isinstance(value, str) for value in column.values], bool)
            self._check_texts(column.values, np.flatnonzero(is_text).tolist())
            if is_text.all():
                return Field(column, self._column.declared, self._longest)
            values = np.array(column.values, object)
            numbers = self._numbers(np.where(is_text, np.nan, values).astype(float))
            values = np.where(is_text, values, self._parameters(numbers))
        else:
            self._indices = np.arange(len(column))
            numbers = self._numbers(np.asarray(column, float))
            if self._column.kind not in (Kind.TEXT, Kind.FLAG) and not self._is_money:
                return Field(numbers, self._column.declared, self._longest)
            values = self._parameters(numbers)
        return Field(Coded(values.tolist(), self._indices), self._column.declared, self._longest)

    def _numbers(self, numbers: NDArray[np.float64]) -> NDArray[np.float64]:
        if not self._link.dialect.has_infinity:
            numbers = numbers.clip(-sys.float_info.max, sys.float_info.max)
        return self._checked(numbers) if self._stored else numbers

    def _parameters(self, numbers: NDArray[np.float64]) -> NDArray[np.object_]:
        values, present = number_parameters(numbers), ~np.isnan(numbers)
        if self._column.kind in (Kind.TEXT, Kind.FLAG):
            # A database would spell it its own way, and some keep only 15 digits.
            values[present] = list(map(str, values[present]))
            self._check_lengths(values.tolist(), np.flatnonzero(present).tolist())
        elif self._is_money:  # PostgreSQL makes money of a decimal, but not of a double.
            values[present] = list(map(Decimal, map(str, values[present])))
        return values

    def _checked(self, numbers: NDArray[np.float64]) -> NDArray[np.float64]:
        column = self._column
        with np.errstate(over="ignore", invalid="ignore"):
            if column.kind is Kind.INTEGER:
                kept = numbers.round()
            elif column.scale is not None:
                kept = numbers.round(column.scale)
            elif column.kind is Kind.SINGLE:
                kept = np.char.mod("%.6g", numbers).astype(float)
            else:
                return numbers
            changed = np.isfinite(kept) & (abs(kept - numbers) > _NOISE * abs(numbers))
        for place in np.flatnonzero(changed)[:1].tolist():
            if column.kind is Kind.INTEGER:
                hint = "Use round() in the model, or a DOUBLE column."
                raise TableError(self._about(place, numbers[place], "is not whole"), None, hint)
            self._warn_once(place, numbers[place], "is rounded")
        return kept if column.kind is Kind.INTEGER else numbers

    def _check_texts(self, values: Any, places: list[int]) -> None:
        self._check_lengths(values, places)
        if not self._stored:
            return
        if self._column.kind in NUMERIC:
            for place in places:
                text = values[place]
                if re.fullmatch(_NUMBER, text):
                    self._check_numeral(place, text)
                elif not self._link.refuses_text_as_number:
                    raise TableError(self._about(place, text, "is not a number"))
        elif self._column.kind is Kind.DATE:
            for place in places:
                if re.search(r"[ T](?=\d\d?:)[0:.]*[1-9]", values[place]):
                    self._warn_once(place, values[place], "loses its time of day")

    def _check_numeral(self, place: int, text: str) -> None:
        number = float(text)
        if text not in (repr(number), f"{number:.0f}") or (
            number % 1 and self._column.kind is not Kind.DOUBLE
        ):
            self._warn_once(place, text, "becomes a number that may read differently")

    def _check_lengths(self, values: Any, places: list[int]) -> None:
        lengths = list(map(len, map(values.__getitem__, places)))
        longest = max(lengths, default=0)
        self._longest = max(self._longest, longest)
        if self._stored and self._column.length is not None and longest > self._column.length:
            place = places[lengths.index(longest)]
            raise TableError(self._about(place, values[place], "is too long"))

    def _warn_once(self, place: int, value: Any, problem: str) -> None:
        if self._warn:
            self._warn(self._about(place, value, problem))
            self._warn = None

    def _about(self, place: int, value: Any, problem: str) -> str:
        row = self._rows_before + int(np.argmax(self._indices == place)) + 1
        return (
            f"row {row}: {shown(value)} in field {self._field} {problem}"
            f" (column {self._column.name} is {self._column.declared})"
        )


def shown(value: Any) -> str:
    text = "NULL" if value is None else repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else f"{text[:80]}..."


def _used(column: Coded) -> Coded:
    """Without the values that no record holds."""
    if len(column.values) == 1 and len(column.indices):
        return Coded(list(column.values), column.indices)
    if len(column.values) > 10 * len(column.indices):  # Sorting is then the lesser work.
        used, indices = np.unique(column.indices, return_inverse=True)
    else:
        is_used = np.zeros(len(column.values), bool)
        is_used[column.indices] = True
        used, indices = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[column.indices]
    return Coded(list(map(column.values.__getitem__, used.tolist())), indices)
