"""Behind PgBouncer, a run leaves nothing on the connections that it shares with other clients."""

import os
import signal
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from threading import Event

import psycopg
import pytest
import sqlalchemy

import mathprog_io
from mathprog_drivers.database.dialects.postgresql import PostgreSql
from mathprog_drivers.database.waiting import Waiter
from mathprog_io.plugin import TableError
from tests.support import warm
from tests.support.commands import installed
from tests.support.overlap import PATIENCE, at_once, eventually
from tests.support.pgbouncer import pooled
from tests.support.routes import require_odbc_driver

WAYS = ["psycopg", "pg8000", "odbc", "engine-psycopg", "engine-pg8000"]
COUNT = """
param n{1..1}; table i IN 'SQL' 'db' {first} 'SELECT k, v FROM t WHERE k = 1': [k], n ~ v;
set K; table j IN 'SQL' 'db' 't': K <- [k];
table o{1..1} OUT 'SQL' 'db' 'mode=replace' 't': 1 ~ k, n[1] + 1 ~ v;
"""
STATE = """
SELECT name, setting FROM pg_settings WHERE name <> 'application_name' AND name !~ '^plpgsql'
UNION SELECT 'tenant', coalesce(current_setting('app.tenant', true), '')
UNION SELECT 'role', current_user
UNION SELECT 'locks', count(*)::text FROM pg_locks
    WHERE locktype = 'advisory' AND pid = pg_backend_pid()
UNION SELECT 'prepared', name FROM pg_prepared_statements
UNION SELECT 'cursor', name FROM pg_cursors WHERE is_holdable
UNION SELECT 'temporary', relname FROM pg_class WHERE relpersistence = 't'
UNION SELECT 'process', pg_backend_pid()::text
"""


@pytest.fixture
def counter(postgresql):
    postgresql.execute("CREATE TABLE t (k INT, v INT)", "INSERT INTO t VALUES (1, 0)")
    return postgresql


@contextmanager
def connection_to(database, way, listener="SELECT set_config('app.tenant', 'north', true)"):
    """What `dsn` takes. An Engine has a `begin` listener."""
    if way == "odbc":
        require_odbc_driver(database.odbc_driver)
        yield database.odbc_string
        return
    url = database.url.replace("://", f"+{way.removeprefix('engine-')}://")
    if not way.startswith("engine"):
        yield url
        return
    # The listener's own statement must not be prepared either.
    arguments = {"prepare_threshold": None} if way.endswith("psycopg") else {}
    engine = sqlalchemy.create_engine(url, pool_size=8, connect_args=arguments)
    sqlalchemy.event.listen(engine, "begin", lambda begun: begun.exec_driver_sql(listener))
    try:
        yield engine
    finally:
        engine.dispose()


def through_pool(database, sql):
    with psycopg.connect(database.url, autocommit=True) as client:
        return dict(client.execute(sql).fetchall())


@pytest.mark.parametrize("way", WAYS)
def test_the_one_pooled_connection_is_left_as_it_was(counter, way):
    first = [
        "SET work_mem = '9MB'",
        "SET SESSION app.tenant TO 'south'",
        "SET search_path = public",
        "SELECT set_config('lock_timeout', '77s', false), pg_advisory_lock(5)",
        "DO $$ BEGIN SET random_page_cost = 9; CREATE TEMP TABLE hidden (k INT); END $$",
        "CREATE OR REPLACE TEMP VIEW copied AS SELECT 1 AS k",
        "PREPARE mine AS SELECT 1",
    ]
    model = mathprog_io.loads(
        COUNT.replace("{first}", " ".join(f'"{sql};"' for sql in first))
        + "table m{i in 1..3} OUT 'SQL' 'db' 'mode=merge' 'key=k' 'merged': i ~ k, 2 ~ v;"
        + "set S; table s IN 'SQL' 'db' \"SELECT concat(current_setting('work_mem'),"
        + " current_setting('app.tenant'), current_setting('random_page_cost')) AS k\": S <- [k];"
        + "printf {s in S} s;"
    )
    with pooled(counter, size=1) as database:
        before = through_pool(database, STATE)
        with connection_to(database, way) as dsn:
            for _ in range(2):
                assert model.solve(dsn=dsn).output == "9MBsouth9"
        assert through_pool(database, STATE) == before
    assert counter.rows("t") == [(1, 2)]


