"""Gathers a run's data: from the model's data section or from files and tables, then mappings."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from mathprog_core.data.given import GivenParameter, GivenSet, ModelData
from mathprog_core.data.log import FaultLog
from mathprog_core.data.section import read_data_section
from mathprog_core.errors import ModelError
from mathprog_core.syntax.statements import CheckedModel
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
    elif path.lower().endswith((".csv", ".csv.gz", ".parquet", ".dbf")):
        hint = "For such files, name their folder, with a file for each set and parameter."
    elif path.lower().endswith((".xls", ".ods")):
        hint = "Save the workbook as .xlsx."
    else:
        return
    raise ModelError(f"{path} is no MathProg data file", None, hint)


def read_inputs(
    model: CheckedModel,
    sources: Iterable[DataSource],
    listener: Listener,
    table_options: Mapping[str, str],
    fault_log: FaultLog | None = None,
) -> tuple[CheckedModel, ModelData]:
    """The model to run, which is a copy if a constant in it is given a value, and its data.

    As in glpsol, any data file stands in place of the model's own data section. So does a
    database, folder or workbook of tables.
    """
    data = ModelData()
    data.fault_log = fault_log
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
    listener.finished_reading(model.source, model.data_start if paths else None)
    _read_data_files(model, paths, data, listener)
    has_tables = any(_holds_tables(path) or _is_config(path) for path in paths)
    if has_tables:
        from mathprog_io._importing.targets import read_targets

        overridden = {str(key).strip() for mapping in mappings for key in mapping}
        targets, configs = filter(_holds_tables, paths), filter(_is_config, paths)
        read_targets(model, [*targets], [*configs], data, listener, table_options, overridden)
    if has_tables or any(mappings):
        from mathprog_io._overrides import apply_overrides, with_constants_open

        model = with_constants_open(model, [data.given, *mappings])
        apply_overrides(model, mappings, data, listener.notify)
    return model, data


def read_scenario_data(
    model: CheckedModel,
    location: str,
    base: ModelData,
    base_sources: Iterable[DataSource],
    listener: Listener,
    table_options: Mapping[str, str],
) -> dict[str, GivenSet | GivenParameter]:
    """The objects that a scenario's data replaces. Tables keep the defaults of the `base` data."""
    data, path = ModelData(), location_of(location)
    data.symbols = base.symbols
    if _is_config(path):
        raise ModelError(f"{path} is otoole's config, which goes with -d and not with a scenario")
    if not _holds_tables(path):
        _read_data_files(model, [path], data, listener)
        return data.given
    from mathprog_io._importing.targets import read_targets
    from mathprog_io._overrides import replacing

    configs = filter(_is_config, [location_of(each) for each in base_sources if is_location(each)])
    read_targets(model, [path], [*configs], data, listener, table_options, base=base)
    return {
        name: replacing(base.given.get(name), given)
        if getattr(given, "default", 0) is None
        else given
        for name, given in data.given.items()
    }


def _read_data_files(
    model: CheckedModel, paths: list[str], data: ModelData, listener: Listener
) -> None:
    for path in paths:
        if not (_holds_tables(path) or _is_config(path)):
            listener.reading("data section", path)
            try:
                read_data_section(model, source := read_source(path), 0, data)
            except ModelError:
                _refuse_lone_table(path)
                raise
            listener.finished_reading(source, None)


def _is_config(path: str) -> bool:
    return path.lower().endswith((".yaml", ".yml")) and not _holds_tables(path)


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
