"""HiGHS, Gurobi and CPLEX are held to the same answers. Their free licences are enough."""

import _thread
import json
import os
import signal
import sys
import threading

import pytest

import mathprog_io
from mathprog_core.formats.glp import write_glp
from mathprog_core.matrix.solution import Status
from mathprog_core.solver.options import SolverError, SolverOptionError, SolverOptions
from mathprog_core.solver.solving import check_options, solve
from tests.support import warm
from tests.support.commands import HARD_MIP, HARD_OPTIMUM, SHIPPING, installed
from tests.support.problems import (
    EVERY_KIND_LP,
    EVERY_KIND_MIP,
    SOLVER_PACKAGES,
    generate,
    glpsol_optimum,
    needs_glpsol,
    random_problem,
    solve_model,
    written,
)

only_commercial = pytest.mark.parametrize("solver", list(SOLVER_PACKAGES)[1:], indirect=True)


@pytest.fixture(params=SOLVER_PACKAGES)
def solver(request):
    pytest.importorskip(SOLVER_PACKAGES[request.param])
    return request.param


def solve_with(solver, model, **options):
    return solve_model(model, solver=solver, **options)


def test_values_duals_and_statuses_of_a_maximum(solver):
    solution = solve_with(
        solver,
        "var x >= 0; var y >= 0, <= 2; var z = 1; var w >= 0;"
        "maximize o: 3*x + 5*y + z - w + 10; s.t. c: x + y + 1 <= 7; s.t. d: x >= 1;"
        "minimize other: x + 2;",
    )
    assert (solution.status, solution.kind, solution.objective) == (Status.OPTIMAL, "basic", 33)
    assert [part.tolist() for part in solution.rows] == [[23, 6, 4, 4], [0, 3, 0, 0], [1, 3, 1, 1]]
    assert [part.tolist() for part in solution.columns] == [
        [4, 2, 1, 0],
        [0, 2, 1, -1],
        [1, 3, 5, 2],
    ]


def test_a_mip_has_no_duals_or_statuses_unless_it_is_relaxed(solver):
    model = "var x integer >= 0; maximize o: x; s.t. c: 2 * x <= 5;"
    whole, relaxed = solve_with(solver, model), solve_with(solver, model, relax=True)
    assert (whole.kind, whole.objective, whole.gap) == ("mip", 2, 0)
    assert [part.tolist() for part in whole.rows] == [[2, 4], [0, 0], [0, 0]]
    assert (relaxed.kind, relaxed.objective, relaxed.rows.duals[1]) == ("basic", 2.5, 0.5)


@needs_glpsol
@pytest.mark.parametrize("seed", range(40))
def test_random_problems_have_the_optimum_that_glpsol_finds(solver, seed, tmp_path):
    problem = random_problem(seed, integers=seed % 2, feasible=seed % 5)
    (tmp_path / "plan.glp").write_text(written(write_glp, problem))
    expected = glpsol_optimum(tmp_path / "plan.glp", "--glp")
    solution = solve(problem, SolverOptions(solver=solver))
    assert (solution.objective if solution.status.has_solution else None) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "status"),
    [
        ("s.t. c: 1 >= 2;", Status.INFEASIBLE),
        ("var x; s.t. c: 0 * x >= 1;", Status.INFEASIBLE),
        ("var x >= 2, <= 1; minimize o: x;", Status.INFEASIBLE),
        ("var x integer >= 0.2, <= 0.8; minimize o: x;", Status.INFEASIBLE),
        ("var x; s.t. c: 3 <= x <= 2;", Status.INFEASIBLE),
        ("var x >= 0; maximize o: x;", Status.UNBOUNDED),
        ("var x integer; var y integer; maximize o: x + y; s.t. c: x - y <= 1;", Status.UNBOUNDED),
        (
            "var x; var k{1..2} integer >= 0, <= 9; maximize o: x; s.t. c: 3*k[1] + 5*k[2] = 7;",
            Status.INFEASIBLE,
        ),
    ],
)
def test_problems_without_a_solution(solver, model, status):
    solution = solve_with(solver, model)
    assert (solution.status, solution.objective) == (status, 0)


def test_duals_are_those_of_the_unscaled_problem(solver):
    solution = solve_with(solver, "var x >= 0; minimize o: 1e-6 * x; s.t. c: 1e-14 * x >= 1;")
    assert solution.rows.duals[1] == pytest.approx(1e8)


