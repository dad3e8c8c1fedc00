"""Runs that write the same table end as if one ran after the other."""

import os
import sqlite3
import time
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest
import sqlalchemy

import mathprog_io
from mathprog_drivers.database.links import Link
from mathprog_io.plugin import TableError
from tests.support import warm
from tests.support.commands import installed
from tests.support.databases import FILE_KINDS
from tests.support.effort import usually
from tests.support.overlap import at_once, model_of, step
from tests.support.routes import FEWER_SERVERS, WITH_POOLER, Route, only_on, open_route

# The costly tests have ODBC, and they have the pooler, but not the two together.
_REPEATS = usually(["ODBC-postgresql-pooled"], thorough=[])
on_fewer_routes = pytest.mark.parametrize(
    "route", [pair for pair in WITH_POOLER if pair not in _REPEATS], indirect=True
)

RUNS = range(1, 9)
FEW_RUNS = range(1, 5)  # for the tests with many cases: three still queue behind one
SOLVED = "param run; var x >= 1; minimize z: x; solve;\n"
LINGER = step("linger")  # It holds the unit open, so that the runs surely overlap.


@pytest.fixture(params=WITH_POOLER)
def route(request, new_database):
    return open_route(request.param, new_database)


@pytest.fixture(autouse=True)
def _linger(steps):
    steps["linger"] = partial(time.sleep, 0.05)


def out(table, arguments=""):
    return f"table o_{table}{{i in 1..3}} OUT {{db}} {arguments} '{table}': i ~ k, run ~ v;\n"


def run_all(route, text_of, runs=RUNS, **options):
    models = [model_of(route, SOLVED + text_of(run)) for run in runs]
    results = at_once([partial(m.solve, {"run": r}, **options) for r, m in enumerate(models, 1)])
    assert [w for result in results for w in result.warnings if "waiting" not in w] == []
    return results


def last_writer(database, table):
    rows = database.rows(table)
    assert rows == [(k, rows[0][1]) for k in (1, 2, 3)]
    return rows[0][1]


@pytest.mark.slow
@on_fewer_routes
@pytest.mark.parametrize("exists", [False, True])
@pytest.mark.parametrize("arguments", ["'mode=replace'", "'mode=merge' 'key=k'"])
def test_one_run_s_rows_remain(route, arguments, exists):
    if exists:
        route.seed([], k="INT")
    run_all(route, lambda _: out("t", arguments) + LINGER, FEW_RUNS)
    assert last_writer(route.db, "t") in FEW_RUNS


@pytest.mark.slow
@on_fewer_routes
def test_appending_to_a_table_that_each_would_create(route):
    run_all(route, lambda _: out("t") + LINGER, FEW_RUNS)
    assert route.db.rows("t") == [(k, run) for k in (1, 2, 3) for run in FEW_RUNS]


@pytest.mark.slow
@on_fewer_routes
@pytest.mark.parametrize("name", ["'{}'", "if x > 0 then '{}' else 'other'"])
def test_several_tables_in_different_orders(route, name):
    for table in "abc":
        route.seed([], table=table, k="INT")

    def text_of(run):
        a, b, c = (out(t, "'mode=replace'").replace(f"'{t}'", name.format(t)) for t in "abc")
        c = c.replace("'mode=replace'", "'DELETE FROM c;'")
        return LINGER.join([a, b + c] if run % 2 else [c + b, a])

    run_all(route, text_of, FEW_RUNS)
    assert len({last_writer(route.db, table) for table in "abc"}) == 1


COUNT = (
    "param n{1..1}; table i IN {db} 'SELECT k, v FROM t WHERE k = 1': [k], n ~ v;\n"
    "set K; table j IN {db} 't': K <- [k];\n"
    f"{LINGER}"
    "table o{1..1} OUT {db} {target}: 1 ~ k, n[1] + 1 ~ v;\n"
)


