"""Generates a model again after its data has changed, evaluating only what the change reaches.

No instance is changed for that. A new one starts from copies of an earlier one's objects, which
share their arrays. So a refused change, and the results so far, leave each other alone.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from mathprog_core.data.given import Given, ModelData
from mathprog_core.errors import ModelError, listed
from mathprog_core.evaluation import table_statements
from mathprog_core.evaluation.analysis import (
    CLOCK,
    RANDOM,
    Analysis,
    Traced,
    displayed_whole,
    nested,
    walk,
)
from mathprog_core.evaluation.assembly import assemble, fixed_members, with_new_numbers
from mathprog_core.evaluation.instance import Instance, Observer, evaluating, is_term_list
from mathprog_core.matrix.problem import Problem
from mathprog_core.store.arrays import Array, joined
from mathprog_core.store.symbols import Symbol
from mathprog_core.syntax import statements as s
from mathprog_core.tables.exchange import InputOutput
from mathprog_core.tables.recorder import Reads

_MATRIX = "the matrix"


class KeptInstance(Instance):
    """An instance that later ones can start from, and that itself starts from an `earlier` one.

    A table is read again only if the change reaches its arguments, or `reads` has other data for
    it. `is_silent` leaves out the statements that only write. With a `reason`, the whole matrix is
    made again. `remade` says by name what was evaluated again, and why.
    """

    def __init__(
        self,
        model: s.CheckedModel,
        data: ModelData,
        seed: int,
        earlier: KeptInstance | None,
        *,
        reads: Reads | None = None,
        is_silent: bool = True,
        reason: str = "",
    ) -> None:
        if earlier and (why := _why_afresh(model, earlier)):
            reason, earlier = why, None
        self._first_analysis: Analysis = earlier._first_analysis if earlier else Analysis(model)
        analysis = copy(self._first_analysis) if earlier else self._first_analysis
        super().__init__(model, data, seed=seed, analysis=analysis)
        self.remade: dict[str, str] = {}
        self.has_idle_members = False
        self._has_same_pattern = True  # of terms, over the same columns, as the earlier one
        self._mentioned: dict[s.Statement, Array] = {}  # the variables' members in each statement
        self._earlier: KeptInstance | None = None  # while its matrix is taken over
        self._changed: list[s.Declaration] = []
        self._stale = Traced(self.engine.analysis)
        if is_silent:
            self._above, self._below = map(self._without_outputs, (self._above, self._below))
        if reason:
            self.remade[_MATRIX] = reason
        if earlier:
            self._take_over(earlier, reads)

    def release(self) -> None:
        """Free its memory now, as its objects refer to each other. Its problem stays of use."""
        vars(self.engine).clear()
        vars(self).clear()

    def remade_text(self) -> str:
        by_cause: dict[str, list[str]] = {}
        for name, cause in self.remade.items():
            by_cause.setdefault(cause, []).append(name)
        return "; ".join(f"{listed(x)} ({cause})" for cause, x in by_cause.items()) or "nothing"

    def _without_outputs(self, statements: Sequence[s.Statement]) -> tuple[s.Statement, ...]:
        """Those stay that check, or draw numbers, or may write what a later table reads."""
        tables = (each for each in self.model.statements if isinstance(each, s.TableIn))
        last_read = max(map(self.model.statements.index, tables), default=0)
        needed = set(self.model.statements[:last_read])
        return tuple(
            each
            for each in statements
            if not isinstance(each, s.TableOut | s.Printf | s.Display | s.For)
            or each in needed
            or self.engine.is_random(each)
            or s.Check in map(type, nested(each))
        )

    def _take_over(self, earlier: KeptInstance, reads: Reads | None) -> None:
        engine, stale, declarations = self.engine, self._stale, self.model.declarations
        old, new = earlier.data, self.data
        names = _differing(old.given, new.given) | _differing(old.amendments, new.amendments)
        self._note_changes([declarations[name] for name in sorted(names)])
        done: set[s.Statement] = set()
        for each in self.model.above_solve:
            if isinstance(each, s.SetDeclaration) and each.gather and each.gather[0] in stale:
                stale.add(each)
            elif isinstance(each, s.TableIn) and self._keeps_table(each, earlier, reads):
                done.add(each)
        checks = (each for each in self._above if isinstance(each, s.Check))
        done.update(each for each in checks if not stale.is_reached_by(each))
        self._above = tuple(each for each in self._above if each not in done)

        variables = [each for each in declarations.values() if isinstance(each, s.Variable)]
        for each in declarations.values():
            if isinstance(each, s.Valued) and not (each in stale or engine.is_sequential(each)):
                engine.take_over(earlier.engine, each)
        domains = (each.domain for each in variables if each.domain)
        if domain := next(filter(stale.is_reached_by, domains), None):
            self.remade[_MATRIX] = self._cause(domain)
        if _MATRIX in self.remade:
            return
        self._earlier, engine.numbering = earlier, copy(earlier.engine.numbering)
        for each in variables:
            engine.take_over(earlier.engine, each)

    def _note_changes(self, declarations: list[s.Declaration]) -> None:
        self._changed += [each for each in declarations if each not in self._changed]
        self._stale.add(*declarations)

    def _keeps_table(self, table: s.TableIn, earlier: KeptInstance, reads: Reads | None) -> bool:
        wanted = [each for each in table.filled if each.name not in self.data.overriding]
        if not wanted:
            return True
        old = earlier.history.reads.get(position := table.span.position, {})
        new = old if reads is None else reads.get(position)
        if self._changed and old:
            with evaluating(table):
                bound = table_statements.bound_parameters(earlier.engine, table)
            if self._stale.is_reached_by(table) or any(each in self._stale for each in bound):
                new = None
        if not isinstance(new, Mapping) or not all(
            each.name in new and each.name not in self.data.given for each in wanted
        ):
            cause = self._cause(table) if self._changed else "it was read again"
            self.remade[f"table {table.name}"] = cause
            self._note_changes([*wanted])
            return False
        found = {each.name: new[each.name] for each in wanted}
        self._note_changes([x for x in wanted if not _is_same(old.get(x.name), found[x.name])])
        for each in wanted:
            self.engine.provide(each, found[each.name])
        self.history.reads[position] = new if len(found) == len(new) else found
        return True

    def _cause(self, node: Any) -> str:
        reach = self.engine.analysis.reach(node)
        names = [each.name for each in self._changed if each in reach]
        return f"{listed(names or [each.name for each in self._changed])} changed"

    def run(
        self, statements: Sequence[s.Statement], io: InputOutput, observer: Observer | None = None
    ) -> None:
        if self.history.solutions:
            return super().run(statements, io, observer)
        engine, earlier = self.engine, self._earlier
        for group in _groups(statements):
            if not isinstance(first := group[0], s.Constraint):
                super().run(group, io, observer)
            elif earlier and not any(map(self._is_reached, group)):
                self._take_rows(group, earlier)
            else:
                mentioned = engine.numbering.mentioned = []
                super().run(group, io, observer)
                engine.numbering.mentioned = None
                self._mentioned[first] = engine.numbering.among(mentioned).nonzero()[0]
                if earlier:
                    self.remade[first.name] = self._cause(first)
                    old, new = (_pattern(each, group) for each in (earlier, self))
                    self._has_same_pattern &= all(map(np.array_equal, old, new))
        # Only now, as a table may have brought their data.
        for each in self.model.declarations.values() if earlier else ():
            if isinstance(each, s.Variable) and each in self._stale:
                with evaluating(each):
                    engine.variable_store(each).renew_bounds()
                self.remade[f"the bounds of {each.name}"] = self._cause(each)
                self._has_same_pattern = False

    def _is_reached(self, statement: s.Statement) -> bool:
        """A constraint depends on which members a variable has, and not on their bounds."""
        if not self._changed:
            return False
        terms = getattr(statement, "terms", None)
        uses = [use.parameter for use in terms.uses] if terms else None
        named = self._first_analysis.mentions(statement) if uses is None else uses
        return any(isinstance(each, s.Valued) and each in self._stale for each in named)

    def _take_rows(self, group: Sequence[Any], earlier: KeptInstance) -> None:
        self._mentioned[group[0]] = earlier._mentioned[group[0]]
        self._begun += group
        for each in group:
            self.engine.take_over(earlier.engine, each)
            store = self.engine.constraint_store(each)
            store.start, self._row_count = self._row_count, self._row_count + store.size

    def _assemble(self, name: str) -> Problem:
        engine, earlier, self._earlier = self.engine, self._earlier, None
        if earlier and self._has_same_pattern and not _differing(earlier.data.holds, engine.holds):
            if self.remade or earlier.data.objective != self.data.objective:
                return with_new_numbers(engine, earlier.problem)
            return earlier.problem._replace(symbols=engine.symbols)
        if earlier:
            groups = [*self._mentioned.values(), fixed_members(engine)]
            self.has_idle_members = not engine.numbering.among(groups).all()
        return assemble(engine, name, keeps_terms=True)


def regenerated(
    model: s.CheckedModel,
    data: ModelData,
    seed: int,
    earlier: KeptInstance | None,
    io: InputOutput,
    facts: Mapping[str, Symbol],
    reads: Reads | None = None,
    observer: Observer | None = None,
) -> KeptInstance:
    """A silent instance with its problem. Its variables have just the members of a fresh one's."""
    instance = KeptInstance(model, data, seed, earlier, reads=reads)
    if earlier and _MATRIX not in instance.remade:
        with suppress(ModelError):  # it may be in the bound of a member that is needed no more
            instance.generate(io, observer)
            if not instance.has_idle_members:
                return instance
        instance.release()
        reason = "a member of a variable is no longer used"
        instance = KeptInstance(model, data, seed, earlier, reads=reads, reason=reason)
    instance.history.facts.update(facts)
    instance.generate(io, observer)
    return instance


