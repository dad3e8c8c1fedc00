"""Opens a table binding, and calls the driver on that table.

What only reading and wide tables need is imported on first use, as most runs have no use for it.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from mathprog_core.data.binding import Binding
from mathprog_core.data.given import Given
from mathprog_core.data.log import FaultLog
from mathprog_core.errors import TableError
from mathprog_core.interruption import checkpoint
from mathprog_core.redaction import redact
from mathprog_core.storage.addresses import is_file_url, normalized, scheme_of, within
from mathprog_core.storage.remote import is_web
from mathprog_core.store.arrays import Array
from mathprog_core.store.symbols import Symbols
from mathprog_core.tables.contract import Batch, Coded, Table, TargetKind
from mathprog_core.tables.devices import is_device, is_terminal
from mathprog_core.tables.failures import guarded
from mathprog_core.tables.fields import as_typed, named_fields
from mathprog_core.tables.options import checked_options, core_options, nulled
from mathprog_core.tables.registry import load_driver, target_kind_of
from mathprog_core.tables.unit import DEVICE, Unit

if TYPE_CHECKING:
    from mathprog_core.tables.records import Records
    from mathprog_core.tables.wide import Wide

Columns: TypeAlias = Sequence[Array | Coded]
"""A batch to write, with a column for each field: float64, or `Coded` over strings and floats."""


def copied(batches: Iterable[Columns]) -> list[Columns]:
    """For keeping: the evaluator may use a batch's arrays again."""
    return [[c if isinstance(c, Coded) else np.copy(c) for c in batch] for batch in batches]


