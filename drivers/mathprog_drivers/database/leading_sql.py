"""Runs, or probes, the SQL that comes before a table statement's query, template or table name.

A dry run runs only the SQL that a rollback is sure to undo, and notes what it does to the rows.
"""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from mathprog_drivers.database.columns import ExistingTable
from mathprog_drivers.database.dialects import LEVELS
from mathprog_drivers.database.rows import Row
from mathprog_drivers.database.script import (
    CREATES_TEMPORARY,
    NAME,
    Script,
    Statement,
    mentions,
    scan,
)
from mathprog_drivers.database.session import Session
from mathprog_drivers.database.transaction import TransactionRequest, copies, request_of
from mathprog_io.plugin import TableError

_DROPS = rf"DROP\s+(?:TEMP(?:ORARY)?\s+)?(?:TABLE|VIEW)\s+(?:IF\s+EXISTS\s+)?({NAME})"
_CREATES = rf"(?!CREATE\s+OR\b){CREATES_TEMPORARY}"
_CHANGES_ROWS = ("DELETE", "INSERT", "REPLACE", "UPDATE", "MERGE")
_CHANGES_NOTHING = r"(?:BEGIN|START|COMMIT|END)\b|SET\s+(?:SESSION\s+)?TRANSACTION\b"
_TRUNCATES = rf"TRUNCATE\s+(?:TABLE\s+)?({NAME})"
_DEFINES = rf"(?:CREATE|DROP|ALTER)\s+TABLE\s+(?:IF\s+(?:NOT\s+)?EXISTS\s+)?({NAME})(?!\s*,)"
_ESCAPES = (
    r"\b(?:OUTFILE|DUMPFILE)\s+\"|\b(?:setval|dblink\w*|lo_export)\s*\(|\bPERSISTENT\s+SECRET\b"
    r"|\ASET\b.*(?:\b(?:GLOBAL|PERSIST\w*)\b|\bDEFAULT\s+ROLE\b)|\ASET\s+(?:PASSWORD|STATEMENT)\b"
    r"|;\s*COMMIT\b|\APREPARE\s+TRANSACTION\b"
    r"|\A(?:COPY|EXPORT|INSTALL|ATTACH)\b"
)
_SETS = r"(?:SET|USE|SHOW|SAVEPOINT|RELEASE|ROLLBACK|(?:UN)?LOCK|PRAGMA|VACUUM|ATTACH|DETACH)\b"
_RESETS = rf"(?:TRUNCATE(?:\s+TABLE)?|(?:CREATE|DROP)\s+TABLE(?:\s+IF[\sNOT]+EXISTS)?)\s+({NAME})"


@contextmanager
def table_statement(
    session: Session, first: Sequence[Statement] = (), *, writing: bool
) -> Iterator[None]:
    """Run the statements `first`, and then the body, in the session's transaction."""
    try:
        for statement in first:
            _run(session, statement)
        session.begin()
        session.has_changed |= writing
        yield
        session.has_read |= not writing
        _tidy(session, first)
    except GeneratorExit:
        raise
    except BaseException as error:
        is_spoilt = writing or bool(first) or not isinstance(error, Exception)
        # A failed read may take the transaction with it, as on PostgreSQL.
        if session.has_changed and (
            is_spoilt or session.link.fault_of(session.dialect.ping or "SELECT 1")
        ):
            session.has_failed = True
        raise


def run_settings_ahead(session: Session, first: Sequence[Statement]) -> None:
    """Run now what cannot run in a transaction, so that none has to be cut in two for it later."""
    for statement in first:
        is_withheld = session.unit.is_dry_run and statement.verb == "ATTACH"
        if is_withheld or not _run_setting(session, statement):
            return
        session.ran_ahead.append(statement.text)


def _run(session: Session, statement: Statement) -> None:
    link, dialect = session.link, session.dialect
    if statement.text in session.ran_ahead:
        session.ran_ahead.remove(statement.text)
        return
    if request := request_of(statement, dialect):
        _honour(session, statement, request)
        return
    if statement.starts(r"(?:ROLLBACK|ABORT)\b(?!.*\bTO\b)"):
        raise TableError("ROLLBACK would also undo what other table statements have written")
    if dialect.ddl_commits and statement.starts(r"LOCK\s+TABLES?\b"):
        session.warn(
            f"{session.place}: LOCK TABLES is skipped. It would commit what the run has written,"
            " and shut its later statements out of other tables."
        )
        return
    if dialect.commits(statement):
        session.warn(
            f"{session.place}: {statement.verb} commits at once on this database, with all that"
            " was written there before it; a later failure cannot undo that."
            " DELETE and mode=replace can be undone."
        )
    elif dialect.snapshot_is_partial and session.agenda.reads > 1 and copies(statement):
        session.warn(
            f"{session.place}: on this database a SELECT within {statement.verb} reads the latest"
            " rows, and not the snapshot that the run's queries share"
        )
    with link.explained(statement.hint):
        if not _run_setting(session, statement):
            session.begin()
            session.has_changed |= not statement.only_reads
            if changed := statement.changed_table:
                session.check_undoable(changed)
            with dialect.confined(statement) as confined:
                if session.unit.is_dry_run:
                    _run_counted(session, confined)
                else:
                    session.execute(*link.bound(confined))