@pytest.mark.parametrize("way", WAYS)
def test_runs_take_turns_while_other_clients_use_the_pool(counter, way):
    model, finished = mathprog_io.loads(COUNT.replace("{first}", "")), Event()

    def other_client():
        with psycopg.connect(database.url, autocommit=True, prepare_threshold=None) as client:
            while not finished.is_set():
                client.execute("SELECT txid_current(), pg_sleep(0.005)")

    def runs():
        try:
            at_once([partial(model.solve, dsn=dsn)] * 6)
        finally:
            finished.set()

    with pooled(counter, size=4) as database, connection_to(database, way) as dsn:
        at_once([runs, other_client, other_client])
        locks = "SELECT 1 FROM pg_locks JOIN pg_database ON oid = database WHERE datname = '{}'"
        assert counter.execute(f"{locks.format(counter.name)} AND locktype = 'advisory'") == []
    assert counter.rows("t") == [(1, 6)]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("begins", ["before", "after"])
def test_a_commit_between_the_snapshot_and_the_locks_is_seen(counter, monkeypatch, way, begins):
    try_locks, tries = PostgreSql.try_locks, []

    def after_a_rival(dialect, locks):
        if not tries:
            tries.append(1)
            if begins == "before":
                rival.execute("UPDATE t SET v = 10")
                counter.execute("SELECT txid_current()")
            dialect.execute("SELECT 1")
            rival.execute("UPDATE t SET v = 10; COMMIT")
        return try_locks(dialect, locks)

    monkeypatch.setattr(PostgreSql, "try_locks", after_a_rival)
    stricter = "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE"
    with closing(counter.connect()) as rival, connection_to(counter, way, stricter) as dsn:
        rival.execute("BEGIN")
        mathprog_io.loads(COUNT.replace("{first}", "")).solve(dsn=dsn)
    assert counter.rows("t") == [(1, 11)]


@pytest.mark.parametrize("way", ["psycopg", "pg8000", "odbc"])
def test_a_long_query_does_not_wait_for_a_second_connection(postgresql, monkeypatch, way):
    monkeypatch.setattr("mathprog_drivers.database.waiting._QUIET_SECONDS", 0.05)
    opened, make = [], Waiter.__init__
    monkeypatch.setattr(
        Waiter,
        "__init__",
        lambda self, unit, place, connect: make(
            self, unit, place, lambda: opened.append(connect()) or opened[-1]
        ),
    )
    text = "set S; table t IN 'SQL' 'db' 'SELECT 1 AS k FROM pg_sleep(0.3)': S <- [k];"
    with pooled(postgresql, size=1) as database, connection_to(database, way) as dsn:
        assert mathprog_io.loads(text).solve(dsn=dsn).warnings == []
        if way == "odbc":  # It cannot tell a pooler, so it asks, and gets its turn after the run.
            eventually(lambda: opened)
        assert len(opened) == (way == "odbc")


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_signal_cancels_a_statement_on_a_full_pool(postgresql, tmp_path):
    (tmp_path / "m.mod").write_text("table t IN 'SQL' 'db' 'SELECT 1 AS k FROM pg_sleep(99)': [k];")
    sleeping = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
    sleeping += " AND datname = current_database()"
    with pooled(postgresql, size=1) as database, ExitStack() as stack:
        command = [installed("mathprog-io"), "run", "m.mod", "--dsn", database.url]
        process = stack.enter_context(warm.Popen(command, cwd=tmp_path))
        stack.callback(process.kill)
        eventually(lambda: postgresql.execute(sleeping))
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 130
        assert postgresql.execute(sleeping) == []


@pytest.mark.parametrize("way", WAYS)
def test_the_wait_for_a_row_has_its_limit_on_a_full_pool(counter, way):
    model = mathprog_io.loads(
        "table o{1..1} OUT 'SQL' 'db' 'mode=replace' 'lock_timeout=0' 't': 1~k;"
    )
    with pooled(counter, size=1) as database, connection_to(database, way) as dsn:
        with closing(counter.connect()) as other:
            other.execute("BEGIN; UPDATE t SET v = 5")
            with pytest.raises(TableError, match="lock timeout"):
                model.solve(dsn=dsn)
        eventually(
            lambda: not counter.execute("SELECT 1 FROM pg_locks WHERE relation = 't'::regclass")
        )
        model.solve(dsn=dsn)
    assert counter.rows("t") == [(1, None)]
