"""Writes glpsol's listings for people: of a solution (`-o`), and of its ranges (`--ranges`)."""

import math
from collections.abc import Callable
from functools import partial
from typing import BinaryIO

import numpy as np

from mathprog_core.formats.common import heading, objective_line, problem_name
from mathprog_core.formats.lines import LineWriter, Pieces, numbers, ordinals
from mathprog_core.matrix.names import Names, NameTable
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.program import FIXED, Bounds, Program
from mathprog_core.matrix.solution import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    NONBASIC_FIXED,
    BreakPoint,
    Solution,
    SolutionValues,
)
from mathprog_core.store.arrays import Numbers, Objects, Rows
from mathprog_core.store.byte_texts import ByteTexts, blanks, choose, pick, side_by_side

_NUMBER = "%13.6g "
_BLANK = " " * 14
_EPSILON = 1e-9
_STATUS_WORDS = ("    ", " B  ", " NL ", " NU ", " NF ", " NS ")
_QUALITIES = ((1e-9, "High quality"), (1e-6, "Medium quality"), (1e-3, "Low quality"))
_PER_PAGE = 10
_RANGES_STATUS_WORDS = ("", "BS", "NL", "NU", "NF", "NS")
_RANGES_TITLE = "GLPK 5.0  - SENSITIVITY ANALYSIS REPORT"  # as programs that parse it expect
_RANGES_HEADS = (
    "   No. {name:12} St      Activity {second:>13}   Lower bound "
    "      Activity      Obj coef  Obj value at Limiting\n"
    "                                          Marginal   Upper bound "
    "         range         range   break point variable\n"
    "------ ------------ -- ------------- ------------- ------------- "
    " ------------- ------------- ------------- ------------\n"
)


def write_listing(problem: Problem, solution: Solution, stream: BinaryIO) -> None:
    program, kind, out = Program.of(problem, relax=True), solution.kind, LineWriter(stream)
    is_mip = kind == "mip"
    out.text("\n".join(heading(problem, solution, with_integers=is_mip)) + "\n")
    status, status_rule = ("St", "--") if kind == "basic" else ("  ", "  ")
    titles = f"{status}   Activity     Lower bound   Upper bound" + "    Marginal" * (not is_mip)
    rule = f"------ ------------ {status_rule}" + " -------------" * (3 if is_mip else 4)

    def lines(table: NameTable, all_bounds: Bounds, side: SolutionValues, part: Rows) -> Pieces:
        lower, upper = bounds = all_bounds.take(part)
        values, duals, statuses = (array[part] for array in side)
        words, ordinal = pick(_STATUS_WORDS, statuses), ordinals(part)
        if is_mip and side is solution.columns:
            words = choose(problem.is_integer[part], " *  ", words)
        uppers = choose(upper < np.inf, numbers(upper, _NUMBER), _BLANK)
        marginals = choose(abs(duals) <= _EPSILON, "< eps".rjust(13), numbers(duals, _NUMBER))
        return (
            *(blanks(6 - ordinal.lengths), ordinal, " "),
            _in_name_field(table.texts(part)),
            words,
            numbers(np.where(abs(values) <= _EPSILON, 0, values), _NUMBER),
            choose(lower > -np.inf, numbers(lower, _NUMBER), _BLANK),
            choose(bounds.kinds() == FIXED, "=".rjust(13) + " ", uppers),
            marginals.where((statuses != BASIC) & (kind != "mip")),
            "\n",
        )

    for title, blocks, bounds, side in (
        ("  Row name", problem.row_blocks, program.row_bounds, solution.rows),
        ("Column name", problem.column_blocks, program.column_bounds, solution.columns),
    ):
        out.text(f"\n   No. {title:12} {titles}\n{rule}\n")
        table = Names(problem.symbols, blocks).table()
        out.lines(partial(lines, table, bounds, side), len(side.values))
    out.text("\n" + "".join(_conditions(program, solution)) + "End of output\n")


