"""The dialect of MySQL and MariaDB."""

import math
import re
import zlib
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime

from mathprog_drivers.database import script
from mathprog_drivers.database.columns import Column, declared_column
from mathprog_drivers.database.dialects import (
    LEVELS,
    SNAPSHOT,
    Dialect,
    Identity,
    Isolation,
    Lock,
    Name,
    decoded,
)

# The server's error numbers.
_NO_SUCH_TABLE = (1146, 1103)
_NO_SUCH_DATABASE = (1049,)
_DENIED = (1044, 1142, 1143)
_READ_ONLY = (1290, 1792, 1836)

_ROW_NUMBER = "mathprog_io_row BIGINT UNSIGNED NOT NULL AUTO_INCREMENT"
_WITHOUT_TRANSACTIONS = (
    "SELECT table_name FROM information_schema.tables JOIN information_schema.engines"
    " USING (engine) WHERE transactions <> 'YES'"
)
# The variables that the server changes by itself.
_CHANGING = (
    r"timestamp|identity|(?:last_)?insert_id|last_gtid|rand_seed\d|in_transaction|statement_id"
    r"|(?:warning|error)_count|gtid_\w+|\w+_database|wsrep_\w+"
)


class MySql(Dialect):
    """MySQL and MariaDB."""

    lexicon = script.Lexicon(
        r"(?:--(?=\s|\Z)|#)[^\n]*|/\*(?!M?!).*?(?:\*/|\Z)",
        r"""'(?:[^'\\]|\\.|'')*+'|"(?:[^"\\]|\\.|"")*+"|`(?:[^`]|``)*+`""",
    )
    quotes = "``"
    # The usual collations take 'a' and 'A' for one symbol.
    text_type = "TEXT CHARACTER SET utf8mb4 COLLATE utf8mb4_bin"
    number_type = "DOUBLE"
    ddl_commits = creates_apart = compares_text_as_double = True
    is_known = True
    has_savepoints = True
    isolation_levels = LEVELS
    snapshot_is_partial = True
    ping = before_commit = "SELECT 1"
    list_tables = (
        "SELECT table_name FROM information_schema.tables"
        " WHERE table_schema = COALESCE(?, DATABASE())"
    )
    drop_temporary = "DROP TEMPORARY {} {}"
    any_row = "SELECT 1 FROM {} LIMIT 1 FOR UPDATE"
    show_cipher = "SHOW SESSION STATUS LIKE 'Ssl_cipher'"
    cancel = "KILL QUERY {}"

    def columns(self, table: Name) -> list[Column]:
        name = self.qualified(table)
        # For a missing table, SHOW COLUMNS would keep a lock that stops anyone from creating it.
        fault = self._fault(f"SELECT 1 FROM {name}")
        if _number(fault) in _DENIED:
            fault = self._fault(f"INSERT INTO {name} () VALUES ()")
        if _number(fault) in _NO_SUCH_TABLE:
            return []
        try:
            rows = self.execute(f"SHOW COLUMNS FROM {name}")
        except self.link.errors as error:
            if _number(error) in _NO_SUCH_TABLE:  # Both statements above were denied.
                return []
            raise
        return [
            declared_column(decoded(column), decoded(declared))._replace(
                is_generated=bool(re.search("(?:VIRTUAL|STORED) GENERATED", decoded(extra))),
                is_invisible="INVISIBLE" in decoded(extra),
                is_required=(decoded(null), default, decoded(extra)) == ("NO", None, "")
                and not decoded(declared).startswith("enum"),  # Its first value is its default.
            )
            for column, declared, null, _, default, extra in rows
        ]

    def selected(self, column: Column) -> str:
        name = self.quote(column.name)
        if column.declared.startswith("timestamp"):
            return f"{_instant(name)} AS {name}"
        return f"{name} + 0 AS {name}" if column.declared.startswith("bit") else name

    def spelt_for(self, column: Column, text: str) -> str:
        """MariaDB takes no time with an offset, so it gets the session's time, as MySQL would."""
        time = re.fullmatch(r"(\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d)(\.\d+)?([+-]\d\d:\d\d)", text)
        if time and column.declared.startswith(("datetime", "timestamp")):
            with suppress(ValueError):
                epoch = int(datetime.fromisoformat(time[1] + time[3]).timestamp())
                local = f"FROM_UNIXTIME({epoch})"
                [(spelt, back)] = self.execute(f"SELECT CONCAT({local}), UNIX_TIMESTAMP({local})")
                if back is not None and float(back) == epoch:  # unless that hour comes twice
                    return decoded(spelt) + (time[2] or "")
        return text

    def creating(
        self, table: Name, columns: Sequence[Column], indexed: Sequence[Column]
    ) -> list[str]:
        parts = [self.definitions(columns)]
        settings = self.execute(
            "SHOW VARIABLES WHERE Variable_name"
            " IN ('sql_require_primary_key', 'innodb_force_primary_key')"
        )
        if any(decoded(value) == "ON" for _, value in settings):
            parts.append(f"{_ROW_NUMBER} INVISIBLE PRIMARY KEY")
        if indexed:
            parts.append(self._key(indexed))
        return [f"CREATE TABLE {self.qualified(table)} ({', '.join(parts)})"]

    def staging(self, stage: str, table: str, columns: str, keys: Sequence[Column]) -> str:
        """A server that requires primary keys requires one here too."""
        return (
            f"CREATE TEMPORARY TABLE {stage} ({_ROW_NUMBER} PRIMARY KEY, {self._key(keys)})"
            f" AS SELECT {columns} FROM {table} WHERE 1 = 0"
        )

    def merging(self, table: str, stage: str, values: list[str], keys: list[str]) -> list[str]:
        joined = f"{table} JOIN {stage} ON {self.equalities(keys, table, stage)}"
        update = f"UPDATE {joined} SET {self.equalities(values, table, stage, ', ')}"
        delete = f"DELETE {stage} FROM {joined}"
        return [update, delete] if values else [delete]

    def set_up(self) -> Identity:
        [(*server, database, user, mode, logs_statements)] = self.execute(
            "SELECT @@hostname, @@port, @@datadir, DATABASE(), CURRENT_USER(), @@sql_mode,"
            " @@log_bin AND @@binlog_format = 'STATEMENT'"
        )
        self._database, self._logs_statements = database or "", bool(int(logs_statements))
        if "NO_BACKSLASH_ESCAPES" in mode:
            self.lexicon = self.lexicon._replace(quoted=f"{script.STRING}|{script.QUOTED_NAME}")
        # Otherwise the server may cut a value that does not fit.
        self.execute(f"SET SESSION sql_mode = '{f'{mode},STRICT_ALL_TABLES'.lstrip(',')}'")
        self.link.commit()
        self._server = tuple(map(str, server))
        return Identity((*self._server, database), user)

    def reset_schema(self) -> None:
        if self._database:
            self.execute(f"USE {self.quote(self._database)}")

    def begin(self, asked: Isolation, *, writing: bool) -> str:
        # A server that logs statements refuses to write at a lower level.
        level = max(asked.level, SNAPSHOT if self._logs_statements else LEVELS[0], key=LEVELS.index)
        self.execute(f"SET SESSION TRANSACTION ISOLATION LEVEL {level}")
        if asked.read_only:
            self.execute("SET TRANSACTION READ ONLY")
        return level

    def can_undo(self, table: Name) -> bool:
        schema = "?" if len(table) > 1 else "DATABASE()"
        sql = f"{_WITHOUT_TRANSACTIONS} AND table_name = ? AND table_schema = {schema}"
        return not self.execute(sql, *table[:-3:-1])

    def may_escape_rollback(self, statement: script.Statement, table: Name) -> bool:
        own = "('mysql', 'sys', 'information_schema', 'performance_schema')"
        rows = self.execute(f"{_WITHOUT_TRANSACTIONS} AND table_schema NOT IN {own}")
        is_named = any(script.mentions(statement.text, decoded(name)) for (name,) in rows)
        return bool(rows and (is_named or (table and self.may_have_trigger(table))))

    @contextmanager
    def settings_kept(self) -> Iterator[None]:
        saved = self._variables()
        [(self._database,)] = self.execute("SELECT DATABASE()")
        self._temporary: set[str] = set()
        self.link.commit()
        yield
        for table in self._temporary:
            self.execute(f"DROP TEMPORARY TABLE IF EXISTS {table}")
        self.execute("DO RELEASE_ALL_LOCKS()")
        self.link.commit()
        self.reset_schema()
        for name, now in self._variables().items():
            if (value := saved.get(name, now)) != now:
                if not re.fullmatch(r"-?\d+(?:\.\d+)?", value):
                    value = f"CONVERT(X'{value.encode().hex()}' USING utf8mb4)"
                self.execute(f"SET SESSION {name} = {value}")
        self.link.commit()

    def note_setting(self, sql: str) -> None:
        """A rollback does not drop a temporary table."""
        if found := re.match(rf"(?i)\s*{script.CREATES_TEMPORARY}", sql):
            self._temporary.add(found[2])

    def lock_key(self, lock: Lock, identity: Identity) -> Hashable:
        return self._server, self._lock_name(lock)

    def try_locks(self, locks: Sequence[Lock]) -> bool:
        """They are held until the connection closes. Unlike CASE, AND may change the order."""
        names = sorted(set(map(self._lock_name, locks)))
        cases = " ".join(f"WHEN NOT COALESCE(GET_LOCK('{name}', 0), 0) THEN 0" for name in names)
        return int(self.execute(f"SELECT CASE {cases} ELSE 1 END")[0][0]) == 1

    def limit_lock_waits(self, seconds: float, *, is_default: bool) -> int:
        whole = max(math.ceil(seconds), 1)
        self.execute(f"SET innodb_lock_wait_timeout = {whole}, lock_wait_timeout = {whole}")
        return int(self.execute("SELECT CONNECTION_ID()")[0][0])

    def blocker(self, number: int) -> str | None:
        for connection, *_, state in (row[:7] for row in self.execute("SHOW PROCESSLIST")):
            found = re.fullmatch("Waiting for (.*lock)|User lock", decoded(state or ""))
            if found and int(connection) == number:
                return f"a {found[1] or 'named lock'} that another session holds"
        # Only this needs the right PROCESS.
        waits = self.execute(
            "SELECT 1 FROM information_schema.innodb_trx"
            f" WHERE trx_mysql_thread_id = {number} AND trx_state = 'LOCK WAIT'"
        )
        return "a row lock that another session holds" if waits else None

    def check_not_read_only(self) -> None:
        """Only the server knows who may write in spite of `read_only`. It tells before it looks
        for the table."""
        fault = self.link.fault_of("DELETE FROM mathprog_io_no_such_table WHERE 1 = 0")
        if fault and _number(fault) in _READ_ONLY:
            raise fault

    def check_create(self, table: Name) -> None:
        sql = f"CREATE TABLE {self.qualified(table)} (k INT PRIMARY KEY)"
        self._fault(sql, raising=_DENIED + _NO_SUCH_DATABASE)
        if len(table) > 1:
            self.execute(f"SHOW TABLES FROM {self.quote(table[-2])} LIKE ''")

    def check_statement(self, sql: str) -> Exception | None:
        fault = self._fault(sql.replace(script.MARK, "?"), raising=_DENIED)
        return fault if _number(fault) in (*_NO_SUCH_TABLE, *_NO_SUCH_DATABASE) else None

    def may_have_trigger(self, table: Name) -> bool:
        """MySQL shows triggers only to a login with the right TRIGGER."""
        schema, name = (self._database, *table)[-2:]
        sql = (
            "SELECT 1 FROM information_schema.triggers WHERE event_object_schema = ?"
            " AND event_object_table = ? UNION SELECT 1 FROM information_schema.tables"
            " WHERE table_schema = ? AND table_name = ? AND table_type = 'VIEW'"
        )
        grants = "\n".join(decoded(row[0]) for row in self.execute("SHOW GRANTS"))
        place = rf"(?:\*|{re.escape(schema)})\.(?:\*|{re.escape(name)})"
        sees = re.search(
            rf"(?:ALL PRIVILEGES|TRIGGER).* ON {place} ", re.sub(r'[`"\\]', "", grants)
        )
        return not sees or bool(self.execute(sql, *[schema, name] * 2))

    def _key(self, columns: Sequence[Column]) -> str:
        """An index holds up to 16 columns, and only the start of long text."""

        def part(key: Column) -> str:
            is_long = re.search("(?i)^[a-z]*(?:text|blob)", key.declared) or (key.length or 0) > 48
            return self.quote(key.name) + ("(48)" if is_long else "")

        return f"KEY ({', '.join(map(part, columns[:15]))})"

    def _lock_name(self, lock: Lock) -> str:
        """It counts for the whole server."""
        database = (lock.schema or self._database).casefold().encode(errors="replace")
        return f"mathprog_io.{zlib.crc32(database):08x}.{lock.number:02}"

    def _fault(self, sql: str, raising: Sequence[int] = ()) -> Exception | None:
        """What the server has against a statement, which it checks but does not run."""
        self.execute("SET @mathprog_io = ?", sql)
        fault = self.link.fault_of("PREPARE mathprog_io FROM @mathprog_io")
        if fault is None:
            self.link.fault_of("DEALLOCATE PREPARE mathprog_io")
        elif _number(fault) in (1205, 1317, *raising):  # a lock wait that ran out, or was cancelled
            raise fault
        return fault

    def _variables(self) -> dict[str, str]:
        rows = self.execute("SHOW SESSION VARIABLES")
        return {name: value or "" for name, value in rows if not re.fullmatch(_CHANGING, name)}


def _instant(column: str) -> str:
    """A TIMESTAMP as text, with its offset if the session's zone has that local time twice."""
    epoch = f"UNIX_TIMESTAMP({column})"
    twins = ", ".join(f"FROM_UNIXTIME({epoch} + {shift})" for shift in (-3600, -1800, 1800, 3600))
    east = f"(TIMESTAMPDIFF(SECOND, '1970-01-01', {column}) - FLOOR({epoch}))"
    offset = f"CONCAT(IF({east} < 0, '-', '+'), TIME_FORMAT(SEC_TO_TIME(ABS({east})), '%H:%i'))"
    local = f"REPLACE(DATE_FORMAT({column}, '%Y-%m-%d %H:%i:%s.%f'), '.000000', '')"
    return f"CONCAT({local}, IF({column} IN ({twins}), {offset}, ''))"


def _number(error: Exception | None) -> int | None:
    """The server's number for an error. ODBC puts it last in the message, and others first."""
    found = re.search(r"^\(?(\d{4})\b|\((\d{4})\) \(SQL", str(error))
    return int(found[1] or found[2]) if found else None
