"""Waiting for a lock: the run says so, stays open to signals, and gives up at a time limit."""

import re
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from contextvars import copy_context
from functools import partial
from typing import Any, TypeVar

from mathprog_drivers.database.dialects import Dialect
from mathprog_drivers.database.links import Link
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
        self._asking = threading.Thread()
        self._asked_about: threading.Event | None = None
        self._has_answer = False
        self.told: dict[Link, tuple[float, int | None]] = {}
        """The limit that each link's transaction has been given, and the server's number for it."""

    @property
    def limit(self) -> float:
        return USUAL_LIMIT if self.given_limit is None else self.given_limit

    def shorten(self, seconds: float | None) -> None:
        """Of the limits that are given, the shortest counts."""
        if seconds is not None and (self.given_limit is None or seconds < self.given_limit):
            self.given_limit = seconds

    def until(self, attempt: Callable[[], bool], awaited: str, began: float | None = None) -> None:
        """Repeat an attempt that does not wait by itself, until it succeeds."""
        began = began or time.monotonic()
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

    def wait(self, link: Link, call: Callable[[], _T]) -> _T:
        """Make a call in a transaction, where another session's lock may hold it up."""
        limit, number = self.told.get(link, (None, None))
        if limit != self.limit:
            number = link.dialect.limit_lock_waits(self.limit, is_default=self.given_limit is None)
            self.told[link] = self.limit, number
        if number is None:
            return self.retry(link, call)
        watched = partial(self._watch, link, number, call)
        return watched() if number else self.retry(link, watched)

    def _watch(self, link: Link, number: int, call: Callable[[], _T]) -> _T:
        """Make a call that may block on the server, whose `number` for `link` this is.

        ODBC, and any socket on Windows, cannot be interrupted. So the call gets a thread of its
        own, and if it takes long, a second connection asks the server why, or cancels it.
        A pooler gives itself away by a number of its own, and is not asked for a connection.
        With the number 0 there is no server to ask, and the link itself cancels.
        """
        done = threading.Event()
        self._awaited: str | None = None
        values: list[_T] = []
        errors: list[BaseException] = []

        def work() -> None:
            try:
                values.append(call())
            except BaseException as error:
                errors.append(error)
            done.set()

        may_look = link.announced_number() in (None, number)
        began, next_look = time.monotonic(), _QUIET_SECONDS
        try:
            threading.Thread(target=copy_context().run, args=[work], daemon=True).start()
            while not done.wait(_PAUSE):
                self.unit.checkpoint()
                if self._awaited:
                    self._announce(self._awaited)
                if number and (waited := time.monotonic() - began) > next_look:
                    next_look = waited + min(waited / 2, _UNEXPLAINED_SECONDS)
                    if waited > _UNEXPLAINED_SECONDS and not self._has_answer:
                        self.unit.warn(
                            f"{self.place}: a statement is taking long, and may be waiting for"
                            f" a lock (for up to {self.limit:g} s)"
                        )
                    if may_look:
                        self._ask(lambda other: other.blocker(number), done)
        except BaseException:
            deadline = time.monotonic() + _CANCEL_SECONDS
            try:
                while not done.wait(2 * _PAUSE) and time.monotonic() < deadline:
                    if not link.cancel():
                        self._ask(lambda other: other.execute(other.cancel.format(number)), done)
            finally:
                if not done.is_set():
                    link.abandon()
            raise
        finally:
            if self._asked_about is done:  # That question gets a moment to return its connection.
                self._asking.join(4 * _PAUSE)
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

    def _ask(self, question: Callable[[Dialect], Any], done: threading.Event) -> None:
        """Ask the server about a call, through a second connection that lasts for one question.

        Nothing waits for it, since a pool may have no connection to give until the unit has ended.
        """

        def work() -> None:
            with suppress(Exception), closing(self.connect()) as link:
                if not done.is_set():  # After the call, its number may be another client's.
                    self._awaited = question(link.dialect)
                    self._has_answer = True

        if not self._asking.is_alive():
            self._has_answer, self._asked_about = False, done
            self._asking = threading.Thread(target=copy_context().run, args=[work], daemon=True)
            self._asking.start()
