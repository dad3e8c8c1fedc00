"""Writes a problem (`--wglp`) or a solution (`-w`) in GLPK's own plain-text format."""

from functools import partial
from typing import BinaryIO

import numpy as np

from mathprog_core.formats import common
from mathprog_core.formats.lines import LineWriter, Pieces, numbers, ordinals
from mathprog_core.matrix.names import Names
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.program import DOUBLE, FREE, UPPER, Bounds, Program
from mathprog_core.matrix.solution import Kind, Solution, SolutionValues
from mathprog_core.store.arrays import Mask, Rows
from mathprog_core.store.byte_texts import choose, pick, side_by_side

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

    def cost_lines(columns: Rows) -> Pieces:
        return "a 0 ", ordinals(columns), numbers(program.costs[columns], " %.15g\n")

    def entry_lines(rows: Rows) -> Pieces:
        owners, entries = common.sorted_entries(program, rows)
        return (
            side_by_side("a ", ordinals(rows), " ")[owners],
            ordinals(program.columns[entries]),
            numbers(program.coefficients[entries], " %.15g\n"),
        )

    lower, upper = bounds = program.row_bounds
    names = Names(problem.symbols, problem.row_blocks)
    _write_members(out, "i", names, bounds, (lower != 0) | (upper != 0))
    lower, upper = bounds = program.column_bounds
    names = Names(problem.symbols, problem.column_blocks)
    is_stated = (lower != 0) | (~problem.is_integer | (upper != 1) if is_mip else upper != np.inf)
    _write_members(out, "j", names, bounds, is_stated, problem.is_integer if is_mip else None)
    if program.constant:
        out.text(f"a 0 0 {program.constant:.15g}\n")
    out.lines(cost_lines, np.flatnonzero(program.costs))
    out.runs(entry_lines, program.starts)
    out.text("e o f\n")


def _write_members(
    out: LineWriter, tag: str, names: Names, bounds: Bounds, stated: Mask, whole: Mask | None = None
) -> None:
    """A line with each member's bounds, unless they are the format's default, and one its name."""
    table = names.table().between(" ", "\n")

    def lines(part: Rows) -> Pieces:
        ordinal, is_stated = ordinals(part), stated[part]
        naming = (f"n {tag} ", ordinal, *table.halves(part))
        if not is_stated.any():
            return naming
        kinds = bounds.take(part).kinds()
        return (
            choose(is_stated, f"{tag} "),
            ordinal.where(is_stated),
            "" if whole is None else pick((" c", " i"), whole[part]).where(is_stated),
            pick((" f", " l", " u", " d", " s"), kinds).where(is_stated),
            numbers(bounds.lower[part]).where(is_stated & (kinds != FREE) & (kinds != UPPER)),
            numbers(bounds.upper[part]).where(is_stated & ((kinds == UPPER) | (kinds == DOUBLE))),
            choose(is_stated, "\n"),
            *naming,
        )

    out.lines(lines, len(stated))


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
