"""Sweeps with tables files, a job file, named connections and the gate."""

from pathlib import Path

import mathprog_io
from tests.support.commands import HARD_OPTIMUM

MODEL = "set I; param cap{I}; param price; var x{i in I} <= cap[i];"
MODEL += "maximize gain: sum{i in I} price * x[i];"


def test_a_sweep_takes_tables_files_and_sees_them_change(cluster):
    def sweep(tables):
        Path("t.mod").write_text(tables)
        return mathprog_io.loads(MODEL, tables="t.mod").sweep(
            scenarios={"low": {"price": 1}, "high": {"price": 5}},
            save_solution="runs",
            scheduler=cluster.address,
        )

    Path("caps.csv").write_text("i,cap\na,3\nb,4\n")
    tables = 'table caps IN "CSV" "caps.csv": I <- [i], cap; solve; printf run_id;'
    done = sweep(tables)
    assert done["objective"].tolist() == [7, 35]
    assert Path("sweep-output/low/display.txt").read_text() == done["run_id"][0]
    assert sweep(tables).skipped.all()
    assert not sweep(tables + "check card(I) = 2;").skipped.any()


def test_the_gate_holds_a_scenario_back_and_is_one_of_its_inputs(sweep):
    Path("m.mod").write_text(HARD_OPTIMUM)
    Path("s.csv").write_text("scenario\nbase\n")
    flags = "m.mod", "--highs", "mip_max_improving_sols=1"
    done = sweep(*flags, "--require-gap", "1e-6")
    assert done.code == 3
    assert "at most 0.0001% is required" in done.err
    assert sweep(*flags, "--require-gap", "1").code == 0


def test_a_job_file_serves_a_sweep(command, cluster):
    Path("s.csv").write_text("scenario,fee\nlow,1\nhigh,2\n")
    Path("j.toml").write_text(
        f'model = "ship.mod"\nscenarios = "s.csv"\nscheduler = "{cluster.address}"\n'
        'save-solution = "dsn:store"\ndsn.store = "sqlite:///runs.db"\nreport = "${NONE}"\n'
    )
    assert command("sweep", "--job", "j.toml").code == 0
    again = mathprog_io.load_job("j.toml").sweep()
    assert (again["objective"].tolist(), again["skipped"].all()) == ([176, 177], True)


def test_a_sweeps_runs_have_a_lineage_and_can_be_replayed(cluster):
    Path("caps.csv").write_text("i,cap\na,3\nb,4\n")
    text = """set I; param cap{I}; param price; param dear{I};
        table caps IN "CSV" "caps.csv": I <- [i], cap;
        table made{i in I} OUT "CSV" "dear.csv": i, price + 1 ~ dear;
        table back IN "CSV" "dear.csv": [i], dear;
        var x{i in I} <= cap[i]; maximize gain: sum{i in I} dear[i] * x[i];"""

    def sweep(prices, **options):
        scenarios = {f"at {price}": {"price": price} for price in prices}
        return mathprog_io.loads(text).sweep(
            scenarios=scenarios, save_solution="runs", scheduler=cluster.address, **options
        )

    sweep([1])
    assert sweep([1, 5], save_inputs=True).skipped.tolist() == [True, False]
    Path("caps.csv").unlink()
    again = mathprog_io.replay("runs", "at 5")
    assert (again.result.objective, again.same_objective, again.same_matrix) == (42, True, True)
    changes = mathprog_io.diff("runs", "at 1", "at 5").inputs
    assert [each["object"] for each in changes] == ["dear", "price"]
    assert (changes[1]["before"], changes[1]["after"]) == (1, 5)
