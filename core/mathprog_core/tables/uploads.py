"""The remote files of a unit of work, which wait on the disk until it commits, and their lock."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from mathprog_core.errors import TableError, listed
from mathprog_core.interruption import checkpoint
from mathprog_core.storage import remote
from mathprog_core.storage.snapshot import Snapshot

_LEASE_SECONDS = 20.0  # a lock that is not renewed for so long has lost its owner
_POLL_SECONDS = 0.2
_QUIET_SECONDS = 5


class Uploads:
    """Replaces objects by the files at `paths`. One that was `read` must still be as it was.

    A store replaces one object at a time. So the first goes alone and so does the last, which
    lets a writer begin with a list and end with the record that makes the rest visible.
    """

    def __init__(self, paths: Mapping[str, str], snapshot: Snapshot, read: Iterable[str]) -> None:
        self._paths, self._snapshot = paths, snapshot
        self._expected = {url: snapshot.version(url) for url in read}
        self._begun: list[str] = []
        self.sent: set[str] = set()
        if changed := snapshot.changed(list(self._expected)):
            raise remote.ChangedError(changed[0])

    def send(self, *, may_be_undone: bool) -> None:
        urls = list(self._paths)
        if may_be_undone or len(urls) > 1:
            self._snapshot.fetch(urls)  # for `undo`
        for some in urls[:1], urls[1:-1], urls[1:][-1:]:
            remote.at_once(self._send, some)

    def undo(self, warn: Callable[[str], None]) -> bool:
        """Put the old objects back, the last first. Returns whether that was done."""
        while self._begun:
            try:
                self._undo(url := self._begun[-1])
            except TableError as error:
                urls = listed(self._begun)
                warn(f"{urls} may be new, and could not be put back: {error.message}")
                return False
            self.sent.discard(url)
            self._begun.pop()
        return True

    def _send(self, url: str) -> None:
        self._begun.append(url)  # a request that fails may still have taken effect
        remote.upload(url, Path(self._paths[url]).read_bytes(), self._expected.get(url, remote.ANY))
        self.sent.add(url)

    def _undo(self, url: str) -> None:
        """What another writer has put there since is left alone."""
        now, then = remote.version(url), self._snapshot.version(url)
        if now != then and remote.holds(url, Path(self._paths[url]).read_bytes()):
            if then is None:
                remote.remove(url)
            else:
                remote.upload(url, self._snapshot.content(url), now)


@contextmanager
def locked(lock: str, warn: Callable[[str], None]) -> Iterator[None]:
    """Make the object `lock`, once no other run has it, and keep renewing it.

    It only makes runs take turns. Should two hold it, conditional writes refuse one of them.
    """
    began = time.monotonic()
    first_seen: dict[str, float] = {}  # by this clock, as the server's may differ
    while True:
        held, now = remote.version(lock, "write"), time.monotonic()
        if held is None or now - first_seen.setdefault(held, now) > _LEASE_SECONDS:
            with suppress(remote.ChangedError):
                remote.upload(lock, os.urandom(8), held)
                break
        if now - began > _QUIET_SECONDS:
            warn(f"waiting for another run, which holds {lock}")
        time.sleep(_POLL_SECONDS)
        checkpoint()
    released = threading.Event()

    def renew() -> None:
        while not released.wait(_LEASE_SECONDS / 4):
            with suppress(TableError):
                remote.upload(lock, os.urandom(8))

    (renewer := threading.Thread(target=renew, daemon=True)).start()
    try:
        yield
    finally:
        released.set()
        renewer.join()
        with suppress(TableError):
            remote.remove(lock)
