"""A SQLAlchemy Engine or URL serves wherever a URL does, and an Engine comes back as it was."""

import sqlite3
from contextlib import closing

import pytest
import sqlalchemy
from sqlalchemy import event

import mathprog_io
from mathprog_io.plugin import TableError

MODEL = """
set K; param v{K};
table t IN 'SQL' 'plan' 't': K <- [k], v;
var x{k in K} >= v[k];
minimize cost: sum{k in K} x[k];
solve;
table o{k in K} OUT 'SQL' 'plan' 'o': k, x[k] ~ x;
check cost < 100;
"""
PLAIN = "set K; param v{K}; param f default 1; var x >= f * sum{k in K} v[k]; minimize cost: x;"
LIBRARIES = [
    "sqlite+pysqlite",
    "postgresql+psycopg",
    "postgresql+pg8000",
    "mariadb+pymysql",
    "mariadb+mysqlconnector",
]


@pytest.fixture
def engine_for():
    engines = []

    def engine(url, **options):
        engines.append(sqlalchemy.create_engine(url, **options))
        return engines[-1]

    yield engine
    for each in engines:
        each.dispose()


@pytest.fixture(params=LIBRARIES)
def seeded(request, new_database):
    """A database with the table t, and its URL for one library."""
    kind, library = request.param.split("+")
    database = new_database(kind)
    database.execute("CREATE TABLE t (k VARCHAR(9), v DOUBLE PRECISION)")
    database.insert("t", [("a", 1), ("b", 2)])
    url = sqlalchemy.make_url(database.url)
    return database, url.set(drivername=f"{url.drivername}+{library}")


def run(engine, *statements):
    with engine.begin() as connection:
        for statement in statements:
            result = connection.exec_driver_sql(statement)
        return list(map(tuple, result)) if result.returns_rows else None


def test_a_url_object_keeps_its_password(seeded):
    database, url = seeded
    assert mathprog_io.loads(MODEL).solve(dsn={"plan": url}).objective == 3
    assert database.rows("o") == [("a", 1), ("b", 2)]


@pytest.mark.parametrize("name", ["100%41.db", "a@b #1.db", "план.db"])
def test_a_url_object_names_any_file(tmp_path, name):
    url = sqlalchemy.URL.create("sqlite", database=str(tmp_path / name))
    mathprog_io.loads(PLAIN).export({"K": ["a"], "v": {"a": 1}}, to=url)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_the_pool_and_the_listeners_are_used(seeded, engine_for):
    database, url = seeded
    engine, heard = engine_for(url), []
    pool = engine.pool
    for name in ("checkout", "begin", "commit", "engine_disposed"):
        event.listen(engine, name, lambda *_, name=name: heard.append(name))
    assert mathprog_io.loads(MODEL).solve(dsn=engine).objective == 3
    assert database.rows("o") == [("a", 1), ("b", 2)]
    assert set(heard) == {"checkout", "begin", "commit"}
    assert (engine.pool, pool.checkedout()) == (pool, 0)
    assert pool.checkedin()


@pytest.mark.parametrize("level", [None, "AUTOCOMMIT"])
def test_a_failed_run_is_undone_with_a_pool_of_one(seeded, engine_for, level):
    database, url = seeded
    engine = engine_for(url, pool_size=1, max_overflow=0, pool_timeout=5, isolation_level=level)
    model = mathprog_io.loads(MODEL)
    model.solve(dsn=engine)
    database.execute("UPDATE t SET v = 500")
    with pytest.raises(mathprog_io.ModelError, match="check"):
        model.solve(dsn=engine)
    assert database.rows("o") == [("a", 1), ("b", 2)]
    with engine.connect() as connection:
        connection.exec_driver_sql("DELETE FROM o")
    assert len(database.rows("o")) == (0 if level else 2)


