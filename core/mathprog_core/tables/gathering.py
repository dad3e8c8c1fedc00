"""Joins what a driver yields (rows, DataFrames, batches) into columns of symbols and numbers."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain, groupby, islice, repeat
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mathprog_core.errors import TableError
from mathprog_core.interruption import checkpoint
from mathprog_core.store.arrays import Array, Codes, joined
from mathprog_core.store.symbols import Symbol, Symbols
from mathprog_core.tables.columns import NO_VALUE, Converted, to_codes, to_numbers
from mathprog_core.tables.contract import Batch, Unreadable
from mathprog_core.tables.fields import match_fields, missing_field
from mathprog_core.tables.places import Places

if TYPE_CHECKING:
    from mathprog_core.tables.wide import Wide

_ROW = (dict, Mapping)  # a plain dictionary is told faster
_ROWS_AT_ONCE = 20_000


class Reading(NamedTuple):
    """What is wanted of a source: its fields, and the core's options for them.

    With `wide`, there is one field besides the keys, and each cell that has a value is a record.
    Unless the source is taken `verbatim`, rows and keys that may not be meant draw warnings.
    `how_to_set` is that of its `Table`, if it can take options.

    `respell` gives the symbols that cells stand for, where a source has a spelling of its own.
    `members` gives the symbols that a key field's domain has, if they are known. A record with the
    value `padding` only fills the table up, and is left out if it does not fit.
    """

    keys: Sequence[str]
    warn: Callable[[str], None]
    symbolic: Collection[str] = ()
    numeric: Collection[str] = ()
    wide: "Wide | None" = None
    verbatim: bool = True
    numeric_text: str | None = None
    text_fields: Collection[str] = ()
    missing: str | None = None
    how_to_set: Callable[..., str] | None = None
    respell: Callable[[Symbol], Symbol] | None = None
    members: Callable[[str], Codes | None] | None = None
    padding: float | None = None
    keeps_faults: bool = False


class RawTable:
    """All the rows of a source, before anything has judged them.

    `codes` has a column for each key and symbolic field (`NO_VALUE` where there is none), and
    `numbers` one for each numeric field (NaN). By field and then row, `unreadable` has the cells
    that gave no value, and `formatted` the text of numbers such as `12%`. `long_numbers` has each
    field's `Converted.long_number`, and `gaps` the number of blank rows above each row that has
    any. The text of the `verbatim` fields is meant as it is. `records` marks the rows that count.
    """

    def __init__(self, source: str, yielded: Any, symbols: Symbols, reading: Reading) -> None:
        keys, symbolic, numeric = list(reading.keys), reading.symbolic, reading.numeric
        if wide := reading.wide:
            keys = wide.row_keys(keys)
            symbolic, numeric = ((), wide.members) if numeric else (wide.members, ())
        self.symbols, self.reading, self.keys, self.warn = symbols, reading, keys, reading.warn
        self.places = Places(source)
        self.unreadable: dict[str, dict[int, Unreadable]] = {}
        self.formatted: dict[str, dict[int, str]] = {}
        self.long_numbers: dict[str, int] = {}
        self.gaps: dict[int, int] = {}
        self.verbatim = set(keys)
        self._last_row: int | None = None
        self._code_parts: dict[str, list[Array]] = {field: [] for field in (*keys, *symbolic)}
        self._number_parts: dict[str, list[Array]] = {field: [] for field in numeric}
        self._fields = list(self._code_parts | self._number_parts)
        self._unseen = dict.fromkeys(self._fields)
        self._names: list[str] = []
        self._columns: dict[str, int] = {}
        for batch in as_batches(yielded):
            checkpoint()
            self._add(batch)
        if self.places.count and self._unseen:
            raise missing_field(source, next(iter(self._unseen)), self._names)
        # Each field's parts are let go before the next field's are joined.
        self.codes = {f: joined(self._code_parts.pop(f), np.int32) for f in [*self._code_parts]}
        self.numbers = {f: joined(self._number_parts.pop(f), float) for f in [*self._number_parts]}
        self.records = np.ones(len(self), bool)

    def __len__(self) -> int:
        return self.places.count

    def symbol(self, field: str, row: int) -> Symbol | None:
        code = int(self.codes[field][row])
        return None if code == NO_VALUE else self.symbols.value(code)

    def at(self, fields: Iterable[str], row: int) -> tuple[Symbol | None, ...]:
        return tuple(self.symbol(field, row) for field in fields)

    def _add(self, batch: Batch) -> None:
        source = self.places.source
        sizes = set(map(len, batch.columns))
        if len(sizes) > 1 or len(batch.names) != len(batch.columns):
            raise TableError(f"the driver gave a batch of {source} whose columns do not line up")
        size = max(sizes, default=0)
        if not size:
            return
        if (names := list(map(str, batch.names))) != self._names:
            try:
                self._names, self._columns = names, match_fields(self._fields, names)
            except TableError as error:
                raise TableError(f"{source}: {error.message}", None, *error.hints) from None
        start = self.places.count
        self.places.add(size, batch.locate)
        if batch.row_numbers is None:
            self._last_row = None
        else:
            self._find_gaps(batch.row_numbers, start)
        self.verbatim.intersection_update(batch.verbatim)
        for field in self._fields:
            if field in self._columns:
                self._unseen.pop(field, None)
                column = batch.columns[self._columns[field]]
            elif isinstance(batch, RowBatch) and field not in self.keys:
                column = np.full(size, np.nan)
            else:
                raise missing_field(source, field, self._names)
            if field in self._code_parts:
                self._note(self._code_parts, field, to_codes(column, self.symbols), start)
            if field in self._number_parts:
                self._note(self._number_parts, field, to_numbers(column), start)

    def _find_gaps(self, numbers: "Array | Sequence[int]", start: int) -> None:
        before = numbers[0] - 1 if self._last_row is None else self._last_row
        self._last_row = int(numbers[-1])
        if self._last_row - before > len(numbers):
            blanks = np.diff(numbers, prepend=before) - 1
            rows = blanks.nonzero()[0]
            self.gaps.update(zip((rows + start).tolist(), blanks[rows].tolist(), strict=True))

    def _note(self, parts: dict[str, list[Array]], field: str, column: Converted, at: int) -> None:
        parts[field].append(column.values)
        if column.unreadable:
            self.unreadable.setdefault(field, {}).update(_shifted(column.unreadable, at))
        if column.formatted:
            self.formatted.setdefault(field, {}).update(_shifted(column.formatted, at))
        if column.long_number is not None:
            self.long_numbers.setdefault(field, at + column.long_number)


def _shifted(by_row: dict[int, Any], start: int) -> dict[int, Any]:
    return dict(zip(map(start.__add__, by_row), by_row.values(), strict=True))


class RowBatch(Batch):
    """A batch made of a driver's single rows, which may leave out a field that has no value."""


