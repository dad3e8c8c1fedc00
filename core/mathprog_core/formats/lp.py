"""Writes a problem in CPLEX LP format (`--wlp`)."""

from __future__ import annotations

import re
from typing import BinaryIO

import numpy as np

from mathprog_core.formats.common import (
    CONSTANT_COLUMN,
    DOUBLE,
    FIXED,
    FREE,
    LOWER,
    UPPER,
    bound_kinds,
    problem_name,
    range_anchors,
    sorted_entries,
)
from mathprog_core.formats.lines import (
    choose,
    chunks,
    lengths,
    numbers,
    ordinals,
    pick,
    run_chunks,
    write_pieces,
    write_text,
)
from mathprog_core.matrix.names import Names, Spelling
from mathprog_core.matrix.problem import Problem
from mathprog_core.solver.program import Bounds, Program
from mathprog_core.store.arrays import Mask, Objects, Rows, objects, run_offsets

_LINE_WIDTH = 72
_REPLACEMENTS = str.maketrans(" -[]", "_~()")
_ALLOWED = re.compile(r"""[A-Za-z0-9!"#$%&()/,.;?@_`'{}|~]*""")
# The file's own names, and words that HiGHS takes for keywords anywhere.
_RESERVED = re.compile(
    r"[rx]_\d+|(?i:m(in|ax)(imi[sz]e|imum)?|st|bounds?|bin(ary|aries)?|gen(erals?)?|integers?"
    r"|semis?|sos|end|free|inf(inity)?|subject|such)"
)


def _respell(text: str) -> str | None:
    text = text.translate(_REPLACEMENTS)
    return text if _ALLOWED.fullmatch(text) else None


_ROWS = Spelling("()", _respell, substitute="r_%d", reserved=_RESERVED.fullmatch)
_COLUMNS = _ROWS._replace(substitute="x_%d")


def write_lp(problem: Problem, stream: BinaryIO) -> None:
    _Writer(problem, stream).write()


