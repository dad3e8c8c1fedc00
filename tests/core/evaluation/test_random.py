"""The random stream is glpsol's, and so is the order in which a model draws from it."""

import pytest

from tests.support.effort import usually
from tests.support.outcomes import (
    EVALUATORS,
    TERMINAL,
    difference,
    printed_and_steps,
    run_glpsol,
    run_ours,
)
from tests.support.problems import needs_glpsol

# U stands for a draw.
PREAMBLE = "set N := 1..3; var x{N}; param r{N} := U; param s{i in N, j in N} := r[j] + U;\n"
MODELS = [
    "printf{i in r[1]..r[2] + 2 by r[3] + 1} '%.17g\\n', i; display r;",
    "display card(r[1]..r[2] + 2), if 1 in s[3,1]..s[3,2] then 1, r, s;",
    "printf{1..200} '%.17g %.17g %.17g %d\\n', U, Uniform(-5, 9), Normal01(), Irand224();",
    "display sum{1..9000} Irand224(), sum{1..9000} (Normal01() * U);",
    *(
        f"printf{{1..900}} '%.17g\\n', {draws};"
        for draws in (
            "Normal(U, 2)",
            "Normal01() - 2 * Normal(3, Normal01())",
            "Irand224() / Uniform(1, 2 + U) - min(U, 2 * U) ^ atan(U, U)",
            "if U ^ 2 + U < U then 1",
            "if r[1] < 2 then U - 2 * U",
            "length(U & substr(U, 1, floor(5 * U)))",
        )
    ),
    "s.t. c{i in N}: sum{j in N} (U - 2 * U) * x[j] >= 1;",
    "param d{N} := U - 2 * Normal01(); printf{i in N} '%g\\n', d[4 - i];",
    *(f"display U {operator} U;" for operator in ("+", "-", "/", "^", "less", "div", "mod", "&")),
    "display U - U * U - U, U < U, U - (U - U);",
    "display min(U, 2 * U, 3 * U), max(U, 2 * U), atan(U, U), round(U, floor(5 * U));",
    "display Uniform(U, 2 + U), Normal(U, U), substr(U, 1 + floor(3 * U), floor(5 * U));",
    "display time2str(1e9 * U, '%F ' & U), str2time(ceil(20 * U), if U < 0.5 then '%d' else '%H');",
    *(f"display setof{{N}} U {word} setof{{N}} U;" for word in ("union", "cross", "symdiff")),
    "display U .. 3 + U by U;",
    "display{N} floor(3 * U) in 0 .. 2 * U, 1 .. 3 * U within 1 .. 3 * U;",
    "display sum{i in N} i * U, setof{i in N: U < 0.7} (U, i), exists{i in N} U > 0.3;",
    "display sum{i in N} (i * U + sum{j in N: j < i} U);",
    "display sum{i in N} if U < 0.5 then i * U else -U;",
    "display r[2], sum{i in N} r[4 - i], U + max{i in N} s[i, 1], prod{N} (U - U);",
    "param a := sum{N} U; param b := min{N} U; s.t. c: b * x[1] + U * x[2] >= a;",
    "display sum{i in N} sum{j in N} U, U > 0.9 and U > 0, U > 0 or U > 0;",
    "display s[3, 2], r[1], s[1, 1], r;",
    "display s[1 + floor(3 * U), 1 + floor(3 * U)];",
    "printf{i in N, j in N} '%g\\n', s[j, 4 - i];",
    "printf{i in N, j in N: r[4 - j] < 0.6 and i = 2} '%g\\n', s[i, j];",
    "for{i in N} { printf '%g\\n', U; for{j in 1..i} printf '%g %g\\n', r[j], U; }",
    "set T{i in N} := setof{j in 1..i} U; display T[3], T;",
    "set T := setof{N} (1, U, 1); display {(ceil(r[2]), u, ceil(r[1])) in T} u; display r;",
    "param d{N} default U; display d[2], d[1], d[2], d;",
    "param walk{i in 0..4} := if i = 0 then U else U + walk[i - 1] * U; display walk[4];",
    "s.t. c{i in N}: sum{j in N} U * x[j] >= 1;",
    "s.t. c{i in N}: sum{j in N} s[j, i] * x[j] >= r[i];",
    "s.t. c{i in N}: U * x[i] + U * x[1] - U >= U * x[2] + U;",
    "s.t. c{i in N}: U <= U * x[i] <= 2 + U; s.t. d{i in N}: 2 + U >= U * x[i] >= U;",
    "s.t. c{i in N}: U * (U * x[i] + U) * U / U = 0;",
    "s.t. c{i in N}: U * x[1 + floor(3 * U)] + x[1 + floor(3 * U)] * U = 0;",
    "var y{i in N} >= U, <= 1 + U; s.t. c{i in N}: y[4 - i] >= U;",
    "var y{i in N} = U; s.t. c{i in N}: y[i] >= U;",
    "param a{N} := Normal01(); display sum{i in N, j in N} (r[j] - a[i]) * s[j,i];",
    "param a{N} := U; display sum{i in N} if r[i] < 0.5 then a[4 - i] else a[i];",
    "param a{N} := U; display sum{i in N} a[ceil(3 * r[i])], a[1], a[2];",
    "param a{i in N} := if i > 1 then U; display sum{i in N} a[i] * r[4 - i], a[3];",
    "set T{i in N} := {j in N: r[j] < r[i]}; display sum{i in N, j in T[i]} s[i,j];",
    "set T := {i in N, j in N: U < 0.5}; param a{T} := U; display sum{(i,j) in T} a[i,j] * r[j];",
    "param a{N} := U; set T := {i in N, j in N: r[i] < r[j] and a[i] < a[j]}; display T, a;",
    "param a{N} := U; param b := sum{i in N, j in N: a[j] < a[i]} s[i,j]; display b, a, r;",
    "var y{i in N} >= s[i,1], <= 2 + r[4 - i]; s.t. c{i in N}: r[i] * y[4 - i] >= s[1,i];",
]


