"""Finds what keeps a problem from an optimum, within a time limit: its strain, and a conflict.

An infeasible problem may fall short of each bound that zero does not meet, such as a demand, at a
price. Zero then solves it, and most of its rows are as they were, so it is no harder to solve.

HiGHS's search for an irreducible set solves an LP for every candidate, so it is first given a
short list: the rows with a weight in the problem's strain, or else those of bound tightening.
"""

import time
from typing import NamedTuple

import highspy
import numpy as np

from mathprog_core.matrix.answer import Trust, tidy_solution
from mathprog_core.matrix.program import DOUBLE, LOWER, UPPER, Bounds, Program
from mathprog_core.matrix.solution import Solution, Status
from mathprog_core.solver.backend import Task
from mathprog_core.solver.highs import ANY_SIZE, HighsBackend
from mathprog_core.solver.options import SolverOptions
from mathprog_core.solver.scaling import choose_scaling
from mathprog_core.solver.solving import solver_for
from mathprog_core.solver.tightening import rows_in_conflict
from mathprog_core.store.arrays import Array, Numbers, Rows, run_offsets

_UNITS = 1e-3, 1e6  # the least and the most of a bound that one unit of shortfall stands for
_COST, _STEP_COST = 1e4, 1.0  # large enough for the duals to clear the solver's tolerance
_SIDES = {
    int(highspy.IisBoundStatus.kIisBoundStatusLower): LOWER,
    int(highspy.IisBoundStatus.kIisBoundStatusUpper): UPPER,
    int(highspy.IisBoundStatus.kIisBoundStatusBoxed): LOWER | UPPER,
}
_IIS_STRATEGY = 2 | 4  # an elastic LP, then deletion of one candidate at a time
_IS_IRREDUCIBLE = 3
_MOST_THINNED = 300  # rows; the search takes time as their square
_SHARE_PER_TRIAL = 0.1


class Strain(NamedTuple):
    """What keeps a problem from an optimum, in parts that share no variable.

    `amounts` has each part's size. For the rows and then the columns, `parts` has the part, and
    `lower` and `upper` how its amount moves with either bound. `point` has the variables' values.
    """

    amounts: Numbers
    parts: Rows
    lower: Numbers
    upper: Numbers
    point: Numbers
    needs_integers: bool = False
    steps: float = 0.0
    is_ray: bool = False


def shortfall(program: Program, deadline: float, before: Program | None = None) -> Strain | None:
    """The least shortfall, or None if the solver fails or time runs out.

    Where bounds have changed since `before`, they may go on in that way almost free of charge.
    The strain's `steps` says how many more such changes it took.
    """
    bounds, count = program.all_bounds(), program.row_count
    shifts = np.zeros((2, len(bounds.lower)))
    if before and (before.row_count, before.column_count) == (count, program.column_count):
        shifts = np.nan_to_num(np.subtract(bounds, before.all_bounds()), posinf=0, neginf=0)
    # Each bound that may move leaves its row or column, for a copy at the end of the matrix.
    moving = (np.stack([bounds.lower > 0, bounds.upper < 0]) | (shifts != 0)).astype(np.int8)
    is_equation = bounds.lower == bounds.upper
    moving[0] |= moving[1] & is_equation
    moving[1] &= ~is_equation
    ends, sources = moving.nonzero()
    sides = np.where(is_equation[sources], DOUBLE, ends + 1)
    left = bounds.only(DOUBLE - moving[0] * (LOWER + UPPER * is_equation) - moving[1] * UPPER)
    limits, copies = np.stack(bounds)[ends, sources], np.arange(len(sources))
    is_short = (limits * np.where(ends, -1, 1) > 0) | is_equation[sources]
    is_row, first, extra = sources < count, program.column_count, len(sources) + 1
    owners, entries = program.entries_of(sources[is_row])
    pieces = (
        (copies[is_row][owners], program.columns[entries], program.coefficients[entries]),
        (copies[~is_row], sources[~is_row] - count, np.ones(np.count_nonzero(~is_row))),
        (copies, first + copies, np.sign(limits) * abs(limits).clip(*_UNITS) * is_short),
        (copies, np.full(len(copies), first + len(copies)), -shifts[ends, sources]),
    )
    rows, columns, coefficients = map(np.concatenate, zip(*pieces, strict=True))
    order = rows.argsort(kind="stable")
    order = order[coefficients[order] != 0]
    lengths = np.append(np.diff(program.starts), np.bincount(rows[order], minlength=len(copies)))
    elastic = Program(
        left.take(slice(count)).followed_by(bounds.take(sources).only(sides)),
        left.take(slice(count, None)).followed_by(Bounds(np.zeros(extra), np.full(extra, np.inf))),
        np.append(program.is_integer, np.zeros(extra, bool)),
        run_offsets(lengths),
        np.append(program.columns, columns[order].astype(program.columns.dtype)),
        np.append(program.coefficients, coefficients[order]),
        np.concatenate([np.zeros(first), np.full(len(copies), _COST), [_STEP_COST]]),
        0.0,
        False,
    )
    found, needs_integers = _optimum(elastic.relaxed(), deadline), False
    if found and program.is_integer.any() and not found.columns.values[first:-1].any():
        if whole := _optimum(elastic, deadline):
            elastic = elastic.with_integers_at(whole.columns.values)
        found, needs_integers = whole and _optimum(elastic, deadline), True
    if not found:
        return None
    values, copied = found.columns.values, found.rows.duals[count:]
    duals = np.append(found.rows.duals[:count], found.columns.duals[:first])
    duals[count:][program.is_integer & needs_integers] = 0
    lower, upper = (
        (side(duals, 0) + np.bincount(sources, side(copied, 0), len(duals))) / _COST
        for side in (np.maximum, np.minimum)
    )
    parts = _connected(program, np.flatnonzero((lower[:count] != 0) | (upper[:count] != 0)))
    amounts = np.bincount(parts[sources], values[first:-1], len(parts))
    return Strain(amounts, parts, lower, upper, values[:first], needs_integers, float(values[-1]))


