"""Keeps Ctrl-C and `kill` from being lost, and from cutting a commit in two.

A signal's handler raises its exception in whatever Python code happens to be running. If that is
a weak-reference callback or a `__del__`, Python drops the exception, and a library may catch it
or turn it into an error of its own. So the exception is also recorded, and `checkpoint` raises it
again: before each statement and batch, while waiting, and before every commit.

Python runs handlers in the main thread only, so only an event stops a run in another thread.
"""

import signal
import sys
from _thread import allocate_lock, get_ident
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any, TypeAlias

STOPPING_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # the last is Ctrl-Break on Windows
    if hasattr(signal, name)
]

_Handler: TypeAlias = Callable[[int, FrameType | None], Any]

_recorded: dict[int, BaseException] = {}  # by thread; the first signal is the one that counts
_recording: set[int] = set()
_undisturbed: set[int] = set()  # threads that are stopping already, or committing
_disturbing = allocate_lock()

_POLL_SECONDS = 0.02
_GRACE_SECONDS = 0.3


class Cancellation(KeyboardInterrupt):
    """Unwinds a cancelled run just as Ctrl-C would."""


def checkpoint() -> None:
    """Raise the exception of a signal that has been recorded."""
    if _recorded and (stop := _recorded.get(get_ident())):
        _undisturbed.add(get_ident())
        raise stop


@contextmanager
def cancelled_by(is_set: Callable[[], bool]) -> Iterator[None]:
    """Within `recording_signals`, end the block with a `Cancellation` once `is_set` says so.

    If the block reaches no `checkpoint` soon, that is raised wherever it is, as a signal would be.
    """
    import ctypes
    import threading

    thread, ended, stop = get_ident(), threading.Event(), Cancellation()

    def watch() -> None:
        while not (ended.wait(_POLL_SECONDS) or is_set()):
            pass
        with _disturbing:
            if not ended.is_set():
                _recorded.setdefault(thread, stop)
        ended.wait(_GRACE_SECONDS)
        with _disturbing:
            if not ended.is_set() and thread not in _undisturbed:
                arguments = ctypes.c_ulong(thread), ctypes.py_object(Cancellation)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(*arguments)

    if is_set():
        raise stop
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
        with _disturbing:
            ended.set()
        if _recorded.get(thread) is stop:  # too late: all is written
            del _recorded[thread]
    finally:
        with _disturbing:
            ended.set()


@contextmanager
def recording_signals() -> Iterator[None]:
    """Record what the process's own handlers raise. The block ends with that, whatever it does."""
    thread = get_ident()
    if thread in _recording:
        try:
            yield
        finally:
            checkpoint()
        return
    originals: dict[int, Any] = {}
    show_dropped = sys.unraisablehook

    def handle(number: int, frame: FrameType | None) -> None:
        try:
            originals[number](number, frame)
        except BaseException as stop:
            if thread in _recording:
                _recorded.setdefault(thread, stop)
            raise

    def show_unless_recorded(dropped: Any) -> None:
        if thread not in _recorded or type(dropped.exc_value) is not type(_recorded[thread]):
            show_dropped(dropped)

    try:
        _recording.add(thread)
        if _replace_handlers(handle, originals, callable):
            sys.unraisablehook = show_unless_recorded
        yield
    finally:
        _recording.discard(thread)
        _undisturbed.discard(thread)
        stop = _recorded.pop(thread, None)
        if sys.unraisablehook is show_unless_recorded:
            sys.unraisablehook = show_dropped
        _restore_handlers(handle, originals)
        if stop:
            raise stop from None


@contextmanager
def holding_signals() -> Iterator[None]:
    """Hold back a signal until the block ends. A second one is let through."""
    originals: dict[int, Any] = {}
    received: list[int] = []

    def release() -> None:
        _restore_handlers(hold, originals)
        if received:
            number = received[-1]
            received.clear()
            signal.raise_signal(number)

    def hold(number: int, _: FrameType | None) -> None:
        received.append(number)
        if len(received) > 1:
            release()

    try:
        with _disturbing:
            _undisturbed.add(get_ident())
        _replace_handlers(hold, originals, lambda old: old not in (None, signal.SIG_IGN))
        yield
    finally:
        if get_ident() not in _recorded:
            _undisturbed.discard(get_ident())
        release()


def _replace_handlers(
    new: _Handler, originals: dict[int, Any], is_replaced: Callable[[Any], bool]
) -> bool:
    """Note each handler in `originals` before replacing it. False outside the main thread."""
    with suppress(ValueError):
        for number in STOPPING_SIGNALS:
            if is_replaced(old := signal.getsignal(number)):
                originals[number] = old
                signal.signal(number, new)
        return bool(originals)
    return False


def _restore_handlers(ours: _Handler, originals: dict[int, Any]) -> None:
    for number, original in originals.items():
        if signal.getsignal(number) is ours:
            signal.signal(number, original)
