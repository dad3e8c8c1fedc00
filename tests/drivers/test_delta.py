import datetime
import math
import os
import sys
from pathlib import Path

import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

import mathprog_io
from mathprog_core.tables.registry import load_driver
from mathprog_io._cli.main import execute
from mathprog_io.plugin import TableError
from tests.support.file_tables import FileTables


@pytest.fixture
def delta(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return FileTables("Delta")


def seed(mode="append", **columns):
    write_deltalake("t", pa.table(columns), mode=mode)


def test_the_latest_version_or_a_named_one(delta):
    seed(k=["old1", "old2"], v=[100.0, 200.0])
    seed("overwrite", k=["new"], v=[1.0])
    assert delta.rows("t") == [("new", 1)]
    assert delta.rows("t", "version=0") == [("old1", 100), ("old2", 200)]
    for option, message in ("version=7", "no version 7"), ("version=last", "is a whole number"):
        with pytest.raises(TableError, match=message):
            delta.rows("t", option)
    with pytest.raises(TableError, match="for table IN only"):
        delta.put("t", "version=0", k=["a"])
    with pytest.raises(TableError, match="of a Delta table"):
        FileTables("Parquet").rows("t")


def test_records_come_in_the_order_of_their_keys(delta):
    for key in 3, 10, 1, 2:
        seed(k=[key], v=[key / 2])
    assert delta.rows("t") == [(1, 0.5), (2, 1), (3, 1.5), (10, 5)]


def test_values_and_nested_columns(delta):
    seed(k=["a", "b", "c"], v=[math.nan, math.inf, None], deep=[[1], [2], None])
    assert delta.rows("t") == [("a", None), ("b", sys.float_info.max), ("c", None)]
    for fields in ["k", "deep"], ["deep"]:
        with pytest.raises(TableError, match=r"row 1: \[1\] in field deep is neither text"):
            delta.rows("t", fields=fields)
    seed(k=["a"], v=[1.0], deep=[[3]])
    with pytest.raises(TableError, match="row 2: duplicate key a"):
        delta.rows("t")


@pytest.mark.parametrize("mode", ["append", "replace"])
def test_a_table_keeps_its_columns_types_and_partitions(delta, mode):
    days = [datetime.date.min, datetime.date.max]
    old = pa.table({"K": ["007"], "day": days[:1], "v": pa.array([1], pa.int32()), "note": ["x"]})
    write_deltalake("t", old, partition_by="K")
    schema = DeltaTable("t").schema()
    delta.put("t", f"mode={mode}", v=[2.0], k=["a/b"], day=[str(days[1])])
    rows = [("007", "0001-01-01", 1, "x"), ("a/b", "9999-12-31", 2, None)]
    assert delta.rows("t", fields=["k", "day", "v", "note"]) == rows[mode == "replace" :]
    assert (DeltaTable("t").schema(), DeltaTable("t").metadata().partition_columns) == (
        schema,
        ["K"],
    )


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"k": ["a"], "v": [2.5]}, "do not fit its column of type int64"),
        ({"k": ["a"], "v": [str(2**63 + 1)]}, "do not fit its column of type int64"),
        ({"k": [1.0]}, "they are numbers"),
        ({"k": [1.0, "a"]}, "both numbers"),
        ({"k": ["a"], "w": [1.0]}, "no column for w"),
        ({"k": ["a"], "K": ["b"]}, "two fields are named k"),
        ({"v": [1.0]}, "column k needs a value"),
    ],
)
def test_what_does_not_fit_is_refused(delta, new, message):
    DeltaTable.create("t", pa.schema([pa.field("k", pa.string(), False), ("v", pa.int64())]))
    with pytest.raises(TableError, match=message):
        delta.put("t", **new)
    assert (DeltaTable("t").version(), os.listdir("t")) == (0, ["_delta_log"])


@pytest.mark.parametrize("mode", ["mode=append", "mode=replace"])
def test_a_table_begun_without_records_takes_the_types_of_its_first(delta, mode):
    for keys in [], [], [2030.0], []:
        delta.put("t", mode, k=keys, v=keys)
    assert delta.rows("t") == [(2030, 2030)] * (mode == "mode=append")
    with pytest.raises(TableError, match="they are text"):
        delta.put("t", mode, k=["a"])


def test_a_unit_reads_one_version_and_makes_one(delta):
    seed(k=["a"], v=[1.0])
    with delta.unit():
        delta.put("t", "mode=append", k=["b"], v=[2.0])
        seed(k=["theirs"], v=[9.0])
        delta.put("./t/", "mode=append", k=["c"], v=[3.0])
        assert delta.rows("t", fields=["k"]) == [("a",), ("b",), ("c",)]
    assert (DeltaTable("t").version(), len(delta.rows("t"))) == (2, 4)


def test_the_run_tells_what_it_has_written(delta, capsys):
    Path("m.mod").write_text("solve; table t{i in 1..2} OUT 'Delta' 'new/t': i;")
    assert execute(["run", "m.mod"]) == 0
    assert "Wrote 2 rows to new/t" in capsys.readouterr().err


def test_a_table_that_another_run_has_made_meanwhile_is_left_alone(delta):
    with pytest.raises(TableError, match="cannot commit t"), delta.unit():  # noqa: PT012
        delta.put("t", "mode=append", k=["mine"], v=[2.5])
        seed(k=["theirs"], v=[1])
    assert delta.rows("t") == [("theirs", 1)]


def test_a_broken_constraint_takes_the_runs_files_back(delta):
    seed(k=["a"], v=[1.0])
    DeltaTable("t").alter.add_constraint({"positive": "v > 0"})
    tables = "table a{1..1} OUT 'CSV' 'a.csv': 1 ~ k; table b{1..1} OUT 'Delta' 't': -1 ~ v;"
    with pytest.raises(TableError, match="cannot commit t"):
        mathprog_io.loads(tables).solve()
    assert (os.listdir(), delta.rows("t")) == (["t"], [("a", 1)])


@pytest.mark.parametrize(
    ("location", "message"),
    [
        ("t", "no column for w"),
        ("file/t", "(?i)not a directory|cannot find"),
        ("a[1]", r"path with \["),
    ],
)
def test_a_probe_finds_a_fault(delta, location, message):
    seed(k=["a"])
    open("file", "w").close()
    with pytest.raises(TableError, match=message):
        delta.probe([location], ["w"])
    delta.probe(["new/t"], ["w"])
    assert sorted(os.listdir()) == ["file", "t"]


def test_an_unknown_scheme_makes_no_folder(delta):
    with pytest.raises(TableError, match="nowhere"):
        delta.probe(["nowhere://bucket/t"], ["k"])
    assert os.listdir() == []


def test_the_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(TableError, match=r"lacks a dependency.* deltalake"):
        load_driver("Delta")
