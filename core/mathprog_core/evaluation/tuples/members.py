"""The members of model objects as the tuple evaluator sees them: dictionaries by subscripts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property, partial
from itertools import count
from typing import TYPE_CHECKING, Any

from mathprog_core.data.given import Given, GivenParameter
from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import RANDOM, has_rules
from mathprog_core.evaluation.arrays.plan import admission
from mathprog_core.evaluation.faults import PastLimit, located
from mathprog_core.evaluation.operators import COMPARISONS, LARGEST, number_or_nan, symbol_order
from mathprog_core.evaluation.time_keys import twin_hints
from mathprog_core.evaluation.tuples.sets import Closure, Elements, Environment, MemberTest
from mathprog_core.evaluation.tuples.writer import Writer
from mathprog_core.limits import DEEPEST_RECURSION, MOST_NAMES_COMPARED
from mathprog_core.source import Span
from mathprog_core.store.symbols import Key, member_name, plain_text, quoted_text, tuple_text
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Type

if TYPE_CHECKING:
    from mathprog_core.evaluation.tuples.evaluator import TupleEvaluator

_UNWATCHED_DEPTH = 1000  # looking for cycles is costly, and any cycle gets this deep


class StageEnded(Exception):
    """Holds what computes the member at which a recursion's next stage begins, and its depth."""


class AllDrawn(Exception):
    """A random object has just got its last member. See `draws.draw_in_turn`."""


class MemberCache:
    """The members of one object that the tuple evaluator has met; the base of the others."""

    def __init__(self, tuples: TupleEvaluator, declaration: s.Declaration) -> None:
        self.tuples, self.engine = tuples, tuples.engine
        self.declaration = declaration
        # The values so far, by suffix. Closures hold on to these, so none is ever replaced.
        self.known: dict[str, dict[Key, Any]] = defaultdict(dict)

    def value(self, key: Key, suffix: str, span: Span) -> Any:
        found = self.known[suffix].get(key)
        return self.compute(key, suffix, span) if found is None else found

    def compute(self, key: Key, suffix: str, span: Span) -> Any:
        """The value of a member that is not known yet, referred to at `span`."""
        self.enter(key, span)
        self.known[suffix][key] = self.engine.stored_value(self.declaration, key, suffix, span)
        return self.known[suffix][key]

    @cached_property
    def enter(self) -> Callable[[Key, Span], Environment]:
        """Gives the domain's dummies at a member, which must be in the domain."""
        writer = self._writer()
        return writer.function(writer.environment)

    def _writer(self) -> Writer:
        """Begins a function of a member's key, which it first tests against the domain."""
        self.engine.expect_members(self.declaration)
        writer = Writer(self.tuples, self.declaration.dummies)
        for test in admission(self.declaration.domain):
            refusal = writer.call(partial(self._outside_domain, test), writer.environment, "span")
            writer.line(f"if not {writer.logical(test)}: raise {refusal}")
        return writer

    def _outside_domain(self, test: e.Expression, env: Environment, span: Span) -> ModelError:
        name, domain = self.declaration.name, self.declaration.domain
        assert domain
        member = member_name(name, [env[dummy] for dummy in domain.dummies])
        if isinstance(test, e.Membership) and test is not domain.predicate:
            element = self.tuples.key(test.components)(env)
            cure = _likely_cure(self.tuples, domain, test.set, element, env)
            hint = f"{tuple_text(element)} is not in {test.set.span.one_line}{cure}".rstrip()
        else:
            hint = f"It does not meet the condition {test.span.one_line}."
        return ModelError(f"{member} is outside the domain of {name}", span, hint)


class VariableMembers(MemberCache):
    """A variable's members. With no suffix, a value is a place in `TupleEvaluator.variables`."""

    declaration: s.Variable

    def compute(self, key: Key, suffix: str, span: Span) -> Any:
        bounds = self.known["bounds"]
        if key not in bounds:
            bounds[key] = self._bounds(key, span)
        if suffix:
            return bounds[key] if suffix == "bounds" else super().compute(key, suffix, span)
        variables = self.tuples.variables
        place = self.known[""][key] = len(variables)
        variables.append((self.declaration, key))
        return place

    @cached_property
    def _bounds(self) -> Callable[[Key, Span], tuple[float, float]]:
        writer, lower, upper = self._writer(), self.declaration.lower, self.declaration.upper
        least = writer.number(lower) if lower else writer.constant(-LARGEST)
        if upper is None:
            most = writer.constant(LARGEST)
        else:
            most = least if upper is lower else writer.number(upper)
        return writer.function(f"{least}, {most}")


