"""A time that fits its domain only in another ISO spelling is matched."""

import datetime as dt

import pytest

import mathprog_io
from mathprog_core.errors import ModelError

HOURS = "set T := {'2030-01-01 00:00:00', '2030-01-01 01:00:00'}; set N := {'a', 'b'};"


@pytest.fixture
def printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(model, shown, **data):
        (tmp_path / "m.mod").write_text(f"{model}\n{shown} > 'out.txt';\nend;\n")
        mathprog_io.load("m.mod").solve(data=data)
        return (tmp_path / "out.txt").read_text()

    return run


@pytest.mark.parametrize(
    "key",
    [
        *("2030-01-01", "2030-01-01T00:00", "2030-01-01 00:00", "2030-01-01T00:00:00.000"),
        dt.date(2030, 1, 1),
    ],
)
def test_each_spelling_of_midnight(printed, key):
    model = f"{HOURS} param p{{T}} default 0;"
    assert printed(model, "printf{t in T} '%g|', p[t]", p={key: 1}) == "1|0|"


def test_a_table_and_a_domain_of_dates(printed, tmp_path):
    (tmp_path / "t.csv").write_text("n,day,p\nb,2030-01-02T00:00:00,7\n")
    model = """set D := {'2030-01-01', '2030-01-02'}; param p{n in {'a', 'b'}, D} default 0;
        table t IN "CSV" "t.csv": [n, day], p;"""
    assert printed(model, "printf{d in D} '%g|', p['b', d]") == "0|7|"


def test_sets_and_symbolic_values(printed):
    model = f"{HOURS} set ON within N cross T; param start symbolic in T;"
    data = {"ON": [("b", "2030-01-01T01:00")], "start": "2030-01-01"}
    shown = printed(model, "printf{(n,t) in ON} '%s|%s', t, start", **data)
    assert shown == "2030-01-01 01:00:00|2030-01-01 00:00:00"


def test_times_of_day(printed):
    model = "set H := {'06:00', '07:00'}; param p{H} default 0;"
    assert printed(model, "printf{h in H} '%g|', p[h]", p={dt.time(7): 2}) == "0|2|"


def test_members_that_differ_only_in_spelling_stay_apart(printed):
    model = "set T := {'2030-01-01', '2030-01-01 00:00'}; param p{T} default 0;"
    assert printed(model, "printf{t in T} '%g|', p[t]", p={"2030-01-01 00:00": 1}) == "0|1|"


@pytest.mark.parametrize(
    "values",
    [
        {"2030-01-01": 1, "2030-01-01 00:00:00": 2},
        {"2030-01-01T00:00:01": 1},
        {"2030-01-01T00:00:00.5": 1},
        {"2030-01-01T00:00+01:00": 1},
    ],
)
def test_another_moment_or_one_given_twice_is_refused(printed, values):
    with pytest.raises(ModelError, match="outside the domain"):
        printed(f"{HOURS} param p{{T}} default 0;", "printf{t in T} '%g', p[t]", p=values)