def _run_setting(session: Session, statement: Statement) -> bool:
    """Run a statement that configures the connection and needs care, if it is one."""
    if session.unit.is_dry_run and statement.starts(r"VACUUM|PRAGMA\b.*journal_mode"):
        return True  # They rewrite the file, and no row depends on them.
    if statement.starts(session.dialect.outside_transaction):
        return session.run_outside_transaction(statement)
    return session.waiter.retry(session.link, partial(session.dialect.run_setting, statement))


def _honour(session: Session, statement: Statement, request: TransactionRequest) -> None:
    """The unit of work begins and commits, but in the way that the model asks if it can."""
    if request == TransactionRequest():
        return
    session.agenda.ask(request, session.dialect)
    session.begin()
    assert session.transaction
    given = session.level
    if request.other:
        reason = f"{request.other} cannot be set for it"
    elif request.read_only and not session.transaction.read_only:
        reason = "it is not read-only"
    elif request.level and (given is None or request.level not in LEVELS):
        reason = "that level cannot be set for it"
    elif request.level and given and LEVELS.index(given) < LEVELS.index(request.level):
        reason = f"its level is {given}"
    else:
        return
    session.warn(
        f"{session.place}: '{statement.text}' is not honoured in full. The table statements share"
        f" one transaction, and {reason}."
    )


def _tidy(session: Session, first: Sequence[Statement]) -> None:
    """With glpsol each table statement has a connection of its own, and models rely on it."""
    dialect = session.dialect
    drops: dict[str, str] = {}
    for statement in first:
        if found := statement.starts(_CREATES):
            name = statement.part(*found.span(2)).text
            drops[name.casefold()] = dialect.drop_temporary.format(found[1], name)
        elif found := statement.starts(_DROPS):
            drops.pop(statement.part(*found.span(1)).text.casefold(), None)
    for drop in reversed(drops.values()):
        dialect.execute(drop)
    if any(statement.verb in ("USE", "SET") for statement in first):
        dialect.reset_schema()


def probe_change(session: Session, statement: Statement, sql: str) -> None:
    """Check a statement of the model's that changes rows, and note what it may do."""
    with session.link.explained(statement.hint):
        if fault := session.check_statement(sql):
            _refuse_missing(session, session.link.explain(fault), statement)
    name = statement.changed_table
    session.agenda.has_unknown_effects |= not name
    if name and statement.verb != "DELETE" and (existing := session.find(name)):
        session.agenda.filled_tables.add(existing.sql)


def _refuse_missing(session: Session, problem: str, statement: Statement) -> None:
    """Unless an earlier statement may make the table that the `problem` is about."""
    is_made = any(mentions(problem, name[-1]) for name in session.agenda.redefined_tables)
    if not (is_made or session.agenda.has_unknown_effects):
        raise TableError(problem, None, statement.hint)


def probe(session: Session, first: Sequence[Statement]) -> bool:
    """False at a statement after which what holds now says nothing about any table."""
    dialect = session.dialect
    for statement in first:
        if statement.verb in _CHANGES_ROWS:
            probe_change(session, statement, statement.bound()[0])
        elif found := statement.starts(f"{_TRUNCATES}|{_DEFINES}"):
            parts = statement.name_in(found)
            if not parts or statement.has(r"\bRENAME\s+TO\b"):
                return False
            name = session.stored_name(parts)
            is_needed = statement.verb != "CREATE" and not statement.has(r"\bIF\s+EXISTS\b")
            if is_needed and dialect.is_known and not session.find(parts):
                _refuse_missing(session, f"there is no table {'.'.join(parts)}", statement)
            if statement.verb == "TRUNCATE":
                session.wait(dialect.check_truncate, name)
            elif not (statement.has(r"\bIF\s+NOT\s+EXISTS\b") and session.find(parts)):
                if statement.verb == "CREATE":
                    session.wait(dialect.check_create, name)
                session.agenda.redefined_tables.add(name)
        elif not statement.starts(_CHANGES_NOTHING):
            if statement.verb not in ("SET", "CALL", "DO"):  # These might change the login's role.
                session.wait(dialect.check_not_read_only)
            return False
    return True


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
    is_usual = verb in ("WITH", "SELECT", *_CHANGES_ROWS) or statement.is_command
    if is_usual or (dialect.is_known and not dialect.ddl_commits):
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
    found = statement.starts(_RESETS)
    return statement.name_in(found) if found else statement.changed_table


def _place(session: Session, name: list[str] | None) -> str:
    return f"table {'.'.join(name)} in {session.place}" if name else session.place


def _run_counted(session: Session, statement: Statement) -> None:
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
