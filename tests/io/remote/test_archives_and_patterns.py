"""A zip archive as a folder, and a pattern as one table."""

import os
from pathlib import Path

import pandas as pd
import pytest

import mathprog_io
from tests.support.archives import OPTIMUM, READING, TABLES, WRITING, under, zipped
from tests.support.commands import SHIPPING


def write(contents):
    for name, content in contents.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


@pytest.mark.parametrize(
    "contents",
    [
        TABLES,
        {"study/": "", **under("study", TABLES), "__MACOSX/study/._cost.csv": "\0"},
        under("study-1.0/data", TABLES),
        {f"study\\{name}": text for name, text in TABLES.items()},  # as PowerShell 5 writes them
        {"ship.dat": SHIPPING.partition("data;")[2].replace("Nice 25", "Nice 26")},
    ],
)
def test_a_zip_file_as_data(contents):
    write({"data.zip": zipped(contents)})
    result = mathprog_io.load("ship.mod").solve(data="data.zip")
    assert (result.objective, result.warnings) == (OPTIMUM, [])


@pytest.mark.parametrize("top", ["", "study/"])
def test_paths_lead_into_an_archive(command, top):
    write({"s.zip": zipped(under("study", {"m.mod": SHIPPING, **under("data", TABLES)}))})
    done = command("run", f"s.zip/{top}m.mod", "-d", f"s.zip/{top}data")
    assert (done.code, done.out) == (0, "Lyon sends 36\n")


def test_a_fault_names_the_file_in_the_archive(command):
    write({"d.zip": zipped(TABLES | {"supply.csv": "plant,value\nLyon,50\nLille,lots\n"})})
    place = os.path.join("d.zip", "supply.csv")
    assert f"{place}, line 3: 'lots'" in command("run", "ship.mod", "-d", "d.zip").err


def test_archives_that_cannot_be_read(command, run, monkeypatch):
    write({"cut.zip": zipped(TABLES)[:-40], "many.zip": zipped(TABLES)})
    assert (
        "cannot read cut.zip: the zip file is dam"
        in command("run", "ship.mod", "-d", "cut.zip").err
    )
    assert "cannot read no.zip: no such file" in command("run", "ship.mod", "-d", "no.zip").err
    assert "as in data.zip/costs.csv" in run(READING % ("CSV", "many.zip")).err
    monkeypatch.setenv("MATHPROG_IO_EXPANSION_MB", "0")
    write({"big.zip": zipped(TABLES | {"cost.csv": TABLES["cost.csv"] + "\n" * 10**6})})
    assert "it unpacks to over 0 MB" in command("run", "ship.mod", "-d", "big.zip").err


def test_no_member_is_copied_outside_the_temporary_folder(run, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    part = pd.DataFrame({"k": ["a"], "v": [2]}).to_parquet()
    write({"s.zip": zipped({"t/y=1/p.parquet": part, "t/../../out.parquet": part, "b": ""})})
    assert run(READING % ("Parquet", "s.zip/t")).out == "2\n"
    assert sorted(os.listdir()) == ["m.mod", "s.zip", "ship.mod"]


def test_an_archive_is_no_store_but_a_folder_of_that_name_is(command, run):
    assert "res.zip is no folder" in command("run", "ship.mod", "--save-solution", "res.zip").err
    write({"old.zip": (before := zipped(TABLES))})
    assert "can only be read" in command("run", "ship.mod", "--save-solution", "old.zip").err
    assert "can only be read" in run(WRITING % (1, "CSV", "old.zip/t.csv")).err
    assert Path("old.zip").read_bytes() == before
    os.mkdir("res.zip")
    assert command("run", "ship.mod", "--save-solution", "res.zip").code == 0
    assert Path("res.zip/mathprog_runs.csv").exists()


SALES = {
    "sales/a.csv": "k,v\na,1\nb,2\n",
    "sales/b.csv": "note;V;k\nx;4,5;c\n",
    "sales/empty.csv": "k,v\n",
    "sales/.hidden.csv": "k,v\nh,100\n",
    "sales/2030/c.csv": "k,v\nd,10\n",
}


@pytest.mark.parametrize(
    ("pattern", "total"),
    [("sales/*.csv", 7.5), ("*/*/*.csv", 10), ("sales/**/*.csv", 17.5), ("s.zip/*.csv", 7.5)],
)
def test_a_pattern_is_one_table_with_columns_matched_by_name(run, pattern, total):
    write({**SALES, "s.zip": zipped(SALES)})
    assert run(READING % ("CSV", pattern)).out == f"{total}\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k,v\nz,1\nb,3\n", "c.csv, line 3: duplicate key b in [k], first seen at sales"),
        ("k,value\nz,1\n", "c.csv has no field v"),
        ("k,v\nz,many\n", "c.csv, line 2: 'many'"),
    ],
)
def test_a_fault_names_its_own_file(run, text, message):
    write({**SALES, "sales/c.csv": text})
    assert message in run(READING % ("CSV", "sales/*.csv")).err


def test_what_is_left_out_of_one_file_costs_no_other_its_rows(run):
    write({"a.csv": "k,v\na,1\nb,2\n\nk,v\nz,50\n", "b.csv": "k,v\nc,4\n"})
    done = run(READING % ("CSV", "*.csv"))
    assert (done.out, "a.csv: line 5 looks like the start" in done.err) == ("7\n", True)


def test_wide_files_may_have_other_columns(run):
    write({"a.csv": "k,2030\na,1\n", "b.csv": "k,2040,2050\na,2,4\n"})
    model = 'set S dimen 2; param v{S}; table t IN "CSV" "*.csv" "wide=y": S <- [k, y], v;'
    assert run(model + 'printf "%g", v["a", 2030] + v["a", 2050];').out == "5"


def test_a_pattern_that_fits_nothing(run):
    assert "cannot read sales/*.csv: no such file" in run(READING % ("CSV", "sales/*.csv")).err


def test_a_file_whose_name_holds_a_star_is_that_file(run):
    if os.name == "nt":
        pytest.skip("no name holds a star")
    write({**SALES, "sales/*.csv": "k,v\ns,1000\n"})
    assert run(READING % ("CSV", "sales/*.csv")).out == "1000\n"
