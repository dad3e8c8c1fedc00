"""The page of stored runs, in a browser."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import mathprog_io
from tests.support.browser import PHONE
from tests.support.commands import PROJECT

VIEW, CHART, TABLE = "#variable-controls", "#variable-chart", "#variable-table"
DATABASE = "sqlite:///runs.db"
DEMANDS = {"base": 40, "busy": 50, "</script>": 31, "too much": 500}


def store(target, demands=DEMANDS, **options):
    model = mathprog_io.load("ship.mod")
    for name, paris in demands.items():
        model.solve({"demand[Paris]": paris}, save_solution=target, scenario=name, **options)


@pytest.mark.parametrize("kind", ["runs", "runs.xlsx", "sqlite", "postgresql", "mariadb"])
def test_every_kind_of_target_gives_the_stored_figures(kind, new_database, command, open_report):
    target = kind if kind.startswith("runs") else new_database(kind).url
    store(target)
    done = command("report", target, "--to", "r.html")
    assert (done.code, done.err) == (0, "Wrote the report of 4 runs to r.html\n")
    report = open_report()
    assert report.text("#verdict") == "3 of 4 scenarios have a solution"
    assert [row[:3] for row in report.rows("#run-table")] == [
        ["base", "optimal", 175],
        ["busy", "optimal", 215],
        ["</script>", "optimal", 139],
        ["too much", "infeasible", ""],
    ]
    assert report.page.locator("#objective-chart .ytick").all_text_contents() == [
        "</script> ",
        "base ",
        "busy ",
    ]
    assert report.bar_count("#objective-chart") == 3
    assert report.chart(CHART)["Lyon"] == {"base": 35, "busy": 45, "&lt;/script&gt;": 26}
    assert "meet[Paris]" in report.text("#unsolved")


def test_two_runs_are_compared_and_never_summed(open_report):
    store(DATABASE, {"base": 40, "busy": 50, "quiet": 25}, skip_zeros=True)
    mathprog_io.report(DATABASE, to="r.html")
    report = open_report()
    report.choose("#changes", "To", "busy")
    assert (
        report.text("#change-summary")
        == "total goes from 175 to 215 (+22.9%), and 1 value differs."
    )
    assert report.rows("#change-table") == [["ship[Lyon,Paris]", 10, 10, 20, 1]]
    report.choose("#changes", "To", "quiet")
    assert report.chart("#change-chart") == {"": {"ship[Lyon,Paris]": -10, "ship[Lille,Paris]": -5}}

    report.choose("#objectives", "Compared with", "quiet")
    report.choose("#objectives", "Bars", "Difference")
    assert report.chart("#objective-chart") == {"": {"quiet": 0, "base": 50, "busy": 90}}

    report.choose(VIEW, "Axis", "market")
    assert report.chart(CHART)["Lyon"] == {"Paris": 10, "Nice": 25}
    report.choose(VIEW, "scenario", "busy")
    assert report.chart(CHART)["Lyon"] == {"Paris": 20, "Nice": 25}
    report.choose(VIEW, "Colour", "scenario")
    assert report.chart(CHART)["quiet"] == {"Paris": 25, "Nice": 25}


def test_a_sweep_opens_on_what_differs_and_an_outlier_flattens_nothing(open_report):
    model = mathprog_io.loads("""
        param need;
        var fixed{year in 2030..2050} = 1;
        var delivered_to_the_customer{k in {'a', 'b'}} >= need;
        minimize cost: delivered_to_the_customer['a'] + sum{y in 2030..2050} 0.5 * fixed[y];
    """)
    for need in (*range(1, 9), 1e6):
        model.solve({"need": need}, save_solution="runs", scenario=f"need {need:g}")
    mathprog_io.report("runs", to="r.html", runs="need 8,need*")
    report = open_report(screen=PHONE)
    assert report.chart("#objective-chart")[""]["need 1e+06"] == 1_000_010.5
    scale = report.page.locator("#objective-chart").evaluate("chart => chart.layout.xaxis.range")
    assert scale == pytest.approx([0, 1.2 * 18.5])
    assert report.text("#objective-caption") == "Far off the scale, and cut short: need 1e+06."

    assert report.chosen("#variables", "Variable") == "delivered_to_the_customer"
    assert report.rows(TABLE)[0] == ["need 8", "a", 8]
    label = report.page.locator("#change-chart .ytick").first.text_content()
    assert label.replace(" ", "") == "delivered_to_the_customer[a]"
    report.choose("#variables", "Variable", "fixed")
    assert (report.chosen(VIEW, "Axis"), report.chosen(VIEW, "Colour")) == ("year", "scenario")


def test_a_variable_that_was_not_stored_is_not_taken_for_zero(open_report):
    store("runs", {"base": 40})
    store("runs", {"prices": 50}, save_only="meet")
    mathprog_io.report("runs", to="r.html")
    report = open_report(screen=PHONE)
    assert report.text("#variable-notes") == "It was not stored for prices."
    assert report.chart(CHART)["Lyon"] == {"base": 35}
    assert report.rows("#change-table") == []
    assert "left out: ship" in report.text("#change-caption")
    assert report.is_on_first_screen("#summary")
    assert not report.scrolls_sideways()


def test_one_chosen_run_has_a_page_of_its_own(command, open_report):
    store("runs")
    assert command("report", "runs", "--to", "r.html", "--runs", "bu*").code == 0
    report = open_report()
    assert report.text("#objective") == "215"
    assert report.rows("#constraint-table")[0] == ["meet[Paris]", 50, 4]
    mathprog_io.report("runs", to="r.html", runs="too much")
    assert "meet[Paris]" in open_report().text("#summary")
    done = command("report", "runs", "--to", "r.html", "--runs", "base,bussy")
    assert done.code == 1
    assert "Did you mean busy?" in done.err


def test_runs_with_one_label_are_told_apart(open_report):
    for paris in (40, 50):
        store("runs", {"nightly": paris})
    mathprog_io.report("runs", to="r.html")
    bars = open_report().chart("#objective-chart")[""]
    assert list(bars.values()) == [175, 215]
    assert all(name.startswith("nightly 20") for name in bars)


@pytest.mark.cluster
def test_a_sweep_shows_the_latest_run_of_each_scenario(open_report):
    model = mathprog_io.load("ship.mod")
    for paris in (45, 50):
        scenarios = {"base": {}, "busy": {"demand[Paris]": paris}, "broken": {"supply[Lyon]": -1}}
        model.sweep(scenarios=scenarios, save_solution=DATABASE, workers=1)
    mathprog_io.report(DATABASE, to="r.html")
    report = open_report()
    assert report.chart("#objective-chart") == {"": {"base": 175, "busy": 215}}
    assert "1 failed" in report.text("#summary")
    assert "1 earlier run" in report.text("main")


@pytest.mark.parametrize("target", ["folder", "sqlite:///stored.db", "stored.xlsx"])
def test_the_first_format_is_read(open_report, target):
    shutil.copytree(PROJECT / "tests/io/storage/samples/format-1", ".", dirs_exist_ok=True)
    with closing(sqlite3.connect("stored.db")) as database:
        database.executescript(Path("stored.sql").read_text())
    mathprog_io.report(target, to="r.html")
    report = open_report()
    assert [row[2] for row in report.rows("#run-table")] == [3.3000000000000003, 10000000002.6]
    assert {row[1] for row in report.rows(TABLE)} == {"b", "1", "'1'", "007"}
    assert report.rows("#change-table")[0][:4] == ["x[b,2020]", 1e10 - 0.7, 0.7, 1e10]


@pytest.mark.parametrize("target", ["nowhere", "nowhere.xlsx", "sqlite:///nowhere.db"])
def test_a_target_without_runs_is_an_error_and_is_not_made(command, target):
    done = command("report", target, "--to", "r.html")
    assert done.code == 1
    assert "nowhere" in done.err
    assert [path.name for path in Path().iterdir()] == ["ship.mod"]


def test_the_password_of_a_target_is_not_on_the_page(mariadb):
    store(mariadb.url)
    mathprog_io.report(mariadb.url, to="r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert f"Read from {mariadb.url.partition('://')[0]}://" in page
    assert ":***@" in page
    assert mariadb.url not in page
