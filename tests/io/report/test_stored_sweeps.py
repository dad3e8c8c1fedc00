"""The page of sweeps that were changed and run again, and of runs that are hard to tell apart."""

from pathlib import Path

import pytest

import mathprog_io
from mathprog_io._report import fitting
from tests.support.browser import SMALL_PHONE

VIEW, CHART, TABLE = "#variable-controls", "#variable-chart", "#variable-table"


@pytest.mark.cluster
def test_the_latest_sweep_decides_what_is_shown(command, open_report):
    Path("m.mod").write_text("param need; param fee; var x >= need + fee; minimize cost: x;")

    def sweep(fee, **texts):
        for name, text in texts.items():
            Path(f"{name}.dat").write_text(f"param need := {text};")
        Path("s.csv").write_text("scenario,data\n" + "".join(f"{n},{n}.dat\n" for n in texts))
        options = "--scenarios", "s.csv", "--save-solution", "runs", "--workers", "1"
        command("sweep", "m.mod", "--set", f"fee={fee}", *options)

    sweep(0, base=1, mended="one", broken=0, again="two")
    sweep(10, high=9, Référence=5, mended=3, broken="four", again="five")
    mathprog_io.report("runs", to="r.html")
    report = open_report()
    assert {row[0]: row[2] for row in report.rows("#run-table")} == {
        **{"high": 19, "Référence": 15, "mended": 13, "broken": "", "again": ""},
        "base (earlier sweep)": 1,
    }
    assert "mended" in report.text("#lowest")
    assert report.chosen("#objectives", "Compared with") == "Référence"
    assert "five" in report.text("#unsolved")
    assert "two" not in report.text("#unsolved")


def test_zeros_sets_and_colours_outlast_storing(open_report, monkeypatch):
    model = mathprog_io.loads("""
        set YEAR := 2030..2035; set PLANT := setof{k in 1..12} 'p' & k; param first;
        var built{y in YEAR} >= if y in {2030, 2035} then 100 + first / 1e7;
        var mix{p in PLANT, y in YEAR} >= if p = 'p' & first then 20 else 1;
        var hourly{p in {'a', 'b'}, hour in 1..900} >= 1 + (hour + first) mod 3;
        var rent >= 5; var staff >= 7;
        minimize cost: rent + staff + sum{y in YEAR} (built[y] + sum{p in PLANT} mix[p,y])
            + sum{h in 1..900} (hourly['a',h] + hourly['b',h]);
    """)
    for name, first in {"low, early": 1, "late": 12, "other": 2}.items():
        model.solve({"first": first}, save_solution="runs", scenario=name, skip_zeros=True)
    monkeypatch.setattr(fitting, "BYTES_FOR_VARIABLES", 20_000)
    mathprog_io.report("runs", to="r.html", runs="low, early,late", show="built")
    report = open_report()
    assert report.page.locator(f"{CHART} .xtitle").text_content() == "YEAR"
    assert list(report.chart(CHART)["late"].values()) == pytest.approx([100, 0, 0, 0, 0, 100])
    assert "(under 0.001%). Of hourly, only sums" in report.text("#change-summary")

    report.show_variable("mix")  # its totals are the same in both
    assert (report.chosen(VIEW, "Axis"), report.chosen(VIEW, "Colour")) == ("scenario", "PLANT")
    report.choose(VIEW, "Axis", "YEAR")
    colours = "chart => chart.data.map(trace => [trace.name, trace.marker.color])"
    before = report.page.locator(CHART).evaluate(colours)
    report.choose(VIEW, "scenario", "late")
    assert report.page.locator(CHART).evaluate(colours) == before
    assert report.chart(CHART)["p12"]["2030"] == 20

    report.show_variable("Single variables")
    assert "summed" not in report.text(VIEW)


def test_seventy_long_names_are_told_apart_on_a_phone(open_report):
    model = mathprog_io.loads("param p; var x{1..2} >= 1; minimize z: x[1] + 45678.25 + p;")
    model.solve({"p": 0}, save_solution="runs", scenario="NAME")
    # Copies of one run, as storing seventy would take long.
    for table in Path("runs").glob("*.csv"):
        head, *rows = table.read_text(encoding="utf-8").splitlines(keepends=True)
        if head.startswith("run_id"):
            name = "the national plan with a carbon tax of {} and the usual demand for power"
            rows = [f"{k}{row.replace('NAME', name.format(k))}" for k in range(70) for row in rows]
            rows = [row.replace('"', "", 2) for row in rows]
            table.write_text("".join([head, *rows]), encoding="utf-8")
    mathprog_io.report("runs", to="r.html")
    report = open_report(screen=SMALL_PHONE)
    for texts in ("#objective-chart .ytick", f"{CHART} .ytick", "[aria-label=From] option"):
        assert len(set(report.page.locator(texts).all_text_contents())) == 70
    figures = "#objective-chart .annotation-text"
    assert report.page.locator(figures).all_text_contents() == ["45,679.25"] * 70
    assert report.cut_off(f"{figures}, .ytick text, td.number, select") == []
