"""How SQL differs between databases, whichever library carries it."""

import re
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from mathprog_drivers.database.columns import Column, Kind, declared_column
from mathprog_drivers.database.script import (
    COMMENT,
    QUOTED_NAME,
    STRING,
    Lexicon,
    Statement,
)

if TYPE_CHECKING:
    from mathprog_drivers.database.links.base import Link

LOCK_SECONDS = 30


class Identity(NamedTuple):
    """Connections equal in both parts can stand in for each other."""

    database: Hashable
    login: Hashable = None


class Dialect:
    """Standard SQL, for a database of which we know only what its library reports."""

    lexicon = Lexicon()
    is_known = False
    """Whether the database has savepoints, temporary tables and a catalogue that we can trust."""
    has_infinity = False
    longest_name: int | None = None
    before_commit = ""
    limit_lock_wait = ""
    ping = ""
    drop_temporary = "DROP {} {}"
    any_row = "SELECT 1 FROM {}"

    def __init__(
        self,
        *,
        quotes: str = '""',
        fold: Callable[[str], str] = str,
        text_type: str = "TEXT",
        number_type: str = "DOUBLE PRECISION",
        ddl_commits: bool = False,
        has_transactions: bool = True,
    ) -> None:
        """`fold` does to a name what the database does to it when it is not quoted."""
        self._quotes = quotes
        self.fold = fold
        self._text_type = text_type
        self._number_type = number_type
        self.ddl_commits = ddl_commits
        self._has_transactions = has_transactions

    def quote(self, name: str) -> str:
        if not self._quotes:
            return name
        opening, closing = self._quotes[0], self._quotes[-1]
        return opening + name.replace(closing, closing * 2) + closing

    def qualified(self, parts: Sequence[str]) -> str:
        return ".".join(map(self.quote, parts))

    def column_type(self, kinds: set[Kind]) -> str:
        """The type of a new column whose values are of these kinds."""
        return self._number_type if kinds and Kind.TEXT not in kinds else self._text_type

    def set_up(self, link: "Link") -> Identity | None:
        """Prepare a new connection, and say which database it reached, if that can be known."""
        return None

    def restore(self, link: "Link", identity: Identity) -> None:
        """Undo the settings by which one table's SQL would redirect the next table's."""

    def columns(self, link: "Link", table: Sequence[str]) -> list[Column]:
        """Empty if there is no such table."""
        return link.catalogue(table)

    def commits(self, statement: Statement) -> bool:
        verbs = "ALTER|CREATE|DROP|RENAME|TRUNCATE|LOCK|GRANT|REVOKE|ANALYZE|OPTIMIZE|REPAIR|FLUSH"
        pattern = rf"(?:{verbs})\b(?!\s+(?:OR\s+REPLACE\s+)?TEMPORARY\b)"
        return self.ddl_commits and statement.starts(pattern) is not None

    def can_undo(self, link: "Link", table: Sequence[str]) -> bool:
        """Whether a rollback undoes changes to this table."""
        return self._has_transactions

    def selected(self, column: Column) -> str:
        """The column in a SELECT. A BIT is made a number, as ODBC does not mark it as one."""
        return self.quote(column.name)

    def merging(self, table: str, stage: str, values: list[str], keys: list[str]) -> list[str]:
        """Statements that update `table` from `stage`, and leave in `stage` only the new rows."""
        match = _equalities(keys, table, stage, " AND ")
        assignments = ", ".join(f"{name} = {stage}.{name}" for name in values)
        update = f"UPDATE {table} SET {assignments} FROM {stage} WHERE {match}"
        listed = ", ".join(keys)
        delete = f"DELETE FROM {stage} WHERE ({listed}) IN (SELECT {listed} FROM {table})"
        return [update, delete] if values else [delete]

    def stage_index(self, keys: Sequence[Column]) -> str:
        """What a merge's staging table must declare for joins on `keys` to be quick."""
        return ""


