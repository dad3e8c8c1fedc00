"""PostgreSQL's dialect."""

import math
import re
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from mathprog_drivers.database import dialects
from mathprog_drivers.database.columns import Column, Kind, declared_column
from mathprog_drivers.database.rows import EXACT_DIGITS, coded
from mathprog_drivers.database.script import COMMENT, MARK, QUOTED_NAME, STRING, Lexicon, Statement
from mathprog_io.plugin import Batch, TableError

_FIRST_LOCK = 7881708857450983271  # Version 0.1 takes this one to store a run.
# No right; a read-only transaction; a GENERATED ALWAYS column; a lock wait that ran out or was
# cancelled.
_REFUSALS = r"\b(?:42501|25006|428C9|55P03|57014)\b"
_SETTINGS = {"extra_float_digits": 3, "cursor_tuple_fraction": 1}
# The query that takes the locks also begins the snapshot, a moment before it has them. So it asks
# whether any transaction has committed in between: one that was under way, or one that came later.
# Our own gets its id only then, unless a listener has written.
_TRY_LOCKS = """
    SELECT CASE
        WHEN EXISTS (SELECT FROM unnest(ARRAY[{}]) AS k WHERE NOT pg_try_advisory_xact_lock(k))
            THEN 'held'
        WHEN level LIKE 'read %' OR pg_is_in_recovery() THEN 'taken'
        WHEN txid_current_if_assigned() IS NOT NULL OR EXISTS (
            SELECT FROM (
                SELECT txid_snapshot_xip(seen)
                UNION ALL SELECT generate_series(txid_snapshot_xmax(seen), (SELECT txid_current()))
            ) AS unseen (id) WHERE txid_status(id) = 'committed'
        ) THEN 'missed'
        ELSE 'taken' END, level
    FROM current_setting('transaction_isolation') AS level, txid_current_snapshot() AS seen
"""
_TO_LOCAL = {
    r"\A\s*SET\s++(?!(?:LOCAL|CONSTRAINTS|TRANSACTION)\s)((?:SESSION\s++(?!AUTHORI))?)": "LOCAL ",
    r"\bset_config\s*\((?:[^()]|\([^()]*\))*,\s*(false)\s*\)": "true",
    r"\bpg_(?:try_)?advisory_()lock(?:_shared)?\s*\(": "xact_",
}
_HIDES_EFFECTS = (
    r"(?:DO|CALL|SELECT|WITH|RESET|PREPARE)\b|CREATE\b[^(]*\b(?:TEMP|TEMPORARY|pg_temp)\b"
)
# The connection's settings, and a statement to remove each thing that it holds.
_STATE = """
    SELECT name, setting FROM pg_settings WHERE source = 'session' AND name NOT LIKE 'transaction%'
    UNION ALL SELECT 'role', current_setting('role')
    UNION ALL SELECT 'DEALLOCATE ' || quote_ident(name), '' FROM pg_prepared_statements
    WHERE from_sql
    UNION ALL SELECT 'DROP ' || CASE relkind WHEN 'v' THEN 'VIEW' ELSE 'TABLE' END
        || ' IF EXISTS pg_temp.' || quote_ident(relname) || ' CASCADE', '' FROM pg_class
    WHERE pg_my_temp_schema() <> 0 AND relnamespace = pg_my_temp_schema() AND relkind IN ('r', 'v')
"""
# JSON spells a time in ISO 8601, whatever the session's DateStyle.
_ISO = "to_json({0}) #>> '{{}}'"
# Where clocks go back within a day, the instant one shift away may have the same local time.
_SHIFT = "date_part('timezone', {0} - interval '24h') - date_part('timezone', {0} + interval '24h')"
_IS_AMBIGUOUS = (
    f"{_SHIFT} > 0 AND {{0}}::timestamp IN (({{0}} - ({_SHIFT}) * interval '1s')::timestamp,"
    f" ({{0}} + ({_SHIFT}) * interval '1s')::timestamp)"
)


def _time(text: str) -> str:
    """As Python spells it, with six decimals or none, and the minutes of an offset."""
    text = re.sub(r"(?<=\d[+-]\d\d)\Z", ":00", text)
    return re.sub(r"\.\d+", lambda decimals: decimals[0].ljust(7, "0"), text.replace("T", " "))


class _TypeReading(NamedTuple):
    """How columns of one PostgreSQL type are read.

    `sql` turns a column into a value of the NumPy type `binary`, for `convert` if it is text.

    Unless it `is_garbled`, that is done only to read in bulk.
    """

    sql: str
    binary: str = "S"
    convert: Callable[[str], Any] | None = None
    is_garbled: bool = False


