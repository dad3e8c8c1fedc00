"""Files that are written beside their destinations, and then take their places together."""

import errno
import os
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, BinaryIO

from mathprog_core.errors import TableError
from mathprog_core.interruption import checkpoint
from mathprog_core.storage import remote
from mathprog_core.storage.addresses import normalized, scheme_of
from mathprog_core.storage.compression import compressing, split_suffix, suffix_of_file
from mathprog_core.storage.held_files import UnsavedFiles, held_error, is_held, retry_if_held
from mathprog_core.storage.snapshot import Snapshot
from mathprog_core.tables.devices import Devices, file_key, is_device
from mathprog_core.tables.workspace import Workspace, exclusive, file_version

if TYPE_CHECKING:
    from mathprog_core.tables.uploads import Uploads

_MOST_LOCKS = 100
_FOLDER_TRIES = 50
_SYNC_THREADS = 16
_CHUNK = 1 << 20


def cannot_write(name: str, error: OSError) -> TableError:
    if isinstance(error, PermissionError) and is_held(name):
        return held_error(name)
    return TableError(f"cannot write {name}: {error.strerror or error}")


@contextmanager
def writing(name: str) -> Iterator[None]:
    """Within the block, a failure of the system's is one to write this file."""
    try:
        yield
    except OSError as error:
        raise cannot_write(name, error) from None


class StagedFile:
    """The new contents of `destination`, at `path`; the user calls it `name`.

    `inherited` counts the leading bytes that are a copy of the old file, if text is appended to it.
    `in_place` says that the old file cannot be renamed over, and has to be overwritten.
    """

    def __init__(self, name: str, destination: str, workspace: Workspace, in_place: bool) -> None:
        self.name = name
        self.destination = destination
        self.key = file_key(destination)
        self.in_place = in_place
        self.path = workspace.new_path(destination)
        self.backup = workspace.new_path("old")
        self.inherited: int | None = None


