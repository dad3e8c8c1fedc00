"""Draws the random members that a statement will use, ahead of it and in glpsol's order.

    param x{V} := Uniform01();  param y{V} := Uniform01();
    minimize length: sum{i in V, j in V} (abs(x[i] - x[j]) + abs(y[i] - y[j])) * on[i,j];

draws y[1], x[1], y[2], x[2] and so on. That order is found on arrays. Members keep their values,
so the statement can then run on arrays too, in any order.

What is reached may depend on numbers that are still to be drawn, as in `if x[i] < 0.5 then y[i]`.
Such a use is doubtful, which is harmless if the member has had a sure use before. Otherwise the
members up to there are drawn, and the statement is walked again with what is known by then.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import RANDOM, Node, formula_of, operands_in_order, sides
from mathprog_core.evaluation.arrays import expansion, plan, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.faults import Undefined
from mathprog_core.evaluation.first_use.uses import Body, NotOnArrays, UseFinder, Uses, in_order
from mathprog_core.evaluation.objects.base import ValuedStore
from mathprog_core.evaluation.tuples.members import AllDrawn
from mathprog_core.evaluation.tuples.sets import Closure
from mathprog_core.evaluation.tuples.writer import Writer
from mathprog_core.limits import LONGEST_SEARCH, may_nest
from mathprog_core.store.arrays import Array, run_offsets, unroll
from mathprog_core.store.index import KeyColumn, first_rows
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine

_N = TypeVar("_N", bound=Node)

_MOST_WALKS = 8

# `Uses.objects` holds an object's number, shifted past two flags.
_FLAG_BITS = 2
_DOUBTFUL = 1
_WALKED = 2  # a member of a recursion whose own uses are listed, so that it has nothing to draw
# From here on, anything might be used.
_UNKNOWN = Uses(np.zeros(1, np.intp), np.full(1, -1, np.int32), np.zeros(1, np.int64))
_SHORTEST_RUN = 30  # members of one object in a row; fewer are made faster one by one


def draw_ahead(engine: "Engine", node: s.Statement, frame: Frame) -> bool:
    """Draw the random members that a statement will use. False if arrays cannot tell them all."""
    for _ in range(_MOST_WALKS):
        finder = _DrawFinder(engine, node)
        roots = formula_of(node) if isinstance(node, s.Lazy) else [node]
        uses = _first_uses(finder.of_each(roots, frame))
        is_doubtful = (uses.objects & _DOUBTFUL).astype(bool)
        stop = int(is_doubtful.argmax()) if is_doubtful.any() else None
        sure = np.flatnonzero(uses.objects[:stop] & _WALKED == 0)
        finder.draw(uses.objects[sure] >> _FLAG_BITS, uses.positions[sure])
        if not engine.still_draws(node) or stop is None:
            return True
        if not len(sure):
            break
    return False


def _first_uses(pieces: list[Uses]) -> Uses:
    """Each member's first use, as far as the first unknown one."""
    whole = in_order(pieces)
    if (is_unknown := whole.objects < 0).any():
        whole = whole.take(np.arange(is_unknown.argmax() + 1))
    numbers = whole.objects >> _FLAG_BITS
    is_first = numbers < 0
    for number in np.bincount(numbers + 1)[1:].nonzero()[0].tolist():
        own = (numbers == number).nonzero()[0]
        is_first[own[first_rows(whole.positions[own])]] = True
    return whole if is_first.all() else whole.take(is_first.nonzero()[0])


