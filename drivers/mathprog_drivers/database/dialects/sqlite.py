"""SQLite's dialect."""

import re

from mathprog_drivers.database.columns import Column, Kind
from mathprog_drivers.database.dialects.base import Connection, Dialect, Name, new_index_name


class Sqlite(Dialect):
    """SQLite. Every transaction is serializable."""

    is_known = True
    has_savepoints = True
    has_infinity = True
    isolation_levels = ("SERIALIZABLE",)
    outside_transaction = r"VACUUM|PRAGMA\s+(?:\w+\.)?(?:foreign_keys|journal_mode|synchronous)\b"
    locks_file = True
    busy = "database is locked"

    def __init__(self) -> None:
        # In double quotes, SQLite would take the name of a missing column for a string.
        super().__init__(quotes="``", number_type="REAL")

    def tables(self, link: Connection, schema: str | None) -> list[str]:
        catalogue = self.qualified([schema or "main", "sqlite_master"])
        rows = link.execute(f"SELECT name FROM {catalogue} WHERE type IN ('table', 'view')")
        return [name for (name,) in rows]

    def columns(self, link: Connection, table: Name) -> list[Column]:
        schema = "".join(f"{self.quote(part)}." for part in table[:-1])
        rows = link.execute(f"PRAGMA {schema}table_xinfo({self.quote(table[-1])})")
        return [
            Column(name, declared, _affinity(declared))._replace(
                is_generated=hidden > 1,
                is_required=bool(not_null) and default is None and not (hidden or in_key),
            )
            for _, name, declared, not_null, default, in_key, hidden in rows
        ]

    def column_type(self, kinds: set[Kind]) -> str:
        if kinds == {Kind.INTEGER}:
            return "INT"
        if not kinds or (Kind.TEXT in kinds and len(kinds) > 1):
            return ""  # With no type, 1 and '1' stay apart.
        return super().column_type(kinds)

    def indexing(self, table: Name, columns: str) -> str:
        index = self.qualified([*table[:-1], new_index_name()])
        return f"CREATE INDEX {index} ON {self.quote(table[-1])} ({columns})"


def _affinity(declared: str) -> Kind:
    """SQLite neither cuts nor rounds, but it converts between text and numbers."""
    if "INT" in declared.upper():
        return Kind.DOUBLE
    if re.search("(?i)CHAR|CLOB|TEXT", declared):
        return Kind.TEXT
    return Kind.OTHER if not declared or "BLOB" in declared.upper() else Kind.DOUBLE
