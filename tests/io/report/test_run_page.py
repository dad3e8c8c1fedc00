"""The page of one run, in a browser."""

from pathlib import Path

import pytest

import mathprog_io
from mathprog_io._report import fitting
from tests.support.browser import LAPTOP, PHONE
from tests.support.commands import SHIPPING

VIEW, CHART, TABLE = "#variable-controls", "#variable-chart", "#variable-table"
POWER = """
set TECH := {'coal', 'wind'}; set REGION := {'north', 'south'}; set YEAR := 2030..2032;
param need{r in REGION, t in TECH, y in YEAR} :=
    (y - 2029) * (if t = 'wind' then 10 else 1) * (if r = 'north' then 1 else 2);
var made{r in REGION, t in TECH, y in YEAR} >= need[r,t,y];  # GWh
var idle{TECH} >= 0;
var fee >= 7; var rebate <= 2;
minimize cost: 100 + fee - rebate + sum{t in TECH} idle[t]
    + sum{r in REGION, t in TECH, y in YEAR} made[r,t,y];
"""


def written(text, data=None, **options):
    result = mathprog_io.loads(text).solve(data, **options)
    result.report("r.html")
    return result


@pytest.mark.parametrize("screen", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_the_answer_is_on_the_first_screen(command, open_report, screen):
    assert command("run", "ship.mod", "--report", "r.html").code == 0
    report = open_report(screen=screen)
    assert report.text("#verdict") == "Optimal solution"
    assert report.text("#objective") == "175"
    assert report.text("#output") == "Lyon sends 35"
    assert "4 variables" in report.text("#facts")
    assert "to solve" in report.text("#facts")
    assert report.is_on_first_screen("#summary")
    assert not report.scrolls_sideways()
    assert report.bar_count(CHART) == 3
    assert report.rows(TABLE) == [
        ["Lyon", "Paris", 10],
        ["Lyon", "Nice", 25],
        ["Lille", "Paris", 30],
    ]


def test_a_mail_preview_without_scripts_has_the_answer(open_report):
    written(POWER)
    report = open_report(java_script_enabled=False)
    assert report.text("#objective") == "303"
    parts = " ".join(report.text("#parts table").split())
    assert parts == "made 198 fee 7 rebate -2 constant term 100"


def test_the_controls_change_the_chart_and_the_table(open_report):
    written(POWER)
    report = open_report()
    assert report.text("#variable-facts") == "GWh · 12 values"
    assert report.chosen(VIEW, "Axis") == "YEAR"
    assert report.chart(CHART) == {
        "north": {"2030": 11, "2031": 22, "2032": 33},
        "south": {"2030": 22, "2031": 44, "2032": 66},
    }
    assert report.text("#variable-caption") == "Summed over TECH."
    report.choose(VIEW, "Colour", "TECH")
    report.choose(VIEW, "REGION", "south")
    assert report.chart(CHART) == {
        "coal": {"2030": 2, "2031": 4, "2032": 6},
        "wind": {"2030": 20, "2031": 40, "2032": 60},
    }
    assert {row[0] for row in report.rows(TABLE)} == {"south"}
    report.choose(VIEW, "Axis", "REGION")
    report.choose(VIEW, "Colour", "None")
    assert report.chart(CHART) == {"": {"south": 132, "north": 66}}
    assert report.bar_count(CHART) == 2
    report.choose(VIEW, "Chart", "Lines")
    assert report.page.locator(f"{CHART} .js-line").count() == 1

    report.sort(TABLE, "value")
    assert report.rows(TABLE)[0] == ["south", "wind", "2032", 60]
    report.sort(TABLE, "value")
    report.page.locator(f"{TABLE} input").fill("WIND 2031")
    assert report.rows(TABLE) == [["north", "wind", "2031", 20], ["south", "wind", "2031", 40]]
    assert "add up to 60" in report.text(f"{TABLE} .pager")

    report.show_variable("Single variables")
    assert report.chart(CHART) == {"": {"fee": 7, "rebate": 2}}
    report.show_variable("idle")
    assert report.text("#variable-facts") == "Every value is zero"
    assert report.bar_count(CHART) == 0
    report.show_variable("made")
    assert report.bar_count(CHART) == 6


@pytest.mark.parametrize(
    ("index", "members"),
    [
        ("hour", "1..3"),
        ("t", "1..3"),
        ("k", "2030..2032"),
        ("k", "{'t10', 't9', 't11'}"),
        ("k", "{'2030-01-01', '2030-01-02'}"),
    ],
)
def test_time_goes_on_the_axis_in_order(open_report, index, members):
    written(
        f"set C := {{'a', 'b', 'c', 'd'}}; set S := {members}; var x{{C, {index} in S}} >= 1;"
        "minimize z: sum{c in C, s in S} x[c,s];"
    )
    report = open_report()
    assert report.chosen(VIEW, "Axis") == index
    labels = report.page.locator(f"{CHART} .xtick").all_text_contents()
    assert labels == sorted(labels, key=lambda label: (len(label), label))
    assert len(labels) > 1


def test_the_hours_of_a_year_are_stacked_as_areas(open_report):
    written("""
        var x{p in {'a', 'b'}, hour in 1..8760} >= hour;
        minimize z: sum{h in 1..8760} (x['a',h] + x['b',h]);
    """)
    report = open_report()
    assert report.page.locator(f"{CHART} .scatterlayer .js-fill").count() == 2
    assert report.chart(CHART)["b"] == {str(hour): hour for hour in range(1, 8761)}


def test_figures_are_exact_and_pages_turn(open_report):
    result = written("var x{i in 1..20} >= 1e5 / (7 * i); minimize z: sum{i in 1..20} x[i];")
    report = open_report()
    assert "14,285.71" in report.text(TABLE)
    shown = report.rows(TABLE)
    report.page.locator(TABLE).get_by_role("button", name="Next").click()
    assert [row[1] for row in shown + report.rows(TABLE)] == list(result["x"].value)


def test_hundreds_of_variables_can_be_searched(open_report):
    names = [f"v{number}" for number in range(300)]
    declarations = "".join(f"var {name}{{1..2}} >= {name[1:]};" for name in names)
    result = written(f"{declarations} minimize z: {'+'.join(f'{n}[1]' for n in names)};")
    report = open_report()
    assert report.text("#variable-name") == "v299"  # it adds most to the objective
    report.page.locator("#variable-search").fill("v123")
    assert report.text("#variable-list").split() == ["v123"]
    result.report("r.html", show="v7")
    report = open_report(screen=PHONE)
    assert report.rows(TABLE) == [["1", 7]]
    report.choose("#variables", "Variable", "v42")
    assert report.rows(TABLE) == [["1", 42]]


def test_binding_constraints_come_by_the_size_of_their_duals(open_report):
    written(SHIPPING)
    report = open_report()
    assert report.rows("#constraint-table") == [
        ["meet[Paris]", 40, "at least", 40, 4],
        ["meet[Nice]", 25, "at least", 25, 3],
        ["limit[Lille]", 30, "at most", 30, -2],
    ]
    report.choose("#constraints", "Constraint", "limit (1 of 2)")
    assert report.rows("#constraint-table") == [["limit[Lille]", 30, "at most", 30, -2]]


def test_equations_do_not_crowd_out_the_limits(open_report):
    written("""
        var x{1..20}; var y; minimize z: y + sum{i in 1..20} 5 * x[i];
        s.t. define{i in 1..20}: x[i] = i; s.t. least: y >= 2;
    """)
    report = open_report()
    assert report.rows("#constraint-table") == [["least", 2, "at least", 2, 1]]
    report.choose("#constraints", "Constraint", "All")
    assert report.rows("#constraint-table")[0] == ["define[1]", 1, "equal to", 1, 5]


def test_a_conflict_begins_with_its_amounts(open_report):
    written("var x; var y; s.t. link: x = y; s.t. need: x >= 5; s.t. room: y <= 3;")
    report = open_report()
    assert report.page.locator(".cause h3").all_inner_texts() == ["need", "room"]
    assert "1 balance" in report.text("#balances")


def test_a_mip_has_its_tight_constraints(open_report):
    written("var n integer; maximize z: n; s.t. tight: n <= 3; s.t. loose: n <= 9;")
    report = open_report()
    assert report.rows("#constraint-table") == [["tight", 3, "at most", 3]]


@pytest.mark.parametrize("screen", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_a_conflict_is_shown_with_its_source(command, open_report, screen):
    done = command("run", "ship.mod", "--set", "demand[Nice]=500", "--report", "r.html")
    assert done.code == 3
    assert "Wrote the report to r.html" in done.err
    report = open_report(screen=screen)
    assert report.text("#verdict") == "No solution: the requirements conflict"
    conflict = report.text("#conflict")
    assert "ship.mod, line 8" in conflict
    assert SHIPPING.splitlines()[7] in conflict
    assert "meet[Nice]: ship[Lyon,Nice] + ship[Lille,Nice] >= 500" in conflict
    assert not report.scrolls_sideways()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("var x >= 0; maximize z: x;", "x grows without limit"),
        ("var x; s.t. c: x = 2;", "Single variables"),
        ("printf 'no variables';", "no variables"),
        ("var x{1..2} >= 0; minimize z: x[1];", "Every value is zero"),
    ],
)
def test_unusual_models_have_pages_too(open_report, text, words):
    written(text)
    assert words in open_report().text("main")


