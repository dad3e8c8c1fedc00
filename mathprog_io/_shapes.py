"""Lays a Python value (scalar, list, dict, Series, DataFrame) out in columns for a model object.

Only shapes are dealt with here: what each cell means is decided as for any table.
"""

import operator
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.syntax.expressions import Expression, Literal, Range, Reference
from mathprog_core.syntax.statements import Parameter, SetDeclaration
from mathprog_core.wording import counted
from mathprog_io._naming import key_names


class Columns(NamedTuple):
    """`locate` words the place of record k (from 0)."""

    columns: list[Any]
    locate: Callable[[int], str]


def parameter_columns(parameter: Parameter, value: Any) -> Columns:
    """A column for each subscript, and then one of values."""
    names = key_names(parameter, ["value"])
    if not names:
        return Columns([[_scalar(value)]], _item)
    value = _as_pandas(value)
    if _is_frame(value):
        return _from_frame(value, names, parameter.name)
    if _is_series(value) and len(value):
        return Columns([*_by_name(_levels(value.index), names), value], _row)
    if isinstance(value, Mapping):
        if any(hasattr(kind, "iloc") for kind in set(map(type, value.values()))):
            value = {
                key: dict(inner) if _is_series(inner) else inner for key, inner in value.items()
            }
        keys, values = _flattened(value)
        return Columns([*_transposed(keys, names), values], _item)
    if _is_collection(value):
        items = _listed(value)
        return _from_list(items, names, parameter) if items else _nothing(len(names) + 1)
    raise ModelError(
        f"has {counted(len(names), 'subscript')}, so one value is not enough",
        None,
        f"Give all its members, or name one of them: {parameter.name}[{','.join(names)}].",
    )


def set_columns(declaration: SetDeclaration, value: Any) -> Columns:
    """A column for each subscript, and then one for each component."""
    names = key_names(declaration)
    value = _as_pandas(value)
    if _is_frame(value):
        return _from_frame(value, names, None)
    if hasattr(value, "get_level_values") and value.nlevels == len(names) > 1:
        return Columns(_by_name(_levels(value), names), _row)
    if not _is_collection(value):
        raise ModelError(f"is a set, and takes a list of members, not {value!r}")
    if isinstance(value, Mapping) and declaration.subscript_count:
        groups = dict(zip(*_flattened(value), strict=True))
        for key, members in groups.items():
            if not _is_collection(members):
                raise ModelError(f"takes a list of members for {key!r}, not {members!r}")
        tuples = [
            _as_tuple(key) + _as_tuple(member)
            for key, members in groups.items()
            for member in _listed(members)
        ]
        return Columns(_transposed(tuples, names), _item)
    return Columns(_transposed(_listed(value), names), _row if _is_series(value) else _item)


def listed_subscripts(declaration: SetDeclaration, value: Any) -> list[Any] | None:
    """The subscript columns that a dict names for an indexed set, even where a list is empty."""
    if not (isinstance(value, Mapping) and declaration.subscript_count):
        return None
    return _transposed(_flattened(value)[0], key_names(declaration)[: declaration.subscript_count])


def _nothing(width: int) -> Columns:
    return Columns([[]] * width, _item)


def _scalar(value: Any) -> Any:
    if getattr(value, "size", None) == 1 and (_is_collection(value) or type(value) is np.ndarray):
        return np.asarray(value).ravel()[0]  # such as a scalar's own `result[name]`
    if _is_collection(value):
        raise ModelError(f"takes one value, not a {type(value).__name__}")
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _from_frame(frame: Any, names: list[str], parameter: str | None) -> Columns:
    width = len(names) + bool(parameter)
    if not len(frame):
        return _nothing(width)
    index, columns = _levels(frame.index), list(frame.items())
    if named := _picked_by_name([*index, *columns], names, parameter):
        return Columns(named, _row)
    is_row_count = frame.index.name is None and frame.index.dtype.kind == "i"
    if is_row_count and (len(columns) == width or np.array_equal(frame.index, range(len(frame)))):
        index = []
    if parameter and index and len(index) + frame.columns.nlevels == len(names):
        return _from_wide(frame, names)
    if len(labelled := [*index, *columns]) == width:
        return Columns([column for _, column in labelled], _row)
    labels = ", ".join("the index" if label is None else str(label) for label, _ in labelled)
    expected = ", ".join([*names, *(["value"] if parameter else [])])
    raise ModelError(
        f"takes {counted(width, 'column')} ({expected}), and its DataFrame has {len(labelled)}",
        None,
        f"Those are: {labels}." if labels else "",
    )


def _picked_by_name(
    labelled: list[tuple[Any, Any]], names: list[str], parameter: str | None
) -> list[Any] | None:
    """The columns, if their labels say which is which."""
    columns = {str(label).casefold(): column for label, column in labelled if label is not None}
    if len(columns) < sum(label is not None for label, _ in labelled):
        return None
    if any(name.casefold() not in columns for name in names):
        return None
    keys = [columns.pop(name.casefold()) for name in names]
    if parameter is None:
        return keys
    labels = [label for label in (parameter.casefold(), "value") if label in columns]
    return [*keys, columns[(labels or [*columns])[0]]] if labels or len(columns) == 1 else None


