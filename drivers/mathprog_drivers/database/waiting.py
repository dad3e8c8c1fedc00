"""Waiting for a lock: the run says so, stays open to signals, and gives up at a time limit."""

import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from typing import TypeVar

from mathprog_drivers.database.links.base import Link
from mathprog_io.plugin import TableError, UnitOfWork

USUAL_LIMIT = 600.0  # seconds; a long solve's results may be at stake
GAVE_UP = "gave up after waiting"

_QUIET_SECONDS = 1.0
_UNEXPLAINED_SECONDS = 10.0
_CANCEL_SECONDS = 5.0
_PAUSE = 0.05

_T = TypeVar("_T")


class Waiter:
    """Does one session's waiting. `place` names the database, and `connect` reaches it anew."""

    def __init__(self, unit: UnitOfWork, place: str, connect: Callable[[], Link]) -> None:
        self.given_limit: float | None = None
        self.unit = unit
        self.place = place
        self.connect = connect

    @property
    def limit(self) -> float:
        return USUAL_LIMIT if self.given_limit is None else self.given_limit

    def shorten(self, seconds: float | None) -> None:
        """Of the limits that are given, the shortest counts."""
        if seconds is not None and (self.given_limit is None or seconds < self.given_limit):
            self.given_limit = seconds

    def until(self, attempt: Callable[[], bool], awaited: str) -> None:
        """Repeat an attempt that does not wait by itself, until it succeeds."""
        began = time.monotonic()
        while not attempt():
            self._pause(began, awaited)

    def retry(self, link: Link, call: Callable[[], _T]) -> _T:
        """Repeat a call for as long as it finds the database's file locked."""
        began = time.monotonic()
        while True:
            try:
                return call()
            except link.errors as error:
                if not re.search(link.dialect.busy, str(error)):
                    raise
                reason = link.explain(error)
            self._pause(began, f"another connection to release the file ({reason})")

    def watch(self, link: Link, number: int, call: Callable[[], _T]) -> _T:
        """Make a call that may block on the server, whose `number` for `link` this is.

        ODBC, and any socket on Windows, cannot be interrupted. So the call gets a thread of its
        own, and if it takes long, a second connection asks the server why, or cancels it.
        """
        done, observer = threading.Event(), _Observer(self.connect, number)
        values: list[_T] = []
        errors: list[BaseException] = []

        def work() -> None:
            try:
                values.append(call())
            except BaseException as error:
                errors.append(error)
            done.set()

        began = next_look = time.monotonic()
        try:
            threading.Thread(target=copy_context().run, args=[work], daemon=True).start()
            while not done.wait(_PAUSE):
                self.unit.checkpoint()
                now = time.monotonic()
                if now > next_look + _QUIET_SECONDS:
                    next_look = now
                    if awaited := observer.blocker():
                        self._announce(awaited)
                    elif observer.is_blind and now > began + _UNEXPLAINED_SECONDS:
                        self.unit.warn(
                            f"{self.place}: a statement is taking long, and may be waiting for"
                            f" a lock (for up to {self.limit:g} s)"
                        )
        except BaseException:
            deadline = time.monotonic() + _CANCEL_SECONDS
            try:
                while not done.wait(2 * _PAUSE) and time.monotonic() < deadline:
                    observer.cancel()
            finally:
                if not done.is_set():
                    link.abandon()
            raise
        finally:
            observer.close()
        if errors:
            raise errors[0]
        return values[0]

    def _pause(self, began: float, awaited: str) -> None:
        waited = time.monotonic() - began
        if waited >= self.limit:
            raise TableError(f"{GAVE_UP} {self.limit:g} s for {awaited}")
        if waited >= _QUIET_SECONDS:
            self._announce(awaited)
        self.unit.checkpoint()
        time.sleep(_PAUSE)

    def _announce(self, awaited: str) -> None:
        self.unit.warn(f"{self.place}: waiting up to {self.limit:g} s for {awaited}")


class _Observer:
    """A second connection, opened when it is needed. It is blind if it may not ask."""

    def __init__(self, connect: Callable[[], Link], number: int) -> None:
        self.is_blind = False
        self._connect = connect
        self._number = number
        self._link: Link | None = None

    def blocker(self) -> str | None:
        if not self.is_blind:
            try:
                return self._opened().dialect.blocker(self._number)
            except Exception:
                self.is_blind = True
        return None

    def cancel(self) -> None:
        with suppress(Exception):
            self._opened().dialect.cancel(self._number)
        self.close()  # The signal may have caught it in the middle of a call.

    def close(self) -> None:
        if self._link:
            self._link.close()
            self._link = None

    def _opened(self) -> Link:
        self._link = self._link or self._connect()
        return self._link
