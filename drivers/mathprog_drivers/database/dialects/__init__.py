"""How SQL differs between databases, whichever library carries it.

To add a database, subclass `Dialect` in a file of its own here, and list it in `_DIALECTS`.
dialects/firebird.py is the smallest example.
"""

import os
import re
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from mathprog_drivers.database.columns import Column, Kind
from mathprog_drivers.database.script import MARK, Lexicon, Statement
from mathprog_io.plugin import Batch

if TYPE_CHECKING:
    from mathprog_drivers.database.links import Link

READ_COMMITTED = "READ COMMITTED"
SNAPSHOT = "REPEATABLE READ"
LEVELS = ("READ UNCOMMITTED", READ_COMMITTED, SNAPSHOT, "SERIALIZABLE")
"""The isolation levels, the weakest first."""
WITH_SNAPSHOT = LEVELS[2:]
AHEAD = "/* ahead */ "
"""Begins a query that must come before any that a lent Engine's `begin` listener runs."""

Name = Sequence[str]
"""A table's name as the database stores it: without quotes, after any schema."""

# By the name that SQLAlchemy or an ODBC driver gives the database, in lower case. Only the one
# that a run needs is loaded.
_DIALECTS = {
    "duckdb": "duckdb.DuckDb",
    "firebird": "firebird.Firebird",
    "mariadb": "mysql.MySql",
    "mysql": "mysql.MySql",
    "postgresql": "postgresql.PostgreSql",
    "sqlite": "sqlite.Sqlite",
}
_WITHOUT_INDEXES = (
    "(?i)snowflake|bigquery|redshift|databricks|spark|hive|athena|trino|presto|clickhouse|vertica"
)


class Identity(NamedTuple):
    """Which database a connection has reached, and as whom.

    Connections equal in both parts can stand in for each other.
    """

    database: Hashable
    login: Hashable = None


class Isolation(NamedTuple):
    """What is asked of a transaction."""

    level: str = READ_COMMITTED
    read_only: bool = False


class Lock(NamedTuple):
    """One of a database's locks. `schema` is "" for the connection's own."""

    schema: str
    number: int


