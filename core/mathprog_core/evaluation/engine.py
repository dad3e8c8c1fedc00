"""The state of one run, which the array engine and the tuple evaluator share."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from mathprog_core.data.given import Given, GivenParameter, ModelData, amended, gathered
from mathprog_core.evaluation.analysis import RANDOM, Analysis, Node
from mathprog_core.evaluation.arrays import plan, sets
from mathprog_core.evaluation.arrays.frame import Frame, Tabulation
from mathprog_core.evaluation.objects.base import LazyStore, ModelObject, ValuedStore
from mathprog_core.evaluation.objects.matrix import (
    ConstraintStore,
    VariableNumbering,
    VariableStore,
)
from mathprog_core.evaluation.objects.valued import ParameterStore, SetStore
from mathprog_core.evaluation.operators import FUNCTIONS
from mathprog_core.evaluation.random_stream import RandomStream
from mathprog_core.evaluation.time_keys import with_domain_spelling
from mathprog_core.evaluation.tuples.sets import Elements
from mathprog_core.matrix.solution import SolutionValues
from mathprog_core.source import Span
from mathprog_core.store.arrays import Codes, Rows
from mathprog_core.store.symbols import Key
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.tuples.evaluator import TupleEvaluator

_STORES: dict[type, Callable[[Engine, Any], ModelObject]] = {
    s.SetDeclaration: SetStore,
    s.Parameter: ParameterStore,
    s.Variable: VariableStore,
    s.Constraint: ConstraintStore,
}


class Tuning(NamedTuple):
    """Sizes at which the array engine changes its ways. Tests lower them to reach every path."""

    chunk_rows: int = 1 << 17  # the most rows of one frame
    joined_rows: int = 2000  # a larger product is joined, and not crossed and filtered
    projected_rows: int = 2000  # in a larger frame, any subexpression may be projected
    semijoin_cost: float = 4  # a semi-join costs this many matches for each tuple that it reads
    splits_products: bool = True  # an entry over `A cross B` runs as two
    layer_cost: float = 100  # a layer of a recursion costs this many steps of the tuple evaluator


class Engine:
    """What the evaluation of one model shares: its data, and the members made so far.

    `objects` has the array engine's store for each declaration, `tuples` is the tuple evaluator,
    and `numbering` numbers the members of variables. With `by_tuple`, the tuple evaluator does all
    the work.
    """

    def __init__(
        self,
        model: s.CheckedModel,
        data: ModelData,
        seed: int,
        tuning: Tuning,
        *,
        by_tuple: bool,
        analysis: Analysis | None = None,
    ) -> None:
        self.display_order: Callable[[s.Declaration], Rows] | None = None  # from domain order
        self.model, self.symbols, self.tuning, self.by_tuple = model, data.symbols, tuning, by_tuple
        self.analysis = analysis or Analysis(model)
        self.is_random = self.analysis.is_random
        self.stream = RandomStream(seed)
        self.functions = FUNCTIONS | self.stream.functions
        self.objects = {d: self._new_store(d) for d in model.declarations.values()}
        store_of: Any = self.objects.__getitem__  # for callers that know the kind of object
        self.lazy_store: Callable[[s.Declaration], LazyStore] = store_of
        self.valued_store: Callable[[s.Declaration], ValuedStore] = store_of
        self.set_store: Callable[[s.Declaration], SetStore] = store_of
        self.parameter_store: Callable[[s.Declaration], ParameterStore] = store_of
        self.variable_store: Callable[[s.Declaration], VariableStore] = store_of
        self.constraint_store: Callable[[s.Declaration], ConstraintStore] = store_of
        self.provided, self.objective, self.holds = dict(data.given), data.objective, data.holds
        awaited = model.filled_by_tables - data.overriding
        self.awaiting_table = {model.declarations[name] for name in awaited}

        self.tabulations: dict[tuple[e.Expression, object], Tabulation] = {}
        self.numbering = VariableNumbering()
        self.tuple_members: dict[s.Declaration, Any] = {}  # each a `MemberCache`
        self.tuple_uses = 0  # tells `--profile` which statements the tuple evaluator had a part in
        self._tuples: TupleEvaluator | None = None
        self.row_solution: SolutionValues | None = None
        self.column_solution: SolutionValues | None = None

        self._begun: set[s.Declaration] = set()  # random objects that may have all their members
        self._amendments = data.amendments
        self._given: dict[s.Declaration, Given | None] = {}
        self._constants: dict[tuple[e.Expression, object], Any] = {}

    def _new_store(self, declaration: s.Declaration) -> ModelObject:
        if isinstance(declaration, s.Parameter) and self.analysis.is_recursive(declaration):
            from mathprog_core.evaluation.objects.recursion import RecursiveParameterStore

            return RecursiveParameterStore(self, declaration)
        return _STORES[type(declaration)](self, declaration)

    @property
    def tuples(self) -> TupleEvaluator:
        """The tuple evaluator, which most models never need. Asking for it counts as a use."""
        self.tuple_uses += 1
        if self._tuples is None:
            from mathprog_core.evaluation.tuples.evaluator import TupleEvaluator

            self._tuples = TupleEvaluator(self)
        return self._tuples

    def known_keys(self, declaration: s.Declaration, suffix: str = "") -> Collection[Key]:
        """The subscripts of the members that the tuple evaluator has made."""
        members = self.tuple_members.get(declaration)
        return members.known[suffix] if members else ()

    def is_sequential(self, declaration: s.Declaration) -> bool:
        return self.by_tuple or self.analysis.is_sequential(declaration)

    def expect_members(self, declaration: s.Declaration) -> None:
        """Note that one of the evaluators is making members of this object."""
        if isinstance(declaration, s.Lazy) and self.analysis.rests_on_draws(declaration):
            self._begun.add(declaration)

    def still_draws(self, node: Node) -> bool:
        """`is_random`, after taking note of the random objects that have all their members."""
        if not self.is_random(node):
            return False
        begun = self._begun & self.analysis.reach(node) if self._begun and not self.by_tuple else ()
        for declaration in sorted(begun, key=lambda x: x.span.start):  # others need the first
            if self.is_random(declaration) and self.lazy_store(declaration).is_complete():
                self.analysis.set_settled(declaration, True)
            if not self.is_random(declaration):
                self._begun.discard(declaration)
        return self.is_random(node)

    def needs_tuples(self, node: Node) -> bool:
        """Whether the array engine, as things stand, would draw in the wrong order."""
        if self.by_tuple:
            return True
        return self.still_draws(node) and not self.analysis.draws_in_row_order(node)

    def ready_for_arrays(self, node: s.Statement, frame: Frame | None = None) -> bool:
        """Whether a statement can run on arrays, if need be after drawing its random members.

        For a set, parameter or variable, `frame` has the members that are about to be made.
        False if only the tuple evaluator can tell which are used, or in what order.
        """
        if not self.needs_tuples(node):
            return True
        if self.by_tuple or RANDOM in self.analysis.mentions(node):
            return False
        from mathprog_core.evaluation.first_use import draws  # few models need it

        return draws.draw_ahead(self, node, frame or Frame(self)) or draws.draw_in_turn(self, node)

    def use_shows(self, node: Node) -> bool:
        """Whether the output could tell that the node was evaluated for rows that none needs."""
        reach = self.analysis.reach(node) if self.analysis.watched or self.awaiting_table else ()
        for declaration in filter(self.keeps_defaults, reach):
            store = self.objects[declaration]
            if not isinstance(store, ParameterStore) or store.has_formula():
                return True
        return False

    def keeps_defaults(self, declaration: object) -> bool:
        """Whether it matters which defaulted members have been used."""
        return declaration in self.analysis.watched or declaration in self.awaiting_table

    def constant(self, node: e.Expression, compute: Callable[[Any, Frame], Any]) -> Any:
        """The value of a node with no free dummies, computed once in a statement."""
        if (node, compute) not in self._constants:
            self._constants[node, compute] = compute(node, Frame(self))
        return self._constants[node, compute]

    def forget_constants(self) -> None:
        self._constants.clear()
        self.tabulations.clear()

    def entries(self, domain: e.Domain) -> list[e.Entry]:
        if domain not in self.analysis.entries:
            splits = self.tuning.splits_products
            entries = plan.simple_entries(domain, self.analysis) if splits else domain.entries
            self.analysis.entries[domain] = list(entries)
        return self.analysis.entries[domain]

    def guarded(self, node: e.Iterated) -> tuple[e.Domain, Any]:
        if node not in self.analysis.guarded:
            self.analysis.guarded[node] = plan.guarded(node)
        return self.analysis.guarded[node]

    def domain_columns(self, domain: e.Domain | None) -> list[Codes]:
        node = domain and e.DomainSet(domain.span, e.Type.SET, len(domain.dummies), domain)
        return sets.family(node, Frame(self)).relation.columns if node else []

    def given(self, declaration: s.Declaration) -> Given | None:
        if declaration not in self._given:
            if given := self.provided.get(declaration.name):
                given = with_domain_spelling(self, declaration, given)
            if changes := self._amendments.get(declaration.name):
                changes = cast(GivenParameter, with_domain_spelling(self, declaration, changes))
                given = amended(given, changes) if isinstance(given, GivenParameter) else changes
            elif given is None and isinstance(declaration, s.SetDeclaration) and declaration.gather:
                source, order = declaration.gather
                relation = self.set_store(source).family([], declaration.span).relation
                given = gathered(relation, source.name, order, declaration.subscript_count)
            self._given[declaration] = given
        return self._given[declaration]

    def given_members(self, declaration: s.Declaration) -> Given | None:
        """`given`, if that has any member."""
        given = self.given(declaration)
        is_blank = isinstance(given, GivenParameter) and not len(given.values)
        return given if given and not is_blank and all(map(len, given.subscripts)) else None

    def known_data(self) -> dict[s.Declaration, Given]:
        """Each object's data, as far as it takes no evaluation to settle how it is spelt."""
        declarations = map(self.model.declarations.__getitem__, self.provided)
        unused = {d: self.provided[d.name] for d in declarations if not getattr(d, "within", ())}
        return unused | {declaration: given for declaration, given in self._given.items() if given}

    def provide(self, declaration: s.Declaration, given: Given) -> None:
        """Start an object afresh, with a table's data."""
        self.provided[declaration.name] = given
        self.awaiting_table.discard(declaration)
        self._given.pop(declaration, None)
        self.objects[declaration] = self._new_store(declaration)
        self.analysis.set_settled(declaration, False)
        if members := self.tuple_members.get(declaration):
            members.has_data = members.is_loaded = False

    def take_over(self, earlier: Engine, declaration: s.Declaration) -> None:
        """Begin with the members that an earlier engine has made of an object."""
        self.objects[declaration] = earlier.objects[declaration].copied_to(self)
        if declaration in earlier._given:
            self._given[declaration] = earlier._given[declaration]

    def stored_value(self, declaration: s.Declaration, key: Key, suffix: str, span: Span) -> Any:
        """One member from its store, for the tuple evaluator."""
        store = self.objects[declaration]
        if isinstance(store, SetStore):
            return Elements(self.symbols.tuples(store.family([], span).relation.columns))
        found = store.lookup([self.symbols.encode([symbol]) for symbol in key], suffix, span)
        return self.symbols.value(int(found[0])) if found.dtype == np.int32 else float(found[0])
