"""mode=merge: updates the rows whose keys are there, and adds the others."""

from collections.abc import Callable, Sequence

from mathprog_drivers.database.columns import Column, ExistingTable
from mathprog_drivers.database.links.base import Link, Row
from mathprog_drivers.database.sending import Send
from mathprog_drivers.database.session import Session
from mathprog_drivers.database.template import insert_template
from mathprog_io.plugin import TableError

_STAGE = "mathprog_io_merge"


class Merge:
    """A merge of rows with these `columns` into `target`. `is_key` has an entry for each."""

    def __init__(
        self, session: Session, target: ExistingTable, columns: list[Column], is_key: list[bool]
    ) -> None:
        quote = session.link.dialect.quote
        self._session = session
        self._link: Link = session.link
        self._table = target.sql
        self._names = [quote(column.name) for column in columns]
        self._key_places = [k for k, key in enumerate(is_key) if key]
        self._value_places = [k for k, key in enumerate(is_key) if not key]
        self._key_columns = [columns[k] for k in self._key_places]
        self._keys = [self._names[k] for k in self._key_places]
        self._values = [self._names[k] for k in self._value_places]

    def check_rights(self) -> None:
        """Raise if the staging table may not be made, or the target not updated from it."""
        link, dialect = self._link, self._link.dialect
        self._make_stage()
        for sql in dialect.merging(self._table, _STAGE, self._values, self._keys):
            if not sql.startswith("ANALYZE"):
                self._session.check_statement([sql])
        link.execute(dialect.drop_temporary.format("TABLE", _STAGE))

    def through_stage(self, fill: Callable[[str], None], *, is_new: bool) -> None:
        """By way of a temporary table, so that the target needs no unique index, nor any index.

        `fill` inserts the rows into the table that it is given. A target that `is_new` is empty.
        """
        session, dialect = self._session, self._link.dialect
        listed, keys = ", ".join(self._names), ", ".join(self._keys)
        self._make_stage()
        fill(_STAGE)
        twice = f"SELECT {keys} FROM {_STAGE} GROUP BY {keys} HAVING COUNT(*) > 1 LIMIT 1"
        for key in session.execute(twice):
            raise _repeated(key)
        if not is_new:
            for sql in dialect.merging(self._table, _STAGE, self._values, self._keys):
                session.execute(sql)
        # Even an INSERT of no rows is refused if it names a GENERATED ALWAYS key.
        if session.execute(f"SELECT 1 FROM {_STAGE} LIMIT 1"):
            session.execute(f"INSERT INTO {self._table} ({listed}) SELECT {listed} FROM {_STAGE}")
        session.execute(dialect.drop_temporary.format("TABLE", _STAGE))

    def row_by_row(self) -> Send:
        """For a database that may have no temporary tables."""
        link, names, keys = self._link, self._names, self._key_places
        values = self._value_places or keys
        pieces = [
            f"{', ' if n else f'UPDATE {self._table} SET '}{names[k]} = "
            for n, k in enumerate(values)
        ]
        pieces += [f" {'AND' if n else 'WHERE'} {names[k]} = " for n, k in enumerate(keys)]
        update = link.with_marks([*pieces, ""])
        insert = link.with_marks(insert_template(self._table, names).pieces)
        seen: set[Row] = set()

        def send(_: int, rows: Sequence[Row]) -> None:
            with link.cursor() as cursor:
                for row in rows:
                    key = tuple(row[k] for k in keys)
                    if key in seen:
                        raise _repeated(key)
                    seen.add(key)
                    cursor.execute(update, [*(row[k] for k in values), *key])
                    if cursor.rowcount < 0:
                        raise TableError(
                            "mode=merge needs row counts, which this database withholds"
                        )
                    if cursor.rowcount == 0:
                        cursor.execute(insert, row)

        return send

    def _make_stage(self) -> None:
        listed = ", ".join(self._names)
        try:
            self._session.execute(
                self._link.dialect.staging(_STAGE, self._table, listed, self._key_columns)
            )
        except self._link.errors as error:
            hint = "mode=merge needs the rights to read the table, and to make a temporary one."
            reason = self._link.explain(error)
            raise TableError(reason, None, hint * ("denied" in reason)) from None


def _repeated(key: Row) -> TableError:
    return TableError(f"two of the rows to merge have the key ({', '.join(map(str, key))})")
