"""`mathprog-io run` and `drivers`, in this process."""

import gzip
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import mathprog_io
from mathprog_core.evaluation.instance import Instance
from tests.support.commands import HARD_MIP

WRITES_TWICE = """
param need default 1;
table early{i in 1..2} OUT "CSV" "early.csv": i;
var x >= need, <= 10; s.t. cap: x <= 5; minimize o: x;
solve;
table late{i in 1..3} OUT "CSV" "late.csv": i, x;
check x < 4;
"""


def test_only_the_models_text_goes_to_standard_output(command):
    code, out, err = command("run", "ship.mod")
    assert (code, out) == (0, "Lyon sends 35\n")
    assert err == "Optimal solution: total = 175 (5 rows, 4 columns, 12 non-zeros).\n"


def test_data_files_stand_in_place_of_the_data_section(command):
    Path("a.dat").write_text("set PLANTS := Lyon; set MARKETS := Pau; param supply := Lyon 9;")
    Path("b.dat.gz").write_bytes(gzip.compress(b"param demand := Pau 7; param cost := Lyon Pau 2;"))
    code, out, _ = command("run", "-m", "ship.mod", "-d", "a.dat", "--data", "b.dat.gz")
    assert (code, out) == (0, "Lyon sends 7\n")


def test_check_runs_only_the_statements_above_solve(run):
    code, _, err = run(WRITES_TWICE, "--check")
    assert code == 0
    assert "Wrote 2 rows to early.csv" in err
    assert not Path("late.csv").exists()


def test_a_run_says_where_it_wrote(run):
    code, _, err = run(WRITES_TWICE, "-w", "x.sol")
    assert code == 0
    assert err.splitlines()[1:] == [
        "Wrote 2 rows to early.csv",
        "Wrote 3 rows to late.csv",
        "Wrote x.sol",
    ]


def test_many_text_files_are_counted(run):
    _, _, err = run("printf{i in 1..1} 'x' > 'a.txt'; for{i in 1..20} printf 'x' > 'out/' & i;")
    assert "Wrote a.txt" in err
    assert "Wrote 20 files in out" in err


def test_a_late_failure_says_what_was_already_committed(run):
    Path("late.csv").write_text("old")
    code, _, err = run(WRITES_TWICE, "--set", "need=4.5")
    assert code == 1
    assert err.startswith("m.mod:7:")
    assert err.endswith("Already written, and not undone:\n  2 rows to early.csv\n")
    assert Path("late.csv").read_text() == "old"


def test_an_infeasible_run_names_the_conflict_and_writes_nothing(run):
    Path("late.csv").write_text("old")
    code, _, err = run(WRITES_TWICE, "--set", "need=6", "-w", "x.sol")
    assert code == 3
    assert "infeasible" in err
    assert "cap" in err
    assert "nothing was written" in err
    assert Path("late.csv").read_text() == "old"
    assert run(WRITES_TWICE, "--set", "need=6", "-r", "x.sol").code == 3


def test_an_unbounded_run_names_the_runaway(run):
    code, _, err = run("var calm >= 0, <= 1; var wild{1..1} >= 0; maximize o: calm + wild[1];")
    assert code == 3
    assert "unbounded" in err
    assert [line.strip() for line in err.splitlines() if "limit" in line] == [
        "wild[1] grows without limit"
    ]


def test_running_out_of_time_is_no_solution(run):
    code, out, _ = run(HARD_MIP, "--tmlim", "0", "--json")
    summary = json.loads(out)
    assert (code, summary["status"], summary["stopped_by"]) == (3, "undefined", "time limit")


@pytest.mark.parametrize(
    ("model", "flags"),
    [
        ("var x >= 1; solve; table t{1..1} OUT 'CSV' 'ship.mod/t.csv': x;", []),
        ("var x >= 1;", ["-o", "ship.mod/report.txt"]),
    ],
)
def test_an_output_that_cannot_work_fails_before_the_solve(run, model, flags):
    code, out, _ = run(model, "--json", *flags)
    assert (code, json.loads(out)["seconds"]["solve"]) == (1, None)


def test_nomip_and_highs_options_reach_the_solver(run):
    model = "var x integer; s.t. c: 2 * x <= 3; maximize o: x; solve; printf '%g', x;"
    assert run(model).out == "1"
    assert run(model, "--nomip").out == "1.5"
    assert (
        run(model, "--highs", "write_solution_to_file=false", "--highs", "log_file=h.log").code == 0
    )
    assert "HiGHS" in Path("h.log").read_text()


def test_a_misspelt_highs_option_is_a_usage_error_before_any_writing(run):
    code, _, err = run(WRITES_TWICE, "--highs", "presolv=off")
    assert code == 2
    assert "presolve" in err
    assert not Path("early.csv").exists()


