import gc
import weakref

import numpy as np
import pytest

from mathprog_core.formats import solution_reader
from mathprog_core.formats.glp import write_solution
from mathprog_core.formats.mps import write_free_mps
from mathprog_core.formats.solution_reader import SolutionFileError, read_solution
from mathprog_core.matrix.solution import Status
from mathprog_core.solver.options import SolverOptions
from mathprog_core.solver.solving import solve
from mathprog_core.source import Source
from tests.support.problems import (
    EVERY_KIND_LP,
    EVERY_KIND_MIP,
    generate,
    glpsol_optimum,
    highs_outside,
    needs_glpsol,
    written,
)

PLAN = """\
var x >= 0; var y >= 0, <= 9;
s.t. need: x + 2 * y >= 8; minimize cost: 3 * x + 4 * y + 1; s.t. most: y <= 3;
"""
SOLVED = """\
c a comment
s bas 3 2 f f 19
i 1 l 8 3
i 2 b 18 0
i 3 u 3 -2
j 1 b 2 0
j 2 b 3 0
e o f
"""
MODELS = {
    "lp": EVERY_KIND_LP,
    "mip": EVERY_KIND_MIP,
    "constant": PLAN,
    "free row first": "var x; s.t. a: x >= 2; open: -Infinity <= x <= Infinity; minimize o: x;",
    "no objective": "var x >= 0; s.t. c: 2 * x = 3;",
    "only a constant": "minimize o: 5; s.t. c: 1 <= 2;",
}


def read(text, model=PLAN):
    return read_solution(generate(model), Source("plan.sol", text))


