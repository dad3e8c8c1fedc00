"""The unit of work: the files and transactions that a run keeps together, or not at all."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from functools import cache
from io import BytesIO
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar, cast

from mathprog_core.errors import MathProgError, TableError, listed
from mathprog_core.interruption import checkpoint, holding_signals
from mathprog_core.redaction import redact
from mathprog_core.storage.addresses import file_name, folder_of, scheme_of, within
from mathprog_core.storage.compression import compressing, decompress, split_suffix
from mathprog_core.storage.held_files import UnsavedFiles
from mathprog_core.tables.devices import Devices, is_device, is_terminal
from mathprog_core.tables.failures import guarded
from mathprog_core.tables.staging import StagedFile, Staging, pour, writing
from mathprog_core.tables.workspace import FolderReader
from mathprog_core.text import encoded_as, encoding_of

if TYPE_CHECKING:  # a run without tables starts sooner without these
    from pathlib import Path

    from mathprog_core.tables.contract import Transaction

DEVICE = "it is a pipe or a device"
_MOST_WAITING = 1 << 20  # characters

_Transaction = TypeVar("_Transaction", bound="Transaction")


class Written(NamedTuple):
    """A table and its number of rows, or a `printf` file and None."""

    place: str
    rows: int | None


class TableChange(NamedTuple):
    """The rows that a table would gain, have replaced and lose: None if unknown, or for a file of
    text. `untried` says why the write was not tried and rolled back, if it was not."""

    place: str
    added: int | None = None
    replaced: int | None = None
    removed: int | None = None
    untried: str = ""

    def __str__(self) -> str:
        counts = zip(self[1:4], self._fields[1:4], strict=True)
        known = ", ".join(f"{count:,} {word}" for count, word in counts if count is not None)
        why = self.untried and f" (not tried: {self.untried})"
        return f"{self.place}{known and f': {known}'}{why}"


class DryRun:
    """The account of a dry run, all of whose units of work are trials.

    `changes` are by place. `tables` has each output statement's name, fields and batches.
    `steps` make the writes so far again, so that a later unit of work can read them back.
    """

    def __init__(self) -> None:
        self.changes: dict[str, TableChange] = {}
        self.tables: list[tuple[str, Sequence[str], list[Any]]] = []
        self.steps: list[Callable[[], object]] = []
        self.count = 0  # of the changes noted
        self.is_repeating = False

    @property
    def untried(self) -> list[str]:
        return [change.place for change in self.changes.values() if change.untried]

    def note(self, new: TableChange) -> None:
        if self.is_repeating:
            return
        old = self.changes.get(new.place, TableChange("", 0, 0, 0))
        pairs = zip(old[1:4], new[1:4], strict=True)
        added, replaced, removed = (None if a is None or b is None else a + b for a, b in pairs)
        untried = old.untried or new.untried
        self.changes[new.place] = TableChange(new.place, added, replaced, removed, untried)
        self.count += 1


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
        self.staging = Staging(self.warn, unsaved)
        self.snapshot = self.staging.snapshot
        self._printing = Printing(self.staging)
        self._devices = Devices(standard_output)
        self._staged_files: dict[str, StagedFile | None] = {}  # None for a device
        self._for_devices: dict[str, str] = {}
        self._reader_of = cache(FolderReader)
        self._open: dict[Hashable, Transaction] = {}
        self._locks = ExitStack()
        self._held: set[Hashable] = set()
        self._lasting: list[object] = []
        self._touched: list[object] = []
        self._writes: list[tuple[Written, list[object]]] = []

    def stage(self, path: str | Path) -> Path:
        from pathlib import Path

        name = os.fspath(path)
        self._printing.flush()
        if file := self._staged_file(name):
            self._touched.append(file)
            return Path(file.path)
        if name not in self._for_devices:
            self._for_devices[name] = self.staging.scratch(name)
        return Path(self._for_devices[name])

    def current(self, path: str | Path) -> Path:
        from pathlib import Path

        self._printing.flush()
        self._devices.close()  # whoever reads that pipe may be the one to write this file
        return Path(self.staging.current(os.fspath(path)))

    def reading(self, path: str) -> AbstractContextManager[None]:
        """Around the reading of a file whose data must be of one age with its neighbours'."""
        path = os.path.abspath(path)
        return self._reader_of(os.path.dirname(path)).reading(path)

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

        self.staging.check_destination(url)
        if not self.is_trial:
            lock = within(folder_of(url), f".{file_name(url)}.lock")
            self.hold(lock, locked(lock, self.warn))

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
                self._devices.write(name, text.encode(errors="backslashreplace"))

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
            with self._guarded(transaction, "commit"):
                transaction.prepare()
        self._pour()
        self.staging.prepare()

    def _make_lasting(self) -> None:
        try:
            # Files go first, because they can be put back if a database then refuses.
            self.staging.install(may_be_undone=bool(self._open))
            for key, transaction in list(self._open.items()):
                with self._guarded(transaction, "commit"):
                    transaction.commit()
                self._lasting.append(self._open.pop(key))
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
            self._staged_files[name] = None if direct else self.staging.stage(name)
        return self._staged_files[name]

    def _pour(self) -> None:
        for name, path in list(self._for_devices.items()):
            if os.path.exists(path):
                del self._for_devices[name]
                with writing(name):
                    pour(path, name, self._devices)

    def _undo(self) -> None:
        try:
            self.staging.restore()
            if not self.is_trial and (kept := self._printing.keep_partial()):
                self.warn(f"the text printed so far is kept in {listed(kept)}")
            while self._open:
                _, transaction = self._open.popitem()
                try:
                    with self._guarded(transaction, "roll back"):
                        transaction.rollback()
                except TableError as error:
                    self.warn(error.message)
        finally:
            self._close()

    def _close(self) -> None:
        self._has_ended = True
        lasting = set(map(id, [*self._lasting, *self.staging.installed]))
        self.committed = [
            written for written, needs in self._writes if lasting.issuperset(map(id, needs))
        ] + [
            Written(redact(file.name), None) for file in self._printing.files if id(file) in lasting
        ]
        self._devices.close()
        try:
            self._locks.close()  # first, as a lock's file would keep a new folder from going
        finally:
            self.staging.close()

    def _guarded(self, transaction: Transaction, action: str) -> AbstractContextManager[None]:
        places = [done.place for done, needs in self._writes if id(transaction) in map(id, needs)]
        return guarded(listed(places) or "a transaction", action)

    def _uninterrupted(self) -> AbstractContextManager[None]:
        return holding_signals() if self._open or self._staged_files else nullcontext()


