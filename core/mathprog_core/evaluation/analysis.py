"""Facts about a model's tree that decide how each part of it is evaluated."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

Node: TypeAlias = e.Expression | e.Domain | s.Statement

RANDOM_FUNCTIONS = frozenset({"Irand224", "Uniform01", "Uniform", "Normal01", "Normal"})
LEFT_FIRST = ("min", "max", "substr", "str2time", "time2str")  # others begin at the right
RANDOM, CLOCK = "random", "clock"
_NOTHING: frozenset[Any] = frozenset()


def _domain_parts(domain: e.Domain) -> list[Any]:
    slots = [slot for entry in domain.entries for slot in entry.slots if type(slot) is not e.Dummy]
    return [*slots, *(entry.set for entry in domain.entries), domain.predicate]


_PARTS: dict[type, Callable[[Any], Iterable[Any]]] = {
    e.Reference: lambda n: n.subscripts,
    e.Call: lambda n: n.arguments,
    e.Chain: lambda n: n.operands,
    e.Comparison: lambda n: (n.left, n.right),
    e.Membership: lambda n: (*n.components, n.set),
    e.Within: lambda n: (n.subset, n.superset),
    e.Conditional: lambda n: (n.condition, n.then, n.otherwise),
    e.Domain: _domain_parts,
    e.Iterated: lambda n: (n.domain, n.integrand),
    e.SetOf: lambda n: (n.domain, *n.components),
    e.DomainSet: lambda n: (n.domain,),
    e.LiteralSet: lambda n: [component for components in n.tuples for component in components],
    e.Range: lambda n: (n.start, n.stop, n.step),
    s.SetDeclaration: lambda n: (n.domain, *n.within, n.assigned, n.default),
    s.Parameter: lambda n: (
        *(n.domain, *n.within, n.assigned, n.default),
        *(bound for _, bound in n.conditions),
    ),
    s.Variable: lambda n: (n.domain, n.lower, n.upper),
    s.Constraint: lambda n: (n.domain, *n.operands),
    s.Check: lambda n: (n.domain, n.condition),
    s.Display: lambda n: (n.domain, *(i for i in n.items if isinstance(i, e.Expression))),
    s.Printf: lambda n: (n.domain, n.format, *n.arguments, n.file),
    s.For: lambda n: (n.domain, *n.body),
    s.TableIn: lambda n: n.arguments,
    s.TableOut: lambda n: (*n.arguments, n.domain, *(value for value, _ in n.fields)),
}


def parts(node: Node) -> list[Node]:
    """A node's direct children."""
    children = _PARTS.get(type(node))
    return list(filter(None, children(node))) if children else []


def may_cancel(form: e.Expression) -> bool:
    """Whether a linear expression names a variable twice.

    Its terms are then merged before they are scaled, as in glpsol: afterwards, rounding could
    keep them from cancelling.
    """
    pending: list[Node] = [form]
    for node in pending:
        pending += [part for part in parts(node) if getattr(part, "type", None) is e.Type.LINEAR]
    variables = [node.target for node in pending if isinstance(node, e.Reference)]
    return len(set(variables)) < len(variables)


def _displayed_whole(statements: Sequence[s.Statement]) -> set[s.Declaration]:
    found: set[s.Declaration] = set()
    for statement in statements:
        if isinstance(statement, s.For):
            found |= _displayed_whole(statement.body)
        elif isinstance(statement, s.Display):
            found.update(item for item in statement.items if isinstance(item, s.Declaration))
    return found


