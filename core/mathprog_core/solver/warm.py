"""Carries the loaded solver and its basis from one solve to the next, for as long as that pays."""

import time
from collections.abc import Sequence

import numpy as np

from mathprog_core.matrix.answer import Answer
from mathprog_core.matrix.problem import Block, Problem
from mathprog_core.matrix.program import Program
from mathprog_core.matrix.solution import AT_LOWER, BASIC, Solution, Status
from mathprog_core.solver.backend import Backend, Task
from mathprog_core.solver.reduction import Reduction
from mathprog_core.store.arrays import Array, Rows
from mathprog_core.store.index import TupleIndex, plain

_LEAST_SECONDS = 0.05  # of a warm start's allowance; shorter times are mostly noise


class WarmStart:
    """What one solve leaves to the next. `note` says how the last one began.

    An LP's warm start may take as long as the last cold one did. Then it is given up for a cold
    one, and so are the next 1, 2, 4, ... solves.
    """

    def __init__(self) -> None:
        self.note = ""
        self.reduction: Reduction | None = None
        self._backend: Backend | None = None
        self._loaded: Program | None = None
        self._last: tuple[Problem, Solution] | None = None
        self._cold_seconds = 0.0
        self._pause, self._waiting = 1, 0

    def begin(self, problem: Problem, program: Program) -> Program:
        """The program of the problem that is solved next, whose parts will know their places."""
        self._problem, self.note = problem, "from nothing"
        places = np.arange(program.row_count), np.arange(program.column_count)
        return program._replace(places=places)

    def end(self, solution: Solution) -> None:
        if solution.status.has_solution:
            self._last = self._problem, solution

    def answer(self, program: Program, kind: type[Backend], task: Task) -> Answer:
        backend, self._backend = self._backend, None  # after Ctrl-C it may still be at work
        is_mip, answer = program.is_integer.any(), None
        if self._waiting and not is_mip:
            self._waiting -= 1
            self.note = "from nothing, as a warm start has lately been slower"
        elif self._last and self._last[1].kind == "basic" and not is_mip:
            backend, answer = self._from_basis(program, kind, task, backend)
        if not (backend and answer):
            if backend:
                backend.close()
            began, backend = time.monotonic(), kind(task, program)
            if self._last and is_mip:
                values = np.append(self._last[1].columns.values, np.nan)[self._carried(program, 1)]
                columns = np.flatnonzero(program.is_integer & ~np.isnan(values))
                if len(columns):
                    bounds = program.column_bounds.take(columns)
                    backend.suggest(columns, values[columns].round().clip(*bounds))
                    self.note = "from the last solution"
            answer = backend.run()
            self._cold_seconds = time.monotonic() - began
        self._backend, self._loaded = backend, program
        return answer

    def _from_basis(
        self, program: Program, kind: type[Backend], task: Task, backend: Backend | None
    ) -> tuple[Backend, Answer | None]:
        """No answer but an optimum is taken from a warm start."""
        assert self._last
        allowance = max(self._cold_seconds, _LEAST_SECONDS)
        brief = task._replace(deadline=min(task.deadline, time.monotonic() + allowance))
        loaded, self.note = self._loaded, "from the basis that the solver holds"
        if not (type(backend) is kind and loaded and backend.resume(brief, loaded, program)):
            if backend:
                backend.close()
            backend, last = kind(brief, program), self._last[1]
            rows = np.append(last.rows.statuses, BASIC)[self._carried(program, 0)]
            columns = np.append(last.columns.statuses, AT_LOWER)[self._carried(program, 1)]
            backend.start_from(rows, columns)
            self.note = "from the last basis, carried over by name"
        answer = backend.run()
        if answer.status == Status.OPTIMAL or time.monotonic() >= task.deadline:
            self._pause = 1
            return backend, answer
        self.note = "from nothing, as a warm start found no optimum"
        if answer.stopped_by:
            self.note += f" in {allowance:.2g} s"
            self._pause, self._waiting = 2 * self._pause, self._pause
        return backend, None

    def _carried(self, program: Program, side: int) -> Rows:
        """Where the last solution has each of the program's rows (0) or columns (1), or -1."""
        assert self._last
        assert program.places
        old, new = ((p.row_blocks, p.column_blocks)[side] for p in (self._last[0], self._problem))
        return _places(old, new)[program.places[side]]


def _places(old: Sequence[Block], new: Sequence[Block]) -> Rows:
    """For each row or column of the new blocks, the place of its namesake in the old, or -1."""
    known, found = {block.declaration.name: block for block in old}, [np.empty(0, np.intp)]
    for block in new:
        places: Array = np.full(block.size, -1)
        if earlier := known.get(block.declaration.name):
            before, now = earlier.subscripts(), block.subscripts()
            if all(map(np.array_equal, before, now)):
                places = np.arange(block.size)
            else:
                index = TupleIndex(before)
                places = index.first_rows[plain(index.find(now))]
            places = np.where(places < 0, -1, places + earlier.start)
        found.append(places)
    return np.concatenate(found)
