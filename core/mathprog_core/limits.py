"""Limits far above real use, past which a model is refused instead of exhausting the machine."""

import sys
from _thread import _local, allocate_lock
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from functools import wraps
from typing import ParamSpec, TypeVar

MOST_MEMBERS = 100_000_000
"""Tuples in one set, and rows of one constraint."""

MOST_VISITS = 2_000_000_000
"""Tuples that one indexing expression may run through, after joins."""

LONGEST_SEARCH = 20_000_000
"""Tuples that one `forall` or `exists` may try one at a time, where arrays cannot serve."""

DEEPEST_RECURSION = 200_000
"""Members of recursive sets and parameters that wait for each other."""

MOST_NAMES_COMPARED = 5000
"""Members of a set in which the one that a misspelt key stands for is sought."""

_PYTHON_FRAMES = 30 * DEEPEST_RECURSION
_LEVELS_PER_THREAD = 60  # Python 3.12 stops at a few hundred, and a stack of 1 MB not much later
_P = ParamSpec("_P")
_T = TypeVar("_T")
_this_thread = _local()
_lock = allocate_lock()
_saved_limits: list[int] = []


def with_roomy_stack(function: Callable[[], _T]) -> _T:
    """Call `function` with one large block of Python's frame stack beneath it.

    CPython maps and unmaps a small block whenever calls cross its edge, which can take most of
    a recursion's time. A frame just over a power of two in size gets a block twice as large.
    """
    return function()


with_roomy_stack.__code__ = with_roomy_stack.__code__.replace(co_stacksize=1 << 20)


@contextmanager
def deep_recursion() -> Iterator[None]:
    """Lift Python's recursion limit until the last thread that needs it is done.

    Calls from Python to Python use no C stack, so they may go this deep. Recursion through
    generators or built-ins does use it, and must pass through `may_nest`.
    """
    with _lock:
        _saved_limits.append(sys.getrecursionlimit())
        sys.setrecursionlimit(max(_PYTHON_FRAMES, _saved_limits[0]))
    try:
        yield
    finally:
        with _lock:
            sys.setrecursionlimit(_saved_limits.pop())


def may_nest(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Lets a function recur to any depth, even by ways that use the C stack.

    That stack cannot grow, so every so many levels the call goes on in a new thread, while the
    caller's waits. Only models far deeper than usual get there.
    """

    @wraps(function)
    def counted(*arguments: _P.args, **named: _P.kwargs) -> _T:
        depth = getattr(_this_thread, "depth", 0)
        if depth == _LEVELS_PER_THREAD:
            return _in_new_thread(lambda: function(*arguments, **named))
        _this_thread.depth = depth + 1
        try:
            return function(*arguments, **named)
        finally:
            _this_thread.depth = depth

    return counted


def _in_new_thread(function: Callable[[], _T]) -> _T:
    import threading
    from concurrent.futures import Future

    outcome: Future[_T] = Future()

    def work() -> None:
        try:
            outcome.set_result(function())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        # The context holds NumPy's error state. A daemon does not delay an interrupted run.
        threading.Thread(target=copy_context().run, args=[work], daemon=True).start()
    except RuntimeError:  # the system has no thread left
        raise RecursionError from None
    return outcome.result()


@may_nest
def next_or_none(items: Iterator[_T]) -> _T | None:
    """The next item of a generator that may run others in turn, to any depth."""
    return next(items, None)
