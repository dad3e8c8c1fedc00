import numpy as np
import pytest

from mathprog_core.formats.report import write_report
from mathprog_core.solver import highs
from mathprog_core.solver.outcome import BASIC, SolverOptions
from mathprog_core.solver.program import Program
from mathprog_core.solver.reduction import Reduction
from tests.support.problems import generate, random_problem, written


def test_fixed_and_defined_variables_leave_the_problem():
    model = """
        var fixed >= 0; var follows >= 0; var x{1..2} >= 0; var total >= 0; var cost;
        var limited <= 3;
        minimize o: cost; s.t. a: fixed = 2; s.t. b: follows = 2 * fixed;
        s.t. c: total = x[1] + x[2]; s.t. d: cost = 3 * total + follows;
        s.t. e: x[1] + 2 * x[2] >= follows; s.t. f: limited = x[1];
    """
    remainder = Reduction(Program.of(generate(model))).remainder
    assert remainder.costs.tolist() == [3, 3, 0]
    assert remainder.row_bounds.lower.tolist() == [4, 0]
    assert remainder.constant == 4


@pytest.mark.parametrize(
    "seeds", np.arange(400).reshape(8, -1).tolist(), ids=lambda seeds: seeds[0]
)
def test_the_restored_solution_is_optimal_with_a_regular_basis(seeds, monkeypatch):
    for seed in seeds:
        problem = random_problem(seed, feasible=seed % 4)
        plain = highs.solve(problem, SolverOptions())
        with monkeypatch.context() as patch:
            patch.setattr(highs, "_REDUCE_FROM", 0)
            restored = highs.solve(problem, SolverOptions())
        assert restored.status == plain.status, seed
        assert restored.objective == pytest.approx(plain.objective, abs=1e-9), seed
        if restored.status.has_solution:
            assert written(write_report, problem, restored).count("High quality") == 4, seed
            program = Program.of(problem)
            matrix = np.zeros((program.row_count, program.column_count))
            matrix[program.entry_rows(), program.columns] = program.coefficients
            basis = matrix[restored.rows.statuses != BASIC][:, restored.columns.statuses == BASIC]
            assert basis.shape[0] == basis.shape[1], seed
            assert abs(np.linalg.det(basis)) > 0.5, seed
