"""The bulk routes are taken, and agree with the libraries' own."""

import math
import random

import pymysql
import pytest

from mathprog_drivers.database.links import mysql, postgresql
from mathprog_drivers.database.links.sqlite import SqliteLink
from mathprog_io.plugin import TableError
from tests.support.routes import Route
from tests.support.servers import SERVER_KINDS

COLUMNS = {
    "k": ("INTEGER", lambda n: n),
    "short": ("VARCHAR(20)", lambda n: ["", "007", "é ", "план"][n % 4]),
    "wide": ("TEXT", lambda n: "x" * (n % 300)),
    "padded": ("CHAR(5)", lambda n: "a"),
    "big": ("BIGINT", lambda n: (-1) ** n * 2 ** (n % 63)),
    "exact": ("DECIMAL(10,2)", lambda n: f"{n / 100 - 7:.2f}"),
    "longer": ("DECIMAL(30,20)", lambda n: f"{n / 7:.20f}"),
    "single": ("FLOAT4", lambda n: n % 100 / 10),
    "v": ("DOUBLE PRECISION", lambda n: (n - 9) / 7 * 10.0 ** (n % 600 - 300)),
    "day": ("DATE", lambda n: f"20{n % 90 + 10}-01-02"),
    "flag": ("BOOLEAN", lambda n: n % 2 == 0),
}


@pytest.fixture(params=SERVER_KINDS)
def route(request, new_database):
    return Route("SQL", new_database(request.param))


@pytest.fixture
def bulk_reads(monkeypatch):
    """Grows by one for each result that is read in bulk."""
    calls = []
    for module in (mysql, postgresql):
        read = module.read_in_bulk
        monkeypatch.setattr(module, "read_in_bulk", lambda *a, f=read: calls.append(1) or f(*a))
    return calls


@pytest.mark.parametrize(("count", "with_nulls"), [(0, False), (3000, False), (3000, True)])
@pytest.mark.parametrize("trim", ["trim=yes", "trim=no"])
def test_both_ways_agree(route, bulk_reads, monkeypatch, count, with_nulls, trim):
    listed = ", ".join(f"{name} {declared}" for name, (declared, _) in COLUMNS.items())
    route.db.execute(f"CREATE TABLE t ({listed})")
    rows = [
        [
            None if with_nulls and place and n % 13 == place else value(n)
            for place, (_, value) in enumerate(COLUMNS.values())
        ]
        for n in range(count)
    ]
    if rows:
        route.db.insert("t", rows)
    in_bulk = route.get(trim, "t ORDER BY k", fields=list(COLUMNS))
    assert (len(in_bulk), len(bulk_reads)) == (count, 1)
    monkeypatch.setattr(mysql, "can_read_in_bulk", lambda _: False)
    monkeypatch.setattr(postgresql.PostgreSqlLink, "bulk_reader", lambda *_: None)
    assert route.get(trim, "t ORDER BY k", fields=list(COLUMNS)) == in_bulk
    assert len(bulk_reads) == 1


@pytest.mark.parametrize("private", ["_rfile", "_result", "_force_close"])
def test_a_pymysql_without_a_private_part_is_read_row_by_row(
    mariadb, bulk_reads, monkeypatch, private
):
    class Renamed:
        """What a later release would look like from outside."""

        def __init__(self, connection):
            vars(self)["connection"] = connection

        def __getattr__(self, name):
            if name == private:
                raise AttributeError(name)
            return getattr(self.connection, name)

    opening = mysql._PyMySqlConnection
    monkeypatch.setattr(mysql, "_PyMySqlConnection", lambda **login: Renamed(opening(**login)))
    route = Route("SQL", mariadb)
    assert route.seed() == route.get("t")
    assert not bulk_reads


def test_a_pymysql_with_another_end_of_result_is_read_row_by_row(mariadb):
    with mariadb.connect() as connection, connection.cursor(pymysql.cursors.SSCursor) as cursor:
        cursor.execute("SELECT 1")
        assert mysql.can_read_in_bulk(connection)
        connection.client_flag |= pymysql.constants.CLIENT.DEPRECATE_EOF
        assert not mysql.can_read_in_bulk(connection)


