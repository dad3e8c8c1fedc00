import numpy as np
import pytest

from mathprog_core.store.slots import Growing, Slots


@pytest.mark.parametrize(
    "span",
    [
        pytest.param(3000, id="a table from the start"),
        pytest.param(50_000, id="a table once it fills"),
        pytest.param(2**60, id="too large for a table"),
        pytest.param(None, id="unknown"),
    ],
)
def test_positions_are_numbered_as_they_are_added(span):
    positions = np.random.default_rng(1).choice(span or 10**6, 2500, replace=False)
    slots = Slots(span)
    assert not slots.find(positions).any()
    for end in 0, 1, 40, 40, 900, 2000, 2400:
        slots.add(positions[slots.count : end])
        assert slots.find(positions).tolist() == [*range(1, end + 1), *[0] * (2500 - end)]
        ascending, numbers = slots.in_order()
        assert ascending.tolist() == sorted(positions[:end].tolist())
        assert (positions[numbers - 1] == ascending).all()


def test_a_growing_array_keeps_its_values_and_repeats_a_single_one():
    growing = Growing(np.float64)
    for values, count in ([1, 2], 2), ([7], 3), ([], 0), ([4], 1), ([5, 6], 2):
        growing.extend(np.array(values), count)
    assert growing.array.tolist() == [0, 1, 2, 7, 7, 7, 4, 5, 6]
