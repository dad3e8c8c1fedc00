"""Our files against glpsol's own, character for character."""

import re

import pytest

from mathprog_core.formats import lines
from mathprog_core.formats.glp import write_glp, write_solution
from mathprog_core.formats.listings import write_listing, write_ranges
from mathprog_core.formats.lp import write_lp
from mathprog_core.formats.mps import write_fixed_mps, write_free_mps
from mathprog_core.formats.solution_reader import read_solution
from mathprog_core.solver.options import SolverOptions
from mathprog_core.solver.sensitivity import Sensitivity
from mathprog_core.solver.solving import solve
from mathprog_core.source import Source
from tests.support.problems import (
    EVERY_KIND_LP,
    EVERY_KIND_MIP,
    generate,
    glpsol_file,
    needs_glpsol,
    written,
)

LONG_ROWS = """\
var x{1..70} >= 0;
s.t. wide{i in 1..4}:
    sum{j in 1..70: j mod i = 0} ((i * j * j) mod 23 + j / 4) * x[j] >= i * i * 10;
minimize cost: sum{j in 1..70} (90 + (j * j) mod 37) * x[j];
end;
"""
MODELS = {"lp": EVERY_KIND_LP, "mip": EVERY_KIND_MIP, "long": LONG_ROWS}
NO_OBJECTIVE = "var x >= 2; s.t. c: x <= 3; end;"


@pytest.fixture(params=[4, lines.CHUNK], autouse=True)
def _chunk_size(request, monkeypatch):
    monkeypatch.setattr(lines, "CHUNK", request.param)


def rounded(text):
    """Without the last digits of long numbers, and the rounding errors that a report measures."""
    text = re.sub(r"\d\.\d\de[-+]\d\d on (row|column) \d+", "noise", text)
    return re.sub(r"\d+\.\d{11,}", lambda number: f"{float(number[0]):.10g}", text)


@needs_glpsol
@pytest.mark.parametrize("model", [*MODELS.values(), NO_OBJECTIVE], ids=[*MODELS, "no objective"])
@pytest.mark.parametrize(
    ("flag", "writer"),
    [
        ("--wglp", write_glp),
        ("--wlp", write_lp),
        ("--wmps", write_fixed_mps),
        ("--wfreemps", write_free_mps),
    ],
)
def test_problem_files(model, flag, writer, tmp_path):
    model = model.replace("z / 1e3", "z / 8")  # glpsol's free MPS spells small numbers its own way
    ours = re.sub(r"\* Sense: .*\n", "", written(writer, generate(model)))
    assert ours == glpsol_file(tmp_path, model, flag, "--check")


@needs_glpsol
@pytest.mark.parametrize("model", [*MODELS.values(), "end;"], ids=[*MODELS, "empty"])
@pytest.mark.parametrize("relax", [False, True])
@pytest.mark.parametrize(("flag", "writer"), [("-w", write_solution), ("-o", write_listing)])
def test_solution_files(model, relax, flag, writer, tmp_path):
    model = "param p := 1;\n" + model
    problem = generate(model)
    ours = written(writer, problem, solve(problem, SolverOptions(relax=relax)))
    assert rounded(ours) == rounded(glpsol_file(tmp_path, model, flag, *["--nomip"] * relax))


@needs_glpsol
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_sensitivity_report(model, tmp_path):
    problem = generate(model)
    solution = solve(problem, SolverOptions(relax=True))
    ours = written(write_ranges, problem, solution, Sensitivity(problem, solution).break_points)
    assert ours == glpsol_file(tmp_path, model, "--ranges", "--nomip")


@needs_glpsol
def test_report_of_an_interior_solution(tmp_path):
    problem = generate(LONG_ROWS)
    source = Source("ipt.sol", glpsol_file(tmp_path, LONG_ROWS, "-w", "--interior"))
    solution = read_solution(problem, source)
    (tmp_path / "ours.sol").write_text(written(write_solution, problem, solution))
    theirs = glpsol_file(tmp_path, LONG_ROWS, "-o", "--interior", "-r", "ours.sol")
    assert rounded(written(write_listing, problem, solution)) == rounded(theirs)


@needs_glpsol
def test_the_conditions_show_a_wrong_solution_as_glpsol_does(tmp_path):
    problem = generate(EVERY_KIND_LP)
    solution = solve(problem, SolverOptions())
    solution.columns.values[0] = 90
    solution.columns.duals[6] = -3
    (tmp_path / "wrong.sol").write_text(written(write_solution, problem, solution))
    ours = written(write_listing, problem, solution)
    assert ours == glpsol_file(tmp_path, EVERY_KIND_LP, "-o", "-r", "wrong.sol")
    assert "High quality" not in ours


@pytest.mark.parametrize(
    ("model", "words", "summary"),
    [
        ("var x >= 2; s.t. c: x <= 1;", "INFEASIBLE (FINAL)", "s bas 1 1 n u 0"),
        ("var x >= 2; maximize o: x;", "UNBOUNDED", "s bas 1 1 f n 0"),
        ("var x integer; s.t. c: 2 * x = 1;", "INTEGER EMPTY", "s mip 1 1 n 0"),
        ("var x integer; maximize o: x;", "INTEGER UNDEFINED", "s mip 1 1 u 0"),
    ],
)
def test_files_say_when_there_is_no_solution(model, words, summary):
    problem = generate(model)
    solution = solve(problem, SolverOptions())
    assert f"Status:     {words}\n" in written(write_listing, problem, solution)
    assert f"\n{summary}\n" in written(write_solution, problem, solution)
