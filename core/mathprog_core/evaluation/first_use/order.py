"""Puts columns and displayed members in glpsol's order."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import TypeAlias

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import Node, displayed_whole, formula_of
from mathprog_core.evaluation.arrays import expansion, plan
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.engine import Engine
from mathprog_core.evaluation.faults import Undefined
from mathprog_core.evaluation.first_use.uses import NotOnArrays, UseFinder, Uses, in_order
from mathprog_core.evaluation.objects.base import ValuedStore
from mathprog_core.limits import may_nest
from mathprog_core.matrix.problem import Problem
from mathprog_core.store.arrays import Array, Mask, Rows
from mathprog_core.store.index import Relation, Slots, first_rows, plain, stable_order
from mathprog_core.store.symbols import Key
from mathprog_core.syntax import statements as s

_Keys: TypeAlias = Callable[[s.Declaration], list[Key]]
_Member: TypeAlias = tuple[s.Variable, Key]

_STATEMENTS_AT_ONCE = 1000


class FirstUseOrder:
    """The order of first use in one run, whose statements so far are kept in `begun`.

    `keys_by_tuple` lists an object's members from a second run on the tuple evaluator. That is
    slow, and is kept for what cannot be walked again on arrays, such as a condition that draws a
    random number.
    """

    def __init__(self, engine: Engine, begun: Sequence[s.Statement], keys_by_tuple: _Keys) -> None:
        self._engine, self._begun, self._keys_by_tuple = engine, begun, keys_by_tuple
        self._displayed: dict[s.Declaration, tuple[Array, Rows]] = {}

    def columns(self, problem: Problem) -> Rows:
        """The columns of the run's problem, in glpsol's order."""
        engine, blocks = self._engine, [block for block in problem.column_blocks if block.size > 1]
        wanted = {}
        for block in blocks:
            store = engine.variable_store(block.declaration)
            positions, slots = store.slots.in_order()
            has_column = engine.numbering.columns(store.at(slots, "")) >= 0
            wanted[block.declaration] = positions[has_column]
        order = np.arange(len(problem.column_lower))
        for block, part in zip(blocks, self._orders(wanted, len(self._begun)), strict=True):
            order[block.start : block.start + block.size] = block.start + part
        return order

    def members(self, declaration: s.Declaration) -> Rows:
        """An object's members so far, in glpsol's order. The last statement is still running."""
        positions = self._engine.lazy_store(declaration).slots.in_order()[0]
        earlier = self._displayed.get(declaration)
        if earlier is None or not np.array_equal(earlier[0], positions):
            (order,) = self._orders({declaration: positions}, len(self._begun) - 1)
            self._displayed[declaration] = positions, order
        return self._displayed[declaration][1]

    def _orders(self, wanted: Mapping[s.Declaration, Array], finished: int) -> list[Rows]:
        try:
            ranking = Ranking(self._engine, wanted)
            ranking.walk(self._begun[:finished])
            ranking.walk(self._begun[finished:], is_ahead=True)
            ranks = [ranking.ranks(*pair) for pair in wanted.items()]
        except (NotOnArrays, ModelError, Undefined):  # a fault lies where the run did not go
            ranks = [self._ranks_by_tuple(*pair) for pair in wanted.items()]
        last = np.iinfo(np.int32).max
        return [stable_order(np.where(each == 0, last, each)) for each in ranks]

    def _ranks_by_tuple(self, declaration: s.Declaration, positions: Array) -> Rows:
        keys = self._engine.lazy_store(declaration).keys_of(positions)[: len(positions)]
        ranks = {key: rank for rank, key in enumerate(self._keys_by_tuple(declaration), 1)}
        return np.array([ranks.get(key, 0) for key in keys], np.int32)


class Ranking(UseFinder):
    """One walk through a model's statements, until each member in `wanted` has its rank.

    `wanted` gives positions by object. The members of other objects are ranked too, where their
    formulas lead to a wanted one, because only a member's first use evaluates its formula.
    """

    def __init__(self, engine: Engine, wanted: Mapping[s.Declaration, Array]) -> None:
        super().__init__(engine)
        self._unranked = dict(wanted)
        self._ranks: dict[s.Declaration, Slots] = {}
        self._is_open: dict[object, bool] = {}
        self._graphs: dict[s.Declaration, DependencyGraph] = {}
        for declaration in wanted:
            if not self._formula_matters(declaration):  # then its data may come at any time
                self._rank(declaration, self._engine.lazy_store(declaration).given_positions())

    def ranks(self, declaration: s.Declaration, positions: Array) -> Rows:
        """From 1; 0 for a member that no statement has used."""
        return self._ranks_of(declaration).find(positions)

    def walk(self, statements: Sequence[s.Statement], *, is_ahead: bool = False) -> None:
        """`is_ahead` says that these have not run to their end."""
        self.is_ahead = is_ahead
        for start in range(0, len(statements), _STATEMENTS_AT_ONCE):
            if not self._unranked:
                return
            some = statements[start : start + _STATEMENTS_AT_ONCE]
            pairs = zip(some, map(self._written_out_members, some), strict=True)
            for is_general, group in groupby(pairs, lambda pair: pair[1] is None):
                if is_general:
                    for statement, _ in group:
                        self._walk_statement(statement)
                else:
                    self._walk_members([each for _, members in group for each in members or ()])

    def _written_out_members(self, statement: s.Statement) -> list[_Member] | None:
        """In order, the members of a constraint like `c: 3*x[17] - x[4] <= 1`; else None.

        A model may have thousands of those, too small to be walked on arrays one by one.
        """
        if not isinstance(statement, s.Constraint) or not (terms := statement.terms):
            return None
        if any(self.leads_on(use.parameter) for use in terms.uses):
            return None
        members = list(zip(terms.variables, terms.subscripts, strict=True))
        # glpsol goes through each side from its right.
        return members[: terms.left_count][::-1] + members[terms.left_count :][::-1]

    def matters(self, node: Node) -> bool:
        if isinstance(node, s.Statement) and any(map(self.leads_on, displayed_whole(node))):
            return True
        return any(map(self.leads_on, self._engine.analysis.mentions(node)))

    def new_uses(self, declaration: s.Declaration, positions: Array) -> list[Uses]:
        rows = (self.ranks(declaration, positions) == 0).nonzero()[0]
        if len(rows) < len(positions):
            positions = positions[rows]
        objects = np.full(len(rows), self._numbers[declaration], np.int32)
        return [Uses(rows, objects, positions)] if len(rows) else []

    def leads_on(self, declaration: object) -> bool:
        """Whether a use of this object could be the first of a wanted member."""
        if declaration not in self._is_open:
            self._is_open[declaration] = isinstance(declaration, s.Lazy) and (
                declaration in self._unranked or self._formula_matters(declaration)
            )
        return self._is_open[declaration]

    @may_nest
    def _formula_matters(self, declaration: s.Declaration) -> bool:
        if declaration in self._ranks and self._ranks[declaration].count and not declaration.domain:
            return False
        mentions = self._engine.analysis.mentions(declaration)
        return any(x in self._unranked if x is declaration else self.leads_on(x) for x in mentions)

    def _walk_statement(self, statement: s.Statement) -> None:
        if not self._unranked or not self.matters(statement):
            return
        frame = Frame(self._engine)
        domain = statement.domain if isinstance(statement, s.Constraint) else None
        if not domain or self.matters(domain) or self._engine.is_random(domain):
            self._accept(in_order(self.of(statement, frame)))
            return
        # A frame at a time, so that the walk can stop early and holds little.
        for inner in expansion.expand(domain, frame):
            self._accept(in_order(self.of_action(statement, inner)))
            if not self.matters(statement):
                break

    def _walk_members(self, members: list[_Member]) -> None:
        places: dict[s.Declaration, list[int]] = {}
        for place, (variable, _) in enumerate(members):
            places.setdefault(variable, []).append(place)
        pieces = []
        for declaration, rows in places.items():
            if self.leads_on(declaration):
                columns = self._engine.symbols.columns(members[row][1] for row in rows)
                for piece in self.of_members(declaration, columns, len(rows)):
                    pieces.append(piece.lifted(np.array(rows)))
        self._accept(in_order(pieces))

    def _accept(self, uses: Uses) -> None:
        """Rank the members of these uses, which are in their order.

        A formula refers only to earlier objects and to its own. So, from the last object to the
        first, the uses in its formula are put in at the first use of each member.
        """
        objects, positions = uses.objects, uses.positions
        while len(objects):
            declaration = self.declarations[number := int(objects.max())]
            is_own = objects == number
            if not self._formula_matters(declaration):
                own = positions if is_own.all() else positions[is_own]
                self._rank(declaration, own[first_rows(own)])
                objects, positions = objects[~is_own], positions[~is_own]
                continue
            places = is_own.nonzero()[0]
            own = positions[places]
            if not self._ranks_of(declaration).count:  # the first use of all has the data checked
                given = self._engine.lazy_store(declaration).given_positions()
                own = np.append(given, own)
                places = np.append(places[:1].repeat(len(given)), places)
            firsts = first_rows(own)
            inner = self._evaluate(declaration, own[firsts])
            at = places[firsts][inner.rows]
            objects = np.insert(objects, at, inner.objects)
            positions = np.insert(positions, at, inner.positions)[objects != number]
            objects = objects[objects != number]

    def _evaluate(self, declaration: s.Declaration, new: Array) -> Uses:
        """Rank new members, and list the uses in their formulas, with each one's place in `new`."""
        uses = self._formula_uses(declaration, new)
        own = uses.take(uses.objects == self._numbers[declaration])
        places = plain(Relation([new]).rows_of([own.positions])) if len(own.rows) else own.rows
        if ((places >= 0) & (places < own.rows)).all():  # each needs only those before it
            self._rank(declaration, new)
            return uses
        graph = self._graph(declaration, new, uses)
        is_done = self.ranks(declaration, graph.members) > 0
        on_entry = isinstance(declaration, s.Variable)
        order, uses = graph.depth_first(new, is_done=is_done, on_entry=on_entry)
        self._rank(declaration, order)
        return uses

    def _graph(self, declaration: s.Declaration, new: Array, uses: Uses) -> DependencyGraph:
        """The graph of a recursive object, which has at least the `new` members with `uses`."""
        if declaration not in self._graphs:
            store = self._engine.lazy_store(declaration)
            if isinstance(store, ValuedStore):
                store.make_known(whole=False)
            formula_uses = partial(self._formula_uses, declaration)
            graph = DependencyGraph(self._numbers[declaration], store.layout.span, formula_uses)
            # All that the run has made, in one step: a long chain would take a step for each link.
            made = store.slots.in_order()[0]
            graph.add(made, uses if np.array_equal(made, new) else None)
            self._graphs[declaration] = graph
        self._graphs[declaration].add(new, uses)
        return self._graphs[declaration]

    def _formula_uses(self, declaration: s.Declaration, positions: Array) -> Uses:
        """What making these members evaluates: the domain, then the value, then its checks."""
        if self._rows_run_in_turn and self._engine.analysis.is_recursive(declaration):
            return self.listing_every_row()._formula_uses(declaration, positions)
        store = self._engine.lazy_store(declaration)
        frame = store.layout.frame(positions)
        pieces = self.of_each(plan.admission(declaration.domain), frame)
        if isinstance(declaration, s.Variable):
            return in_order(pieces + self.of_each(formula_of(declaration), frame))
        assert isinstance(declaration, s.Valued)
        rows = np.flatnonzero(~np.isin(positions, store.given_positions()))
        if len(rows):
            computed = self.of_each(formula_of(declaration), frame.select(rows))
            pieces += [piece.lifted(rows) for piece in computed]
        if isinstance(declaration, s.SetDeclaration):
            if any(map(self.matters, declaration.within)):  # tested for each tuple, if there is any
                raise NotOnArrays
            return in_order(pieces)
        pieces += self.of_each([bound for _, bound in declaration.conditions], frame)
        for superset in declaration.within:
            pieces += self.of_test(superset, frame)
        return in_order(pieces)

    def _ranks_of(self, declaration: s.Declaration) -> Slots:
        if declaration not in self._ranks:
            self._ranks[declaration] = Slots(self._engine.lazy_store(declaration).layout.span)
        return self._ranks[declaration]

    def _rank(self, declaration: s.Declaration, positions: Array) -> None:
        ranks, wanted = self._ranks_of(declaration), self._unranked.get(declaration)
        ranks.add(positions[ranks.find(positions) == 0])
        if wanted is not None and ranks.count >= len(wanted) and ranks.find(wanted).all():
            del self._unranked[declaration]
            self._is_open.clear()
        elif not declaration.domain:
            self._is_open.clear()


