"""Solves an instance, holds what came of it, and says that in a few words."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mathprog_core.data.given import GivenParameter, place_text
from mathprog_core.evaluation.instance import Instance
from mathprog_core.evaluation.time_keys import spelling_warnings
from mathprog_core.matrix.problem import Problem, block_at
from mathprog_core.matrix.solution import CUTOFF, Solution, Status
from mathprog_core.solver.options import SolverError, SolverOptions
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax import statements as s
from mathprog_core.tables.exchange import InputOutput
from mathprog_core.tables.unit import Written
from mathprog_io._request.listener import Listener

if TYPE_CHECKING:
    from mathprog_core.solver.diagnosis import Diagnosis
    from mathprog_core.solver.warm import WarmStart
_INFINITE = 1e300  # Infinity is the largest number, and a model may have taken a share of it
_MOST_FILES_NAMED = 10
_MOST_NAMED_ON_A_TERMINAL = 3
_WITHOUT_OPTIMUM = (Status.INFEASIBLE, Status.UNBOUNDED)


class Outcome(NamedTuple):
    """An instance, and what a run has made of it. Every output is made from one of these.

    `solution` is None if the run stopped before the solve. `seconds` has the times to "generate"
    and to "solve". `warnings` include the `notes`. `files` are those that the run has used,
    and `options` those of its solve. `case` is its request's.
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
    options: SolverOptions | None = None
    case: Sequence[tuple[str, str]] = ()

    @property
    def model(self) -> s.CheckedModel:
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
    instance.history.facts.update(first_facts(instance.model, started))
    instance.generate(io, listener)
    for warning in spelling_warnings(instance.engine):
        listener.warn(warning)
    return Outcome(instance, started, {"generate": time.perf_counter() - began})


def first_facts(model: s.CheckedModel, started: float) -> dict[str, str]:
    """Unless the model asks for the run's id, that is made as the run is stored."""
    run_id = {"run_id": new_run_id()} if model.run_facts(["run_id"]) else {}
    return {"run_started": timestamp(started), **run_id}


def finish(outcome: Outcome, io: InputOutput, listener: Listener | None = None) -> None:
    """Run the statements below `solve`."""
    instance, solution = outcome.instance, outcome.solved
    assert solution
    instance.history.facts.update(
        run_status=solution.status.value,
        run_gap=solution.proved_gap,
        run_objective=float(solution.objective),
    )
    instance.finish(solution.rows, solution.columns, io, listener)


def new_run_id() -> str:
    """Unique without asking anyone, and in the order of time when sorted."""
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}"[:-3] + f"-{os.urandom(4).hex()}"


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def solve(
    outcome: Outcome, options: SolverOptions, listener: Listener, warm: WarmStart | None = None
) -> Outcome:
    from mathprog_core.solver import solving

    problem = outcome.problem
    _refuse_infinite_bounds(outcome.instance)
    listener.solving(problem)
    began = time.perf_counter()
    follow = listener.progressed if listener.follows_solver else None
    solution = solving.solve(problem, options, follow, warm).gated(options.required_gap)
    listener.solution = solution
    seconds = {**outcome.seconds, "solve": time.perf_counter() - began}
    listener.solved(problem, solution)
    for warning in solution.warnings:
        listener.warn(warning)
    kept = options.checked()._replace(log=None)
    return outcome._replace(solution=solution, seconds=seconds, options=kept)


def _refuse_infinite_bounds(instance: Instance) -> None:
    """A lower bound of Infinity, or an upper one of -Infinity."""
    from mathprog_core.matrix.names import Names

    problem = instance.problem
    for blocks, side, sign, bounds in (
        (problem.column_blocks, "lower", 1, problem.column_lower),
        (problem.column_blocks, "upper", -1, problem.column_upper),
        (problem.row_blocks, "lower", 1, problem.row_lower),
        (problem.row_blocks, "upper", -1, problem.row_upper),
    ):
        if (is_infinite := bounds >= _INFINITE if sign > 0 else bounds <= -_INFINITE).any():
            index = int(is_infinite.argmax())
            block = block_at(blocks, index)
            codes = [int(column[index - block.start]) for column in block.subscripts()]
            raise SolverError(
                f"the {side} bound of {Names(problem.symbols, blocks).one(index)} is "
                f"{'-' * (sign < 0)}Infinity, which no number meets",
                block.declaration.span,
                *_infinite_data(instance, block.declaration, side, codes),
            )


