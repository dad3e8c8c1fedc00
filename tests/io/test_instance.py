"""`Model.instance` as a modeller uses it, by example. Plain runs give the expected values."""

import copy
import gc
import logging
import pickle
import sqlite3
import sys
import threading
import tracemalloc
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mathprog_io
from mathprog_core.solver import warm
from mathprog_io import ModelError

TEXT = """
    set P; set T; param cost{P}; param cap{P} default 10; param need{T};
    param co2{P} default 0; param tax default 0; param big default 20;
    var make{p in P, t in T} >= 0, <= cap[p]; var on{p in P} integer, >= 0, <= 1;
    minimize total: sum{p in P} (on[p] + sum{t in T} (cost[p] + tax * co2[p]) * make[p,t]);
    minimize emitted: sum{p in P, t in T} co2[p] * make[p,t];
    s.t. meet{t in T}: sum{p in P} make[p,t] >= need[t];
    s.t. link{p in P, t in T}: make[p,t] <= big * on[p];
    param twice{p in P} := 2 * cost[p];
"""
MODEL = mathprog_io.loads(TEXT)
BASE = {
    "P": ["a", "b"],
    "T": [1, 2],
    "cost": {"a": 1, "b": 3},
    "need": {1: 8, 2: 14},
    "co2": {"a": 2, "b": 1},
}
TABLES = """
    set P; param cost{P}; param cap{P}; param need default 14; param k := 1;
    param file symbolic default "a.csv";
    table plants IN "CSV" file: P <- [P], cost, cap;
    %s
    var x{p in P} >= 0, <= cap[p];
    minimize total: k * sum{p in P} cost[p] * x[p];
    s.t. meet: sum{p in P} x[p] >= need;
    solve;
    table made{p in P} OUT "CSV" "out.csv": p, x[p]~x;
    printf "%%g\\n", total >> "log.txt";
    printf "%%g", total;
"""
DEAR = "P,cost,cap\na,100,10\nb,300,10\n"


@pytest.fixture
def instance():
    return MODEL.instance(BASE, objective="total")


@pytest.fixture
def tables():
    Path("a.csv").write_text("P,cost,cap\na,1,10\nb,3,10\n")
    Path("b.csv").write_text("P,cost,cap\na,2,5\nb,4,20\nc,9,9\n")
    return mathprog_io.loads(TABLES % "")


@pytest.fixture(params=["highs", "gurobi", "cplex"])
def solver(request):
    pytest.importorskip({"highs": "highspy", "gurobi": "gurobipy", "cplex": "cplex"}[request.param])
    return request.param


@pytest.fixture
def log(caplog):
    """Gives the messages that begin so."""
    caplog.set_level(logging.DEBUG, "mathprog_io")
    return lambda start: [x.removeprefix(start) for x in caplog.messages if x.startswith(start)]


def fixed(instance):
    columns = instance.matrix().columns
    return columns[columns.lb == columns.ub].set_index("name").lb.to_dict()


def dropped(instance):
    rows = instance.matrix().rows
    return rows.name[np.isinf(rows.lb) & np.isinf(rows.ub)].tolist()[2:]


# Updates


@pytest.mark.parametrize(
    "change",
    [
        {"tax": 2},
        {"cost[a]": 5},
        {"cost[*]*=": 2},
        {"need": pd.Series({1: 3, 2: 4})},
        {"cost": pd.DataFrame({"P": ["b", "a"], "value": [1, 7]})},
        {"P": ["c", "a", "b"], "cost[c]": 0.5},
        {"T": [2], "need": {2: 3}},
    ],
    ids=lambda change: ",".join(change),
)
def test_an_update_gives_what_a_plain_run_does(instance, change):
    instance.solve()
    instance.update(change)
    result, expected = instance.solve(), MODEL.solve([BASE, change])
    assert result.objective == expected.objective != 32
    pd.testing.assert_frame_equal(result["make"], expected["make"])


