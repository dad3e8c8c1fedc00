"""A unit of work reads one snapshot, and a model's own BEGIN is honoured or warned of."""

from contextlib import closing

import pytest

from mathprog_io.plugin import TableError
from tests.support.overlap import at_once, drop_connections, eventually, model_of, step
from tests.support.routes import WITH_POOLER, only_on, open_route

TWO_READS = (
    "param a{1..1}; param b{1..1};\n"
    "table ta IN {db} {first} 'SELECT 1 AS k, v FROM a': [k], a ~ v;\n"
    f"{step('between')}"
    "table tb IN {db} {second} 'SELECT 1 AS k, v FROM b': [k], b ~ v;\n"
    "printf '%g', a[1] + b[1];\n"
)


@pytest.fixture(params=WITH_POOLER)
def route(request, new_database):
    return open_route(request.param, new_database)


@pytest.fixture
def accounts(route, steps):
    """Runs two reads of 100, between which another session moves 100 from the first."""
    if route.db.kind == "sqlite":
        route.db.execute("PRAGMA journal_mode = WAL")  # Otherwise a writer waits for readers.
    for table in "ab":
        route.seed([("x", 100)], table=table)
    move = "BEGIN", "UPDATE a SET v = 0", "UPDATE b SET v = 200", "COMMIT"
    steps["between"] = lambda: route.db.execute(*move)

    def run(first="", second="", more="", **options):
        text = TWO_READS.replace("{first}", first).replace("{second}", second)
        return model_of(route, text + more).solve(**options)

    return run


@only_on("sqlite", "mariadb", "postgresql", among=WITH_POOLER)
@pytest.mark.parametrize("second", ["", "'CREATE TEMPORARY TABLE own (k INT);'"])
def test_two_reads_see_one_state(accounts, second):
    result = accounts(second=second)
    assert (result.output, result.warnings) == ("200", [])


@only_on("mariadb", "postgresql", among=WITH_POOLER)
@pytest.mark.parametrize("mode", ["'mode=append'", "'mode=replace'", "'mode=merge' 'key=k'"])
def test_a_unit_that_also_creates_a_table_keeps_its_snapshot(route, accounts, mode):
    result = accounts(more=f"table o{{1..1}} OUT {{db}} {mode} 'made': 1 ~ k, b[1] ~ v;")
    assert (result.output, result.warnings, route.db.rows("made")) == ("200", [], [(1, 100)])


@only_on("mariadb", "postgresql", among=WITH_POOLER)
def test_a_unit_that_is_also_stored_keeps_its_snapshot(route, accounts):
    text = "var x >= 1; minimize z: x; solve;" + TWO_READS
    model = model_of(route, text.replace("{first}", "").replace("{second}", ""))
    result = model.solve(save_solution=route.db.url)
    assert (result.output, result.warnings, len(route.db.rows("x"))) == ("200", [], 1)


@only_on("mariadb")
def test_reading_back_a_new_table_costs_mysql_the_snapshot_with_a_warning(route, accounts):
    more = "table o{1..1} OUT {db} 'made': 7 ~ k; set M; table i IN {db} 'made': M <- [k];"
    [warning] = accounts(more=more).warnings
    assert "table made is created and then used again" in warning
    assert route.db.rows("made") == [(7,)]


@only_on("mariadb")
def test_a_copy_that_mysql_makes_outside_the_snapshot_draws_a_warning(accounts):
    [warning] = accounts(second="'CREATE TEMPORARY TABLE c AS SELECT * FROM b;'").warnings
    assert "reads the latest rows" in warning


@only_on("mariadb", "postgresql", among=WITH_POOLER)
def test_a_table_truncated_since_the_snapshot_is_not_read_as_empty(route, accounts, steps):
    steps["between"] = lambda: route.db.execute("TRUNCATE b", "INSERT INTO b VALUES ('x', 5)")
    with pytest.raises(TableError, match="Running it again may succeed"):
        accounts()


@only_on("postgresql", among=WITH_POOLER)
def test_a_first_read_that_waited_for_a_truncate_sees_the_new_rows(route, accounts, steps):
    steps["between"] = lambda: None
    with closing(route.db.connect()) as other:
        other.execute("BEGIN; TRUNCATE a; INSERT INTO a VALUES ('x', 5)")

        def commit():
            eventually(lambda: route.db.execute("SELECT 1 FROM pg_locks WHERE NOT granted"))
            other.execute("COMMIT")

        assert at_once([accounts, commit])[0].output == "105"


