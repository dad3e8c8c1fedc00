"""A unit of work's one connection to each database, with its one transaction."""

import re
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any, TypeVar

from mathprog_drivers.database import dialects
from mathprog_drivers.database.address import SQLITE_SCHEMES, Address, OdbcString, Url, is_tls_key
from mathprog_drivers.database.columns import ExistingTable
from mathprog_drivers.database.links import Link
from mathprog_drivers.database.rows import Row
from mathprog_drivers.database.script import LETTER, Statement, scan, unquoted
from mathprog_drivers.database.transaction import Agenda
from mathprog_drivers.database.waiting import Waiter
from mathprog_drivers.files import errors_in
from mathprog_io.plugin import Table, TableError

_DROP_SECONDS = 30
_OWN_LOCK_SECONDS = 30
_ANOTHER_RUN = "another run that is writing there"
_A_LULL = "a moment without a commit on the server, in which to begin a snapshot"
_QUICK_TRIES = 20

_T = TypeVar("_T")

_process_locks: dict[Hashable, threading.Lock] = {}


class Session:
    """A unit's connection to one database, and a `Transaction`. `place` names it in messages.

    `directory` has all the unit's sessions, this one among them. While a transaction is under way,
    `transaction` is what was asked of it, and `level` what the database gave, if we know it.
    """

    def __init__(self, link: Link, location: str, waiter: Waiter, directory: "_Directory") -> None:
        self.link = link
        self.identity = link.identity or dialects.Identity(location)
        self.place = waiter.place
        self.unit, self.warn = waiter.unit, waiter.unit.warn
        self.agenda = Agenda()
        self.waiter = waiter
        self.can_undo = True
        self.transaction: dialects.Isolation | None = None
        self.level: str | None = None
        self.has_read = False
        self.has_changed = False
        self.has_failed = False
        self.ran_ahead: list[str] = []
        self._directory = directory
        self._locks: set[dialects.Lock] = set()
        self._process_lock = ExitStack()
        self._settings: dict[str, str] = {}
        self._created_apart: dict[str, ExistingTable] = {}

    @property
    def dialect(self) -> dialects.Dialect:
        return self.link.dialect

    def begin(self) -> None:
        """See that the transaction is under way, with the locks of the agenda.

        Every run locks its databases in the same order, so that no two wait for each other. Of
        two logins to one database, the one that will commit last takes the locks that they share.
        """
        sessions = self._directory.sessions if self.agenda.locks else []
        writers = [each for each in reversed(sessions) if each.agenda.locks]
        for session in sorted(writers, key=lambda each: repr(each.identity.database)) or [self]:
            with session.link.explained(prefix="" if session is self else f"{session.place}: "):
                session._follow_agenda()

    def end_transaction(self) -> None:
        """End a transaction that has changed no table."""
        if self.transaction:
            self.link.commit()
            self._forget_transaction()

    def run_outside_transaction(self, statement: Statement) -> bool:
        """For a statement that fails or does nothing inside one. False if it is too late."""
        name, _, value = "".join(statement.text.casefold().split()).partition("=")
        value = "on" if value in ("1", "true", "yes") else value
        if value and self._settings.get(name) == value:  # Models repeat it for each table.
            return True
        if self.has_changed:
            self.warn(
                f"{self.place}: '{statement.text}' has no effect once the run has written there"
            )
            return False
        if self.has_read and self.transaction:
            self.warn(
                f"{self.place}: '{statement.text}' ends the transaction, so the tables that are"
                " read before and after it may be from different moments"
            )
        self.end_transaction()
        self.execute(*self.link.bound(statement))
        self._settings[name] = value
        return True

    def wait(self, call: Callable[..., _T], *arguments: Any) -> _T:
        """Make a call to the link that another connection's lock may hold up."""
        wait = self.waiter.wait if self.transaction else self.waiter.retry
        return wait(self.link, partial(call, *arguments))

    def execute(self, sql: str, values: Row = ()) -> list[Row]:
        return self.wait(self.link.execute, sql, values)

    def find(self, parts: Sequence[str]) -> ExistingTable | None:
        """The table as SQL would find it by this name, or else in exactly this letter case."""
        dialect = self.dialect
        for name in dict.fromkeys([self.stored_name(parts), tuple(map(unquoted, parts))]):
            if columns := self.wait(dialect.columns, name):
                return ExistingTable(dialect.qualified(name), columns)
        # A catalogue that is read in our snapshot lacks the tables that were made since.
        made = self._created_apart.get(dialect.qualified(self.stored_name(parts)))
        return None if dialect.is_known else made

    def stored_name(self, parts: Sequence[str]) -> tuple[str, ...]:
        fold, is_bare = self.dialect.fold, re.compile(rf"(?![0-9]){LETTER}+").fullmatch
        return tuple(fold(part) if is_bare(part) else unquoted(part) for part in parts)

    def create_table(self, table: ExistingTable, statements: Sequence[str]) -> None:
        """As `Dialect.creating` gives them. Where ours cannot, another connection runs them."""
        create, *indexes = statements
        with ExitStack() as stack:
            run: Callable[[str], object] = self.execute
            if self.dialect.creates_apart:
                run = partial(self._run_apart, stack.enter_context(closing(self.waiter.connect())))
            run(create)
            if self.dialect.creates_apart:
                self._created_apart[table.sql] = table
            # An index only saves time. A database of which we know little may refuse any, or one
            # with a long key, as Firebird does for two columns of text.
            for sql in indexes:
                with suppress(*() if self.dialect.is_known else self.link.errors):
                    run(sql)
                    return

    def check_statement(self, sql: str) -> Exception | None:
        """As the dialect's. Without savepoints, a fault would cost what has been written."""
        is_safe = self.dialect.has_savepoints or not self.has_changed
        return self.wait(self.dialect.check_statement, sql) if is_safe else None

    def check_undoable(self, parts: Sequence[str] | None) -> None:
        """Warn before a change that no rollback undoes. `parts` name its table, if there is one."""
        dialect = self.dialect
        if not dialect.has_transactions:
            self.can_undo = False
            self.warn(
                f"{self.place} has no transactions that mathprog-io knows of, so a failure may not"
                " undo what is written there"
            )
        elif parts and not dialect.can_undo(self.stored_name(parts)):
            self.can_undo = False
            self.warn(
                f"table {'.'.join(parts)} in {self.place} has no transactions (like MyISAM),"
                " so a failure cannot undo what is written to it"
            )

    def revive(self) -> None:
        """While there is nothing to lose, replace a connection that the server has dropped."""
        if not self.has_changed and self.dialect.ping:
            try:
                self.link.execute(self.dialect.ping)
                if self.transaction is None:
                    self.link.commit()  # The ping must not begin the snapshot.
            except self.link.errors:
                self._close()
                self.link = self.waiter.connect()
                if self.has_read:
                    self.warn(
                        f"the connection to {self.place} was lost and made again, so the tables"
                        " that are read before and after that may be from different moments"
                    )

    def prepare(self) -> None:
        if self.has_failed:
            raise TableError(f"cannot commit to {self.place}: an earlier statement there failed")
        with self.link.explained(prefix=f"cannot commit to {self.place}: "):
            if self.has_changed and self.dialect.before_commit:
                self.execute(self.dialect.before_commit)
            self.dialect.tidy()

    def commit(self) -> None:
        hint = "If the connection was lost, only the database can tell whether it committed."
        hint = hint if self.dialect.ping else ""
        with errors_in(f"cannot commit to {self.place}"), self.link.explained(hint):
            if self.has_changed:
                self.waiter.retry(self.link, self.link.commit)
            elif self.transaction:
                with suppress(*self.link.errors):
                    self.link.commit()
        self._close()

    def rollback(self) -> None:
        try:
            if self._created_apart and self.dialect.is_known:
                self.link.rollback()  # The locks stay, so that no other run takes the tables up.
            else:
                self._close()
            while self._created_apart:
                self._drop_if_empty(self._created_apart.popitem()[0])
        finally:
            if self.transaction:
                self._close()

    def _follow_agenda(self) -> None:
        agenda, current = self.agenda, self.transaction
        # Another login of this unit's may hold them, and must not be waited for.
        held = {
            each.dialect.lock_key(lock, each.identity)
            for each in self._directory.sessions
            if each is not self
            for lock in each._locks
        }
        key = partial(self.dialect.lock_key, identity=self.identity)
        locks = {lock for lock in agenda.locks if key(lock) not in held} if held else agenda.locks
        if current is None:
            self._start(locks)
        elif missing := locks - self._locks:
            if self.has_changed and (self._locks or not self.dialect.is_embedded):
                self._lock(missing)
                return
            if self.has_read and agenda.is_announced:
                self.warn(
                    f"{self.place} is written by a table statement whose connection was not known"
                    " in advance, so another run may have changed what was read there before"
                )
            self._start(locks)
        elif current != agenda.isolation and not (self.has_read or self.has_changed):
            self._start(locks)

    def _start(self, locks: set[dialects.Lock]) -> None:
        self.end_transaction()
        self.transaction = asked = self.agenda.isolation
        try:
            self._begin_with(asked, locks)
        except BaseException:
            self.link.rollback()
            self._forget_transaction()
            raise
        if asked.level in dialects.WITH_SNAPSHOT and self.dialect.snapshot_is_partial:
            for name in self.agenda.revisited_tables():
                if not self.find(name):
                    self.warn(
                        f"{self.place}: table {'.'.join(name)} is created and then used again,"
                        " which this database cannot do within a snapshot. For this run, the"
                        " tables that are read may be from different moments."
                    )
                    self.agenda.asked_level = dialects.READ_COMMITTED
                    self._start(locks)
                    return

    def _begin_with(self, asked: dialects.Isolation, locks: set[dialects.Lock]) -> None:
        link, dialect = self.link, self.dialect
        if locks and dialect.needs_process_lock:
            lock = _process_locks.setdefault(self.identity.database, threading.Lock())
            self.waiter.until(partial(lock.acquire, blocking=False), _ANOTHER_RUN)
            self._process_lock.callback(lock.release)
        began = time.monotonic()

        def attempt() -> bool:
            self.waiter.retry(link, partial(link.begin, writing=bool(locks)))
            self.level = dialect.begin(asked, writing=bool(locks))
            if locks:
                self._lock(locks, began)
                if dialect.missed_a_commit:
                    link.rollback()
                    return False
            return True

        self.waiter.until(lambda: any(attempt() for _ in range(_QUICK_TRIES)), _A_LULL, began)

    def _lock(self, locks: set[dialects.Lock], began: float | None = None) -> None:
        self.waiter.until(partial(self.dialect.try_locks, list(locks)), _ANOTHER_RUN, began)
        self._locks |= locks

    def _run_apart(self, link: Link, sql: str) -> None:
        try:
            self.waiter.wait(link, partial(link.execute, sql))
            link.commit()
        except link.errors:
            link.rollback()
            raise

    def _close(self) -> None:
        try:
            self.link.close()
        finally:
            self._forget_transaction()

    def _forget_transaction(self) -> None:
        self._process_lock.close()
        self.waiter.told.clear()
        self.transaction, self.level, self._locks = None, None, set()

    def _drop_if_empty(self, table: str) -> None:
        try:
            with closing(self.waiter.connect()) as link:
                link.dialect.limit_lock_waits(_DROP_SECONDS, is_default=False)
                # Rows here were committed, by someone else.
                if not link.execute(link.dialect.any_row.format(table)):
                    link.commit()
                    link.execute(f"DROP TABLE {table}")
                    link.commit()
        except Exception:
            self.warn(f"{self.place}: the new table {table} could not be dropped again")