@pytest.mark.parametrize("place", ["folder", "book.xlsx", "sqlite:///in.db", "plan.dat"])
def test_a_place_is_read_anew_by_each_update(instance, place):
    for need, objective in (15, 35), (16, 38):
        if place.endswith(".dat"):
            Path(place).write_text(f"param need := 1 8 2 {need};")
        else:
            MODEL.export([BASE, {"need[2]": need}], to=place)
        instance.update(place)
        assert instance.solve().objective == objective
        assert instance.remade == {"meet": "need changed"}


def test_an_array_may_be_changed_after_it_is_given():
    model = mathprog_io.loads("param a{1..2}; var x{i in 1..2} >= a[i]; minimize o: x[1] + x[2];")
    values = np.array([1.0, 2.0])
    instance = model.instance({"a": values})
    values *= 10
    assert instance.solve().objective == 3
    instance.update({"a": values})
    assert instance.solve().objective == 30


def test_a_few_rows_as_data_draw_a_warning_and_as_a_patch_keep_the_rest(instance):
    Path("some.dat").write_text("param co2 := a 5;")
    instance.update({"tax": 1}, patch="some.dat")
    assert instance.solve()["co2"].value.tolist() == [5, 1]
    instance.update({"co2": BASE["co2"]})
    instance.update("some.dat")
    result = instance.solve()
    assert result["co2"].value.tolist() == [5, 0]
    assert "give it as patch" in result.warnings[0]


def test_only_hides_data_that_comes_back_with_its_changes(instance):
    instance.fix("make[b,2]", 6)
    instance.update(only="T=1")
    result = instance.solve()
    assert result.objective == 9
    assert result.warnings == ["T keeps 1 of its 2 members. Left out: 1 record, of need."]
    instance.update({"need[*]*=": 0.5})
    instance.update(only={})
    result = instance.solve()
    assert (result.objective, result.warnings) == (2 + 4 + 1 + 6 * 3, [])


@pytest.mark.parametrize(
    "change",
    [
        {"data": {"tax": 9, "cots": 1}},
        {"data": {"tax": 9, "cost[c]": 1}},
        {"data": {"P": ["a", "b", "c"]}},
        {"data": [{"tax": 9}, "absent.dat"]},
        {"data": {"tax": 9}, "only": "T=7"},
        {"data": {"tax": 9}, "patch": {"cost": {"c": 1}}},
    ],
)
def test_a_refused_update_leaves_all_as_it_was(instance, change):
    instance.update({"need[1]": 9})
    with pytest.raises(mathprog_io.MathProgError):
        instance.update(**change)
    assert instance.remade == {"meet": "need changed"}
    assert instance.solve().objective == 33
    instance.update({"need[1]": 8})
    assert instance.solve().objective == 32


def test_later_changes_leave_a_result_alone(instance):
    instance.fix("make[a,1]", 5)
    read, unread, pickled = instance.solve(), instance.solve(), instance.solve()
    expected, matrix = {name: read[name] for name in read}, instance.matrix()
    instance.unfix("make")
    instance.update({"P": ["z", "b"], "cost": {"z": 7, "b": 9}, "co2": {}})
    instance.drop("meet", [1])
    instance.solve()
    del instance
    for result in unread, pickle.loads(pickle.dumps(pickled)):
        for name, frame in expected.items():
            pd.testing.assert_frame_equal(result[name], frame)
        assert result.worth("cost").worth.tolist() == [15, 7]
    assert matrix.columns.name[0] == "make[a,1]"


def test_an_instance_cannot_be_copied(instance):
    for duplicate in copy.copy, pickle.dumps:
        with pytest.raises(TypeError, match="make another"):
            duplicate(instance)


@pytest.mark.parametrize("name", ["seed", "dsn", "patch", "only", "time_limt"])
def test_solve_refuses_what_would_have_no_effect(instance, name):
    with pytest.raises(TypeError, match=name):
        instance.solve(**{name: None})


# Table statements


