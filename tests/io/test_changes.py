"""Small changes, said in few words: patterns in --set, --patch, --only and --objective."""

import json
import pickle
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import mathprog_io
from mathprog_io import ModelError

DECLARED = """
set TECH; set YEAR; set BUILT within TECH cross YEAR; set LATER{YEAR} within YEAR;
param cost{TECH, YEAR} default 10; param cap{(t,y) in BUILT: y > 0}; param free{TECH} default 0;
param label{TECH} symbolic default 'none'; param tax := 2;
"""
BODY = """
var x{t in TECH, y in YEAR} >= 1;
minimize total: sum{t in TECH, y in YEAR} tax * cost[t,y] * x[t,y];
"""
DATA = """data;
set TECH := gas sun; set YEAR := 2020 2025 2030; set BUILT := (gas,2020) (sun,2030);
set LATER[2020] := 2025 2030; set LATER[2025] := 2030; set LATER[2030] := ;
param cost := gas 2020 1 gas 2025 2 sun 2020 3 sun 2030 4; param cap := gas 2020 5 sun 2030 6;
"""
MODEL = mathprog_io.loads(DECLARED + BODY + DATA)
TABLES = """
table y IN 'CSV' 'in/YEAR.csv': YEAR <- [YEAR]; table t IN 'CSV' 'in/TECH.csv': TECH <- [TECH];
table c IN 'CSV' folder & '/cost.csv': [TECH, YEAR], cost ~ value;
"""


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    MODEL.export(to=(folder := tmp_path_factory.mktemp("exported")))
    return folder


@pytest.fixture(params=["data section", "-d", "table IN"])
def solve(request, exported):
    """The same data by each route. The costs are 1 2 10, 3 10 4."""
    if request.param == "data section":
        return MODEL.solve
    shutil.copytree(exported, "in")
    if request.param == "-d":
        return lambda *data, **more: MODEL.solve(["in", *data], **more)
    model = mathprog_io.loads(f"{DECLARED} param folder symbolic default 'no'; {TABLES}{BODY}")
    return lambda *data, **more: model.solve([*data, {"folder": "in"}], **more)


def costs(result):
    return result["cost"]["value"].tolist()


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"cost[gas,*]*=": 2}, [2, 4, 20, 3, 10, 4]),
        ({"cost[*,2030]": "+=1"}, [1, 2, 11, 3, 10, 5]),
        ({"cost[*,2025]": 7}, [1, 7, 10, 3, 7, 4]),
        ({"cost[sun,2020] *": 0.5}, [1, 2, 10, 1.5, 10, 4]),
        ({"cost[gas,2020]": 4, "cost[*,*]*=": 2, "cost[sun,2030]": 0}, [8, 4, 20, 6, 20, 0]),
        ({"cost": {("gas", 2020): 5}, "cost[gas,*]+=": 1}, [6, 11, 11, 10, 10, 10]),
    ],
)
def test_patterns_reach_given_members_and_defaults(solve, changes, expected):
    assert costs(solve(changes)) == expected


def test_the_command_line_and_a_constant(run):
    flags = ["--set", "cost[*,*]*=2", "--set", "tax+=1", "--set", "cost[*,*] += 1", "--json"]
    assert json.loads(run(DECLARED + BODY + DATA, *flags).out)["objective"] == 3 * (60 + 6)


def test_only_members_with_a_value_are_scaled_and_infinity_stays():
    assert MODEL.solve({"cap[*,*]*=": 2})["cap"]["value"].tolist() == [10, 12]
    assert MODEL.solve({"free[*]*=": 2, "label[*]": "x"})["label"]["value"].tolist() == ["x"] * 2
    model = mathprog_io.loads("param p{1..2} default Infinity; check p[2] = Infinity;")
    assert [model.solve({"p[*]*=": factor}).status for factor in (0.5, 2)] == ["optimal"] * 2