class DependencyGraph:
    """Members of one recursive object, each with the uses in its formula.

    `own` is the object's number, and `formula_uses` lists the uses for some of its positions.
    """

    def __init__(self, own: int, span: int | None, formula_uses: Callable[[Array], Uses]) -> None:
        self._own, self._formula_uses = own, formula_uses
        self._nodes = Slots(span)
        self._edges = in_order([])
        self.members: Array = np.empty(0, np.int64)

    def add(self, positions: Array, uses: Uses | None = None) -> None:
        """Take in distinct members and all that they need. `uses` are theirs, if known."""
        members, edges = [self.members], [self._edges]
        while len(new := positions[self._nodes.find(positions) == 0]):
            if uses is None or len(new) < len(positions):
                uses = self._formula_uses(new)
            members.append(new)
            edges.append(uses._replace(rows=uses.rows + self._nodes.count))
            self._nodes.add(new)
            needed = uses.positions[uses.objects == self._own]
            positions, uses = np.unique(needed[self._nodes.find(needed) == 0]), None
        self.members, self._edges = np.concatenate(members), in_order(edges)

    def depth_first(self, roots: Array, *, is_done: Mask, on_entry: bool) -> tuple[Array, Uses]:
        """Evaluate each of `roots` in turn, and within it the members that it needs.

        Returns the positions in the order of their making, and the uses of other objects with the
        place of their root. A member counts as made when its value is known, or with `on_entry`
        when it is first reached. `is_done` marks those of `members` that were made before.
        """
        edges = self._edges
        is_own = edges.objects == self._own
        needed = np.full(len(is_own), -1)
        needed[is_own] = self._nodes.find(edges.positions[is_own]) - 1
        starts = edges.rows.searchsorted(np.arange(len(self.members) + 1)).tolist()
        cursors, needed_by, done = starts[:-1], needed.tolist(), is_done.tolist()

        # A depth-first search is sequential by nature, but it evaluates nothing.
        entered: list[int] = []
        finished: list[int] = []
        others: list[int] = []
        ends: list[int] = []
        for root in (self._nodes.find(roots) - 1).tolist():
            path = [] if done[root] else [root]
            done[root] = True
            entered += path
            while path:
                member = path[-1]
                for edge in range(cursors[member], starts[member + 1]):
                    if (other := needed_by[edge]) < 0:
                        others.append(edge)
                    elif not done[other]:
                        done[other], cursors[member] = True, edge + 1
                        entered.append(other)
                        path.append(other)
                        break
                else:
                    finished.append(path.pop())
            ends.append(len(others))
        owners = np.arange(len(roots)).repeat(np.diff(ends, prepend=0))
        uses = edges.take(np.array(others, np.intp))._replace(rows=owners)
        return self.members[np.array(entered if on_entry else finished, np.intp)], uses
