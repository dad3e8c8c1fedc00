import csv
from pathlib import Path

import openpyxl
import pytest

import mathprog_io
from mathprog_io import TableError
from tests.support.commands import SHIPPING

SHIP = mathprog_io.loads(SHIPPING)
KEYED = "set S; param p{S} default 1; var x{s in S} >= p[s]; minimize z: sum{s in S} x[s];"
FORMULAS = ["=1+1", "-20% demand", "'=already", "@home", "'plain", "a-b"]


def write_folder(**files):
    Path("d").mkdir()
    for name, content in files.items():
        Path("d", f"{name}.csv").write_bytes(content)


def column(path, name):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return [row[name] for row in csv.DictReader(file)]


def test_a_schema_holds_the_data_and_the_runs(command, postgresql):
    postgresql.execute("CREATE SCHEMA plan")
    url, option = postgresql.url, ("--table-option", "schema=plan")
    assert command("export", "ship.mod", "--to", url, *option).code == 0
    for _ in range(2):
        assert command("run", "ship.mod", "-d", url, "--save-solution", url, *option).code == 0
    assert postgresql.tables() == []
    assert postgresql.execute("SELECT objective FROM plan.mathprog_runs") == [(175,), (175,)]
    assert "has no table" in command("run", "ship.mod", "-d", url).err


def test_an_option_goes_to_each_target_that_takes_it(postgresql):
    postgresql.execute("CREATE SCHEMA plan")
    write_folder(S=b"S\na\nb\n", p=b"s,value\na,NA\nb,5\n")
    options = {"Missing": "NA", "schema": "plan"}
    result = mathprog_io.loads(KEYED).solve(
        "d", save_solution=postgresql.url, table_options=options
    )
    assert (result.objective, len(postgresql.rows("plan.x"))) == (6, 2)


@pytest.mark.parametrize(
    ("flags", "code", "complaint"),
    [
        (
            ["schema=plan", "--save-solution", "out"],
            1,
            "no table here takes the table option schema",
        ),
        (["delimeter=tab", "--save-solution", "out"], 1, "Did you mean delimiter?"),
        (["delimiter=tab"], 1, "A table statement has options of its own"),
        (["mode=replace", "--save-solution", "out"], 1, "no table here takes"),
        (["style=fancy", "--save-solution", "out"], 1, "It can be: glpsol, spreadsheet."),
        (["delimiter=ab", "--save-solution", "out"], 1, "option delimiter cannot be 'ab'"),
        (["schema"], 2, "is not of the form NAME=VALUE"),
        (["schema=a", "--table-option", "Schema=b"], 2, "is given twice"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_written(command, flags, code, complaint):
    done = command("run", "ship.mod", "--table-option", *flags)
    assert (done.code, done.out, Path("out").exists()) == (code, "", False)
    assert complaint in done.err


def test_python_refuses_an_option_that_nothing_takes():
    for call in (SHIP.solve, SHIP.matrix, lambda **given: SHIP.export(to="out", **given)):
        with pytest.raises(TableError, match="takes the table option schema"):
            call(table_options={"schema": "plan"})


@pytest.mark.parametrize(
    ("files", "remedy", "objective"),
    [
        ({"S": b"S\na\nb\n", "p": b"s,value\na,NA\nb,5\n"}, "missing=NA", 6),
        ({"S": b"S\na\n", "p": b"s;value\na;1,500\n"}, "decimal=point", 1500),
        ({"S": b"S\nZ\xfcrich\n"}, "encoding=cp1252", 1),
        ({"S": b"S\n007\n", "p": b's,value\n"007",4\n'}, "text=S", 4),
    ],
)
def test_the_remedy_that_a_message_offers_works(run, files, remedy, objective):
    write_folder(**files)
    assert f"--table-option {remedy}" in run(KEYED, "-d", "d").err
    done = run(KEYED + "solve; printf '%g', z;", "-d", "d", "--table-option", remedy)
    assert (done.code, done.out, "Warning" in done.err) == (0, str(objective), False)


def test_the_remedy_for_years_stored_as_text_works(run):
    book = openpyxl.Workbook()
    book.active.title = "p"
    for row in (["y", "value"], ["2030", 4]):
        book.active.append(row)
    book.save("b.xlsx")
    model = "param p{y in 2030..2030}; printf '%g', p[2030];"
    done = run(model, "-d", "b.xlsx", "--table-option", "numeric_text=number")
    assert (done.code, done.out) == (0, "4")


def test_a_folder_in_another_dialect_is_appended_to_and_read():
    options = {"delimiter": "semicolon", "decimal": "comma"}
    SHIP.export({"fee": 0.5}, to="out", table_options=options)
    for _ in range(2):
        assert SHIP.solve("out", save_solution="out", table_options=options).objective == 175.5
    assert Path("out/mathprog_runs.csv").read_text().count(";175,5;") == 2


def test_text_that_would_run_as_a_formula_draws_one_warning():
    result = mathprog_io.loads(KEYED).solve({"S": FORMULAS}, save_solution="out", scenario="-5%")
    [warning] = result.warnings
    assert "'=1+1', which a spreadsheet would run" in warning
    assert "--table-option style=spreadsheet" in warning
    assert column("out/x.csv", "s") == FORMULAS


def test_in_spreadsheet_style_such_text_stays_text_and_comes_back():
    model, style = mathprog_io.loads(KEYED), {"style": "spreadsheet"}
    model.export({"S": FORMULAS}, to="out", table_options=style)
    result = model.solve("out", save_solution="out", scenario="-5%")  # the folder keeps its style
    assert (list(result["S"].S), result.warnings) == (FORMULAS, [])
    guarded = ["'=1+1", "'-20% demand", "''=already", "'@home", "'plain", "a-b"]
    assert column("out/x.csv", "s") == column("out/S.csv", "S") == guarded
    assert column("out/mathprog_runs.csv", "scenario") == ["'-5%"]
    assert column("out/mathprog_data.csv", "format_version") == ["2", "1"]


def test_a_urls_query_is_not_shown(command):
    url = "sqlite:///runs.db?timeout=31"
    said = [
        command("export", "ship.mod", "--to", url),
        command("run", "ship.mod", "-d", url, "--save-solution", url, "--json"),
        command("report", url, "--runs", "absent", "--to", "page.html"),
    ]
    for _, out, err in said:
        assert "sqlite:///runs.db" in out + err
        assert "timeout" not in out + err
