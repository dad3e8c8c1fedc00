"""What `mathprog-glpsol` says: the lines of glpsol's log that its wrappers look for."""

import re
import sys
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.solution import Kind, Solution, Status
from mathprog_core.source import Source, Span
from mathprog_core.syntax.statements import Check, Constraint, Statement, TableIn, TableOut
from mathprog_core.text import pieces
from mathprog_io._cli.console import Console, Ending
from mathprog_io._cli.process import ExitCode
from mathprog_io._request.request import Request

# glpsol words a verdict in two ways, by the stage that reached it. Wrappers look for either.
_INFEASIBLE = "PROBLEM HAS NO PRIMAL FEASIBLE SOLUTION"
_LP_VERDICTS = {
    Status.OPTIMAL: "OPTIMAL LP SOLUTION FOUND",
    Status.INFEASIBLE: f"{_INFEASIBLE}\nLP HAS NO PRIMAL FEASIBLE SOLUTION",
    Status.UNBOUNDED: "PROBLEM HAS NO DUAL FEASIBLE SOLUTION\nLP HAS UNBOUNDED PRIMAL SOLUTION",
}
_MIP_VERDICTS = {
    Status.OPTIMAL: "INTEGER OPTIMAL SOLUTION FOUND",
    Status.INFEASIBLE: f"{_INFEASIBLE}\nPROBLEM HAS NO INTEGER FEASIBLE SOLUTION",
    Status.UNBOUNDED: "LP RELAXATION HAS NO DUAL FEASIBLE SOLUTION",
}
_STOPS = {"time limit": "TIME LIMIT EXCEEDED", "MIP gap": "RELATIVE MIP GAP TOLERANCE REACHED"}
_KINDS: dict[Kind, str] = {"basic": "basic", "interior": "interior-point", "mip": "MIP"}
_LINE_NOUNS = {"wmps": "record", "wfreemps": "record", "output": None, "ranges": None}


class GlpsolConsole(Console):
    """Writes glpsol's log on standard output, around the model's own text.

    Wrappers take every line between two of glpsol's for the model's. So warnings wait for a
    place where glpsol has remarks of its own, or for the end.
    """

    def __init__(self, request: Request, opening: Sequence[str]) -> None:
        super().__init__(request)
        self._message_stream, self._opening = sys.stdout, opening
        self._waiting: list[tuple[str, str]] = []

    def work(self) -> Ending:
        self.say("\n".join(self._opening))
        return super().work()

    def told(self, kind: str, message: str) -> None:
        self._waiting.append((kind, message))

    def reading(self, what: str, path: str) -> None:
        super().reading(what, path)
        if what != "solution":  # its line names its kind, which is not known yet
            self.say(f"Reading {what} from {path}...")

    def finished_reading(self, source: Source, ignored_from: int | None) -> None:
        if ignored_from is None:
            count, piece = 0, "\n"
            for piece in pieces(source.whole or source, 0):
                count += piece.count("\n")
            count += not piece.endswith("\n")
        else:
            count = Span(source, ignored_from, ignored_from).line
            self.say(f"{source.name}:{count}: warning: data section ignored")
        self.say(f"{_counted(count, 'line')} were read")

    def solution_read(self, path: str, solution: Solution, line_count: int) -> None:
        self.say(f"Reading {_KINDS[solution.kind]} solution from '{path}'...")
        self._say_warnings()
        self.say(f"{line_count} lines were read")

    def writing(self, what: str, path: str) -> None:
        super().writing(what, path)
        if what == "sensitivity report":
            self.say(f"Write sensitivity analysis report to '{path}'...")
        else:
            kind = f"{_KINDS[self.solution.kind]} " if what == "solution" and self.solution else ""
            self.say(f"Writing {kind}{what} to '{path}'...")

    def counted_lines(self, flag: str, count: int) -> None:
        if noun := _LINE_NOUNS.get(flag, "line"):
            self.say(f"{count} {noun}s were written")

    def started(self, statement: Statement) -> None:
        super().started(statement)
        if isinstance(statement, Constraint):
            self.say(f"Generating {statement.name}...")
        elif isinstance(statement, Check):
            self.say(f"Checking (line {statement.span.line})...")
        elif isinstance(statement, TableIn | TableOut):
            verb = "Reading" if isinstance(statement, TableIn) else "Writing"
            self.say(f"{verb} {statement.name}...")

    def generated(self, problem: Problem) -> None:
        self.say("Model has been successfully generated")
        self._say_warnings()
        # Not in glpsol's words, "constant term 5 ignored": a script would add it a second time.
        if problem.objective_constant and self._request.problem_files.keys() - {"wglp"}:
            self.say(
                f"Note: the objective's constant {problem.objective_constant:.15g} is written as "
                "the cost of the fixed column ~const, so a solver's objective includes it. "
                "glpsol leaves it out."
            )

    def solving(self, problem: Problem) -> None:
        super().solving(problem)
        is_mip = problem.is_integer.any() and not self._request.relax
        self.say(f"GLPK {'Integer' if is_mip else 'Simplex'} Optimizer 5.0")
        sizes = len(problem.row_lower), len(problem.column_lower), len(problem.coefficients)
        self.say(", ".join(map(_counted, sizes, ("row", "column", "non-zero"))))
        if is_mip:
            self.say(_integer_counts(problem))

    def solved(self, problem: Problem, solution: Solution) -> None:
        is_interior = self._request.highs.get("solver") == "ipm" and solution.kind != "mip"
        self._say_warnings()
        for line in _progress_lines(problem, solution):
            self.say(line)
        if solution.stopped_by:
            cause = _STOPS.get(solution.stopped_by, solution.stopped_by.upper())
            self.say(f"{cause}; SEARCH TERMINATED")
        else:
            self.say((_MIP_VERDICTS if solution.kind == "mip" else _LP_VERDICTS)[solution.status])
            if is_interior and solution.status is Status.OPTIMAL:
                self.say("OPTIMAL SOLUTION FOUND")
        self.say(f"Time used:   {time.perf_counter() - self._solve_began:.1f} secs")
        peak = peak_memory()
        self.say(f"Memory used: {peak / 2**20:.1f} Mb ({peak} bytes)")

    def finished_model(self) -> None:
        self.say("Model has been successfully processed")

    def describe(self, ending: Ending) -> None:
        self._say_warnings()
        super().describe(ending)
        if ending.exit_code != ExitCode.SOLVED:
            self.say_what_remains(ending)
        elif self.problem and not self.solution:
            self.say(_sizes(self.problem))
        if ending.exit_code == ExitCode.FAULT:
            is_solved = self.solution and self.solution.status.has_solution
            self.say("Model postsolving error" if is_solved else "MathProg model processing error")

    def _say_warnings(self) -> None:
        while self._waiting:
            super().told(*self._waiting.pop(0))


