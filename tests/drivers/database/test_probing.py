"""A missing right, or a read-only session, stops the run before the solve."""

from dataclasses import replace

import pytest

import mathprog_io
from mathprog_io.plugin import TableError
from tests.support.routes import Route, only_on

FIELDS = ["k", "v"]
MERGE = ["mode=merge", "key=k", "t"]


@pytest.fixture
def limited(route):
    """Gives the route of a new user, who has these rights on table t."""
    database, user = route.db, f"u_{route.db.name}"
    route.seed()
    database.execute(
        f"CREATE USER {user} {'IDENTIFIED BY' if database.is_mysql else 'PASSWORD'} 'x'"
    )
    if not database.is_mysql:
        database.execute(f"REVOKE TEMPORARY ON DATABASE {database.name} FROM PUBLIC")

    def with_rights(rights, temporary=False):
        database.execute(f"GRANT {rights} ON t TO {user}")
        if temporary and database.is_mysql:
            database.execute(f"GRANT CREATE TEMPORARY TABLES ON {database.name}.* TO {user}")
        elif temporary:
            database.execute(f"GRANT TEMPORARY ON DATABASE {database.name} TO {user}")
        return Route(route.driver, replace(database, user=user, password="x"))

    yield with_rights
    database.execute(*[f"DROP OWNED BY {user}"] * (not database.is_mysql), f"DROP USER {user}")


@only_on("mariadb", "postgresql")
@pytest.mark.parametrize(
    ("rights", "temporary", "arguments"),
    [
        ("SELECT", False, ["t"]),
        ("SELECT", False, ["INSERT INTO t VALUES (?, ?)"]),
        ("SELECT, INSERT", False, ["UPDATE t SET k = ? WHERE v = ?"]),
        ("SELECT, INSERT", False, ["mode=replace", "t"]),
        ("SELECT, INSERT", False, ["DELETE FROM t;", "t"]),
        ("SELECT, INSERT", False, ["absent"]),
        ("SELECT, INSERT", False, ["CREATE TABLE u (k INT, v INT);", "u"]),
        ("SELECT, INSERT, UPDATE", False, MERGE),
        ("SELECT, INSERT", True, MERGE),
    ],
)
def test_a_missing_right(limited, rights, temporary, arguments):
    route = limited(rights, temporary)
    with pytest.raises(TableError, match="denied"):
        route.probe([route.connection, *arguments], FIELDS)


@only_on("postgresql")
def test_no_right_to_truncate(limited):
    route = limited("SELECT, INSERT, DELETE")
    with pytest.raises(TableError, match="denied"):
        route.probe([route.connection, "TRUNCATE TABLE t;", "t"], FIELDS)


@only_on("mariadb", "postgresql")
@pytest.mark.parametrize(
    ("rights", "temporary", "arguments"),
    [
        ("INSERT", False, ["t"]),
        ("INSERT, DELETE", False, ["mode=replace", "INSERT INTO t VALUES (?, ?)"]),
        ("SELECT, INSERT, UPDATE", True, MERGE),
    ],
)
def test_the_least_rights_suffice(route, limited, rights, temporary, arguments):
    user = limited(rights, temporary)
    user.probe([user.connection, *arguments], FIELDS)
    user.put(*arguments, k=["a"], v=[2])
    assert (("a", 2) in route.db.rows("t"), user.notices) == (True, [])


def test_a_table_to_be_made_does_not_hide_the_next_one_s_fault(route):
    route.seed()
    with route.unit():
        route.probe([route.connection, "made"], FIELDS)
        route.probe([route.connection, "INSERT INTO made VALUES (?, ?)"], FIELDS)
        route.probe([route.connection, "CREATE TABLE u (w INT);", "u"], ["w"])
        with pytest.raises(TableError, match="no column w"):
            route.probe([route.connection, "t"], ["w"])
    assert (route.db.tables(), route.notices) == (["t"], [])


@pytest.mark.parametrize("arguments", [["t"], ["absent"], ["CREATE VIEW w AS SELECT 1;", "t"]])
@pytest.mark.parametrize("kind", ["sqlite", "duckdb", "mariadb", "mysql", "postgresql"])
def test_a_read_only_session(new_database, kind, arguments):
    database = new_database(kind)
    query = {
        "sqlite": "mode=ro&uri=true",
        "duckdb": "access_mode=read_only",
        "postgresql": "options=-c%20default_transaction_read_only%3Don",
    }.get(kind, "init_command=SET SESSION TRANSACTION READ ONLY")
    route = Route("SQL", database, f"{database.url}?{query}")
    old = route.seed()
    assert route.get("t") == old
    with pytest.raises(TableError, match=r"(?i)read.only"):
        route.probe([route.connection, *arguments], FIELDS)


def test_a_column_that_needs_a_value(route):
    route.db.execute("CREATE TABLE t (k INT, a INT, b INT NOT NULL DEFAULT 1, c INT NOT NULL)")
    with pytest.raises(TableError, match="column c needs a value"):
        route.probe([route.connection, "t"], ["k"])


def test_a_missing_schema(route):
    with pytest.raises(TableError, match="absent"):
        route.probe([route.connection, "schema=absent", "t"], FIELDS)


@only_on("postgresql")
def test_no_right_to_a_serial_column_s_sequence(route, limited):
    user = limited("INSERT")
    route.db.execute("ALTER TABLE t ADD a INT GENERATED ALWAYS AS IDENTITY")
    user.probe([user.connection, "t"], FIELDS)
    route.db.execute("ALTER TABLE t ADD b SERIAL")
    with pytest.raises(TableError, match="denied for sequence t_b_seq"):
        user.probe([user.connection, "t"], FIELDS)


@only_on("mariadb", "postgresql")
def test_a_dry_run_needs_no_more_rights_than_the_run(limited):
    user = limited("INSERT, DELETE")
    text = f"table o{{i in 1..2}} OUT '{user.driver}' '{user.connection}' 'mode=replace' 't': i~v;"
    [change] = mathprog_io.loads(text).solve(dry_run=True).changes
    assert (change["added"], change["removed"], change["untried"]) == (2, None, "")