def _conditions(program: Program, solution: Solution) -> list[str]:
    """How well the solution meets the equations (E) and bounds (B), primal (P) and dual (D)."""
    rows, columns, count = solution.rows, solution.columns, program.row_count
    is_mip = solution.kind == "mip"
    primal = "SOLUTION IS" if is_mip else "PRIMAL SOLUTION IS"
    activities, sizes = program.activities(columns.values)
    sizes += abs(rows.values)
    values = np.concatenate([rows.values, columns.values])
    bounds = program.all_bounds()
    nearest = abs(values.clip(*bounds))
    title = "Integer feasibility" if is_mip else "Karush-Kuhn-Tucker optimality"
    paragraphs = [
        f"{title} conditions:\n\n",
        _condition("PE", abs(activities - rows.values), sizes, count, f"{primal} WRONG"),
        _condition("PB", bounds.excess(values), nearest, count, f"{primal} INFEASIBLE"),
    ]
    if is_mip:
        return paragraphs
    priced = program.priced(rows.duals)
    errors = abs(program.costs - program.by_column(priced) - columns.duals)
    sizes = program.by_column(abs(priced)) + abs(program.costs - columns.duals)
    duals = np.concatenate([rows.duals, columns.duals]) * (-1 if program.maximize else 1)
    may_be_positive, may_be_negative = bounds.lower > -np.inf, bounds.upper < np.inf
    if solution.kind == "basic":
        statuses = np.concatenate([rows.statuses, columns.statuses])
        may_be_positive = np.isin(statuses, [AT_LOWER, NONBASIC_FIXED])
        may_be_negative = np.isin(statuses, [AT_UPPER, NONBASIC_FIXED])
    wrong_sign = abs(duals) * ~np.where(duals > 0, may_be_positive, may_be_negative)
    return [
        *paragraphs,
        _condition("DE", errors, sizes, None, "DUAL SOLUTION IS WRONG"),
        _condition("DB", wrong_sign, 0.0, count, "DUAL SOLUTION IS INFEASIBLE"),
    ]


def _condition(
    tag: str, errors: Numbers, sizes: Numbers | float, row_count: int | None, failure: str
) -> str:
    """`errors` holds those of the rows, unless `row_count` is None, and then those of columns."""

    def worst(errors: Numbers) -> str:
        number = int(errors.argmax()) + 1 if errors.any() else 0
        is_row = row_count is not None and number <= row_count
        place = f"row {number}" if is_row else f"column {number - (row_count or 0)}"
        return f"{errors.max(initial=0):.2e} on {place}"

    relative = errors / (1 + sizes)
    largest = relative.max(initial=0)
    quality = next((words for limit, words in _QUALITIES if largest <= limit), failure)
    return (
        f"KKT.{tag}: max.abs.err = {worst(errors)}\n"
        f"        max.rel.err = {worst(relative)}\n"
        f"        {quality}\n\n"
    )


def write_ranges(
    problem: Problem,
    solution: Solution,
    break_points: Callable[[int], tuple[BreakPoint, BreakPoint]],
    stream: BinaryIO,
) -> None:
    """`solution` must be optimal and basic. `break_points` numbers the rows, then the columns."""
    program, out = Program.of(problem, relax=True), LineWriter(stream)
    blocks = problem.row_blocks, problem.column_blocks
    names = np.concatenate([Names(problem.symbols, side).all() for side in blocks])
    fields = _in_name_field(ByteTexts.of(names)).strings()
    lower, upper = program.row_bounds
    slacks = np.select([upper < np.inf, lower > -np.inf], [upper, lower]) - solution.rows.values
    subject = f"Problem:    {problem_name(problem)}\n{objective_line(problem, solution)}"
    page = 0
    rows = 0, "Row name", "Slack", solution.rows, slacks
    columns = len(slacks), "Column name", "Obj coef", solution.columns, program.costs
    for first, name_title, second_title, side, seconds in rows, columns:
        bounds = program.all_bounds().take(slice(first, None))
        for index, (value, dual, status) in enumerate(zip(*side, strict=True)):
            if index % _PER_PAGE == 0:
                page += 1
                head = _RANGES_HEADS.format(name=name_title, second=second_title)
                out.text(f"{_RANGES_TITLE:112}Page{page:4}\n\n{subject}\n\n{head}")
            low, high = break_points(first + index)
            out.text(
                f"{index + 1:6} {fields[first + index]} {_RANGES_STATUS_WORDS[status]}"
                f"{_numbers(value, seconds[index], bounds.lower[index])} {_end(low, names)}\n"
                f"{'':36}{_numbers(dual, bounds.upper[index])} {_end(high, names)}\n\n"
            )
    out.text("End of report\n")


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


def _in_name_field(names: ByteTexts) -> ByteTexts:
    """Names in a listing's column of 12 characters; a longer one gets a line to itself."""
    room = 12 - names.character_counts()
    return side_by_side(names, choose(room < 0, "\n" + " " * 19), blanks(room))
