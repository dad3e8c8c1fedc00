"""A wait for a lock is announced, ends at a signal, and has a time limit."""

import os
import signal
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest

from mathprog_drivers.database.links.files import gate
from mathprog_io.plugin import TableError
from tests.support import warm
from tests.support.commands import installed
from tests.support.overlap import PATIENCE, at_once, eventually
from tests.support.routes import Route, only_on

MODEL = (
    "var x >= 1; minimize z: x; solve; table o{1..1} OUT {db} 'mode=replace' 't': 'a' ~ k, x ~ v;"
)


@contextmanager
def locked(route, how):
    """Another `run` holds table t, or another session holds a `row` or the whole `table`."""
    if how == "run":
        holder = Route(route.driver, route.db)
        with holder.unit():
            holder.put("UPDATE t SET v = ?", v=[1])
            yield
        return
    sql = "UPDATE t SET v = 1"
    if how == "table":
        whole = {"postgresql": "LOCK TABLE t", "sqlite": "ROLLBACK; BEGIN EXCLUSIVE"}
        sql = "LOCK TABLES t WRITE" if route.db.is_mysql else whole.get(route.db.kind, sql)
    with closing(route.db.connect()) as other, closing(other.cursor()) as cursor:
        for each in f"BEGIN; {sql}".split(";"):
            cursor.execute(each)
        yield
        cursor.execute("COMMIT")


@contextmanager
def waiting_command(route, folder):
    """A run of the command, once it has said that it waits."""
    (folder / "plan.mod").write_text(
        MODEL.replace("{db}", f"'{route.driver}' '{route.connection}'")
    )
    log = folder / "messages"
    with log.open("w") as messages:
        command = [installed("mathprog-io"), "run", "plan.mod"]
        process = warm.Popen(command, cwd=folder, stdout=messages, stderr=messages)
    try:
        eventually(
            lambda: "waiting up to 600 s for" in log.read_text() or process.poll() is not None
        )
        assert process.poll() is None, log.read_text()
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.mark.slow
@pytest.mark.parametrize("how", ["row", "table"])
def test_the_run_goes_on_once_the_lock_is_free(route, tmp_path, how):
    route.seed()
    lock = locked(route, how)
    lock.__enter__()
    with waiting_command(route, tmp_path) as process:
        lock.__exit__(None, None, None)
        assert process.wait(PATIENCE) == 0
    assert route.db.rows("t") == [("a", 1)]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(("how", "name"), [("run", "SIGINT"), ("row", "SIGTERM")])
def test_a_signal_ends_the_wait(route, tmp_path, how, name):
    old = route.seed()
    with locked(route, how), waiting_command(route, tmp_path) as process:
        process.send_signal(getattr(signal, name))
        assert process.wait(PATIENCE) == 128 + getattr(signal, name)
    assert route.db.rows("t") == old


@pytest.mark.parametrize("how", ["run", "row"])
def test_the_wait_has_a_time_limit(route, how):
    if route.db.kind == "duckdb":  # Within one process it does not wait for a row, but fails.
        how = "run"
    old = route.seed()
    with locked(route, how), pytest.raises(TableError, match='add "lock_timeout=SECONDS"'):
        route.put("mode=replace", "lock_timeout=0.1", "t", k=["a"], v=[2])
    assert route.db.rows("t") == old


@only_on("sqlite", "mariadb", "postgresql")
def test_so_has_a_reader_s(route):
    route.seed()
    with locked(route, "table"), pytest.raises(TableError, match='add "lock_timeout=SECONDS"'):
        route.get("lock_timeout=0", "t")


@pytest.mark.skipif(os.name != "posix", reason="Windows locks a file as it opens it")
@only_on("duckdb")
def test_so_has_the_wait_for_a_run_that_is_closing_the_file(route, tmp_path):
    old = route.seed()
    with ExitStack() as stack:
        with gate(Path(route.db.name), wait=True):
            process = stack.enter_context(waiting_command(route, tmp_path))
            assert "another run is opening or closing it" in (tmp_path / "messages").read_text()
            with pytest.raises(TableError, match='add "lock_timeout=SECONDS"'):
                route.get("lock_timeout=0", "t")
            assert route.db.rows("t") == old
        assert process.wait(PATIENCE) == 0
    assert route.db.rows("t") == [("a", 1)]


@pytest.mark.slow
@only_on("sqlite")
def test_a_commit_waits_for_a_reader(route):
    route.seed()
    route.db.execute("DELETE FROM t")

    def read():
        with closing(route.db.connect()) as reader:
            reader.execute("BEGIN").execute("SELECT * FROM t")
            reading.append(True)
            eventually(lambda: route.notices)

    def write():
        eventually(lambda: reading)
        route.put("t", k=["a"], v=[2])

    reading = []
    at_once([read, write])
    assert "waiting up to 600 s for another connection" in route.notices[0]
    assert route.db.rows("t") == [("a", 2)]


@pytest.mark.parametrize("route", ["SQL-postgresql"], indirect=True)
def test_a_limit_that_the_server_sets_is_kept(route):
    route.seed()
    route.db.execute(f"ALTER DATABASE {route.db.name} SET lock_timeout = '50ms'")
    with locked(route, "row"), pytest.raises(TableError, match="lock timeout"):
        route.put("mode=replace", "t", k=["a"], v=[2])


@pytest.mark.parametrize("text", ["soon", "-1", "nan", ""])
def test_a_limit_is_a_number_of_seconds(sqlite, text):
    with pytest.raises(TableError, match="option lock_timeout is a number of seconds"):
        Route("SQL", sqlite).put(f"lock_timeout={text}", "t", k=[1])
