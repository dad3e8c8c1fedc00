"""The layout of exported data: which objects have a table, its name, and its columns."""

from collections.abc import Mapping
from typing import TypeAlias

from mathprog_core.syntax.statements import CheckedModel, Parameter, SetDeclaration
from mathprog_io._naming import key_names
from mathprog_io._overrides import constant_of
from mathprog_io._storage.catalogue import check_version, listed_tables
from mathprog_io._storage.tables import Row, Tables
from mathprog_io._storage.target import DATA_LIST, SOLUTION_LIST, column_names

DataObject: TypeAlias = SetDeclaration | Parameter

FORMAT_VERSION = 1
GUARDED_FORMAT_VERSION = 2
"""For CSV files with an apostrophe before formulas, which a reader of format 1 would keep."""
POSITION, VALUE = "position", "value"
LIST_FIELDS: dict[str, type] = {
    "object": str,
    "kind": str,
    "table_name": str,
    "has_data": float,
    "default_value": object,
    "format_version": float,
}


def data_objects(model: CheckedModel) -> list[DataObject]:
    """The sets and parameters that take data, and after them the constants, which may."""
    objects = [d for d in model.declarations.values() if isinstance(d, SetDeclaration | Parameter)]
    plain = [each for each in objects if not each.assigned and not getattr(each, "gather", None)]
    return [*plain, *filter(constant_of, objects)]


def key_columns(declaration: DataObject) -> list[str]:
    reserved = [POSITION if isinstance(declaration, SetDeclaration) else VALUE]
    return column_names(key_names(declaration, reserved), reserved)


def read_list(tables: Tables) -> dict[str, Row]:
    """The rows of the export's list by object, if there is such a list."""
    rows = tables.read_rows(DATA_LIST, LIST_FIELDS)
    known = GUARDED_FORMAT_VERSION if tables.target.is_guarded else FORMAT_VERSION
    check_version(tables, DATA_LIST, rows, known)
    return {row["object"]: row for row in rows if row["object"]}


def table_names(tables: Tables, model: CheckedModel, listed: Mapping[str, Row]) -> dict[str, str]:
    """Each object's table: the one that is listed, or else the one that the rule gives."""
    names = {name: row["table_name"] for name, row in listed.items() if row["table_name"]}
    others = [each.name for each in data_objects(model) if each.name not in names]
    taken = [*names.values(), *listed_tables(tables, SOLUTION_LIST)]
    return names | dict(zip(others, tables.target.table_names(others, taken), strict=True))
