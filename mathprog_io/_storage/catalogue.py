"""The two tables that say what a target holds: its runs, and the table of each stored object.

Reading them takes no lock and writes nothing.
"""

from collections.abc import Sequence

from mathprog_core.errors import TableError
from mathprog_io._storage.tables import Row, Tables
from mathprog_io._storage.target import RUNS, SOLUTION_LIST

FORMAT_VERSION = 1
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


def stored_runs(tables: Tables) -> list[Row]:
    """The record of each run, with `RUN_FIELDS`, in the order of storing."""
    records = sorted(tables.read_rows(RUNS, RUN_FIELDS), key=lambda row: row["run_id"] or "")
    check_version(tables, RUNS, records, FORMAT_VERSION)
    return records


def stored_objects(tables: Tables) -> list[Row]:
    """A row of `LIST_FIELDS` for each table of results. An object has one for each kind."""
    return [row for row in tables.read_rows(SOLUTION_LIST, LIST_FIELDS) if row["table_name"]]


def listed_tables(tables: Tables, listing: str) -> list[str]:
    """The tables that the list of results, or an export's list, claims."""
    rows = tables.read_rows(listing, {"table_name": str})
    return list(dict.fromkeys(row["table_name"] for row in rows if row["table_name"]))


def check_version(tables: Tables, name: str, rows: Sequence[Row], known: int) -> None:
    newest = max((row["format_version"] or 0 for row in rows), default=0)
    if newest > known:
        raise TableError(
            f"{tables.place(name)} is in format {newest:g}, and this release knows up to {known}",
            None,
            "Upgrade mathprog-io.",
        )
