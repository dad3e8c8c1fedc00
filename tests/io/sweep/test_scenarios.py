"""Scenarios given as a DataFrame."""

from pathlib import Path

import pandas as pd
import pytest

from mathprog_core.parsing.parser import parse_model
from mathprog_core.text import make_source
from mathprog_io._sweep.scenarios import read_scenarios

MODEL = parse_model(make_source("model.mod", "param rate;"))
FRAME = pd.DataFrame({"scenario": ["a", "b"], "rate": [1, 2], "data": [Path("a.dat"), None]})


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.set_index("rate"),
        FRAME.set_index(["scenario", "rate"]),
        FRAME.set_index("scenario", drop=False),
        FRAME.set_index("scenario").rename_axis("Scenario"),
        FRAME.set_index("scenario").rename_axis(None),
    ],
)
def test_the_index_counts_as_columns(frame):
    scenarios = read_scenarios(frame, None, MODEL, pytest.fail)
    assert scenarios == [("a", "a.dat", {"rate": 1}), ("b", None, {"rate": 2})]


def test_a_series_is_no_table():
    with pytest.raises(TypeError, match="not a Series"):
        read_scenarios(FRAME["rate"], None, MODEL, pytest.fail)
