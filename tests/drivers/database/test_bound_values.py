"""The option `bind`, and a literal % beside a mark, through each library."""

import sys

import pytest

import mathprog_io
from mathprog_io.plugin import Driver, Option, TableError, register_driver
from tests.support import warm
from tests.support.routes import PAIRS, Route, open_route

OTHER_LIBRARIES = ["postgresql+pg8000", "mariadb+mysqlconnector"]
ID = 1234567890123456
ROWS = [("O'Brien", ID, 1), ("O'Brien", ID + 1, 2), ("50%s\\", ID, 3), (":name", 7, 4)]


@pytest.fixture(params=[*PAIRS, *OTHER_LIBRARIES])
def route(request, new_database):
    if request.param in PAIRS:
        route = open_route(request.param, new_database)
    else:
        kind, library = request.param.split("+")
        database = new_database(kind)
        route = Route("SQL", database, database.url.replace("://", f"+{library}://"))
    route.db.execute("CREATE TABLE t (name VARCHAR(20), id BIGINT, k INT)")
    route.db.insert("t", ROWS)
    return route


def solve(route, statements, **data):
    model = mathprog_io.loads(f"param id; param name symbolic; set K; {statements}")
    return model.solve({"id": ID, "name": "O'Brien"} | data, dsn=route.connection)


def keys(route, *arguments, **data):
    quoted = " ".join(f'"{argument}"' for argument in arguments)
    statements = f"table i IN 'SQL' 'x' {quoted}: K <- [k]; printf{{k in K}} '%d', k;"
    return "".join(sorted(solve(route, statements, **data).output))


def test_a_query_gets_exact_values(route):
    query = "SELECT k FROM t WHERE id = :id AND name = :name"
    assert keys(route, "bind=id,name", query) == "1"
    assert keys(route, "BIND = name, id", query, id=ID + 1) == "2"
    assert keys(route, "bind=id,name", query, name="50%s\\") == "3"
    assert keys(route, "bind=id,name", query, name="' OR ''='") == ""
    assert keys(route, "bind=id", "t WHERE id > :id OR id + 1 < :id") == "24"
    assert keys(route, "bind=id", "SELECT k FROM t WHERE k > :id", id=2.5) == "34"
    assert keys(route, "bind=id", "SELECT k FROM t ORDER BY k LIMIT :id", id=2) == "12"


def test_quotes_comments_and_percent_signs_are_left_alone(route):
    query = "SELECT k FROM t /* :id :no */ WHERE name IN (':name', :name) AND k % 2 = 0 -- :id"
    assert keys(route, "bind=name", query) == "24"
    assert keys(route, "bind=id", "SELECT k FROM t WHERE id = :id AND name LIKE '%s%'") == "3"
    assert keys(route, "SELECT k FROM t WHERE name = ':name'") == "4"


def test_a_write_binds_in_its_template_and_before_it(route):
    solve(
        route,
        "table o{i in 8..9} OUT 'SQL' 'x' 'bind=id,name' 'DELETE FROM t WHERE id = :id;'"
        " 'INSERT INTO t (id, k, name) VALUES (:id, ?, :name)': i;"
        "table u{i in 4..4} OUT 'SQL' 'x' 'bind=name'"
        " 'UPDATE t SET k = ? WHERE name <> :name AND k = ?': 5 ~ a, i;",
    )
    expected = [(":name", 7, 5), ("O'Brien", ID, 8), ("O'Brien", ID, 9), ("O'Brien", ID + 1, 2)]
    assert route.db.rows("t") == expected


@pytest.mark.parametrize("text", ["5%", "%s", "%%"])
def test_a_percent_sign_in_a_template_is_stored_as_it_is(route, text):
    route.put("DELETE FROM t;", f"INSERT INTO t VALUES ('{text}', 7 % 4, ?)", k=[1, 2])
    route.put(f"UPDATE t SET id = 0 WHERE name = '{text}' AND k = ?", k=[2])
    assert route.db.rows("t") == [(text, 0, 2), (text, 3, 1)]


def test_casts_and_slices_are_no_marks(postgresql):
    query = (
        "SELECT :id::int + cardinality((ARRAY[1, 2, 3])[2:id]) + length($$:id$$)::int AS k"
        " FROM (SELECT 3 AS id, '{}'::jsonb ? 'a' AS name) s WHERE 'a'::name = 'a'"
    )
    assert keys(Route("SQL", postgresql), "bind=id", query, id=1) == "6"


def test_a_bound_value_is_checked_against_its_column(postgresql):
    postgresql.execute("CREATE TABLE t (id INT, k INT)")
    statement = "table o{i in 1..1} OUT 'SQL' 'x' 'bind=id' 'INSERT INTO t VALUES (:id, ?)': i;"
    with pytest.raises(TableError, match=r"0\.5 in field :id is not whole"):
        solve(Route("SQL", postgresql), statement, id=0.5)


