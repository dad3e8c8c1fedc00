"""Random well-typed models, with a line for each statement and each block of data."""

import itertools
import random

from tests.differential.expressions import (
    ANY,
    DRAWS,
    MEMBERS,
    NUMBER,
    Expressions,
    Object,
    Scope,
    subscripted,
    tuple_of,
)

_VALUES = ["0", "1", "1", "2", "3", "-1", "0.5", "7"]
_NUMBER_FORMATS = ["%g", "%.17g", "%.17g", "%s", "%8.2f", "%+.3e"]


def generate_model(seed):
    return _Model(random.Random(seed)).text()


class _Model(Expressions):
    def __init__(self, random):
        super().__init__(random)
        self.statements = ["set N := 1..4;", "set W;", "set M;", "var z;"]
        self.data = [f"set {name} := {' '.join(MEMBERS[name])};" for name in "WM"]
        self.shows_state = self.chance(0.25)

    def text(self):
        def some(least, most, **weights):
            for _ in range(self.random.randint(least, most)):
                self.statements.append(getattr(self, self.one_of(**weights))())

        some(1, 2, given_set=1)
        some(1, 2, given_parameter=1)
        if self.chance(0.3):
            some(1, 3, random_parameter=5, random_set=1)
        some(
            0, 3, given_set=1, given_parameter=1, computed_set=3, computed=3, recursive=1, layered=2
        )
        if self.chance(0.5):
            some(1, 2, variable=1)
            some(1, 2, constraint=4, objective=1)
            if self.chance(0.3):
                self.statements.append("solve;")
                self.is_solved = True
                some(0, 1, computed=2, computed_set=1)
            some(self.is_solved, 1, report=1)
        else:
            some(1, 2, report=1)
        if self.shows_state:
            some(1, 2, whole_display=1)
        return "\n".join([*self.statements, "data;", *self.data, "end;"])

    def _sample(self, kinds, share):
        """Some tuples of these kinds, in any order."""
        tuples = list(itertools.product(*(MEMBERS[kind] for kind in kinds)))
        count = len(tuples) if share == 1 else min(14, round(share * len(tuples)))
        return self.random.sample(tuples, count)

    def _product(self, kinds):
        """A domain over whole base sets, the scope inside it, and its dummies."""
        scope, dummies = Scope(), [self.name("i") for _ in kinds]
        for dummy, kind in zip(dummies, kinds, strict=True):
            scope = scope.over(dummy, kind)
        entries = ", ".join(map("{} in {}".format, dummies, kinds))
        return f"{{{entries}}}" if kinds else "", scope, dummies

    def _declared_domain(self, *, is_lazy=True):
        """A domain, the scope inside it, its kinds, and the condition on its members."""
        if is_lazy and self.chance(0.1):
            # This domain cannot be listed, since it fails for members that nobody uses.
            _, scope, (first, second) = self._product(("N", "N"))
            return f"{{{first} in 0..4, {second} in 1..16 / {first}}}", scope, ("N", "N"), ""
        if self.chance(0.55):
            kinds = self.kinds(self.pick([0, 1, 1, 2, 2]))
            return *self._product(kinds)[:2], kinds, ""
        domain, scope, dummies = self.domain(Scope(tuples=3).steady, 0)
        places = tuple_of([f"{{{place}}}" for place in range(len(dummies))])
        name = self.name("D")
        self.statements.append(f"set {name} := {domain};")
        return domain, scope._replace(may_draw=True), tuple(dummies.values()), f"{places} in {name}"

    def given_set(self):
        name, kinds = self.name("S"), self.kinds(self.pick([1, 2, 2, 2, 3]))
        subscripts = self.kinds(self.pick([0, 0, 0, 0, 1, 1, 2]))
        domain, scope, _ = self._product(subscripts)
        attributes = [f"dimen {len(kinds)}"]
        if self.chance(0.4):
            superset = self.set(kinds, scope.steady, 0) if self.slips() else " cross ".join(kinds)
            attributes.append(f"within {superset}")
        has_default = self.chance(0.7 if len(subscripts) > 1 else 0.3)
        if has_default:
            attributes.append(f"default {self.set(kinds, scope, 0, True)}")
        for key in self._sample(subscripts, 0.6 if has_default or self.slips() else 1):
            elements = self._sample(kinds, self.pick([0, 0.2, 0.4, 0.4, 0.6, 0.6, 0.9]))
            self.data.append(
                f"set {subscripted(name, key)} := {' '.join(map(tuple_of, elements))};"
            )
        self.objects.append(Object("set", name, subscripts, kinds))
        return f"set {name}{domain} {', '.join(attributes)};"

    def given_parameter(self):
        name, kinds = self.name("p"), self.kinds(self.pick([0, 1, 1, 2, 2, 2, 3]))
        kind = self.one_of(number=8, N=1, W=1, M=1)
        values = MEMBERS.get(kind, _VALUES)
        domain, scope, _ = self._product(kinds)
        attributes = ["symbolic"] if kind in "WM" else []
        if self.chance(0.2):
            attributes.append(f"in {kind}" if kind in MEMBERS else "<> 1234.5")
        if self.slips():
            attributes.append(f">= {self.number(scope.steady, 0)}")
        usual = "0" if kind == NUMBER and self.chance(0.7) else self.pick(values)
        form = self.one_of(declared=5, formula=2, in_data=2, full=2 * (len(kinds) < 3), partial=2)
        if form in ("declared", "formula"):
            default = usual if form == "declared" else self._value(kind, scope, 1)
            attributes.append(f"default {default}")
        keys = self._sample(kinds, 1 if form == "full" else self.pick([0, 0.2, 0.4, 0.6]))
        condition = ""
        if form == "partial" and kinds:
            listed = self.name("S")
            self.statements.append(f"set {listed} dimen {len(kinds)};")
            self.data.append(f"set {listed} := {' '.join(map(tuple_of, keys))};")
            self.objects.append(Object("set", listed, (), kinds))
            condition = f"{tuple_of(['{}'] * len(kinds))} in {listed}"
            if self.chance(0.5) and not self.is_careless:
                domain = f"{{{listed}}}"
        elif form == "partial":
            keys = [()]
        if self.slips() and kinds:
            keys.append(("9",) * len(kinds))
        records = " ".join(" ".join([*key, self.pick(values)]) for key in keys)
        if records or form == "in_data":
            default = f" default {usual}" if form == "in_data" else ""
            self.data.append(f"param {name}{default} := {records};")
        self.objects.append(Object("param", name, kinds, (kind,), condition))
        return f"param {name}{domain} {', '.join(attributes)};"

    def _value(self, kind, scope, depth):
        return self.number(scope, depth) if kind == NUMBER else self.symbol(kind, scope, depth)

    def computed(self):
        name, kind = self.name("q"), self.one_of(number=8, N=1, W=1, M=1)
        domain, scope, kinds, condition = self._declared_domain()
        value = self._value(kind, scope, 2)
        self.objects.append(Object("param", name, kinds, (kind,), condition))
        attributes = f"{'symbolic ' * (kind in 'WM')}{self.pick([':=', ':=', 'default'])}"
        return f"param {name}{domain} {attributes} {value};"

    def computed_set(self):
        name, values = self.name("T"), self.kinds(self.pick([1, 1, 2, 2, 3]))
        if self.chance(0.2):
            values = (*values[1:], self.pick([NUMBER, ANY]))
        domain, scope, kinds, condition = (
            self._declared_domain() if self.chance(0.5) else ("", Scope(), (), "")
        )
        value = self.set(values, scope, 2, True)
        self.objects.append(Object("set", name, kinds, values, condition))
        return f"set {name}{domain} {self.pick([':=', ':=', 'default'])} {value};"

    def recursive(self):
        name, kinds = self.name("r"), ("N", *self.kinds(self.pick([0, 1])))
        domain, scope, (step, *others) = self._product(kinds)
        earlier = subscripted(name, [f"{step} - 1", *others])
        if self.chance(0.6):
            role, values, attribute = "param", (NUMBER,), ""
            first = self.number(scope, 1)
            later = f"{earlier} / 2 + {self.number(scope.having(role, earlier, NUMBER), 1)}"
        else:
            role, values = "set", self.kinds(self.pick([1, 2]))
            attribute, first = f"dimen {len(values)} ", self.set(values, scope, 1, True)
            later = f"{earlier} symdiff {self.set(values, scope, 1, True)}"
        self.objects.append(Object(role, name, kinds, values))
        return f"{role} {name}{domain} {attribute}:= if {step} = 1 then {first} else {later};"

    def layered(self):
        """A dynamic programme, of which some members that are never used may fail."""
        name, others = self.name("r"), self.kinds(self.pick([0, 0, 1]))
        domain, scope, (i, j, *rest) = self._product(("N", "N", *others))
        k = self.name("i")

        def at(*subscripts):
            return subscripted(name, [*subscripts, *rest])

        operator, condition = self.pick(["min", "max", "sum"]), ""
        is_first, earlier = self.pick(
            [
                (f"{i} = 1", at(f"{i} - 1", self.symbol("N", scope, 1))),
                (f"{j} = 4", f"({operator}{{{k} in N}} ({k} + {at(k, f'{j} + 1')}))"),
                (f"{i} = 1 or {j} = 1", f"max({at(f'{i} - 1', j)}, {at(i, f'{j} - 1')})"),
                (
                    f"{i} >= {j}",
                    f"({operator}{{{k} in {i}..{j} - 1}} ({at(i, k)} - {at(f'{k} + 1', j)}))",
                ),
                ("0", f"card({{{k} in N: {k} < {j} and {at(i, k)} > 1}})"),
                ("0", f"(if exists{{{k} in N: {k} > {i}}} {at(k, j)} > 1 then 3)"),
                (f"{i} = 4", f"({at(f'{i} + 1', j)} + {at(f'{i} + 1', f'{j} + 1')})"),
            ]
        )
        if earlier.count("+ 1") == 3:  # a lattice, whose other half refers to what is not there
            condition = "{1} <= {0}"
            if self.chance(0.5):
                domain = f"{domain[:-1]}: {j} <= {i}}}"
        later = f"{earlier} / 2 + {self.number(scope.having('param', earlier, NUMBER), 1)}"
        word = self.pick([":=", ":=", "default"])
        if word == "default" and not condition:
            records = [" ".join([*key, "7"]) for key in self._sample(("N", "N", *others), 0.2)]
            self.data.append(f"param {name} := {' '.join(records)};")
        value = f"if {is_first} then {self.number(scope, 1)} else {later}"
        self.objects.append(Object("param", name, ("N", "N", *others), condition=condition))
        return f"param {name}{domain} {word} {value};"

    def random_parameter(self):
        name = self.name("u")
        domain, scope, kinds, condition = self._declared_domain()
        value = self.pick(DRAWS)
        if self.chance(0.2):
            value = f"if {self.logical(scope, 0)} then {value} else {self.number(scope, 0)}"
        elif self.chance(0.2):
            value = f"{value} * {self.number(scope, 0)}"
        self.objects.append(Object("param", name, kinds, condition=condition))
        attributes = self.pick([":=", ":=", "default", "<> 1234.5, :="])
        return f"param {name}{domain} {attributes} {value};"

    def random_set(self):
        """Neighbours, by a draw of their own or by the values of a parameter."""
        name, subscripts, values = self.name("T"), self.kinds(self.pick([0, 1])), self.kinds(1)
        domain, scope, _ = self._product(subscripts)
        dummy = self.name("i")
        scope = scope.over(dummy, values[0])
        value = self.reference("param", [NUMBER], scope, 0, lambda: "Uniform01()")
        test = self.pick([value, value, "Uniform01()"])
        self.objects.append(Object("set", name, subscripts, values))
        return f"set {name}{domain} := {{{dummy} in {values[0]}: {test} < 0.6}};"

    def variable(self):
        name = self.name("x")
        domain, scope, kinds, condition = self._declared_domain()
        relations = self.pick([[], [">="], [">="], ["<="], [">=", "<="], ["<=", ">="], ["="]])
        attributes = [f"{relation} {self.number(scope, 1)}" for relation in relations]
        attributes += self.pick([[], [], [], [], ["integer"], ["binary"]])
        self.objects.append(Object("var", name, kinds, condition=condition))
        return f"var {name}{domain} {', '.join(attributes)};"

    def constraint(self):
        name = self.name("c")
        domain, scope, kinds, condition = self._declared_domain(is_lazy=False)
        sides = [self.linear(scope, 3), self.number(scope, 1)]
        relation = self.pick(["<=", ">=", "="])
        if relation != "=" and self.chance(0.25):
            sides.insert(0, self.number(scope, 1))
        elif self.chance(0.4):
            sides = [self.pick([self.number, self.linear])(scope, 1), sides[0]]
        self.objects.append(Object("row", name, kinds, condition=condition))
        return f"s.t. {name}{domain}: {f' {relation} '.join(sides)};"

    def objective(self):
        name, kinds = self.name("o"), self.kinds(self.chance(0.2))
        domain, scope, _ = self._product(kinds)
        form = self.linear(scope, 3)
        self.objects.append(Object("row", name, kinds))
        return f"{self.pick(['minimize', 'maximize'])} {name}{domain}: {form};"

    def whole_display(self):
        shown = [o for o in self.objects if self.is_solved or o.role in ("set", "param")]
        return f"display {self.recent(shown).name};"

    def report(self, scope=None, depth=2):
        scope = scope or Scope()
        form = self.one_of(printf=6, display=2, check=1, loop=2 * (depth > 0))
        domain, inner, dummies = "", scope, {}
        if form == "loop" or self.chance(0.8 if depth == 2 else 0.4):
            domain, inner, dummies = self.domain(scope, depth - 1)
        if form == "loop":
            body = [self.report(inner, depth - 1) for _ in range(self.pick([1, 2, 2]))]
            return f"for {domain} {{ {' '.join(body)} }}"
        if form == "check":
            condition = self.logical(inner, depth)
            return f"check{domain}: {condition} or {0 if self.is_careless else 1};"
        if form == "display":
            items = [self._item(inner, depth) for _ in range(self.pick([1, 2]))]
            return f"display{domain}: {', '.join([*dummies, *items])};"
        pairs = [("%s", dummy) for dummy in dummies]
        pairs += [self._printed(inner, depth) for _ in range(self.pick([1, 1, 2]))]
        layout = "'" + " ".join(conversion for conversion, _ in pairs) + "\\n'"
        if self.chance(0.1):
            layout = f"(if {self.logical(inner, 0)} then {layout} else '-\\n')"
        file = ""
        if self.chance(0.15):
            file = f" {self.pick(['>', '>>'])} 'f' & {self.symbol('N', scope, 0)}"
        return f"printf{domain}: {', '.join([layout, *(value for _, value in pairs)])}{file};"

    def _item(self, scope, depth):
        form = self.one_of(number=2, symbol=1, logical=1, set=3)
        if form == "set":
            return self.set(self.kinds(self.pick([1, 2])), scope, depth, True)
        if form == "logical":
            return f"({self.logical(scope, depth)})"
        return self._value(NUMBER if form == "number" else ANY, scope, depth)

    def _printed(self, scope, depth):
        form = self.one_of(number=6, whole=1, symbol=2, logical=2)
        if form == "number":
            return self.pick(_NUMBER_FORMATS), self.number(scope, depth)
        if form == "whole":
            return self.pick(["%d", "%4i", "%-3d"]), f"{self.number(scope, depth)} mod 1000"
        if form == "symbol":
            return "%g" if self.slips() else "%5s", self.symbol(ANY, scope, depth)
        return self.pick(["%d", "%s"]), f"({self.logical(scope, depth)})"
