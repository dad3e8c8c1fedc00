"""Indexing expressions, one tuple at a time: running through them, and entering them at a tuple."""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice
from operator import itemgetter
from typing import TYPE_CHECKING, Any, TypeAlias

from mathprog_core.evaluation.arrays.plan import dummies_of, entry_components
from mathprog_core.evaluation.faults import too_large
from mathprog_core.evaluation.tuples import sets
from mathprog_core.evaluation.tuples.elements import Key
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
    places, wanted = tuple(bound), compiler.key(list(bound.values()))
    is_range = isinstance(entry.set, e.Range) and not bound
    engine, elements = compiler.engine, compiler.value(entry.set)
    progression = sets.compile_progression(compiler, entry.set) if is_range else None

    def loop(env: Environment, action: Closure, scale: float) -> bool:
        if progression:
            size, keys = progression(env)
        else:
            keys = elements(env).matching(places, wanted(env)) if places else elements(env).tuples
            size = len(keys)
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
            engine.searched += size
            if engine.searched > LONGEST_SEARCH:
                raise too_large(domain.span, engine.searched, LONGEST_SEARCH)
        for dummy, _ in dummies:
            env.pop(dummy, None)
        return stopped

    return loop


def compile_entrance(
    compiler: Compiler, domain: e.Domain
) -> Callable[[Environment, Key], e.Entry | e.Expression | None]:
    """Binds a domain's dummies to a tuple, and gives the entry or predicate that rejects it."""
    analysis, tests, start = compiler.engine.analysis, [], 0
    for entry in domain.entries:
        components, count = entry_components(entry), len(dummies_of(entry))
        is_closed = count == len(components) and not analysis.free(entry.set)
        own_part = itemgetter(*range(start, start + count)) if is_closed else None
        contains = sets.compile_test(compiler, entry.set)
        # An entry that depends on no other remembers what it has accepted.
        tests.append((own_part, set[Any](), entry, compiler.key(components), contains))
        start += count
    predicate = compiler.logical(domain.predicate) if domain.predicate else None
    dummies = domain.dummies

    def enter(env: Environment, key: Key) -> e.Entry | e.Expression | None:
        env.update(zip(dummies, key))  # noqa: B905
        for own_part, accepted, entry, components, contains in tests:
            if not (own_part and own_part(key) in accepted):
                if not contains(env, components(env)):
                    return entry
                if own_part:
                    accepted.add(own_part(key))
        return domain.predicate if predicate and not predicate(env) else None

    return enter
