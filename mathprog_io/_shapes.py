"""Lays a Python value (scalar, list, dict, Series, DataFrame) out in columns for a model object.

Only shapes are dealt with here: what each cell means is decided as for any table.
"""

import operator
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.syntax.expressions import Expression, Literal, Range, Reference
from mathprog_core.syntax.statements import Parameter, SetDeclaration
from mathprog_core.tables.values import python_times
from mathprog_core.wording import counted
from mathprog_io._naming import key_names, key_sets, matched_columns

_Labelled: TypeAlias = list[tuple[Any, Any]]


class Columns(NamedTuple):
    """`locate` words the place of record k (from 0)."""

    columns: list[Any]
    locate: Callable[[int], str]


class _Keys(NamedTuple):
    """The names of an object's key columns, and of the sets that its subscripts run over."""

    names: list[str]
    sets: list[str]


def parameter_columns(parameter: Parameter, value: Any) -> Columns:
    """A column for each subscript, and then one of values."""
    names = key_names(parameter, ["value"])
    if not names:
        return Columns([[_scalar(value)]], _item)
    value, known = _as_pandas(value), _Keys(names, key_sets(parameter))
    if _is_frame(value):
        # Over ranges from 0, the labels that pandas makes up are members too.
        may_be_grid = value.shape[1] == 3 and _range_starts(parameter) == [0, 0]
        is_bare = may_be_grid and _counts_from_0(value.columns) and _counts_from_0(value.index)
        if is_bare and value.index.name is None and len(value):
            raise _records_or_grid()
        return _from_frame(value, known, parameter.name)
    if _is_series(value) and len(value):
        return Columns([*_by_name(_levels(value.index), known), value], _row)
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
    value, known = _as_pandas(value), _Keys(names, key_sets(declaration))
    if _is_frame(value):
        return _from_frame(value, known, None)
    if hasattr(value, "get_level_values") and value.nlevels == len(names) > 1:
        return Columns(_by_name(_levels(value), known), _row)
    if not _is_collection(value):
        raise ModelError(f"is a set, and takes a list of members, not {value!r}")
    if groups := _groups(declaration, value):
        count = declaration.subscript_count
        components = _Keys(names[count:], [])
        tuples = [
            _as_tuple(key) + _as_tuple(member)
            for key, members in zip(*groups, strict=True)
            for member in _group_members(key, members, components)
        ]
        return Columns(_transposed(tuples, names), _item)
    return Columns(_transposed(_listed(value), names), _row if _is_series(value) else _item)


def listed_subscripts(declaration: SetDeclaration, value: Any) -> list[Any] | None:
    """The subscript columns that a dict names for an indexed set, even where a list is empty."""
    groups = _groups(declaration, value)
    return groups and _transposed(groups[0], key_names(declaration)[: declaration.subscript_count])


def _groups(declaration: SetDeclaration, value: Any) -> tuple[list[Any], list[Any]] | None:
    """An indexed set's subscripts and the members of each, if it is given in that form."""
    count = declaration.subscript_count
    if count and isinstance(value, Mapping):
        return _flattened(value)
    if not (count and _is_series(value) and len(value)):
        return None
    is_numbered = value.index.name is None and value.index.dtype.kind in "iu"
    if is_numbered and isinstance(value.iloc[0], tuple):
        return None  # records
    known = _Keys(key_names(declaration)[:count], key_sets(declaration))
    return list(zip(*_by_name(_levels(value.index), known), strict=True)), list(value)


def _group_members(key: Any, members: Any, components: _Keys) -> list[Any]:
    if not _is_collection(members := _as_pandas(members)):
        name = key[0] if isinstance(key, tuple) and len(key) == 1 else key
        raise ModelError(f"takes a list of members for {name!r}, not {members!r}")
    if _is_frame(members):
        return list(zip(*_from_frame(members, components, None).columns, strict=True))
    return _listed(members)


def _nothing(width: int) -> Columns:
    return Columns([[]] * width, _item)


def _scalar(value: Any) -> Any:
    if getattr(value, "size", None) == 1 and (_is_collection(value) or type(value) is np.ndarray):
        return np.asarray(value).ravel()[0]  # such as a scalar's own `result[name]`
    if _is_collection(value):
        raise ModelError(f"takes one value, not a {type(value).__name__}")
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _from_frame(frame: Any, keys: _Keys, parameter: str | None) -> Columns:
    names, values = keys.names, [parameter, "value"] if parameter else []
    width = len(names) + bool(parameter)
    if not len(frame):
        return _nothing(width)
    index, columns = _levels(frame.index), list(frame.items())
    if named := _picked_by_name([*index, *columns], keys, values):
        return Columns(named, _row)
    is_tidy = any(_folded(label) in map(_folded, values) for label, _ in columns)
    if parameter and not is_tidy and (grid := _evident_grid(frame, len(names))) is not None:
        return _from_wide(grid, keys)
    is_row_count = frame.index.name is None and frame.index.dtype.kind in "iu"
    if len(columns) == width and (is_row_count or (is_tidy and not _named_places(index, keys))):
        index = []
    if is_row_count and _counts_from_0(frame.index):
        index = []
    labelled = [*index, *columns]
    is_grid = parameter and index and len(index) + frame.columns.nlevels == len(names)
    if is_grid and not (is_tidy and len(labelled) == width):
        return _from_wide(frame, keys)
    if len(labelled) == width:
        return Columns(_arranged(labelled, keys, values), _row)
    labels = ", ".join("the index" if label is None else str(label) for label, _ in labelled)
    expected = ", ".join([*names, *(["value"] if parameter else [])])
    raise ModelError(
        f"takes {counted(width, 'column')} ({expected}), and its DataFrame has {len(labelled)}",
        None,
        f"Those are: {labels}." if labels else "",
    )


