"""Modes, new tables, and values that a column cannot hold."""

import math
import sys

import pytest

from mathprog_io.plugin import TableError
from tests.support.routes import FEWER_PAIRS, only_on

INSERTS = ["t", "INSERT INTO t VALUES (?, ?)", "INSERT INTO t (k, v) VALUES (?, ?)"]


def test_a_table_name_appends_by_column_name(route):
    old = route.seed()
    route.put("t", V=[2], K=["z"])
    assert route.db.rows("t") == [*old, ("z", 2)]


@pytest.mark.parametrize("last", INSERTS[:2])
def test_replace(route, last):
    route.seed()
    route.put("mode=replace", last, k=["a"], v=[2])
    assert route.db.rows("t") == [("a", 2)]


def test_merge_needs_no_index_and_keeps_other_columns(route):
    route.db.execute("CREATE TABLE t (a TEXT, b INT, v FLOAT8, note VARCHAR(9) DEFAULT 'new')")
    route.db.insert("t", [(f"k{n % 100}", n, 0, "old") for n in range(20_000)])
    numbers = range(10_000, 30_000)
    columns = {"a": [f"k{n % 100}" for n in numbers], "b": numbers, "v": [n / 2 for n in numbers]}
    with route.unit():
        route.put("mode=merge", "key=a,b", "t", **columns)
        route.put("mode=merge", "key=b", "t", b=[0, -1])
    assert sorted(route.db.rows("t"), key=lambda row: row[1]) == [
        (None, -1, None, "new"),
        *(
            (f"k{n % 100}", n, n / 2 * (n >= 10_000), "old" if n < 20_000 else "new")
            for n in range(30_000)
        ),
    ]
    assert route.db.tables() == ["t"]


def test_merge_refuses_a_key_that_comes_twice(route):
    old = route.seed()
    with pytest.raises(TableError, match=r"two of the rows to merge have the key \(a\)"):
        route.put("mode=merge", "key=k", "t", k=["a", "old", "a"], v=[1, 2, 3])
    assert route.db.rows("t") == old


def test_modes_that_a_template_cannot_serve(route):
    route.seed()
    with pytest.raises(TableError, match="mode=merge needs a table name"):
        route.put("mode=merge", "key=k", INSERTS[1], k=["a"], v=[1])
    with pytest.raises(TableError, match="mode=replace needs a table name or an INSERT"):
        route.put("mode=replace", "UPDATE t SET v = ?", v=[1])


def test_a_new_table_answers_to_unquoted_names_and_tells_case_apart(route):
    route.put("Result", City=["a", "A"], Flow=[0.5, 2])
    route.put("mode=merge", "key=City", "Result", City=["A"], Flow=[7])
    assert sorted(route.db.execute("SELECT City, Flow FROM Result")) == [("A", 7), ("a", 0.5)]


def test_the_last_row_counts_for_a_new_column_s_type(route):
    keys = [*range(40_000), "007"]
    route.put("t", k=keys)
    if route.db.kind == "sqlite":
        assert (route.db.rows("t"), route.notices) == ([(key,) for key in keys], [])
    else:
        assert route.db.rows("t") == sorted((str(key),) for key in keys)
        assert "field k holds text and numbers" in route.notices[0]


def test_a_field_that_the_table_lacks(route):
    route.seed()
    with pytest.raises(TableError, match=r"(?s)table t in .*no column w.*Its columns are: k, v"):
        route.put("t", k=["a"], w=[1])
    with pytest.raises(TableError, match="fields k and K both go to column k"):
        route.put("t", k=["a"], K=["b"])


# DuckDB has no savepoints to find the row with.
@only_on("sqlite", "mariadb", "postgresql", among=FEWER_PAIRS)
@pytest.mark.parametrize("last", INSERTS)
def test_a_refused_row_is_named_with_its_values(route, last, monkeypatch):
    monkeypatch.setattr("mathprog_io._driver_harness._BATCH_ROWS", 3000)  # it is in the second
    old = route.seed(v="FLOAT8 CHECK (v >= 0)")
    values = [-1.5 if n == 3333 else n for n in range(3400)]
    with pytest.raises(TableError, match=r"(?i)row 3334 \(k='n3333', v=-1.5\): .*constraint"):
        route.put("DELETE FROM t;", last, k=[f"n{n}" for n in range(3400)], v=values)
    assert route.db.rows("t") == old


@only_on("mariadb", "postgresql", "duckdb")
@pytest.mark.parametrize("declared", ["FLOAT8", "INT", "DECIMAL(9,2)"])
def test_text_never_becomes_a_number_in_silence(route, declared):
    old = route.seed([("old", 1)], v=declared)
    for text in ("x", "12abc"):
        with pytest.raises(TableError, match=text):
            route.put("t", k=["a", "b"], v=[1, text])
    assert route.db.rows("t") == old


def test_numbers_in_a_text_column_keep_every_digit(route):
    route.seed([])
    route.put("t", k=[2020, 0.1 + 0.2, 2.0**53 - 1], v=[1, 2, 3])
    assert route.db.rows("t") == [("0.30000000000000004", 2), ("2020", 1), ("9007199254740991", 3)]


def test_a_number_is_compared_with_a_text_column_as_text(route):
    route.seed([("007", 1), ("7", 1)])
    route.put("UPDATE t SET v = ? WHERE k = ?", v=[2], k=[7])
    assert route.db.rows("t") == [("007", 1), ("7", 2)]


def test_infinity_reads_back_and_nan_is_null(route):
    route.seed([])
    largest = sys.float_info.max
    route.put("t", k=["a", "b", "c"], v=[largest, -math.inf, math.nan])
    assert route.get("t") == [("a", largest), ("b", -largest), ("c", None)]