def assert_same(found, expected):
    assert (found.status, found.kind) == (expected.status, expected.kind)
    assert found.objective == pytest.approx(expected.objective)
    for ours, theirs in zip(
        (*found.rows, *found.columns), (*expected.rows, *expected.columns), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize(
    "model", [*MODELS.values(), "param p;", "var x >= 1; maximize o: x;", "s.t. c: 1 >= 2;"]
)
def test_our_own_file_reads_back(model, monkeypatch):
    monkeypatch.setattr(solution_reader, "_CHUNK_SIZE", 20)
    problem = generate(model)
    solution = solve(problem, SolverOptions())
    assert_same(read(written(write_solution, problem, solution), model), solution)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("objective_place", [0, 1, -1, -2])
def test_what_highs_writes_from_our_mps_file(model, objective_place, tmp_path):
    problem = generate(model)
    (tmp_path / "plan.mps").write_text(written(write_free_mps, problem))
    highs = highs_outside(
        tmp_path / "plan.mps", maximize=problem.maximize, glpsol_cost_row_location=objective_place
    )
    highs.writeSolution(str(tmp_path / "plan.sol"), 2)
    assert_same(read((tmp_path / "plan.sol").read_text(), model), solve(problem, SolverOptions()))


@needs_glpsol
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_what_glpsol_writes_from_our_mps_file(model, tmp_path):
    problem = generate(model)
    (tmp_path / "plan.mps").write_text(written(write_free_mps, problem))
    glpsol_optimum(tmp_path / "plan.mps", *["--max"] * problem.maximize, "--freemps")
    assert_same(read((tmp_path / "glpsol.sol").read_text(), model), solve(problem, SolverOptions()))


@pytest.mark.parametrize(
    ("model", "status"),
    [
        ("var x >= 2; s.t. c: x <= 1;", Status.INFEASIBLE),
        ("var x integer; minimize o: x; s.t. c: 2 * x = 1;", Status.INFEASIBLE),
        ("var x; var y; minimize o: x; s.t. c: x <= y;", Status.UNBOUNDED),
        ("param p;", Status.OPTIMAL),
        ("s.t. c: 1 <= 2;", Status.OPTIMAL),
    ],
)
def test_what_highs_writes_without_values(model, status, tmp_path):
    (tmp_path / "plan.mps").write_text(written(write_free_mps, generate(model)))
    highs_outside(tmp_path / "plan.mps").writeSolution(str(tmp_path / "plan.sol"), 2)
    assert read((tmp_path / "plan.sol").read_text(), model).status == status


@pytest.mark.parametrize(
    "text",
    [
        SOLVED.rstrip(),
        SOLVED.replace(" ", " \t").replace("\n", " \n\n"),
        SOLVED.replace("j 1 b 2 0\nj 2 b 3 0", "j 2 b 3 0\nc later\nj 1 b 2.00000000001 0"),
        "s bas 3 2 f f 18\ni 1 b 18 0\ni 2 l 0 3\ni 3 u 0 -2\nj 1 b 2 0\nj 2 b 3 0\ne o f",
    ],
    ids=["no last line end", "spaces", "any order", "slacks, objective first"],
)
def test_other_spellings_give_the_same_solution(text):
    assert_same(read(text), solve(generate(PLAN), SolverOptions()))


def test_an_interior_solution_has_duals_and_no_statuses():
    solution = read("s ipt 3 2 o 19\ni 1 8 3\ni 2 18 0\ni 3 3 -2\nj 1 2 0\nj 2 3 0\ne o f\n")
    assert [part.tolist() for part in solution.rows] == [[8, 18, 3], [3, 0, -2], [0, 0, 0]]


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("j 1 b 2 0\nj 2 b 3", "j 1 b 3 0\nj 2 b 2", 3, "need is 8 here, but 7"),
        ("j 2 b 3", "j 2 b 10", 7, "y = 10 is outside its bounds"),
        ("f f 19", "f f 25", 2, "objective is 25 here, but 19"),
        ("a comment", "Objective: cost = 19 (MAXimum)", 2, "tell the solver to minimize"),
        ("s bas 3 2 f f", "s bas 3 7 u u", 2, "3 rows and 7 columns, but the problem has 3 and 2"),
        ("s bas", "s basic", 2, "write_solution_style=2"),
        ("c a comment", "Model status", 1, "write_solution_style=2"),
        ("f f", "o", 2, "'o' is not a status"),
        ("i 2 b 18 0", "i 2 b 18", 4, "expected 'i' or 'j', then: number, status, value, dual"),
        ("i 2 b", "k 2 b", 4, "expected 'i' or 'j'"),
        ("i 2 b", "i 2 basic", 4, "the status 'basic'"),
        ("i 2 b", "i 2.5 b", 4, "'2.5' is not the number of a row"),
        ("j 1 b 2 0", "j 1 b 2,0 0", 6, "the value '2,0' is not a number"),
        ("j 1 b 2 0", "j 1 b 2 nan", 6, "the dual 'nan' is not a number"),
        ("i 3 u", "i 1 u", 5, "row 1 was already given on line 3"),
        ("j 2 b", "j 4 b", 7, "there is no column 4"),
        ("j 1 b 2 0\n", "", 2, "column 1 of these 2 has no line"),
        ("e o f\n", "", 7, "cut short"),
    ],
)
def test_a_wrong_file_is_refused_at_its_line(old, new, line, words):
    with pytest.raises(SolutionFileError) as error:
        read(SOLVED.replace(old, new))
    assert words in str(error.value)
    assert (error.value.file, error.value.line) == ("plan.sol", line)


def test_a_solution_for_other_data_is_refused():
    with pytest.raises(SolutionFileError, match="need = 8 is outside its bounds"):
        read(SOLVED, PLAN.replace(">= 8", ">= 9"))
    with pytest.raises(SolutionFileError, match=r"x = 1\.5 is not whole"):
        read("s mip 1 1 o 0\ni 1 1.5\nj 1 1.5\ne o f\n", "var x integer; s.t. c: x >= 1;")
    with pytest.raises(SolutionFileError, match="holds no solution"):
        read("")


def test_the_order_that_does_not_fit_is_not_kept_in_memory():
    """The commands seldom collect garbage, so a cycle would hold a second matrix to the end."""
    problem, source, swapped = generate(PLAN), Source("plan.sol", SOLVED), np.array([1, 0])
    reference = weakref.ref(swapped)
    gc.disable()
    try:
        solution = read_solution(problem, source, swapped, expects_glpsol=True)
        del swapped
        assert reference() is None
    finally:
        gc.enable()
    assert solution.columns.values.tolist() == [2, 3]