def test_the_gap_is_zero_unless_one_is_asked_for(solver):
    model = (
        "param w{i in 1..30} := 1000 + (i * 7919) mod 1013; var x{1..30} binary;"
        "maximize o: 1e7 + sum{i in 1..30} w[i] * x[i];"
        "s.t. c: sum{i in 1..30} w[i] * x[i] <= sum{i in 1..30 by 3} w[i];"
    )
    assert solve_with(solver, model).objective == 1e7 + sum(
        1000 + i * 7919 % 1013 for i in range(1, 31, 3)
    )
    early = solve_with(solver, HARD_OPTIMUM, mip_gap=0.9)
    assert (early.status, early.stopped_by) == (Status.FEASIBLE, "MIP gap")
    assert 0 < early.gap <= 0.9


def test_ctrl_c_stops_the_solver_and_a_later_solve_works(solver):
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        solve(
            generate(HARD_MIP),
            SolverOptions(solver=solver),
            lambda progress: _thread.interrupt_main(),
        )
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()
    assert solve_with(solver, EVERY_KIND_MIP).objective == -11.25


def test_progress_tells_the_best_solution_so_far(solver):
    def stop_at_a_solution(progress):
        if progress.gap is not None:
            raise StopIteration(progress)

    with pytest.raises(StopIteration) as stop:
        solve(generate(HARD_OPTIMUM), SolverOptions(solver=solver), stop_at_a_solution)
    assert stop.value.value.objective >= stop.value.value.bound
    assert "gap" in str(stop.value.value)


def test_every_kind_of_row_and_bound_has_the_same_values_duals_and_statuses(solver):
    ours, reference = solve_with(solver, EVERY_KIND_LP), solve_model(EVERY_KIND_LP)
    assert (ours.kind, ours.objective) == ("basic", pytest.approx(reference.objective))
    for found, expected in zip(
        (*ours.rows, *ours.columns), (*reference.rows, *reference.columns), strict=True
    ):
        assert found == pytest.approx(expected)


@pytest.mark.parametrize(("sense", "status", "objective"), [("minimize", 2, 2), ("maximize", 3, 6)])
def test_a_range_has_the_dual_and_status_of_its_active_side(solver, sense, status, objective):
    solution = solve_with(solver, f"var x; {sense} o: 2 * x; s.t. c: 4 <= 4 * x <= 12;")
    assert solution.objective == objective
    assert (solution.rows.duals[1], solution.rows.statuses[1]) == (0.5, status)


@pytest.mark.parametrize(
    ("model", "objective"),
    [
        ("minimize o: 5; s.t. c: 1 <= 2;", 5),
        ("var x >= 3; minimize o: x + 1;", 4),
        ("var x integer >= 0.5, <= 3.5; maximize o: x + 1;", 4),
        ("var x >= 0; minimize o: x; s.t. c: 1e-15 * x >= 1;", 1e15),
        ("var x >= 0; minimize o: x; s.t. c: 1e18 * x >= 2e18;", 2),
        ("var x >= -1e30, <= 1e30; minimize o: x; s.t. c: 4 <= x <= 1e30;", 4),
        ("var x >= 1, <= 2; minimize o: 1e25 * x;", 1e25),
        ("var x >= 0, <= 1e25; maximize o: x;", 1e25),
        ("var x >= 0; maximize o: x; s.t. c: 2 * x <= 1e30;", 5e29),
        ("var x >= 1e25; minimize o: x;", 1e25),
        ("var x >= 1, <= 3; maximize o: x; s.t. c: 0 * x <= 1;", 3),
        ("var x integer >= 1, <= 3; maximize o: x; s.t. c: -1 <= 0 * x <= 1;", 3),
        ("var x >= 0, <= 10; var b binary; maximize o: x - 3*b; s.t. c: x <= 1e20 * b;", 7),
        ("var x >= 0; var y >= 0; maximize o: 1e-11*x + 2e-11*y; s.t. c: x + y <= 3;", 6e-11),
        (
            "var x >= 0; var b binary; var y >= 0; minimize o: x + 50*b + 1000*y;"
            "s.t. on: x <= 1e8 * b; s.t. need: x + y >= 1;",
            51,
        ),
    ],
)
def test_extreme_numbers_and_empty_problems_keep_their_optimum(solver, model, objective):
    assert solve_with(solver, model).objective == pytest.approx(objective, rel=1e-9, abs=0)


def test_a_limit_leaves_the_best_solution_or_none(solver):
    none = solve_with(solver, HARD_MIP, time_limit=0.1)
    assert (none.status, none.stopped_by) == (Status.UNDEFINED, "time limit")
    name = {
        "highs": "mip_max_improving_sols",
        "gurobi": "solutionlimit",
        "cplex": "mip.limits.solutions",
    }[solver]
    some = solve_with(solver, HARD_OPTIMUM, solver_options={name: "1"})
    assert (some.status, some.stopped_by) == (Status.FEASIBLE, "solution limit")
    assert some.objective > 1000