class _DrawFinder(UseFinder):
    """Lists the uses of random members that are not made yet, and evaluates nothing random.

    It lists the members of sources (see `_is_source`), and follows others into their formulas.
    """

    def __init__(self, engine: "Engine", root: s.Statement) -> None:
        super().__init__(engine)
        self._recursions: set[s.Declaration] = set()  # whose formulas are being walked
        reach = engine.analysis.reach(root, lambda x: not self.leads_on(x) or self._is_source(x))
        self._sources = [x for x in reach if self.leads_on(x) and self._is_source(x)]

    def matters(self, node: Node) -> bool:
        return self._engine.is_random(node)

    def leads_on(self, declaration: object) -> bool:
        return isinstance(declaration, s.Lazy) and self.matters(declaration)

    def _is_source(self, declaration: s.Declaration) -> bool:
        """Whether a member is made whole: it calls a random function, or is the only one."""
        return not declaration.domain or RANDOM in self._engine.analysis.mentions(declaration)

    @may_nest
    def of(self, node: Node, frame: Frame) -> list[Uses]:
        if not self.matters(node):
            return []
        try:
            if isinstance(node, e.Conditional) and self.matters(node.condition):
                branches = partial(self.of_each, (node.then, node.otherwise), frame)
                return self.of(node.condition, frame) + self._in_doubt(branches)
            if isinstance(node, e.Reference) and any(map(self.matters, node.subscripts)):
                unknown = [_UNKNOWN] * self.leads_on(node.declaration)
                return self.of_each(node.subscripts, frame) + unknown
            return super().of(node, frame)
        except (NotOnArrays, ModelError, Undefined):  # a real fault will be met again
            return [_UNKNOWN]

    @may_nest
    def _in_doubt(self, find: Callable[[], list[Uses]]) -> list[Uses]:
        """The uses of something that may not be evaluated at all."""
        was_ahead, self.is_ahead = self.is_ahead, True
        try:
            return [piece._replace(objects=piece.objects | _DOUBTFUL) for piece in find()]
        except (NotOnArrays, ModelError, Undefined):
            return [_UNKNOWN]
        finally:
            self.is_ahead = was_ahead

    def _repeatable(self, node: _N) -> _N:
        if self.matters(node):
            raise NotOnArrays
        return super()._repeatable(node)

    def of_members(self, owner: s.Declaration, keys: Sequence[KeyColumn], size: int) -> list[Uses]:
        if self._engine.analysis.draws_only_in_formula(owner):
            return super().of_members(owner, keys, size)
        # Its positions cannot be known yet. But a variable only has its subscripts tested.
        if not isinstance(owner, s.Variable) or self._is_source(owner):
            return [_UNKNOWN]
        frame = Frame(self._engine, size).beside(keys, owner.dummies)
        return self.of_each([*plan.admission(owner.domain), *formula_of(owner)], frame)

    def new_uses(self, declaration: s.Declaration, positions: Array) -> list[Uses]:
        store = self._engine.lazy_store(declaration)
        if isinstance(store, ValuedStore):
            store.take_in_known()
        rows = first_rows(positions)
        rows = rows[store.slots.find(positions[rows]) == 0]
        if not len(rows):
            return []
        frame = store.layout.frame(positions[rows])
        predicate = store.layout.predicate
        if predicate and not values.logical(self._repeatable(predicate), frame).all():
            raise NotOnArrays
        number = self._numbers[declaration] << _FLAG_BITS
        own = Uses(rows, np.full(len(rows), number, np.int32), positions[rows])
        if self._is_source(declaration):
            return [own]
        if not self._engine.analysis.is_recursive(declaration):
            pieces = self.of_each(formula_of(declaration), frame)
        elif declaration in self._recursions or len(rows) <= self._engine.tuning.layer_cost:
            return [own]
        else:  # many at once mostly need each other, in an order in which they come anyway
            self._recursions.add(declaration)
            pieces = self.of_each(formula_of(declaration), frame)
            self._recursions.remove(declaration)
            pieces.append(own._replace(rows=np.arange(len(rows)), objects=own.objects | _WALKED))
        return [_first_uses(pieces).lifted(rows)]

    def _loop(self, domain: e.Domain, frame: Frame, body: Body) -> list[Uses]:
        """The uses of `body` over a domain that is not random, as far as any can be a first one."""
        if not domain.entries:
            return body(frame)
        found: list[Uses] = []
        for inner in expansion.expand(self._repeatable(domain), frame):
            if self.is_ahead and inner.size * inner.scale > LONGEST_SEARCH:
                raise NotOnArrays  # a search may well stop at once, where this walk would not
            found.append(_first_uses(body(inner)).lifted(inner.rows(frame)))
            if (found[-1].objects < 0).any():
                break
            if self._may_be_all(found):
                found = [_first_uses(found)]
                if self._may_be_all(found):
                    break
        return found

    def _may_be_all(self, pieces: list[Uses]) -> bool:
        """Whether there are as many uses of each source as it has members left to make."""
        counts = np.zeros(len(self._numbers), np.intp)
        for piece in pieces:
            counts += np.bincount(piece.objects >> _FLAG_BITS, minlength=len(counts))
        for source in self._sources:
            store, count = self._engine.lazy_store(source), int(counts[self._numbers[source]])
            if not count:
                return False
            count += store.slots.count
            if count < (store.layout.member_count(count) or np.inf):
                return False
        return True

    def _over_entry(self, entry: e.Entry, body: Body, frame: Frame) -> list[Uses]:
        pieces = self.of_each(plan.entry_inputs(entry), frame)
        return pieces + self._in_doubt(partial(self._over_superset, entry, body, frame))

    def _over_superset(self, entry: e.Entry, body: Body, frame: Frame) -> list[Uses]:
        """For `j in NEAR[i]` and `set NEAR{k in V} := {j in V: ...}`, run through `j in V`."""
        named = entry.set
        if not isinstance(named, e.Reference) or not named.subscripts or plan.bound_slots(entry):
            raise NotOnArrays
        declaration = named.declaration
        assert isinstance(declaration, s.SetDeclaration)
        if not isinstance(declaration.assigned, e.DomainSet):
            raise NotOnArrays
        own = declaration.assigned.domain
        keys = values.keys([self._repeatable(x) for x in named.subscripts], frame)
        bound = frame.beside(keys, declaration.dummies)
        sure = self._sure(plan.chained(own.predicate, "and"))

        def renamed(inner: Frame) -> list[Uses]:
            return body(inner.beside(inner.codes(own.dummies), entry.slots))

        return self._loop(plan.domain_of(own.span, own.entries, sure), bound, renamed)

    def _while(
        self, conditions: Sequence[e.Expression], goes_on: bool, body: Body, frame: Frame
    ) -> list[Uses]:
        sure = self._sure(conditions)
        if len(sure) == len(conditions):
            return super()._while(sure, goes_on, body, frame)

        def then(inner: Frame) -> list[Uses]:
            rest = partial(self._while, conditions[len(sure) + 1 :], goes_on, body, inner)
            return self.of(conditions[len(sure)], inner) + self._in_doubt(rest)

        return super()._while(sure, goes_on, then, frame)

    def _of_search(self, node: e.Iterated, frame: Frame) -> list[Uses]:
        integrand = partial(self.of, node.integrand)
        return self._in_doubt(partial(self.over, node.domain, frame, integrand))

    def draw(self, objects: Array, positions: Array) -> None:
        """Make members in turn. Each has its object's number, and its position."""
        if not len(objects):
            return
        drawn = np.bincount(objects).nonzero()[0].tolist()
        calls = {number: self._certain_calls(self.declarations[number]) for number in drawn}
        edges = (objects[1:] != objects[:-1]).nonzero()[0] + 1
        if all(calls.values()):
            self._draw_together(calls, objects, positions)
        elif len(edges) <= len(objects) / _SHORTEST_RUN + len(drawn):
            for start, stop in pairwise([0, *edges.tolist(), len(objects)]):
                declaration = self.declarations[objects[start]]
                store = self._engine.lazy_store(declaration)
                store.slots_at(positions[start:stop], declaration.span)
        else:
            self._draw_one_by_one(drawn, objects, positions)

    def _certain_calls(self, declaration: s.Declaration) -> list[e.Call]:
        """A parameter's calls of random functions, if each of its members makes just those."""
        analysis = self._engine.analysis
        if not isinstance(declaration, s.Parameter) or analysis.is_recursive(declaration):
            return []
        return analysis.certain_draws(formula_of(declaration)[0]) or []

    def _draw_together(
        self, calls: dict[int, list[e.Call]], objects: Array, positions: Array
    ) -> None:
        """Take all the variates from the stream at once, and deal them out to the parameters."""
        firsts, counts = np.zeros((2, max(calls) + 1), np.intp)
        names: list[str] = []
        for number, own in calls.items():
            firsts[number], counts[number] = len(names), len(own)
            names += [call.function for call in own]
        variates = self._engine.stream.variates(names, unroll(firsts[objects], counts[objects])[1])
        offsets = run_offsets(counts[objects])
        for number, own in calls.items():
            store = self._engine.valued_store(self.declarations[number])
            rows = (objects == number).nonzero()[0]
            frame = store.layout.frame(positions[rows])
            frame.variates = {call: variates[offsets[rows] + k] for k, call in enumerate(own)}
            store.compute(positions[rows], frame, store.declaration.span)

    def _draw_one_by_one(self, drawn: list[int], objects: Array, positions: Array) -> None:
        stores = {number: self._engine.lazy_store(self.declarations[number]) for number in drawn}
        keys = {k: iter(store.keys_of(positions[objects == k])) for k, store in stores.items()}
        tuples = self._engine.tuples
        for number in objects.tolist():
            declaration = self.declarations[number]
            suffix = "bounds" if isinstance(declaration, s.Variable) else ""
            tuples.members(declaration).value(next(keys[number]), suffix, declaration.span)
        for number, store in stores.items():
            store.slots_at(positions[objects == number], store.declaration.span)


