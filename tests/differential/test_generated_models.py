"""Generated models mean the same to glpsol, the array engine and the tuple evaluator.

For a long run, set MATHPROG_IO_MODELS to the number of models, and MATHPROG_IO_SEED for others
than the usual ones.
"""

import os
from collections import Counter

import pytest
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st

from tests.differential.judging import disagreement, shrunk
from tests.differential.models import generate_model
from tests.support.parsing import refusal
from tests.support.problems import needs_glpsol

MODELS = int(os.environ.get("MATHPROG_IO_MODELS", "300"))


@needs_glpsol
def test_every_evaluator_agrees_with_glpsol(tmp_path):
    seen = Counter()

    # A model is shrunk as text, since a smaller seed does not make a smaller one.
    @seed(int(os.environ.get("MATHPROG_IO_SEED", "1")))
    @settings(
        max_examples=MODELS,
        phases=[Phase.generate],
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(st.integers(0, 1 << 48))
    def agrees(number):
        text = generate_model(number)
        found, theirs = disagreement(text, number, tmp_path)
        if found:
            text = shrunk(text, lambda text: disagreement(text, number, tmp_path)[0])
            pytest.fail(f"{text}\n{disagreement(text, number, tmp_path)[0]}", pytrace=False)
        if theirs is None:
            seen["glpsol aborts, or a column is only rounding"] += 1
            return
        if theirs.error:
            assert refusal(text) is None, "the generator wrote a model that is not well typed"
        seen["refused" if theirs.error else "accepted"] += 1
        seen["with coefficients"] += bool(theirs.matrix and theirs.matrix.entries)

    agrees()
    print(dict(seen))
    assert seen["accepted"] > 0.8 * MODELS
    assert seen["with coefficients"] > 0.2 * MODELS
    assert seen["refused"] > 0.01 * MODELS
