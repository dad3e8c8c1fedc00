"""Reads and writes Parquet with Arrow, which is imported only once a table needs it."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import accumulate
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mathprog_drivers.files import existing_columns, is_long_integer, used_values
from mathprog_io.plugin import Batch, Coded, Table, TableError, retry_if_held

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
_PANDAS_TYPES = {
    "unicode|str": pa.string(),
    "int": pa.int64(),
    "uint": pa.uint64(),
    "float": pa.float64(),
    "bool": pa.bool_(),
}


def read_table(table: Table) -> Batch:
    _refuse_arguments(table)
    path = table.unit.current(table.location)
    with _arrow_errors("this is not Parquet, or it is damaged"):
        if path.is_dir():
            dataset = _dataset(path, table)
            names = dataset.schema.names
            data = dataset.to_table(_wanted(names, table))
        else:
            names, data = _read_file(path, table)
    # An unread column keeps its name in the batch, for the message about a missing field.
    unread = [name for name in names if name not in data.column_names]
    columns = list(map(_as_meant, data.schema, data.columns))
    columns += [pa.nulls(data.num_rows)] * len(unread)
    return Batch([*data.column_names, *unread], columns)


def read_columns(table: Table) -> dict[str, type]:
    path = table.unit.current(table.location)
    with _arrow_errors("this is not Parquet, or it is damaged"):
        if path.is_dir():
            schema, ranges = _dataset(path, table).schema, {}
        else:
            with _opened(path) as stream:
                file = pq.ParquetFile(stream)
                schema, ranges = file.schema_arrow, _range_index(file)
    types = {field.name: float if _is_numeric(field.type) else object for field in schema}
    # pandas stores the numbers of its rows once they have gaps, as after a filter.
    for name in filter(_UNNAMED_INDEX.fullmatch, list(types)):
        if types[name] is float:
            del types[name]
    return {**dict.fromkeys(ranges, float), **types}


def write_table(table: Table, batches: Iterable[Batch]) -> None:
    probe_table(table)
    data = _collect(table.fields, batches)
    if not table.has_statement:  # other programs read a store, and make little of untyped columns
        data = _typed(data, table)
    if table.mode == "append" and (old := _existing(table)) is not None:
        data = _appended(old, data, existing_columns(table, old.column_names))
    with table.unit.stage(table.location).open("wb") as stream:
        pq.write_table(data, stream)


def probe_table(table: Table) -> None:
    _refuse_arguments(table)
    if os.path.isdir(table.location):
        raise TableError("this is a folder; name a file in it to write")
    if repeated := [field for field in table.fields if table.fields.count(field) > 1]:
        raise TableError(f"two fields are named {repeated[0]}", None, "Rename one with ~.")


def _refuse_arguments(table: Table) -> None:
    if table.arguments:
        raise TableError(f"unexpected argument {table.arguments[0]!r}: Parquet takes just a file")


def _typed(data: Any, table: Table) -> Any:
    """A column without values is one of text, unless its field is known to be numeric."""
    for place, field in enumerate(data.schema):
        if field.type == pa.null():
            kind = pa.float64() if field.name in table.numeric else pa.string()
            data = data.set_column(place, field.name, pa.nulls(data.num_rows, kind))
    return data


@contextmanager
def _arrow_errors(problem: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        if isinstance(error, OSError) and error.errno:
            raise
        raise TableError(f"{problem} ({str(error).strip()})") from None


def _opened(path: Path) -> Any:
    """Arrow's own file. If its threads hold a Python file's bytes as Python exits, both hang."""
    # Python's opening words a fault, and on Windows keeps the file from being renamed meanwhile.
    with retry_if_held(lambda: path.open("rb")):
        return pa.OSFile(str(path))


def _is_numeric(kind: Any) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def _wanted(names: Sequence[str], table: Table) -> list[str]:
    """The fields' columns; all of them if there is none, so that the records still count."""
    return list(dict.fromkeys(names[place] for place in table.match(names).values()) or names)


def _int96_unit(*sources: Any) -> str:
    """The unit in which Arrow reads these files' INT96 timestamps rightly.

    Nanoseconds wrap outside 1677 to 2262. Microseconds wrap, by 2^64 ns, which end in 616, for
    the times before 1970 that older versions of Arrow wrote.
    """
    units = set()
    for source in sources:
        old = [x.path for x in pq.ParquetFile(source).schema if x.physical_type == "INT96"]
        files = (pq.ParquetFile(source, coerce_int96_timestamp_unit=unit) for unit in ("ns", "us"))
        for pair in zip(*(file.read(old).columns for file in files), strict=True) if old else ():
            if pa.types.is_timestamp(pair[0].type):
                fine, coarse = (x.drop_null().cast(pa.int64()).to_numpy() for x in pair)
                differs = fine // 1000 != coarse
                units |= {"us"} if (fine % 1000)[differs].any() else set()
                units |= {"ns"} if (fine - coarse * 1000 == 616)[differs].any() else set()
    if len(units) > 1:
        raise TableError("Arrow cannot read all of its INT96 timestamps: store them as INT64")
    return max(units, default="ns")