@pytest.mark.slow
@on_fewer_routes
@pytest.mark.parametrize(
    "target", ["'mode=replace' 't'", "'mode=merge' 'key=k' (if n[1] < 99 then 't' else 'u')"]
)
def test_reading_and_then_writing_loses_no_update(route, target):
    route.seed([(1, 0)], k="INT")
    run_all(route, lambda _: COUNT.replace("{target}", target), FEW_RUNS)
    assert route.db.rows("t") == [(1, 4)]


@pytest.mark.slow
@only_on("sqlite")
def test_a_pragma_does_not_cut_the_transaction_in_two(route):
    route.seed([(1, 0)], k="INT")
    target = "'mode=replace' 'PRAGMA foreign_keys = ON;' 't'"
    run_all(route, lambda _: COUNT.replace("{target}", target))
    assert route.db.rows("t") == [(1, 8)]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sqlite", "duckdb", "mariadb", "postgresql"])
def test_runs_that_share_an_engine(new_database, kind):
    route = Route("SQL", new_database(kind), "plan")
    route.seed([(1, 0)], k="INT")
    library = {"mariadb": "+pymysql", "postgresql": "+psycopg"}.get(kind, "")
    url = route.db.url.replace(":", f"{library}:", 1)
    engine = sqlalchemy.create_engine(url, pool_size=8)
    try:
        run_all(route, lambda _: COUNT.replace("{target}", "'mode=replace' 't'"), dsn=engine)
    finally:
        engine.dispose()
    assert route.db.rows("t") == [(1, 8)]


def test_a_commit_through_an_engine_waits_for_a_reader_of_the_file(sqlite):
    route = Route("SQL", sqlite, "plan")
    route.seed([(1, 0)], k="INT")
    engine = sqlalchemy.create_engine(sqlite.url)
    reader = sqlite3.connect(sqlalchemy.make_url(sqlite.url).database, check_same_thread=False)
    hold = "BEGIN; SELECT * FROM t"
    sqlalchemy.event.listen(engine, "commit", lambda _: reader.executescript(hold))
    sqlalchemy.event.listen(engine, "handle_error", lambda _: reader.rollback())
    model = model_of(route, SOLVED + out("t", "'mode=replace'"))
    with closing(reader):
        model.solve({"run": 7}, dsn=engine)
    engine.dispose()
    assert last_writer(sqlite, "t") == 7


def test_a_connection_that_comes_from_a_table(postgresql, sqlite):
    route = Route("SQL", postgresql)
    route.seed([(1, 0)], k="INT")
    sqlite.execute("CREATE TABLE s (k, url)", f"INSERT INTO s VALUES (1, '{postgresql.url}')")
    text = f"param url{{1..1}} symbolic; table s IN 'SQL' '{sqlite.url}' 's': [k], url;\n"
    text += COUNT.replace("{target}", "'mode=replace' 't'").replace("{db}", "'SQL' url[1]")
    run_all(route, lambda _: text)
    assert postgresql.rows("t") == [(1, 8)]


def test_two_databases_in_different_orders(postgresql, mariadb):
    a, b = (out(t, "'mode=replace'") for t in "ab")
    b = b.replace("{db}", f"'SQL' '{mariadb.url}'")
    run_all(Route("SQL", postgresql), lambda run: LINGER.join([a, b] if run % 2 else [b, a]))
    assert last_writer(postgresql, "a") == last_writer(mariadb, "b")


@only_on("mariadb", "postgresql", among=WITH_POOLER)
def test_a_writer_holds_up_neither_readers_nor_other_tables(route, steps):
    old = route.seed([(1, 0)], k="INT")
    other = model_of(route, SOLVED + out("u", "'lock_timeout=0'"))
    rival = model_of(route, SOLVED + out("t", "'lock_timeout=0'"))

    def meanwhile():
        other.solve({"run": 2})
        assert route.get("lock_timeout=0", "t") == old
        with pytest.raises(TableError, match="gave up after waiting 0 s for another run"):
            rival.solve({"run": 3})

    steps["linger"] = meanwhile
    model_of(route, SOLVED + out("t", "'mode=replace'") + LINGER).solve({"run": 1})
    assert (last_writer(route.db, "t"), last_writer(route.db, "u")) == (1, 2)


