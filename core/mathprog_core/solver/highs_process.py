"""HiGHS in a process of its own, for its PDLP methods, which cannot be stopped in any other way.

The child reads its task from standard input. It answers on standard output with pickles: pieces
of its log, and then the answer or an error.
"""

import os
import pickle
import subprocess
import sys
import threading
import time

from mathprog_core.errors import MathProgError
from mathprog_core.matrix.answer import Answer
from mathprog_core.matrix.program import Program
from mathprog_core.solver.backend import Settings
from mathprog_core.solver.highs import HighsBackend
from mathprog_core.solver.options import SolverError


class HighsProcessBackend(HighsBackend):
    """A HiGHS backend whose `run` happens in a child process."""

    def _open(self, options: Settings) -> None:
        super()._open(options)
        self._options = dict(options)

    def load(self, program: Program) -> None:
        self._program = program

    def run(self) -> Answer:
        pipe = subprocess.PIPE
        # -P keeps the model's folder off the import path. Ctrl-C is for the parent alone.
        command = [sys.executable, "-P", "-m", __name__]
        self._child = subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True)
        return self.call(self._converse)

    def _converse(self) -> Answer:
        with self._child as child:
            assert child.stdin
            assert child.stdout
            seconds = self._deadline - time.monotonic()
            try:
                pickle.dump((self._options, self._program, seconds, bool(self._log)), child.stdin)
                child.stdin.flush()
                while isinstance(reply := pickle.load(child.stdout), str):
                    self._watch.messages.append(reply)
            except (EOFError, OSError, pickle.UnpicklingError):
                raise SolverError("HiGHS's process ended without an answer") from None
        if isinstance(reply, Answer):
            return reply
        raise reply

    def _ask_to_stop(self) -> None:
        self._child.kill()


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # PDLP prints past HiGHS's log
    options, program, seconds, has_log = pickle.load(sys.stdin.buffer)

    def send(reply: object) -> None:
        pickle.dump(reply, replies)
        replies.flush()

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    try:
        backend = HighsBackend(options, time.monotonic() + seconds, send if has_log else None)
        backend.load(program)
        send(backend.run())
    except MathProgError as error:
        send(error)
    os._exit(0)


if __name__ == "__main__":
    _serve()
