"""Gathers a run's data: from the model's data section or from files and tables, then mappings."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from mathprog_core.data.given import ModelData
from mathprog_core.data.section import read_data_section
from mathprog_core.errors import ModelError
from mathprog_core.redaction import redact_connection
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.statements import Model
from mathprog_core.text import read_source
from mathprog_io._listener import Listener
from mathprog_io._locations import (
    DATABASE_SUFFIXES,
    Location,
    is_connection,
    is_location,
    is_workbook,
    location_of,
)

DataSource: TypeAlias = "Location | Mapping[str, Any]"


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
    model: Model,
    sources: Iterable[DataSource],
    listener: Listener,
    table_options: Mapping[str, str],
    symbols: Symbols | None = None,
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
    targets = list(filter(_holds_tables, paths))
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
        from mathprog_io._storage.opening import open_target

        listener.reading("data section", redact_connection(location))
        model = read_target(model, open_target(location, table_options), data, listener.notify)
    if any(mappings):
        from mathprog_io._overrides import apply_overrides, with_constants_open

        model = with_constants_open(model, mappings)
        apply_overrides(model, mappings, data, listener.notify)
    return model, data


def check_table_options(
    table_options: Mapping[str, str], data: Iterable[object], *targets: "Location | None"
) -> None:
    """Refuse an option that is taken neither by the tables among `data` nor by a target."""
    if table_options:
        from mathprog_io._storage.opening import refuse_unused_options

        paths = [location_of(source) for source in data if is_location(source)]
        others = [target for target in targets if target is not None]
        refuse_unused_options(table_options, [*filter(_holds_tables, paths), *others])


def _holds_tables(path: str) -> bool:
    return is_connection(path) or is_workbook(path) or os.path.isdir(path)
