"""Facts about a model's tree that decide how each part of it is evaluated."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

Node: TypeAlias = e.Expression | e.Entry | e.Domain | s.Statement

RANDOM_FUNCTIONS = frozenset({"Irand224", "Uniform01", "Uniform", "Normal01", "Normal"})
LEFT_FIRST = ("min", "max", "substr", "str2time", "time2str")  # others begin at the right
RANDOM, CLOCK = "random", "clock"
_ARITHMETIC = (e.Literal, e.DummyReference, e.Call, e.Chain, e.Comparison, e.Conditional)
_NOTHING: frozenset[Any] = frozenset()


_PARTS: dict[type, Callable[[Any], Iterable[Any]]] = {
    e.Reference: lambda n: n.subscripts,
    e.Call: lambda n: n.arguments,
    e.Chain: lambda n: n.operands,
    e.Comparison: lambda n: (n.left, n.right),
    e.Membership: lambda n: (*n.components, n.set),
    e.Within: lambda n: (n.subset, n.superset),
    e.Conditional: lambda n: (n.condition, n.then, n.otherwise),
    e.Entry: lambda n: [*(slot for slot in n.slots if type(slot) is not e.Dummy), n.set],
    e.Domain: lambda n: [*(part for entry in n.entries for part in parts(entry)), n.predicate],
    e.Iterated: lambda n: (n.domain, n.integrand),
    e.SetOf: lambda n: (n.domain, *n.components),
    e.DomainSet: lambda n: (n.domain,),
    e.LiteralSet: lambda n: [component for components in n.tuples for component in components],
    e.Range: lambda n: (n.start, n.stop, n.step),
    s.SetDeclaration: lambda n: (n.domain, *n.within, n.assigned, n.default),
    s.Parameter: lambda n: (n.domain, n.assigned, n.default, *rules_of(n)),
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


def operands_of(node: Node) -> list[e.Expression]:
    return [part for part in parts(node) if isinstance(part, e.Expression)]


def walk(*nodes: Node) -> list[Node]:
    """These nodes and all that they hold, however deep."""
    found = list(nodes)
    for node in found:
        found += parts(node)
    return found


def nested(*statements: s.Statement) -> list[s.Statement]:
    """These statements, and those in the bodies of their loops."""
    found = list(statements)
    for statement in found:
        found += statement.body if isinstance(statement, s.For) else ()
    return found


def displayed_whole(*statements: s.Statement) -> set[s.Declaration]:
    """The objects that are displayed by their bare names."""
    displays = [each for each in nested(*statements) if isinstance(each, s.Display)]
    return {item for each in displays for item in each.items if isinstance(item, s.Declaration)}


def may_cancel(form: e.Expression) -> bool:
    """Whether a linear expression names a variable twice.

    Its terms are then merged before they are scaled, as in glpsol: afterwards, rounding could
    keep them from cancelling.
    """
    pending: list[Node] = [form]
    for node in pending:
        pending += [part for part in parts(node) if getattr(part, "type", None) is e.Type.LINEAR]
    variables = [node.declaration for node in pending if isinstance(node, e.Reference)]
    return len(set(variables)) < len(variables)


def split_product(node: e.Chain) -> tuple[e.Expression, list[tuple[str, e.Expression]]]:
    """A product's linear operand, and the others with their operators, in order."""
    steps = list(zip(("*", *node.operators), node.operands, strict=True))
    (form,) = (operand for operand in node.operands if operand.type is e.Type.LINEAR)
    return form, [step for step in steps if step[1] is not form]


def operands_in_order(node: e.Expression) -> list[Any]:
    """The parts of a node that evaluates them all. glpsol begins most operators at the right."""
    if isinstance(node, e.Chain) and node.type is e.Type.LINEAR and node.operators[0] in "*/":
        form, factors = split_product(node)
        return [form, *(factor for _, factor in factors)]
    is_call = isinstance(node, e.Call) and node.function not in (*LEFT_FIRST, "()")
    return parts(node)[:: -1 if is_call or isinstance(node, e.Chain | e.Range) else 1]


def sides(constraint: s.Constraint) -> tuple[Sequence[e.Expression], Sequence[e.Expression]]:
    """The sides that make a row's form, and a double inequality's lower and upper end.

    glpsol evaluates them in this order.
    """
    operands = constraint.operands
    if len(operands) < 3:
        return operands, ()
    return operands[1:2], operands[:: 2 if constraint.relation == "<=" else -2]


def formula_of(declaration: s.Declaration) -> list[e.Expression]:
    """What is evaluated to make a member that has no data: its value, or its bounds."""
    if isinstance(declaration, s.Variable):
        return list(filter(None, (declaration.lower, declaration.upper)))
    assert isinstance(declaration, s.Valued)
    return list(filter(None, [declaration.assigned or declaration.default]))


