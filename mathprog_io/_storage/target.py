"""A place that holds tables by name, and the names that tables and columns get there."""

import os
from collections.abc import Iterable, Sequence

from mathprog_core.errors import TableError
from mathprog_core.redaction import redact_connection
from mathprog_io._locations import (
    DATABASE_SUFFIXES,
    FilePath,
    is_connection,
    is_workbook,
    location_of,
)
from mathprog_io._naming import distinct_names

RUNS, SOLUTION_LIST, DATA_LIST = "mathprog_runs", "mathprog_tables", "mathprog_data"

_LONGEST_NAME = 63
_LONGEST_SHEET_NAME = 31
_SYSTEM_PREFIXES = ("mathprog_", "sqlite_", "pg_")
_WINDOWS_DEVICES = (
    "con",
    "prn",
    "aux",
    "nul",
    *(f"{p}{n}" for p in ("com", "lpt") for n in range(10)),
)
_POSTGRESQL_COLUMNS = ("cmax", "cmin", "ctid", "tableoid", "xmax", "xmin")
_FILE_SUFFIXES = (".csv", ".dat", ".dbf", ".json", ".ods", ".parquet", ".sol", ".txt", ".xls")


class Target:
    """A database, a workbook or a folder of CSV files. `place` names it in messages."""

    def __init__(self, location: FilePath) -> None:
        self.location = location_of(location)
        self.place = redact_connection(self.location)
        self.is_database = is_connection(self.location)
        self.is_workbook = not self.is_database and is_workbook(self.location)
        self.is_folder = not (self.is_database or self.is_workbook)
        if self.is_folder and not os.path.isdir(self.location):
            self._check_new_folder()

    def table_names(self, names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
        """A table name for each object's name, of which none is `taken` in any letter case."""
        reserved = _WINDOWS_DEVICES if self.is_folder else ("history",) if self.is_workbook else ()
        return distinct_names(
            ("_" * name.lower().startswith(_SYSTEM_PREFIXES) + name for name in names),
            [*reserved, *taken],
            _LONGEST_SHEET_NAME if self.is_workbook else _LONGEST_NAME,
        )

    def _check_new_folder(self) -> None:
        name, hint = self.location, "Name a folder, an .xlsx file, or a URL like sqlite:///plan.db."
        if name.lower().endswith(DATABASE_SUFFIXES):
            hint = f"For a SQLite database, write sqlite:///{name}."
        elif name and not os.path.isfile(name) and not name.lower().endswith(_FILE_SUFFIXES):
            return
        raise TableError(f"{name or 'an empty name'} is no folder, workbook or URL", None, hint)


def column_names(names: Iterable[str], reserved: Sequence[str]) -> list[str]:
    return distinct_names(names, [*reserved, *_POSTGRESQL_COLUMNS], _LONGEST_NAME)