def test_seed(run):
    model = "printf '%d', Irand224();"
    assert (run(model).out, run(model, "--seed", "42").out) == ("7112045", "2918613")
    _, out, err = run(model, "--seed", "?")
    assert run(model, "--seed", err.split()[2]).out == out


@pytest.mark.parametrize(
    "flag", ["--wlp", "--wmps", "--wfreemps", "--wglp", "-o", "-w", "--ranges", "-y"]
)
def test_each_file_may_be_compressed_and_in_a_new_folder(command, flag):
    assert command("run", "ship.mod", flag, "plain").code == 0
    assert command("run", "ship.mod", flag, "new/file.gz").code == 0
    expected = Path("plain").read_bytes()
    assert expected
    assert gzip.decompress(Path("new/file.gz").read_bytes()) == expected


def test_the_log_may_be_compressed_and_in_a_new_folder(command):
    # No two logs are equal: they hold times, and HiGHS greets only once in a process.
    code, out, err = command("run", "ship.mod", "--log", "new/file.gz")
    with gzip.open("new/file.gz", "rt", encoding="utf-8") as stream:
        log = stream.read()
    assert code == 0
    assert "HiGHS run time" in log
    assert log.endswith(err)
    assert out in log


def test_a_written_solution_can_be_read_in_place_of_solving(command):
    command("run", "ship.mod", "-w", "x.sol.gz")
    code, out, _ = command("run", "ship.mod", "-r", "x.sol.gz", "--json")
    summary = json.loads(out)
    assert (code, summary["output"], summary["seconds"]["solve"]) == (0, "Lyon sends 35\n", None)


def test_ranges_of_a_mip_draw_a_warning(run):
    code, _, err = run("var x binary; maximize o: x;", "--ranges", "r.txt")
    assert code == 0
    assert "r.txt is not written" in err
    assert not Path("r.txt").exists()


def test_display_and_log_files(command):
    assert command("run", "ship.mod", "-y", "y.txt").out == ""
    assert Path("y.txt").read_text() == "Lyon sends 35\n"
    _, out, err = command("run", "ship.mod", "--log", "run.log")
    log = Path("run.log").read_text()
    assert log.endswith(out + err)
    assert "HiGHS" in log
    assert "HiGHS" not in out + err


@pytest.mark.parametrize(
    ("settings", "objective"),
    [
        (["fee=10"], 185),
        (["fee = 1e1", "fee=-5"], 170),
        (["cost[Lyon,Nice]=4"], 200),
        (["cost[ 'Lyon', \"Nice\" ] = 4", "demand[Paris]=30"], 160),
    ],
)
def test_set(command, settings, objective):
    flags = [word for setting in settings for word in ("--set", setting)]
    assert json.loads(command("run", "ship.mod", "--json", *flags).out)["objective"] == objective


def test_set_tells_text_from_numbers(run):
    model = """set S := {7, '007', 'Le Mans', 'a,b=c'}; param p{S} default 0; param s symbolic;
        printf{i in S} '%g ', p[i]; printf '%s', s;"""
    settings = ["p[007]=1", "p['007']=2", "p[Le Mans]=3", "p['a,b=c']=4", "s=out/a b=1.csv"]
    assert run(model, *(f"--set={setting}" for setting in settings)).out == "1 2 3 4 out/a b=1.csv"
    assert run(model, "--set", "s='007'").out.endswith(" 007")


def test_set_amends_a_table(run):
    Path("p.csv").write_text("k,p\na,1\nb,2\n")
    model = "set S; param p{S}; table t IN 'CSV' 'p.csv': S <- [k], p; printf{i in S} '%g ', p[i];"
    assert run(model, "--set", "p[b]=5").out == "1 5 "


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("fees=1", "Did you mean fee?"),
        ("fee=cheap", "fee cannot be set: 'cheap' is not a number"),
        ("fee=1,5", "is not a number"),
        ("fee=''", "no value"),
        ("cost=1", "cost[plant,market]"),
        ("cost[Lyon]=1", "takes 2 subscripts"),
        ("cost[Lyon,Rome]=1", "Rome"),
        ("cost[Lyon=1", "NAME[a,b]=VALUE"),
        ("supply[Lyon]=-1", "supply[Lyon]"),
        ("ship[Lyon,Nice]=1", "the variable ship takes no data"),
        ("PLANTS=Lyon", "is a set"),
    ],
)
def test_a_bad_setting_is_refused(command, setting, message):
    code, out, err = command("run", "ship.mod", "--set", setting)
    assert (code, out) == (1, "")
    assert message in err
    assert "Traceback" not in err


