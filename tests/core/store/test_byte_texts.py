"""Texts as bytes behave as lists of strings do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mathprog_core.formats.lines import ordinals
from mathprog_core.store.byte_texts import ByteTexts, in_parallel, side_by_side, stacked

TEXT = st.text("ab é名\n", max_size=40)


@pytest.mark.slow
@given(st.lists(st.tuples(TEXT, TEXT, st.booleans())), TEXT)
def test_joining(rows, constant):
    left, right, mask = ([row[place] for row in rows] for place in range(3))
    first, second = ByteTexts.of(left), ByteTexts.of(right)
    whole = side_by_side(first, constant, second.where(np.array(mask, bool)))
    expected = [x + constant + y * keep for x, y, keep in rows]
    assert whole.strings() == expected
    assert whole.joined().tobytes().decode() == "".join(expected)
    assert whole.character_counts().tolist() == list(map(len, expected))
    assert stacked([whole, first]).strings() == expected + left


def test_many_texts_in_any_order():
    texts = ["x" * (k % 97) + str(k) for k in range(1000)]
    rows = np.random.default_rng(1).integers(0, 1000, 100_000)
    assert ByteTexts.of(texts)[rows].joined().tobytes().decode() == "".join(texts[k] for k in rows)


@given(st.lists(st.integers(0, 2**31 - 1) | st.sampled_from([8, 9, 9998, 9999, 10**8 - 1])))
def test_ordinals(indices):
    assert ordinals(np.array(indices, np.int32)).strings() == [str(k + 1) for k in indices]


def test_work_in_parallel_keeps_its_order():
    assert list(in_parallel(str, range(100))) == list(map(str, range(100)))