def time_readings(spelt: str) -> dict[str, _TypeReading]:
    """`spelt` is SQL for a time in ISO 8601. An instant keeps its offset only if it needs that."""
    local = spelt.replace("{0}", "{0}::timestamp")
    instant = f"CASE WHEN {_IS_AMBIGUOUS} THEN {spelt} ELSE {local} END"
    plain = _TypeReading(spelt, "S", _time, True)
    return {
        "date": _TypeReading(spelt, "S", None, True),
        **dict.fromkeys(("timestamp", "timestamp without time zone"), plain),
        "timestamp with time zone": plain._replace(sql=instant),
    }


_AS_IT_IS = _TypeReading("{0}")
_READINGS = {
    **dict.fromkeys(("text", "character varying", "character", "name"), _AS_IT_IS),
    **dict.fromkeys(("smallint", "integer", "bigint"), _TypeReading("{0}::int8", ">i8")),
    **dict.fromkeys(
        ("uuid", "json", "jsonb", "interval"), _TypeReading("{0}::text", is_garbled=True)
    ),
    "boolean": _TypeReading("{0}", "u1"),
    "double precision": _TypeReading("{0}", ">f8"),
    "real": _TypeReading("{0}::text::float8", ">f8"),  # 0.1, and not 0.10000000149
    "numeric": _TypeReading("{0}::text", "S", Decimal),
    "money": _TypeReading("{0}::numeric::text", "S", Decimal, True),
    "bit": _TypeReading("{0}::text", "S", lambda bits: int(bits or "0", 2), True),
    "time without time zone": _TypeReading("{0}::text", "S", _time, True),
    **time_readings(_ISO),
}


