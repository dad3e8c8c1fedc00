"""Lays a Python value (scalar, list, dict, Series, DataFrame) out in columns for a model object.

Only shapes are dealt with here: what each cell means is decided as for any table.
"""

import copy
import operator
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from mathprog_core.errors import ModelError, counted
from mathprog_core.syntax.expressions import Expression, Literal, Range, Reference
from mathprog_core.syntax.statements import Parameter, SetDeclaration
from mathprog_core.tables.columns import python_times
from mathprog_io._inputs.frames import Columns, Warn, as_pandas, by_name, frame_columns, levels, row
from mathprog_io._inputs.headings import Role
from mathprog_io._inputs.shapes import ExpectedColumns
from mathprog_io._model.objects import key_names


def parameter_columns(
    parameter: Parameter, value: Any, expected: ExpectedColumns, warn: Warn
) -> Columns:
    """A column for each subscript, and then one of values."""
    names, value = key_names(parameter, ["value"]), as_pandas(value)
    if not names:
        return Columns([[_scalar(value)]], _item)
    if _is_frame(value):
        # Over ranges from 0, the labels that pandas makes up are members too.
        may_be_grid = value.shape[1] == 3 and _range_starts(parameter) == [0, 0]
        is_bare = may_be_grid and _counts_from_0(value.columns) and _counts_from_0(value.index)
        if is_bare and value.index.name is None and len(value):
            raise _records_or_grid()
        return frame_columns(value, expected, warn)
    if _is_series(value) and len(value):
        return Columns([*by_name(levels(value.index), expected.keys), value], row)
    if isinstance(value, Mapping):
        if any(hasattr(kind, "iloc") for kind in set(map(type, value.values()))):
            value = {
                key: dict(inner) if _is_series(inner) else inner for key, inner in value.items()
            }
        keys, values = _flattened(value)
        return Columns([*_transposed(keys, names), values], _item)
    if _is_collection(value):
        items = _listed(value)
        if None in _range_starts(parameter):
            _check_not_a_matrix(items, expected, warn)
        return _from_list(items, names, parameter)
    message = f"has {counted(len(names), 'subscript')}, so one value is not enough"
    hint = f"Give all its members, or name one of them: {parameter.name}[{','.join(names)}]."
    raise ModelError(message, None, hint)


def set_columns(
    declaration: SetDeclaration, value: Any, expected: ExpectedColumns, warn: Warn
) -> tuple[Columns, list[Any] | None]:
    """A column for each subscript, and then one for each component.

    For an indexed set that is given in groups, also their subscripts, as a group may be empty.
    """
    names, value, count = key_names(declaration), as_pandas(value), declaration.subscript_count
    if _is_frame(value):
        return frame_columns(value, expected, warn), None
    if hasattr(value, "get_level_values") and value.nlevels == len(names) > 1:
        return Columns(by_name(levels(value), expected.keys), row), None
    if not _is_collection(value):
        raise ModelError(f"is a set, and takes a list of members, not {value!r}")
    if not (groups := _groups(value, expected.keys[:count])):
        locate = row if _is_series(value) else _item
        return Columns(_transposed(_listed(value), names), locate), None
    components = copy.copy(expected)
    components.keys = expected.keys[count:]
    tuples = [
        _as_tuple(key) + _as_tuple(member)
        for key, members in zip(*groups, strict=True)
        for member in _group_members(key, members, components, warn)
    ]
    return Columns(_transposed(tuples, names), _item), _transposed(groups[0], names[:count])


def _groups(value: Any, subscripts: list[Role]) -> tuple[list[Any], list[Any]] | None:
    """An indexed set's subscripts and the members of each, if it is given in that form."""
    if subscripts and isinstance(value, Mapping):
        return _flattened(value)
    if not (subscripts and _is_series(value) and len(value)):
        return None
    is_numbered = value.index.name is None and value.index.dtype.kind in "iu"
    if is_numbered and isinstance(value.iloc[0], tuple):
        return None  # records
    return list(zip(*by_name(levels(value.index), subscripts), strict=True)), list(value)


def _group_members(key: Any, members: Any, components: ExpectedColumns, warn: Warn) -> list[Any]:
    if not _is_collection(members := as_pandas(members)):
        name = key[0] if isinstance(key, tuple) and len(key) == 1 else key
        raise ModelError(f"takes a list of members for {name!r}, not {members!r}")
    if _is_frame(members):
        return list(zip(*frame_columns(members, components, warn).columns, strict=True))
    return _listed(members)


