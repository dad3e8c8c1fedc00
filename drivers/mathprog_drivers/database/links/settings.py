"""Remembers the session of a borrowed connection, to undo what a run and its SQL change there."""

import re
from contextlib import closing
from typing import Any

from mathprog_drivers.database.script import NAME

_TEMPORARY = (
    r"(?i)\s*CREATE\s+(?:OR\s+REPLACE\s+)?(?:LOCAL\s+)?TEMP(?:ORARY)?\s+TABLE\s+"
    rf"(?:IF\s+NOT\s+EXISTS\s+)?({NAME})"
)


class SessionSettings:
    """The settings that a borrowed connection came with.

    This class serves a database whose sessions we do not change, and cannot list.
    """

    def __init__(self, connection: Any) -> None:
        self._connection = connection

    def note(self, sql: str) -> None:
        """Called before a statement that may change what `restore` could not find by itself."""

    def restore(self) -> None:
        """Called outside any transaction."""

    def _run(self, sql: str, *values: Any) -> list[Any]:
        with closing(self._connection.cursor()) as cursor:
            cursor.execute(sql, values) if values else cursor.execute(sql)
            return list(cursor.fetchall()) if cursor.description else []


class SqliteSettings(SessionSettings):
    def __init__(self, connection: Any) -> None:
        super().__init__(connection)
        self._attached = self._schemas()
        self._pragmas: dict[str, Any] = {}

    def note(self, sql: str) -> None:
        """Pragmas that the file keeps are the model's work, as its rows are."""
        stored = r"(?:\w+\.)?(?:user_version|application_id|journal_mode|auto_vacuum|page_size)\b"
        if found := re.match(rf"(?i)\s*PRAGMA\s+(?!{stored})([\w.]+)\s*=", sql):
            for row in self._run(f"PRAGMA {found[1]}"):
                self._pragmas.setdefault(found[1].lower(), row[0])

    def restore(self) -> None:
        self._connection.set_progress_handler(None, 0)
        for name, value in self._pragmas.items():
            self._run(f"PRAGMA {name} = {value!r}")
        for schema in self._schemas() - self._attached - {"temp"}:
            self._run("DETACH ?", schema)

    def _schemas(self) -> set[str]:
        return {row[1] for row in self._run("PRAGMA database_list")}


class PostgreSqlSettings(SessionSettings):
    _LISTING = (
        "SELECT name, setting FROM pg_settings WHERE source = 'session'"
        " AND name NOT LIKE 'transaction%' UNION ALL SELECT 'role', current_setting('role')"
    )

    def __init__(self, connection: Any) -> None:
        super().__init__(connection)
        self._before = dict(self._run(self._LISTING))
        self._custom: dict[str, str | None] = {}
        connection.commit()

    def note(self, sql: str) -> None:
        """An application's own settings, such as `app.tenant`, are in no list."""
        if found := re.match(r"(?i)\s*SET\s+(?:SESSION\s+)?(\w+(?:\.\w+)+)", sql):
            [(value,)] = self._run(f"SELECT current_setting('{found[1]}', true)")
            self._custom.setdefault(found[1].lower(), value)

    def restore(self) -> None:
        self._run("SELECT pg_advisory_unlock_all()::text")
        now = dict(self._run(self._LISTING))
        for name, value in (dict.fromkeys(now) | self._before | self._custom).items():
            if value is None:
                self._run(f"RESET {name}")
            elif value != now.get(name):
                text = value.replace("\\", "\\\\").replace("'", "''")
                self._run(f"SELECT set_config('{name}', E'{text}', false)")
        self._connection.commit()


class MySqlSettings(SessionSettings):
    # The server changes these by itself.
    _CHANGING = (
        r"timestamp|identity|(?:last_)?insert_id|last_gtid|rand_seed\d|in_transaction|statement_id"
        r"|(?:warning|error)_count|gtid_\w+|\w+_database|wsrep_\w+"
    )

    def __init__(self, connection: Any) -> None:
        super().__init__(connection)
        self._before = self._variables()
        [(self._database,)] = self._run("SELECT DATABASE()")
        self._temporary: set[str] = set()
        connection.commit()

    def note(self, sql: str) -> None:
        """A rollback does not drop a temporary table."""
        if found := re.match(_TEMPORARY, sql):
            self._temporary.add(found[1])

    def restore(self) -> None:
        for table in self._temporary:
            self._run(f"DROP TEMPORARY TABLE IF EXISTS {table}")
        self._run("DO RELEASE_ALL_LOCKS()")
        self._connection.commit()
        if self._database:
            self._run(f"USE `{self._database.replace('`', '``')}`")
        for name, now in self._variables().items():
            if (before := self._before.get(name, now)) != now:
                is_number = re.fullmatch(r"-?\d+(?:\.\d+)?", before)
                value = (
                    before if is_number else f"CONVERT(X'{before.encode().hex()}' USING utf8mb4)"
                )
                self._run(f"SET SESSION {name} = {value}")
        self._connection.commit()

    def _variables(self) -> dict[str, str]:
        rows = self._run("SHOW SESSION VARIABLES")
        return {name: value or "" for name, value in rows if not re.fullmatch(self._CHANGING, name)}


def settings_of(product: str, connection: Any) -> SessionSettings:
    kinds = {
        "sqlite": SqliteSettings,
        "postgresql": PostgreSqlSettings,
        "mysql": MySqlSettings,
        "mariadb": MySqlSettings,
    }
    return kinds.get(product, SessionSettings)(connection)
