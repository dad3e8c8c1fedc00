import json
import pickle
import random

import numpy as np
import pytest

from mathprog_io import MathProgError, loads
from mathprog_io._results.worth import most_worth
from tests.support.effort import usually
from tests.support.problems import SOLVER_PACKAGES

BAKERY = """
set P := {'rye', 'tart', 'bun'};
param gain{P}; param hours{P}; param most{P}; param oven; param warming; param promised;
var make{p in P} >= 0, <= most[p];
maximize total: sum{p in P} gain[p] * make[p] - 7;
s.t. baking: oven >= sum{p in P} hours[p] * make[p] + warming;
s.t. promise: promised <= make['bun'];
data; param: gain hours most := rye 3 1 900 tart 40 2 10 bun 1 3 80;
param oven := 100; param warming := 8; param promised := 4; end;
"""
PLANTS = """
param size{1..2} default 40; param need := 50; param rent := 100; param most := 1;
var open{1..2} integer >= 0, <= most; var ship{1..2} >= 0;
minimize cost: sum{f in 1..2} (rent * open[f] + f * ship[f]);
s.t. room{f in 1..2}: ship[f] <= size[f] * open[f];
s.t. meet: sum{f in 1..2} ship[f] >= need;
"""
FORMULAS = [
    "a[i]",
    "a[i] * b[j] / k",
    "a[i] ^ k + 2 ^ b[j]",
    "sqrt(a[i]) + exp(b[j] / 4) - log(k) + log10(a[i] + 1)",
    "3 + sin(a[i]) * cos(b[j]) + atan(k) + atan(a[i], b[j]) + tan(k / 9)",
    "min(a[i], b[j]) + max(k, a[i]) + abs(a[i] - b[j]) + (a[i] less k)",
    "(min{h in I} a[h]) + (max{h in J} b[h] * k) + prod{h in I: h <= i} a[h]",
    "if a[i] > b[j] then a[i] * 2 else k",
    "grown[i] + spare[j]",
    "1 + (a[i] * 7) mod k + floor(b[j]) + a[i] div k",
    "sum{h in I: h <> i} a[h] / (k + h)",
]


def worths(result, name):
    return result.worth(name)["worth"].tolist()


@pytest.mark.parametrize("solver", SOLVER_PACKAGES)
def test_the_sign_is_the_inputs_own_wherever_it_stands(solver):
    result = loads(BAKERY).solve(solver=solver)
    found = {
        name: worths(result, name) for name in ("oven", "warming", "promised", "most", "hours")
    }
    assert found == {
        "oven": [3],
        "warming": [-3],
        "promised": [-8],
        "most": [0, 34, 0],
        "hours": [-180, -30, -12],
    }
    assert list(result.worth("gain")) == ["P", "value", "worth", "mark"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(FORMULAS) * usually(1, thorough=2)))
def test_every_worth_lies_between_the_slopes_of_solving_again(seed):
    draw = random.Random(seed)

    def formula():
        return f"({draw.choice(FORMULAS)})"

    model = loads(f"""
        set I := 1..3; set J := 1..2; param a{{I}}; param b{{J}}; param k;
        param spare{{j in J}} default k * b[j];
        param grown{{i in I}} := a[i] + if i > 1 then grown[i-1] * k;
        var x{{i in I, j in J}} >= -{formula()}, <= {formula()};
        {draw.choice(["minimize", "maximize"])} z: k * k
            + sum{{i in I, j in J}} (-1)^(i+j) * ({FORMULAS[seed % len(FORMULAS)]}) * x[i,j];
        s.t. left{{i in I}}: a[i] >= sum{{j in J}} {formula()} * (x[i,j] - k / 9);
        s.t. band{{j in J}}: -b[j] <= sum{{i in I}} x[i,j] / {formula()} + k / 9 <= k;
        s.t. same{{i in 1..1, j in 2..2}}: x[i,j] * {formula()} = x[i+1,j] + {formula()} / 50;
    """)
    names = ["a[1]", "a[2]", "a[3]", "b[1]", "b[2]", "k", "spare[1]"]
    data = {name: draw.uniform(1.1, 3) for name in names}
    result = model.solve(data)
    found = [w for name in ("a", "b", "k", "spare") for w in worths(result, name)]
    for name, worth in zip(names, found, strict=False):
        ends = [model.solve(data | {name: data[name] + step}).objective for step in (-1e-6, 1e-6)]
        slopes = (result.objective - ends[0]) / 1e-6, (ends[1] - result.objective) / 1e-6
        slack = 1e-4 * (1 + abs(worth))
        assert min(slopes) - slack <= worth <= max(slopes) + slack, name


