"""DuckDB's dialect."""

import os
import string

from mathprog_drivers.database.columns import Column, Kind, declared_column
from mathprog_drivers.database.dialects.base import (
    SNAPSHOT,
    Connection,
    Dialect,
    Identity,
    Name,
)
from mathprog_drivers.database.dialects.postgresql import PostgreSql
from mathprog_io.plugin import TableError

_LOWER_CASE = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)  # as DuckDB has it
# Those of the tables of one name, in every schema. A temporary table hides the others.
_COLUMNS = f"""
    SELECT database_name, schema_name, database_name IN (current_database(), 'temp'),
        list_contains(current_schemas(true), schema_name),
        column_name, data_type, NOT is_nullable AND column_default IS NULL
    FROM duckdb_columns()
    WHERE translate(table_name, '{string.ascii_uppercase}', '{string.ascii_lowercase}') = ?
    ORDER BY database_name <> 'temp', schema_name <> current_schema(), column_index
"""


class DuckDb(Dialect):
    """DuckDB. Every transaction reads a snapshot, and one process at a time may write a file."""

    lexicon = PostgreSql.lexicon
    is_known = True
    has_infinity = True
    isolation_levels = (SNAPSHOT,)
    list_tables = (
        "SELECT table_name FROM information_schema.tables WHERE table_catalog = current_database()"
        " AND lower(table_schema) = lower(coalesce(?, current_schema()))"
    )
    locks_file = needs_process_lock = True
    busy = (
        "Could not set lock on file|File is already open in|with a different configuration"
        "|being used by another process|Sharing violation"
    )

    def __init__(self) -> None:
        super().__init__(number_type="DOUBLE")

    def columns(self, link: Connection, table: Name) -> list[Column]:
        """Asking for the table itself would spoil the transaction if it is missing."""
        *outer, name = (part.translate(_LOWER_CASE) for part in table)
        rows = link.execute(link.with_marks(_COLUMNS.split("?")), [name])
        found: dict[tuple[str, str], list[Column]] = {}
        for database, schema, is_usual_database, is_usual_schema, *about in rows:
            place = [database.translate(_LOWER_CASE), schema.translate(_LOWER_CASE)]
            fits = (
                outer == place
                or (outer == place[1:] and is_usual_database)
                or (outer == place[:1] and schema == "main")
                or (not outer and is_usual_database and is_usual_schema)
            )
            if fits:
                column = declared_column(*about[:2])._replace(is_required=about[2])
                is_bits = column.declared == "BIT"
                found.setdefault((database, schema), []).append(
                    column._replace(kind=Kind.FLAG) if is_bits else column
                )
        return next(iter(found.values()), [])

    def selected(self, column: Column) -> str:
        name = self.quote(column.name)
        return f"{name}::BIGINT AS {name}" if column.declared == "BIT" else name

    def indexing(self, table: Name, columns: str) -> str:
        """DuckDB skips blocks by their least and greatest values, and an index hinders ALTER."""
        return ""

    def set_up(self, link: Connection) -> Identity | None:
        query = "SELECT path FROM duckdb_databases() WHERE database_name = current_database()"
        [(path,)] = link.execute(query)
        link.commit()
        return file_identity(path) if path else None

    def check_create(self, link: Connection, table: Name) -> None:
        select = "SELECT 1 FROM information_schema.schemata WHERE lower("
        sql = link.with_marks([select, ") IN (lower(schema_name), lower(catalog_name))"])
        if len(table) > 1 and not link.execute(sql, [table[-2]]):
            raise TableError(f"there is no schema {table[-2]}")


def file_identity(path: str | os.PathLike[str]) -> Identity:
    # On Windows, realpath leaves its \\?\ prefix on a file that is made or removed meanwhile.
    real = os.path.realpath(path).replace("\\\\?\\UNC", "\\").removeprefix("\\\\?\\")
    return Identity(os.path.normcase(real))
