import json
import pickle
from pathlib import Path

import pytest

from mathprog_core.explanation import repairs
from mathprog_io import loads
from tests.support.problems import SOLVER_PACKAGES

SUPPLY = """\
param need{1..4}; param most default 10;
var make{1..4} >= 0, <= most;
s.t. meet{t in 1..4}: need[t] <= make[t];
"""
NEEDS = {"need": [5, 6, 7, 8]}
PLANTS = """\
param size{1..2} default 40; param demand := 100;
var open{1..2} binary; var ship{1..2} >= 0;
s.t. room{f in 1..2}: ship[f] <= size[f] * open[f];
s.t. meet: sum{f in 1..2} ship[f] >= demand;
"""
SELLING = """\
set P := 1..3; param price{P} default 6; param cost{P} default 4; param most{P} default Infinity;
var sell{p in P} >= 0, <= most[p]; var paid;
maximize gain: sum{p in P} price[p] * sell[p] - paid;
s.t. pay: paid = sum{p in P} cost[p] * sell[p];
"""


def found(result):
    return [(x["parameter"], x["member"], x["needs"], x["confirmed"]) for x in result.repairs]


def test_the_odd_cell_comes_first_with_its_line_and_neighbours(run):
    Path("m.dat").write_text("param need :=\n1 5\n2 6\n3 70\n4 8;\nend;\n")
    assert run(SUPPLY, "-d", "m.dat").err.splitlines()[1:5] == [
        "need[3] is 70 (m.dat:4).",
        "  The model is feasible with 10 or less. Its neighbours are 6 and 8.",
        "most is 10 (the default, m.mod:1).",
        "  The model is feasible with 70 or more.",
    ]
    first = json.loads(run(SUPPLY, "-d", "m.dat", "--json").out)["repairs"][0]
    wanted = {"member": [3], "value": 70, "needs": 10, "confirmed": True, "source": "m.dat:4"}
    assert first | wanted == first


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVER_PACKAGES)
def test_a_mip_is_mended_by_a_limit_or_a_factor(solver):
    result = pickle.loads(pickle.dumps(loads(PLANTS).solve(solver=solver)))
    assert found(result) == [
        ("demand", [], 80, True),
        ("size", [1], 60, True),
        ("size", [2], 60, True),
    ]
    assert "the model's text" in result.repairs[0]["source"]
    assert (result.causes[0]["text"], result.causes[0]["inputs"]) == (
        "room[1]: ship[1] <= 40 open[1]",
        ["size[1] = 40"],
    )


@pytest.mark.parametrize(
    ("text", "needs", "words"),
    [
        ("param p := 8; s.t. c: x >= 3 * p;", 3.33333, "3.33333 or less"),
        ("param p integer := 8; s.t. c: x >= 3 * p;", 3, "3 or less"),
        ("param p := 9; param q := p ^ 2; s.t. c: x >= q + 1;", 3, "3 or less"),
        ("param p := 500; s.t. c: p * x <= 10; s.t. d: x >= 5;", 2, "2 or less"),
        ("param p := 0; s.t. c: p * x >= 5;", 1, "with 1."),
        ("param p := 5; s.t. c: 2 * x = p; s.t. d: x = 2;", 4, "with 4."),
        ("param p := 5; s.t. c: p <= x <= 3;", 3, "3 or less"),
        (
            "param p := 3; var k{1..3} binary; s.t. c{i in 1..3}: 2*k[i] + 2*k[i mod 3 + 1] <= p;"
            "s.t. d: k[1] + k[2] + k[3] >= 1.4;",
            4,
            "4 or more",
        ),
    ],
)
def test_the_figure_is_the_nearest_that_serves(text, needs, words):
    model = loads(f"var x >= 0, <= 10; {text}")
    result = model.solve()
    assert found(result) == [("p", [], needs, True)]
    assert words in result.explanation
    assert model.solve({"p": needs}).status == "optimal"


def test_a_value_that_the_model_refuses_is_not_confirmed():
    result = loads("param p >= 20, default 30; var x <= 10; s.t. c: x >= p;").solve()
    assert not any(each["confirmed"] for each in result.repairs)


def test_a_missing_row_is_found_by_its_neighbours():
    model = loads("""
        param yields{1..5} default 0; var use{1..5} >= 0;
        s.t. meet{t in 1..5}: sum{k in 1..1: yields[t] > 0} yields[t] * use[t] >= 1;
    """)
    result = model.solve({"yields": {1: 0.8, 2: 0.8, 4: 0.8, 5: 0.8}})
    assert found(result)[0] == ("yields", [3], 0.8, True)
    assert result.repairs[0]["source"].startswith("the default")


def test_separate_faults_are_all_reported_and_none_is_confirmed_alone():
    model = loads(SUPPLY.replace("1..4", "1..9"))
    result = model.solve({"need": [5, 60, 5, 5, 5, 5, 80, 5, 5]})
    firsts = {each["group"]: each for each in reversed(result.repairs)}.values()
    assert sorted((x["member"], x["needs"], x["confirmed"]) for x in firsts) == [
        ([2], 10, False),
        ([7], 10, False),
    ]
    assert "2 separate faults. A solve with the first change for each" in result.explanation


def test_two_faults_that_share_a_limit_are_both_reported():
    model = loads("""
        param need{1..9}; var x{1..9}; s.t. meet{t in 1..9}: x[t] >= need[t];
        s.t. all: sum{t in 1..9} x[t] <= 50; s.t. some{t in 1..9}: x[t] >= 0;
    """)
    result = model.solve({"need": [5, 600, 5, 5, 5, 5, 800, 5, 5]})
    firsts = {each["group"]: each["member"] for each in reversed(result.repairs)}
    assert sorted(firsts.values()) == [[2], [7]]


@pytest.mark.slow
def test_a_long_conflict_shows_its_inputs_first_on_one_screen(run):
    text = """
        param demand := 900; param limit := 2; var flow{0..1200};
        s.t. pass{i in 1..1200}: flow[i] = flow[i-1];
        s.t. cap: flow[0] <= limit; s.t. meet: flow[1200] >= demand;
    """
    summary = json.loads(run(text, "--json").out)
    causes = summary["explanation"]["causes"]
    assert [each["inputs"] for each in causes[:3]] == [["limit = 2"], ["demand = 900"], []]
    assert "balances: 1,200" in (printed := run(text).err)
    assert len(printed.splitlines()) <= 25


@pytest.mark.slow
def test_many_faults_fit_one_screen(run):
    text = "param need{t in 1..40} default 20 + t; var x{t in 1..40} >= need[t], <= 10;"
    printed = run(f"{text} minimize all: sum{{t in 1..40}} x[t];").err
    assert "There are 40 separate faults." in printed
    assert len(printed.splitlines()) <= 25


def test_an_unbounded_run_names_the_missing_limit_and_the_cost():
    result = loads(SELLING).solve({"most": {1: 10, 3: 12}})
    assert found(result)[0] == ("most", [2], 10, True)
    assert {("cost", 6), ("price", 4)} <= {(name, needs) for name, _, needs, _ in found(result)}
    assert "The model has an optimum with 6 or more." in result.explanation


def test_when_time_runs_out_a_figure_is_an_estimate(monkeypatch):
    def out_of_time(self, *_, **__):
        self.deadline = 0

    monkeypatch.setattr(repairs._RepairSearch, "_trial", out_of_time)
    result = loads(SUPPLY).solve([NEEDS, {"need[2]": 60}])
    assert found(result)[0] == ("need", [2], 10, False)
    assert "It may need 10 or less (an estimate)." in result.explanation
    assert "ended at its limit of 10 s" in result.explanation