def _infinite_data(
    instance: Instance, owner: s.Declaration, side: str, codes: list[int]
) -> Iterator[str]:
    """Of each parameter behind the bound, the infinite value with most of these subscripts."""
    formula = getattr(owner, side) if isinstance(owner, s.Variable) else owner
    behind = instance.engine.analysis.reach(formula)
    for name, given in instance.given().items():
        if instance.model.declarations[name] in behind and isinstance(given, GivenParameter):
            records = np.flatnonzero(abs(given.values) >= _INFINITE)
            matches = [np.isin(column[records], codes) for column in given.subscripts]
            if len(records):
                record = int(records[sum(matches, np.zeros(len(records))).argmax()])
                yield f"A value of {name} is infinite in {place_text(given.origin.locate(record))}."


def explain(outcome: Outcome, options: SolverOptions, listener: Listener) -> Outcome:
    """Look for the inputs, and the conflict or the runaway variables, behind a missing solution."""
    solution = outcome.solution
    if not solution or solution.status not in _WITHOUT_OPTIMUM:
        return outcome
    from mathprog_core.explanation import repairs

    listener.explaining()
    took = sum(outcome.seconds.values())
    listener.diagnosis = repairs.explain(outcome.instance, solution.status, options, took)
    return outcome._replace(diagnosis=listener.diagnosis)


def statement_title(statement: s.Statement) -> str:
    if isinstance(statement, s.Declaration):
        return statement.name
    if isinstance(statement, s.TableStatement):
        return f"table {statement.name}"
    return type(statement).__name__.lower()


def objective_of(problem: Problem) -> s.Declaration | None:
    """The objective that is optimised, if the model has one."""
    row = problem.objective_row
    return None if row is None else block_at(problem.row_blocks, row).declaration


def size_text(problem: Problem) -> str:
    return (
        f"{len(problem.row_lower):,} rows, {len(problem.column_lower):,} columns, "
        f"{len(problem.coefficients):,} non-zeros"
    )


def why_unsolved(solution: Solution) -> str:
    if solution.held_back:
        return solution.held_back
    if solution.status in _WITHOUT_OPTIMUM:
        return f"the problem is {solution.status}"
    if solution.stopped_by == CUTOFF:
        return "none is better than the cutoff"
    if solution.stopped_by:
        return f"the solver stopped ({solution.stopped_by}) before it had found one"
    return "the solution file holds none"


def written_lines(written: Sequence[Written]) -> list[str]:
    """A line for each table, and for each text file unless there are very many."""
    lines = [
        f"{rows:,} {'row' if rows == 1 else 'rows'} to {place}"
        for place, rows in written
        if rows is not None
    ]
    files = list(dict.fromkeys(place for place, rows in written if rows is None))
    if len(files) <= _MOST_FILES_NAMED:
        return lines + files
    folders: dict[str, list[str]] = {}
    for file in files:
        folders.setdefault(os.path.dirname(file) or ".", []).append(file)
    return lines + [
        f"{len(inside):,} files in {os.path.join(folder, '')}" if len(inside) > 1 else inside[0]
        for folder, inside in folders.items()
    ]


def written_lines_by_folder(written: Sequence[Written]) -> list[str]:
    """As `written_lines`, with one line for a folder, workbook or database that got many."""
    groups: dict[tuple[str, str], list[Written]] = {}
    for each in written:
        groups.setdefault(_container_of(each.place), []).append(each)
    lines = []
    for (noun, container), inside in groups.items():
        count = len({each.place for each in inside})
        if count <= _MOST_NAMED_ON_A_TERMINAL:
            lines += written_lines(inside)
        else:
            rows = sum(each.rows or 0 for each in inside)
            lines.append(f"{count:,} {noun} in {container}" + f" ({rows:,} rows)" * bool(rows))
    return lines


def _container_of(place: str) -> tuple[str, str]:
    """What a written place is one of, and where, from the words of the built-in drivers."""
    if os.path.isfile(place):
        return "files", os.path.join(os.path.dirname(place) or ".", "")
    if table := re.fullmatch(r"table .+? in (.+)", place):
        return "tables", table[1]
    if sheet := re.fullmatch(r"(.+)\[.+\]", place):
        return "sheets", sheet[1]
    return "tables", place
