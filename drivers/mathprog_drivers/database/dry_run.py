"""A dry run in a database: which SQL a rollback is sure to undo, and what it does to the rows."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mathprog_drivers.database.columns import ExistingTable
from mathprog_drivers.database.rows import Row
from mathprog_drivers.database.script import CREATES_TEMPORARY, NAME, Script, Statement, scan
from mathprog_drivers.database.session import Session
from mathprog_drivers.database.transaction import request_of
from mathprog_io.plugin import TableError

_ESCAPES = (
    r"\b(?:OUTFILE|DUMPFILE)\s+\"|\b(?:setval|dblink\w*|lo_export)\s*\(|\bPERSISTENT\s+SECRET\b"
    r"|\ASET\b.*(?:\b(?:GLOBAL|PERSIST\w*)\b|\bDEFAULT\s+ROLE\b)|\ASET\s+(?:PASSWORD|STATEMENT)\b"
    r"|;\s*COMMIT\b|\APREPARE\s+TRANSACTION\b"
    r"|\A(?:COPY|EXPORT|INSTALL|ATTACH)\b"
)
_SETS = r"(?:SET|USE|SHOW|SAVEPOINT|RELEASE|ROLLBACK|(?:UN)?LOCK|PRAGMA|VACUUM|ATTACH|DETACH)\b"
_DEFINES = rf"(?:TRUNCATE(?:\s+TABLE)?|(?:CREATE|DROP)\s+TABLE(?:\s+IF[\sNOT]+EXISTS)?)\s+({NAME})"
_ROW_VERBS = ("INSERT", "UPDATE", "DELETE", "REPLACE", "MERGE", "WITH", "SELECT")


def safe_part(session: Session, script: Script, *, is_output: bool) -> tuple[Script, str]:
    """The script without what cannot be undone, and why anything is left out. If it is, an output
    keeps no statement at all, as the rest might fail for want of it."""
    dialect, last = session.dialect, script.last
    if is_output and "?" not in last.code:
        last = last.inside("INSERT INTO ", "")
    first = list(script.first)
    for place, statement in enumerate(first if dialect.ddl_commits else ()):
        if statement.verb == "TRUNCATE" and (name := _table_of(statement)):
            first[place] = scan(f"DELETE FROM {'.'.join(name)}", dialect.lexicon)
    reason = _obstacle(session, last) if is_output or last.is_query else ""
    if reason and not is_output:
        raise TableError(f"a dry run cannot run this query: {reason}", None, last.hint)
    reasons = [_obstacle(session, statement) for statement in first]
    reason = next(filter(None, [*reasons, reason]), "")
    safe = []
    for statement, own in zip(first, reasons, strict=True):
        if not (why := own or reason * is_output):
            safe.append(statement)
        elif own or not _changes_no_row(statement):
            session.unit.would_change(_place(session, _table_of(statement)), untried=why)
    return script._replace(first=safe), reason


def _obstacle(session: Session, statement: Statement) -> str:
    dialect, verb = session.dialect, statement.verb
    file = re.match(r"(?is)ATTACH\s+(?:DATABASE\s+)?'(.*?)'", statement.text)
    if statement.has(_ESCAPES) and not (
        file and (file[1] == ":memory:" or os.path.exists(file[1]))
    ):
        return f"a rollback may not undo this {verb}"
    if request_of(statement, dialect) is not None or _changes_no_row(statement):
        return ""
    if not dialect.has_transactions:
        return "the database has no transactions that mathprog-io knows of"
    if dialect.commits(statement):
        return f"{verb} commits at once on this database"
    if verb in _ROW_VERBS or statement.is_command or (dialect.is_known and not dialect.ddl_commits):
        if dialect.ddl_commits and dialect.is_known:
            session.begin()
        name = session.stored_name(statement.changed_table or ())
        if verb != "BEGIN" and not dialect.may_escape_rollback(statement, name):
            return ""
        return "it may reach a table without transactions (like MyISAM), or a COMMIT"
    return f"{verb} may commit on this database"


def _changes_no_row(statement: Statement) -> bool:
    is_plain = statement.verb == "DECLARE" and not statement.may_write
    return statement.only_reads or is_plain or bool(statement.starts(_SETS))


def _table_of(statement: Statement) -> list[str] | None:
    found = statement.starts(_DEFINES)
    return statement.name_in(found) if found else statement.changed_table


def _place(session: Session, name: list[str] | None) -> str:
    return f"table {'.'.join(name)} in {session.place}" if name else session.place


def run_counted(session: Session, statement: Statement) -> None:
    """Run one of the statements before a query, template or table name, and note its changes."""
    link, name = session.link, _table_of(statement)
    if found := statement.starts(CREATES_TEMPORARY):
        session.agenda.temporary_tables.add(str(statement.name_in(found)).casefold())
    is_temporary = found or str(name).casefold() in session.agenda.temporary_tables
    sql, values = link.bound(statement)
    if is_temporary or _changes_no_row(statement) or statement.starts(r"DROP\s+TEMP"):
        session.execute(sql, values)
        return
    with counted(session, _place(session, name), name) as matched:
        if statement.verb == "UPDATE":
            matched += session.wait(link.counts, sql, [values])
        else:
            matched += [-1] * statement.has(r"\b(?:REPLACE\s|UPDATE\s)")
            session.execute(sql, values)


@contextmanager
def counted(session: Session, place: str, name: list[str] | None) -> Iterator[list[int]]:
    """Notes how a table grows or shrinks in the block. The block lists the numbers of the rows
    that it has written, or -1 if it cannot tell: those that are not new have replaced others."""
    matched: list[int] = []
    before = row_count(session, session.find(name)) if name else None
    yield matched
    after = row_count(session, session.find(name)) if name else None
    if before is None or after is None:
        session.unit.would_change(place)
        return
    added, removed = max(after - before, 0), max(before - after, 0)
    replaced = None if -1 in matched else max(sum(matched) - added, 0)
    session.unit.would_change(place, added, replaced, removed)


def row_count(
    session: Session, table: ExistingTable | None, where: str = "", values: Row = ()
) -> int | None:
    """None if the login may not read the table."""
    if table is None:
        return 0
    with suppress(*session.link.errors):
        session.check_statement(f"SELECT 1 FROM {table.sql}")  # Unlike a query, it spoils nothing.
        return int(session.execute(f"SELECT COUNT(*) FROM {table.sql}{where}", values)[0][0])
    return None
