"""Runs through an indexing expression, one tuple at a time."""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeAlias

from mathprog_core.evaluation.faults import too_large
from mathprog_core.evaluation.tuples import sets
from mathprog_core.limits import LONGEST_SEARCH, MOST_VISITS
from mathprog_core.syntax import expressions as e

if TYPE_CHECKING:
    from mathprog_core.evaluation.tuples.compiler import Closure, Compiler, Environment

# Calls an action for each tuple until one returns true. The last argument is how many times
# the loop is likely to be run, for the limit on visits; or 0 in a search that may stop early,
# whose tuples are counted as they are tried.
Loop: TypeAlias = Callable[["Environment", "Closure", float], Any]


def compile_loop(compiler: Compiler, domain: e.Domain) -> Loop:
    predicate = compiler.logical(domain.predicate) if domain.predicate else None
    inner: Loop | None = None
    for entry in reversed(domain.entries):
        inner = _entry_loop(compiler, domain, entry, inner, None if inner else predicate)
    assert inner is not None
    return inner


def _entry_loop(
    compiler: Compiler,
    domain: e.Domain,
    entry: e.Entry,
    inner: Loop | None,
    predicate: Closure | None,
) -> Loop:
    dummies = [(slot, place) for place, slot in enumerate(entry.slots) if isinstance(slot, e.Dummy)]
    bound = {place: slot for place, slot in enumerate(entry.slots) if not isinstance(slot, e.Dummy)}
    places, wanted = tuple(bound), compiler.key(list(bound.values())) if bound else None
    is_range = isinstance(entry.set, e.Range) and not bound
    evaluator, elements = compiler.engine.tuples, compiler.value(entry.set)
    progression = sets.compile_progression(compiler, entry.set) if is_range else None

    def loop(env: Environment, action: Closure, scale: float) -> bool:
        if progression:
            size, keys = progression(env)
        else:
            selection = wanted(env) if wanted else ()  # before the set, for the order of draws
            keys = elements(env).matching(places, selection) if places else elements(env).tuples
            size = len(keys)
        evaluator.steps += size if scale else 1
        scale *= size
        if scale > MOST_VISITS:
            raise too_large(domain.span, scale, MOST_VISITS)
        stopped = False
        for key in islice(keys, LONGEST_SEARCH) if size > LONGEST_SEARCH and not scale else keys:
            for dummy, place in dummies:
                env[dummy] = key[place]
            if (
                inner(env, action, scale)
                if inner
                else (not predicate or predicate(env)) and action(env)
            ):
                stopped = True
                break
        if not (scale or stopped):
            compiler.searched += size
            if compiler.searched > LONGEST_SEARCH:
                raise too_large(domain.span, compiler.searched, LONGEST_SEARCH)
        for dummy, _ in dummies:
            env.pop(dummy, None)
        return stopped

    return loop
