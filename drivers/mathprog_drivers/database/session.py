"""A unit of work's connection to one database, with its one transaction."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

from mathprog_drivers.database.columns import ExistingTable
from mathprog_drivers.database.dialects import Identity
from mathprog_drivers.database.dialects.base import SNAPSHOT
from mathprog_drivers.database.links.base import Link, Row
from mathprog_drivers.database.locks import Lock
from mathprog_drivers.database.plan import Plan
from mathprog_drivers.database.script import LETTER, unquoted
from mathprog_drivers.database.transaction import OpenTransaction
from mathprog_drivers.database.waiting import Waiter
from mathprog_io.plugin import TableError, UnitOfWork

_WITH_SNAPSHOT = (SNAPSHOT, "SERIALIZABLE")
_DROP_SECONDS = 30

_T = TypeVar("_T")


class Session:
    """A unit's connection to one database, and a `Transaction`. `place` names it in messages.

    `neighbours` are all the unit's sessions, this one among them.
    """

    def __init__(
        self,
        link: Link,
        identity: Identity,
        reconnect: Callable[[], Link],
        place: str,
        unit: UnitOfWork,
        neighbours: list["Session"],
    ) -> None:
        self.link = link
        self.identity = identity
        self.place = place
        self.warn = unit.warn
        self.plan = Plan()
        self.waiter = Waiter(unit, place, reconnect)
        self.can_undo = True
        self.transaction: OpenTransaction | None = None
        self.has_read = False
        self.has_changed = False
        self.has_failed = False
        self.ran_ahead: list[str] = []
        self._reconnect = reconnect
        self._neighbours = neighbours
        self._created_apart: dict[str, ExistingTable] = {}

    def begin(self) -> None:
        """See that the transaction is under way, with the locks of the plan.

        Every run locks its databases in the same order, so that no two wait for each other.
        """
        writers = [each for each in self._neighbours if each.plan.locks] if self.plan.locks else []
        for session in sorted(writers, key=lambda each: repr(each.identity.database)) or [self]:
            try:
                session._follow_plan()
            except session.link.errors as error:
                reason = session.link.explain(error)
                raise TableError(f"{session.place}: " * (session is not self) + reason) from None

    def end_transaction(self) -> None:
        """End a transaction that has changed no table."""
        if self.transaction:
            self.link.commit()
            self._forget_transaction()

    def wait(self, call: Callable[[], _T]) -> _T:
        """Make a call to the link that another session's lock may hold up."""
        if self.transaction is None:
            return self.waiter.retry(self.link, call)
        return self.transaction.wait(call)

    def execute(self, sql: str, values: Row = ()) -> list[Row]:
        return self.wait(partial(self.link.execute, sql, values))

    def check_statement(self, pieces: Sequence[str]) -> None:
        """As `Dialect.check_statement`."""
        self.wait(partial(self.link.dialect.check_statement, self.link, pieces))

    def find(self, parts: Sequence[str]) -> ExistingTable | None:
        """The table as SQL would find it by this name, or else in exactly this letter case."""
        dialect = self.link.dialect
        for name in dict.fromkeys([self.stored_name(parts), tuple(map(unquoted, parts))]):
            if columns := self.wait(partial(dialect.columns, self.link, name)):
                return ExistingTable(dialect.qualified(name), columns)
        # A catalogue that is read in our snapshot lacks the tables that were made since.
        is_hidden = not dialect.is_known
        name = self.stored_name(parts)
        return self._created_apart.get(dialect.qualified(name)) if is_hidden else None

    def stored_name(self, parts: Sequence[str]) -> tuple[str, ...]:
        fold, is_bare = self.link.dialect.fold, re.compile(rf"(?![0-9]){LETTER}+").fullmatch
        return tuple(fold(part) if is_bare(part) else unquoted(part) for part in parts)

    def create_table(self, table: ExistingTable, statements: Sequence[str]) -> None:
        """Where our own transaction cannot, another connection creates the table."""
        if not self.link.dialect.creates_apart:
            for sql in statements:
                self.execute(sql)
            return
        with self._apart() as link:
            apart = OpenTransaction(link, self.identity.database, self.waiter)

            def create() -> None:
                link.execute(statements[0])
                self._created_apart[table.sql] = table
                for sql in statements[1:]:
                    link.execute(sql)

            apart.wait(create)

    def check_undoable(self, parts: Sequence[str] | None) -> None:
        """Warn before a change that no rollback undoes. `parts` name its table, if there is one."""
        dialect = self.link.dialect
        if not dialect.has_transactions:
            self.can_undo = False
            self.warn(
                f"{self.place} has no transactions that mathprog-io knows of, so a failure may not"
                " undo what is written there"
            )
        elif parts and not dialect.can_undo(self.link, self.stored_name(parts)):
            self.can_undo = False
            self.warn(
                f"table {'.'.join(parts)} in {self.place} has no transactions (like MyISAM),"
                " so a failure cannot undo what is written to it"
            )

    def rebuilt_table(self) -> str | None:
        """A table that a query has just opened, and whose rows as of the snapshot are gone."""
        has_snapshot = self.transaction and self.transaction.level in _WITH_SNAPSHOT
        return self.link.dialect.rebuilt_table(self.link) if has_snapshot else None

    def revive(self) -> None:
        """While there is nothing to lose, replace a connection that the server has dropped."""
        if not self.has_changed and self.link.dialect.ping:
            try:
                self.link.execute(self.link.dialect.ping)
                if self.transaction is None:
                    self.link.commit()  # The ping must not begin the snapshot.
            except self.link.errors:
                self._close()
                self.link = self._reconnect()
                if self.has_read:
                    self.warn(
                        f"the connection to {self.place} was lost and made again, so the tables"
                        " that are read before and after that may be from different moments"
                    )

    def prepare(self) -> None:
        if self.has_failed:
            raise TableError(f"cannot commit to {self.place}: an earlier statement there failed")
        if self.has_changed and self.link.dialect.before_commit:
            try:
                self.execute(self.link.dialect.before_commit)
            except self.link.errors as error:
                reason = self.link.explain(error)
                raise TableError(f"cannot commit to {self.place}: {reason}") from None

    def commit(self) -> None:
        try:
            if self.has_changed:
                self.waiter.retry(self.link, self.link.commit)
            else:
                with suppress(*self.link.errors):
                    self.link.commit()
        except TableError as error:
            raise TableError(f"cannot commit to {self.place}: {error.message}") from None
        except self.link.errors as error:
            raise TableError(
                f"cannot commit to {self.place}: {self.link.explain(error)}",
                None,
                "If the connection was lost, only the database can tell whether it committed."
                if self.link.dialect.ping
                else "",
            ) from None
        self._close()

    def rollback(self) -> None:
        try:
            if self._created_apart and self.link.dialect.is_known:
                self.link.rollback()  # The locks stay, so that no other run takes the tables up.
            else:
                self._close()
            while self._created_apart:
                self._drop_if_empty(self._created_apart.popitem()[0])
        finally:
            if self.transaction:
                self._close()

    def _follow_plan(self) -> None:
        plan, current = self.plan, self.transaction
        # Another login of this unit's may hold them, and must not be waited for.
        locks = plan.locks.difference(
            *(
                each.transaction.locks
                for each in self._neighbours
                if each is not self and each.transaction
                if each.identity.database == self.identity.database
            )
        )
        if current is None:
            self._start(locks)
        elif missing := locks - current.locks:
            if self.has_changed and (current.locks or not self.link.dialect.locks_file):
                current.lock(missing)
                return
            if self.has_read and plan.is_announced:
                self.warn(
                    f"{self.place} is written by a table statement whose connection was not known"
                    " in advance, so another run may have changed what was read there before"
                )
            self._start(locks)
        elif current.asked != plan.isolation and not (self.has_read or self.has_changed):
            self._start(locks)

    def _start(self, locks: set[Lock]) -> None:
        self.end_transaction()
        transaction = OpenTransaction(self.link, self.identity.database, self.waiter)
        self.transaction = transaction
        try:
            transaction.begin(self.plan.isolation, locks)
        except BaseException:
            self.link.rollback()
            self._forget_transaction()
            raise
        if transaction.asked.level in _WITH_SNAPSHOT and self.link.dialect.snapshot_is_partial:
            for name in self.plan.revisited_tables():
                if not self.find(name):
                    self.warn(
                        f"{self.place}: table {'.'.join(name)} is created and then used again,"
                        " which this database cannot do within a snapshot. For this run, the"
                        " tables that are read may be from different moments."
                    )
                    self.plan.do_without_snapshot()
                    self._start(locks)
                    return

    def _close(self) -> None:
        try:
            self.link.close()
        finally:
            self._forget_transaction()

    def _forget_transaction(self) -> None:
        if self.transaction:
            self.transaction.release()
            self.transaction = None

    def _drop_if_empty(self, table: str) -> None:
        try:
            with self._apart() as link:
                link.dialect.limit_lock_waits(link, _DROP_SECONDS, is_default=False)
                # Rows here were committed, by someone else.
                if not link.execute(link.dialect.any_row.format(table)):
                    link.commit()
                    link.execute(f"DROP TABLE {table}")
        except Exception:
            self.warn(f"{self.place}: the new table {table} could not be dropped again")

    @contextmanager
    def _apart(self) -> Iterator[Link]:
        link = self._reconnect()
        try:
            yield link
            link.commit()
        finally:
            link.close()
