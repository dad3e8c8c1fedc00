"""Each SQL type reads alike through every driver."""

import pytest

from mathprog_io.plugin import TableError
from tests.support.routes import PAIRS, on_fewer_routes, only_on, open_route

TYPES = [
    ("VARCHAR(9)", "'123'", "123"),
    ("TEXT", "'007'", "007"),
    ("TEXT", "''", ""),
    ("CHAR(9)", "' a'", " a"),
    ("VARCHAR(9)", "' a  '", " a"),
    ("TEXT", f"'{'long ' * 20_000}.'", "long " * 20_000 + "."),
    ("TEXT", f"'{'é' * 200}'", "é" * 200),
    ("SMALLINT", "-7", -7.0),
    ("INTEGER", "2020", 2020.0),
    ("BIGINT", "9007199254740993", "9007199254740993"),
    ("FLOAT4", "0.1", 0.1),
    ("DOUBLE PRECISION", "0.30000000000000004e0", 0.1 + 0.2),
    ("NUMERIC(10)", "12", 12.0),
    ("DECIMAL(10,2)", "12.25", 12.25),
    ("DECIMAL(30,20)", "0.12345678901234566", 0.12345678901234566),
    ("DATE", "'2020-01-02'", "2020-01-02"),
    ("TIMESTAMP", "'2020-01-02 03:04:05'", "2020-01-02 03:04:05"),
    ("TIMESTAMP(6)", "'2020-01-02 03:04:05'", "2020-01-02 03:04:05"),
    ("TIMESTAMP(6)", "'2020-01-02 03:04:05.250000'", "2020-01-02 03:04:05.250000"),
    ("TIME", "'03:04:05'", "03:04:05"),
    ("BOOLEAN", "TRUE", 1.0),
    ("BOOLEAN", "FALSE", 0.0),
]
OWN_TYPES = {
    "sqlite": [("BIT", "1", 1.0), ("DATETIME", "'2020-01-02 03:04:05'", "2020-01-02 03:04:05")],
    "duckdb": [("HUGEINT", "12", 12.0), ("BIT", "'101'", 5.0), ("UTINYINT", "7", 7.0)],
    "mariadb": [
        ("BIT", "1", 1.0),
        ("BIT", "0", 0.0),
        ("BIT(12)", "321", 321.0),
        ("YEAR", "2020", 2020.0),
        ("DATETIME", "'2020-01-02 03:04:05'", "2020-01-02 03:04:05"),
        ("BIGINT UNSIGNED", str(2**63 + 2048), 2.0**63 + 2048),
        ("ENUM('a', '1')", "'1'", "1"),
        ("VARBINARY(9)", "'abc'", "abc"),
        ("TEXT CHARACTER SET latin1", "'Zürich'", "Zürich"),
    ],
    "postgresql": [
        ("BIT", "B'1'", 1.0),
        ("BIT", "B'0'", 0.0),
        ("BIT(12)", "321::bit(12)", 321.0),
        ("NUMERIC", "1234567.125", 1234567.125),
        ("TIMESTAMPTZ", "'2020-01-02 03:04:05'", "2020-01-02 03:04:05"),
        ("UUID", f"'{'ab' * 16}'", "abababab-abab-abab-abab-abababababab"),
        ("FLOAT8", "'Infinity'", 1.7976931348623157e308),
    ],
}


@pytest.fixture(params=PAIRS)
def route(request, new_database):
    return open_route(request.param, new_database)


@pytest.fixture
def several_blocks(route, monkeypatch):
    """A number of rows that the route reads in several blocks."""
    if route.driver == "SQL" and route.db.kind in ("postgresql", "duckdb"):
        return 120_000  # Their libraries decide how much arrives at once.
    monkeypatch.setattr("mathprog_drivers.database.links.ROWS_AT_ONCE", 2500)
    monkeypatch.setattr("mathprog_drivers.database.links.mysql._CHUNK_BYTES", 1 << 15)
    return 6000


def test_every_type_and_its_null(route):
    cases = TYPES + OWN_TYPES["mariadb" if route.db.is_mysql else route.db.kind]
    names = [f"c{number}" for number in range(len(cases))]
    text = "MEDIUMTEXT" if route.db.is_mysql else "TEXT"
    columns = [
        f"{name} {text if case[0] == 'TEXT' else case[0]} NULL"
        for name, case in zip(names, cases, strict=True)
    ]
    route.db.execute(
        f"CREATE TABLE t (k INT, {', '.join(columns)})",
        f"INSERT INTO t VALUES (1, {', '.join(literal for _, literal, _ in cases)})",
        "INSERT INTO t (k) VALUES (2)",
    )
    (_, *found), (_, *nulls) = route.get("t", fields=["k", *names])
    wrong = [(case[0], got) for case, got in zip(cases, found, strict=True) if got != case[2]]
    assert wrong == []
    assert nulls == [None] * len(cases)


