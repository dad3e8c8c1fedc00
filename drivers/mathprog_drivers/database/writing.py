"""Table OUT: fills a `?` template, or appends to, replaces or merges into a table."""

from collections.abc import Iterable, Sequence
from functools import partial

from mathprog_drivers.database.columns import Column, ExistingTable
from mathprog_drivers.database.creating import create_table
from mathprog_drivers.database.fitting import Fitter
from mathprog_drivers.database.leading_sql import sql_hint, table_statement
from mathprog_drivers.database.merging import Merge
from mathprog_drivers.database.output import Output
from mathprog_drivers.database.sending import send_batches, template_sender
from mathprog_drivers.database.session import Session
from mathprog_drivers.database.template import Slot, Template, insert_template
from mathprog_io.plugin import Batch, TableError


class Writer:
    """The writing of one table statement's rows."""

    def __init__(self, session: Session, output: Output) -> None:
        self._session = session
        self._link = session.link
        self._dialect = session.link.dialect
        self._output = output
        self._table = output.table

    def write(self, batches: Iterable[Batch]) -> None:
        session, output = self._session, self._output
        session.wait(self._link.check_writable)
        with table_statement(session, output.script.first, writing=True):
            target = session.find(output.name) if output.name else None
            session.check_undoable(output.name if target else None)
            if output.template:
                self._fill(output.template, target, batches)
                return
            assert output.name
            is_new = target is None
            if target is None:
                batches = list(batches)  # The last row can still change a column's type.
                target = create_table(session, self._table, output.name, batches, output.warn)
            else:
                self._clear(target)
            columns = output.columns(target)
            if self._table.mode != "merge":
                self._insert(columns, batches, target.sql)
                return
            merge = Merge(session, target, columns, output.is_key)
            if self._dialect.is_known:
                merge.through_stage(partial(self._insert, columns, batches), is_new=is_new)
            else:
                send_batches(session, batches, self._fitters(columns), merge.row_by_row())

    def _clear(self, target: ExistingTable) -> None:
        if self._table.mode == "replace":
            self._session.execute(f"DELETE FROM {target.sql}")  # TRUNCATE may commit.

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
                copy_to = self._copy_to(target.sql, list(filter(None, columns)))
        send = template_sender(self._link, template, copy_to)
        try:
            send_batches(self._session, batches, self._fitters(columns, stored), send)
        except TableError as error:
            if error.span:
                raise
            hint = sql_hint(self._output.script.last)
            raise TableError(error.message, None, *error.hints, hint) from None

    def _insert(self, columns: list[Column], batches: Iterable[Batch], table: str) -> None:
        template = insert_template(table, [self._dialect.quote(column.name) for column in columns])
        send = template_sender(self._link, template, self._copy_to(table, columns))
        send_batches(self._session, batches, self._fitters(columns), send)

    def _copy_to(self, table: str, columns: list[Column]) -> tuple[str, str] | None:
        """COPY would let a value into a GENERATED ALWAYS column, which INSERT refuses."""
        if any(column.is_generated for column in columns):
            return None
        return table, f"({', '.join(self._dialect.quote(column.name) for column in columns)})"

    def _fitters(
        self, columns: Sequence[Column | None], stored: Sequence[bool] = ()
    ) -> list[Fitter]:
        fitter = partial(
            Fitter,
            has_infinity=self._dialect.has_infinity,
            needs_numerals=not self._link.refuses_text_as_number,
            warn=self._output.warn,
        )
        return [
            fitter(field, column, stored=kept)
            for field, column, kept in zip(
                self._table.fields, columns, stored or [True] * len(columns), strict=True
            )
        ]


def _column_of(slot: Slot | None, target: ExistingTable | None) -> Column | None:
    if slot is None or target is None:
        return None
    if isinstance(slot.column, str):
        return target.column(slot.column)
    return target.visible[slot.column] if slot.column < len(target.visible) else None
