"""The sizes of a program's numbers, and scaling by powers of two where solvers cannot take them."""

from typing import NamedTuple

import numpy as np

from mathprog_core.matrix.answer import Answer
from mathprog_core.matrix.program import Bounds, Program
from mathprog_core.store.arrays import Numbers, Rows, joined

DROPPED_BY_DEFAULT = 1e-9
ALWAYS_DROPPED = 1e-12
NOISE = 1e-13
LARGEST_COEFFICIENT = 1e15  # HiGHS refuses this, and if told not to, it may crash
_ORDINARY_SPREAD = 1e7
_BALANCED_SPREAD = 1e5
_FEW = 30  # coefficients
_WILD_SPREAD = 1e12
_FAR = 1e12
_BALANCING_ROUNDS = 30
_SMALL = 1e-4
_LARGE = 1e9
_MOST_LIFT = 1e12


class Scaling(NamedTuple):
    """The powers of two by which a program is scaled.

    Rows and the objective are multiplied by their factors; variables are divided by theirs.
    """

    rows: Numbers
    columns: Numbers
    objective: float

    def apply(self, program: Program) -> Program:
        factors = program.for_entries(self.rows) * self.columns[program.columns]
        with np.errstate(over="ignore"):
            return program._replace(
                row_bounds=Bounds(*(side * self.rows for side in program.row_bounds)),
                column_bounds=Bounds(*(side / self.columns for side in program.column_bounds)),
                coefficients=program.coefficients * factors,
                costs=program.costs * self.columns * self.objective,
                constant=program.constant * self.objective,
            )

    def undo(self, answer: Answer) -> Answer:
        if answer.values is not None:
            answer = answer._replace(values=answer.values * self.columns)
        if answer.row_duals is None or answer.column_duals is None:
            return answer
        return answer._replace(
            row_duals=answer.row_duals * self.rows / self.objective,
            column_duals=answer.column_duals / self.columns / self.objective,
        )


def sizes_in(program: Program) -> Numbers:
    """The sizes of all its numbers, other than 0 and infinity."""
    sizes = abs(np.concatenate([program.coefficients, *program.all_bounds()]))
    return sizes[(sizes > 0) & (sizes < np.inf)]


def is_ordinary(program: Program) -> bool:
    """Whether its numbers are so close in size, and to 1, that solvers' tolerances suit them."""
    if _spread(program.coefficients) > _ORDINARY_SPREAD:
        return False
    numbers = program.coefficients, program.costs, *program.row_bounds, *program.column_bounds
    return _spread(*numbers) <= _ORDINARY_SPREAD


def _spread(*groups: Numbers) -> float:
    """The largest size over the smallest, among 1 and these numbers, but for 0 and infinity."""
    sizes = abs(joined([*groups], float))
    least, most = sizes.min(initial=1), sizes.max(initial=1)
    if not 0 < least <= most < np.inf:
        sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return float(sizes.max(initial=1)) / float(sizes.min(initial=1))


def is_wild(program: Program) -> bool:
    """Whether its coefficients, noise aside, are too far apart for any tolerance.

    Other units may cure that, but they would seem to cure any very short program.
    """
    spread = _spread(program.coefficients[abs(program.coefficients) >= NOISE])
    return spread > _WILD_SPREAD and not (len(program.columns) > _FEW and _curing_scaling(program))


def is_tame(program: Program) -> bool:
    """Whether no number is so extreme that a solver may miss all solutions because of it."""
    sizes = abs(program.coefficients[program.is_binding()])
    is_seen = sizes.min(initial=1) > DROPPED_BY_DEFAULT / 2
    return bool(is_seen and sizes_in(program).max(initial=1) <= 10 * _LARGE)


def with_smaller_penalties(program: Program) -> Program:
    """A penalty is a cost that only grows as its variable leaves a bound of 0."""
    if abs(program.costs).max(initial=0) < LARGEST_COEFFICIENT:
        return program
    gains = program.costs * (1 if program.maximize else -1)
    best_bounds = np.where(gains < 0, *program.column_bounds)
    is_penalty = (abs(gains) >= LARGEST_COEFFICIENT) & (best_bounds == 0)
    most = _LARGE * max(1, abs(gains[~is_penalty]).max(initial=0) / 1e3)
    costs = np.where(is_penalty, program.costs.clip(-most, most), program.costs)
    return program._replace(costs=costs) if gains[~is_penalty].any() else program


def without_far_bounds(program: Program) -> Program:
    """The same program if it has none. A row's bound must be far beside its coefficients too."""

    def near(bounds: Bounds, far: Numbers | float) -> Bounds:
        lower = np.where((bounds.lower <= -far) & (bounds.upper > -far), -np.inf, bounds.lower)
        upper = np.where((bounds.upper >= far) & (bounds.lower < far), np.inf, bounds.upper)
        return Bounds(lower, upper)

    if not has_bound_beyond(program, _FAR):
        return program
    reach = _FAR * program.by_row(np.maximum, abs(program.coefficients), 1).clip(min=1)
    rows, columns = near(program.row_bounds, reach), near(program.column_bounds, _FAR)
    is_same = np.array_equal(rows.followed_by(columns), program.all_bounds())
    return program if is_same else program._replace(row_bounds=rows, column_bounds=columns)


