import json
import pickle
import subprocess
import sys
import time

import numpy as np
import pytest

from mathprog_core.matrix.program import Program
from mathprog_core.matrix.solution import Status
from mathprog_core.solver import conflict, diagnosis
from mathprog_core.solver.options import SolverOptions
from mathprog_core.solver.solving import solve, solver_for
from tests.support.commands import HARD_MIP
from tests.support.problems import generate, random_problem, solve_model

SHORTAGE = """\
set PLANTS := {'Lyon', 'Le Mans'};
var make{PLANTS, 2030..2031} >= 0;
s.t. limit{p in PLANTS, y in 2030..2031}: make[p,y] <= 40;
s.t. meet{y in 2030..2031}:
    sum{p in PLANTS} make[p,y] >= if y = 2031 then 90 else 50;
"""


def explain(model):
    problem = generate(model)
    return diagnosis.diagnose(problem, solve(problem, SolverOptions()).status, SolverOptions())


def texts(model):
    return [cause.text for cause in explain(model).causes]


def test_a_conflict_is_told_by_name_subscript_and_source_line():
    assert str(explain(SHORTAGE)).splitlines() == [
        "3 constraints cannot hold together:",
        "  plan.mod:3: s.t. limit{p in PLANTS, y in 2030..2031}: make[p,y] <= 40;",
        "      limit[Lyon,2031]: make[Lyon,2031] <= 40",
        "      limit['Le Mans',2031]: make['Le Mans',2031] <= 40",
        "  plan.mod:4: s.t. meet{y in 2030..2031}:",
        "      meet[2031]: make[Lyon,2031] + make['Le Mans',2031] >= 90",
    ]


def test_the_records_are_plain_json():
    record = json.loads(json.dumps(explain(SHORTAGE).as_json(), allow_nan=False))
    assert (record["status"], record["total"], record["is_minimal"]) == ("infeasible", 3, True)
    wanted = {"kind": "constraint", "name": "limit", "subscripts": ["Le Mans", 2031], "line": 3}
    assert wanted | {"lower": None, "upper": 40} == {
        key: record["causes"][1][key] for key in [*wanted, "lower", "upper"]
    }


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("var x >= 2, <= 9; s.t. c: x <= 1;", ["c: x <= 1", "x >= 2"]),
        ("var x = 2; s.t. c: x = 1;", ["c: x = 1", "x = 2"]),
        ("var x >= 2, <= 1; minimize o: x;", ["2 <= x <= 1"]),
        ("var x integer >= 0.2, <= 0.8; minimize o: x;", ["0.2 <= x <= 0.8, integer"]),
        ("var x; s.t. c: 3 <= x <= 2;", ["c: 3 <= x <= 2"]),
        ("s.t. c: 1 >= 2;", ["c: 0 >= 1"]),
        ("var x <= 9; s.t. order: 70 <= x;", ["order: 70 <= x", "x <= 9"]),
        (
            "var x >= 3; var y <= 1; s.t. c: x - 1 <= y / 2;",
            ["c: x <= 0.5 y + 1", "x >= 3", "y <= 1"],
        ),
        ("var x; s.t. ok: x >= 0; s.t. c: 0 * x >= 1;", ["c: 0 >= 1"]),
        ("var x <= 1e12; s.t. c: 1e-13 * x >= 1;", ["c: 1e-13 x >= 1", "x <= 1000000000000"]),
        (
            "var x; var y; var z; s.t. a: x + y >= 3; s.t. ok: y + z = 1; s.t. b: x + y <= 2;",
            ["a: x + y >= 3", "b: x + y <= 2"],
        ),
        (
            "var x integer; var y integer; s.t. ok: x <= 5; s.t. odd: 2*x + 2*y = 3;",
            ["odd: 2 x + 2 y = 3"],
        ),
    ],
)
def test_only_what_conflicts_is_named(model, expected):
    assert texts(model) == expected


