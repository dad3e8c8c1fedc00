"""The option null=, and the options that a file cannot honour."""

import pytest

from mathprog_io._driver_harness import Harness
from mathprog_io.plugin import TableError

FILES = {"CSV": ["t.csv"], "Excel": ["t.xlsx", "s"], "Parquet": ["t.parquet"], "xBASE": ["t.dbf"]}
FILES |= {"JSON": ["t.json"], "Delta": ["t"]}


@pytest.mark.parametrize("driver", FILES)
def test_named_values_are_written_as_none(driver, tmp_path):
    harness, (name, *rest) = Harness(driver), FILES[driver]
    path, layout = str(tmp_path / name), ["C(5)C(5)N(5)"] * (driver == "xBASE")
    columns = {"k": ["a", "b", "c"], "s": ["x", "none", "z"], "v": [-1, 2, float("inf")]}
    harness.write([path, "null=none, -1,Infinity", *rest, *layout], columns)
    rows = harness.read([path, *rest], ["k", "s"], ["v"])
    assert [(k, s or None, v) for k, s, v in rows] == [
        ("a", "x", None),
        ("b", None, 2),
        ("c", "z", None),
    ]
    with pytest.raises(TableError, match=r"(?s)no option scope.*Only a database"):
        harness.write([path, "scope=k", *rest, *layout], columns)


@pytest.mark.parametrize("option", ["null=", "null=''"])
def test_empty_text(option, tmp_path):
    Harness("CSV").write([str(path := tmp_path / "t.csv"), option], {"k": [0, 1], "s": ["", "a"]})
    assert path.read_text() == 'k,s\n0,\n1,"a"\n'


def test_each_option_names_the_other_where_it_is_misplaced(tmp_path):
    harness, path = Harness("CSV"), str(tmp_path / "t.csv")
    harness.write([path, "missing=NA"], {"k": ["NA"]})
    assert '"null=NA"' in harness.notices[0]
    with pytest.raises(TableError, match=r"(?s)table OUT only.*missing="):
        harness.read([path, "null=NA"], ["k"])
