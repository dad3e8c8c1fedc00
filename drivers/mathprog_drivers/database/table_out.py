"""Table OUT: fills a `?` template, or appends to, replaces, merges into or creates a table."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from mathprog_drivers.database import sending
from mathprog_drivers.database.columns import Column, ExistingTable, Kind, declared_column
from mathprog_drivers.database.conversion import Converter, kinds_of
from mathprog_drivers.database.dry_run import counted, row_count, safe_part
from mathprog_drivers.database.leading_sql import table_statement
from mathprog_drivers.database.rows import Row, Rows, part_of
from mathprog_drivers.database.script import NAME, Script, Statement
from mathprog_drivers.database.session import Session
from mathprog_drivers.database.template import Slot, Template, insert_template, parse_template
from mathprog_io.plugin import Batch, Coded, Table, TableError

_CHANGES_ROWS = ("DELETE", "INSERT", "REPLACE", "UPDATE", "MERGE")
_CHANGES_NOTHING = r"(?:BEGIN|START|COMMIT|END)\b|SET\s+(?:SESSION\s+)?TRANSACTION\b"
_ONLY_ADDS = r"INSERT\s(?!.*\b(?:IGNORE|REPLACE\s|DUPLICATE))"
_TRUNCATES = rf"TRUNCATE\s+(?:TABLE\s+)?({NAME})"
_DEFINES = rf"(?:CREATE|DROP|ALTER)\s+TABLE\s+(?:IF\s+(?:NOT\s+)?EXISTS\s+)?({NAME})(?!\s*,)"


class TableOut:
    """A table OUT whose arguments have been checked. `place` names its table in messages.

    `name` has the parts of the table's name, unless it is hidden in a `template`.
    """

    def __init__(self, session: Session, table: Table, script: Script, place: str) -> None:
        self.session, self.dialect = session, session.dialect
        self.table, self.script, self.place = table, script, place
        self.template = self._checked_template() if "?" in script.last.code else None
        self.name = self.template.table if self.template else self._checked_name()
        self.is_key = [field in table.keys for field in table.fields]
        self.indexed = _indexed_places(table)
        self.scope, kept = _places_in(table, "scope"), _places_in(table, "keep")
        self.is_kept = [place in kept for place in range(len(table.fields))]

    def write(self, batches: Iterable[Batch]) -> None:
        session = self.session
        session.wait(session.link.check_writable)
        with table_statement(session, self.script.first, writing=True):
            existing = self._existing()
            batches = list(batches) if self.scope else batches
            self._delete(existing, self._replaced(existing, batches))
            self._send(existing, batches, [])

    def try_out(self, batches: list[Batch]) -> None:
        """For a dry run: write if that can be undone, and note what the table would get."""
        session, note = self.session, partial(self.table.unit.would_change, self.place)
        session.wait(session.link.check_writable)
        script, reason = safe_part(session, self.script, is_output=True)
        rows, template = sum(len(batch.columns[0]) for batch in batches), self.template
        is_plain = not template or (template.insertion and script.last.starts(_ONLY_ADDS))
        only_adds = bool(is_plain) and self.table.mode != "merge"
        if reason and self.script.first:  # The table may not be as that SQL would have left it.
            return note(rows if only_adds else None, untried=reason)
        with table_statement(session, script.first, writing=True):
            existing = session.find(self.name) if self.name else None
            clauses = self._replaced(existing, batches)
            counts = [row_count(session, existing, *clause) for clause in clauses]
            removed = None if None in counts else sum(filter(None, counts))
            if not (reason or existing or template) and self.dialect.creates_apart:
                # A temporary table stands in for the missing one, if the login may make both.
                if self.dialect.is_known:
                    session.wait(self.dialect.check_create, self._new_names()[0])
                    with suppress(*session.link.errors):
                        existing = self._create(batches, is_temporary=True)
                reason = "" if existing else "creating it would commit"
            if reason:
                return note(rows, 0, removed, reason) if only_adds else note(untried=reason)
            self._delete(existing, clauses)
            if only_adds:
                self._send(existing, batches, [])
                return note(rows, 0, removed)
            note(0, 0, removed)
            with counted(session, self.place, self.name) as matched:
                self._send(existing, batches, matched)
                if not (matched or script.last.has(r"\ADELETE\b|\bIGNORE\b|\bDO\s+NOTHING\b")):
                    matched.append(rows)

    def _delete(self, existing: ExistingTable | None, clauses: list[tuple[str, Row]]) -> None:
        for where, values in clauses:
            assert existing
            self.session.execute(
                f"DELETE FROM {existing.sql}{where}", values
            )  # TRUNCATE may commit

    def _send(
        self, existing: ExistingTable | None, batches: Iterable[Batch], matched: list[int]
    ) -> None:
        if self.template:
            self._fill(self.template, existing, batches, matched)
            return
        merged_into = existing if self.table.mode == "merge" else None
        if existing is None:
            batches = list(batches)  # The last row can still change a column's type.
            existing = self._create(batches)
        columns = self._columns(existing)
        converters = self._converters(columns, merged_into)

        def insert(table: str) -> None:
            template = insert_template(table, [self.dialect.quote(each.name) for each in columns])
            send = partial(
                sending.send_rows, self.session.link, template, self._copy_to(table, columns)
            )
            sending.send_batches(self.session, batches, converters, send)

        if self.table.mode != "merge":
            insert(existing.sql)
            return
        merge = sending.Merge(self.session, existing.sql, columns, self.is_key, self.is_kept)
        if self.dialect.is_known:
            merge.through_stage(insert, is_new=not merged_into)
        else:
            sending.send_batches(self.session, batches, converters, merge.row_by_row())

    def probe(self) -> None:
        """Find out before the solve whether writing is bound to fail. Changes nothing."""
        session, dialect, name = self.session, self.dialect, self.name
        session.wait(session.link.check_writable)
        if session.agenda.is_unpredictable:
            return
        session.agenda.has_unknown_effects |= self.table.follows_unprobed
        with table_statement(session, writing=False):
            if not _probe_leading_sql(session, self.script.first):
                session.agenda.is_unpredictable = True
                return
            session.wait(dialect.check_not_read_only)
            if name and session.stored_name(name) in session.agenda.redefined_tables:
                return
            existing = self._existing()
            if existing and self.table.mode == "replace":
                names = [dialect.quote(c.name) for c in self._columns_at(self.scope, existing)]
                tests = " AND ".join(f"{name} IS NULL" for name in names) or "1 = 1"
                session.check_statement(f"DELETE FROM {existing.sql} WHERE {tests}")
            if self.template:
                _probe_statement(session, self.script.last, self.template.sql)
                if name and not existing:
                    problem = "does not exist yet, and a ? template cannot create it"
                    session.warn(f"{self.place} {problem}")
                elif existing and self.template.listed:
                    self._probe_required(existing, list(map(existing.column, self.template.listed)))
            elif existing:
                self._probe_columns(existing)
            else:
                stored, _ = self._new_names()
                session.wait(dialect.check_create, stored)
                session.agenda.redefined_tables.add(stored)
            session.agenda.filled_tables |= {existing.sql} if existing else set()

    def _replaced(
        self, existing: ExistingTable | None, batches: Iterable[Batch]
    ) -> list[tuple[str, Row]]:
        """The WHERE clauses that find the rows for mode=replace to delete, with their values."""
        if not existing or self.table.mode != "replace":
            return []
        if not self.scope:
            return [("", ())]
        fields = [self.table.fields[place] for place in self.scope]
        if values := _distinct(batches, self.scope):
            return self._clauses(existing, self.scope, values)
        if varying := [field for field in fields if field not in self.table.scalars]:
            self._warn(f"no row is written, so {varying[0]} has no value and nothing is replaced")
            return []
        return self._clauses(existing, self.scope)

    def _clauses(
        self, existing: ExistingTable, places: Sequence[int], values: Sequence[Coded] = ()
    ) -> list[tuple[str, Row]]:
        """WHERE clauses for the rows with these values of some fields, or else with the scalars."""
        link, columns = self.session.link, self._columns_at(places, existing)
        fields, converted = [self.table.fields[place] for place in places], []
        values = values or [Coded([self.table.scalars[f]], np.zeros(1, int)) for f in fields]
        for field, column, cells in zip(fields, columns, values, strict=True):
            keys = partial(self._values_of, existing, column)
            converter = Converter(field, column, link, self._warn, stored=False, keys=keys)
            converted.append(converter.converted(cells))
        return list(sending.where_clauses(link, columns, Rows(converted)))

    def _columns_at(self, places: Sequence[int], existing: ExistingTable) -> list[Column]:
        if not self.template:
            return list(map(self._columns(existing).__getitem__, places))
        columns = [_column_of(self.template.slots[place], existing) for place in places]
        if not all(columns):
            field = self.table.fields[places[columns.index(None)]]
            problem = f"option scope names {field}, whose ? is not by itself the value of a column"
            raise TableError(problem, None, self.script.last.hint)
        return list(filter(None, columns))

    def _checked_template(self) -> Template:
        template, mode = parse_template(self.script.last), self.table.mode
        marks, fields = len(template.slots), len(self.table.fields)
        if marks != fields:
            raise TableError(
                f"the number of ? marks in the template is {marks}, but that of fields is {fields}",
                None,
                "Each ? takes the next field. One in quotes or in a comment is only text.",
            )
        inserts = self.script.last.verb in ("INSERT", "REPLACE")
        if mode == "merge" or (mode == "replace" and not inserts):
            needs = "a table name" + (" or an INSERT" if mode == "replace" else "")
            raise TableError(f"mode={mode} needs {needs}, not this template")
        return template

    def _checked_name(self) -> list[str]:
        last = self.script.last
        if name := last.name:
            return name
        if last.is_command or last.is_query or re.search(r"[()'\"`;=]", last.text):
            problem = "the last statement of a table OUT must be a table name, or have ? marks"
            raise TableError(problem, None, last.hint)
        return [last.text]

    def _existing(self) -> ExistingTable | None:
        existing = self.session.find(self.name) if self.name else None
        self.session.check_undoable(self.name if existing else None)
        return existing

    def _columns(self, existing: ExistingTable) -> list[Column]:
        """The column for each field."""
        columns: dict[Column, str] = {}
        for field in self.table.fields:
            column = existing.column(field)
            if column is None:
                names = ", ".join(column.name for column in existing.visible)
                raise TableError(f"there is no column {field}", None, f"Its columns are: {names}.")
            if column in columns:
                problem = f"fields {columns[column]} and {field} both go to column {column.name}"
                raise TableError(problem, None, "Give each field its own name with ~.")
            columns[column] = field
        return list(columns)

    def _probe_columns(self, existing: ExistingTable) -> None:
        session, dialect, is_merge = self.session, self.dialect, self.table.mode == "merge"
        columns = self._columns(existing)
        for column, is_key in zip(columns, self.is_key, strict=True):
            if column.is_generated and not is_key:
                problem = f"column {column.name} is GENERATED ALWAYS, and takes no value"
                raise TableError(problem, None, "Leave that field out.")
        if is_merge and dialect.is_known:
            sending.Merge(session, existing.sql, columns, self.is_key, self.is_kept).check_rights()
        if not any(column.is_generated for column in columns):  # Otherwise it can only update.
            names = [dialect.quote(column.name) for column in columns]
            session.check_statement(insert_template(existing.sql, names).sql)
        self._probe_required(existing, columns)

    def _probe_required(self, existing: ExistingTable, given: Sequence[Column | None]) -> None:
        """A NOT NULL column without a default or a field is an error, unless it may yet work."""
        lacking = [each.name for each in existing.columns if each.is_required and each not in given]
        if not lacking:
            return
        session, table, name = self.session, self.table, self.session.stored_name(self.name or ())
        problem = f"column {lacking[0]} needs a value, and no field gives it one"
        if lacking[1:]:
            problem = f"columns {', '.join(lacking)} need values, and no field gives them any"
        if table.mode == "merge" and self._may_only_update(existing):
            self._warn(f"{problem}, so the merge will fail if it has a row to add")
        elif table.has_statement and (
            session.agenda.has_unknown_effects or session.wait(self.dialect.may_have_trigger, name)
        ):
            self._warn(f"{problem}, so the write will fail unless a trigger does")
        else:
            hint = "Add a field, or give the column a default." * table.has_statement
            raise TableError(problem, None, hint or "Give it a default, or allow NULL in it.")

    def _may_only_update(self, existing: ExistingTable) -> bool:
        """Whether the table has rows that agree with the keys that are known before the solve."""
        session, table = self.session, self.table
        if existing.sql in session.agenda.filled_tables or not self.dialect.is_known:
            return True
        known = [table.fields.index(key) for key in table.keys if key in table.scalars]
        [(where, values)] = self._clauses(existing, known) if known else [("", ())]
        return bool(session.execute(f"SELECT 1 FROM {existing.sql}{where} LIMIT 1", values))

    def _new_names(self) -> tuple[tuple[str, ...], list[str]]:
        """The names of a new table and of its columns, as the database will store them."""
        name, longest = self.session.stored_name(self.name or ()), self.dialect.longest_name
        columns = list(map(self.dialect.fold, self.table.fields))
        if len(set(columns)) < len(columns):
            columns = list(self.table.fields)
        for each in (*name, *columns):
            if longest and len(each.encode()) > longest:
                raise TableError(f"the name {each} is longer than {longest} bytes")
        return name, columns

    def _create(self, batches: Sequence[Batch], *, is_temporary: bool = False) -> ExistingTable:
        """Make the missing table, with column types that suit its rows."""
        name, names = self._new_names()
        columns: list[Column] = []
        for place, field in enumerate(self.table.fields):
            kinds: set[Kind] = set().union(*(kinds_of(batch.columns[place]) for batch in batches))
            if not kinds and field in self.table.numeric:
                kinds = {Kind.DOUBLE}
            declared = self.dialect.column_type(kinds)
            if declared and Kind.TEXT in kinds and len(kinds) > 1:
                self._warn(f"field {field} holds text and numbers, so its numbers become text")
            columns.append(declared_column(names[place], declared))
        indexed = [columns[place] for place in self.indexed]
        made = ExistingTable(self.dialect.qualified(name), columns)
        statements = self.dialect.creating(name, columns, indexed)
        if is_temporary:
            self.session.execute(statements[0].replace("TABLE", "TEMPORARY TABLE", 1))
        else:
            self.session.create_table(made, statements)
        return self.session.find(self.name or ()) or made

    def _fill(
        self,
        template: Template,
        existing: ExistingTable | None,
        batches: Iterable[Batch],
        matched: list[int],
    ) -> None:
        if self.table.mode == "replace" and not existing:
            raise TableError("there is no such table, and a ? template cannot create it")
        columns = [_column_of(slot, existing) for slot in template.slots]
        copy_to = None
        if existing and template.insertion and template.insertion.plain and all(columns):
            copy_to = self._copy_to(existing.sql, list(filter(None, columns)))
        send = partial(sending.send_rows, self.session.link, template, copy_to)
        unmatched: list[Row] = []
        if self.script.last.starts(r"UPDATE\b.*\bSET\b"):
            send = partial(
                sending.send_updates, self.session.link, self.script.last, unmatched, matched
            )
        try:
            sending.send_batches(self.session, batches, self._converters(columns, existing), send)
        except TableError as error:
            if error.span:
                raise
            raise TableError(error.message, None, *error.hints, self.script.last.hint) from None
        if unmatched:
            others = f", nor for {len(unmatched) - 1:,} more" if len(unmatched) > 1 else ""
            first = sending.described(self.table.fields, unmatched[0])
            self._warn(f"the UPDATE matches no row for ({first}){others}")

    def _copy_to(self, table: str, columns: list[Column]) -> tuple[str, str] | None:
        """COPY would let a value into a GENERATED ALWAYS column, which INSERT refuses."""
        if any(column.is_generated for column in columns):
            return None
        return table, f"({', '.join(self.dialect.quote(column.name) for column in columns)})"

    def _converters(
        self, columns: Sequence[Column | None], existing: ExistingTable | None
    ) -> list[Converter]:
        """Keys are checked against `existing`. A table that is new has none to mistake."""
        template, converters = self.template, []
        for place, (field, column) in enumerate(zip(self.table.fields, columns, strict=True)):
            if template:
                slot = template.slots[place]
                stored, is_key = bool(slot and slot.stored), place in template.keys
            else:
                stored, is_key = True, bool(existing) and self.is_key[place]
            keys = partial(self._values_of, existing, column) if is_key else None
            converter = Converter(
                field, column, self.session.link, self._warn, stored=stored, keys=keys
            )
            converters.append(converter)
        return converters

    def _values_of(self, existing: ExistingTable | None, column: Column | None) -> list[Any] | None:
        if not (existing and column):
            return None
        rows = self.session.execute(
            f"SELECT DISTINCT {self.dialect.quote(column.name)} FROM {existing.sql}"
        )
        return [row[0] for row in rows]

    def _warn(self, message: str) -> None:
        self.session.warn(f"{self.place}: {message}")


def written_table(statement: Statement) -> str | None:
    """The table that a table OUT's last statement writes to, for messages."""
    if "?" not in statement.code:
        return None if statement.is_command or statement.is_query else statement.text
    return ".".join(statement.changed_table or ()) or None


