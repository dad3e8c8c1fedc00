"""Finds out before the solve whether a table OUT is bound to fail, without changing anything."""

from collections.abc import Sequence
from functools import partial

from mathprog_drivers.database.columns import ExistingTable
from mathprog_drivers.database.creating import new_names
from mathprog_drivers.database.leading_sql import sql_hint, table_statement
from mathprog_drivers.database.merging import Merge
from mathprog_drivers.database.output import Output
from mathprog_drivers.database.script import NAME, Statement, table_name
from mathprog_drivers.database.session import Session
from mathprog_drivers.database.template import insert_template
from mathprog_io.plugin import TableError

_CHANGES_ROWS = ("DELETE", "INSERT", "REPLACE", "UPDATE", "MERGE")
_CHANGES_NOTHING = r"(?:BEGIN|START|COMMIT|END)\b|SET\s+(?:SESSION\s+)?TRANSACTION\b"
_TRUNCATES = rf"TRUNCATE\s+(?:TABLE\s+)?({NAME})"
_DEFINES = rf"(?:CREATE|DROP|ALTER)\s+TABLE\s+(?:IF\s+(?:NOT\s+)?EXISTS\s+)?({NAME})(?!\s*,)"


def probe(session: Session, output: Output) -> None:
    session.wait(session.link.check_writable)
    if session.plan.is_unpredictable:
        return
    with table_statement(session, writing=False):
        if not _probe_leading_sql(session, output.script.first):
            session.plan.is_unpredictable = True
            return
        session.wait(partial(session.link.dialect.check_session, session.link))
        name = output.name
        if name and session.stored_name(name) in session.plan.redefined_tables:
            return
        target = session.find(name) if name else None
        session.check_undoable(name if target else None)
        if target and output.table.mode == "replace":
            session.check_statement([f"DELETE FROM {target.sql}"])
        if output.template:
            _check_sql(session, output.template.pieces, output.script.last)
            if name and not target:
                session.warn(
                    f"{output.place} does not exist yet, and a ? template cannot create it"
                )
        elif target:
            _probe_table(session, output, target)
        elif name:
            stored, _ = new_names(session, output.table, name)
            session.wait(partial(session.link.dialect.check_create, session.link, stored))
            session.plan.redefined_tables.add(stored)


def _probe_leading_sql(session: Session, first: Sequence[Statement]) -> bool:
    """Returns False at a statement after which what holds now says nothing about any table."""
    link, dialect = session.link, session.link.dialect
    for statement in first:
        if statement.verb in _CHANGES_ROWS:
            _check_sql(session, statement.around_values()[0], statement)
        elif found := statement.starts(f"{_TRUNCATES}|{_DEFINES}"):
            parts = table_name(statement.part(*found.span(found.lastindex or 0)))
            if not parts or statement.has(r"\bRENAME\s+TO\b"):
                return False
            name = session.stored_name(parts)
            if statement.verb == "TRUNCATE":
                session.wait(partial(dialect.check_truncate, link, name))
            elif not (statement.has(r"\bIF\s+NOT\s+EXISTS\b") and session.find(parts)):
                if statement.verb == "CREATE":
                    session.wait(partial(dialect.check_create, link, name))
                session.plan.redefined_tables.add(name)
        elif not statement.starts(_CHANGES_NOTHING):
            if statement.verb not in ("SET", "CALL", "DO"):  # These might change the login's role.
                session.wait(partial(dialect.check_session, link))
            return False
    return True


def _probe_table(session: Session, output: Output, target: ExistingTable) -> None:
    dialect, is_merge = session.link.dialect, output.table.mode == "merge"
    columns = output.columns(target)
    for column, is_key in zip(columns, output.is_key, strict=True):
        if column.is_generated and not is_key:
            raise TableError(
                f"column {column.name} is GENERATED ALWAYS, and takes no value",
                None,
                "Leave that field out.",
            )
    for column in target.columns:
        if column.is_required and column not in columns and not is_merge:
            problem = f"column {column.name} needs a value, and no field gives it one"
            if not output.table.has_statement:
                raise TableError(problem, None, "Give it a default, or allow NULL in it.")
            output.warn(f"{problem}, so the write will fail unless a trigger does")
    if is_merge and dialect.is_known:
        Merge(session, target, columns, output.is_key).check_rights()
    if not any(column.is_generated for column in columns):  # Otherwise it can only update.
        names = [dialect.quote(column.name) for column in columns]
        session.check_statement(insert_template(target.sql, names).pieces)


def _check_sql(session: Session, pieces: Sequence[str], statement: Statement) -> None:
    try:
        session.check_statement(pieces)
    except session.link.errors as error:
        raise TableError(session.link.explain(error), None, sql_hint(statement)) from None
