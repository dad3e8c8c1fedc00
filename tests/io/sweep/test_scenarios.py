"""Scenarios given as a DataFrame or a file."""

from pathlib import Path

import pandas as pd
import polars
import pytest

from mathprog_core.parsing.parser import parse_model
from mathprog_core.text import make_source
from mathprog_io import TableError
from mathprog_io._sweep import scenarios as scenario_tables
from tests.support.data_tables import write_workbook


def read_scenarios(*arguments):
    """Each scenario's name, data and overrides."""
    return [each[:3] for each in scenario_tables.read_scenarios(*arguments)]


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


NAMES = parse_model(make_source("model.mod", "param tax_rate; param Data; param cap; param CAP;"))


def from_file(text, warn=pytest.fail):
    Path("s.csv").write_text(text)
    return read_scenarios("s.csv", None, NAMES, warn)


@pytest.mark.parametrize(
    "text",
    [
        ",tax_rate\nlow,1\nhigh,2\n",
        ",scenario,tax_rate\n0,low,1\n1,high,2\n",
        "scenario,tax_rate,Remarks\nlow,1,as today\nhigh,2,\n",
        "Tax rate, Scenario\n1,low\n2,high\n",
    ],
)
def test_a_file_follows_the_rules_of_any_table(text):
    assert from_file(text) == [("low", None, {"tax_rate": 1}), ("high", None, {"tax_rate": 2})]


def test_the_only_sheet_with_scenarios_is_found():
    book = write_workbook({"About": "Our study\n", "Cases": "scenario,tax_rate\nlow,1\n"})
    assert read_scenarios(book, None, NAMES, pytest.fail) == [("low", None, {"tax_rate": 1})]


def test_an_exact_name_beats_a_near_one():
    assert from_file("scenario,Data,CAP\na,1,2\n") == [("a", None, {"Data": 1, "CAP": 2})]
    with pytest.raises(TableError, match="Cap may be cap or CAP"):
        from_file("scenario,Cap\na,1\n")


def test_row_numbers_are_no_names():
    with pytest.raises(TableError, match="has no column scenario"):
        from_file(",cap\n0,1\n1,2\n")


def test_a_row_of_totals_is_warned_of():
    warnings = []
    from_file("scenario,cap\na,1\nb,2\nTotal,3\n", warnings.append)
    assert "total" in warnings[0]


def test_a_table_of_another_library():
    table = polars.LazyFrame({"scenario": ["a"], "rate": [1]})
    assert read_scenarios(table, None, MODEL, pytest.fail) == [("a", None, {"rate": 1})]
