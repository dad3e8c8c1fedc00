"""Each operator's array form gives exactly what its single form does, and fails where it does."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mathprog_core.evaluation.faults import Undefined
from mathprog_core.evaluation.operators import ARITHMETIC, FUNCTIONS, LARGEST

EDGES = [0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 0.1, 17.0, 18.0, 400.0, 2.0**53, 1e-310, 1e-300, LARGEST]
EDGES += [-edge for edge in EDGES]
NUMBERS = st.one_of(
    st.sampled_from(EDGES),
    st.integers(-20, 20).map(float),
    st.floats(-100, 100),
    st.floats(allow_nan=False, allow_infinity=False),
)
ARGUMENT_COUNTS = {"round": (1, 2), "trunc": (1, 2), "min": (1, 2, 3), "max": (1, 2, 3)}
OPERATIONS = [
    *(pytest.param(operation, 2, id=f"x {name} y") for name, operation in ARITHMETIC.items()),
    *(
        pytest.param(operation, count, id=f"{name} of {count}")
        for name, operation in FUNCTIONS.items()
        if operation.array
        for count in ARGUMENT_COUNTS.get(name, (1,))
    ),
]


def assert_forms_agree(operation, columns):
    """A column of one value stands for all rows."""

    def single(arguments):
        try:
            return operation.single(*arguments).hex()  # which tells -0 from 0
        except Undefined:
            return None

    arrays = [np.array(column) for column in columns]
    with np.errstate(all="ignore"):
        found = operation.array(*arrays).tolist()
    rows = list(zip(*(array.tolist() for array in np.broadcast_arrays(*arrays)), strict=True))
    results = [value.hex() if math.isfinite(value) else None for value in found]
    assert list(zip(rows, results, strict=True)) == [(row, single(row)) for row in rows]
    assert [array.tolist() for array in arrays] == columns, "an argument was overwritten"


@pytest.mark.parametrize(("operation", "count"), OPERATIONS)
def test_every_combination_of_edge_values(operation, count):
    grids = np.meshgrid(*[EDGES] * count)
    assert_forms_agree(operation, [grid.ravel().tolist() for grid in grids])


@pytest.mark.parametrize(("operation", "count"), OPERATIONS)
@settings(max_examples=25, deadline=None, derandomize=True)
@given(data=st.data())
def test_any_numbers(operation, count, data):
    column = st.lists(NUMBERS, min_size=9, max_size=9) | st.lists(NUMBERS, min_size=1, max_size=1)
    assert_forms_agree(operation, [data.draw(column) for _ in range(count)])
