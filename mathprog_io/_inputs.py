"""Gathers a run's data: from the model's data section or from files and tables, then mappings."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from mathprog_core.data.given import ModelData
from mathprog_core.data.section import read_data_section
from mathprog_core.redaction import redact_connection
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.statements import Model
from mathprog_core.text import read_source
from mathprog_io._listener import Listener

FilePath: TypeAlias = str | os.PathLike[str]
DataSource: TypeAlias = FilePath | Mapping[str, Any]


def is_connection(location: str) -> bool:
    """Whether this is a database's URL or connection string, and not a path."""
    if "://" not in location and "=" not in location:
        return False
    pattern = r"(?i)\s*[a-z][\w+.-]*://|(?:.*;)?\s*(?:dsn|filedsn|driver|database)\s*="
    return re.match(pattern, location) is not None


def is_workbook(location: str) -> bool:
    return location.lower().endswith((".xlsx", ".xlsm"))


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
        elif isinstance(source, str | os.PathLike):
            paths.append(os.fspath(source))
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
            read_data_section(model, read_source(path), 0, data)
    for location in targets:
        from mathprog_io._storage.importing import read_target

        listener.reading("data section", redact_connection(location))
        model = read_target(model, location, data, listener.notify)
    if any(mappings):
        from mathprog_io._overrides import apply_overrides, with_constants_open

        model = with_constants_open(model, mappings)
        apply_overrides(model, mappings, data, listener.notify)
    return model, data
