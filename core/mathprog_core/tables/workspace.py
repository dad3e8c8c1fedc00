"""How runs share a folder: writers commit one at a time, and readers notice a commit.

New contents wait in a hidden folder, the workspace. Its owner holds a lock for as long as it lives,
so a later run can tell what a killed one left.
"""

import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from mathprog_core.errors import TableError
from mathprog_core.storage.addresses import file_name
from mathprog_core.storage.held_files import retry_if_held

if sys.platform != "win32":
    import fcntl

_PREFIX = ".mathprog-io-"
_LOCK = "lock"
_COMMIT_LOCK = ".mathprog-io.lock"
_COMMIT_WAIT_SECONDS = 5
_ABANDONED_AFTER = 24 * 3600  # seconds; for a workspace whose lock says nothing


class Workspace:
    """A hidden folder for staged files.

    `locked` costs a file descriptor, so a unit with very many folders goes without.
    """

    def __init__(self, parent: str, *, locked: bool) -> None:
        with suppress(OSError):
            for name in os.listdir(parent):
                if name.startswith(_PREFIX):
                    with suppress(OSError):  # as when its owner still holds the lock
                        _remove_if_abandoned(os.path.join(parent, name))
        self._path = os.path.join(parent, _PREFIX + os.urandom(6).hex())
        self._lock: int | None = None
        os.mkdir(self._path, 0o777 if sys.platform == "win32" else 0o700)
        if locked:
            with suppress(OSError):
                self._lock = os.open(os.path.join(self._path, _LOCK), os.O_RDWR | os.O_CREAT, 0o600)
                if sys.platform != "win32":
                    fcntl.flock(self._lock, fcntl.LOCK_EX)
                os.write(self._lock, b"1")  # from now on, a free lock means a dead owner
        self._count = 0

    def new_path(self, name: str) -> str:
        """An unused path that ends as `name` does, since libraries go by the extension."""
        self._count += 1
        ending = re.sub(r'[<>:"|?*]', "_", file_name(name)[-50:])  # a URL may hold these
        return os.path.join(self._path, f"{self._count}-{ending}")

    def remove(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None
        with suppress(OSError):
            retry_if_held(lambda: _remove(self._path))


class FolderReader:
    """Sees to it that the files which one unit of work reads from a folder belong together.

    A file that has been replaced since the first was read is taken only if those before it stand.
    """

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._versions: dict[str, tuple[int, ...] | None] = {}
        self._began, self._listing = time.time_ns(), self._listed()
        if any(name.startswith(_PREFIX) for name in self._listing):  # a commit may be under way
            with exclusive([folder]):
                self._listing = self._listed()

    @contextmanager
    def reading(self, path: str) -> Iterator[None]:
        self._versions.setdefault(path, file_version(path))
        yield
        if len(self._versions) == 1 or self._is_as_listed(path):
            return
        with exclusive([self._folder]):
            changed = [each for each, then in self._versions.items() if file_version(each) != then]
        if changed:
            message = f"{changed[0]} was replaced while this run was reading the tables beside it"
            hint = "The run would have had some old tables and some new. Run it again."
            raise TableError(message, None, hint)

    def _is_as_listed(self, path: str) -> bool:
        now, listed = file_version(path), self._listing.get(os.path.basename(path))
        if now is None or sys.platform == "win32":
            return listed == (now and now[1:])
        return listed == now[:1] and now[2] <= self._began  # an inode may be used again

    def _listed(self) -> dict[str, tuple[int, ...]]:
        """What tells each file from its successor, and costs no more than listing them."""
        with suppress(OSError, ValueError), os.scandir(self._folder) as entries:
            if sys.platform == "win32":
                return {e.name: (e.stat().st_size, e.stat().st_mtime_ns) for e in entries}
            return {entry.name: (entry.inode(),) for entry in entries}
        return {}


def file_version(path: str) -> tuple[int, ...] | None:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


@contextmanager
def exclusive(folders: list[str]) -> Iterator[None]:
    """Keep other runs from committing to these folders, where the file system has locks."""
    with ExitStack() as held:
        for folder in sorted(folders):
            with suppress(OSError):  # filelock's Timeout is one too
                _lock_folder(folder, held)
        yield


def _lock_folder(folder: str, held: ExitStack) -> None:
    if sys.platform == "win32":
        import filelock

        path = os.path.join(folder, _COMMIT_LOCK)
        held.enter_context(filelock.FileLock(path, timeout=_COMMIT_WAIT_SECONDS))
    else:
        # Here a folder itself can be locked, which spares every run an import and a file.
        descriptor = os.open(folder, os.O_RDONLY)
        held.callback(os.close, descriptor)
        # Bounded, because `flock FOLDER COMMAND` may hold this lock for the whole run.
        for _ in range(100 * _COMMIT_WAIT_SECONDS):
            with suppress(BlockingIOError):
                return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            time.sleep(0.01)


def _remove_if_abandoned(path: str) -> None:
    if os.path.islink(path):
        return
    lock = os.path.join(path, _LOCK)
    if not os.path.exists(lock) or not os.path.getsize(lock):
        if time.time() - os.path.getmtime(path) <= _ABANDONED_AFTER:
            return
    elif sys.platform == "win32":
        os.unlink(lock)  # refused while its owner has it open
    else:
        with open(lock, "r+b") as stream:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    _remove(path)


def _remove(path: str) -> None:
    # The lock goes last, so that a kill here leaves something that is still recognised.
    for name in sorted(os.listdir(path), key=_LOCK.__eq__):
        with suppress(OSError):
            if os.path.isdir(inner := os.path.join(path, name)) and not os.path.islink(inner):
                _remove(inner)
            else:
                os.unlink(inner)
    os.rmdir(path)
