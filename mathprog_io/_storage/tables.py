"""Reads and writes a target's tables through its driver, within one unit of work."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from mathprog_core.errors import TableError
from mathprog_core.store.arrays import Array, Codes
from mathprog_core.store.symbols import Symbol, Symbols, plain_text
from mathprog_core.tables.access import TableAccess
from mathprog_core.tables.columns import NO_VALUE
from mathprog_core.tables.contract import Coded, Table
from mathprog_core.tables.options import core_options
from mathprog_core.tables.records import RecordFault, Records
from mathprog_core.tables.registry import load_driver
from mathprog_core.tables.unit import Unit, Written
from mathprog_core.tables.wide import Wide
from mathprog_io._storage.target import RUNS, Address, Target, folded

Columns: TypeAlias = Sequence[Array | Coded]
Shape: TypeAlias = Mapping[str, type]
"""A table's columns, as `Driver.columns` gives them."""
Row: TypeAlias = Mapping[str, Any]


class Tables:
    """A target's tables during one unit of work. A writer calls `lock` before anything else."""

    def __init__(self, target: Target, unit: Unit) -> None:
        self.target = target
        self.unit = unit
        self._driver = load_driver(target.driver_name)
        self._rows_written: list[int] = []
        self._has_warned = False

    def lock(self) -> None:
        """Wait for the target's other writers, and hold them off until the unit ends."""
        self._access(self.target.address(RUNS, ()), RUNS, mode="append").lock()

    def place(self, name: str) -> str:
        return self.target.place_of(self._address(name))

    def names(self) -> list[str]:
        """The names of the tables that are there, as far as the driver can tell."""
        return list(map(self.target.table_name, self._entries))

    def shape(self, name: str, expected: Sequence[str]) -> Shape | None:
        """The columns of the table of that name, or None. `expected` help to find a header."""
        return self._access(self._address(name), name, expected).columns()

    def read(
        self,
        name: str,
        keys: Sequence[str],
        fields: Sequence[str],
        symbols: Symbols,
        *,
        numeric: Sequence[str] = (),
        is_ours: bool = True,
        options: Mapping[str, str] | None = None,
        wide: Wide | None = None,
        faults: list[RecordFault] | None = None,
        respell: Callable[[Symbol], Symbol] | None = None,
        members: Callable[[str], Codes | None] | None = None,
    ) -> Records:
        """Read `keys` and `fields`: as numbers those in `numeric`, and all others as symbols.

        In a table that `is_ours`, text is meant just as it stands. `options` win over the user's.
        The other arguments are those of `TableAccess.read`.
        """
        symbolic = [field for field in fields if field not in numeric]
        access = self._access(
            self._address(name),
            name,
            list(dict.fromkeys([*keys, *symbolic, *numeric])),
            keys=keys,
            numeric=[field for field in numeric if field not in keys],
            usual=self.target.exact_options if is_ours else None,
            forced=options,
        )
        return access.read(
            symbols,
            symbolic,
            numeric,
            verbatim=is_ours,
            wide=wide,
            faults=faults,
            respell=respell,
            members=members,
        )

    def symbols_in(self, codes: Codes, symbols: Symbols, *, only_text: bool = False) -> Codes:
        """The symbols that a column's cells stand for. See `Target.from_cells`."""
        if self.target.stores_symbols_as_they_are:
            return codes
        codes, present = codes.copy(), codes != NO_VALUE
        cells, ids = symbols.distinct(codes[present])
        codes[present] = symbols.encode(self.target.from_cells(cells, only_text=only_text))[ids]
        return codes

    def read_rows(self, name: str, fields: Mapping[str, type]) -> list[Row]:
        """A small table of ours, if it is there. A field is `str`, `float`, or `object`: a symbol.

        Where a cell or a whole column is missing, the value is None.
        """
        present = set(map(folded, self.shape(name, list(fields)) or ()))
        names = [field for field in fields if field in present]
        if not names:
            return []
        symbols, exact = Symbols(), self.target.exact_options
        numeric = [field for field in names if fields[field] is float]
        records = self.read(name, [], names, symbols, numeric=numeric, options=exact)
        columns: dict[str, list[Any]] = {field: [None] * len(records) for field in fields}
        for field, numbers in records.numbers.items():
            columns[field] = np.where(np.isnan(numbers), np.array(None), numbers).tolist()
        for field, codes in records.codes.items():
            is_text = fields[field] is str
            for record, code in enumerate(self.symbols_in(codes, symbols, only_text=is_text)):
                if code != NO_VALUE:
                    symbol = symbols.value(int(code))
                    columns[field][record] = plain_text(symbol) if is_text else symbol
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def write_rows(
        self, name: str, fields: Mapping[str, type], rows: Sequence[Row], mode: str
    ) -> None:
        """The counterpart of `read_rows`."""

        def column(field: str) -> Array | Coded:
            values = [math.nan if row[field] is None else row[field] for row in rows]
            if fields[field] is float:
                return np.array(values, float)
            cells = self.target.to_cells(values, self._warn_once, only_text=fields[field] is str)
            return Coded(cells, np.arange(len(rows)))

        numeric = [field for field, kind in fields.items() if kind is float]
        shape = self.shape(name, list(fields))
        self._write(name, shape, list(fields), [list(map(column, fields))], mode, numeric)

    def numeric_fields(
        self, name: str, shape: Shape | None, fields: Sequence[str], batches: Sequence[Columns]
    ) -> list[str]:
        """The fields that a database holds as numbers. Text for such a column is an error."""
        if not self.target.has_schema:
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
        """Write batches of symbols and numbers. `shape` is that of the table that is there."""
        numeric = self.numeric_fields(name, shape, fields, batches)
        stored = [
            [
                Coded(self.target.to_cells(column.values, self._warn_once), column.indices)
                if isinstance(column, Coded) and field not in numeric
                else column
                for field, column in zip(fields, batch, strict=True)
            ]
            for batch in batches
        ]
        self._write(name, shape, fields, stored, mode, numeric)

    def probe(self, name: str, fields: Sequence[str]) -> None:
        """Fail now if appending these fields is bound to."""
        self._access(self._address(name), name, fields, mode="append").probe()

    def summarise(self, committed: list[Written]) -> None:
        """Put one entry in place of these writes, which were the last tables to be written."""
        places = [k for k, written in enumerate(committed) if written.rows is not None]
        if count := len(self._rows_written):
            for place in reversed(places[-count:]):
                del committed[place]
            committed.append(Written(self.target.place, sum(self._rows_written)))

    @cached_property
    def _entries(self) -> Sequence[str]:
        return sorted(self._access(Address(self.target.location), "").tables() or ())

    @cached_property
    def _entries_by_name(self) -> dict[str, list[str]]:
        entries: dict[str, list[str]] = {}
        for entry in self._entries:
            entries.setdefault(folded(self.target.table_name(entry)), []).append(entry)
        return entries

    def _address(self, name: str) -> Address:
        return self.target.address(name, self._entries_by_name.get(folded(name), ()))

    def _write(
        self,
        name: str,
        shape: Shape | None,
        fields: Sequence[str],
        batches: Sequence[Columns],
        mode: str,
        numeric: Sequence[str],
    ) -> None:
        if shape and mode == "append" and not self.target.has_schema:
            # A file has no defaults for the columns that its owner has added.
            others = [column for column in shape if folded(column) not in map(folded, fields)]
            fields = [*fields, *others]
            batches = [
                [*batch, *[np.full(len(batch[0]), np.nan)] * len(others)] for batch in batches
            ]
        access = self._access(
            self._address(name),
            name,
            fields,
            mode=mode,
            numeric=numeric,
            usual=self.target.exact_options,
            forced={"index": "run_id"} if fields[0] == "run_id" and mode == "append" else None,
        )
        access.write(batches)
        self._rows_written.append(sum(len(batch[0]) for batch in batches))

    def _access(
        self,
        address: Address,
        name: str,
        fields: Sequence[str] = (),
        *,
        keys: Sequence[str] = (),
        mode: str | None = None,
        numeric: Sequence[str] = (),
        usual: Mapping[str, str] | None = None,
        forced: Mapping[str, str] | None = None,
    ) -> TableAccess:
        """The user's options win over the `usual` ones, and `forced` ones over the user's."""
        wanted = {**(usual or {}), **self.target.options, **(forced or {})}
        known = [*self._driver.options, *core_options(self._driver)]
        chosen = {each.name: wanted.get(each.name, each.default) for each in known}
        options = {option: value for option, value in chosen.items() if value is not None}
        table = Table(
            name, *address, options, fields, keys, mode, self.unit, numeric, has_statement=False
        )
        return TableAccess(self.target.driver_name, self._driver, table, self.unit)

    def _warn_once(self, message: str) -> None:
        """Each column may have an example of its own, and the first will do."""
        if not self._has_warned:
            self._has_warned = True
            self.unit.warn(message)


def coded(codes: Codes, symbols: Symbols) -> Coded:
    """A column for writing, with an empty cell for `NO_VALUE`."""
    present = codes != NO_VALUE
    if present.all():
        return Coded(*symbols.distinct(codes))
    values, ids = symbols.distinct(codes[present])
    indices = np.full(len(codes), len(values))
    indices[present] = ids
    return Coded([*values, math.nan], indices)
