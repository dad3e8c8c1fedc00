"""Where `-d` finds an object's data, and what it says of the tables that nothing read."""

import os
from pathlib import Path

import pandas as pd
import pytest

from mathprog_io import TableError, loads
from tests.support.data_tables import values, write_folder, write_workbook

MODEL = loads("""
    set P; set ARCS within P cross P; param n := 3;
    param cap{P} default 0; param owner{p in P} symbolic default ''; param km{ARCS} default 0;
    param rate default 0; param tax default 0; param title symbolic default '';
""")
P = {"P": "P\nLyon\nLille\n"}


def test_tables_whose_names_differ_only_by_case():
    model = loads("set C default {1}; param c{C} default 0;")
    assert values(model.solve(write_folder({"c": "C,value\n1,5\n"}, "one")), "c") == [5]
    folder = write_folder({"C": "C\n2\n", "c_2": "C,value\n2,6\n"})
    assert values(model.solve(folder), "c") == [6]
    os.rename("d/C.csv", "d/c.csv")  # as PostgreSQL would name it
    assert values(model.solve(folder), "c") == [6]
    write_folder({"C": "C\n2\n", "c": "C,value\n2,7\n"}, "both")
    if len(os.listdir("both")) == 2:  # Windows cannot hold both
        result = model.solve("both")
        assert (values(result, "c"), result.warnings) == ([7], [])


@pytest.mark.parametrize(
    "header", ["P,cap,owner", "p,Cap,OWNER", ",cap,owner", "site,cap,owner", "site,cap,owner,note"]
)
def test_parameters_as_columns_of_their_sets_table(write, header):
    more = ",x" * header.endswith("note")
    result = MODEL.solve(write({"P": f"{header}\nLyon,10,Ada{more}\nLille,,Bo{more}\n"}))
    assert (values(result, "cap"), values(result, "owner")) == ([10, 0], ["Ada", "Bo"])
    assert result.warnings[-1].startswith("cap, owner are read from the table of P, ")


def test_a_sets_table_with_units(write):
    text = "P,Cap (MW),owner\n,MW,\nLyon,10,Ada\nLille,5,Bo\n\nfuel,price,unit\ngas,3,t\n"
    result = MODEL.solve(write({"P": text}))
    assert values(result, "owner") == ["Ada", "Bo"]
    assert (result["P"]["P"].tolist(), values(result, "cap")) == (["Lyon", "Lille"], [10, 5])
    units, other, _ = result.warnings
    assert "2 looks like a row of units" in units
    assert "6 looks like the start of another table" in other


@pytest.mark.parametrize("headings", ["cap (low),cap (high)", "cap_mw,age", "cap (2030),age"])
def test_a_column_that_only_begins_like_a_parameter_is_listed(write, headings):
    result = MODEL.solve(write({"P": f"P,{headings}\nLyon,1,2\n"}))
    [warning] = result.warnings
    assert values(result, "cap") == [0]
    assert f"column {headings.split(',')[0]} of" in warning


def test_a_column_of_a_set_of_pairs(write):
    assert values(MODEL.solve(write(P | {"ARCS": "from,to,km\nLyon,Lille,7\n"})), "km") == [7]


def test_a_column_only_fills_an_object_with_no_other_data(write):
    tables = write({"P": "P,cap\nLyon,10\n"})
    Path("cap.dat").write_text("param cap := Lyon 1;")
    result = MODEL.solve([tables, "cap.dat"])
    [warning] = result.warnings
    assert values(result, "cap") == [1]
    assert warning.startswith("column cap of ")
    assert warning.endswith(" is not read.")
    assert MODEL.solve([tables, {"cap": {"Lyon": 2}}]).warnings == []
    assert values(MODEL.solve([tables, write_folder({"cap": "P,cap\nLyon,3\n"}, "e")]), "cap") == [
        3
    ]
    Path("t.csv").write_text("k,cap\nLyon,4\n")
    model = loads("set P; param cap{P}; table t IN 'CSV' 't.csv': [k], cap;")
    assert values(model.solve(tables), "cap") == [4]


def test_a_column_added_to_an_export_is_not_read():
    MODEL.export({"P": ["Lyon"]}, to="d")
    Path("d/P.csv").write_text("P,cap\nLyon,10\n")
    result = MODEL.solve("d")
    assert values(result, "cap") == [0]
    assert result.warnings == [f"column cap of {Path('d/P.csv')} is not read."]


@pytest.mark.parametrize("header", ["name,value", "Parameter,Value", "what,value", ",0"])
def test_scalars_in_a_table_of_names_and_values(write, header):
    result = MODEL.solve(write({"Settings": f"{header}\nrate,5%\nTax,20\ntitle,Plan B\n"}))
    assert [values(result, name) for name in ("rate", "tax", "title")] == [[0.05], [20], ["Plan B"]]
    assert result.warnings[-1].startswith("rate, tax, title are read from ")


