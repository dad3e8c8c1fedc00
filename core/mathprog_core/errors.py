"""The exceptions that a user can cause, how they read, and phrases that messages share."""

from collections.abc import Iterable, Sequence
from typing import Any

from mathprog_core.redaction import escaped, redact, redact_source
from mathprog_core.source import Span

_EXCERPT_WIDTH = 160
_LEAST_LIKENESS, _MOST_COMPARED, _LONGEST_COMPARED = 0.6, 30, 200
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
    start, width = len(escaped(line[:start])), len(escaped(line[start : start + width])) or 1
    number = f"{span.line:5}"
    return [f"{number} | {line}", f"{' ' * len(number)} | {' ' * start}{'^' * width}"]


class NearNames:
    """Names among which to find the one that is spelt most like another, time and again.

    Comparing two names is slow. But they can be no more alike than their letters are in any order,
    which is worked out for all at once. So only the few that could be the nearest are compared.
    """

    def __init__(self, names: Iterable[str]) -> None:
        import numpy as np

        self.names = list(names)
        self._folded = [name.casefold() for name in self.names]
        self._lengths = np.fromiter(map(len, self._folded), int, len(self._folded))
        self._owners = np.arange(len(self._folded)).repeat(self._lengths)
        letters = "".join(self._folded).encode("utf-32-le", "surrogatepass")
        self._letters = np.frombuffer(letters, "<u4")
        self._counts: dict[str, Any] = {}  # of one letter, in each name

    def place_of_nearest(self, name: str, among: Any = True) -> int | None:
        """None if no name is close. `among` is a mask of those that may be chosen."""
        from difflib import SequenceMatcher

        import numpy as np

        name, size = name.casefold(), len(self.names)
        if len(name) > _LONGEST_COMPARED:
            return None
        shared = np.zeros(size, int)
        for letter in set(name):
            if letter not in self._counts:
                owners = self._owners[self._letters == ord(letter)]
                self._counts[letter] = np.bincount(owners, minlength=size).astype(np.int16)
            shared += np.minimum(self._counts[letter], name.count(letter))
        bounds = among * 2.0 * shared / np.maximum(self._lengths + len(name), 1)
        matcher, best = SequenceMatcher(b=name), (_LEAST_LIKENESS, "", -1)
        for _ in range(min(size, _MOST_COMPARED)):
            if bounds[place := int(bounds.argmax())] < best[0]:
                break
            bounds[place] = 0
            matcher.set_seq1(self._folded[place])
            best = max(best, (matcher.ratio(), self._folded[place], place))
        return best[2] if best[2] >= 0 else None

    def nearest(self, name: str) -> str | None:
        place = self.place_of_nearest(name)
        return None if place is None else self.names[place]

    def hint(self, name: str) -> str:
        """'Did you mean ...?', or the empty string when nothing is close."""
        near = self.nearest(name)
        return "" if near is None else f"Did you mean {near}?"


def nearest_name(name: str, known: Iterable[str]) -> str | None:
    return NearNames(known).nearest(name)


def nearest_name_hint(name: str, known: Iterable[str]) -> str:
    return NearNames(known).hint(name)


def counted(count: int, noun: str) -> str:
    """As in 'no subscripts', '1 subscript' and '2 subscripts'."""
    return f"1 {noun}" if count == 1 else f"{count or 'no'} {noun}s"


def listed(names: Sequence[str], most: int = 5) -> str:
    """As in 'a, b and 3 more'."""
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
