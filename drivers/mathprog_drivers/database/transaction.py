"""What a session's transaction needs as it begins: first the locks, then the snapshot.

Runs that write the same table take turns. A database has a fixed set of locks, and a table's name
picks one of them. A run that cannot tell which tables it will write takes them all. Everyone takes
them in the same order, so that no two runs wait for each other. Two names may pick the same lock,
which costs only a wait.
"""

import re
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from mathprog_drivers.database.dialects import READ_COMMITTED, SNAPSHOT, Dialect, Isolation, Lock
from mathprog_drivers.database.script import (
    BEGINS_TRANSACTION,
    CREATES_TEMPORARY,
    NAME,
    Script,
    Statement,
    mentions,
    unquoted,
)

_COUNT = 62  # PostgreSQL allows for 64 locks in a transaction.
_CHANGES_NO_TABLE = (
    r"(?:SET|USE|ATTACH|SHOW|BEGIN|START|COMMIT|END|SAVEPOINT|RELEASE|ROLLBACK)\b"
    r"|DROP\s+TEMPORARY\b|PRAGMA\b(?!.*(?:user_version|application_id)\s*=)"
)
_DEFINES_ONE_TABLE = (
    rf"(?:TRUNCATE(?:\s+TABLE)?|DROP\s+(?:TABLE|VIEW)(?:\s+IF\s+EXISTS)?)\s+({NAME})\Z"
    rf"|CREATE\s+TABLE\s+(?:IF\s+NOT\s+EXISTS\s+)?({NAME})"
    rf"|CREATE\s+(?:UNIQUE\s+)?INDEX\s[^(]*?\bON\s+({NAME})"
)
_CHANGES_ONE_TABLE = (
    rf"(?:INSERT|REPLACE|MERGE)\s|UPDATE\s+{NAME}\s+SET\b|DELETE\s+FROM\s+{NAME}(?:\s+WHERE\b|\Z)"
)
_FILLER = r"\b(?:WORK|TRAN|TRANSACTION|DEFERRED|NOT\s+DEFERRABLE|READ\s+WRITE)\b|,"
_ENDS = r"COMMIT\b|END(?:\s+(?:WORK|TRAN|TRANSACTION))?\Z|SET\s+(?:@@|SESSION\s+)?autocommit\b"
_BEGINS = rf"{BEGINS_TRANSACTION}(?!\s+DISTRIBUTED)|START\s+TRANSACTION\b"
_SETS = r"SET\s+(?:(?:SESSION|LOCAL)\s+)?(?:CHARACTERISTICS\s+AS\s+)?TRANSACTION\b(?!\s+SNAPSHOT)"
_MODES = re.compile(
    r"ISOLATION\s+LEVEL\s+(?P<level>READ\s+\w+|REPEATABLE\s+READ|\w+)"
    r"|(?P<snapshot>WITH\s+CONSISTENT\s+SNAPSHOT)|(?P<read_only>READ\s+ONLY)|(?P<locks>IMMEDIATE)"
    rf"|{_FILLER}|(?P<other>\S+)"
)


def all_locks(schema: str = "") -> set[Lock]:
    return {Lock(schema, number) for number in range(_COUNT)}


def table_lock(parts: Sequence[str]) -> Lock:
    """For a name as it is written. Letter case and quotes make no difference."""
    *schemas, table = (unquoted(part).casefold() for part in parts)
    number = 1 + zlib.crc32(table.encode(errors="replace")) % (_COUNT - 1)
    return Lock(schemas[-1] if schemas else "", number)


def locks_for(script: Script, *, is_output: bool) -> set[Lock]:
    """The locks of the tables that a table statement's SQL changes."""
    locks: set[Lock] = set()
    temporary: set[str] = set()
    statements = list(script.first)
    if "?" in script.last.code if is_output else script.last.is_query:
        statements.append(script.last)
    elif is_output:
        locks.add(table_lock(script.last.name or [script.last.text]))
    for statement in statements:
        if found := statement.starts(CREATES_TEMPORARY):
            temporary.add((statement.name_in(found) or [""])[-1].casefold())
        elif name := _only_table(statement):
            if ".".join(name).casefold() not in temporary:
                locks.add(table_lock(name))
        elif _may_change_tables(statement, is_output):
            locks |= all_locks()
    return locks


