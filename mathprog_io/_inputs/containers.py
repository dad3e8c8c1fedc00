"""Lays a Python value (scalar, list, dict, Series, DataFrame) out in columns for a model object.

Only shapes are dealt with here: what each cell means is decided as for any table.
"""

import copy
import operator
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.errors import ModelError, counted
from mathprog_core.syntax.expressions import Expression, Literal, Range, Reference
from mathprog_core.syntax.statements import Parameter, SetDeclaration
from mathprog_core.tables.columns import EXACT_UP_TO, python_times
from mathprog_core.tables.places import grid_cells
from mathprog_io._inputs import shapes
from mathprog_io._inputs.headings import Role, named_columns, named_objects
from mathprog_io._inputs.shapes import ExpectedColumns

Labelled = list[tuple[Any, Any]]


class Columns(NamedTuple):
    """A column for each key, and for a parameter one of values. `locate` names record k."""

    columns: list[Any]
    locate: Callable[[int], str]


def as_pandas(value: Any) -> Any:
    """A DataFrame or Series for whatever is a table of another library; else the value itself."""
    if isinstance(value, str | os.PathLike) or hasattr(value, "iloc"):
        return value
    if hasattr(value, "fetchall") and hasattr(value, "keys"):  # SQLAlchemy's Result
        value = value.fetchall()
    if isinstance(value, list) and value and all(map(_is_record, set(map(type, value)))):
        import pandas as pd

        if hasattr(value[0], "_fields"):
            return pd.DataFrame(map(tuple, value), columns=value[0]._fields, dtype=object)
        return pd.DataFrame(list(map(dict, value)), dtype=object)  # as from JSON or a cursor
    if hasattr(value, "collect_schema") and hasattr(value, "collect"):  # polars' LazyFrame
        value = value.collect()
    elif hasattr(value, "to_arrow_table"):  # DuckDB's relation, whose `df` makes dates midnights
        value = value.to_arrow_table()
    library = type(value).__module__.partition(".")[0]
    if library in ("pyarrow", "polars") and hasattr(value, "to_pandas"):
        return value.to_pandas(integer_object_nulls=True)  # else a null makes them floats
    return value.to_pandas() if hasattr(value, "to_pandas") else value


def _is_record(kind: type) -> bool:
    """Whether this is a dict, or SQLAlchemy's Row or RowMapping."""
    is_row = kind.__module__.startswith("sqlalchemy.") and kind.__name__ in ("Row", "RowMapping")
    return is_row or issubclass(kind, dict)


def parameter_columns(parameter: Parameter, value: Any, expected: ExpectedColumns) -> Columns:
    """A column for each subscript, and then one of values."""
    names = expected.titles[:-1]
    if not names:
        return Columns([[_scalar(value)]], _item)
    starts = [_range_start(e.set) for e in parameter.domain.entries] if parameter.domain else []
    if _is_frame(value):
        # Over ranges from 0, the labels that pandas makes up are members too.
        may_be_grid = value.shape[1] == 3 and starts == [0, 0]
        is_bare = may_be_grid and all(np.array_equal(x, np.arange(len(x))) for x in value.axes)
        if is_bare and value.index.name is None and len(value):
            raise _records_or_grid()
        return frame_columns(value, expected)
    if _is_series(value) and len(value):
        return Columns([*_by_name(_levels(value.index), expected.keys), value], _row)
    if isinstance(value, Mapping):
        if any(hasattr(kind, "iloc") for kind in set(map(type, value.values()))):
            value = {
                key: dict(inner) if _is_series(inner) else inner for key, inner in value.items()
            }
        keys, values = _flattened(value)
        return Columns([*_transposed(keys, names), values], _item)
    if _is_collection(value):
        items = _listed(value)
        if None in starts:
            _check_not_a_matrix(items, expected)
        return _from_list(items, names, starts)
    message = f"has {counted(len(names), 'subscript')}, so one value is not enough"
    hint = f"Give all its members, or name one of them: {parameter.name}[{','.join(names)}]."
    raise ModelError(message, None, hint)


