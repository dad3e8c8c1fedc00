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
    number_table,
    numbers,
    ordinals,
    pick,
    run_chunks,
    write_pieces,
    write_text,
)
from mathprog_core.matrix.names import Names, Spelling
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.program import Bounds, Program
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


_COLUMNS = Spelling("()", _respell, substitute="x_%d", reserved=_RESERVED.fullmatch)
_ROWS = _COLUMNS._replace(substitute="r_%d", before=" ", after=":")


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
            self._write_rows(np.array([row]), objects([constant]), objects([""]), np.array([0]))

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
            texts, ids = number_table(sides, " %.15g")
            relations = np.concatenate([relation + texts for relation in (" >=", " <=", " =")])
            ids += (np.minimum(kinds, DOUBLE) - LOWER).astype(np.intp) * len(texts)
            self._write_rows(rows, slacks, relations, ids)

    def _write_rows(
        self, rows: Rows, extra_terms: Objects, relations: Objects, relation_ids: Rows
    ) -> None:
        """A row is a run of words: its label, its terms, perhaps one more, and its relation."""
        if not len(rows):
            return
        program = self._program
        owners, entries = sorted_entries(program, rows)
        columns, counts = program.columns[entries], np.bincount(owners, minlength=len(rows))
        has_extra = extra_terms.astype(bool)
        extra_terms[(counts == 0) & ~has_extra] = self._nothing
        has_extra |= counts == 0
        starts = run_offsets(counts + has_extra + 2)
        labels, ends = starts[:-1], starts[1:] - 1
        terms = np.arange(len(owners)) + (labels + 1 - run_offsets(counts)[:-1])[owners]
        extras = ends[has_extra] - 1

        # A word is a head from a short table, which may break the line, and then a tail.
        factors, factor_ids = number_table(program.coefficients[entries], _factor)
        heads = np.concatenate([objects([""]), factors, relations])
        head_ids, tails = np.zeros(starts[-1], np.intp), np.empty(starts[-1], object)
        head_ids[terms], head_ids[ends] = factor_ids + 1, relation_ids + 1 + len(factors)
        widths = lengths(heads)[head_ids]
        for places, texts in (labels, self._row_names.take(rows)), (extras, extra_terms[has_extra]):
            tails[places], widths[places] = texts, lengths(texts)
        tails[terms], tails[ends] = self._names[columns], "\n"
        widths[terms] += self._name_lengths[columns]
        head_ids += _line_breaks(widths, starts) * len(heads)
        write_pieces(self._stream, np.concatenate([heads, "\n" + heads])[head_ids], tails)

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
