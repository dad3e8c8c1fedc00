"""The tables that say what a target holds: its runs, their tables, and the tables of an export.

Reading them takes no lock and writes nothing.
"""

from collections.abc import Mapping, Sequence

from mathprog_core.errors import TableError
from mathprog_core.syntax.statements import CheckedModel
from mathprog_io._model.objects import data_objects
from mathprog_io._targets.tables import Row, Tables
from mathprog_io._targets.target import DATA_LIST, RUNS, SOLUTION_LIST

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
    _check_version(tables, RUNS, records, FORMAT_VERSION)
    return records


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
    _check_version(tables, DATA_LIST, rows, known)
    return {row["object"]: row for row in rows if row["object"]}


def data_tables(tables: Tables, model: CheckedModel, listed: Mapping[str, Row]) -> dict[str, str]:
    """Each set's and parameter's table: the one that is listed, or else the one by the rule."""
    names = {name: row["table_name"] for name, row in listed.items() if row["table_name"]}
    others = [each.name for each in data_objects(model) if each.name not in names]
    taken = [*names.values(), *listed_tables(tables, SOLUTION_LIST)]
    return names | dict(zip(others, tables.target.table_names(others, taken), strict=True))


def _check_version(tables: Tables, name: str, rows: Sequence[Row], known: int) -> None:
    newest = max((row["format_version"] or 0 for row in rows), default=0)
    if newest > known:
        raise TableError(
            f"{tables.place(name)} is in format {newest:g}, and this release knows up to {known}",
            None,
            "Upgrade mathprog-io.",
        )
