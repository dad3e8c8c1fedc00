"""Targets and tables as people make, and mistype, them."""

import os
from pathlib import Path

import openpyxl
import pytest

from mathprog_io import MathProgError, TableError, loads

MODEL = loads("set S; param cap{s in S} default 7; param rate default 1; param g{S, 1..2};")


def folder(**files):
    Path("in").mkdir()
    for name, text in ({"S_csv": "S\na\n"} | files).items():
        Path("in", name.replace("_", ".")).write_text(text)
    return "in"


@pytest.mark.parametrize(
    ("files", "complaint"),
    [
        ({"cap_csv": "a,5\n"}, "has the number 5 where a column's name should be"),
        ({"cap_csv": "a,0\n"}, "has the number 0"),
        ({"rate_csv": "0\n"}, "has the number 0"),
        ({"S_csv": "2030\n2031\n"}, "has the number 2030"),
        ({"g_csv": "a,1,2\na,2,2\n"}, "has the member a"),
        ({"g_csv": "a,1,7\na,2,8\n"}, "has the member a"),
        ({"S_csv": "S\n1\n2\n", "cap_csv": "1,2\n2,1\n"}, "has the number 1"),
        ({"rate_csv": "rate,4\n"}, "has a header and no value"),
    ],
)
def test_data_is_not_taken_for_a_header(files, complaint):
    with pytest.raises(TableError, match=complaint):
        MODEL.solve(folder(**files))


def test_a_series_without_a_name_is_read():
    assert MODEL.solve(folder(cap_csv="s,0\na,5\n"))["cap"]["value"].tolist() == [5]


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        ({"cap_txt": "s,value\na,5\n"}, "cap.txt is not read"),
        ({"caps_csv": "s,value\na,5\n"}, "Did you mean cap?"),
        ({"S_csv": "s\nS\na\n"}, "S is taken for a member"),
    ],
)
def test_a_likely_slip_gets_a_warning(files, warning):
    [given] = MODEL.solve(folder(**files)).warnings
    assert warning in given


@pytest.mark.parametrize("kind", ["sqlite", "postgresql", "mariadb"])
def test_a_misspelt_database_table_gets_a_warning(kind, new_database):
    database = new_database(kind)
    database.execute("CREATE TABLE s (s VARCHAR(9))")
    database.execute("CREATE TABLE caps (s VARCHAR(9), value INTEGER)")
    [warning] = MODEL.solve(database.url).warnings
    assert warning.startswith("table caps in ")
    assert warning.endswith("is not read, as no object has that table. Did you mean cap?")


def test_a_misspelt_sheet_gets_a_warning():
    book = openpyxl.Workbook()
    for name, rows in {"S": [["S"], ["a"]], "caps": [["s", "value"], ["a", 5]]}.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("in.xlsx")
    [warning] = MODEL.solve("in.xlsx").warnings
    assert warning.startswith("sheet caps in in.xlsx is not read")


@pytest.mark.parametrize(
    "address",
    [
        "sqlite:/plan.db",
        "postgresql:/me:hunter2@localhost/plan",
        "postgresql//me:hunter2@localhost/plan",
        "jdbc:postgresql://localhost/plan?password=hunter2",
        "host=localhost password=hunter2 dbname=plan",
        "Server=localhost;Pwd=hunter2",
    ],
)
@pytest.mark.parametrize(
    "use",
    [
        MODEL.solve,
        lambda address: MODEL.solve(save_solution=address),
        lambda address: MODEL.export(to=address),
        lambda address: MODEL.sweep(scenarios=address, save_solution="out"),
    ],
)
def test_a_mistyped_connection_is_neither_printed_nor_made_a_folder(use, address):
    before = os.listdir()
    with pytest.raises(TableError, match="that address is no file, folder or URL") as caught:
        use(address)
    assert "hunter2" not in str(caught.value)
    assert os.listdir() == before


def test_a_tilde_is_the_home_folder(monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, os.path.abspath("home"))
    MODEL.export({"S": ["a"]}, to="~/tables")
    assert Path("home/tables/S.csv").exists()
    assert MODEL.solve("~/tables")["S"]["S"].tolist() == ["a"]


@pytest.mark.parametrize(
    ("file", "hint"), [("plan.db", "sqlite:///plan.db"), ("cap.csv", "name their folder")]
)
def test_a_lone_table_as_data_gets_a_hint(file, hint):
    Path(file).write_text("s,value\n")
    with pytest.raises(MathProgError) as caught:
        MODEL.solve(file)
    assert hint in caught.value.hints[0]


@pytest.mark.parametrize(
    ("header", "is_guessed"),
    [("HOURS,T", False), ("hours,t", False), ("T,value", False), ("slot,T", True), ("T,x", True)],
)
def test_a_parameter_and_its_dummy_differ_only_by_case(header, is_guessed):
    model = loads("set S; set HOURS := 1..3; param T{t in HOURS};")
    result = model.solve(folder(T_csv=f"{header}\n1,2\n2,3\n3,1\n"))
    assert result["T"]["value"].tolist() == [2, 3, 1]
    assert bool(result.warnings) == is_guessed


def test_a_set_is_named_like_the_dummy_of_another():
    model = loads("set S; set SITES := 1..2; param d{s in SITES, t in S} default 0;")
    result = model.solve(folder(S_csv="S\n1\n2\n", d_csv="SITES,S,value\n1,2,5\n"))
    assert (result["d"]["value"].tolist(), result.warnings) == ([0, 5, 0, 0], [])
