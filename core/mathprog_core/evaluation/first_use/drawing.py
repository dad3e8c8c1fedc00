"""Makes the members of several random objects in a given order."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from mathprog_core.evaluation.analysis import formula_of
from mathprog_core.store.arrays import Array, run_offsets, unroll
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine

_SHORTEST_RUN = 30  # members of one object in a row; fewer are made faster one by one


def draw(
    engine: Engine, declarations: Sequence[s.Declaration], objects: Array, positions: Array
) -> None:
    """Make members in turn. Each has its object's place in `declarations`, and its position."""
    if not len(objects):
        return
    drawn = {number: declarations[number] for number in np.bincount(objects).nonzero()[0].tolist()}
    calls = {number: _certain_calls(engine, declaration) for number, declaration in drawn.items()}
    edges = (objects[1:] != objects[:-1]).nonzero()[0] + 1
    if all(calls.values()):
        _draw_together(engine, drawn, calls, objects, positions)
    elif len(edges) <= len(objects) / _SHORTEST_RUN + len(drawn):
        for start, stop in pairwise([0, *edges.tolist(), len(objects)]):
            declaration = drawn[int(objects[start])]
            engine.lazy_store(declaration).slots_at(positions[start:stop], declaration.span)
    else:
        _draw_one_by_one(engine, drawn, objects, positions)


def _certain_calls(engine: Engine, declaration: s.Declaration) -> list[e.Call]:
    """A parameter's calls of random functions, if each of its members makes just those."""
    if not isinstance(declaration, s.Parameter) or engine.analysis.is_recursive(declaration):
        return []
    return engine.analysis.certain_draws(formula_of(declaration)[0]) or []


def _draw_together(
    engine: Engine,
    drawn: dict[int, s.Declaration],
    calls: dict[int, list[e.Call]],
    objects: Array,
    positions: Array,
) -> None:
    """Take all the variates from the stream at once, and deal them out to the parameters."""
    firsts, counts = np.zeros((2, max(drawn) + 1), np.intp)
    names: list[str] = []
    for number, own in calls.items():
        firsts[number], counts[number] = len(names), len(own)
        names += [call.function for call in own]
    variates = engine.stream.variates(names, unroll(firsts[objects], counts[objects])[1])
    offsets = run_offsets(counts[objects])
    for number, declaration in drawn.items():
        store, rows = engine.valued_store(declaration), (objects == number).nonzero()[0]
        frame = store.layout.frame(positions[rows])
        frame.variates = {
            call: variates[offsets[rows] + place] for place, call in enumerate(calls[number])
        }
        store.compute(positions[rows], frame, declaration.span)


def _draw_one_by_one(
    engine: Engine, drawn: dict[int, s.Declaration], objects: Array, positions: Array
) -> None:
    keys = {
        number: iter(engine.lazy_store(declaration).keys_of(positions[objects == number]))
        for number, declaration in drawn.items()
    }
    for number in objects.tolist():
        declaration = drawn[number]
        suffix = "bounds" if isinstance(declaration, s.Variable) else ""
        engine.tuples.members(declaration).value(next(keys[number]), suffix, declaration.span)
    for number, declaration in drawn.items():
        engine.lazy_store(declaration).slots_at(positions[objects == number], declaration.span)