class Staging:
    """The files of one unit of work: `prepare`, `install`, perhaps `restore`, always `close`.

    A destination that another program holds open is an error, unless `unsaved` takes the new files
    (`is_set_aside`). After `restore`, `is_restored` says if every file is as it was.
    """

    def __init__(self, warn: Callable[[str], None], unsaved: UnsavedFiles | None = None) -> None:
        self._warn = warn
        self._unsaved = unsaved
        self._files: dict[str, StagedFile] = {}
        self._workspaces: dict[str, Workspace] = {}
        self._made_folders: list[str] = []
        self._versions_read: dict[str, tuple[int, ...] | None] = {}
        self._written: list[StagedFile] = []
        self._installed: list[StagedFile] = []
        self._remote: dict[str, StagedFile] = {}
        self._copies: dict[str, str] = {}  # of what has been read from a URL or an archive
        self._uploads: Uploads | None = None
        self.snapshot = Snapshot()
        self.is_set_aside = False
        self.is_restored = True

    @property
    def installed(self) -> list[StagedFile]:
        sent = self._uploads.sent if self._uploads else ()
        return [*self._installed, *map(self._remote.__getitem__, sent)]

    def check_destination(self, name: str) -> None:
        """Raise if no file can ever be written at such a location."""
        if remote.is_web(name):
            hint = "Name a file, or a bucket as in s3://bucket/plan.csv."
            raise TableError(f"cannot write {name}: a web address can only be read", None, hint)
        if self.snapshot.member(name):
            raise TableError(f"cannot write {name}: the files in a zip archive can only be read")

    def stage(self, name: str) -> StagedFile:
        self.check_destination(name := normalized(name))
        with writing(name):
            if scheme_of(name):
                return self._remote.get(name) or self._new_remote_file(name)
            destination = _real_path(name)
            key = file_key(destination)
            if key not in self._files:
                self._files[key] = self._new_file(name, destination)
        return self._files[key]

    def current(self, name: str) -> str:
        """Where to read a file. Its version is noted, lest a change by others be overwritten."""
        key = file_key(name := normalized(name))
        file = self._remote.get(name) or self._files.get(key)
        if file and os.path.exists(file.path):
            return file.path
        if not self.snapshot.is_on_disk(name):
            self._versions_read[key] = None  # the snapshot has it
            if name not in self._copies:
                self.snapshot.copy(name, path := self.scratch(name))
                self._copies[name] = path
            return self._copies[name]
        self._versions_read[key] = file_version(name)
        return name

    def inherit(self, file: StagedFile) -> None:
        """Begin a staged file with its destination's contents."""
        old = self.current(file.destination)
        file.inherited = _copy(old, file.path) if os.path.exists(old) else 0

    def start_afresh(self, file: StagedFile) -> None:
        """Note that a staged file no longer builds on its destination."""
        self._versions_read.pop(file.key, None)
        file.inherited = None

    def scratch(self, name: str) -> str:
        """A path in the system's temporary folder, which lasts until `close`."""
        return self._temporary_workspace().new_path(name)

    def prepare(self) -> None:
        """Put on disk whatever replaces a file, so that a power cut cannot lose both versions."""
        self._written = [file for file in self._files.values() if os.path.exists(file.path)]
        for file in (*self._written, *self._remote.values()):
            is_asked = split_suffix(file.name)[1] and os.path.exists(file.path)
            if is_asked and not suffix_of_file(file.path):
                self._warn(f"{file.name} is in its own format, and not compressed as its name says")
        if paths := {url: f.path for url, f in self._remote.items() if os.path.exists(f.path)}:
            from mathprog_core.tables.uploads import Uploads

            was_read = (url for url in paths if file_key(url) in self._versions_read)
            self._uploads = Uploads(paths, self.snapshot, was_read)
        replacing = [file for file in self._written if os.path.exists(file.destination)]
        if len(replacing) <= _SYNC_THREADS // 2:
            for file in replacing:
                _sync(file)
            return
        # Flushes that wait together share the file system's journal writes.
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(_SYNC_THREADS) as pool:
            list(pool.map(_sync, replacing))

    def install(self, *, may_be_undone: bool = False) -> None:
        """Put each file in its destination's place, keeping the old one for `restore`."""
        folders = {os.path.dirname(file.destination) for file in self._written}
        with exclusive(list(folders)[:_MOST_LOCKS]):
            if held := next((file for file in self._written if is_held(file.destination)), None):
                self._set_aside(held.name)
            else:
                for step in (self._check_version, _back_up, self._install):
                    for file in self._written:
                        with writing(file.name):
                            step(file)
        if self._uploads:
            self._uploads.send(may_be_undone=may_be_undone)

    def restore(self) -> None:
        """Undo `install`. What cannot be undone stays in `installed`."""
        if self._uploads:
            self.is_restored = self._uploads.undo(self._warn)
        for file in self._installed[::-1]:
            try:
                if not os.path.exists(file.backup):
                    os.unlink(file.destination)
                elif file.in_place:
                    _copy(file.backup, file.destination)
                else:
                    _replace(file.backup, file.destination)
                self._installed.remove(file)
            except OSError as error:
                self.is_restored = False
                self._warn(f"{file.name} could not be given its old contents: {error.strerror}")

    def close(self) -> None:
        """Remove what is still staged, and the folders that were made for nothing."""
        self.snapshot.close()
        for workspace in self._workspaces.values():
            workspace.remove()
        for folder in reversed(self._made_folders):
            with suppress(OSError):
                os.rmdir(folder)

    def _set_aside(self, held: str) -> None:
        if not self._unsaved:
            raise held_error(held)
        with writing(held):
            self._unsaved.keep(held, [(file.path, file.destination) for file in self._written])
        self.is_set_aside = True

    def _new_remote_file(self, url: str) -> StagedFile:
        """Asking for its version shows a wrong login or bucket at once."""
        if url.endswith("/") or self.snapshot.version(url, "write") == remote.FOLDER:
            raise _os_error(errno.EISDIR)
        self._remote[url] = StagedFile(url, url, self._temporary_workspace(), in_place=False)
        return self._remote[url]

    def _new_file(self, name: str, destination: str) -> StagedFile:
        exists = os.path.exists(destination)
        if exists and not os.access(destination, os.W_OK):
            raise _os_error(errno.EACCES)
        if exists and not self._unsaved and is_held(destination):
            raise held_error(name)
        folder = os.path.dirname(destination)
        try:
            return StagedFile(name, destination, self._workspace(folder), in_place=False)
        except OSError as error:
            if not exists or error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
                raise
        return StagedFile(name, destination, self._temporary_workspace(), in_place=True)

    def _temporary_workspace(self) -> Workspace:
        import tempfile

        return self._workspace(tempfile.gettempdir())

    def _workspace(self, folder: str, tries: int = _FOLDER_TRIES) -> Workspace:
        while folder not in self._workspaces:
            try:
                self._make_folder(folder)
                is_locked = len(self._workspaces) < _MOST_LOCKS
                self._workspaces[folder] = Workspace(folder, locked=is_locked)
            except FileNotFoundError:  # another run had made the folder for nothing, and removed it
                if not (tries := tries - 1):
                    raise
        return self._workspaces[folder]

    def _make_folder(self, folder: str) -> None:
        if not os.path.exists(folder) and folder != os.path.dirname(folder):
            self._make_folder(os.path.dirname(folder))
            with suppress(FileExistsError):
                os.mkdir(folder)
                self._made_folders.append(folder)

    def _check_version(self, file: StagedFile) -> None:
        read = self._versions_read
        if file.key not in read or read[file.key] == file_version(file.destination):
            return
        if file.inherited is None or split_suffix(file.name)[1] == ".zip":
            raise remote.ChangedError(file.name)
        # Another run has added to the same log: our text goes after its text.
        merged = file.path + "+"
        if os.path.exists(file.destination):
            _copy(file.destination, merged)
        _copy(file.path, merged, start=file.inherited, mode="ab")
        _replace(merged, file.path)
        _sync(file)

    def _install(self, file: StagedFile) -> None:
        if not file.in_place:
            try:
                _replace(file.path, file.destination)
                self._installed.append(file)
                return
            except OSError as error:
                # A file mounted into a container, or another user's in a sticky folder.
                if error.errno not in (errno.EBUSY, errno.EXDEV, errno.EPERM):
                    raise
            file.in_place = True
            _back_up(file)
        self._warn(
            f"{file.name} cannot be replaced in one step where it is, so it is overwritten: "
            "a kill at that moment would leave it incomplete"
        )
        self._installed.append(file)
        _copy(file.path, file.destination)


