"""Keeps Ctrl-C and `kill` from being lost.

A signal's handler raises its exception in whatever Python code happens to be running. If that is
a weak-reference callback or a `__del__`, Python drops the exception, and a library may catch it
or turn it into an error of its own. So the exception is also recorded, and `checkpoint` raises it
again.
"""

from _thread import get_ident

_recorded: dict[int, BaseException] = {}  # by thread, since others' runs are not interrupted


def record(stop: BaseException) -> None:
    """Note what a signal's handler raises. The first signal is the one that counts."""
    _recorded.setdefault(get_ident(), stop)


def checkpoint() -> None:
    """Raise the exception of a signal that has been recorded."""
    if _recorded and (stop := _recorded.get(get_ident())):
        raise stop
