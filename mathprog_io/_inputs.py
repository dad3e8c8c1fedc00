"""Gathers a run's data: from the model's data section or from files and tables, then mappings."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias, TypeGuard

from mathprog_core.data.given import ModelData
from mathprog_core.data.section import read_data_section
from mathprog_core.errors import ModelError, TableError
from mathprog_core.redaction import redact_connection
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.statements import Model
from mathprog_core.text import read_source
from mathprog_io._engines import (
    EngineOrUrl,
    database_location,
    is_engine_or_url,
    refuse_connection_object,
)
from mathprog_io._listener import Listener

FilePath: TypeAlias = str | os.PathLike[str]
Location: TypeAlias = "FilePath | EngineOrUrl"
DataSource: TypeAlias = "Location | Mapping[str, Any]"

DATABASE_SUFFIXES = (".db", ".sqlite", ".sqlite3")


def is_connection(location: str) -> bool:
    """Whether this is a database's URL or connection string, and not a path."""
    if "://" not in location and "=" not in location:
        return False
    pattern = r"(?i)\s*[a-z][\w+.-]*://|(?:.*;)?\s*(?:dsn|filedsn|driver|database)\s*="
    return re.match(pattern, location) is not None


def is_workbook(location: str) -> bool:
    return location.lower().endswith((".xlsx", ".xlsm"))


def is_location(value: object) -> TypeGuard[Location]:
    """Whether `location_of` takes this. An open connection is a `TypeError` that says why."""
    refuse_connection_object(value)
    return isinstance(value, str | os.PathLike) or is_engine_or_url(value)


def location_of(path: Location) -> str:
    """A path, connection, SQLAlchemy URL or Engine as text, with `~` expanded as a shell would.

    A connection in a form that we do not take is refused. As a path, its password would be
    printed, or become a folder's name.
    """
    if is_engine_or_url(path):
        return database_location(path)
    refuse_connection_object(path)
    location = os.fspath(path)
    if ":" in location or "=" in location:
        pattern = r"(?i)://|\A..[^@:]*:[^@]*@|\A[^/\\]*\b(?:pwd|password|host|server|dbname)\s*="
        if re.search(pattern, location) and not (
            is_connection(location) or os.path.exists(location)
        ):
            hint = "Write a database as postgresql://user@host/database, or as DSN=name."
            raise TableError("that address is no file, folder or URL", None, hint)
    return os.path.expanduser(location)


def output_path(path: FilePath) -> str:
    """As `location_of`, where only a file or folder will do."""
    location = location_of(path)
    if is_connection(location):
        hint = "To store results in a database, give it to --save-solution."
        raise TableError(f"{redact_connection(location)} is no file or folder", None, hint)
    return location


def _refuse_lone_table(path: str) -> None:
    """These are easily taken for what `-d` reads, and are no data sections."""
    if path.lower().endswith(DATABASE_SUFFIXES):
        hint = f"For a SQLite database, write sqlite:///{path}."
    elif path.lower().endswith(".csv"):
        hint = "For CSV files, name their folder, with a file for each set and parameter."
    elif path.lower().endswith((".xls", ".ods")):
        hint = "Save the workbook as .xlsx."
    else:
        return
    raise ModelError(f"{path} is no MathProg data file", None, hint)


def read_inputs(
    model: Model, sources: Iterable[DataSource], listener: Listener, symbols: Symbols | None = None
) -> tuple[Model, ModelData]:
    """The model to run, which is a copy if a mapping overrides a constant in it, and its data.

    As in glpsol, any data file stands in place of the model's own data section. So does a
    database, folder or workbook of tables.
    """
    data = ModelData()
    data.symbols = symbols or data.symbols
    paths, mappings = [], []
    for source in sources:
        if isinstance(source, Mapping):
            mappings.append(source)
        elif is_location(source):
            paths.append(location_of(source))
        else:
            raise TypeError(
                f"data takes file names and mappings, not a {type(source).__name__}; "
                "give a value under its name, as in data={'demand': value}"
            )
    if not paths and model.data_start is not None:
        listener.reading("data section", model.source.name)
        read_data_section(model, model.source, model.data_start, data)
    targets = [p for p in paths if is_connection(p) or is_workbook(p) or os.path.isdir(p)]
    for path in paths:
        if path not in targets:
            listener.reading("data section", path)
            try:
                read_data_section(model, read_source(path), 0, data)
            except ModelError:
                _refuse_lone_table(path)
                raise
    for location in targets:
        from mathprog_io._storage.importing import read_target

        listener.reading("data section", redact_connection(location))
        model = read_target(model, location, data, listener.notify)
    if any(mappings):
        from mathprog_io._overrides import apply_overrides, with_constants_open

        model = with_constants_open(model, mappings)
        apply_overrides(model, mappings, data, listener.notify)
    return model, data