@only_on("mariadb", "postgresql")
def test_a_snapshot_that_is_lost_with_its_connection_draws_a_warning(route, accounts, steps):
    steps["between"] = lambda: drop_connections(route.db)
    [warning] = accounts().warnings
    assert "may be from different moments" in warning


@only_on("mariadb", "postgresql", among=WITH_POOLER)
def test_a_model_may_ask_for_a_weaker_level(accounts):
    result = accounts(first="'SET TRANSACTION ISOLATION LEVEL READ COMMITTED;'")
    assert (result.output, result.warnings) == ("300", [])


@only_on("postgresql", among=WITH_POOLER)
@pytest.mark.parametrize(
    ("sql", "level", "read_only"),
    [
        ("BEGIN ISOLATION LEVEL REPEATABLE READ", "repeatable read", "off"),
        ("begin transaction isolation level serializable, read only", "serializable", "on"),
        ("START TRANSACTION WITH CONSISTENT SNAPSHOT", "repeatable read", "off"),
        ("BEGIN; SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", "serializable", "off"),
    ],
)
def test_the_transaction_is_as_the_model_asks(route, sql, level, read_only):
    query = (
        "SELECT current_setting('transaction_isolation') AS a,"
        " current_setting('transaction_read_only') AS b"
    )
    text = f"set S dimen 2; table t IN {{db}} '{sql};' \"{query}\": S <- [a, b];"
    result = model_of(route, text + "printf {(a, b) in S} '%s %s', a, b;").solve()
    assert (result.output, result.warnings) == (f"{level} {read_only}", [])


@pytest.mark.parametrize(
    "sql", ["BEGIN", "START TRANSACTION WITH CONSISTENT SNAPSHOT", "BEGIN READ ONLY", "COMMIT"]
)
def test_what_can_be_honoured_draws_no_warning(route, sql):
    old = route.seed()
    assert (route.get(f"{sql};", "t"), route.notices) == (old, [])


@only_on("mariadb", "postgresql", "duckdb", among=WITH_POOLER)
def test_a_level_that_comes_too_late_draws_a_warning(route):
    route.seed()
    with route.unit():
        route.get("t")
        route.get("BEGIN ISOLATION LEVEL SERIALIZABLE;", "t")
    [notice] = route.notices
    assert "not honoured in full" in notice
    assert "its level is REPEATABLE READ" in notice


@pytest.mark.parametrize("sql", ["BEGIN READ ONLY", "BEGIN TRANSACTION DEFERRABLE"])
def test_other_requests_that_cannot_be_met_draw_a_warning(route, sql):
    route.put(f"{sql};", "t", k=[1])
    assert f"'{sql}' is not honoured in full" in route.notices[0]
    assert route.db.rows("t") == [(1,)]


@only_on("sqlite", "mariadb", "mysql", "postgresql")
@pytest.mark.parametrize(
    "more", ["", "table o{1..1} OUT {db} 'log': 1 ~ k, 2 ~ v;"], ids=["reads", "also writes"]
)
def test_the_tables_of_d_share_the_snapshot_of_table_statements(route, steps, more):
    db = route.db
    if db.kind == "sqlite":
        db.execute("PRAGMA journal_mode = WAL")
    for table, amount in (("a", 100), ("other", 0), ("log", 0)):
        name = "value" if table == "a" else "v"
        db.execute(f"CREATE TABLE {table} (k INT, {name} INT)")
        db.insert(table, [(1, amount)])

    def move_the_money():
        if not (more and db.kind == "sqlite"):  # there, a run that writes holds writers off
            db.execute("BEGIN", "UPDATE a SET value = 0", "UPDATE other SET v = 100", "COMMIT")
        yield 1

    text = "set S; param a{k in 1..1}; param b{1..1}; table t IN {db} 'other': [k], b ~ v;"
    model = model_of(route, text + more + "printf '%g', a[1] + b[1];")
    result = model.solve([db.url, {"S": move_the_money()}])
    assert (result.output, result.warnings) == ("100", [])
    assert len(db.rows("log")) == 1 + bool(more)