def test_json_of_a_solved_run(run):
    code, out, _ = run(WRITES_TWICE + "printf 'a'; printf 'b' > '/dev/stdout';", "--json")
    summary = json.loads(out)
    assert set(summary.pop("seconds")) == {"generate", "solve", "total"}
    assert code == 0
    assert summary == {
        "status": "optimal",
        "objective": 1,
        "stopped_by": None,
        "gap": None,
        "rows": 2,
        "columns": 1,
        "non_zeros": 2,
        "run_id": None,
        "seed": 1,
        "read": [],
        "written": [{"place": "early.csv", "rows": 2}, {"place": "late.csv", "rows": 3}],
        "warnings": [],
        "explanation": None,
        "repairs": [],
        "error": None,
        "output": "ab",
    }


def test_json_of_an_infeasible_run(run):
    code, out, _ = run(WRITES_TWICE, "--json", "--set", "need=6")
    summary = json.loads(out)
    assert (code, summary["status"], summary["objective"]) == (3, "infeasible", None)
    assert [cause["member"] for cause in summary["explanation"]["causes"]] == ["cap", "x"]


def test_json_of_an_error(run):
    code, out, err = run("param rate;\nvar x >= rte;", "--json")
    summary = json.loads(out)
    assert (code, summary["status"]) == (1, "error")
    assert summary["error"] == {
        "message": "rte is not defined",
        "file": "m.mod",
        "line": 2,
        "column": 10,
        "hints": ["Did you mean rate?"],
    }
    assert "var x >= rte;" in err


def test_profile(command):
    _, out, err = command("run", "ship.mod", "--profile", "--json")
    costs = {cost["statement"]: cost for cost in json.loads(out)["profile"]}
    assert [costs["meet"][field] for field in ("line", "rows", "non_zeros")] == [8, 2, 4]
    words = next(line for line in err.splitlines() if line.endswith("  meet")).split()
    assert (words[0], words[2:4]) == ("8", ["2", "4"])


def test_dsn(run):
    with closing(sqlite3.connect("a.db")) as database:
        database.executescript("CREATE TABLE t (k, p); INSERT INTO t VALUES ('a', 3);")
    model = """set S; param p{S}; table t IN 'SQL' 'main' 't': S <- [k], p;
        var x{i in S} >= p[i]; minimize o: sum{i in S} x[i]; solve;
        table u{i in S} OUT 'SQL' 'main' 'u': i, x[i];"""
    code, _, err = run(model, "--dsn", "sqlite:///a.db")
    assert code == 0
    assert "Wrote 1 row to" in err
    with closing(sqlite3.connect("a.db")) as database:
        assert database.execute("SELECT * FROM u").fetchall() == [("a", 3)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Name the model"),
        (["ship.mod", "a.dat"], "put -d before it"),
        (["ship.mod", "--tmlim", "-1"], "seconds"),
        (["ship.mod", "--mipgap", "nan"], "fraction"),
        (["ship.mod", "--seed", "1.5"], "integer"),
        (["ship.mod", "--set", "fee"], "NAME=VALUE"),
        (["ship.mod", "--wpl", "x"], "--wlp"),
        (["ship.mod", "-y", "./ship.mod"], "would be overwritten"),
        (["ship.mod", "--save-solution", "r.xlsx", "-o", "r.xlsx"], "would be overwritten"),
        (["ship.mod", "-d", "sqlite:///plan.db", "-o", "plan.db"], "would be overwritten"),
        (["ship.mod", "-r", "plan.sol", "-y", "plan.sol"], "would be overwritten"),
        (["ship.mod", "-o", "postgresql://me:hunter2@localhost/db"], "is a URL"),
        (["ship.mod", "--wlp", "p", "--wmps", "./p"], "another output too"),
        (["ship.mod", "postgresql://me:hunter2@localhost/db"], "me:***@"),
    ],
)
def test_usage_errors(command, arguments, message):
    code, out, err = command("run", *arguments)
    assert (code, out) == (2, "")
    assert message in err
    assert "hunter2" not in err


def test_a_missing_model(command):
    code, _, err = command("run", "shp.mod")
    assert code == 1
    assert "ship.mod" in err


def test_running_out_of_memory_is_reported_and_undone(run, monkeypatch):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(Instance, "finish", exhaust)
    code, _, err = run(WRITES_TWICE)
    assert code == 1
    assert err.startswith("Out of memory")
    assert "2 rows to early.csv" in err


def test_version_and_help(command):
    from importlib.metadata import version

    assert mathprog_io.__version__ == version("mathprog-io")
    assert command("--version") == (0, f"mathprog-io {mathprog_io.__version__}\n", "")
    assert "Exit codes" in command("run", "--help").out


def test_drivers(command):
    code, out, _ = command("drivers")
    assert code == 0
    assert ["CSV", "mathprog-io", "ready:"] in [line.split()[:3] for line in out.splitlines()]
    assert "mode" in command("drivers", "sql").out
    code, _, err = command("drivers", "cvs")
    assert code == 1
    assert "CSV" in err
