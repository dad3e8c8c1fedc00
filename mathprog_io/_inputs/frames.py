"""Lays a DataFrame, or the index of a Series, out in columns for a model object."""

import os
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.errors import ModelError, counted
from mathprog_core.tables.columns import EXACT_UP_TO
from mathprog_core.tables.places import grid_cells
from mathprog_io._inputs import shapes
from mathprog_io._inputs.headings import Role, named_columns, named_objects

Warn = Callable[[str], None]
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


def frame_columns(frame: Any, expected: shapes.ExpectedColumns, warn: Warn) -> Columns:
    """The index levels count as leading columns."""
    if not len(frame):
        return Columns([[]] * len(expected.roles), row)
    if frame.columns.nlevels > 1 and expected.has_value:
        if frame.index.nlevels + frame.columns.nlevels == len(expected.keys) + 1:
            # `pivot` without `values` puts the name of the value column on top.
            frame = frame.droplevel(0, axis=1) if len(frame.columns.unique(0)) == 1 else frame
        if frame.index.nlevels + frame.columns.nlevels == len(expected.keys):
            return _unpivoted(levels(frame.index), frame, expected.keys)
    labelled = labelled_columns(frame)
    index_levels = len(labelled) - frame.shape[1]
    outline = shapes.Outline(
        [label for label, _ in labelled],
        lambda k: labelled[k][1].take(range(min(len(frame), shapes.SAMPLED_ROWS))).tolist(),
        index_levels,
        _is_numbered(frame.columns),
    )
    shape = shapes.ShapeSearch(outline, expected).shape()
    picked = {place: labelled[column] for place, column in sorted(shape.columns.items())}
    if shape.across is None:
        return Columns([column for _, column in picked.values()], row)
    cells = _without_text(frame.iloc[:, [k - index_levels for k in shape.grid]], expected, warn)
    across = frame.columns.name
    if across is None and expected.is_known(shape.across):
        across = expected.titles[shape.across]
    down = [
        (label if place in shape.guessed else expected.titles[place], column)
        for place, (label, column) in picked.items()
    ]
    return _unpivoted(down, cells.rename_axis(columns=across), expected.keys)


def parameters_beside(
    value: Any, expected: shapes.ExpectedColumns, parameters: Collection[str]
) -> tuple[Any, dict[str, Any]]:
    """A set's value without the columns that are named after parameters, and those by name."""
    if getattr(value, "ndim", None) != 2 or not hasattr(value, "iloc"):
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
    index = [level for level in levels(frame.index) if not _is_column_too(frame, *level)]
    return [*index, *frame.items()]


def _is_column_too(frame: Any, label: Any, level: Any) -> bool:
    """As after `set_index(drop=False)`."""
    return list(frame.columns).count(label) == 1 and np.array_equal(level, frame[label])


def _is_numbered(labels: Any) -> bool:
    """pandas numbers the columns of bare records from 0, and calls a Series without a name 0."""
    texts = list(map(str, labels))
    if len(texts) > 1 and texts[-1] == "0" and not any(map(str.isdigit, texts[:-1])):
        return True
    return labels.name is None and texts == list(map(str, range(len(texts))))


def _without_text(cells: Any, expected: shapes.ExpectedColumns, warn: Warn) -> Any:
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
    warn(f"the DataFrame for {expected.name} has text under {skipped}, which is passed over")
    return cells.iloc[:, kept]


def _unpivoted(down: Labelled, cells: Any, keys: Sequence[Role]) -> Columns:
    """`down` holds some subscripts of each row of a grid, and its column labels the others."""
    height, width = cells.shape
    across = levels(cells.columns.take(np.tile(np.arange(width), height)))
    labelled = [*((label, column.repeat(width)) for label, column in down), *across]
    # Beside a column of floats, or with a blank, long integers would be rounded.
    integers = cells.select_dtypes("integer")
    has_long = ((integers > EXACT_UP_TO) | (integers < -EXACT_UP_TO)).any(axis=None)
    columns = [*by_name(labelled, keys), cells.to_numpy(object if has_long else None).ravel()]
    return Columns(columns, grid_cells(row, cells.columns))


def levels(index: Any) -> Labelled:
    return [(label, index.get_level_values(level)) for level, label in enumerate(index.names)]


def by_name(labelled: Labelled, keys: Sequence[Role]) -> list[Any]:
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


def row(record: int) -> str:
    return f"row {record + 1} (iloc {record})"