def test_outputs_are_written_by_each_solve_and_by_nothing_else(tables):
    above = 'printf "%g:", need; table early{p in P} OUT "CSV" "early.csv": p, need;'
    instance = mathprog_io.loads(TABLES % above).instance()
    quiet = instance.solve(outputs=False)
    assert (quiet.objective, quiet.output, quiet.written) == (22, "", [])
    assert not any(map(Path.exists, map(Path, ["early.csv", "out.csv", "log.txt"])))
    assert instance.solve().output == "14:22"
    instance.update({"need": 3})
    assert instance.solve().output == "3:3"
    assert Path("log.txt").read_text() == "22\n3\n"
    assert pd.read_csv("out.csv").x.tolist() == [3, 0]
    assert pd.read_csv("early.csv").need.tolist() == [3, 3]


@pytest.mark.parametrize("first", [{}, {"cost[*]": 7}, {"cost[a]": 7}])
@pytest.mark.parametrize("only", [None, "P=a,b"])
def test_a_table_is_read_again_when_its_arguments_change(tables, first, only):
    instance = tables.instance(first, only=only)
    instance.update({"file": "b.csv"})
    expected = tables.solve([first, {"file": "b.csv"}], only=only)
    assert instance.solve().objective == expected.objective


def test_remade_names_the_argument_of_a_table(tables):
    instance = tables.instance()
    instance.update({"file": "b.csv"})
    assert instance.remade == {"table plants": "file changed", "the matrix": "P changed"}


def test_a_member_of_a_table_stays_changed_through_patterns_and_narrowings(tables):
    instance = tables.instance({"cost[a]": 2, "need": 5})
    instance.update({"cap[*]*=": 2})
    assert instance.solve().objective == 10
    instance.update(only="P=a")
    assert instance.solve().objective == 10


def test_a_table_that_is_read_ahead_goes_with_fixes_and_an_objective(tables):
    assert tables.solve({"need": 5}, only="P=a", objective="total").objective == 5
    instance = tables.instance({"need": 5}, only="P=a")
    instance.fix("x[a]", 6)
    instance.update({"cost[*]*=": 2})
    assert instance.solve().objective == 12


@pytest.mark.parametrize(
    ("change", "objective"),
    [({}, 22), ({"data": {"k": 2}}, 44), ({"data": {"cost[a]*=": 2}}, 32), ({"only": "P=a,b"}, 22)],
)
def test_a_changed_file_draws_a_warning_and_is_not_mixed_in(tables, change, objective):
    instance = tables.instance()
    assert instance.solve().warnings == instance.solve().warnings == []
    Path("a.csv").write_text(DEAR)
    instance.update(**change)
    result = instance.solve()
    assert result.objective == objective
    assert "table plants has changed since the instance read it" in result.warnings[-1]


@pytest.mark.parametrize("only", [None, "P=a,b"])
def test_reread_reads_the_tables_again_and_keeps_the_overrides(tables, only):
    instance = tables.instance({"cap[a]": 12}, only=only)
    Path("a.csv").write_text(DEAR)
    instance.update(reread=True)
    result = instance.solve()
    assert result.objective == 1800
    assert not any("reread" in each for each in result.warnings)


def test_a_refused_reread_keeps_the_rows(tables):
    instance = tables.instance(only="P=a,b")
    Path("a.csv").write_text("P,cost,cap\na,100,10\n")
    with pytest.raises(ModelError):
        instance.update(reread=True)
    instance.update({"need": 13})
    assert instance.solve().objective == 19


@pytest.mark.parametrize("built", [{"data": {"cost[*]*=": 2}}, {"patch": {"P": ["a"]}}])
def test_a_table_is_not_read_again_under_what_was_built_on_it(tables, built):
    instance = tables.instance(**built)
    for change in {"data": {"file": "b.csv"}}, {"reread": True}:
        with pytest.raises(ModelError, match="table plants cannot be read again"):
            instance.update(**change)
    whole = {"file": "b.csv", "P": ["a", "b", "c"], "cost": {"a": 1, "b": 1, "c": 0}}
    instance.update(whole)
    assert instance.solve().objective == tables.solve(whole).objective == 5


