"""DuckDB's dialect."""

import os
import string
from collections.abc import Generator
from typing import Any

from mathprog_drivers.database.columns import Column, Kind, declared_column
from mathprog_drivers.database.dialects import SNAPSHOT, Dialect, Identity, Name, postgresql
from mathprog_drivers.database.script import MARK, Statement
from mathprog_io.plugin import Batch, TableError

_LOWER_CASE = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)  # as DuckDB has it
# Those of the tables of one name, in every schema. A temporary table hides the others.
_COLUMNS = """
    SELECT table_name, database_name, schema_name, database_name IN (current_database(), 'temp'),
        list_contains(current_schemas(true), schema_name),
        column_name, data_type, NOT is_nullable AND column_default IS NULL
    FROM duckdb_columns()
    WHERE lower(table_name) = lower(?)
    ORDER BY database_name <> 'temp', schema_name <> current_schema(), column_index
"""
# Its library garbles times as PostgreSQL's do, but its own text of them is ISO 8601.
_READINGS = postgresql.time_readings("{0}::text")


class DuckDb(Dialect):
    """DuckDB. Every transaction reads a snapshot, and one process at a time may write a file."""

    lexicon = postgresql.PostgreSql.lexicon
    number_type = "DOUBLE"
    is_known = True
    has_infinity = True
    has_indexes = False  # It skips rows by their least and greatest values; an index hinders ALTER.
    isolation_levels = (SNAPSHOT,)
    list_tables = (
        "SELECT table_name FROM information_schema.tables WHERE table_catalog = current_database()"
        " AND lower(table_schema) = lower(coalesce(?, current_schema()))"
    )
    is_embedded = needs_process_lock = True
    busy = (
        "Could not set lock on file|File is already open in|with a different configuration"
        "|being used by another process|Sharing violation"
    )

    def limit_lock_waits(self, seconds: float, *, is_default: bool) -> int:
        """There is no server, but a long query is watched so that it can be cancelled."""
        return 0

    def columns(self, table: Name) -> list[Column]:
        """Asking for the table itself would spoil the transaction if it is missing."""
        *outer, name = (part.translate(_LOWER_CASE) for part in table)
        rows = self.execute(_COLUMNS, name)
        found: dict[tuple[str, str], list[Column]] = {}
        for spelt, database, schema, is_usual_database, is_usual_schema, *about in rows:
            place = [database.translate(_LOWER_CASE), schema.translate(_LOWER_CASE)]
            fits = (
                outer == place
                or (outer == place[1:] and is_usual_database)
                or (outer == place[:1] and schema == "main")
                or (not outer and is_usual_database and is_usual_schema)
            )
            if fits and spelt.translate(_LOWER_CASE) == name:
                column = declared_column(*about[:2])._replace(is_required=about[2])
                kind = Kind.FLAG if column.declared == "BIT" else column.kind
                found.setdefault((database, schema), []).append(column._replace(kind=kind))
        return next(iter(found.values()), [])

    def selected(self, column: Column) -> str:
        name = self.quote(column.name)
        return f"{name}::BIGINT AS {name}" if column.declared == "BIT" else name

    def select(self, query: Statement) -> Generator[Batch, None, None]:
        return postgresql.select_exactly(self, query, _READINGS)

    def result_names(self, query: Statement) -> list[str]:
        """In a subquery, a second v would be renamed v_1."""
        described = self.link.bound(query.inside("DESCRIBE (", ")"))
        return [row[0] for row in self.link.execute(*described)]

    def changed_rows(self, cursor: Any) -> int:
        """The count is a result, unless the statement has one of its own."""
        rows = cursor.fetchall()
        return int(rows[0][0]) if cursor.description[0][0] == "Count" else len(rows)

    def set_up(self) -> Identity | None:
        query = "SELECT path FROM duckdb_databases() WHERE database_name = current_database()"
        [(path,)] = self.execute(query)
        self.link.commit()
        return file_identity(path) if path else None

    def is_idle(self) -> bool:
        """Outside a transaction, each statement has a new number."""
        ask = self.link.connection.execute
        return len({ask("SELECT txid_current()").fetchone() for _ in range(2)}) == 2

    def check_create(self, table: Name) -> None:
        where = "lower(?) IN (lower(schema_name), lower(catalog_name))"
        sql = f"SELECT 1 FROM information_schema.schemata WHERE {where}"
        if len(table) > 1 and not self.execute(sql, table[-2]):
            raise TableError(f"there is no schema {table[-2]}")

    def check_statement(self, sql: str) -> Exception | None:
        """Any fault spoils the transaction, so it must have nothing to lose."""
        if fault := self.link.fault_of(f"EXPLAIN {sql.replace(MARK, ' NULL ')}"):
            self.execute("ROLLBACK; BEGIN")
        return fault if "Table with name" in str(fault) else None


def file_identity(path: str | os.PathLike[str]) -> Identity:
    # On Windows, realpath leaves its \\?\ prefix on a file that is made or removed meanwhile.
    real = os.path.realpath(path).replace("\\\\?\\UNC", "\\").removeprefix("\\\\?\\")
    return Identity(os.path.normcase(real))
