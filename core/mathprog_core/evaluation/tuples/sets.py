"""Single sets and linear forms, as the tuple evaluator has them, and the operations on them."""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import reduce
from operator import add, itemgetter
from typing import Any, TypeAlias

from mathprog_core.errors import NearNames
from mathprog_core.evaluation.arrays.sets import refuse_if_large
from mathprog_core.evaluation.faults import Undefined, too_large
from mathprog_core.evaluation.operators import range_size
from mathprog_core.source import Span
from mathprog_core.store.symbols import Key, Symbol, quoted_text, tuple_text
from mathprog_core.syntax import expressions as e

Environment: TypeAlias = dict[e.Dummy, Symbol]
Closure: TypeAlias = Callable[[Environment], Any]
MemberTest: TypeAlias = Callable[[Environment, Key], bool]
# Terms and a constant. A term has a place in `TupleEvaluator.variables`, and a coefficient.
Form: TypeAlias = tuple[list[tuple[int, float]], float]


class Elements:
    """The tuples of one elemental set, in order, with slices that are built on demand."""

    __slots__ = ("_names", "_slices", "tuples")

    def __init__(self, tuples: Iterable[Key]) -> None:
        self.tuples = dict.fromkeys(tuples)
        self._slices: dict[tuple[int, ...], dict[Any, list[Key]]] = {}

    def hint(self, symbol: Symbol) -> str:
        """In a set of dimension 1, the member that this symbol may be meant for."""
        if not hasattr(self, "_names"):
            self._names = NearNames(quoted_text(member) for (member,) in self.tuples)
        return self._names.hint(quoted_text(symbol))

    def matching(self, places: tuple[int, ...], values: Key) -> Collection[Key]:
        """The tuples that have `values` at `places`, in order."""
        groups = self._slices.get(places)
        if groups is None:
            groups = self._slices[places] = {}
            pick = itemgetter(*places)
            for components in self.tuples:
                groups.setdefault(pick(components), []).append(components)
        return groups.get(values if len(places) > 1 else values[0], ())


def listed(*keys: Key) -> Elements:
    elements = Elements(())
    for key in keys:
        if key in elements.tuples:
            raise Undefined(f"{tuple_text(key)} is in this set twice")
        elements.tuples[key] = None
    return elements


def combined(node: e.Chain, first: Elements, *others: Elements) -> Elements:
    result = Elements(first.tuples)
    for operator, other in zip(node.operators, others, strict=True):
        left, right = result.tuples, other.tuples
        if operator == "cross":
            refuse_if_large(len(left) * len(right), node.span)
            result = Elements([one + another for one in left for another in right])
        elif operator == "inter":
            result = Elements([key for key in left if key in right])
        elif operator == "union":
            left.update(right)
        else:
            added = [key for key in right if key not in left] if operator == "symdiff" else ()
            for key in left.keys() & right.keys():
                del left[key]
            left.update(dict.fromkeys(added))
    return result


def progression(
    start: float, stop: float, step: float, span: Span, limit: int
) -> tuple[float, Iterator[Key]]:
    """An arithmetic set's size, and an iterator over its tuples."""
    if (size := range_size(start, stop, step)) > limit:
        raise too_large(span, size, limit)
    return size, zip(map((start + 0.0).__add__, map(step.__mul__, range(int(size)))))


def in_range(value: Symbol, start: float, stop: float, step: float) -> bool:
    size = range_size(start, stop, step)
    if isinstance(value, str):
        return False
    place = ((value - start) / step + 0.5) // 1
    return 0 <= place < size and start + place * step == value


def scaled(form: Form, factor: float) -> Form:
    return [(variable, factor * value) for variable, value in form[0]], factor * form[1]


def total(forms: Collection[Form]) -> Form:
    constant = reduce(add, [form[1] for form in forms], 0.0)  # `sum` would round otherwise
    return [term for form in forms for term in form[0]], constant


def merged(form: Form) -> Form:
    """With one term for each variable."""
    sums: dict[int, float] = {}
    for variable, value in form[0]:
        sums[variable] = sums.get(variable, 0.0) + value
    return list(sums.items()), form[1]
