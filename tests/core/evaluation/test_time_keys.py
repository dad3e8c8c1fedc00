"""A time that fits its domain only in another ISO spelling is matched."""

import datetime as dt

import pytest

import mathprog_io
from mathprog_core.errors import ModelError

HOURS = "set T := {'2030-01-01 00:00:00', '2030-01-01 01:00:00'}; set N := {'a', 'b'};"


@pytest.fixture
def printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(model, shown, **data):
        (tmp_path / "m.mod").write_text(f"{model}\n{shown} > 'out.txt';\nend;\n")
        mathprog_io.load("m.mod").solve(data=data)
        return (tmp_path / "out.txt").read_text()

    return run


@pytest.mark.parametrize(
    "key",
    [
        *("2030-01-01", "2030-01-01T00:00", "2030-01-01 00:00", "2030-01-01T00:00:00.000"),
        dt.date(2030, 1, 1),
    ],
)
def test_each_spelling_of_midnight(printed, key):
    model = f"{HOURS} param p{{T}} default 0;"
    assert printed(model, "printf{t in T} '%g|', p[t]", p={key: 1}) == "1|0|"


def test_a_table_and_a_domain_of_dates(printed, tmp_path):
    (tmp_path / "t.csv").write_text("n,day,p\nb,2030-01-02T00:00:00,7\n")
    model = """set D := {'2030-01-01', '2030-01-02'}; param p{n in {'a', 'b'}, D} default 0;
        table t IN "CSV" "t.csv": [n, day], p;"""
    assert printed(model, "printf{d in D} '%g|', p['b', d]") == "0|7|"


def test_sets_and_symbolic_values(printed):
    model = f"{HOURS} set ON within N cross T; param start symbolic in T;"
    data = {"ON": [("b", "2030-01-01T01:00")], "start": "2030-01-01"}
    shown = printed(model, "printf{(n,t) in ON} '%s|%s', t, start", **data)
    assert shown == "2030-01-01 01:00:00|2030-01-01 00:00:00"


def test_times_of_day(printed):
    model = "set H := {'06:00', '07:00'}; param p{H} default 0;"
    assert printed(model, "printf{h in H} '%g|', p[h]", p={dt.time(7): 2}) == "0|2|"


def test_members_that_differ_only_in_spelling_stay_apart(printed):
    model = "set T := {'2030-01-01', '2030-01-01 00:00'}; param p{T} default 0;"
    assert printed(model, "printf{t in T} '%g|', p[t]", p={"2030-01-01 00:00": 1}) == "0|1|"


@pytest.mark.parametrize(
    "values",
    [
        {"2030-01-01": 1, "2030-01-01 00:00:00": 2},
        {"2030-01-01T00:00:01": 1},
        {"2030-01-01T00:00:00.5": 1},
        {"2030-01-01T00:00+01:00": 1},
    ],
)
def test_another_moment_or_one_given_twice_is_refused(printed, values):
    with pytest.raises(ModelError, match="outside the domain"):
        printed(f"{HOURS} param p{{T}} default 0;", "printf{t in T} '%g', p[t]", p=values)


@pytest.mark.parametrize(
    "key", ["2030-10-27T01:00Z", "2030-10-27 01:00:00+00", "2030-10-26 21:00:00-0400"]
)
def test_one_instant_in_any_zone(printed, key):
    model = """set T := {'2030-10-27 02:00:00+02:00', '2030-10-27 02:00:00+01:00'};
        param p{T} default 0;"""
    assert printed(model, "printf{t in T} '%g|', p[t]", p={key: 1}) == "0|1|"


@pytest.mark.parametrize(
    ("key", "hint"),
    [
        ("2030-01-01 01:00+01:00", "One has a time zone, and the other has none"),
        ("1/1/2030 1:00 AM", "T has '2030-01-01 01:00:00' where this has '1/1/2030 1:00 AM'"),
        (47484 + 1 / 24, "A spreadsheet stores a date as such a number"),
    ],
)
def test_the_cause_is_named_for_a_time(printed, key, hint):
    with pytest.raises(ModelError, match=hint):
        printed(f"{HOURS} param p{{T}} default 0;", "printf{t in T} '%g', p[t]", p={key: 1})


def test_the_hour_that_comes_twice():
    twice = [("2030-10-27 02:00:00", 1), ("2030-10-27 02:00:00", 2)]
    with pytest.raises(ModelError, match="when the clocks go back"):
        mathprog_io.loads("set T; param p{T};").solve({"p": twice})


DAYS = ["2030-01-02", "2030-01-03", "2030-01-04"]
PEAK = """set DAYS; set PEAK; param load{DAYS} default 1; var x{d in DAYS} >= load[d];
    minimize cost: sum{d in DAYS} (if d in PEAK then 10 else 1) * x[d];"""
SPELLINGS = [
    *("03/01/2030", "1/3/2030", "1/3/30", "03.01.2030", "2030/01/03", "2030-1-3", "03-Jan-30"),
    *("3 January 2030", "Thursday, January 3, 2030", "3. Januar 2030", "2030年1月3日", "03-Jan"),
    *("1/3/2030 0:00", "1/3/2030 12:00:00 AM", 47486, "47486", 20300103),
]


@pytest.mark.parametrize("peak", [*SPELLINGS, "2030-01-03 00:00:00", "2030-01-03T00:00:00Z"])
def test_two_sets_that_spell_a_day_differently_draw_a_warning(peak):
    [warning] = mathprog_io.loads(PEAK).solve({"DAYS": DAYS, "PEAK": [peak]}).warnings
    assert f"PEAK has {peak!r} where DAYS has '2030-01-03'" in warning