def _parquet_file(stream: Any) -> Any:
    return pq.ParquetFile(stream, coerce_int96_timestamp_unit=_int96_unit(stream))


def _read_file(path: Path, table: Table) -> tuple[list[str], Any]:
    with _opened(path) as stream:
        file = _parquet_file(stream)
        ranges = _range_index(file)
        names = [*file.schema_arrow.names, *ranges]
        data = file.read([name for name in _wanted(names, table) if name not in ranges])
        for name, values in ranges.items():
            data = data.append_column(name, values)
        return names, data


def _range_index(file: Any) -> dict[str, Any]:
    """A named index of evenly spaced integers, of which pandas stores only the ends."""
    schema = file.schema_arrow
    for index in (schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict) and index.get("name") not in (None, *schema.names):
            values = np.arange(index["start"], index["stop"], index["step"], dtype=np.int64)
            if len(values) == file.metadata.num_rows:
                buffers = [None, pa.py_buffer(values)]
                return {str(index["name"]): pa.Array.from_buffers(pa.int64(), len(values), buffers)}
    return {}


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


def _dataset(path: Path, table: Table) -> Any:
    """A data set as Spark or pandas writes it, with columns from folder names like year=2030."""
    import pyarrow.dataset

    unit = _int96_unit(*pyarrow.dataset.dataset(path, format="parquet").files)
    parquet = pyarrow.dataset.ParquetFileFormat(coerce_int96_timestamp_unit=unit)
    dataset = pyarrow.dataset.dataset(path, format=parquet, partitioning="hive")
    if not dataset.files:
        raise TableError("the folder holds no Parquet files")
    stored = [part.physical_schema for part in dataset.get_fragments()]
    folders = {name for file in dataset.files for name in Path(file).relative_to(path).parts[:-1]}
    named = {unquote(name.partition("=")[0]) for name in folders if "=" in name}
    if levels := [field for field in dataset.schema if field.name in named]:
        typed = pa.schema(_level(field, stored[0], folders, table) for field in levels)
        partitioning = pyarrow.dataset.partitioning(typed, flavor="hive")
        dataset = pyarrow.dataset.dataset(path, format=parquet, partitioning=partitioning)
    # Left alone, Arrow takes the first file's columns and types for those of all.
    schema = pa.unify_schemas([dataset.schema, *stored], promote_options="permissive")
    return dataset.replace_schema(schema)


def _level(guessed: Any, stored: Any, folders: set[str], table: Table) -> Any:
    """The field for a level of folders. Arrow guesses a number for 007, and text for 2.5."""
    for column in (stored.pandas_metadata or {}).get("columns", ()):
        if column.get("name") == guessed.name and column.get("pandas_type") != "categorical":
            spellings = [str(column.get(key)) for key in ("pandas_type", "numpy_type")]
            for pattern, kind in _PANDAS_TYPES.items():
                if any(re.match(pattern, spelling) for spelling in spellings):
                    return guessed.with_type(kind)
    if pa.types.is_integer(guessed.type) and table.match([guessed.name]).keys() & set(table.keys):
        padded = re.compile(rf"{re.escape(guessed.name)}=0\d").match
        if example := min(filter(padded, folders), default=None):
            table.unit.warn(
                f"{table.location}: the key in the folder name {example} is read as a number, "
                "and loses its leading zeros. To keep them, store it as a column of text."
            )
    return guessed


def _existing(table: Table) -> Any:
    path = table.unit.current(table.location)
    if not (path.is_file() and path.stat().st_size):
        return None
    with _arrow_errors("the file that is there is not Parquet"), _opened(path) as stream:
        file = _parquet_file(stream)
        data = file.read()
        for name, values in _range_index(file).items():  # More rows would not fit the range.
            data = data.append_column(name, values).replace_schema_metadata()
        return data


def _collect(fields: Sequence[str], batches: Iterable[Batch]) -> Any:
    """Arrays are made from buffers, because `pa.array` would spend a second importing pandas."""
    pieces: list[list[Any]] = [[] for _ in fields]
    for batch in batches:
        for columns, column in zip(pieces, batch.columns, strict=True):
            columns.append(_to_arrow(column))
    return pa.Table.from_arrays(list(map(_join, fields, pieces)), names=list(fields))


