"""Random well-typed expressions over the objects that a generated model has so far.

Each symbol has a kind, which says where its value is sure to lie: in the set N (small whole
numbers), in W (words) or in M (those and more), or else that it is any NUMBER or ANY symbol.
What could fail is written only under a guard, unless the model is a careless one.
"""

from typing import NamedTuple

NUMBER, ANY = "number", "any"
MEMBERS = {
    "N": ["1", "2", "3", "4"],
    "W": ["'a'", "'b'", "'c d'"],
    "M": ["'b'", "2", "2.5", "'a'", "1", "'2'", "4", "'c d'", "3"],
}
_WIDER = {"N": ("M", NUMBER), "W": ("M",)}
_CONSTANTS = ["0", "1", "1", "2", "2", "3", "4", "0.5", "2.5", "(-1)", "(-3)", "10", "0.1"]
_RELATIONS = ["<", "<=", "=", ">=", ">", "<>"]
DRAWS = ["Uniform01()", "(Irand224() mod 5)", "Uniform(-2, 3)", "Normal01()", "Normal(1, 2)"]
DRAWS += ["(Uniform01() - 2 * Normal01())", "Uniform(Uniform01(), 2)"]
_MOST_TUPLES = 120


class Object(NamedTuple):
    """`values` are the kinds of a set's components, or of a parameter's value.

    `condition` is what subscripts must meet beyond their kinds, as a template for `format`.
    """

    role: str  # set, param, var or row
    name: str
    subscripts: tuple = ()
    values: tuple = (NUMBER,)
    condition: str = ""


class Scope(NamedTuple):
    """`terms` are (role, text, kinds): dummies, and whatever a guard has made safe."""

    terms: tuple = ()
    tuples: int = 1  # about how many times an expression here is evaluated
    may_draw: bool = True

    def having(self, role, text, *kinds):
        return self._replace(terms=(*self.terms, (role, text, kinds)))

    def over(self, dummy, kind):
        size = 6 if kind in ("M", ANY) else 3
        return self.having("symbol", dummy, kind)._replace(tuples=self.tuples * size)

    @property
    def has_room(self):
        """Whether a further loop still leaves the model quick to run."""
        return self.tuples < _MOST_TUPLES

    @property
    def steady(self):
        """For what is evaluated more than once, and must then give the same value."""
        return self._replace(may_draw=False)


def fits(kind, wanted):
    return wanted in (kind, ANY, *_WIDER.get(kind, ()))


def tuple_of(parts):
    return parts[0] if len(parts) == 1 else f"({', '.join(parts)})"


def subscripted(name, parts):
    return f"{name}[{', '.join(parts)}]" if parts else name


