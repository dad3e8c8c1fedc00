import datetime
import json
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import mathprog_io
from tests.support import warm
from tests.support.commands import SHIPPING
from tests.support.stored import contents, dying_after

SHIP = mathprog_io.loads(SHIPPING)


def test_runs_append_and_an_infeasible_one_adds_only_its_record(place):
    first = SHIP.solve({"supply[Lille]": 100 / 3}, save_solution=place.target, scenario="007")
    second = SHIP.solve({"demand[Nice]": 999}, save_solution=place.target)
    third = SHIP.solve(save_solution=place.target, skip_zeros=True, save_only="sh*,meet")
    runs = sorted(place.rows("mathprog_runs", "run_id", "status"))
    assert runs == [(result.run_id, result.status) for result in (first, second, third)]
    assert ("007",) in place.rows("mathprog_runs", "scenario")
    rows = place.rows("ship", "run_id", "plant", "market", "value", "dual")
    assert Counter(row[0] for row in rows) == {first.run_id: 4, third.run_id: 3}
    assert {(p, m, float(v), float(d)) for run, p, m, v, d in rows if run == first.run_id} == set(
        first["ship"][["plant", "market", "value", "dual"]].itertuples(index=False, name=None)
    )
    assert place.rows("total", "run_id") == [(first.run_id,)]


def test_names_that_clash_are_resolved_once_and_for_all(place):
    text = "var x{value in 1..1, xmin in 1..1} >= 1; minimize mathprog_runs: x[1,1] %s;"
    mathprog_io.loads(text % "").solve(save_solution=place.target)
    mathprog_io.loads("var X >= 5;" + text % "+ X").solve(save_solution=place.target)
    assert len(place.rows("x", "value_2", "xmin_2", "value")) == 2
    assert [float(value) for (value,) in place.rows("X_2", "value")] == [5]
    assert sorted(float(value) for (value,) in place.rows("_mathprog_runs", "value")) == [1, 6]


def test_a_table_with_no_rows_yet_takes_later_ones(place):
    model = mathprog_io.loads("param b; var n{y in 1..2} integer >= b; minimize z: n[1] + n[2];")
    for bound in (0, 3):
        model.solve({"b": bound}, save_solution=place.target, skip_zeros=True)
    rows = place.rows("n", "y", "value", "dual")
    expected = [("1", "3", ""), ("2", "3", "")]
    assert rows == (expected if place.kind == "folder" else [(1, 3, None), (2, 3, None)])


def test_a_text_column_keeps_numbers_apart_and_a_numeric_one_refuses_text(postgresql, sqlite):
    model = mathprog_io.loads("set S; var x{s in S} >= 0; minimize z: sum{s in S} x[s];")
    model.solve({"S": ["a"]}, save_solution=postgresql.url)
    model.solve({"S": [1, "1", "007"]}, save_solution=postgresql.url)
    assert {s for (s,) in postgresql.execute("SELECT s FROM x")} == {"a", "1", "'1'", "007"}
    model.solve({"S": [1]}, save_solution=sqlite.url)
    with pytest.raises(mathprog_io.TableError, match="cannot take the text '007'"):
        model.solve({"S": ["007"]}, save_solution=sqlite.url)


def test_a_table_of_another_shape_stops_the_run_before_the_solve(command, sqlite):
    sqlite.execute("CREATE TABLE meet (a)", "INSERT INTO meet VALUES (1)")
    done = command("run", "ship.mod", "--save-solution", sqlite.url, "--json")
    assert "table meet in sqlite" in done.err
    assert (done.code, json.loads(done.out)["seconds"]["solve"]) == (1, None)
    assert (sqlite.tables(), sqlite.rows("meet")) == (["meet"], [(1,)])


def test_a_failed_check_stores_nothing(run):
    assert run("var x >= 1; minimize z: x; solve; check x > 1;", "--save-solution", "out").code == 1
    assert not Path("out").exists()


def test_dsn_does_not_redirect_the_target_and_no_password_is_stored(run, sqlite, postgresql):
    done = run(
        "var x >= 1; minimize z: x; solve; table t{i in 1..1} OUT 'ODBC' 'DSN=a;PWD=s3' 't': x;",
        *("--dsn", sqlite.url, "--save-solution", postgresql.url),
    )
    assert sqlite.tables() == ["t"]
    ours = [f"mathprog_{name}" for name in ("inputs", "lineage", "reads", "runs", "tables")]
    assert postgresql.tables() == [*ours, "x", "z"]
    assert postgresql.password not in done.err + str(postgresql.rows("mathprog_runs"))


@pytest.mark.parametrize("files", [1, 2, 4, 6])
def test_rows_of_a_run_that_was_killed_between_two_files_are_removed(command, files):
    arguments = ["run", "ship.mod", "--save-solution", "out"]
    command(*arguments)
    assert warm.run([sys.executable, "-c", dying_after(files), *arguments]).returncode == 137
    assert len(Path("out/ship.csv").read_text().splitlines()) == 1 + 2 * 4
    assert len(Path("out/mathprog_runs.csv").read_text().splitlines()) == 1 + 1
    command(*arguments, "--save-only", "total")
    lines = {path.name: text.count(b"\n") - 1 for path, text in contents("out").items()}
    assert lines == {
        **{"ship.csv": 4, "limit.csv": 2, "meet.csv": 2, "total.csv": 2},
        **{"mathprog_runs.csv": 2, "mathprog_tables.csv": 4},
        **{"mathprog_lineage.csv": 2, "mathprog_reads.csv": 3, "mathprog_inputs.csv": 10},
    }


@pytest.mark.slow
def test_runs_at_the_same_time_are_all_stored(place):
    with ThreadPoolExecutor(4) as pool:
        ids = list(pool.map(lambda _: SHIP.solve(save_solution=place.target).run_id, range(4)))
    assert Counter(place.rows("ship", "run_id")) == {(run_id,): 4 for run_id in ids}
    assert len(place.rows("mathprog_runs", "run_id")) == 4


@pytest.mark.parametrize(
    ("flags", "code", "complaint"),
    [
        (["--save-solution", "plan.db"], 1, "write sqlite:///plan.db"),
        (["--save-solution", "res.duckdb"], 1, "write duckdb:///res.duckdb"),
        (["-d", "res.duckdb"], 1, "write duckdb:///res.duckdb"),
        (["--save-solution", "ship.mod"], 1, "is no folder, workbook or URL"),
        (["--save-solution", "out", "--save-only", "shipp"], 1, "Did you mean ship?"),
        (["--save-solution", "out", "--check"], 2, "no solution to save"),
        (["--skip-zeros"], 2, "need --save-solution"),
        (["--save-solution", "out", "--set", "demand[Nice]=999"], 3, "record is stored: 1 row"),
    ],
)
def test_what_the_command_says(command, flags, code, complaint):
    done = command("run", "ship.mod", *flags)
    assert done.code == code
    assert complaint in done.err


@pytest.mark.slow
def test_a_plain_run_loads_none_of_this():
    program = """import sys, mathprog_io._cli.main as m
m.execute(["run", "ship.mod"]); print(*sys.modules)"""
    modules = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert "mathprog_io._api.run" in modules
    assert not [
        name for name in ("._targets", "._outputs.store", "._sweep", "dask") if name in modules
    ]


def test_a_date_as_the_label(place):
    SHIP.solve(save_solution=place.target, scenario=datetime.date(2030, 1, 2))
    assert place.rows("mathprog_runs", "scenario") == [("2030-01-02",)]