@pytest.mark.parametrize(
    ("days", "peak"),
    [
        (DAYS, ["2030-01-03", "2030-02-03"]),
        (["02/01/2030", "03/01/2030"], ["01/03/2030"]),
        (["1.2.10", "1.3.10"], ["2.1.10"]),
        (DAYS, [47486, 50000, 60000]),
        (["2030-10-27 02:00+02:00", "2030-10-27 03:00+01:00"], ["2030-10-27 02:00+01:00"]),
    ],
)
def test_other_keys_in_one_spelling_draw_none(days, peak):
    assert not mathprog_io.loads(PEAK).solve({"DAYS": days, "PEAK": peak}).warnings


@pytest.mark.parametrize(
    ("peak", "data", "owner"),
    [
        ("set PEAK := {'2030-01-03'};", {}, "the model"),
        ("param top symbolic; set PEAK := {top};", {"top": dt.date(2030, 1, 3)}, "top"),
    ],
)
def test_a_literal_or_a_symbolic_value_in_another_spelling(peak, data, owner):
    model = mathprog_io.loads(PEAK.replace("set PEAK;", peak))
    data = {"DAYS": [dt.datetime(2030, 1, day) for day in (2, 3)], **data}
    for found in (model.solve(data), model.validate(data)):
        [warning] = found.warnings
        assert f"{owner} has '2030-01-03' where DAYS has '2030-01-03 00:00:00'" in warning


@pytest.mark.parametrize(("day", "warnings"), [("substr(d, 1, 10)", 0), ("d", 1)])
def test_days_may_stand_beside_hours_in_a_model_that_converts_them(day, warnings):
    model = mathprog_io.loads(PEAK.replace("if d in", f"if {day} in"))
    data = {"DAYS": ["2030-01-03 00:00", "2030-01-03 12:00"], "PEAK": ["2030-01-03"]}
    assert len(model.solve(data).warnings) == warnings


@pytest.mark.parametrize("key", SPELLINGS)
def test_a_key_outside_its_domain_is_shown_in_both_spellings(key):
    with pytest.raises(ModelError, match=f"DAYS has '2030-01-03' where this has {key!r}"):
        mathprog_io.loads(PEAK).solve({"DAYS": DAYS, "PEAK": [], "load": {key: 1}})


OTHERWISE = ["02/01/2030", "03/01/2030", "04/01/2030"]


@pytest.mark.parametrize(
    "data",
    [
        {"p": dict.fromkeys(OTHERWISE, 1)},
        {"p": dict.fromkeys([47485, 47486, 47487], 1)},
        {"p": dict.fromkeys(OTHERWISE, 1), "q": dict.fromkeys(OTHERWISE, 1)},
        {"DAYS": OTHERWISE},
        {"PEAK": OTHERWISE},
        {"due": dict(enumerate(OTHERWISE))},
    ],
)
def test_one_slip_is_one_fault(data):
    model = mathprog_io.loads(
        """set DAYS; set PEAK within DAYS default {}; param p{DAYS}; param q{DAYS};
        param due{0..2} symbolic in DAYS; var x >= sum{d in DAYS} p[d] * q[d]; minimize z: x;"""
    )
    ones = dict.fromkeys(DAYS, 1)
    [fault] = model.validate({"DAYS": DAYS, "p": ones, "q": ones} | data).faults
    assert "'2030-01-02'" in fault["hints"][0]
    assert "'02/01/2030'" in fault["hints"][0] or "47485" in fault["hints"][0]


@pytest.mark.parametrize(
    ("member", "key"), [("A1", "\uff21\uff11"), ("\uff21", "A"), (7, "\uff17")]
)
def test_full_width_characters_are_named(member, key):
    model = mathprog_io.loads("set S; param p{S}; display p;")
    with pytest.raises(ModelError, match="has full-width characters"):
        model.solve({"S": [member, "other"], "p": {key: 1}})


LONG = 1234567890123456789


@pytest.mark.parametrize(
    ("section", "data"),
    [(f"set S := 7 {LONG}", {"p": {LONG: 5}}), (f"param p := {LONG} 5", {"S": [7, LONG]})],
)
def test_a_long_id_finds_the_number_that_a_data_section_makes_of_it(section, data):
    model = "set S; param p{S} default 0; var x >= sum{s in S} p[s]; minimize z: x;"
    assert mathprog_io.loads(f"{model} data; {section};").solve(data).objective == 5


def test_a_long_id_is_not_taken_for_its_neighbour():
    model = mathprog_io.loads("set S; param p{S}; display p;")
    with pytest.raises(ModelError, match="outside the domain"):
        model.solve({"S": [2**53], "p": {2**53 + 1: 5}})


@pytest.mark.parametrize("headings", ["02/01/2030,03/01/2030", "02-Jan,03-Jan", "47485,47486"])
def test_headings_of_a_grid_in_another_spelling(tmp_path, headings):
    (tmp_path / "p.csv").write_text(f"R,{headings}\nn,1,2\n")
    model = mathprog_io.loads(f"set R := {{'n'}}; set D := {set(DAYS)}; param p{{R, D}};")
    [fault] = model.validate(tmp_path).faults
    assert "D has '2030-01-02' where this has" in fault["hints"][0]
