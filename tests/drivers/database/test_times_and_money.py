"""Times and money, which libraries garble, come whole through each of them."""

import re

import pytest

from tests.support.routes import Route, open_route

BERLIN = "SET timezone = 'Europe/Berlin';"
LIBRARIES = ["SQL-postgresql", "ODBC-postgresql", "postgresql+pg8000"]


@pytest.fixture(params=LIBRARIES)
def route(request, new_database):
    if request.param != "postgresql+pg8000":
        return open_route(request.param, new_database)
    database = new_database("postgresql")
    return Route("SQL", database, database.url.replace("://", "+pg8000://"))


def column(route, *arguments):
    return [value for (value,) in route.get(*arguments, fields=["k"])]


INSTANTS = {
    "2030-03-31 00:30+00": "2030-03-31 01:30:00",
    "2030-03-31 01:30+00": "2030-03-31 03:30:00",
    "2030-10-26 23:59:59.5+00": "2030-10-27 01:59:59.500000",
    "2030-10-27 00:00+00": "2030-10-27 02:00:00+02:00",
    "2030-10-27 00:30+00": "2030-10-27 02:30:00+02:00",
    "2030-10-27 01:30+00": "2030-10-27 02:30:00+01:00",
    "2030-10-27 02:00+00": "2030-10-27 03:00:00",
}


# A type that we do not know keeps psycopg from reading in bulk.
@pytest.mark.parametrize("source", ["t", "SELECT k FROM t", "SELECT k, point(1, 2) FROM t"])
def test_an_instant_is_written_back_as_it_was(route, source):
    route.seed([(instant, 1) for instant in INSTANTS], k="timestamptz")
    route.seed([], table="o", k="timestamptz")
    keys = column(route, BERLIN, source)
    assert keys == list(INSTANTS.values())
    route.put(BERLIN, "o", k=keys, v=[1] * len(keys))
    assert route.db.rows("o") == route.db.rows("t")


def test_the_instants_that_a_change_returns(postgresql):
    route = Route("SQL", postgresql)
    route.seed([(instant, 1) for instant in INSTANTS], k="timestamptz")
    assert column(route, BERLIN, "DELETE FROM t RETURNING k") == list(INSTANTS.values())


def test_a_shift_of_half_an_hour(route):
    query = "SELECT timestamptz '2030-04-06 14:15+00' + n * interval '30 min' AS k"
    found = column(
        route, "SET timezone = 'Australia/Lord_Howe';", f"{query} FROM generate_series(0, 3) n"
    )
    assert [key[11:] for key in found] == [
        "01:15:00",
        "01:45:00+11:00",
        "01:45:00+10:30",
        "02:15:00",
    ]


@pytest.mark.parametrize(
    ("type_", "texts"),
    [
        ("date", ["infinity", "-infinity", "0044-03-15 BC", "12000-01-01", "2020-01-02"]),
        ("timestamp", ["infinity", "-infinity", "0044-03-15 12:00:00 BC"]),
        ("timestamptz", ["infinity", "-infinity"]),
        ("time", ["24:00:00", "10:00:01.500000"]),
        ("day", ["infinity"]),
    ],
)
def test_times_beyond_pythons(route, type_, texts):
    route.db.execute("CREATE DOMAIN day AS date")
    route.seed([], k=type_)
    route.put("t", k=texts)
    assert column(route, "t") == column(route, "SELECT * FROM t") == texts


def test_the_sessions_date_style_does_not_matter(route):
    query = "SELECT date '2020-01-02' AS k, timestamptz '2020-01-02 03:04' AS v"
    assert route.get("SET datestyle = 'SQL';", query) == [("2020-01-02", "2020-01-02 03:04:00")]


def test_money_is_a_number(route):
    route.seed([("a", "1234.5"), ("b", "-0.07"), ("c", None)], v="money")
    expected = [("a", 1234.5), ("b", -0.07), ("c", None)]
    for source in ("t", "SELECT * FROM t"):
        assert route.get(source, fields=["k"], numeric=["v"]) == route.get(source) == expected


def test_money_is_written_with_the_usual_warning(route):
    route.seed([], v="money")
    route.put("t", k=["a", "b"], v=[1234.5, 7])
    assert not route.notices
    route.put("t", k=["c"], v=[0.126])
    assert "0.126 in field v is rounded" in route.notices[0]
    assert route.get("t") == [("a", 1234.5), ("b", 7), ("c", 0.13)]


def test_duckdb_has_the_same_times(duckdb):
    route = Route("SQL", duckdb)
    route.seed([], k="timestamptz")
    route.put("t", k=[re.sub(r"( \d\d:\d\d)\+", r"\1:00+", instant) for instant in INSTANTS])
    assert column(route, BERLIN, "t") == list(INSTANTS.values())
    query = "SELECT date 'infinity' AS k, timestamp '-infinity' AS v"
    assert route.get(query) == [("infinity", "-infinity")]


def test_mysql_has_the_same_instants(own_server, monkeypatch):
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    with own_server("mysql") as local, local.server.new_database() as database:
        route, utc = Route("SQL", database), "SET time_zone = '+00:00';"
        route.seed([], k="TIMESTAMP(3)")
        route.put(utc, "t", k=[instant.removesuffix("+00") for instant in INSTANTS])
        before = column(route, utc, "t")
        keys = column(route, "t")
        assert keys == list(INSTANTS.values())
        route.put("mode=replace", "t", k=keys)
        assert column(route, utc, "t") == before


def test_bits_in_a_query_are_a_number(route):
    assert column(route, "SELECT 321::bit(12) AS k") == [321]


@pytest.mark.parametrize("name", ["SQL-mariadb", "ODBC-mariadb", "SQL-mysql"])
@pytest.mark.parametrize("type_", ["datetime(3)", "timestamp(3)"])
def test_one_time_with_an_offset_is_written_in_the_sessions_zone(new_database, name, type_):
    route, zone = open_route(name, new_database), "SET time_zone = '+02:00';"
    route.seed([], k=type_)
    route.put(zone, "t", k=["2030-01-02T23:30:00.125+00:00"])
    assert column(route, zone, "SELECT CONCAT(k) AS k FROM t") == ["2030-01-03 01:30:00.125"]
