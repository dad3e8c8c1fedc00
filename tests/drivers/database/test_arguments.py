"""How a table statement's arguments become SQL."""

import pytest

from mathprog_io.plugin import TableError
from tests.support.routes import only_on

A, B = ("a", 1), ("b", 2)


def test_forms_of_the_last_statement_in_reading(route):
    route.seed([A, B])
    for arguments in [
        ["SELECT k, v", "FROM t", "WHERE v > 1;"],
        ["select v, 5 AS extra, k from t where v > 1"],
        ["  SELECT * FROM t WHERE v > 1 ; "],
        ["/* why? */ SELECT * FROM t WHERE v > 1 -- it's b"],
        ["WITH u AS (SELECT * FROM t WHERE v > 1) SELECT * FROM u"],
        ["(SELECT * FROM t WHERE v > 1) x"],
        ["t WHERE v>1"],
        ["t", "WHERE v>1"],
        ["SELECT * FROM t WHERE k NOT IN ('a', 'x;", "y', ':name', '100%', '%s', '?')"],
        ["SELECT * FROM t WHERE v > 1", *["AND v < 99"] * 300],
    ]:
        assert route.get(*arguments) == [B], arguments
    assert route.notices == []


def test_table_names(route):
    route.seed([A], table='"order"')
    route.seed([B], table='"Plan 2030"')
    schema = route.db.schema
    assert route.get("order") == route.get(f'{schema}."order"') == [A]
    assert route.get("Plan 2030") == route.get("[Plan 2030]") == route.get("`Plan 2030`") == [B]
    route.put("Plan 2030", k=["c"], v=[3])
    assert route.db.rows('"Plan 2030"') == [B, ("c", 3)]


def test_a_comment_takes_the_later_arguments_with_a_warning(route):
    route.seed([A, B])
    assert route.get("SELECT * FROM t -- all", "WHERE v > 1") == [A, B]
    assert "'WHERE v > 1' is part of the comment" in route.notices[0]


@pytest.mark.parametrize(
    "first",
    [
        ["DELETE FROM t", "WHERE k = 'a';"],
        ["DELETE FROM t WHERE k = 'a'; "],
        ["DELETE FROM t WHERE k = 'x;y'; DELETE FROM t WHERE k = 'a';"],
        ["SELECT * FROM t;", "DELETE FROM t WHERE k IN ('a', '?') -- it's old;"],
        ["BEGIN;", "DELETE FROM t WHERE k = 'a';"],
    ],
)
def test_statements_run_first(route, first):
    route.seed([A, B])
    route.put(*first, "t", k=["c"], v=[3])
    assert route.db.rows("t") == [B, ("c", 3)]


def test_statements_run_first_with_no_rows_and_in_reading(route):
    route.seed([A, B])
    route.put("DELETE FROM t WHERE v = 1;", "t", k=[], v=[])
    assert route.get("UPDATE t SET v = 5;", "t") == route.db.rows("t") == [("b", 5)]


@only_on("sqlite")
def test_a_trigger_keeps_its_semicolons(route):
    route.seed([])
    trigger = "CREATE TRIGGER g AFTER INSERT ON t BEGIN UPDATE t SET v = v + 1; END;"
    route.put(trigger, "t", k=["a"], v=[1])
    assert route.db.rows("t") == [("a", 2)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["DELETE FROM t", "t"], "'DELETE FROM t' runs into the table name t"),
        (["u", "t"], "'u' runs into the table name t"),
        (["DELETE FROM t;"], "the last statement of a table"),
        (
            ["DELETE FROM t;", "DELETE FROM absent;", "t"],
            "(?s)absent.*The SQL was: DELETE FROM absent",
        ),
        (["ROLLBACK;", "t"], "ROLLBACK would also undo"),
        ([], "a table name or SQL statement must follow"),
    ],
)
def test_faulty_arguments_change_nothing(route, arguments, message):
    old = route.seed()
    with pytest.raises(TableError, match=message):
        route.put(*arguments, k=["c"], v=[3])
    with pytest.raises(TableError, match=message):
        route.get(*arguments)
    assert route.db.rows("t") == old


def test_a_temporary_table_lasts_for_one_table_statement(route):
    route.seed([A, B])
    with route.unit():
        for row in (A, B):
            create = f"CREATE TEMPORARY TABLE u AS SELECT * FROM t WHERE v = {row[1]};"
            assert route.get(create, "u") == [row]
    assert route.notices == []


@only_on("mariadb", "postgresql")
def test_a_change_of_schema_lasts_for_one_table_statement(route, new_database):
    route.seed([A])
    if route.db.is_mysql:
        other = new_database(route.db.kind).name
        change = f"USE {other};"
    else:
        other, change = "other", "SET search_path = other;"
        route.db.execute("CREATE SCHEMA other")
    route.seed([B], table=f"{other}.t")
    with route.unit():
        assert route.get(change, "t") == [B]
        assert route.get("t") == [A]


def test_marks_are_filled_by_position(route):
    route.seed([A, B])
    route.put("UPDATE t SET v = 1-? WHERE k = ?", k=[-5, -0.5, 9], v=["a", "b", "no such row"])
    assert route.db.rows("t") == [("a", 6), ("b", 1.5)]
    route.put("DELETE FROM t WHERE k = ?", x=["a"])
    assert route.db.rows("t") == [("b", 1.5)]


def test_marks_and_percent_signs_in_literals_and_comments_are_text(route):
    route.db.execute("CREATE TABLE t (note VARCHAR(40), k VARCHAR(9), v DOUBLE PRECISION)")
    template = "/* who? */ INSERT INTO t VALUES ('why? 100% %s :name it''s', ?, 2 * ?) -- me?"
    route.put(template, k=["a", "?"], v=[1.25, 2])
    note = "why? 100% %s :name it's"
    assert route.db.rows("t") == [(note, "?", 4), (note, "a", 2.5)]


@only_on("mariadb", "postgresql")
def test_a_database_s_own_quoting_hides_marks(route):
    route.seed([])
    literal = r"'it\'s ?'" if route.db.is_mysql else "$q$it's ?$q$"
    route.put(f"INSERT INTO t VALUES ({literal}, ?)", v=[1])
    assert route.db.rows("t") == [("it's ?", 1)]


@pytest.mark.parametrize(
    "template",
    ["INSERT INTO t VALUES (?, ?, ?)", "INSERT INTO t VALUES (?, 1)", "UPDATE t SET k = ?"],
)
def test_marks_and_fields_must_be_as_many(route, template):
    old = route.seed()
    with pytest.raises(TableError, match=r"marks in the template is [13], but that of fields is 2"):
        route.put("DELETE FROM t;", template, k=["c"], v=[3])
    assert route.db.rows("t") == old


def test_an_upsert_template(route):
    route.seed([A], k="VARCHAR(9) PRIMARY KEY")
    clause = (
        "ON DUPLICATE KEY UPDATE v = v + VALUES(v)"
        if route.db.is_mysql
        else "ON CONFLICT (k) DO UPDATE SET v = t.v + excluded.v"
    )
    route.put(f"INSERT INTO t (v, k) VALUES (?, ?) {clause}", v=[10, 2, 100], k=["a", "b", "a"])
    assert route.db.rows("t") == [("a", 111), B]
