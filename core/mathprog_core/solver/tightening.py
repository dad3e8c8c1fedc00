"""Tightens bounds row by row, which is quick on a problem of any size, and big-Ms with them."""

import time
from collections.abc import Iterator
from itertools import islice

import numpy as np

from mathprog_core.matrix.program import LOWER, UPPER, Bounds, Program
from mathprog_core.store.arrays import Mask, Rows

# From here on, each solver is seen to miss the optimum of some plain models.
_BIG = 1e7
_MOST_ROUNDS = 200
_ROUNDS_FOR_BIG_MS = 20
_TOLERANCE = 1e-6
_WORTHWHILE = 1e-3


class _Tightening:
    """What a program's rows imply for its variables.

    Each side of a row becomes an inequality `sum(weight * term) <= limit` with positive weights,
    where term 2j is column j and term 2j + 1 its negative. `most` holds each term's upper bound.
    """

    def __init__(self, program: Program) -> None:
        self._program = program
        lower, upper = program.row_bounds
        above, below = np.flatnonzero(upper < np.inf), np.flatnonzero(lower > -np.inf)
        self._rows = np.concatenate([above, below])
        self._limits = np.concatenate([upper[above], -lower[below]])
        self._owners, entries = program.entries_of(self._rows)
        is_negative = (program.coefficients[entries] < 0) != (self._owners >= len(above))
        self._terms = 2 * program.columns[entries].astype(np.intp) + is_negative
        self._weights = abs(program.coefficients[entries])
        self.most = np.stack([program.column_bounds.upper, -program.column_bounds.lower], 1).ravel()
        self._history: list[tuple[Rows, Rows]] = []  # for each round: terms tightened, and by what

    def rounds(self) -> Iterator[Rows]:
        """Before each round, the inequalities that cannot hold. Ends when nothing is gained."""
        owners, terms, weights, most = self._owners, self._terms, self._weights, self.most
        is_integer, count = self._program.is_integer.repeat(2), len(self._rows)
        while True:
            least = -weights * most[terms ^ 1]
            is_open = np.isinf(least)
            least[is_open] = 0
            open_counts = np.bincount(owners[is_open], minlength=count)
            sizes = np.bincount(owners, abs(least), count)
            # A large term must not round a small one away.
            room = self._limits - np.bincount(owners, least, count) + 1e-14 * sizes
            yield np.flatnonzero((open_counts == 0) & (room < -_TOLERANCE - 1e-9 * sizes))
            known = np.flatnonzero(open_counts[owners] == is_open)
            bounds = (room[owners[known]] + least[known]) / weights[known]
            bounds = np.where(is_integer[terms[known]], np.floor(bounds + _TOLERANCE), bounds)
            is_tighter = bounds + _WORTHWHILE * abs(bounds) + _TOLERANCE < most[terms[known]]
            if not is_tighter.any():
                return
            known, bounds = known[is_tighter], bounds[is_tighter]
            np.minimum.at(most, terms[known], bounds)
            known = known[bounds == most[terms[known]]]
            tightened, first = np.unique(terms[known], return_index=True)
            self._history.append((tightened, owners[known[first]]))

    def causes(self, broken: Rows) -> Rows:
        """The shortest row of these inequalities, and those behind the bounds that break it."""
        owners, terms = self._owners, self._terms
        shortest = broken[np.diff(self._program.starts)[self._rows[broken]].argmin()]
        causes = [np.array([shortest])]
        is_needed = np.zeros(len(self.most), bool)
        is_needed[terms[owners == shortest] ^ 1] = True
        for tightened, reasons in reversed(self._history):
            used = is_needed[tightened]
            is_needed[tightened] = False
            causes.append(reasons[used])
            is_needed[terms[np.isin(owners, reasons[used])] ^ 1] = True
        return np.unique(self._rows[np.concatenate(causes)])


def rows_in_conflict(program: Program, deadline: float) -> Rows | None:
    """Rows that, one after another, squeeze the variables until a last row cannot hold."""
    tightening = _Tightening(program)
    for broken in islice(tightening.rounds(), _MOST_ROUNDS):
        if time.monotonic() >= deadline:
            break
        if len(broken):
            return tightening.causes(broken)
    return None


def big_ms(program: Program) -> Mask:
    """The coefficients of integer variables that dwarf another in their inequality."""
    sizes, sides = abs(program.coefficients), program.row_bounds.sides()
    smallest = program.by_row(np.minimum, sizes, 1).clip(min=1)
    limits = np.where((sides == LOWER) | (sides == UPPER), _BIG * smallest, np.inf)
    return program.is_integer[program.columns] & (sizes > program.for_entries(limits))


def with_smaller_big_ms(
    program: Program, objective: float | None = None, reach: float = np.inf
) -> Program:
    """Each big-M made just large enough to switch its row off. That adds no solution.

    It loses none either, except those worse than `objective`, and those in which the other terms
    of such a row come to more than `reach` times their largest coefficient.
    """
    tightening = _Tightening(program if objective is None else _no_worse(program, objective))
    for broken in islice(tightening.rounds(), _ROUNDS_FOR_BIG_MS):
        if len(broken):
            break
    # A row is seen as `sum(weight * column) <= limit`. `worst` is where a term is largest.
    is_upper = program.row_bounds.upper < np.inf
    signs, (lower, upper) = np.where(is_upper, 1, -1), program.row_bounds
    weights, columns = program.coefficients * program.for_entries(signs), program.columns
    own_lower, own_upper = program.column_bounds.take(columns)
    worst = np.where(weights > 0, own_upper, own_lower)
    is_big = big_ms(program) & np.isfinite(worst)
    worst[~is_big] = 0
    others = np.where(is_big, 0, abs(weights))
    most = np.where(is_big, 0, tightening.most[2 * columns.astype(np.intp) + (weights < 0)])
    highest = program.by_row(
        np.add, others * most + _TOLERANCE * abs(others * most).clip(max=1e300)
    )
    highest = np.minimum(highest, reach * program.by_row(np.maximum, others, 1).clip(min=1e-9))
    switched_on = np.where(is_upper, upper, -lower) - program.by_row(np.add, weights * worst)
    with np.errstate(invalid="ignore"):  # in free rows
        enough = program.for_entries(np.ceil(highest - switched_on).clip(min=1))
    is_cut = is_big & (enough < abs(weights))
    smaller = np.where(is_cut, np.copysign(enough, weights), weights)
    limits = signs * (switched_on + program.by_row(np.add, smaller * worst))
    is_changed = program.by_row(np.add, is_cut.astype(float)) > 0
    return program._replace(
        coefficients=smaller * program.for_entries(signs),
        row_bounds=Bounds(
            np.where(is_changed & ~is_upper, limits, lower),
            np.where(is_changed & is_upper, limits, upper),
        ),
    )


def _no_worse(program: Program, objective: float) -> Program:
    """With a last row that holds the objective to this value, or a better one."""
    columns, sign = np.flatnonzero(program.costs), -1 if program.maximize else 1
    limit = sign * (objective - program.constant) + _TOLERANCE * (1 + abs(objective))
    return program._replace(
        row_bounds=program.row_bounds.followed_by(Bounds(np.array([-np.inf]), np.array([limit]))),
        starts=np.append(program.starts, program.starts[-1] + len(columns)),
        columns=np.append(program.columns, columns),
        coefficients=np.append(program.coefficients, sign * program.costs[columns]),
    )
