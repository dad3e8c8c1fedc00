"""PostgreSQL's dialect."""

import math
import re
from collections.abc import Sequence

from mathprog_drivers.database.columns import Column, Kind, declared_column
from mathprog_drivers.database.dialects.base import (
    LEVELS,
    READ_COMMITTED,
    SNAPSHOT,
    Connection,
    Dialect,
    Identity,
    Isolation,
    Name,
    all_in_turn,
)
from mathprog_drivers.database.locks import Lock
from mathprog_drivers.database.script import COMMENT, QUOTED_NAME, STRING, Lexicon
from mathprog_io.plugin import TableError

_FIRST_LOCK = 7881708857450983271  # Version 0.1 takes this one to store a run.
# No right; a read-only transaction; a GENERATED ALWAYS column; a lock wait that ran out or was
# cancelled.
_REFUSALS = r"\b(?:42501|25006|428C9|55P03|57014)\b"


class PostgreSql(Dialect):
    """PostgreSQL. Its locks last for a transaction, so that a pooler may share the session."""

    lexicon = Lexicon(
        COMMENT,
        rf"\b[Ee]'(?:[^'\\]|\\.|'')*+'|{STRING}|{QUOTED_NAME}"
        r"|(?<![\w$])(?P<tag>\$(?:[^\W\d]\w*)?\$).*?(?P=tag)",
    )
    is_known = True
    has_savepoints = True
    has_infinity = True
    longest_name = 63
    isolation_levels = LEVELS
    ping = "SELECT 1"
    before_commit = "SET CONSTRAINTS ALL IMMEDIATE"
    list_tables = (
        "SELECT relname::text FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace"
        " WHERE relkind IN ('r', 'p', 'v', 'm', 'f')"
        " AND nspname = coalesce(CAST(? AS text), current_schema())"
    )

    def __init__(self) -> None:
        super().__init__(fold=lambda name: re.sub("[A-Z]+", lambda m: m[0].lower(), name))
        self._usual_level = READ_COMMITTED
        self._isolation = Isolation()
        self._has_own_lock_timeout = False

    def columns(self, link: Connection, table: Name) -> list[Column]:
        # A domain is as narrow as the type that it is made from.
        select = (
            "SELECT attname::text, CASE typtype WHEN 'd' THEN format_type(typbasetype, typtypmod)"
            " ELSE format_type(atttypid, atttypmod) END,"
            " (attidentity = 'a' OR attgenerated <> '')::int,"
            " (attnotnull AND NOT atthasdef AND attidentity = '' AND typdefault IS NULL)::int"
            " FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid"
            " WHERE attnum > 0 AND NOT attisdropped AND attrelid = to_regclass("
        )
        sql = link.with_marks([select, ") ORDER BY attnum"])
        columns = [
            declared_column(name, declared)._replace(
                is_generated=bool(generated), is_required=bool(required)
            )
            for name, declared, generated, required in link.execute(sql, [self.qualified(table)])
        ]
        return [_with_own_types(link, column) for column in columns]

    def indexing(self, table: Name, columns: str) -> str:
        return f"CREATE INDEX ON {self.qualified(table)} ({columns})"

    def merging(self, table: str, stage: str, values: list[str], keys: list[str]) -> list[str]:
        return [f"ANALYZE {stage}", *super().merging(table, stage, values, keys)]

    def set_up(self, link: Connection) -> Identity:
        [(*database, user, path, level, lock_timeout, _, _)] = link.execute(
            "SELECT extract(epoch FROM pg_postmaster_start_time())::text, current_setting('port'),"
            " current_database()::text, current_user::text, current_setting('search_path'),"
            " current_setting('default_transaction_isolation'), current_setting('lock_timeout'),"
            " set_config('extra_float_digits', '3', false),"
            " set_config('cursor_tuple_fraction', '1', false)"
        )
        self._usual_level, self._has_own_lock_timeout = level.upper(), lock_timeout != "0"
        link.commit()
        return Identity(tuple(database), (user, path))

    def restore(self, link: Connection, identity: Identity) -> None:
        assert isinstance(identity.login, tuple)
        sql = link.with_marks(["SELECT set_config('search_path', ", ", false)"])
        link.execute(sql, identity.login[-1:])

    def begin(self, link: Connection, asked: Isolation) -> str:
        """Where the database is set to a stricter level, its other users may count on that."""
        level = max(asked.level, self._usual_level, key=LEVELS.index)
        self._isolation = asked._replace(level=level)
        modes = f"ISOLATION LEVEL {level}{', READ ONLY' * asked.read_only}"
        if link.has_begin_listener:  # Its query comes first, and then the level is fixed.
            link.execute(f"SET SESSION CHARACTERISTICS AS TRANSACTION {modes}")
            link.commit()
        else:
            link.execute(f"SET TRANSACTION {modes}")
        return level

    def rebuilt_table(self, link: Connection) -> str | None:
        """After TRUNCATE, DROP or some kinds of ALTER, an older snapshot sees an empty table."""
        rows = link.execute(
            "SELECT relation::regclass::text FROM pg_locks LEFT JOIN pg_class ON oid = relation"
            " WHERE pid = pg_backend_pid() AND relation >= 16384"  # not the system's own
            " AND pg_relation_filenode(relation) <> coalesce(relfilenode, 0)"
            " AND (pg_identify_object('pg_class'::regclass, relation, 0)).type"
            " IN ('table', 'materialized view')"
        )
        return rows[0][0] if rows else None

    def try_locks(self, link: Connection, locks: Sequence[Lock]) -> bool:
        return all_in_turn(link, [f"pg_try_advisory_xact_lock({key})" for key in _keys(locks)])

    def renew_snapshot(self, link: Connection, locks: Sequence[Lock]) -> None:
        """The session holds the locks for the moment between two transactions."""

        def call(function: str) -> None:
            keys = ", ".join(f"({key})" for key in _keys(locks))
            link.execute(f"SELECT count({function}(k)::text) FROM (VALUES {keys}) AS locks (k)")

        if self._isolation.level in (SNAPSHOT, "SERIALIZABLE"):
            call("pg_advisory_lock")
            if link.can_chain and not link.has_begin_listener:
                link.execute("COMMIT AND CHAIN")  # A pooler cannot step in between.
            else:
                link.commit()
                self.begin(link, self._isolation)
            call("pg_advisory_xact_lock")
            call("pg_advisory_unlock")

    def limit_lock_waits(self, link: Connection, seconds: float, *, is_default: bool) -> int:
        if not (is_default and self._has_own_lock_timeout):
            link.execute(f"SET LOCAL lock_timeout = {max(math.ceil(seconds * 1000), 1)}")
        return int(link.execute("SELECT pg_backend_pid()")[0][0])

    def blocker(self, other: Connection, number: int) -> str | None:
        rows = other.execute(
            "SELECT relation::regclass::text, array_to_string(pg_blocking_pids(pid), ', ')"
            f" FROM pg_locks WHERE pid = {number} AND NOT granted"
        )
        for table, holders in rows:
            return f"a lock{f' on {table}' if table else ''} that server process {holders} holds"
        return None

    def cancel(self, other: Connection, number: int) -> None:
        other.execute(f"SELECT pg_cancel_backend({number})")

    def check_session(self, link: Connection) -> None:
        if link.execute("SELECT current_setting('transaction_read_only')")[0][0] == "on":
            raise TableError("the session is read-only")

    def check_create(self, link: Connection, table: Name) -> None:
        select = "SELECT name, has_schema_privilege(name, 'CREATE')::int FROM coalesce(CAST("
        sql = link.with_marks([select, " AS text), current_schema()::text) AS name"])
        [(schema, may_create)] = link.execute(sql, [table[-2] if len(table) > 1 else None])
        if schema is None:
            raise TableError("no schema of the search path exists, so the table cannot be created")
        if not may_create:
            raise TableError(f"permission denied to create a table in schema {schema}")

    def check_truncate(self, link: Connection, table: Name) -> None:
        sql = link.with_marks(["SELECT has_table_privilege(to_regclass(", "), 'TRUNCATE')::int"])
        if link.execute(sql, [self.qualified(table)])[0][0] == 0:
            raise TableError(f"permission denied to truncate table {table[-1]}")

    def check_statement(self, link: Connection, pieces: Sequence[str]) -> None:
        link.execute("SAVEPOINT mathprog_io_check")
        try:
            link.execute(f"EXPLAIN {' NULL '.join(pieces)}")
        except link.errors as error:
            if re.search(_REFUSALS, _state(error)):
                raise
        finally:
            link.execute("ROLLBACK TO SAVEPOINT mathprog_io_check")


def _keys(locks: Sequence[Lock]) -> list[int]:
    """A lock counts for the whole database, whatever the schema."""
    return sorted({_FIRST_LOCK + lock.number for lock in locks})


def _with_own_types(link: Connection, column: Column) -> Column:
    if column.declared == "money":  # Its decimals follow the setting lc_monetary.
        [(scale,)] = link.execute("SELECT scale(0::money::numeric)")
        return column._replace(kind=Kind.DECIMAL, scale=scale)
    return column._replace(kind=Kind.FLAG) if column.declared == "bit(1)" else column


def _state(error: Exception) -> str:
    """Text that holds the SQLSTATE, which each library keeps in its own place."""
    return str(getattr(error, "sqlstate", None) or getattr(error, "pgcode", None) or error.args[:1])
