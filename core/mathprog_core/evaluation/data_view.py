"""Looks at a model's data before its run, to tell which members a change to the data reaches."""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy

import numpy as np

from mathprog_core.data.given import Given, GivenParameter, GivenSet, ModelData, Named, kept_part
from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import Traced
from mathprog_core.evaluation.arrays import plan, sets
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.engine import Engine, Tuning
from mathprog_core.evaluation.instance import evaluating
from mathprog_core.store.arrays import Array, Codes, Mask, filled
from mathprog_core.store.index import plain
from mathprog_core.store.symbols import Symbol
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s


class DataView:
    """A model with its data, of which no statement has run."""

    def __init__(self, model: s.CheckedModel, data: ModelData) -> None:
        self._model, self._data = model, data
        self._engine = Engine(model, data, 1, Tuning(), by_tuple=False)

    def dependants(self, declaration: s.Declaration) -> list[str]:
        """The names of this object, and of the sets and parameters whose declarations reach it."""
        reaches = Traced(self._engine.analysis, [declaration]).is_reached_by
        valued = (each for each in self._model.declarations.values() if isinstance(each, s.Valued))
        return [each.name for each in valued if each is declaration or reaches(each)]

    def given_set(self, declaration: s.SetDeclaration) -> GivenSet:
        """A simple set's data, or else the members that its formula gives."""
        if isinstance(given := self._engine.given(declaration), GivenSet):
            return given
        self._refuse_draws(declaration)
        with evaluating(declaration):
            relation = self._engine.set_store(declaration).family([], declaration.span).relation
        return GivenSet(relation.columns, Named("the model"))

    def matching(
        self,
        parameter: s.Parameter,
        pattern: Sequence[Symbol | None],
        *,
        with_values: bool,
        zeros: bool,
    ) -> tuple[list[Codes], Array]:
        """The subscripts of the members that have these symbols (None is any), and their values.

        `with_values` leaves out the members that have none. Without it, the values mean nothing.
        Without `zeros`, a default of 0 may be left out too, as the domain may be vast.
        """
        engine, store = self._engine, self._engine.parameter_store(parameter)
        self._refuse_draws(parameter if with_values else parameter.domain)
        with evaluating(parameter):
            given = engine.given(parameter)
            if with_values and isinstance(given, GivenParameter):
                fits = np.ones(len(given.values), bool)
                for column, symbol in zip(given.subscripts, pattern, strict=True):
                    fits &= symbol is None or column == engine.symbols.code(symbol)
                is_zero = getattr(parameter.default, "value", given.default) == 0
                if not store.has_formula() or (is_zero and not zeros and fits.any()):
                    return [column[fits] for column in given.subscripts], given.values[fits]
            columns = engine.domain_columns(_with_symbols(parameter.domain, pattern))
            size = len(columns[0]) if columns else 1
            if with_values and not (size and store.has_formula()):
                return columns, np.empty(0)
            found = store.lookup(columns, "", parameter.span) if with_values else np.zeros(1)
            return columns, filled(found, size)

    def narrowed(
        self, declaration: s.SetDeclaration, kept: Mask
    ) -> tuple[ModelData, dict[str, int]]:
        """The data with only these members of a set, and how many records each object has lost.

        A record goes if it fitted its object's declaration before, and no longer does.
        """
        data, whole, left_out = copy(self._data), self.given_set(declaration), {}
        data.given, data.overriding = dict(data.given), {*data.overriding, declaration.name}
        names = self.dependants(declaration)
        awaited = self._model.filled_by_tables - data.overriding
        names = [n for n in names if n not in awaited and n in {**data.given, **data.amendments}]
        data.amendments = {n: each for n, each in data.amendments.items() if n not in names}
        data.given[declaration.name] = kept_part(whole, np.ones(0, bool), kept)
        after = DataView(self._model, data)
        for each in (self._model.declarations[name] for name in names if name != declaration.name):
            given = self._engine.given(each)
            assert given is not None
            with suppress(ModelError):  # the run will meet this fault, if it uses the object
                masks = zip(self._fitting(each, given), after._fitting(each, given), strict=True)
                members, records = (now | ~before for before, now in masks)
                given = kept_part(given, members, records)
                if count := int(np.count_nonzero(~records)):
                    left_out[each.name] = count
            data.given[each.name] = given
            after._engine.provide(each, given)
        return data, left_out

    def _fitting(self, declaration: s.Declaration, given: Given) -> tuple[Mask, Mask]:
        """Which members are in the domain. And which records are, with a set's also `within`."""
        store, frame = self._engine.lazy_store(declaration), Frame(self._engine)
        members = np.ones(len(given.subscripts[0]) if given.subscripts else 1, bool)
        with evaluating(declaration):
            if given.subscripts and len(members):
                members = store.has(given.subscripts)
                if members.any():
                    inside = [column[members] for column in given.subscripts]
                    frame = store.layout.frame(plain(store.layout.positions(inside)))
            if isinstance(given, GivenParameter):
                return members, members[: len(given.values)]
            assert isinstance(declaration, s.SetDeclaration)
            size = len(given.components[0])
            owners = np.zeros(size, np.intp) if given.owners is None else given.owners
            records, rows = members[owners], members.cumsum() - 1
            for superset in declaration.within:
                if records.any():
                    tuples = [column[records] for column in given.components]
                    owning = frame.select(rows[owners[records]])
                    records[records] = sets.contains(superset, tuples, owning)
            return members, records

    def _refuse_draws(self, node: s.Declaration | e.Domain | None) -> None:
        if node is not None and self._engine.is_random(node):
            hint = "Give it as data first, as by `export`."
            message = "this is drawn at random, and so is not known before the run"
            raise ModelError(message, node.span, hint)


def _with_symbols(domain: e.Domain | None, pattern: Sequence[Symbol | None]) -> e.Domain | None:
    """The part of a domain in which dummies have these symbols."""
    if domain is None:
        return None
    span, tests = domain.span, list(filter(None, [domain.predicate]))
    for dummy, symbol in zip(domain.dummies, pattern, strict=True):
        if symbol is not None:
            kind = e.Type.SYMBOL if isinstance(symbol, str) else e.Type.NUMBER
            index = e.DummyReference(span, e.Type.SYMBOL, 0, dummy)
            value = e.Literal(span, kind, 0, symbol)
            tests.insert(0, e.Comparison(span, e.Type.LOGICAL, 0, "=", index, value))
    return plan.domain_of(span, domain.entries, tests)