def _only_table(statement: Statement) -> list[str] | None:
    if found := statement.starts(_DEFINES_ONE_TABLE):
        return statement.name_in(found) or [""]
    return statement.changed_table if statement.starts(_CHANGES_ONE_TABLE) else None


def _may_change_tables(statement: Statement, is_output: bool) -> bool:
    """A procedure that a table IN calls is taken to read, or readers would have to take turns."""
    if statement.only_reads or statement.starts(_CHANGES_NO_TABLE):
        return False
    changes = statement.has(r"(?<!FOR )\b(?:INSERT|UPDATE|DELETE|MERGE)\s")
    return is_output or changes or not statement.is_query


class TransactionRequest(NamedTuple):
    """What a statement asks of the transaction. `other` has the words that we cannot act on."""

    level: str | None = None
    read_only: bool = False
    locks: bool = False
    other: str = ""


def request_of(statement: Statement, dialect: Dialect) -> TransactionRequest | None:
    """What a model's own BEGIN, COMMIT or SET TRANSACTION asks for. None for other statements."""
    if statement.starts(_ENDS):
        return TransactionRequest()
    found = statement.starts(f"{_BEGINS}|{_SETS}" if dialect.isolation_levels else _BEGINS)
    if not found:
        return None
    modes = list(_MODES.finditer(statement.code[found.end() :].upper()))
    said = {name: [mode[name] for mode in modes if mode[name]] for name in _MODES.groupindex}
    level = " ".join(said["level"][0].split()) if said["level"] else None
    return TransactionRequest(
        SNAPSHOT if said["snapshot"] else level,
        read_only=bool(said["read_only"]),
        locks=bool(said["locks"]) or "EXCLUSIVE" in said["other"],
        other=" ".join(said["other"]),
    )


class Agenda:
    """What a unit of work is going to do in one database: its locks, and if it needs a snapshot.

    Locks must come before the snapshot, or it would miss what their last holder wrote. So the
    agenda is filled in from `Driver.expect`, before the first table statement runs.
    """

    def __init__(self) -> None:
        self.locks: set[Lock] = set()
        self.is_announced = False
        self.reads = 0
        # What probing has learnt: tables that will differ from what they are now, or that any may.
        self.redefined_tables: set[tuple[str, ...]] = set()
        self.is_unpredictable = False
        self.filled_tables: set[str] = set()  # those that may have got rows, as SQL names them
        self.has_unknown_effects = False
        self.temporary_tables: set[str] = set()  # which a dry run does not list
        self.asked_level: str | None = None
        self._asked_read_only = False
        self._scripts: list[tuple[Script, str | None]] = []

    @property
    def isolation(self) -> Isolation:
        """One query is a snapshot by itself. Without one for the whole transaction, a write does
        not fail just because another session has changed the same row meanwhile."""
        may_read_twice = self.reads > 1 or not (self.is_announced or self.locks)
        level = self.asked_level or (SNAPSHOT if may_read_twice else READ_COMMITTED)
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
            if request := request_of(statement, dialect):
                self.ask(request, dialect)
            elif statement.only_reads or (copies(statement) and not dialect.snapshot_is_partial):
                self.reads += 1

    def ask(self, request: TransactionRequest, dialect: Dialect) -> None:
        """Take up what the model's own BEGIN asks for. The first level that is asked for counts."""
        if request.level in dialect.isolation_levels:
            self.asked_level = self.asked_level or request.level
        self._asked_read_only |= request.read_only
        if request.locks:
            self.locks |= all_locks()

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
            if mode and (name := script.last.name):
                for later, later_mode in self._scripts[place + 1 :]:
                    statements = later.first + [later.last] * (later_mode != "append")
                    if any(mentions(each.text, unquoted(name[-1])) for each in statements):
                        found.append(name)
        return found


def copies(statement: Statement) -> bool:
    """Whether a statement reads tables in order to write, as INSERT ... SELECT does."""
    return not statement.only_reads and statement.has(r"\bSELECT\b.*\bFROM\b")
