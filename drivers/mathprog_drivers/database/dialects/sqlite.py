"""SQLite's dialect."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from mathprog_drivers.database.columns import Column, Kind
from mathprog_drivers.database.dialects import Dialect, Name
from mathprog_drivers.database.script import MARK, Statement


class Sqlite(Dialect):
    """SQLite. Every transaction is serializable."""

    quotes = "``"  # In double quotes, SQLite would take the name of a missing column for a string.
    number_type = "REAL"
    is_known = True
    has_savepoints = True
    has_infinity = True
    isolation_levels = ("SERIALIZABLE",)
    outside_transaction = r"VACUUM|PRAGMA\s+(?:\w+\.)?(?:foreign_keys|journal_mode|synchronous)\b"
    create_index = "CREATE INDEX {schema}`{index}` ON {table} ({columns})"
    is_embedded = True
    busy = "database is locked"
    _attaching: frozenset[str] = frozenset()

    def tables(self, schema: str | None) -> list[str]:
        catalogue = self.qualified([schema or "main", "sqlite_master"])
        rows = self.execute(f"SELECT name FROM {catalogue} WHERE type IN ('table', 'view')")
        return [name for (name,) in rows]

    def columns(self, table: Name) -> list[Column]:
        rows = self.execute(f"PRAGMA {self.prefix(table)}table_xinfo({self.quote(table[-1])})")
        keys = [row[2].upper() for row in rows if row[5]]
        numbers_rows = keys == ["INTEGER"]
        return [
            Column(name, declared, _affinity(declared))._replace(
                is_generated=hidden > 1,
                is_required=bool(not_null and default is None)
                and not (hidden or (in_key and numbers_rows)),
            )
            for _, name, declared, not_null, default, in_key, hidden in rows
        ]

    def column_type(self, kinds: set[Kind]) -> str:
        if kinds == {Kind.INTEGER}:
            return "INT"
        if not kinds or (Kind.TEXT in kinds and len(kinds) > 1):
            return ""  # With no type, 1 and '1' stay apart.
        return super().column_type(kinds)

    def run_setting(self, statement: Statement) -> bool:
        if statement.verb == "ATTACH" and statement.text not in self._attaching:
            self.link.execute(*self.link.bound(statement))
            self._attaching |= {statement.text}
            # Its file is first locked in the middle of a statement, which cannot be tried again.
            self.execute("PRAGMA busy_timeout = 30000")
        return statement.verb == "ATTACH"

    def is_idle(self) -> bool:
        is_always_begun = getattr(self.link.connection, "autocommit", None) is False
        return is_always_begun or not self.link.connection.in_transaction

    @contextmanager
    def settings_kept(self) -> Iterator[None]:
        attached = self._schemas()
        self._pragmas: dict[str, object] = {}
        yield
        self.link.connection.set_progress_handler(None, 0)
        for name, value in self._pragmas.items():
            self.execute(f"PRAGMA {name} = {value!r}")
        for schema in self._schemas() - attached - {"temp"}:
            self.execute("DETACH ?", schema)

    def note_setting(self, sql: str) -> None:
        """Pragmas that the file keeps are the model's work, as its rows are."""
        stored = r"(?:\w+\.)?(?:user_version|application_id|journal_mode|auto_vacuum|page_size)\b"
        if found := re.match(rf"(?i)\s*PRAGMA\s+(?!{stored})([\w.]+)\s*=", sql):
            for row in self.execute(f"PRAGMA {found[1]}"):
                self._pragmas.setdefault(found[1].lower(), row[0])

    def check_statement(self, sql: str) -> Exception | None:
        fault = self.link.fault_of(f"EXPLAIN {sql.replace(MARK, ' NULL ')}")
        return fault if "no such table" in str(fault) else None

    def may_have_trigger(self, table: Name) -> bool:
        """A trigger cannot change the row, but it can set it aside, as ON CONFLICT IGNORE does."""
        sql = f"SELECT sql FROM {self.prefix(table)}sqlite_master WHERE lower(tbl_name) = lower(?)"
        pattern = r"(?i)(?:RAISE\s*\(|CONFLICT\s)\s*IGNORE"
        return any(re.search(pattern, text or "") for (text,) in self.execute(sql, table[-1]))

    def _schemas(self) -> set[str]:
        return {row[1] for row in self.execute("PRAGMA database_list")}


@cache
def _affinity(declared: str) -> Kind:
    """SQLite neither cuts nor rounds, but it converts between text and numbers."""
    kinds = {
        "INT": Kind.NUMBER,
        "CHAR|CLOB|TEXT": Kind.TEXT,
        r"BLOB|\A\Z": Kind.OTHER,
        "REAL|FLOA|DOUB": Kind.DOUBLE,
    }
    return next(
        (k for words, k in kinds.items() if re.search(words, declared.upper())), Kind.NUMBER
    )
