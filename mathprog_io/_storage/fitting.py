"""Decides whether a table that is there can take the rows that we have for it."""

from collections.abc import Sequence
from typing import NamedTuple

from mathprog_core.errors import TableError
from mathprog_core.store.symbols import Symbols
from mathprog_core.tables.columns import NO_VALUE
from mathprog_io._storage.tables import Shape, Tables
from mathprog_io._storage.target import folded


class Destination(NamedTuple):
    """A table to write to: its column for each field, and its `shape` if it is there already."""

    name: str
    shape: Shape | None
    columns: Sequence[str]


def destination(
    tables: Tables,
    name: str,
    fields: Sequence[str],
    subscripts: slice | None = None,
    *,
    is_replaced: bool = False,
) -> Destination:
    """Raises `TableError` if the table has another shape.

    It may have further columns, unless it is a file that `is_replaced`, which would lose them.
    The fields in `subscripts` are known by their place too, as a dummy index may be renamed.
    """
    shape = tables.shape(name, fields)
    if shape is None or sorted(map(folded, shape)) == sorted(map(folded, fields)):
        return Destination(name, shape, fields)
    columns, remark = list(fields), ""
    if subscripts is not None:
        stored = _stored_subscripts(shape, fields, subscripts)
        spare = [column for column in stored if folded(column) not in map(folded, fields)]
        if _are_renamed(stored, fields[subscripts]):
            columns[subscripts] = stored
        elif spare and not _have_blanks(tables, name, spare):
            remark = (
                f"{spare[0]} is taken for a subscript. If it is a column of your own, "
                f"put it after {fields[-1]}."
            )
    would_lose = is_replaced and not tables.target.has_schema
    if remark or would_lose or not set(map(folded, columns)) <= set(map(folded, shape)):
        raise TableError(
            f"{tables.place(name)} has another shape, and is left as it is",
            None,
            f"It has the columns {', '.join(shape)}, not {', '.join(fields)}.",
            remark,
            "Rename or remove it, or choose another target.",
        )
    for field, column in zip(fields, columns, strict=True):
        if folded(field) != folded(column):
            tables.unit.warn(
                f"{tables.target.place}: the subscript {field} is stored in the column {column}, "
                "which has its place in a table that is there already"
            )
    return Destination(name, shape, columns)


def _stored_subscripts(shape: Shape, fields: Sequence[str], subscripts: slice) -> list[str]:
    """The columns between the fixed ones on either side, such as `run_id` and `value`."""
    places = {folded(column): place for place, column in enumerate(shape)}
    start, stop, _ = subscripts.indices(len(fields))
    first = places.get(folded(fields[start - 1]), len(shape)) + 1 if start else 0
    last = places.get(folded(fields[stop]), 0) if stop < len(fields) else len(shape)
    return list(shape)[first:last]


def _are_renamed(stored: Sequence[str], subscripts: Sequence[str]) -> bool:
    """A name that has moved to another place leaves it open which subscript is which."""
    old, new = list(map(folded, stored)), list(map(folded, subscripts))
    return len(old) == len(new) and all(
        was == now or (was not in new and now not in old) for was, now in zip(old, new, strict=True)
    )


def _have_blanks(tables: Tables, name: str, columns: Sequence[str]) -> bool:
    """A subscript is never blank, so this tells an added column from one that the model dropped."""
    codes = tables.read(name, [], columns, Symbols()).codes
    return all((column == NO_VALUE).any() for column in codes.values())
