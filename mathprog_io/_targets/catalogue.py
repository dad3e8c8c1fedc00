"""The tables that say what a target holds: its runs, their tables, and the tables of an export.

Reading them takes no lock and writes nothing.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mathprog_core.errors import TableError, counted, listed, nearest_name_hint
from mathprog_core.store.arrays import Array, Codes
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.statements import CheckedModel
from mathprog_core.tables.columns import NO_VALUE
from mathprog_io._model.objects import data_objects, folded
from mathprog_io._targets.tables import Row, Tables
from mathprog_io._targets.target import DATA_LIST, DROPPED, RUNS, SOLUTION_LIST

FORMAT_VERSION = 1
GUARDED_FORMAT_VERSION = 2
"""Of an export with an apostrophe before formulas, which a reader of format 1 would keep."""
RUN_FIELDS: dict[str, type] = {
    "run_id": str,
    "scenario": str,
    "status": str,
    "objective": float,
    "started": str,
    "finished": str,
    "generate_seconds": float,
    "solve_seconds": float,
    "model": str,
    "model_hash": str,
    "input_hash": str,
    "seed": float,
    "zeros": str,
    "message": str,
    "format_version": float,
}
LIST_FIELDS: dict[str, type] = {"object": str, "kind": str, "table_name": str}
EXPORT_FIELDS = {**LIST_FIELDS, "has_data": float, "default_value": object, "format_version": float}


def stored_runs(tables: Tables) -> list[Row]:
    """The record of each run, with `RUN_FIELDS`, in the order of storing."""
    records = sorted(tables.read_rows(RUNS, RUN_FIELDS), key=lambda row: row["run_id"] or "")
    check_version(tables, RUNS, records, FORMAT_VERSION)
    return records


def is_swept(record: Row) -> bool:
    """Only a sweep stores a failure, which has no input hash if its data could not be read."""
    return bool(record["input_hash"]) or record["status"] == "error"


def dropped_runs(tables: Tables) -> set[str]:
    """The ids of the runs whose scenarios were not in the latest sweep of their model."""
    return {row["run_id"] for row in tables.read_rows(DROPPED, {"run_id": str})}


def find_runs(tables: Tables, names: Sequence[str]) -> list[Row]:
    """The record for each name: a scenario's, for its latest run, or how just one id begins."""
    records, found = [each for each in stored_runs(tables) if each["run_id"]], []
    for name in map(str, names):
        fitting = [each for each in records if each["scenario"] == name][-1:]
        fitting = fitting or [each for each in records if each["run_id"].startswith(name)]
        if len(fitting) != 1:
            ids = [each["run_id"] for each in reversed(fitting or records)]
            raise TableError(
                f"{name} names {counted(len(fitting), 'run')} in {tables.target.place}",
                None,
                nearest_name_hint(name, filter(None, (each["scenario"] for each in records))),
                f"The latest are {listed(ids)}." if ids else "No run is stored there.",
            )
        found += fitting
    return found


class StoredValues(NamedTuple):
    """Some runs' rows for an object. `runs` has each row's place among them, in ascending order."""

    runs: Array
    keys: dict[str, Codes]
    values: Array
    duals: Array | None


def stored_values(
    tables: Tables, entry: Row, records: Sequence[Row], symbols: Symbols
) -> StoredValues | None:
    """For one of `stored_objects`. If its table cannot serve, there is a warning."""
    name = entry["table_name"]
    columns = list(tables.columns(name, ["run_id", "value"]) or ())
    places = {folded(column): place for place, column in enumerate(columns)}
    if not {"run_id", "value"} <= places.keys():
        problem = "lacks the column run_id or value" if columns else "is not there"
        tables.warn(f"{entry['object']} is left out of the report: {tables.place(name)} {problem}")
        return None
    fields = columns[places["run_id"] + 1 : places["value"]]
    numeric = ["value", "dual"] if entry["kind"] == "constraint" and "dual" in places else ["value"]
    found = tables.read(name, [], ["run_id", *fields, *numeric], symbols, numeric=numeric)
    place_of = {record["run_id"]: place for place, record in enumerate(records)}
    kept = np.flatnonzero((found.codes["run_id"] != NO_VALUE) & ~np.isnan(found.numbers["value"]))
    run_ids, ids = symbols.distinct(found.codes["run_id"][kept])
    runs = np.array([place_of.get(each, -1) for each in run_ids], np.int32)[ids]
    in_order = np.argsort(runs, kind="stable")[np.count_nonzero(runs < 0) :]
    kept, runs = kept[in_order], runs[in_order]
    keys = {field: tables.symbols_in(found.codes[field][kept], symbols) for field in fields}
    # With blanks, it is a column that its owner has added.
    keys = {field: codes for field, codes in keys.items() if (codes != NO_VALUE).all()}
    duals = found.numbers["dual"][kept] if "dual" in numeric else np.empty(0)
    values = found.numbers["value"][kept]
    return StoredValues(runs, keys, values, None if np.isnan(duals).all() else duals)


def stored_objects(tables: Tables) -> list[Row]:
    """A row of `LIST_FIELDS` for each table of results. An object has one for each kind."""
    return [row for row in tables.read_rows(SOLUTION_LIST, LIST_FIELDS) if row["table_name"]]


def listed_tables(tables: Tables, listing: str) -> list[str]:
    """The tables that the list of results, or an export's list, claims."""
    rows = tables.read_rows(listing, {"table_name": str})
    return list(dict.fromkeys(row["table_name"] for row in rows if row["table_name"]))


def exported_objects(tables: Tables) -> dict[str, Row]:
    """The rows of the export's list by object, if there is such a list."""
    rows = tables.read_rows(DATA_LIST, EXPORT_FIELDS, subject=DATA_LIST)
    known = GUARDED_FORMAT_VERSION if tables.target.is_guarded else FORMAT_VERSION
    check_version(tables, DATA_LIST, rows, known)
    return {row["object"]: row for row in rows if row["object"]}


def data_tables(tables: Tables, model: CheckedModel, listed: Mapping[str, Row]) -> dict[str, str]:
    """Each set's and parameter's table: the one that is listed, or else the one by the rule."""
    names = {name: row["table_name"] for name, row in listed.items() if row["table_name"]}
    others = [each.name for each in data_objects(model) if each.name not in names]
    taken = [*names.values(), *listed_tables(tables, SOLUTION_LIST)]
    return names | dict(zip(others, tables.table_names(others, taken), strict=True))


def check_version(tables: Tables, name: str, rows: Sequence[Row], known: int) -> None:
    newest = max((row["format_version"] or 0 for row in rows), default=0)
    if newest > known:
        raise TableError(
            f"{tables.place(name)} is in format {newest:g}, and this release knows up to {known}",
            None,
            "Upgrade mathprog-io.",
        )
