"""One transaction for each database in a unit of work, and what is said where that cannot be."""

import os
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mathprog_core.tables.exchange import Exchange
from mathprog_io.plugin import TableError
from tests.support.overlap import drop_connections, eventually
from tests.support.routes import WITH_POOLER, Route, only_on, require_odbc_driver
from tests.support.tables import output


class Failure(Exception):
    pass


def fail_after(route, work):
    with pytest.raises(Failure), route.unit():  # noqa: PT012
        work()
        raise Failure


@pytest.mark.parametrize("kind", ["sqlite", "mariadb", "mysql", "postgresql"])
def test_spellings_of_one_database_share_a_transaction(new_database, kind):
    database = new_database(kind)
    require_odbc_driver(database.odbc_driver)
    database.execute("CREATE TABLE t (k INT PRIMARY KEY)")
    spellings = [("SQL", database.url), ("ODBC", database.odbc_string), ("MySQL", database.url)]
    if kind == "sqlite":
        spellings.append(("SQL", f"sqlite:///{os.path.relpath(database.name)}"))
    else:
        query = "?charset=utf8mb4" if database.is_mysql else "?application_name=plan"
        spellings.append(("SQL", database.url + query))
    notices = []
    exchange = Exchange(notices.append)
    with exchange.unit_of_work():
        for number, spelling in enumerate(spellings):
            template = "INSERT INTO t SELECT COALESCE(MAX(k), 0) + 1 + ? FROM t"
            exchange.write(output([*spelling, "SELECT 1;", template], ["k"]), [[_floats(number)]])
        assert database.rows("t") == []
    assert (database.rows("t"), notices) == ([(1,), (3,), (6,), (10,)], [])


def _floats(*values):

    return np.array(values, float)


@only_on("mariadb", "postgresql", among=WITH_POOLER)
def test_two_logins_draw_a_warning(route):
    route.seed()
    user = f"u_{route.db.name}"
    login = "IDENTIFIED BY" if route.db.is_mysql else "PASSWORD"
    route.db.execute(f"CREATE USER {user} {login} 'x@:/?#%é'", f"GRANT SELECT ON t TO {user}")
    other = replace(route.db, user=user, password="x@:/?#%é")
    try:
        with route.unit():
            route.put("t", k=["a"], v=[2])
            assert route.read([other.url, "t"], ["k"]) == [("old",)]
        assert "two different logins" in route.notices[0]
        with pytest.raises(TableError, match="denied"):
            route.probe([other.url, "t"], ["k", "v"])
    finally:
        route.db.execute("DROP TABLE t", f"DROP USER {user}")


def test_creating_a_table_commits_nothing_and_is_undone(route):
    old = route.seed()

    def work():
        assert route.get("t") == old
        route.put("mode=replace", "t", k=["a"], v=[2])
        route.put("u", k=["b"], v=[3])
        route.put("mode=merge", "key=k", "u", k=["b"], v=[4])
        assert route.get("u") == [("b", 4)]

    fail_after(route, work)
    assert (route.db.tables(), route.db.rows("t"), route.notices) == (["t"], old, [])


@only_on("mariadb")
def test_a_new_table_that_another_run_has_filled_is_kept(route):
    def work():
        route.put("t", k=[1])
        route.db.insert("t", [(2,)])

    fail_after(route, work)
    assert route.db.rows("t") == [(2,)]


def test_a_model_s_own_commit_does_not_end_the_unit(route):
    old = route.seed()
    fail_after(route, lambda: route.put("BEGIN;", "DELETE FROM t;", "COMMIT;", "t", k=["a"], v=[2]))
    assert route.db.rows("t") == old


@only_on("sqlite", "postgresql", among=WITH_POOLER)
def test_drop_and_create_are_undone(route):
    old = route.seed()
    fail_after(route, lambda: route.put("DROP TABLE t;", "CREATE TABLE t (k INT);", "t", k=[1]))
    assert (route.db.rows("t"), route.notices) == (old, [])


@only_on("mariadb")
@pytest.mark.parametrize("statement", ["TRUNCATE t;", "/* old */ drop table t;"])
def test_statements_that_commit_at_once_draw_a_warning(route, statement):
    route.seed()
    route.put(statement, "t", k=["a"], v=[2])
    assert route.db.rows("t") == [("a", 2)]
    assert "commits at once" in route.notices[0]


@only_on("mariadb")
@pytest.mark.parametrize("engine", ["MyISAM", "Aria"])
def test_a_table_without_transactions_draws_a_warning(route, engine):
    engine = engine if route.db.kind == "mariadb" else "MyISAM"
    route.db.execute(f"CREATE TABLE t (k INT PRIMARY KEY) ENGINE={engine}")
    route.put("t", k=[1])
    assert "has no transactions" in route.notices[0]
    failing = Route(route.driver, route.db)
    with pytest.raises(TableError, match="Duplicate entry"):
        failing.put("t", k=[2, 1, 3])
    assert "has no transactions" in failing.notices[0]
    assert route.db.rows("t") == [(1,), (2,)]
    clearing = Route(route.driver, route.db)
    clearing.put(f"DELETE FROM {route.db.name}.t;", "u", k=[1])
    assert "has no transactions" in clearing.notices[0]


