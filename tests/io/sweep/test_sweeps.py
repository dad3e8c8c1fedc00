import ctypes
import json
import os
import pickle
import shutil
import sys
from pathlib import Path

import dask.system
import distributed
import numpy as np
import openpyxl
import pandas as pd
import psutil
import pytest

import mathprog_io
from mathprog_io._sweep import cluster as cluster_module
from mathprog_io.plugin import retry_if_held
from tests.support import warm
from tests.support.clusters import started, wait_for
from tests.support.commands import PROJECT, SHIPPING, installed
from tests.support.effort import usually
from tests.support.problems import SOLVER_PACKAGES
from tests.support.stored import contents, dying_after

SHIP = mathprog_io.loads(SHIPPING)


def write_scenarios(count):
    rows = "".join(f"s{k},{k},{40 + k / 10}\n" for k in range(count))
    Path("s.csv").write_text(f"scenario,fee,demand[Paris]\n{rows}")


def assert_stored_once(count):
    runs, ship = pd.read_csv("out/mathprog_runs.csv"), pd.read_csv("out/ship.csv")
    assert sorted(runs.scenario) == sorted(f"s{k}" for k in range(count))
    assert ship.run_id.value_counts().to_dict() == dict.fromkeys(runs.run_id, 4)


@pytest.mark.parametrize("is_local", [True, False])
def test_many_scenarios_equal_as_many_runs(cluster, is_local):
    write_scenarios(count := usually(40, thorough=100))
    where = {"workers": 2} if is_local else {"scheduler": cluster.address}
    table = SHIP.sweep(scenarios="s.csv", save_solution="out", **where)
    singles = [SHIP.solve({"fee": k, "demand[Paris]": 40 + k / 10}).objective for k in range(count)]
    assert list(table.objective) == singles
    assert_stored_once(count)


def test_the_example(sweep):
    shutil.copytree(PROJECT / "examples" / "sweep", "x")
    done = sweep("x/power.mod", "-d", "x/base.dat", "--scenarios", "x/scenarios.csv")
    assert (done.code, done.out.count("optimal")) == (0, 6)
    energy = pd.read_csv("out/energy.csv").merge(pd.read_csv("out/mathprog_runs.csv"))
    wind = energy[energy.plant == "wind"].set_index("scenario").mwh
    assert wind["taxed"] > wind["calm"] == 0
    assert "wind" in Path("sweep-output/cold winter/report.txt").read_text()
    assert not Path("energy.csv").exists()


def test_failures_stop_nothing_and_only_what_changed_is_done_again(sweep):
    def outcome():
        done = sweep("ship.mod", "--json")
        rows = json.loads(done.out)["scenarios"]
        return done.code, [(row["status"], row["skipped"]) for row in rows]

    header = "scenario,data,supply[Lyon]\na,,\nb,,1\n"
    Path("s.csv").write_text(header + "c,,-1\nd,d.dat,\n")
    errors = [("error", False)] * 2
    assert outcome() == (1, [("optimal", False), ("infeasible", False), *errors])
    assert outcome() == (1, [("optimal", True), ("infeasible", True), *errors])
    assert len(pd.read_csv("out/mathprog_runs.csv")) == 4
    Path("s.csv").write_text(header + "d,d.dat,\n")
    Path("d.dat").write_text(SHIPPING.partition("data;")[2])
    assert outcome() == (3, [("optimal", True), ("infeasible", True), ("optimal", False)])
    Path("d.dat").write_text(SHIPPING.partition("data;")[2].replace("50", "51"))
    assert outcome() == (3, [("optimal", True), ("infeasible", True), ("optimal", False)])
    Path("ship.mod").write_text(SHIPPING.replace("fee +", "fee -"))
    assert outcome() == (3, [("optimal", False), ("infeasible", False), ("optimal", False)])


