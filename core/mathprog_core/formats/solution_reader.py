"""Reads a solution file (`-r`), and takes it once it is shown to solve this problem."""

import math
import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mathprog_core.errors import MathProgError
from mathprog_core.formats.common import STATUS_TEXTS
from mathprog_core.formats.glp import KIND_WORDS
from mathprog_core.matrix.answer import Answer, answer_without_columns, no_solution, tidy_solution
from mathprog_core.matrix.names import column_name, row_name
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.program import Program
from mathprog_core.matrix.solution import Kind, Solution, Status
from mathprog_core.source import Source, Span
from mathprog_core.store.arrays import Array, Numbers, Rows

_CHUNK_SIZE = 1 << 20
_CONTENT = re.compile(r"^[ \t]*(?!c(?:\s|$))(\S.*)", re.MULTILINE)
_END = re.compile(r"\n[ \t]*e(?:\s|$)")
_INFEASIBLE = r"Status:\s+(INFEASIBLE \(FINAL|INTEGER EMPTY)"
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
# Wide enough for an interior-point method's answer, and far below what a wrong order gives.
_TOLERANCE = 1e-4
_NO_ROW = -1
_ROUNDING = 1e-9
_CURE = (
    "It was made for another model or other data, or with the columns in another order than "
    "glpsol's or ours. Solve the file that --wfreemps writes here."
)
_ORDERS = (
    "in domain order, as `mathprog-io run` writes them",
    "in glpsol's order, as mathprog-glpsol writes them",
)


class SolutionFileError(MathProgError):
    """A solution file is damaged, or belongs to another problem."""


class _SolutionText:
    """What a solution file says. `summary` is the place of its line that begins with `s`.

    `rows` and `columns` are records in order. They and `objective` need a status with a solution.
    """

    def __init__(self, source: Source) -> None:
        first = _CONTENT.search(source.text)
        if not first:
            raise SolutionFileError(f"{source.name} holds no solution", None, _STYLE_HINT)
        self.summary = span = Span(source, *first.span(1))
        self.comments = source.text[: span.start]
        match = _SUMMARY.fullmatch(span.text)
        if not match:
            wanted = "the line 's bas', 's mip' or 's ipt' with sizes, status and objective"
            raise SolutionFileError(f"expected {wanted}", span, _STYLE_HINT)
        self.kind = next(kind for kind, word in KIND_WORDS.items() if word == match["kind"])
        self.status = self._status(match["status"].split())
        self.row_count, self.column_count = int(match["rows"]), int(match["columns"])
        if self.status.has_solution:
            if not _is_number(objective := match["objective"]):
                raise SolutionFileError(f"the objective '{objective}' is not a number", span)
            self.objective = float(objective)
            records = np.concatenate([np.empty(0, _FIELDS[self.kind]), *self._parts()])
            self.rows = self._in_order(records[records["tag"] == "i"], "i", self.row_count)
            self.columns = self._in_order(records[records["tag"] == "j"], "j", self.column_count)

    def places(self, tag: str, number: int) -> Iterator[Span]:
        """The lines of a row (`i`) or column (`j`), or else the summary, sought only as asked."""
        source, _, start = self.summary
        pattern = re.compile(rf"^[ \t]*({tag}\s+\+?0*{number}\s.*)", re.MULTILINE)
        places = (Span(source, *match.span(1)) for match in pattern.finditer(source.text, start))
        yield next(places, self.summary)
        yield from places

    def misfit(self, message: str, tag: str = "", index: int = 0) -> SolutionFileError:
        """The error for a file that does not solve the problem, at a row or column if given."""
        span = next(self.places(tag, index + 1)) if tag else self.summary
        return SolutionFileError(message, span, _CURE)

    def _status(self, letters: list[str]) -> Status:
        allowed = {"basic": "ufin", "interior": "uoin", "mip": "uofn"}[self.kind]
        spelt = " ".join(letters)
        if len(letters) != (2 if self.kind == "basic" else 1) or not set(letters) <= set(allowed):
            raise SolutionFileError(f"'{spelt}' is not a status of this solution", self.summary)
        # HiGHS's letters do not tell these two outcomes, but its comment does.
        if re.search(r"Status:\s+UNBOUNDED", self.comments):
            return Status.UNBOUNDED
        if letters[0] == "n" or re.search(_INFEASIBLE, self.comments):
            return Status.INFEASIBLE
        known = {texts[1]: status for status, texts in STATUS_TEXTS[self.kind].items()}
        return known.get(spelt, Status.FEASIBLE if letters[0] == "f" else Status.UNDEFINED)

    def _parts(self) -> Iterator[Array]:
        """The records after the summary, a chunk at a time."""
        source, _, start = self.summary
        mark = _END.search(source.text, start)
        end = mark.start() if mark else len(source.text)
        while start < end:
            stop = source.text.find("\n", start + _CHUNK_SIZE, end)
            stop = end if stop < 0 else stop
            yield _records(Span(source, start, stop), self.kind)
            start = stop
        if not mark:
            last = Span(source, source.text.rstrip().rfind("\n") + 1, end)
            raise SolutionFileError("the file ends without 'e o f': is it cut short?", last)

    def _in_order(self, records: Array, tag: str, count: int) -> Array:
        noun = "row" if tag == "i" else "column"
        if (np.diff(records["number"]) <= 0).any():
            records = records[records["number"].argsort(kind="stable")]
        numbers = records["number"]
        if len(beyond := numbers[(numbers < 1) | (numbers > count)]):
            message = f"there is no {noun} {beyond[0]}: line {self.summary.line} announces {count}"
            raise SolutionFileError(message, next(self.places(tag, int(beyond[0]))))
        if len(repeated := numbers[1:][np.diff(numbers) == 0]):
            places = list(self.places(tag, int(repeated[0])))
            message = f"{noun} {repeated[0]} was already given on line {places[0].line}"
            raise SolutionFileError(message, places[-1])
        if len(numbers) < count:
            missing = np.count_nonzero(numbers == np.arange(1, len(numbers) + 1)) + 1
            raise SolutionFileError(f"{noun} {missing} of these {count} has no line", self.summary)
        return records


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


