"""Solves an instance, and holds what came of it."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

from mathprog_core.evaluation.instance import Instance
from mathprog_core.evaluation.interfaces import InputOutput
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.solution import Solution, Status
from mathprog_core.solver.options import SolverOptions
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.statements import CheckedModel
from mathprog_io._request.listener import Listener
from mathprog_io._results.wording import why_unsolved

if TYPE_CHECKING:
    from mathprog_core.solver.diagnosis import Diagnosis


class Outcome(NamedTuple):
    """An instance, and what a run has made of it. Every output is made from one of these.

    `solution` is None if the run stopped before the solve. `seconds` has the times to "generate"
    and to "solve". `warnings` include the `notes`. `files` are those that the run has used.
    """

    instance: Instance
    started: float
    seconds: Mapping[str, float] = MappingProxyType({})
    solution: Solution | None = None
    diagnosis: Diagnosis | None = None
    run_id: str | None = None
    output: str = ""
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    files: Sequence[str] = ()

    @property
    def model(self) -> CheckedModel:
        return self.instance.model

    @property
    def symbols(self) -> Symbols:
        return self.instance.data.symbols

    @property
    def problem(self) -> Problem:
        return self.instance.problem

    @property
    def solved(self) -> Solution | None:
        """The solution, if it has values."""
        return self.solution if self.solution and self.solution.status.has_solution else None

    @property
    def explanation(self) -> str | None:
        """Why the solve found no solution."""
        if self.solved or not self.solution:
            return None
        return f"No solution: {why_unsolved(self.solution)}.\n{self.diagnosis or ''}".strip()


def generate(instance: Instance, io: InputOutput, listener: Listener) -> Outcome:
    """Run the statements above `solve`."""
    started, began = time.time(), time.perf_counter()
    instance.generate(io, listener)
    return Outcome(instance, started, {"generate": time.perf_counter() - began})


def solve(outcome: Outcome, options: SolverOptions, listener: Listener) -> Outcome:
    from mathprog_core.solver import solving

    problem = outcome.problem
    listener.solving(problem)
    began = time.perf_counter()
    solution = solving.solve(
        problem, options, listener.progressed if listener.follows_solver else None
    )
    seconds = {**outcome.seconds, "solve": time.perf_counter() - began}
    listener.solved(problem, solution)
    for warning in solution.warnings:
        listener.warn(warning)
    return outcome._replace(solution=solution, seconds=seconds)


def explain(outcome: Outcome, options: SolverOptions, listener: Listener) -> Outcome:
    """Look for the conflict or the runaway variables behind a missing solution."""
    solution = outcome.solution
    if not solution or solution.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        return outcome
    from mathprog_core.solver.diagnosis import diagnose

    listener.explaining()
    diagnosis = diagnose(outcome.problem, solution, options)
    listener.explained(diagnosis)
    return outcome._replace(diagnosis=diagnosis)