@pytest.mark.parametrize(
    ("text", "worth", "mark"),
    [
        ("s.t. c: x >= sum{i in 1..p} i;", None, "condition"),
        ("set S := {i in 1..5: i < p}; s.t. c: x >= card(S);", None, "condition"),
        ("param q{i in 1..3} := i; s.t. c: x >= q[p];", None, "condition"),
        ("s.t. c: x >= if p >= 2 then 5 else 1;", None, "condition"),
        ("s.t. c: x >= if p then 5;", None, "condition"),
        ("param q := p - 2; s.t. c{i in 1..1: q <> 0}: x >= 9;", None, "condition"),
        ("s.t. c: x >= floor(p);", None, "condition"),
        ("s.t. c: x >= 9 mod p + 6 div p;", None, "condition"),
        ("s.t. c: x >= if p > 1 then 3 * p;", 3, "condition"),
        ("s.t. c{i in 1..1: p > 0}: x >= 3 * p;", 3, ""),
        ("s.t. c: x >= max(p, 2);", None, "kink"),
        ("s.t. c: x >= 1 + abs(p - 2);", None, "kink"),
        ("s.t. c: x >= 1 + sqrt(p - 2);", None, "kink"),
        ("s.t. c: x >= p * Uniform(1, 2);", None, "random"),
        ("param q := Uniform(1, 2); s.t. c: x >= 3 * p + q;", 3, ""),
        ("var y >= 4; s.t. c: x >= 1 + (p - 2) * y;", 4, ""),
        ("s.t. c: x >= 2 * p - p - p + 1;", 0, ""),
    ],
)
def test_a_decision_or_a_kink_is_marked(text, worth, mark):
    frame = loads(f"param p := 2; var x >= 0; minimize z: x; {text}").solve().worth("p")
    assert frame["mark"].tolist() == [mark]
    assert frame["worth"][0] == pytest.approx(np.nan if worth is None else worth, nan_ok=True)


def test_a_long_recursion_hands_every_weight_back():
    result = loads("""
        param rain{1..3000} default 1;
        param stock{t in 1..3000} := rain[t] + if t > 1 then stock[t-1];
        var x{t in 1..3000} <= stock[t]; maximize z: sum{t in 1..3000} x[t];
    """).solve()
    assert worths(result, "rain") == list(range(3000, 0, -1))


def test_a_mip_holds_its_integers_fixed_and_says_so_after_pickling():
    result = pickle.loads(pickle.dumps(loads(PLANTS).solve({"need": 60})))
    assert [worths(result, name) for name in ("size", "need", "rent")] == [[-1, 0], [2], [2]]
    assert result.worth("need")["value"].tolist() == [60]
    assert result.worth("most")["mark"].tolist() == ["kink"]
    assert "integer variables fixed" in result.worth("need").attrs["note"]


def test_the_ranking_and_the_inputs_worth_most():
    result = loads(BAKERY).solve()
    ranking = result.worth("*")
    assert ranking["parameter"].tolist()[:3] == ["gain", "most", "oven"]
    assert ranking["effect"].tolist()[:3] == pytest.approx([5.84, 3.4, 3])
    most = most_worth(result._outcome, 2)
    assert [(x.name, x.worth) for x in most.limits] == [("most[tart]", 34), ("promised", -8)]
    assert most.others[0].name == "gain[tart]"


def test_what_has_no_worth_is_refused():
    with pytest.raises(MathProgError, match="no numeric parameter named make"):
        loads(BAKERY).solve().worth("make")
    with pytest.raises(MathProgError, match="there is no solution"):
        loads(BAKERY).solve({"promised": 99}).worth("oven")


def test_the_command_prints_tables_or_json(run):
    assert run(BAKERY, "--worth", "most,*").out.splitlines()[:3] == [
        "most: the change in the objective for one unit more; 2 worth nothing left out",
        "  P     value  worth",
        "  tart     10     34",
    ]
    found = json.loads(run(BAKERY, "--worth", "most,*", "--json").out)["worth"]
    assert found["most"][1] == {"member": ["tart"], "value": 10, "worth": 34, "mark": ""}
    assert found["*"][0]["parameter"] == "gain"
    assert "integer variables fixed" in run(PLANTS, "--worth", "need").err
    assert "Did you mean oven?" in run(BAKERY, "--worth", "ovem").err