def test_a_conflict_that_needs_whole_numbers_says_so():
    found = explain(
        "var b{1..3} binary; s.t. pair{i in 1..3}: b[i] + b[i mod 3 + 1] = 1; s.t. ok: b[1] <= 1;"
    )
    assert "integer variables whole" in found.summary
    assert [cause.member for cause in found.causes] == ["pair[1]", "pair[2]", "pair[3]"]


@pytest.mark.slow
def test_a_long_conflict_is_shortened_in_the_text():
    found = explain("var x{1..1200} >= 1; s.t. c: sum{i in 1..1200} x[i] <= 5;")
    assert (found.total, len(found.causes)) == (1201, 1001)
    assert "+ 1,196 more terms <= 5" in str(found)
    assert len(str(found).splitlines()) < 15


@pytest.mark.slow
def test_when_time_runs_out_nothing_is_made_up():
    problem = generate(HARD_MIP)
    claimed = solve_model("s.t. c: 1 >= 2;")
    found = diagnosis.diagnose(problem, claimed.status, SolverOptions(time_limit=0.1))
    assert found.causes == []
    assert "within 1 s" in found.summary


@pytest.mark.slow
@pytest.mark.parametrize("integers", [False, True])
@pytest.mark.parametrize("tighten", [False, True])
def test_random_conflicts_are_infeasible_and_minimal(integers, tighten, monkeypatch):
    if not tighten:
        monkeypatch.setattr(conflict, "rows_in_conflict", lambda program, deadline: None)
    else:
        monkeypatch.setattr(conflict, "shortfall", lambda program, deadline: None)

    def status(program, row_sides, column_sides):
        part = program.without_objective()._replace(
            row_bounds=program.row_bounds.only(row_sides),
            column_bounds=program.column_bounds.only(column_sides),
        )
        return solver_for(SolverOptions()).answer(part).status

    checked = 0
    for seed in range(40):
        program = Program.of(random_problem(seed, integers=integers, feasible=False))
        if status(program, 3, 3) != Status.INFEASIBLE:
            continue
        found, checked = conflict.find_conflict(program, time.monotonic() + 600), checked + 1
        program = program if found.needs_integers else program.relaxed()
        assert found.is_minimal, seed
        row_sides, column_sides = np.split(found.sides, [program.row_count])
        assert status(program, row_sides, column_sides) == Status.INFEASIBLE, seed
        for row in np.flatnonzero(row_sides):
            fewer = row_sides * (np.arange(program.row_count) != row)
            assert status(program, fewer, column_sides) == Status.OPTIMAL, seed
    assert checked > 20


def test_runaway_variables_are_named_with_their_direction():
    model = (
        "var sell{1..2} >= 0; var debt <= 0; var idle >= 0; var k integer >= 0, <= 5;"
        "maximize o: sell[1] + sell[2] + k;"
        "s.t. cap: sell[1] <= 4; s.t. pay: sell[2] + debt <= 0; s.t. other: idle >= k;"
    )
    assert texts(model) == ["sell[2] grows without limit", "debt falls without limit"]
    assert [cause.direction for cause in explain(model).causes] == ["up", "down"]


def test_a_problem_with_its_solution_and_diagnosis_is_pickled_and_needs_no_solver():
    problem = generate("var x{1..2} >= 0; s.t. a{i in 1..2}: x[i] <= i; s.t. b: x[1] + x[2] >= 9;")
    problem = problem.with_columns(np.array([1, 0]))
    solution = solve(problem, SolverOptions())
    found = diagnosis.diagnose(problem, solution.status, SolverOptions())
    code = (
        "import pickle, sys; from mathprog_core.matrix.names import column_name;"
        "problem, solution, found = pickle.load(sys.stdin.buffer);"
        "print(column_name(problem, 0), solution.status, found.total, 'highspy' in sys.modules)"
    )
    pickled = pickle.dumps((problem, solution, found))
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickled)
    assert printed.split() == [b"x[2]", b"infeasible", b"3", b"False"]