class _Directory(dict[str, Session]):
    """A unit's sessions by location. It is a `Transaction` only so that the unit keeps it."""

    @property
    def sessions(self) -> list[Session]:
        return list(dict.fromkeys(self.values()))

    def prepare(self) -> None:
        """Each session does its own work."""

    commit = rollback = prepare


def join_session(table: Table, address: Address, *, create: bool) -> Session:
    """The unit's session on this database. A new spelling connects once to learn which it is."""
    unit, directory = table.unit, table.unit.join(_Directory, _Directory)
    if known := directory.get(table.location):
        unit.join(known.identity, lambda: known).revive()
        return known
    opened = partial(_connect, table, address, create, [])
    link = opened()
    new = Session(link, table.location, Waiter(unit, repr(address), opened), directory)
    identity = new.identity
    session = directory[table.location] = unit.join(identity, lambda: new)
    session.waiter.shorten(link.lock_timeout)
    for key in link.ignored_keys:
        unit.warn(f"{new.place}: the URL's key {key} has no effect")
    rivals = [each for each in directory.sessions if each.identity.database == identity.database]
    if session is not new:
        link.close()
        session.revive()
    elif len(rivals) > 1:
        for each in rivals:
            each.waiter.shorten(_OWN_LOCK_SECONDS)  # One may come to wait for the other.
        unit.warn(
            f"{new.place} is used with two different logins, which cannot share a"
            " transaction: neither sees the other's writes, and they commit one after the other"
        )
    with session.link.explained():
        for sql in link.settings:
            session.run_outside_transaction(scan(sql, link.dialect.lexicon))
    return session