def set_columns(value: Any, expected: ExpectedColumns) -> tuple[Columns, list[Any] | None]:
    """A column for each subscript, and then one for each component.

    For an indexed set that is given in groups, also their subscripts, as a group may be empty.
    """
    names, count = expected.titles, expected.declaration.subscript_count
    if _is_frame(value):
        return frame_columns(value, expected), None
    if hasattr(value, "get_level_values") and value.nlevels == len(names) > 1:
        return Columns(_by_name(_levels(value), expected.keys), _row), None
    if not _is_collection(value):
        raise ModelError(f"is a set, and takes a list of members, not {value!r}")
    if not (groups := _groups(value, expected.keys[:count])):
        locate = _row if _is_series(value) else _item
        return Columns(_transposed(_listed(value), names), locate), None
    components = copy.copy(expected)
    components.keys = expected.keys[count:]
    tuples = [
        _as_tuple(key) + _as_tuple(member)
        for key, members in zip(*groups, strict=True)
        for member in _group_members(key, members, components)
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
    return list(zip(*_by_name(_levels(value.index), subscripts), strict=True)), list(value)


def _group_members(key: Any, members: Any, components: ExpectedColumns) -> list[Any]:
    if not _is_collection(members := as_pandas(members)):
        name = key[0] if isinstance(key, tuple) and len(key) == 1 else key
        raise ModelError(f"takes a list of members for {name!r}, not {members!r}")
    if _is_frame(members):
        return list(zip(*frame_columns(members, components).columns, strict=True))
    return _listed(members)


def _scalar(value: Any) -> Any:
    if getattr(value, "size", None) == 1 and (_is_collection(value) or type(value) is np.ndarray):
        return np.asarray(value).ravel()[0]  # such as a scalar's own `result[name]`
    if _is_collection(value):
        raise ModelError(f"takes one value, not a {type(value).__name__}")
    return os.fspath(value) if isinstance(value, os.PathLike) else value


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


def _from_list(items: list[Any], names: list[str], starts: list[float | None]) -> Columns:
    """Records of subscripts and a value; or, over ranges such as `1..n`, a grid of values."""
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


def _check_not_a_matrix(items: list[Any], expected: ExpectedColumns) -> None:
    """Rows of numbers are records, unless they have the sizes of the parameter's sets."""
    if not items or type(items[0]) is not list or len(expected.keys) < 2:
        return
    sets = map(expected.members.get, range(len(expected.keys)))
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
    expected.intake.warn(
        f"the rows given for {expected.name} are read as records, and not as a matrix. {cure}"
    )


def _records_or_grid() -> ModelError:
    message = "is given rows of three, which may be records or a grid of values"
    hint = "Give records as a list of tuples, and a grid as a DataFrame whose index has a name."
    return ModelError(message, None, hint)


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


def frame_columns(frame: Any, expected: ExpectedColumns) -> Columns:
    """The index levels count as leading columns."""
    if not len(frame):
        return Columns([[]] * len(expected.roles), _row)
    if frame.columns.nlevels > 1 and expected.has_value:
        if frame.index.nlevels + frame.columns.nlevels == len(expected.keys) + 1:
            # `pivot` without `values` puts the name of the value column on top.
            frame = frame.droplevel(0, axis=1) if len(frame.columns.unique(0)) == 1 else frame
        if frame.index.nlevels + frame.columns.nlevels == len(expected.keys):
            return _unpivoted(_levels(frame.index), frame, expected.keys)
    labelled = labelled_columns(frame)
    index_levels = len(labelled) - frame.shape[1]
    shape = shapes.ShapeSearch(
        expected,
        [label for label, _ in labelled],
        lambda k: labelled[k][1].take(range(min(len(frame), shapes.SAMPLED_ROWS))).tolist(),
        index_levels,
        _is_numbered(frame.columns),
    ).shape()
    picked = {place: labelled[column] for place, column in sorted(shape.columns.items())}
    if shape.across is None:
        return Columns([column for _, column in picked.values()], _row)
    cells = _without_text(frame.iloc[:, [k - index_levels for k in shape.grid]], expected)
    across = frame.columns.name
    if across is None and shape.across in expected.members:
        across = expected.titles[shape.across]
    down = [
        (label if place in shape.guessed else expected.titles[place], column)
        for place, (label, column) in picked.items()
    ]
    return _unpivoted(down, cells.rename_axis(columns=across), expected.keys)


def parameters_beside(
    value: Any, expected: ExpectedColumns, parameters: Collection[str]
) -> tuple[Any, dict[str, Any]]:
    """A set's value without the columns that are named after parameters, and those by name."""
    if not _is_frame(value):
        return value, {}
    own = named_columns(expected.roles, list(value.columns)).values()
    headings = [h if isinstance(h, str) and k not in own else "" for k, h in enumerate(value)]
    found = named_objects(headings, parameters, f"the DataFrame for {expected.name}")
    rest = value.iloc[:, [k for k in range(value.shape[1]) if k not in found]]
    has_index = value.index.name is not None or value.index.dtype.kind not in "iu"
    if not found or rest.shape[1] + value.index.nlevels * has_index < len(expected.keys):
        return value, {}  # the members themselves stand under such a name
    return rest, {name: value.iloc[:, column] for column, name in found.items()}


def labelled_columns(frame: Any) -> Labelled:
    """A frame's index levels and then its columns, each with its label or None."""
    index = [  # after `set_index(drop=False)`, a level is a column too
        (label, level)
        for label, level in _levels(frame.index)
        if list(frame.columns).count(label) != 1 or not np.array_equal(level, frame[label])
    ]
    return [*index, *frame.items()]


def _is_numbered(labels: Any) -> bool:
    """pandas numbers the columns of bare records from 0, and calls a Series without a name 0."""
    texts = list(map(str, labels))
    if len(texts) > 1 and texts[-1] == "0" and not any(map(str.isdigit, texts[:-1])):
        return True
    return labels.name is None and texts == list(map(str, range(len(texts))))


def _without_text(cells: Any, expected: ExpectedColumns) -> Any:
    """A grid without the columns of text, such as units, that stand beside its numbers."""
    kept = []
    for place, (label, column) in enumerate(cells.items()):
        is_text = expected.is_numeric and column.dtype.kind == "O" and expected.is_stranger(label)
        values = column.dropna().tolist() if is_text else []
        if not values or not all(isinstance(v, str) and not shapes.is_numeral(v) for v in values):
            kept.append(place)
    if not kept or len(kept) == cells.shape[1]:
        return cells
    skipped = ", ".join(str(label) for k, label in enumerate(cells.columns) if k not in kept)
    expected.intake.warn(
        f"the DataFrame for {expected.name} has text under {skipped}, which is passed over"
    )
    return cells.iloc[:, kept]


def _unpivoted(down: Labelled, cells: Any, keys: Sequence[Role]) -> Columns:
    """`down` holds some subscripts of each row of a grid, and its column labels the others."""
    height, width = cells.shape
    across = _levels(cells.columns.take(np.tile(np.arange(width), height)))
    labelled = [*((label, column.repeat(width)) for label, column in down), *across]
    # Beside a column of floats, or with a blank, long integers would be rounded.
    integers = cells.select_dtypes("integer")
    has_long = ((integers > EXACT_UP_TO) | (integers < -EXACT_UP_TO)).any(axis=None)
    columns = [*_by_name(labelled, keys), cells.to_numpy(object if has_long else None).ravel()]
    return Columns(columns, grid_cells(_row, cells.columns))


def _levels(index: Any) -> Labelled:
    return [(label, index.get_level_values(level)) for level, label in enumerate(index.names)]


def _by_name(labelled: Labelled, keys: Sequence[Role]) -> list[Any]:
    """The levels of an index in the order of the keys."""
    names = [key.names[0] for key in keys]
    # A level may hold tuples, which stand for several subscripts.
    labelled = [part for label, level in labelled for part in _components(label, level)]
    if len(labelled) != len(keys):
        raise ModelError(
            f"has {counted(len(names), 'subscript')} ({', '.join(names)}), "
            f"and its index has {counted(len(labelled), 'level')}"
        )
    return [labelled[k][1] for k in shapes.arranged([label for label, _ in labelled], keys)]


def _components(label: Any, level: Any) -> Labelled:
    if not isinstance(first := next(iter(level), None), tuple):
        return [(label, level)]
    if set(map(type, level)) != {type(first)} or set(map(len, level)) != {len(first)}:
        raise ModelError("has an index of tuples that are not all of one length")
    return [(None, list(component)) for component in zip(*level, strict=True)]


def _row(record: int) -> str:
    return f"row {record + 1} (iloc {record})"


def _item(record: int) -> str:
    return f"item {record + 1}"
