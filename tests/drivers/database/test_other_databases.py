"""Databases and libraries beyond the usual ones: Access, Firebird and pg8000."""

import os
import subprocess
import sys

import pytest

from mathprog_io._driver_harness import Harness
from mathprog_io.plugin import TableError
from tests.support import access
from tests.support.routes import require_firebird, require_odbc_driver

COPYING = """
set K; param v{K};
table i IN 'SQL' 'x' 't': K <- [k], v;
param least := 2; set L;
table j IN 'SQL' 'x' 'bind=least' 'SELECT k FROM t WHERE v >= :least': L <- [k];
table o{k in L} OUT 'SQL' 'x' 'o': k, 2 * v[k] ~ v;
"""
TABLES = [f"CREATE TABLE {name} (k VARCHAR(9), v DOUBLE PRECISION)" for name in "to"]
ROWS = ["INSERT INTO t VALUES ('a', 1)", "INSERT INTO t VALUES ('b', 2.5)"]


def run_in_new_process(folder, url):
    """A traceback on closing goes to a logger, or comes as the interpreter ends."""
    code = f"import mathprog_io, sys; mathprog_io.loads({COPYING!r}).solve(dsn=sys.argv[1])"
    done = subprocess.run([sys.executable, "-c", code, url], cwd=folder, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_run_through_pg8000_ends_quietly(postgresql, tmp_path):
    postgresql.execute(*TABLES, *ROWS)
    run_in_new_process(tmp_path, postgresql.url.replace("://", "+pg8000://"))
    assert postgresql.rows("o") == [("b", 5)]


@pytest.mark.slow
def test_a_run_on_firebird_ends_quietly(tmp_path, monkeypatch):
    """Firebird's engine runs inside the process that opens the file."""
    require_firebird()
    for name in ("FIREBIRD_LOCK", "FIREBIRD_TMP"):
        monkeypatch.setenv(name, str(tmp_path))
    file = str(tmp_path / "plan.fdb")

    def execute(opening, *statements):
        code = (
            f"from firebird import driver; c = driver.{opening}({file!r}, user='sysdba')\n"
            f"for sql in {statements!r}:\n"
            "    with c.cursor() as k: k.execute(sql); k.description and print(k.fetchall())\n"
            "    c.commit()\n"
            "c.close()"
        )
        return subprocess.check_output([sys.executable, "-c", code], text=True, env=os.environ)

    execute("create_database", *TABLES, *ROWS)
    run_in_new_process(tmp_path, f"firebird+firebird://sysdba@/{file}")
    assert execute("connect", "SELECT * FROM o") == "[('b', 5.0)]\n"


@pytest.fixture
def access_file(tmp_path):
    if sys.platform == "win32":
        pytest.skip("MDBTools is a driver for Unix")
    require_odbc_driver("MDBTools")
    columns = {"k": access.TEXT, "i": access.INTEGER, "n": access.LONG, "c": access.CURRENCY}
    columns |= {"s": access.SINGLE, "d": access.DOUBLE, "t": access.DATE}
    rows = [("Zürich", -3, -70000, 12345, 0.1, 0.1 + 0.2, 45000.5), ("007", *[None] * 6)]
    access.write_access_file(tmp_path / "plan.mdb", "Unit Cost", columns, rows)
    return f"DRIVER=MDBTools;DBQ={tmp_path / 'plan.mdb'}"


@pytest.mark.parametrize("source", ["Unit Cost", "[Unit Cost]", "SELECT * FROM [Unit Cost]"])
def test_an_access_file_is_read(access_file, source):
    assert Harness("ODBC").read([access_file, source], list("kincsdt")) == [
        ("Zürich", -3, -70000, 1.2345, 0.1, 0.1 + 0.2, "2023-03-15 12:00:00"),
        ("007", *[None] * 6),
    ]


def test_an_access_file_cannot_be_written_through_mdb_tools(access_file):
    with pytest.raises(TableError, match="can only read"):
        Harness("ODBC").write([access_file, "Unit Cost"], {"k": ["a"]})
