"""Any column name, in quotes, and which column a field is."""

import re
from pathlib import Path

import pytest

import mathprog_io
from mathprog_core.tables.fields import as_typed, match_fields
from mathprog_io.plugin import TableError
from tests.support.routes import FEWER_PAIRS, open_route
from tests.support.sources import Source

NAMES = [
    *[("Plant name", "Unit cost (€/t)"), ("a,b", 'say "x"'), ("in", "2030"), ("=1+1", "@x")],
    *[
        ("100%", "a?b"),
        ("x;y", "it's"),
        ("a`b", "[c]"),
        ("#n", "a\\b"),
        (":k", "%s"),
        ("a.b", "--"),
    ],
]


def round_trip(arguments, key, value, *options):
    """Writes two records, and returns what a second statement reads."""
    driver, location, *rest = map(as_string, arguments)
    written = " ".join([driver, location, *map(as_string, options), *rest])
    key, value = as_string(key), as_string(value)
    Path("m.mod").write_text(
        f"""set S; param cost{{S}};
        table o{{k in {{'a', 'b'}}}} OUT {written}: k ~ {key}, length(k) + 0.5 ~ {value};
        table t IN {driver} {location} {" ".join(rest)}: S <- [{key}], cost ~ {value};
        printf{{k in S}} '%s=%g ', k, cost[k] > 'out.txt'; end;""",
        encoding="utf-8",
    )
    mathprog_io.load("m.mod").solve()
    return sorted(Path("out.txt").read_text().split())


def as_string(text):
    return "'" + text.replace("'", "''") + "'"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("names", NAMES)
def test_files(source, names):
    arguments = source.arguments() + ["C(5)N(5,1)"] * (source.kind == "xBASE")
    assert round_trip(arguments, *names) == ["a=1.5", "b=1.5"]


@pytest.mark.parametrize("pair", FEWER_PAIRS)
def test_databases_and_merge_keys(new_database, pair):
    route = open_route(pair, new_database)
    driver, connection = route.driver, route.db.connection_for(route.driver)
    for number, (key, value) in enumerate(NAMES):
        for listed in key, as_typed(key):
            arguments = [driver, connection, f"t{number}"]
            found = round_trip(arguments, key, value, "mode=merge", f"key={listed}")
            assert found == ["a=1.5", "b=1.5"]


def test_a_heading_stays_text_in_a_spreadsheet():
    Source("CSV").write("CSV", "t.csv", "style=spreadsheet", **{"=1+1": [1], "-x": [2]})
    assert Path("t.csv").read_text("utf-8-sig").splitlines()[0] == '"\'=1+1","\'-x"'


def test_a_heading_of_two_lines_can_be_typed_on_one(sheet):
    rows = [["k", "Unit cost\n(€/t)"], ["a", 1]]
    with pytest.raises(TableError, match=r'Did you mean "Unit cost \(€/t\)"\?'):
        sheet.rows(rows, numeric=["Unit_cost"])
    assert sheet.rows(rows, numeric=["Unit cost (€/t)"]) == [("a", 1)]


def test_a_column_without_a_heading(sheet):
    name = "(column 1)" if sheet.kind == "CSV" else "(column A)"
    sheet.store([[None, "v"], ["a", 1], ["b", 2]])
    with pytest.raises(TableError, match=re.escape(f'Its fields are: "{name}", v.')):
        sheet.read(*sheet.arguments())
    assert sheet.read(*sheet.arguments(), keys=[name]) == [("a", 1), ("b", 2)]


def test_an_exact_name_beats_a_near_one():
    assert match_fields(["c", "C"], ["C", "c"]) == {"c": 1, "C": 0}
    assert match_fields(["c", "C"], ["C", " c"]) == {"c": 1, "C": 0}
    assert match_fields(["caf\xe9"], ["Cafe\u0301"]) == {"caf\xe9": 0}


def test_two_fields_that_share_a_column_by_its_case_draw_a_warning(sheet):
    assert sheet.rows([["T"], [1]], keys=["T"], numeric=["t"]) == [(1, 1)]
    assert "fields T and t both read the column T" in sheet.warnings[0]
