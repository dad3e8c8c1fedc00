"""Reads and writes Delta tables through deltalake, which reaches object stores by itself."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import deltalake
import pyarrow as pa
from deltalake.exceptions import DeltaError, TableNotFoundError

from mathprog_drivers import arrow
from mathprog_drivers.files import check_statement, existing_columns
from mathprog_io.plugin import Batch, Table, TableError

_SCHEMES = ("s3", "s3a", "gs", "az", "abfs", "abfss")  # of deltalake's others, some keep nothing
_GUESSED = {b"mathprog_io.type": b"guessed"}
_MISREAD_IN_PATH = re.compile(r"[][|]|%[0-9A-Fa-f]{2}")


@contextmanager
def _one_line_errors() -> Iterator[None]:
    """deltalake draws an error's causes as a tree, with a terminal's colours."""
    try:
        yield
    except (DeltaError, OSError) as error:
        raise OSError(0, re.sub(r"\s*\x1b\[31m.\x1b\[0m", ":", str(error)).strip(": \n")) from None


class _Snapshot:
    """One version of a table, with what a unit of work has written to it: a `Transaction`.

    `schema` is None while there is no table. The rows wait in memory, and become one new version.
    """

    def __init__(self, location: str, version: int | None) -> None:
        self._location, self._replaces, self._retypes = location, False, False
        self._added: list[Any] = []
        # As for other files, an endpoint without TLS is taken to be meant.
        is_plain = os.environ.get("AWS_ENDPOINT_URL", "").startswith("http:")
        self._options = {"allow_http": "true"} if is_plain and location.startswith("s3") else None
        self._stored: Any = None
        with _one_line_errors(), suppress(TableNotFoundError):
            self._stored = deltalake.DeltaTable(location, storage_options=self._options)
        if self._stored and version is not None:
            if version > (latest := self._stored.version()):
                raise TableError(f"it has no version {version}: the latest is {latest}")
            self._stored.load_as_version(version)
        self.schema: Any = self._stored and pa.schema(self._stored.schema().to_arrow())

    @_one_line_errors()
    def rows(self, names: list[str]) -> Any:
        parts = [part.select(names) for part in self._added]
        if self._stored and not self._replaces:
            parts.insert(0, pa.table(self._stored.scan(names)))
        schema = pa.schema(map(self.schema.field, names))
        return pa.concat_tables(part.cast(schema) for part in parts)

    def add(self, table: Table, data: Any) -> None:
        if self.schema is None or (len(data) and self._has_guessed_types()):
            signed = {pa.uint64(): pa.decimal128(20)}  # Delta has no unsigned type
            fields = (field.with_type(signed.get(field.type, field.type)) for field in data.schema)
            self.schema = pa.schema(f if len(data) else f.with_metadata(_GUESSED) for f in fields)
            self._added, self._replaces, self._retypes = [], True, True
        data = arrow.fitted(table, data, self.schema)
        for field, column in zip(self.schema, data.columns, strict=True):
            if column.null_count and not field.nullable:
                raise TableError(f"its column {field.name} needs a value in every record")
        if table.mode == "replace":
            self._added, self._replaces = [], True
        self._added.append(data.cast(self.schema))

    def prepare(self) -> None:
        """deltalake writes the files and commits them in one call."""

    @_one_line_errors()
    def commit(self) -> None:
        if self._added:
            mode: Any = "overwrite" if self._replaces else "append"
            deltalake.write_deltalake(
                self._stored or self._location,
                pa.concat_tables(self._added),
                mode=mode if self._stored else "error",  # another run may have made it meanwhile
                storage_options=self._options,
                schema_mode="overwrite" if self._retypes and self._stored else None,
            )

    def rollback(self) -> None:
        """No version refers to the files that a failed commit may have left."""

    def _has_guessed_types(self) -> bool:
        """Whether we made the table without records, and it has none yet."""
        is_ours = all(field.metadata == _GUESSED for field in self.schema)
        return is_ours and not (self._stored and self._stored.file_uris())


def read_table(table: Table) -> Batch:
    if (snapshot := _snapshot(table)).schema is None:
        raise TableError("there is no Delta table here")
    names = snapshot.schema.names
    data = snapshot.rows(arrow.wanted_columns(names, table))
    # The files come in another order each time, and the order of a set can decide a result.
    keys = [names[place] for field, place in table.match(names).items() if field in table.keys]
    keys = [(key, "ascending") for key in keys if not pa.types.is_nested(data[key].type)]
    return arrow.as_batch(data.sort_by(keys) if keys else data, names)


def read_columns(table: Table) -> dict[str, type] | None:
    schema = _snapshot(table).schema
    return None if schema is None else arrow.column_types(schema)


def write_table(table: Table, batches: Iterable[Batch]) -> None:
    probe_table(table, is_trial=False).add(table, arrow.collected(table, batches, is_typed=True))


def probe_table(table: Table, *, is_trial: bool = True) -> _Snapshot:
    if table.options["version"] is not None:
        raise TableError("option version is for table IN only")
    if "://" not in table.location and (is_trial or table.unit.is_dry_run):
        # Never written: the unit tries the folder, and tidies up.
        table.unit.stage(os.path.join(table.location, "trial"))
    if (snapshot := _snapshot(table)).schema is not None:
        existing_columns(table, snapshot.schema.names)
    return snapshot


def _snapshot(table: Table) -> _Snapshot:
    check_statement(table, str.lower)
    version = table.options["version"]
    if not (version is None or version.strip().isdecimal()):
        raise TableError(f"option version is a whole number, not {version!r}")
    scheme, is_url, _ = table.location.partition("://")
    if is_url and scheme.lower() not in _SCHEMES:
        raise TableError(f"a Delta table's URL begins with one of: {', '.join(_SCHEMES)}")
    location = table.location.rstrip("/") if is_url else os.path.realpath(table.location)
    if found := _MISREAD_IN_PATH.search(location):
        raise TableError(f"deltalake cannot use a path with {found[0]} in it")
    address = location, None if version is None else int(version)
    return table.unit.join(("Delta", *address), lambda: _Snapshot(*address))
