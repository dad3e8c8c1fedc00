"""An indexing expression taken apart: its entries, and the conjuncts of its predicate."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from mathprog_core.evaluation.analysis import Analysis, Node, parts
from mathprog_core.source import Span
from mathprog_core.syntax import expressions as e


class Conjunct(NamedTuple):
    """One operand of the `and` in a predicate.

    `level` is the number of entries that must be bound before it can be evaluated. One whose
    evaluation could show in the output has a level past the last entry, as have those after it,
    so they keep their place.
    """

    node: e.Expression
    level: int


def dummies_of(*entries: e.Entry) -> tuple[e.Dummy, ...]:
    return tuple(slot for entry in entries for slot in entry.slots if isinstance(slot, e.Dummy))


def is_plain(entry: e.Entry) -> bool:
    """Whether the entry runs through all of a simple set."""
    is_named = isinstance(entry.set, e.Reference) and not entry.set.subscripts
    return is_named and len(dummies_of(entry)) == len(entry.slots)


def entry_components(entry: e.Entry) -> list[e.Expression]:
    """The entry's slots as expressions, for when its dummies have values."""
    return [
        e.DummyReference(entry.span, e.Type.SYMBOL, 0, slot) if isinstance(slot, e.Dummy) else slot
        for slot in entry.slots
    ]


def admission(domain: e.Domain | None) -> list[e.Expression]:
    """The conditions, in turn, for the values of a domain's dummies to be one of its tuples."""
    if domain is None:
        return []
    tests = [
        e.Membership(entry.span, e.Type.LOGICAL, 0, tuple(entry_components(entry)), entry.set)
        for entry in domain.entries
    ]
    return list(filter(None, [*tests, domain.predicate]))


def bound_slots(entry: e.Entry) -> list[e.Expression]:
    return [slot for slot in entry.slots if not isinstance(slot, e.Dummy)]


def entry_inputs(entry: e.Entry) -> list[Node]:
    return [*bound_slots(entry), *unbuilt(entry.set)]


def unbuilt(node: e.Expression) -> list[Node]:
    """What a loop or a test evaluates of a set. It takes a range's bounds from the left."""
    return parts(node) if isinstance(node, e.Range) else [node]


def simple_entries(domain: e.Domain, analysis: Analysis) -> list[e.Entry]:
    """The entries, with each product split, so that it is never built.

    `{(i,j) in A cross B}` becomes `{i in A, j in B}`.
    """
    entries: list[e.Entry] = []
    for entry in domain.entries:
        factors, slots = chained(entry.set, "cross"), iter(entry.slots)
        # Once split, a bound slot would not be evaluated after an empty operand.
        if len(factors) == 1 or analysis.order_shows(entry):
            entries.append(entry)
        else:
            entries += [e.Entry(entry.span, tuple(islice(slots, x.dimen)), x) for x in factors]
    return entries


def guarded(node: e.Iterated) -> tuple[e.Domain, e.Expression | None]:
    """The domain and integrand, with what the integrand tests pushed down into the predicate.

    There it can become a join. `sum{j in J} if a[j] = i then x[j]` becomes
    `sum{j in J: a[j] = i} x[j]`, and `exists{j in J} a[j] = i` is left with no integrand.
    """
    domain, body = node.domain, node.integrand
    rest: e.Expression | None
    if node.operator == "exists":
        test, rest = body, None
    elif node.operator == "sum" and isinstance(body, e.Conditional):
        if body.otherwise and getattr(body.otherwise, "value", None) != 0:
            return domain, body
        test, rest = body.condition, body.then
    else:
        return domain, body
    tests = [domain.predicate, test] if domain.predicate else [test]
    return domain_of(domain.span, domain.entries, tests), rest


def domain_of(
    span: Span, entries: Sequence[e.Entry], conjuncts: Sequence[e.Expression]
) -> e.Domain:
    """The indexing expression that has these parts."""
    predicate = conjuncts[0] if conjuncts else None
    if len(conjuncts) > 1:
        ands = ("and",) * (len(conjuncts) - 1)
        predicate = e.Chain(span, e.Type.LOGICAL, 0, tuple(conjuncts), ands)
    return e.Domain(span, tuple(entries), predicate, dummies_of(*entries))


def chained(node: e.Expression | None, operator: str) -> list[e.Expression]:
    """The operands that this operator joins, through any parentheses."""
    if isinstance(node, e.Chain) and node.operators[0] == operator:
        return [part for operand in node.operands for part in chained(operand, operator)]
    return [node] if node else []


def conjuncts(domain: e.Domain, entries: list[e.Entry], analysis: Analysis) -> list[Conjunct]:
    levels = {d: level for level, entry in enumerate(entries, 1) for d in dummies_of(entry)}
    found: list[Conjunct] = []
    is_fixed = False
    earliest = max((k for k, x in enumerate(entries, 1) if analysis.order_shows(x)), default=0)
    for node in chained(domain.predicate, "and"):
        is_fixed = is_fixed or analysis.order_shows(node)
        level = max([earliest, *(levels.get(dummy, 0) for dummy in analysis.free(node))])
        found.append(Conjunct(node, len(entries) + 1 if is_fixed else level))
    return found
