"""Keeps one process from opening a DuckDB file while another is closing it.

DuckDB 2.0 reads a file's header before it locks the file. If the last writer closes in between, the
header is stale, and that writer's committed rows are lost. Windows locks a file as it opens it.

`filelock` opens its file for writing, so it could not wait for a gate that another user has made.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl


class GateHeld(Exception):
    """Another run is opening or closing the file."""


@contextmanager
def gate(path: Path | None, *, wait: bool) -> Iterator[None]:
    """Hold a hidden file beside the database. Closing the database's own would drop its lock.

    Without `wait`, raise `GateHeld` if another run holds it.
    """
    if path is None:
        yield
        return
    real = path.resolve()
    name = real.with_name(f".{real.name}.gate")
    descriptor = _acquire(name, wait)
    try:
        yield
    finally:
        if descriptor is not None:
            with suppress(OSError):
                name.unlink()
            os.close(descriptor)


def _acquire(name: Path, wait: bool) -> int | None:
    """None in a folder that is read-only, or on a file system without locks."""
    if sys.platform != "win32":
        with suppress(OSError):
            while True:
                descriptor = os.open(name, os.O_RDONLY | os.O_CREAT, 0o666)
                try:
                    fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                    with suppress(FileNotFoundError):  # The last holder has removed it.
                        if os.path.samestat(os.fstat(descriptor), name.stat()):
                            return os.dup(descriptor)
                except BlockingIOError:
                    raise GateHeld from None
                finally:
                    os.close(descriptor)
    return None
