import numpy as np
import pytest

from mathprog_core.store.index import Growing, Slots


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


@pytest.mark.parametrize("span", [50_000, 2**60, None])
@pytest.mark.parametrize("later", [[], [40_000, 40_001], [40_001, 40_000], [45_000, 40_000]])
@pytest.mark.parametrize("swapped", [[5, 6], [6, 5]])
def test_positions_that_come_in_order_and_then_do_not(span, later, swapped):
    positions = np.append(np.arange(40_000), later).astype(np.int64)
    positions[5:7] = swapped
    absent = np.array([40_002, 49_999 if span == 50_000 else 2**32 + 3])
    slots = Slots(span)
    for end in 20_000, 20_001, 40_000, len(positions):
        slots.add(positions[slots.count : end])
        assert slots.find(positions).tolist() == [*range(1, end + 1), *[0] * len(positions[end:])]
        assert slots.find(absent).tolist() == [0, 0]
        ascending, numbers = slots.in_order()
        assert ascending.tolist() == sorted(positions[:end].tolist())
        assert (positions[numbers - 1] == ascending).all()


def test_a_growing_array_keeps_its_values_and_repeats_a_single_one():
    growing = Growing(np.float64)
    for values, count in ([1, 2], 2), ([7], 3), ([], 0), ([4], 1), ([5, 6], 2):
        growing.extend(np.array(values), count)
    assert growing.array.tolist() == [0, 1, 2, 7, 7, 7, 4, 5, 6]
