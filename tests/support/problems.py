"""Problems for the tests of the solver and the file formats, and other programs to judge them."""

import io
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import highspy
import numpy as np
import pytest

from mathprog_core.data.given import ModelData
from mathprog_core.evaluation.instance import Instance
from mathprog_core.matrix.problem import Block, Problem
from mathprog_core.parsing.parser import parse_model
from mathprog_core.solver.options import SolverOptions
from mathprog_core.solver.solving import solve
from mathprog_core.source import Source, Span
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.statements import Declaration

SOLVER_PACKAGES = {"highs": "highspy", "gurobi": "gurobipy", "cplex": "cplex"}
if sys.version_info >= (3, 15):  # CPLEX's maker has no build for it
    del SOLVER_PACKAGES["cplex"]

needs_glpsol = pytest.mark.glpsol

# Every kind of row and bound. The optimum is unique, and so is its basis.
EVERY_KIND_LP = """\
set S := {'a b', 'San-Diego', 1.5, "it's"};
var x{S} >= 0, <= 10; var loose; var fixed = 3; var high <= 4; var low >= -2;
var a_name_too_long_for_a_report >= 1; var negative >= -5, <= -1; var z >= 0;
s.t. cap{s in S}: x[s] + 0.125 * loose <= 7;
maximize gain: sum{s in S} x[s] + 2 * high - low
    - a_name_too_long_for_a_report + negative - z / 1e3;
s.t. band: 1 <= loose + fixed + high <= 9;
s.t. tie: loose - low = 0.5;
s.t. floor: loose + 1e6 * z - 1234.5 * low >= -1e7;
s.t. empty: 0 * z >= -1;
minimize other: loose + 3;
end;
"""
EVERY_KIND_MIP = """\
var x integer >= 0; var b binary; var y >= 0; var k integer >= -3, <= 7; var f integer;
var a_long_integer_name integer, = 2; var above integer >= 2; var below integer <= -1;
s.t. total: x + b + y + k + f + a_long_integer_name + above - below <= 10.5;
s.t. least: f >= -2;
s.t. split: b + y = 1.5;
minimize cost: -x - 2 * b - 0.5 * y;
end;
"""


def generate(text):
    """The problem of a model that needs no data, named `plan`."""
    silent = SimpleNamespace(write_text=lambda *arguments, **options: None)
    return Instance(parse_model(Source("plan.mod", text)), ModelData()).generate(silent)


def solve_model(text, **options):
    return solve(generate(text), SolverOptions(**options))


def written(writer, *contents):
    stream = io.BytesIO()
    writer(*contents, stream)
    return stream.getvalue().decode()


def block(name, symbols, *subscripts, start=0):
    """Rows or columns of one declaration, from a list of symbols for each subscript."""
    declaration = Declaration(Span(Source("plan.mod", name), 0, len(name)), name, "", None)
    size = len(subscripts[0]) if subscripts else 1
    return Block(declaration, start, size, lambda: list(map(symbols.encode, subscripts)))


def random_problem(seed, *, integers=False, feasible=True):
    """Small and sparse, with every kind of bound, and the objective in any row."""
    random = np.random.default_rng(seed)
    rows, columns = random.integers(2, 12, 2)
    matrix = random.integers(-4, 5, (rows, columns)) * (random.random((rows, columns)) < 0.25)
    for column in np.flatnonzero(~matrix.any(axis=0)):
        matrix[random.integers(rows), column] = 1
    point = random.integers(-3, 4, columns).astype(float)

    def bounds_around(values, chances):
        kinds = random.choice(list("flude"), len(values), p=chances)
        below, above = random.integers(1, 4, (2, len(values))) * (kinds != "e")
        lower = np.where(np.isin(kinds, ["f", "u"]), -np.inf, values - below)
        return lower, np.where(np.isin(kinds, ["f", "l"]), np.inf, values + above)

    shift = 0 if feasible else random.integers(-9, 10, rows)
    row_lower, row_upper = bounds_around(matrix @ point + shift, [0.05, 0.15, 0.15, 0.15, 0.5])
    objective = int(random.integers(rows))
    row_lower[objective], row_upper[objective] = -np.inf, np.inf
    symbols, (entry_rows, entry_columns) = Symbols(), matrix.nonzero()
    return Problem(
        "plan",
        symbols,
        [block("row", symbols, range(rows))],
        [block("x", symbols, range(columns))],
        row_lower,
        row_upper,
        *bounds_around(point, [0.15, 0.15, 0.1, 0.55, 0.05]),
        random.random(columns) < 0.6 * integers,
        entry_rows.searchsorted(np.arange(rows + 1)),
        entry_columns.astype(np.int32),
        matrix[entry_rows, entry_columns].astype(float),
        objective,
        float(random.choice([0, 7.5, -2])),
        bool(random.integers(2)),
    )


def run_glpsol(folder, *arguments):
    done = subprocess.run(["glpsol", *arguments], cwd=folder, capture_output=True, timeout=60)
    assert done.returncode == 0, done.stdout.decode(errors="replace")


def glpsol_file(folder, model, flag, *arguments):
    """What glpsol writes for a model with one of its flags."""
    Path(folder, "plan.mod").write_text(model, encoding="utf-8")
    run_glpsol(folder, "-m", "plan.mod", flag, "written", *arguments)
    return Path(folder, "written").read_text(encoding="utf-8")


def glpsol_optimum(path, *flags):
    """None if glpsol finds none in the problem file."""
    run_glpsol(path.parent, *flags, path.name, "-w", "glpsol.sol")
    lines = (path.parent / "glpsol.sol").read_text(encoding="utf-8").splitlines()
    words = next(line for line in lines if line.startswith("s ")).split()
    return float(words[-1]) if words[4:-1] in (["f", "f"], ["o"]) else None


def highs_outside(path, *, maximize=False, **options):
    """HiGHS on its own, after it has read and solved a problem file."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    if maximize:
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    highs.run()
    return highs
