"""A database together with the driver that reaches it."""

from ctypes.util import find_library

import pytest

from mathprog_io._driver_harness import Harness
from tests.support.effort import usually
from tests.support.servers import SERVER_KINDS

PAIRS = [
    *(f"{driver}-{kind}" for driver in ("SQL", "ODBC") for kind in ("sqlite", *SERVER_KINDS)),
    "SQL-duckdb",
]
# MySQL and MariaDB share a dialect, and SQL-mysql and ODBC-mariadb between them have both links and
# both servers. Tests of the values that a server sends, and those under `only_on`, take all PAIRS.
_REPEATS = usually(("SQL-mariadb", "ODBC-mysql"), thorough=())
FEWER_PAIRS = [pair for pair in PAIRS if pair not in _REPEATS]
on_fewer_routes = pytest.mark.parametrize("route", FEWER_PAIRS, indirect=True)
FEWER_SERVERS = [kind for kind in SERVER_KINDS if f"SQL-{kind}" in FEWER_PAIRS]
# The MySQL driver is the SQL driver with another form of connection, so few tests need it too.
WITH_MYSQL_DRIVER = [*FEWER_PAIRS, "MySQL-mariadb", "MySQL-mysql"]
_POOLED = ["SQL-postgresql-pooled", "ODBC-postgresql-pooled"]  # through PgBouncer
WITH_POOLER = [*FEWER_PAIRS, *_POOLED]


def only_on(*kinds, among=PAIRS):
    """Narrows the `route` fixture to these kinds of database; mariadb includes mysql."""
    pairs = [pair for pair in among if pair.split("-")[1].replace("mysql", "mariadb") in kinds]
    return pytest.mark.parametrize("route", pairs, indirect=True)


def open_route(pair, new_database):
    driver, kind = pair.split("-", 1)
    database = new_database(kind)
    if driver == "ODBC":
        require_odbc_driver(database.odbc_driver)
    return Route(driver, database)


def require_odbc_driver(name):
    pyodbc = pytest.importorskip("pyodbc", exc_type=ImportError)
    if name not in pyodbc.drivers():
        pytest.skip(f"the ODBC driver {name} is not installed")


def require_firebird():
    pytest.importorskip("sqlalchemy_firebird")
    if not find_library("fbclient"):
        pytest.skip("Firebird's client library is not installed")


class Route(Harness):
    """`get` and `put` go through the driver, with a table statement's later arguments."""

    def __init__(self, driver, database, connection=None):
        super().__init__(driver)
        self.driver = driver
        self.db = database
        self.connection = connection or database.connection_for(driver)

    def get(self, *arguments, fields=("k", "v"), numeric=()):
        return self.read([self.connection, *arguments], fields, numeric)

    def put(self, *arguments, **columns):
        self.write([self.connection, *arguments], columns)

    def seed(self, rows=(("old", 1.0),), table="t", v="DOUBLE PRECISION", k="VARCHAR(200)"):
        self.db.execute(f"CREATE TABLE {table} (k {k}, v {v})")
        if rows:
            self.db.insert(table, rows)
        return list(rows)
