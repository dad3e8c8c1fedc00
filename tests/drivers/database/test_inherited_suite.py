"""The database drivers pass the suite that third-party drivers inherit."""

from dataclasses import replace

import pytest

from mathprog_drivers.database.rows import ROWS_AT_ONCE
from mathprog_io.testing import DriverSuite
from tests.support.databases import FILE_KINDS
from tests.support.routes import WITH_MYSQL_DRIVER


def _routes(driver):
    pairs = [pair for pair in WITH_MYSQL_DRIVER if pair.startswith(f"{driver}-")]
    return pytest.mark.parametrize("route", pairs, indirect=True)


class DatabaseSuite(DriverSuite):
    many_records = ROWS_AT_ONCE + 1000

    @pytest.fixture
    def arguments(self, route):
        return [route.connection, "t"]

    @pytest.fixture
    def seed(self, route):
        def create(columns):
            types = {
                name: "TEXT" if str in map(type, values) else "FLOAT8"
                for name, values in columns.items()
            }
            listed = ", ".join(f'"{name}" {kind}' for name, kind in types.items())
            route.db.execute(f"CREATE TABLE t ({listed})")
            if rows := list(zip(*columns.values(), strict=True)):
                route.db.insert("t", rows)

        return create

    @pytest.fixture
    def stored(self, route):
        return lambda _fields: route.db.execute("SELECT * FROM t")

    @pytest.fixture
    def refused_arguments(self, route):
        def with_password(password):
            if route.db.kind in FILE_KINDS:
                joiner = "?" if self.driver == "SQL" else ";"
                return [f"{route.connection}/below-a-file{joiner}password={password}", "t"]
            return [replace(route.db, password=password).connection_for(self.driver), "t"]

        return with_password


@_routes("SQL")
class TestSql(DatabaseSuite):
    driver = "SQL"


@_routes("ODBC")
class TestOdbc(DatabaseSuite):
    driver = "ODBC"


@_routes("MySQL")
class TestMySql(DatabaseSuite):
    driver = "MySQL"
    many_records = 1000  # TestSql sends many through the same link