def runaway(program: Program, objective_row: int, deadline: float) -> Strain | None:
    """The gain along the shortest direction that no bound stops, which is the strain's `point`."""
    rows, columns = (
        Bounds(*(np.where(np.isfinite(side), 0, side) for side in bounds))
        for bounds in (program.row_bounds, program.column_bounds)
    )
    sense, costs = 1 if program.maximize else -1, program.costs
    rows.lower[objective_row] = rows.upper[objective_row] = sense * abs(costs).max(initial=1)
    lengths = np.isfinite(columns.lower) - np.isfinite(columns.upper).astype(float)
    cone = Program(rows, columns, costs != costs, *program[3:6], lengths, 0.0, False)
    if not (shortest := _optimum(cone, deadline)):
        return None
    ray = shortest.columns.values
    signs = np.sign(ray) * (abs(ray) > 1e-9 * abs(ray).max())
    # Its length with the gain held fixed says how the gain moves with the length held fixed.
    along = Bounds(np.where(signs < 0, -np.inf, 0), np.where(signs > 0, np.inf, 0))
    if not (found := _optimum(cone._replace(column_bounds=along, costs=signs), deadline)):
        return None
    duals = np.append(found.rows.duals, np.zeros(len(ray))) / -found.objective
    parts, ray = np.zeros(len(duals), np.intp), found.columns.values
    return Strain(np.ones(1), parts, duals, 0 * duals, ray, is_ray=True)


def _optimum(program: Program, deadline: float) -> Solution | None:
    options = SolverOptions(time_limit=max(deadline - time.monotonic(), 0))
    answer = solver_for(options).answer(program)
    is_sound = answer.status == Status.OPTIMAL and answer.trust != Trust.WRONG
    return tidy_solution(program, answer) if is_sound else None


def _connected(program: Program, rows: Rows) -> Rows:
    """For all rows and then all columns, the first of those that these rows link it to."""
    owners, entries = program.entries_of(rows)
    firsts = np.arange(program.row_count + program.column_count)
    pairs = np.stack([rows[owners], program.row_count + program.columns[entries]])
    while len((pairs := firsts[pairs[:, pairs[0] != pairs[1]]]).T):
        np.minimum.at(firsts, pairs.max(axis=0), pairs.min(axis=0))
        while (firsts != (further := firsts[firsts])).any():
            firsts = further
    return firsts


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
