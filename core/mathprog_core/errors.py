"""The exceptions that a user can cause, how they read, and phrases that messages share."""

from collections.abc import Iterable, Sequence

from mathprog_core.redaction import redact, redact_source
from mathprog_core.source import Span

_EXCERPT_WIDTH = 160
_NOT_THE_CALLERS = ("mathprog_io", "mathprog_core", "mathprog_drivers", "contextlib", "IPython")


class MathProgError(Exception):
    """A fault in a model, its data or a table. `file`, `line` and `column` may be None."""

    def __init__(self, message: str, span: Span | None = None, *hints: str) -> None:
        self.message = redact(message)
        super().__init__(self.message)
        self.span = span
        self.hints = [redact(hint) for hint in hints if hint]

    @property
    def file(self) -> str | None:
        return self.span.source.name if self.span else None

    @property
    def line(self) -> int | None:
        return self.span.line if self.span else None

    @property
    def column(self) -> int | None:
        return self.span.column if self.span else None

    def __str__(self) -> str:
        lines = [self.message]
        if self.span:
            lines = [f"{self.file}:{self.line}:{self.column}: {self.message}", *_excerpt(self.span)]
        return redact("\n".join([*lines, *(f"  {hint}" for hint in self.hints)]))

    def _render_traceback_(self) -> list[str]:
        """What IPython and Jupyter show: the caller's own frames, and then this error."""
        import traceback

        frames = [
            (frame, line)
            for frame, line in traceback.walk_tb(self.__traceback__)
            if frame.f_globals.get("__name__", "").partition(".")[0] not in _NOT_THE_CALLERS
        ]
        calls = traceback.StackSummary.extract(frames).format()
        lines = [*calls, f"{type(self).__name__}: {self}", *getattr(self, "__notes__", ())]
        return [redact(line.rstrip("\n")) for line in lines]


class ModelError(MathProgError):
    """A fault in the model's text or data, or met while evaluating it."""


class TableError(MathProgError):
    """A table or an output file could not be read or written."""


class CancelledError(MathProgError):
    """The run was stopped by its `cancel` event."""


def _excerpt(span: Span) -> list[str]:
    """The source line with the span underlined; a very long line is cut around the span."""
    start = span.column - 1
    first = span.start - start
    line = redact_source(span.source.text, first, first + len(span.line_text)).replace("\t", " ")
    cut = max(0, start - _EXCERPT_WIDTH // 2) if len(line) > _EXCERPT_WIDTH else 0
    line, start = line[cut : cut + _EXCERPT_WIDTH], start - cut
    width = max(1, min(span.end - span.start, len(line) - start))
    number = f"{span.line:5}"
    return [f"{number} | {line}", f"{' ' * len(number)} | {' ' * start}{'^' * width}"]


def nearest_name(name: str, known: Iterable[str]) -> str | None:
    """The known name that is spelt most like this one, unless none is close."""
    import difflib

    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return by_folded[close[0]] if close else None


def nearest_name_hint(name: str, known: Iterable[str]) -> str:
    """'Did you mean ...?', or the empty string when nothing is close."""
    near = nearest_name(name, known)
    return "" if near is None else f"Did you mean {near}?"


def counted(count: int, noun: str) -> str:
    """As in 'no subscripts', '1 subscript' and '2 subscripts'."""
    return f"1 {noun}" if count == 1 else f"{count or 'no'} {noun}s"


def listed(names: Sequence[str], most: int = 5) -> str:
    """As in 'a, b and 3 more'."""
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
