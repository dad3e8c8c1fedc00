"""Table OUT: fills a `?` template, or appends to, replaces, merges into or creates a table."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from mathprog_drivers.database import leading_sql, sending
from mathprog_drivers.database.columns import Column, ExistingTable, Kind, declared_column
from mathprog_drivers.database.conversion import Converter, kinds_of
from mathprog_drivers.database.leading_sql import table_statement
from mathprog_drivers.database.rows import Row, Rows, part_of
from mathprog_drivers.database.script import Script, Statement
from mathprog_drivers.database.session import Session
from mathprog_drivers.database.template import Slot, Template, insert_template, parse_template
from mathprog_io.plugin import Batch, Coded, Table, TableError

_ONLY_ADDS = r"INSERT\s(?!.*\b(?:IGNORE|REPLACE\s|DUPLICATE))"


class TableOut:
    """A table OUT that has passed its first checks. `place` names its table in messages.

    `name` has the parts of the table's name, unless it is hidden in a `template`. `keys`,
    `indexed` and `scope` are the places of the fields that those options name.
    """

    def __init__(self, session: Session, table: Table, script: Script, place: str) -> None:
        self.session, self.dialect = session, session.dialect
        self.table, self.script, self.place = table, script, place
        self.template = self._checked_template() if "?" in script.last.code else None
        self.name = script.last.changed_table if self.template else self._checked_name()
        self.keys = [place for place, field in enumerate(table.fields) if field in table.keys]
        self.indexed = _indexed_places(table)
        self.scope = _places_in(table, "scope")
        self._converter = partial(Converter, session, self._warn)
        self._merge = partial(sending.Merge, session, self.keys, _places_in(table, "keep"))
        session.wait(session.link.check_writable)

    def write(self, batches: Iterable[Batch]) -> None:
        with table_statement(self.session, self.script.first, writing=True):
            existing = self._existing()
            batches = list(batches) if self.scope else batches
            self._delete(existing, self._replaced(existing, batches))
            self._send(existing, batches)

    def try_out(self, batches: list[Batch]) -> None:
        """For a dry run: write if that can be undone, and note what the table would get."""
        session, note = self.session, partial(self.table.unit.would_change, self.place)
        script, reason = leading_sql.safe_part(session, self.script, is_output=True)
        rows, template = sum(len(batch.columns[0]) for batch in batches), self.template
        is_plain = not template or (template.insertion and script.last.starts(_ONLY_ADDS))
        only_adds = bool(is_plain) and self.table.mode != "merge"
        if reason and self.script.first:  # The table may not be as that SQL would have left it.
            return note(rows if only_adds else None, untried=reason)
        with table_statement(session, script.first, writing=True):
            existing = session.find(self.name) if self.name else None
            clauses = self._replaced(existing, batches)
            counts = [leading_sql.row_count(session, existing, *clause) for clause in clauses]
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
                self._send(existing, batches)
                return note(rows, 0, removed)
            note(0, 0, removed)
            with leading_sql.counted(session, self.place, self.name) as matched:
                matched += self._send(existing, batches)
                if not (matched or script.last.has(r"\ADELETE\b|\bIGNORE\b|\bDO\s+NOTHING\b")):
                    matched.append(rows)

    def _delete(self, existing: ExistingTable | None, clauses: list[tuple[str, Row]]) -> None:
        """Not by TRUNCATE, which may commit."""
        for where, values in clauses:
            assert existing
            self.session.execute(f"DELETE FROM {existing.sql}{where}", values)

    def _send(self, existing: ExistingTable | None, batches: Iterable[Batch]) -> list[int]:
        """Returns the count of each row's matches, if the template is an UPDATE."""
        if self.template:
            return self._fill(self.template, existing, batches)
        is_merge, is_new = self.table.mode == "merge", existing is None
        if existing is None:
            batches = list(batches)  # The last row can still change a column's type.
            existing = self._create(batches)
        columns = self._columns(existing)
        keys = self.keys if is_merge and not is_new else ()  # A new table has none to mistake.
        converters = [
            self._converter(existing, field, columns[place], stored=True, is_key=place in keys)
            for place, field in enumerate(self.table.fields)
        ]
        send = partial(sending.send_batches, self.session, batches, converters)

        def insert(table: str) -> None:
            template = insert_template(table, self.dialect.names(columns))
            send(partial(sending.send_rows, self.session.link, template, table, columns))

        if not is_merge:
            insert(existing.sql)
        elif self.dialect.is_known:
            self._merge(existing.sql, columns).through_stage(insert, is_new=is_new)
        else:
            send(self._merge(existing.sql, columns).row_by_row())
        return []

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
        columns, names = self._columns_at(places, existing), [self.table.fields[k] for k in places]
        values = values or [Coded([self.table.scalars[name]], np.zeros(1, int)) for name in names]
        fields = [
            self._converter(existing, name, column, stored=False, is_key=True).converted(cells)
            for name, column, cells in zip(names, columns, values, strict=True)
        ]
        return list(sending.where_clauses(self.dialect, columns, Rows(fields)))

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
                raise TableError(f"there is no column {field}", None, existing.hint)
            if column in columns:
                problem = f"fields {columns[column]} and {field} both go to column {column.name}"
                raise TableError(problem, None, "Give each field its own name with ~.")
            columns[column] = field
        return list(columns)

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
        self, template: Template, existing: ExistingTable | None, batches: Iterable[Batch]
    ) -> list[int]:
        if self.table.mode == "replace" and not existing:
            raise TableError("there is no such table, and a ? template cannot create it")
        link, columns = self.session.link, [_column_of(slot, existing) for slot in template.slots]
        converters = [
            self._converter(existing, field, columns[k], bool(s and s.stored), k in template.keys)
            for k, (field, s) in enumerate(zip(self.table.fields, template.slots, strict=True))
        ]
        send = partial(sending.send_rows, link, template, existing.sql if existing else "", columns)
        matched: list[int] = []
        unmatched: list[Row] = []
        if self.script.last.starts(r"UPDATE\b.*\bSET\b"):
            send = partial(sending.send_updates, link, self.script.last, unmatched, matched)
        try:
            sending.send_batches(self.session, batches, converters, send)
        except TableError as error:
            if error.span:
                raise
            raise TableError(error.message, None, *error.hints, self.script.last.hint) from None
        if unmatched:
            others = f", nor for {len(unmatched) - 1:,} more" if len(unmatched) > 1 else ""
            first = sending.described(self.table.fields, unmatched[0])
            self._warn(f"the UPDATE matches no row for ({first}){others}")
        return matched

    def probe(self) -> None:
        """Find out before the solve whether writing is bound to fail. It changes nothing."""
        session, agenda = self.session, self.session.agenda
        if agenda.is_unpredictable:
            return
        agenda.has_unknown_effects |= self.table.follows_unprobed
        with table_statement(session, writing=False):
            agenda.is_unpredictable = not leading_sql.probe(session, self.script.first)
            if not agenda.is_unpredictable:
                session.wait(session.dialect.check_not_read_only)
                if not (self.name and session.stored_name(self.name) in agenda.redefined_tables):
                    self._probe_table(self._existing())

    def _probe_table(self, existing: ExistingTable | None) -> None:
        session, template = self.session, self.template
        if existing and self.table.mode == "replace":
            names = session.dialect.names(self._columns_at(self.scope, existing))
            tests = " AND ".join(f"{name} IS NULL" for name in names) or "1 = 1"
            session.check_statement(f"DELETE FROM {existing.sql} WHERE {tests}")
        if template:
            leading_sql.probe_change(session, self.script.last, template.sql)
            if self.name and not existing:
                session.warn(f"{self.place} does not exist yet, and a ? template cannot create it")
            elif existing and template.listed:
                self._probe_required(existing, list(map(existing.column, template.listed)))
        elif existing:
            self._probe_columns(existing)
        else:
            stored, _ = self._new_names()
            session.wait(session.dialect.check_create, stored)
            session.agenda.redefined_tables.add(stored)
        session.agenda.filled_tables |= {existing.sql} if existing else set()

    def _probe_columns(self, existing: ExistingTable) -> None:
        columns = self._columns(existing)
        for place, column in enumerate(columns):
            if column.is_generated and place not in self.keys:
                problem = f"column {column.name} is GENERATED ALWAYS, and takes no value"
                raise TableError(problem, None, "Leave that field out.")
        if self.table.mode == "merge" and self.dialect.is_known:
            self._merge(existing.sql, columns).check_rights()
        if not any(column.is_generated for column in columns):  # Otherwise it can only update.
            insert = insert_template(existing.sql, self.dialect.names(columns))
            self.session.check_statement(insert.sql)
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
        if existing.sql in self.session.agenda.filled_tables or not self.dialect.is_known:
            return True
        known = [place for place in self.keys if self.table.fields[place] in self.table.scalars]
        [(where, values)] = self._clauses(existing, known) if known else [("", ())]
        return bool(self.session.execute(f"SELECT 1 FROM {existing.sql}{where} LIMIT 1", values))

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
