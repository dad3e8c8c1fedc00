"""A record's place outlives the source that it was read from."""

import pickle
import sqlite3
from functools import partial

import numpy as np
import pytest

from mathprog_core.store.symbols import Symbols
from mathprog_core.tables.contract import Batch
from mathprog_core.tables.places import Places
from mathprog_core.tables.records import Records
from mathprog_core.tables.wide import Wide


def line(first, record):
    return f"line {first + record}"


@pytest.mark.parametrize(
    "locate",
    [partial(line, 7), lambda k: line(7, k), partial(lambda k: line(7, k)), "line 8".format],
)
def test_a_pickled_parameter_names_the_cells_of_a_wide_table(locate):
    batch = Batch(["k", "1", "2"], [["a", "b"], [None, 5], [None, 6]], locate)
    wide = Wide("y", {"1": 1.0, "2": 2.0})
    records = Records("t", batch, Symbols(), keys=["k", "y"], numeric=["v"], warn=print, wide=wide)
    given = pickle.loads(pickle.dumps(records.given_parameter("v", symbolic=False)))
    places = [given.origin.locate(record) for record in (-1, 0, 1)]
    assert places == ["t", "t, line 8, column 1", "t, line 8, column 2"]


def test_records_are_counted_if_their_driver_can_no_longer_name_them():
    connection = sqlite3.connect(":memory:")
    places = Places("t").add(2, None).add(2, lambda k: connection.execute("SELECT 1").fetchone())
    connection.close()
    copy = pickle.loads(pickle.dumps(places.only(np.array([3, 0]))))
    assert [copy.locate(0), copy.locate(1)] == ["t, row 4", "t, row 1"]