class Printing:
    """The text that `printf` sends to files. It is gathered in memory, so small appends are cheap.

    Appended text takes the encoding of its file.
    """

    def __init__(self, staging: Staging) -> None:
        self._staging = staging
        self._waiting: dict[StagedFile, list[str]] = {}
        self._truncated: set[StagedFile] = set()
        self._size = 0
        self.files: dict[StagedFile, str] = {}  # each one's encoding, once that is known

    def write(self, file: StagedFile, text: str, *, append: bool) -> None:
        if append and file in self._waiting:
            self._waiting[file].append(text)
        else:
            self.files.setdefault(file, "")
            self._waiting[file] = [text]
            if not append:
                self._truncated.add(file)
        self._size += len(text)
        if self._size > _MOST_WAITING:
            self.flush()

    def flush(self) -> None:
        self._size = 0
        for file in list(self._waiting):
            try:
                with writing(file.name):
                    self._flush(file)
            except ValueError as error:
                raise TableError(f"cannot append to {file.name}: {error}") from None

    def keep_partial(self) -> list[str]:
        """After a failure, save each file's text as NAME.partial. Returns those names."""
        kept = []
        for file in (file for file in self.files if not scheme_of(file.name)):
            if file in self._waiting:
                with suppress(OSError, TableError, ValueError):
                    self._flush(file)
            with suppress(OSError):
                if os.path.exists(file.destination):
                    os.chmod(file.path, os.stat(file.destination).st_mode)
                os.replace(file.path, file.destination + ".partial")
                shown = file.destination if os.path.islink(file.name) else file.name
                kept.append(f"{shown}.partial")
        return kept

    def _flush(self, file: StagedFile) -> None:
        text = "".join(self._waiting.pop(file))
        truncate = file in self._truncated
        if truncate:
            self._truncated.remove(file)
            self._staging.start_afresh(file)
            self.files[file] = "utf-8"
        elif not os.path.exists(file.path):
            self._staging.inherit(file)
        data = self._encoded(file, text)
        with compressing(file.path, file.name, append=not truncate) as stream:
            stream.write(data)

    def _encoded(self, file: StagedFile, text: str) -> bytes:
        if not self.files[file] and os.path.exists(file.path):
            with open(file.path, "rb") as old:
                content = BytesIO(decompress(old.read())) if split_suffix(file.name)[1] else old
                self.files[file] = encoding_of(content)
        self.files[file] = self.files[file] or "utf-8"
        try:
            return encoded_as(text, self.files[file])
        except UnicodeEncodeError as error:
            raise TableError(
                f"cannot append {text[error.start]!r} to {file.name}: "
                "the file is in Windows-1252, which has no such character",
                None,
                "Save the file as UTF-8 first, or print to a new one.",
            ) from None
