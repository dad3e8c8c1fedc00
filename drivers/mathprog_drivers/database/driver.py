"""The driver behind the names ODBC, MySQL and SQL. The connection decides which library serves."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from mathprog_drivers.database.address import address_of
from mathprog_drivers.database.binding import as_fields, bind
from mathprog_drivers.database.columns import NUMERIC
from mathprog_drivers.database.reading import read_table
from mathprog_drivers.database.script import Lexicon, Script, parse_script, table_name
from mathprog_drivers.database.session import Session, join_session
from mathprog_drivers.database.writing import Writer, written_table
from mathprog_io.plugin import Batch, Driver, Option, Table, TableError

ARGUMENTS = "[OPTION=VALUE]... [STATEMENT;]... (TABLE | QUERY | TEMPLATE)"
_IN_SCHEMA = "SELECT table_name FROM information_schema.tables WHERE table_schema = "
_CATALOGUES = {
    "sqlite": "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')",
    "postgres(?:ql)?": f"{_IN_SCHEMA}current_schema()",
    "mysql|mariadb": f"{_IN_SCHEMA}database()",
}
_LOCKS = {
    "postgres(?:ql)?": "SELECT 1 FROM pg_advisory_xact_lock(7881708857450983271)",
    "mysql|mariadb": "SELECT GET_LOCK(MD5(CONCAT('mathprog_io.', DATABASE())), 3600)",
}


class DatabaseDriver(Driver):
    options = (
        Option(
            "trim", "Whether trailing spaces are cut from text that is read", "yes", ("yes", "no")
        ),
        Option(
            "encoding", "The encoding of text in an ODBC driver that does not use the usual one"
        ),
    )
    modes = ("append", "replace", "merge")
    uses_connection = True
    binds_parameters = True

    def read(self, table: Table) -> Iterator[Batch]:
        with self._opened(table, "read") as (session, script):
            yield from read_table(session, table, script)

    def write(self, table: Table, batches: Iterable[Batch]) -> None:
        with self._opened(table, "write") as (session, script):
            table, script, batches = as_fields(table, script, batches)
            Writer(session, table, script, self.describe(table)).write(batches)

    def probe(self, table: Table) -> None:
        with self._opened(table, "write") as (session, script):
            table, script, _ = as_fields(table, script)
            Writer(session, table, script, self.describe(table)).probe()

    def columns(self, table: Table) -> dict[str, type] | None:
        with self._opened(table, "read") as (session, script), session.statement((), writing=False):
            target = session.find(table_name(script.last) or [script.last.text])
        if target is None:
            return None
        return {c.name: float if c.kind in NUMERIC else object for c in target.columns}

    def tables(self, table: Table) -> list[str] | None:
        with self._opened(replace(table, arguments=["t"]), "read") as (session, _):
            query = _for_scheme(_CATALOGUES, table.location)
            with session.statement((), writing=False):
                return [row[0] for row in session.link.execute(query)] if query else None

    def lock(self, table: Table) -> None:
        with self._opened(table, "write") as (session, _), session.statement((), writing=True):
            if query := _for_scheme(_LOCKS, table.location):
                session.link.execute(query)

    def describe(self, table: Table) -> str:
        database = repr(address_of(table))
        try:
            name = written_table(parse_script(table.arguments, Lexicon()).last)
        except TableError:
            name = None  # Reported later, when the database's own rules of quoting are known.
        return f"table {name} in {database}" if name else database

    @contextmanager
    def _opened(self, table: Table, action: str) -> Iterator[tuple[Session, Script]]:
        """Gives every failure inside the table's place, and takes the password out of it."""
        address = address_of(table)
        creates = action == "write" or any(
            re.match(r"(?i)\s*CREATE\s+TABLE", a) for a in table.arguments
        )
        try:
            session = join_session(table, address, create=creates)
            try:
                script = parse_script(table.arguments, session.link.dialect.lexicon)
                if script.lost_in_comment:
                    table.unit.warn(
                        f"{self.describe(table)}: '{script.lost_in_comment}' is part of the comment"
                        " before it, as arguments are joined on one line. Use /* ... */."
                    )
                yield session, bind(script, table)
            except session.link.errors as error:
                raise TableError(session.link.explain(error)) from None
        except TableError as error:
            if error.span:
                raise
            reason, *hints = (_without(address.secrets, t) for t in (error.message, *error.hints))
            message = f"cannot {action} {self.describe(table)}: {reason}"
            raise TableError(message, None, *hints) from None


def _for_scheme(queries: dict[str, str], url: str) -> str | None:
    fitting = (sql for scheme, sql in queries.items() if re.match(rf"(?i)\s*(?:{scheme})[+:]", url))
    return next(fitting, None)


def _without(secrets: list[str], text: str) -> str:
    """A library may quote any part of a connection that it did not understand."""
    for secret in filter(None, secrets):
        text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", text)
    return text