def is_constant(declaration: s.Declaration) -> bool:
    """Whether this is a parameter whose `:=` is a plain number or string."""
    assigned = declaration.assigned if isinstance(declaration, s.Parameter) else None
    if isinstance(assigned, e.Call) and assigned.function in ("+", "-"):
        assigned = assigned.arguments[0]
    return isinstance(assigned, e.Literal)


def rules_of(declaration: s.Valued) -> list[e.Expression]:
    """The bounds and supersets that the object's values must keep to."""
    conditions = declaration.conditions if isinstance(declaration, s.Parameter) else ()
    return [*(bound for _, bound in conditions), *declaration.within]


def has_rules(declaration: s.Valued) -> bool:
    """Whether there is anything to check in the object's values."""
    return bool(rules_of(declaration)) or getattr(declaration, "kind", "") in ("integer", "binary")


class Analysis:
    """Facts about the nodes of one model, each worked out when it is first asked for."""

    def __init__(self, model: s.CheckedModel) -> None:
        self._model = model
        self._free: dict[Node, frozenset[e.Dummy]] = {}
        self._mentions: dict[Node, frozenset[Any]] = {}
        self._draws: dict[Node, list[e.Call] | None] = {}
        self._is_arithmetic: dict[Node, bool] = {}
        self._is_random: dict[Node, bool] = {}
        self.entries: dict[e.Domain, list[e.Entry]] = {}  # these two are the engine's to fill
        self.guarded: dict[e.Iterated, tuple[e.Domain, Any]] = {}
        self._settled: set[s.Declaration] = set()
        self._may_draw = any(name in text for text in model.texts for name in RANDOM_FUNCTIONS)
        # `display` lists the members used so far, so for these the laziness shows.
        shown = [x for x in displayed_whole(*model.statements) if isinstance(x, s.Lazy)]
        self.watched = {x for x in shown if not getattr(x, "assigned", None)}
        self._shown = Traced(self, self.watched)
        # Whether a node's value depends on random numbers, drawn already or not.
        self.rests_on_draws = Traced(self, [RANDOM] * self._may_draw).is_reached_by

    def __copy__(self) -> "Analysis":
        """What is known so far. Facts that either adds, of nodes made on the way, stay its own."""
        other = object.__new__(Analysis)
        for name, value in vars(self).items():
            setattr(other, name, value.copy() if isinstance(value, dict | set) else value)
        return other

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
        known = self._mentions
        if node not in known:
            pending = [(node, parts(node))]
            for _, children in pending:
                pending += [(child, parts(child)) for child in children if child not in known]
            for part, children in reversed(pending):  # so each part is walked once, however deep
                found = [x for x in (_named_by(part), *map(known.__getitem__, children)) if x]
                known[part] = found[0] if len(found) == 1 else _NOTHING.union(*found) or _NOTHING
        return known[node]

    def reach(self, node: Node, stop: Callable[[s.Lazy], bool] | None = None) -> frozenset[Any]:
        """`mentions`, with all that those declarations call on in turn, as far as any `stop`."""
        pending = list(found := set(self.mentions(node)))
        for used in pending:
            if isinstance(used, s.Lazy) and not (stop and stop(used)):
                pending += self.mentions(used) - found
                found |= self.mentions(used)
        return frozenset(found)

    @cached_property
    def users(self) -> dict[object, list[s.Lazy]]:
        """For all that is mentioned, the sets, parameters and variables that mention it."""
        found: dict[object, list[s.Lazy]] = {}
        for user in self._model.declarations.values():
            if isinstance(user, s.Lazy):
                for used in self.mentions(user):
                    found.setdefault(used, []).append(user)
        return found

    def is_arithmetic(self, node: Node) -> bool:
        """Whether the node only calculates: it has no loop, set, model object, draw or clock."""
        found = self._is_arithmetic.get(node)
        if found is None:
            found = type(node) in _ARITHMETIC and not _named_by(node)
            for part in parts(node):  # a loop uses no C stack, as `all` would
                found = found and self.is_arithmetic(part)
            self._is_arithmetic[node] = found
        return found

    def is_plain_formula(self, declaration: s.Declaration) -> bool:
        """Whether a member is computed in a few steps: with no loop, recursion, draw or clock."""
        used = [x for x in (declaration, *self.reach(declaration)) if isinstance(x, s.Lazy)]
        # What has no subscripts is computed only once.
        nodes = walk(*(node for each in used if each.domain for node in formula_of(each)))
        return not (any(map(self.is_sequential, used)) or e.Domain in map(type, nodes))

    def is_random(self, node: Node) -> bool:
        """Whether evaluating the node could still draw a random number."""
        if not self._may_draw:
            return False
        if node not in self._is_random:
            mentions = _NOTHING if node in self._settled else self.mentions(node)
            found = RANDOM in mentions
            for used in mentions:  # a loop uses no C stack, as `any` would
                if not found and used is not node and isinstance(used, s.Lazy):
                    found = self.is_random(used)
            self._is_random[node] = found
        return self._is_random[node]

    def uses_random_members(self, node: Node) -> bool:
        """Whether evaluating the node could still make a random member, whose draws are kept."""
        return any(isinstance(x, s.Lazy) and self.is_random(x) for x in self.mentions(node))

    def set_settled(self, declaration: s.Declaration, is_settled: bool) -> None:
        """Note whether a random object has all its members, and so is random no more."""
        (self._settled.add if is_settled else self._settled.discard)(declaration)
        self._is_random.clear()
        self._draws.clear()

    def is_recursive(self, declaration: s.Declaration) -> bool:
        return declaration in self.mentions(declaration)

    def is_sequential(self, declaration: s.Declaration) -> bool:
        """Whether the order in which its members are computed can matter."""
        if self.is_recursive(declaration) or CLOCK in self.mentions(declaration):
            return True
        return self.rests_on_draws(declaration)

    def draws_only_in_formula(self, declaration: s.Declaration) -> bool:
        """Whether the domain and the checks of an object's members draw no random number."""
        others = set(parts(declaration)).difference(formula_of(declaration))
        return not any(map(self.is_random, others))

    def order_shows(self, node: Node) -> bool:
        """Whether evaluating the node for more rows, or fewer, could change the output."""
        return self.is_random(node) or self._shown.is_reached_by(node)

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

    def draws_in_row_order(self, node: Node) -> bool:
        """Whether whole-array evaluation draws random numbers in the language's order.

        It does if they all come from one place that is evaluated once for each of its rows. An
        expression with `certain_draws` is one place.
        """

        def sources(part: Node) -> int:
            if self.certain_draws(part):
                return 1
            count = sum([sources(child) for child in parts(part) if self.is_random(child)])
            if isinstance(part, e.Call):
                count += part.function in RANDOM_FUNCTIONS
            elif isinstance(part, e.Reference):
                count += draws(part.declaration)
            elif isinstance(part, s.Display):
                count += sum(2 * draws(i) for i in part.items if isinstance(i, s.Declaration))
            if isinstance(part, e.Domain):  # an entry may be evaluated twice, but no predicate
                is_once = not any(self.is_random(x) for x in parts(part) if x is not part.predicate)
                return count if is_once else 2 * count
            return count if _keeps_row_order(part) else 2 * count

        def draws(declaration: s.Declaration) -> int:
            if isinstance(declaration, s.Constraint) or not self.is_random(declaration):
                return 0
            # A recursion over random members is faster once they have all been drawn ahead.
            waits = self.is_recursive(declaration) and RANDOM not in self.mentions(declaration)
            return 1 if isinstance(declaration, s.Parameter) and not waits else 2

        if isinstance(node, s.SetDeclaration) and isinstance(node.assigned, e.SetOf | e.DomainSet):
            return sum(map(sources, parts(node.assigned))) <= 1  # here such a set is built once
        return sources(node) <= 1


