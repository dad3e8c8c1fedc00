"""Output files that another program holds open, as Excel does. Windows cannot replace those."""

import os
import sys
import time
from collections.abc import Sequence

from mathprog_core.errors import TableError

_SHARING_VIOLATION = 32
# A virus scanner or another run's reader lets go within moments.
_PATIENCE_SECONDS = 2.0


def is_held(path: str) -> bool:
    """Whether a file stays open in a way that keeps it from being replaced."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while _is_open_now(path):
        if time.monotonic() > deadline:
            return True
        time.sleep(0.05)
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


class Rescue:
    """Where results go when a file that should take them was opened during the solve.

    A unit of work then replaces none of its files, so that the old ones still belong together.
    All its new ones go to a new folder beside their targets.
    """

    def __init__(self) -> None:
        self._folder_name = f"unsaved-{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(2).hex()}"
        self.held: list[str] = []
        self._folders: dict[str, None] = {}  # an ordered set

    def keep(self, held: str, files: Sequence[tuple[str, str]]) -> None:
        """Move each file, given as its path and its target, to the new folder."""
        import shutil

        for path, target in files:
            folder = os.path.join(os.path.dirname(target), self._folder_name)
            os.makedirs(folder, exist_ok=True)
            shutil.move(path, os.path.join(folder, os.path.basename(target)))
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
