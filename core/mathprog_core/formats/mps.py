"""Writes a problem in MPS format, fixed (`--wmps`) or free (`--wfreemps`)."""

import re
from collections.abc import Callable
from typing import BinaryIO, NamedTuple

import numpy as np

from mathprog_core.errors import MathProgError
from mathprog_core.formats.common import CONSTANT_COLUMN, problem_name, right_sides, sizes
from mathprog_core.formats.lines import LineWriter, Pieces, number_table, numbers
from mathprog_core.matrix.names import LONGEST_NAME, Names, NameTable, Spelling, row_name
from mathprog_core.matrix.problem import Problem, block_at
from mathprog_core.matrix.program import DOUBLE, FIXED, FREE, UPPER, ByColumn, Program
from mathprog_core.store.arrays import Mask, Numbers, Rows
from mathprog_core.store.byte_texts import ByteTexts, blanks, choose, pick, side_by_side, stacked

_NAME_WIDTH = 8  # in fixed MPS
_FIXED_NUMBER_WIDTH = 12
_MOST_FIXED_MEMBERS = 9_999_999
_SPACE = re.compile(r"\s")
# The file's own names, and words that HiGHS takes for a section wherever they begin a line.
_RESERVED = re.compile(r"[RCM]\d{7,}|RHS1|RNG1|BND1|(?i:NAME|OBJSENSE|QCMATRIX|[QC]SECTION)")


class _RecordLayout(NamedTuple):
    """How fixed or free MPS sets out a record.

    That is `indent`, a name, `gap`, and one or two pairs of a name and a number.
    """

    title: str
    name_width: int
    indent: str
    gap: str
    second_gap: str
    number: Callable[[float], str]

    def respell(self, text: str) -> str | None:
        return None if self.name_width and not text.isascii() else _SPACE.sub("_", text)


def _fixed_number(value: float) -> str:
    """As many digits as fit the field."""
    for digits in range(_FIXED_NUMBER_WIDTH, 0, -1):
        text = f"{value:.{digits - 1}E}" if 0 < abs(value) < 0.002 else f"{value:.{digits}G}"
        mantissa, _, exponent = text.partition("E")
        text = f"{mantissa}E{int(exponent)}" if exponent else text
        if len(text) <= _FIXED_NUMBER_WIDTH:
            break
    return text.rjust(2 + _FIXED_NUMBER_WIDTH)


_FREE = _RecordLayout("Free", 0, " ", " ", " ", " %.15g".__mod__)
_FIXED = _RecordLayout("Fixed", _NAME_WIDTH, "    ", "  ", "   ", _fixed_number)


def write_free_mps(problem: Problem, stream: BinaryIO) -> None:
    _MpsWriter(problem, stream, _FREE).write()


def write_fixed_mps(problem: Problem, stream: BinaryIO) -> None:
    if max(len(problem.row_lower), len(problem.column_lower)) > _MOST_FIXED_MEMBERS:
        raise MathProgError("the problem is too large for fixed MPS", None, "Use --wfreemps.")
    _MpsWriter(problem, stream, _FIXED).write()


