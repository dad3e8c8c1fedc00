import _thread
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from mathprog_core.matrix.answer import Answer, tidy_solution
from mathprog_core.matrix.program import Program
from mathprog_core.matrix.solution import Status
from mathprog_core.solver.highs import HighsBackend
from mathprog_core.solver.options import SolverError, SolverOptionError, SolverOptions
from mathprog_core.solver.solving import check_options, solve
from tests.support.commands import HARD_MIP, HARD_OPTIMUM
from tests.support.problems import (
    EVERY_KIND_LP,
    EVERY_KIND_MIP,
    generate,
    solve_model,
)


def test_without_crossover_there_are_duals_but_no_statuses():
    options = {"solver": "ipm", "run_crossover": "off", "presolve": "off"}
    solution = solve_model(EVERY_KIND_LP, highs=options)
    assert solution.kind == "interior"
    assert solution.rows.duals[0] == pytest.approx(1)
    assert not solution.rows.statuses.any()


@pytest.mark.parametrize(
    ("model", "objective"),
    [
        ("param p := 1;", 0),
        ("minimize o: 5; s.t. c: 1 <= 2;", 5),
        ("var x >= 3; minimize o: x + 1;", 4),
        ("var x integer >= 0.5, <= 3.5; maximize o: x;", 3),
        ("var x >= 0; minimize o: x; s.t. c: 1e-10 * x >= 1;", 1e10),
        ("var x >= 0; minimize o: x; s.t. c: 1e-15 * x >= 1;", 1e15),
        ("var x >= 0; minimize o: x; s.t. c: 1e-30 * x >= 1;", 1e30),
        ("var x >= 0; minimize o: x; s.t. c: 1e-8 * x >= 1e-8;", 1),
        ("var x >= 0; var y >= 0; minimize o: y; s.t. c: 1e-13 * x + y >= 1;", 0),
        ("var x >= 0; var y <= 0; minimize o: x; s.t. c: 1e-13*x + y >= 1; s.t. d: x >= y;", 1e13),
        ("var x = 1e14; var y; maximize o: y; s.t. c: 1e-14*x + y <= 3; s.t. d: x >= y;", 2),
        ("var x >= 0; minimize o: 1e12 * x; s.t. c: 1e12 * x >= 1;", 1),
        ("var x >= 0; minimize o: x; s.t. c: 1e18 * x >= 2e18;", 2),
        ("var x >= 0; var y >= 1; minimize o: x; s.t. c: x >= 1e16 * y;", 1e16),
        ("var x >= 1e-11; minimize o: 1e11 * x;", 1),
        ("var x >= 0, <= 1e20; maximize o: x;", 1e20),
        ("var x >= 0, <= 1e20; maximize o: x; s.t. c: x / 1000 <= 1e19;", 1e20),
        ("var x >= 1e25; minimize o: x;", 1e25),
        ("var x >= 0; maximize o: x; s.t. c: 2 * x <= 1e30;", 5e29),
        ("var x >= -1e30, <= 1e30; minimize o: x; s.t. c: x >= 4;", 4),
        ("var x >= 1, <= 2; minimize o: 1e25 * x;", 1e25),
        ("var x >= 0; var y >= 0; maximize o: 1e-11*x + 2e-11*y; s.t. c: x + y <= 3;", 6e-11),
        (
            "var x >= 0; var b binary; var y >= 0; minimize o: x + 50*b + 1000*y;"
            "s.t. on: x <= 1e9 * b; s.t. need: x + y >= 1;",
            51,
        ),
    ],
)
def test_extreme_numbers_and_empty_problems_keep_their_optimum(model, objective):
    solution = solve_model(model)
    assert solution.status == Status.OPTIMAL
    assert solution.objective == pytest.approx(objective, rel=1e-9, abs=0)


def test_an_ignored_coefficient_is_reported():
    solution = solve_model(
        "var x >= 1; var y >= 0; minimize o: x + y; s.t. c: 1e-17*x + y >= 2; s.t. d: x + y <= 9;"
    )
    assert solution.objective == 3
    assert "1e-17 * x in c" in solution.warnings[0]


def test_a_coefficient_that_is_no_number_is_refused_by_name():
    problem = generate("var x >= 0; minimize o: x;")
    with pytest.raises(SolverError, match=r"nan \* x in o"):
        solve(problem._replace(coefficients=np.array([np.nan])), SolverOptions())


def test_a_wrong_infeasible_from_presolve_is_overruled(monkeypatch):
    run = HighsBackend.run

    def wrong_with_presolve(backend):
        is_off = backend.highs.getOptionValue("presolve")[1] == "off"
        return run(backend) if is_off else Answer(Status.INFEASIBLE)

    monkeypatch.setattr(HighsBackend, "run", wrong_with_presolve)
    assert solve_model(EVERY_KIND_MIP).objective == -11.25


