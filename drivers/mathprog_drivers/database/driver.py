"""The driver behind the names ODBC, MySQL and SQL. The connection decides which library serves."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache

from mathprog_drivers.database.address import parse_address, secrets_of
from mathprog_drivers.database.columns import NUMERIC
from mathprog_drivers.database.leading_sql import run_settings_ahead, safe_part, table_statement
from mathprog_drivers.database.script import NAME, Lexicon, Script, parse_script, scan
from mathprog_drivers.database.session import Session, join_session
from mathprog_drivers.database.table_in import read_table
from mathprog_drivers.database.table_out import TableOut, written_table
from mathprog_drivers.database.template import as_fields, bind, warn_of_long_keys
from mathprog_drivers.database.transaction import locks_for, table_lock
from mathprog_drivers.database.waiting import GAVE_UP, USUAL_LIMIT
from mathprog_io.plugin import Batch, Driver, Option, Table, TableError

ARGUMENTS = "[OPTION=VALUE]... [STATEMENT;]... (TABLE | QUERY | TEMPLATE)"

_LONGEST_LIMIT = 2_000_000  # seconds, which PostgreSQL takes as 32 bits of milliseconds
_NEEDED_MODES = {"scope": "replace", "keep": "merge"}
_CREATES = re.compile(r"(?i)\s*CREATE\s+TABLE")
_TIMED_OUT = rf"(?i){GAVE_UP}|lock (?:wait )?timeout"
_OUTDATED = (
    r"could not serialize|Table definition has changed|Record has changed since"
    r"|truncated or rebuilt|(?i:deadlock)"
)
_parsed = lru_cache(512)(parse_script)  # A table is described, expected, probed and written.


class DatabaseDriver(Driver):
    """Reads and writes a database's tables, in one transaction for each unit of work."""

    options = (
        Option(
            "trim", "Whether trailing spaces are cut from text that is read", "yes", ("yes", "no")
        ),
        Option(
            "encoding", "The encoding of text in an ODBC driver that does not use the usual one"
        ),
        Option("schema", "The schema of a table that is given by its name alone"),
        Option("index", "The fields to index if the table has to be created, as in index=a,b"),
        Option("scope", "mode=replace takes only the rows with this run's values of these fields"),
        Option("keep", "The fields that mode=merge sets only in a new row, as in keep=created_at"),
        Option("lock_timeout", f"The seconds to wait for a lock, in place of {USUAL_LIMIT:g}"),
    )
    modes = ("append", "replace", "merge")
    uses_connection = True
    binds_parameters = allows_dry_run = True

    def expect(self, table: Table) -> None:
        with self._connected(table) as session:
            script = _script(session, table) if table.arguments else None
            is_first_to_write = not session.agenda.locks
            session.agenda.expect(script, table.mode, session.dialect)
            session.agenda.reads += not table.has_statement  # -d reads many tables
            if script and is_first_to_write:
                with suppress(*session.link.errors):  # The statement's own turn will tell.
                    run_settings_ahead(session, script.first)

    def read(self, table: Table) -> Iterator[Batch]:
        with self._opened(table) as (session, script):
            session.agenda.need(locks_for(script, is_output=False))
            if table.unit.is_dry_run:
                script, _ = safe_part(session, script, is_output=False)
                if script.last.is_query and script.last.may_write:
                    table.unit.would_change(session.place)
            yield from read_table(session, table, script)

    def write(self, table: Table, batches: Iterable[Batch]) -> None:
        with self._opened(table) as (session, script):
            session.agenda.need(locks_for(script, is_output=True))
            table, script, batches = as_fields(table, script, batches)
            output = TableOut(session, table, script, self.describe(table))
            output.try_out(list(batches)) if table.unit.is_dry_run else output.write(batches)

    def probe(self, table: Table) -> None:
        with self._opened(table) as (session, script):
            table, script, _ = as_fields(table, script)
            TableOut(session, table, script, self.describe(table)).probe()

    def columns(self, table: Table) -> dict[str, type] | None:
        with self._opened(table) as (session, script), table_statement(session, writing=False):
            existing = session.find(script.last.name or [script.last.text])
        if existing is None:
            return None
        return {c.name: float if c.kind in NUMERIC else object for c in existing.visible}

    def tables(self, table: Table) -> list[str] | None:
        with self._connected(table) as session, table_statement(session, writing=False):
            schema = scan(_schema(session, table), Lexicon()).name
            name = session.stored_name(schema)[-1] if schema else None
            return session.wait(session.dialect.tables, name)

    def limits(self, table: Table) -> tuple[int | None, int | None]:
        with self._connected(table) as session:
            size = re.search(r"\((\d+)", session.dialect.text_type)
            lengths = [int(size[1]) if size else None]
            if table.arguments:
                with table_statement(session, writing=False):
                    if existing := session.find(_script(session, table).last.name or [""]):
                        lengths = [c.length for c in map(existing.column, table.fields) if c]
            return session.dialect.longest_name, min(filter(None, lengths), default=None)

    def lock(self, table: Table) -> None:
        """Takes all the database's locks, since the caller goes on to write tables of any name."""
        with self._opened(table, "write") as (session, script):
            session.wait(session.link.check_writable)
            session.agenda.lock_all(table_lock(script.last.name or [""]).schema)
            session.begin()

    def describe(self, table: Table) -> str:
        database = repr(parse_address(table.location))
        try:
            name = written_table(_parsed(tuple(table.arguments), Lexicon()).last)
        except TableError:
            name = None  # Reported later, when the database's own rules of quoting are known.
        if name and (schema := table.options.get("schema", "").strip()):
            name = f"{schema}.{name}"
        return f"table {name} in {database}" if name else database

    @contextmanager
    def _opened(self, table: Table, action: str = "") -> Iterator[tuple[Session, Script]]:
        with self._connected(table, action) as session:
            script = _script(session, table)
            for name, mode in _NEEDED_MODES.items():
                if name in table.options and not (table.mode == mode and table.has_statement):
                    raise TableError(f"option {name} is only for a table OUT with mode={mode}")
            if script.lost_in_comment:
                table.unit.warn(
                    f"{self.describe(table)}: '{script.lost_in_comment}' is part of the comment"
                    " before it, as arguments are joined on one line. Use /* ... */."
                )
            if table.parameters and session.dialect.compares_text_as_double:
                warn_of_long_keys(script, table)
            yield session, bind(script, table)

    @contextmanager
    def _connected(self, table: Table, action: str = "") -> Iterator[Session]:
        """Gives every failure inside the table's place, and takes the password out of it."""
        address = parse_address(table.location)
        action = action or ("write" if table.mode else "read")
        creates = action == "write" or any(map(_CREATES.match, table.arguments))
        try:
            limit = _lock_timeout(table)
            session = join_session(table, address, create=creates)
            session.waiter.shorten(limit)
            with session.link.explained():
                yield session
        except TableError as error:
            if error.span:
                raise
            texts = [error.message, *error.hints, _advice(table, error.message)]
            # A library may quote any part of a connection that it did not understand.
            for secret in filter(None, secrets_of(address)):
                texts = [re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", t) for t in texts]
            reason, *hints = texts
            message = f"cannot {action} {self.describe(table)}: {reason}"
            raise TableError(message, None, *hints) from None


def _script(session: Session, table: Table) -> Script:
    """The table's SQL, with option `schema` put before its name."""
    lexicon = session.dialect.lexicon
    script = _parsed(tuple(table.arguments), lexicon)
    if not (schema := _schema(session, table)):
        return script
    name = script.last.name
    if script.first or (not name and re.search(r"[\s?]", script.last.code)) or len(name or ()) > 1:
        raise TableError(
            "option schema needs a table's name alone, without other SQL or a schema of its own",
            None,
            f"In SQL, write the schema before each name: {schema}.NAME.",
        )
    text = script.last.text if name else session.dialect.quote(script.last.text)
    return script._replace(last=scan(f"{schema}.{text}", lexicon))


def _schema(session: Session, table: Table) -> str:
    """As SQL, or "" for none."""
    schema = table.options.get("schema", "").strip()
    is_sql = not schema or re.fullmatch(NAME, schema)
    return schema if is_sql else session.dialect.quote(schema)


def _lock_timeout(table: Table) -> float | None:
    if (text := table.options.get("lock_timeout")) is None:
        return None
    with suppress(ValueError):
        if float(text) >= 0:
            return min(float(text), _LONGEST_LIMIT)
    raise TableError(f"option lock_timeout is a number of seconds, and cannot be {text!r}")


def _advice(table: Table, message: str) -> str:
    if re.search(_TIMED_OUT, message):
        return f"To wait longer, {table.how_to_set('lock_timeout=SECONDS')}."
    if re.search(_OUTDATED, message):
        return "The table was changed while this run was using it. Running it again may succeed."
    return ""
