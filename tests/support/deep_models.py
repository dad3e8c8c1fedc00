"""Models that are deep or long in one way each. With the size n, each prints n."""

PRINT = 'printf "%d\\n", {};'.format


def each(text, n, between=" "):
    """The text for each k from 1 to n, with j for the number before k."""
    return between.join(
        text.replace("#k", str(k)).replace("#j", str(k - 1)) for k in range(1, n + 1)
    )


def ending(text, n):
    """As `each`, from n down to 1."""
    return " ".join(each(text, n, "\n").split("\n")[::-1])


def largest(members):
    return PRINT(f"max{{i in {members}}} i")


def in_constraint(form):
    """The form is x plus n."""
    return f"var x; s.t. c: {form} <= 0; {PRINT('-c.ub')}"


def chained(first, link, n, value):
    return f"set A := 1..1; {first} {each(link, n, chr(10))} {PRINT(value.replace('#k', str(n)))}"


# Each has the levels of nesting that one step of its size takes.
NESTED = {
    "parentheses": (1, lambda n: PRINT("(" * n + str(n) + ")" * n)),
    "operators": (2, lambda n: PRINT("(1 + " * n + "0" + ")" * n)),
    "powers": (1, lambda n: PRINT(str(n) + " ^ 1" * n)),
    "calls": (1, lambda n: PRINT("abs(" * n + str(n) + ")" * n)),
    "subscripts": (1, lambda n: "param p{i in 1..9999} := i;" + PRINT("p[" * n + str(n) + "]" * n)),
    "else-if": (1, lambda n: PRINT(f"sum{{i in {{{n}}}}} {each('if i = #k then #k else', n)} 0")),
    "and-or": (2, lambda n: PRINT(f"if {'1 and (0 or (' * (n // 2)} 1 {'))' * (n // 2)} then {n}")),
    "sum": (1, lambda n: PRINT(each("sum{i#k in 1..1}", n) + f" i1 * {n}")),
    "forall": (1, lambda n: PRINT(f"if {each('forall{i#k in 1..1}', n)} i1 > 0 then {n}")),
    "random": (1, lambda n: PRINT("floor(" * n + f"{n} + Uniform01() - 0 * Uniform01()" + ")" * n)),
    "linear": (2, lambda n: in_constraint("(1 + " * n + "x" + ")" * n)),
    "linear-sum": (1, lambda n: in_constraint(each("sum{i#k in 1..1}", n) + f" (x + {n})")),
    "setof": (1, lambda n: largest(each("setof{i#k in", n) + f"{{{n}}}" + ending("} i#k", n))),
    "braces": (1, lambda n: largest(each("{i#k in", n) + f"{{{n}}}" + "}" * n)),
    "predicates": (
        1,
        lambda n: PRINT(f"{n} * {each('card({i#k in 1..1:', n // 2)} 1 {'})' * (n // 2)}"),
    ),
    "unions": (2, lambda n: PRINT(f"max{{i in {'({1} union ' * n} {{{n}}} {')' * n}}} i")),
    "for": (1, lambda n: each("for{i#k in 1..1}", n) + PRINT(n)),
    "for-check": (1, lambda n: each("for{i#k in 1..1} {check i#k > 0;", n) + PRINT(n) + "}" * n),
    "entries": (1, lambda n: PRINT(f"sum{{{each('i#k in 1..1', n, ', ')}}} {n}")),
}
LONG = {
    "terms": lambda n: PRINT(each("1", n, " + ")),
    "linear-terms": lambda n: (
        "set A := 1..1;" + in_constraint("sum{A} x + " + each("x * 0 + 1", n, " + "))
    ),
    "conditions": lambda n: PRINT(f"max{{i in 1..3: {each('i <> -#k', n, ' and ')}}} {n}"),
    "alternatives": lambda n: PRINT(f"max{{i in {{{n}}}: {each('i = #k', n, ' or ')}}} i"),
    "concatenation": lambda n: PRINT(f"length({each('1', n, ' & ')})"),
    "union": lambda n: PRINT(f"card({each('{#k}', n, ' union ')})"),
    "members": lambda n: PRINT(f"card({{{each('#k', n, ', ')}}})"),
    "statements": lambda n: each("param p#k := #k; check p#k > 0;", n) + PRINT(f"p{n}"),
    "parameters": lambda n: chained("param p0 := 0;", "param p#k := p#j + 1;", n, "p#k"),
    "indexed": lambda n: chained(
        "param p0{A} := 0;", "param p#k{i in A} := sum{j in A} p#j[j] + 1;", n, "p#k[1]"
    ),
    "random-parameters": lambda n: chained(
        "param p0 := Uniform01();", "param p#k := p#j + 1;", n, "floor(p#k)"
    ),
    "sets": lambda n: chained(
        "set S0 := {0};", "set S#k := setof{i in S#j} i + 1;", n, "max{i in S#k} i"
    ),
    "domains": lambda n: chained(
        "param p0{A} := 0;", "param p#k{i in 1..1 + 0 * p#j[1]} := #k;", n, "p#k[1]"
    ),
    "recursion": lambda n: f"param p{{i in 0..{n}}} := if i then p[i-1] + 1;" + PRINT(f"p[{n}]"),
    "set-recursion": lambda n: (
        f"set S{{i in 0..{n}}} := if i then setof{{j in S[i-1]}} j + 1 else {{0}};"
        + PRINT(f"max{{i in S[{n}]}} i")
    ),
}