class _Writer:
    def __init__(self, problem: Problem, stream: BinaryIO) -> None:
        self._problem, self._stream = problem, stream
        self._program = Program.of(problem)
        self._row_kinds = bound_kinds(self._program.row_bounds)
        self._row_names = Names(problem.symbols, problem.row_blocks, _ROWS)
        self._names = Names(problem.symbols, problem.column_blocks, _COLUMNS).all()
        self._name_lengths = lengths(self._names)
        # The format has no empty sum, so one is written as 0 times some variable.
        self._nothing = f" 0 {self._names[0] if len(self._names) else CONSTANT_COLUMN}"

    def write(self) -> None:
        write_text(self._stream, f"\\* Problem: {problem_name(self._problem) or 'Unknown'} *\\\n\n")
        self._write_objective()
        self._write_constraints()
        self._write_bounds()
        if self._program.is_integer.any():
            write_text(self._stream, "\nGenerals\n")
            for columns in chunks(np.flatnonzero(self._program.is_integer)):
                write_pieces(self._stream, " ", self._names[columns], "\n")
        write_text(self._stream, "\nEnd\n")

    def _write_objective(self) -> None:
        program, row = self._program, self._problem.objective_row
        write_text(self._stream, "Maximize\n" if program.maximize else "Minimize\n")
        if row is None:
            write_text(self._stream, f" obj:{self._nothing}\n")
        else:  # glpsol reads no bare constant
            constant = _factor(program.constant) + CONSTANT_COLUMN if program.constant else ""
            self._write_rows(np.array([row]), objects([constant]), objects([""]))

    def _write_constraints(self) -> None:
        write_text(self._stream, "\nSubject To\n")
        if (self._row_kinds == FREE).all():  # glpsol wants at least one
            write_text(self._stream, f" ~none:{self._nothing} >= 0\n")
        for rows in run_chunks(self._program.starts):
            rows = rows[self._row_kinds[rows] != FREE]
            kinds, bounds = self._row_kinds[rows], self._program.row_bounds.take(rows)
            is_range = kinds == DOUBLE
            slacks = np.full(len(rows), "", object)
            slacks[is_range] = ordinals(rows[is_range], " - ~r_%d")
            sides = np.select(
                [is_range, kinds == UPPER], [range_anchors(bounds), bounds.upper], bounds.lower
            )
            relations = pick(("", " >=", " <=", " =", " ="), kinds) + numbers(sides)
            self._write_rows(rows, slacks, relations)

    def _write_rows(self, rows: Rows, extra_terms: Objects, relations: Objects) -> None:
        """A row is a run of words: its label, its terms, one more term, and its relation."""
        if not len(rows):
            return
        program = self._program
        owners, entries = sorted_entries(program, rows)
        columns, counts = program.columns[entries], np.bincount(owners, minlength=len(rows))
        starts = run_offsets(counts + 3)
        labels, ends, terms = starts[:-1], starts[1:] - 1, np.arange(len(owners)) + 3 * owners + 1
        # Each word is a head and a tail.
        heads, tails = np.full(starts[-1], "", object), np.full(starts[-1], "", object)
        heads[labels], tails[labels] = " " + self._row_names.take(rows), ":"
        heads[terms] = numbers(program.coefficients[entries], _factor)
        heads[ends - 1] = choose((counts == 0) & (extra_terms == ""), self._nothing, extra_terms)
        heads[ends], tails[ends] = relations, "\n"
        tails[terms] = self._names[columns]
        widths = lengths(heads)
        widths[labels] += 1
        widths[terms] += self._name_lengths[columns]
        breaks = pick(("", "\n"), _line_breaks(widths, starts).view(np.int8))
        write_pieces(self._stream, breaks, heads, tails)

    def _write_bounds(self) -> None:
        program = self._program
        ranges = np.flatnonzero(self._row_kinds == DOUBLE)
        lower, upper = program.column_bounds
        bounded = np.flatnonzero((lower != 0) | (upper != np.inf))
        has_constant = program.constant or not program.column_count
        if len(ranges) or len(bounded) or has_constant:
            write_text(self._stream, "\nBounds\n")
        for rows in chunks(ranges):
            bounds = program.row_bounds.take(rows)
            anchors = range_anchors(bounds)
            slack = Bounds(bounds.lower - anchors, bounds.upper - anchors)
            self._write_bound_lines(ordinals(rows, "~r_%d"), slack)
        for columns in chunks(bounded):
            self._write_bound_lines(self._names[columns], program.column_bounds.take(columns))
        if has_constant:
            write_text(self._stream, f" {CONSTANT_COLUMN} = 1\n")

    def _write_bound_lines(self, names: Objects, bounds: Bounds) -> None:
        kinds = bound_kinds(bounds)
        before = choose(kinds == DOUBLE, numbers(bounds.lower, " %.15g <= "), " ")
        before[kinds == UPPER] = " -Inf <= "
        values = np.where((kinds == LOWER) | (kinds == FIXED), bounds.lower, bounds.upper)
        relations = pick((" free", " >=", " <=", " <=", " ="), kinds)
        after = choose(kinds == FREE, "\n", numbers(values, " %.15g\n"))
        write_pieces(self._stream, before, names, relations, after)


def _factor(value: float) -> str:
    sign = "-" if value < 0 else "+"
    return f" {sign} " if abs(value) == 1 else f" {sign} {abs(value):.15g} "


def _line_breaks(widths: Rows, starts: Rows) -> Mask:
    """The words that go on a new line, when each run of words fills its lines greedily."""
    edges, count = run_offsets(widths), len(widths)
    # For a line that begins at each word: where the next begins, or `count` at the run's end.
    reach = np.maximum(edges[:-1] + _LINE_WIDTH, edges[1:])
    following = edges.searchsorted(reach, "right") - 1
    following[following >= starts[1:].repeat(np.diff(starts))] = count
    following = np.append(following, count)
    begins_line = np.zeros(count + 1, bool)
    reached = starts[:-1]
    # Each pass doubles the number of lines that a jump skips.
    while (jumps := following[reached]).min() < count:
        further = jumps[jumps < count]
        begins_line[further] = True
        reached = np.concatenate([reached, further])
        following = following[following]
    return begins_line[:-1]
