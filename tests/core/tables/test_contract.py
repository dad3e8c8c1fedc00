import numpy as np

from mathprog_io.plugin import Batch, Coded


def test_a_batch_gives_plain_rows():
    keys = Coded(["a", 7.0, np.nan], np.array([1, 0, 2, 0]))
    rows = list(Batch(["k", "v"], [keys, np.array([0.5, np.nan, 2, 3])]).rows())
    assert rows == [(7, 0.5), ("a", None), (None, 2), ("a", 3)]
    assert list(map(type, rows[0])) == [float, float]
