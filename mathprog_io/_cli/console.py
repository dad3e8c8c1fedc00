"""Where a command's words go: the terminal, the `--display` file and the `--log` file."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from io import TextIOWrapper
from typing import IO, NamedTuple, TextIO

from mathprog_core.errors import MathProgError
from mathprog_core.interruption import recording_signals
from mathprog_core.matrix.problem import Problem
from mathprog_core.redaction import escaped
from mathprog_core.solver.options import Progress, SolverOptionError
from mathprog_core.storage.addresses import normalized
from mathprog_core.storage.compression import compressing, split_suffix
from mathprog_core.syntax.statements import Statement
from mathprog_core.tables.devices import is_device, open_text
from mathprog_core.tables.staging import cannot_write, replacing, writing
from mathprog_core.tables.unit import Written
from mathprog_io._cli.process import ExitCode, Stopped, interpret
from mathprog_io._cli.progress import ProgressLine, is_watched
from mathprog_io._request.listener import Listener
from mathprog_io._request.request import Request
from mathprog_io._results.outcome import Outcome, statement_title, written_lines


class Ending(NamedTuple):
    """How a command ended.

    `message` is empty unless the run was cut short, and `error` is then the cause, if known.
    """

    exit_code: int
    message: str = ""
    error: MathProgError | None = None


class Console(Listener):
    """What all commands do alike. Each words the ending in `describe`."""

    def __init__(self, request: Request) -> None:
        super().__init__()
        self.solver_log = self.log if request.log_file else None
        self._request = request
        self._message_stream = sys.stderr
        self._files_written: list[Written] = []
        self._pages_written: list[Written] = []
        self._doing: str | Statement = "Starting"
        self._progress: ProgressLine | None = None
        self._display_file: _TextFile | None = None
        self._log_file: _TextFile | None = None
        self._line_is_open = False

    @property
    def activity(self) -> str:
        doing = self._doing
        if isinstance(doing, str):
            return doing
        return f"{statement_title(doing)} ({doing.span.source.name}:{doing.span.line})"

    @contextmanager
    def running(self) -> Iterator[None]:
        if self._request.log_file and not self._request.dry_run:
            self._log_file = _TextFile(self._request.log_file)
        if self._request.display_file not in (None, "/dev/stdout") and not self._request.dry_run:
            self._display_file = _TextFile(str(self._request.display_file))
        if is_watched():
            self.follows_solver = True
            self._progress = ProgressLine(lambda: escaped(self.activity))
        try:
            yield
        finally:
            if self._progress:
                self._progress.close()
            if self._display_file:
                self._display_file.close()

    def show(self, outcome: Outcome) -> None:
        """The run has ended without a fault, with a solution or without."""

    def perform(self, work: Callable[[], Ending]) -> int:
        """Do the work, say how it ended, and return the exit code."""
        try:
            with self.running(), recording_signals():
                ending = work()
        except MathProgError as error:
            exit_code = ExitCode.USAGE if isinstance(error, SolverOptionError) else ExitCode.FAULT
            ending = Ending(exit_code, str(error), error)
        except (Exception, KeyboardInterrupt) as failure:
            ending = Ending(*interpret(failure, self.activity))
        try:
            self.describe(ending)
            if self._log_file:
                self._log_file.close()
        except MathProgError as error:
            self._log_file = None
            with suppress(OSError):
                print(error, file=sys.stderr)
            return ending.exit_code or ExitCode.FAULT
        except Stopped as stop:
            return ending.exit_code or stop.exit_code
        return ending.exit_code

    def describe(self, ending: Ending) -> None:
        if ending.message:
            self.say(ending.message)

    @property
    def written(self) -> list[Written]:
        return [*self.committed, *self._files_written]

    def say_what_remains(self, ending: Ending) -> None:
        """Why there is no solution, if there is none, and what has been written."""
        lines = written_lines(self.written)
        if ending.exit_code == ExitCode.SOLVED:
            for line in lines:
                self.say(f"Wrote {line}")
            return
        if self.diagnosis:
            self.say(str(self.diagnosis))
        if ending.exit_code == ExitCode.NO_SOLUTION:
            self.say("Below solve nothing was run and nothing was written: older results remain.")
        if ending.exit_code == ExitCode.NO_SOLUTION and self.run_id:
            last_table = sum(each.rows is not None for each in self.written) - 1
            self.say(f"The run's record is stored: {lines.pop(last_table)}")
        if lines:
            self.say("\n  ".join(["Already written, and not undone:", *lines]))

    def say(self, message: str) -> None:
        """A message starts a line of its own, even where a `printf` has left one open."""
        stream = self._message_stream
        if self._line_is_open and (stream is sys.stdout or sys.stdout.isatty()):
            message, self._line_is_open = f"\n{message}", False
        self._write(stream, f"{escaped(message)}\n")

    def print(self, text: str) -> None:
        if text:
            self._write(sys.stdout, text)
            self._line_is_open = not text.endswith("\n")

    def print_json(self, summary: object) -> None:
        import json

        self.print(escaped(json.dumps(summary, ensure_ascii=False, indent=2), r"\u{:04x}") + "\n")

    def log(self, text: str) -> None:
        if self._log_file:
            self._log_file.write(text)

    def display(self, text: str) -> None:
        if self._display_file:
            self._display_file.write(text)
        else:
            self.standard_output(text)

    def standard_output(self, text: str) -> None:
        self.print(text)

    def told(self, kind: str, message: str) -> None:
        self.say(f"{kind}: {message}")

    def reading(self, what: str, path: str) -> None:
        self._doing = f"Reading {path}"

    def writing(self, what: str, path: str) -> None:
        self._doing = f"Writing {path}"

    def wrote(self, what: str, path: str) -> None:
        (self._pages_written if what == "report" else self._files_written).append(
            Written(path, None)
        )

    def started(self, statement: Statement) -> None:
        self._doing = statement

    def solving(self, problem: Problem) -> None:
        self._doing = "Solving"
        self._solve_began = time.perf_counter()

    def progressed(self, progress: Progress) -> None:
        self._doing = f"Solving: {progress}".removesuffix(": ")

    def explaining(self) -> None:
        self._doing = "Finding out why there is no solution"

    def _write(self, stream: TextIO, text: str) -> None:
        self.log(text)
        progress = self._progress
        try:
            with progress.making_way(text) if progress and stream.isatty() else nullcontext():
                stream.write(text)
                stream.flush()
        except OSError as error:
            if stream is sys.stderr:
                return  # there is nowhere left to complain, and the run's results do not need it
            if isinstance(error, BrokenPipeError):
                message = "Stopped: standard output was closed."
                raise Stopped(message, ExitCode.PIPE_CLOSED) from None
            raise cannot_write("standard output", error) from None


class _TextFile:
    """A stand-in for the terminal: written as the run goes, and kept if it fails."""

    def __init__(self, path: str) -> None:
        self._path, self._files = (path := normalized(path)), ExitStack()
        self._is_compressed = bool(split_suffix(path)[1])
        with writing(self._path):
            self._stream = self._open()

    def write(self, text: str) -> None:
        with writing(self._path):
            self._stream.write(text)
            if not self._is_compressed:  # a full disk must show before the unit of work commits
                self._stream.flush()

    def close(self) -> None:
        with writing(self._path):
            self._files.close()

    def _open(self) -> IO[str]:
        if is_device(self._path):
            return self._files.enter_context(open_text(self._path))
        if "://" in self._path:  # it is uploaded when it is closed
            stream = self._files.enter_context(replacing(self._path))
        else:
            os.makedirs(os.path.dirname(self._path) or ".", exist_ok=True)
            stream = self._files.enter_context(compressing(self._path, self._path))
        return self._files.enter_context(TextIOWrapper(stream, "utf-8", "backslashreplace"))