class _MpsWriter:
    """Writes one problem, section by section."""

    def __init__(self, problem: Problem, stream: BinaryIO, layout: _RecordLayout) -> None:
        self._problem, self._out, self._layout = problem, LineWriter(stream), layout
        self._program = Program.of(problem)
        _refuse_crossed_range(problem)
        longest = layout.name_width or LONGEST_NAME
        spelling = Spelling("[]", layout.respell, longest, "R%07d", _RESERVED.fullmatch)
        self._row_names = Names(problem.symbols, problem.row_blocks, spelling).table()
        spelling = spelling._replace(substitute="C%07d")
        self._column_names = Names(problem.symbols, problem.column_blocks, spelling).table()

    def write(self) -> None:
        self._write_heading()
        self._write_rows()
        self._write_columns()
        self._write_right_sides()
        self._write_bounds()
        self._out.text("ENDATA\n")

    def _write_heading(self) -> None:
        problem, layout, name = self._problem, self._layout, problem_name(self._problem)
        is_mip = bool(problem.is_integer.any())
        comments = sizes(problem, with_integers=is_mip)
        comments.insert(1, f"Class:      {'MIP' if is_mip else 'LP'}")
        comments.append(f"Format:     {layout.title} MPS")
        if problem.maximize:  # glpsol refuses an OBJSENSE section
            comments.append("Sense:      maximize (tell the solver: MPS does not carry it)")
        if layout.name_width:
            comments = [comment.encode("ascii", "replace")[:70].decode() for comment in comments]
            name = " " * 9 + name.encode("ascii", "replace")[: layout.name_width].decode()
        text = "".join(f"* {comment}\n" for comment in comments)
        self._out.text(f"{text}*\n{f'NAME {name}'.rstrip()}\n")

    def _write_rows(self) -> None:
        kinds, objective = self._program.row_bounds.kinds(), self._problem.objective_row
        letters = tuple(f" {letter}{self._layout.gap}" for letter in "NGLEE")
        self._out.text("ROWS\n")
        order = np.arange(len(kinds))
        # Readers take the first free row for the objective.
        if objective is None:
            self._out.text(f"{letters[FREE]}R0000000\n")
        elif (kinds[:objective] == FREE).any():
            order[: objective + 1] = np.roll(order[: objective + 1], 1)
        names = self._row_names.between("", "\n")
        self._out.lines(lambda x: (pick(letters, kinds[x]), *names.halves(x)), order)

    def _write_columns(self) -> None:
        program, layout = self._program, self._layout
        by_column, entry_rows = ByColumn.of(program), program.entry_rows()
        names = self._column_names.between(layout.indent, layout.gap)
        head_width = len(layout.indent + layout.gap) + layout.name_width
        changes = np.flatnonzero(np.diff(program.is_integer, prepend=False))

        def lines(columns: Rows) -> Pieces:
            edges = by_column.starts[columns[0] : columns[-1] + 2]
            entries = by_column.entries[edges[0] : edges[-1]].astype(np.intp)
            starts, counts = edges[:-1] - edges[0], np.diff(edges)
            is_second = (np.arange(len(entries)) - starts.repeat(counts)) & 1 == 1
            heads = side_by_side(*self._field(names, columns, head_width))
            heads = heads[np.arange(len(columns)).repeat(counts)].where(~is_second)
            # A marker opens each run of integer columns, and another closes it.
            first, stop = changes.searchsorted([columns[0], columns[-1] + 1])
            marker_ids = np.zeros(len(entries), np.intp)
            marker_ids[starts[changes[first:stop] - columns[0]]] = np.arange(stop - first) + 1
            markers = ["", *map(self._marker, range(first + 1, stop + 1))]
            pairs = self._pairs(is_second, entry_rows[entries], program.coefficients[entries])
            return pick(markers, marker_ids) if stop > first else "", heads, *pairs

        self._out.text("COLUMNS\n")
        self._out.runs(lines, by_column.starts)
        if len(changes) % 2:
            self._out.text(self._marker(len(changes) + 1))
        if program.constant:  # readers disagree on the sign of a constant given as a right side
            row, constant = np.array([self._problem.objective_row]), np.array([program.constant])
            self._write_vector(CONSTANT_COLUMN, row, constant)

    def _marker(self, number: int) -> str:
        layout = self._layout
        word = "'INTORG'" if number % 2 else "'INTEND'"
        blank = " " * 17 if layout.name_width else " "
        return f"{layout.indent}M{number:07}{layout.gap}'MARKER'{blank}{word}\n"

    def _write_right_sides(self) -> None:
        bounds = self._program.row_bounds
        kinds = bounds.kinds()
        ranges = np.flatnonzero(kinds == DOUBLE)
        sides = np.where(kinds == FREE, 0, right_sides(bounds))
        rows = np.flatnonzero(sides)
        self._out.text("RHS\n")
        self._write_vector("RHS1", rows, sides[rows])
        if len(ranges):
            (lower, upper), anchors = bounds.take(ranges), sides[ranges]
            self._out.text("RANGES\n")
            self._write_vector("RNG1", ranges, np.where(anchors == lower, upper, lower) - anchors)

    def _write_vector(self, name: str, rows: Rows, values: Numbers) -> None:
        head = self._layout.indent + name.ljust(self._layout.name_width) + self._layout.gap

        def lines(part: Rows) -> Pieces:
            is_second = part % 2 == 1
            return choose(~is_second, head), *self._pairs(is_second, rows[part], values[part])

        self._out.lines(lines, len(rows))

    def _pairs(self, is_second: Mask, rows: Rows, values: Numbers) -> Pieces:
        """Each row with its value, and then the line's end, unless a second pair follows."""
        layout = self._layout
        texts, ids = number_table(values, layout.number)
        ids[:-1] += is_second[1:] * len(texts)
        spelt = ByteTexts.of(texts)
        ends = stacked([side_by_side(spelt, "\n"), side_by_side(spelt, layout.second_gap)])
        return *self._field(self._row_names, rows, layout.name_width), ends[ids]

    def _write_bounds(self) -> None:
        program, layout = self._program, self._layout
        lower, upper = program.column_bounds
        bounded = np.flatnonzero((lower != 0) | (upper != np.inf) | program.is_integer)
        if len(bounded) or program.constant:
            self._out.text("BOUNDS\n")
        words = "FR", "FX", "MI", "LO", "UP", "PL"
        has_number = np.array([False, True, False, True, True, False])
        heads = tuple(f" {word} {'BND1':{layout.name_width}}{layout.gap}" for word in words)

        def lines(columns: Rows) -> Pieces:
            lower, upper = bounds = program.column_bounds.take(columns)
            kinds = bounds.kinds()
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
            return (
                pick(heads, word),
                *self._field(self._column_names, columns[owners], layout.name_width),
                numbers(values, layout.number).where(has_number[word]),
                "\n",
            )

        self._out.lines(lines, bounded)
        if program.constant:
            name = CONSTANT_COLUMN.ljust(layout.name_width)
            self._out.text(f"{heads[words.index('FX')]}{name}{layout.number(1.0)}\n")

    def _field(self, names: NameTable, indices: Rows, width: int) -> Pieces:
        """Names, which the fixed layout pads to the width."""
        heads, tails = names.halves(indices)
        padding = blanks(width - heads.lengths - tails.lengths) if self._layout.name_width else ""
        return heads, tails, padding


def _refuse_crossed_range(problem: Problem) -> None:
    """A reader would swap the bounds, and so solve a problem that has no solution."""
    is_crossed = problem.row_lower > problem.row_upper
    if is_crossed.any():
        row = int(is_crossed.argmax())
        raise MathProgError(
            f"MPS cannot express {row_name(problem, row)}: its lower "
            f"bound {problem.row_lower[row]:.15g} is above its upper bound "
            f"{problem.row_upper[row]:.15g}",
            block_at(problem.row_blocks, row).declaration.span,
        )