def test_a_table_that_a_patch_has_taken_over_is_still_watched(tables):
    model = mathprog_io.loads("""
        set P; param file symbolic default "a.csv"; param need default 1;
        table names IN "CSV" file: P <- [P];
        var x{P} >= need; minimize o: sum{p in P} x[p];
    """)
    instance = model.instance(patch={"P": ["z"]})
    instance.update({"need": 2})
    assert instance.solve().objective == 6
    for change in {"data": {"file": "b.csv"}}, {"reread": True}:
        with pytest.raises(ModelError, match="table names cannot be read again"):
            instance.update(**change)
    Path("a.csv").write_text("P\na\n")
    assert "table names has changed" in instance.solve().warnings[0]


def test_a_query_follows_its_bound_values_and_says_once_that_it_is_kept():
    def execute(script):
        with closing(sqlite3.connect("in.db")) as connection:
            connection.executescript(script)

    execute("CREATE TABLE d (y, P, cost); INSERT INTO d VALUES (1, 'a', 1), (2, 'a', 5);")
    instance = mathprog_io.loads("""
        param y; set P; param cost{P};
        table t IN "SQL" "sqlite:///in.db" "bind=y" "SELECT * FROM d WHERE y = :y": P <- [P], cost;
        var x{P} >= 1; minimize total: sum{p in P} cost[p] * x[p];
    """).instance({"y": 1})
    instance.update({"y": 2})
    execute("UPDATE d SET cost = 7")
    results = [instance.solve() for _ in range(3)]
    assert [(x.objective, len(x.warnings)) for x in results] == [(5, 0), (5, 1), (5, 0)]
    assert "update(reread=True)" in results[1].warnings[0]
    instance.update(reread=True)
    assert instance.solve().objective == 7


@pytest.mark.parametrize(
    ("statements", "why"),
    [
        ("param r := Uniform01(); check r < 2;", "draws random numbers"),
        ("check gmtime() > 0;", "reads the clock"),
        ("display cost;", "displays an object"),
        (
            'table o{p in P} OUT "CSV" "t.csv": p, need; param back{P};'
            'table t IN "CSV" "t.csv": [p], back~need; check{p in P} back[p] = need;',
            "may read what the model has written",
        ),
    ],
)
def test_some_models_are_made_afresh_each_time(tables, statements, why):
    instance = mathprog_io.loads(TABLES % statements).instance()
    instance.update({"need": 3})
    assert why in instance.remade["the matrix"]
    assert instance.solve().objective == 3
    Path("a.csv").write_text(DEAR)
    result = instance.solve()
    assert (result.objective, result.warnings) == (300, [])


# Fixes and drops


def test_fix_takes_a_results_rows_in_any_shape(instance):
    rows = instance.solve()["make"].query("t == 2")
    grid = rows.pivot(index="p", columns="t", values="value")
    for values in rows, rows.set_index(["p", "t"]).value, grid, {("a", 2): 10, ("b", 2): 4}:
        instance.fix("make", values)
        assert fixed(instance) == {"make[a,2]": 10, "make[b,2]": 4}
        instance.unfix("make", rows)
        assert fixed(instance) == {}


def test_a_whole_fix_reaches_later_members_and_a_pattern_does_not(instance):
    instance.fix("on", 1)
    instance.unfix("on", "a")
    instance.fix("make[*,1]", 4)
    instance.update(patch={"P": ["c"], "cost": {"c": 1}})
    assert fixed(instance) == {"make[a,1]": 4, "make[b,1]": 4, "on[b]": 1, "on[c]": 1}


@pytest.mark.parametrize(
    "members",
    [2, [2], np.array([2]), pd.Index([2]), pd.Series([2]), pd.DataFrame({"t": [2], "dual": [1]})],
    ids=lambda members: type(members).__name__,
)
def test_drop_and_restore_take_members_in_any_shape(instance, members):
    instance.drop("meet", members)
    assert (dropped(instance), instance.solve().objective) == (["meet[2]"], 9)
    instance.drop("meet")
    instance.restore("meet", members)
    assert dropped(instance) == ["meet[1]"]
    instance.restore("meet")
    assert instance.solve().objective == 32


def test_tuples_may_be_the_rows_of_an_array(instance):
    instance.drop("link", np.array([["a", 1]], object))
    instance.drop("link", ("b", 2))
    assert dropped(instance) == ["link[a,1]", "link[b,2]"]


