"""GLPK's example models give glpsol's matrix, optimum and output.

They are read from Debian's package. The drivers' tests have those for dBase and SQL.
"""

import math
import shutil
import subprocess

import pytest

from mathprog_core.evaluation.instance import Instance
from mathprog_core.matrix.solution import Status
from mathprog_core.solver.options import SolverOptions
from mathprog_core.solver.solving import solve
from mathprog_core.text import read_source
from tests.support.commands import installed
from tests.support.outcomes import (
    Outcome,
    difference,
    matrix_difference,
    matrix_of,
    read_matrix,
    run_glpsol,
    run_ours,
)
from tests.support.parsing import GLPK_EXAMPLES, load, needs_examples
from tests.support.problems import glpsol_optimum, needs_glpsol

pytestmark = [needs_glpsol, needs_examples]

# One of the solvers needs more than a moment for these.
HARD = [
    *("food2", "hashi", "jssp", "life_goe", "magic", "numbrix", "pentomino", "planarity"),
    *("tiling", "trick", "tsp"),
]
TOO_LARGE = ["huge", "tas"]
MODELS = sorted(p.name for p in GLPK_EXAMPLES.glob("*.mod") if p.stem not in HARD + TOO_LARGE)
WITH_DATA = ["sudoku.mod sudoku.dat", "pbn/pbn.mod pbn/dancer.dat"]


def texts_of(names):
    model, *data = (read_source(str(GLPK_EXAMPLES / name)).text for name in names.split())
    # Data files take the place of the model's own data section.
    return [model.partition("\ndata;")[0] if data else model, *data]


@pytest.mark.parametrize("names", MODELS + WITH_DATA)
def test_matrix_optimum_and_output(names, tmp_path):
    texts = texts_of(names)
    problem = Instance(*load(*texts)).generate(Outcome())
    solution, matrix = solve(problem, SolverOptions(mip_gap=0)), matrix_of(problem)
    assert solution.status is Status.OPTIMAL

    # Both report on our solution, so that a tie between optima cannot matter.
    by_name = {}
    for members, values in (matrix.rows, solution.rows), (matrix.columns, solution.columns):
        by_name.update(zip(members, zip(*(x.tolist() for x in values), strict=True), strict=True))
    theirs = run_glpsol(tmp_path, *texts, solution=by_name.get)
    assert theirs.error is None
    for glpsol_order in False, True:
        ours = run_ours(*texts, solution=by_name.get, glpsol_order=glpsol_order)
        assert difference(ours, theirs) is None
    optimum = glpsol_optimum(tmp_path / "m.glp", "--glp")
    assert math.isclose(solution.objective, optimum, rel_tol=1e-6, abs_tol=1e-6)


@pytest.mark.parametrize("name", HARD)
def test_matrix_and_output_for_a_made_up_solution(name, tmp_path):
    texts = texts_of(f"{name}.mod")
    theirs = run_glpsol(tmp_path, *texts)
    assert theirs.matrix.entries
    assert difference(run_ours(*texts, glpsol_order=True), theirs) is None


def test_the_example_with_csv_tables(tmp_path):
    ours, theirs = (shutil.copytree(GLPK_EXAMPLES / "csv", tmp_path / side) for side in "ab")
    flags = ["-m", "transp_csv.mod", "--wglp", "m.glp"]
    subprocess.run([installed("mathprog-io"), "run", *flags, "-w", "m.sol"], cwd=ours, check=True)
    subprocess.run(["glpsol", *flags, "-r", ours / "m.sol"], cwd=theirs, check=True)
    matrices = [read_matrix((side / "m.glp").read_text()) for side in (ours, theirs)]
    assert matrix_difference(*matrices) is None
    assert (ours / "result.csv").read_text() == (theirs / "result.csv").read_text()
