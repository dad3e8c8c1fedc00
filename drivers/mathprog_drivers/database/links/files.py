"""The file of a SQLite or DuckDB database: finding it, making it, and taking it away again."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePath
from urllib.parse import quote

from mathprog_drivers.database.address import Url
from mathprog_drivers.database.links import Link
from mathprog_io.plugin import TableError

if sys.platform != "win32":
    import fcntl

_ON_WINDOWS = os.name == "nt"
_FOLDER_TRIES = 50


def file_of(url: Url, *, windows: bool = _ON_WINDOWS) -> str:
    """By analogy with Unix, people put four slashes before a drive too."""
    file = url.database or ""
    if re.search(r"\w\w://", file):
        raise TableError("a database's file must be on a disk, and not at a URL")
    return file[1:] if windows and re.match(r"/[A-Za-z]:[/\\]", file) else file


def file_uri(path: PurePath) -> str:
    """`path` is absolute. SQLite refuses the host that `as_uri` makes of `\\\\server\\share`."""
    text = path.as_posix()
    if path.drive:
        text = re.sub(r"^//\?/(?:(UNC/)|)", lambda found: "//" if found[1] else "", text)
    return f"file://{'' if text.startswith('/') else '/'}{quote(os.fsencode(text), safe='/:')}"


def path_hint(*, windows: bool = _ON_WINDOWS) -> str:
    absolute = "sqlite:///C:/data/plan.db" if windows else "sqlite:////data/plan.db"
    return f"sqlite:///plan.db is in the current folder, and {absolute} is absolute."


class NewFile:
    """Makes the folders for a database file, and keeps other runs from removing it while in use.

    Rows written to a file that has been removed would be lost in silence. Windows does not remove
    an open file. Elsewhere, every run that opens a missing or empty file holds a shared lock on
    a hidden one beside it, and removing the file needs that lock alone.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._marker = _beside(path, "new")
        self._made = [folder for folder in path.parents if not folder.exists()]
        for tries_left in reversed(range(_FOLDER_TRIES)):
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                self._held = _lock(self._marker, wait=True, shared=True)
                break
            except (FileExistsError, FileNotFoundError):  # Another run is removing what it made.
                if not tries_left:
                    raise
        self.is_ours = not path.exists()

    def hold_alone(self) -> bool:
        """Whether no other run is using the new file. If so, none can begin to until `remove`."""
        if self._held is not None:
            os.close(self._held)
            self._held = None
        try:
            self._held = _lock(self._marker, wait=False)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
        return True

    def remove(self) -> None:
        """Call this after `hold_alone`."""
        with suppress(OSError):
            self._path.unlink(missing_ok=True)
            self.release()
            for folder in self._made:
                folder.rmdir()

    def release(self) -> None:
        """The last run to leave removes the hidden file."""
        if self._held is not None and self.hold_alone():
            _unlock(self._marker, self._held)
            self._held = None


class FileLink(Link):
    """A connection to the database in the file at `path`, or in memory if that is None."""

    path: Path | None = None
    path_hint = ""
    is_read_only = False
    _new_file: NewFile | None = None
    _writing = False

    def locate(self, file: str, *, create: bool) -> None:
        if file not in ("", ":memory:"):
            self.path = Path(file).expanduser().absolute()
            if self.path.is_dir():
                raise TableError(f"{self.path} is a folder, not a database")
            if not (create or self.path.exists()):
                raise TableError(f"there is no database file {self.path}", None, self.path_hint)

    def check_writable(self) -> None:
        """A database keeps its journal beside its file, so it must be able to write there too."""
        if self.path is None:
            raise TableError("a database in memory would keep nothing", None, self.path_hint)
        folder = next(parent for parent in self.path.parents if parent.exists())
        if not folder.is_dir():
            raise TableError(f"{folder} is not a folder")
        for each in (self.path, folder):
            if each.exists() and not os.access(each, os.W_OK):
                raise TableError(f"{each} is read-only")
        if self.is_read_only:
            raise TableError("the connection is read-only")


@contextmanager
def gate(path: Path | None, *, wait: bool) -> Iterator[None]:
    """Keeps one process from opening a DuckDB file while another is closing it.

    DuckDB 2.0 reads a file's header before it locks the file. If the last writer closes in between,
    the header is stale, and that writer's rows are lost. The gate is a hidden file beside the
    database, since closing the database's own would drop its lock.
    """
    with ExitStack() as stack:
        if path:
            name = _beside(path, "gate")
            with suppress(FileNotFoundError):  # of the folder
                stack.callback(_unlock, name, _lock(name, wait=wait))
        yield


def _beside(path: Path, suffix: str) -> Path:
    real = path.resolve()
    return real.with_name(f".{real.name}.{suffix}")


def _lock(path: Path, *, wait: bool, shared: bool = False) -> int | None:
    """A descriptor that holds a lock on a file, or None where there are no such locks.

    Raises `BlockingIOError` if it must not wait. Windows needs none, as it locks an open file.
    `filelock` opens its file for writing, so it could not wait for one that another user has made.
    """
    if sys.platform != "win32":
        kind = (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB)
        try:
            while True:
                with open(os.open(path, os.O_RDONLY | os.O_CREAT, 0o666), "rb") as file:
                    fcntl.flock(file, kind)
                    with suppress(FileNotFoundError):  # The last holder has removed it.
                        if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                            return os.dup(file.fileno())
        except OSError as error:
            if isinstance(error, BlockingIOError | FileNotFoundError):
                raise
    return None


def _unlock(path: Path, descriptor: int | None) -> None:
    if descriptor is not None:
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)
