"""Writes a model's input sets and parameters as tidy tables."""

from collections.abc import Mapping
from itertools import chain

import numpy as np

from mathprog_core.data.given import Given, GivenParameter, GivenSet
from mathprog_core.store.arrays import Array
from mathprog_core.store.index import stable_order
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.statements import CheckedModel, Parameter
from mathprog_core.tables.access import Columns
from mathprog_core.tables.columns import NO_VALUE, coded
from mathprog_core.tables.contract import Coded
from mathprog_io._model.objects import POSITION, VALUE, DataObject, data_objects, key_columns
from mathprog_io._targets import catalogue
from mathprog_io._targets.tables import EXPORT, Row, Tables
from mathprog_io._targets.target import DATA_LIST, guarded


def write_export(
    tables: Tables, model: CheckedModel, given: Mapping[str, Given], symbols: Symbols
) -> dict[str, str]:
    """Returns each object's table."""
    tables.lock()
    if journal := tables.journal():
        journal.begun.add(EXPORT)
        journal.settled.add(EXPORT)
    listed = catalogue.exported_objects(tables)
    tables.destination(DATA_LIST, list(catalogue.EXPORT_FIELDS), replaces=True)
    names = catalogue.data_tables(tables, model, listed)
    rows: dict[str, Row] = {}
    writes = []
    for declaration in data_objects(model):
        name, found = declaration.name, given.get(declaration.name)
        if declaration.assigned and name not in listed:
            continue
        fields, columns = _table(declaration, found, symbols, not tables.target.kind.keeps_order)
        table = tables.destination(names[name], fields, slice(0, -1), replaces=True)
        unlisted = [] if name in listed else list(table.existing or ())
        if unlisted and len(tables.read(table.name, [], unlisted, Symbols())):
            hint = "Rename or remove it, or choose another target."
            raise tables.misfit(table.name, hint, problem="holds rows that no export wrote")
        if not tables.target.has_schema:  # a file is made anew, with whatever types are needed
            table = table._replace(existing=None)
        writes.append((table, [columns]))
        default = getattr(found, "default", None)
        texts = chain([default or ""], *(x.values for x in columns if isinstance(x, Coded)))
        is_guarded = tables.target.is_guarded and any(guarded(each) is not each for each in texts)
        version = catalogue.GUARDED_FORMAT_VERSION if is_guarded else catalogue.FORMAT_VERSION
        rows[name] = {
            "object": name,
            "kind": declaration.noun,
            "table_name": names[name],
            "has_data": found is not None,
            "default_value": default,
            "format_version": version,
        }
    # The list goes first, so that every table that a killed export leaves is known as ours.
    tables.write_rows(DATA_LIST, catalogue.EXPORT_FIELDS, list((listed | rows).values()), "replace")
    for table, batches in writes:
        tables.write(table, batches, "replace")
    return {name: names[name] for name in rows}


def _table(
    declaration: DataObject, given: Given | None, symbols: Symbols, with_positions: bool
) -> tuple[list[str], Columns]:
    fields = key_columns(declaration)
    arrays: list[Array] = [np.empty(0, np.int32)] * len(fields)
    if isinstance(given, GivenParameter):
        fields, arrays = [*fields, VALUE], [*given.subscripts, given.values]
    elif isinstance(declaration, Parameter):
        fields.append(VALUE)
        arrays.append(np.empty(0, np.int32 if declaration.kind == "symbolic" else float))
    else:
        arrays = _set_rows(given) if given else arrays
        if with_positions:
            fields.append(POSITION)
            arrays.append(np.arange(1.0, len(arrays[0]) + 1))
    return fields, [array if array.dtype.kind == "f" else coded(array, symbols) for array in arrays]


def _set_rows(given: GivenSet) -> list[Array]:
    """An empty member of an indexed set has one row, with its subscripts and nothing else."""
    if given.owners is None:
        return list(given.components)
    empty = (np.bincount(given.owners, minlength=len(given.subscripts[0])) == 0).nonzero()[0]
    owners = np.append(given.owners, empty)
    order, blank = stable_order(owners), np.full(len(empty), NO_VALUE, np.int32)
    return [
        *(column[owners[order]] for column in given.subscripts),
        *(np.append(column, blank)[order] for column in given.components),
    ]
