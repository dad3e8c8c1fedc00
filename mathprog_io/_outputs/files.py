"""Problem and solution files, each of which is known by glpsol's flag for it, such as `wlp`."""

import os
from collections.abc import Mapping
from importlib import import_module

from mathprog_core.evaluation.instance import Instance
from mathprog_core.matrix.solution import Solution, Status
from mathprog_core.storage.held_files import UnsavedFiles
from mathprog_io._request.listener import Listener
from mathprog_io._request.locations import FilePath

NO_RANGES = "a sensitivity report needs an LP's optimal basis"

# For each flag, a module of mathprog_core.formats, its writer, and what glpsol calls the file.
_WRITERS = {
    "wlp": ("lp", "write_lp", "problem data"),
    "wmps": ("mps", "write_fixed_mps", "problem data"),
    "wfreemps": ("mps", "write_free_mps", "problem data"),
    "wglp": ("glp", "write_glp", "problem data"),
    "output": ("listings", "write_listing", "solution"),
    "write": ("glp", "write_solution", "solution"),
    "save": ("glp", "write_solution", "solution"),
    "ranges": ("listings", "write_ranges", "sensitivity report"),
}


def write_files(
    files: Mapping[str, str],
    instance: Instance,
    solution: Solution | None,
    listener: Listener,
    unsaved: UnsavedFiles | None = None,
    *,
    like_glpsol: bool = False,
    like_presolver: bool = False,
) -> None:
    """Write the problem, or else this solution of it, to the path that each flag has.

    With `like_presolver`, `-w` leaves the status of an LP without a solution undefined, as glpsol
    does after its presolver. Pyomo then goes by the log; it takes "infeasible" here for unbounded.
    """
    problem = instance.problem
    if files and like_glpsol:
        problem = problem.with_columns(instance.glpsol_columns)
        solution = solution and solution.with_columns(instance.glpsol_columns)
    for flag, path in files.items():
        contents: list[object] = [problem, solution] if solution else [problem]
        if flag == "save" and not (
            solution and solution.kind == "mip" and solution.status.has_solution
        ):
            continue
        is_unsolved_lp = solution and solution.kind == "basic" and not solution.status.has_solution
        if solution and flag == "write" and like_presolver and is_unsolved_lp:
            contents[1] = solution._replace(status=Status.UNDEFINED)
        if flag == "ranges":
            from mathprog_core.solver.sensitivity import Sensitivity

            if not (solution and has_ranges(solution)):
                listener.warn(f"{path} is not written: {NO_RANGES}")
                continue
            contents.append(Sensitivity(problem, solution).break_points)
        listener.writing(what := _WRITERS[flag][2], path)
        line_count = write_file(flag, path, *contents, unsaved=unsaved, counts_lines=like_glpsol)
        if not (unsaved and path in unsaved.held):
            listener.wrote(what, path)
            if line_count is not None:
                listener.counted_lines(flag, line_count)


def has_ranges(solution: Solution) -> bool:
    return (solution.status, solution.kind) == (Status.OPTIMAL, "basic")


def write_file(
    flag: str,
    path: str,
    *contents: object,
    unsaved: UnsavedFiles | None = None,
    counts_lines: bool = False,
) -> int | None:
    """Replace a file in one step. With `counts_lines`, it returns the number of lines."""
    from mathprog_core.formats.lines import LineCounter
    from mathprog_core.tables.staging import replacing

    module, writer, _ = _WRITERS[flag]
    write = getattr(import_module(f"mathprog_core.formats.{module}"), writer)
    with replacing(path, unsaved) as stream:
        counter = LineCounter(stream) if counts_lines else None
        write(*contents, counter or stream)
    return counter.count if counter else None


def read_solution(
    file: FilePath, instance: Instance, listener: Listener, *, like_glpsol: bool
) -> Solution:
    """From a file in the format of `-w`, whose columns may be in our order or in glpsol's."""
    from mathprog_core.formats import solution_reader
    from mathprog_core.text import read_source

    listener.reading("solution", path := os.fspath(file))
    source, order = read_source(path), instance.glpsol_columns
    solution = listener.solution = solution_reader.read_solution(
        instance.problem, source, order, expects_glpsol=like_glpsol
    )
    for warning in solution.warnings:
        listener.warn(warning)
    listener.solution_read(path, solution, source.text.count("\n"))
    return solution
