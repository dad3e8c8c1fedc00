"""Collects a source's batches into checked columns, and makes sets and parameters of them."""

import math
from bisect import bisect_right
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet, Origin
from mathprog_core.errors import TableError
from mathprog_core.store.arrays import Array, Codes, Mask, joined
from mathprog_core.store.index import TupleIndex, is_dense_key
from mathprog_core.store.symbols import Symbols, tuple_text
from mathprog_core.tables.batches import RowBatch, as_batches
from mathprog_core.tables.columns import NO_VALUE, BadValue, to_codes, to_numbers
from mathprog_core.tables.contract import Batch
from mathprog_core.tables.fields import match_fields, missing_field

_LONGEST_SHOWN = 80
_FLAGS_PER_RECORD = 16
_MIXER = 0x1E3779B97F4A7C15


class Places:
    """Where each record of a source stands."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.count = 0
        self._starts: list[int] = []
        self._locators: list[Callable[[int], str] | None] = []

    def add(self, size: int, locate: Callable[[int], str] | None) -> None:
        self._starts.append(self.count)
        self._locators.append(locate)
        self.count += size

    def within(self, record: int) -> str:
        batch = bisect_right(self._starts, record) - 1
        locate = self._locators[batch]
        return locate(int(record) - self._starts[batch]) if locate else f"row {record + 1}"

    def locate(self, record: int) -> str:
        return f"{self.source}, {self.within(record)}"


class _Chosen:
    """The places of those records that a mask keeps."""

    def __init__(self, places: Places, kept: Mask) -> None:
        self._places = places
        self._kept = kept

    def locate(self, record: int) -> str:
        return self._places.locate(int(self._kept.nonzero()[0][record]))


class Records:
    """A whole source, in which every record has a key of its own.

    `codes` has a column for each key and symbolic field (`NO_VALUE` where there is none), and
    `numbers` one for each numeric field (NaN). A field may be in both. Without `keys`, records
    may repeat. `yielded` is whatever a driver's `read` may return.
    """

    def __init__(
        self,
        source: str,
        yielded: Any,
        symbols: Symbols,
        *,
        keys: Sequence[str],
        symbolic: Collection[str] = (),
        numeric: Collection[str] = (),
        warn: Callable[[str], None],
    ) -> None:
        self.places = Places(source)
        self._symbols = symbols
        self._keys = keys
        self._warn = warn
        self._rounded: set[str] = set()
        self._code_parts: dict[str, list[Array]] = {field: [] for field in (*keys, *symbolic)}
        self._number_parts: dict[str, list[Array]] = {field: [] for field in numeric}
        self._fields = list(self._code_parts | self._number_parts)
        self._unseen = dict.fromkeys(self._fields)
        self._names: Sequence[str] = ()
        for batch in as_batches(yielded):
            self._add(batch)
        if self.places.count and self._unseen:
            raise missing_field(source, next(iter(self._unseen)), self._names)
        self.codes = _whole(self._code_parts, np.int32)
        self.numbers = _whole(self._number_parts, float)
        self._refuse_duplicates()

    def __len__(self) -> int:
        return self.places.count

    @property
    def key_columns(self) -> list[Codes]:
        return [self.codes[field] for field in self._keys]

    def given_set(self) -> GivenSet:
        return GivenSet(self.key_columns, self.places)

    def given_parameter(self, field: str, *, symbolic: bool) -> GivenParameter:
        """A record with no value in `field` gives no member, so that the default applies."""
        values = self.codes[field] if symbolic else self.numbers[field]
        absent = values == NO_VALUE if symbolic else np.isnan(values)
        if not absent.any():
            return GivenParameter(self.key_columns, values, self.places)
        kept = ~absent
        origin: Origin = _Chosen(self.places, kept)
        return GivenParameter([column[kept] for column in self.key_columns], values[kept], origin)

    def _add(self, batch: Batch) -> None:
        source = self.places.source
        sizes = set(map(len, batch.columns))
        if len(sizes) > 1 or len(batch.names) != len(batch.columns):
            raise TableError(f"the driver gave a batch of {source} whose columns do not line up")
        size = max(sizes, default=0)
        if not size:
            return
        self._names = list(map(str, batch.names))
        try:
            places = match_fields(self._fields, self._names)
        except TableError as error:
            raise TableError(f"{source}: {error.message}", None, *error.hints) from None
        start = self.places.count
        self.places.add(size, batch.locate)
        for field in self._fields:
            if field in places:
                self._unseen.pop(field, None)
                column = batch.columns[places[field]]
            elif isinstance(batch, RowBatch) and field not in self._keys:
                column = np.full(size, np.nan)
            else:
                raise missing_field(source, field, self._names)
            try:
                self._convert(field, column, start)
            except BadValue as bad:
                place = self.places.locate(start + bad.record)
                message = f"{place}: {_shown(bad.value)} in field {field} {bad.problem}"
                raise TableError(message, None, self._remedy(field, bad)) from None

    def _convert(self, field: str, column: Any, start: int) -> None:
        if field in self._code_parts:
            watch = field in self._keys and field not in self._rounded
            rounded = partial(self._warn_of_rounding, field, start) if watch else None
            codes = to_codes(column, self._symbols, rounded)
            if field in self._keys and codes.min() == NO_VALUE:
                place = self.places.locate(start + int(codes.argmin()))
                raise TableError(f"{place}: key field {field} has no value")
            self._code_parts[field].append(codes)
        if field in self._number_parts:
            self._number_parts[field].append(to_numbers(column))

    def _remedy(self, field: str, bad: BadValue) -> str:
        if field in self._number_parts and isinstance(bad.value, str):
            return "For no value, leave it empty; for text, declare the parameter symbolic."
        return ""

    def _warn_of_rounding(self, field: str, start: int, record: int, value: Any) -> None:
        self._rounded.add(field)
        self._warn(
            f"{self.places.locate(start + record)}: key {value} in field {field} loses digits as "
            f"a number, and becomes {float(value):.0f}. Give the field as text to keep them."
        )

    def _refuse_duplicates(self) -> None:
        if not self._keys or len(self) < 2 or not _may_repeat(self.key_columns):
            return
        if duplicate := TupleIndex(self.key_columns).first_duplicate():
            earlier, later = duplicate
            key = tuple_text([self._symbols.value(int(c[later])) for c in self.key_columns])
            raise TableError(
                f"{self.places.locate(later)}: duplicate key {key} in [{', '.join(self._keys)}], "
                f"first seen at {self.places.within(earlier)}"
            )


def _may_repeat(columns: list[Codes]) -> bool:
    """A quick look, in far less time and memory than an index of the tuples would take."""
    size = len(columns[0])
    lows = [int(column.min()) for column in columns]
    spans = [int(column.max()) - low + 1 for column, low in zip(columns, lows, strict=True)]
    is_dense = math.prod(spans) <= min(_FLAGS_PER_RECORD * size, 1 << 30)
    if not is_dense and any(map(is_dense_key, columns)):
        return False
    keys: Array = np.zeros(size, np.int32 if is_dense else np.int64)
    for column, low, span in zip(columns, lows, spans, strict=True):
        keys *= span if is_dense else _MIXER
        keys += column
        keys -= low
    if is_dense:
        seen = np.zeros(math.prod(spans), bool)
        seen[keys] = True
        return bool(np.count_nonzero(seen) < size)
    keys.sort()
    return bool((keys[1:] == keys[:-1]).any())


def _whole(parts: dict[str, list[Array]], dtype: Any) -> dict[str, Array]:
    """Join each field's parts, letting them go before the next field's are joined."""
    return {field: joined(parts.pop(field), dtype) for field in list(parts)}


def _shown(value: Any) -> str:
    text = repr(value) if isinstance(value, str | bytes) else str(value)
    return text if len(text) <= _LONGEST_SHOWN else text[:_LONGEST_SHOWN] + "..."