def test_decimals_booleans_and_numerals_serve_a_numeric_parameter(route):
    route.db.execute(
        "CREATE TABLE t (k INT, d DECIMAL(10,2), b BOOLEAN, s VARCHAR(9))",
        "INSERT INTO t VALUES (1, 2.25, TRUE, ' 3.5'), (2, NULL, FALSE, NULL)",
    )
    found = route.get("t", fields=["k"], numeric=["d", "b", "s"])
    assert found == [(1, 2.25, 1, 3.5), (2, None, 0, None)]


def test_trailing_spaces_can_be_kept(route):
    route.seed([("a ", 1), ("b", 2)])
    assert route.get("trim=no", "t") == [("a ", 1), ("b", 2)]


def test_null_in_a_key_names_the_row(route):
    route.seed([("a", 1), (None, 2)])
    with pytest.raises(TableError, match=r"table t in .*, row 2: key field k has no value"):
        route.get("t")


@pytest.mark.parametrize("query", ["SELECT k FROM t GROUP BY k", "SELECT DISTINCT k FROM t"])
def test_grouped_text_stays_text(route, query):
    route.seed([("a", 1), ("007", 2), ("007", 3)])
    assert sorted(route.get(query, fields=["k"])) == [("007",), ("a",)]


@only_on("sqlite")
def test_each_cell_of_a_mixed_column_keeps_its_type(route):
    route.seed([(1, 1.5), ("007", "12abc")], k="", v="DOUBLE")
    assert route.get("t") == [(1, 1.5), ("007", "12abc")]
    with pytest.raises(TableError, match="row 2: '12abc' in field v is not a number"):
        route.get("t", fields=["k"], numeric=["v"])


@on_fewer_routes
@pytest.mark.parametrize("is_late", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_query_that_fails_midway_is_an_error(route, several_blocks, is_late):
    good_rows = several_blocks if is_late else 2
    route.seed([(n, n) for n in range(good_rows + 3)], k="INT PRIMARY KEY")
    failure = {
        "duckdb": "abs(-9223372036854775807 - 1 + k - k)",
        "sqlite": "abs(-9223372036854775807 - 1 + k - k)",
        "postgresql": "1 / (k - k)",
    }.get(route.db.kind, "9223372036854775807 + k")
    query = f"SELECT k, CASE WHEN k = {good_rows} THEN {failure} ELSE 1 END AS v FROM t"
    with pytest.raises(TableError, match=r"cannot read .*([Oo]verflow|by zero|out of range)"):
        route.get(query)


def test_a_field_in_another_case_is_found(route):
    route.seed()
    for source in ("t", "SELECT k, v FROM t", "t WHERE v > 0"):
        assert route.get(source, fields=["K", "V"]) == [("old", 1)]


def test_a_duplicate_column_matters_only_if_it_is_read(route):
    route.seed()
    assert route.get("SELECT k, v, v FROM t", fields=["k"]) == [("old",)]
    with pytest.raises(TableError, match="field v fits columns 2"):
        route.get("SELECT k, v, v FROM t")


def test_a_missing_column_is_not_read_as_its_own_name(route):
    route.seed()
    for field in ("w", "RECNO"):
        with pytest.raises(TableError, match=f"(?is){field}.*Its columns are: k, v"):
            route.get("t", fields=["k", field])


@only_on("mariadb")
def test_rows_of_every_length_survive_block_boundaries(route):
    rows = [(n, "x" * (n % 300) + "\0" * (n % 1000 == 0) or None) for n in range(30_000)]
    route.seed(rows, k="INT", v="TEXT")
    assert route.get("t") == rows


@on_fewer_routes
@pytest.mark.slow
def test_the_connection_serves_on_after_a_read_is_given_up(route, several_blocks):
    route.seed([(None, 0), *((str(n), n) for n in range(several_blocks))])
    with route.unit():
        with pytest.raises(TableError, match="row 1: key field k has no value"):
            route.get("t")
        assert route.get("t WHERE v = 7") == [("7", 7)]


@on_fewer_routes
@pytest.mark.parametrize("last", ["z", "z  "])
def test_many_distinct_keys(route, last):
    rows = [(f"k {number}", number) for number in range(5000)]
    route.seed([*rows, (last, -1)])
    query = "SELECT k, v FROM t ORDER BY v"
    assert route.get(query) == [("z", -1), *rows]
    assert route.get("trim=no", query) == [(last, -1), *rows]
    route.db.insert("t", [(None, 5000)])
    with pytest.raises(TableError, match="row 5002: key field k has no value"):
        route.get(query)
