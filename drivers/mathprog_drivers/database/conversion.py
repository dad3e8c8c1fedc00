"""Makes parameters of a model's values, and sees that no column silently cuts or rounds one."""

import re
import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, partial
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mathprog_drivers.database import rows
from mathprog_drivers.database.columns import NUMERIC, Column, ExistingTable, Kind
from mathprog_drivers.database.session import Session
from mathprog_drivers.files import is_long_key, used_values
from mathprog_io.plugin import Coded, TableError

_NOISE = 1e-14
"""A relative difference too small to show in the 15 digits that glpsol writes."""
_FLOATING = (Kind.SINGLE, Kind.DOUBLE)
_NUMBER = r"\s*[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?\s*"


def kinds_of(column: Any) -> set[Kind]:
    """TEXT, DOUBLE and INTEGER, for the values that a column to be written holds."""
    if not isinstance(column, Coded):
        return {Kind.DOUBLE}
    return {
        Kind.TEXT if isinstance(value, str) else Kind.DOUBLE if value % 1 else Kind.INTEGER
        for value in used_values(column)[0]
        if value is not None and value == value
    }


@dataclass(eq=False, repr=False)
class Converter:
    """Converts one field. `column` is where it goes, if known; unless `stored`, it is compared.

    A field that `is_key` says which rows of `table` to change.
    """

    session: Session
    warn: Callable[[str], None] | None
    table: ExistingTable | None
    field: str
    column: Column | None
    stored: bool
    is_key: bool

    def __post_init__(self) -> None:
        self._column = self.column or Column(self.field, "", Kind.OTHER)
        self._is_money = self._column.declared == "money"
        self._link = self.session.link
        self._keys = cache(partial(_keys_in, self.session, self.table, self.column))
        self._has_long_text = False
        self._rows_before = 0
        self._indices: NDArray[np.intp] = np.empty(0, np.intp)
        self._longest = 26  # of a number

    def converted(self, column: Any) -> rows.Field:
        """The next batch's values, as the column takes them."""
        self._rows_before += len(self._indices)
        if isinstance(column, Coded):
            values, self._indices = used_values(column)
            is_text = np.array([isinstance(value, str) for value in values], bool)
            self._convert_texts(values, np.flatnonzero(is_text).tolist())
            if not is_text.all():
                cells = np.array(values, object)
                numbers = self._numbers(np.where(is_text, np.nan, cells).astype(float))
                values = np.where(is_text, cells, self._parameters(numbers)).tolist()
        else:
            self._indices = np.arange(len(column))
            numbers = self._numbers(np.asarray(column, float))
            is_plain = self._column.kind not in (Kind.TEXT, Kind.FLAG) and not self._is_money
            if is_plain and not self._long_places(numbers, rows.LARGEST_INTEGER):
                return rows.Field(numbers, self._column.declared, self._longest)
            values = self._parameters(numbers).tolist()
        return rows.Field(Coded(values, self._indices), self._column.declared, self._longest)

    def _numbers(self, numbers: NDArray[np.float64]) -> NDArray[np.float64]:
        if not self._link.dialect.has_infinity:
            numbers = numbers.clip(-sys.float_info.max, sys.float_info.max)
        if self.is_key and not self._has_long_text:  # Beside their digits, numbers are exact too.
            for place in self._long_places(numbers, rows.EXACT_BELOW):
                self._check_key(place, int(numbers[place]))
        return self._checked(numbers) if self.stored else numbers

    def _long_places(self, numbers: NDArray[np.float64], least: float) -> list[int]:
        """Those of the numbers from `least` on that may be identifiers."""
        if self._column.kind in _FLOATING:
            return []
        most = 1e80 if self.is_key and self._column.kind is Kind.DECIMAL else rows.LARGEST_ID
        return np.flatnonzero((abs(numbers) >= least) & (abs(numbers) <= most)).tolist()

    def _check_key(self, place: int, key: int) -> None:
        """A key that may have been rounded must not find another's row, or make a new one."""
        if (known := self._keys()) is not None:
            alike = list(map(Decimal, known.get(float(key), ())))
            if alike == [key] or not (alike or self.stored):
                return
        problem = self._about(place, key, "is a key so long that it may have been rounded")
        hint = "Keep its digits as text: in quotes in a data section, or with text= in a table IN."
        raise TableError(problem, None, hint)

    def _parameters(self, numbers: NDArray[np.float64]) -> NDArray[np.object_]:
        values, present = rows.number_parameters(numbers), ~np.isnan(numbers)
        exact = int if self._column.kind is Kind.TEXT else self._link.long_integer
        for place in self._long_places(numbers, rows.LARGEST_INTEGER):
            values[place] = exact(int(numbers[place]))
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

    def _convert_texts(self, values: list[Any], places: list[int]) -> None:
        """Checks the texts, and puts an integer in place of the digits of a long one."""
        self._check_lengths(values, places)
        kind = self._column.kind
        if self.is_key or kind in NUMERIC:
            for place in compress(places, map(is_long_key, map(values.__getitem__, places))):
                self._has_long_text = True
                values[place] = self._long_number(place, values[place])
        if self.stored and kind in NUMERIC:
            for place in places:
                if not isinstance(text := values[place], str):
                    continue
                if re.fullmatch(_NUMBER, text):
                    number = float(text)
                    may_round = number % 1 and kind not in (Kind.DOUBLE, Kind.NUMBER)
                    if text not in (repr(number), f"{number:.0f}") or may_round:
                        self._warn_once(place, text, "becomes a number that may read differently")
                elif not self._link.refuses_text_as_number:
                    raise TableError(self._about(place, text, "is not a number"))
        elif self.stored and kind is Kind.DATE:
            for place in places:
                if re.search(r"[ T](?=\d\d?:)[0:.]*[1-9]", values[place]):
                    self._warn_once(place, values[place], "loses its time of day")
        elif self.stored and places and len(values) == 1:
            values[0] = self._link.dialect.spelt_for(self._column, values[0])

    def _long_number(self, place: int, text: str) -> Any:
        """As text it might be compared as a double, and so be equal to its neighbours."""
        number, kind = int(text), self._column.kind
        if not self._column.declared and self._link.dialect.compares_text_as_double:
            self._warn_once(place, text, rows.MAY_MATCH_NEIGHBOURS)
        if kind not in NUMERIC:  # SQLite's column without a type may hold either.
            known = self._keys() if self.is_key and kind is Kind.OTHER else None
            return number if known and number in known.get(float(number), ()) else text
        if kind in _FLOATING or (kind is Kind.NUMBER and not -(2**63) <= number < 2**63):
            if float(number) != number:
                hint = "Use a column of text, or of integers that are long enough."
                raise TableError(self._about(place, text, "would lose digits"), None, hint)
            return float(number)
        return number if -(2**63) <= number < 2**63 else self._link.long_integer(number)

    def _check_lengths(self, values: Any, places: list[int]) -> None:
        lengths = list(map(len, map(values.__getitem__, places)))
        longest = max(lengths, default=0)
        self._longest = max(self._longest, longest)
        if self.stored and self._column.length is not None and longest > self._column.length:
            place = places[lengths.index(longest)]
            raise TableError(self._about(place, values[place], "is too long"))

    def _warn_once(self, place: int, value: Any, problem: str) -> None:
        if self.warn:
            self.warn(self._about(place, value, problem))
            self.warn = None

    def _about(self, place: int, value: Any, problem: str) -> str:
        row = self._rows_before + int(np.argmax(self._indices == place)) + 1
        name, declared, *_ = self._column
        about = f" (column {name} is {declared})" if declared else ""
        return f"row {row}: {shown(value)} in field {self.field} {problem}{about}"


def shown(value: Any) -> str:
    text = "NULL" if value is None else repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else f"{text[:80]}..."


def _keys_in(
    session: Session, table: ExistingTable | None, column: Column | None
) -> dict[float, list[Any]] | None:
    """The numbers among a column's values, by their nearest doubles, if the column is known."""
    if not (table and column):
        return None
    found = defaultdict(list)
    query = f"SELECT DISTINCT {session.dialect.quote(column.name)} FROM {table.sql}"
    for (key,) in session.execute(query):
        if isinstance(key, int | float | Decimal) or (isinstance(key, str) and is_long_key(key)):
            found[float(key)].append(key)
    return found
