"""A constraint's block that is made again gives the matrix of a fresh run."""

import numpy as np
import pytest

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.instance import Instance
from mathprog_core.evaluation.objects.constraints import ConstraintStore
from tests.support.outcomes import EVALUATORS, Outcome, matrix_of
from tests.support.parsing import load

MODEL = """
    param a{1..4} default 0;
    var lone >= 1; var x{i in 1..4} integer, <= i; var y{1..4} >= 0; var last;
    s.t. written: 2 * y[3] + last >= 1;
    s.t. also_written: y[1] - last <= 5;
    s.t. c{i in 1..4: a[i] >= 0}: a[i] * x[i] + (if a[i] > 5 then lone) + y[i] >= 1 / (a[i] - 3);
    s.t. none{i in 1..0}: y[i] = 0;
    maximize z: 7 + sum{i in 1..4} i * y[i];
    s.t. after{i in 1..2}: 0 <= x[i] + y[i] <= 9;
    data; param a := %s;
"""
FIRST = "1 1  3 2"
CHANGES = {
    "nothing": FIRST,
    "coefficients": "1 4  3 5",
    "a column more": "1 1  3 2  4 1",
    "a scalar column more": "1 6  3 2",
    "a column fewer": "1 1",
    "rows fewer": "1 -1  3 2  4 -1",
    "no rows": "1 -1  2 -1  3 -1  4 -1",
}


def generated(values, **options):
    instance = Instance(*load(MODEL % values), **options)
    return instance, instance.generate(Outcome())


def remade(instance, values, name="c"):
    engine = instance.engine
    engine.provide(engine.model.declarations["a"], load(MODEL % values)[1].given["a"])
    return instance.regenerate(engine.model.declarations[name])


def described(problem):
    matrix = matrix_of(problem)
    return matrix, list(matrix.rows), list(matrix.columns), problem.objective_row


@pytest.mark.parametrize("evaluator", ["arrays", "joins"])
@pytest.mark.parametrize("values", CHANGES.values(), ids=CHANGES)
def test_a_remade_block_gives_the_matrix_of_a_fresh_run(values, evaluator):
    instance, first = generated(FIRST, **EVALUATORS[evaluator])
    before = described(first)
    second = remade(instance, values)
    assert described(second) == described(generated(values)[1])
    assert (described(second) == before) == (values == FIRST)
    assert described(first) == before
    assert described(remade(instance, FIRST)) == before


@pytest.mark.parametrize("name", ["written", "also_written", "c", "none", "z", "after"])
def test_no_other_constraint_is_evaluated(name, monkeypatch):
    instance, problem = generated(FIRST)
    evaluated, generate = [], ConstraintStore.generate

    def noting(store, start):
        evaluated.append(store.declaration.name)
        generate(store, start)

    monkeypatch.setattr(ConstraintStore, "generate", noting)
    assert described(remade(instance, FIRST, name)) == described(problem)
    assert evaluated == [name]


def test_columns_may_have_been_put_in_another_order():
    instance, problem = generated(FIRST)
    order = np.concatenate([np.arange(b.size)[::-1] + b.start for b in problem.column_blocks])
    instance.problem = problem.with_columns(order)
    assert described(remade(instance, FIRST)) == described(problem)


def test_a_block_that_fails_leaves_the_problem_as_it_was():
    instance, problem = generated(FIRST, **EVALUATORS["joins"])
    with pytest.raises(ModelError, match="divides by zero"):
        remade(instance, "4 3")
    assert described(remade(instance, FIRST, "after")) == described(problem)
