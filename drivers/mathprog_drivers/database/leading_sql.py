"""Runs, or probes, the SQL that comes before a table statement's query, template or table name."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from mathprog_drivers.database.dialects import LEVELS
from mathprog_drivers.database.dry_run import run_counted
from mathprog_drivers.database.script import CREATES_TEMPORARY, NAME, Statement, mentions
from mathprog_drivers.database.session import Session
from mathprog_drivers.database.transaction import TransactionRequest, copies, request_of
from mathprog_io.plugin import TableError

_DROPS = rf"DROP\s+(?:TEMP(?:ORARY)?\s+)?(?:TABLE|VIEW)\s+(?:IF\s+EXISTS\s+)?({NAME})"
_CREATES = rf"(?!CREATE\s+OR\b){CREATES_TEMPORARY}"
_CHANGES_ROWS = ("DELETE", "INSERT", "REPLACE", "UPDATE", "MERGE")
_CHANGES_NOTHING = r"(?:BEGIN|START|COMMIT|END)\b|SET\s+(?:SESSION\s+)?TRANSACTION\b"
_TRUNCATES = rf"TRUNCATE\s+(?:TABLE\s+)?({NAME})"
_DEFINES = rf"(?:CREATE|DROP|ALTER)\s+TABLE\s+(?:IF\s+(?:NOT\s+)?EXISTS\s+)?({NAME})(?!\s*,)"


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
        if (session.unit.is_dry_run and statement.verb == "ATTACH") or not _run_setting(
            session, statement
        ):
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
                    run_counted(session, confined)
                else:
                    session.execute(*link.bound(confined))


def _run_setting(session: Session, statement: Statement) -> bool:
    """Run a statement that configures the connection and needs care, if it is one."""
    link = session.link
    if session.unit.is_dry_run and statement.starts(r"VACUUM|PRAGMA\b.*journal_mode"):
        return True  # They rewrite the file, and no row depends on them.
    if statement.starts(link.dialect.outside_transaction):
        return session.run_outside_transaction(statement)
    return session.waiter.retry(link, partial(link.dialect.run_setting, statement))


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


def probe_leading(session: Session, statement: Statement) -> bool:
    """False for a statement after which what holds now says nothing about any table."""
    dialect = session.dialect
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
