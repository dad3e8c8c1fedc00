"""What several of glpsol's files say alike: ranges, headings and status words."""

import numpy as np

from mathprog_core.matrix.names import LONGEST_NAME, printable, row_name
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.program import Bounds, Program
from mathprog_core.matrix.solution import Kind, Solution, Status
from mathprog_core.store.arrays import Array, Rows

CONSTANT_COLUMN = "~const"
"""In LP and MPS files, a last column fixed at 1 whose cost is the objective's constant."""

# For each kind of solution and status: its words in a heading, and its letters in a -w file.
STATUS_TEXTS: dict[Kind, dict[Status, tuple[str, str]]] = {
    "basic": {
        Status.OPTIMAL: ("OPTIMAL", "f f"),
        Status.FEASIBLE: ("FEASIBLE", "f i"),
        Status.INFEASIBLE: ("INFEASIBLE (FINAL)", "n u"),
        Status.UNBOUNDED: ("UNBOUNDED", "f n"),
        Status.UNDEFINED: ("UNDEFINED", "u u"),
    },
    "interior": {
        Status.OPTIMAL: ("OPTIMAL", "o"),
        Status.INFEASIBLE: ("INFEASIBLE (FINAL)", "n"),
        Status.UNDEFINED: ("UNDEFINED", "u"),
    },
    "mip": {
        Status.OPTIMAL: ("INTEGER OPTIMAL", "o"),
        Status.FEASIBLE: ("INTEGER NON-OPTIMAL", "f"),
        Status.INFEASIBLE: ("INTEGER EMPTY", "n"),
        Status.UNDEFINED: ("INTEGER UNDEFINED", "u"),
    },
}


def status_texts(solution: Solution) -> tuple[str, str]:
    texts = STATUS_TEXTS[solution.kind]
    return texts.get(solution.status, texts[Status.UNDEFINED])


def right_sides(bounds: Bounds) -> Array:
    """The bound that a row is written with: its lower, unless that drowns the upper."""
    return np.where(abs(bounds.lower) / 1e3 > 1 + abs(bounds.upper), bounds.upper, bounds.lower)


def sorted_entries(program: Program, rows: Rows) -> tuple[Rows, Rows]:
    """As `Program.entries_of`, with each row's columns in order."""
    owners, entries = program.entries_of(rows)
    keys = owners << 32 | program.columns[entries]
    is_sorted = (keys[1:] > keys[:-1]).all()
    return owners, entries if is_sorted else entries[keys.argsort(kind="stable")]


def problem_name(problem: Problem) -> str:
    name = "_".join(printable(problem.name).split())
    return name.encode()[:LONGEST_NAME].decode(errors="ignore")


def objective_name(problem: Problem) -> str | None:
    row = problem.objective_row
    return None if row is None else row_name(problem, row)


def objective_line(problem: Problem, solution: Solution) -> str:
    name = objective_name(problem)
    sense = "MAXimum" if problem.maximize else "MINimum"
    return f"Objective:  {f'{name} = ' if name else ''}{solution.objective:.10g} ({sense})"


def sizes(problem: Problem, *, with_integers: bool) -> list[str]:
    counts = ""
    if with_integers:
        is_binary = problem.is_integer & (problem.column_lower == 0) & (problem.column_upper == 1)
        counts = f" ({problem.is_integer.sum()} integer, {is_binary.sum()} binary)"
    return [
        f"Problem:    {problem_name(problem)}",
        f"Rows:       {len(problem.row_lower)}",
        f"Columns:    {len(problem.column_lower)}{counts}",
        f"Non-zeros:  {len(problem.columns)}",
    ]


def heading(problem: Problem, solution: Solution, *, with_integers: bool = False) -> list[str]:
    status = f"Status:     {status_texts(solution)[0]}"
    return [*sizes(problem, with_integers=with_integers), status, objective_line(problem, solution)]
