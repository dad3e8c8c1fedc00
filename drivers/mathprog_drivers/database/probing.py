"""Finds out before the solve whether a table OUT is bound to fail. It changes nothing."""

from collections.abc import Sequence

from mathprog_drivers.database.columns import Column, ExistingTable
from mathprog_drivers.database.leading_sql import table_statement
from mathprog_drivers.database.script import NAME, Statement, mentions
from mathprog_drivers.database.session import Session
from mathprog_drivers.database.table_out import TableOut
from mathprog_drivers.database.template import insert_template
from mathprog_io.plugin import TableError

_CHANGES_ROWS = ("DELETE", "INSERT", "REPLACE", "UPDATE", "MERGE")
_CHANGES_NOTHING = r"(?:BEGIN|START|COMMIT|END)\b|SET\s+(?:SESSION\s+)?TRANSACTION\b"
_TRUNCATES = rf"TRUNCATE\s+(?:TABLE\s+)?({NAME})"
_DEFINES = rf"(?:CREATE|DROP|ALTER)\s+TABLE\s+(?:IF\s+(?:NOT\s+)?EXISTS\s+)?({NAME})(?!\s*,)"


def probe(out: TableOut) -> None:
    session, agenda = out.session, out.session.agenda
    if agenda.is_unpredictable:
        return
    agenda.has_unknown_effects |= out.table.follows_unprobed
    with table_statement(session, writing=False):
        agenda.is_unpredictable = not all(_probe_leading(session, s) for s in out.script.first)
        if not agenda.is_unpredictable:
            session.wait(session.dialect.check_not_read_only)
            if not (out.name and session.stored_name(out.name) in agenda.redefined_tables):
                _probe_table(out, out.existing())


def _probe_table(out: TableOut, existing: ExistingTable | None) -> None:
    session, template = out.session, out.template
    if existing and out.table.mode == "replace":
        names = session.dialect.names(out.columns_at(out.scope, existing))
        tests = " AND ".join(f"{name} IS NULL" for name in names) or "1 = 1"
        session.check_statement(f"DELETE FROM {existing.sql} WHERE {tests}")
    if template:
        _probe_change(session, out.script.last, template.sql)
        if out.name and not existing:
            session.warn(f"{out.place} does not exist yet, and a ? template cannot create it")
        elif existing and template.listed:
            _probe_required(out, existing, list(map(existing.column, template.listed)))
    elif existing:
        _probe_columns(out, existing)
    else:
        stored, _ = out.new_names()
        session.wait(session.dialect.check_create, stored)
        session.agenda.redefined_tables.add(stored)
    session.agenda.filled_tables |= {existing.sql} if existing else set()


def _probe_columns(out: TableOut, existing: ExistingTable) -> None:
    columns = out.columns(existing)
    for place, column in enumerate(columns):
        if column.is_generated and place not in out.keys:
            problem = f"column {column.name} is GENERATED ALWAYS, and takes no value"
            raise TableError(problem, None, "Leave that field out.")
    if out.table.mode == "merge" and out.dialect.is_known:
        out.merge(existing).check_rights()
    if not any(column.is_generated for column in columns):  # Otherwise it can only update.
        out.session.check_statement(insert_template(existing.sql, out.dialect.names(columns)).sql)
    _probe_required(out, existing, columns)


def _probe_required(out: TableOut, existing: ExistingTable, given: Sequence[Column | None]) -> None:
    """A NOT NULL column without a default or a field is an error, unless it may yet work."""
    lacking = [each.name for each in existing.columns if each.is_required and each not in given]
    if not lacking:
        return
    session, table, name = out.session, out.table, out.session.stored_name(out.name or ())
    problem = f"column {lacking[0]} needs a value, and no field gives it one"
    if lacking[1:]:
        problem = f"columns {', '.join(lacking)} need values, and no field gives them any"
    if table.mode == "merge" and _may_only_update(out, existing):
        out.warn(f"{problem}, so the merge will fail if it has a row to add")
    elif table.has_statement and (
        session.agenda.has_unknown_effects or session.wait(out.dialect.may_have_trigger, name)
    ):
        out.warn(f"{problem}, so the write will fail unless a trigger does")
    else:
        hint = "Add a field, or give the column a default." * table.has_statement
        raise TableError(problem, None, hint or "Give it a default, or allow NULL in it.")


def _may_only_update(out: TableOut, existing: ExistingTable) -> bool:
    """Whether the table has rows that agree with the keys that are known before the solve."""
    if existing.sql in out.session.agenda.filled_tables or not out.dialect.is_known:
        return True
    known = [place for place in out.keys if out.table.fields[place] in out.table.scalars]
    [(where, values)] = out.clauses(existing, known) if known else [("", ())]
    return bool(out.session.execute(f"SELECT 1 FROM {existing.sql}{where} LIMIT 1", values))


def _probe_change(session: Session, statement: Statement, sql: str) -> None:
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


def _probe_leading(session: Session, statement: Statement) -> bool:
    """False for a statement after which what holds now says nothing about any table."""
    dialect = session.dialect
    if statement.verb in _CHANGES_ROWS:
        _probe_change(session, statement, statement.bound()[0])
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