@pytest.mark.parametrize(
    ("seed", "numbers"), [(1, "7112045 3831487 13420418 "), (42, "2918613 9281985 12635627 ")]
)
def test_the_first_numbers_of_a_seed(seed, numbers):
    assert run_ours("printf{1..3} '%d ', Irand224();", seed=seed).texts[TERMINAL] == numbers


@needs_glpsol
@pytest.mark.parametrize("use", ["p[1]", "p[1] + p[3]", "p[2]", "p[i]", "card(S[1])", "card(S[i])"])
def test_nothing_is_drawn_for_a_given_member(use, tmp_path):
    text = f"""
        param u := Uniform01(); param r{{1..3}} := Uniform01();
        param p{{i in 1..3}} default r[i] + u;
        set S{{i in 1..3}} default {{r[i] + u}};
        minimize o: sum{{i in 1..3: {use} >= 4}} 1;
        printf "%d\\n", Irand224();
        data; param p := 1 7 3 5; set S[1] := 4; end;
    """
    theirs = run_glpsol(tmp_path, text)
    assert theirs.error is None
    for options in EVALUATORS.values():
        assert difference(run_ours(text, **options), theirs) is None


@needs_glpsol
@pytest.mark.parametrize("model", MODELS)
def test_draws_come_in_the_order_of_glpsol(model, tmp_path):
    text = f"{PREAMBLE}{model}\nprintf 'next %g\\n', U;".replace("Uniform", "uniform")
    text = text.replace("U", "Uniform01()").replace("uniform", "Uniform")
    for seed in 0, -7, 2**31 - 1, *usually([], thorough=[1, 42]):
        theirs = run_glpsol(tmp_path, text, seed=seed)
        assert theirs.error is None
        for options in EVALUATORS.values():
            assert difference(run_ours(text, seed=seed, **options), theirs) is None


POINTS = """
    set C := 1..150; set F := 1..60; param x{C} := Uniform01(); param y{F} := Normal(0.5, 0.2);
    param d{c in C, f in F} := abs(x[c] - y[f]); set NEAR{c in C} := {f in F: d[c,f] < 0.2};
"""