def test_workers_get_tables_and_no_password(sweep, postgresql, monkeypatch):
    postgresql.execute(
        "CREATE TABLE low (k TEXT, p FLOAT)",
        "INSERT INTO low VALUES ('a', 1), ('b', 2)",
        "CREATE TABLE high AS SELECT k, 10 * p AS p FROM low",
        "CREATE TABLE scenarios (scenario INT, level TEXT, Extra FLOAT)",
        "INSERT INTO scenarios VALUES (1, 'low', 0), (2, 'high', NULL), (3, 'low', 5)",
    )
    Path("m.mod").write_text(f"""# The key is {postgresql.password}.
        param word symbolic; param level symbolic; param Extra := 100; set K; param p{{K}};
        table t IN 'SQL' '{postgresql.url.replace(postgresql.password, "' & word & '")}' level:
            K <- [k], p;
        var x{{k in K}} >= p[k]; minimize z: Extra + sum{{k in K}} x[k]; solve;
        table u{{k in K}} OUT 'SQL' '{postgresql.url}' 'DELETE FROM low;' 'low': k, x[k]~p;
        data; param word := '{postgresql.password}';""")
    sent, outcomes = [], cluster_module.outcomes
    monkeypatch.setattr(
        cluster_module, "outcomes", lambda *given: sent.append(given[1:4]) or outcomes(*given)
    )
    done = sweep("m.mod", "--scenarios", postgresql.url, "--save-solution", postgresql.url)
    assert done.code == 0, done.err
    assert postgresql.password.encode() not in pickle.dumps(sent) + done.err.encode()
    assert postgresql.execute(
        "SELECT scenario, objective, sum(p) FROM mathprog_runs JOIN u USING (run_id)"
        " GROUP BY 1, 2 ORDER BY 1"
    ) == [("1", 3, 3), ("2", 130, 30), ("3", 8, 3)]
    assert postgresql.rows("low") == [("a", 1), ("b", 2)]


def test_a_scenario_reads_its_own_files_and_writes_only_in_its_folder(sweep):
    Path("own.csv").write_text("k\n99\n")
    Path("m.mod").write_text("""param n; set A; set B;
        printf 'k\\n%d\\n', n > 'own.csv'; table a IN 'CSV' 'own.csv': A <- [k];
        table b{k in A} OUT 'CSV' 'b.csv': 2 * k~k; table c IN 'CSV' 'b.csv': B <- [k];
        printf{k in B} '%d', k > '../up.txt'; display n;""")
    Path("s.csv").write_text("scenario,n\na,1\nA,2\n../b,3\n")
    assert sweep("m.mod").code == 0
    assert sorted(path.read_text() for path in Path("sweep-output").glob("*/_/up.txt")) == [*"246"]
    assert len(list(Path("sweep-output").glob("*/display.txt"))) == 3
    assert Path("own.csv").read_text() == "k\n99\n"


def test_scenarios_from_a_workbook_a_frame_and_a_mapping(cluster):
    book = openpyxl.Workbook()
    for row in (["Our cases"], ["Scenario", "cost[Lyon,Nice]", "# note"], ["a", 4, "dear"]):
        book.active.append(row)
    book.save("s.xlsx")
    frame = pd.DataFrame({"scenario": ["a"], "cost[Lyon,Nice]": [4]})
    for number, source in enumerate(["s.xlsx", frame, {"a": {"cost[Lyon,Nice]": 4}}]):
        table = SHIP.sweep(
            {"cost[Lyon,Paris]": 5},
            scenarios=source,
            save_solution="out.xlsx",
            scheduler=cluster.address,
        )
        assert (list(table.objective), list(table.skipped)) == ([210], [number > 0])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("name,fee\na,1\n", "has no column scenario"),
        ("scenario,fees\na,1\n", "Did you mean fee?"),
        ("scenario,cost[Lyon,Nice]\na,1\n", "in double quotes"),
        ("scenario,demand\na,1\n", "takes more than one value"),
        ("scenario,fee\na,1\na,2\n", "line 3: duplicate key a"),
        ("scenario,fee\na,x\n", "line 2: 'x' in field fee is not a number"),
        ("scenario,fee\na,NA\n", "For no value, leave it empty."),
        ("scenario,fee\n", "no scenarios"),
    ],
)
def test_a_bad_table_of_scenarios_stops_the_sweep(sweep, text, complaint):
    Path("s.csv").write_text(text)
    done = sweep("ship.mod")
    assert (done.code, Path("out").exists()) == (1, False)
    assert complaint in done.err


