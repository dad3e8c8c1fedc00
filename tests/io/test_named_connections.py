"""`dsn:NAME`, MATHPROG_IO_DSN_NAME, and table options for one side of a run."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import mathprog_io
from mathprog_core.tables.connections import Connections

WRITER = 'table t{1..1} OUT "SQL" "erp" "written": 1~n;'


def tables_in(file):
    with closing(sqlite3.connect(file)) as database:
        return {name for (name,) in database.execute("SELECT name FROM sqlite_master")}


@pytest.mark.parametrize("by_variable", [False, True])
def test_a_name_serves_every_command(command, monkeypatch, by_variable):
    flags = () if by_variable else ("--dsn", "my-erp=sqlite:///e.db")
    if by_variable:
        monkeypatch.setenv("MATHPROG_IO_DSN_MY_ERP", "sqlite:///e.db")
    for words in (
        "export ship.mod --to dsn:my-erp",
        "validate ship.mod -d dsn:my-erp",
        "run ship.mod -d dsn:my-erp --save-solution dsn:my-erp",
        "report dsn:my-erp --to runs.html",
    ):
        done = command(*words.split(), *flags)
        assert (done.code, "Warning" in done.err) == (0, False), done.err
    assert {"cost", "ship", "mathprog_runs"} <= tables_in("e.db")
    assert {path.name for path in Path().iterdir()} == {"ship.mod", "e.db", "runs.html"}


def test_a_name_serves_in_python():
    import sqlalchemy

    model, dsn = mathprog_io.load("ship.mod"), {"erp": sqlalchemy.create_engine("sqlite://")}
    model.export(to="dsn:erp", dsn=dsn)
    result = model.solve("dsn:erp", dsn=dsn, save_solution="dsn:erp")
    assert result.objective == 175
    assert not any("--dsn" in warning for warning in result.warnings)
    mathprog_io.report("dsn:erp", to="runs.html", dsn=dsn)
    assert result.run_id in Path("runs.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("written", ["erp", "dsn:erp"])
def test_the_variable_serves_a_table_statement(run, monkeypatch, written):
    monkeypatch.setenv("MATHPROG_IO_DSN_ERP", "sqlite:///e.db")
    assert run(WRITER.replace("erp", written)).code == 0
    assert tables_in("e.db") == {"written"}


def test_the_command_line_wins_and_then_the_variable_with_the_name():
    environ = {"MATHPROG_IO_DSN_ERP": "x://named", "MATHPROG_IO_DSN": "x://general"}
    assert Connections(["erp=x://given"], environ).resolve("erp") == "x://given"
    assert Connections(["x://given"], environ).resolve("erp") == "x://given"
    assert Connections([], environ).resolve("erp") == "x://named"
    assert Connections([], environ).resolve("crm") == "x://general"


def test_an_unknown_name_is_refused_with_the_nearest(command, monkeypatch):
    monkeypatch.setenv("MATHPROG_IO_DSN_STORE", "sqlite:///s.db")
    done = command("run", "ship.mod", "--save-solution", "dsn:stoer", "--dsn", "sqlite:///e.db")
    assert (done.code, done.out) == (2, "")
    assert "Did you mean store?" in done.err
    assert "MATHPROG_IO_DSN_STOER" in done.err
    assert [path.name for path in Path().iterdir()] == ["ship.mod"]


@pytest.mark.parametrize("text", ["me:hush@host/db", "mysql://me:hush@host/db"])
def test_a_misplaced_password_is_not_repeated(command, monkeypatch, text):
    monkeypatch.setenv("MATHPROG_IO_DSN_ERP", text.replace("://", ":/"))
    for target in ("dsn:erp", f"dsn:{text}"):
        done = command("run", "ship.mod", "--save-solution", target)
        assert done.code == 2
        assert "hush" not in done.err.lower()


def test_a_folder_with_a_connections_name_gets_a_hint(run):
    done = run(WRITER, "--dsn", "erp=sqlite:///e.db", "--save-solution", "erp")
    assert "For the connection, write dsn:erp." in done.err
    assert Path("erp/mathprog_runs.csv").exists()


@pytest.mark.parametrize(
    "options",
    [("input.delimiter=;", "results.delimiter=|"), ("results.delimiter=|", "delimiter=;")],
)
def test_table_options_differ_between_input_and_results(command, options):
    assert command("export", "ship.mod", "--to", "in", "--table-option", "delimiter=;").code == 0
    flags = [f"--table-option={option}" for option in options]
    assert command("run", "ship.mod", "-d", "in", "--save-solution", "out", *flags).code == 0
    assert Path("out/ship.csv").read_text().startswith("run_id|plant|")


def test_an_option_for_one_side_must_serve_that_side(command):
    flags = "run", "ship.mod", "--save-solution", "out", "--table-option"
    assert "takes the table option input.delimiter" in command(*flags, "input.delimiter=;").err
    assert "Did you mean results.delimiter?" in command(*flags, "result.delimiter=;").err
    assert "put input. or results." in command(*flags, "a=1", "--table-option", "a=2").err