def test_settings_with_a_decimal_comma_and_a_note():
    folder = write_folder({"options": "name;value;note\nrate;0,05;a year\ntitle;x;\ntax;;\n"})
    result = MODEL.solve(folder)
    assert (values(result, "rate"), values(result, "tax")) == ([0.05], [0])


def test_settings_in_a_database(sqlite):
    sqlite.execute(
        "CREATE TABLE settings (name TEXT, value TEXT)",
        "INSERT INTO settings VALUES ('rate', '0.05'), ('title', 'x')",
    )
    assert values(MODEL.solve(sqlite.url), "rate") == [0.05]


def test_rows_of_settings_that_give_nothing_are_named(write):
    result = MODEL.solve(write({"s": "name,value\nrate,1\ntx,2\nn,4\n"}))
    assert values(result, "n") == [3]
    assert [line.split()[0] for line in result.warnings[-1].splitlines()] == ["these", "tx", "n"]


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ({"s": "name,value\nrate,high\n"}, "2: 'high' in field value is not a number"),
        ({"s": "name,value\nrate,1\nrate,2\n"}, "3: duplicate key rate"),
        ({"s": "name,value\nrate,1\n", "t": "name,value\nrate,2\n"}, "rate has data in .* and in "),
    ],
)
def test_a_fault_in_settings_is_named(write, tables, complaint):
    with pytest.raises(TableError, match=complaint):
        MODEL.solve(write(tables))


def write_file(suffix):
    if suffix == ".csv.gz":
        write_folder({"cap.csv.gz": "P,value\nLyon,4\n"})
    elif suffix in (".json", ".jsonl"):
        frame = pd.DataFrame({"P": ["Lyon"], "value": [4]})
        frame.to_json(f"d/cap{suffix}", orient="records", lines=suffix == ".jsonl")
    elif suffix == ".parquet":
        pd.DataFrame({"value": [4]}, index=["Lyon"]).to_parquet("d/cap.parquet")
    else:
        table = "table t{p in {'Lyon'}} OUT 'xBASE' 'd/cap.dbf' 'C(9)N(5)': p ~ P, 4 ~ CAP;"
        loads(table).solve()


@pytest.mark.parametrize("suffix", [".csv.gz", ".parquet", ".dbf", ".json", ".jsonl"])
def test_other_files_in_a_folder(suffix):
    write_folder(P)
    write_file(suffix)
    result, path = MODEL.solve("d"), Path(f"d/cap{suffix}")
    assert (values(result, "cap"), result.warnings) == ([4, 0], [f"cap is read from {path}."])
    result = MODEL.solve(write_folder({"cap": "P,value\nLyon,1\n"}))
    assert values(result, "cap") == [1, 0]
    assert result.warnings == [f"{path} is not read, as cap has data from elsewhere."]


def test_two_files_for_one_object_are_both_named():
    write_folder(P)
    write_file(".csv.gz")
    write_file(".parquet")
    with pytest.raises(TableError, match=r"cap\.csv\.gz and in .*cap\.parquet"):
        MODEL.solve("d")


def test_one_warning_lists_what_nothing_read(write):
    tables = P | {"cap": "P,cap,owner\nLyon,1,Ada\n", "notes": "a\nb\n", "rates": "value\n1\n"}
    [warning] = MODEL.solve(write(tables)).warnings
    heading, near, column, other = warning.splitlines()
    assert heading == "these are not read:"
    assert near.endswith("no object has that table. Did you mean rate?")
    assert column.startswith("  column owner of ")
    assert "notes" in other


def test_stored_runs_and_the_models_own_tables_are_not_unread(write):
    target = write(P)
    model = loads("set P; var x{P} >= 1; minimize z: sum{p in P} x[p];")
    model.solve(target, save_solution=target)
    assert model.solve(target).warnings == []
    book = write_workbook(P | {"extra": "k\n1\n"}, "own.xlsx")
    model = loads("set P; set K; table t IN 'Excel' 'own.xlsx' 'extra': K <- [k];")
    assert model.solve(book).warnings == []


def test_a_data_file_of_defaults_combines_with_tables(write):
    model = loads("set P; param cap{P}; param rate; param tax{P};")
    Path("more.dat").write_text("param cap default 9 := ; param default 2 : tax := ;")
    tables = write(P | {"cap": "P,value\nLyon,1\n", "tax": "P,value\n"})
    for sources in ([tables, "more.dat"], ["more.dat", tables]):
        result = model.solve(sources)
        assert (values(result, "cap"), values(result, "tax")) == ([1, 9], [2, 2])
    Path("more.dat").write_text("param cap default 9 := Lille 2;")
    with pytest.raises(TableError, match="cap already has data"):
        model.solve([tables, "more.dat"])
