"""Converts between a driver's batches and Arrow's tables, for Parquet and Delta.

Arrays are made from buffers, because `pa.array` would spend a second importing pandas.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa

from mathprog_drivers.files import existing_columns, is_long_integer, used_values
from mathprog_io.plugin import Batch, Coded, Table, TableError


@contextmanager
def arrow_errors(problem: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        if isinstance(error, OSError) and error.errno:
            raise
        raise TableError(f"{problem} ({str(error).strip()})") from None


def column_types(schema: Any) -> dict[str, type]:
    return {field.name: float if _is_numeric(field.type) else object for field in schema}


def wanted_columns(names: Sequence[str], table: Table) -> list[str]:
    """The fields' columns; all of them if there is none, so that the records still count."""
    return list(dict.fromkeys(names[place] for place in table.match(names).values()) or names)


def as_batch(data: Any, names: Sequence[str]) -> Batch:
    """An unread column among `names` keeps its name, for the message about a missing field."""
    unread = [name for name in names if name not in data.column_names]
    columns = [*map(_as_meant, data.schema, data.columns), *[pa.nulls(len(data))] * len(unread)]
    return Batch([*data.column_names, *unread], columns)


def collected(table: Table, batches: Iterable[Batch], *, is_typed: bool) -> Any:
    """A column with no values has no type, so that either kind can be appended. In a table that
    `is_typed` it is one of text, unless its field is known to be numeric."""
    split = [list(map(_split, batch.columns)) for batch in batches]
    pieces = [[columns[place] for columns in split] for place in range(len(table.fields))]
    blank, blank_numbers = (pa.string(), pa.float64()) if is_typed else (pa.null(), pa.null())
    kinds = [blank_numbers if field in table.numeric else blank for field in table.fields]
    return pa.Table.from_arrays(list(map(_join, table.fields, pieces, kinds)), list(table.fields))


def fitted(table: Table, new: Any, schema: Any) -> Any:
    """The records in the columns and types of `schema`. Columns that they lack hold nulls."""
    added = dict(zip(existing_columns(table, schema.names), new.columns, strict=True))
    columns = [
        _convert(field.name, added.get(place, pa.nulls(len(new))), field.type)
        for place, field in enumerate(schema)
    ]
    return pa.Table.from_arrays(columns, schema.names)


def _is_numeric(kind: Any) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def _as_meant(field: Any, column: Any) -> Any:
    """pandas stores a period as its distance from 1970, which is not what its user sees."""
    marks = field.metadata or {}
    if marks.get(b"ARROW:extension:name") == b"pandas.period":  # Arrow does not know the type yet.
        import json

        frequency = json.loads(marks[b"ARROW:extension:metadata"])["freq"]
    elif getattr(field.type, "extension_name", "") == "pandas.period":
        frequency, column = field.type.freq, column.cast(pa.int64())
    else:
        return column
    import pandas as pd

    no_period = np.iinfo(np.int64).min
    return pd.PeriodIndex.from_ordinals(column.fill_null(no_period).to_numpy(), freq=frequency)


def _numbers(values: Any) -> Any:
    values = np.array(values, np.float64)
    return _array(pa.float64(), ~np.isnan(values), values)


def _array(kind: Any, is_present: Any, *buffers: Any) -> Any:
    bits = np.packbits(is_present, bitorder="little")
    return pa.Array.from_buffers(kind, len(is_present), list(map(pa.py_buffer, [bits, *buffers])))


def _split(column: Any) -> tuple[Any, Any]:
    """A column's numbers and its texts, each with nulls in the others' places."""
    if not isinstance(column, Coded):
        return _numbers(column), pa.nulls(len(column), pa.string())
    values, indices = used_values(column)
    cells, is_text = np.array(values, object), np.fromiter(map(str.__instancecheck__, values), bool)
    encoded = list(map(str.encode, np.where(is_text, cells, "")))
    offsets = np.fromiter(accumulate(map(len, encoded), initial=0), np.int32)
    texts = _array(pa.string(), is_text, offsets, b"".join(encoded))
    places = _array(pa.int64(), is_text[indices], indices.astype(np.int64))
    return _numbers(np.where(is_text, np.nan, cells).astype(float)[indices]), texts.take(places)


def _join(field: str, pieces: list[tuple[Any, Any]], blank: Any) -> Any:
    """One column, which has the type `blank` if it has no values."""
    halves = list(map(pa.chunked_array, zip(*pieces, strict=True)))
    if len(filled := [half for half in halves if half.null_count < len(half)]) < 2:
        return filled[0] if filled else pa.nulls(sum(len(each) for each, _ in pieces), blank)
    numbers, texts = (half.to_pylist() for half in halves)
    if integers := _integers([n if t is None else t for n, t in zip(numbers, texts, strict=True)]):
        return integers
    number, text = (half.drop_null()[0].as_py() for half in halves)
    raise TableError(
        f"field {field} holds both numbers ({number!r}) and text ({text!r}), "
        "but a column here has one type",
        None,
        f"To write it all as text, add & '' to its expression, as in i & '' ~ {field}.",
    )


def _integers(values: list[Any]) -> Any:
    """A column of integers, if all are whole numbers or the digits of keys that no double holds."""
    present = [value for value in values if value is not None]
    if all(is_long_integer(v) if isinstance(v, str) else v.is_integer() for v in present):
        wholes = [None if value is None else int(value) for value in values]
        for kind in pa.int64(), pa.uint64(), pa.decimal128(38):
            with suppress(OverflowError, pa.ArrowInvalid):
                return pa.chunked_array([pa.array(wholes, kind)])
    return None


def _convert(field: str, column: Any, kind: Any) -> Any:
    """The column in that type, if it is one, provided that it will read back the same."""
    if kind == pa.null():
        return column
    if column.null_count == len(column):
        return pa.nulls(len(column), kind)
    plain = kind.value_type if pa.types.is_dictionary(kind) else kind
    is_numeric = _is_numeric(plain) or pa.types.is_boolean(plain)
    problem = f"the values of field {field} do not fit its column of type {plain}"
    if is_numeric and not pa.types.is_floating(plain) and _may_be_long(column):
        column = _integers(column.to_pylist()) or column
    if is_numeric == (column.type == pa.string()):
        raise TableError(f"{problem}: they are {'text' if is_numeric else 'numbers'}")
    with arrow_errors(problem):
        converted = column.cast(plain)
        if is_numeric and not converted.cast(column.type).equals(column):
            raise TableError(f"{problem}: they would be rounded")
        if getattr(plain, "unit", "") == "ns" and pa.types.is_timestamp(plain):
            texts = column.drop_null().unique().to_pylist()  # An older Arrow lets the year wrap.
            if texts and not "1677-09-22" <= min(texts) <= max(texts) < "2262-04-11":
                raise TableError(f"{problem}: it holds the years 1678 to 2261")
        return converted if plain == kind else converted.dictionary_encode().cast(kind)


def _may_be_long(column: Any) -> bool:
    """Arrow would not cast such a number to an integer or a decimal, or not exactly."""
    import pyarrow.compute as pc

    if column.type == pa.float64():
        return bool((pc.max(pc.abs(column)).as_py() or 0) >= 2**53)
    return bool(column.type == pa.string())
