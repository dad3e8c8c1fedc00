"""Reads and writes a target's tables through the drivers, within one unit of work."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

import numpy as np

from mathprog_core.errors import TableError
from mathprog_core.store.arrays import Array, Codes
from mathprog_core.store.symbols import Symbol, Symbols, plain_text
from mathprog_core.tables.columns import NO_VALUE
from mathprog_core.tables.connections import Connections
from mathprog_core.tables.contract import Coded
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.records import Records
from mathprog_core.tables.unit import Unit, Written
from mathprog_io._storage.spelling import spelt, unspelt
from mathprog_io._storage.target import Target

Columns: TypeAlias = Sequence[Array | Coded]
Shape: TypeAlias = Mapping[str, type]
Row: TypeAlias = Mapping[str, Any]

# A driver's remedy may be an option, but there is no table statement to put it in.
_REMEDIES = {
    '"missing=': "For no value, leave it empty.",
    '"encoding=': "Save the file as UTF-8.",
    '"decimal=': "Write the file's numbers with decimal points, no grouping, and commas between.",
}
_IN_SCHEMA = "SELECT table_name AS name FROM information_schema.tables WHERE table_schema = "
_CATALOGUES = (
    "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')",
    f"{_IN_SCHEMA}current_schema()",
    f"{_IN_SCHEMA}database()",
)


class Direct(Exchange):
    """Works in a unit that has begun elsewhere, and is deaf to `--dsn`."""

    def __init__(self, unit: Unit) -> None:
        super().__init__(connections=Connections(environ={}), display=unit.warn, notify=unit.warn)
        self._shared = unit

    @contextmanager
    def unit_of_work(self) -> Iterator[Unit]:
        try:
            yield self._shared
        except TableError as error:
            error.hints = list(map(_without_option, error.hints))
            raise


class Tables:
    """`rows_written` has the number of rows for each write so far."""

    def __init__(self, target: Target, unit: Unit) -> None:
        self.target = target
        self.unit = unit
        self.rows_written: list[int] = []
        self._exchange = Direct(unit)
        self._spellings: dict[str, str] = {}
        self.files: list[str] = []
        if target.is_folder:
            with suppress(OSError):
                names = sorted(os.listdir(target.location))
                self.files = [name for name in names if name.lower().endswith(".csv")]

    def place(self, name: str) -> str:
        if self.target.is_folder:
            return self._file(name)
        return f"{'table' if self.target.is_database else 'sheet'} {name} in {self.target.place}"

    def names(self) -> list[str]:
        """Of the tables that are there. A database of an unknown kind seems to have none."""
        if self.target.is_folder:
            return [file[:-4] for file in self.files]
        if self.target.is_workbook:
            from python_calamine import CalamineWorkbook

            with CalamineWorkbook.from_path(self.target.location) as workbook:
                return workbook.sheet_names
        for query in _CATALOGUES:
            symbols = Symbols()
            # In a unit of its own, since a query that fails may spoil a transaction.
            with suppress(TableError), Unit(self.unit.warn) as unit:
                found = Direct(unit).read(self._arguments(query), [], ["name"], symbols)
                return list(map(plain_text, symbols.decode(found.codes["name"])))
        return []

    def shape(self, name: str, expected: Sequence[str]) -> Shape | None:
        """The columns of the table of that name, or None."""
        shape = self._exchange.columns(self._arguments(name), expected)
        if shape is None and self.target.is_database and name != name.lower():
            # MySQL tells letter cases apart on some systems only.
            shape = self._exchange.columns(self._arguments(name.lower()), expected)
            if shape is not None:
                self._spellings[name] = name.lower()
        return shape

    def checked_shape(self, name: str, fields: Sequence[str]) -> Shape | None:
        """Like `shape`, for a table that is to be written: any other columns are an error."""
        shape = self.shape(name, fields)
        if shape is not None and sorted(map(folded, shape)) != sorted(map(folded, fields)):
            raise TableError(
                f"{self.place(name)} has another shape, and is left as it is",
                None,
                f"It has the columns {', '.join(shape)}, not {', '.join(fields)}.",
                "Rename or remove it, or choose another target.",
            )
        return shape

    def read(
        self,
        name: str,
        keys: Sequence[str],
        fields: Sequence[str],
        symbols: Symbols,
        *,
        numeric: Sequence[str] = (),
        is_ours: bool = True,
    ) -> Records:
        """In a table that `is_ours`, text is meant just as it stands."""
        exact = "trim=no" if self.target.is_database else "numeric_text=symbol"
        options = [exact] if is_ours and not self.target.is_folder else []
        arguments = self._arguments(name, *options)
        return self._exchange.read(arguments, fields, keys, symbols, numeric=numeric, name=name)

    def symbols_in(self, codes: Codes, symbols: Symbols) -> Codes:
        """A column as it was read, with a database's spelling undone."""
        if not self.target.is_database:
            return codes
        codes, present = codes.copy(), codes != NO_VALUE
        values, ids = symbols.distinct(codes[present])
        codes[present] = symbols.encode(list(map(unspelt, values)))[ids]
        return codes

    def read_rows(self, name: str, fields: Mapping[str, type]) -> list[Row]:
        """A small table, if there is one. A field is `str`, `float`, or `object` for a symbol.

        Where a cell or a whole column is missing, the value is None.
        """
        present = set(map(folded, self.shape(name, list(fields)) or ()))
        names = [field for field in fields if field in present]
        if not names:
            return []
        symbols = Symbols()
        records = self.read(
            name, [], names, symbols, numeric=[n for n in names if fields[n] is float]
        )
        columns: dict[str, list[Any]] = {field: [None] * len(records) for field in fields}
        for field, numbers in records.numbers.items():
            columns[field] = np.where(np.isnan(numbers), np.array(None), numbers).tolist()
        for field, codes in records.codes.items():
            is_text = fields[field] is str
            for record, code in enumerate(codes if is_text else self.symbols_in(codes, symbols)):
                if code != NO_VALUE:
                    symbol = symbols.value(int(code))
                    columns[field][record] = plain_text(symbol) if is_text else symbol
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def write_rows(
        self, name: str, fields: Mapping[str, type], rows: Sequence[Row], mode: str
    ) -> None:
        def column(field: str) -> Array | Coded:
            cells = [math.nan if row[field] is None else row[field] for row in rows]
            if fields[field] is float:
                return np.array(cells, float)
            is_spelt = fields[field] is object and self.target.is_database
            return Coded(_spelt_cells(cells) if is_spelt else cells, np.arange(len(cells)))

        numeric = [field for field, kind in fields.items() if kind is float]
        self._write(name, list(fields), [list(map(column, fields))], mode, numeric)

    def numeric_fields(
        self, name: str, shape: Shape | None, fields: Sequence[str], batches: Sequence[Columns]
    ) -> list[str]:
        """The fields that a database holds as numbers. Text for such a column is an error."""
        if not self.target.is_database:
            return []
        types = {folded(column): kind for column, kind in (shape or {}).items()}
        numeric = []
        for place, field in enumerate(fields):
            columns = [batch[place] for batch in batches]
            coded = [column.values for column in columns if isinstance(column, Coded)]
            cells = [cell for values in coded for cell in values if cell == cell]
            text = next(filter(str.__instancecheck__, cells), None)
            if types.get(folded(field)) is float and text is not None:
                raise TableError(
                    f"{self.place(name)} has another shape, and is left as it is",
                    None,
                    f"Its column {field} holds numbers, and cannot take the text {text!r}.",
                    "Make it a text column, or choose another target.",
                )
            has_numbers = text is None and bool(cells or len(coded) < len(columns))
            if types[folded(field)] is float if shape else has_numbers:
                numeric.append(field)
        return numeric

    def write(
        self,
        name: str,
        shape: Shape | None,
        fields: Sequence[str],
        batches: Sequence[Columns],
        mode: str,
    ) -> None:
        """`shape` is what `checked_shape` gave."""
        numeric = self.numeric_fields(name, shape, fields, batches)
        if self.target.is_database:
            batches = [
                [
                    Coded(_spelt_cells(column.values), column.indices)
                    if isinstance(column, Coded) and field not in numeric
                    else column
                    for field, column in zip(fields, batch, strict=True)
                ]
                for batch in batches
            ]
        self._write(name, fields, batches, mode, numeric)

    def summarise(self, committed: list[Written]) -> None:
        """Put one entry in place of these writes, which were the last tables to be written."""
        places = [k for k, written in enumerate(committed) if written.rows is not None]
        if count := len(self.rows_written):
            for place in reversed(places[-count:]):
                del committed[place]
            committed.append(Written(self.target.place, sum(self.rows_written)))

    def _write(
        self,
        name: str,
        fields: Sequence[str],
        batches: Sequence[Columns],
        mode: str,
        numeric: Sequence[str],
    ) -> None:
        options = [f"mode={mode}", *["precision=exact"] * self.target.is_folder]
        self._exchange.write(self._arguments(name, *options), fields, batches, numeric=numeric)
        self.rows_written.append(sum(len(batch[0]) for batch in batches))

    def _arguments(self, name: str, *options: str) -> list[str]:
        if self.target.is_folder:
            return ["CSV", self._file(name), *options]
        driver = "SQL" if self.target.is_database else "Excel"
        return [driver, self.target.location, *options, self._spellings.get(name, name)]

    def _file(self, name: str) -> str:
        """A file in another letter case counts, as it does on Windows and macOS."""
        file = f"{name}.csv"
        if file not in self.files:
            file = next((other for other in self.files if folded(other) == folded(file)), file)
        return os.path.join(self.target.location, file)


def folded(name: str) -> str:
    return name.strip().casefold()


def coded(codes: Codes, symbols: Symbols) -> Coded:
    """A column for writing, with an empty cell for `NO_VALUE`."""
    present = codes != NO_VALUE
    if present.all():
        return Coded(*symbols.distinct(codes))
    values, ids = symbols.distinct(codes[present])
    indices = np.full(len(codes), len(values))
    indices[present] = ids
    return Coded([*values, math.nan], indices)


def check_version(tables: Tables, name: str, rows: Sequence[Row], known: int) -> None:
    newest = max((row["format_version"] or 0 for row in rows), default=0)
    if newest > known:
        raise TableError(
            f"{tables.place(name)} is in format {newest:g}, and this release knows up to {known}",
            None,
            "Upgrade mathprog-io.",
        )


def _without_option(hint: str) -> str:
    return next((remedy for option, remedy in _REMEDIES.items() if option in hint), hint)


def _spelt_cells(cells: Sequence[Symbol]) -> list[Symbol]:
    return [spelt(cell) if cell == cell else cell for cell in cells]  # NaN stays, for NULL
