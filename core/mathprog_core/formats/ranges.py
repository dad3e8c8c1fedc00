"""Writes the sensitivity report of an LP's optimal basis (`--ranges`), in glpsol's layout."""

import math
from collections.abc import Callable
from typing import BinaryIO

import numpy as np

from mathprog_core.formats.common import objective_line, problem_name
from mathprog_core.formats.lines import in_name_field, write_text
from mathprog_core.matrix.names import Names
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.program import Program
from mathprog_core.matrix.solution import BreakPoint, Solution
from mathprog_core.store.arrays import Objects
from mathprog_core.store.byte_texts import ByteTexts

_PER_PAGE = 10
_STATUS_WORDS = ("", "BS", "NL", "NU", "NF", "NS")
_TITLE = "GLPK 5.0  - SENSITIVITY ANALYSIS REPORT"  # as programs that parse it expect
_TITLES = (
    "   No. {name:12} St      Activity {second:>13}   Lower bound "
    "      Activity      Obj coef  Obj value at Limiting\n"
    "                                          Marginal   Upper bound "
    "         range         range   break point variable\n"
    "------ ------------ -- ------------- ------------- ------------- "
    " ------------- ------------- ------------- ------------\n"
)


def write_ranges(
    problem: Problem,
    solution: Solution,
    break_points: Callable[[int], tuple[BreakPoint, BreakPoint]],
    stream: BinaryIO,
) -> None:
    """`solution` must be optimal and basic. `break_points` numbers the rows, then the columns."""
    program = Program.of(problem, relax=True)
    blocks = problem.row_blocks, problem.column_blocks
    names = np.concatenate([Names(problem.symbols, side).all() for side in blocks])
    fields = in_name_field(ByteTexts.of(names)).strings()
    lower, upper = program.row_bounds
    slacks = np.select([upper < np.inf, lower > -np.inf], [upper, lower]) - solution.rows.values
    subject = f"Problem:    {problem_name(problem)}\n{objective_line(problem, solution)}"
    page = 0
    for first, titles, side, seconds, bounds in (
        (0, ("Row name", "Slack"), solution.rows, slacks, program.row_bounds),
        (
            len(slacks),
            ("Column name", "Obj coef"),
            solution.columns,
            program.costs,
            program.column_bounds,
        ),
    ):
        for index, (value, dual, status) in enumerate(zip(*side, strict=True)):
            if index % _PER_PAGE == 0:
                page += 1
                head = _TITLES.format(name=titles[0], second=titles[1])
                write_text(stream, f"{_TITLE:112}Page{page:4}\n\n{subject}\n\n{head}")
            low, high = break_points(first + index)
            write_text(
                stream,
                f"{index + 1:6} {fields[first + index]} {_STATUS_WORDS[status]}"
                f"{_numbers(value, seconds[index], bounds.lower[index])} {_end(low, names)}\n"
                f"{'':36}{_numbers(dual, bounds.upper[index])} {_end(high, names)}\n\n",
            )
    write_text(stream, "End of report\n")


def _end(point: BreakPoint, names: Objects) -> str:
    limiting = "" if point.limiting is None else f" {names[point.limiting]}"
    return _numbers(point.activity, point.cost, point.objective) + limiting


def _numbers(*values: float) -> str:
    return "".join(f" {_number(value):>13}" for value in values)


def _number(value: float) -> str:
    if math.isinf(value):
        return "+Inf" if value > 0 else "-Inf"
    if abs(value) > 999999.99998:
        return f"{value:.6g}"
    digits = f"{abs(value):.5f}".lstrip("0")
    return ".     " if digits == ".00000" else f"-{digits}" if value < 0 else digits