@pytest.mark.parametrize("far", ["1e11", "1e15", "1e18"])
def test_the_far_side_of_a_range_does_not_blur_the_near_one(solver, far):
    start = "var x{1..200} >= 0; var s; s.t. d: s = sum{i in 1..200} i * x[i];"
    most = solve_with(solver, f"{start} maximize o: x[1]; s.t. c: -{far} <= s <= 5.3;")
    least = solve_with(solver, f"{start} minimize o: s; s.t. c: 5.3 <= s <= {far};")
    assert (most.objective, least.objective) == pytest.approx((5.3, 5.3), rel=1e-12)


def test_an_lp_that_is_stopped_keeps_its_point_if_that_is_feasible(solver):
    model = (
        "var x{1..30} >= 0; maximize o: sum{j in 1..30} (30 + j) * x[j];"
        "s.t. c{i in 1..30}: x[i] + x[i mod 30 + 1] + x[(i + 6) mod 30 + 1] <= 9 + i mod 4;"
    )
    method, limit, primal, dual = {
        "highs": ("simplex_strategy", "simplex_iteration_limit", 4, 1),
        "gurobi": ("Method", "IterationLimit", 0, 1),
        "cplex": ("lpmethod", "simplex.limits.iterations", 1, 2),
    }[solver]
    off = {"highs": {"presolve": "off"}, "gurobi": {"Presolve": 0}}.get(solver, {})
    some, none = (
        solve_with(solver, model, solver_options={method: each, limit: 3, **off})
        for each in (primal, dual)
    )
    assert (some.status, some.stopped_by) == (Status.FEASIBLE, "iteration limit")
    assert 0 < some.objective < solve_model(model).objective
    assert (none.status, none.stopped_by) == (Status.UNDEFINED, "iteration limit")


KNAPSACK = (
    "var x{1..9} binary; minimize o: -sum{i in 1..9} (i + 7) * x[i];"
    "s.t. c: sum{i in 1..9} (i * i mod 7 + 3) * x[i] <= 17;"
)
CUTOFFS = {"highs": "objective_bound", "gurobi": "Cutoff", "cplex": "mip.tolerances.uppercutoff"}


def test_a_cutoff_beyond_the_optimum_does_not_make_a_problem_infeasible(solver):
    def solved(model, cutoff):
        return mathprog_io.loads(model).solve(
            solver=solver, solver_options={CUTOFFS[solver]: cutoff}
        )

    beyond = solved(KNAPSACK, -1000)
    if solver == "highs":  # it keeps what it comes across
        assert beyond.status == "feasible"
    else:
        assert beyond.status == "undefined"
        assert beyond.explanation == "No solution: none is better than the cutoff."
    assert solved(KNAPSACK, -10).objective == -53
    assert solved(f"{KNAPSACK} s.t. d: x[1] + x[2] >= 3;", -1000).status == "infeasible"


