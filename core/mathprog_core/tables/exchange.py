"""A run's link to the outside: it opens table bindings, and takes the model's printed text.

What only tables need is imported on first use, so that other models start sooner.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

from mathprog_core.data.binding import Binding
from mathprog_core.data.given import Given
from mathprog_core.errors import MathProgError, TableError, listed
from mathprog_core.source import Span
from mathprog_core.storage.addresses import normalized, scheme_of
from mathprog_core.storage.held_files import UnsavedFiles, held_error, is_held
from mathprog_core.storage.snapshot import CURRENT
from mathprog_core.store.symbols import Symbols, plain_text
from mathprog_core.syntax.expressions import Literal
from mathprog_core.syntax.statements import CheckedModel, TableStatement
from mathprog_core.tables.connections import Connections
from mathprog_core.tables.devices import is_device
from mathprog_core.tables.unit import DryRun, Unit, Written

if TYPE_CHECKING:
    from mathprog_core.tables.access import Columns, OpenTable


class InputOutput:
    """The tables and files that a model reads and writes: an `Exchange`, or a `Recorder`."""

    def read(self, binding: Binding, symbols: Symbols) -> Mapping[str, Given]:
        """The data for the control set and for each parameter, by name."""
        raise NotImplementedError

    def write(self, binding: Binding, batches: Iterable[Columns]) -> None:
        """Take all the batches of an output table."""

    def write_text(self, file: str | None, text: str, *, append: bool) -> None:
        """`printf` and `display` text, to `file` or else to the display output."""

    def looks_ahead(self, driver_name: str) -> bool:
        """Whether this driver has any use for `expect`."""
        return False

    def expect(self, binding: Binding) -> None:
        """Hear of a statement before its turn. It may have only its driver and location so far."""

    def probe(self, binding: Binding) -> None:
        """Before the solve, fail if a later write to this table is bound to."""

    def probe_text(self, file: str) -> None:
        """Before the solve, fail if another program holds a file that `printf` will write."""


class Exchange(InputOutput):
    """A run's link to the outside, through which every table is opened.

    `display` takes the model's own output and `notify` warnings. `standard_output` takes what the
    model sends to /dev/stdout, in place of `sys.stdout`. A call outside `unit_of_work` is a unit
    of its own. `committed` lists what the units so far have written. With a `dry_run`, every unit
    is a trial, and begins by making the writes of those before it again.
    """

    def __init__(
        self,
        notify: Callable[[str], None],
        connections: Connections | None = None,
        display: Callable[[str], None] = lambda text: None,
        standard_output: Callable[[str], None] | None = None,
    ) -> None:
        self.committed: list[Written] = []
        self.table_files: set[str] = set()  # those that statements have read or written so far
        self.unsaved: UnsavedFiles | None = None
        self.dry_run: DryRun | None = None
        self._is_behind = False
        self._connections = connections or Connections(environ={})
        self._display = display
        self._notify = notify
        self._standard_output = standard_output
        self._notified: set[str] = set()
        self._unit: Unit | None = None
        self._announced: set[Span | None] = set()  # in this unit
        self._first_arguments: dict[Span, str | None] = {}  # None until it is computed

    def check_connections(self, model: CheckedModel) -> None:
        """Warn of a `--dsn` name that none of the model's tables uses, as soon as that is sure."""
        for statement in model.statements:
            if isinstance(statement, TableStatement) and len(statement.arguments) > 1:
                first = statement.arguments[1]
                known = plain_text(first.value) if isinstance(first, Literal) else None
                self._first_arguments[statement.span] = known
        self._warn_of_unused_names()

    @property
    def unit(self) -> Unit:
        """The unit of work that is under way."""
        assert self._unit
        return self._unit

    @contextmanager
    def unit_of_work(self, *, is_trial: bool = False) -> Iterator[None]:
        """Commit on a clean exit, else roll back. Inside another unit, this is part of that.

        A trial is always rolled back.
        """
        if self._unit:
            yield
            return
        self._begin(is_trial)
        try:
            yield
        except BaseException as error:
            if isinstance(error, MathProgError) and self.dry_run and self.dry_run.untried:
                error.hints.append(f"The dry run has not written {listed(self.dry_run.untried)}.")
            self._end(commits=False)
            raise
        self._end(commits=True)

    def restart(self, *, commits: bool) -> None:
        """End the unit of work early, and go on in a new one."""
        is_trial = self.unit.is_trial
        try:
            self._end(commits=commits)
        finally:
            self._begin(is_trial)

    @contextmanager
    def keeping_unsaved_files(self) -> Iterator[None]:
        """In the block, a file that another program holds loses no result. The error follows."""
        unsaved = self.unsaved = UnsavedFiles()
        try:
            yield
        except BaseException:
            if lost := unsaved.error():
                self._notify(str(lost))
            raise
        finally:
            self.unsaved = None
        if error := unsaved.error():
            raise error

    def open(self, binding: Binding) -> OpenTable:
        """The table, for the unit of work that is under way."""
        from mathprog_core.tables.access import OpenTable

        self._catch_up()
        return OpenTable(binding, self.unit, self._location)

    def read(self, binding: Binding, symbols: Symbols) -> Mapping[str, Given]:
        with self.unit_of_work():
            table = self.open(binding)
            if not (dry_run := self.dry_run):
                return table.read_objects(symbols, None)
            count = dry_run.count
            try:
                return table.read_objects(symbols, None)
            finally:
                if dry_run.count > count:  # its SQL has changed something
                    self._remember(lambda: self.open(binding).read_objects(Symbols(), None))
                if places := listed(dry_run.untried):
                    self.warn(
                        f"table {binding.name} cannot see what a real run would by then have "
                        f"written to {places}"
                    )

    def write(self, binding: Binding, batches: Iterable[Columns]) -> None:
        with self.unit_of_work():
            table = self.open(binding)
            if self.dry_run:
                from mathprog_core.tables.access import copied

                batches = copied(batches)
                self._remember(lambda: self.open(binding).write(batches), binding.location)
            table.write(batches)

    def probe(self, binding: Binding) -> None:
        with self.unit_of_work():
            is_unsure = binding.follows_unprobed or bool(self.dry_run and self.dry_run.untried)
            self.open(binding._replace(follows_unprobed=is_unsure)).probe()

    def check(self, binding: Binding) -> None:
        """As `probe`, for a run that will not write, and so need not have the database at hand."""
        from mathprog_core.tables.registry import load_driver

        with self.unit_of_work():
            try:
                if is_connected := load_driver(binding.driver).uses_connection:
                    self.open(binding._replace(options=())).tables()
            except TableError as error:
                return self.warn(f"table {binding.name} is not checked: {error.message}")
            table = self.open(binding)
            if is_connected:
                table.probe()

    def looks_ahead(self, driver_name: str) -> bool:
        from mathprog_core.tables.contract import Driver
        from mathprog_core.tables.registry import load_driver

        return type(load_driver(driver_name)).expect is not Driver.expect

    def expect(self, binding: Binding) -> None:
        with self.unit_of_work():
            if binding.span not in self._announced:
                self._announced.add(binding.span)
                self.open(binding).expect()

    def probe_text(self, file: str) -> None:
        if is_held(file):
            raise held_error(file)

    def write_text(self, file: str | None, text: str, *, append: bool) -> None:
        if file is None:
            return self._display(text)
        with self.unit_of_work():
            if self.dry_run:
                self._catch_up()
                self._remember(lambda: self.unit.write_text(file, text, append=append), file)
            self.unit.write_text(file, text, append=append)

    def warn(self, message: str) -> None:
        """Tell the user something, once in the run."""
        if message not in self._notified:
            self._notified.add(message)
            self._notify(message)

    def _begin(self, is_trial: bool) -> None:
        self._unit = Unit(
            self.warn, self._standard_output, self.unsaved, is_trial=is_trial, dry_run=self.dry_run
        )
        self._announced, self._is_behind = set(), True
        self._outer = CURRENT.set(self._unit.snapshot)

    def _remember(self, step: Callable[[], object], location: str | None = None) -> None:
        if self.dry_run and not (location and is_device(location)):
            self.dry_run.steps.append(step)

    def _catch_up(self) -> None:
        if self.dry_run and self._is_behind:
            self._is_behind, self.dry_run.is_repeating = False, True
            for step in self.dry_run.steps:
                step()
            self.dry_run.is_repeating = False

    def _end(self, *, commits: bool) -> None:
        unit = self.unit
        try:
            unit.__exit__(None if commits else Exception)
        finally:
            self._unit = None
            CURRENT.reset(self._outer)
            self.committed += unit.committed

    def _location(self, binding: Binding, written: str, is_connection: bool) -> str:
        """Where the table really is: `--dsn` may replace a statement's connection."""
        if not binding.has_statement:
            return written
        if binding.span in self._first_arguments:
            self._first_arguments[binding.span] = written
            self._warn_of_unused_names()
        if is_connection:
            return self._connections.resolve(written)
        location = normalized(written) if scheme_of(written) == "file" else written
        self.table_files.add(location)
        return location

    def _warn_of_unused_names(self) -> None:
        known = [text for text in self._first_arguments.values() if text is not None]
        if len(known) == len(self._first_arguments):
            for message in self._connections.unused(known):
                self.warn(message)
