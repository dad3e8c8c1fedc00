"""Table OUT: fills a `?` template, or appends to, replaces or merges into a table."""

import re
from collections.abc import Iterable, Sequence

from mathprog_drivers.database.columns import Column, ExistingTable, Kind
from mathprog_drivers.database.fitting import Fitter, kinds_of
from mathprog_drivers.database.links.base import Row
from mathprog_drivers.database.script import Script, Statement, changed_table, table_name
from mathprog_drivers.database.sending import send_batches, template_sender
from mathprog_drivers.database.session import Session, sql_hint
from mathprog_drivers.database.template import Insertion, Slot, Template, parse_template
from mathprog_io.plugin import Batch, Table, TableError

_STAGE = "mathprog_io_merge"


class Writer:
    """One table statement's writing. Making it checks the arguments and changes nothing."""

    def __init__(self, session: Session, table: Table, script: Script, place: str) -> None:
        self._session = session
        self._link = session.link
        self._dialect = session.link.dialect
        self._table = table
        self._script = script
        self._place = place
        self._template = self._checked_template() if "?" in script.last.code else None
        self._name = self._template.table if self._template else self._checked_name()

    def probe(self) -> None:
        self._link.check_writable()
        session = self._session
        # After such a statement, what exists now says nothing about what will exist then.
        session.expects_new_tables |= any(
            statement.verb not in ("DELETE", "INSERT", "UPDATE", "TRUNCATE")
            for statement in self._script.first
        )
        if session.expects_new_tables or not self._name:
            return
        with session.statement((), writing=False):
            target = session.find(self._name)
            if target:
                session.check_undoable(self._name)
            if target and not self._template:
                self._check_permission(target, self._columns(target))
        session.expects_new_tables = not (target or self._template)
        if self._template and not target:
            session.warn(f"{self._place} does not exist yet, and a ? template cannot create it")

    def write(self, batches: Iterable[Batch]) -> None:
        self._link.check_writable()
        with self._session.statement(self._script.first, writing=True):
            target = self._session.find(self._name) if self._name else None
            if target and self._name:
                self._session.check_undoable(self._name)
            if self._template:
                self._fill(self._template, target, batches)
                return
            if target is None:
                batches = list(batches)  # The last row can still change a column's type.
                target = self._create(batches)
            columns = self._columns(target)
            if self._table.mode == "merge":
                self._merge(target, columns, batches)
                return
            self._clear(target)
            self._insert(target.sql, columns, batches)

    def _checked_template(self) -> Template:
        template = parse_template(self._script.last)
        marks, fields = len(template.slots), len(self._table.fields)
        if marks != fields:
            raise TableError(
                f"the number of ? marks in the template is {marks}, but that of fields is {fields}",
                None,
                "Each ? takes the next field. One in quotes or in a comment is only text.",
            )
        if self._table.mode == "merge" or (self._table.mode == "replace" and not template.inserts):
            needs = "a table name" + (" or an INSERT" if self._table.mode == "replace" else "")
            raise TableError(f"mode={self._table.mode} needs {needs}, not this template")
        return template

    def _checked_name(self) -> list[str]:
        last = self._script.last
        if name := table_name(last):
            return name
        if last.is_command or last.is_query or re.search(r"[()'\"`;=]", last.text):
            raise TableError(
                "the last statement of a table OUT must be a table name, or have ? marks",
                None,
                sql_hint(last),
            )
        return [last.text]

    def _columns(self, target: ExistingTable) -> list[Column]:
        columns: dict[Column, str] = {}
        for field in self._table.fields:
            column = target.column(field)
            if column is None:
                names = ", ".join(column.name for column in target.columns)
                raise TableError(f"there is no column {field}", None, f"Its columns are: {names}.")
            if column in columns:
                raise TableError(
                    f"fields {columns[column]} and {field} both go to column {column.name}",
                    None,
                    "Give each field its own name with ~.",
                )
            columns[column] = field
        return list(columns)

    def _check_permission(self, target: ExistingTable, columns: list[Column]) -> None:
        if self._dialect.ping:
            defaults = ", ".join(["DEFAULT"] * len(columns))
            try:
                self._link.execute(f"SAVEPOINT {_STAGE}")
                self._link.execute(
                    f"EXPLAIN INSERT INTO {target.sql} {self._listed(columns)} VALUES ({defaults})"
                )
            except self._link.errors as error:
                if re.search("command denied|permission denied", str(error)):
                    raise
                self._link.execute(f"ROLLBACK TO SAVEPOINT {_STAGE}")

    def _create(self, batches: list[Batch]) -> ExistingTable:
        assert self._name
        dialect, fields = self._dialect, self._table.fields
        name = self._session.stored_name(self._name)
        columns = list(map(dialect.fold, fields))
        if len(set(columns)) < len(columns):
            columns = list(fields)
        for each in (*name, *columns):
            if dialect.longest_name and len(each.encode()) > dialect.longest_name:
                raise TableError(f"the name {each} is longer than {dialect.longest_name} bytes")
        kinds: list[set[Kind]] = [
            set().union(*(kinds_of(batch.columns[k]) for batch in batches))
            or ({Kind.DOUBLE} if field in self._table.numeric else set())
            for k, field in enumerate(fields)
        ]
        types = list(map(dialect.column_type, kinds))
        definition = ", ".join(map("{} {}".format, map(dialect.quote, columns), types))
        self._session.create_table(dialect.qualified(name), definition)
        for field, held, declared in zip(fields, kinds, types, strict=True):
            if declared and Kind.TEXT in held and len(held) > 1:
                self._warn(f"field {field} holds text and numbers, so its numbers become text")
        target = self._session.find(self._name)
        if target is None:
            raise TableError("the table was created, but cannot be found by that name")
        return target

    def _clear(self, target: ExistingTable) -> None:
        if self._table.mode == "replace":
            self._link.execute(f"DELETE FROM {target.sql}")  # TRUNCATE may commit.

    def _fill(
        self, template: Template, target: ExistingTable | None, batches: Iterable[Batch]
    ) -> None:
        columns = [_column_of(slot, target) for slot in template.slots]
        stored = [slot is not None and slot.stored for slot in template.slots]
        copy_to = None
        if self._table.mode == "replace" and not target:
            raise TableError("there is no such table, and a ? template cannot create it")
        if target:
            self._clear(target)
            if template.insertion and template.insertion.plain and all(columns):
                copy_to = target.sql, self._listed(list(filter(None, columns)))
        send = template_sender(self._link, template, copy_to)
        try:
            send_batches(self._session, batches, self._fitters(columns, stored), send)
        except TableError as error:
            if error.span:
                raise
            raise TableError(
                error.message, None, *error.hints, sql_hint(self._script.last)
            ) from None

    def _insert(self, table: str, columns: list[Column], batches: Iterable[Batch]) -> None:
        listed = self._listed(columns)
        send = template_sender(
            self._link, _insert_template(table, listed, len(columns)), (table, listed)
        )
        send_batches(self._session, batches, self._fitters(columns), send)

    def _merge(
        self, target: ExistingTable, columns: list[Column], batches: Iterable[Batch]
    ) -> None:
        """Through a staging table, so that the target needs no unique index, nor any index."""
        link, dialect = self._link, self._dialect
        is_key = [field in self._table.keys for field in self._table.fields]
        if not dialect.is_known:
            self._merge_row_by_row(target, columns, is_key, batches)
            return
        key_columns = [column for column, key in zip(columns, is_key, strict=True) if key]
        keys = [dialect.quote(column.name) for column in key_columns]
        values = [dialect.quote(column.name) for column in columns if column not in key_columns]
        listed, grouped = self._listed(columns), ", ".join(keys)
        link.execute(
            f"CREATE TEMPORARY TABLE {_STAGE} {dialect.stage_index(key_columns)}"
            f" AS SELECT {listed[1:-1]} FROM {target.sql} WHERE 1 = 0"
        )
        self._insert(_STAGE, columns, batches)
        twice = f"SELECT {grouped} FROM {_STAGE} GROUP BY {grouped} HAVING COUNT(*) > 1 LIMIT 1"
        for key in link.execute(twice):
            raise TableError(f"two of the rows to merge have the key ({', '.join(map(str, key))})")
        for sql in dialect.merging(target.sql, _STAGE, values, keys):
            link.execute(sql)
        link.execute(f"INSERT INTO {target.sql} {listed} SELECT {listed[1:-1]} FROM {_STAGE}")
        link.execute(dialect.drop_temporary.format("TABLE", _STAGE))

    def _merge_row_by_row(
        self,
        target: ExistingTable,
        columns: list[Column],
        is_key: list[bool],
        batches: Iterable[Batch],
    ) -> None:
        link, names = self._link, [self._dialect.quote(column.name) for column in columns]
        keys = [k for k, key in enumerate(is_key) if key]
        values = [k for k, key in enumerate(is_key) if not key] or keys
        pieces = [
            f"{', ' if n else f'UPDATE {target.sql} SET '}{names[k]} = "
            for n, k in enumerate(values)
        ]
        pieces += [f" {'AND' if n else 'WHERE'} {names[k]} = " for n, k in enumerate(keys)]
        update = link.with_marks([*pieces, ""])
        insert = link.with_marks(
            _insert_template(target.sql, self._listed(columns), len(names)).pieces
        )

        def send(_: int, rows: Sequence[Row]) -> None:
            with link.cursor() as cursor:
                for row in rows:
                    cursor.execute(update, [row[k] for k in (*values, *keys)])
                    if cursor.rowcount < 0:
                        raise TableError(
                            "mode=merge needs row counts, which this database withholds"
                        )
                    if cursor.rowcount == 0:
                        cursor.execute(insert, row)

        send_batches(self._session, batches, self._fitters(columns), send)

    def _fitters(
        self, columns: Sequence[Column | None], stored: Sequence[bool] = ()
    ) -> list[Fitter]:
        return [
            Fitter(
                field, column, stored=kept, has_infinity=self._dialect.has_infinity, warn=self._warn
            )
            for field, column, kept in zip(
                self._table.fields, columns, stored or [True] * len(columns), strict=True
            )
        ]

    def _listed(self, columns: Sequence[Column]) -> str:
        return f"({', '.join(self._dialect.quote(column.name) for column in columns)})"

    def _warn(self, message: str) -> None:
        self._session.warn(f"{self._place}: {message}")


def written_table(statement: Statement) -> str | None:
    """The table that a table OUT's last statement writes to, for messages."""
    if "?" not in statement.code:
        return None if statement.is_command or statement.is_query else statement.text
    return ".".join(changed_table(statement) or ()) or None


def _insert_template(table: str, listed: str, width: int) -> Template:
    head, row = f"INSERT INTO {table} {listed} VALUES ", ["(", *[", "] * (width - 1), ")"]
    pieces = [head + row[0], *row[1:]]
    return Template(pieces, [None] * width, insertion=Insertion(head, row, "", plain=True))


def _column_of(slot: Slot | None, target: ExistingTable | None) -> Column | None:
    if slot is None or target is None:
        return None
    if isinstance(slot.column, str):
        return target.column(slot.column)
    return target.columns[slot.column] if slot.column < len(target.columns) else None