@pytest.mark.parametrize(
    "statements",
    [
        "display sum{c in C, f in F} c * d[c,f];",
        "display sum{c in C} c * card({k in C: x[k] < x[c] or x[k] = x[c] and k < c});",
        "display sum{c in C, f in NEAR[c]} f * d[c,f];",
        "var v{c in C, NEAR[c]}; s.t. o{c in C}: sum{f in NEAR[c]} d[c,f] * v[c,f] = 1;",
        "set E := {c in C, k in C: k < c and x[c] < x[k]}; param w{E} := Uniform01();"
        "display sum{(c,k) in E} c * w[c,k];",
        "param w{C, F} >= 0, integer := Irand224(); display sum{c in C, f in F} w[c,f] * x[c];",
        "set E := {c in C, f in F: Uniform01() < 0.1}; display sum{(c,f) in E} c * f;",
    ],
)
def test_random_members_are_drawn_without_the_tuple_evaluator(statements):
    model = f"{POINTS} {statements} display Uniform01();"
    assert printed_and_steps(model) == (run_ours(model, by_tuple=True).texts[TERMINAL], 0)


@pytest.mark.parametrize(
    "statement",
    [
        "set E := {BOX}; display sum{(c,k) in E} c * k;",
        "param count := sum{BOX} c; display count;",
        "var v{C, C}; s.t. o{BOX}: v[c,k] <= z[k];",
    ],
)
def test_the_tuple_evaluator_draws_only_until_the_order_can_be_found_on_arrays(statement):
    box = "c in C, k in C: abs(x[c] - x[k]) < 0.1 and z[c] < z[k]"
    model = f"{POINTS} param z{{C}} := Uniform01(); {statement.replace('BOX', box)}"
    model += "display Uniform01(), z[1], z[75], z[150];"
    printed, steps = printed_and_steps(model)
    assert printed == run_ours(model, by_tuple=True).texts[TERMINAL]
    assert 0 < steps < 150 * 150 / 10


def test_a_drawn_value_that_breaks_a_rule_is_the_one_reported():
    model = "param p{1..99} <= 0.9, := Uniform01(); display sum{i in 1..99} p[i];"
    assert run_ours(model).error.message == run_ours(model, by_tuple=True).error.message


@needs_glpsol
def test_a_failing_check_does_not_change_the_draws_before_it(tmp_path):
    text = "for{i in 1..9} { printf '%g\\n', Uniform01(); for{1..1} check: i < 4; }"
    theirs = run_glpsol(tmp_path, text)
    assert theirs.error
    assert len(theirs.texts[TERMINAL].split()) == 4
    for options in EVALUATORS.values():
        assert difference(run_ours(text, **options), theirs) is None


@needs_glpsol
@pytest.mark.parametrize("evaluator", EVALUATORS)
@pytest.mark.parametrize(
    "statement",
    [
        "printf{i in 1..5000} '%.17g %g\\n', Uniform01(), 1 / (i - 4000);",
        "printf{i in 1..5000} '%.17g %g\\n', Normal01(), 1 / (i - 2);",
        "printf{1..50000} '%.17g\\n', sqrt(Uniform01() - 0.0005);",
        "printf{i in 1..900} '%.17g\\n', Uniform(Uniform01(), 2 - i / 500);",
        "for{1..90, j in {1, 'a'}} {printf '%.17g\\n', Normal(Uniform01(), 2); printf '%g', j;}",
        "for{i in 1..90} {printf{j in 1..9: Uniform01() < 0.7} '%g %g\\n', j, 1 / (i - 70);}",
    ],
)
def test_the_rows_before_a_failure_are_printed_with_glpsols_draws(statement, evaluator, tmp_path):
    text = f"printf '%d\\n', sum{{1..2000}} Irand224() mod 9;\n{statement}\nend;"
    theirs = run_glpsol(tmp_path, text)
    assert theirs.error
    assert theirs.texts[TERMINAL].count("\n") > 1
    assert difference(run_ours(text, **EVALUATORS[evaluator]), theirs) is None