def draw_in_turn(engine: "Engine", root: s.Statement) -> bool:
    """Where `draw_ahead` has failed, the tuple evaluator goes through what leads to a draw.

    Arrays are tried again once some random object has all its members. With the condition
    `x[i] < x[j] and y[i] < y[j]`, the draws of x decide which y is drawn next. All x are there
    after the first i, and the order of the remaining y can be found on arrays.
    """
    if isinstance(root, s.Constraint):
        nodes = [node for side in sides(root) for node in side]
    elif isinstance(root, s.TableOut):
        nodes = [node for node, _ in root.fields]
    elif isinstance(root, s.Lazy) and not root.domain:
        nodes = formula_of(root)
    else:  # of an object with many members, the tuple evaluator makes only the first few
        return False
    loop, action = engine.tuples.loop(root.domain), _in_turn(engine, nodes)
    watched = [engine.tuples.valued_members(source) for source in _sources(engine, root)]
    for members in watched:
        layout = engine.lazy_store(members.declaration).layout
        members.stop_at = None if layout.predicate else layout.span
    try:
        loop({}, action, 1)
        return True
    except AllDrawn:
        pass
    finally:
        for members in watched:
            members.stop_at = None
    if engine.still_draws(root) and not draw_ahead(engine, root, Frame(engine)):
        loop({}, action, 1)
    return True