class ValuedMembers(MemberCache):
    """A parameter's members, each a number or a symbol, or a set's, each an `Elements`."""

    declaration: s.Valued

    def __init__(self, tuples: TupleEvaluator, declaration: s.Declaration) -> None:
        super().__init__(tuples, declaration)
        self._values = self.known[""]
        self.has_data = False  # the given data has been taken in
        self.is_loaded = False  # so have the members that the store has drawn
        self.stop_at: int | None = None  # the number of random members at which to raise AllDrawn

    def compute(self, key: Key, suffix: str, span: Span) -> Any:
        if not self.is_loaded:
            self.load()
            if key in self._values:
                return self._values[key]
        if key or self.engine.by_tuple or self.engine.analysis.is_recursive(self.declaration):
            return self.compute_alone(key, span)
        value = self._values[key] = self.engine.stored_value(self.declaration, key, "", span)
        return value

    def evaluate(self, keys: list[Key], span: Span) -> list[Any]:
        """The values of members in turn, for their store."""
        found = []
        for key in keys:
            if not self.is_loaded:
                self.load()
            value = self._values.get(key)
            found.append(self.compute_alone(key, span) if value is None else value)
        return found

    @cached_property
    def compute_alone(self) -> Callable[[Key, Span], Any]:
        """Evaluates and checks a member's formula, without turning to its store."""
        writer, declaration = self._writer(), self.declaration
        if node := declaration.assigned or declaration.default:
            value = writer.typed(node, getattr(declaration, "type", Type.SET))
        else:
            value = writer.assign(writer.call(self._data_default, "key", "span"))
        if has_rules(declaration):
            writer.line(writer.call(self.check, "key", value, writer.environment))
        writer.line(f"{writer.constant(self._values)}[key] = {value}")
        if RANDOM in self.engine.analysis.mentions(declaration):
            stop_at, known = f"{writer.constant(self)}.stop_at", writer.constant(self._values)
            stop = f"raise {writer.constant(AllDrawn)}"
            writer.line(f"if {stop_at} and {stop_at} == len({known}): {stop}")
        evaluate = writer.function(value)
        is_recursive = self.engine.analysis.is_recursive(declaration)
        return self._guarded(evaluate) if is_recursive else evaluate

    def _guarded(self, evaluate: Callable[[Key, Span], Any]) -> Callable[[Key, Span], Any]:
        """The same function, but it stops a recursion that has no end."""
        declaration, evaluator, waiting = self.declaration, self.tuples, set[Key]()

        def guarded(key: Key, span: Span) -> Any:
            evaluator.steps += 1
            if evaluator.steps > evaluator.next_pause:
                evaluator.pause()
            depth = evaluator.depth = evaluator.depth + 1
            try:
                if depth < _UNWATCHED_DEPTH:
                    return evaluate(key, span)
                if key in waiting or depth > DEEPEST_RECURSION:
                    raise _endless(member_name(declaration.name, key), span, key in waiting)
                waiting.add(key)
                if depth == _UNWATCHED_DEPTH and not self.engine.is_random(declaration):
                    return evaluator.in_stages(partial(evaluate, key, span))
                if depth >= evaluator.stage_end:
                    evaluator.end_stage(partial(evaluate, key, span))
                return evaluate(key, span)
            except (ModelError, StageEnded) as error:
                error.__traceback__ = None  # it would keep every frame on the way back
                raise
            finally:
                evaluator.depth = depth - 1
                if waiting:
                    waiting.discard(key)

        return guarded

    def load(self) -> None:
        """Take in what this evaluator must not compute: given data, and members drawn on arrays."""
        if not self.has_data:
            self._load_data()
        if RANDOM in self.engine.analysis.mentions(self.declaration):
            self._values.update(self.engine.valued_store(self.declaration).hand_over())
        self.is_loaded = True

    def _load_data(self) -> None:
        """Take in the given data. Whichever evaluator owns the object checks it."""
        engine = self.engine
        given = engine.given(self.declaration)
        is_owner = engine.is_sequential(self.declaration)
        if not is_owner:
            engine.valued_store(self.declaration).prepare()
        records = self._records(given) if given else []
        self._values.update((key, value) for key, value, _ in records)
        self.has_data = self.is_loaded = True
        if is_owner and given:
            engine.expect_members(self.declaration)
            try:
                for key, value, record in records:
                    self.check_given(key, value, given, record)
            except (ModelError, AllDrawn):
                self._values.clear()
                self.has_data = self.is_loaded = False
                raise

    def check_given(self, key: Key, value: Any, given: Given, record: int) -> None:
        """Check a member and any `value`. `record` is its place, or that of its first tuple."""
        span = self.declaration.span
        try:
            env = self.enter(key, span)
            if value is not None:
                self.check(key, value, env)
        except ModelError as error:
            if error.span is not span and not isinstance(error, BrokenRule):
                raise
            offset = error.offset if isinstance(error, BrokenRule) else 0
            raise located(error, given.origin, record + offset if record >= 0 else None) from None

    def check(self, key: Key, value: Any, env: Environment) -> None:
        declaration = self.declaration
        kind = declaration.kind if isinstance(declaration, s.Parameter) else None
        if (kind == "integer" and value % 1) or (kind == "binary" and value not in (0, 1)):
            raise self._broken(key, (value,), kind, declaration.span)
        for operator, span, bound_of in self._conditions if kind else ():
            bound = bound_of(env)
            if not COMPARISONS[operator](symbol_order(value), symbol_order(bound)):
                raise self._broken(key, (value,), f"{operator} {quoted_text(bound)}", span)
        for node, contains in self._supersets:
            for offset, element in enumerate([(value,)] if kind else value.tuples):
                if not contains(env, element):
                    error = self._broken(key, element, f"in {node.span.text}", node.span)
                    error.hints += twin_hints(self.engine, element, node)
                    error.offset = offset
                    raise error

    def _broken(self, key: Key, element: Key, rule: str, span: Span) -> BrokenRule:
        name, shown = member_name(self.declaration.name, key), tuple_text(element)
        if isinstance(self.declaration, s.Parameter):
            return BrokenRule(f"{name} = {shown} is not {rule}", span)
        return BrokenRule(f"{name} contains {shown}, which is not {rule}", span)

    @cached_property
    def _conditions(self) -> list[tuple[str, Span, Closure]]:
        assert isinstance(self.declaration, s.Parameter)
        bounds, wanted = self.declaration.conditions, self.declaration.type
        return [(op, node.span, self.tuples.typed(node, wanted)) for op, node in bounds]

    @cached_property
    def _supersets(self) -> list[tuple[e.Expression, MemberTest]]:
        return [(node, self.tuples.test(node)) for node in self.declaration.within]

    def _data_default(self, key: Key, span: Span) -> Any:
        name, given = self.declaration.name, self.engine.given(self.declaration)
        if isinstance(given, GivenParameter) and given.default is not None:
            return given.default
        hint = f"No data section or table has given data for {name} so far, and it has no default."
        if given:
            hint = f"The data for {name} leaves it out, and {name} has no default."
        raise ModelError(f"no value for {member_name(name, key)}", span, hint)

    def _records(self, given: Given) -> list[tuple[Key, Any, int]]:
        """Each given member's subscripts, value and record."""
        symbols = self.engine.symbols
        keys = symbols.tuples(given.subscripts) if given.subscripts else [()]
        if isinstance(given, GivenParameter):
            return list(zip(keys, symbols.python_values(given.values), count()))
        tuples = symbols.tuples(given.components)
        if given.owners is None:
            return [((), Elements(tuples), 0)]
        ends = given.owners.searchsorted(range(len(keys)), side="right").tolist()
        return [
            (key, Elements(tuples[start:end]), start if start < end else -1)
            for key, start, end in zip(keys, [0, *ends], ends, strict=False)
        ]


