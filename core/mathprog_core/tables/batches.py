"""Brings whatever a driver yields (rows, DataFrames, Arrow tables) into the form of a `Batch`."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, repeat
from typing import Any

from mathprog_core.errors import TableError
from mathprog_core.interruption import checkpoint
from mathprog_core.tables.contract import Batch

_ROWS_AT_ONCE = 20_000


class RowBatch(Batch):
    """A batch that was put together from a driver's single rows.

    A row may leave out a field that has no value.
    """


def as_batches(yielded: Any) -> Iterator[Batch]:
    """`yielded` is an iterable of rows and batches, or one batch."""
    if whole := _as_batch(yielded):
        yield whole
        return
    if not isinstance(yielded, Iterable):
        raise _unusable(yielded)
    rows: list[dict[Any, Any]] = []
    for item in yielded:
        if isinstance(item, dict | Mapping):
            rows.append(dict(item))  # a driver may use one dictionary again and again
            if len(rows) == _ROWS_AT_ONCE:
                checkpoint()
                yield _gathered(rows)
                rows = []
            continue
        checkpoint()
        batch = _as_batch(item)
        if batch is None:
            raise _unusable(item)
        if rows:
            yield _gathered(rows)
            rows = []
        yield batch
    if rows:
        yield _gathered(rows)


def _as_batch(item: Any) -> Batch | None:
    if isinstance(item, Batch):
        return item
    if hasattr(item, "column_names"):
        return Batch(item.column_names, item.columns)
    if hasattr(item, "iloc") and hasattr(item, "columns"):
        named = [(name, column) for name, column in item.items()]
        named += [
            (name, item.index.get_level_values(level))
            for level, name in enumerate(item.index.names)
            if name is not None and name not in item.columns
        ]
        return Batch([str(name) for name, _ in named], [column for _, column in named])
    return None


def _gathered(rows: list[dict[Any, Any]]) -> Batch:
    names = list(dict.fromkeys(chain.from_iterable(rows)))
    columns = [list(map(dict.get, rows, repeat(name))) for name in names]
    return RowBatch(list(map(str, names)) or [""], columns or [[None] * len(rows)])


def _unusable(item: Any) -> TableError:
    return TableError(
        f"the driver gave a value of type {type(item).__name__} in place of records",
        None,
        "A driver's read method yields mappings, Batch objects, DataFrames or Arrow batches.",
    )
