"""The options schema and index, generated columns, and MySQL's settings for primary keys."""

from dataclasses import replace

import pytest

import mathprog_io
from mathprog_io.plugin import TableError
from tests.support.commands import SHIPPING
from tests.support.effort import usually
from tests.support.routes import Route, only_on, require_odbc_driver

IDENTITY = "CREATE TABLE t (k INT GENERATED ALWAYS AS IDENTITY, v FLOAT8)"


def indexed_columns(database):
    if database.is_mysql:
        return [row[4] for row in database.execute("SHOW INDEX FROM t")]
    query = {
        "sqlite": "SELECT c.name FROM pragma_index_list('t') i, pragma_index_info(i.name) c",
        "postgresql": "SELECT attname FROM pg_attribute JOIN pg_index ON attrelid = indexrelid"
        " WHERE indrelid = 't'::regclass ORDER BY attnum",
    }[database.kind]
    return [name for (name,) in database.execute(query)]


@only_on("sqlite", "mariadb", "postgresql")
def test_a_new_table_is_indexed_even_after_its_namesake_was_renamed(route):
    route.put("index=K, v", "t", k=["a"], v=[1], w=[2])
    assert indexed_columns(route.db) == ["k", "v"]
    route.db.execute("ALTER TABLE t RENAME TO earlier")
    route.put("index=w", "t", k=["a"], v=[1], w=[2])
    route.put("index=k", "t", k=["a"], v=[1], w=[2])
    assert indexed_columns(route.db) == ["w"]
    with pytest.raises(TableError, match="index x is not among the fields"):
        route.probe([route.connection, "index=x", "u"], ["k"])


@pytest.mark.parametrize("kind", ["duckdb", "mariadb", "mysql", "postgresql"])
def test_a_schema_takes_a_statement_s_table_and_a_stored_model(new_database, kind):
    route = Route("SQL", new_database(kind))
    schema = new_database(kind).name if route.db.is_mysql else "plan"
    route.db.execute(f"CREATE SCHEMA IF NOT EXISTS {schema}")
    route.put(f"schema={schema}", "t", k=["a"], v=[1])
    assert route.get(f"schema={schema}", "t") == route.db.rows(f"{schema}.t") == [("a", 1)]
    url, options = route.db.url, {"table_options": {"schema": schema}}
    mathprog_io.loads(SHIPPING).export(to=url, **options)
    model = mathprog_io.loads(SHIPPING.partition("data;")[0])
    for _ in range(2):
        assert model.solve(url, save_solution=url, **options).objective == 175
    assert (len(route.db.rows(f"{schema}.ship")), route.db.tables()) == (8, [])


@pytest.mark.parametrize("sql", [["DELETE FROM t;", "t"], ["INSERT INTO t VALUES (?)"], ["a.t"]])
def test_a_schema_is_refused_where_it_would_not_apply(sqlite, sql):
    with pytest.raises(TableError, match="option schema needs a table's name alone"):
        Route("SQL", sqlite).put("schema=main", *sql, k=[1])


@only_on("postgresql")
@pytest.mark.parametrize("last", ["t", "INSERT INTO t VALUES (?, ?)"])
def test_a_generated_always_column_takes_no_value(route, last):
    route.db.execute(IDENTITY)
    with pytest.raises(TableError, match="GENERATED ALWAYS"):
        route.probe([route.connection, last], ["k", "v"])
    with pytest.raises(TableError, match="GENERATED ALWAYS"):
        route.put(last, k=[1], v=[2])
    route.put("INSERT INTO t OVERRIDING SYSTEM VALUE VALUES (?, ?)", k=[7], v=[2])
    assert route.db.rows("t") == [(7, 2)]