@pytest.mark.parametrize(
    ("verb", "name", "given", "message"),
    [
        ("fix", "mak", 1, "Did you mean make"),
        ("fix", "meet", 1, "no such variable"),
        ("drop", "total", None, "no such constraint"),
        ("fix", "make", {("a", 1): 1, ("c", 1): 1}, "c is not in P"),
        ("restore", "meet", [3], "3 is not in T"),
        ("fix", "make", None, "use unfix"),
        ("fix", "make[a,1]", np.inf, "at Infinity"),
        ("fix", "make[a,*]", {1: 2}, "not both"),
        ("drop", "meet", pd.Series([1.0], pd.Index([2], name="t")), "in place of members"),
        ("drop", "meet", pd.Series([True]), "in place of members"),
        ("drop", "meet", {1: False, 2: True}, "in place of members"),
    ],
)
def test_a_wrong_fix_or_drop_is_refused(instance, verb, name, given, message):
    with pytest.raises(ModelError, match=message):
        getattr(instance, verb)(name, given)
    assert (fixed(instance), dropped(instance)) == ({}, [])


def test_a_solve_warns_for_as_long_as_a_fix_is_outside_the_bounds(instance):
    instance.fix("make[a,1]", 8)
    assert instance.solve().warnings == []
    instance.update({"cap[a]": 5})
    for _ in range(2):
        assert instance.solve().warnings == ["make[a,1] is fixed outside its bounds"]
    instance.fix("make[a,1]", 12)
    instance.unfix("make")
    assert instance.solve().warnings == []


def test_an_integer_that_is_fixed_at_a_fraction_is_named(solver):
    instance = MODEL.instance(BASE, solver=solver)
    instance.fix("on[a]", 0.5)
    assert "on[a] = 0.5, integer" in instance.solve().explanation
    assert instance.solve(relax=True).objective == pytest.approx(30.7)


def test_repairs_and_worth_allow_for_fixes_and_drops(instance):
    instance.fix("make[a,2]", 1)
    needs = {(x["parameter"], *x["member"]): x["needs"] for x in instance.solve().repairs}
    assert needs == {("need", 2): 11, ("cap", "b"): 13}
    instance.fix("make[a,2]", 10)
    instance.drop("meet[1]")
    result = instance.solve()
    assert result.worth("cap").worth.tolist() == [0, 0]
    assert result.worth("need").worth.tolist() == [0, 3]


# Solving


@pytest.mark.slow
@pytest.mark.parametrize("relax", [True, False], ids=["lp", "mip"])
def test_each_solver_follows_large_changes_and_comes_back_from_no_solution(solver, relax):
    instance, data = MODEL.instance(BASE, solver=solver, relax=relax), [BASE]
    for change in {}, {"need[2]": 99}, {"need[2]": 14}, {"big": 1e12}, {"big": 20, "tax": 1e16}:
        instance.update(change)
        data.append(change)
        result, expected = instance.solve(), MODEL.solve(data, relax=relax)
        assert result.status == expected.status
        assert result.objective == pytest.approx(expected.objective)


def test_keys_of_64_bits_stay_apart():
    a, b = 2**62 + 1, 2**62 + 2
    instance = MODEL.instance({**BASE, "P": [a, b], "cost": {a: 1, b: 3}, "co2": {}})
    instance.fix("make", instance.solve()["make"].assign(value=9))
    instance.unfix(f"make[{a},*]")
    instance.update({f"cost[{b}]": 2})
    assert instance.solve().objective == 2 + 5 + 2 * 18


def test_the_options_of_a_solve_hold_for_it_alone(instance):
    assert instance.solve(objective="emitted").objective == 26
    assert instance.solve(relax=True).objective == pytest.approx(30.7)
    assert instance.solve().objective == 32