def test_a_unit_cannot_commit_after_a_failed_write_is_ignored(route):
    old = route.seed(k="VARCHAR(9) PRIMARY KEY")
    with pytest.raises(TableError, match="an earlier statement there failed"), route.unit():  # noqa: SIM117
        with pytest.raises(TableError):
            route.put("DELETE FROM t;", "t", k=["a", "a"], v=[1, 2])
    assert route.db.rows("t") == old


def test_a_unit_commits_after_looking_for_a_table_that_is_not_there(route):
    with route.unit():
        route.put("t", k=["a"], v=[1])
        with pytest.raises(TableError, match="absent"):
            route.get("absent")
        route.put("t", k=["b"], v=[2])
    assert route.db.rows("t") == [("a", 1), ("b", 2)]


def test_a_deferred_constraint_fails_before_any_database_commits(sqlite, postgresql):
    route = Route("SQL", postgresql)
    route.seed([], k="INT UNIQUE DEFERRABLE INITIALLY DEFERRED")
    with pytest.raises(TableError, match=r"cannot commit .*duplicate key"), route.unit():  # noqa: PT012
        route.write([sqlite.url, "t"], {"k": [1]})
        route.put("t", k=[1, 1])
    assert sqlite.tables() == postgresql.rows("t") == []


def test_a_failure_between_two_commits_is_reported(sqlite, postgresql):
    route = Route("SQL", postgresql)
    sqlite.execute("CREATE TABLE t (k INT)")
    with closing(sqlite.connect()) as reader:
        reader.execute("BEGIN").execute("SELECT * FROM t")
        with pytest.raises(TableError) as failure, route.unit():  # noqa: PT012
            route.put("t", k=[1])
            route.write([f"{sqlite.url}?timeout=0", "t"], {"k": [1]})
    assert "database is locked" in failure.value.message
    assert "Already committed, and not undone: table t in postgresql://" in str(failure.value)
    assert (postgresql.rows("t"), sqlite.rows("t")) == ([(1,)], [])


@only_on("mariadb", "postgresql")
def test_no_connection_outlasts_its_unit(route):
    route.seed()
    with route.unit():
        route.get("t")
        route.put("u", k=[1])
        route.probe([route.connection, "t"], ["k"])
        eventually(lambda: len(route.db.other_sessions()) == 1)
    eventually(lambda: not route.db.other_sessions())


@only_on("mariadb", "postgresql")
def test_a_dropped_connection_matters_only_once_it_has_written(route):
    old = route.seed()
    with route.unit():
        route.get("t")
        drop_connections(route.db)
        assert route.get("t") == old
        drop_connections(route.db)
    with pytest.raises(TableError, match="cannot commit"), route.unit():  # noqa: PT012
        route.put("mode=replace", "t", k=["a"], v=[2])
        drop_connections(route.db)
    assert route.db.rows("t") == old


def test_probing(route):
    old = route.seed()
    for arguments in (["DELETE FROM t;", "t"], ["absent"], ["DROP TABLE t;", "t"]):
        route.probe([route.connection, *arguments], ["k", "w" if "DROP" in arguments[0] else "v"])
    assert (route.db.tables(), route.db.rows("t"), route.notices) == (["t"], old, [])
    with pytest.raises(TableError, match="no column w"):
        route.probe([route.connection, "DELETE FROM t;", "t"], ["k", "w"])
    with pytest.raises(TableError, match="marks in the template"):
        route.probe([route.connection, "INSERT INTO t VALUES (?, ?)"], ["k"])
    with pytest.raises(TableError, match="absent"):
        route.probe([route.connection, "INSERT INTO absent VALUES (?)"], ["k"])


@only_on("sqlite")
def test_a_sqlite_file_is_made_only_by_a_write_that_lasts(route, tmp_path):
    file = tmp_path / "new" / "folder" / "plan 100%.db"
    route = Route(route.driver, replace(route.db, name=str(file)))
    with pytest.raises(TableError, match=r"there is no database file .*plan 100%\.db"):
        route.get("t")
    route.probe([route.connection, "t"], ["k"])
    fail_after(route, lambda: route.put("t", k=[1]))
    assert list(tmp_path.iterdir()) == []
    route.put("t", k=[1])
    assert (Path(route.db.name).exists(), route.db.rows("t")) == (True, [(1,)])


@only_on("sqlite")
def test_sqlite_s_settings_take_effect(route):
    route.db.execute("CREATE TABLE p (k INT PRIMARY KEY)", "CREATE TABLE t (k REFERENCES p)")
    with pytest.raises(TableError, match="FOREIGN KEY"):
        route.put("PRAGMA foreign_keys = ON;", "t", k=[1])


@only_on("mariadb")
def test_lock_tables_neither_commits_nor_hides_other_tables(route):
    old, other = route.seed(), route.seed(table="u")

    def work():
        route.put("t", k=["first"], v=[2.0])
        route.put("LOCK TABLES t WRITE;", "t", k=["second"], v=[3.0])
        assert route.get("u") == other

    fail_after(route, work)
    assert route.db.rows("t") == old
    assert any("LOCK TABLES is skipped" in warning for warning in route.notices)
