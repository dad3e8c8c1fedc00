"""Databases that are reached through SQLAlchemy alone: Firebird, and ones that we do not know."""

import pytest
import sqlalchemy
from sqlalchemy.dialects.postgresql.psycopg import PGDialect_psycopg
from sqlalchemy.dialects.sqlite.pysqlite import SQLiteDialect_pysqlite

import mathprog_io
from mathprog_io.plugin import TableError
from tests.support.commands import SHIPPING
from tests.support.routes import Route, require_firebird


class Stranger(SQLiteDialect_pysqlite):
    """SQLite under another name. Like DuckDB's library, it commits unless it is told to begin."""

    name = "stranger"
    driver = "plain"
    supports_statement_cache = False

    def connect(self, *arguments, **options):
        return super().connect(*arguments, **options, isolation_level=None)

    def do_begin(self, connection):
        connection.execute("BEGIN")


@pytest.fixture
def stranger(sqlite, monkeypatch):
    monkeypatch.setitem(sqlalchemy.dialects.registry.impls, "stranger", lambda: Stranger)
    return Route("SQL", sqlite, f"stranger:///{sqlite.name}")


@pytest.fixture
def firebird(tmp_path, monkeypatch):
    """Firebird's engine runs inside the process that opens the file."""
    require_firebird()
    for name in ("FIREBIRD_LOCK", "FIREBIRD_TMP"):
        monkeypatch.setenv(name, str(tmp_path.parent))
    from firebird.driver import create_database

    file = tmp_path / "plan.fdb"
    create_database(str(file), user="sysdba", charset="UTF8").close()
    return Route("SQL", None, f"firebird+firebird://sysdba@/{file}?charset=UTF8")


@pytest.fixture(params=["stranger", "firebird"])
def other(request):
    return request.getfixturevalue(request.param)


def test_a_table_is_made_and_used_in_one_unit(other):
    with other.unit():
        other.put("index=k", "t", k=["a", "Zürich"], v=[0.1 + 0.2, 2])
        other.put("mode=merge", "key=k", "t", k=["Zürich", "c"], v=[3, 4])
    assert sorted(other.get("t")) == [("Zürich", 3), ("a", 0.1 + 0.2), ("c", 4)]


def test_a_failure_undoes_rows_and_tables(other):
    other.put("t", k=["old"], v=[1])
    text = (
        "table a{1..1} OUT 'SQL' 'x' 'DELETE FROM t;' 'INSERT INTO t (v) VALUES (?)': 2 ~ v;"
        "table b{1..1} OUT 'SQL' 'x' 'made': 2 ~ v; check 1 = 0;"
    )
    with pytest.raises(mathprog_io.ModelError, match="check"):
        mathprog_io.loads(text).solve(dsn=other.connection)
    assert other.get("t") == [("old", 1)]
    with pytest.raises(TableError, match=r"(?i)no such table|table unknown"):
        other.get("made", fields=["v"])


def test_a_merge_refuses_a_key_that_comes_twice(other):
    with pytest.raises(TableError, match=r"two of the rows to merge have the key \(a\)"):
        other.put("mode=merge", "key=k", "t", k=["a", "b", "a"], v=[1, 2, 3])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:stranger.* has no transactions")
def test_a_model_is_exported_and_stored(other):
    mathprog_io.loads(SHIPPING).export(to=other.connection)
    model = mathprog_io.loads(SHIPPING.partition("data;")[0])
    for _ in range(2):
        assert model.solve(other.connection, save_solution=other.connection).objective == 175
    counts = other.get("SELECT run_id AS k, COUNT(*) AS v FROM ship GROUP BY run_id")
    assert [count for _, count in counts] == [4, 4]


def test_an_unknown_database_draws_a_warning_before_the_first_write(stranger):
    stranger.seed()
    stranger.get("t")
    assert stranger.notices == []
    stranger.probe([stranger.connection, "made"], ["k"])
    assert "has no transactions that mathprog-io knows of" in stranger.notices[0]


@pytest.mark.parametrize("kind", ["mariadb", "postgresql"])
def test_a_url_cannot_turn_transactions_off(new_database, kind):
    database = new_database(kind)
    route = Route("SQL", database, f"{database.url}?autocommit=true")
    old = route.seed(k="VARCHAR(9) PRIMARY KEY")
    with pytest.raises(TableError, match=r"(?i)duplicate"):
        route.put("mode=replace", "t", k=["a", "a"], v=[1, 2])
    assert database.rows("t") == old


@pytest.mark.filterwarnings("ignore:stranger.* has no transactions")
@pytest.mark.parametrize("name", ["snowflake", "bigquery", "stranger"])
def test_an_index_is_made_only_where_the_database_takes_one(stranger, monkeypatch, name):
    monkeypatch.setattr(Stranger, "name", name)
    mathprog_io.loads(SHIPPING).solve(save_solution=stranger.connection)
    indexes = stranger.db.execute("SELECT 1 FROM sqlite_master WHERE type = 'index'")
    assert (len(stranger.db.rows("ship")), bool(indexes)) == (4, name == "stranger")


def test_a_relative_of_postgresql_gets_none_of_its_locks(postgresql, monkeypatch):
    class Cockroach(PGDialect_psycopg):
        name = "cockroachdb"
        supports_statement_cache = False

    monkeypatch.setitem(
        sqlalchemy.dialects.registry.impls, "cockroachdb.psycopg", lambda: Cockroach
    )
    route = Route("SQL", postgresql, postgresql.url.replace("postgresql", "cockroachdb+psycopg"))
    locks = "SELECT 1 FROM pg_locks JOIN pg_database ON oid = database WHERE locktype = 'advisory'"
    with route.unit():
        route.put("t", k=["a"], v=[1])
        assert postgresql.execute(f"{locks} AND datname = current_database()") == []
    assert (postgresql.rows("t"), route.notices) == ([("a", 1)], [])


def test_scope_keep_and_a_dry_run(other):
    other.put("t", k=["a", "b"], v=[1, 1])
    other.put("mode=replace", "scope=k", "t", k=["a"], v=[2])
    other.put("mode=merge", "key=k", "keep=v", "t", k=["b", "c"], v=[3, 3])
    text = "".join(
        f"table {name}{{i in 1..2}} OUT 'SQL' '{other.connection}' 'mode=replace' '{name}': i~v;"
        for name in ("t", "made")
    )
    old, new = mathprog_io.loads(text).solve(dry_run=True).changes
    assert (old["added"], old["removed"], new["added"]) == (2, 3, 2)
    assert (bool(old["untried"]), bool(new["untried"])) == ("stranger" in other.connection, True)
    assert sorted(other.get("t")) == [("a", 2), ("b", 1), ("c", 3)]
