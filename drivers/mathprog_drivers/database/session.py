"""One transaction for each database in a unit of work, however its connection is spelt."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from weakref import WeakKeyDictionary

from mathprog_drivers.database.address import Address
from mathprog_drivers.database.columns import ExistingTable
from mathprog_drivers.database.dialects import Identity
from mathprog_drivers.database.links import connect
from mathprog_drivers.database.links.base import Link
from mathprog_drivers.database.script import LETTER, NAME, Statement, changed_table, unquoted
from mathprog_io.plugin import Table, TableError, UnitOfWork

_TRANSACTION_CONTROL = (
    r"(?:BEGIN|COMMIT|END)(?:\s+(?:WORK|TRAN|TRANSACTION|DEFERRED|IMMEDIATE|EXCLUSIVE))*\Z"
    r"|(?:START|BEGIN)\s+(?:TRANSACTION|ISOLATION|READ)\b|COMMIT\b|SET\s+(?:@@|SESSION\s+)?autocommit\b"
)
_CREATE_OR_DROP = (
    rf"(CREATE|DROP)\s+(?:LOCAL\s+)?(TEMP(?:ORARY)?\s+)?(TABLE|VIEW)\s+(?:IF\s+(?:NOT\s+)?EXISTS\s+)?"
    rf"({NAME})"
)


class Session:
    """A `Transaction` on one connection. `place` names the database in messages."""

    def __init__(
        self,
        link: Link,
        identity: Identity,
        reconnect: Callable[[], Link],
        place: str,
        warn: Callable[[str], None],
    ) -> None:
        self.link = link
        self.identity = identity
        self.place = place
        self.warn = warn
        self.expects_new_tables = False
        self.can_undo = True
        self._reconnect = reconnect
        self._changed = False
        self._failed = False
        self._created_apart: list[str] = []

    @contextmanager
    def statement(self, first: Sequence[Statement], *, writing: bool) -> Iterator[None]:
        """The work of one table statement, after its leading SQL statements."""
        try:
            for statement in first:
                self._run(statement)
            self._begin(writing=writing)
            yield
            if first:
                self._tidy(first)
        except GeneratorExit:
            raise
        except BaseException:
            self._failed |= self._changed and (writing or bool(first) or self._has_aborted())
            raise

    def find(self, parts: Sequence[str]) -> ExistingTable | None:
        """The table as SQL would find it by this name, or else in exactly this letter case."""
        dialect = self.link.dialect
        for name in dict.fromkeys([self.stored_name(parts), tuple(map(unquoted, parts))]):
            if columns := dialect.columns(self.link, name):
                return ExistingTable(dialect.qualified(name), columns)
        return None

    def stored_name(self, parts: Sequence[str]) -> tuple[str, ...]:
        fold, is_bare = self.link.dialect.fold, re.compile(rf"(?![0-9]){LETTER}+").fullmatch
        return tuple(fold(part) if is_bare(part) else unquoted(part) for part in parts)

    def create_table(self, table: str, definition: str) -> None:
        """Where DDL would commit our transaction, another connection creates the table."""
        sql = f"CREATE TABLE {table} ({definition})"
        if not self.link.dialect.ddl_commits:
            self.link.execute(sql)
            return
        with self._apart() as link:
            link.execute(sql)
            self._created_apart.append(table)

    def check_undoable(self, parts: Sequence[str]) -> None:
        """Warn before a change to a table that has no transactions."""
        if not self.link.dialect.can_undo(self.link, self.stored_name(parts)):
            self.can_undo = False
            self.warn(
                f"table {'.'.join(parts)} in {self.place} has no transactions (like MyISAM),"
                " so a failure cannot undo what is written to it"
            )

    def revive(self) -> None:
        """While there is nothing to lose, replace a connection that the server has dropped."""
        if not self._changed and self.link.dialect.ping:
            try:
                self.link.execute(self.link.dialect.ping)
            except self.link.errors:
                self.link.close()
                self.link = self._reconnect()

    def prepare(self) -> None:
        if self._failed:
            raise TableError(f"cannot commit to {self.place}: an earlier statement there failed")
        if self._changed and self.link.dialect.before_commit:
            try:
                self.link.execute(self.link.dialect.before_commit)
            except self.link.errors as error:
                reason = self.link.explain(error)
                raise TableError(f"cannot commit to {self.place}: {reason}") from None

    def commit(self) -> None:
        try:
            self.link.commit()
        except self.link.errors as error:
            if self._changed:
                reason = self.link.explain(error)
                raise TableError(
                    f"cannot commit to {self.place}: {reason}",
                    None,
                    "If the connection was lost, only the database can tell whether it committed."
                    if self.link.dialect.ping
                    else "",
                ) from None
        self.link.close()

    def rollback(self) -> None:
        self.link.close()
        while self._created_apart:
            table = self._created_apart.pop()
            try:
                with self._apart() as link:
                    # Rows here were committed, perhaps by another run.
                    if not link.execute(link.dialect.any_row.format(table)):
                        link.execute(f"DROP TABLE {table}")
            except Exception:
                self.warn(f"{self.place}: the new table {table} could not be dropped again")

    def _begin(self, *, writing: bool) -> None:
        self.link.begin(writing=writing)
        self._changed |= writing

    def _run(self, statement: Statement) -> None:
        if statement.starts(_TRANSACTION_CONTROL):
            return  # The unit of work begins and commits.
        if statement.starts(r"(?:ROLLBACK|ABORT)\b(?!.*\bTO\b)"):
            raise TableError("ROLLBACK would also undo what other table statements have written")
        if self.link.dialect.ddl_commits and statement.starts(r"LOCK\s+TABLES?\b"):
            self.warn(
                f"{self.place}: LOCK TABLES is skipped. It would commit what the run has written,"
                " and shut its later statements out of other tables."
            )
            return
        if self.link.dialect.commits(statement):
            self.warn(
                f"{self.place}: {statement.verb} commits at once on this database, with all that"
                " was written there before it; a later failure cannot undo that."
                " DELETE and mode=replace can be undone."
            )
        try:
            if not self.link.run_setting(statement):
                self._begin(writing=not statement.only_reads)
                if changed := changed_table(statement):
                    self.check_undoable(changed)
                self.link.execute(*self.link.bound(statement))
        except self.link.errors as error:
            raise TableError(self.link.explain(error), None, sql_hint(statement)) from None

    def _tidy(self, first: Sequence[Statement]) -> None:
        """With glpsol each table statement has a connection of its own, and models rely on it."""
        dialect = self.link.dialect
        drops: dict[str, str] = {}
        for statement in first:
            if found := statement.starts(_CREATE_OR_DROP):
                name = statement.text[found.start(4) : found.end(4)]
                if statement.verb == "DROP":
                    drops.pop(name.casefold(), None)
                elif found[2]:
                    drops[name.casefold()] = dialect.drop_temporary.format(found[3], name)
        for drop in reversed(drops.values()):
            self.link.execute(drop)
        if any(statement.verb in ("USE", "SET") for statement in first):
            dialect.restore(self.link, self.identity)

    def _has_aborted(self) -> bool:
        """Whether a failed read took the transaction with it, as on PostgreSQL."""
        try:
            self.link.execute(self.link.dialect.ping or "SELECT 1")
        except self.link.errors:
            return True
        return False

    @contextmanager
    def _apart(self) -> Iterator[Link]:
        link = self._reconnect()
        try:
            if link.dialect.limit_lock_wait:
                link.execute(link.dialect.limit_lock_wait)
            yield link
            link.commit()
        finally:
            link.close()


_identities: WeakKeyDictionary[UnitOfWork, dict[str, Identity]] = WeakKeyDictionary()


def join_session(table: Table, address: Address, *, create: bool) -> Session:
    """The unit's session on this database. A new spelling connects once to learn which it is."""
    encoding = table.options.get("encoding")
    opened = partial(_open, address, create, encoding)
    known = _identities.setdefault(table.unit, {})
    if table.location in known:
        session = table.unit.join(known[table.location], _never)
        session.revive()
        return session
    link, found = opened()
    identity = found or Identity(table.location)
    new = Session(link, identity, lambda: opened()[0], repr(address), table.unit.warn)
    session = table.unit.join(identity, lambda: new)
    if session is not new:
        link.close()
        session.revive()
    elif rivals := [other for other in known.values() if other.database == identity.database]:
        for each in (session, *(table.unit.join(rival, _never) for rival in rivals)):
            each.link.execute(each.link.dialect.limit_lock_wait)
        table.unit.warn(
            f"{session.place} is used with two different logins, which cannot share a"
            " transaction: neither sees the other's writes, and they commit one after the other"
        )
    known[table.location] = identity
    return session


def sql_hint(statement: Statement) -> str:
    text = " ".join(statement.text.split())
    return f"The SQL was: {text[:300]}{'...' if len(text) > 300 else ''}"


def _open(address: Address, create: bool, encoding: str | None) -> tuple[Link, Identity | None]:
    link = connect(address, create=create, encoding=encoding)
    try:
        return link, link.set_up()
    except BaseException as error:
        link.close()
        if isinstance(error, link.errors):
            raise TableError(link.explain(error)) from None
        raise


def _never() -> Session:
    raise TableError("the unit of work has ended")