class Dialect:
    """A database's SQL. This class serves one of which we know only what its library reports.

    An instance belongs to one connection, its `link`.
    """

    link: "Link"
    quotes = '""'
    fold: Callable[[str], str] = str
    """Does to a name what the database does to it when it is not quoted."""
    text_type = "TEXT"
    number_type = "DOUBLE PRECISION"
    has_transactions = True
    ddl_commits = False
    creates_apart = False
    """Whether a second connection must create tables, as when CREATE would commit our rows."""
    lexicon = Lexicon()
    is_known = False
    """Whether the database has temporary tables, and a catalogue that we can trust."""
    has_savepoints = False
    has_indexes = True
    has_infinity = False
    compares_text_as_double = False
    longest_name: int | None = None
    isolation_levels: Sequence[str] = ()
    """Those that `begin` can give."""
    snapshot_is_partial = False
    """Whether a snapshot cannot read a newer table, and does not hold for INSERT ... SELECT."""
    before_commit = ""
    ping = ""
    show_cipher = ""
    """A query whose last column is empty if the library has gone on without TLS."""
    list_tables = ""
    """A query for the names of the tables in the schema `?`, or for NULL in the usual one."""
    create_index = "CREATE INDEX {index} ON {schema}{table} ({columns})"
    drop_temporary = "DROP {} {}"
    any_row = "SELECT 1 FROM {}"
    outside_transaction = "(?!)"
    """A pattern for the statements that fail or do nothing inside a transaction."""
    is_embedded = False
    """Whether the database is a file that this process opens. A writer then locks all of it, and
    must do so as its transaction begins."""
    needs_process_lock = False
    """Whether that lock fails to keep out the other threads of the same process."""
    missed_a_commit = False
    """Whether the snapshot is older than the locks that `try_locks` has just got, so that it may
    lack what their last holder wrote."""
    busy = "(?!)"
    """A pattern for the error of a call that found a file locked, and can be tried again."""
    cancel = ""
    """SQL that stops the statement which connection number `{}` is running."""

    def execute(self, sql: str, *values: Any) -> list[Sequence[Any]]:
        """If there are `values`, each has a `?` in the SQL."""
        return self.link.execute(sql.replace("?", MARK) if values else sql, values)

    # Names and tables

    def quote(self, name: str) -> str:
        if not self.quotes:
            return name
        opening, closing = self.quotes[0], self.quotes[-1]
        return opening + name.replace(closing, closing * 2) + closing

    def names(self, columns: Sequence[Column]) -> list[str]:
        return [self.quote(column.name) for column in columns]

    def qualified(self, table: Name) -> str:
        return ".".join(map(self.quote, table))

    def prefix(self, table: Name) -> str:
        """What stands before the table's own name: its schema and a dot, or nothing."""
        return "".join(f"{self.quote(part)}." for part in table[:-1])

    def tables(self, schema: str | None) -> list[str] | None:
        """The names of the tables and views, or None if we cannot tell."""
        if not self.list_tables:
            return None
        return [decoded(name) for (name,) in self.execute(self.list_tables, schema)]

    def columns(self, table: Name) -> list[Column]:
        """Empty if there is no such table."""
        return self.link.catalogue(table)

    def selected(self, column: Column) -> str:
        """The column in a SELECT. A BIT is made a number, as ODBC does not mark it as one."""
        return self.quote(column.name)

    def spelt_for(self, column: Column, text: str) -> str:
        """A text that a batch has in every row, as the column takes it. It may cost a query."""
        return text

    def select(self, query: Statement) -> Generator[Batch, None, None]:
        """A query's result, in one part or more."""
        return self.link.select(query)

    def result_names(self, query: Statement) -> list[str]:
        """The names of a query's columns, without running it."""
        [empty] = self.link.select(query.inside("SELECT * FROM (", ") AS q LIMIT 0"))
        return list(empty.names)

    def changed_rows(self, cursor: Any) -> int:
        """The count of the UPDATE that has just run."""
        return int(cursor.rowcount)

    def column_type(self, kinds: set[Kind]) -> str:
        """The type of a new column whose values are of these kinds."""
        return self.number_type if kinds and Kind.TEXT not in kinds else self.text_type

    def creating(
        self, table: Name, columns: Sequence[Column], indexed: Sequence[Column]
    ) -> list[str]:
        """The statement that makes a table, then those that index it: the best first, and any
        others in case that is refused."""
        create = f"CREATE TABLE {self.qualified(table)} ({self.definitions(columns)})"
        names = self.names(indexed) if self.has_indexes else []
        lists = (", ".join(names[:count]) for count in range(len(names), 0, -1))
        # Not made from the table's name, since a table that was renamed keeps its index.
        index = f"mathprog_index_{os.urandom(6).hex()}"
        parts = {"index": index, "schema": self.prefix(table), "table": self.quote(table[-1])}
        return [create, *(self.create_index.format(**parts, columns=listed) for listed in lists)]

    def definitions(self, columns: Sequence[Column]) -> str:
        return ", ".join(f"{self.quote(column.name)} {column.declared}" for column in columns)

    # Merging

    def staging(self, stage: str, table: str, columns: str, keys: Sequence[Column]) -> str:
        """The statement that makes a merge's temporary table, with these columns of `table`."""
        return f"CREATE TEMPORARY TABLE {stage} AS SELECT {columns} FROM {table} WHERE 1 = 0"

    def merging(self, table: str, stage: str, values: list[str], keys: list[str]) -> list[str]:
        """Statements that update `table` from `stage`, and leave in `stage` only the new rows."""
        match = self.equalities(keys, table, stage)
        assignments = ", ".join(f"{name} = {stage}.{name}" for name in values)
        update = f"UPDATE {table} SET {assignments} FROM {stage} WHERE {match}"
        listed = ", ".join(keys)
        delete = f"DELETE FROM {stage} WHERE ({listed}) IN (SELECT {listed} FROM {table})"
        return [update, delete] if values else [delete]

    def equalities(self, names: list[str], left: str, right: str, joiner: str = " AND ") -> str:
        return joiner.join(f"{left}.{name} = {right}.{name}" for name in names)

    # Connections and transactions

    def set_up(self) -> Identity | None:
        """Prepare a new connection, and say which database it reached, if that can be known."""
        return None

    def reset_schema(self) -> None:
        """Undo the settings by which one table's SQL would redirect the next table's."""

    def run_setting(self, statement: Statement) -> bool:
        """Run a statement that configures the connection and needs care, if it is one."""
        return False

    @contextmanager
    def confined(self, statement: Statement) -> Iterator[Statement]:
        """Gives a statement of the model's to run, and keeps its effects from other clients."""
        yield statement

    def tidy(self) -> None:
        """Before the commit, remove what `confined` statements have left on the connection."""

    def begin(self, asked: Isolation, *, writing: bool) -> str | None:
        """Set up the next transaction, without reading: its snapshot must follow its locks.

        Returns the isolation level that it has, if we know.
        """
        return self.isolation_levels[0] if self.isolation_levels else None

    def commits(self, statement: Statement) -> bool:
        verbs = "ALTER|CREATE|DROP|RENAME|TRUNCATE|LOCK|GRANT|REVOKE|ANALYZE|OPTIMIZE|REPAIR|FLUSH"
        pattern = rf"(?:{verbs})\b(?!\s+(?:OR\s+REPLACE\s+)?TEMPORARY\b)"
        return self.ddl_commits and statement.starts(pattern) is not None

    def can_undo(self, table: Name) -> bool:
        """Whether a rollback undoes changes to this table."""
        return True

    def may_escape_rollback(self, statement: Statement, table: Name) -> bool:
        """Whether a change to `table`, if that is known, may reach one that cannot be undone."""
        return False

    def rebuilt_table(self) -> str | None:
        """A table that has been read, and whose rows as of the snapshot are gone."""
        return None

    # A connection that is borrowed from the caller's pool, and must go back as it came

    def is_idle(self) -> bool:
        """Whether it is sure that no transaction is under way."""
        return False

    @contextmanager
    def settings_kept(self) -> Iterator[None]:
        """Puts the connection's settings back afterwards, when no transaction is under way."""
        yield

    def note_setting(self, sql: str) -> None:
        """Hear of a statement that may change what `settings_kept` could not find by itself."""

    # Locks

    def lock_key(self, lock: Lock, identity: Identity) -> Hashable:
        """Equal for two locks of which only one connection can be the holder."""
        return identity.database, lock.number

    def try_locks(self, locks: Sequence[Lock]) -> bool:
        """Take the locks in a fixed order, and hold them until the transaction ends. Stop at one
        that another connection holds, and return False."""
        return True

    def limit_lock_waits(self, seconds: float, *, is_default: bool) -> int | None:
        """Make the server give up on a lock after this long. Returns its number for this
        connection, if `blocker` and `cancel` can use one."""
        return None

    def blocker(self, number: int) -> str | None:
        """The lock for which connection `number` waits, in words."""
        return None

    # Rights. Each of these changes nothing, and raises if the real thing is bound to be refused.

    def check_not_read_only(self) -> None:
        """Raise if the session is read-only."""

    def check_create(self, table: Name) -> None:
        """Raise if this table may not be created."""

    def check_truncate(self, table: Name) -> None:
        """Raise if this table may not be truncated."""

    def check_statement(self, sql: str) -> Exception | None:
        """Raise if this INSERT, UPDATE or DELETE may not run. It may have marks. Other faults are
        let pass, as earlier statements may yet mend them. That of a missing table is returned."""
        return None

    def may_have_trigger(self, table: Name) -> bool:
        """Whether a trigger, rule or view may let in a row that lacks a NOT NULL column."""
        return not self.is_known


