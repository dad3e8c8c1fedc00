"""The solution store: appends runs to a target's tables, and never changes an earlier run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mathprog_core.store.symbols import Symbols
from mathprog_core.tables.contract import Coded
from mathprog_core.tables.unit import Unit
from mathprog_io._storage.journal import EXPORT, take_turn
from mathprog_io._storage.results import FORMAT_VERSION, RUN_FIELDS, ResultTable, StoredRun
from mathprog_io._storage.tables import Columns, Row, Shape, Tables, check_version, coded, folded
from mathprog_io._storage.target import DATA_LIST, RUNS, SOLUTION_LIST, Target

_LIST_FIELDS: dict[str, type] = {"object": str, "kind": str, "table_name": str}


class _Destination(NamedTuple):
    name: str
    fields: list[str]
    shape: Shape | None


class Store:
    """A target's stored runs during one unit of work. `records` are in the order of storing.

    `data_names` are the model's sets and parameters, whose tables may lie in the target too.
    """

    def __init__(self, target: Target, unit: Unit, data_names: Sequence[str]) -> None:
        self._journal = take_turn(target, unit)
        self.tables = tables = Tables(target, unit)
        self.records = sorted(tables.read_rows(RUNS, RUN_FIELDS), key=lambda r: r["run_id"] or "")
        check_version(tables, RUNS, self.records, FORMAT_VERSION)
        tables.checked_shape(RUNS, list(RUN_FIELDS))
        tables.checked_shape(SOLUTION_LIST, list(_LIST_FIELDS))
        self._names: dict[tuple[str, bool], str] = {
            (row["object"], row["kind"] == "table"): row["table_name"]
            for row in tables.read_rows(SOLUTION_LIST, _LIST_FIELDS)
            if row["table_name"]
        }
        self._exported = listed_tables(tables, DATA_LIST)
        self._data_tables = set(map(folded, target.table_names(data_names)))
        self._newly_listed: list[Row] = []
        self._shapes: dict[str, Shape | None] = {}
        self._fields: dict[str, list[str]] = {}

    def check_columns(self, tables: Sequence[ResultTable]) -> None:
        """Raise `TableError` if a table that is there has other columns."""
        for table in tables:
            self._destination(table)

    def check_symbols(self, tables: Sequence[ResultTable]) -> None:
        """Likewise, and also if text would go to a column of numbers."""
        for table in tables:
            name, fields, shape = self._destination(table)
            self.tables.numeric_fields(name, shape, fields[1:], table.batches)

    def append(self, runs: Sequence[StoredRun]) -> None:
        """The records are staged last, so that a run with a record is whole even in a folder."""
        if self._journal:
            left = self._journal.unfinished - {EXPORT}
            self._remove_rows(left - {record["run_id"] for record in self.records})
            self._journal.settled |= left
            self._journal.begun |= {run.record["run_id"] for run in runs}
        batches: dict[str, list[Columns]] = {}
        for run in runs:
            for table in run.tables:
                batches.setdefault(self._destination(table).name, []).extend(
                    [Coded([run.record["run_id"]], np.zeros(len(batch[0]), int)), *batch]
                    for batch in table.batches
                )
        if listed := [row for row in self._newly_listed if row["table_name"] in batches]:
            self.tables.write_rows(SOLUTION_LIST, _LIST_FIELDS, listed, "append")
        for name, some in batches.items():
            self.tables.write(name, self._shapes[name], self._fields[name], some, "append")
        self.tables.write_rows(RUNS, RUN_FIELDS, [run.record for run in runs], "append")

    def _destination(self, table: ResultTable) -> _Destination:
        key, fields = (table.name, table.kind == "table"), ["run_id", *table.fields]
        if key not in self._names:
            name = self._names[key] = self._new_name(table.name, fields)
            self._newly_listed.append(
                {"object": table.name, "kind": table.kind, "table_name": name}
            )
        name = self._names[key]
        if name not in self._shapes:
            self._shapes[name], self._fields[name] = self.tables.checked_shape(name, fields), fields
        return _Destination(name, fields, self._shapes[name])

    def _new_name(self, wanted: str, fields: list[str]) -> str:
        taken = [*self._names.values(), *self._exported]
        while True:
            [name] = self.tables.target.table_names([wanted], taken)
            # The table of `set X` may have been made by hand, where `var x` would go.
            shape = self.tables.shape(name, fields) if folded(name) in self._data_tables else None
            if shape is None or "run_id" in shape:
                return name
            taken.append(name)

    def _remove_rows(self, run_ids: set[str]) -> None:
        """Take out what a killed writer left of runs that never got their record."""
        for name in listed_tables(self.tables, SOLUTION_LIST) if run_ids else ():
            fields, symbols = list(self.tables.shape(name, ["run_id"]) or ()), Symbols()
            if "run_id" not in fields:
                continue
            codes = self.tables.read(name, [], fields, symbols).codes
            kept = ~np.isin(codes["run_id"], symbols.encode_texts(list(run_ids)))
            if not kept.all():
                columns = [coded(codes[field][kept], symbols) for field in fields]
                self.tables.write(name, None, fields, [columns], "replace")


def listed_tables(tables: Tables, listing: str) -> list[str]:
    """The tables that the solution store's list, or an export's, claims."""
    rows = tables.read_rows(listing, {"table_name": str})
    return list(dict.fromkeys(row["table_name"] for row in rows if row["table_name"]))
