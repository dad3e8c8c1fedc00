"""What is particular to a folder of Parquet files. The other storage tests run on one too."""

import subprocess
import sys
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow.parquet as pq
import pytest

import mathprog_io
from tests.support.commands import SHIPPING
from tests.support.stored import dying_after

SHIP = mathprog_io.loads(SHIPPING)
OVER_S = mathprog_io.loads("set S; var x{s in S} integer >= 0; minimize z: sum{s in S} x[s];")


def types(path):
    return {field.name: str(field.type) for field in pq.read_schema(path)}


def test_duckdb_and_pandas_read_all_runs_as_one_table():
    runs = {
        name: SHIP.solve({"demand[Nice]": demand}, save_solution="res.parquet", scenario=name)
        for name, demand in (("low", 100 / 7), ("high", 30))
    }
    expected = [(name, value) for name, run in runs.items() for value in run["ship"].value]
    query = """SELECT scenario, value FROM 'res.parquet/ship.parquet'
        JOIN 'res.parquet/mathprog_runs.parquet' USING (run_id)"""
    with duckdb.connect() as database:
        assert sorted(database.sql(query).fetchall()) == sorted(expected)
    assert list(pd.read_parquet("res.parquet/ship.parquet").value) == [v for _, v in expected]


def test_columns_without_values_have_their_types():
    OVER_S.solve({"S": [2030]}, save_solution="res.parquet", skip_zeros=True)
    expected = {"run_id": "string", **dict.fromkeys(("s", "value", "dual"), "double")}
    assert types("res.parquet/x.parquet") == expected
    assert "null" not in types("res.parquet/mathprog_runs.parquet").values()


def test_a_numeric_column_refuses_text_in_a_run_but_not_in_an_export():
    OVER_S.export({"S": [1]}, to="res.parquet")
    OVER_S.solve("res.parquet", save_solution="res.parquet")
    OVER_S.export({"S": [1, "1", "a"]}, to="res.parquet")
    assert list(OVER_S.solve("res.parquet")["S"].S) == [1, "1", "a"]
    with pytest.raises(mathprog_io.TableError, match="cannot take the text"):
        OVER_S.solve("res.parquet", save_solution="res.parquet")


@pytest.mark.cluster
def test_a_sweep_skips_what_is_stored_and_a_renamed_store_is_still_known(command):
    scenarios = {"a": {"demand[Nice]": 20}, "b": {"demand[Nice]": 30}}
    SHIP.sweep(scenarios=scenarios, save_solution="res.parquet", workers=1)
    Path("res.parquet").rename("kept")
    SHIP.sweep(scenarios={**scenarios, "c": {}}, save_solution="kept", workers=1)
    assert sorted(pd.read_parquet("kept/mathprog_runs.parquet").scenario) == ["a", "b", "c"]
    assert not list(Path("kept").glob("*.csv"))
    assert command("report", "kept", "--to", "page.html").code == 0
    assert "Lille" in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_rows_of_a_killed_first_run_are_removed_and_the_types_stay(command):
    arguments = ["run", "ship.mod", "--save-solution", "res.parquet"]
    assert subprocess.run([sys.executable, "-c", dying_after(2), *arguments]).returncode == 137
    assert len(pd.read_parquet("res.parquet/ship.parquet")) == 4
    assert command(*arguments).code == 0
    [run_id] = pd.read_parquet("res.parquet/mathprog_runs.parquet").run_id
    assert list(pd.read_parquet("res.parquet/ship.parquet").run_id) == [run_id] * 4
    assert types("res.parquet/ship.parquet")["value"] == "double"


def test_a_file_is_no_store(command):
    Path("plan.parquet").write_bytes(b"mine")
    done = command("run", "ship.mod", "--save-solution", "plan.parquet")
    assert (done.code, "plan.parquet is no folder" in done.err) == (1, True)


@pytest.mark.parametrize("name", ["res.duckdb", "res.parquet"])
def test_a_folder_of_csv_files_stays_one_whatever_its_name(name):
    SHIP.solve(save_solution="res")
    Path("res").rename(name)
    SHIP.solve(save_solution=name)
    assert len(pd.read_csv(f"{name}/mathprog_runs.csv")) == 2