@pytest.mark.slow
@on_fewer_routes
def test_runs_that_fail_take_nothing_from_those_that_do_not(route, tmp_path):
    """They would drop the table that they made, and remove the file."""
    if route.db.kind in FILE_KINDS:
        route = Route(route.driver, replace(route.db, name=str(tmp_path / "new" / "plan.db")))
    model = model_of(route, SOLVED + out("t") + LINGER + "check run mod 4 = 0;")

    def run(number):
        if number % 4 == 0:
            return model.solve({"run": number})
        with pytest.raises(mathprog_io.ModelError, match="check"):
            model.solve({"run": number})

    at_once([partial(run, number) for number in RUNS])
    assert route.db.rows("t") == [(k, run) for k in (1, 2, 3) for run in (4, 8)]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*FILE_KINDS, *FEWER_SERVERS])
def test_eight_processes_replace_merge_and_save(new_database, kind, tmp_path):
    database = new_database(kind)
    text = SOLVED.replace(">= 1", ">= run")
    text += out("r", "'mode=replace'") + out("m", "'mode=merge' 'key=k'")
    (tmp_path / "plan.mod").write_text(text.replace("{db}", "'SQL' 'plan'"))
    command = [installed("mathprog-io"), "run", "plan.mod", "--dsn", database.url]
    command += ["--save-solution", database.url]
    run = partial(warm.run, cwd=tmp_path, capture_output=True, text=True)
    for done in at_once([partial(run, [*command, "--set", f"run={r}"]) for r in RUNS]):
        assert done.returncode == 0, done.stderr
    assert last_writer(database, "r") == last_writer(database, "m")
    stored = database.execute("SELECT run_id FROM x")
    assert sorted(stored) == sorted(database.execute("SELECT run_id FROM mathprog_runs"))
    assert len(stored) == len(set(stored)) == 8
    objectives = database.execute("SELECT objective FROM mathprog_runs")
    assert sorted(objectives) == [(run,) for run in RUNS]
    assert sorted(database.execute("SELECT object FROM mathprog_tables")) == [("x",), ("z",)]
    assert list(tmp_path.rglob(".*")) == []


@pytest.mark.skipif(os.name != "posix", reason="Windows locks a file as it opens it")
def test_no_run_opens_a_duckdb_file_while_another_opens_or_closes_it(duckdb, monkeypatch):
    import fcntl

    route, file, calls = Route("SQL", duckdb), Path(duckdb.name), []

    def behind_the_gate(name, function):
        def call(*given, **named):
            if name == "open" or given[0].connection is not None:
                with file.with_name(".test.db.gate").open() as gate, pytest.raises(BlockingIOError):
                    fcntl.flock(gate, fcntl.LOCK_EX | fcntl.LOCK_NB)
                calls.append(name)
            return function(*given, **named)

        return call

    library = pytest.importorskip("duckdb")
    monkeypatch.setattr(library, "connect", behind_the_gate("open", library.connect))
    monkeypatch.setattr(Link, "close", behind_the_gate("close", Link.close))
    route.put("t", k=["a"], v=[1])
    assert route.get("t") == [("a", 1)]
    assert (calls, list(file.parent.iterdir())) == (["open", "close"] * 2, [file])


@pytest.mark.parametrize("kind", ["mariadb", "postgresql"])
def test_a_run_does_not_wait_for_its_own_other_connection(new_database, kind):
    """Both connections need the same lock, though they name its table differently."""
    plan = new_database(kind)
    if kind == "postgresql":
        plan.execute("CREATE SCHEMA results")
        store, schema, table = f"{plan.url}?options=-csearch_path%3Dresults", "results", "t"
    else:
        other = new_database(kind)
        store, schema, table = other.url, other.name, f"{other.name}.t"
    model = model_of(
        Route("SQL", plan), SOLVED + out("t", "'lock_timeout=0'").replace("'t'", f"'{table}'")
    )
    options = {"schema": schema, "lock_timeout": "0"}
    model.solve({"run": 1}, save_solution=store, table_options=options)
    assert (len(plan.rows(table)), len(plan.rows(f"{schema}.x"))) == (3, 1)