class Sqlite(Dialect):
    is_known = True
    has_infinity = True

    def __init__(self) -> None:
        # In double quotes, SQLite would take the name of a missing column for a string.
        super().__init__(quotes="``", number_type="REAL")

    def column_type(self, kinds: set[Kind]) -> str:
        if kinds == {Kind.INTEGER}:
            return "INT"
        if not kinds or (Kind.TEXT in kinds and len(kinds) > 1):
            return ""  # With no type, 1 and '1' stay apart.
        return super().column_type(kinds)

    def columns(self, link: "Link", table: Sequence[str]) -> list[Column]:
        schema = "".join(f"{self.quote(part)}." for part in table[:-1])
        rows = link.execute(f"PRAGMA {schema}table_xinfo({self.quote(table[-1])})")
        return [Column(name, declared, _affinity(declared)) for _, name, declared, *_ in rows]


def _affinity(declared: str) -> Kind:
    """SQLite neither cuts nor rounds, but it converts between text and numbers."""
    if "INT" in declared.upper():
        return Kind.DOUBLE
    if re.search("(?i)CHAR|CLOB|TEXT", declared):
        return Kind.TEXT
    return Kind.OTHER if not declared or "BLOB" in declared.upper() else Kind.DOUBLE


class MySql(Dialect):
    """MySQL and MariaDB."""

    lexicon = Lexicon(
        r"(?:--(?=\s|\Z)|#)[^\n]*|/\*(?!M?!).*?(?:\*/|\Z)",
        r"""'(?:[^'\\]|\\.|'')*+'|"(?:[^"\\]|\\.|"")*+"|`(?:[^`]|``)*+`""",
    )
    is_known = True
    ping = before_commit = "SELECT 1"
    limit_lock_wait = (
        f"SET innodb_lock_wait_timeout = {LOCK_SECONDS}, lock_wait_timeout = {LOCK_SECONDS}"
    )
    drop_temporary = "DROP TEMPORARY {} {}"
    any_row = "SELECT 1 FROM {} LIMIT 1 FOR UPDATE"

    def __init__(self) -> None:
        # The usual collations take 'a' and 'A' for one symbol.
        text = "TEXT CHARACTER SET utf8mb4 COLLATE utf8mb4_bin"
        super().__init__(quotes="``", text_type=text, number_type="DOUBLE", ddl_commits=True)

    def set_up(self, link: "Link") -> Identity:
        [(*server, database, user, mode, logs_statements)] = link.execute(
            "SELECT @@hostname, @@port, @@datadir, DATABASE(), CURRENT_USER(), @@sql_mode,"
            " @@log_bin AND @@binlog_format = 'STATEMENT'"
        )
        if "NO_BACKSLASH_ESCAPES" in mode:
            self.lexicon = self.lexicon._replace(quoted=f"{STRING}|{QUOTED_NAME}")
        # Otherwise the server may cut a value that does not fit, and a table that we create
        # through a second connection is hidden from a transaction that has read before.
        link.execute(f"SET SESSION sql_mode = '{f'{mode},STRICT_ALL_TABLES'.lstrip(',')}'")
        if not int(logs_statements):
            link.execute("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED")
        link.commit()
        return Identity((*map(str, server), database), user)

    def restore(self, link: "Link", identity: Identity) -> None:
        assert isinstance(identity.database, tuple)
        if database := identity.database[-1]:
            link.execute(f"USE {self.quote(database)}")

    def columns(self, link: "Link", table: Sequence[str]) -> list[Column]:
        try:
            rows = link.execute(f"SHOW COLUMNS FROM {self.qualified(table)}")
        except link.errors as error:
            if re.search(r"\((?:1146|1103)[,)]", str(error)):  # No such table; no valid name.
                return []
            raise
        return [declared_column(_text(name), _text(declared)) for name, declared, *_ in rows]

    def can_undo(self, link: "Link", table: Sequence[str]) -> bool:
        select = (
            "SELECT 1 FROM information_schema.tables JOIN information_schema.engines USING (engine)"
            " WHERE transactions <> 'YES' AND table_schema = "
        )
        if len(table) > 1:
            return not link.execute(link.with_marks([select, " AND table_name = ", ""]), table[-2:])
        return not link.execute(
            link.with_marks([f"{select}DATABASE() AND table_name = ", ""]), table
        )

    def selected(self, column: Column) -> str:
        name = self.quote(column.name)
        return f"{name} + 0 AS {name}" if column.declared.startswith("bit") else name

    def merging(self, table: str, stage: str, values: list[str], keys: list[str]) -> list[str]:
        joined = f"{table} JOIN {stage} ON {_equalities(keys, table, stage, ' AND ')}"
        update = f"UPDATE {joined} SET {_equalities(values, table, stage, ', ')}"
        delete = f"DELETE {stage} FROM {joined}"
        return [update, delete] if values else [delete]

    def stage_index(self, keys: Sequence[Column]) -> str:
        def part(key: Column) -> str:
            is_long = re.search("(?i)^[a-z]*(?:text|blob)", key.declared) or (key.length or 0) > 48
            return self.quote(key.name) + ("(48)" if is_long else "")

        return f"(KEY ({', '.join(map(part, keys[:15]))}))"


