"""Writes a problem in MPS format, fixed (`--wmps`) or free (`--wfreemps`)."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import BinaryIO, NamedTuple

import numpy as np

from mathprog_core.errors import MathProgError
from mathprog_core.formats.common import (
    CONSTANT_COLUMN,
    DOUBLE,
    FIXED,
    FREE,
    UPPER,
    bound_kinds,
    integer_counts,
    problem_name,
    range_anchors,
)
from mathprog_core.formats.lines import (
    choose,
    chunks,
    each,
    number_table,
    numbers,
    pick,
    run_chunks,
    write_pieces,
    write_text,
)
from mathprog_core.matrix.names import LONGEST_NAME, Names, Spelling, block_at
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.program import ByColumn, Program
from mathprog_core.store.arrays import Mask, Numbers, Objects, Rows

_FIXED_NAME_WIDTH = 8
_FIXED_NUMBER_WIDTH = 12
_MOST_FIXED_MEMBERS = 9_999_999
_SPACE = re.compile(r"\s")
# The file's own names, and words that HiGHS takes for a section wherever they begin a line.
_RESERVED = re.compile(r"[RCM]\d{7,}|RHS1|RNG1|BND1|(?i:NAME|OBJSENSE|QCMATRIX|[QC]SECTION)")


class _Layout(NamedTuple):
    """A record is `indent`, a name, and one or two pairs of `gap`, a name and a number."""

    title: str
    respell: Callable[[str], str | None]
    longest: int
    name_width: int
    indent: str
    gap: str
    second_gap: str
    number: Callable[[float], str]


def _respell_free(text: str) -> str:
    return _SPACE.sub("_", text)


def _respell_fixed(text: str) -> str | None:
    return _respell_free(text) if text.isascii() else None


def _fixed_number(value: float) -> str:
    """As many digits as fit the field."""
    for digits in range(_FIXED_NUMBER_WIDTH, 0, -1):
        text = f"{value:.{digits - 1}E}" if 0 < abs(value) < 0.002 else f"{value:.{digits}G}"
        mantissa, _, exponent = text.partition("E")
        text = f"{mantissa}E{int(exponent)}" if exponent else text
        if len(text) <= _FIXED_NUMBER_WIDTH:
            break
    return text.rjust(2 + _FIXED_NUMBER_WIDTH)


_FREE = _Layout("Free", _respell_free, LONGEST_NAME, 0, " ", " ", " ", " %.15g".__mod__)
_FIXED = _Layout(
    "Fixed",
    _respell_fixed,
    _FIXED_NAME_WIDTH,
    _FIXED_NAME_WIDTH,
    "    ",
    "  ",
    "   ",
    _fixed_number,
)


def write_free_mps(problem: Problem, stream: BinaryIO) -> None:
    _Writer(problem, stream, _FREE).write()


def write_fixed_mps(problem: Problem, stream: BinaryIO) -> None:
    if max(len(problem.row_lower), len(problem.column_lower)) > _MOST_FIXED_MEMBERS:
        raise MathProgError("the problem is too large for fixed MPS", None, "Use --wfreemps.")
    _Writer(problem, stream, _FIXED).write()


class _Writer:
    def __init__(self, problem: Problem, stream: BinaryIO, layout: _Layout) -> None:
        self._problem, self._stream, self._layout = problem, stream, layout
        self._program = Program.of(problem)
        _refuse_crossed_range(problem)
        spelling = Spelling("[]", layout.respell, layout.longest, "R%07d", _RESERVED.fullmatch)
        self._row_names = Names(problem.symbols, problem.row_blocks, spelling).all()
        spelling = spelling._replace(substitute="C%07d")
        self._bound_names = Names(problem.symbols, problem.column_blocks, spelling)
        spelling = spelling._replace(before=layout.indent, after=layout.gap)
        self._column_names = Names(problem.symbols, problem.column_blocks, spelling)
        self._marker_count = 0

    def write(self) -> None:
        self._write_heading()
        self._write_rows()
        self._row_names = self._padded(self._row_names, self._layout.name_width)
        self._write_columns()
        self._write_right_sides()
        self._write_bounds()
        write_text(self._stream, "ENDATA\n")

    def _write_heading(self) -> None:
        problem, layout, name = self._problem, self._layout, problem_name(self._problem)
        is_mip = problem.is_integer.any()
        comments = [
            f"Problem:    {name}",
            f"Class:      {'MIP' if is_mip else 'LP'}",
            f"Rows:       {len(problem.row_lower)}",
            f"Columns:    {len(problem.column_lower)}{integer_counts(problem) if is_mip else ''}",
            f"Non-zeros:  {len(problem.columns)}",
            f"Format:     {layout.title} MPS",
        ]
        if problem.maximize:  # glpsol refuses an OBJSENSE section
            comments.append("Sense:      maximize (tell the solver: MPS does not carry it)")
        if layout.name_width:
            comments = [comment.encode("ascii", "replace")[:70].decode() for comment in comments]
            name = " " * 9 + name.encode("ascii", "replace")[: layout.longest].decode()
        text = "".join(f"* {comment}\n" for comment in comments)
        write_text(self._stream, f"{text}*\n{f'NAME {name}'.rstrip()}\n")

    def _write_rows(self) -> None:
        kinds, objective = bound_kinds(self._program.row_bounds), self._problem.objective_row
        letters = tuple(f" {letter}{self._layout.gap}" for letter in "NGLEE")
        write_text(self._stream, "ROWS\n")
        order = np.arange(len(kinds))
        # Readers take the first free row for the objective.
        if objective is None:
            write_text(self._stream, f"{letters[FREE]}R0000000\n")
        elif (kinds[:objective] == FREE).any():
            order[: objective + 1] = np.roll(order[: objective + 1], 1)
        for rows in chunks(order):
            write_pieces(self._stream, pick(letters, kinds[rows]), self._row_names[rows], "\n")

    def _write_columns(self) -> None:
        program = self._program
        by_column, entry_rows = ByColumn.of(program), program.entry_rows()
        head_width = len(self._layout.indent + self._layout.gap) + self._layout.name_width
        changes = np.diff(program.is_integer, prepend=False)
        write_text(self._stream, "COLUMNS\n")
        for columns in run_chunks(by_column.starts):
            edges = by_column.starts[columns[0] : columns[-1] + 2]
            entries = by_column.entries[edges[0] : edges[-1]].astype(np.intp)
            starts, counts = edges[:-1] - edges[0], np.diff(edges)
            is_second = (np.arange(len(entries)) - starts.repeat(counts)) & 1 == 1
            heads = self._padded(self._column_names.take(columns), head_width).repeat(counts)
            for start in starts[changes[columns]].tolist():
                heads[start] = self._marker() + heads[start]
            self._write_pairs(heads, is_second, entry_rows[entries], program.coefficients[entries])
        if self._marker_count % 2:
            write_text(self._stream, self._marker())
        if program.constant:  # readers disagree on the sign of a constant given as a right side
            self._write_vector(
                CONSTANT_COLUMN,
                np.array([self._problem.objective_row]),
                np.array([program.constant]),
            )

    def _marker(self) -> str:
        layout = self._layout
        self._marker_count += 1
        word = "'INTORG'" if self._marker_count % 2 else "'INTEND'"
        blank = " " * 17 if layout.name_width else " "
        return f"{layout.indent}M{self._marker_count:07}{layout.gap}'MARKER'{blank}{word}\n"

    def _write_right_sides(self) -> None:
        bounds = self._program.row_bounds
        kinds = bound_kinds(bounds)
        ranges = np.flatnonzero(kinds == DOUBLE)
        anchors = range_anchors(bounds.take(ranges))
        sides = np.where(kinds == UPPER, bounds.upper, bounds.lower)
        sides[ranges], sides[kinds == FREE] = anchors, 0
        rows = np.flatnonzero(sides)
        write_text(self._stream, "RHS\n")
        self._write_vector("RHS1", rows, sides[rows])
        if len(ranges):
            lower, upper = bounds.take(ranges)
            write_text(self._stream, "RANGES\n")
            self._write_vector("RNG1", ranges, np.where(anchors == lower, upper, lower) - anchors)

    def _write_vector(self, name: str, rows: Rows, values: Numbers) -> None:
        head = self._layout.indent + name.ljust(self._layout.name_width) + self._layout.gap
        for part in chunks(len(rows)):
            self._write_pairs(
                np.full(len(part), head, object), part % 2 == 1, rows[part], values[part]
            )

    def _write_pairs(self, heads: Objects, is_second: Mask, rows: Rows, values: Numbers) -> None:
        """Each pair of a row and a value begins a line with its head, or ends the line before."""
        heads[is_second] = self._layout.second_gap
        texts, ids = number_table(values, self._layout.number)
        ids[:-1] += is_second[1:] * len(texts)
        tails = np.concatenate([texts + "\n", texts])[ids]
        write_pieces(self._stream, heads, self._row_names[rows], tails)

    def _write_bounds(self) -> None:
        program, layout = self._program, self._layout
        lower, upper = program.column_bounds
        bounded = np.flatnonzero((lower != 0) | (upper != np.inf) | program.is_integer)
        if len(bounded) or program.constant:
            write_text(self._stream, "BOUNDS\n")
        words = "FR", "FX", "MI", "LO", "UP", "PL"
        has_number = np.array([False, True, False, True, True, False])
        heads = tuple(f" {word} {'BND1':{layout.name_width}}{layout.gap}" for word in words)
        for columns in chunks(bounded):
            lower, upper = bounds = program.column_bounds.take(columns)
            kinds = bound_kinds(bounds)
            is_usual = (kinds != FREE) & (kinds != FIXED)
            # Left unsaid, an integer's upper bound is 1, and the lower under a negative one -inf.
            needs = [
                kinds == FREE,
                kinds == FIXED,
                kinds == UPPER,
                is_usual & (kinds != UPPER) & ((lower != 0) | (upper < 0)),
                is_usual & (upper < np.inf),
                is_usual & (upper == np.inf) & program.is_integer[columns],
            ]
            owners, word = np.stack(needs, axis=1).nonzero()
            values = np.where(word == words.index("UP"), upper[owners], lower[owners])
            write_pieces(
                self._stream,
                pick(heads, word),
                self._padded(self._bound_names.take(columns), layout.name_width)[owners],
                choose(has_number[word], numbers(values, layout.number)),
                "\n",
            )
        if program.constant:
            name = CONSTANT_COLUMN.ljust(layout.name_width)
            write_text(self._stream, f"{heads[words.index('FX')]}{name}{layout.number(1.0)}\n")

    def _padded(self, names: Objects, width: int) -> Objects:
        return each(f"%-{width}s".__mod__, names) if self._layout.name_width else names


def _refuse_crossed_range(problem: Problem) -> None:
    """A reader would swap the bounds, and so solve a problem that has no solution."""
    is_crossed = problem.row_lower > problem.row_upper
    if is_crossed.any():
        row = int(is_crossed.argmax())
        raise MathProgError(
            f"MPS cannot express {Names(problem.symbols, problem.row_blocks).one(row)}: its lower "
            f"bound {problem.row_lower[row]:.15g} is above its upper bound "
            f"{problem.row_upper[row]:.15g}",
            block_at(problem.row_blocks, row).declaration.span,
        )