def test_noise_is_cleaned_unless_it_matters():
    problem = generate(
        "var a >= 0; var b >= 0; var k integer; var c; var tiny >= 0; var d;"
        "s.t. sum: a + b + k + c + d <= 100; s.t. big: 1e12 * tiny >= 1;"
    )
    raw = np.array([1e-14, -3e-8, 2.9999996, 24.999999999997, 1e-12, -1e-15])
    values = tidy_solution(Program.of(problem), Answer(Status.OPTIMAL, raw)).columns.values
    assert values.tolist() == [0, 0, 3, 25, 1e-12, 0]
    assert not np.signbit(values).any()


def test_a_rough_mip_solution_is_made_exact(monkeypatch):
    run = HighsBackend.run

    def roughly(backend):
        answer = run(backend)
        return answer if answer.gap is None else answer._replace(values=answer.values - 7e-7)

    monkeypatch.setattr(HighsBackend, "run", roughly)
    solution = solve_model("var k integer >= 2; var y; minimize o: y; s.t. c: y >= k + 0.5;")
    assert solution.columns.values.tolist() == [2, 2.5]


def test_a_limit_leaves_the_best_solution_or_none():
    none = solve_model(HARD_MIP, time_limit=0.1)
    assert (none.status, none.stopped_by) == (Status.UNDEFINED, "time limit")
    some = solve_model(HARD_OPTIMUM, highs={"mip_max_improving_sols": 1})
    assert (some.status, some.stopped_by) == (Status.FEASIBLE, "solution limit")
    assert some.objective > 1000


def test_threads_solve_at_once_each_with_its_own_number_of_workers():
    problem = generate(EVERY_KIND_MIP)
    options = [SolverOptions(highs={"threads": 1 + k % 3}) for k in range(12)]
    with ThreadPoolExecutor(4) as pool:
        assert {each.objective for each in pool.map(solve, [problem] * 12, options)} == {-11.25}
    assert {solve(problem, each).objective for each in options[:3]} == {-11.25}


def test_the_log_goes_only_where_it_is_asked_for(capfd, tmp_path):
    pieces = []
    solve_model(EVERY_KIND_LP)
    solve_model(EVERY_KIND_LP, log=pieces.append)
    solve_model(EVERY_KIND_LP, highs={"log_file": str(tmp_path / "highs.log")})
    assert "Optimal" in "".join(pieces)
    assert "Optimal" in (tmp_path / "highs.log").read_text()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("presolv", "off", "Did you mean presolve?"),
        ("presolve", "maybe", '"off"'),
        ("threads", "two", "whole number"),
        ("threads", 1.5, "whole number"),
        ("time_limit", "1,5", "takes a number"),
        ("mip_rel_gap", -1, "below"),
        ("output_flag", "perhaps", "true or false"),
    ],
)
def test_a_bad_option_is_refused_with_the_reason(name, value, words, capfd):
    with pytest.raises(SolverOptionError) as error:
        check_options(SolverOptions(highs={name: value}))
    assert name in str(error.value)
    assert words in str(error.value)
    assert capfd.readouterr() == ("", "")


def test_options_take_text_or_values():
    options = {"time_limit": 50, "threads": "1", "mip_detect_symmetry": False, "mip_abs_gap": "0"}
    assert solve_model(EVERY_KIND_MIP, highs=options).objective == -11.25


@pytest.mark.parametrize("method", ["pdlp", "hipdlp"])
def test_pdlp_solves_and_keeps_its_log_off_the_console(method, capfd):
    pieces = []
    model = "var x >= 0; var y >= 0; minimize o: x + 3*y; s.t. c: x + y >= 2; s.t. d: x - y <= 1;"
    solution = solve_model(model, highs={"solver": method, "presolve": "off"}, log=pieces.append)
    assert solution.objective == pytest.approx(3, rel=1e-4)
    assert "Optimal" in "".join(pieces)
    assert capfd.readouterr() == ("", "")


def test_ctrl_c_stops_pdlp(tmp_path):
    problem = generate(
        "var x{0..2999} >= 0; minimize o: sum{j in 0..2999} 10 ** Uniform(-3, 3) * x[j];"
        "s.t. c{i in 0..2999}: x[i] + sum{k in 1..9} (-1) ** k * 10 ** Uniform(-4, 4)"
        " * x[(i * k * k + k) mod 3000] + 1e4 * x[0] >= Uniform(0, 9);"
    )
    log = tmp_path / "highs.log"
    options = SolverOptions(highs={"solver": "pdlp", "presolve": "off", "log_file": str(log)})
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        solve(problem, options, lambda progress: _thread.interrupt_main())
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()
    assert "Model status" not in log.read_text()
