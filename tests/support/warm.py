"""`Popen` and `run` for Python programs, in a fork of a process that has done their imports.

Importing takes nine tenths of a small run. A fork is still a process of its own, with its own
streams, signals, locks and exit code. Use `subprocess` itself to test what a start decides: which
modules load, the locale, a limit on memory or the stack. It also serves for any other program or
option, and on systems other than Linux.
"""

import atexit
import ctypes
import inspect
import os
import pickle
import socket
import subprocess
import sys
import threading
from functools import cache
from pathlib import Path

from tests.support.commands import installed

_PROGRAMS = {sys.executable, installed("mathprog-io"), installed("mathprog-glpsol")}
_OPTIONS = {"cwd", "env", "stdin", "stdout", "stderr", "text", "encoding", "errors"}
_PR_SET_CHILD_SUBREAPER = 36
_one_at_a_time = threading.Lock()


def is_possible():
    return sys.platform == "linux" and os.environ.get("MATHPROG_TEST_FORKS") != "none"


class Popen(subprocess.Popen):
    """A `subprocess.Popen` whose process is a fork, where one can serve."""

    def __init__(self, command, **options):
        self._can_fork = is_possible() and command[0] in _PROGRAMS and options.keys() <= _OPTIONS
        super().__init__(command, **options)

    def _execute_child(self, *arguments):
        if not self._can_fork:
            return super()._execute_child(*arguments)
        given = inspect.signature(super()._execute_child).bind(*arguments).arguments
        ends = {name: end for name, end in given.items() if name.endswith(("read", "write"))}
        streams = [ends["p2cread"], ends["c2pwrite"], ends["errwrite"]]
        self.pid = _forked(
            [*map(os.fspath, given["args"])],
            os.path.abspath(given["cwd"] or "."),
            dict(os.environ if given["env"] is None else given["env"]),
            [number if end == -1 else end for number, end in enumerate(streams)],
        )
        self._child_created = True
        self._close_pipe_fds(**ends)


def run(command, *, capture_output=False, check=False, timeout=None, **options):
    if capture_output:
        options |= {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with Popen(command, **options) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        finally:
            process.kill()
    done = subprocess.CompletedProcess(command, process.returncode, out, err)
    if check:
        done.check_returncode()
    return done


def check_output(command, **options):
    return run(command, stdout=subprocess.PIPE, check=True, **options).stdout


def _forked(command, folder, environment, streams):
    """The id of a new process, which this one adopts so that it can wait for it."""
    prctl = ctypes.CDLL(None).prctl
    with _one_at_a_time:
        channel = _channel_to_parent()
        prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
        try:
            socket.send_fds(channel, [pickle.dumps((command, folder, environment))], streams)
            number, _adopted = channel.recv(100), channel.recv(100)
            return int(number)
        finally:
            prctl(_PR_SET_CHILD_SUBREAPER, 0, 0, 0, 0)


@cache
def _channel_to_parent():
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    program = Path(__file__).with_name("warm_parent.py")
    # Pipes, so that its `sys.stdout` and `sys.stderr` never seek in the streams that replace them.
    streams = {"stdin": theirs, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with theirs:
        parent = subprocess.Popen([sys.executable, "-P", program], cwd=os.sep, **streams)
    atexit.register(parent.communicate)
    atexit.register(ours.close)
    return ours