def _numbers(values: Any) -> Any:
    values = np.ascontiguousarray(values, np.float64)
    present = pa.py_buffer(np.packbits(~np.isnan(values), bitorder="little"))
    return pa.Array.from_buffers(pa.float64(), len(values), [present, pa.py_buffer(values)])


def _to_arrow(column: Any) -> Any:
    """An array; or, for a column of both numbers and text, a list with None for no value."""
    if not isinstance(column, Coded):
        return _numbers(column)
    values, indices = used_values(column)
    texts = list(filter(str.__instancecheck__, values))
    if not texts:
        return _numbers(np.array(values, np.float64)[indices])
    if any(not isinstance(value, str) and value == value for value in values):
        return [value for (value,) in Batch([""], [column]).rows()]
    is_text = np.fromiter(map(str.__instancecheck__, values), bool)  # the others are NaN
    encoded = list(map(str.encode, texts))
    offsets = np.fromiter(accumulate(map(len, encoded), initial=0), np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    distinct = pa.Array.from_buffers(pa.string(), len(texts), buffers)
    places = pa.py_buffer((is_text.cumsum(dtype=np.int64) - 1)[indices])
    present = pa.py_buffer(np.packbits(is_text[indices], bitorder="little"))
    return distinct.take(pa.Array.from_buffers(pa.int64(), len(indices), [present, places]))


def _join(field: str, arrays: list[Any]) -> Any:
    """One column. With no values it has no type yet, so that either kind can be appended."""
    is_mixed = list in map(type, arrays)
    kinds = () if is_mixed else {array.type for array in arrays if array.null_count < len(array)}
    if is_mixed or len(kinds) > 1:
        values = [
            v for array in arrays for v in (array if type(array) is list else array.to_pylist())
        ]
        if (integers := _integers(values)) is None:
            raise _mixed(field, values)
        return integers
    kind = next(iter(kinds), pa.null())
    return pa.chunked_array([a if a.type == kind else pa.nulls(len(a), kind) for a in arrays], kind)


def _integers(values: list[Any]) -> Any:
    """A column of integers, if all are whole numbers or the digits of keys that no double holds."""
    present = [value for value in values if value is not None]
    if all(is_long_integer(v) if isinstance(v, str) else v.is_integer() for v in present):
        wholes = [None if value is None else int(value) for value in values]
        for kind in pa.int64(), pa.uint64(), pa.decimal128(38):
            with suppress(OverflowError, pa.ArrowInvalid):
                return pa.chunked_array([pa.array(wholes, kind)])
    return None


def _mixed(field: str, values: list[Any]) -> TableError:
    number, text = (next(filter(kind.__instancecheck__, values)) for kind in (float, str))
    return TableError(
        f"field {field} holds both numbers ({number!r}) and text ({text!r}), "
        "but a Parquet column has one type",
        None,
        f"To write it all as text, add & '' to its expression, as in i & '' ~ {field}.",
    )


def _appended(old: Any, new: Any, places: Sequence[int]) -> Any:
    """`new` below `old`, in the old columns and types. Columns that `new` lacks hold nulls."""
    added = dict(zip(places, new.columns, strict=True))
    fields, columns = [], []
    for place, (field, above) in enumerate(zip(old.schema, old.columns, strict=True)):
        below = added.get(place, pa.chunked_array([pa.nulls(new.num_rows)]))
        kind = below.type if field.type == pa.null() else field.type
        below = _convert(field.name, below, kind)
        fields.append(field.with_type(kind).with_nullable(field.nullable or below.null_count > 0))
        columns.append(pa.chunked_array([*above.cast(kind).chunks, *below.chunks], kind))
    return pa.Table.from_arrays(columns, schema=pa.schema(fields, old.schema.metadata))


def _convert(field: str, column: Any, kind: Any) -> Any:
    """The column in the file's type, provided that it will read back the same."""
    if column.type == pa.null():
        return pa.chunked_array([pa.nulls(len(column), kind)])
    plain = kind.value_type if pa.types.is_dictionary(kind) else kind
    is_numeric = _is_numeric(plain) or pa.types.is_boolean(plain)
    problem = f"the values of field {field} do not fit the file's column of type {plain}"
    if is_numeric and not pa.types.is_floating(plain) and _may_be_long(column):
        column = _integers(column.to_pylist()) or column
    if is_numeric == (column.type == pa.string()):
        raise TableError(f"{problem}: they are {'text' if is_numeric else 'numbers'}")
    with _arrow_errors(problem):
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
