"""Bulk lookups give what a dictionary would."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mathprog_core.store.arrays import unroll
from mathprog_core.store.index import (
    Gathered,
    IntegerIndex,
    Relation,
    TupleIndex,
    plain,
    search,
    stable_order,
)

CODES = st.integers(-3, 3) | st.sampled_from([1 - 2**30, 2**30, 2**30 + 1, 2**31 - 1])
quickly = settings(max_examples=60, deadline=None, derandomize=True)


def columns_of(tuples, width):
    return list(np.array(tuples, np.int32).reshape(-1, width).T)


def assert_finds_first_rows(index, tuples, wanted, columns):
    first_rows = {key: row for row, key in reversed(list(enumerate(tuples)))}
    found = index.first_rows[plain(index.find(columns))]
    assert found.tolist() == [first_rows.get(key, -1) for key in wanted]
    assert index.count == len(first_rows)
    assert index.distinct_rows().tolist() == sorted(first_rows.values())


@quickly
@given(st.lists(CODES), st.lists(CODES))
def test_integers_are_numbered_in_ascending_order(integers, wanted):
    index, distinct = IntegerIndex(np.array(integers, np.int32)), sorted(set(integers))
    assert index.values.tolist() == distinct
    assert index.values[index.ids].tolist() == integers
    expected = [distinct.index(value) if value in distinct else -1 for value in wanted]
    assert index.find(np.array(wanted, np.int32)).tolist() == expected


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, 2, 3])
@quickly
@given(data=st.data())
def test_tuples_are_found_and_grouped(width, data):
    tuples, others = (data.draw(st.lists(st.tuples(*[CODES] * width))) for _ in range(2))
    index, wanted = TupleIndex(columns_of(tuples, width)), others + tuples
    assert_finds_first_rows(index, tuples, wanted, columns_of(wanted, width))
    order, starts, counts = index.groups
    for key, number in zip(tuples, index.ids, strict=True):
        group = order[starts[number] :][: counts[number]]
        assert group.tolist() == [row for row, other in enumerate(tuples) if other == key]
    assert counts[-1] == 0
    repeats = [(tuples.index(key), row) for row, key in enumerate(tuples) if key in tuples[:row]]
    assert index.first_duplicate() == (repeats[0] if repeats else None)


@pytest.mark.parametrize(("width", "distinct"), [(7, 1500), (8, 255), (20, 15), (20, 1500)])
def test_tuples_whose_product_key_overflows_64_bits(width, distinct):
    random = np.random.default_rng(width)
    table = np.array([random.permutation(2 * distinct) % distinct for _ in range(width)]).T
    assert (distinct + 1) ** width >= 2**64
    # Tuples that differ in one place only are the ones that a key which wrapped would confuse.
    near = np.tile(table, (2, 1))
    near[np.arange(len(near)), np.arange(len(near)) % width] += 1
    tuples = list(map(tuple, np.vstack([table, near[::3], table[:9]]).tolist()))
    wanted = tuples + list(map(tuple, near.tolist()))
    index, columns = TupleIndex(columns_of(tuples, width)), columns_of(wanted, width)
    assert_finds_first_rows(index, tuples, wanted, columns)
    rows = random.integers(len(wanted), size=2 * len(wanted))
    mixed = [Gathered(x, rows) if place % 3 else x[rows] for place, x in enumerate(columns)]
    assert_finds_first_rows(index, tuples, [wanted[row] for row in rows], mixed)


def test_a_column_of_one_value_stands_for_all_rows():
    tuples, rows = [(1, 5), (2, 5), (2, 6)], np.array([1, 0, 2, 1])
    index, seconds = TupleIndex(columns_of(tuples, 2)), np.array([5, 6, 7])
    for column in seconds[rows], Gathered(seconds, rows):
        wanted = [(2, 6), (2, 5), (2, 7), (2, 6)]
        assert_finds_first_rows(index, tuples, wanted, [np.array([2]), column])


def test_a_relation_finds_its_own_tuples_and_their_mirror_images():
    relation, rows = Relation(columns_of([(1, 2), (2, 1), (3, 1)], 2)), np.array([2, 0, 0, 1])
    own = [Gathered(column, rows) for column in relation.columns]
    assert plain(relation.rows_of(own)).tolist() == [2, 0, 0, 1]
    assert plain(relation.rows_of(own[::-1])).tolist() == [-1, 1, 1, 0]


@pytest.mark.parametrize("size", [10, 40_000])
def test_searching_and_sorting_few_and_many(size):
    wanted = np.random.default_rng(1).integers(0, 3 * size, size, np.int32)
    expected = np.where((wanted % 2 == 0) & (wanted < 2 * size), wanted // 2, -1)
    assert (search(2 * np.arange(size), wanted) == expected).all()
    assert (stable_order(wanted % 7) == (wanted % 7).argsort(kind="stable")).all()


def test_runs_are_unrolled():
    owners, places = unroll(np.array([5, 9, 0]), np.array([2, 0, 3]))
    assert (owners.tolist(), places.tolist()) == ([0, 0, 2, 2, 2], [5, 6, 0, 1, 2])