def _indexed_places(table: Table) -> list[int]:
    """The places of the fields that option `index` names."""
    names = list(filter(None, map(str.strip, table.options.get("index", "").split(","))))
    places = {field.casefold(): place for place, field in enumerate(table.fields)}
    places |= {field: place for place, field in enumerate(table.fields)}
    found = {name: places.get(name, places.get(name.casefold())) for name in names}
    for name, place in found.items():
        if place is None and table.has_statement:  # Otherwise it is meant for those that have it.
            hint = f"Those are: {', '.join(table.fields)}."
            raise TableError(f"index {name} is not among the fields written", None, hint)
    return list(dict.fromkeys(place for place in found.values() if place is not None))


def _places_in(table: Table, option: str) -> list[int]:
    """The places of the fields that an option names."""
    fields = table.fields_in(option)
    if option in table.options and not fields:
        raise TableError(f"option {option} names no field")
    return list(map(table.fields.index, fields))


def _distinct(batches: Iterable[Batch], places: Sequence[int]) -> list[Coded]:
    """A column for each of these fields, with each combination of their values once."""
    rows: dict[Row, None] = {}
    for batch in batches:
        columns = [batch.columns[place] for place in places]
        codes = np.array([each.indices if isinstance(each, Coded) else each for each in columns])
        order = np.lexsort(codes)
        firsts = order[np.r_[True, (codes[:, order[1:]] != codes[:, order[:-1]]).any(axis=0)]]
        rows |= dict.fromkeys(Batch([], [part_of(each, firsts) for each in columns]).rows())
    return [Coded(values, np.arange(len(rows))) for values in zip(*rows, strict=True)]


