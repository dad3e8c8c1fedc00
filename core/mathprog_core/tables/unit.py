"""The unit of work: the files and transactions that a run keeps together, or not at all."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar, cast

from mathprog_core.errors import MathProgError, TableError, listed
from mathprog_core.interruption import checkpoint, holding_signals
from mathprog_core.redaction import redact
from mathprog_core.storage.addresses import file_name, folder_of, within
from mathprog_core.storage.held_files import UnsavedFiles
from mathprog_core.tables.devices import Devices, is_device, is_terminal
from mathprog_core.tables.dry_run import DEVICE, DryRun, TableChange
from mathprog_core.tables.failures import guarded
from mathprog_core.tables.printing import Printing, encoded
from mathprog_core.tables.staging import StagedFile, Staging, pour, writing
from mathprog_core.tables.workspace import FolderReader

if TYPE_CHECKING:  # a run without tables starts sooner without these
    from pathlib import Path

    from mathprog_core.tables.contract import Transaction

_Transaction = TypeVar("_Transaction", bound="Transaction")


class Written(NamedTuple):
    """A table and its number of rows, or a `printf` file and None."""

    place: str
    rows: int | None


class Unit:
    """A unit of work. It commits when its `with` block ends well, and otherwise rolls back.

    Afterwards `committed` lists what has lasted. `standard_output` takes what is sent to
    /dev/stdout, in place of `sys.stdout`. A rollback keeps printed text as NAME.partial. A unit
    that `is_trial` always rolls back, and keeps nothing. So does one of a `dry_run`, but only once
    its writes are prepared.
    """

    def __init__(
        self,
        notify: Callable[[str], None],
        standard_output: Callable[[str], None] | None = None,
        unsaved: UnsavedFiles | None = None,
        *,
        is_trial: bool = False,
        dry_run: DryRun | None = None,
    ) -> None:
        self.dry_run, self.is_dry_run = dry_run, bool(dry_run)
        self.is_trial = is_trial or self.is_dry_run
        self.committed: list[Written] = []
        self._notify = notify
        self._has_ended = False
        self._staging = Staging(self.warn, unsaved)
        self.snapshot = self._staging.snapshot
        self._printing = Printing(self._staging)
        self._devices = Devices(standard_output)
        self._staged_files: dict[str, StagedFile | None] = {}  # None for a device
        self._for_devices: dict[str, str] = {}
        self._folders_read: dict[str, FolderReader] = {}
        self._open: dict[Hashable, Transaction] = {}
        self._locks = ExitStack()
        self._held: set[Hashable] = set()
        self._lasting: list[object] = []
        self._touched: list[object] = []
        self._writes: list[tuple[Written, list[object]]] = []

    @property
    def has_set_files_aside(self) -> bool:
        """Whether the files went to `unsaved`, and not to their destinations."""
        return self._staging.is_set_aside

    @property
    def is_undone(self) -> bool:
        """In a rollback, whether every file is as it was."""
        return self._staging.is_restored

    def stage(self, path: str | Path) -> Path:
        from pathlib import Path

        name = os.fspath(path)
        self._printing.flush()
        if file := self._staged_file(name):
            self._touched.append(file)
            return Path(file.path)
        if name not in self._for_devices:
            self._for_devices[name] = self._staging.scratch(name)
        return Path(self._for_devices[name])

    def current(self, path: str | Path) -> Path:
        from pathlib import Path

        self._printing.flush()
        self._devices.close()  # whoever reads that pipe may be the one to write this file
        return Path(self._staging.current(os.fspath(path)))

    def reading(self, path: str) -> AbstractContextManager[None]:
        """Around the reading of a file whose data must be of one age with its neighbours'."""
        folder = os.path.dirname(path := os.path.abspath(path))
        if folder not in self._folders_read:
            self._folders_read[folder] = FolderReader(folder)
        return self._folders_read[folder].reading(path)

    def join(self, key: Hashable, begin: Callable[[], _Transaction]) -> _Transaction:
        if key not in self._open:
            self._open[key] = begin()
        self._touched.append(self._open[key])
        return cast(_Transaction, self._open[key])

    def hold(self, key: Hashable, lock: AbstractContextManager[object]) -> None:
        if key not in self._held:
            self._locks.enter_context(lock)
            self._held.add(key)

    def lock_remote(self, url: str) -> None:
        """Take turns with other runs, by a hidden object beside this one. A trial writes none."""
        from mathprog_core.tables.uploads import locked

        self._staging.check_destination(url)
        if not self.is_trial:
            self.hold(
                lock := within(folder_of(url), f".{file_name(url)}.lock"), locked(lock, self.warn)
            )

    def warn(self, message: str) -> None:
        self._notify(redact(message))

    def checkpoint(self) -> None:
        checkpoint()

    def would_change(self, place: str, *counts: Any, **others: Any) -> None:
        if self.dry_run:
            self.dry_run.note(TableChange(redact(place), *counts, **others))

    def write_text(self, name: str, text: str, *, append: bool) -> None:
        checkpoint()  # opening a named pipe may wait for ever
        if file := self._staged_file(name):
            if file not in self._printing.files:
                self.would_change(name)
            self._printing.write(file, text, append=append)
        elif self.is_dry_run and not is_terminal(name):
            self.would_change(name, untried=DEVICE)
        else:
            with writing(name):
                self._devices.write(name, encoded(text))

    def recorded(self, place: str, write: Callable[[], int]) -> None:
        """Run a write that returns its number of rows, and note what it needs in order to last."""
        self._touched = []
        rows = write()
        self._pour()
        self._writes.append((Written(place, rows), self._touched))
        self._touched = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self.is_dry_run and not kind:
            try:  # A deferred constraint is checked only now.
                self._prepare([each for _, needs in self._writes for each in needs])
            finally:
                self.rollback()
        elif kind or self.is_trial:
            self.rollback()
        else:
            self.commit()

    def commit(self) -> None:
        try:
            self._prepare(list(self._open.values()))
            with self._uninterrupted():
                checkpoint()  # the last: from here on, a signal waits for the commit
                self._make_lasting()
        except BaseException:
            self.rollback()
            raise

    def rollback(self) -> None:
        if not self._has_ended:
            with self._uninterrupted():
                self._undo()

    def _prepare(self, wanted: list[object]) -> None:
        checkpoint()
        self._printing.flush()
        for transaction in filter(wanted.__contains__, self._open.values()):
            with guarded(self._place_of(transaction), "commit"):
                transaction.prepare()
        self._pour()
        self._staging.prepare()

    def _make_lasting(self) -> None:
        try:
            # Files go first, because they can be put back if a database then refuses.
            self._staging.install(may_be_undone=bool(self._open))
            self._commit_transactions()
        except BaseException as error:
            self._undo()
            if isinstance(error, MathProgError) and self.committed:
                places = listed([written.place for written in self.committed])
                error.hints.append(f"Already committed, and not undone: {places}.")
            raise
        self._close()

    def _staged_file(self, name: str) -> StagedFile | None:
        if name not in self._staged_files:
            direct = "\0" not in name and is_device(name)
            self._staged_files[name] = None if direct else self._staging.stage(name)
        return self._staged_files[name]

    def _pour(self) -> None:
        for name, path in list(self._for_devices.items()):
            if os.path.exists(path):
                del self._for_devices[name]
                with writing(name):
                    pour(path, name, self._devices)

    def _commit_transactions(self) -> None:
        for key, transaction in list(self._open.items()):
            with guarded(self._place_of(transaction), "commit"):
                transaction.commit()
            self._lasting.append(self._open.pop(key))

    def _undo(self) -> None:
        try:
            self._staging.restore()
            if not self.is_trial and (kept := self._printing.keep_partial()):
                self.warn(f"the text printed so far is kept in {listed(kept)}")
            while self._open:
                _, transaction = self._open.popitem()
                try:
                    with guarded(self._place_of(transaction), "roll back"):
                        transaction.rollback()
                except TableError as error:
                    self.warn(error.message)
        finally:
            self._close()

    def _close(self) -> None:
        self._has_ended = True
        lasting = set(map(id, [*self._lasting, *self._staging.installed]))
        self.committed = [
            written for written, needs in self._writes if lasting.issuperset(map(id, needs))
        ] + [
            Written(redact(file.name), None) for file in self._printing.files if id(file) in lasting
        ]
        self._devices.close()
        try:
            self._locks.close()  # first, as a lock's file would keep a new folder from going
        finally:
            self._staging.close()

    def _place_of(self, transaction: Transaction) -> str:
        places = [done.place for done, needs in self._writes if id(transaction) in map(id, needs)]
        return listed(places) or "a transaction"

    def _uninterrupted(self) -> AbstractContextManager[None]:
        return holding_signals() if self._open or self._staged_files else nullcontext()