def _counted(count: int, noun: str) -> str:
    """Without the thousands separators of our own messages."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _integer_counts(problem: Problem) -> str:
    is_binary = problem.is_integer & (problem.column_lower == 0) & (problem.column_upper == 1)
    integers, binaries = int(problem.is_integer.sum()), int(is_binary.sum())
    share = {integers: "all of", 1: "one of" if integers > 1 else "", 0: "none of"}
    which = f"{share.get(binaries, f'{binaries} of')} which {'is' if binaries == 1 else 'are'}"
    return f"{_counted(integers, 'integer variable')}, {which} binary"


def _progress_lines(problem: Problem, solution: Solution) -> list[str]:
    """The last lines of glpsol's search, from which wrappers take the objective."""
    if not solution.status.has_solution:
        return []
    objective = f"{solution.objective:17.9e}"
    if solution.kind != "mip":
        return [f"*     0: obj = {objective} inf =   0.000e+00 (0)"]
    relation, sign = ("<=", 1) if problem.maximize else (">=", -1)
    bound = f"{'tree is empty':>17}   0.0%"
    if solution.stopped_by and solution.gap is not None and np.isfinite(solution.gap):
        best = solution.objective + sign * solution.gap * abs(solution.objective)
        bound = f"{best:17.9e} {100 * solution.gap:5.1f}%"
    elif solution.stopped_by:
        bound = f"{sign * np.inf:+17}       "
    last = f"+     0: mip = {objective} {relation} {bound} (0; 0)"
    # An optimal MIP's relaxation has an optimum too, which glpsol announces.
    relaxation = [_LP_VERDICTS[Status.OPTIMAL]] if solution.status is Status.OPTIMAL else []
    return [*relaxation, "Integer optimization begins...", last]


def _sizes(problem: Problem) -> str:
    row = problem.objective_row
    figures = {
        "rows": len(problem.row_lower),
        "columns": len(problem.column_lower),
        "non-zeros (matrix)": len(problem.coefficients),
        "non-zeros (objrow)": 0 if row is None else np.diff(problem.starts[row : row + 2])[0],
    }
    lines = (f"Number of {name:18} = {figure:8}" for name, figure in figures.items())
    return "\n".join(["--- Problem Characteristics ---", *lines])


def peak_memory() -> int:
    """The largest resident size so far, in bytes."""
    if sys.platform == "win32":
        import ctypes
        import struct

        layout = struct.Struct("2I8N")  # PROCESS_MEMORY_COUNTERS, whose first size is the peak
        counters, this_process = ctypes.create_string_buffer(layout.size), ctypes.c_void_p(-1)
        ctypes.WinDLL("kernel32").K32GetProcessMemoryInfo(this_process, counters, layout.size)
        return int(layout.unpack(counters.raw)[2])
    else:
        # On Linux, getrusage may give the peak of the program that started us.
        with suppress(OSError), open("/proc/self/status", "rb") as status:
            if found := re.search(rb"VmHWM:\s*(\d+) kB", status.read()):
                return int(found[1]) * 1024
        import resource

        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
