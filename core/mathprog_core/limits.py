"""Limits far above real use, past which a model is refused instead of exhausting the machine."""

import sys
from _thread import allocate_lock
from collections.abc import Iterator
from contextlib import contextmanager

MOST_MEMBERS = 100_000_000
"""Tuples in one set, and rows of one constraint."""

MOST_VISITS = 2_000_000_000
"""Tuples that one indexing expression may run through, after joins."""

DEEPEST_RECURSION = 250_000
"""Members of recursive sets and parameters that wait for each other."""

_PYTHON_FRAMES = 20 * DEEPEST_RECURSION
_lock = allocate_lock()
_saved_limits: list[int] = []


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
