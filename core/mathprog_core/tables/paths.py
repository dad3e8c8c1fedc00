"""Tells when two names mean one file, on file systems with and without letter case."""

import os
from functools import lru_cache


def file_key(path: str) -> str:
    """The same text for every name of a file, whether or not the file exists."""
    real = os.path.normcase(os.path.realpath(path))
    return real.casefold() if _ignores_case(os.path.dirname(real)) else real


@lru_cache(256)
def _ignores_case(folder: str) -> bool:
    """As macOS does by default: the nearest folder that exists also has its name in other case."""
    while (parent := os.path.dirname(folder)) != folder:
        name = os.path.basename(folder)
        if name != name.swapcase() and os.path.isdir(folder):
            try:
                return os.path.samefile(folder, os.path.join(parent, name.swapcase()))
            except OSError:
                return False
        folder = parent
    return False
