"""Levels of columns, as pandas writes them to files, give what the DataFrame gives."""

import numpy as np
import pandas as pd
import pytest

import mathprog_io
from tests.support.tables import Tables

SETS = {"T": [1, 2], "R": ["a", "b"], "NODES": ["north", "south"], "YEARS": [2030, 2040]}


def model(names):
    sets = "".join(f"set {name} := {set(SETS[name])};" for name in names)
    domain = ", ".join(f"i{k} in {name}" for k, name in enumerate(names))
    member = ",".join(f"i{k}" for k in range(len(names)))
    return mathprog_io.loads(
        f"{sets} param p{{{domain}}} default 0; var x{{{domain}}} = p[{member}];"
        f"minimize z: sum{{{domain}}} x[{member}];"
    )


def frame(down, across):
    index, columns = (
        pd.MultiIndex.from_product([SETS[name] for name in names], names=names)
        for names in (down, across)
    )
    values = np.arange(len(index) * len(columns)).reshape(len(index), -1) + 0.5
    return pd.DataFrame(values, index if len(down) > 1 else index.get_level_values(0), columns)


def saved(table, folder, suffix):
    if suffix == "csv":
        table.to_csv(folder / "p.csv")
        return folder
    table.to_excel(folder / "book.xlsx", sheet_name="p")
    return folder / "book.xlsx"


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("down", "across", "change"),
    [
        (["T"], ["NODES", "YEARS"], lambda table: table),
        (["NODES"], ["YEARS", "T"], lambda table: table),
        (["T", "R"], ["NODES", "YEARS"], lambda table: table),
        (["T"], ["R", "NODES", "YEARS"], lambda table: table),
        (["T"], ["NODES", "YEARS"], lambda table: table.iloc[:, [0, 3]]),
        (["T"], ["NODES", "YEARS"], lambda table: table.iloc[:, :2].mask(table < 2)),
        (["T"], ["NODES", "YEARS"], lambda table: table.rename_axis(None)),
        (["T"], ["NODES", "YEARS"], lambda table: table.rename_axis(columns=[None, None])),
        (["T"], ["NODES", "YEARS"], lambda t: t.rename_axis(index=None, columns=[None, None])),
    ],
)
def test_a_file_gives_what_its_frame_gives(tmp_path, suffix, down, across, change):
    names, table = [name for name in SETS if name in down + across], change(frame(down, across))
    expected = model(names).solve(data={"p": table})["x"]["value"]
    result = model(names).solve(data=[saved(table, tmp_path, suffix)])
    assert result["x"]["value"].to_dict() == expected.to_dict()
    assert expected.sum() == table.sum().sum()
    assert not result.warnings


def test_levels_are_read_with_a_config_of_otoole(tmp_path):
    table, config = frame(["T"], ["NODES", "YEARS"]), tmp_path / "otoole.yaml"
    config.write_text("p: {type: param, default: 0}")
    result = model(["T", "NODES", "YEARS"]).solve(data=[saved(table, tmp_path, "csv"), config])
    assert result["x"]["value"].sum() == table.sum().sum()


def test_faults_name_their_cells(tmp_path):
    (tmp_path / "p.csv").write_text("NODES,north,nord\nYEARS,2030,2030\nT,,\n1,5,6\n2,x,\n")
    found = str(model(["T", "NODES", "YEARS"]).validate(data=[tmp_path]))
    assert "line 5" in found
    assert "p[1,nord,2030]" in found


def test_a_statement_names_the_joined_headings(tmp_path):
    path = saved(frame(["T"], ["NODES", "YEARS"]), tmp_path, "csv") / "p.csv"
    rows = Tables().read(
        "CSV", path, "header_rows=3", keys=["NODES | YEARS | T"], numeric=["south | 2030"]
    )
    assert rows == [(1, 2.5), (2, 6.5)]


def test_a_first_record_is_no_second_header_row(tmp_path):
    (tmp_path / "p.csv").write_text("NODES,kind,year,amount\nnorth,north,2030,5\n")
    text = "set A; set NODES; set Y; param p{NODES, A, Y}; var x = p['north', 'north', 2030];"
    sets = {"A": ["north"], "NODES": ["north"], "Y": [2030]}
    assert mathprog_io.loads(text + "minimize z: x;").solve(data=[tmp_path, sets]).objective == 5