@contextmanager
def replacing(
    path: str | os.PathLike[str], unsaved: UnsavedFiles | None = None
) -> Iterator[BinaryIO]:
    """A stream whose contents replace the file if the block ends well. See `compressing`."""
    name = os.fspath(path)
    staging = Staging(lambda message: None, unsaved)
    try:
        direct = is_device(name)
        staged = staging.scratch(name) if direct else staging.stage(name).path
        with compressing(staged, name) as stream:
            yield stream
        if direct:
            pour(staged, name, Devices())
        staging.prepare()
        checkpoint()
        staging.install()
    except BaseException as error:
        staging.restore()
        if isinstance(error, OSError) and not isinstance(error, BrokenPipeError):
            raise cannot_write(name, error) from None
        raise
    finally:
        staging.close()


def pour(path: str, device: str, devices: Devices) -> None:
    """Send a finished file to a device, in whole lines so that no character is cut in two."""
    try:
        with open(path, "rb") as stream:
            while chunk := stream.read(_CHUNK) + stream.readline():
                devices.write(device, chunk)
    finally:
        devices.close()


def _real_path(name: str) -> str:
    """The file that a name leads to: a symbolic link stays, and its destination is replaced."""
    if not name or re.search(r"\0|\w\w://", name):
        raise TableError(f"cannot write {name!r}: that is not a file name")
    destination = os.path.realpath(name)
    if os.path.isdir(destination) or not os.path.basename(name):
        raise _os_error(errno.EISDIR)
    with suppress(FileNotFoundError):
        os.stat(destination)  # reports a name that is too long, a loop of links, a file as a folder
    return destination


def _os_error(code: int) -> OSError:
    return OSError(code, os.strerror(code))


def _sync(file: StagedFile) -> None:
    try:
        with open(file.path, "r+b", buffering=0) as stream:
            os.fsync(stream.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise cannot_write(file.name, error) from None


def _back_up(file: StagedFile) -> None:
    """Keep the destination's contents, and hand its owner and permissions to its successor."""
    try:
        old = os.stat(file.destination)
    except FileNotFoundError:
        return
    if file.in_place:
        with suppress(FileNotFoundError):
            os.unlink(file.backup)  # a hard link would be overwritten with the destination
        _copy(file.destination, file.backup)
        return
    try:
        os.link(file.destination, file.backup)
    except OSError:
        _copy(file.destination, file.backup)
        _copy_access(old, file.backup)
    _copy_access(old, file.path)


def _copy_access(old: os.stat_result, path: str) -> None:
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(path, -1, old.st_gid)
            os.chown(path, old.st_uid, -1)
    with suppress(OSError):
        os.chmod(path, stat.S_IMODE(old.st_mode))


def _replace(source: str, destination: str) -> None:
    retry_if_held(lambda: os.replace(source, destination))


def _copy(source: str, destination: str, *, start: int = 0, mode: str = "wb") -> int:
    with retry_if_held(lambda: open(source, "rb")) as reader, open(destination, mode) as writer:
        reader.seek(start)
        while chunk := reader.read(_CHUNK):
            writer.write(chunk)
        return reader.tell() - start