SESSIONS = {
    "sqlite": (
        ["PRAGMA cache_size = 77"],
        "'PRAGMA cache_size = 99;' 'PRAGMA foreign_keys = 1;' \"ATTACH ':memory:' AS aside;\"",
        "SELECT * FROM pragma_cache_size, pragma_foreign_keys, pragma_busy_timeout,"
        " (SELECT count(*) FROM pragma_database_list WHERE name <> 'temp')",
    ),
    "postgresql": (
        ["SET work_mem = '7MB'", "SET app.tenant = 'mine'"],
        "\"SET work_mem = '9MB';\" \"SET timezone = 'Asia/Tokyo';\" \"SET app.tenant = 'x';\"",
        "SELECT name, setting FROM pg_settings UNION SELECT 'pid', pg_backend_pid()::text"
        " UNION SELECT 'tenant', current_setting('app.tenant')"
        " UNION SELECT 'locks', count(*)::text FROM pg_locks"
        " WHERE locktype = 'advisory' AND pid = pg_backend_pid() ORDER BY 1",
    ),
    "mariadb": (
        ["SET sql_mode = 'PIPES_AS_CONCAT', div_precision_increment = 7"],
        "\"SET time_zone = '+09:00', div_precision_increment = 9;\"",
        "SELECT @@sql_mode, @@time_zone, @@div_precision_increment, @@tx_isolation, @@autocommit,"
        " @@lock_wait_timeout, @@innodb_lock_wait_timeout, DATABASE(), CONNECTION_ID(),"
        " RELEASE_ALL_LOCKS()",
    ),
}


@pytest.mark.parametrize("ending", ["", "check 1 = 0;"])
def test_a_connection_comes_back_as_it_was(seeded, engine_for, ending):
    database, url = seeded
    own, models, state = SESSIONS[database.kind]
    engine = engine_for(url, pool_size=1, max_overflow=0)
    run(engine, *own)
    before = run(engine, state)
    with engine.connect() as connection:
        raw = connection.connection.dbapi_connection
    attributes = ("isolation_level", "prepare_threshold", "decoders")
    values = [repr(getattr(raw, name, None)) for name in attributes]
    model = mathprog_io.loads(
        f"set K; table i IN 'SQL' 'plan' {models} 't': K <- [k];"
        f"table o{{k in K}} OUT 'SQL' 'plan' 'mode=merge' 'key=k' 't': k, 5 ~ v; {ending}"
    )
    if ending:
        with pytest.raises(mathprog_io.ModelError, match="check"):
            model.solve(dsn=engine)
    else:
        model.solve(dsn=engine)
    assert run(engine, state) == before
    assert [repr(getattr(raw, name, None)) for name in attributes] == values


def test_a_failed_merge_leaves_nothing_in_the_way_of_the_next(seeded, engine_for):
    database, url = seeded
    engine = engine_for(url, pool_size=1, max_overflow=0)
    model = mathprog_io.loads(
        "param n; table o{i in 1..n} OUT 'SQL' 'p' 'mode=merge' 'key=k' 't': 'a' ~ k, 7 ~ v;"
    )
    with pytest.raises(TableError, match="two of the rows"):
        model.solve({"n": 2}, dsn=engine)
    model.solve({"n": 1}, dsn=engine)
    assert database.rows("t") == [("a", 7), ("b", 2)]


def test_what_a_begin_listener_sets_holds_for_the_run(postgresql, engine_for):
    engine = engine_for(postgresql.url.replace("postgresql", "postgresql+psycopg"))
    setting = "SELECT set_config('app.tenant', 'north', true)"
    event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(setting))
    query = "SELECT current_setting('app.tenant') AS k"
    model = mathprog_io.loads(f"set K; table i IN 'SQL' 'p' \"{query}\": K <- [k]; display K;")
    assert "north" in model.solve(dsn=engine).output


@pytest.mark.parametrize("form", ["plain", "static", "creator", "begins"])
def test_sqlite_in_memory_serves_every_argument(engine_for, form, tmp_path):
    with closing(sqlite3.connect(":memory:")) as own:
        options = {
            "static": {"poolclass": sqlalchemy.StaticPool},
            "creator": {"creator": lambda: own},
        }
        engine = engine_for("sqlite://", **options.get(form, {}))
        if form == "begins":
            event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
        model = mathprog_io.loads(PLAIN)
        model.export({"K": ["a", "b"], "v": {"a": 1, "b": 2}}, to=engine)
        assert model.solve(engine, save_solution=engine).objective == 3
        assert model.solve([engine, {"f": 2}], save_solution=engine).objective == 6
        assert run(engine, "SELECT objective FROM mathprog_runs ORDER BY 1") == [(3,), (6,)]
        run(engine, "CREATE TABLE t AS SELECT 'c' AS k, 4 AS v")
        assert mathprog_io.loads(MODEL).solve(dsn=[engine]).objective == 4
        assert run(engine, "SELECT * FROM o") == [("c", 4)]


