import numpy as np
import pytest

from mathprog_core.store.index import Gathered, Relation, is_dense_key, plain

SIZE = 20_000
KEY = np.random.default_rng(0).permutation(SIZE).astype(np.int32) * 3 - 50
OTHER = np.arange(SIZE, dtype=np.int32) % 7


def test_a_dense_key_has_no_integer_twice():
    assert is_dense_key(KEY)
    assert not is_dense_key(np.append(KEY, KEY[5]))
    assert not is_dense_key(OTHER)
    assert not is_dense_key(np.append(KEY, np.int32(2**31 - 1)))


@pytest.mark.parametrize("order", [1, -1])
def test_every_column_counts_where_one_tells_the_rows_apart(order):
    relation = Relation([KEY, OTHER][::order])

    def rows(keys, others):
        return plain(relation.rows_of([keys, others][::order])).tolist()

    assert rows(KEY.copy(), OTHER.copy()) == list(range(SIZE))
    assert rows(KEY[[8, 8, 9]], np.array([1, 2, 2])) == [8, -1, 9]
    assert rows(np.array([-49, 10**9]), OTHER[-1:]) == [-1, -1]
    assert rows(KEY[8:9], np.arange(3)) == [-1, 8, -1]
    assert rows(Gathered(KEY[:2], np.array([1, 0, 1])), OTHER[1:2]) == [1, -1, 1]
    assert rows(KEY[:0], OTHER[:0]) == []