@only_on("sqlite", "mariadb", "postgresql", "duckdb")
def test_a_merge_on_a_generated_key_can_update_but_not_add(route):
    computed = "CREATE TABLE t (n INT DEFAULT 0, k INT GENERATED ALWAYS AS (n + 1), v FLOAT8)"
    route.db.execute(IDENTITY if route.db.kind == "postgresql" else computed)
    route.db.execute("INSERT INTO t (v) VALUES (5)")
    route.probe([route.connection, "mode=merge", "key=k", "t"], ["k", "v"])
    route.put("mode=merge", "key=k", "t", k=[1], v=[6])
    with pytest.raises(TableError, match=r"(?i)generated"):
        route.put("mode=merge", "key=k", "t", k=[1, 2], v=[7, 8])
    assert route.get("t") == [(1, 6)]


@pytest.fixture(scope="module", params=["usual", "latest"])
def own_mysql(request, own_server):
    """A server whose global settings a test may change."""
    with own_server("mysql", latest=request.param == "latest") as local:
        yield local.server


@pytest.mark.parametrize(
    ("own_mysql", "required", "generated"),
    [
        *[("usual", 1, 0), ("usual", 0, 1)],
        *usually(
            [], thorough=[("usual", 0, 0), ("usual", 1, 1), ("latest", 1, 0), ("latest", 0, 1)]
        ),
        *[("latest", 0, 0), ("latest", 1, 1)],
    ],
    indirect=["own_mysql"],
    scope="module",
)
def test_the_main_job_on_mysql(own_mysql, required, generated):
    own_mysql.database().execute(
        f"SET GLOBAL sql_require_primary_key = {required}",
        f"SET GLOBAL sql_generate_invisible_primary_key = {generated}",
    )
    with own_mysql.new_database() as database:
        require_odbc_driver(database.odbc_driver)
        database.execute("CREATE TABLE keyed (k INT PRIMARY KEY, v DOUBLE)")
        for driver in ("MySQL", "SQL", "ODBC"):
            route = Route(driver, database)
            route.probe([route.connection, "mode=merge", "key=k", "keyed"], ["k", "v"])
            route.put("mode=merge", "key=k", "keyed", k=[1], v=[len(driver)])
            route.put(driver.lower() + "_t", k=["a"], v=[1])
            route.put(f"INSERT INTO {driver.lower()}_t VALUES (?, ?)", k=[7], v=[2])
            route.put("mode=merge", "key=k", driver.lower() + "_t", k=["a", "b"], v=[3, 4])
            assert database.rows(driver.lower() + "_t") == [("7", 2), ("a", 3), ("b", 4)]
            assert (database.rows("keyed"), route.notices) == ([(1, len(driver))], [])
        for _ in range(2):
            mathprog_io.loads(SHIPPING).export(to=database.url)
            model = mathprog_io.loads(SHIPPING.partition("data;")[0])
            assert model.solve(database.url, save_solution=database.url).objective == 175
        totals = database.execute("SELECT SUM(value) FROM ship GROUP BY run_id")
        assert totals == [(65,), (65,)]


def test_a_mariadb_server_that_requires_primary_keys(own_server):
    with own_server("mariadb") as local, local.server.new_database() as database:
        database.execute("SET GLOBAL innodb_force_primary_key = 1")
        route = Route("SQL", database)
        route.put("t", k=["a"], v=[1])
        route.put("mode=merge", "key=k", "t", k=["a", "b"], v=[3, 4])
        for _ in range(2):
            mathprog_io.loads(SHIPPING).solve(save_solution=database.url)
        assert (database.rows("t"), len(database.rows("ship"))) == ([("a", 3), ("b", 4)], 8)


def test_a_mysql_server_that_is_read_only(own_mysql):
    with own_mysql.new_database() as database:
        database.execute("CREATE USER plain", f"GRANT ALL ON {database.name}.* TO plain")
        plain = Route("SQL", replace(database, user="plain", password=""))
        database.execute("SET GLOBAL read_only = 1")
        try:
            with pytest.raises(TableError, match="read-only"):
                plain.probe([plain.connection, "t"], ["k"])
            Route("SQL", database).probe([database.url, "t"], ["k"])  # An administrator may write.
        finally:
            database.execute("SET GLOBAL read_only = 0")