def _groups(statements: Sequence[s.Statement]) -> Iterator[list[s.Statement]]:
    """Each statement alone, but for term lists, which are generated together."""
    active = (each for each in statements if not isinstance(each, s.Lazy))
    for is_together, group in groupby(active, is_term_list):
        run = list(group)
        yield from [run] if is_together else ([each] for each in run)


def _pattern(instance: KeptInstance, group: Sequence[Any]) -> list[Array]:
    """Where these constraints have terms, and which members of variables they mention."""
    stores = list(map(instance.engine.constraint_store, group))
    counts = joined([part for store in stores for part in store.counts], np.int32)
    variables = joined([part for store in stores for part in store.variables], np.int32)
    return [counts, variables, instance._mentioned[group[0]]]


def _writes_outside(statement: s.Statement) -> bool:
    if isinstance(statement, s.TableIn):
        texts = (str(getattr(node, "value", "")) for node in walk(*statement.arguments[2:]))
        return bool(re.search(table_statements.MAY_CHANGE, " ".join(texts)))
    return isinstance(statement, s.TableOut) or bool(getattr(statement, "file", None))


def _why_afresh(model: s.CheckedModel, earlier: Instance) -> str:
    if earlier.model is not model:
        return "a constant was given a value"
    for each in earlier.engine.analysis.watched:  # it would show those that earlier data has used
        if isinstance(each, s.Valued) and earlier.engine.valued_store(each).has_formula():
            return f"the model displays {each.name}, which has a default"
    return obstacle(model)