def _column_of(slot: Slot | None, existing: ExistingTable | None) -> Column | None:
    if slot is None or existing is None:
        return None
    if isinstance(slot.column, str):
        return existing.column(slot.column)
    return existing.visible[slot.column] if slot.column < len(existing.visible) else None


def _probe_statement(session: Session, statement: Statement, sql: str) -> None:
    """Check a statement of the model's that changes rows, and note what it may do."""
    agenda = session.agenda
    with session.link.explained(statement.hint):
        if fault := session.check_statement(sql):
            _refuse_missing(session, session.link.explain(fault), statement)
    name = statement.changed_table
    agenda.has_unknown_effects |= not name
    if name and statement.verb != "DELETE" and (existing := session.find(name)):
        agenda.filled_tables.add(existing.sql)


def _refuse_missing(session: Session, problem: str, statement: Statement) -> None:
    """Unless an earlier statement may make the table that the `problem` is about."""
    made = (re.escape(name[-1]) for name in session.agenda.redefined_tables)
    is_made = any(re.search(rf"(?i)(?<!\w){name}(?!\w)", problem) for name in made)
    if not (is_made or session.agenda.has_unknown_effects):
        raise TableError(problem, None, statement.hint)


def _probe_leading_sql(session: Session, first: Sequence[Statement]) -> bool:
    """Returns False at a statement after which what holds now says nothing about any table."""
    dialect = session.dialect
    for statement in first:
        if statement.verb in _CHANGES_ROWS:
            _probe_statement(session, statement, statement.bound()[0])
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
