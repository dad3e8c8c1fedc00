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

from mathprog_core.interruption import STOPPING_SIGNALS, checkpoint, recording_signals
from mathprog_core.limits import with_roomy_stack
from mathprog_core.redaction import redact

_BY_SIGNAL = 128


class ExitCode(IntEnum):
    """How a command ended, as its caller sees it."""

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
    gc.set_threshold(2_000_000)
    _use_utf8()
    exit_code: int = ExitCode.INTERRUPTED
    try:
        _stop_on_signals()
        with recording_signals():
            try:
                exit_code = with_roomy_stack(lambda: command(sys.argv[1:]))
            except (Exception, KeyboardInterrupt) as failure:
                exit_code, message = interpret(failure)
                with suppress(OSError):
                    print(message, file=sys.stderr)
    except Stopped as stop:  # also one that came too late to be reported
        exit_code = stop.exit_code
    _exit_at_once(exit_code)


def interpret(failure: BaseException, activity: str = "Starting") -> tuple[int, str]:
    """The exit code and message for anything but a fault in the model, its data or a table."""
    # A library may turn an interruption into an error of its own, as in the midst of an import.
    try:
        checkpoint()
    except KeyboardInterrupt as stop:
        failure = stop
    if isinstance(failure, Stopped):
        return failure.exit_code, str(failure)
    if isinstance(failure, KeyboardInterrupt):
        return ExitCode.INTERRUPTED, "Interrupted."
    if isinstance(failure, BrokenPipeError):
        return ExitCode.PIPE_CLOSED, "Stopped: an output pipe was closed."
    if isinstance(failure, MemoryError) or str(failure) == "can't start new thread":
        failure.__traceback__ = None  # its frames hold the arrays that filled the memory
        return ExitCode.FAULT, f"Out of memory. The run had come to this: {activity}"
    if isinstance(failure, OSError):
        return ExitCode.FAULT, redact(str(failure))
    import traceback

    trace = redact("".join(traceback.format_exception(failure)))
    return ExitCode.FAULT, f"{trace}This is a fault in mathprog-io, not in your model."


def _use_utf8() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
        elif stream is None:  # the process was started with this stream closed
            setattr(sys, name, io.StringIO())


def _stop_on_signals() -> None:
    def stop(number: int, _frame: FrameType | None) -> None:
        name = signal.Signals(number).name
        reason = "Interrupted." if name == "SIGINT" else f"Stopped by {name}."
        raise Stopped(reason, _BY_SIGNAL + number)

    for number in STOPPING_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, stop)


def _exit_at_once(exit_code: int) -> NoReturn:
    """Skip freeing every object, and waiting for a solver that has been told to stop."""
    with suppress(KeyboardInterrupt):
        atexit._run_exitfuncs()
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
    os._exit(exit_code)
