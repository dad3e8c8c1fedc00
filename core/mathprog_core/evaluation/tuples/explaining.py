"""Messages for members that are outside their domain or have no value."""

from __future__ import annotations

from typing import TYPE_CHECKING

from mathprog_core.data.given import Origin
from mathprog_core.errors import ModelError, nearest_name_hint
from mathprog_core.evaluation.arrays.plan import entry_components
from mathprog_core.evaluation.functions.operators import number_or_nan
from mathprog_core.evaluation.tuples import sets
from mathprog_core.evaluation.tuples.elements import Key
from mathprog_core.source import Span
from mathprog_core.store.symbols import member_name, plain_text, quoted_text, tuple_text
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine
    from mathprog_core.evaluation.tuples.compiler import Environment

_MOST_NAMES_COMPARED = 5000


def outside_domain(
    engine: Engine,
    declaration: s.Declaration,
    key: Key,
    rejecting: e.Entry | e.Expression,
    env: Environment,
    span: Span,
) -> ModelError:
    message = f"{member_name(declaration.name, key)} is outside the domain of {declaration.name}"
    if not isinstance(rejecting, e.Entry):
        return ModelError(message, span, f"It does not meet the condition {_text(rejecting)}.")
    assert declaration.domain
    element = engine.tuples.compiler().key(entry_components(rejecting))(env)
    hint = f"{tuple_text(element)} is not in {_text(rejecting.set)}"
    cure = _likely_cure(engine, declaration.domain, rejecting, element, env)
    return ModelError(message, span, (hint + cure).rstrip())


def _text(node: e.Expression) -> str:
    return " ".join(node.span.text.split())


def _likely_cure(
    engine: Engine, domain: e.Domain, entry: e.Entry, element: Key, env: Environment
) -> str:
    """The rest of the sentence that says which subscript is not in which set."""

    def holds(node: e.Expression, candidate: Key) -> bool:
        try:
            return node.dimen == len(candidate) and sets.compile_test(
                engine.tuples.compiler(), node
            )(env, candidate)
        except ModelError:
            return False

    for other in domain.entries:
        if holds(other.set, element):
            return f", but it is in {_text(other.set)}. Are the subscripts swapped?"
    if holds(entry.set, element[::-1]):
        return f", but {tuple_text(element[::-1])} is. Are the subscripts swapped?"
    for place, symbol in enumerate(element):
        twin = number_or_nan(symbol) if isinstance(symbol, str) else plain_text(symbol)
        if holds(entry.set, (*element[:place], twin, *element[place + 1 :])):
            return (
                f", which has {quoted_text(twin)} where this has {quoted_text(symbol)}."
                " A number and quoted text are different symbols."
            )
    if isinstance(entry.set, e.Reference) and len(element) == 1 and isinstance(element[0], str):
        members = engine.tuples.compiler().value(entry.set)(env).tuples
        if len(members) <= _MOST_NAMES_COMPARED:
            names = [quoted_text(member[0]) for member in members]
            return f". {nearest_name_hint(quoted_text(element[0]), names)}"
    return "."


def no_value(engine: Engine, declaration: s.Declaration, key: Key, span: Span) -> ModelError:
    name = declaration.name
    if engine.given(declaration):
        hint = f"The data for {name} leaves it out, and {name} has no default."
    else:
        hint = f"No data section or table has given data for {name} so far, and it has no default."
    return ModelError(f"no value for {member_name(name, key)}", span, hint)


def located(error: ModelError, origin: Origin, record: int | None) -> ModelError:
    """A fault of given data, with the place of its record besides the model's line."""
    place = None if record is None else origin.locate(record)
    if isinstance(place, Span):
        declared = f"See the declaration at {error.file}:{error.line}."
        return ModelError(error.message, place, *error.hints, declared)
    return ModelError(
        error.message, error.span, *error.hints, f"It is from {place}." if place else ""
    )