@pytest.mark.parametrize("solver", ["gurobi"], indirect=True)
def test_gurobis_file_of_options_is_kept_unless_ours_is_given(solver, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gurobi.env").write_text("# mine\nmipgap 0.9\n")
    assert solve_with(solver, HARD_OPTIMUM, time_limit=30).stopped_by == "MIP gap"
    assert solve_with(solver, HARD_OPTIMUM, time_limit=0.2, mip_gap=0).stopped_by == "time limit"
    (tmp_path / "gurobi.env").write_text("TimeLimit 0\n")
    assert solve_with(solver, HARD_MIP).stopped_by == "time limit"
    assert solve_with(solver, KNAPSACK, time_limit=30).status == Status.OPTIMAL


if "cplex" in SOLVER_PACKAGES:  # it has no build for the newest Python

    @pytest.mark.parametrize("solver", ["cplex"], indirect=True)
    def test_a_gap_in_cplexs_file_of_options_is_no_proof(solver, tmp_path, monkeypatch):
        text = "CPLEX Parameter File Version 22.1.0.0\nCPXPARAM_MIP_Tolerances_MIPGap 0.9\n"
        (tmp_path / "cplex.prm").write_text(text)
        monkeypatch.setenv("ILOG_CPLEX_PARAMETER_FILE", str(tmp_path / "cplex.prm"))
        assert solve_with(solver, HARD_OPTIMUM, time_limit=30).stopped_by == "MIP gap"


@pytest.mark.skipif(sys.platform == "win32", reason="there, os.kill ends the process")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_real_signal_reaches_the_programs_handler(solver, number):
    def send(progress):
        if progress.nodes:
            os.kill(os.getpid(), number)

    before = signal.signal(number, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(generate(HARD_MIP), SolverOptions(solver=solver, time_limit=60), send)
    finally:
        signal.signal(number, before)


def test_without_crossover_there_are_duals_but_no_statuses(solver):
    options = {
        "highs": {"solver": "ipm", "run_crossover": "off", "presolve": "off"},
        "gurobi": {"Method": 2, "Crossover": 0, "Presolve": 0},
        "cplex": {"lpmethod": 4, "solutiontype": 2},
    }[solver]
    solution = solve_with(solver, EVERY_KIND_LP, solver_options=options)
    assert (solution.kind, solution.rows.duals[0]) == ("interior", pytest.approx(1))
    assert not solution.rows.statuses.any()


def test_the_log_goes_only_where_it_is_asked_for(solver, capfd):
    pieces = []
    solve_with(solver, EVERY_KIND_MIP)
    solve_with(solver, EVERY_KIND_MIP, log=pieces.append)
    assert {"highs": "HiGHS", "gurobi": "Gurobi", "cplex": "CPXPARAM"}[solver] in "".join(pieces)
    assert capfd.readouterr() == ("", "")


def test_infeasibility_is_explained_alike(solver):
    model = mathprog_io.loads(
        "var x{1..2} >= 0; s.t. a{i in 1..2}: x[i] <= 4; s.t. b: x[1] + x[2] >= 9;"
    )
    assert "3 constraints cannot hold" in model.solve(solver=solver).explanation
    assert model.solve(solver=solver).explanation == model.solve().explanation


@pytest.mark.slow
def test_the_command_prints_nothing_but_its_json(solver, tmp_path):
    (tmp_path / "plan.mod").write_text(SHIPPING)
    flags = ["--solver", solver, "--solver-option", "threads=1", "--ranges", "ranges.txt", "--json"]
    command = [installed("mathprog-io"), "run", "plan.mod", *flags]
    done = warm.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["objective"] == 175
    assert "End of report" in (tmp_path / "ranges.txt").read_text()


BAD_OPTIONS = [
    ("gurobi", "Thread", "2", "Did you mean Threads?"),
    ("gurobi", "Threads", "two", "whole number"),
    ("gurobi", "MIPGap", "1,5", "takes a number"),
    ("gurobi", "Method", 17, "17"),
    ("cplex", "mipgap", "0.1", " or mip.tolerances.mipgap?"),
    ("cplex", "output.clonelog", -7, "-7"),
    ("cplex", "mip", "1", "no option"),
    ("cplex", "threads", 1.5, "whole number"),
    ("cplex", "mip.tolerances.mipgap", 2, "0 to 1"),
]


@pytest.mark.parametrize(
    ("solver", "name", "value", "words"),
    [case for case in BAD_OPTIONS if case[0] in SOLVER_PACKAGES],
    indirect=["solver"],
)
def test_a_bad_option_is_refused_with_the_reason(solver, name, value, words, capfd):
    with pytest.raises(SolverOptionError) as error:
        check_options(SolverOptions(solver=solver, solver_options={name: value}))
    assert name in str(error.value)
    assert words in str(error.value)
    assert capfd.readouterr() == ("", "")


@only_commercial
def test_a_problem_beyond_the_free_licence_gets_a_plain_message(solver):
    with pytest.raises(SolverError, match=r"limited to small problems.* 3,000 variables"):
        solve_with(solver, "var x{1..3000} >= 0; minimize o: sum{i in 1..3000} x[i];")


@only_commercial
def test_a_missing_package_is_found_before_the_model_runs(solver, monkeypatch):
    monkeypatch.setitem(sys.modules, SOLVER_PACKAGES[solver], None)
    monkeypatch.delitem(sys.modules, f"mathprog_core.solver.{solver}", raising=False)
    with pytest.raises(SolverError, match=f"install .*{SOLVER_PACKAGES[solver]}"):
        mathprog_io.loads("check 1 = 0;").solve(solver=solver)


def test_an_unknown_solver_and_options_for_another_are_refused():
    with pytest.raises(SolverOptionError, match="Did you mean gurobi"):
        check_options(SolverOptions(solver="gurobipy"))
    with pytest.raises(SolverOptionError, match="--solver-option"):
        check_options(SolverOptions(solver="cplex", highs={"threads": 1}))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("time_limit", bad) for bad in ("a", -1, float("nan"), [1])),
        *(("solver_options", bad) for bad in ("a", 3, {1: 2}, {"threads": None})),
        ("mip_gap", "1%"),
        ("highs", ["threads"]),
        ("solver", ["highs"]),
        ("relax", "no"),
    ],
)
def test_a_bad_setting_is_refused_before_the_model_runs(name, value):
    with pytest.raises(SolverOptionError, match=f"^{name} must be"):
        mathprog_io.loads("check 1 = 0;").solve(**{name: value})