class PostgreSql(dialects.Dialect):
    """PostgreSQL. No lock or setting outlives its transaction, since a pooler such as PgBouncer
    then hands the server's connection to another client."""

    lexicon = Lexicon(
        COMMENT,
        rf"\b[Ee]'(?:[^'\\]|\\.|'')*+'|{STRING}|{QUOTED_NAME}"
        r"|(?<![\w$])(?P<tag>\$(?:[^\W\d]\w*)?\$).*?(?P=tag)",
    )
    fold = staticmethod(lambda name: re.sub("[A-Z]+", lambda found: found[0].lower(), name))
    is_known = True
    has_savepoints = True
    has_infinity = True
    longest_name = 63
    isolation_levels = dialects.LEVELS
    ping = "SELECT 1"
    before_commit = "SET CONSTRAINTS ALL IMMEDIATE"
    create_index = "CREATE INDEX ON {schema}{table} ({columns})"
    cancel = "SELECT pg_cancel_backend({})"
    list_tables = (
        "SELECT relname::text FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace"
        " WHERE relkind IN ('r', 'p', 'v', 'm', 'f')"
        " AND nspname = coalesce(CAST(? AS text), current_schema())"
    )

    def columns(self, table: dialects.Name) -> list[Column]:
        # A domain is as narrow as the type that it is made from.
        sql = (
            "SELECT attname::text, CASE typtype WHEN 'd' THEN format_type(typbasetype, typtypmod)"
            " ELSE format_type(atttypid, atttypmod) END,"
            " (attidentity = 'a' OR attgenerated <> '')::int,"
            " (attnotnull AND NOT atthasdef AND attidentity = '' AND typdefault IS NULL)::int"
            " FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid"
            " WHERE attnum > 0 AND NOT attisdropped AND attrelid = to_regclass(?) ORDER BY attnum"
        )
        columns = []
        for name, declared, fixed, required in self.execute(sql, self.qualified(table)):
            column = declared_column(name, declared)
            if declared == "money":  # Its decimals follow the setting lc_monetary.
                [(scale,)] = self.execute("SELECT scale(0::money::numeric)")
                column = column._replace(kind=Kind.DECIMAL, scale=scale)
            elif declared == "bit(1)":
                column = column._replace(kind=Kind.FLAG)
            columns.append(column._replace(is_generated=bool(fixed), is_required=bool(required)))
        return columns

    def select(self, query: Statement) -> Generator[Batch, None, None]:
        return select_exactly(self, _local(query), _READINGS)

    def merging(self, table: str, stage: str, values: list[str], keys: list[str]) -> list[str]:
        return [f"ANALYZE {stage}", *super().merging(table, stage, values, keys)]

    def set_up(self) -> dialects.Identity:
        [(*database, user, self._path, level, lock_timeout)] = self.execute(
            "SELECT extract(epoch FROM pg_postmaster_start_time())::text, current_setting('port'),"
            " current_database()::text, current_user::text, current_setting('search_path'),"
            " current_setting('default_transaction_isolation'), current_setting('lock_timeout')"
        )
        self._usual_level, self._has_own_lock_timeout = level.upper(), lock_timeout != "0"
        self._left_behind: set[str] = set()
        self.link.commit()
        return dialects.Identity(tuple(database), (user, self._path))

    def reset_schema(self) -> None:
        self.execute("SELECT set_config('search_path', ?, true)", self._path)

    def begin(self, asked: dialects.Isolation, *, writing: bool) -> str:
        """Where the database is set to a stricter level, its other users may count on that."""
        level = max(asked.level, self._usual_level, key=dialects.LEVELS.index)
        modes = f"ISOLATION LEVEL {level}{', READ ONLY' * asked.read_only}"
        settings = "".join(f"; SET LOCAL {name} = {value}" for name, value in _SETTINGS.items())
        self.execute(f"SET TRANSACTION {modes}{settings}")
        return level

    @contextmanager
    def confined(self, statement: Statement) -> Iterator[Statement]:
        """Where the SQL does not show what it sets, the connection is compared before and after."""
        if not statement.starts(_HIDES_EFFECTS):
            yield _local(statement)
            return
        before = self._state()
        yield _local(statement)
        after = self._state()
        for name in dict(before.items() ^ after.items()):
            if name.startswith(("DROP ", "DEALLOCATE ")):
                self._left_behind |= {name} & after.keys()
            else:  # NULL is the default.
                old = None if name in (*_SETTINGS, "lock_timeout") else before.get(name)
                self.execute("SELECT set_config(?, ?, false)", name, old)
                self.execute("SELECT set_config(?, ?, true)", name, after.get(name))

    def tidy(self) -> None:
        for sql in self._left_behind and self._left_behind & self._state().keys():
            self.execute(sql)

    def rebuilt_table(self) -> str | None:
        """After TRUNCATE, DROP or some kinds of ALTER, an older snapshot sees an empty table."""
        rows = self.execute(
            "SELECT relation::regclass::text FROM pg_locks LEFT JOIN pg_class ON oid = relation"
            " WHERE pid = pg_backend_pid() AND relation >= 16384"  # not the system's own
            " AND pg_relation_filenode(relation) <> coalesce(relfilenode, 0)"
            " AND (pg_identify_object('pg_class'::regclass, relation, 0)).type"
            " IN ('table', 'materialized view')"
        )
        return rows[0][0] if rows else None

    def try_locks(self, locks: Sequence[dialects.Lock]) -> bool:
        """A lock counts for the whole database, whatever the schema."""
        keys = ", ".join(map(str, sorted({_FIRST_LOCK + lock.number for lock in locks})))
        [(answer, level)] = self.execute(
            dialects.AHEAD * self.missed_a_commit + _TRY_LOCKS.format(keys)
        )
        self.missed_a_commit = answer == "missed"
        if self.missed_a_commit:  # The next try is ahead of any listener, and needs its level.
            self._usual_level = level.upper()
        return bool(answer != "held")

    def limit_lock_waits(self, seconds: float, *, is_default: bool) -> int:
        if not (is_default and self._has_own_lock_timeout):
            self.execute(f"SET LOCAL lock_timeout = {max(math.ceil(seconds * 1000), 1)}")
        return int(self.execute("SELECT pg_backend_pid()")[0][0])

    def blocker(self, number: int) -> str | None:
        rows = self.execute(
            "SELECT relation::regclass::text, array_to_string(pg_blocking_pids(pid), ', ')"
            f" FROM pg_locks WHERE pid = {number} AND NOT granted"
        )
        for table, holders in rows:
            return f"a lock{f' on {table}' if table else ''} that server process {holders} holds"
        return None

    def check_not_read_only(self) -> None:
        if self.execute("SELECT current_setting('transaction_read_only')")[0][0] == "on":
            raise TableError("the session is read-only")

    def check_create(self, table: dialects.Name) -> None:
        name = "coalesce(CAST(? AS text), current_schema()::text) AS name"
        sql = f"SELECT name, has_schema_privilege(name, 'CREATE')::int FROM {name}"
        [(schema, may_create)] = self.execute(sql, table[-2] if len(table) > 1 else None)
        if schema is None:
            raise TableError("no schema of the search path exists, so the table cannot be created")
        if not may_create:
            raise TableError(f"permission denied to create a table in schema {schema}")

    def check_truncate(self, table: dialects.Name) -> None:
        sql = "SELECT has_table_privilege(to_regclass(?), 'TRUNCATE')::int"
        if self.execute(sql, self.qualified(table))[0][0] == 0:
            raise TableError(f"permission denied to truncate table {table[-1]}")

    def check_statement(self, sql: str) -> Exception | None:
        self.execute("SAVEPOINT mathprog_io_check")
        try:
            plan = self.execute(f"EXPLAIN VERBOSE {sql.replace(MARK, ' NULL ')}")
        except self.link.errors as error:
            # Each library keeps the SQLSTATE in its own place.
            code = getattr(error, "sqlstate", None) or getattr(error, "pgcode", None)
            state = str(code or error.args[:1])
            if re.search(_REFUSALS, state):
                raise
            return error if "42P01" in state else None
        finally:
            self.execute("ROLLBACK TO SAVEPOINT mathprog_io_check")
        # A serial column's sequence has rights of its own, which EXPLAIN does not check.
        for name in re.findall(r"nextval\('([^']+)'::regclass", "".join(row[0] for row in plan)):
            sql = "SELECT has_sequence_privilege(?, 'USAGE, UPDATE')::int"
            if not self.execute(sql, name)[0][0]:
                raise TableError(f"permission denied for sequence {name}")
        return None

    def may_have_trigger(self, table: dialects.Name) -> bool:
        sql = (  # 7 is BEFORE INSERT FOR EACH ROW. A foreign table's NOT NULL is only a claim.
            "SELECT 1 FROM pg_class AS c WHERE oid = to_regclass(?) AND (relhasrules"
            " OR relkind = 'f' OR EXISTS (SELECT FROM pg_trigger WHERE tgtype & 7 = 7 AND"
            " (tgrelid = c.oid OR tgrelid IN (SELECT relid FROM pg_partition_tree(c.oid)))))"
        )
        return bool(self.execute(sql, self.qualified(table)))

    def _state(self) -> dict[str, str]:
        return {row[0]: row[1] for row in self.execute(_STATE)}


