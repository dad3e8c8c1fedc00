"""The job of docs/nightly-job.md, with the page's own files and commands, on each database."""

import re
import secrets
import shlex
from dataclasses import replace
from pathlib import Path

import pytest

from tests.support.commands import PROJECT
from tests.support.databases import Database

PAGE = (PROJECT / "docs" / "nightly-job.md").read_text(encoding="utf-8")
FILES = dict(re.findall(r'(?s)title="(.+?)"\n(.*?)```', PAGE))
COMMANDS = "".join(re.findall(r"(?s)```sh tested\n(.*?)```", PAGE)).splitlines()


@pytest.fixture(params=["sqlite", "postgresql", "mariadb", "mysql"])
def erp(request, new_database, monkeypatch):
    """The page's database. On a server, the store's login may use the schema history alone."""
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")
    is_file = request.param == "sqlite"
    database = Database("sqlite", "dev.db") if is_file else new_database(request.param)
    database.execute(*FILES["erp.sql"].split(";")[:-1])
    if is_file:
        yield database
        return
    login = replace(database, user=f"archivist_{secrets.token_hex(4)}", password="hush")
    if database.is_mysql:
        login = replace(login, name="history")
        rights = f"CREATE USER {login.user} IDENTIFIED BY 'hush'", "GRANT ALL ON history.*"
    else:
        rights = f"CREATE USER {login.user} PASSWORD 'hush'", "GRANT ALL ON SCHEMA history"
    database.execute("CREATE SCHEMA history", rights[0], f"{rights[1]} TO {login.user}")
    monkeypatch.setenv("ERP_URL", database.url)
    monkeypatch.setenv("STORE_URL", login.url)
    yield database
    cascade = "" if database.is_mysql else " CASCADE"
    database.execute(f"DROP SCHEMA history{cascade}", f"DROP USER {login.user}")


def test_the_pages_commands_leave_one_plan_for_each_day(erp, command):
    def carry_out(line):
        words = shlex.split(line if erp.kind == "sqlite" else line.replace("env dev", "env prod"))
        done = command(*words[1:])
        warnings = [each for each in done.err.splitlines() if each.startswith("Warning")]
        assert (done.code, "hush" in done.err) == (0, False), done.err
        assert [each for each in warnings if "two different logins" not in each] == []

    def plan(day):
        rows = erp.execute(f"SELECT id, promised, made FROM plan WHERE day = '{day}' ORDER BY id")
        return [(order, promised and str(promised), made) for order, promised, made in rows]

    rehearsal, thursday, wednesday, *looking_back = COMMANDS
    carry_out(rehearsal)
    assert erp.rows("plan") == erp.rows("plan_run") == []
    carry_out(thursday)
    other_day = plan("2030-01-03")
    assert [row[:2] for row in other_day] == [("B1", "2030-01-03")]
    carry_out(wednesday)
    promised = [("A1", None), ("A2", "2030-01-02"), ("A3", "2030-01-02")]
    assert [row[:2] for row in plan("2030-01-02")] == promised

    erp.execute("DELETE FROM orders WHERE id = 'A3'")
    carry_out(wednesday)
    assert [row[:2] for row in plan("2030-01-02")] == [("A1", "2030-01-02"), ("A2", None)]
    assert plan("2030-01-03") == other_day
    runs = erp.rows("plan_run")
    assert [row[2:] for row in runs] == [("optimal", profit, 0) for profit in (400, 1350, 900)]
    if erp.kind == "sqlite":
        stored = Database("sqlite", "history.db").execute("SELECT run_id FROM mathprog_runs")
    else:
        stored = erp.execute("SELECT run_id FROM history.mathprog_runs")
    assert sorted(stored) == [row[:1] for row in runs]

    erp.execute("DROP TABLE orders")
    for line in looking_back:
        carry_out(line)
    assert erp.tables() == ["machines", "plan", "plan_run"]
    assert erp.rows("plan_run") == runs