class Expressions:
    def __init__(self, random):
        self.random, self.pick = random, random.choice
        self.objects = [Object("set", name, (), (name,)) for name in MEMBERS]
        self.is_careless, self.draws, self.is_solved = self.chance(0.2), self.chance(0.2), False
        self._names = 0

    def chance(self, probability):
        return self.random.random() < probability

    def one_of(self, **weights):
        return self.random.choices(list(weights), list(weights.values()))[0]

    def recent(self, options):
        """One of the options, more often a late one."""
        return options[max(self.random.randrange(len(options)) for _ in range(2))]

    def name(self, prefix):
        self._names += 1
        return f"{prefix}{self._names}"

    def slips(self):
        return self.is_careless and self.chance(0.08)

    def kinds(self, count):
        return tuple(self.one_of(N=5, W=3, M=2) for _ in range(count))

    def _safe(self, scope, role, wanted):
        """The texts of the scope's terms that have this role and fit these kinds."""
        return [text for own, text, kinds in scope.terms if own == role and _all_fit(kinds, wanted)]

    def member(self, target, scope, depth):
        """A reference, and the condition under which it is safe."""
        inner = scope.steady if target.condition else scope
        kinds = [ANY if self.slips() else kind for kind in target.subscripts]
        parts = [self.symbol(kind, inner, depth - 1) for kind in kinds]
        text = subscripted(target.name, parts)
        if target.role == "row" or (target.role == "var" and self.is_solved):
            suffixes = ["", ".val", ".dual", ".status"] * self.is_solved
            text += self.pick([*suffixes, ".lb", ".ub"])
            text = f"max(-9, min(9, {text}))"
        return text, "" if self.slips() else target.condition.format(*parts)

    def reference(self, role, wanted, scope, depth, otherwise):
        """A member whose values fit `wanted`, or else what `otherwise()` gives."""
        targets = [o for o in self.objects if self._role(o) == role and _all_fit(o.values, wanted)]
        safe = self._safe(scope, role, wanted)
        if safe and self.chance(0.6):
            return self.recent(safe)
        if not targets:
            return otherwise()
        text, condition = self.member(self.recent(targets), scope, depth)
        return f"(if {condition} then {text} else {otherwise()})" if condition else text

    def _role(self, target):
        is_number = target.role == "row" or (target.role == "var" and self.is_solved)
        return "param" if is_number else target.role

    def guard(self, scope, depth):
        """A condition, and the scope in which it holds."""
        steady = scope.steady
        partial = [target for target in self.objects if target.condition]
        form = self.one_of(member=4 * bool(partial), inside=2, positive=2, plain=2)
        if form == "member":
            target = self.recent(partial)
            text, condition = self.member(target, steady, depth)
            return condition or "1", scope.having(self._role(target), text, *target.values)
        if form == "inside":
            term = f"({self.symbol('N', steady, 0)} {self.pick('+-')} 1)"
            term, kind = (term, "N") if self.chance(0.6) else (self.symbol(ANY, steady, 0), "W")
            return f"{term} in {kind}", scope.having("symbol", term, kind)
        if form == "positive":
            term = self.number(steady, depth - 1)
            risky = self.pick(["(4 / {})", "sqrt({})", "log({})", "(7 div {})"]).format(term)
            return f"{term} {'>=' if self.slips() else '>'} 0", scope.having("param", risky, NUMBER)
        return self.logical(scope, depth - 1), scope

    def _conditional(self, branch, scope, depth, *, needs_else=True):
        condition, inner = self.guard(scope, depth)
        if not needs_else and self.chance(0.4):
            return f"(if {condition} then {branch(inner, depth - 1)})"
        then, otherwise = branch(inner, depth - 1), branch(scope, depth - 1)
        if self.chance(0.2):
            return f"(if not ({condition}) then {otherwise} else {then})"
        return f"(if {condition} then {then} else {otherwise})"

    def symbol(self, kind, scope, depth):
        def simple():
            terms = self._safe(scope, "symbol", [kind])
            if terms and self.chance(0.85):
                return self.recent(terms)
            return self.pick(MEMBERS.get(kind, MEMBERS["N" if kind == NUMBER else "M"]))

        if depth <= 0 or self.chance(0.6):
            return simple()
        form = self.one_of(reference=2, conditional=1, computed=3)
        if form == "reference" and kind not in (NUMBER, ANY):
            return self.reference("param", [kind], scope, depth, simple)
        if form == "conditional":
            return self._conditional(lambda *at: self.symbol(kind, *at), scope, depth)
        if kind == "W":
            return f"substr('ab', 1 + {self.symbol('N', scope, depth - 1)} mod 2, 1)"
        if kind == ANY and self.chance(0.5):
            return f"({self.symbol('M', scope, depth - 1)} & {self.symbol('M', scope, 0)})"
        number = self.number(scope, depth - 1)
        # Adding 0 turns -0 into 0, which as a symbol it always is here but not in glpsol.
        return f"({number} + 0)" if kind in (NUMBER, ANY) else f"(1 + floor({number}) mod 4)"

    def number(self, scope, depth):
        def operand():
            return self.number(scope, depth - 1)

        def constant():
            return self.pick(_CONSTANTS)

        if self.draws and scope.may_draw and self.chance(0.15):
            return self.pick(DRAWS)
        form = self.one_of(constant=2, symbol=3, reference=5)
        if depth > 0 and self.chance(0.65):
            loops = {"iterated": 4, "card": 2} if scope.has_room else {}
            form = self.one_of(chain=5, divided=2, call=2, conditional=3, **loops)
        match form:
            case "constant":
                return constant()
            case "symbol":
                return f"(+{self.symbol(ANY if self.slips() else NUMBER, scope, 0)})"
            case "reference":
                return self.reference("param", [NUMBER], scope, depth, constant)
            case "chain":
                operators = self.random.choices(["+", "-", "*", "less"], [3, 3, 3, 1], k=2)
                rest = "".join(f" {sign} {operand()}" for sign in operators[: self.pick([1, 1, 2])])
                return f"({operand()}{rest})"
            case "divided":
                divisor = operand() if self.slips() else f"(1 + abs({operand()}))"
                return f"({operand()} {self.pick(['/', 'div', 'mod'])} {divisor})"
            case "call":
                template = self.pick(_CALLS)
                text = template.replace("$", self.symbol("M", scope, depth - 1))
                return text.format(*(operand() for _ in range(template.count("{}"))))
            case "conditional":
                return self._conditional(self.number, scope, depth, needs_else=False)
            case "card":
                return f"card({self.set(self.kinds(self.pick([1, 1, 2])), scope, depth - 1, True)})"
        operator = self.one_of(sum=6, prod=1, min=1, max=1)
        domain, inner, _ = self.domain(scope.steady if operator[0] == "m" else scope, depth - 1)
        integrand = self.number(inner._replace(may_draw=scope.may_draw), depth - 1)
        if operator == "prod":
            return f"min(99, prod{domain} (1 + ({integrand} mod 2) / 8))"
        if operator == "sum" or self.slips():
            return f"({operator}{domain} {integrand})"
        return f"(if exists{domain} 1 then {operator}{domain} {integrand})"

    def logical(self, scope, depth):
        form = self.one_of(equal=4, ordered=1, compared=2, member=4, sparse=4)
        if depth > 0 and self.chance(0.4):
            loops = {"quantified": 2, "within": 1} if scope.has_room else {}
            form = self.one_of(both=2, either=2, negated=1, number=1, **loops)
        match form:
            case "equal" | "ordered":
                kind = self.one_of(N=3, W=1, M=2, any=1)
                relation = "=" if form == "equal" else self.pick(_RELATIONS)
                left, right = (self.symbol(kind, scope, depth) for _ in range(2))
                return f"{left} {relation} {right}"
            case "compared":
                left, right = (self.number(scope, depth - 1) for _ in range(2))
                return f"{left} {self.pick(_RELATIONS)} {right}"
            case "member":
                kinds = self.recent([o for o in self.objects if o.role == "set"]).values
                element = tuple_of([self.symbol(kind, scope, depth - 1) for kind in kinds])
                relation = "in" if self.chance(0.8) else "not in"
                return f"{element} {relation} {self.set(kinds, scope.steady, depth - 1)}"
            case "sparse":
                value = self.reference("param", [NUMBER], scope, depth, lambda: "1")
                return self.pick(_TESTS).format(value)
            case "both":
                condition, inner = self.guard(scope, depth)
                return f"({condition} and {self.logical(inner, depth - 1)})"
            case "either":
                condition, inner = self.guard(scope, depth)
                return f"(not ({condition}) or {self.logical(inner, depth - 1)})"
            case "negated":
                return f"(not ({self.logical(scope, depth - 1)}))"
            case "quantified":
                domain, inner, _ = self.domain(scope, depth - 1)
                return (
                    f"({self.pick(['forall', 'exists'])}{domain} {self.logical(inner, depth - 1)})"
                )
            case "within":
                kinds = self.kinds(self.pick([1, 1, 2]))
                left, right = (self.set(kinds, scope.steady, depth - 1) for _ in range(2))
                return f"{left} {self.pick(['within', 'not within'])} {right}"
        return self.number(scope, depth - 1)

    def set(self, kinds, scope, depth, is_built=False):
        """glpsol takes `setof` only where the set `is_built`, and is never just searched."""

        def operand(inner=scope, depth=depth - 1):
            return self.set(kinds, inner, depth, is_built)

        def plain():
            bases = [{NUMBER: "N", ANY: "M"}.get(kind, kind) for kind in kinds]
            return f"({' cross '.join(bases)})"

        form = "reference"
        if depth >= 0 and scope.has_room and self.chance(0.5 if depth else 0.25):
            form = self.one_of(
                operator=4,
                conditional=1,
                literal=1,
                filtered=2,
                cross=3 * (len(kinds) > 1),
                range=3 * (len(kinds) == 1 and fits("N", kinds[0])),
                setof=5 * is_built,
            )
        match form:
            case "reference":
                return self.reference("set", kinds, scope, depth, plain)
            case "operator":
                operators = self.random.choices(["union", "inter", "diff", "symdiff"], k=2)
                rest = "".join(f" {word} {operand()}" for word in operators[: self.pick([1, 1, 2])])
                return f"({operand()}{rest})"
            case "conditional":
                return self._conditional(operand, scope, depth)
            case "literal":
                # glpsol takes a literal set for an indexing entry, and evaluates it repeatedly.
                element = tuple_of([self.symbol(kind, scope.steady, depth) for kind in kinds])
                others = {self.constant_tuple(kinds) for _ in range(3)}
                listed = ", ".join(sorted(others))
                if self.slips():
                    return f"{{{element}, {listed}}}"
                if kinds == ("N",) and self.chance(0.4):
                    return f"{{{element}, 1 + {element} mod 4}}"
                return self.pick([f"{{{listed}}}", f"{{{element}}}", f"({plain()} diff {plain()})"])
            case "cross":
                cut = self.random.randrange(1, len(kinds))
                sides = (
                    self.set(x, scope, depth - 1, is_built) for x in (kinds[:cut], kinds[cut:])
                )
                return "({} cross {})".format(*sides)
            case "range":
                start, stop = (self.symbol("N", scope, depth) for _ in range(2))
                steps = ["", "", " by 2", " by -1", *[" by 0.5"] * (kinds[0] in (NUMBER, ANY))]
                return f"({start} .. {stop}{' by 0' if self.slips() else self.pick(steps)})"
            case "filtered":
                dummies = [self.name("i") for _ in kinds]
                inner = scope
                for dummy, kind in zip(dummies, kinds, strict=True):
                    inner = inner.over(dummy, kind)
                source = self.set(kinds, scope.steady, depth - 1)
                return f"{{{tuple_of(dummies)} in {source}: {self.logical(inner, depth - 1)}}}"
        domain, inner, _ = self.domain(scope, depth - 1)
        return f"(setof{domain} {tuple_of([self.symbol(k, inner, depth) for k in kinds])})"

    def constant_tuple(self, kinds):
        return tuple_of([self.symbol(kind, Scope(), 0) for kind in kinds])

    def domain(self, scope, depth):
        """An indexing expression, the scope inside it, and its dummies' names and kinds."""
        entries, dummies = [], {}
        for _ in range(self.pick([1, 1, 2, 2, 3])):
            if entries and scope.tuples * 4 > _MOST_TUPLES:
                break
            kinds = self.recent([o for o in self.objects if o.role == "set"]).values
            source = self.set(kinds, scope.steady, depth)
            free = self.random.randrange(len(kinds))
            slots, inner = [], scope
            for place, kind in enumerate(kinds):
                if place != free and (not inner.has_room or self.chance(0.4)):
                    slots.append(self.symbol(kind, scope.steady, depth))
                    continue
                slots.append(self.name("i"))
                dummies[slots[-1]] = kind
                inner = inner.over(slots[-1], kind)
            entries.append(f"{tuple_of(slots)} in {source}")
            scope = inner
        conjuncts = []
        for _ in range(self.pick([0, 0, 1, 1, 2, 3])):
            if self.chance(0.25):
                condition, scope = self.guard(scope, depth)
            elif self.chance(0.25):
                condition = self._alternatives(scope, dummies)
            else:
                condition = self.logical(scope, depth)
            conjuncts.append(condition)
        predicate = f": {' and '.join(conjuncts)}" if conjuncts else ""
        return f"{{{', '.join(entries)}{predicate}}}", scope, dummies

    def _alternatives(self, scope, dummies):
        """An `or` whose operands can mostly be joins."""

        def part():
            if self.chance(0.5):
                return self.logical(scope, 0)
            name, kind = self.pick(list(dummies.items())[-2:])
            return f"{name} {self.pick(['=', '=', '=', '<', '>='])} {self.symbol(kind, scope, 0)}"

        operands = [[part() for _ in range(self.pick([1, 1, 2]))] for _ in range(self.pick([2, 3]))]
        return f"({' or '.join(map(' and '.join, operands))})"

    def linear(self, scope, depth):
        def operand():
            return self.linear(scope, depth - 1)

        form = "variable"
        if depth > 0:
            form = self.one_of(
                variable=1, scaled=4, chain=3, iterated=4 * scope.has_room, conditional=2
            )
        match form:
            case "variable":
                return self.reference("var", [NUMBER], scope, depth, lambda: "z")
            case "scaled":
                factor = self.number(scope, depth - 1)
                divisor = factor if self.slips() else f"(1 + abs({factor}))"
                templates = ["({1} * {0})"] * 3 + ["({0} * {1})", "({0} / {2})", "(-{0})"]
                templates += ["({1} * {0} / 4 * {2})", "({1} / {2} * {0})"]
                return self.pick(templates).format(operand(), factor, divisor)
            case "chain":
                parts = [operand(), self.pick([operand, lambda: self.number(scope, depth - 1)])()]
                parts += [operand() for _ in range(self.chance(0.3))]
                self.random.shuffle(parts)
                return f"({parts[0]}{''.join(f' {self.pick(_SIGNS)} {x}' for x in parts[1:])})"
            case "conditional":
                return self._conditional(self.linear, scope, depth, needs_else=False)
        domain, inner, _ = self.domain(scope, depth - 2)
        return f"(sum{domain} {self.linear(inner, depth - 1)})"


_SIGNS = "+-"
_CALLS = [
    *("abs({})", "ceil({})", "floor({})", "round({})", "trunc({})", "round({}, 1)", "(-{})"),
    *("trunc({}, -1)", "min({}, {})", "max({}, {}, {})", "(min(9, {}) ^ 2)", "atan({}, {})"),
    *("sqrt(abs({}))", "exp({} mod 3)", "cos({} mod 7)", "length($)", "(2 ** ({} mod 3))"),
]
_TESTS = ["{} <> 0", "{} <> 0", "{} > 0", "{}", "{} = 1", "0 < {}", "{} >= 2", "{} <= 0", "1 >= {}"]


def _all_fit(kinds, wanted):
    return len(kinds) == len(wanted) and all(map(fits, kinds, wanted))
