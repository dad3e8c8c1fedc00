"""Begins a session's transaction: first the locks, then the snapshot."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from functools import partial
from typing import TypeVar
from weakref import WeakValueDictionary

from mathprog_drivers.database.dialects.base import Isolation
from mathprog_drivers.database.links.base import Link
from mathprog_drivers.database.locks import Lock
from mathprog_drivers.database.waiting import Waiter

_ANOTHER_RUN = "another run that is writing there"

_T = TypeVar("_T")

_process_locks: WeakValueDictionary[Hashable, threading.Lock] = WeakValueDictionary()
_process_locks_guard = threading.Lock()


class OpenTransaction:
    """A transaction on `link`. `database` is the first part of the connection's `Identity`.

    After `begin`, it holds `locks`, and `level` is the isolation level that the database gave for
    what was `asked`, if we know it.
    """

    def __init__(self, link: Link, database: Hashable, waiter: Waiter) -> None:
        self.asked = Isolation()
        self.level: str | None = None
        self.locks: set[Lock] = set()
        self._link = link
        self._database = database
        self._waiter = waiter
        self._number: int | None = None
        self._limit: float | None = None
        self._process_lock: threading.Lock | None = None

    def begin(self, asked: Isolation, locks: set[Lock]) -> None:
        link, dialect = self._link, self._link.dialect
        self.asked = asked
        if locks and dialect.needs_process_lock:
            self._take_process_lock()
        self._waiter.retry(link, partial(link.begin, writing=bool(locks)))
        self.level = dialect.begin(link, asked)
        if locks:
            self.lock(locks)
            dialect.renew_snapshot(link, list(locks))

    def lock(self, locks: set[Lock]) -> None:
        link = self._link
        self._waiter.until(lambda: link.dialect.try_locks(link, list(locks)), _ANOTHER_RUN)
        self.locks |= locks

    def wait(self, call: Callable[[], _T]) -> _T:
        """Make a call that another session's lock may hold up."""
        link, waiter = self._link, self._waiter
        if self._limit != waiter.limit:
            self._limit, is_default = waiter.limit, waiter.given_limit is None
            self._number = link.dialect.limit_lock_waits(link, waiter.limit, is_default=is_default)
        if self._number is None:
            return waiter.retry(link, call)
        return waiter.watch(link, self._number, call)

    def release(self) -> None:
        """Call this once the transaction has ended."""
        if self._process_lock:
            self._process_lock.release()
            self._process_lock = None

    def _take_process_lock(self) -> None:
        with _process_locks_guard:
            lock = _process_locks.setdefault(self._database, threading.Lock())
        self._waiter.until(partial(lock.acquire, blocking=False), _ANOTHER_RUN)
        self._process_lock = lock