def _endless(name: str, span: Span, is_cycle: bool) -> ModelError:
    hint = "Does the recursion have an end?"
    if is_cycle:
        return ModelError(f"{name} depends on itself", span, hint)
    message = f"{name} depends on more than {DEEPEST_RECURSION:,} others in turn"
    return PastLimit(message, span, hint)


class BrokenRule(ModelError):
    """A value breaks an attribute of its declaration; in a set, the tuple at `offset` does."""

    offset = 0


CACHES = {s.Constraint: MemberCache, s.Variable: VariableMembers}  # others are `ValuedMembers`


def _likely_cure(
    tuples: TupleEvaluator, domain: e.Domain, lacking: e.Expression, element: Key, env: Environment
) -> str:
    """The rest of the sentence that says which subscript is not in which set."""

    def holds(node: e.Expression, candidate: Key) -> bool:
        contains = tuples.test(node)
        try:
            return node.dimen == len(candidate) and contains(env, candidate)
        except ModelError:
            return False

    for other in domain.entries:
        if holds(other.set, element):
            return f", but it is in {other.set.span.one_line}. Are the subscripts swapped?"
    if holds(lacking, element[::-1]):
        return f", but {tuple_text(element[::-1])} is. Are the subscripts swapped?"
    for place, symbol in enumerate(element):
        twin = number_or_nan(symbol) if isinstance(symbol, str) else plain_text(symbol)
        if holds(lacking, (*element[:place], twin, *element[place + 1 :])):
            return (
                f", which has {quoted_text(twin)} where this has {quoted_text(symbol)}."
                " A number and quoted text are different symbols."
            )
    if hints := twin_hints(tuples.engine, element, lacking):
        return f". {hints[0]}"
    if isinstance(lacking, e.Reference) and len(element) == 1 and isinstance(element[0], str):
        members = tuples.value(lacking)(env)
        if len(members.tuples) <= MOST_NAMES_COMPARED:
            return f". {members.hint(element[0])}"
    return "."
