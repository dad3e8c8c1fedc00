"""However a run of the command fails, the old rows stay, and no password is shown."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest

from mathprog_io._cli import main
from tests.support import warm
from tests.support.commands import installed
from tests.support.databases import FILE_KINDS
from tests.support.routes import (
    FEWER_PAIRS,
    WITH_MYSQL_DRIVER,
    Route,
    only_on,
    require_odbc_driver,
)
from tests.support.servers import PASSWORD, SERVER_KINDS

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and named pipes")

SOLVED = "var x >= 1; minimize cost: x; solve;\n"
FIRST = "table first{i in 1..3} OUT {db} 'DELETE FROM t;' 't': 'new' & i ~ k, x ~ v;\n"
# Nobody reads the pipe, so this run cannot reach its commit.
ENDLESS = (
    "table big{i in 1..1000000} OUT {db} 'DELETE FROM t;' 't': 'n' & (i mod 999) ~ k, i ~ v;\n"
    "printf 'done' > 'pipe';\n"
)


def write_model(folder, route, model):
    (folder / "plan.mod").write_text(
        model.replace("{db}", f"'{route.driver}' '{route.connection}'")
    )


def clean_failure(route, code, output):
    """What a run printed, if it has failed cleanly."""
    assert code != 0, output
    assert "Traceback" not in output
    passwords = {PASSWORD, route.db.password} - {""}
    assert not any(part in output for p in passwords for part in (p[:6], p[-6:])), output
    return output


@pytest.fixture
def failure(tmp_path, monkeypatch, capfd):
    """Runs the command in this process, and returns what it printed as it failed."""
    monkeypatch.chdir(tmp_path)

    def run(route, model, *options):
        write_model(tmp_path, route, model)
        code = main.execute(["run", "plan.mod", *options])
        return clean_failure(route, code, "".join(capfd.readouterr()))

    return run


class Command:
    """The command as a process of its own, to be stopped, limited, or searched for passwords."""

    def __init__(self, folder, route, model, *options, **popen):
        write_model(folder, route, model)
        self._route = route
        self.process = warm.Popen(
            [installed("mathprog-io"), "run", "plan.mod", *options],
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            **popen,
        )

    def failure(self):
        try:
            output, _ = self.process.communicate(timeout=120)
        finally:
            self.process.kill()
        return clean_failure(self._route, self.process.returncode, output)


def start_endless(folder, route):
    """Returns once the database holds new rows that are not committed."""
    os.mkfifo(folder / "pipe")
    database = route.db
    size = os.path.getsize(database.name) if database.kind in FILE_KINDS else 0
    command = Command(folder, route, SOLVED + ENDLESS)
    while command.process.poll() is None:
        if database.kind in FILE_KINDS:
            has_begun = os.path.getsize(database.name) > size + 100_000
        elif database.kind == "postgresql":
            has_begun = database.execute("SELECT pg_relation_size('t') > 100000") == [(True,)]
        else:
            dirty = "SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED"
            has_begun = database.execute(dirty, "SELECT 1 FROM t WHERE k = 'n500' LIMIT 1")
        if has_begun:
            return command
        time.sleep(0.05)
    pytest.fail(command.failure())


def limit_file_size(size):
    """For a new process. To it, the limit is a disk with no more room."""
    resource = pytest.importorskip("resource")

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    return limit


@contextmanager
def private_route(own_server, pair):
    """A route to a server that no other test uses."""
    driver, kind = pair.split("-")
    with own_server(kind) as local, local.server.new_database() as database:
        if driver == "ODBC":
            require_odbc_driver(database.odbc_driver)
        yield local, Route(driver, database)


@pytest.mark.parametrize("creates", ["nothing", "an earlier table", "the failing table"])
def test_a_constraint_violation_in_the_second_table(route, failure, creates):
    old = route.seed()
    made = FIRST.replace("'DELETE FROM t;' 't'", "'made'")
    violation = "table second{i in 1..3} OUT {db} 'u': 'same' ~ k, i ~ v;"
    second = violation if creates == "nothing" else made + violation
    if creates == "the failing table":
        # Servers refuse text in a new table's number column; SQLite needs an index to refuse.
        index = "'CREATE UNIQUE INDEX one ON made (k);' " * (route.db.kind == "sqlite")
        second = made + violation.replace("'u'", f"{index}'made'").replace(
            "i ~ v", "(if i = 2 then 'x' else i) ~ v"
        )
    route.seed(table="u", k="VARCHAR(9) PRIMARY KEY")
    output = failure(route, SOLVED + FIRST + second)
    is_text = creates == "the failing table"
    if route.db.kind == "duckdb":  # It has no savepoints to find the row with, but names the value.
        assert ("convert string 'x'" if is_text else 'duplicate key "same"') in output
    elif is_text and route.driver == "ODBC" and route.db.is_mysql:
        assert "row 2: 'x' in field v is not a number" in output
    else:
        assert "row 2 (k='same', v=" in output
    assert (route.db.tables(), route.db.rows("t"), route.db.rows("u")) == (["t", "u"], old, old)


def test_a_failed_check_after_tables_and_files(route, failure, tmp_path):
    old = route.seed()
    (tmp_path / "plan.csv").write_text("old")
    model = SOLVED + FIRST + "table f{1..1} OUT 'CSV' 'plan.csv': x; check x > 5;"
    assert "check" in failure(route, model)
    assert (route.db.rows("t"), (tmp_path / "plan.csv").read_text()) == (old, "old")


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_signal_in_mid_write(route, tmp_path, name):
    old = route.seed()
    command = start_endless(tmp_path, route)
    command.process.send_signal(getattr(signal, name))
    command.failure()
    assert route.db.rows("t") == old


SERVER_PAIRS = [pair for pair in FEWER_PAIRS if pair.endswith(SERVER_KINDS)]


@posix_only
@pytest.mark.parametrize("pair", SERVER_PAIRS)
def test_the_server_stops_in_mid_write(own_server, failure, tmp_path, pair):
    with private_route(own_server, pair) as (local, route):
        old = route.seed()
        command = start_endless(tmp_path, route)
        local.kill()
        pipe = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
        try:
            assert "cannot " in command.failure()
            assert "cannot connect" in failure(route, SOLVED + FIRST)
        finally:
            os.close(pipe)
            local.start()
        assert route.db.rows("t") == old


@pytest.mark.parametrize("pair", SERVER_PAIRS)
def test_the_server_s_disk_fills_up(own_server, tmp_path, pair):
    with private_route(own_server, pair) as (local, route):
        old = route.seed(k="TEXT")
        local.kill()
        megabytes = 48 if route.db.kind == "mysql" else 16  # more than the server's own files
        local.start(preexec_fn=limit_file_size(megabytes << 20))
        model = ENDLESS.partition("\n")[0].replace("'n' &", f"'{'n' * 300}' &")
        assert "cannot write table t" in Command(tmp_path, route, SOLVED + model).failure()
        local.kill()
        local.start()
        assert route.db.rows("t") == old


@pytest.mark.slow
@only_on("sqlite")
def test_a_full_disk_under_sqlite(route, tmp_path):
    old = route.seed()
    file = Path(route.db.name)
    before = file.read_bytes()
    model = SOLVED + ENDLESS.partition("\n")[0]
    assert "disk" in Command(tmp_path, route, model, preexec_fn=limit_file_size(1 << 20)).failure()
    assert file.read_bytes() == before  # already, with no journal for a later reader to play back
    assert route.db.rows("t") == old


def test_a_query_that_fails_in_mid_read(route, failure):
    old = route.seed([(str(n), n) for n in range(5)], v="BIGINT")
    value = "abs(-9223372036854775805 - v)"
    model = f"set S; param p{{S}}; table q IN {{db}} 'SELECT k, {value} AS p FROM t': S <- [k], p;"
    assert "cannot read" in failure(route, model + SOLVED + FIRST)
    assert route.db.rows("t") == old


@pytest.mark.parametrize(
    "route", [pair for pair in WITH_MYSQL_DRIVER if pair.endswith(SERVER_KINDS)], indirect=True
)
def test_a_wrong_login_stops_the_run_before_the_solve(route, tmp_path):
    wrong = Route(route.driver, replace(route.db, password="Wrong7Secret"))
    output = Command(tmp_path, wrong, SOLVED + FIRST, "--log", "run.log").failure()
    assert "cannot connect" in output
    assert "ptimal" not in output
    assert "Wrong7Secret" not in (tmp_path / "run.log").read_text()


READ = "set S; table q IN {db} 't': S <- [k];\n"
NAMED = READ.replace("{db}", "'SQL' 'plan'")


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (READ.replace("'t'", "'absent'"), []),
        (READ.replace("'t'", "'SELECT FROM FROM'"), ["--json"]),
        (READ.replace("[k]", "[absent]"), []),
        (READ.replace("[k]", "[k"), []),
        (READ.replace("S <-", "T <-"), []),
        (READ.replace("'t'", "'colour=red' 't'"), []),
        (READ.replace("{db}", "'Oops' '{url}'"), []),
        (READ.replace("{db}", "'CSV' '{url}'"), []),
        (READ.replace("{db}", "'ODBC' 'DRIVER=absent;PWD={password}'"), []),
        (READ.replace("{db}", "'SQL' 'absent://u:{password}@/d'"), []),
        (READ.replace("{db}", "'SQL' '{url}?absent=1&password={password}'"), []),
        (READ.replace("{db}", "'ODBC' 'DSN=absent;PW' & 'D={head}' & '{tail}'"), []),
        (READ.replace("{db}", "'ODBC' 'DSN=absent;PWD={head}'\n& '{tail}' & oops"), []),
        (READ + NAMED.replace(" S", " T"), ["--dsn", "{url}"]),
        (NAMED.replace("'t'", "'absent'"), ["--dsn", "plan={url}", "--json"]),
        (NAMED.replace("'t'", "'absent'"), []),
        (NAMED, ["--dsn", "u:{password}@h/d"]),
        (NAMED, ["--dns={url}"]),
        (NAMED, ["{url}"]),
        (NAMED, ["--tmlim", "{url}"]),
        (READ + "param p{S}; table r IN {db} 't': [k], p ~ k;", []),
        (READ + "var x >= 2; s.t. c: x <= 1; solve;" + FIRST, ["--json"]),
        (SOLVED + FIRST.replace("x ~ v", "1 / (i - 2) ~ v"), []),
        (SOLVED + FIRST.replace("x ~ v", "'text' ~ v"), []),
    ],
)
def test_no_failure_shows_the_password(mariadb, tmp_path, monkeypatch, model, options):
    route = Route("MySQL", mariadb)
    route.seed()
    password = mariadb.password
    parts = {"url": mariadb.url, "password": password, "head": password[:7], "tail": password[7:]}

    def filled(text):
        for name, value in parts.items():
            text = text.replace(f"{{{name}}}", value)
        return text

    monkeypatch.setenv("MATHPROG_IO_DSN", mariadb.url)
    assert Command(tmp_path, route, filled(model), *map(filled, options)).failure()
