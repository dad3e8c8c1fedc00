"""Gathers a run's data: from the model's data section or from data files, then from mappings."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from mathprog_core.data.given import ModelData
from mathprog_core.data.section import read_data_section
from mathprog_core.syntax.statements import Model
from mathprog_core.text import read_source
from mathprog_io._listener import Listener

FilePath: TypeAlias = str | os.PathLike[str]
DataSource: TypeAlias = FilePath | Mapping[str, Any]


def read_inputs(
    model: Model, sources: Iterable[DataSource], listener: Listener
) -> tuple[Model, ModelData]:
    """The model to run, which is a copy if a mapping overrides a constant in it, and its data.

    As in glpsol, any data file stands in place of the model's own data section.
    """
    data = ModelData()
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
    for path in paths:
        listener.reading("data section", path)
        read_data_section(model, read_source(path), 0, data)
    if any(mappings):
        from mathprog_io._overrides import apply_overrides, with_constants_open

        model = with_constants_open(model, mappings)
        apply_overrides(model, mappings, data, listener.notify)
    return model, data