def decoded(value: str | bytes | bytearray) -> str:
    """Some libraries give a catalogue's text as bytes."""
    return value if isinstance(value, str) else value.decode()


def known_dialect(product: str) -> Dialect | None:
    """The dialect for a library's name of the database."""
    path = _DIALECTS.get(product.lower().partition(".")[0], "")  # as in firebird.fdb
    module, _, name = path.partition(".")
    return getattr(import_module(f"{__name__}.{module}"), name)() if path else None


@dataclass(eq=False, repr=False)
class ReportedDialect(Dialect):
    """A database without a dialect of ours. Its name settles what its library cannot report."""

    product: str
    quotes: str
    fold: Callable[[str], str]
    text_type: str
    number_type: str
    has_transactions: bool
    ddl_commits: bool

    def __post_init__(self) -> None:
        # Without transactions, a second connection gains nothing, and may wait for our own locks.
        self.creates_apart = self.ddl_commits and self.has_transactions
        self.has_indexes = not re.search(_WITHOUT_INDEXES, self.product)
        if re.search("(?i)mssql|sql server", self.product):
            self.lexicon = Lexicon(terminated=r"(?:.*[;)]\s*)?MERGE\s[^;]*\Z")
        elif re.search("(?i)oracle", self.product):
            self.lexicon = Lexicon(terminated=r"CREATE\b.*;\s*END(?:\s+\S+)?\Z")
