"""A database file that a run makes, and takes away again if it commits nothing there."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from mathprog_io.plugin import TableError

if sys.platform != "win32":
    import fcntl

_FOLDER_TRIES = 50


class NewFile:
    """Makes the folders for a database file, and keeps other runs from removing it while in use.

    Rows written to a file that has been removed would be lost in silence. Windows does not remove
    an open file. Elsewhere, every run that opens a missing or empty file holds a shared lock on
    its folder, and removing the file needs that lock alone.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._folder: int | None = None
        self._made = [folder for folder in path.parents if not folder.exists()]
        while not self._share_folder():
            pass
        self.is_ours = not path.exists()

    def hold_alone(self) -> bool:
        """Whether no other run is using the new file. If so, none can begin to until `remove`."""
        self.release()
        try:
            if sys.platform != "win32":
                self._folder = os.open(self._path.parent, os.O_RDONLY)
                fcntl.flock(self._folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self.release()
            return not isinstance(error, BlockingIOError)
        return True

    def remove(self) -> None:
        """Call this after `hold_alone`."""
        with suppress(OSError):
            self._path.unlink(missing_ok=True)
            for folder in self._made:
                folder.rmdir()
        self.release()

    def release(self) -> None:
        if self._folder is not None:
            os.close(self._folder)
            self._folder = None

    def _share_folder(self) -> bool:
        """Returns False if another run has removed the folder meanwhile."""
        self.release()
        folder = self._path.parent
        _make_folder(folder)
        if sys.platform != "win32":
            with suppress(OSError):  # Not every file system has locks.
                self._folder = os.open(folder, os.O_RDONLY)
                fcntl.flock(self._folder, fcntl.LOCK_SH)
                return os.path.samestat(os.fstat(self._folder), folder.stat())
        return folder.exists()


def _make_folder(folder: Path, tries: int = _FOLDER_TRIES) -> None:
    try:
        return folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, FileNotFoundError):  # Another run may be removing what it had made.
        if tries == 1:
            raise
    _make_folder(folder, tries - 1)


def check_may_write(path: Path) -> None:
    """A database keeps its journal beside its file, so it must be able to write the folder too."""
    folder = next(parent for parent in path.parents if parent.exists())
    if not folder.is_dir():
        raise TableError(f"{folder} is not a folder")
    for each in (path, folder):
        if each.exists() and not os.access(each, os.W_OK):
            raise TableError(f"{each} is read-only")
