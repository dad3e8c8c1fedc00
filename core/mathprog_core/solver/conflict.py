"""Finds a small set of rows and bounds that cannot all hold, within a time limit.

HiGHS's search for an irreducible set solves an LP for every candidate, so it is first given a
short list: the rows with a weight in the problem's strain, or else those of bound tightening.
"""

import time
from typing import NamedTuple

import highspy
import numpy as np

from mathprog_core.matrix.program import LOWER, UPPER, Program
from mathprog_core.matrix.solution import Status
from mathprog_core.solver.backend import Task
from mathprog_core.solver.elastic import Strain, shortfall
from mathprog_core.solver.highs import ANY_SIZE, HighsBackend
from mathprog_core.solver.scaling import choose_scaling
from mathprog_core.solver.tightening import rows_in_conflict
from mathprog_core.store.arrays import Array, Rows

_SIDES = {
    int(highspy.IisBoundStatus.kIisBoundStatusLower): LOWER,
    int(highspy.IisBoundStatus.kIisBoundStatusUpper): UPPER,
    int(highspy.IisBoundStatus.kIisBoundStatusBoxed): LOWER | UPPER,
}
_IIS_STRATEGY = 2 | 4  # an elastic LP, then deletion of one candidate at a time
_IS_IRREDUCIBLE = 3
_MOST_THINNED = 300  # rows; the search takes time as their square
_SHARE_PER_TRIAL = 0.1


class Conflict(NamedTuple):
    """For every row and then every column, which bounds take part: 0, LOWER, UPPER or both."""

    sides: Array
    needs_integers: bool
    is_minimal: bool


def find_conflict(
    program: Program, deadline: float, strain: Strain | None = None
) -> Conflict | None:
    """In the largest part of the program's `strain`, if that is known."""
    program, bounds, count = program.without_objective(), program.all_bounds(), program.row_count
    if len(impossible := np.flatnonzero(bounds.is_impossible())):
        first = impossible[(impossible >= count).argmax()]  # a column, if there is one
        sides = bounds.sides() * (np.arange(len(bounds.lower)) == first)
        return Conflict(sides, bool(program.is_integer[sides[count:] > 0].any()), True)
    strain = strain or shortfall(program.relaxed(), (time.monotonic() + deadline) / 2)
    if scaling := choose_scaling(program):
        program = scaling.apply(program)
    if strain and strain.amounts.any() and not strain.needs_integers:
        sides = ((strain.lower != 0) * LOWER + (strain.upper != 0) * UPPER).astype(np.int8)
        sides[strain.parts != strain.amounts.argmax()] = 0
        proof, rows = Conflict(sides, False, False), np.flatnonzero(sides[:count])
        is_short = len(rows) <= _MOST_THINNED
        return (is_short and _conflict_among(program.relaxed(), rows, deadline)) or proof
    now = time.monotonic()
    squeezing = rows_in_conflict(program, now + (deadline - now) / 4)
    conflict = None if squeezing is None else _conflict_among(program, squeezing, deadline)
    if conflict or time.monotonic() >= deadline:
        return conflict
    return _conflict_among(program, np.flatnonzero(~program.row_bounds.is_free()), deadline)


def _conflict_among(program: Program, rows: Rows, deadline: float) -> Conflict | None:
    """None unless these rows are shown to conflict."""
    columns = np.unique(program.columns[program.entries_of(rows)[1]])
    part = program.part(rows, columns)
    found = part.all_bounds().sides(), True
    if len(columns):
        # The short list is worth a moment more, even when finding it used up the time.
        if _status(part, max(deadline, time.monotonic() + 1)) != Status.INFEASIBLE:
            return None
        found = _irreducible(part, deadline) or _thinned(part, deadline)
    sides = np.zeros(program.row_count + program.column_count, np.int8)
    sides[np.append(rows, program.row_count + columns)], is_minimal = found
    return Conflict(sides, bool(part.is_integer.any()), is_minimal)


def _status(program: Program, deadline: float) -> Status:
    kind = HighsBackend.suited_to(program, ANY_SIZE)
    status = kind(Task(ANY_SIZE, deadline), program).run().status
    return Status.INFEASIBLE if status == Status.UNBOUNDED else status  # there is no objective


def _irreducible(program: Program, deadline: float) -> tuple[Array, bool] | None:
    """HiGHS's irreducible infeasible subset. It is not dependable for a MIP."""
    if program.is_integer.any():
        return None
    seconds = max(deadline - time.monotonic(), 0.0)
    options = {**ANY_SIZE, "iis_strategy": _IIS_STRATEGY, "iis_time_limit": seconds}
    backend = HighsBackend(Task(options, deadline), program)
    _, found = backend.call(backend.highs.getIis)
    if not found.valid_ or not found.row_index_:
        return None
    sides = np.zeros(program.row_count + program.column_count, np.int8)
    places = [*found.row_index_, *(program.row_count + k for k in found.col_index_)]
    sides[places] = [_SIDES.get(side, 0) for side in (*found.row_bound_, *found.col_bound_)]
    return sides, found.status_ == _IS_IRREDUCIBLE


def _thinned(program: Program, deadline: float) -> tuple[Array, bool]:
    """Drop rows, and then bounds, in ever smaller groups, as long as the rest still conflict."""
    sides, count, is_minimal = program.all_bounds().sides(), program.row_count, True
    seconds = (deadline - time.monotonic()) * _SHARE_PER_TRIAL
    waiting = [(np.flatnonzero(sides[count:] & side) + count, side) for side in (LOWER, UPPER)]
    waiting.append((np.arange(count), LOWER | UPPER))
    while waiting and (now := time.monotonic()) < deadline:
        group, side = waiting.pop()
        trial = sides.copy()
        trial[group] &= ~side
        loosened = program._replace(
            row_bounds=program.row_bounds.only(trial[:count]),
            column_bounds=program.column_bounds.only(trial[count:]),
        )
        status = _status(loosened, min(deadline, now + seconds))
        if status == Status.INFEASIBLE:
            sides = trial
        elif len(group) > 1:
            waiting += [(half, side) for half in np.array_split(group, 2)]
        elif status == Status.UNDEFINED:
            is_minimal = False
    sides[count:] *= program.by_column(program.for_entries(sides[:count] > 0)) > 0
    return sides, is_minimal and not waiting
