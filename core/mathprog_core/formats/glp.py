"""Writes a problem in GLPK's own plain-text format (`--wglp`)."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np

from mathprog_core.formats.common import (
    DOUBLE,
    FREE,
    UPPER,
    bound_kinds,
    objective_name,
    problem_name,
    sorted_entries,
)
from mathprog_core.formats.lines import (
    choose,
    chunks,
    numbers,
    ordinals,
    pick,
    run_chunks,
    write_pieces,
    write_text,
)
from mathprog_core.matrix.names import Names
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.program import Bounds, Program
from mathprog_core.store.arrays import Mask, Objects, Rows


def write_glp(problem: Problem, stream: BinaryIO) -> None:
    program = Program.of(problem, relax=True)
    is_mip = bool(problem.is_integer.any())
    kind, sense = "mip" if is_mip else "lp", "max" if problem.maximize else "min"
    sizes = f"{program.row_count} {program.column_count} {len(program.columns)}"
    write_text(stream, f"p {kind} {sense} {sizes}\n")
    for tag, name in ("p", problem_name(problem)), ("z", objective_name(problem)):
        if name:
            write_text(stream, f"n {tag} {name}\n")

    names = Names(problem.symbols, problem.row_blocks)
    for rows in chunks(program.row_count):
        bounds = program.row_bounds.take(rows)
        is_default = (bounds.lower == 0) & (bounds.upper == 0)
        _write_members(stream, "i", rows, names, bounds, is_default, "")
    names = Names(problem.symbols, problem.column_blocks)
    for columns in chunks(program.column_count):
        bounds, is_integer = program.column_bounds.take(columns), problem.is_integer[columns]
        has_usual_upper = is_integer & (bounds.upper == 1) if is_mip else bounds.upper == np.inf
        kinds = choose(is_integer, " i", " c") if is_mip else ""
        is_default = (bounds.lower == 0) & has_usual_upper
        _write_members(stream, "j", columns, names, bounds, is_default, kinds)

    if program.constant:
        write_text(stream, f"a 0 0 {program.constant:.15g}\n")
    for columns in chunks(np.flatnonzero(program.costs)):
        write_pieces(stream, "a 0", ordinals(columns), numbers(program.costs[columns]), "\n")
    for rows in run_chunks(program.starts):
        owners, entries = sorted_entries(program, rows)
        write_pieces(
            stream,
            ordinals(rows, "a %d")[owners],
            ordinals(program.columns[entries]),
            numbers(program.coefficients[entries], " %.15g\n"),
        )
    write_text(stream, "e o f\n")


def _write_members(
    stream: BinaryIO,
    tag: str,
    indices: Rows,
    names: Names,
    bounds: Bounds,
    is_default: Mask,
    column_kinds: Objects | str,
) -> None:
    """A line with each member's bounds, unless they are the format's default, and one its name."""
    kinds, number = bound_kinds(bounds), ordinals(indices, f"{tag} %d")
    description = (
        number,
        column_kinds,
        pick((" f", " l", " u", " d", " s"), kinds),
        choose((kinds != FREE) & (kinds != UPPER), numbers(bounds.lower)),
        choose((kinds == UPPER) | (kinds == DOUBLE), numbers(bounds.upper)),
        "\n",
    )
    stated = (choose(is_default, "", piece) for piece in description)
    write_pieces(stream, *stated, "n ", number, " ", names.take(indices), "\n")
