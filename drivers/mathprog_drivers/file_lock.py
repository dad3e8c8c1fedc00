"""`Driver.lock` for a table that is kept in a file."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mathprog_io.plugin import Table

_QUIET_SECONDS = 5


def lock_file(table: Table) -> None:
    """Lock `table.location` by a hidden file beside it, which goes when the unit ends."""
    folder, name = os.path.split(os.path.realpath(table.location))
    path = os.path.join(folder, f".{name}.lock")
    # Never written: the unit makes the folder, and removes it on failure.
    table.unit.stage(f"{path}-folder")
    table.unit.hold(("file lock", os.path.normcase(path)), _locked(path, table))


@contextmanager
def _locked(path: str, table: Table) -> Iterator[None]:
    import filelock

    lock, seconds = filelock.FileLock(path, thread_local=False), 0
    while not lock.is_locked:
        try:
            lock.acquire(timeout=1)
        except filelock.Timeout:
            table.unit.checkpoint()
            if (seconds := seconds + 1) == _QUIET_SECONDS:
                table.unit.warn(f"waiting for another run that is writing to {table.location}")
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOTSUP):
                raise
            break  # this file system has no locks; the unit still refuses to overwrite a change
    try:
        yield
    finally:
        # Removed while it is held: filelock starts again if the file that it locks has gone.
        # On Windows an open file cannot be removed, and filelock does that on release.
        if sys.platform != "win32":
            with suppress(OSError):
                os.unlink(path)
        lock.release()
