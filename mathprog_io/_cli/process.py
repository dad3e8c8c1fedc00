"""What a command does to its own process: a quick start and end, UTF-8, and signals."""

import atexit
import gc
import io
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from enum import IntEnum
from types import FrameType
from typing import NoReturn

_BY_SIGNAL = 128


class ExitCode(IntEnum):
    SOLVED = 0
    FAULT = 1
    USAGE = 2
    NO_SOLUTION = 3
    INTERRUPTED = _BY_SIGNAL + signal.SIGINT
    PIPE_CLOSED = _BY_SIGNAL + 13


class Stopped(KeyboardInterrupt):
    """Ends a run as Ctrl-C does, for a reason and with an exit code of its own."""

    def __init__(self, reason: str, exit_code: int) -> None:
        super().__init__(reason)
        self.exit_code = exit_code


def run_as_process(command: Callable[[Sequence[str]], int]) -> NoReturn:
    """Call `command` with the process's arguments, and exit with what it returns."""
    # Nothing here multiplies matrices, and starting OpenBLAS's threads slows NumPy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and syntax trees make many objects and next to no garbage.
    gc.set_threshold(200_000)
    _use_utf8()
    _stop_on_signals()
    try:
        exit_code = command(sys.argv[1:])
    except KeyboardInterrupt as stop:
        exit_code = stop.exit_code if isinstance(stop, Stopped) else ExitCode.INTERRUPTED
    _exit_at_once(exit_code)


def _use_utf8() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
        elif stream is None:  # the process was started with this stream closed
            setattr(sys, name, io.StringIO())


def _stop_on_signals() -> None:
    def stop(number: int, _frame: FrameType | None) -> None:
        raise Stopped(f"Stopped by {signal.Signals(number).name}.", _BY_SIGNAL + number)

    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, stop)


def _exit_at_once(exit_code: int) -> NoReturn:
    """Skip freeing every object, and waiting for a solver that has been told to stop."""
    with suppress(KeyboardInterrupt):
        atexit._run_exitfuncs()
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
    os._exit(exit_code)
