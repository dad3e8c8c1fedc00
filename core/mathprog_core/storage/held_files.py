"""Files that another program holds open, as Excel does. Windows cannot replace those."""

import errno
import os
import sys
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from mathprog_core.errors import TableError

_SHARING_VIOLATION = 32
# A virus scanner or another run's reader lets go within moments.
_PATIENCE_SECONDS = 2.0
_PAUSE_SECONDS = 0.05

_T = TypeVar("_T")


def retry_if_held(call: Callable[[], _T]) -> _T:
    """Make a call that opens, replaces or removes a file, and return its result.

    Windows refuses such calls while another program has the file open or is renaming it. There, a
    refused call is repeated for up to two seconds.
    """
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            return call()
        except OSError as error:
            # A removed file stays in its folder until the last program has closed it.
            may_pass = sys.platform == "win32" and error.errno in (errno.EACCES, errno.ENOTEMPTY)
            if not may_pass or time.monotonic() > deadline:
                raise
        time.sleep(_PAUSE_SECONDS)


def is_held(path: str) -> bool:
    """Whether a file stays open in a way that keeps it from being replaced."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while _is_open_now(path):
        if time.monotonic() > deadline:
            return True
        time.sleep(_PAUSE_SECONDS)
    return False


def _is_open_now(path: str) -> bool:
    if sys.platform == "win32":
        try:
            os.rename(path, path)  # changes nothing, and needs what replacing needs
        except PermissionError as error:
            return error.winerror == _SHARING_VIOLATION
        except (OSError, ValueError):
            pass
    return False


def held_error(name: str) -> TableError:
    hint = "Close it there, and run again."
    return TableError(f"cannot write {name}: it is open in another program", None, hint)


class UnsavedFiles:
    """Where results go when a file that should take them was opened during the solve.

    A unit of work then replaces none of its files, so that the old ones still belong together.
    All its new ones go to a new folder beside their destinations.
    """

    def __init__(self) -> None:
        self._folder_name = f"unsaved-{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(2).hex()}"
        self.held: list[str] = []
        self._folders: dict[str, None] = {}  # an ordered set

    def keep(self, held: str, files: Sequence[tuple[str, str]]) -> None:
        """Move each file, given as its path and its destination, to the new folder."""
        import shutil

        for path, destination in files:
            folder = os.path.join(os.path.dirname(destination), self._folder_name)
            os.makedirs(folder, exist_ok=True)
            shutil.move(path, os.path.join(folder, os.path.basename(destination)))
            self._folders[folder] = None
        self.held.append(held)

    def error(self) -> TableError | None:
        if not self.held:
            return None
        return TableError(
            f"cannot write {' and '.join(self.held)}: it is open in another program",
            None,
            f"No result is lost: the new files are in {' and '.join(self._folders)}.",
            "Close it, and move those files up one folder, over the old ones.",
        )