@pytest.mark.parametrize("last", INSERTS[:2])
def test_dates_booleans_and_big_integers(route, last):
    route.seed([], k="DATE", v="BOOLEAN")
    route.seed([], table="u", k="BIGINT", v="BIT")
    route.put(last, k=["2020-01-02", "2020-01-03"], v=[1, 0])
    route.put(last.replace("t", "u"), k=[2.0**62, -1], v=[1, 0])
    assert route.get("t") == [("2020-01-02", 1), ("2020-01-03", 0)]
    assert route.get("u") == [(2**62, 1), (-1, 0)]
    assert route.notices == []


@only_on("mariadb", "postgresql")
@pytest.mark.parametrize("last", [*INSERTS, "UPDATE t SET k = ?, v = ?"])
def test_what_would_be_cut_is_refused(route, last):
    old = route.seed([("old", 1)], k="VARCHAR(3)", v="INT")
    with pytest.raises(TableError, match=r"row 2: 'abcd' in field k is too long .*\(3\)"):
        route.put(last, k=["a", "abcd"], v=[1, 2])
    with pytest.raises(TableError, match=r"row 2: 2.5 in field v is not whole"):
        route.put(last, k=["a", "b"], v=[1, 2.5])
    with pytest.raises(TableError, match=r"row 2 .*(?i:out of range)"):
        route.put(last, k=["a", "b"], v=[1, 1e12])
    assert route.db.rows("t") == old


@pytest.mark.parametrize("table", ["मूल्य", "ราคาน้ำ", "Q1売上・原価"])
def test_a_bare_name_may_be_in_any_script(route, table):
    old = route.seed(table=table)
    schema = route.db.schema
    route.put(f"{schema}.{table}", k=["z"], v=[2])
    assert route.db.rows(table) == [*old, ("z", 2)]
    assert len(route.db.tables()) == 1
    route.put("mode=replace", f"INSERT INTO {table} VALUES (?, ?)", k=["a"], v=[3])
    assert route.db.rows(table) == [("a", 3)]


@only_on("mariadb", "postgresql")
@pytest.mark.parametrize("sql", ["INSERT INTO मूल्य VALUES (?)", "UPDATE मूल्य SET मात्रा = ?"])
def test_a_template_is_checked_whatever_the_script_of_its_names(route, sql):
    route.db.execute("CREATE TABLE मूल्य (मात्रा INT)", "INSERT INTO मूल्य VALUES (1)")
    with pytest.raises(TableError, match=r"row 1: 2.5 in field v is not whole"):
        route.put(sql, v=[2.5])
    assert route.db.rows("मूल्य") == [(1,)]


@only_on("mariadb", "postgresql")
def test_a_whole_number_with_noise_goes_into_an_integer_column(route):
    route.seed([], v="INT")
    route.put("t", k=["a"], v=[(0.1 + 0.2) * 10])
    assert (route.db.rows("t"), route.notices) == ([("a", 3)], [])


@only_on("mariadb", "postgresql")
@pytest.mark.parametrize(
    ("column", "kept", "changed", "message"),
    [
        ("DECIMAL(10,2)", 0.1 + 0.2, 0.125, "0.125 in field v is rounded"),
        ("FLOAT4", 0.1, 1 / 3, "0.3333333333333333 in field v is rounded"),
        ("INT", "7", "007", "'007' in field v becomes a number"),
        ("DATE", "2020-01-02 00:00:00", "2020-01-02 03:04:05", "loses its time of day"),
    ],
)
def test_rounding_to_a_declared_precision_draws_one_warning(route, column, kept, changed, message):
    route.seed([], v=column)
    route.put("t", k=["a", "b", "c"], v=[kept, changed, changed])
    [notice] = route.notices
    assert "row 2: " in notice
    assert message in notice


@only_on("mariadb")
def test_a_lax_server_is_made_strict(route):
    route.seed([])
    lax = "SET SESSION sql_mode = REPLACE(@@sql_mode, 'STRICT_TRANS_TABLES', '');"
    with pytest.raises(TableError, match="too long"):
        route.put(lax, "INSERT INTO t VALUES (CONCAT(?, ''), ?)", k=["x" * 201], v=[1])


@only_on("mariadb")
def test_a_template_with_a_comment_and_a_constant_is_sent_in_batches(route):
    route.seed([])
    count = "SHOW SESSION STATUS LIKE 'Com_insert'"
    with route.unit():
        route.put("/* plan */ INSERT INTO t VALUES ('100%', ?)", v=range(5000))
        [(_, statements)] = route.get(count, fields=["Variable_name"], numeric=["Value"])
    assert 1 <= statements <= 3
    assert len(route.db.rows("t")) == 5000


@pytest.mark.parametrize("route", ["SQL-postgresql"], indirect=True)
@pytest.mark.parametrize(
    ("last", "verb"),
    [
        *((last, "COPY") for last in INSERTS),
        ("INSERT INTO t VALUES (?, 1 * ?)", "INSERT"),
        ("w", "INSERT"),
    ],
)
def test_postgresql_uses_copy_where_it_can(route, last, verb):
    route.db.execute(
        "CREATE TABLE t (k TEXT, v FLOAT8, how TEXT DEFAULT split_part(current_query(), ' ', 1))",
        "CREATE VIEW w AS SELECT k, v FROM t",
    )
    route.put(last, k=["a\tb\\N"], v=[0.1])
    assert route.db.rows("t") == [("a\tb\\N", 0.1, verb)]


@only_on("postgresql")
def test_a_name_that_postgresql_would_cut_is_refused(route):
    with pytest.raises(TableError, match="longer than 63 bytes"):
        route.put("t", **{"x" * 64: [1]})
