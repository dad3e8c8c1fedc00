"""The dialect of standard SQL, which each database's own dialect overrides where it differs."""

import secrets
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, Protocol

from mathprog_drivers.database.columns import Column, Kind
from mathprog_drivers.database.locks import Lock
from mathprog_drivers.database.script import Lexicon, Statement

READ_COMMITTED = "READ COMMITTED"
SNAPSHOT = "REPEATABLE READ"
LEVELS = ("READ UNCOMMITTED", READ_COMMITTED, SNAPSHOT, "SERIALIZABLE")
"""The isolation levels, the weakest first."""

Name = Sequence[str]
"""A table's name as the database stores it: without quotes, after any schema."""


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


class Connection(Protocol):
    """What a dialect needs of a `Link`."""

    errors: tuple[type[Exception], ...]
    has_begin_listener: bool
    can_chain: bool

    def execute(self, sql: str, values: Sequence[Any] = ()) -> list[Sequence[Any]]: ...

    def with_marks(self, pieces: Sequence[str]) -> str: ...

    def catalogue(self, table: Name) -> list[Column]: ...

    def commit(self) -> None: ...


class Dialect:
    """A database's SQL. This class serves one of which we know only what its library reports.

    An instance belongs to one connection.
    """

    lexicon = Lexicon()
    is_known = False
    """Whether the database has temporary tables, and a catalogue that we can trust."""
    has_savepoints = False
    has_infinity = False
    longest_name: int | None = None
    isolation_levels: Sequence[str] = ()
    """Those that `begin` can give."""
    snapshot_is_partial = False
    """Whether a snapshot cannot read a newer table, and does not hold for INSERT ... SELECT."""
    before_commit = ""
    ping = ""
    list_tables = ""
    """A query for the names of the tables in the schema `?`, or for NULL in the usual one."""
    drop_temporary = "DROP {} {}"
    any_row = "SELECT 1 FROM {}"
    outside_transaction = "(?!)"
    """A pattern for the statements that fail or do nothing inside a transaction."""
    locks_file = False
    """Whether a writer locks the whole database, and must do so as its transaction begins."""
    needs_process_lock = False
    """Whether that lock fails to keep out the other threads of the same process."""
    busy = "(?!)"
    """A pattern for the error of a call that found a file locked, and can be tried again."""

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
        # A second connection keeps a CREATE from committing our rows. But on an unknown database
        # it may wait for our own locks, or make a table that our snapshot cannot see.
        self.creates_apart = ddl_commits and has_transactions
        self.has_transactions = has_transactions

    # Names and tables

    def quote(self, name: str) -> str:
        if not self._quotes:
            return name
        opening, closing = self._quotes[0], self._quotes[-1]
        return opening + name.replace(closing, closing * 2) + closing

    def qualified(self, table: Name) -> str:
        return ".".join(map(self.quote, table))

    def tables(self, link: Connection, schema: str | None) -> list[str] | None:
        """The names of the tables and views, or None if we cannot tell."""
        if not self.list_tables:
            return None
        rows = link.execute(link.with_marks(self.list_tables.split("?")), [schema])
        return [decoded(name) for (name,) in rows]

    def columns(self, link: Connection, table: Name) -> list[Column]:
        """Empty if there is no such table."""
        return link.catalogue(table)

    def selected(self, column: Column) -> str:
        """The column in a SELECT. A BIT is made a number, as ODBC does not mark it as one."""
        return self.quote(column.name)

    def column_type(self, kinds: set[Kind]) -> str:
        """The type of a new column whose values are of these kinds."""
        return self._number_type if kinds and Kind.TEXT not in kinds else self._text_type

    def creating(
        self, link: Connection, table: Name, columns: Sequence[Column], indexed: Sequence[Column]
    ) -> list[str]:
        """Statements that make a table, with one index if any columns are `indexed`."""
        create = f"CREATE TABLE {self.qualified(table)} ({self.definitions(columns)})"
        index = self.indexing(table, ", ".join(self.quote(column.name) for column in indexed))
        return [create, index] if indexed and index else [create]

    def definitions(self, columns: Sequence[Column]) -> str:
        return ", ".join(f"{self.quote(column.name)} {column.declared}" for column in columns)

    def indexing(self, table: Name, columns: str) -> str:
        """The statement that indexes a new table, or "" for none."""
        return f"CREATE INDEX {new_index_name()} ON {self.qualified(table)} ({columns})"

    # Merging

    def staging(self, stage: str, table: str, columns: str, keys: Sequence[Column]) -> str:
        """The statement that makes a merge's temporary table, with these columns of `table`."""
        return f"CREATE TEMPORARY TABLE {stage} AS SELECT {columns} FROM {table} WHERE 1 = 0"

    def merging(self, table: str, stage: str, values: list[str], keys: list[str]) -> list[str]:
        """Statements that update `table` from `stage`, and leave in `stage` only the new rows."""
        match = equalities(keys, table, stage, " AND ")
        assignments = ", ".join(f"{name} = {stage}.{name}" for name in values)
        update = f"UPDATE {table} SET {assignments} FROM {stage} WHERE {match}"
        listed = ", ".join(keys)
        delete = f"DELETE FROM {stage} WHERE ({listed}) IN (SELECT {listed} FROM {table})"
        return [update, delete] if values else [delete]

    # Connections and transactions

    def set_up(self, link: Connection) -> Identity | None:
        """Prepare a new connection, and say which database it reached, if that can be known."""
        return None

    def restore(self, link: Connection, identity: Identity) -> None:
        """Undo the settings by which one table's SQL would redirect the next table's."""

    def begin(self, link: Connection, asked: Isolation) -> str | None:
        """Set up the next transaction, without reading: its snapshot must follow its locks.

        Returns the isolation level that it has, if we know.
        """
        return self.isolation_levels[0] if self.isolation_levels else None

    def commits(self, statement: Statement) -> bool:
        verbs = "ALTER|CREATE|DROP|RENAME|TRUNCATE|LOCK|GRANT|REVOKE|ANALYZE|OPTIMIZE|REPAIR|FLUSH"
        pattern = rf"(?:{verbs})\b(?!\s+(?:OR\s+REPLACE\s+)?TEMPORARY\b)"
        return self.ddl_commits and statement.starts(pattern) is not None

    def can_undo(self, link: Connection, table: Name) -> bool:
        """Whether a rollback undoes changes to this table."""
        return True

    def rebuilt_table(self, link: Connection) -> str | None:
        """A table that has been read, and whose rows as of the snapshot are gone."""
        return None

    # Locks

    def try_locks(self, link: Connection, locks: Sequence[Lock]) -> bool:
        """Take the locks in a fixed order, and hold them until the transaction ends. Stop at one
        that another connection holds, and return False."""
        return True

    def renew_snapshot(self, link: Connection, locks: Sequence[Lock]) -> None:
        """Drop any snapshot that `try_locks` began, and keep the locks."""

    def limit_lock_waits(self, link: Connection, seconds: float, *, is_default: bool) -> int | None:
        """Make the server give up on a lock after this long. Returns its number for this
        connection, if `blocker` and `cancel` can use one."""
        return None

    def blocker(self, other: Connection, number: int) -> str | None:
        """The lock for which connection `number` waits, in words, as `other` sees it."""
        return None

    def cancel(self, other: Connection, number: int) -> None:
        """Stop the statement that connection `number` is running."""

    # Rights. Each of these changes nothing, and raises if the real thing is bound to be refused.

    def check_session(self, link: Connection) -> None:
        """Raise if the session is read-only."""

    def check_create(self, link: Connection, table: Name) -> None:
        """Raise if this table may not be created."""

    def check_truncate(self, link: Connection, table: Name) -> None:
        """Raise if this table may not be truncated."""

    def check_statement(self, link: Connection, pieces: Sequence[str]) -> None:
        """Raise if this INSERT, UPDATE or DELETE may not run. It has a value between each two
        `pieces`. Other faults are let pass, as earlier statements may yet mend them."""


def new_index_name() -> str:
    """Not made from the table's name, since a table that was renamed keeps its index."""
    return f"mathprog_index_{secrets.token_hex(6)}"


def all_in_turn(link: Connection, calls: Sequence[str]) -> bool:
    """Call SQL functions until one is false. AND does not promise to keep the order."""
    cases = " ".join(f"WHEN NOT {call} THEN 0" for call in calls)
    return int(link.execute(f"SELECT CASE {cases} ELSE 1 END")[0][0]) == 1


def equalities(names: Sequence[str], left: str, right: str, joiner: str) -> str:
    return joiner.join(f"{left}.{name} = {right}.{name}" for name in names)


def decoded(value: str | bytes | bytearray) -> str:
    """Some libraries give a catalogue's text as bytes."""
    return value if isinstance(value, str) else value.decode()