def _from_wide(frame: Any, names: list[str]) -> Columns:
    """The index holds the first subscripts, and the column labels the rest."""
    height, width = frame.shape
    down = _levels(frame.index.repeat(width))
    across = _levels(frame.columns.take(np.tile(np.arange(width), height)))
    return Columns(
        [*_by_name([*down, *across], names), frame.to_numpy().ravel()],
        lambda k: f"{_row(k // width)}, column {frame.columns[k % width]}",
    )


def _levels(index: Any) -> list[tuple[Any, Any]]:
    return [(label, index.get_level_values(level)) for level, label in enumerate(index.names)]


def _by_name(levels: list[tuple[Any, Any]], names: list[str]) -> list[Any]:
    if len(levels) != len(names):
        raise ModelError(
            f"has {counted(len(names), 'subscript')} ({', '.join(names)}), "
            f"and its index has {counted(len(levels), 'level')}"
        )
    return _picked_by_name(levels, names, None) or [column for _, column in levels]


def _flattened(mapping: Mapping[Any, Any]) -> tuple[list[Any], list[Any]]:
    """The keys and values, with the keys of dicts within dicts joined into tuples."""
    values = list(mapping.values())
    if not any(issubclass(kind, Mapping) for kind in set(map(type, values))):
        return list(mapping), values
    keys: list[Any] = []
    values = []
    for key, inner in mapping.items():
        inner_keys, inner_values = (
            _flattened(inner) if isinstance(inner, Mapping) else ([()], [inner])
        )
        keys += map(_as_tuple(key).__add__, map(_as_tuple, inner_keys))
        values += inner_values
    return keys, values


def _transposed(items: list[Any], names: Sequence[str]) -> list[Any]:
    is_tuple = {issubclass(kind, tuple | list) for kind in set(map(type, items))}
    if len(names) == 1 and True not in is_tuple:
        return [items]
    tuples = list(map(_as_tuple, items)) if False in is_tuple else items
    if set(map(len, tuples)) - {len(names)}:
        place = next(k for k, item in enumerate(tuples) if len(item) != len(names))
        raise ModelError(
            f"takes {counted(len(names), 'value')} ({', '.join(names)}) "
            f"where {_item(place)} has {items[place]!r}"
        )
    flat = list(chain.from_iterable(tuples))
    return [flat[place :: len(names)] for place in range(len(names))]


def _from_list(items: list[Any], names: list[str], parameter: Parameter) -> Columns:
    """Records of subscripts and a value; or, over ranges such as `1..n`, a grid of values."""
    entries = parameter.domain.entries if parameter.domain else ()
    starts = [_range_start(entry.set) for entry in entries]
    is_plain = not _is_collection(items[0])
    if None not in starts and not isinstance(items[0], tuple):
        grid = np.array(items, object)
        if grid.ndim == len(names) == 2 and grid.shape[1] == 3:
            raise ModelError(
                "is given rows of three, which may be records or a grid of values",
                None,
                "Give records as tuples, and a grid as a DataFrame.",
            )
        if grid.ndim == len(names) == len(starts):
            places = np.indices(grid.shape).reshape(grid.ndim, -1)
            return Columns([*map(operator.add, places, starts), grid.ravel()], _item)
    if is_plain:
        raise ModelError(
            "is given a plain list, which does not say which value belongs to which member",
            None,
            "Give a dict or a Series, such as dict(zip(members, values)).",
        )
    return Columns(_transposed(items, [*names, "value"]), _item)


def _range_start(members: Expression | None) -> float | None:
    if isinstance(members, Reference) and isinstance(members.target, SetDeclaration):
        members = members.target.assigned
    if isinstance(members, Range) and not members.step and isinstance(members.start, Literal):
        return members.start.value if isinstance(members.start.value, float) else None
    return None


def _listed(collection: Any) -> list[Any]:
    if isinstance(collection, set | frozenset):  # their order changes from process to process
        try:
            return sorted(collection)
        except TypeError:
            return sorted(collection, key=repr)
    if isinstance(collection, np.ndarray) and collection.dtype.kind not in "mM":
        return list(collection.tolist())
    return list(collection)


def _as_tuple(item: Any) -> tuple[Any, ...]:
    return tuple(item) if isinstance(item, tuple | list) else (item,)


def _as_pandas(value: Any) -> Any:
    return value.to_pandas() if hasattr(value, "to_pandas") else value


def _is_collection(value: Any) -> bool:
    is_scalar = isinstance(value, str | bytes) or getattr(value, "ndim", None) == 0
    return isinstance(value, Iterable) and not is_scalar


def _is_series(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 1


def _is_frame(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 2


def _row(record: int) -> str:
    return f"row {record + 1} (iloc {record})"


def _item(record: int) -> str:
    return f"item {record + 1}"