def _connect(table: Table, address: Address, create: bool, borrowed: list[object]) -> Link:
    """A connection that is set up. `create` allows a missing SQLite or DuckDB file to be made.

    `borrowed` lists the connections that the session has from a lent Engine.
    """
    if isinstance(address, OdbcString):
        from mathprog_drivers.database.links.odbc import connect_odbc

        link = connect_odbc(address, create, table.options.get("encoding"))
    elif table.engine is not None:
        from mathprog_drivers.database.links.alchemy import connect_lent

        link = connect_lent(table.engine, borrowed, create)
    else:  # The run owns the transaction.
        ignored = [key for key, _ in address.query if key.lower() == "autocommit"]
        query = tuple(pair for pair in address.query if pair[0] not in ignored)
        link = _link_to(address._replace(query=query), create)
        link.ignored_keys = [*link.ignored_keys, *ignored]
    try:
        with link.explained():
            link.identity = link.set_up()
    except BaseException:
        link.close()
        raise
    return link


def _link_to(address: Url, create: bool) -> Link:
    """SQLAlchemy takes longer to import than most runs take in all, so SQLite, DuckDB, and plain
    MySQL and PostgreSQL addresses go straight to the library that it would choose."""
    if address.scheme in SQLITE_SCHEMES:
        from mathprog_drivers.database.links.sqlite import connect_sqlite

        return connect_sqlite(address, create=create)
    # A prefix such as md: names a service, and not a file.
    if address.scheme == "duckdb" and not re.match(r"\w\w+:", address.database or ""):
        from mathprog_drivers.database.links.duckdb import DuckDbLink

        return DuckDbLink(address, create=create)
    is_mysql = address.scheme.removesuffix("+pymysql") in ("mysql", "mariadb")
    if is_mysql and all(key == "unix_socket" or is_tls_key(key) for key, _ in address.query):
        from mathprog_drivers.database.links.mysql import connect_mysql

        return connect_mysql(address)
    is_postgresql = address.scheme.removesuffix("+psycopg") in ("postgresql", "postgres")
    # Only SQLAlchemy reads several hosts from `?host=a:1&host=b:2`, or says what to install.
    hosts = [value for key, value in address.query if key == "host"]
    if is_postgresql and len(hosts) < 2 and ":" not in "".join(hosts):
        with suppress(ImportError):
            from mathprog_drivers.database.links.postgresql import connect_postgresql

            return connect_postgresql(address)
    from mathprog_drivers.database.links.alchemy import connect_alchemy

    return connect_alchemy(address)