class Traced:
    """Some objects, each traced once to all that depend on it, however long the way."""

    def __init__(self, analysis: Analysis, objects: Iterable[object] = ()) -> None:
        self._analysis = analysis
        self._with_users: set[object] = set()
        self.add(*objects)

    def add(self, *objects: object) -> None:
        pending = list(objects)
        for each in pending:
            if each not in self._with_users:
                self._with_users.add(each)
                pending += self._analysis.users.get(each, ())

    def __contains__(self, each: object) -> bool:
        return each in self._with_users

    def is_reached_by(self, node: Node) -> bool:
        """Whether evaluating the node could call on one of the objects."""
        found = self._with_users
        return bool(found) and not found.isdisjoint(self._analysis.mentions(node))


def _named_by(node: Node) -> frozenset[Any]:
    if type(node) is e.Reference:
        return frozenset((node.declaration,))
    if type(node) is e.Call and node.function in RANDOM_FUNCTIONS:
        return frozenset((RANDOM,))
    is_timely = type(node) is e.Call and node.function in ("gmtime", *s.SOLUTION_FACTS)
    return frozenset((CLOCK,)) if is_timely else _NOTHING


def _certain_parts(node: Node) -> list[Node]:
    """The operands of a number, symbol or condition that every row evaluates, in that order."""
    if not isinstance(node, e.Expression) or node.type in (e.Type.SET, e.Type.LINEAR):
        return []
    if isinstance(node, e.Conditional):
        return [node.condition]
    is_eager = isinstance(node, e.Chain) and node.type is not e.Type.LOGICAL
    return operands_in_order(node) if is_eager or isinstance(node, e.Call | e.Comparison) else []


def _keeps_row_order(node: Node) -> bool:
    if isinstance(node, e.Expression) and node.type is e.Type.SET:
        return False
    if isinstance(node, e.Iterated):
        return node.operator not in ("forall", "exists")
    if isinstance(node, s.Printf):
        return isinstance(node.format, e.Literal)
    if isinstance(node, s.Statement):
        # A check or a display, with the loops around it, is repeated to find a failing row.
        return not any(isinstance(each, s.Check | s.Display) for each in nested(node))
    return not isinstance(node, e.Membership)
