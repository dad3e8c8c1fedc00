"""Writes a problem (`--wglp`) or a solution (`-w`) in GLPK's own plain-text format."""

from functools import partial
from typing import BinaryIO

import numpy as np

from mathprog_core.formats import common
from mathprog_core.formats.lines import LineWriter, Pieces, choose, numbers, ordinals, pick
from mathprog_core.matrix.names import Names, NameTable
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.program import DOUBLE, FREE, UPPER, Bounds, Program
from mathprog_core.matrix.solution import Kind, Solution, SolutionValues
from mathprog_core.store.arrays import Mask, Rows
from mathprog_core.store.byte_texts import ByteTexts, side_by_side

KIND_WORDS: dict[Kind, str] = {"basic": "bas", "interior": "ipt", "mip": "mip"}
STATUS_LETTERS = ("", " b", " l", " u", " f", " s")


def write_glp(problem: Problem, stream: BinaryIO) -> None:
    program, out = Program.of(problem, relax=True), LineWriter(stream)
    is_mip = bool(problem.is_integer.any())
    kind, sense = "mip" if is_mip else "lp", "max" if problem.maximize else "min"
    sizes = f"{program.row_count} {program.column_count} {len(program.columns)}"
    out.text(f"p {kind} {sense} {sizes}\n")
    for tag, name in ("p", common.problem_name(problem)), ("z", common.objective_name(problem)):
        if name:
            out.text(f"n {tag} {name}\n")

    def row_lines(names: NameTable, rows: Rows) -> Pieces:
        bounds = program.row_bounds.take(rows)
        is_default = (bounds.lower == 0) & (bounds.upper == 0)
        return _member_lines("i", rows, names, bounds, is_default, "")

    def column_lines(names: NameTable, columns: Rows) -> Pieces:
        bounds, is_integer = program.column_bounds.take(columns), problem.is_integer[columns]
        has_usual_upper = is_integer & (bounds.upper == 1) if is_mip else bounds.upper == np.inf
        is_default = (bounds.lower == 0) & has_usual_upper
        kinds = pick((" c", " i"), is_integer).where(~is_default) if is_mip else ""
        return _member_lines("j", columns, names, bounds, is_default, kinds)

    def cost_lines(columns: Rows) -> Pieces:
        return "a 0 ", ordinals(columns), numbers(program.costs[columns], " %.15g\n")

    def entry_lines(rows: Rows) -> Pieces:
        owners, entries = common.sorted_entries(program, rows)
        return (
            side_by_side("a ", ordinals(rows), " ")[owners],
            ordinals(program.columns[entries]),
            numbers(program.coefficients[entries], " %.15g\n"),
        )

    for lines, blocks, count in (
        (row_lines, problem.row_blocks, program.row_count),
        (column_lines, problem.column_blocks, program.column_count),
    ):
        names = Names(problem.symbols, blocks).table().between(" ", "\n")
        out.lines(partial(lines, names), count)
    if program.constant:
        out.text(f"a 0 0 {program.constant:.15g}\n")
    out.lines(cost_lines, np.flatnonzero(program.costs))
    out.runs(entry_lines, program.starts)
    out.text("e o f\n")


def _member_lines(
    tag: str,
    indices: Rows,
    names: NameTable,
    bounds: Bounds,
    is_default: Mask,
    column_kinds: ByteTexts | str,
) -> Pieces:
    """A line with each member's bounds, unless they are the format's default, and one its name."""
    ordinal = ordinals(indices)
    naming = (f"n {tag} ", ordinal, *names.halves(indices))
    if is_default.all():
        return naming
    kinds, is_stated = bounds.kinds(), ~is_default
    return (
        choose(is_stated, f"{tag} "),
        ordinal.where(is_stated),
        column_kinds,
        pick((" f", " l", " u", " d", " s"), kinds).where(is_stated),
        numbers(bounds.lower).where(is_stated & (kinds != FREE) & (kinds != UPPER)),
        numbers(bounds.upper).where(is_stated & ((kinds == UPPER) | (kinds == DOUBLE))),
        choose(is_stated, "\n"),
        *naming,
    )


def write_solution(problem: Problem, solution: Solution, stream: BinaryIO) -> None:
    out = LineWriter(stream)
    comments = "".join(f"c {line}\n" for line in common.heading(problem, solution))
    sizes = f"{len(problem.row_lower)} {len(problem.column_lower)}"
    summary = f"{KIND_WORDS[solution.kind]} {sizes} {common.status_texts(solution)[1]}"
    out.text(f"{comments}c\ns {summary} {solution.objective:.15g}\n")

    def lines(tag: str, side: SolutionValues, part: Rows) -> Pieces:
        return (
            tag,
            ordinals(part),
            pick(STATUS_LETTERS, side.statuses[part]),
            numbers(side.values[part]),
            "\n" if solution.kind == "mip" else numbers(side.duals[part], " %.15g\n"),
        )

    for tag, side in ("i ", solution.rows), ("j ", solution.columns):
        out.lines(partial(lines, tag, side), len(side.values))
    out.text("e o f\n")