def has_bound_beyond(program: Program, size: float) -> bool:
    sides = map(abs, (*program.row_bounds, *program.column_bounds))
    return any(((sizes >= size) & (sizes < np.inf)).any() for sizes in sides)


def first_scaling(program: Program) -> Scaling | None:
    """Other units throughout, if odd ones are all that is wrong. An LP is checked, so it waits."""
    is_odd = _spread(program.coefficients) > (_LARGE if program.is_integer.any() else _LARGE**2)
    return (_curing_scaling(program) if is_odd else None) or choose_scaling(program)


def _curing_scaling(program: Program) -> Scaling | None:
    scaling = balanced_scaling(program)
    cured = scaling.apply(program)
    numbers = cured.coefficients[program.is_binding()], cured.row_bounds.resting_values()
    return scaling if _spread(cured.costs, *numbers) <= _BALANCED_SPREAD else None


def balanced_scaling(program: Program) -> Scaling:
    """The units that bring all numbers nearest to 1, by least squares on their logarithms.

    Right-hand sides count as one more column, which is not scaled, and costs as one more row.
    """
    binds = program.is_binding()
    sides, costly = abs(program.row_bounds.resting_values()), np.flatnonzero(program.costs)
    sided, counts = np.flatnonzero(sides), (program.row_count, program.column_count)
    rows = np.concatenate([program.entry_rows()[binds], sided, np.full(len(costly), counts[0])])
    columns = np.concatenate([program.columns[binds], np.full(len(sided), counts[1]), costly])
    logs = np.log2(
        abs(np.concatenate([program.coefficients[binds], sides[sided], program.costs[costly]]))
    )
    is_fixed = np.append(program.is_integer, True)
    row_logs, column_logs = np.zeros(counts[0] + 1), np.zeros(counts[1] + 1)

    def means(groups: Rows, values: Numbers, count: int) -> Numbers:
        counts = np.bincount(groups, None, count + 1).clip(min=1)
        return np.asarray(np.bincount(groups, values, count + 1) / counts)

    for _ in range(_BALANCING_ROUNDS):
        row_logs = means(rows, logs - column_logs[columns], counts[0])
        column_logs = np.where(is_fixed, 0, means(columns, logs - row_logs[rows], counts[1]))
    row_units, column_units = _inverse(np.exp2(row_logs)), _inverse(np.exp2(column_logs))
    return _within_limits(program, Scaling(row_units[:-1], column_units[:-1], float(row_units[-1])))


def choose_scaling(program: Program, *, lift: bool = False) -> Scaling | None:
    """Bring rows, columns and an objective that are tiny or huge throughout near to 1.

    A tiny coefficient among ordinary ones is nearly always rounding noise, and is left alone.
    `lift` raises its row until HiGHS keeps it, at the price of a much stricter tolerance there.
    """
    sizes, cost = abs(program.coefficients), abs(program.costs).max(initial=0)
    objective = float(_inverse(cost)) if 0 < cost < _SMALL or cost > _LARGE**2 else 1.0
    if sizes.min(initial=1) > DROPPED_BY_DEFAULT and sizes.max(initial=1) <= _LARGE:
        owners = program.starts.searchsorted(np.flatnonzero(sizes < _SMALL), "right")
        if not len(owners):
            return None
        ends, counts = np.unique(owners, return_counts=True)
        if objective == 1 and (counts < program.starts[ends] - program.starts[ends - 1]).all():
            return None  # no row is tiny throughout
    largest = program.by_row(np.maximum, sizes, 1)
    smallest = program.by_row(np.minimum, sizes, 1)
    rows = _inverse(np.where(largest < _SMALL, largest, np.where(smallest > _LARGE, smallest, 1)))
    sizes *= program.for_entries(np.where(program.row_bounds.is_free(), 0, rows))
    totals = program.by_column(sizes)
    is_tiny = (totals > 0) & (totals <= DROPPED_BY_DEFAULT) & ~program.is_integer
    # A variable that its bounds keep small cannot make a tiny coefficient count.
    reach = np.maximum(*map(abs, program.column_bounds)).clip(min=1)
    columns = _inverse(np.where(is_tiny, np.maximum(totals, 1 / reach), 1))
    if lift:
        smallest = program.by_row(np.minimum, sizes * columns[program.columns], 1)
        rows *= _inverse((smallest / DROPPED_BY_DEFAULT).clip(1 / _MOST_LIFT, 1))
    scaling = _within_limits(program, Scaling(rows, columns, objective))
    is_needless = scaling.objective == 1 and (scaling.rows == 1).all() and (columns == 1).all()
    return None if is_needless else scaling


def _within_limits(program: Program, scaling: Scaling) -> Scaling:
    """With no coefficient or cost left that a solver would refuse, or take for infinite."""
    sizes = abs(program.coefficients) * scaling.columns[program.columns]
    rows = _inverse(program.by_row(np.maximum, sizes, 1) / (LARGEST_COEFFICIENT / 2))
    cost = abs(program.costs * scaling.columns).max(initial=0)
    objective = min(scaling.objective, float(_inverse(cost / _LARGE**2))) if cost else 1.0
    return Scaling(np.minimum(scaling.rows, rows), scaling.columns, objective)


def _inverse(sizes: Numbers) -> Numbers:
    """The nearest power of two to 1 / size, by which multiplying is exact."""
    return np.asarray(np.exp2(-np.log2(sizes).round().clip(-1000, 1000)))
