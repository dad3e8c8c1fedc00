"""The tuple evaluator, which turns an expression into a Python function of its dummies' values.

The functions call only each other, never through a generator or a built-in, so that deep
recursion uses no C stack.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np

from mathprog_core.evaluation.arrays import values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.faults import failed_fold, fault, too_large
from mathprog_core.evaluation.operators import FOLDS
from mathprog_core.evaluation.tuples import sets
from mathprog_core.evaluation.tuples.members import CACHES, MemberCache, StageEnded, ValuedMembers
from mathprog_core.evaluation.tuples.sets import Closure, Environment, MemberTest
from mathprog_core.evaluation.tuples.writer import WRITERS, Writer, is_costly, tuple_of
from mathprog_core.limits import LONGEST_SEARCH, MOST_VISITS, may_nest
from mathprog_core.store.arrays import Array
from mathprog_core.store.index import Growing
from mathprog_core.store.symbols import Key
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Type

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine

_STAGE_DEPTH = 9000  # a cycle through the hours of a year is still seen within one stage
# Calls an action for each tuple until one returns true. The last argument is how many times
# the loop is likely to be run, for the limit on visits; or 0 in a search that may stop early,
# whose tuples are counted as they are tried.
Loop: TypeAlias = Callable[[Environment, Closure, float], Any]


class _Stopped(Exception):
    """Ends the work of `run_until`."""


class TupleEvaluator:
    """Evaluates expressions for one tuple of dummy values at a time, as glpsol does.

    It keeps the members that it computes apart from the array engine's stores. Only a random
    member would come out differently a second time, so each side takes in the other's.
    """

    def __init__(self, engine: "Engine") -> None:
        self.engine = engine
        self._closures: dict[e.Expression, Closure] = {}
        self._loops: dict[e.Domain, Loop] = {}
        self._variable_numbers = Growing(np.int32)
        self.variables: list[tuple[s.Declaration, Key]] = []  # members met in linear forms
        self.searched = 0  # tuples that the current `forall` or `exists` has tried
        self.depth = 0  # members of recursive objects that are begun and not finished
        self.steps = 0  # such members begun, and tuples that loops have visited
        self.next_pause = math.inf  # the step after which to call `pause`
        self.stage_end = math.inf  # the depth from which to call `end_stage`
        self.pause: Callable[[], None] = lambda: None

    def members(self, declaration: s.Declaration) -> MemberCache:
        known: dict[s.Declaration, MemberCache] = self.engine.tuple_members
        if declaration not in known:
            known[declaration] = CACHES.get(type(declaration), ValuedMembers)(self, declaration)
        return known[declaration]

    def valued_members(self, declaration: s.Declaration) -> ValuedMembers:
        """`members`, for a set or a parameter."""
        return cast(ValuedMembers, self.members(declaration))

    def value(self, node: e.Expression) -> Closure:
        """A function for the node's own type."""
        if node not in self._closures:
            if isinstance(node, e.Iterated):
                closure = _iterated(self, node)
            elif isinstance(node, e.SetOf):
                closure = self.collecting(node.domain, self.key(node.components), sets.Elements)
            elif isinstance(node, e.DomainSet):
                own = node.domain.dummies
                key = self.written(lambda writer: tuple_of([writer.dummy(x) for x in own]))
                closure = self.collecting(node.domain, key, sets.Elements)
            else:
                closure = self.written(WRITERS[type(node)], node)
            self._closures[node] = self._remembering(node, closure) if is_costly(node) else closure
        return self._closures[node]

    def loop(self, domain: e.Domain | None) -> Loop:
        if domain is None:
            return lambda env, action, scale: action(env)
        if domain not in self._loops:
            inner = _entry_loop(self, domain, domain.entries[-1], None)
            for entry in domain.entries[-2::-1]:
                inner = _entry_loop(self, domain, entry, inner)
            self._loops[domain] = inner
        return self._loops[domain]

    def collecting(
        self, domain: e.Domain | None, item: Closure, join: Callable[..., Any]
    ) -> Closure:
        """A function that joins the list of an item's values over a domain."""
        loop = self.loop(domain)

        def collect(env: Environment) -> Any:
            items: list[Any] = []
            loop(env, lambda env: items.append(item(env)), 1)
            return join(items)

        return collect

    def text(self, node: e.Expression) -> Closure:
        return self.written(Writer.text, node)

    def logical(self, node: e.Expression) -> Closure:
        return self.written(Writer.logical, node)

    def typed(self, node: e.Expression, wanted: Type) -> Closure:
        if node.type is wanted:
            return self.value(node)
        return self.written(Writer.typed, node, wanted)

    def key(self, nodes: Sequence[e.Expression]) -> Closure:
        """A function for a tuple of symbols."""
        return self.written(Writer.key, nodes)

    def test(self, node: e.Expression) -> MemberTest:
        """A function for whether a tuple is in a set."""
        return self.written(Writer.test, node, [f"key[{place}]" for place in range(node.dimen)])

    @may_nest
    def written(self, write: Callable[..., str], *arguments: object) -> Callable[..., Any]:
        writer = Writer(self)
        return writer.function(write(writer, *arguments))

    def _remembering(self, node: e.Expression, closure: Closure) -> Closure:
        """Repeat a costly node's last value for as long as its dummies stay the same."""
        if self.engine.analysis.is_random(node):
            return closure
        free = self.engine.analysis.free(node)
        inputs_of: Closure = operator.itemgetter(*free) if free else lambda env: ()
        last: list[Any] = [None, None]

        def remembered(env: Environment) -> Any:
            inputs = inputs_of(env)
            if inputs != last[0]:
                last[:] = inputs, closure(env)
            return last[1]

        return remembered

    def in_stages(self, compute: Callable[[], Any]) -> Any:
        """A deep recursion's value. To save memory, its frames are dropped and later made again."""
        stages: list[Any] = [(compute, self.depth)]
        while stages:
            compute, self.depth = stages[-1]
            self.stage_end = self.depth + _STAGE_DEPTH
            try:
                value = compute()
                stages.pop()
            except StageEnded as ended:
                stages.append(ended.args)
            finally:
                self.stage_end = math.inf
        return value

    def end_stage(self, compute: Callable[[], Any]) -> None:
        if self.depth == self.stage_end:
            self._next_stage = compute, self.depth
        elif self.depth > self.stage_end + _STAGE_DEPTH / 10:  # else it was not worth starting over
            raise StageEnded(*self._next_stage)

    def run_until(self, should_stop: Callable[[], bool], work: Callable[[], None]) -> bool:
        """Do the work, unless `should_stop` says so on the way. Returns whether it was finished.

        That is asked now and then, as a member of a recursive object is begun.
        """
        started, outer = self.steps, (self.pause, self.next_pause)

        def pause() -> None:
            if should_stop():
                raise _Stopped
            self.next_pause = self.steps + (self.steps - started) / 4

        self.pause, self.next_pause = pause, started + self.engine.tuning.layer_cost
        try:
            work()
        except _Stopped:
            return False
        finally:
            self.pause, self.next_pause = outer
        return True

    def variable_numbers(self) -> Array:
        """For each of `variables`, its number in the run's `VariableNumbering`."""
        done = len(self._variable_numbers.array) - 1
        by_variable: dict[s.Declaration, dict[int, Key]] = {}
        for place, (variable, key) in enumerate(self.variables[done:]):
            by_variable.setdefault(variable, {})[place] = key
        numbers = np.empty(len(self.variables) - done, np.int32)
        for variable, keys in by_variable.items():
            store = self.engine.variable_store(variable)
            numbers[list(keys)] = store.at(store.adopt(list(keys.values())), "")
        self._variable_numbers.extend(numbers, len(numbers))
        return self._variable_numbers.array[1:]