PLANTED = "</script><script>alert(1)</script><b>&lt;<!--"


def test_users_text_stays_text(open_report):
    text = f"""
        set S; var x '{PLANTED}' {{s in S, i in S}} >= 1; minimize z: sum{{s in S, i in S}} x[s,i];
        s.t. c{{s in S}}: x[s,s] >= 2; param most default 9; s.t. d{{s in S}}: x[s,s] <= most;
        printf '{PLANTED}';
    """
    model, data = mathprog_io.loads(text, name="<i>m.mod"), {"S": [PLANTED, "<a href='#'>a</a>"]}
    result = model.solve(data)
    result.warnings.append(PLANTED)
    result.report("r.html")
    report = open_report()
    for part in (
        "#output",
        "#warnings",
        "#variable-facts",
        "#tightest",
        "#constraint-table",
        TABLE,
    ):
        assert PLANTED in report.text(part)
    assert PLANTED in report.page.locator(f"{CHART} .ytick").all_text_contents()[0]
    assert "<a href='#'>a</a>" in report.page.locator(f"{CHART} .legendtext").all_text_contents()
    assert report.page.locator(f"b, i, {CHART} svg a").count() == 0
    model.solve([data, {"most": 1}]).report("r.html")
    assert "d['<" in open_report().text("#conflict")


def test_a_large_variable_is_summed_and_the_page_says_so(open_report, monkeypatch):
    monkeypatch.setattr(fitting, "BYTES_FOR_VARIABLES", 3000)
    written("""
        set ALL := {'a', 'b'} cross 1..500 cross 2030..2031;
        var big{(plant, hour, year) in ALL} >= hour; var small{1..2} >= 1;
        minimize z: small[1] + sum{(p, h, y) in ALL} big[p,h,y];
    """)
    report = open_report()
    assert report.text("#variable-notes") == "Summed over hour to fit the page."
    assert report.chart(CHART)["a"] == {"2030": 125_250, "2031": 125_250}
    assert "big" in report.text("#shortened")
    assert "small" not in report.text("#shortened")


def test_a_million_values_are_cut_to_the_largest(open_report):
    written("set I := 1..1e6; var x{i in I} >= i; minimize z: sum{i in I} x[i];")
    assert Path("r.html").stat().st_size < 15e6
    report = open_report()
    assert "Cut to fit the page: of the 1,000,000 values" in report.text("#variable-notes")
    assert next(iter(report.chart(CHART)[""].values())) > 999_000
    assert "The chart has the 25 largest" in report.text("#variable-caption")