def _sources(engine: "Engine", root: s.Statement) -> list[s.Declaration]:
    """The indexed objects that are still to draw; none if a stop could catch one half drawn."""
    analysis = engine.analysis
    lazy = (x for x in analysis.reach(root) if isinstance(x, s.Lazy))
    sources = [x for x in lazy if engine.is_random(x) and RANDOM in analysis.mentions(x)]
    for source in sources:
        if analysis.uses_random_members(source) or not analysis.draws_only_in_formula(source):
            return []
    return [x for x in sources if isinstance(x, s.Valued) and x.domain]


def _in_turn(engine: "Engine", nodes: Sequence[e.Expression | None]) -> Closure:
    writer, pending = Writer(engine.tuples), list(nodes[::-1])
    while pending:
        if (node := pending.pop()) is None or not engine.is_random(node):
            continue
        if node.type is not e.Type.LINEAR or isinstance(node, e.Reference):
            writer.value(node)
        elif isinstance(node, e.Conditional):
            then, otherwise = (
                writer.call(_in_turn(engine, [branch]), "env")
                for branch in (node.then, node.otherwise)
            )
            writer.line(f"{then} if {writer.logical(node.condition)} else {otherwise}")
        elif isinstance(node, e.Iterated):
            integrand = writer.constant(_in_turn(engine, [node.integrand]))
            writer.line(writer.call(engine.tuples.loop(node.domain), "env", integrand, "1"))
        else:
            pending += operands_in_order(node)[::-1]
    return writer.function("None")
