"""Makes a binding for each use of a target's tables, and has the run's `Exchange` open it."""

import math
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mathprog_core.data.binding import Binding, bound_fields
from mathprog_core.errors import TableError
from mathprog_core.storage import remote
from mathprog_core.storage.addresses import scheme_of, within
from mathprog_core.storage.snapshot import files
from mathprog_core.store.arrays import Array, Codes
from mathprog_core.store.symbols import Symbols, plain_text
from mathprog_core.tables.access import Columns, OpenTable
from mathprog_core.tables.columns import NO_VALUE, coded, respelt
from mathprog_core.tables.contract import Coded
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.records import Records
from mathprog_core.tables.registry import load_driver, offers
from mathprog_core.tables.staging import writing
from mathprog_core.tables.unit import Unit, Written
from mathprog_io._model.objects import distinct_names, folded
from mathprog_io._targets.target import DROPPED, LINEAGE_TABLES, RUNS, Target

ColumnTypes: TypeAlias = Mapping[str, type]
"""A table's columns, as `Driver.columns` gives them."""
Row: TypeAlias = Mapping[str, Any]

_SYSTEM_PREFIXES = ("mathprog_", "sqlite_", "pg_")
_JOURNAL = ".mathprog_journal"
EXPORT = "export"
"""The journal's entry for an export. Any other is a run id."""


class Destination(NamedTuple):
    """A table to write to: its column for each field, and its `existing` columns if any."""

    name: str
    existing: ColumnTypes | None
    columns: Sequence[str]