class Analysis:
    """Facts about the nodes of one model, each worked out when it is first asked for."""

    def __init__(self, model: s.Model) -> None:
        self._free: dict[Node, frozenset[e.Dummy]] = {}
        self._mentions: dict[Node, frozenset[Any]] = {}
        self._reach: dict[Node, frozenset[Any]] = {}
        self._draws: dict[Node, list[e.Call] | None] = {}
        self._may_draw = bool(re.search("|".join(RANDOM_FUNCTIONS), model.source.text))
        # `display` lists the members used so far, so for these the laziness shows.
        self.watched = {
            declaration
            for declaration in _displayed_whole(model.statements)
            if not isinstance(declaration, s.Constraint)
            and not getattr(declaration, "assigned", None)
        }

    def free(self, node: Node) -> frozenset[e.Dummy]:
        """The dummies whose values the node takes from outside."""
        found = self._free.get(node)
        if found is None:
            if type(node) is e.DummyReference:
                found = frozenset((node.dummy,))
            else:
                found = _NOTHING.union(*[self.free(part) for part in parts(node)])
                domain = node if type(node) is e.Domain else getattr(node, "domain", None)
                if domain:
                    found = found.difference(domain.dummies)
            self._free[node] = found
        return found

    def mentions(self, node: Node) -> frozenset[Any]:
        """The declarations that the node names, and RANDOM or CLOCK if it calls on those."""
        if node not in self._mentions:
            found: set[Any] = set()
            pending = [node]
            for part in pending:
                if type(part) is e.Reference:
                    found.add(part.target)
                elif type(part) is e.Call and part.function in RANDOM_FUNCTIONS:
                    found.add(RANDOM)
                elif type(part) is e.Call and part.function == "gmtime":
                    found.add(CLOCK)
                pending += parts(part)
            self._mentions[node] = frozenset(found)
        return self._mentions[node]

    def reach(self, node: Node) -> frozenset[Any]:
        """`mentions`, with all that evaluating those declarations can call on in turn."""
        if node not in self._reach:
            direct = self.mentions(node)
            further = [
                self.reach(target)
                for target in direct
                if target is not node and isinstance(target, s.Declaration)
                if not isinstance(target, s.Constraint)  # its rows are made by its own statement
            ]
            self._reach[node] = direct.union(*further)
        return self._reach[node]

    def is_random(self, node: Node) -> bool:
        return self._may_draw and RANDOM in self.reach(node)

    def is_sequential(self, declaration: s.Declaration) -> bool:
        """Whether its members can only be computed one at a time, and once."""
        mentions = self.mentions(declaration)
        return declaration in mentions or CLOCK in mentions or self.is_random(declaration)

    def order_shows(self, node: Node) -> bool:
        """Whether evaluating the node for more rows, or fewer, could change the output."""
        if self.is_random(node):
            return True
        return bool(self.watched) and not self.watched.isdisjoint(self.reach(node))

    def certain_draws(self, node: Node) -> list[e.Call] | None:
        """The node's calls of random functions in their order, if every row makes just those."""
        if not self.is_random(node):
            return []
        if node not in self._draws:
            self._draws[node] = self._certain_draws(node)
        return self._draws[node]

    def _certain_draws(self, node: Node) -> list[e.Call] | None:
        certain, found = _certain_parts(node), []
        is_call = isinstance(node, e.Call) and node.function in RANDOM_FUNCTIONS
        if not (certain or is_call) or any(map(self.is_random, set(parts(node)) - set(certain))):
            return None
        for part in certain:
            if (calls := self.certain_draws(part)) is None:
                return None
            found += calls
        return [*found, node] if isinstance(node, e.Call) and is_call else found

    def draws_in_row_order(self, node: Node, is_drawn: Callable[[s.Declaration], bool]) -> bool:
        """Whether whole-array evaluation draws random numbers in the language's order.

        It does if they all come from one place that is evaluated once for each of its rows. An
        expression with `certain_draws` is one place.
        `is_drawn` tells which random objects have all their members already.
        """

        def sources(part: Node) -> int:
            if self.certain_draws(part):
                return 1
            count = sum([sources(child) for child in parts(part) if self.is_random(child)])
            if isinstance(part, e.Call):
                count += part.function in RANDOM_FUNCTIONS
            elif isinstance(part, e.Reference):
                count += draws(part.target)
            elif isinstance(part, s.Display):
                count += sum(2 * draws(i) for i in part.items if isinstance(i, s.Declaration))
            return count if _keeps_row_order(part) else 2 * count

        def draws(target: s.Declaration) -> int:
            if isinstance(target, s.Constraint) or not self.is_random(target) or is_drawn(target):
                return 0
            return 1 if isinstance(target, s.Parameter) else 2

        return not self._may_draw or sources(node) <= 1


def _certain_parts(node: Node) -> list[Node]:
    """The operands of a number, symbol or condition that every row evaluates, in that order."""
    if not isinstance(node, e.Expression) or node.type in (e.Type.SET, e.Type.LINEAR):
        return []
    if isinstance(node, e.Call):
        return parts(node)[:: 1 if node.function in LEFT_FIRST else -1]
    if isinstance(node, e.Chain) and node.type is not e.Type.LOGICAL:
        return parts(node)[::-1]
    if isinstance(node, e.Conditional):
        return [node.condition]
    return parts(node) if isinstance(node, e.Comparison) else []


def _keeps_row_order(node: Node) -> bool:
    if isinstance(node, e.Expression) and node.type is e.Type.SET:
        return False
    if isinstance(node, e.Iterated):
        return node.operator not in ("forall", "exists")
    if isinstance(node, s.Printf):
        return isinstance(node.format, e.Literal)
    return not (isinstance(node, e.Domain | e.Membership) or _may_run_again(node))


def _may_run_again(node: Node) -> bool:
    """A check or a display, with the loops around it, is repeated to find a failing row."""
    if isinstance(node, s.For):
        return any(map(_may_run_again, node.body))
    return isinstance(node, s.Check | s.Display)
