"""Decides whether a table that is there can take the rows that we have for it."""

from collections.abc import Sequence
from typing import NamedTuple

from mathprog_core.errors import TableError
from mathprog_core.store.symbols import Symbols
from mathprog_core.tables.columns import NO_VALUE
from mathprog_io._model.objects import distinct_names, folded
from mathprog_io._targets.tables import ColumnTypes, Tables


class Destination(NamedTuple):
    """A table to write to: its column for each field, and its `existing` columns if any."""

    name: str
    existing: ColumnTypes | None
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
    if max(map(len, fields)) > tables.longest_name:
        fields = distinct_names(fields, longest=tables.longest_name)
    existing = tables.columns(name, fields)
    if existing is None or sorted(map(folded, existing)) == sorted(map(folded, fields)):
        return Destination(name, existing, fields)
    columns, remark = list(fields), ""
    if subscripts is not None:
        stored = _stored_subscripts(existing, fields, subscripts)
        spare = [column for column in stored if folded(column) not in map(folded, fields)]
        if _are_renamed(stored, fields[subscripts]):
            columns[subscripts] = stored
        elif spare and not _have_blanks(tables, name, spare):
            remark = (
                f"{spare[0]} is taken for a subscript. If it is a column of your own, "
                f"put it after {fields[-1]}."
            )
    would_lose = is_replaced and not tables.target.has_schema
    if remark or would_lose or not set(map(folded, columns)) <= set(map(folded, existing)):
        raise TableError(
            f"{tables.place(name)} has another shape, and is left as it is",
            None,
            f"It has the columns {', '.join(existing)}, not {', '.join(fields)}.",
            remark,
            "Rename or remove it, or choose another target.",
        )
    for field, column in zip(fields, columns, strict=True):
        if folded(field) != folded(column):
            tables.warn(
                f"{tables.target.place}: the subscript {field} is stored in the column {column}, "
                "which has its place in a table that is there already"
            )
    return Destination(name, existing, columns)


def _stored_subscripts(
    existing: ColumnTypes, fields: Sequence[str], subscripts: slice
) -> list[str]:
    """The columns between the fixed ones on either side, such as `run_id` and `value`."""
    places = {folded(column): place for place, column in enumerate(existing)}
    start, stop, _ = subscripts.indices(len(fields))
    first = places.get(folded(fields[start - 1]), len(existing)) + 1 if start else 0
    last = places.get(folded(fields[stop]), 0) if stop < len(fields) else len(existing)
    return list(existing)[first:last]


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
