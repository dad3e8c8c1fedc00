import numpy as np
import pytest

from mathprog_core.formats.listings import write_listing
from mathprog_core.matrix.answer import holds_closely
from mathprog_core.matrix.program import Program
from mathprog_core.matrix.solution import BASIC
from mathprog_core.solver import attempts, solving
from mathprog_core.solver.options import SolverOptions
from mathprog_core.solver.reduction import Reduction, Substitution, defining_entries
from tests.support.effort import usually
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


def test_a_long_row_and_a_long_column_are_substituted_away():
    model = """
        var level; var gap{1..50};
        s.t. even: sum{k in 1..50} gap[k] = 0; s.t. split{k in 1..50}: level + gap[k] = k;
    """
    program = Program.of(generate(model))
    remainder = Substitution(program, *defining_entries(program)).remainder
    assert remainder.coefficients.tolist() == [-50]
    assert remainder.row_bounds.lower.tolist() == [-1275]


@pytest.mark.parametrize("seed", range(20))
def test_substituted_variables_get_their_values_and_duals_back(seed, monkeypatch):
    model = """
        param r{1..8, 1..9} := Uniform(0.5, 2);
        var x{1..8} >= 0, <= 4; var y{1..8};
        maximize o: 3 + sum{k in 1..8} (r[k,1] * y[k] - r[k,2] * x[k]);
        s.t. tie{k in 1..8}: r[k,3] * y[k] - 2 * r[k,4] * x[1 + k mod 5] = r[k,5];
        s.t. cap{j in 6..9}: sum{k in 1..8} r[k,j] * (y[k] + x[k] / 2) <= 40;
    """
    problem = generate(f"param skipped := sum{{0..{seed}}} Uniform01(); check skipped > 0; {model}")
    assert len(defining_entries(Program.of(problem))[0]) == 8
    plain = solving.solve(problem, SolverOptions())
    monkeypatch.setattr(attempts, "_REDUCE_FROM", 0)
    monkeypatch.setattr(attempts, "_SUBSTITUTE_FROM", 1)
    restored = solving.solve(problem, SolverOptions())
    assert restored.objective == pytest.approx(plain.objective)
    for ours, expected in zip(
        restored.rows + restored.columns, plain.rows + plain.columns, strict=True
    ):
        assert ours == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seeds",
    np.arange(usually(150, thorough=400)).reshape(-1, 50).tolist(),
    ids=lambda seeds: seeds[0],
)
def test_the_restored_solution_is_optimal_with_a_regular_basis(seeds, monkeypatch):
    for seed in seeds:
        problem = random_problem(seed, feasible=seed % 4)
        plain = solving.solve(problem, SolverOptions())
        with monkeypatch.context() as patch:
            patch.setattr(attempts, "_REDUCE_FROM", 0)
            patch.setattr(attempts, "_SUBSTITUTE_FROM", 1)
            restored = solving.solve(problem, SolverOptions())
        assert restored.status == plain.status, seed
        assert restored.objective == pytest.approx(plain.objective, abs=1e-9), seed
        if restored.status.has_solution:
            assert written(write_listing, problem, restored).count("High quality") == 4, seed
            program = Program.of(problem)
            matrix = np.zeros((program.row_count, program.column_count))
            matrix[program.entry_rows(), program.columns] = program.coefficients
            basis = matrix[restored.rows.statuses != BASIC][:, restored.columns.statuses == BASIC]
            assert basis.shape[0] == basis.shape[1], seed
            assert abs(np.linalg.det(basis)) > 0.5, seed


def with_other_numbers(problem, random):
    """A few coefficients, right sides and bounds move, and a few equations become inequalities."""

    def some(values, share):
        return random.random(len(values)) < share

    coefficients = problem.coefficients * np.where(some(problem.coefficients, 0.1), -2, 1)
    shifts = some(problem.row_lower, 0.2) * random.integers(-3, 4, len(problem.row_lower))
    return problem._replace(
        coefficients=coefficients,
        row_lower=problem.row_lower + shifts,
        row_upper=problem.row_upper + shifts + some(shifts, 0.05),
        column_lower=problem.column_lower - some(problem.column_lower, 0.1),
        column_upper=np.where(some(problem.column_upper, 0.05), 2, problem.column_upper),
    )


@pytest.mark.parametrize(
    "count", [60, pytest.param(usually(200, thorough=600), marks=pytest.mark.slow)]
)
def test_a_reduction_is_repeated_only_where_it_holds(count):
    repeats = []
    for seed in range(count):
        problem = random_problem(seed, feasible=True)
        program = Program.of(with_other_numbers(problem, np.random.default_rng(seed)))
        repeats.append(repeated := Reduction(Program.of(problem)).repeated(program))
        if repeated and repeated.remainder.column_count:
            solver = solving.solver_for(SolverOptions())
            plain, rest = solver.answer(program), solver.answer(repeated.remainder)
            assert rest.status == plain.status, seed
            if rest.status.has_solution:
                values, optimum = repeated.restore(rest).values, program.objective(plain.values)
                assert program.objective(values) == pytest.approx(optimum), seed
                assert repeated.remainder.objective(rest.values) == pytest.approx(optimum), seed
                assert holds_closely(program, values.round(11), 1e-9), seed
    assert count / 10 < repeats.count(None) < count * 0.9