def _scalar(value: Any) -> Any:
    if getattr(value, "size", None) == 1 and (_is_collection(value) or type(value) is np.ndarray):
        return np.asarray(value).ravel()[0]  # such as a scalar's own `result[name]`
    if _is_collection(value):
        raise ModelError(f"takes one value, not a {type(value).__name__}")
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _counts_from_0(labels: Any) -> bool:
    return np.array_equal(labels, np.arange(len(labels)))


def _flattened(mapping: Mapping[Any, Any]) -> tuple[list[Any], list[Any]]:
    """The keys and values, with the keys of dicts within dicts joined into tuples."""
    values = list(mapping.values())
    if not any(issubclass(kind, Mapping) for kind in set(map(type, values))):
        return list(mapping), values
    keys: list[Any] = []
    values = []
    for key, inner in mapping.items():
        is_nested = isinstance(inner, Mapping)
        inner_keys, inner_values = _flattened(inner) if is_nested else ([()], [inner])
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
    starts = _range_starts(parameter)
    if items and None not in starts and not isinstance(items[0], tuple):
        grid = np.array(items, object)
        if grid.ndim == len(names) == 2 and grid.shape[1] == 3:
            raise _records_or_grid()
        if grid.ndim == len(names) == len(starts):
            places = np.indices(grid.shape).reshape(grid.ndim, -1)
            return Columns([*map(operator.add, places, starts), grid.ravel()], _item)
    if items and not _is_collection(items[0]):
        message = "is given a plain list, which does not say which value belongs to which member"
        hint = "Give a dict or a Series, such as dict(zip(members, values))."
        raise ModelError(message, None, hint)
    return Columns(_transposed(items, [*names, "value"]), _item)


def _check_not_a_matrix(items: list[Any], expected: ExpectedColumns, warn: Warn) -> None:
    """Rows of numbers are records, unless they have the sizes of the parameter's sets."""
    if not items or type(items[0]) is not list or len(expected.keys) < 2:
        return
    sets = map(expected.members, range(len(expected.keys)))
    sizes = [None if members is None else len(np.unique(members)) for members in sets]
    if sizes[0] != len(items) or list((grid := np.array(items, object)).shape) != sizes:
        return
    if expected.is_numeric and str in set(map(type, grid.flat)):
        return
    cure = "Give a matrix as a DataFrame or a dict, with the members as its labels."
    is_records = grid.shape[1:] == (len(sizes) + 1,) and all(
        None not in expected.members_among(place, grid[:, place].tolist())
        for place in range(len(sizes))
    )
    if not is_records:
        message = "is given an array, which needs every subscript to run over a range such as 1..n"
        raise ModelError(message, None, cure)
    warn(f"the rows given for {expected.name} are read as records, and not as a matrix. {cure}")


def _records_or_grid() -> ModelError:
    message = "is given rows of three, which may be records or a grid of values"
    hint = "Give records as a list of tuples, and a grid as a DataFrame whose index has a name."
    return ModelError(message, None, hint)


def _range_starts(parameter: Parameter) -> list[float | None]:
    entries = parameter.domain.entries if parameter.domain else ()
    return [_range_start(entry.set) for entry in entries]


def _range_start(members: Expression | None) -> float | None:
    if isinstance(members, Reference) and isinstance(members.declaration, SetDeclaration):
        members = members.declaration.assigned
    if isinstance(members, Range) and not members.step and isinstance(members.start, Literal):
        return members.start.value if isinstance(members.start.value, float) else None
    return None


def _listed(collection: Any) -> list[Any]:
    if isinstance(collection, set | frozenset):  # their order changes from process to process
        try:
            return sorted(collection)
        except TypeError:
            return sorted(collection, key=repr)
    if isinstance(collection, np.ndarray):
        if fields := collection.dtype.names:
            return list(zip(*(_listed(collection[field]) for field in fields), strict=True))
        is_time = collection.dtype.kind in "mM"
        return python_times(collection) if is_time else list(collection.tolist())
    items = list(collection)
    if np.ndarray in set(map(type, items)):
        return [_listed(item) if type(item) is np.ndarray and item.ndim else item for item in items]
    return items


def _as_tuple(item: Any) -> tuple[Any, ...]:
    return tuple(item) if isinstance(item, tuple | list) else (item,)


def _is_collection(value: Any) -> bool:
    is_scalar = isinstance(value, str | bytes) or getattr(value, "ndim", None) == 0
    return isinstance(value, Iterable) and not is_scalar


def _is_series(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 1


def _is_frame(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 2


def _item(record: int) -> str:
    return f"item {record + 1}"
