"""Writes that fit a table which is there already: null=, scope=, keep=, and its faults."""

import pytest

import mathprog_io
from mathprog_io._cli.commands import dispatch
from mathprog_io.plugin import TableError
from tests.support.routes import only_on

PLAN = "CREATE TABLE t (day DATE, k INT, v DOUBLE PRECISION)"
MONDAY, TUESDAY = "2030-01-07", "2030-01-08"


def model(route, statements):
    """OUT and IN stand for themselves with the route's driver and connection."""
    text = f"param day symbolic default '{MONDAY}'; param n default 2; var x >= 1; minimize c: x;"
    text += f"solve; {statements}"
    for word in (" OUT ", " IN "):
        text = text.replace(word, f"{word}'{route.driver}' '{route.connection}' ")
    return text


def solve(route, statements, **data):
    return mathprog_io.loads(model(route, statements)).solve(data)


def plan(route):
    return [(day and str(day), *rest) for day, *rest in route.db.rows("t")]


def test_a_scope_replaces_one_day_and_clears_it_when_there_is_no_row(route):
    route.db.execute(PLAN)
    for last in ("t", "INSERT INTO t (day, k, v) VALUES (?, ?, ?)"):
        out = f"table o{{i in 1..n}} OUT 'mode=replace' 'scope=day' '{last}': day, i~k, x~v;"
        solve(route, out, n=1, day=TUESDAY)
        solve(route, out, n=3)
        solve(route, out)
        assert plan(route) == [(MONDAY, 1, 1), (MONDAY, 2, 1), (TUESDAY, 1, 1)]
        assert solve(route, out, n=0).warnings == []
        assert plan(route) == [(TUESDAY, 1, 1)]


def test_a_scope_of_several_fields_with_nulls(route):
    route.db.execute(PLAN)
    kept = [(MONDAY, 5000, 0), (TUESDAY, 1, 0), (None, 2, 0)]
    route.db.insert("t", [*kept, (MONDAY, 2, 0), (MONDAY, 999, 0), (MONDAY, None, 0), (None, 1, 0)])
    days, keys = ["none", *[MONDAY] * 999], [1, -1, *range(2, 1000)]
    route.put("mode=replace", "scope=day,k", "null=none,-1", "t", day=days, k=keys, v=[1] * 1000)
    assert [row for row in plan(route) if not row[2]] == kept
    assert {(None, 1, 1), (MONDAY, None, 1)} < set(plan(route))


@only_on("postgresql", "mariadb", "duckdb")
def test_a_scope_finds_the_values_that_its_columns_have_rounded(route):
    route.db.execute("CREATE TABLE t (a FLOAT4, b DECIMAL(5, 2))")
    for _ in range(2):
        route.put("mode=replace", "scope=a,b", "t", a=[0.1], b=[0.126])
    assert len(route.db.rows("t")) == 1


@only_on("sqlite")
def test_a_scope_without_values_says_so(route):
    route.db.execute(PLAN, f"INSERT INTO t VALUES ('{MONDAY}', 1, 1)")
    out = "table o{i in 1..0} OUT 'mode=replace' 'scope=day,k' 't': day, i~k;"
    [warning] = solve(route, out).warnings
    assert ("nothing is replaced" in warning, len(plan(route))) == (True, 1)


def test_kept_fields_are_set_only_in_new_rows(route):
    route.db.execute("CREATE TABLE t (k INT, v INT, made INT)", "INSERT INTO t VALUES (0, 1, 1)")
    route.put("mode=merge", "key=k", "keep=made", "null=0", "t", k=[0, 2], v=[0, 5], made=[2, 2])
    assert route.db.rows("t") == [(0, None, 1), (2, 5, 2)]


@pytest.mark.parametrize("route", ["SQL-sqlite"], indirect=True)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["scope=k", "t"], "scope is only for a table OUT with mode=replace"),
        (["mode=replace", "keep=k", "t"], "keep is only for a table OUT with mode=merge"),
        (["mode=replace", "scope=", "t"], "scope names no field"),
        (["mode=replace", "scope=w", "t"], "scope names w, which is not a field"),
        (["mode=replace", "scope=v", "INSERT INTO t VALUES (?, 2 * ?)"], "not by itself"),
    ],
)
def test_faults_in_the_options(route, arguments, message):
    old = route.seed()
    with pytest.raises(TableError, match=message):
        route.put(*arguments, k=["a"], v=[1])
    assert route.db.rows("t") == old


