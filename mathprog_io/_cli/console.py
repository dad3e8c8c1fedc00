"""Where a command's words go: the terminal, its progress line, and `--display` and `--log`."""

import os
import stat
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from io import TextIOWrapper
from typing import IO, TYPE_CHECKING, NamedTuple, TextIO

from mathprog_core.errors import MathProgError
from mathprog_core.interruption import recording_signals
from mathprog_core.matrix.problem import Problem
from mathprog_core.redaction import escaped
from mathprog_core.solver.options import Progress, SolverOptionError
from mathprog_core.storage.addresses import normalized
from mathprog_core.storage.compression import compressing, split_suffix
from mathprog_core.syntax.statements import CheckedModel, Statement
from mathprog_core.tables.devices import is_device, open_text
from mathprog_core.tables.staging import cannot_write, replacing, writing
from mathprog_core.tables.unit import Written
from mathprog_core.text import read_model_source, read_source
from mathprog_io._api.run import run
from mathprog_io._cli.process import ExitCode, Stopped, interpret
from mathprog_io._model.sources import parse_sources
from mathprog_io._request.listener import Listener
from mathprog_io._request.request import Request
from mathprog_io._results.outcome import Outcome, statement_title, written_lines

if TYPE_CHECKING:
    from rich.live import Live

_FIRST_SHOWN_AFTER = 0.7
_REDRAWN_EVERY = 0.1


class Ending(NamedTuple):
    """How a command ended.

    `message` is empty unless the run was cut short, and `error` is then the cause, if known.
    """

    exit_code: int
    message: str = ""
    error: MathProgError | None = None


class Console(Listener):
    """What all commands do alike. Each has its own `work`, and words the ending in `describe`."""

    outcome: Outcome | None = None

    def __init__(self, request: Request) -> None:
        super().__init__()
        self.solver_log = self.log if request.log_file else None
        self._request = request
        self._message_stream = sys.stderr
        self._files_written: list[Written] = []
        self._pages_written: list[Written] = []
        self._doing: str | Statement = "Starting"
        self._progress: _ProgressLine | None = None
        self._display_file: _TextFile | None = None
        self._log_file: _TextFile | None = None
        self._line_is_open = False

    def activity(self) -> str:
        doing = self._doing
        if isinstance(doing, str):
            return doing
        return f"{statement_title(doing)} ({doing.span.source.name}:{doing.span.line})"

    def perform(self) -> int:
        """Do the work, say how it ended, and return the exit code."""
        try:
            with ExitStack() as stack:
                self._set_up(stack)
                with recording_signals():
                    ending = self.work()
        except MathProgError as error:
            exit_code = ExitCode.USAGE if isinstance(error, SolverOptionError) else ExitCode.FAULT
            ending = Ending(exit_code, str(error), error)
        except (Exception, KeyboardInterrupt) as failure:
            ending = Ending(*interpret(failure, self.activity()))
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

    def _set_up(self, stack: ExitStack) -> None:
        request = self._request
        if request.log_file and not request.dry_run:
            self._log_file = _TextFile(request.log_file)
        if request.display_file not in (None, "/dev/stdout") and not request.dry_run:
            self._display_file = stack.enter_context(closing(_TextFile(str(request.display_file))))
        if _is_watched():
            self.follows_solver = True
            self._progress = stack.enter_context(closing(_ProgressLine(self.activity)))

    def work(self) -> Ending:
        """Hand the request to the API. Unless a command has other work, this runs the model."""
        if self._request.is_seed_picked:
            self.say(f"Seed value {self._request.seed} will be used")
        self.outcome = run(self.load_model(), self._request, self)
        return Ending(ExitCode.NO_SOLUTION if self.outcome.explanation else ExitCode.SOLVED)

    def load_model(self) -> CheckedModel:
        request = self._request
        self.reading("model section", request.model)
        return parse_sources([read_model_source(request.model), *map(read_source, request.tables)])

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
            if self.run_id:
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
        kept = self._pages_written if what == "report" else self._files_written
        kept.append(Written(path, None))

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


def _is_watched() -> bool:
    """Whether messages go to a terminal that no pager or filter is writing to as well."""
    try:
        return sys.stderr.isatty() and not stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    except (OSError, ValueError):
        return False


class _ProgressLine:
    """Shows `activity()` with a spinner and the time, until closed. A quick run shows nothing."""

    def __init__(self, activity: Callable[[], str]) -> None:
        self._activity = activity
        self._began = time.monotonic()
        self._live: Live | None = None
        self._line_is_free = True
        self._lock = threading.Lock()
        self._closed = threading.Event()
        threading.Thread(target=self._keep_drawing, daemon=True).start()

    @contextmanager
    def making_way(self, text: str) -> Iterator[None]:
        """Clear the line while `text` is written, and stay away if that leaves a line open."""
        with self._lock:
            self._clear()
            self._line_is_free = text.endswith("\n")
            yield

    def close(self) -> None:
        self._closed.set()
        with self._lock:
            self._clear()

    def _clear(self) -> None:
        if self._live:
            with suppress(OSError):
                self._live.stop()
            self._live = None

    def _keep_drawing(self) -> None:
        if self._closed.wait(_FIRST_SHOWN_AFTER):
            return
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner
        from rich.text import Text

        console, spinner = Console(stderr=True), Spinner("dots")
        while console.is_interactive and not self._closed.wait(_REDRAWN_EVERY):
            minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
            text = Text.assemble((f"{minutes}:{seconds:02} ", "dim"), escaped(self._activity()))
            text.truncate(console.width - 3, overflow="ellipsis")
            spinner.update(text=text)
            with self._lock, suppress(OSError):
                if self._closed.is_set() or not self._line_is_free:
                    continue
                if not self._live:
                    self._live = Live(
                        spinner,
                        console=console,
                        auto_refresh=False,
                        transient=True,
                        redirect_stdout=False,
                        redirect_stderr=False,
                    )
                    self._live.start()
                    console.show_cursor()  # a kill or Ctrl-Z would leave it hidden
                self._live.refresh()