def faulty(model, *blocks):
    """A model that uses all of v, and its data section."""
    uses = "var x; s.t. c: sum{s in S} v[s] * x <= 1;"
    return f"{model}\n{uses}\ndata;\n" + "".join(f"{block};\n" for block in blocks)


def plants(n, line="plant#k"):
    return each(line, n, "\n")


def with_values(declarations, line):
    return lambda n: faulty(
        f"set S; {declarations}", f"set S := {plants(n)}", f"param v := {plants(n, line)}"
    )


# With the size n, each has about n faults for `validate` to find, or one at the end of n steps.
FAULTY = {
    "misspelt": with_values("param v{S};", "plnt#k 1"),
    "bounds": with_values("param v{S} >= 0;", "plant#k -1"),
    "checks": with_values(
        "param v{S}; check{s in S} v[s] > 0; check{s in S} v[s] > 1;", "plant#k 0"
    ),
    "repeats": with_values("param v{S};", "plant#k 1 plant#k 2"),
    "text": with_values("param v{S};", "[plant#k] many"),
    "missing": with_values("param v{S}; param w{S}; check{s in S} w[s] > 0;", "plant#k 1"),
    "pairs": lambda n: faulty(
        "set S; set L within S cross S; param v{S} := 1; param w{L};",
        f"set S := {plants(n)}",
        f"set L := {plants(n, 'plant1 plant#k plnt#k plant1')}",
        f"param w := {plants(n, 'plant1 plat#k 1')}",
    ),
    "blocks": lambda n: faulty(
        f"set S := 1..1; param v{{S}} := 1; {plants(n, 'param plant#k;')}",
        plants(n, "param plnt#k := 1;").removesuffix(";"),
    ),
    "objects": lambda n: plants(n, "param p#k; check p#k > 0;"),
    "chain": lambda n: chained("param p0;", "param p#k := p#j + 1;", n, "p#k"),
    "checked-chain": lambda n: (
        chained("param p0 := 0;", "param p#k := max(p#j, p#j);", n, "0") + f"check p{n} > 0;"
    ),
    "recursion": lambda n: (
        f"param q; param p{{i in 0..{n}}} := if i then p[i-1] else q;" + PRINT(f"p[{n}]")
    ),
}

# Each is past a limit of size, and has the words that say so.
_A = "set A := 1..1000;\n"
RUNAWAYS = {
    "range": (_A + "display card(1..100000001);", "too large"),
    "cross": (_A + "set S := A cross A cross A cross A; display card(S);", "too large"),
    "product": (_A + "set S := {A, A, A}; display card(S);", "too large"),
    "rows": (_A + "var x{A, A, A}; s.t. c{a in A, b in A, d in A}: x[a,b,d] >= 0;", "too large"),
    "filtered-rows": (
        _A + "var x; s.t. c{a in A, b in A, d in A: a <> b + d}: x >= 0;",
        "too large",
    ),
    "terms": (
        _A + "var x{A, A, A}; s.t. c{a in A}: sum{b in A, d in A} x[a,b,d] >= 0;",
        "too large",
    ),
    "visits": (
        _A + "display sum{a in A, b in A, c in A, d in A: a + b + c + d = 7} 1;",
        "too large",
    ),
    "loops": (_A + "for{i in 1..1e6} for{j in 1..1e6} printf '';", "too large"),
    "draws": (_A + "display sum{i in 1..1e6, j in 1..1e6} Uniform01() * Uniform01();", "too large"),
    "forall": (_A + "check: forall{i in 1..1e6, j in 1..1e6} i > 0;", "limit is 20,000,000"),
    "exists": (_A + "check: exists{i in 1..1e6, j in 1..1e6} i + j < 0;", "limit is 20,000,000"),
    "cycle": (_A + "param p := p + 1; display p;", "p depends on itself"),
    "recursion": (_A + "param p{i in 1..1e9} := p[i+1]; display p[1];", "than 200,000 others"),
    "set-recursion": (_A + "set S{i in 1..1e9} := S[i+1]; display S[1];", "than 200,000 others"),
    "sum-recursion": (
        _A + "param p{i in 1..1e9} := sum{j in 1..2} p[i+j]; display p[1];",
        "than 200,000 others",
    ),
    "setof": (_A + "display card(setof{a in A, b in A, d in A} (d, b, a));", "too large"),
    "computed-setof": (
        _A + "display card(setof{a in A, b in A, d in A} (a * 1e6 + b * 1e3 + d));",
        "too large",
    ),
    "setof-texts": (
        _A + "display card(setof{a in A, b in A, d in A} (a & '_' & b & '_' & d));",
        "too large",
    ),
    "setof-fractions": (_A + "display card(setof{i in 1..1e9} (i div 3) / 7);", "too large"),
    "setof-just-past": (_A + "display card(setof{i in 0..1e8} 'k' & i);", "too large"),
    "filtered-fractions": (_A + "display card({i in 0..1e8 by 0.1: i > 7});", "too large"),
    "filtered-just-past": (_A + "display card({i in 0..100000001: i > 0});", "too large"),
    "random-search": (_A + "check: exists{i in 1..1e9} Uniform01() > 1;", "limit is 20,000,000"),
    "width": (_A + "printf '%1000001d', 1;", "wider than 1,000,000"),
}