@lru_cache(maxsize=8)
def obstacle(model: s.CheckedModel) -> str:
    """Why no part of this model can be evaluated by itself, if that is so."""
    above = [each for each in model.above_solve if not is_term_list(each)]
    passing = Traced(Analysis(model), [RANDOM, CLOCK, *model.run_facts()])
    if any(map(passing.is_reached_by, above)):
        return "the model draws random numbers or reads the clock"
    has_suffix = re.search(r"\.\s*[lu]b\b", "".join(model.texts))
    if has_suffix and any(getattr(node, "suffix", "") for node in walk(*model.above_solve)):
        return "the model uses .lb or .ub above solve"
    if displayed_whole(*above):
        return "the model displays an object above solve"
    has_written = False
    for each in above:
        has_written |= any(map(_writes_outside, nested(each)))
        if has_written and isinstance(each, s.TableIn):
            return f"table {each.name} may read what the model has written"
    return ""


def _differing(old: Mapping[str, Given], new: Mapping[str, Given]) -> set[str]:
    return {name for name in {*old, *new} if not _is_same(old.get(name), new.get(name))}


def _is_same(old: Given | None, new: Given | None) -> bool:
    if old is new or old is None or new is None:
        return old is new
    parts = (field for field in old._fields if field != "origin")
    return all(np.array_equal(getattr(old, field), getattr(new, field)) for field in parts)
