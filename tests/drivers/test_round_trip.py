"""A model copies one table to another, through each driver on each kind of store.

The tables are seeded and inspected without the driver under test.
"""

import csv
import math
import random
import struct
import sys

import pytest
from dbfread import DBF

import mathprog_io
from tests.support.file_tables import dbf_bytes
from tests.support.routes import FEWER_PAIRS, WITH_MYSQL_DRIVER, open_route

TEXTS = [
    *("007", "1", "1e3", "NULL", "", " leading", "Zürich", "東京", "\N{GRINNING FACE}", "𝔘𠜎"),
    *(
        "O'Brien",
        "''",
        'say "hi"',
        "a,b;c",
        "a\\b",
        "a\\nb",
        "ends in \\",
        "\\'",
        "\\N",
        "two\nlines",
    ),
    *("100%", "%s", "%(name)s", "%%", "?", "why?", ":name", "$1", "{fn now()}", "a", "A"),
    *("'); DROP TABLE source; --", "SELECT * FROM source", "/* x", "1; DELETE FROM copy"),
]
LARGEST = math.nextafter(sys.float_info.max, 0)  # The next double is MathProg's Infinity.
RANDOM = random.Random(1)
DOUBLES = [
    *(0.0, -1.0, 0.1, 0.1 + 0.2, 1 / 3, 2.0**53 - 1, 2.0**53 + 2, 2.0**63, 1e15, 1e22, 1e23),
    *(1e-7, 1e-300, sys.float_info.min, LARGEST, -LARGEST),
    *(
        struct.unpack("d", struct.pack("Q", RANDOM.randrange(1 << 52, 2047 << 52)))[0]
        for _ in range(500)
    ),
]


class CsvStore:
    def __init__(self, folder):
        self.folder = folder

    def seed(self, fields, rows):
        with open(self.folder / "source.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows([fields, *rows])
        return (
            ["CSV", self.folder / "source.csv"],
            ["CSV", self.folder / "copy.csv", "precision=exact"],
        )

    def inspect(self):
        with open(self.folder / "copy.csv", newline="", encoding="utf-8") as file:
            fields = file.readline().strip().split(",")
            return fields, list(map(tuple, csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)))


class XbaseStore:
    def __init__(self, folder):
        self.folder = folder

    def seed(self, fields, rows):
        layout = [(fields[0], "C", 40), (fields[1], "C", 40), (fields[2], "N", 20, 6)]
        records = [(k.encode(), t.encode(), b"%20.6f" % v) for k, t, v in rows]
        (self.folder / "source.dbf").write_bytes(dbf_bytes(layout, records))
        (self.folder / "source.cpg").write_text("UTF-8")
        return (
            ["xBASE", self.folder / "source.dbf"],
            ["xBASE", self.folder / "copy.dbf", "C(40)C(40)N(20,6)"],
        )

    def inspect(self):
        table = DBF(self.folder / "copy.dbf", encoding="utf-8")
        return table.field_names, [tuple(record.values()) for record in table]


class DatabaseStore:
    """`last` is the last argument of the table OUT. Without `exists`, the run creates the table."""

    def __init__(self, route, last="copy", *, exists=True):
        self.route, self.last, self.exists = route, last, exists

    def seed(self, fields, rows):
        columns = '"{}" VARCHAR(40), "{}" TEXT, "{}" DOUBLE PRECISION'.format(*fields)
        self.fields = fields
        self.route.db.execute(f"CREATE TABLE source ({columns})")
        if self.exists:
            self.route.db.execute(f"CREATE TABLE copy ({columns})")
        if rows:
            self.route.db.insert("source", rows)
        start = [self.route.driver, self.route.connection]
        return [*start, "source"], [*start, self.last]

    def inspect(self):
        listed = ", ".join(f'copy."{field}"' for field in self.fields)
        return self.fields, self.route.db.execute(f"SELECT {listed} FROM copy")


@pytest.fixture(params=["CSV", "xBASE", *WITH_MYSQL_DRIVER])
def store(request, tmp_path, new_database):
    if request.param in WITH_MYSQL_DRIVER:
        return DatabaseStore(open_route(request.param, new_database))
    return {"CSV": CsvStore, "xBASE": XbaseStore}[request.param](tmp_path)


@pytest.fixture
def check(tmp_path):
    def round_trip(store, rows, fields=("k", "t", "v")):
        source, copy = (" ".join(f"'{a}'" for a in each) for each in store.seed(list(fields), rows))
        key, text, value = fields
        model = tmp_path / "copy.mod"
        model.write_text(
            "set S; param text{S} symbolic; param value{S};"
            f"table source IN {source}: S <- [{key}], text ~ {text}, value ~ {value};"
            "solve;"
            f"table copy{{s in S}} OUT {copy}: s ~ {key}, text[s] ~ {text}, value[s] ~ {value};",
            encoding="utf-8",
        )
        result = mathprog_io.load(model).solve()
        # A fault in reading must not hide behind the opposite one in writing.
        assert sorted(result["value"]["value"]) == sorted(row[2] for row in rows)
        assert sorted(result["text"]["value"]) == sorted(row[1] for row in rows)
        stored_fields, stored = store.inspect()
        assert (stored_fields, sorted(stored)) == (list(fields), sorted(rows))

    return round_trip


def awkward_rows():
    return list(zip(TEXTS, reversed(TEXTS), map(float, range(len(TEXTS))), strict=True))


def test_text(store, check):
    check(store, awkward_rows())


def test_exact_doubles(store, check):
    doubles = DOUBLES
    if isinstance(store, XbaseStore):
        doubles = [round(number, 6) for number in DOUBLES if abs(number) < 1e9]
    check(store, [(f"k{n}", "x", number) for n, number in enumerate(doubles)])


def test_reserved_words_as_fields(store, check):
    check(store, [("a", "b", 1.5)], fields=("from", "select", "ORDER"))


def test_no_rows(store, check):
    check(store, [])


# The inherited suite sends more than a batch through every route.
@pytest.mark.slow
@pytest.mark.parametrize("store", ["CSV", "xBASE", "SQL-sqlite"], indirect=True)
def test_100_000_rows(store, check):
    check(store, [(f"k{n}", f"t{n % 7}", n / 8) for n in range(100_000)])


@pytest.mark.parametrize("pair", FEWER_PAIRS)
@pytest.mark.parametrize(
    ("last", "exists"),
    [
        ("copy", False),
        ("INSERT INTO copy VALUES (?, ?, ?)", True),
        ("INSERT INTO copy SELECT ?, ?, ?", True),
    ],
)
def test_new_tables_and_templates(pair, new_database, check, last, exists):
    rows = awkward_rows() + [(f"k{n}", "x", number) for n, number in enumerate(DOUBLES)]
    check(DatabaseStore(open_route(pair, new_database), last, exists=exists), rows)
