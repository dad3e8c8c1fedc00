"""The evaluator's link to the outside: runs table statements through drivers, and keeps text.

What only tables need is imported on first use, so that other models start sooner.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from mathprog_core.data.given import GivenParameter, GivenSet
from mathprog_core.errors import TableError
from mathprog_core.source import Span
from mathprog_core.store.arrays import Array
from mathprog_core.store.symbols import Symbols, plain_text
from mathprog_core.syntax.expressions import Literal, Type
from mathprog_core.syntax.statements import CheckedModel, TableIn, TableOut, TableStatement
from mathprog_core.tables.connections import Connections
from mathprog_core.tables.failures import guarded
from mathprog_core.tables.held_files import Rescue, held_error, is_held
from mathprog_core.tables.unit import Unit, Written

if TYPE_CHECKING:
    from mathprog_core.tables.access import TableAccess
    from mathprog_core.tables.contract import Coded
    from mathprog_core.tables.records import RecordFault, Records


class Exchange:
    """A run's link to the outside: it runs table statements, and takes the model's printed text.

    `arguments` are always a table statement's: the driver's name, the location, the rest.
    `display` takes the model's own output and `notify` warnings. `standard_output` takes what the
    model sends to /dev/stdout, in place of `sys.stdout`. A call outside `unit_of_work` is a unit
    of its own. `committed` lists what the units so far have written. If `faults` is set to a
    list, the faults in records go there in place of being raised.
    """

    def __init__(
        self,
        *,
        connections: Connections,
        display: Callable[[str], None],
        notify: Callable[[str], None],
        standard_output: Callable[[str], None] | None = None,
    ) -> None:
        self.committed: list[Written] = []
        self.table_files: set[str] = set()  # those that were read or written so far
        self.faults: list[RecordFault] | None = None
        self._connections = connections
        self._display = display
        self._notify = notify
        self._standard_output = standard_output
        self._notified: set[str] = set()
        self._unit: Unit | None = None
        self._rescue: Rescue | None = None
        self._first_arguments: dict[Span, str | None] = {}  # None until it is computed

    def expect(self, model: CheckedModel) -> None:
        """Warn of a `--dsn` name that none of the model's tables uses, as soon as that is sure."""
        for statement in model.statements:
            if isinstance(statement, TableStatement) and len(statement.arguments) > 1:
                first = statement.arguments[1]
                known = plain_text(first.value) if isinstance(first, Literal) else None
                self._first_arguments[statement.span] = known
        self._warn_of_unused_names()

    @contextmanager
    def unit_of_work(self) -> Iterator[Unit]:
        """Commit on a clean exit, else roll back. Inside another unit, this is part of that."""
        if self._unit:
            yield self._unit
            return
        unit = self._unit = Unit(self._notify_once, self._standard_output, self._rescue)
        try:
            with unit:
                yield unit
        finally:
            self._unit = None
            self.committed += unit.committed

    @contextmanager
    def rescuing(self) -> Iterator[Rescue]:
        """In the block, a file that another program holds loses no result. The error follows."""
        rescue = self._rescue = Rescue()
        try:
            yield rescue
        except BaseException:
            if lost := rescue.error():
                self._notify(str(lost))
            raise
        finally:
            self._rescue = None
        if error := rescue.error():
            raise error

    def read(
        self,
        arguments: Sequence[str],
        fields: Sequence[str],
        keys: Sequence[str],
        symbols: Symbols,
        *,
        numeric: Collection[str] = (),
        name: str = "",
        span: Span | None = None,
    ) -> Records:
        """Read `keys` and `fields`: as numbers those in `numeric`, and all others as symbols."""
        symbolic = [field for field in fields if field not in numeric]
        return self._read(arguments, keys, symbolic, list(numeric), symbols, name, span)

    def write(
        self,
        arguments: Sequence[str],
        fields: Sequence[str],
        batches: Iterable[Sequence[Array | Coded]],
        *,
        numeric: Sequence[str] = (),
        name: str = "",
        span: Span | None = None,
    ) -> None:
        """A batch has a column for each field: float64, or `Coded` over strings and floats."""
        with self.unit_of_work() as unit:
            self._open(unit, arguments, fields, None, name, span, numeric).write(batches)

    def probe(
        self,
        arguments: Sequence[str],
        fields: Sequence[str],
        *,
        name: str = "",
        span: Span | None = None,
    ) -> None:
        """Fail now if a later `write` is bound to."""
        with self.unit_of_work() as unit:
            self._open(unit, arguments, fields, None, name, span).probe()

    @contextmanager
    def access(self, arguments: Sequence[str], *, writing: bool) -> Iterator[TableAccess]:
        """The table that these arguments name, for the driver's methods that no statement calls."""
        with self.unit_of_work() as unit:
            yield self._open(unit, arguments, (), None if writing else (), "", None)

    def read_table(
        self, statement: TableIn, arguments: Sequence[str], symbols: Symbols
    ) -> dict[str, GivenSet | GivenParameter]:
        targets = [(p.name, field, p.kind == "symbolic") for p, field in statement.parameters]
        records = self._read(
            arguments,
            statement.key_fields,
            [field for _, field, symbolic in targets if symbolic],
            [field for _, field, symbolic in targets if not symbolic],
            symbols,
            statement.name,
            statement.span,
        )
        given: dict[str, GivenSet | GivenParameter] = {}
        if statement.control_set:
            given[statement.control_set.name] = records.given_set()
        for name, field, symbolic in targets:
            given[name] = records.given_parameter(field, symbolic=symbolic)
        return given

    def write_table(
        self,
        statement: TableOut,
        arguments: Sequence[str],
        batches: Iterable[list[Array]],
        symbols: Symbols,
    ) -> None:
        from mathprog_core.tables.feed import output_columns

        fields = [field for _, field in statement.fields]
        columns = (output_columns(batch, symbols) for batch in batches)
        numeric = [field for node, field in statement.fields if node.type is Type.NUMBER]
        self.write(
            arguments, fields, columns, numeric=numeric, name=statement.name, span=statement.span
        )

    def looks_ahead(self, driver_name: str) -> bool:
        from mathprog_core.tables.contract import Driver
        from mathprog_core.tables.registry import load_driver

        return type(load_driver(driver_name)).expect is not Driver.expect

    def expect_table(self, statement: TableStatement, arguments: Sequence[str]) -> None:
        """As `Driver.expect`."""
        if isinstance(statement, TableOut):
            fields, keys = [field for _, field in statement.fields], None
        else:
            assert isinstance(statement, TableIn)
            keys = statement.key_fields
            fields = [*keys, *(field for _, field in statement.parameters)]
        with self.unit_of_work() as unit:
            self._open(unit, arguments, fields, keys, statement.name, statement.span).expect()

    def probe_table(self, statement: TableOut, arguments: Sequence[str]) -> None:
        fields = [field for _, field in statement.fields]
        self.probe(arguments, fields, name=statement.name, span=statement.span)

    def probe_text(self, file: str) -> None:
        if is_held(file):
            raise held_error(file)

    def write_text(self, file: str | None, text: str, *, append: bool) -> None:
        if file is None:
            self._display(text)
        elif self._unit:
            self._unit.write_text(file, text, append=append)
        else:
            with self.unit_of_work() as unit:
                unit.write_text(file, text, append=append)

    def _read(
        self,
        arguments: Sequence[str],
        keys: Sequence[str],
        symbolic: Sequence[str],
        numeric: Sequence[str],
        symbols: Symbols,
        name: str,
        span: Span | None,
    ) -> Records:
        fields = list(dict.fromkeys([*keys, *symbolic, *numeric]))
        only_numeric = [field for field in numeric if field not in keys and field not in symbolic]
        with self.unit_of_work() as unit:
            access = self._open(unit, arguments, fields, keys, name, span, only_numeric)
            return access.read(symbols, symbolic, numeric, faults=self.faults)

    def _open(
        self,
        unit: Unit,
        arguments: Sequence[str],
        fields: Sequence[str],
        keys: Sequence[str] | None,
        name: str,
        span: Span | None,
        numeric: Sequence[str] = (),
    ) -> TableAccess:
        """The table that a statement's arguments name. `keys` is None in writing."""
        from mathprog_core.tables.access import TableAccess
        from mathprog_core.tables.contract import Table
        from mathprog_core.tables.options import bound_parameters, split_arguments
        from mathprog_core.tables.registry import load_driver

        with guarded(f"table {name}".strip(), "open", span):
            driver = load_driver(arguments[0])
            if len(arguments) < 2:
                raise TableError(f"the {arguments[0]} driver needs arguments: {driver.usage}")
            location = arguments[1]
            if span in self._first_arguments:
                self._first_arguments[span] = location
                self._warn_of_unused_names()
            if driver.uses_connection:
                location = self._connections.resolve(location)
            else:
                self.table_files.add(location)
            options, rest, mode, merge_keys = split_arguments(
                arguments[0], driver, arguments[2:], fields if keys is None else None
            )
            keys = merge_keys if keys is None else keys
            bound = bound_parameters(driver, arguments)
            table = Table(name, location, rest, options, fields, keys, mode, unit, numeric, bound)
        return TableAccess(arguments[0], driver, table, unit, span)

    def _warn_of_unused_names(self) -> None:
        known = [text for text in self._first_arguments.values() if text is not None]
        if len(known) == len(self._first_arguments):
            for message in self._connections.unused(known):
                self._notify_once(message)

    def _notify_once(self, message: str) -> None:
        if message not in self._notified:
            self._notified.add(message)
            self._notify(message)
