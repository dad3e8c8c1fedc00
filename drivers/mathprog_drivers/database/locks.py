"""The locks by which runs that write the same table take turns.

A database has a fixed set of locks, and a table's name picks one of them. A run that cannot tell
which tables it will write takes them all. Everyone takes them in the same order, so that no two
runs wait for each other. Two names may pick the same lock, which costs only a wait.
"""

import re
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from mathprog_drivers.database.script import (
    NAME,
    Script,
    Statement,
    changed_table,
    table_name,
    unquoted,
)

_COUNT = 62  # PostgreSQL allows for 64 locks in a transaction.
_CHANGES_NO_TABLE = (
    r"(?:SET|USE|ATTACH|SHOW|BEGIN|START|COMMIT|END|SAVEPOINT|RELEASE|ROLLBACK)\b"
    r"|DROP\s+TEMPORARY\b|PRAGMA\b(?!.*(?:user_version|application_id)\s*=)"
)
_TEMPORARY = (
    r"CREATE\s+(?:OR\s+REPLACE\s+)?(?:LOCAL\s+)?TEMP(?:ORARY)?\s+(?:TABLE|VIEW)\s+"
    rf"(?:IF\s+NOT\s+EXISTS\s+)?({NAME})"
)
_DEFINES_ONE_TABLE = (
    rf"(?:TRUNCATE(?:\s+TABLE)?|DROP\s+(?:TABLE|VIEW)(?:\s+IF\s+EXISTS)?)\s+({NAME})\Z"
    rf"|CREATE\s+TABLE\s+(?:IF\s+NOT\s+EXISTS\s+)?({NAME})"
    rf"|CREATE\s+(?:UNIQUE\s+)?INDEX\s[^(]*?\bON\s+({NAME})"
)
_CHANGES_ONE_TABLE = (
    rf"(?:INSERT|REPLACE|MERGE)\s|UPDATE\s+{NAME}\s+SET\b|DELETE\s+FROM\s+{NAME}(?:\s+WHERE\b|\Z)"
)


class Lock(NamedTuple):
    """One of a database's locks. `schema` is "" for the connection's own."""

    schema: str
    number: int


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
        locks.add(table_lock(table_name(script.last) or [script.last.text]))
    for statement in statements:
        if found := statement.starts(_TEMPORARY):
            temporary.add(_matched_name(statement, found)[-1].casefold())
        elif name := _only_table(statement):
            if ".".join(name).casefold() not in temporary:
                locks.add(table_lock(name))
        elif _may_change_tables(statement, is_output):
            locks |= all_locks()
    return locks


def _only_table(statement: Statement) -> list[str] | None:
    if found := statement.starts(_DEFINES_ONE_TABLE):
        return _matched_name(statement, found)
    return changed_table(statement) if statement.starts(_CHANGES_ONE_TABLE) else None


def _may_change_tables(statement: Statement, is_output: bool) -> bool:
    """A procedure that a table IN calls is taken to read, or readers would have to take turns."""
    if statement.only_reads or statement.starts(_CHANGES_NO_TABLE):
        return False
    changes = statement.has(r"(?<!FOR )\b(?:INSERT|UPDATE|DELETE|MERGE)\s")
    return is_output or changes or not statement.is_query


def _matched_name(statement: Statement, found: re.Match[str]) -> list[str]:
    return table_name(statement.part(*found.span(found.lastindex or 0))) or [""]