def test_two_workers_on_one_machine_share_its_cores(cluster):
    with distributed.Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2)
        threads = client.submit(cluster_module._fair_threads).result()
    assert threads == max(1, dask.system.CPU_COUNT // 2)


def sweep_command(*flags):
    usual = "sweep", "ship.mod", "--scenarios", "s.csv", "--save-solution", "out"
    return [installed("mathprog-io"), *usual, *flags]


def stored_count():
    return retry_if_held(Path("out/mathprog_runs.csv").read_text).count("\n") - 1


def test_a_killed_worker_loses_no_scenario(cluster):
    write_scenarios(150)
    with started(sweep_command("--scheduler", cluster.address)) as process:
        wait_for(Path("out/mathprog_runs.csv").exists)
        cluster.workers.pop(0).kill()
        assert stored_count() < 150
        cluster.workers.append(cluster.add_worker())
        assert process.wait() == 0
    assert_stored_once(150)


@pytest.mark.skipif(
    sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"),
    reason="Wine cannot list a process's sockets",
)
def test_a_killed_sweep_goes_on_and_listened_only_on_loopback(sweep):
    write_scenarios(150)
    with started(sweep_command("--workers", "2")) as process:
        wait_for(Path("out/mathprog_runs.csv").exists)
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
        ports = [c for each in family for c in each.net_connections() if c.status == "LISTEN"]
    assert {port.laddr.ip for port in ports} == {"127.0.0.1"}
    assert stored_count() < 150
    assert sweep("ship.mod").code == 0
    assert_stored_once(150)


@pytest.mark.parametrize("files", [1, 3, 8])
def test_a_sweep_killed_between_two_files_stores_each_scenario_once(sweep, cluster, files):
    write_scenarios(40)
    arguments = sweep_command("--scheduler", cluster.address)[1:]
    assert warm.run([sys.executable, "-c", dying_after(files), *arguments]).returncode == 137
    assert sweep("ship.mod").code == 0
    assert_stored_once(40)
    assert all(path.suffix == ".csv" for path in contents("out"))


class Fatal:
    """Ends the process that unpickles it."""

    def __reduce__(self):
        return os._exit, (1,)


@pytest.mark.cluster
def test_only_the_scenario_that_kills_its_worker_is_an_error(monkeypatch):
    def with_a_fatal_one(client, common, scenarios, *rest, submit=cluster_module._submit):
        fatal = {"s0": scenarios["s0"]._replace(overriding=[Fatal()])} if "s0" in scenarios else {}
        return submit(client, common, scenarios | fatal, *rest)

    monkeypatch.setattr(cluster_module, "_submit", with_a_fatal_one)
    write_scenarios(6)
    table = SHIP.sweep(scenarios="s.csv", save_solution="out", workers=2)
    assert list(table.status) == ["error"] + ["optimal"] * 5
    assert len(pd.read_csv("out/mathprog_runs.csv")) == 6


def test_an_iterator_in_the_base_data_serves_every_data_file(cluster):
    model = mathprog_io.loads("param c{1..3}; var x >= sum{i in 1..3} c[i]; minimize z: x;")
    for default in (10, 20):
        Path(f"{default}.dat").write_text(f"param c default {default} := 1 99; end;")
    table = model.sweep(
        ["10.dat", {"c": zip([1, 2], [4, 5], strict=True)}],
        scenarios={"base": {}, "other": {"data": "20.dat"}},
        save_solution="out",
        scheduler=cluster.address,
    )
    assert list(table.objective) == [19, 29]


def test_a_seed_from_numpy_is_the_same_seed(cluster):
    usual = {"scenarios": {"a": {}}, "save_solution": "out", "scheduler": cluster.address}
    skipped = [SHIP.sweep(seed=seed, **usual).skipped[0] for seed in (3, np.uint8(3))]
    assert skipped == [False, True]


def test_a_url_is_no_output_folder(sweep):
    write_scenarios(1)
    done = sweep("ship.mod", "--output-folder", "postgresql://me:hunter2@localhost/db")
    assert (done.code, "is no file or folder" in done.err) == (1, True)
    assert "hunter2" not in done.out + done.err
    assert not Path("postgresql:").exists()


def test_table_options_reach_the_scenarios_and_the_results(sweep):
    Path("s.csv").write_text("scenario,fee\n-20% demand,NA\n=1+1,5\n")
    options = "--table-option", "missing=NA", "--table-option", "style=spreadsheet", "--json"
    for is_second in (False, True):
        rows = json.loads(sweep("ship.mod", *options).out)["scenarios"]
        assert [(row["scenario"], row["objective"], row["skipped"]) for row in rows] == [
            ("-20% demand", 175, is_second),
            ("=1+1", 180, is_second),
        ]
    assert sorted(pd.read_csv("out/mathprog_runs.csv").scenario) == ["'-20% demand", "'=1+1"]


def test_a_scenario_that_the_first_release_stored_is_skipped(sweep):
    """The hashes are those that version 0.1.0 stored for this very sweep."""
    Path("m.mod").write_text(
        "set S; param cost{S}; param need default 1; var x{S} >= 0;\n"
        "minimize total: sum{s in S} cost[s] * x[s]; s.t. meet: sum{s in S} x[s] >= need;\n",
        newline="\n",
    )
    Path("m.dat").write_text("set S := a 'b c' 3; param cost := a 1.5 'b c' 2 3 4;\n")
    Path("s.csv").write_text("scenario,need,cost[a]\nmore,2,3\n")
    Path("out").mkdir()
    Path("out/mathprog_runs.csv").write_text(
        "run_id,scenario,status,objective,started,finished,generate_seconds,solve_seconds,"
        "model,model_hash,input_hash,seed,zeros,message,format_version\n"
        "20261224T183054.196-43d201b3,more,optimal,4,,,,,m.mod,"
        "37490b8be7e0db5015b89e2a5e09ab1fcbdba0c20408b4754f114b7cdf9d951d,"
        "8ca91df96d133940b394277519e735e5610ecf14a1aea08cd6495b0180ec0df4,1,skipped,,1\n"
    )
    flags = "-d", "m.dat", "--tmlim", "60", "--skip-zeros", "--json"
    for option in "--highs", "--solver-option":
        done = sweep("m.mod", *flags, option, "solver=simplex")
        assert [row["skipped"] for row in json.loads(done.out)["scenarios"]] == [True]


@pytest.mark.parametrize(("solver", "package"), list(SOLVER_PACKAGES.items())[1:])
def test_another_solver_solves_a_scenario_again(cluster, solver, package):
    pytest.importorskip(package)
    write_scenarios(1)
    rows = [
        SHIP.sweep(scenarios="s.csv", save_solution="out", scheduler=cluster.address, solver=name)
        for name in ("highs", solver, solver)
    ]
    table = pd.concat(rows)
    assert list(table.skipped) == [False, False, True]
    assert list(table.objective) == pytest.approx([table.objective.iloc[0]] * 3)


GROWING = """
    set T; param need{T}; param price{T} default 1; param most default 100;
    var buy{T} >= 0; var spare >= 0;
    minimize cost: sum{t in T} price[t] * buy[t] + 7 * spare;
    s.t. meet{t in T}: buy[t] + spare >= need[t];
    s.t. limit: sum{t in T} buy[t] + spare <= most;
    printf "before %d\\n", card(T); solve; printf "after %g\\n", cost;
    table bought{t in T} OUT "CSV" "bought.csv": t, buy[t] ~ amount;
"""
BASE = {"T": ["a", "b"], "need": {"a": 2, "b": 3}}
UNLIKE = {
    "dear": {"price": {"a": 9}},
    "plain": {},
    "wider": {"T": ["c", "b", "a"], "need": {"a": 1, "b": 5, "c": 4}},
    "tight": {"most": 1},
    "faulty": {"need": {"a": 1}},
    "needy": {"need[b]": 8},
    "free": {"price[b]": 0},
}


@pytest.mark.cluster
@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize("warm_start", [True, False])
def test_a_scenario_does_not_depend_on_those_before_it(flip, warm_start, caplog):
    caplog.set_level("INFO", "mathprog_io")
    model, scenarios = mathprog_io.loads(GROWING), dict(list(UNLIKE.items())[::flip])
    options = {"processes": False, "n_workers": 1, "threads_per_worker": 1, "protocol": "tcp"}
    with distributed.LocalCluster(host="127.0.0.1", dashboard_address=None, **options) as one:
        where = {"save_solution": "out", "scheduler": one.scheduler_address}
        table = model.sweep(BASE, scenarios=scenarios, warm_start=warm_start, **where)
    runs, bought = table.set_index("scenario"), pd.read_csv("out/bought.csv")
    assert runs.status[["tight", "faulty"]].tolist() == ["infeasible", "error"]
    for name in UNLIKE.keys() - {"tight", "faulty"}:
        alone = model.solve([BASE, UNLIKE[name]])
        assert runs.objective[name] == alone.objective
        assert Path(f"sweep-output/{name}/display.txt").read_text() == alone.output
        own = bought[bought.run_id == runs.run_id[name]].drop(columns="run_id")
        assert own.values.tolist() == pd.read_csv("bought.csv").values.tolist()
    assert caplog.text.count("the worker's first") == 1
    assert ("basis" in caplog.text) == warm_start