def _evident_grid(frame: Any, subscripts: int) -> Any:
    """The frame as a grid, if its column labels are members and not names: years, say."""
    labels = frame.columns
    if labels.nlevels > 1:
        # `pivot` without `values` puts the name of the value column on top.
        has_extra = frame.index.nlevels + labels.nlevels == subscripts + 1
        is_single = len(labels.unique(0)) == 1
        return frame.droplevel(0, axis=1) if has_extra and is_single else None
    texts = list(filter(_is_name, labels))
    members = labels[len(texts) :]
    if members.empty or any(map(_is_name, members)):
        return None
    # pandas numbers the columns of bare records from 0, and calls a Series without a name 0.
    may_be_made_up = len(members) == 1 if texts else labels.name is None
    if may_be_made_up and list(map(str, members)) == list(map(str, range(len(members)))):
        return None
    if texts:
        return frame.set_index(texts) if len(texts) + 1 == subscripts else None
    return frame if frame.index.nlevels + 1 == subscripts else None


def _is_name(label: Any) -> bool:
    return isinstance(label, str) and not label.isdigit()  # `read_csv` gives years as text


def _counts_from_0(labels: Any) -> bool:
    return np.array_equal(labels, np.arange(len(labels)))


def _folded(label: Any) -> str | None:
    return None if label is None else str(label).casefold()


def _named_places(labelled: _Labelled, keys: _Keys, values: Sequence[str] = ()) -> dict[int, int]:
    """For each key, and after them the value, where the column is that alone has its name."""
    labels = [label for label, _ in labelled]
    folded = list(map(_folded, labels))
    sets = [(k, name) for k, name in enumerate(keys.sets) if keys.sets.count(name) == 1]
    own = [*enumerate(keys.names), *((len(keys.names), name) for name in values)]

    def fits(names: Iterable[tuple[int, str]], among: list[Any]) -> list[tuple[int, int]]:
        return [(k, among.index(name)) for k, name in names if name and among.count(name) == 1]

    # A set only in its exact case, as a grid's labels a and b are hardly the sets A and B.
    exact = fits([*own[: len(keys.names)], *sets], labels)
    as_parameter = fits(own[len(keys.names) :][:1], labels)
    loose = fits([(k, name.casefold()) for k, name in own], folded)
    found = matched_columns([*exact, *as_parameter, *loose])
    # T may be either column of `T{t in 1..3}`. If no other label settles that, its position does.
    if any(fit[0] not in found and (len(keys.names), fit[1]) in as_parameter for fit in loose):
        found.pop(len(keys.names), None)
    return found


def _picked_by_name(labelled: _Labelled, keys: _Keys, values: Sequence[str]) -> list[Any] | None:
    """The columns, if their labels say which is which."""
    found, count = _named_places(labelled, keys, values), len(keys.names)
    left = [k for k, (label, _) in enumerate(labelled) if label is not None]
    left = [k for k in left if k not in found.values()]
    if values and count not in found and len(left) == 1:
        found[count] = left[0]
    width = count + bool(values)
    return [labelled[found[place]][1] for place in range(width)] if len(found) == width else None


def _arranged(labelled: _Labelled, keys: _Keys, values: Sequence[str] = ()) -> list[Any]:
    """A column that has a known name goes to its place, and the others fill the gaps in order."""
    found = _named_places(labelled, keys, values)
    others = (k for k in range(len(labelled)) if k not in found.values())
    return [labelled[found[k] if k in found else next(others)][1] for k in range(len(labelled))]


def _from_wide(frame: Any, keys: _Keys) -> Columns:
    """The index holds the first subscripts, and the column labels the rest."""
    height, width = frame.shape
    down = _levels(frame.index.repeat(width))
    across = _levels(frame.columns.take(np.tile(np.arange(width), height)))
    return Columns(
        [*_by_name([*down, *across], keys), frame.to_numpy().ravel()],
        lambda k: f"{_row(k // width)}, column {frame.columns[k % width]}",
    )


def _levels(index: Any) -> _Labelled:
    return [(label, index.get_level_values(level)) for level, label in enumerate(index.names)]


def _by_name(levels: _Labelled, keys: _Keys) -> list[Any]:
    names = keys.names
    if len(levels) == 1 and isinstance(next(iter(levels[0][1]), None), tuple):
        return _transposed(list(levels[0][1]), names)
    if len(levels) != len(names):
        raise ModelError(
            f"has {counted(len(names), 'subscript')} ({', '.join(names)}), "
            f"and its index has {counted(len(levels), 'level')}"
        )
    return _arranged(levels, keys)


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
    starts = _range_starts(parameter)
    is_plain = not _is_collection(items[0])
    if None not in starts and not isinstance(items[0], tuple):
        grid = np.array(items, object)
        if grid.ndim == len(names) == 2 and grid.shape[1] == 3:
            raise _records_or_grid()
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


def _records_or_grid() -> ModelError:
    return ModelError(
        "is given rows of three, which may be records or a grid of values",
        None,
        "Give records as a list of tuples, and a grid as a DataFrame whose index has a name.",
    )


def _range_starts(parameter: Parameter) -> list[float | None]:
    entries = parameter.domain.entries if parameter.domain else ()
    return [_range_start(entry.set) for entry in entries]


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


def _as_pandas(value: Any) -> Any:
    if isinstance(value, list) and value and all(map(dict.__instancecheck__, value)):
        import pandas as pd

        return pd.DataFrame(value, dtype=object)  # records, as from JSON or a cursor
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
