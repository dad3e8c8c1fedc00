"""What an output's name stands for: a file, or a device, which cannot be staged but is written at
once. Devices are pipes, terminals and standard streams."""

import os
import re
import stat
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import IO, BinaryIO

_DESCRIPTOR = re.compile(r"/(?:dev|proc/(?:self|\d+))/fd/(\d+)")
_STANDARD = {"/dev/stdout": 1, "/dev/stderr": 2}
_MOST_LINKS = 40
_WINDOWS_NULL = ("/dev/null", "nul", "nul:")
_WINDOWS_CONSOLE = ("/dev/tty", "con", "con:")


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


def native_name(path: str) -> str:
    """A device by a name that this system can open. Models from Unix use its names on Windows."""
    if sys.platform == "win32":
        if path.lower() in _WINDOWS_NULL:
            return os.devnull
        if path.lower() in _WINDOWS_CONSOLE:
            return "/dev/stderr"  # Python's stream, since the console's own code page is not UTF-8
    return path


def is_device(path: str) -> bool:
    if _descriptor(path) is not None or native_name(path) == os.devnull:
        return True
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def is_terminal(path: str) -> bool:
    """Whether what is written there is at most shown."""
    return _descriptor(path) in (1, 2) or native_name(path) in ("/dev/tty", os.devnull)


def _descriptor(path: str) -> int | None:
    """The open descriptor that a path names. It may well be redirected to an ordinary file."""
    path = native_name(path)
    for _ in range(_MOST_LINKS):
        if path in _STANDARD:
            return _STANDARD[path]
        if match := _DESCRIPTOR.fullmatch(path):
            return int(match[1])
        if not os.path.islink(path):
            break
        path = os.path.abspath(os.path.join(os.path.dirname(path), os.readlink(path)))
    return None


def open_text(path: str) -> IO[str]:
    """A device, for writing text."""
    descriptor = _descriptor(path)
    destination = native_name(path) if descriptor is None else os.dup(descriptor)
    return open(destination, "a", encoding="utf-8", errors="backslashreplace")


class Devices:
    """The devices that a unit of work writes to.

    The last one stays open, since a pipe's reader takes a close for the end.
    `standard_output`, if given, takes the text that is meant for /dev/stdout.
    """

    def __init__(self, standard_output: Callable[[str], None] | None = None) -> None:
        self._standard_output = standard_output
        self._path = ""
        self._stream: BinaryIO | None = None

    def write(self, path: str, data: bytes) -> None:
        descriptor = _descriptor(path)
        if descriptor == 1 and self._standard_output:
            with suppress(UnicodeDecodeError):
                return self._standard_output(data.decode())
        if descriptor in (1, 2):  # Python's own stream keeps it in order with all else printed.
            stream = sys.stdout if descriptor == 1 else sys.stderr
            stream.flush()
            if hasattr(stream, "buffer"):
                stream.buffer.write(data)
            else:
                stream.write(data.decode(errors="replace"))
            stream.flush()
            return
        if self._stream is None or path != self._path:
            self.close()
            self._path, self._stream = path, open(native_name(path), "ab")  # noqa: SIM115
        self._stream.write(data)
        self._stream.flush()

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            with suppress(OSError):  # every write was flushed, and its failure reported then
                stream.close()
