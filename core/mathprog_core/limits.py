"""Limits far above real use, past which a model is refused instead of exhausting the machine."""

import sys
from _thread import allocate_lock
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

MOST_MEMBERS = 100_000_000
"""Tuples in one set, and rows of one constraint."""

MOST_VISITS = 2_000_000_000
"""Tuples that one indexing expression may run through, after joins."""

LONGEST_SEARCH = 20_000_000
"""Tuples that one `forall` or `exists` may try one at a time, where arrays cannot serve."""

DEEPEST_RECURSION = 200_000
"""Members of recursive sets and parameters that wait for each other."""

_PYTHON_FRAMES = 30 * DEEPEST_RECURSION
_T = TypeVar("_T")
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
    generators or built-ins does use it, and must be bounded by other means.
    """
    with _lock:
        _saved_limits.append(sys.getrecursionlimit())
        sys.setrecursionlimit(max(_PYTHON_FRAMES, _saved_limits[0]))
    try:
        yield
    finally:
        with _lock:
            sys.setrecursionlimit(_saved_limits.pop())