class PostgreSql(Dialect):
    lexicon = Lexicon(
        COMMENT,
        rf"\b[Ee]'(?:[^'\\]|\\.|'')*+'|{STRING}|{QUOTED_NAME}"
        r"|(?<![\w$])(?P<tag>\$(?:[^\W\d]\w*)?\$).*?(?P=tag)",
    )
    is_known = True
    has_infinity = True
    longest_name = 63
    ping = "SELECT 1"
    before_commit = "SET CONSTRAINTS ALL IMMEDIATE"
    limit_lock_wait = f"SET lock_timeout = '{LOCK_SECONDS}s'"

    def __init__(self) -> None:
        super().__init__(fold=lambda name: re.sub("[A-Z]+", lambda m: m[0].lower(), name))

    def set_up(self, link: "Link") -> Identity:
        [(*database, user, path, _, _)] = link.execute(
            "SELECT extract(epoch FROM pg_postmaster_start_time())::text, current_setting('port'),"
            " current_database()::text, current_user::text, current_setting('search_path'),"
            " set_config('extra_float_digits', '3', false),"
            " set_config('cursor_tuple_fraction', '1', false)"
        )
        link.commit()
        return Identity(tuple(database), (user, path))

    def restore(self, link: "Link", identity: Identity) -> None:
        assert isinstance(identity.login, tuple)
        sql = link.with_marks(["SELECT set_config('search_path', ", ", false)"])
        link.execute(sql, identity.login[-1:])

    def columns(self, link: "Link", table: Sequence[str]) -> list[Column]:
        # A domain is as narrow as the type that it is made from.
        select = (
            "SELECT attname::text, CASE typtype WHEN 'd' THEN format_type(typbasetype, typtypmod)"
            " ELSE format_type(atttypid, atttypmod) END"
            " FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid"
            " WHERE attnum > 0 AND NOT attisdropped AND attrelid = to_regclass("
        )
        sql = link.with_marks([select, ") ORDER BY attnum"])
        columns = [declared_column(*row) for row in link.execute(sql, [self.qualified(table)])]
        return [c._replace(kind=Kind.FLAG) if c.declared == "bit(1)" else c for c in columns]

    def selected(self, column: Column) -> str:
        name = self.quote(column.name)
        return f"{name}::int8 AS {name}" if column.declared.startswith("bit(") else name

    def merging(self, table: str, stage: str, values: list[str], keys: list[str]) -> list[str]:
        return [f"ANALYZE {stage}", *super().merging(table, stage, values, keys)]


def known_dialect(product: str) -> Dialect | None:
    """The dialect for a library's name of the database."""
    dialects = {"sqlite": Sqlite, "mysql": MySql, "mariadb": MySql, "postgresql": PostgreSql}
    return dialects[product.lower()]() if product.lower() in dialects else None


def _equalities(names: Sequence[str], left: str, right: str, joiner: str) -> str:
    return joiner.join(f"{left}.{name} = {right}.{name}" for name in names)


def _text(value: str | bytes) -> str:
    return value.decode() if isinstance(value, bytes) else value
