"""A run's page says what the terminal does, and can be read on a phone and on paper."""

import shutil
import subprocess
from pathlib import Path

import pytest

import mathprog_io
from mathprog_io._report import fitting
from tests.support.browser import SMALL_PHONE

VIEW, CHART, TABLE = "#variable-controls", "#variable-chart", "#variable-table"
LIMITS = "#constraint-table"
KILN = """
set P := {'tile', 'vase', 'urn'};
param gain{P}; param hours{P}; param most{P}; param kiln_hours; param least; param pwd symbolic;
var make{p in P} >= 0,
    <= most[p];  # pieces
var glaze >= 0;  # litres
maximize total: sum{p in P} gain[p] * make[p] + 3 * glaze;
s.t. kiln: kiln_hours >= sum{p in P} hours[p] * make[p];
s.t. promise: least <= make['urn'];
s.t. vat: 1 <= glaze <= 4;
"""
KILN_DATA = """
param: gain hours most := tile 2 1 1000 vase 50 2 20 urn 1 3 100;
param kiln_hours := 90; param least := 5;
"""


def test_inputs_are_worth_what_their_owner_would_say(run, open_report):
    Path("kiln.dat").write_text(KILN_DATA)
    case = "-d", "kiln.dat", "--set", "kiln_hours=100", "--set", "pwd=hunter2"
    assert run(KILN, *case, "--scenario", "<b>wet", "--report", "r.html").code == 0
    report = open_report(color_scheme="dark")
    leading = [["most[vase]", 46], ["least", -5], ["kiln_hours", 2]]
    assert report.rows("#tightest") == leading
    assert "kiln.dat:2" in report.text("#worth")
    assert report.rows(LIMITS) == [
        ["make[vase]", 20, "at most", 20, 46],
        ["promise", 5, "at least", 5, -5],
        ["vat", 4, "at most", 4, 3],
        ["kiln", 100, "at most", 100, 2],
    ]
    words = "scenario <b>wet data kiln.dat set kiln_hours=100 set pwd=***"
    assert report.text("#case").split() == words.split()
    assert "hunter2" not in Path("r.html").read_text(encoding="utf-8")
    assert report.text("#variable-facts").startswith("pieces")
    report.show_variable("Single variables")
    assert report.rows(TABLE) == [["glaze", 4, "litres"]]
    ground = report.page.evaluate("getComputedStyle(document.body).backgroundColor")
    assert ground == "rgb(18, 24, 33)"


def test_an_infeasible_run_leads_with_its_repairs(run, open_report):
    Path("kiln.dat").write_text(KILN_DATA)
    assert run(KILN, "-d", "kiln.dat", "--set", "least=50", "--report", "r.html").code == 3
    report = open_report(screen=SMALL_PHONE)
    assert "least is 50" in report.text("#repairs")
    assert "feasible with 30 or less" in report.text("#repairs")
    assert "confirmed" in report.text("#repairs")
    assert report.is_on_first_screen("#repairs")
    assert "kiln_hours = 90" in report.text("#conflict")


def test_a_mip_has_use_against_room_and_says_if_it_was_relaxed(open_report):
    model = mathprog_io.loads("""
        param cap := 40; param need := 50;
        var open{1..3} binary; var ship{1..3} >= 0;
        minimize cost: sum{f in 1..3} f * (100 * open[f] + ship[f]);
        s.t. room{f in 1..3}: ship[f] <= cap * open[f];
        s.t. meet: sum{f in 1..3} ship[f] >= need;
    """)
    model.solve().report("r.html")
    report = open_report()
    assert report.rows(LIMITS) == [
        ["meet", 50, "at least", 50, 2],
        ["room[1]", 40, "at most", 40, -1],
        ["room[2]", 10, "at most", 40, 0],
        ["room[3]", 0, "at most", 0, 0],
    ]
    assert "with the integers fixed" in report.text("#tightest")
    model.solve(relax=True).report("r.html")
    assert "Optimal with the integers relaxed" in Path("r.html").read_text(encoding="utf-8")


PLANTS = """
set P := setof{k in 1..14} 'P' & k union {'LAND1', 'LAND2'};
set M := {'Jan', 'Feb', 'Mar', 'Apr', 'May', 'Jun'};
set LANES := {('חיפה', 'אילת', 2030)};
var made{p in P, m in M} >= if p = 'P1' then 1 / 3 else length(p) + (if m = 'May' then 9);
var lane{LANES} >= 0;
var few{1..13} >= 1;
minimize z: sum{p in P, m in M} made[p,m] + sum{(a, b, y) in LANES} lane[a,b,y]
    + sum{k in 1..13} 0.001 * few[k];
s.t. the_least_that_a_lane_carries{(a, b, y) in LANES}: lane[a,b,y] >= 1234567.125;
s.t. floor{p in P, m in M}: made[p,m] >= 0;
for {k in 1..70} printf 'line %d\\n', k;
"""


def test_a_page_is_filtered_read_on_a_phone_and_printed(open_report, monkeypatch):
    monkeypatch.setattr(fitting, "_MOST_IN_ALL", 12)
    mathprog_io.loads(PLANTS).solve().report("r.html", show="made")
    report = open_report(screen=SMALL_PHONE)
    page, filter_ = report.page, report.page.locator(f"{TABLE} input")
    assert list(report.chart(CHART)["P10"]) == ["Jan", "Feb", "Mar", "Apr", "May", "Jun"]

    filter_.fill("P1")
    assert "6 rows for “P1”, which add up to 2" in report.text(f"{TABLE} .pager")
    filter_.fill("land*, P2 may")
    assert [row[:2] for row in report.rows(TABLE)] == [[p, "May"] for p in ("P2", "LAND1", "LAND2")]
    assert list(report.chart(CHART)) == ["P2", "LAND1", "LAND2"]
    filter_.fill("P1")
    report.choose(VIEW, "Chart", "Lines")
    assert list(report.chart(CHART)) == ["P1"]

    page.locator(f"{TABLE} td.number").first.click()
    assert "0.3333333333333333" in report.text(TABLE)
    page.get_by_role("button", name="All digits").press("Enter")
    assert "0.3333333" not in report.text(TABLE)
    assert report.cut_off("td.number") == []
    assert not report.scrolls_sideways()

    # The small constraint is whole, and the large ones share the room that is left.
    assert "11 of the 110 that bind" in report.text("#constraint-note")
    report.choose("#constraints", "Constraint", "bounds of made (96 of 96)")
    assert "5 of the 96 that bind" in report.text("#constraint-note")
    name = page.locator("#tightest th").first.text_content()
    assert name.count("\u2068") == name.count("\u2069") == 2
    assert page.evaluate("shortened('👩‍🔧'.repeat(9), 5)") == "👩‍🔧👩‍🔧…👩‍🔧👩‍🔧"

    report.show_variable("few")
    following = page.locator(TABLE).get_by_role("button", name="Next")
    following.press("Enter")
    assert following.evaluate("button => button === document.activeElement")
    assert report.rows(TABLE) == [["13", 1]]

    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not on PATH")
    report.show_variable("made")
    filter_.fill("P*")
    page.pdf(path="r.pdf", format="A4")
    text = subprocess.check_output(["pdftotext", "-layout", "r.pdf", "-"], encoding="utf-8")
    lines = [" ".join(line.split()) for line in text.splitlines()]
    assert {"made 96 values", "line 1", "line 70", "P1 Jan 0.333333", "P14 Jun 3"} <= set(lines)
    assert "84 rows for “P*”" in text
    assert lines.count("p m value") > 1  # on each sheet
    assert len(report.rows(TABLE)) == 12