def test_a_column_that_needs_a_value_is_found_before_the_solve(route):
    route.db.execute(
        "CREATE TABLE t (day DATE, k INT, b INT NOT NULL DEFAULT 1, c INT NOT NULL)",
        f"INSERT INTO t VALUES ('{TUESDAY}', 1, 1, 1)",
    )
    merge = "'mode=merge' 'key=day,k' 't'"
    for arguments in ("'t'", "'INSERT INTO t (day, k, b) VALUES (?, ?, ?)'", merge):
        with pytest.raises(TableError, match="column c needs a value"):
            solve(route, f"table o{{1..1}} OUT {arguments}: day, x~k, 2~b;")
    [warning] = solve(route, f"table o{{1..1}} OUT {merge}: day, x~k, 2~b;", day=TUESDAY).warnings
    assert "will fail if it has a row to add" in warning
    solve(
        route,
        f"table a{{1..1}} OUT 't': day, x~k, 3~c; table o{{1..1}} OUT {merge}: day, x~k, 4~b;",
    )
    assert plan(route) == [(MONDAY, 1, 4, 3), (TUESDAY, 1, 2, 1)]


@only_on("postgresql", "mariadb", "sqlite")
def test_columns_that_the_database_fills_are_not_refused(route):
    kind = "mysql" if route.db.is_mysql else route.db.kind
    number, trigger = {
        "sqlite": ("INTEGER NOT NULL", ["WHEN 0 BEGIN SELECT 1; END"]),
        "mysql": ("INT AUTO_INCREMENT", ["SET NEW.c = 7"]),
        "postgresql": ("INT GENERATED ALWAYS AS IDENTITY", ["EXECUTE FUNCTION f()"]),
    }[kind]
    if kind == "postgresql":
        body = "BEGIN NEW.c = 7; RETURN NEW; END"
        route.db.execute(f"CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS '{body}'")
    route.db.execute(
        f"CREATE TABLE t (id {number} PRIMARY KEY, k INT, g INT GENERATED ALWAYS AS (k + 1) STORED,"
        f" c INT NOT NULL{' DEFAULT 7' * (kind == 'sqlite')})",
        f"CREATE TRIGGER fill BEFORE INSERT ON t FOR EACH ROW {trigger[0]}",
    )
    solve(route, "table o{1..1} OUT 't': x~k;")
    assert route.db.rows("t") == [(1, 1, 2, 7)]


def test_a_missing_table_in_the_statement_s_own_sql(route):
    route.seed()
    for arguments in (
        ["DELETE FROM nosuch;", "t"],
        ["DELETE FROM t WHERE k IN (SELECT k FROM nosuch);", "t"],
        ["DROP TABLE nosuch;", "t"],
        ["UPDATE nosuch SET k = ?"],
    ):
        with pytest.raises(TableError, match="nosuch"):
            route.probe([route.connection, *arguments], ["k"])


def test_tables_that_earlier_statements_make_are_not_missing(route):
    use = "table b{1..1} OUT 'DELETE FROM {0};' 'INSERT INTO {0} VALUES (?)': 2 * x~k;"
    for name, maker in {
        "u": "table a{1..1} OUT 'CREATE TABLE u (k INT);' 'u': x~k;",
        "v": "table a{1..1} OUT (if x > 0 then 'v' else 'w'): x~k;",
        "w": "set S; table a IN 'CREATE TABLE w (k INT);' 'w': S <- [k];",
    }.items():
        solve(route, maker + use.replace("{0}", name))
        assert route.db.rows(name) == [(2,)]


@pytest.mark.parametrize("route", ["SQL-sqlite"], indirect=True)
def test_check_and_validate_try_the_outputs(route, tmp_path, capsys):
    route.seed()
    path = tmp_path / "m.mod"
    path.write_text(model(route, "table o{1..1} OUT 'DELETE FROM nosuch;' 't': x~v;"))
    assert dispatch(["run", str(path), "--check"]) == 1
    assert "no such table: nosuch" in capsys.readouterr().err
    [fault] = mathprog_io.load(path).validate().faults
    assert (fault["object"], "nosuch" in fault["message"]) == ("table o", True)
    path.write_text("var x; solve; table o{1..1} OUT 'SQL' 'far' 't': x;")
    assert dispatch(["run", str(path), "--check"]) == 0
    assert "table o is not checked" in capsys.readouterr().err