def _local(statement: Statement) -> Statement:
    """With its settings and advisory locks lasting for the transaction, as the unit does."""
    for pattern, new in () if statement.verb == "CREATE" else _TO_LOCAL.items():
        statement = statement.replaced(re.finditer(f"(?is){pattern}", statement.code), new, 1)
    return statement


def select_exactly(
    dialect: dialects.Dialect, query: Statement, known: Mapping[str, _TypeReading]
) -> Generator[Batch, None, None]:
    """Reads a query so that each type comes alike, and whole.

    Libraries garble some types: through ODBC the date 'infinity' is today, and a `timestamptz` has
    lost its offset. So the query is asked for its types, and the server turns those into text:

        SELECT to_json(c0) #>> '{}', c1::numeric::text FROM (SELECT day, price FROM t) AS q (c0, c1)

    The first part is empty. At that point the query's tables are locked, and the connection is
    still free for other statements.
    """
    link = dialect.link
    if not query.only_reads:  # It cannot stand inside another.
        yield from link.select(query)
        return
    names = dialect.result_names(query)
    columns = [f"c{place}" for place in range(len(names))]
    alias = f"AS q ({', '.join(columns)})"
    # `coalesce` turns a domain into the type that it is made from.
    listed = ", ".join(f"pg_typeof(coalesce({column}, NULL))::text" for column in columns)
    head = f"SELECT {listed} FROM (SELECT 1) AS one LEFT JOIN (SELECT * FROM ("
    [types] = link.execute(*link.bound(query.inside(head, f") AS q LIMIT 0) {alias} ON true")))
    readings = list(map(known.get, types))
    yield Batch(names, [[] for _ in names])
    in_bulk = link.bulk_reader(query) if all(readings) else None
    used = [each if each and (in_bulk or each.is_garbled) else _AS_IT_IS for each in readings]
    selected = [each.sql.format(column) for each, column in zip(used, columns, strict=True)]
    if selected != columns:
        query = query.inside(f"SELECT {', '.join(selected)} FROM (", f") {alias}")
    binary = [each.binary for each in used]
    with closing(in_bulk(query, binary) if in_bulk else link.select(query)) as parts:
        for part in parts:
            yield Batch(names, list(map(_converted, part.columns, used)))


def _converted(column: Any, reading: _TypeReading) -> Any:
    if (convert := reading.convert) is None:
        return column
    if isinstance(column, np.ndarray):
        if convert is Decimal and column.itemsize <= EXACT_DIGITS:
            return column.astype(float)
        return coded(column.tolist(), lambda text: convert(text.decode()))
    return coded(column, lambda text: text if text is None else convert(text))
