"""Puts the rows of all constraints and the variables that they use together as a problem."""

from functools import partial
from typing import Any

import numpy as np

from mathprog_core.data.given import GivenParameter, held_values
from mathprog_core.errors import ModelError
from mathprog_core.evaluation.engine import Engine
from mathprog_core.evaluation.objects.matrix import ConstraintStore, VariableStore
from mathprog_core.evaluation.operators import LARGEST
from mathprog_core.matrix.problem import Block, Problem
from mathprog_core.store.arrays import Array, Codes, Numbers, joined, run_offsets
from mathprog_core.syntax import statements as s

_EQUAL_BOUNDS = 1e-9  # relative; glpsol takes bounds this close for one fixed value


def assemble(engine: Engine, name: str, *, keeps_terms: bool = False) -> Problem:
    """Takes the constraints' terms, unless it `keeps_terms`, and gives each variable its column."""
    fixed, constraints = fixed_members(engine), _constraints(engine)
    starts = run_offsets(joined([part for c in constraints for part in c.counts], np.int32))
    numbers_of = [[*c.variables] if keeps_terms else c.variables for c in constraints]
    coefficients_of = [[*c.coefficients] if keeps_terms else c.coefficients for c in constraints]
    variables = _drained(numbers_of, starts[-1], np.int32)
    is_used = engine.numbering.among([variables, fixed])

    count = int(is_used.sum())
    lower, upper = np.empty(count), np.empty(count)
    is_integer, is_binary = np.zeros(count, bool), np.zeros(count, bool)
    column_numbers = np.empty(count, np.int32)
    blocks: list[Block] = []
    start = 0
    for store in engine.objects.values():
        if not isinstance(store, VariableStore):
            continue
        kind = store.declaration.kind
        if scalar := store.scalar:
            if is_used[scalar.number]:
                column_numbers[start], lower[start], upper[start] = scalar
                is_integer[start], is_binary[start] = kind != "continuous", kind == "binary"
                blocks.append(Block(store.declaration, start, 1, list))
                start += 1
            continue
        if len(store.numbers.array) == 1:
            continue
        positions, slots = store.slots.in_order()
        numbers = store.at(slots, "")
        if not (kept := is_used.take(numbers)).all():
            positions, slots, numbers = (x.compress(kept) for x in (positions, slots, numbers))
        if not len(slots):
            continue
        columns = slice(start, start + len(slots))
        column_numbers[columns] = numbers
        lower[columns], upper[columns] = store.at(slots, "lb"), store.at(slots, "ub")
        is_integer[columns], is_binary[columns] = kind != "continuous", kind == "binary"
        subscripts = partial(store.layout.subscripts, positions)
        blocks.append(Block(store.declaration, start, len(slots), subscripts))
        start = columns.stop
    lower[is_binary], upper[is_binary] = lower[is_binary].clip(min=0), upper[is_binary].clip(max=1)
    engine.numbering.assign_columns(column_numbers)
    del column_numbers
    variables = engine.numbering.columns(variables)

    lower, upper = _solver_bounds(engine, blocks, lower, upper)
    return Problem(
        name,
        column_blocks=blocks,
        column_lower=lower,
        column_upper=upper,
        is_integer=is_integer,
        starts=starts,
        columns=variables,
        coefficients=_drained(coefficients_of, starts[-1], np.float64),
        **_of_rows(engine),
    )


def with_new_numbers(engine: Engine, problem: Problem) -> Problem:
    """Of an engine whose rows have terms in the same places, and whose columns are the same."""
    parts = [part for store in _constraints(engine) for part in store.coefficients]
    return problem._replace(coefficients=joined(parts, np.float64), **_of_rows(engine))


def _constraints(engine: Engine) -> list[ConstraintStore]:
    return [store for store in engine.objects.values() if isinstance(store, ConstraintStore)]


def _of_rows(engine: Engine) -> dict[str, Any]:
    """The fields of a problem that need no more than its rows."""
    stores = [c for c in _constraints(engine) if c.size]
    chosen = (c for c in stores if engine.objective in (None, c.declaration.name))
    objective = next((c for c in chosen if c.declaration.noun == "objective"), None)
    if engine.objective and not objective:
        span = engine.model.declarations[engine.objective].span
        raise ModelError(f"the objective {engine.objective} has no members", span)
    blocks = [Block(c.declaration, c.start, c.size, c.subscripts.copy) for c in stores]
    sides = (np.concatenate([[], *(c.bounds[end] for c in stores)]) for end in ("lb", "ub"))
    lower, upper = _solver_bounds(engine, blocks, *sides)
    return {
        "symbols": engine.symbols,
        "row_blocks": blocks,
        "row_lower": lower,
        "row_upper": upper,
        "objective_row": objective.start if objective else None,
        "objective_constant": objective.first_constant if objective else 0.0,
        "maximize": objective is not None and objective.declaration.relation == "maximize",
    }


def fixed_members(engine: Engine) -> Array:
    """The numbers of the fixed members. One that is named is made, if the domain has it."""
    found = []
    for name, hold in engine.holds.items():
        if isinstance(declaration := engine.model.declarations[name], s.Variable):
            store, named = engine.variable_store(declaration), ~np.isnan(hold.values)
            if hold.subscripts and named.any():
                named &= store.has(hold.subscripts)
            if named.any():
                store.lookup([column[named] for column in hold.subscripts], "", declaration.span)
            subscripts, slots = store.listed()
            found.append(store.at(slots[~np.isnan(held_values(hold, subscripts, len(slots)))], ""))
    return joined(found, np.int32)


def apply_hold(
    hold: GivenParameter, owner: s.Declaration, subscripts: list[Codes], lower: Array, upper: Array
) -> None:
    """Change the bounds of these members. A row that is dropped stays, as a free one."""
    values = held_values(hold, subscripts, len(lower))
    is_held, is_row = ~np.isnan(values), isinstance(owner, s.Constraint)
    lower[is_held], upper[is_held] = (-np.inf, np.inf) if is_row else (values[is_held],) * 2


def _drained(groups: list[list[Array]], size: int, dtype: type) -> Array:
    """All the arrays as one, each freed as soon as it is copied."""
    whole: Array = np.empty(size, dtype)
    for group in groups[::-1]:
        while group:
            part = group.pop()
            whole[size - len(part) : size] = part
            size -= len(part)
    return whole


def _solver_bounds(
    engine: Engine, blocks: list[Block], lower: Numbers, upper: Numbers
) -> tuple[Numbers, Numbers]:
    lower[lower == -LARGEST] = -np.inf
    upper[upper == LARGEST] = np.inf
    unequal = ((lower != upper) & (upper < np.inf) & (lower > -np.inf)).nonzero()[0]
    low, high = lower[unequal], upper[unequal]
    is_close = abs(low - high) < _EQUAL_BOUNDS * (1 + abs(low))
    fixed = unequal[is_close]
    lower[fixed] = upper[fixed] = np.where(abs(low) <= abs(high), low, high)[is_close]
    for block in blocks if engine.holds else ():
        if hold := engine.holds.get((owner := block.declaration).name):
            apply_hold(hold, owner, block.subscripts(), lower[block.places], upper[block.places])
    return lower, upper