class OpenTable:
    """A driver's methods applied to the table of one binding, within a unit of work.

    `resolve` gives the real location for the written one, and is told if that is a connection.
    Whatever the driver raises becomes a `TableError` that names the table.
    """

    def __init__(
        self, binding: Binding, unit: Unit, resolve: Callable[[Binding, str, bool], str]
    ) -> None:
        checkpoint()
        self._binding, self._unit = binding, unit
        self._driver_name, self._span = binding.driver, binding.span
        with guarded(f"table {binding.name}".strip(), "open", binding.span):
            driver = self._driver = load_driver(binding.driver)
            if binding.location is None:
                raise TableError(f"the {binding.driver} driver needs arguments: {driver.usage}")
            location = resolve(binding, binding.location, driver.uses_connection)
            options, mode, keys = checked_options(binding, driver)
            if driver.binds_parameters and binding.bound_fault:
                raise TableError(binding.bound_fault[0], None, *binding.bound_fault[1:])
            as_symbols = [] if mode else [*keys, *binding.fields_of_kind(numeric=False)]
            self._table = Table(
                binding.name,
                location,
                list(binding.arguments),
                options,
                binding.field_names,
                keys,
                mode,
                unit,
                [name for name in binding.fields_of_kind(numeric=True) if name not in as_symbols],
                dict(binding.bound if driver.binds_parameters else ()),
                binding.has_statement,
                dict(binding.scalars),
                binding.follows_unprobed,
            )
            self._place = redact(driver.describe(self._table))
        self._options = {each.name: options.get(each.name) for each in core_options(driver)}
        if mode and binding.has_statement and (missing := self._options.get("missing")) is not None:
            unit.warn(
                f"table {binding.name}: missing= has no effect in a table OUT. To write that value "
                f'as NULL, use "null={missing}".'
            )
        if mode and binding.scalars:
            values = [Coded([value], np.zeros(1, int)) for _, value in binding.scalars]
            cells = Batch([], self._with_nulls(list(self._table.scalars), values)).rows()
            scalars = dict(zip(self._table.scalars, next(cells), strict=True))
            self._table = replace(self._table, scalars=scalars)

    def read_objects(self, symbols: Symbols, log: FaultLog | None) -> dict[str, Given]:
        """The data of the control set and of each parameter, by name."""
        control_set, fields = self._binding.subject, self._binding.fields
        records = self.read(symbols, keeps_faults=bool(log))
        if log:
            from mathprog_core.tables.records import log_record_faults

            parameters = [(field.parameter, field.name) for field in fields]
            log_record_faults(log, records.faults, control_set or None, parameters)
        given: dict[str, Given] = {control_set: records.given_set()} if control_set else {}
        for name, is_numeric, parameter in fields:
            given[parameter] = records.given_parameter(name, symbolic=not is_numeric)
        return given

    def read(self, symbols: Symbols, **how: Any) -> Records:
        """The table's keys, and the other fields as symbols or as numbers. See `Records`."""
        with guarded(self._place, "read", self._span):
            if parts := self._parts():
                first, *others = (part.read(symbols, **how) for part in parts)
                return first.joined(others, self._place)
            try:
                return self._records(self._table, symbols, **how)
            except OSError as error:
                location = self._table.location
                is_unopened = normalized(str(error.filename)) == normalized(location)
                if not is_unopened or self._unit.snapshot.is_on_disk(location):
                    raise
            # The driver opens its location as a path, without asking the unit of work.
            copy = replace(self._table, location=str(self._unit.current(location)))
            return self._records(copy, symbols, **how)

    def _parts(self) -> list[OpenTable]:
        """The files that a pattern fits. A file of that very name wins."""
        pattern, snapshot = self._table.location, self._unit.snapshot
        if "*" not in pattern or self._driver.uses_connection or not self._table.has_statement:
            return []
        if scheme_of(pattern) and (is_web(pattern) or not is_file_url(pattern)):
            return []
        files = [] if self._unit.current(pattern).exists() else snapshot.matching(pattern)
        snapshot.fetch(files)
        bindings = (self._binding._replace(location=file) for file in files)
        return [OpenTable(each, self._unit, lambda _, file, __: file) for each in bindings]

    def _records(self, table: Table, symbols: Symbols, **how: Any) -> Records:
        from mathprog_core.tables.records import Records
        from mathprog_core.tables.wide import as_stored

        symbolic, numeric = (self._binding.fields_of_kind(numeric=kind) for kind in (False, True))
        with ExitStack() as stack:
            yielded, wide = None, how.pop("wide", None)
            if (table.has_statement or self._binding.subject) and not self._driver.uses_connection:
                stack.enter_context(self._unit.reading(table.location))
            if table.has_statement and (listed := self._options.get("text")):
                named_fields("text", listed, table.fields)
            if key := self._wide_key(table.keys):
                wide, yielded = self._wide_layout(key, [*symbolic, *numeric], stack)
            if wide:
                table = as_stored(table, wide, is_numeric=bool(numeric))
            return Records(
                self._place,
                yielded or self._batches(table, stack),
                symbols,
                keys=self._table.keys,
                symbolic=symbolic,
                numeric=numeric,
                warn=self._unit.warn,
                wide=wide,
                verbatim=how.pop("verbatim", False),
                numeric_text=self._options.get("numeric_text"),
                text_fields=table.text_fields if self._options.get("text") else (),
                missing=self._options.get("missing"),
                how_to_set=table.how_to_set,
                **how,
            )

    def write(self, batches: Iterable[Columns]) -> None:
        table, batches = self._as_written(batches)
        batches = map(partial(self._with_nulls, table.fields), batches)
        if not self._unit.dry_run or self._may_try(table, batches := list(batches)):
            self._feed_driver(table, iter(batches))

    def expect(self) -> None:
        with guarded(self._place, "open", self._span):
            self._driver.expect(self._table)

    def probe(self) -> None:
        table, _ = self._as_written([])
        if table.fields:
            with guarded(self._place, "write", self._span):
                self._driver.probe(table)

    def columns(self) -> Mapping[str, type] | None:
        """As `Driver.columns`. Where the driver lacks that, they are those of its first records."""
        with guarded(self._place, "read", self._span), ExitStack() as stack:
            with suppress(NotImplementedError):
                return self._driver.columns(self._table)
            first = next(self._batches(self._table, stack), None)
            return dict.fromkeys(first.names if first else self._table.fields, object)

    def tables(self) -> Sequence[str] | None:
        with guarded(self._place, "read", self._span):
            kind, folder, snapshot = self._file_kind(), self._table.location, self._unit.snapshot
            if not (kind and kind.file_per_table) or os.path.isdir(folder):
                return self._driver.tables(self._table)
            if (names := snapshot.names(folder)) is None:
                return self._driver.tables(self._table)
            suffixes = tuple(suffix.lower() for suffix in kind.suffixes)
            names = [name for name in names if name.lower().endswith(suffixes)]
            snapshot.fetch([within(folder, name) for name in names])  # one by one is far slower
            return names

    def limits(self) -> tuple[int | None, int | None]:
        with guarded(self._place, "read", self._span):
            return self._driver.limits(self._table)

    def lock(self) -> None:
        with guarded(self._place, "lock", self._span):
            if self._file_kind() and not self._unit.snapshot.is_on_disk(self._table.location):
                self._unit.lock_remote(self._table.location)
            else:
                self._driver.lock(self._table)

    def _file_kind(self) -> TargetKind | None:
        """The driver's kind of target, if this place is one of its files or folders."""
        kind = target_kind_of(self._driver_name)
        is_claimed = kind and not {scheme_of(self._table.location), "*"}.isdisjoint(kind.schemes)
        return None if is_claimed or self._driver.uses_connection else kind

    def _may_try(self, table: Table, batches: list[Columns]) -> bool:
        """In a dry run, note what the table would get, unless its driver is going to."""
        driver, dry_run = self._driver, self._unit.dry_run
        if dry_run and table.has_statement and not dry_run.is_repeating:
            dry_run.tables.append((table.name, table.fields, batches))
        if driver.allows_dry_run and driver.uses_connection:
            return True
        is_stream = not driver.uses_connection and is_device(table.location)
        untried = DEVICE * (is_stream and not is_terminal(table.location))
        if not driver.allows_dry_run:
            self.probe()
            untried = f"the {self._driver_name} driver does not say that it allows a dry run"
        removed = 0 if table.mode == "append" or is_stream else self._count_rows(table)
        counts = sum(len(batch[0]) for batch in batches), 0, removed
        is_clear = table.mode in ("append", "replace")
        self._unit.would_change(self._place, *counts * is_clear, untried=untried)
        return not untried

    def _count_rows(self, table: Table) -> int | None:
        """Those that a table to be written has now, or None if they cannot be read."""
        with suppress(Exception), ExitStack() as stack:
            if not (names := list(self._driver.columns(table := replace(table, mode=None)) or ())):
                return 0
            batches = self._batches(replace(table, fields=names, keys=(), numeric=()), stack)
            return sum(len(batch.columns[0]) for batch in batches)
        return None

    def _with_nulls(self, fields: Sequence[str], columns: Columns) -> Columns:
        """A merge's keys stay as they are, since NULL would match no row."""
        if (listed := self._options.get("null")) is None:
            return columns
        return [
            column if field in self._table.keys else nulled(column, listed)
            for field, column in zip(fields, columns, strict=True)
        ]

    def _batches(self, table: Table, stack: ExitStack) -> Iterator[Batch]:
        from mathprog_core.tables.gathering import as_batches

        yielded = self._driver.read(table)
        if isinstance(yielded, Iterator) and hasattr(yielded, "close"):
            stack.callback(yielded.close)  # a generator lets go of its file or cursor
        return as_batches(yielded)

    def _wide_key(self, fields: Sequence[str]) -> str | None:
        if (given := self._options.get("wide")) is None:
            return None
        keys = named_fields("wide", given, self._table.fields)
        if len(keys) != 1 or keys[0] not in fields:
            hint = f"The key fields are: {', '.join(map(as_typed, fields))}."
            raise TableError(f"option wide needs one key field, not {given!r}", None, hint)
        return keys[0]

    def _wide_layout(
        self, key: str, values: Sequence[str], stack: ExitStack
    ) -> tuple[Wide, Iterable[Batch] | None]:
        """The layout, and the batches if reading had to begin for their headings."""
        from mathprog_core.tables.wide import Wide, wide_layout

        if len(set(values)) != 1 or values[0] in self._table.keys:
            count = len({*values} - {*self._table.keys})
            message = f"a wide table has one field besides its keys, not {count}"
            hint = "Its cells are the values of one parameter, as in [region, year], demand."
            raise TableError(message, None, hint)
        row_keys = [field for field in self._table.keys if field != key]
        table = replace(self._table, fields=row_keys, keys=row_keys, numeric=())
        try:
            headings: Collection[str] | None = self._driver.columns(table)
        except NotImplementedError:
            problem = f"the {self._driver_name} driver cannot tell a table's columns"
            raise TableError(f"{problem}, which the option wide needs") from None
        batches = None
        if headings is None:  # a query, whose columns are known once it has run
            batches = self._batches(table, stack)
            if (first := next(batches, None)) is None:
                return Wide(key, {}), [Batch([], [])]
            headings, batches = first.names, chain([first], batches)
        as_text = self._options.get("numeric_text") == "symbol" or key in self._table.text_fields
        return wide_layout(self._place, table, list(headings), key, as_text), batches

    def _as_written(self, batches: Iterable[Columns]) -> tuple[Table, Iterable[Columns]]:
        """What the driver gets, which differs for a wide table."""
        with guarded(self._place, "write", self._span):
            if not (key := self._wide_key(self._table.fields)):
                return self._table, batches
        from mathprog_core.tables.wide import pivot

        whole = list(batches)  # outside the guard, as the model's own errors stay as they are
        with guarded(self._place, "write", self._span):
            table, columns = pivot(self._table, key, whole)
        return table, [columns]

    def _feed_driver(self, table: Table, batches: Iterator[Columns]) -> None:
        rows, failures = 0, list[BaseException]()

        def next_batch() -> Batch | None:
            nonlocal rows
            try:
                checkpoint()
                for columns in batches:
                    if size := len(columns[0]):
                        rows += size
                        return Batch(table.fields, columns)
            except BaseException as error:
                failures.append(error)
                raise
            return None

        def write() -> int:
            self._driver.write(table, iter(next_batch, None))
            if failures or next_batch():
                raise TableError(f"the {self._driver_name} driver left rows unwritten")
            return rows

        try:
            with guarded(self._place, "write", self._span):
                self._unit.recorded(self._place, write)
        except TableError:
            if failures:  # the model's own error, whatever the driver made of it
                raise failures[-1] from None
            raise
