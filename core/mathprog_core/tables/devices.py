"""Pipes, terminals and standard streams: outputs that cannot be staged, and are written at once."""

import os
import re
import stat
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO

_DESCRIPTOR = re.compile(r"/(?:dev|proc/(?:self|\d+))/fd/(\d+)")
_STANDARD = {"/dev/stdout": 1, "/dev/stderr": 2}
_MOST_LINKS = 40


def is_device(path: str) -> bool:
    if _descriptor(path) is not None:
        return True
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def _descriptor(path: str) -> int | None:
    """The open descriptor that a path names. It may well be redirected to an ordinary file."""
    for _ in range(_MOST_LINKS):
        if path in _STANDARD:
            return _STANDARD[path]
        if match := _DESCRIPTOR.fullmatch(path):
            return int(match[1])
        if not os.path.islink(path):
            break
        path = os.path.abspath(os.path.join(os.path.dirname(path), os.readlink(path)))
    return None


class Devices:
    """Keeps the last device open, since a pipe's reader takes a close for the end.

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
        if descriptor in (1, 2):
            _write_standard(data, descriptor == 1)
            return
        if self._stream is None or path != self._path:
            self.close()
            self._path, self._stream = path, open(path, "ab")  # noqa: SIM115
        self._stream.write(data)
        self._stream.flush()

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            with suppress(OSError):  # every write was flushed, and its failure reported then
                stream.close()


def _write_standard(data: bytes, is_output: bool) -> None:
    """Go through Python's own stream, to stay in order with whatever else was printed."""
    stream = sys.stdout if is_output else sys.stderr
    stream.flush()
    if hasattr(stream, "buffer"):
        stream.buffer.write(data)
    else:
        stream.write(data.decode(errors="replace"))
    stream.flush()
