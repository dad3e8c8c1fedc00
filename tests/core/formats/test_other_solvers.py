"""glpsol and HiGHS read our LP and MPS files, and reach our optimum."""

import numpy as np
import pytest

from mathprog_core.errors import MathProgError
from mathprog_core.formats.lp import write_lp
from mathprog_core.formats.mps import write_fixed_mps, write_free_mps
from mathprog_core.solver.options import SolverOptions
from mathprog_core.solver.solving import solve
from tests.support.problems import (
    EVERY_KIND_LP,
    EVERY_KIND_MIP,
    block,
    generate,
    glpsol_optimum,
    highs_outside,
    needs_glpsol,
    random_problem,
    written,
)

FORMATS = {"--lp": write_lp, "--mps": write_fixed_mps, "--freemps": write_free_mps}
KEYWORDS = [
    *("st", "bounds", "End", "free", "inf", "Infinity", "nan", "minimum", "MAXIMISE", "bin"),
    *("general", "integers", "semi", "sos", "e1", "E", "NAME", "ROWS", "COLUMNS", "RHS"),
    *("RANGES", "BOUNDS", "ENDATA", "OBJSENSE", "MAX", "QSECTION", "MARKER", "RHS1", "RNG1"),
    *("BND1", "x_1", "r_2", "C0000001", "R0000002", "M0000001", "obj"),
]
AWKWARD_SYMBOLS = [
    *("a b c", "a_b c", "a b_c", "a-b", "a~b", "a[b", "a(b", "a:b", "a+b", "a\\b", "*", "$a"),
    *("", " ", "'", '"', "é", "名前", "two\nlines", "two\rlines", "\t", "\0", "a\xa0b", "%s"),
    *("\nENDATA", "z" * 300, "z" * 301, "é" * 130, 0.3, 0.1 + 0.2, 1e20, -1),
]

pytestmark = [needs_glpsol, pytest.mark.parametrize("flag", FORMATS)]


def check_optimum(problem, flag, folder):
    path = folder / ("plan.lp" if flag == "--lp" else "plan.mps")
    path.write_bytes(written(FORMATS[flag], problem).encode())
    solution = solve(problem, SolverOptions())
    must_be_told = problem.maximize and flag != "--lp"
    found = glpsol_optimum(path, *["--max"] * must_be_told, flag)
    highs = highs_outside(path, maximize=must_be_told)
    if solution.status.has_solution:
        assert found == pytest.approx(solution.objective)
        assert highs.getObjectiveValue() == pytest.approx(solution.objective)
    else:
        assert found is None
        assert highs.getModelStatus().name != "kOptimal"


@pytest.mark.parametrize(
    "model",
    [
        EVERY_KIND_LP,
        EVERY_KIND_MIP,
        "var x >= 1; minimize o: x - 5;",
        "var x <= 1; maximize o: x + 5;",
        "minimize o: 5;",
        "param p := 1;",
        "var x >= 1; s.t. c: x <= 2;",
        "var x >= 1; s.t. open: -Infinity <= -x <= Infinity; minimize o: x;",
        "var x; maximize o: x; s.t. c: -1e30 <= x <= 5;",
        "var x integer >= 0.5, <= 3.5; maximize o: x;",
        "var x integer >= 2; maximize o: x; s.t. c: x <= 7.5;",
        "var x >= 0; minimize o: x; s.t. c: x / 3e5 >= 1 / 7;",
    ],
)
def test_models(model, flag, tmp_path):
    check_optimum(generate(model), flag, tmp_path)


def test_random_problems(flag, tmp_path):
    for seed in range(30):
        check_optimum(random_problem(seed, integers=seed % 2), flag, tmp_path)


def separate_limits(count):
    """A problem whose optimum changes if any two rows or columns are taken for one."""
    return generate(
        f"var x{{1..{count}}} integer >= -1, <= 99; s.t. c{{i in 1..{count}}}: i <= x[i] <= 2 * i;"
        f"minimize o: sum{{i in 1..{count}}} i * x[i];"
    )


@pytest.mark.parametrize("side", ["row_blocks", "column_blocks"])
def test_names_that_are_keywords(side, flag, tmp_path):
    problem = separate_limits(len(KEYWORDS))
    blocks = [block(name, problem.symbols, start=k) for k, name in enumerate(KEYWORDS)]
    check_optimum(problem._replace(**{side: blocks + getattr(problem, side)[1:]}), flag, tmp_path)


def test_awkward_symbols(flag, tmp_path):
    problem = separate_limits(len(AWKWARD_SYMBOLS))
    problem = problem._replace(
        name="my *\\ plan\nEnd " + "é" * 300,
        row_blocks=[block("c", problem.symbols, AWKWARD_SYMBOLS), problem.row_blocks[1]],
        column_blocks=[block("x", problem.symbols, AWKWARD_SYMBOLS)],
    )
    check_optimum(problem, flag, tmp_path)


def test_crossed_bounds_never_become_feasible(flag, tmp_path):
    path = tmp_path / ("plan.lp" if flag == "--lp" else "plan.mps")
    path.write_text(written(FORMATS[flag], generate("var x >= 0, <= -1; maximize o: x;")))
    assert np.array_equal(highs_outside(path).getLp().col_lower_, [0])
    crossed = generate("var x; s.t. band: 3 <= x <= 2;")
    if flag == "--lp":
        assert " 0 <= ~r_1 <= -1\n" in written(write_lp, crossed)
    else:
        with pytest.raises(MathProgError, match="band: its lower bound 3 is above"):
            written(FORMATS[flag], crossed)
