"""Stored tables go on taking runs while their owners and the model change."""

import subprocess
from collections import Counter
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import mathprog_io
from mathprog_io import TableError
from tests.support import warm
from tests.support.commands import SHIPPING, installed

SHIP = mathprog_io.loads(SHIPPING)


def with_x(domain, member):
    """A model with the variable x, of which that member is 3."""
    return mathprog_io.loads(f"var x{domain} >= 3; minimize z: x{member};")


def add_column(place, table, column, definition):
    if place.database:
        place.database.execute(f"ALTER TABLE {table} ADD {column} {definition}")
    elif place.kind == "folder":
        path = Path(place.target, f"{table}.csv")
        header, *lines = path.read_text().splitlines()
        path.write_text("\n".join([f"{header},{column}", *(f"{line}," for line in lines)]))
    elif place.kind == "parquet":
        path = Path(place.target, f"{table}.parquet")
        pd.read_parquet(path).assign(**{column: None}).to_parquet(path)
    else:
        book = openpyxl.load_workbook(place.target)
        book[table].cell(1, book[table].max_column + 1, column)
        book.save(place.target)


def test_further_columns_do_not_stop_a_save(place):
    SHIP.solve(save_solution=place.target)
    for table in ("ship", "total", "mathprog_runs", "mathprog_tables"):
        add_column(place, table, "note", "VARCHAR(9)")
        add_column(place, table, "version", "INTEGER DEFAULT 7")
    model = mathprog_io.loads("var extra >= 0;" + SHIPPING.replace("fee +", "extra +"))
    result = model.solve(save_solution=place.target)
    assert result.warnings == []
    rows = [
        row[1:] for row in place.rows("ship", "run_id", "note", "version") if result.run_id in row
    ]
    blank = "" if place.kind == "folder" else None
    assert rows == [(blank, 7 if place.database else blank)] * 4
    assert ("extra", "variable") in place.rows("mathprog_tables", "object", "kind")


def test_a_further_column_that_needs_a_value_is_found_before_the_solve(command, postgresql):
    SHIP.solve(save_solution=postgresql.url)
    postgresql.execute(
        "ALTER TABLE meet ADD owner TEXT NOT NULL DEFAULT 'me'",
        "ALTER TABLE meet ALTER owner DROP DEFAULT",
    )
    done = command("run", "ship.mod", "--save-solution", postgresql.url, "--json")
    assert (done.code, "owner" in done.err, '"solve": null' in done.out) == (1, True, True)


def test_an_export_to_a_database_keeps_further_columns(sqlite):
    SHIP.export(to=sqlite.url)
    sqlite.execute("ALTER TABLE supply ADD loaded TEXT DEFAULT 'today'")
    SHIP.export({"supply[Lyon]": 60}, to=sqlite.url)
    assert sqlite.rows("supply") == [("Lille", 30, "today"), ("Lyon", 60, "today")]


def test_a_renamed_dummy_index_keeps_its_column(place):
    with_x("{i in 1..1, j in 2..2}", "[1,2]").solve(save_solution=place.target)
    result = with_x("{i in 1..1, year in 5..5}", "[1,5]").solve(save_solution=place.target)
    assert sorted(int(j) for (j,) in place.rows("x", "j")) == [2, 5]
    [warning] = result.warnings
    assert "the subscript year is stored in the column j" in warning


@pytest.mark.parametrize(
    ("domain", "member"),
    [
        ("{i in 1..1}", "[1]"),
        ("", ""),
        ("{i in 1..1, j in 2..2, k in 3..3}", "[1,2,3]"),
        ("{j in 2..2, k in 3..3}", "[2,3]"),  # j has moved, or both were renamed
    ],
)
@pytest.mark.parametrize("target", ["out", "sqlite:///out.db"])
def test_other_subscripts_are_refused(target, domain, member):
    with_x("{i in 1..1, j in 2..2}", "[1,2]").solve(save_solution=target)
    with pytest.raises(TableError, match="another shape"):
        with_x(domain, member).solve(save_solution=target)


def test_a_blank_column_among_the_subscripts_is_none_of_them(mariadb):
    SHIP.solve(save_solution=mariadb.url)
    mariadb.execute("ALTER TABLE meet ADD note TEXT AFTER market, ADD id SERIAL FIRST")
    SHIP.solve(save_solution=mariadb.url)
    assert [row[2:4] for row in mariadb.rows("meet")] == [("Paris", None), ("Nice", None)] * 2


def test_a_variable_that_became_a_constraint_is_listed_as_one(place):
    for text in ("var x >= 3; minimize z: x;", "var y; s.t. x: y >= 4; minimize z: y;") * 2:
        mathprog_io.loads(text).solve(save_solution=place.target)
    listed = place.rows("mathprog_tables", "object", "kind", "table_name")
    assert sorted(row for row in listed if row[0] == "x") == [
        ("x", "constraint", "x_2"),
        ("x", "variable", "x"),
    ]
    values = [[float(value) for (value,) in place.rows(name, "value")] for name in ("x", "x_2")]
    assert values == [[3, 3], [4, 4]]


@pytest.mark.parametrize("kind", ["sqlite", "postgresql", "mariadb", "mysql"])
def test_new_tables_are_indexed_on_the_run(new_database, kind):
    database = new_database(kind)
    SHIP.solve(save_solution=database.url)
    query = {
        "sqlite": "SELECT tbl_name FROM sqlite_master WHERE sql LIKE '%(_run_id_)'",
        "postgresql": "SELECT tablename FROM pg_indexes WHERE indexdef LIKE '%(run_id)'",
    }.get(
        kind,
        "SELECT table_name FROM information_schema.statistics"
        " WHERE table_schema = DATABASE() AND column_name = 'run_id'",
    )
    indexed = sorted(name for (name,) in database.execute(query))
    ours = ["mathprog_lineage", "mathprog_reads", "mathprog_runs"]
    assert indexed == ["limit", *ours, "meet", "ship", "total"]


@pytest.mark.slow
@pytest.mark.parametrize("place", ["folder", "workbook"], indirect=True)
def test_eight_commands_at_once_are_all_stored(place):
    """The database drivers have such a test of their own."""
    command = [installed("mathprog-io"), "run", "ship.mod", "--save-solution", place.target]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    processes = [warm.Popen([*command, "--set", f"fee={k}"], **quiet) for k in range(8)]
    said = [process.communicate()[1] for process in processes]
    assert [process.returncode for process in processes] == [0] * 8, said
    runs = place.rows("mathprog_runs", "run_id", "objective")
    assert sorted(float(objective) for _, objective in runs) == list(range(175, 183))
    assert Counter(place.rows("ship", "run_id")) == {(run_id,): 4 for run_id, _ in runs}
    assert len(place.rows("mathprog_tables", "object")) == 4
    assert list(Path().rglob(".*")) == []
