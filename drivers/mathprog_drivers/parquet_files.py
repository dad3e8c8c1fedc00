"""Reads and writes Parquet files, and reads folders of them."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mathprog_drivers import arrow
from mathprog_drivers.files import check_statement
from mathprog_io.plugin import Batch, Table, TableError, retry_if_held

_DAMAGED = "this is not Parquet, or it is damaged"
_PART = re.compile(r"(?:(?:[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|=)[^/\\]*|/data)/?\Z")
_LOGGED_TABLES = (
    ("a Delta", "_delta_log", "*", 'Use the driver "Delta".'),
    ("an Iceberg", "metadata", "*.metadata.json*", "Read it with pyiceberg, and pass a DataFrame."),
)
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
_PANDAS_TYPES = {
    "unicode|str": pa.string(),
    "int": pa.int64(),
    "uint": pa.uint64(),
    "float": pa.float64(),
    "bool": pa.bool_(),
}


def read_table(table: Table) -> Batch:
    check_statement(table)
    path = table.unit.current(location := table.location)
    # One of such a table's files or partitions, as a pattern may find it.
    if _PART.search(location) and not location.lower().startswith(("http:", "https:")):
        _refuse_logged_table(os.path.dirname(location.rstrip("/")) or os.curdir, table)
    with arrow.arrow_errors(_DAMAGED):
        if path.is_dir():
            dataset = _dataset(path, table)
            names = dataset.schema.names
            return arrow.as_batch(dataset.to_table(arrow.wanted_columns(names, table)), names)
        return arrow.as_batch(*_read_file(path, table))


def read_columns(table: Table) -> dict[str, type]:
    path = table.unit.current(table.location)
    with arrow.arrow_errors(_DAMAGED):
        if path.is_dir():
            types, ranges = arrow.column_types(_dataset(path, table).schema), {}
        else:
            with _opened(path) as stream:
                file = pq.ParquetFile(stream)
                types, ranges = arrow.column_types(file.schema_arrow), _range_index(file)
    # pandas stores the numbers of its rows once they have gaps, as after a filter.
    kept = {n: t for n, t in types.items() if not (t is float and _UNNAMED_INDEX.fullmatch(n))}
    return dict.fromkeys(ranges, float) | kept


def write_table(table: Table, batches: Iterable[Batch]) -> None:
    probe_table(table)
    # Other programs read a store, and make little of columns without a type.
    data = arrow.collected(table, batches, is_typed=not table.has_statement)
    path = table.unit.current(table.location) if table.mode == "append" else None
    if path and path.is_file() and path.stat().st_size:
        with arrow.arrow_errors("the file that is there is not Parquet"):
            old, _ = _read_file(path)
        data = arrow.fitted(table, data, old.schema)
        fields = (
            field.with_type(column.type).with_nullable(field.nullable or column.null_count > 0)
            for field, column in zip(old.schema, data.columns, strict=True)
        )
        schema = pa.schema(fields, old.schema.metadata)
        data = pa.concat_tables([old.cast(schema), data.cast(schema)])
    with table.unit.stage(table.location).open("wb") as stream:
        pq.write_table(data, stream)


def probe_table(table: Table) -> None:
    check_statement(table)
    if os.path.isdir(table.location):
        _refuse_logged_table(table.location, table)
        raise TableError("this is a folder; name a file in it to write")


def _opened(path: Path) -> Any:
    """Arrow's own file. If its threads hold a Python file's bytes as Python exits, both hang."""
    # Python's opening words a fault, and on Windows keeps the file from being renamed meanwhile.
    with retry_if_held(lambda: path.open("rb")):
        return pa.OSFile(str(path))


def _int96_columns(footer: Any) -> list[str]:
    return [column.path for column in footer.schema if column.physical_type == "INT96"]


def _int96_unit(*sources: Any) -> str:
    """The unit in which Arrow reads these files' INT96 timestamps rightly.

    Nanoseconds wrap outside 1677 to 2262. Microseconds wrap, by 2^64 ns, which end in 616, for
    the times before 1970 that older versions of Arrow wrote.
    """
    units = set()
    for source in sources:
        old = _int96_columns(pq.ParquetFile(source))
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


def _read_file(path: Path, table: Table | None = None) -> tuple[Any, list[str]]:
    """The columns for a table's fields, or else all of them; and the names of all."""
    with _opened(path) as stream:
        file = pq.ParquetFile(stream, coerce_int96_timestamp_unit=_int96_unit(stream))
        ranges = _range_index(file)
        names = [*file.schema_arrow.names, *ranges]
        wanted = table and [n for n in arrow.wanted_columns(names, table) if n not in ranges]
        data = file.read(wanted)
    for name, values in ranges.items():  # Rows that are appended would not fit the range.
        data = data.append_column(name, values).replace_schema_metadata()
    return data, names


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


def _dataset(path: Path, table: Table) -> Any:
    """A data set as Spark or pandas writes it, with columns from folder names like year=2030."""
    import pyarrow.dataset

    for folder, _, _ in os.walk(path.absolute()):
        _refuse_logged_table(folder, table)
    dataset = pyarrow.dataset.dataset(path, format="parquet", partitioning="hive")
    if not (parts := list(dataset.get_fragments())):
        raise TableError("the folder holds no Parquet files")
    unit = _int96_unit(*(part.path for part in parts if _int96_columns(part.metadata)))
    parquet = pyarrow.dataset.ParquetFileFormat(coerce_int96_timestamp_unit=unit)
    if unit != "ns":
        dataset = pyarrow.dataset.dataset(path, format=parquet, partitioning="hive")
        parts = list(dataset.get_fragments())
    stored = [part.physical_schema for part in parts]
    folders = {name for file in dataset.files for name in Path(file).relative_to(path).parts[:-1]}
    named = {unquote(name.partition("=")[0]) for name in folders if "=" in name}
    if levels := [field for field in dataset.schema if field.name in named]:
        typed = pa.schema(_level(field, stored[0], folders, table) for field in levels)
        partitioning = pyarrow.dataset.partitioning(typed, flavor="hive")
        dataset = pyarrow.dataset.dataset(path, format=parquet, partitioning=partitioning)
    # Left alone, Arrow takes the first file's columns and types for those of all.
    schema = pa.unify_schemas([dataset.schema, *stored], promote_options="permissive")
    return dataset.replace_schema(schema)


def _refuse_logged_table(folder: str, table: Table) -> None:
    """Such a table keeps the files of its earlier versions, and only its log tells them apart."""
    for kind, log, pattern, hint in _LOGGED_TABLES:
        is_logged = False
        with suppress(TableError):  # a login may be allowed a file, and nothing beside it
            is_logged = any(table.unit.current(f"{folder}/{log}").glob(pattern))
        if is_logged:
            message = f"these are files of {kind} table, which include rows that were removed"
            raise TableError(message, None, hint)
    if re.search(r"[/\\](?:data|[^/\\]*=[^/\\]*)\Z", folder):
        _refuse_logged_table(os.path.dirname(folder), table)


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