def test_a_vast_domain_is_not_listed():
    model = mathprog_io.loads("param p{1..1e5, 1..1e5} default 0; printf '%g', p[3,4] + p[9,9];")
    assert model.solve([{"p[3,4]": 5}, {"p[*,*]*=": 2}, {"p[9,*]+=": 1}]).output == "11"


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"cost[gaz,*]*=": 2}, r"(?s)matches no member.*Did you mean gas\?"),
        ({"cap[gas,2030]+=": 2}, "matches no member that has a value"),
        ({"cost[*,1999]": 2}, "matches no member"),
        ({"cost*=": 2}, r"write cost\[\*,\*\]\*="),
        ({"label[*]+=": 2}, "label is symbolic"),
        ({"TECH+=": 2}, "TECH is a set"),
        ({"cost[*,*]*=": "much"}, "much"),
    ],
)
def test_a_pattern_that_cannot_be_meant_is_refused(changes, complaint):
    with pytest.raises(ModelError) as failure:
        MODEL.solve(changes)
    assert re.search(complaint, str(failure.value))


def test_a_member_called_star_wins():
    model = mathprog_io.loads("set S := {'*', 'a'}; param p{S} default 1;")
    for key in ("p[*]", "p['*']"):
        assert model.solve({key: 5})["p"]["value"].tolist() == [5, 1]


@pytest.mark.parametrize("kind", ["folder", "data file", "workbook", "mapping"])
def test_a_patch_changes_only_its_rows(solve, kind):
    patch = {"cost": {("sun", 2025): 7, ("gas", 2020): 8}}
    if kind == "data file":
        Path(patch := "p.dat").write_text("param cost := sun 2025 7 gas 2020 8;")
    elif kind != "mapping":
        rows = pd.DataFrame({"TECH": ["sun", "gas"], "YEAR": [2025, 2020], "value": [7, 8]})
        Path("p").mkdir()
        rows.to_csv("p/cost.csv", index=False)
        rows.to_excel("p.xlsx", sheet_name="cost", index=False)
        patch = "p" if kind == "folder" else "p.xlsx"
    assert costs(solve(patch=patch)) == [8, 2, 10, 3, 7, 4]
    assert costs(solve({"cost[*,2020]*=": 2}, patch=patch)) == [16, 2, 10, 6, 7, 4]


def test_a_patch_adds_members_to_a_set(solve):
    Path("p.dat").write_text("set TECH := sun wind; param cost := wind 2030 9;")
    assert costs(solve(patch="p.dat")) == [1, 2, 10, 3, 10, 4, 10, 10, 9]


def test_a_patch_of_a_default_and_of_an_indexed_set():
    model = mathprog_io.loads("""set A{1..2}; param p{1..2};
        data; set A[1] := a; set A[2] := ; param p default 1 := 1 5;""")
    Path("p.dat").write_text("set A[2] := b; set A[1] := c a; param p default 3 := ;")
    result = model.solve(patch="p.dat")
    assert result["A"].to_numpy().tolist() == [[1, "a"], [1, "c"], [2, "b"]]
    assert result["p"]["value"].tolist() == [5, 3]


@pytest.mark.parametrize(
    "only",
    ["YEAR=2020..2025", "YEAR=..2026", "YEAR=2020, 2025", "YEAR=202*", {"YEAR": [2025, 2020]}],
)
def test_only_narrows_a_set_and_its_data(solve, only):
    result = solve(only=only)
    assert costs(result) == [1, 2, 3, 10]
    assert "YEAR keeps 2 of its 3 members. Left out: " in result.warnings[-1]
    assert costs(pickle.loads(pickle.dumps(result))) == costs(result)


def test_only_follows_subsets_and_counts():
    result = MODEL.solve({"cost[gas,2030]": 3}, only={"YEAR": range(2020, 2026)})
    assert result["BUILT"].to_numpy().tolist() == [["gas", 2020]]
    assert result["LATER"].to_numpy().tolist() == [[2020, 2025]]
    assert result["cap"]["value"].tolist() == [5]
    assert result.warnings[0].endswith("Left out: 6 records, of BUILT, LATER, cost, cap.")


