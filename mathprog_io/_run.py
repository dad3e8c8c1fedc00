"""One run of a model, in stages that can be called one by one. Every interface goes through it."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property
from importlib import import_module
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

from mathprog_core.data.given import ModelData
from mathprog_core.evaluation.instance import Instance
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.solution import Solution, Status
from mathprog_core.solver.options import SolverOptions
from mathprog_core.store.arrays import Rows
from mathprog_core.syntax.statements import CheckedModel
from mathprog_core.tables.connections import Connections
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.held_files import Rescue
from mathprog_io._listener import Listener

if TYPE_CHECKING:
    from mathprog_core.solver.diagnosis import Diagnosis
    from mathprog_io._storage.saving import Saving

# For each of glpsol's flags, a module of mathprog_core.formats and its writer.
_WRITERS = {
    "wlp": ("lp", "write_lp"),
    "wmps": ("mps", "write_fixed_mps"),
    "wfreemps": ("mps", "write_free_mps"),
    "wglp": ("glp", "write_glp"),
    "output": ("listings", "write_listing"),
    "write": ("glp", "write_solution"),
    "save": ("glp", "write_solution"),
    "ranges": ("listings", "write_ranges"),
}


class Plan(NamedTuple):
    """What a whole run does. Files are given by glpsol's flag, as in `{"wlp": "plan.lp"}`.

    `name` and `maximize` replace the model's own.
    """

    options: SolverOptions = SolverOptions()
    stop_before_solving: bool = False
    problem_files: Mapping[str, str] = MappingProxyType({})
    solution_files: Mapping[str, str] = MappingProxyType({})
    solution_to_read: str | None = None
    name: str | None = None
    maximize: bool | None = None
    saving: Saving | None = None


def open_exchange(dsn: Sequence[str], listener: Listener) -> Exchange:
    """An `Exchange` with real tables and files, whose text and warnings go to `listener`."""
    return Exchange(
        connections=Connections(dsn),
        display=listener.display,
        notify=listener.notify,
        standard_output=listener.standard_output,
    )


class Run:
    """One run of a model with its data: it generates the problem, solves it and writes the results.

    `problem`, `solution`, `diagnosis` and `run_id` are None until their stage has been through.
    To send tables or text elsewhere, pass a subclass of `Exchange`. With `like_glpsol`, files and
    `display` have glpsol's order of columns and members, and solution files are written last.
    """

    def __init__(
        self,
        model: CheckedModel,
        data: ModelData,
        exchange: Exchange,
        listener: Listener,
        seed: int = 1,
        like_glpsol: bool = False,
    ) -> None:
        self.model = model
        self.symbols = data.symbols
        self.seed = seed
        self.exchange = exchange
        exchange.expect(model)
        self.instance = Instance(
            model, data, exchange, seed=seed, observer=listener, glpsol_order=like_glpsol
        )
        self.problem: Problem | None = None
        self.solution: Solution | None = None
        self.diagnosis: Diagnosis | None = None
        self.run_id: str | None = None
        self.started = time.time()
        self.seconds: dict[str, float] = {}  # for "generate" and "solve"
        self._listener = listener
        self._has_announced_report = False
        self._rescue: Rescue | None = None
        self._like_glpsol = like_glpsol

    def carry_out(self, plan: Plan) -> None:
        """All the stages. Whatever can be found wrong beforehand is, since a solve may be long."""
        will_solve = not plan.stop_before_solving and plan.solution_to_read is None
        if will_solve and plan.options.needs_checking:
            from mathprog_core.solver.solving import check_options

            check_options(plan.options)
        if plan.saving:
            plan.saving.selection.check(self.model)
        problem = self.generate(plan.name, plan.maximize)
        self.write_problem(problem, plan.problem_files)
        if plan.stop_before_solving:
            return
        if plan.saving:
            plan.saving.probe(self)
        if plan.solution_to_read is None:
            self.probe_outputs(list(plan.solution_files.values()))
            solution = self.solve(problem, plan.options)
        else:
            solution = self.read_solution(problem, plan.solution_to_read)
        with self.exchange.rescuing() as self._rescue:
            self._write_results(problem, solution, plan)

    def _write_results(self, problem: Problem, solution: Solution, plan: Plan) -> None:
        writes_last = self._like_glpsol and solution.status.has_solution
        if not writes_last:
            self.write_solution(problem, solution, plan.solution_files)
        if plan.solution_to_read is None:
            self.explain(problem, solution, plan.options)
        try:
            with plan.saving.along_with(self) if plan.saving else nullcontext():
                if solution.status.has_solution:
                    self.report(solution)
        finally:  # a report that fails must not cost the solution
            if writes_last:
                self.write_solution(problem, solution, plan.solution_files)

    def generate(self, name: str | None = None, maximize: bool | None = None) -> Problem:
        """The first unit of work: the statements above `solve`."""
        began = time.perf_counter()
        with self.exchange.unit_of_work():
            self.instance.announce_tables(self.exchange, below_solve=False)
            problem = self.instance.generate()
        self.seconds["generate"] = time.perf_counter() - began
        self.problem = problem._replace(
            name=name or problem.name, maximize=problem.maximize if maximize is None else maximize
        )
        self._listener.generated(self.problem)
        return self.problem

    def write_problem(self, problem: Problem, files: Mapping[str, str]) -> None:
        if files and self._like_glpsol:
            problem = problem.with_columns(self._glpsol_columns)
        for flag, path in files.items():
            self._write("problem data", flag, path, problem)

    def probe_outputs(self, paths: Sequence[str] = ()) -> None:
        """Fail now if a table below `solve`, or one of these files, cannot be written."""
        with self.exchange.unit_of_work() as unit:
            self.instance.probe_outputs()
            for path in paths:
                unit.stage(path)

    def solve(self, problem: Problem, options: SolverOptions) -> Solution:
        from mathprog_core.solver.solving import solve

        listener = self._listener
        listener.solving(problem)
        began = time.perf_counter()
        solution = solve(problem, options, listener.progressed if listener.follows_solver else None)
        self.seconds["solve"] = time.perf_counter() - began
        listener.solved(problem, solution)
        return self._accept(solution)

    def read_solution(self, problem: Problem, path: str) -> Solution:
        from mathprog_core.formats.solution_reader import read_solution
        from mathprog_core.text import read_source

        self._listener.reading("solution", path)
        source, order = read_source(path), self._glpsol_columns
        solution = read_solution(problem, source, order, expects_glpsol=self._like_glpsol)
        self._accept(solution)
        self._listener.solution_read(path, solution, source.text.count("\n"))
        return solution

    def write_solution(
        self, problem: Problem, solution: Solution, files: Mapping[str, str]
    ) -> None:
        if files and self._like_glpsol:
            order = self._glpsol_columns
            problem, solution = problem.with_columns(order), solution.with_columns(order)
        for flag, path in files.items():
            if flag == "save" and not (solution.kind == "mip" and solution.status.has_solution):
                continue
            if flag == "ranges" and (solution.status, solution.kind) != (Status.OPTIMAL, "basic"):
                self._listener.notify(
                    f"{path} is not written: a sensitivity report needs an LP's optimal basis"
                )
                continue
            if flag == "ranges":
                from mathprog_core.solver.sensitivity import Sensitivity

                break_points = Sensitivity(problem, solution).break_points
                self._write("sensitivity report", flag, path, problem, solution, break_points)
            else:
                self._write("solution", flag, path, problem, solution)

    def announce_report(self) -> None:
        """Within the second unit of work, tell the drivers once of the tables below `solve`."""
        if not self._has_announced_report:
            self._has_announced_report = True
            self.instance.announce_tables(self.exchange, below_solve=True)

    def report(self, solution: Solution) -> None:
        """The second unit of work: the statements below `solve`."""
        with self.exchange.unit_of_work():
            self.announce_report()
            self.instance.report(solution.rows, solution.columns)
        self._listener.reported()

    def explain(self, problem: Problem, solution: Solution, options: SolverOptions) -> None:
        """Look for the conflict or the runaway variables behind a missing solution."""
        if solution.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            from mathprog_core.solver.diagnosis import diagnose

            self._listener.explaining()
            self.diagnosis = diagnose(problem, solution, options)

    @cached_property
    def _glpsol_columns(self) -> Rows:
        assert self.problem
        return self.instance.glpsol_columns(self.problem)

    def _write(self, what: str, flag: str, path: str, *contents: object) -> None:
        self._listener.writing(what, path)
        line_count = write_file(
            flag, path, *contents, rescue=self._rescue, counts_lines=self._like_glpsol
        )
        if not (self._rescue and path in self._rescue.held):
            self._listener.wrote(path)
            if line_count is not None:
                self._listener.counted_lines(flag, line_count)

    def _accept(self, solution: Solution) -> Solution:
        self.solution = solution
        for warning in solution.warnings:
            self._listener.notify(warning)
        return solution


def write_file(
    flag: str,
    path: str,
    *contents: object,
    rescue: Rescue | None = None,
    counts_lines: bool = False,
) -> int | None:
    """Replace a file in one step with what one of glpsol's flags, such as `wlp`, writes.

    With `counts_lines`, it returns the number of lines.
    """
    from mathprog_core.formats.lines import LineCounter
    from mathprog_core.tables.staging import replacing

    module, writer = _WRITERS[flag]
    write = getattr(import_module(f"mathprog_core.formats.{module}"), writer)
    with replacing(path, rescue) as stream:
        counter = LineCounter(stream) if counts_lines else None
        write(*contents, counter or stream)
    return counter.count if counter else None