def _quantified(tuples: TupleEvaluator, node: e.Iterated, loop: Loop) -> Closure:
    holds = tuples.logical(node.integrand)
    decisive = node.operator == "exists"
    decides: Closure = holds if decisive else lambda env: not holds(env)
    is_first = True

    def search(env: Environment) -> bool:
        nonlocal is_first
        if is_first and not tuples.engine.by_tuple:
            is_first, columns = False, tuples.engine.symbols.columns([tuple(env.values())])
            values.refuse_endless(node, Frame.of(tuples.engine, env, columns))
        outer, tuples.searched = tuples.searched, 0
        is_decided = bool(loop(env, decides, 0))
        tuples.searched = outer
        return is_decided is decisive

    return search


def _iterated(tuples: TupleEvaluator, node: e.Iterated) -> Closure:
    if node.type is Type.LINEAR:
        return tuples.collecting(node.domain, tuples.value(node.integrand), sets.total)
    loop = tuples.loop(node.domain)
    if node.type is Type.LOGICAL:
        return _quantified(tuples, node, loop)
    engine, (fold, _, start) = tuples.engine, FOLDS[node.operator]
    integrand = tuples.typed(node.integrand, Type.NUMBER)

    def iterate(env: Environment) -> Any:
        if not env and engine.analysis.rests_on_draws(node) and not engine.needs_tuples(node):
            # Outside every loop, this is likely to be a large sample.
            return float(values.number(node, Frame(engine))[0])
        terms = [start]
        loop(env, lambda env: terms.append(integrand(env)), 1)
        if not math.isfinite(result := reduce(fold, terms)):
            raise fault(failed_fold(node.operator), node.span, env)
        return result

    return iterate


def _entry_loop(
    tuples: TupleEvaluator, domain: e.Domain, entry: e.Entry, inner: Loop | None
) -> Loop:
    test = tuples.logical(domain.predicate) if domain.predicate and not inner else None
    dummies = [(slot, place) for place, slot in enumerate(entry.slots) if isinstance(slot, e.Dummy)]
    bound = {place: slot for place, slot in enumerate(entry.slots) if not isinstance(slot, e.Dummy)}
    places, wanted = tuple(bound), tuples.key(list(bound.values())) if bound else None
    is_range = isinstance(entry.set, e.Range) and not bound
    elements = tuples.value(entry.set)
    if is_range:
        elements = tuples.written(Writer.progression, entry.set, MOST_VISITS)

    def loop(env: Environment, action: Closure, scale: float) -> bool:
        if is_range:
            size, keys = elements(env)
        else:
            selection = wanted(env) if wanted else ()  # before the set, for the order of draws
            keys = elements(env).matching(places, selection) if places else elements(env).tuples
            size = len(keys)
        tuples.steps += size if scale else 1
        scale *= size
        if scale > MOST_VISITS:
            raise too_large(domain.span, scale, MOST_VISITS)
        stopped = False
        for key in islice(keys, LONGEST_SEARCH) if size > LONGEST_SEARCH and not scale else keys:
            for dummy, place in dummies:
                env[dummy] = key[place]
            if inner(env, action, scale) if inner else (not test or test(env)) and action(env):
                stopped = True
                break
        if not (scale or stopped):
            tuples.searched += size
            if tuples.searched > LONGEST_SEARCH:
                raise too_large(domain.span, tuples.searched, LONGEST_SEARCH)
        for dummy, _ in dummies:
            env.pop(dummy, None)
        return stopped

    return loop
