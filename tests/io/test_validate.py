"""`validate` names every fault in the data once, and no fault that another has caused."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

from mathprog_io import MathProgError, load, loads
from tests.support.data_tables import write_folder, write_workbook
from tests.support.deep_models import FAULTY
from tests.support.parsing import GLPK_EXAMPLES

DECLARATIONS = """
set PLANTS; set YEARS;
param cap{PLANTS} >= 0; param share{PLANTS, YEARS} default 0; param open{PLANTS} binary;
"""
BODY = """
param cost{p in PLANTS, y in YEARS};
check{y in YEARS}: sum{p in PLANTS} share[p,y] = 1;
var x{p in PLANTS, YEARS} >= 0, <= cap[p];
minimize z: sum{p in PLANTS, y in YEARS: open[p]} cost[p,y] * x[p,y];
"""
MODEL = loads(DECLARATIONS + BODY)
GOOD = {
    "PLANTS": [("Lyon",), ("Lille",), ("Metz",)],
    "YEARS": [(2030,), (2031,)],
    "cap": [("Lyon", 1), ("Lille", 2), ("Metz", 3)],
    "open": [("Lyon", 1), ("Lille", 1), ("Metz", 0)],
    "share": [("Lyon", 2030, 0.5), ("Lille", 2030, 0.5), ("Lyon", 2031, 1)],
    "cost": [(p, y, 1) for p in ("Lyon", "Lille") for y in (2030, 2031)],
}
HEADERS = {"cap": ["PLANTS", "value"], "open": ["PLANTS", "value"]}
HEADERS |= {name: ["PLANTS", "YEARS", "value"] for name in ("share", "cost")}


def as_csv(data):
    return {
        name: "".join(",".join(map(str, row)) + "\n" for row in [HEADERS.get(name, [name]), *rows])
        for name, rows in data.items()
    }


def from_data_file(data):
    blocks = [
        f"{'param' if name in HEADERS else 'set'} {name} :=\n"
        + "".join(" ".join(map(str, row)) + "\n" for row in rows)
        for name, rows in data.items()
    ]
    Path("d.dat").write_text(";\n".join([*blocks, "end;"]))
    return MODEL.validate("d.dat")


def from_statements(data):
    write_folder(as_csv(data))
    tables = [
        f"table t{name} IN 'CSV' 'd/{name}.csv': "
        + (
            f"[{', '.join(HEADERS[name][:-1])}], {name} ~ value;"
            if name in HEADERS
            else f"{name} <- [{name}];"
        )
        for name in data
    ]
    declaration, rest = BODY.split(";", 1)
    return loads(f"{DECLARATIONS}{declaration};{''.join(tables)}{rest}").validate()


def from_frames(data):
    frames = {n: pd.DataFrame(rows, columns=HEADERS.get(n, [n])) for n, rows in data.items()}
    return MODEL.validate(frames)


SOURCES = {
    "data file": from_data_file,
    "table statements": from_statements,
    "folder": lambda data: MODEL.validate(write_folder(as_csv(data))),
    "workbook": lambda data: MODEL.validate(write_workbook(as_csv(data))),
    "frames": from_frames,
}


@pytest.fixture(params=SOURCES)
def validated(request):
    return SOURCES[request.param]


def kinds(found):
    return sorted((fault["object"].split()[0], fault["kind"]) for fault in found.faults)


def changed(name, row, *new):
    return {name: [*GOOD[name][:row], *new, *GOOD[name][row + 1 :]]}


def test_good_data_has_no_fault(validated):
    found = validated(GOOD)
    assert (found.ok, found.faults, found.unchecked, found.warnings) == (True, [], [], [])
    assert [(each["object"], each["records"]) for each in found.sources[:3]] == [
        ("PLANTS", 3),
        ("YEARS", 2),
        ("cap", 3),
    ]


@pytest.mark.parametrize(
    ("change", "expected", "words"),
    [
        (changed("cap", 1), ("cap", "missing"), "no value for cap[Lille]"),
        (changed("cap", 1, ("Lile", 2)), ("cap", "domain"), "Did you mean Lille?"),
        (changed("cap", 1, ("Lille", -2)), ("cap", "bound"), "cap[Lille] = -2 is not >= 0"),
        (changed("cap", 1, ("Lille", "x")), ("cap", "unreadable"), "x"),
        (changed("cap", 1, ("Lille", 2), ("Lille", 3)), ("cap", "duplicate"), "Lille"),
        # Whether cost[Metz,y] is needed depends on the value at fault.
        (changed("open", 2, ("Metz", 2)), ("open", "bound"), "is not binary"),
        (changed("open", 2), ("open", "missing"), "open[Metz]"),
        # The check would fail on the default.
        (changed("share", 0, ("Lyon", 2030, "half")), ("share", "unreadable"), "half"),
        (changed("share", 0, ("Lyno", 2030, 0.5)), ("share", "domain"), "Did you mean Lyon?"),
        (changed("share", 0, (2030, "Lyon", 0.5)), ("share", "domain"), "swapped"),
        (
            changed("share", 0, ("Lyon", 2030, 9), ("Lyon", 2030, 0.5)),
            ("share", "duplicate"),
            "Lyon",
        ),
        (changed("share", 0, ("Lyon", 2030, 0.6)), ("check", "check"), "1.1 = 1 is false"),
        (changed("cost", 3, ("Lille", 2099, 1)), ("cost", "domain"), "cost[Lille,2031]"),
        (changed("YEARS", 1, (2031,), (2031,)), ("YEARS", "duplicate"), "2031"),
        (changed("PLANTS", 1), ("PLANTS", "domain"), "Lille is not in PLANTS, but 5 records"),
        (changed("PLANTS", 1, ("Lile",)), ("PLANTS", "domain"), "Did you mean Lile?"),
    ],
)
def test_one_slip_is_one_fault(validated, change, expected, words):
    found = validated(GOOD | change)
    assert kinds(found) == [expected]
    assert words in str(found)


def test_many_faults_in_one_pass(validated):
    found = validated(
        GOOD
        | {
            "YEARS": [(2030,), (2031,), (2030,)],
            "share": [("Lyon", 2030, "a"), ("Lille", 2030, "b"), ("Lyon", 2031, 2)],
            "cost": [("Lyon", 2030, 1), ("Lille", 2031, 1)],
        }
        | {"cap": [("Lyon", -1), ("Lille", "many"), ("Oslo", 1), ("Metz", 1)]}
    )
    assert kinds(found) == [
        ("YEARS", "duplicate"),
        *(("cap", kind) for kind in ("bound", "domain", "unreadable")),
        ("check", "check"),
        *[("cost", "missing")] * 2,
        *[("share", "unreadable")] * 2,
    ]


@pytest.mark.parametrize(
    ("source", "place"),
    [
        ("data file", "d.dat:12"),
        ("table statements", "d/cap.csv, line 3"),
        ("folder", f"{Path('d/cap.csv')}, line 3"),
        ("workbook", "d.xlsx[cap], row 3"),
        ("frames", "the data given for cap, row 2 (iloc 1)"),
    ],
)
def test_a_fault_has_its_row(source, place):
    [fault] = SOURCES[source](GOOD | changed("cap", 1, ("Lille", -2))).faults
    assert fault["places"] == [place]


def test_further_places_leave_out_what_they_share():
    model = loads("set P := {'a'}; param p{P, 1..2, 1..2};")
    folder = write_folder({"p": "P,n,1,2\na,1,0,0\na,2,0,0\nb,1,0,0\nb,2,0,0\n"})
    assert "    Also: column 2; line 5, column 1; column 2\n" in str(model.validate(folder))


def test_a_table_that_cannot_be_read_hides_only_what_depends_on_it():
    tables = as_csv(GOOD | changed("cap", 0, ("Lyon", -1))) | {"PLANTS": "a,b\n1,2\n"}
    found = MODEL.validate(write_folder(tables))
    assert kinds(found) == [("PLANTS", "source"), ("cap", "bound")]
    assert found.unchecked == ["check at model.mod:6", "z"]


def test_an_object_without_data_is_one_fault():
    data = {name: rows for name, rows in GOOD.items() if name != "cost"}
    assert [fault["message"] for fault in from_frames(data).faults] == ["no data for cost"]


def test_slips_in_a_data_sections_blocks():
    model = loads(
        "set S; param a{S}; param b{S}; param limit{S}; param c{S} > 0; param n;"
        "var x >= n + sum{s in S} (a[s] + b[s] + limit[s] + c[s]); minimize z: x;"
        "data; set S := p q;\nparam a := p 1 q 2\nparam b := p 1 q 2;\nparam limt := p 1 q 2;\n"
        "param c := p 0 q 1; param n := 1 2;"
    )
    assert kinds(model.validate()) == [
        ("a", "source"),
        ("c", "bound"),
        ("limit", "source"),
        ("n", "duplicate"),
    ]


def test_sets_within_sets_and_indexed_sets():
    model = loads(
        "set N; set ARCS within N cross N; set NEAR{N} within N; param km{ARCS};"
        "check{n in N}: card(NEAR[n]) > 0; check{(i,j) in ARCS}: km[i,j] > 0;"
        "data; set N := Lyon Nice Metz Pau; set ARCS := Lyon Nice Lyon Nise Nice Metz;"
        "set NEAR[Lyon] := Nice Nice; set NEAR[Nice] := Oslo; set NEAR[Pau] := ;"
        "param km := Lyon Nice 0 Lyon Nise 2;"
    )
    assert sorted(fault["message"] for fault in model.validate().faults) == [
        "ARCS contains (Lyon,Nise), which is not in N cross N",
        "NEAR[Nice] contains Oslo, which is not in N",
        "Nice is listed twice in NEAR",
        "check[Lyon,Nice] failed",
        "check[Pau] failed",
        "no value for NEAR[Metz]",
        "no value for km[Nice,Metz]",
    ]


def test_needs_behind_formulas_recursion_and_the_solution():
    model = loads(
        "param d{1..4}; param stock{t in 1..4} := d[t] + if t > 1 then stock[t-1];"
        "param price{1..2}; var x >= stock[4]; minimize z: x; solve;"
        "printf{t in 1..2} '%g', price[t] * x;"
    )
    found = model.validate({"d": {2: 1, 4: 1}, "price": {1: 1}})
    names = [fault["message"].split()[-1] for fault in found.faults]
    assert sorted(names) == ["d[1]", "d[3]", "price[2]"]


def test_a_division_by_zero_names_its_record_once():
    model = loads(
        "set S; param rate{S}; param a{s in S} := 1 / rate[s]; var x{S};"
        "s.t. c{s in S}: x[s] >= a[s]; s.t. d{s in S}: x[s] / rate[s] <= 9;"
    )
    [fault] = model.validate(write_folder({"S": "S\np\nq\n", "rate": "S,value\np,1\nq,0\n"})).faults
    assert (fault["object"], fault["places"]) == ("a", [f"{Path('d/rate.csv')}, line 3"])
    assert fault["hints"][-1] == "The same records fail in d."


def test_faults_of_defaults_references_and_single_members():
    model = loads(
        "param p{1..3} > 0 default 0; param q{1..2} >= 0 default 1; var x{1..3};"
        "s.t. a{t in 1..3}: x[t] >= p[t]; s.t. b{t in 1..3}: x[t] >= x[t+1];"
    )
    found = model.validate({"q[1]": -1, "q[3]": 1, "w": 1})
    assert kinds(found) == [
        ("p", "bound"),
        ("q", "bound"),
        ("q", "domain"),
        ("w", "source"),
        ("x", "domain"),
    ]


def test_very_many_faults_are_counted():
    model = loads("param p{1..5000}; check{t in 1..3000}: t < 0; display sum{t in 1..5000} p[t];")
    found = model.validate({"p": {1: 1}})
    assert sum(fault["count"] for fault in found.faults) == 7999
    assert len(str(found).splitlines()) < 150


def test_nothing_is_written(sqlite):
    model = loads(f"""
        set K; set L; set M;
        printf 'k\\n1\\n1\\n' > 'new/own.csv'; table a IN 'CSV' 'new/own.csv': K <- [k];
        table b{{k in 1..2}} OUT 'CSV' 'out.csv': k; table c IN 'CSV' 'out.csv': L <- [k];
        table d{{k in 1..2}} OUT 'SQL' '{sqlite.url}' 'made': k;
        table e IN 'SQL' '{sqlite.url}' 'made': M <- [k];
        check card(L) = 2; check card(M) = 2; solve; printf 'x' > 'late.txt';
    """)
    before = os.listdir()
    found = model.validate()
    assert (kinds(found), found.unchecked[0]) == ([("K", "duplicate")], "table e")
    assert os.listdir() == before
    assert sqlite.execute("SELECT name FROM sqlite_master") == []


def test_a_failed_query_spoils_no_other(postgresql):
    postgresql.execute("CREATE TABLE b (k INTEGER)", "INSERT INTO b VALUES (1), (1)")
    model = loads(
        "set A; set B; table a IN 'SQL' 'db' 'SELECT nope FROM b': A <- [k];"
        "table b IN 'SQL' 'db' 'SELECT k FROM b': B <- [k];"
    )
    found = model.validate(dsn=postgresql.url)
    assert kinds(found) == [("A", "source"), ("B", "duplicate")]
    assert postgresql.password not in str(found)


EXAMPLES = [GLPK_EXAMPLES / f"{name}.mod" for name in ("egypt", "prod", "train", "dist", "cal")]


@pytest.mark.skipif(not EXAMPLES[0].exists(), reason="glpk-utils is not installed")
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_a_model_that_runs_has_no_fault(example):
    assert load(example).validate().faults == []


def test_the_command(command):
    Path("m.mod").write_text(DECLARATIONS + BODY)
    Path("more.dat").write_text("param cap default 4 := ;")
    done = command("validate", "m.mod", "-d", write_folder(as_csv(GOOD)), "-d", "more.dat")
    assert (done.code, done.err) == (0, "")
    assert f"cap     3 records from {Path('d/cap.csv')}; default 4 from more.dat:1\n" in done.out
    assert done.out.endswith("Found no faults.\n")
    done = command("validate", "m.mod", "-d", "d", "--set", "cap[Lyon]=-1", "--json")
    summary = json.loads(done.out)
    assert (done.code, summary["ok"], summary["fault_count"]) == (1, False, 1)
    assert summary["faults"][0]["places"] == ["the value given for cap[Lyon]"]
    assert summary["sources"][2]["members_set"] == 1


def test_a_source_that_cannot_be_opened_is_an_error(command):
    with pytest.raises(MathProgError, match="no such file"):
        MODEL.validate("none.dat")
    done = command("validate", "ship.mod", "-d", "none.xlsx", "--json")
    assert (done.code, json.loads(done.out)["error"]) == (1, "cannot read none.xlsx: no such file")


def test_many_misspelt_keys_each_have_their_hint():
    faults = loads(FAULTY["misspelt"](150)).validate().faults
    assert len(faults) == 150
    for number, fault in enumerate(faults, 1):
        assert fault["hints"][0].endswith(f"plnt{number} is not in S. Did you mean plant{number}?")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "size", "message"),
    [
        ("chain", 300, "no data for p0"),
        ("checked-chain", 100, "check failed"),
        ("recursion", 300, "no data for q"),
        ("recursion", 600, "no value for q"),
    ],
)
def test_a_fault_at_the_end_of_many_steps_is_one_fault(kind, size, message):
    faults = loads(FAULTY[kind](size)).validate().faults
    assert [fault["message"] for fault in faults] == [message]
