"""The state of one run, which the array engine and the tuple evaluator share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet, ModelData
from mathprog_core.evaluation import inputs
from mathprog_core.evaluation.analysis import RANDOM, Analysis, Node
from mathprog_core.evaluation.arrays import plan, sets
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.functions.operators import FUNCTIONS
from mathprog_core.evaluation.functions.random_stream import RandomStream
from mathprog_core.evaluation.objects.base import LazyStore, ModelObject
from mathprog_core.evaluation.objects.constraints import ConstraintStore
from mathprog_core.evaluation.objects.numbering import VariableNumbering
from mathprog_core.evaluation.objects.parameters import ParameterStore
from mathprog_core.evaluation.objects.sets import SetStore
from mathprog_core.evaluation.objects.variables import VariableStore
from mathprog_core.evaluation.time_keys import with_domain_spelling
from mathprog_core.evaluation.tuples.drawing import draw_members
from mathprog_core.evaluation.tuples.elements import Elements, Key
from mathprog_core.evaluation.tuples.evaluator import TupleEvaluator
from mathprog_core.matrix.solution import SolutionValues
from mathprog_core.source import Span
from mathprog_core.store.arrays import Codes, Rows
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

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


class Engine:
    """What the evaluation of one model shares: its data, and the members made so far.

    `objects` has the array engine's store for each declaration, `tuples` is the tuple evaluator,
    and `numbering` numbers the members of variables. Only the engine's own methods change its
    attributes. With `by_tuple`, the tuple evaluator does all the work.
    """

    def __init__(
        self,
        model: s.Model,
        data: ModelData,
        seed: int,
        tuning: Tuning,
        *,
        by_tuple: bool,
        display_order: Callable[[s.Declaration], Rows] | None = None,
    ) -> None:
        self.display_order = display_order  # rearranges members that are in domain order
        self.model, self.symbols, self.tuning, self.by_tuple = model, data.symbols, tuning, by_tuple
        self.analysis = Analysis(model)
        self.is_random = self.analysis.is_random
        self.stream = RandomStream(seed)
        self.functions = FUNCTIONS | self.stream.functions
        self.objects = {d: _STORES[type(d)](self, d) for d in model.declarations.values()}
        self.provided = dict(data.given)
        self._awaiting_table = {
            target
            for statement in model.statements
            if isinstance(statement, s.TableIn)
            for target in statement.targets
            if target.name not in data.overriding
        }

        self.numbering = VariableNumbering()
        self.tuples = TupleEvaluator(self)
        self.row_solution: SolutionValues | None = None
        self.column_solution: SolutionValues | None = None

        self._amendments = data.amendments
        self._given: dict[s.Declaration, GivenSet | GivenParameter | None] = {}
        self._constants: dict[tuple[e.Expression, object], Any] = {}
        self._guarded: dict[e.Iterated, tuple[e.Domain, Any]] = {}
        self._entries: dict[e.Domain, list[e.Entry]] = {}

    def accept_solution(self, rows: SolutionValues, columns: SolutionValues) -> None:
        self.row_solution, self.column_solution = rows, columns

    def is_sequential(self, declaration: s.Declaration) -> bool:
        return self.by_tuple or self.analysis.is_sequential(declaration)

    def needs_tuples(self, statement: Node) -> bool:
        return self.by_tuple or not self.analysis.draws_in_row_order(statement, self._is_drawn)

    def ready_for_arrays(
        self, statement: s.Constraint | s.TableOut, in_order: Sequence[e.Expression]
    ) -> bool:
        """Whether the statement can run on arrays, if need be after drawing its random members."""
        if not self.needs_tuples(statement):
            return True
        if self.by_tuple or RANDOM in self.analysis.mentions(statement):
            return False
        draw_members(self.tuples.compiler(), statement.domain, in_order)
        return True

    def _is_drawn(self, declaration: s.Declaration) -> bool:
        count, store = self.tuples.known_count(declaration), self.objects[declaration]
        if not count or not isinstance(store, ParameterStore | SetStore):
            return False
        return count == store.layout.span

    def keeps_defaults(self, declaration: s.Declaration) -> bool:
        """Whether it matters which defaulted members have been used."""
        return declaration in self.analysis.watched or declaration in self._awaiting_table

    def constant(self, node: e.Expression, compute: Callable[[Any, Frame], Any]) -> Any:
        """The value of a node with no free dummies, computed once in a statement."""
        if (node, compute) not in self._constants:
            self._constants[node, compute] = compute(node, Frame(self))
        return self._constants[node, compute]

    def forget_constants(self) -> None:
        self._constants.clear()

    def entries(self, domain: e.Domain) -> list[e.Entry]:
        if domain not in self._entries:
            splits = self.tuning.splits_products
            entries = plan.simple_entries(domain, self.analysis) if splits else domain.entries
            self._entries[domain] = list(entries)
        return self._entries[domain]

    def guarded(self, node: e.Iterated) -> tuple[e.Domain, Any]:
        if node not in self._guarded:
            self._guarded[node] = plan.guarded(node)
        return self._guarded[node]

    def domain_columns(self, domain: e.Domain | None) -> list[Codes]:
        if domain is None:
            return []
        node = e.DomainSet(domain.span, e.Type.SET, len(domain.dummies), domain)
        return sets.family(node, Frame(self)).relation.columns

    def lazy_store(self, declaration: s.Declaration) -> LazyStore:
        store = self.objects[declaration]
        assert isinstance(store, LazyStore)
        return store

    def set_store(self, declaration: s.Declaration) -> SetStore:
        store = self.objects[declaration]
        assert isinstance(store, SetStore)
        return store

    def parameter_store(self, declaration: s.Declaration) -> ParameterStore:
        store = self.objects[declaration]
        assert isinstance(store, ParameterStore)
        return store

    def variable_store(self, declaration: s.Declaration) -> VariableStore:
        store = self.objects[declaration]
        assert isinstance(store, VariableStore)
        return store

    def given(self, declaration: s.Declaration) -> GivenSet | GivenParameter | None:
        if declaration not in self._given:
            if given := self.provided.get(declaration.name):
                given = with_domain_spelling(self, declaration, given)
            if changes := self._amendments.get(declaration.name):
                changes = with_domain_spelling(self, declaration, changes)
                given = (
                    inputs.amended(given, changes) if isinstance(given, GivenParameter) else changes
                )
            elif given is None and isinstance(declaration, s.SetDeclaration) and declaration.gather:
                source, order = declaration.gather
                relation = self.set_store(source).family([], declaration.span).relation
                given = inputs.gathered(relation, source.name, order, declaration.subscript_count)
            self._given[declaration] = given
        return self._given[declaration]

    def provide(self, declaration: s.Declaration, given: GivenSet | GivenParameter) -> None:
        """Start an object afresh, with a table's data."""
        self.provided[declaration.name] = given
        self._awaiting_table.discard(declaration)
        self._given.pop(declaration, None)
        self.objects[declaration] = _STORES[type(declaration)](self, declaration)
        self.tuples.expect_new_data(declaration)

    def prepare(self, declaration: s.Declaration) -> None:
        store = self.objects[declaration]
        assert isinstance(store, ParameterStore | SetStore)
        store.prepare()

    def stored_value(self, declaration: s.Declaration, key: Key, suffix: str, span: Span) -> Any:
        """One member from its store, for the tuple evaluator."""
        store = self.objects[declaration]
        if isinstance(store, SetStore):
            return Elements(self.symbols.tuples(store.family([], span).relation.columns))
        found = store.lookup([self.symbols.encode([symbol]) for symbol in key], suffix, span)
        return self.symbols.value(int(found[0])) if found.dtype == np.int32 else float(found[0])