class Journal:
    """A folder's journal during one unit of work, as a `Transaction`.

    A kill may cut a commit short, as the files are replaced one by one. The journal names the work
    from just before the first until just after the last, and is removed when it names nothing.
    `unfinished` is what killed writers left, and a commit clears `settled` from it. `begun` is
    this unit's own work.
    """

    def __init__(self, folder: str, unit: Unit) -> None:
        self._path, self._unit = within(folder, _JOURNAL), unit
        self.unfinished = _unfinished_work(folder)
        self.begun: set[str] = set()
        self.settled: set[str] = set()
        self._is_written = False

    def prepare(self) -> None:
        if self.begun and not self._unit.is_trial:
            self._is_written = True
            with writing(self._path):
                self._write(self.unfinished | self.begun)

    def commit(self) -> None:
        self._leave(self.unfinished - self.settled)

    def rollback(self) -> None:
        if self._unit.staging.is_restored:
            self._leave(self.unfinished)

    def _leave(self, remaining: set[str]) -> None:
        try:
            if self._is_written:
                self._write(remaining)
        except FileNotFoundError:
            pass  # it could not be written
        except (OSError, TableError) as error:
            self._unit.warn(f"{self._path} still says that a write has not finished: {error}")

    def _write(self, entries: set[str]) -> None:
        content = "".join(f"{entry}\n" for entry in sorted(entries)).encode()
        if not entries:
            (remote.remove if scheme_of(self._path) else os.unlink)(self._path)
        elif scheme_of(self._path):
            remote.upload(self._path, content)
        else:
            # While it grows it is not emptied, lest a kill lose its entries.
            with open(self._path, "ab" if self.begun <= entries else "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())


def _unfinished_work(folder: str) -> set[str]:
    """The entries of a folder's journal, if it has one."""
    with suppress(OSError):
        if _JOURNAL in (files().names(folder) or ()):
            return set(files().content(within(folder, _JOURNAL)).decode("ascii", "ignore").split())
    return set()


class Tables:
    """A target's tables during one unit of work. A writer calls `lock` before anything else.

    With `seeks_header`, the driver's `columns` depend on the names that it is told to expect.
    """

    def __init__(self, target: Target, exchange: Exchange) -> None:
        self.target, self.exchange, self.warn = target, exchange, exchange.unit.warn
        self._tells_columns = offers(target.driver, "columns")
        self.seeks_header = self._tells_columns and not target.has_schema
        self._exact_options = {**target.exact_options, **target.options}  # the user's win
        self._rows_written: list[int] = []
        self._has_warned = False

    def begin_reading(self) -> None:
        """Raise `TableError` if data cannot be taken from here, and tell the driver of reads."""
        target = self.target
        if target.is_folder and EXPORT in _unfinished_work(target.location):
            raise TableError(
                f"an export to {target.place} has not finished, so its files may be of two "
                "versions",
                None,
                "Export again.",
            )
        if not (target.is_claimed_url or files().exists(target.location)):
            raise TableError(f"cannot read {target.place}: no such file")
        self._open().expect()

    def lock(self) -> None:
        """Wait for the target's other writers, and hold them off until the unit ends."""
        modes = load_driver(self.target.driver).modes
        if missing := [mode for mode in ("append", "replace") if mode not in modes]:
            problem = f"the {self.target.driver} driver has no mode {' or '.join(missing)}"
            raise TableError(f"cannot store tables in {self.target.place}: {problem}")
        location, arguments = self.target.address(RUNS)  # the tables are listed only under the lock
        self._open(mode="append", name=RUNS, location=location, arguments=arguments).lock()

    def journal(self) -> Journal | None:
        """The unit's journal, if a commit here takes several steps. The lock must be held."""
        if not self.target.is_folder:
            return None
        folder, unit = self.target.location, self.exchange.unit
        return unit.join(("journal", os.path.realpath(folder)), lambda: Journal(folder, unit))

    def place(self, name: str) -> str:
        (location, entry), target = self._address(name), self.target
        if target.is_folder:
            return location
        return f"{target.kind.table_word} {entry[0]} in {target.place}" if entry else target.place

    def names(self) -> list[str]:
        """The names of the tables that are there, as far as the driver can tell."""
        return [self.target.table_name(x) for some in self._entries_by_name.values() for x in some]

    def table_names(self, names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
        """A table name for each object's name, of which none is `taken` in any letter case."""
        return distinct_names(
            ("_" * name.lower().startswith(_SYSTEM_PREFIXES) + name for name in names),
            [*self.target.kind.reserved_names, *taken],
            min(self.target.kind.longest_name, self.longest_name),
        )

    @cached_property
    def longest_name(self) -> int:
        """Of a table or a column, if the place itself sets a limit, as Firebird does."""
        if not offers(self.target.driver, "limits"):
            return sys.maxsize
        return self._open().limits()[0] or sys.maxsize

    def cut(self, name: str, field: str, text: str | None) -> str | None:
        """As much of the text as this column takes, even if it counts bytes."""
        if text and offers(self.target.driver, "limits"):
            longest = self._open(name, fields=bound_fields([field])).limits()[1]
            if longest and len(data := text.encode(errors="replace")) > longest:
                return data[: longest - 3].decode(errors="ignore") + "..."
        return text

    def columns(self, name: str, expected: Sequence[str], **options: str) -> ColumnTypes | None:
        """The columns of the table of that name, or None. `expected` help to find a header."""
        is_listed = self.target.is_one_table or folded(name) in self._entries_by_name
        if not (self._tells_columns or is_listed):
            return None
        return self._open(name, options, fields=bound_fields(expected)).columns()

    def read(
        self,
        name: str,
        keys: Sequence[str],
        fields: Sequence[str],
        symbols: Symbols,
        *,
        numeric: Sequence[str] = (),
        subject: str = "",
        is_ours: bool = True,
        options: Mapping[str, str] | None = None,
        **how: Any,
    ) -> Records:
        """Read `keys` and `fields`: as numbers those in `numeric`, and all others as symbols.

        They are for the object `subject`. In a table that `is_ours`, text is meant just as it
        stands. `options` win over the user's. `how` has the other arguments of `OpenTable.read`.
        """
        options = {**(self._exact_options if is_ours else {}), **(options or {})}
        others = bound_fields(list(dict.fromkeys([*fields, *numeric])), numeric)
        table = self._open(name, options, keys=tuple(keys), fields=others, subject=subject)
        return table.read(symbols, verbatim=is_ours, **how)

    def symbols_in(self, codes: Codes, symbols: Symbols, *, only_text: bool = False) -> Codes:
        """The symbols that a column's cells stand for. Undoes `Target.to_cells`."""
        is_spelt = self.target.is_guarded or (self.target.respells and not only_text)
        return respelt(codes, symbols, self.target.from_cell) if is_spelt else codes

    def read_rows(self, name: str, fields: Mapping[str, type], subject: str = "") -> list[Row]:
        """A small table of ours, if it is there. A field is `str`, `float`, or `object`: a symbol.

        Where a cell or a whole column is missing, the value is None.
        """
        present = set(map(folded, self.columns(name, list(fields)) or ()))
        names = [field for field in fields if field in present]
        if not names:
            return []
        symbols, exact = Symbols(), self.target.exact_options
        numeric = [field for field in names if fields[field] is float]
        records = self.read(
            name, [], names, symbols, numeric=numeric, subject=subject, options=exact
        )
        columns: dict[str, list[Any]] = {field: [None] * len(records) for field in fields}
        for field, numbers in records.numbers.items():
            columns[field] = np.where(np.isnan(numbers), np.array(None), numbers).tolist()
        for field, codes in records.codes.items():
            is_text = fields[field] is str
            cells = coded(self.symbols_in(codes, symbols, only_text=is_text), symbols)
            values = [None if v != v else plain_text(v) if is_text else v for v in cells.values]
            columns[field] = list(map(values.__getitem__, cells.indices.tolist()))
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def write_rows(self, name: str, fields: ColumnTypes, rows: Sequence[Row], mode: str) -> None:
        """The counterpart of `read_rows`."""

        def column(field: str) -> Array | Coded:
            values = [math.nan if row[field] is None else row[field] for row in rows]
            is_numeric = fields[field] is float
            return np.array(values, float) if is_numeric else Coded(values, np.arange(len(rows)))

        table = Destination(name, self.columns(name, list(fields)), list(fields))
        self.write(table, [list(map(column, fields))], mode, fields)

    def destination(
        self,
        name: str,
        fields: Sequence[str],
        subscripts: slice | None = None,
        *,
        replaces: bool = False,
    ) -> Destination:
        """Raises `TableError` if the table has another shape.

        It may have further columns, unless a write `replaces` a file, which would lose them.
        The fields in `subscripts` are known by their place too, as a dummy index may be renamed.
        """
        if max(map(len, fields)) > self.longest_name:
            fields = distinct_names(fields, longest=self.longest_name)
        existing = self.columns(name, fields)
        if existing is None or sorted(map(folded, existing)) == sorted(map(folded, fields)):
            return Destination(name, existing, fields)
        columns, remark = list(fields), ""
        if subscripts is not None:
            stored = _stored_subscripts(existing, fields, subscripts)
            spare = [column for column in stored if folded(column) not in map(folded, fields)]
            if _are_renamed(stored, fields[subscripts]):
                columns[subscripts] = stored
            elif spare and not self._have_blanks(name, spare):
                remark = (
                    f"{spare[0]} is taken for a subscript. If it is a column of your own, "
                    f"put it after {fields[-1]}."
                )
        would_lose = replaces and not self.target.has_schema
        if remark or would_lose or not set(map(folded, columns)) <= set(map(folded, existing)):
            raise self.misfit(
                name,
                f"It has the columns {', '.join(existing)}, not {', '.join(fields)}.",
                remark,
                "Rename or remove it, or choose another target.",
            )
        for field, column in zip(fields, columns, strict=True):
            if folded(field) != folded(column):
                self.warn(
                    f"{self.target.place}: the subscript {field} is stored in the column {column}, "
                    "which has its place in a table that is there already"
                )
        return Destination(name, existing, columns)

    def misfit(self, name: str, *hints: str, problem: str = "has another shape") -> TableError:
        return TableError(f"{self.place(name)} {problem}, and is left as it is", None, *hints)

    def numeric_fields(self, table: Destination, batches: Sequence[Columns]) -> list[str]:
        """The fields that a database holds as numbers. Text for such a column is an error."""
        if not self.target.kind.typed_columns:
            return []
        types = {folded(column): kind for column, kind in (table.existing or {}).items()}
        numeric = []
        for place, field in enumerate(table.columns):
            columns = [batch[place] for batch in batches]
            coded = [column.values for column in columns if isinstance(column, Coded)]
            cells = [cell for values in coded for cell in values if cell == cell]
            text = next(filter(str.__instancecheck__, cells), None)
            if types.get(folded(field)) is float and text is not None:
                raise self.misfit(
                    table.name,
                    f"Its column {field} holds numbers, and cannot take the text {text!r}.",
                    "Make it a text column, or choose another target.",
                )
            has_numbers = text is None and bool(cells or len(coded) < len(columns))
            if types[folded(field)] is float if table.existing else has_numbers:
                numeric.append(field)
        return numeric

    def write(
        self,
        table: Destination,
        batches: Sequence[Columns],
        mode: str,
        types: ColumnTypes | None = None,
    ) -> None:
        """`types`, as for `read_rows`, settle what is otherwise told from the batches."""
        name, existing, fields = table
        types = types or dict.fromkeys(self.numeric_fields(table, batches), float)
        numeric = [field for field in types if types[field] is float]

        def stored(field: str, column: Array | Coded) -> Array | Coded:
            if field in numeric or not isinstance(column, Coded):
                return column
            is_text = types.get(field) is str
            cells = self.target.to_cells(column.values, self._warn_once, only_text=is_text)
            return Coded(cells, column.indices)

        batches = [list(map(stored, fields, batch)) for batch in batches]
        if existing and mode == "append" and not self.target.has_schema:
            # A file has no defaults for the columns that its owner has added.
            others = [column for column in existing if folded(column) not in map(folded, fields)]
            fields = [*fields, *others]
            batches = [
                [*batch, *[np.full(len(batch[0]), np.nan)] * len(others)] for batch in batches
            ]
        index = {"index": "run_id"} if fields[0] == "run_id" and mode == "append" else {}
        options = self._exact_options | index
        self._open(name, options, mode, fields=bound_fields(fields, numeric)).write(batches)
        is_counted = name not in (DROPPED, *LINEAGE_TABLES)
        self._rows_written.append(sum(len(batch[0]) for batch in batches) * is_counted)

    def probe(self, name: str, fields: Sequence[str]) -> None:
        """Fail now if appending these fields is bound to."""
        self._open(name, mode="append", fields=bound_fields(fields)).probe()

    def summarise(self) -> None:
        """After the commit, list one write in place of these, which were the last tables."""
        committed = self.exchange.committed
        places = [k for k, written in enumerate(committed) if written.rows is not None]
        if count := len(self._rows_written):
            for place in reversed(places[-count:]):
                del committed[place]
            committed.append(Written(self.target.place, sum(self._rows_written)))

    @cached_property
    def _entries_by_name(self) -> dict[str, list[str]]:
        entries: dict[str, list[str]] = {}
        for entry in sorted(self._open().tables() or ()):
            entries.setdefault(folded(self.target.table_name(entry)), []).append(entry)
        return entries

    def _address(self, name: str) -> tuple[str, tuple[str, ...]]:
        entries = {} if self.target.is_one_table else self._entries_by_name
        return self.target.address(name, entries.get(folded(name), ()))

    def _open(
        self, table: str | None = None, forced: Mapping[str, str] = {}, mode: str = "", **more: Any
    ) -> OpenTable:
        """A table, or else the place. `forced` options win over the user's."""
        target = self.target
        location, arguments = (target.location, ()) if table is None else self._address(table)
        wanted = {**target.options, **forced}
        options = [pair for pair in wanted.items() if pair[0] in target.known_options]
        options += [("mode", mode)] if mode else []
        binding = Binding(target.driver, location, (*options,), arguments, table or "", bool(mode))
        return self.exchange.open(binding._replace(has_statement=False, **more))

    def _have_blanks(self, name: str, columns: Sequence[str]) -> bool:
        """A subscript is never blank, so this tells an added column from a dropped subscript."""
        codes = self.read(name, [], columns, Symbols()).codes
        return all((column == NO_VALUE).any() for column in codes.values())

    def _warn_once(self, message: str) -> None:
        """Each column may have an example of its own, and the first will do."""
        if not self._has_warned:
            self._has_warned = True
            self.warn(message)


def _stored_subscripts(
    existing: ColumnTypes, fields: Sequence[str], subscripts: slice
) -> list[str]:
    """The columns between the fixed ones on either side, such as `run_id` and `value`."""
    places = {folded(column): place for place, column in enumerate(existing)}
    start, stop, _ = subscripts.indices(len(fields))
    first = places.get(folded(fields[start - 1]), len(existing)) + 1 if start else 0
    last = places.get(folded(fields[stop]), 0) if stop < len(fields) else len(existing)
    return list(existing)[first:last]


def _are_renamed(stored: Sequence[str], subscripts: Sequence[str]) -> bool:
    """A name that has moved to another place leaves it open which subscript is which."""
    old, new = list(map(folded, stored)), list(map(folded, subscripts))
    return len(old) == len(new) and all(
        was == now or (was not in new and now not in old) for was, now in zip(old, new, strict=True)
    )