class _Fit(NamedTuple):
    """A solution that fits, and how far the file's rows, objective and duals are from it."""

    solution: Solution
    misfits: tuple[float, ...] = ()


def read_solution(
    problem: Problem,
    source: Source,
    glpsol_order: Rows | None = None,
    *,
    expects_glpsol: bool = False,
) -> Solution:
    """The solution in a file, which has no names and may list the columns in either order.

    That is the problem's own, or `glpsol_order`. The order in which the columns give the rows
    their stated values is taken. If both do, it is the expected one, with a warning.
    """
    if not len(problem.column_lower) and not _CONTENT.search(source.text):  # as HiGHS writes for it
        program = Program.of(problem)
        return tidy_solution(program, answer_without_columns(program))
    text = _SolutionText(source)
    if glpsol_order is None or (np.diff(glpsol_order) > 0).all():
        return _fitted(problem, text).solution
    readings: list[_Fit] = []
    faults: list[SolutionFileError] = []
    for is_glpsols in expects_glpsol, not expects_glpsol:
        try:
            if is_glpsols:
                solution, misfits = _fitted(problem.with_columns(glpsol_order), text)
                readings.append(_Fit(solution.with_columns(glpsol_order.argsort()), misfits))
            else:
                readings.append(_fitted(problem, text))
        except SolutionFileError as fault:
            faults.append(fault.with_traceback(None))  # its frames hold a copy of the matrix
    if not readings:
        raise faults[0]
    return readings[0].solution if faults else _closer(problem, source, expects_glpsol, *readings)


def _closer(
    problem: Problem, source: Source, expects_glpsol: bool, expected: _Fit, other: _Fit
) -> Solution:
    """Of two readings within the tolerance, the one that fits far better, or else the expected."""
    for first, second in zip(expected.misfits, other.misfits, strict=True):
        if max(first, second) > _ROUNDING + 100 * min(first, second):
            return expected.solution if first < second else other.solution
    taken, left = expected.solution.columns.values, other.solution.columns.values
    differs = abs(taken - left) > _ROUNDING * (1 + abs(taken))
    if not differs.any():
        return expected.solution
    column = int(differs.argmax())
    name = column_name(problem, column)
    warning = (
        f"{source.name} fits with its columns in either order, with the same objective. They are "
        f"taken {_ORDERS[expects_glpsol]}, so {name} is {taken[column]:.15g}. It would be "
        f"{left[column]:.15g} {_ORDERS[not expects_glpsol]}; for that, give -r to that command."
    )
    return expected.solution._replace(warnings=(warning,))


def _fitted(problem: Problem, text: _SolutionText) -> _Fit:
    """The values of the rows are computed again from those of the columns."""
    program = Program.of(problem, relax=text.kind != "mip")
    wrong, right = ("MINimum", "maximize") if program.maximize else ("MAXimum", "minimize")
    if f"({wrong})" in text.comments and program.costs.any():
        message = f"this solution is a {wrong.lower()}, but the model asks to {right}"
        hint = f"An MPS file does not carry the sense: tell the solver to {right}."
        raise SolutionFileError(message, text.summary, hint)
    layouts = [rows for rows in _row_layouts(problem, program) if len(rows) == text.row_count]
    extra_columns = text.column_count - program.column_count
    if not layouts or extra_columns not in (0, bool(program.constant)):
        raise text.misfit(
            f"this solution has {text.row_count} rows and {text.column_count} columns, "
            f"but the problem has {program.row_count} and {program.column_count}"
        )
    if not text.status.has_solution:
        return _Fit(no_solution(program, text.status, text.kind))
    columns = text.columns[: program.column_count]
    values = columns["value"].copy()
    with np.errstate(all="ignore"):
        _check_columns(problem, program, text, values)
        layout, row_misfit = _checked_layout(problem, program, text, values, layouts)
        misfits = [row_misfit, _checked_objective(program, text, values)]

    answer = Answer(text.status, values)
    if text.kind != "mip":
        duals = _row_duals(program, text, layout)
        answer = answer._replace(row_duals=duals, column_duals=columns["dual"])
        costs = program.reduced_costs(duals)
        misfits.append((abs(costs - columns["dual"]) / (1 + abs(program.costs))).max(initial=0))
    if text.kind == "basic":
        is_basic = np.ones(program.row_count, bool)
        is_basic[layout[layout != _NO_ROW]] = text.rows["status"][layout != _NO_ROW] == "b"
        answer = answer._replace(basic_rows=is_basic, basic_columns=columns["status"] == "b")
    return _Fit(tidy_solution(program, answer)._replace(kind=text.kind), tuple(misfits))


