"""What a unit of work is going to do in one database, which decides how its transaction begins."""

import re

from mathprog_drivers.database.dialects import Dialect
from mathprog_drivers.database.dialects.base import READ_COMMITTED, SNAPSHOT, Isolation
from mathprog_drivers.database.locks import Lock, all_locks, locks_for
from mathprog_drivers.database.script import Script, Statement, table_name, unquoted
from mathprog_drivers.database.transaction_sql import Request, request_of


class Plan:
    """The locks that a transaction needs, and whether it needs a snapshot.

    Locks must come before the snapshot, or it would miss what their last holder wrote. So the plan
    is filled in from `Driver.expect`, before the first table statement runs.
    """

    def __init__(self) -> None:
        self.locks: set[Lock] = set()
        self.is_announced = False
        self.reads = 0
        # What probing has learnt: tables that will differ from what they are now, or that any may.
        self.redefined_tables: set[tuple[str, ...]] = set()
        self.is_unpredictable = False
        self._asked_level: str | None = None
        self._asked_read_only = False
        self._scripts: list[tuple[Script, str | None]] = []

    @property
    def isolation(self) -> Isolation:
        """One query is a snapshot by itself. Without one for the whole transaction, a write does
        not fail just because another session has changed the same row meanwhile."""
        may_read_twice = self.reads > 1 or not (self.is_announced or self.locks)
        level = self._asked_level or (SNAPSHOT if may_read_twice else READ_COMMITTED)
        return Isolation(level, self._asked_read_only and not self.locks)

    def expect(self, script: Script | None, mode: str | None, dialect: Dialect) -> None:
        """Add a table statement. `mode` is None in reading, and `script` if it is not yet known."""
        self.is_announced = True
        self.reads += mode is None
        if script is None:
            self.locks |= all_locks() if mode else set()
            return
        self._scripts.append((script, mode))
        self.locks |= locks_for(script, is_output=mode is not None)
        for statement in [*script.first, script.last] if mode else script.first:
            if request := request_of(statement, may_set=bool(dialect.isolation_levels)):
                self.ask(request, dialect)
            elif statement.only_reads or (copies(statement) and not dialect.snapshot_is_partial):
                self.reads += 1

    def ask(self, request: Request, dialect: Dialect) -> None:
        """Take up what the model's own BEGIN asks for. The first level that is asked for counts."""
        if request.level in dialect.isolation_levels:
            self._asked_level = self._asked_level or request.level
        self._asked_read_only |= request.read_only
        if request.locks:
            self.locks |= all_locks()

    def do_without_snapshot(self) -> None:
        self._asked_level = READ_COMMITTED

    def need(self, locks: set[Lock]) -> None:
        """After one write that was not announced, any other may follow."""
        if not locks <= self.locks:
            for schema in {lock.schema for lock in locks}:
                self.lock_all(schema)

    def lock_all(self, schema: str = "") -> None:
        self.locks |= all_locks() | all_locks(schema)

    def revisited_tables(self) -> list[list[str]]:
        """The tables that one statement may create, and a later one does more than append to."""
        found = []
        for place, (script, mode) in enumerate(self._scripts):
            if mode and (name := table_name(script.last)):
                word = re.compile(rf"(?i)(?<!\w){re.escape(unquoted(name[-1]))}(?!\w)")
                for later, later_mode in self._scripts[place + 1 :]:
                    statements = later.first + [later.last] * (later_mode != "append")
                    if any(word.search(statement.text) for statement in statements):
                        found.append(name)
        return found


def copies(statement: Statement) -> bool:
    """Whether a statement reads tables in order to write, as INSERT ... SELECT does."""
    return not statement.only_reads and statement.has(r"\bSELECT\b.*\bFROM\b")