@pytest.mark.slow
def test_duckdb_in_memory(engine_for):
    engine = engine_for("duckdb:///:memory:")
    run(engine, "CREATE TABLE t AS SELECT 'c' AS k, 4 AS v")
    model = mathprog_io.loads(MODEL)
    assert model.solve(dsn=engine, save_solution=engine).objective == 4
    with engine.begin() as connection:
        connection.exec_driver_sql("UPDATE t SET v = 500")
        with pytest.raises(TableError, match="in the middle of a transaction"):
            model.solve(dsn=engine)
    with pytest.raises(mathprog_io.ModelError, match="check"):
        model.solve(dsn=engine)
    assert run(engine, "SELECT * FROM o, (SELECT objective FROM mathprog_runs)") == [("c", 4, 4)]


@pytest.mark.cluster
def test_a_sweep_on_worker_processes(engine_for, tmp_path):
    engine = engine_for("sqlite://")
    run(
        engine,
        "CREATE TABLE t AS SELECT 'c' AS k, 4 AS v",
        "CREATE TABLE scenarios AS SELECT 'low' AS scenario, 1 AS f UNION SELECT 'high', 2",
    )
    model = mathprog_io.loads(
        PLAIN.replace("var x", "table t IN 'SQL' 'p' 't': K <- [k], v; var x")
    )
    found = model.sweep(
        scenarios=engine, dsn=engine, save_solution=engine, workers=2, output_folder=tmp_path
    )
    stored = run(engine, "SELECT scenario, objective FROM mathprog_runs")
    assert dict(stored) == dict(found[["scenario", "objective"]].values) == {"low": 4, "high": 8}


def test_two_engines_in_memory_are_two_databases(engine_for):
    first, second = engine_for("sqlite://"), engine_for("sqlite://")
    run(first, "CREATE TABLE t AS SELECT 'a' AS k")
    text = "set K; table i IN 'SQL' 'a' 't': K <- [k]; table o{k in K} OUT 'SQL' 'b' 'o': k;"
    mathprog_io.loads(text).solve(dsn={"a": first, "b": second})
    assert run(second, "SELECT name FROM sqlite_master") == [("o",)]
    assert run(first, "SELECT name FROM sqlite_master") == [("t",)]


@pytest.mark.parametrize("pool", [sqlalchemy.SingletonThreadPool, sqlalchemy.StaticPool])
def test_the_callers_open_transaction_is_neither_committed_nor_undone(engine_for, pool):
    engine = engine_for("sqlite://", poolclass=pool)
    run(engine, "CREATE TABLE t (k, v)")
    with engine.begin() as connection:
        connection.exec_driver_sql("INSERT INTO t VALUES ('a', 1)")
        with pytest.raises(TableError, match="in the middle of a transaction"):
            mathprog_io.loads(MODEL).solve(dsn=engine)
    assert run(engine, "SELECT * FROM t") == [("a", 1)]


@pytest.mark.parametrize("argument", ["dsn", "data", "save_solution"])
def test_an_open_connection_is_refused(engine_for, argument):
    refusal = pytest.raises(TypeError, match="pass a SQLAlchemy Engine or a URL")
    with engine_for("sqlite://").connect() as connection, refusal:
        mathprog_io.loads(PLAIN).solve(**{argument: connection})


def test_a_wrong_password_is_not_shown(postgresql, engine_for):
    url = sqlalchemy.make_url(postgresql.url).set("postgresql+psycopg", password="hunter/2@")
    with pytest.raises(TableError, match="password authentication failed") as failure:
        mathprog_io.loads(MODEL).solve(dsn=engine_for(url))
    assert "hunter" not in str(failure.value)
