"""Runs the SQL statements that come before a table statement's query, template or table name."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from mathprog_drivers.database.dialects import LEVELS
from mathprog_drivers.database.dry_run import run_counted
from mathprog_drivers.database.script import CREATES_TEMPORARY, NAME, Statement
from mathprog_drivers.database.session import Session
from mathprog_drivers.database.transaction import TransactionRequest, copies, request_of
from mathprog_io.plugin import TableError

_DROPS = rf"DROP\s+(?:TEMP(?:ORARY)?\s+)?(?:TABLE|VIEW)\s+(?:IF\s+EXISTS\s+)?({NAME})"
_CREATES = rf"(?!CREATE\s+OR\b){CREATES_TEMPORARY}"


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
        session.has_failed |= session.has_changed and (is_spoilt or _has_aborted(session))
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
    given = session.transaction.level
    if request.other:
        reason = f"{request.other} cannot be set for it"
    elif request.read_only and not session.transaction.asked.read_only:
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


def _has_aborted(session: Session) -> bool:
    """Whether a failed read took the transaction with it, as on PostgreSQL."""
    try:
        session.link.execute(session.dialect.ping or "SELECT 1")
    except session.link.errors:
        return True
    return False
