"""Finds a conflict by tightening bounds row by row, which is quick on a problem of any size."""

from __future__ import annotations

import time

import numpy as np

from mathprog_core.matrix.program import Program
from mathprog_core.store.arrays import Rows

_MOST_ROUNDS = 200
_TOLERANCE = 1e-6
_WORTHWHILE = 1e-3


def rows_in_conflict(program: Program, deadline: float) -> Rows | None:
    """Rows that, one after another, squeeze the variables until a last row cannot hold.

    Each side of a row becomes an inequality `sum(weight * term) <= limit` with positive weights,
    where term 2j is column j and term 2j + 1 its negative. `most` holds each term's upper bound.
    """
    lower, upper = program.row_bounds
    above, below = np.flatnonzero(upper < np.inf), np.flatnonzero(lower > -np.inf)
    rows, limits = np.concatenate([above, below]), np.concatenate([upper[above], -lower[below]])
    owners, entries = program.entries_of(rows)
    weights = program.coefficients[entries]
    terms = 2 * program.columns[entries].astype(np.intp) + ((weights < 0) != (owners >= len(above)))
    weights = abs(weights)
    most = np.stack([program.column_bounds.upper, -program.column_bounds.lower], axis=1).ravel()
    is_integer = program.is_integer.repeat(2)

    history: list[tuple[Rows, Rows]] = []  # for each round: the terms tightened, and by what
    while len(history) < _MOST_ROUNDS and time.monotonic() < deadline:
        least = -weights * most[terms ^ 1]
        is_open = np.isinf(least)
        least[is_open] = 0
        open_counts = np.bincount(owners[is_open], minlength=len(rows))
        room = limits - np.bincount(owners, least, len(rows))
        margin = _TOLERANCE + 1e-9 * np.bincount(owners, abs(least), len(rows))
        broken = np.flatnonzero((open_counts == 0) & (room < -margin))
        if len(broken):
            shortest = broken[np.diff(program.starts)[rows[broken]].argmin()]
            return np.unique(rows[_causes(shortest, history, owners, terms, len(most))])
        known = np.flatnonzero(open_counts[owners] == is_open)
        bounds = (room[owners[known]] + least[known]) / weights[known]
        bounds = np.where(is_integer[terms[known]], np.floor(bounds + _TOLERANCE), bounds)
        is_tighter = bounds + _WORTHWHILE * abs(bounds) + _TOLERANCE < most[terms[known]]
        if not is_tighter.any():
            break
        known, bounds = known[is_tighter], bounds[is_tighter]
        np.minimum.at(most, terms[known], bounds)
        known = known[bounds == most[terms[known]]]
        tightened, first = np.unique(terms[known], return_index=True)
        history.append((tightened, owners[known[first]]))
    return None


def _causes(
    broken: int, history: list[tuple[Rows, Rows]], owners: Rows, terms: Rows, term_count: int
) -> Rows:
    """The broken inequality, and those behind the bounds that it was broken by."""
    causes = [np.array([broken])]
    is_needed = np.zeros(term_count, bool)
    is_needed[terms[owners == broken] ^ 1] = True
    for tightened, reasons in reversed(history):
        used = is_needed[tightened]
        is_needed[tightened] = False
        causes.append(reasons[used])
        is_needed[terms[np.isin(owners, reasons[used])] ^ 1] = True
    return np.concatenate(causes)
