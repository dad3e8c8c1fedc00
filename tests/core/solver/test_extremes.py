"""HiGHS, Gurobi and CPLEX give the exact answer, or the same refusal, whatever the numbers' size.

MATHPROG_IO_EXTREMES sets how many models of each kind are tried, and MATHPROG_IO_SEED the first.
"""

import importlib.util
import math
import os
import random
from functools import partial

import numpy as np
import pytest

from mathprog_core.matrix.program import Program
from mathprog_core.matrix.solution import Status
from mathprog_core.solver.diagnosis import diagnose
from mathprog_core.solver.exact import exact_answer
from mathprog_core.solver.highs import HighsProcessBackend
from mathprog_core.solver.options import SolverError, SolverOptions
from mathprog_core.solver.solving import solve
from tests.support import extremes
from tests.support.effort import usually
from tests.support.problems import SOLVER_PACKAGES, generate, random_problem, solve_model

FIRST = int(os.environ.get("MATHPROG_IO_SEED", "0"))
SEEDS = range(FIRST, FIRST + int(os.environ.get("MATHPROG_IO_EXTREMES", usually(3, thorough=6))))
SOLVERS = [name for name, package in SOLVER_PACKAGES.items() if importlib.util.find_spec(package)]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def with_any_big(make):
    return lambda seed: make(seed, f"1e{random.Random(-seed - 1).randint(6, 25)}")


KINDS = {
    "tiny LP": partial(extremes.tiny, integers=False),
    "tiny MIP": partial(extremes.tiny, integers=True),
    "padded LP": lambda seed: extremes.padded(extremes.tiny(seed, integers=False), 100),
    "padded MIP": lambda seed: extremes.padded(extremes.tiny(seed, integers=True), 100),
    "rescaled LP": partial(extremes.rescaled, integers=False),
    "rescaled MIP": partial(extremes.rescaled, integers=True),
    "penalties": with_any_big(extremes.penalised),
    "lot sizing": with_any_big(extremes.lot_sizing),
    "facilities": with_any_big(extremes.facilities),
    "sequencing": with_any_big(extremes.sequencing),
}


def minimum(problem, solver):
    solution = solve(problem, SolverOptions(solver=solver, threads=1))
    without = {Status.INFEASIBLE: math.inf, Status.UNBOUNDED: -math.inf}
    return solution.objective if solution.status == Status.OPTIMAL else without[solution.status]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_generated_models_have_their_exact_answer(kind, seed):
    case = KINDS[kind](seed)
    problem = generate(case.model)
    found = [minimum(problem, solver) for solver in SOLVERS]
    close = partial(pytest.approx, rel=1e-6, abs=1e-9)
    assert found == close([found[0]] * len(found)), case.model
    assert case.least <= found[0] <= case.most or found[0] == close(case.most), case.model


def test_the_exact_optimum_replaces_an_equal_solution_that_was_not_proved():
    case = extremes.tiny(1107, integers=True)  # HiGHS fails on all but the guess at its big-Ms
    assert minimum(generate(case.model), "highs") == pytest.approx(case.most)


# Too large for exact arithmetic, and nothing limits `x`.
def switched(big):
    return (
        "set I := 1..150; var x{I} >= 0; var y{I} >= 0; var on{I} binary;\n"
        f"s.t. link{{i in I}}: x[i] <= {big} * on[i];\n"
        "s.t. need{i in I}: x[i] + y[i] >= 10; s.t. few: sum{i in I} on[i] <= 100;"
        "minimize z: sum{i in I} (3 * on[i] + (5 + i mod 2) * y[i]);"
    )


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_big_m_that_nothing_limits_is_solved_up_to_1e15_and_then_refused(solver):
    for big in "1e9", "1e15":
        assert solve_model(switched(big), solver=solver).objective == pytest.approx(2800)
    with pytest.raises(
        SolverError, match=r"exact enough for -1e\+20 \* on\[1\] in link\[1\]"
    ) as error:
        solve_model(switched("1e20"), solver=solver)
    assert error.value.line == 2


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_big_m_does_not_excuse_a_broken_row(solver):
    model = (
        "var x{1..60} >= 0, <= 100; var y{1..60} binary;"
        "maximize z: sum{i in 1..60} (x[i] + 99*y[i]);"
        "s.t. c{i in 1..60}: x[i] <= 5 + 1e12 * (1 - y[i]);"
    )
    assert solve_model(model, solver=solver).objective == pytest.approx(60 * 104)


def test_a_constant_that_a_big_m_has_rounded_away_is_told():
    solution = solve_model("var x; var y binary; maximize z: y; s.t. c: x <= 5 + 1e20 * (1 - y);")
    assert "rounded to a multiple of 1.64e+04" in solution.warnings[0]


@pytest.mark.parametrize(
    ("rest", "objective"),
    [
        ("s.t. c: x <= 1e6 + 0.1 + 0.2 - (1e6 + 0.3) - 1e-10 / 3;", 0),
        ("s.t. c: x = 0.1 + 0.2; s.t. d: x + y = 0.3; s.t. e: y <= 0;", 3.3),
        ("s.t. c: x / 3 + y / 7 = 1 / 11; s.t. d: x / 33 + y / 77 = 1 / 121;", 7 / 11),
    ],
)
def test_exact_arithmetic_does_not_take_rounding_at_its_word(rest, objective):
    start = "var x >= 0; var y >= 0; var b binary; minimize z: x + y + 3*b; s.t. on: x <= 1e9 * b;"
    assert solve_model(start + rest).objective == pytest.approx(objective, abs=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_exact_arithmetic_agrees_with_the_solver_on_ordinary_problems(seed):
    problem = random_problem(seed, integers=seed % 2, feasible=seed % 5)
    program, expected = Program.of(problem), solve(problem, SolverOptions())
    answer = exact_answer(program, 200_000)
    assert answer.status == expected.status
    assert (answer.exact_objective or 0) == pytest.approx(expected.objective)
    if answer.row_duals is not None:
        assert program.reduced_costs(answer.row_duals) == pytest.approx(answer.column_duals)
        assert answer.basic_rows.sum() + answer.basic_columns.sum() == program.row_count


def test_a_crash_of_highs_on_a_mip_is_numerical_trouble(monkeypatch):
    converse = HighsProcessBackend._converse

    def killed(backend):
        backend._child.kill()
        return converse(backend)

    monkeypatch.setattr(HighsProcessBackend, "_converse", killed)
    model = "var k integer >= 0; var x >= 1 / 3; minimize z: k; s.t. c: 1e13 * k = x + 1e13;"
    assert solve_model(model).objective == 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(0, 12, 3))
def test_a_missing_solution_is_explained_whatever_the_numbers(seed):
    case = next(
        case
        for k in range(100 * seed, 100 * seed + 100)
        if not np.isfinite((case := extremes.tiny(k, integers=seed % 2)).least)
    )
    problem = generate(case.model)
    solution = solve(problem, SolverOptions())
    assert diagnose(problem, solution.status, SolverOptions()).status == solution.status
