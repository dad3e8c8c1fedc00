"""Writes a problem in CPLEX LP format (`--wlp`)."""

import re
from typing import BinaryIO

import numpy as np

from mathprog_core.formats.common import CONSTANT_COLUMN, problem_name, right_sides, sorted_entries
from mathprog_core.formats.lines import LineWriter, Pieces, number_table, numbers, ordinals
from mathprog_core.matrix.names import Names, NameTable, Spelling
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.program import DOUBLE, FIXED, FREE, LOWER, UPPER, Bounds, Program
from mathprog_core.store.arrays import Mask, Rows, run_offsets, unroll
from mathprog_core.store.byte_texts import ByteTexts, pick, side_by_side
from mathprog_core.store.index import IntegerIndex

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
_ROWS = _COLUMNS._replace(substitute="r_%d")


def write_lp(problem: Problem, stream: BinaryIO) -> None:
    _LpWriter(problem, stream).write()


class _LpWriter:
    """Writes one problem, section by section.

    `_names` has the columns' names, then the rows' labels, and last an empty text.
    """

    def __init__(self, problem: Problem, stream: BinaryIO) -> None:
        self._problem, self._out = problem, LineWriter(stream)
        self._program = Program.of(problem)
        self._row_kinds = self._program.row_bounds.kinds()
        columns = Names(problem.symbols, problem.column_blocks, _COLUMNS).table()
        labels = Names(problem.symbols, problem.row_blocks, _ROWS).table().between(" ", ":")
        self._names = NameTable.chained([columns, labels, NameTable.of([""])])
        # The format has no empty sum, so one is written as 0 times some variable.
        some = columns.texts(np.arange(min(1, self._program.column_count))).strings()
        self._nothing = f" 0 {some[0] if some else CONSTANT_COLUMN}"

    def write(self) -> None:
        self._out.text(f"\\* Problem: {problem_name(self._problem) or 'Unknown'} *\\\n\n")
        self._write_objective()
        self._out.text("\nSubject To\n")
        if (self._row_kinds == FREE).all():  # glpsol wants at least one
            self._out.text(f" ~none:{self._nothing} >= 0\n")
        self._out.runs(self._constraint_words, self._program.starts)
        self._write_bounds()
        if len(integers := np.flatnonzero(self._program.is_integer)):
            self._out.text("\nGenerals\n")
            self._out.lines(lambda x: (" ", *self._names.halves(x), "\n"), integers)
        self._out.text("\nEnd\n")

    def _write_objective(self) -> None:
        program, row = self._program, self._problem.objective_row
        self._out.text("Maximize\n" if program.maximize else "Minimize\n")
        if row is None:
            self._out.text(f" obj:{self._nothing}\n")
            return
        # glpsol reads no bare constant.
        constant = [_factor(program.constant) + CONSTANT_COLUMN] if program.constant else []
        no_relation = [""], np.array([0])
        words = self._words(np.array([row]), np.array([bool(constant)]), constant, no_relation)
        self._out.lines(lambda rows: words, 1)

    def _constraint_words(self, rows: Rows) -> Pieces:
        rows = rows[self._row_kinds[rows] != FREE]
        kinds, bounds = self._row_kinds[rows], self._program.row_bounds.take(rows)
        is_range = kinds == DOUBLE
        slacks = list(map(" - ~r_%d".__mod__, (rows[is_range] + 1).tolist()))
        texts, ids = number_table(right_sides(bounds), " %.15g")
        pairs = IntegerIndex(3 * ids + np.minimum(kinds, DOUBLE) - LOWER)
        relations = [(" >=", " <=", " =")[k % 3] + texts[k // 3] for k in pairs.values.tolist()]
        return self._words(rows, is_range, slacks, (relations, pairs.ids))

    def _words(
        self, rows: Rows, has_extra: Mask, extras: list[str], relations: tuple[list[str], Rows]
    ) -> Pieces:
        """A row is a run of words: its label, its terms, perhaps an extra one, and its relation.

        A word is a prefix from a short table, which may break the line, and then a name.
        """
        program, (endings, ending_ids) = self._program, relations
        owners, entries = sorted_entries(program, rows)
        counts = program.starts[rows + 1] - program.starts[rows]
        is_empty = (counts == 0) & ~has_extra
        starts = run_offsets(counts + (has_extra | is_empty) + 2)
        labels, ends = starts[:-1], starts[1:] - 1
        terms = np.arange(len(owners)) + (labels + 1 - run_offsets(counts)[:-1]).repeat(counts)

        factors, factor_ids = number_table(program.coefficients[entries], _factor)
        texts = ["", self._nothing, *factors, *extras, *(f"{x}\n" for x in endings)]
        prefix_ids, name_ids = np.zeros(starts[-1], np.intp), np.full(starts[-1], -1)
        prefix_ids[ends[is_empty] - 1] = 1
        prefix_ids[terms] = factor_ids + 2
        prefix_ids[ends[has_extra] - 1] = np.arange(len(extras)) + (2 + len(factors))
        prefix_ids[ends] = ending_ids + (len(texts) - len(endings))
        name_ids[terms], name_ids[labels] = program.columns[entries], rows + program.column_count

        heads, tails = self._names.halves(name_ids)
        # Each prefix is kept with a line break before it, which most words skip.
        prefixes = side_by_side("\n", ByteTexts.of(texts))[prefix_ids]
        widths = prefixes.lengths + heads.lengths + tails.lengths - 1
        widths[ends] -= 1
        stays = ~_line_breaks(widths, starts)
        prefixes = ByteTexts(prefixes.content, prefixes.starts + stays, prefixes.lengths - stays)
        return prefixes, heads, tails

    def _write_bounds(self) -> None:
        program = self._program
        ranges = np.flatnonzero(self._row_kinds == DOUBLE)
        lower, upper = program.column_bounds
        bounded = np.flatnonzero((lower != 0) | (upper != np.inf))
        has_constant = program.constant or not program.column_count
        if len(ranges) or len(bounded) or has_constant:
            self._out.text("\nBounds\n")

        def slack_lines(rows: Rows) -> Pieces:
            bounds = program.row_bounds.take(rows)
            anchors = right_sides(bounds)
            slack = Bounds(bounds.lower - anchors, bounds.upper - anchors)
            return _bound_lines(("~r_", ordinals(rows)), slack)

        def column_lines(columns: Rows) -> Pieces:
            return _bound_lines(self._names.halves(columns), program.column_bounds.take(columns))

        self._out.lines(slack_lines, ranges)
        self._out.lines(column_lines, bounded)
        if has_constant:
            self._out.text(f" {CONSTANT_COLUMN} = 1\n")


def _bound_lines(names: Pieces, bounds: Bounds) -> Pieces:
    kinds = bounds.kinds()
    values = np.where((kinds == LOWER) | (kinds == FIXED), bounds.lower, bounds.upper)
    return (
        numbers(bounds.lower, " %.15g <=").where(kinds == DOUBLE),
        pick((" ", " -Inf <= "), kinds == UPPER),
        *names,
        pick((" free\n", " >=", " <=", " <=", " ="), kinds),
        numbers(values, " %.15g\n").where(kinds != FREE),
    )


def _factor(value: float) -> str:
    sign = "-" if value < 0 else "+"
    return f" {sign} " if abs(value) == 1 else f" {sign} {abs(value):.15g} "


def _line_breaks(widths: Rows, starts: Rows) -> Mask:
    """The words that go on a new line, when each run of words fills its lines greedily."""
    # With long names, most breaks show from two neighbours alone. They leave short runs.
    is_first = np.ones(len(widths) + 1, bool)
    np.greater(widths[:-1] + widths[1:], _LINE_WIDTH, out=is_first[1:-1])
    is_first[starts] = True
    firsts = is_first.nonzero()[0]
    counts = np.diff(firsts)
    is_long = (np.diff(run_offsets(widths)[firsts]) > _LINE_WIDTH) & (counts > 2)
    if is_long.any():
        _, words = unroll(firsts[:-1][is_long], counts[is_long])
        is_first[words] |= _greedy_breaks(widths[words], run_offsets(counts[is_long]))
    is_first[starts] = False
    return is_first[:-1]


def _greedy_breaks(widths: Rows, starts: Rows) -> Mask:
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