def test_packets_are_found_among_bytes_that_look_like_them():
    draw = random.Random(1)
    for _ in range(300):
        data, starts = b"", []
        for number in range(draw.randrange(40)):
            body = bytes(draw.choices([0, 0, 0, 1, 2, 3, 65], k=draw.choice([1, 2, 7, 300])))
            starts.append(len(data))
            data += len(body).to_bytes(3, "little") + bytes([(250 + number) % 256]) + body
        found, end = mysql._whole_packets(data + b"\x09\0\0\0ab"[: draw.randrange(7)])
        assert (found.tolist(), end) == (starts, len(data))


def test_both_ways_write_the_same(route, monkeypatch):
    numbers = [0.1 + 0.2, -0.0, 1e-5, 1e-4, -2.5, 1e15 + 0.5, 2.0**62, 1e300, 5e-324, math.nan]
    texts = ["", "O'Brien", "a\\", "%s", "\\N", "\t\n", "план😀", 1e22, 0.5, math.nan]
    whole = [-(2.0**15), 2.0**15 - 1, *range(7), math.nan]
    columns = {"k": texts, "v": numbers, "s": whole, "b": [n * 2**40 for n in whole], "t": numbers}
    listed = "k VARCHAR(30), v DOUBLE PRECISION, s SMALLINT, b BIGINT, t TEXT"
    route.db.execute(f"CREATE TABLE bulk ({listed})", f"CREATE TABLE plain ({listed})")
    route.put("bulk", **columns)
    for link in (mysql.MySqlLink, postgresql.PostgreSqlLink):
        monkeypatch.setattr(link, "copy", lambda *_: False)
    route.put("plain", **columns)
    assert repr(route.db.rows("bulk")) == repr(route.db.rows("plain"))
    assert len(route.db.rows("bulk")) == len(numbers)


def test_a_number_too_large_for_its_column_names_the_row(route):
    route.seed([], v="SMALLINT")
    with pytest.raises(TableError, match=r"(?i)row 2 \(k='b', v=32768\).*out of range"):
        route.put("t", k=["a", "b"], v=[1, 2**15])


@pytest.mark.parametrize(("count", "more_fields"), [(512, 0), (541, 0), (541, 60)])
def test_sqlite_stores_the_same_from_inserts_of_many_rows(sqlite, monkeypatch, count, more_fields):
    def cycled(*values):
        return [values[n % len(values)] for n in range(count)]

    columns = {
        "run": cycled("a'?1"),
        "k": cycled("", "007", "план", 7, 0.5, math.nan),
        "year": cycled("2030"),
        "v": cycled(0.1 + 0.2, math.inf, 2.0**62, 1e300, math.nan),
        "n": list(range(count)),
        **{f"f{n}": cycled(n, n + 0.5) for n in range(more_fields)},
    }
    route, copy, taken = Route("SQL", sqlite), SqliteLink.copy, []
    monkeypatch.setattr(SqliteLink, "copy", lambda *given: taken.append(copy(*given)) or taken[-1])
    route.put("bulk", **columns)
    monkeypatch.setattr(SqliteLink, "copy", lambda *_: False)
    route.put("plain", **columns)
    bulk, plain = (sqlite.execute(f"SELECT * FROM {name}") for name in ("bulk", "plain"))
    assert (taken, len(bulk), repr(bulk)) == ([True], count, repr(plain))


def test_sqlite_names_the_refused_row_among_many(sqlite):
    route = Route("SQL", sqlite)
    old = route.seed(v="REAL CHECK (v <> 1234)")
    with pytest.raises(TableError, match=r"row 1235 \(k='a', v=1234\)"):
        route.put("t", k=["a"] * 3000, v=list(range(3000)))
    assert sqlite.rows("t") == old
