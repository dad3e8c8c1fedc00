"""Writes a solution in GLPK's plain-text format (`-w`)."""

from functools import partial
from typing import BinaryIO

from mathprog_core.formats.common import heading, status_texts
from mathprog_core.formats.lines import (
    Pieces,
    chunks,
    numbers,
    ordinals,
    pick,
    write_lines,
    write_text,
)
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.solution import Kind, Solution, SolutionValues
from mathprog_core.store.arrays import Rows

KIND_WORDS: dict[Kind, str] = {"basic": "bas", "interior": "ipt", "mip": "mip"}
STATUS_LETTERS = ("", " b", " l", " u", " f", " s")


def write_solution(problem: Problem, solution: Solution, stream: BinaryIO) -> None:
    comments = "".join(f"c {line}\n" for line in heading(problem, solution))
    sizes = f"{len(problem.row_lower)} {len(problem.column_lower)}"
    summary = f"{KIND_WORDS[solution.kind]} {sizes} {status_texts(solution)[1]}"
    write_text(stream, f"{comments}c\ns {summary} {solution.objective:.15g}\n")

    def lines(tag: str, side: SolutionValues, part: Rows) -> Pieces:
        return (
            tag,
            ordinals(part),
            pick(STATUS_LETTERS, side.statuses[part]),
            numbers(side.values[part]),
            "\n" if solution.kind == "mip" else numbers(side.duals[part], " %.15g\n"),
        )

    for tag, side in ("i ", solution.rows), ("j ", solution.columns):
        write_lines(stream, partial(lines, tag, side), chunks(len(side.values)))
    write_text(stream, "e o f\n")