def test_only_hides_no_fault_in_the_data():
    with pytest.raises(ModelError, match="1999"):
        MODEL.solve({"cost[gas,1999]": 3}, only="YEAR=2020")


def test_only_on_a_computed_set_and_on_names_in_their_order():
    model = mathprog_io.loads("""set T := 1..9; set M; param p{T} default 1;
        printf '%d %s', sum{t in T} p[t], card(M);
        data; set M := Jan Feb Mar Apr; param p := 9 5;""")
    result = model.solve(only=["T=2..4", "M=Feb..Apr"])
    assert result.output == "3 3"
    assert len(pickle.loads(pickle.dumps(result))["p"]) == 3
    with pytest.raises(ModelError, match="T"):
        model.solve({"T": [1]})


@pytest.mark.parametrize(
    ("only", "complaint"),
    [("YEAR=1990..1999", "matches no member"), ("YAER=1", "no set"), ("BUILT=1", "no set")],
)
def test_only_refuses_what_matches_nothing(only, complaint):
    with pytest.raises(ModelError, match=complaint):
        MODEL.solve(only=only)


def test_validate_and_export_take_the_changes(command):
    Path("m.mod").write_text(DECLARED + BODY + DATA)
    flags = ["--only", "YEAR=2020", "--set", "cost[*,*]*=3"]
    assert command("validate", "m.mod", *flags).code == 0
    assert command("export", "m.mod", *flags, "--to", "out").code == 0
    assert costs(MODEL.solve("out")) == [3, 9]
    assert "matches no member" in command("validate", "m.mod", "--set", "cost[no,*]=3").out


TWO = "var x >= 1, <= 4; minimize low: x + 10; maximize high: 2 * x + 1;"


def test_an_objective_can_be_chosen(run):
    first = mathprog_io.loads(TWO).solve()
    assert (first.objective, len(first.warnings)) == (11, 1)
    assert "low, is optimised, and not high" in first.warnings[0]
    chosen = mathprog_io.loads(TWO).solve(objective="high")
    assert (chosen.objective, chosen.warnings) == (9, [])
    assert "high = 9" in run(TWO, "--objective", "high", "--wlp", "m.lp").err
    assert "Maximize\n high:" in Path("m.lp").read_text()
    assert "Its objectives are: low, high." in run(TWO, "--objective", "hgh").err


@pytest.mark.cluster
def test_a_scenarios_file_takes_them_all():
    Path("few").mkdir()
    Path("few/cost.csv").write_text("TECH,YEAR,value\ngas,2020,11\n")
    MODEL.export(to="in")
    Path("s.csv").write_text(
        'scenario,data,patch,only,"cost[gas,*]*=","cost[sun,*]",tax\n'
        "base,,,,,,\nwhole,few,,,,,\npatched,,few,,,,\nshort,,,YEAR=2020;TECH=gas,,,\n"
        "dear,,,,2,,\nboth,,few,,,+=1,1\nflat,,,,,0,\n"
    )
    with pytest.warns(UserWarning, match="few replaces cost .1 of 4 rows.*as patch") as caught:
        done = MODEL.sweep("in", scenarios="s.csv", save_solution="runs", workers=1)
    assert sum("replaces" in str(each.message) for each in caught) == 1
    assert done["objective"].tolist() == [60, 122, 80, 2, 86, 43, 26]


@pytest.mark.cluster
def test_a_parameter_called_patch_wins_and_the_objective_counts_as_an_input():
    model = mathprog_io.loads("param patch default 1;" + TWO.replace("4", "patch"))
    scenarios = pd.DataFrame({"scenario": ["a"], "patch": [7]})
    for objective, value in (("low", 11), ("high", 15)):
        done = model.sweep(
            scenarios=scenarios, save_solution="runs", workers=1, objective=objective
        )
        assert done["objective"].tolist() == [value]