def test_the_log_says_what_was_made_again_and_how_the_solver_began(solver, log):
    instance = MODEL.instance(BASE, solver=solver, relax=True)
    instance.solve()
    for change in {"need[1]": 9}, {"cap[a]": 9}, {"big": 30}, {"T": [2], "need": {2: 1}}:
        instance.update(change)
        instance.solve()
    instance.solve(warm_start=False)
    instance.solve(relax=False)
    assert log("Made again: ") == [
        "meet (need changed)",
        "the bounds of make (cap changed)",
        "link (big changed)",
        "the matrix (T changed)",
    ]
    assert len(log("meet took ")) == 3
    assert log("The solver began from ")[0] == log("The solver began from ")[5] == "nothing"
    assert all("basis" in each for each in log("The solver began from ")[1:5])
    assert log("The solver began from ")[6] == "the last solution"


def test_a_slow_warm_start_is_given_up(monkeypatch, log):
    instance = MODEL.instance(BASE, relax=True)
    instance.solve()
    monkeypatch.setattr(warm, "_LEAST_SECONDS", 0)
    instance._warm._cold_seconds = 0
    instance.update({"cost[a]": 9, "need[1]": 19})
    expected = MODEL.solve([BASE, {"cost[a]": 9, "need[1]": 19}], relax=True).objective
    assert [instance.solve().objective for _ in range(2)] == pytest.approx([expected] * 2)
    _, given_up, paused = log("The solver began from nothing")
    assert "found no optimum in" in given_up
    assert "lately been slower" in paused


@pytest.mark.parametrize("stage", ["reading", "generating", "solving", "writing"])
def test_an_instance_serves_on_after_it_was_cancelled(tables, stage):
    event, stages = threading.Event(), []
    instance = tables.instance(cancel=event, progress=lambda x: x.stage in stages and event.set())
    instance.solve(outputs=False)
    stages.append(stage)
    work = (lambda: instance.update({"need": 3})) if stage == "generating" else instance.solve
    with pytest.raises(mathprog_io.CancelledError):
        work()
    assert not Path("out.csv").exists()
    stages.clear()
    event.clear()
    assert instance.solve().objective == 22


# Stored runs and reports


def test_a_stored_run_has_its_fixes_and_drops():
    instance = MODEL.instance(BASE, save_solution="runs", save_inputs=True)
    instance.solve(scenario="base")
    instance.fix("make", 6)
    instance.unfix("make[b,*]")
    instance.drop("meet[1]")
    Path("tax.dat").write_text("param cost := a 1 b 4;")
    instance.update("tax.dat")
    assert instance.solve(scenario="held", outputs=False).objective == 2 + 12 + 32
    replay = mathprog_io.replay("runs", "held")
    assert (replay.same_objective, replay.same_matrix) == (True, True)
    changes = mathprog_io.diff("runs", "base", "held").inputs
    assert {each["object"] for each in changes} == {"cost", "make", "meet"}
    inputs = pd.read_csv("runs/mathprog_inputs.csv").groupby("name").kind.agg(list)
    assert inputs[["cost", "make", "meet"]].tolist() == [["override", "data"], ["fix"], ["drop"]]


def test_a_report_names_the_case_as_it_stands():
    instance = MODEL.instance([BASE, {"tax": 10}], only="T=1")
    instance.update({"tax": 50}, only={})
    instance.fix("on", 1)
    instance.solve().report("page.html")
    case = Path("page.html").read_text(encoding="utf-8").partition('id="case"')[2][:1000]
    case = case.replace("<wbr>", "")
    assert "tax=50" in case
    assert "fixed <strong>on" in case
    assert "tax=10" not in case
    assert "T=1" not in case


@pytest.mark.slow
def test_memory_is_flat_over_a_thousand_updates():
    instance = MODEL.instance(BASE, relax=True)

    def after(count, measure):
        for step in range(count):
            instance.update({"need[1]": step % 9, "cost[*]*=": 1.001, "big": 20 + step % 7})
            instance.fix("make[a,1]", step % 5)
            instance.solve()["make"]
        gc.collect()
        return measure()

    blocks = after(200, sys.getallocatedblocks)
    assert after(740, sys.getallocatedblocks) - blocks < 740  # not one object for each step
    tracemalloc.start()  # it sees into arrays too, but is ten times slower
    try:
        size = after(20, tracemalloc.get_traced_memory)[0]
        assert after(40, tracemalloc.get_traced_memory)[0] - size < 20_000
    finally:
        tracemalloc.stop()
