"""Writes a model's input sets and parameters as tidy tables."""

from collections.abc import Mapping
from itertools import chain

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet, ModelData
from mathprog_core.errors import TableError
from mathprog_core.parsing.scope import kind_of
from mathprog_core.store.arrays import Array
from mathprog_core.store.index import stable_order
from mathprog_core.store.symbols import Symbol, Symbols
from mathprog_core.syntax.statements import CheckedModel, Parameter
from mathprog_core.tables.columns import NO_VALUE
from mathprog_core.tables.contract import Coded
from mathprog_core.tables.exchange import Exchange
from mathprog_io._storage import layout
from mathprog_io._storage.fitting import destination
from mathprog_io._storage.journal import EXPORT
from mathprog_io._storage.table_inputs import outside_inputs, read_tables
from mathprog_io._storage.tables import Columns, Row, Shape, Tables, coded
from mathprog_io._storage.target import DATA_LIST, Target


def export(
    model: CheckedModel, data: ModelData, exchange: Exchange, target: Target
) -> dict[str, str]:
    """All or nothing. Returns each object's table."""
    exchange.expect(model)
    given = read_tables(model, outside_inputs(model), data, exchange, seed=1)
    with exchange.unit_of_work() as unit:
        tables = Tables(target, unit)
        tables.lock()
        if journal := target.journal(unit):
            journal.begun.add(EXPORT)
            journal.settled.add(EXPORT)
        names = _write(tables, model, given, data.symbols)
    tables.summarise(exchange.committed)
    return names


def _write(
    tables: Tables,
    model: CheckedModel,
    given: Mapping[str, GivenSet | GivenParameter],
    symbols: Symbols,
) -> dict[str, str]:
    listed = layout.read_list(tables)
    destination(tables, DATA_LIST, list(layout.LIST_FIELDS), is_replaced=True)
    names = layout.table_names(tables, model, listed)
    rows: dict[str, Row] = {}
    writes = []
    for declaration in layout.data_objects(model):
        name, found = declaration.name, given.get(declaration.name)
        if declaration.assigned and name not in listed:
            continue
        fields, columns = _table(declaration, found, symbols, not tables.target.keeps_row_order)
        table = destination(tables, names[name], fields, slice(0, -1), is_replaced=True)
        if name not in listed:
            _refuse_foreign(tables, table.name, table.shape)
        writes.append((table, [columns]))
        default = getattr(found, "default", None)
        rows[name] = {
            "object": name,
            "kind": kind_of(declaration),
            "table_name": names[name],
            "has_data": found is not None,
            "default_value": default,
            "format_version": _format_version(tables.target, columns, default),
        }
    # The list goes first, so that every table that a killed export leaves is known as ours.
    tables.write_rows(DATA_LIST, layout.LIST_FIELDS, list((listed | rows).values()), "replace")
    for table, batches in writes:
        tables.write(*table, batches, "replace")
    return {name: names[name] for name in rows}


def _format_version(target: Target, columns: Columns, default: Symbol | None) -> int:
    texts = [column.values for column in columns if isinstance(column, Coded)]
    is_guarded = target.guards_formulas(chain([default or ""], *texts))
    return layout.GUARDED_FORMAT_VERSION if is_guarded else layout.FORMAT_VERSION


def _refuse_foreign(tables: Tables, name: str, shape: Shape | None) -> None:
    if shape and len(tables.read(name, [], list(shape), Symbols())):
        raise TableError(
            f"{tables.place(name)} holds rows that no export wrote, and is left as it is",
            None,
            "Rename or remove it, or choose another target.",
        )


def _table(
    declaration: layout.DataObject,
    given: GivenSet | GivenParameter | None,
    symbols: Symbols,
    with_positions: bool,
) -> tuple[list[str], Columns]:
    fields = layout.key_columns(declaration)
    arrays: list[Array] = [np.empty(0, np.int32)] * len(fields)
    if isinstance(given, GivenParameter):
        fields, arrays = [*fields, layout.VALUE], [*given.subscripts, given.values]
    elif isinstance(declaration, Parameter):
        fields.append(layout.VALUE)
        arrays.append(np.empty(0, np.int32 if declaration.kind == "symbolic" else float))
    else:
        arrays = _set_rows(given) if given else arrays
        if with_positions:
            fields.append(layout.POSITION)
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