def _row_layouts(problem: Problem, program: Program) -> Iterator[Rows]:
    """Our row for each of a file's, in the ways that solvers list the rows of an MPS file.

    They drop free rows, and keep the objective in its place, first, last or not at all.
    """
    bounded = np.flatnonzero(~program.row_bounds.is_free())
    objective = _NO_ROW if problem.objective_row is None else problem.objective_row
    yield np.arange(program.row_count)
    yield bounded
    for place in sorted({int(bounded.searchsorted(objective)), 0, len(bounded)}):
        yield np.insert(bounded, place, objective)


def _check_columns(
    problem: Problem, program: Program, text: _SolutionText, values: Numbers
) -> None:
    is_outside = program.column_bounds.excess(values) > _TOLERANCE * (1 + abs(values))
    is_fraction = program.is_integer & (abs(values - values.round()) > _TOLERANCE)
    for is_wrong, fault in (is_outside, "is outside its bounds"), (is_fraction, "is not whole"):
        if is_wrong.any():
            column = int(is_wrong.argmax())
            message = f"{column_name(problem, column)} = {values[column]:.15g} {fault}"
            raise text.misfit(message, "j", column)


def _checked_layout(
    problem: Problem, program: Program, text: _SolutionText, values: Numbers, layouts: list[Rows]
) -> tuple[Rows, float]:
    """The layout in which the file's rows have the values that its columns give them.

    Also the largest relative difference that remains.
    """
    activities, sizes = program.activities(values)
    lower, upper = program.row_bounds
    stated, sides = text.rows["value"], np.where(lower > -np.inf, lower, upper)

    def gaps(layout: Rows) -> tuple[Rows, list[Numbers]]:
        places = np.flatnonzero(layout != _NO_ROW)
        places = places[~program.row_bounds.take(layout[places]).is_free()]
        rows = layout[places]
        # Converters from CPLEX's solution files put a row's slack in place of its value.
        readings = activities[rows], sides[rows] - activities[rows]
        return places, [abs(stated[places] - row) / (1 + sizes[rows]) for row in readings]

    def differences(layout: Rows) -> list[Rows]:
        places, readings = gaps(layout)
        return [places[~(gap <= _TOLERANCE)] for gap in readings]

    def misfit(layout: Rows) -> tuple[float, ...]:
        """Equal values in several rows may suit two layouts, and then the duals decide."""
        counts = list(map(len, differences(layout)))
        if text.kind == "mip" or min(counts):
            return min(counts), counts[0]
        costs = program.reduced_costs(_row_duals(program, text, layout))
        return 0, abs(costs - text.columns["dual"][: len(costs)]).sum(), counts[0]

    layout = min(layouts, key=misfit) if len(layouts) > 1 else layouts[0]
    if len(wrong := min(differences(layout), key=len)):
        place, row = int(wrong[0]), int(layout[wrong[0]])
        message = f"{row_name(problem, row)} {_disagreement(stated[place], activities[row] + 0.0)}"
        raise text.misfit(message, "i", place)
    is_broken = program.row_bounds.excess(activities) > _TOLERANCE * (1 + sizes)
    if is_broken.any():
        row = int(is_broken.argmax())
        message = f"{row_name(problem, row)} = {activities[row] + 0.0:.15g} is outside its bounds"
        raise text.misfit(message, "i", int((layout == row).argmax()))
    return layout, min(gap.max(initial=0) for gap in gaps(layout)[1])


def _row_duals(program: Program, text: _SolutionText, layout: Rows) -> Numbers:
    duals = np.zeros(program.row_count)
    duals[layout[layout != _NO_ROW]] = text.rows["dual"][layout != _NO_ROW]
    duals[program.row_bounds.is_free()] = 0
    return duals


def _checked_objective(program: Program, text: _SolutionText, values: Numbers) -> float:
    """The relative difference of the stated objective, which may leave out the constant."""
    objective = program.objective(values)
    size = 1 + abs(program.costs * values).sum() + abs(program.constant)
    readings = objective, objective - program.constant
    gap = float(min(abs(text.objective - reading) for reading in readings) / size)
    if not gap <= _TOLERANCE:
        raise text.misfit(f"the objective {_disagreement(text.objective, objective)}")
    return gap


def _disagreement(stated: float, found: float) -> str:
    return f"is {stated:.15g} here, but {found:.15g} at this solution's values of the variables"