def as_batches(yielded: Any) -> Iterator[Batch]:
    """`yielded` is an iterable of rows and batches, or one batch."""
    yielded = _as_batch(yielded) or yielded
    items = yielded if isinstance(yielded, Iterable) else [yielded]
    for are_rows, alike in groupby(items, lambda item: isinstance(item, _ROW)):
        # Each is copied, since a driver may use one dictionary again and again.
        while are_rows and (rows := list(map(dict, islice(alike, _ROWS_AT_ONCE)))):
            checkpoint()
            names = list(dict.fromkeys(chain.from_iterable(rows)))
            columns = [list(map(dict.get, rows, repeat(name))) for name in names]
            yield RowBatch(list(map(str, names)) or [""], columns or [[None] * len(rows)])
        for item in alike:
            checkpoint()
            if not (batch := _as_batch(item)):
                raise TableError(
                    f"the driver gave a value of type {type(item).__name__} in place of records",
                    None,
                    "A driver's read method yields mappings, Batch objects, DataFrames or Arrow "
                    "batches.",
                )
            yield batch


def _as_batch(item: Any) -> Batch | None:
    if isinstance(item, Batch):
        return item
    if hasattr(item, "column_names"):
        return Batch(item.column_names, item.columns)
    if hasattr(item, "iloc") and hasattr(item, "columns"):
        named = [(name, column) for name, column in item.items()]
        named += [
            (name, item.index.get_level_values(level))
            for level, name in enumerate(item.index.names)
            if name is not None and name not in item.columns
        ]
        return Batch([str(name) for name, _ in named], [column for _, column in named])
    return None
