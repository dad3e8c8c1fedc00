"""Parses a solution file in GLPK's plain-text format, without regard to any problem."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mathprog_core.errors import MathProgError
from mathprog_core.formats.common import STATUS_TEXTS
from mathprog_core.formats.glp import KIND_WORDS
from mathprog_core.matrix.solution import Kind, Status
from mathprog_core.source import Source, Span
from mathprog_core.store.arrays import Array

_CHUNK_SIZE = 1 << 20
_CONTENT = re.compile(r"^[ \t]*(?!c(?:\s|$))(\S.*)", re.MULTILINE)
_END = re.compile(r"\n[ \t]*e(?:\s|$)")
_SUMMARY = re.compile(
    r"s\s+(?P<kind>bas|ipt|mip)\s+(?P<rows>[0-9]{1,18})\s+(?P<columns>[0-9]{1,18})"
    r"\s+(?P<status>[a-z](?:\s+[a-z])?)\s+(?P<objective>\S+)\s*"
)
_FIELDS: dict[Kind, list[tuple[str, str]]] = {
    "basic": [("tag", "U2"), ("number", "i8"), ("status", "U2"), ("value", "f8"), ("dual", "f8")],
    "interior": [("tag", "U2"), ("number", "i8"), ("value", "f8"), ("dual", "f8")],
    "mip": [("tag", "U2"), ("number", "i8"), ("value", "f8")],
}
_STATUS_LETTERS = list("blufs")
_STYLE_HINT = "It must be in the form that -w writes. For HiGHS, set write_solution_style=2."


class SolutionFileError(MathProgError):
    """A solution file is damaged, or belongs to another problem."""


class SolutionText(NamedTuple):
    """What a solution file says. `summary` is the place of its line that begins with `s`.

    `rows` and `columns` are records in order, and empty when the status has no solution.
    """

    kind: Kind
    status: Status
    objective: float
    row_count: int
    column_count: int
    rows: Array
    columns: Array
    summary: Span

    @property
    def comments(self) -> str:
        return self.summary.source.text[: self.summary.start]

    def place(self, tag: str, index: int) -> Span:
        """The line of a row (`i`) or column (`j`)."""
        return next(_places(self.summary, tag, index + 1))


def is_only_comments(source: Source) -> bool:
    return not _CONTENT.search(source.text)


def parse_solution(source: Source) -> SolutionText:
    first = _CONTENT.search(source.text)
    if not first:
        raise SolutionFileError(f"{source.name} holds no solution", None, _STYLE_HINT)
    span = Span(source, *first.span(1))
    match = _SUMMARY.fullmatch(span.text)
    if not match:
        raise SolutionFileError(
            "expected the line 's bas', 's mip' or 's ipt' with sizes, status and objective",
            span,
            _STYLE_HINT,
        )
    kind = next(kind for kind, word in KIND_WORDS.items() if word == match["kind"])
    status = _status(kind, match["status"].split(), span)
    counts = int(match["rows"]), int(match["columns"])
    rows = columns = records = np.empty(0, _FIELDS[kind])
    objective = 0.0
    if status.has_solution:
        if not _is_number(match["objective"]):
            raise SolutionFileError(f"the objective '{match['objective']}' is not a number", span)
        objective = float(match["objective"])
        end = _END.search(source.text, span.end)
        body = Span(source, span.end, end.start() if end else len(source.text))
        records = np.concatenate([records, *(_records(part, kind) for part in _parts(body))])
        if not end:
            last = Span(source, source.text.rstrip().rfind("\n") + 1, len(source.text))
            raise SolutionFileError("the file ends without 'e o f': is it cut short?", last)
        rows = _in_order(records[records["tag"] == "i"], "i", counts[0], span)
        columns = _in_order(records[records["tag"] == "j"], "j", counts[1], span)
    return SolutionText(kind, status, objective, *counts, rows, columns, span)


def _status(kind: Kind, letters: list[str], span: Span) -> Status:
    allowed = {"basic": "ufin", "interior": "uoin", "mip": "uofn"}[kind]
    if len(letters) != (2 if kind == "basic" else 1) or not set(letters) <= set(allowed):
        raise SolutionFileError(f"'{' '.join(letters)}' is not a status of this solution", span)
    # HiGHS's letters do not tell these two outcomes, but its comment does.
    comments = span.source.text[: span.start]
    if re.search(r"Status:\s+UNBOUNDED", comments):
        return Status.UNBOUNDED
    if letters[0] == "n" or re.search(r"Status:\s+(INFEASIBLE \(FINAL|INTEGER EMPTY)", comments):
        return Status.INFEASIBLE
    known = {texts[1]: status for status, texts in STATUS_TEXTS[kind].items()}
    return known.get(" ".join(letters), Status.FEASIBLE if letters[0] == "f" else Status.UNDEFINED)


def _parts(body: Span) -> Iterator[Span]:
    start = body.start
    while start < body.end:
        stop = body.source.text.find("\n", start + _CHUNK_SIZE, body.end)
        stop = body.end if stop < 0 else stop
        yield Span(body.source, start, stop)
        start = stop


def _records(part: Span, kind: Kind) -> Array:
    text, fields = part.text, _FIELDS[kind]
    lines = _CONTENT.findall(text) if "c" in text else text.split("\n")
    if not any(map(str.strip, lines)):
        return np.empty(0, fields)
    try:
        with warnings.catch_warnings():
            # Some versions of NumPy take 2.5 for the integer 2, and only warn.
            warnings.simplefilter("error", DeprecationWarning)
            records = np.loadtxt(lines, fields, comments=None, ndmin=1)
    except (ValueError, DeprecationWarning):
        raise _first_fault(part, kind) from None
    is_sound = np.isin(records["tag"], ["i", "j"]) & np.isfinite(records["value"])
    if kind != "mip":
        is_sound &= np.isfinite(records["dual"])
    if kind == "basic":
        is_sound &= np.isin(records["status"], _STATUS_LETTERS)
    if not is_sound.all():
        raise _first_fault(part, kind)
    return records


def _first_fault(part: Span, kind: Kind) -> SolutionFileError:
    fields = [name for name, _ in _FIELDS[kind]]
    for line in _CONTENT.finditer(part.source.text, part.start, part.end):
        words, span = line[1].split(), Span(part.source, *line.span(1))
        if words[0] not in ("i", "j") or len(words) != len(fields):
            return SolutionFileError(f"expected 'i' or 'j', then: {', '.join(fields[1:])}", span)
        if not re.fullmatch(r"\+?[0-9]{1,18}", words[1]):
            return SolutionFileError(f"'{words[1]}' is not the number of a row or column", span)
        for field, word in zip(fields[2:], words[2:], strict=True):
            if field == "status" and word not in _STATUS_LETTERS:
                return SolutionFileError(f"the status '{word}' is not b, l, u, f or s", span)
            if field != "status" and not _is_number(word):
                return SolutionFileError(f"the {field} '{word}' is not a number", span)
    return SolutionFileError("cannot read the values from here on", part)


def _is_number(word: str) -> bool:
    try:
        return math.isfinite(float(word)) and word.isascii() and "_" not in word
    except ValueError:
        return False


def _in_order(records: Array, tag: str, count: int, summary: Span) -> Array:
    noun = "row" if tag == "i" else "column"
    if (np.diff(records["number"]) <= 0).any():
        records = records[records["number"].argsort(kind="stable")]
    numbers = records["number"]
    if len(beyond := numbers[(numbers < 1) | (numbers > count)]):
        message = f"there is no {noun} {beyond[0]}: line {summary.line} announces {count}"
        raise SolutionFileError(message, next(_places(summary, tag, int(beyond[0]))))
    if len(repeated := numbers[1:][np.diff(numbers) == 0]):
        places = list(_places(summary, tag, int(repeated[0])))
        message = f"{noun} {repeated[0]} was already given on line {places[0].line}"
        raise SolutionFileError(message, places[-1])
    if len(numbers) < count:
        missing = np.count_nonzero(numbers == np.arange(1, len(numbers) + 1)) + 1
        raise SolutionFileError(f"{noun} {missing} of these {count} has no line", summary)
    return records


def _places(summary: Span, tag: str, number: int) -> Iterator[Span]:
    """The lines of a row or column, or else the summary. The search goes no further than asked."""
    pattern = re.compile(rf"^[ \t]*({tag}\s+\+?0*{number}\s.*)", re.MULTILINE)
    matches = pattern.finditer(summary.source.text, summary.end)
    places = (Span(summary.source, *match.span(1)) for match in matches)
    yield next(places, summary)
    yield from places