@pytest.mark.parametrize(
    ("option", "sql", "message"),
    [
        ("bind=nmae", "k = :nmae", "(?s)nmae, which is not a parameter.*Did you mean name"),
        ("bind=K", "k = :K", "K, which is not a parameter"),
        ("bind=p", "k = :p", "p, which has subscripts"),
        ("bind=late", "k = :late", "declared only below"),
        ("bind=empty", "k = :empty", "no value for empty"),
        ("bind=", "k = 1", "names no parameter"),
        ("bind=id", "k = :id + :name", ":name, which option bind does not name"),
        ("bind=id,name", "k = :id", "names name, but the SQL has no :name"),
        ("bind=name", "k = ':name'", "Text is bound without quotes"),
    ],
)
def test_a_wrong_name(sqlite, option, sql, message):
    statements = (
        f"param p{{1..2}}; param empty; "
        f"table i IN 'SQL' 'x' '{option}' \"t WHERE {sql}\": K <- [k];"
        "param late := 1;"
    )
    with pytest.raises(TableError, match=message):
        solve(Route("SQL", sqlite), statements)


def test_a_wrong_name_in_an_output_is_found_before_the_solve(sqlite):
    model = mathprog_io.loads(
        "var x >= 1, <= 0; s.t. c: x = 5; solve;"
        "table o{i in 1..1} OUT 'SQL' 'x' 'bind=y' 'INSERT INTO t VALUES (:y, ?)': i;"
    )
    with pytest.raises(TableError, match="not a parameter"):
        model.solve(dsn=sqlite.url)


def test_a_value_from_the_solution(sqlite):
    sqlite.execute("CREATE TABLE t (a, b)")
    mathprog_io.loads(
        "var x >= 2; minimize c: x; solve; param best := 10 * x;"
        "table o{i in 1..1} OUT 'SQL' 'x' 'bind=' & 'best' 'INSERT INTO t VALUES (:best, ?)': i;"
    ).solve(dsn=sqlite.url)
    assert sqlite.rows("t") == [(20, 1)]


def test_an_identifier_too_long_for_a_number(route):
    route.db.execute(f"UPDATE t SET id = {2**53} + k - 1")
    assert keys(route, "bind=name", "t WHERE id = :name", name=str(2**53 + 1)) == "2"
    statement = "table i IN 'SQL' 'x' 'bind=id' 't WHERE id = :id': K <- [k];"
    assert "may have been rounded" in solve(route, statement, id=2.0**53).warnings[0]


YEARLY = """
param year := 2030; set K; param v{K};
table i IN 'SQL' 'x' 'bind=year' 'SELECT k, v FROM t WHERE year = :year': K <- [k], v;
var x >= sum{k in K} v[k]; minimize cost: x; solve; printf 'cost %d', cost;
"""


@pytest.fixture
def yearly(sqlite):
    sqlite.execute("CREATE TABLE t (year INT, k TEXT, v REAL)")
    sqlite.insert("t", [(2030, "a", 3), (2040, "a", 4)])
    return sqlite


def test_set_reaches_a_bound_value(yearly, tmp_path):
    (tmp_path / "m.mod").write_text(YEARLY)
    code = "from mathprog_io._cli.main import main; main()"
    command = [
        sys.executable,
        "-c",
        code,
        "run",
        "m.mod",
        "--dsn",
        yearly.url,
        "--set",
        "year=2040",
    ]
    assert "cost 4" in warm.check_output(command, cwd=tmp_path, text=True)


@pytest.mark.cluster
def test_each_scenario_reads_its_own_rows(yearly, tmp_path):
    def sweep():
        found = mathprog_io.loads(YEARLY).sweep(
            scenarios={"soon": {}, "late": {"year": 2040}},
            dsn=yearly.url,
            save_solution=tmp_path / "results",
            output_folder=tmp_path / "output",
            workers=1,
        )
        return found[["objective", "skipped"]].values.tolist()

    assert sweep() == [[3, False], [4, False]]
    yearly.execute("UPDATE t SET v = 5 WHERE year = 2040")
    assert sweep() == [[3, True], [5, False]]


def test_a_plugins_own_option_bind_is_its_own():
    class Directory(Driver):
        options = (Option("bind", "Who logs in"),)

        def read(self, table):
            yield {"k": table.options["bind"]}

    register_driver("OwnBind", Directory)
    model = mathprog_io.loads("set K; table i IN 'OwnBind' 'x' 'bind=cn=me': K <- [k]; display K;")
    assert "cn=me" in model.solve().output
