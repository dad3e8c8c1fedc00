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
from mathprog_core.solver.elastic import Strain, shortfall
from mathprog_core.solver.highs import ANY_SIZE, HighsBackend, for_analysis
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
    """For every row and column, which of its bounds take part: 0, LOWER, UPPER or both."""

    row_sides: Array
    column_sides: Array
    needs_integers: bool
    is_minimal: bool


def find_conflict(
    program: Program, deadline: float, strain: Strain | None = None
) -> Conflict | None:
    """In the largest part of the program's `strain`, if that is known."""
    program = program.without_objective()
    if conflict := _lone_conflict(program):
        return conflict
    strain = strain or shortfall(program.relaxed(), (time.monotonic() + deadline) / 2)
    if scaling := choose_scaling(program):
        program = scaling.apply(program)
    if strain and strain.amounts.any() and not strain.needs_integers:
        sides = ((strain.lower != 0) * LOWER + (strain.upper != 0) * UPPER).astype(np.int8)
        sides[strain.parts != strain.amounts.argmax()] = 0
        proof = Conflict(sides[: program.row_count], sides[program.row_count :], False, False)
        rows = np.flatnonzero(proof.row_sides)
        is_short = len(rows) <= _MOST_THINNED
        return (is_short and _conflict_among(program.relaxed(), rows, deadline)) or proof
    for narrow, share in (rows_in_conflict, 0.25), (_bounded_rows, 1):
        now = time.monotonic()
        found = narrow(program, now + share * (deadline - now))
        if found is not None and (conflict := _conflict_among(program, found, deadline)):
            return conflict
    return None


def _no_sides(program: Program) -> tuple[Array, Array]:
    return np.zeros(program.row_count, np.int8), np.zeros(program.column_count, np.int8)


def _lone_conflict(program: Program) -> Conflict | None:
    rows, columns = _no_sides(program)
    for sides, bounds in (columns, program.column_bounds), (rows, program.row_bounds):
        if (is_impossible := bounds.is_impossible()).any():
            index = is_impossible.argmax()
            sides[index] = bounds.sides()[index]
            return Conflict(rows, columns, bool(program.is_integer[columns > 0].any()), True)
    return None


def _bounded_rows(program: Program, deadline: float) -> Rows | None:
    return np.flatnonzero(~program.row_bounds.is_free()) if time.monotonic() < deadline else None


def _conflict_among(program: Program, rows: Rows, deadline: float) -> Conflict | None:
    """None unless these rows are shown to conflict."""
    columns = np.unique(program.columns[program.entries_of(rows)[1]])
    part = program.part(rows, columns)
    found = Conflict(part.row_bounds.sides(), part.column_bounds.sides(), False, True)
    if len(columns):
        # The short list is worth a moment more, even when finding it used up the time.
        if _status(part, max(deadline, time.monotonic() + 1)) != Status.INFEASIBLE:
            return None
        found = _irreducible(part, deadline) or _thinned(part, found, deadline)
    row_sides, column_sides = _no_sides(program)
    row_sides[rows], column_sides[columns] = found.row_sides, found.column_sides
    return Conflict(row_sides, column_sides, bool(part.is_integer.any()), found.is_minimal)


def _status(program: Program, deadline: float) -> Status:
    backend = HighsBackend.suited_to(program, ANY_SIZE)(ANY_SIZE, deadline)
    backend.load(program)
    status = backend.run().status
    return Status.INFEASIBLE if status == Status.UNBOUNDED else status  # there is no objective


def _irreducible(program: Program, deadline: float) -> Conflict | None:
    """HiGHS's irreducible infeasible subset. It is not dependable for a MIP."""
    if program.is_integer.any():
        return None
    seconds = max(deadline - time.monotonic(), 0.0)
    backend = for_analysis(program, deadline, iis_strategy=_IIS_STRATEGY, iis_time_limit=seconds)
    _, found = backend.call(backend.highs.getIis)
    if not found.valid_ or not found.row_index_:
        return None
    rows, columns = _no_sides(program)
    rows[found.row_index_] = [_SIDES.get(side, 0) for side in found.row_bound_]
    columns[found.col_index_] = [_SIDES.get(side, 0) for side in found.col_bound_]
    return Conflict(rows, columns, False, found.status_ == _IS_IRREDUCIBLE)


def _thinned(program: Program, conflict: Conflict, deadline: float) -> Conflict:
    """Drop rows, and then bounds, in ever smaller groups, as long as the rest still conflict."""
    sides = np.concatenate([conflict.row_sides, conflict.column_sides])
    count, is_minimal = program.row_count, True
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
    is_used = program.by_column(program.for_entries(sides[:count] > 0)) > 0
    return Conflict(sides[:count], sides[count:] * is_used, False, is_minimal and not waiting)
