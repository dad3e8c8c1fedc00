"""Errors met during evaluation, worded alike by both evaluators."""

from collections.abc import Mapping

from mathprog_core.data.given import Origin
from mathprog_core.errors import ModelError
from mathprog_core.limits import LONGEST_SEARCH, MOST_VISITS
from mathprog_core.source import Span
from mathprog_core.store.symbols import Symbol, quoted_text
from mathprog_core.syntax.expressions import Dummy


class Undefined(Exception):
    """An operation has no result. The evaluator that catches this adds the place."""


class PastLimit(ModelError):
    """The model is past one of the limits of size. Trying again, in parts, would only take long."""


def bindings_hint(values: Mapping[Dummy, Symbol]) -> str:
    named = [f"{x.name} = {quoted_text(value)}" for x, value in values.items() if x.name]
    return f"Here {', '.join(named)}." if named else ""


def fault(cause: object, span: Span, values: Mapping[Dummy, Symbol]) -> ModelError:
    return ModelError(str(cause), span, bindings_hint(values))


def failed_fold(operator: str) -> str:
    """Why an iterated `sum`, `prod`, `min` or `max` has no finite value."""
    if operator in ("min", "max"):
        return f"{operator} over an empty set has no value"
    return f"this {operator} overflows"


def too_large(span: Span, size: float, limit: int) -> PastLimit:
    """A set or an indexing expression is past one of the limits."""
    verb = "runs through" if limit in (MOST_VISITS, LONGEST_SEARCH) else "has"
    amount = f"about {size:.3g}" if size > 1.05 * limit else "too many"  # counting has stopped
    return PastLimit(
        f"this set is too large: it {verb} {amount} tuples, and the limit is {limit:,}",
        span,
        "Check its bounds, or index over a set of just the tuples that are needed.",
    )


def located(error: ModelError, origin: Origin, record: int | None) -> ModelError:
    """A fault of given data, with the place of its record besides the model's line."""
    place = None if record is None else origin.locate(record)
    if isinstance(place, Span):
        declared = f"See the declaration at {error.file}:{error.line}."
        return ModelError(error.message, place, *error.hints, declared)
    source = f"It is from {place}." if place else ""
    return ModelError(error.message, error.span, *error.hints, source)
