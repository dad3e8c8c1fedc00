"""Forms of connection, what to install when one cannot be made, and databases with no dialect."""

import os
import subprocess
import sys
from dataclasses import replace

import pytest

from mathprog_drivers.database.address import Url, parse_address
from mathprog_io.plugin import TableError
from tests.support import warm
from tests.support.routes import Route, require_odbc_driver


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mysql://u:p@h:1/d", Url("mysql", "u", "p", "h", 1, "d")),
        ("mysql://u:a@b/c?d:e@h/d", Url("mysql", "u", "a@b/c?d:e", "h", None, "d")),
        ("x://u%40s:a%2Fb@[::1]:5/d?e=f@g", Url("x", "u@s", "a/b", "::1", 5, "d", (("e", "f@g"),))),
        ("x://h:5/d?user=a@b", Url("x", None, None, "h", 5, "d", (("user", "a@b"),))),
        ("sqlite:///C:/a@b/plan.db", Url("sqlite", database="C:/a@b/plan.db")),
        ("Database=d;UID=u;PWD=p", Url("mysql", "u", "p", None, None, "d")),
        ("DATABASE=d; port=1;other=x;pwd={a;b}}c}", Url("mysql", None, "a;b}c", None, 1, "d")),
    ],
)
def test_addresses(text, expected):
    assert tuple(parse_address(text)) == tuple(expected)


@pytest.mark.parametrize(
    ("connection", "message"),
    [
        ("Colour=red", "not a URL, and has none of the keys"),
        ("mysql://user:hunter2/plan", "port is not a number"),
        ("sqlite://plan.db", "three slashes"),
        ("nosuchdb://localhost/plan", "SQLAlchemy has no dialect for nosuchdb://"),
        ("sqlite://", "a database in memory would keep nothing"),
    ],
)
def test_faulty_connections(sqlite, connection, message):
    with pytest.raises(TableError, match=message) as failure:
        Route("SQL", sqlite, connection).put("t", k=[1])
    assert "hunter2" not in str(failure.value)


def test_a_file_that_is_no_database_is_left_alone(sqlite, tmp_path):
    file = tmp_path / "plan.csv"
    file.write_text("k,v\n" * 100)
    with pytest.raises(TableError, match="file is not a database"):
        Route("SQL", sqlite, f"sqlite:///{file}").put("t", k=[1])
    assert file.read_text() == "k,v\n" * 100


def test_a_missing_odbc_driver_or_source_says_what_to_do(sqlite):
    require_odbc_driver("SQLite3")
    with pytest.raises(TableError, match=r"apt install odbc-mariadb.*installed: .*SQLite3"):
        Route("ODBC", sqlite, "DRIVER={MySQL ODBC 0.1 Driver}").get("t")
    with pytest.raises(TableError, match=r"Define the data source in odbc\.ini"):
        Route("ODBC", sqlite, "DSN=no_such_source").get("t")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "kind", "form", "advice"),
    [
        ("pyodbc", "sqlite", "odbc_string", "apt install unixodbc"),
        ("psycopg", "postgresql", "url", 'pip install "psycopg[binary]"'),
        ("pymysql", "mariadb", "url", "pip install pymysql"),
    ],
)
def test_a_missing_library_says_what_to_install(new_database, module, kind, form, advice):
    connection = getattr(new_database(kind), form)
    assert advice in _read_in_new_process(connection, f"sys.modules[{module!r}] = None")


@pytest.mark.parametrize("kind", ["sqlite", "mariadb", "postgresql"])
def test_plain_urls_do_without_sqlalchemy(new_database, kind):
    route = Route("SQL", new_database(kind))
    route.seed()
    output = _read_in_new_process(route.connection, "sys.modules['sqlalchemy'] = None")
    assert output == "[('old',)]\n"


needs_odbc_ini = pytest.mark.skipif(os.name == "nt", reason="Windows has no odbc.ini")


@needs_odbc_ini
def test_a_named_data_source(sqlite, tmp_path):
    require_odbc_driver("SQLite3")
    Route("ODBC", sqlite).seed()
    settings = tmp_path / "odbc.ini"
    settings.write_text(
        f"[plan]\nDriver=SQLite3\nDatabase={sqlite.name}\n"
        f"[mistyped]\nDriver=SQLite3\nDatabase={tmp_path / 'absent.db'}\n"
    )
    assert _read_in_new_process("DSN=plan;UID=u;PWD=p", ODBCINI=str(settings)) == "[('old',)]\n"
    assert "cannot connect" in _read_in_new_process("DSN=mistyped", ODBCINI=str(settings))
    assert not (tmp_path / "absent.db").exists()


def test_odbc_finds_a_sqlite_file_whose_name_is_not_ascii(sqlite, tmp_path):
    require_odbc_driver("SQLite3")
    (folder := tmp_path / "files").mkdir()
    route = Route("ODBC", replace(sqlite, name=str(folder / "план一.db")))
    old = route.seed()
    route.put("t", k=["x"], v=[2])
    assert route.db.rows("t") == route.get("t") == [*old, ("x", 2)]
    assert os.listdir(folder) == ["план一.db"]


@needs_odbc_ini
@pytest.mark.parametrize(
    ("start", "expected"),
    [("DSN=strict", 1), ("DSN=lax", 0), ("DSN=lax;FKSupport=Yes", 1), ("DRIVER=SQLite3", 0)],
)
def test_foreign_keys_follow_the_string_or_the_source(sqlite, tmp_path, start, expected):
    require_odbc_driver("SQLite3")
    database = replace(sqlite, name=str(tmp_path / "план.db"))
    database.execute("CREATE VIEW t AS SELECT foreign_keys AS k FROM pragma_foreign_keys")
    settings = tmp_path / "odbc.ini"
    settings.write_text("[strict]\nDriver=SQLite3\nFKSupport=1\n[lax]\nDriver=SQLite3\n")
    output = _read_in_new_process(f"{start};Database={database.name}", ODBCINI=str(settings))
    assert output == f"[({expected}.0,)]\n"


@pytest.mark.skipif(os.name == "nt", reason="the fault is unixODBC's")
def test_a_source_whose_name_is_not_ascii_gets_a_hint(sqlite):
    require_odbc_driver("SQLite3")
    with pytest.raises(TableError, match="name is outside ASCII"):
        Route("ODBC", sqlite, "DSN=план").get("t")


@pytest.mark.parametrize("password", ["пароль", "café"])
def test_a_mysql_url_with_options_takes_any_password(mariadb, password):
    user = f"u_{mariadb.name}"
    old = Route("SQL", mariadb).seed()
    mariadb.execute(f"GRANT SELECT ON t TO {user} IDENTIFIED BY '{password}'")
    try:
        url = replace(mariadb, user=user, password=password).url + "?connect_timeout=20"
        assert Route("SQL", mariadb, url).get("t") == old
    finally:
        mariadb.execute(f"DROP USER {user}")


def test_mysql_on_localhost_goes_through_the_socket(own_server, monkeypatch):
    with own_server("mariadb") as local, local.server.new_database() as database:
        monkeypatch.setenv("MYSQL_UNIX_PORT", str(local.socket))
        login = f"Database={database.name};UID={database.user};PWD={database.password}"
        route = Route("MySQL", database, login)
        assert route.seed() == route.get("t")


@pytest.mark.parametrize(
    ("kind", "scheme"),
    [
        ("mariadb", "mariadb"),
        ("mariadb", "mysql+pymysql"),
        ("postgresql", "postgres"),
        ("postgresql", "postgresql+psycopg"),
    ],
)
def test_other_schemes(new_database, kind, scheme):
    database = new_database(kind)
    route = Route("SQL", database, scheme + database.url[database.url.index(":") :])
    assert route.seed() == route.get("t")


def test_the_encoding_of_an_odbc_driver_can_be_set(mariadb):
    require_odbc_driver(mariadb.odbc_driver)
    route = Route("ODBC", mariadb)
    route.seed([("Zürich", 1)])
    assert route.get("encoding=utf-8", "t") == [("Zürich", 1)]
    assert route.get("encoding=latin-1", "t") == [("ZÃ¼rich", 1)]
    with pytest.raises(TableError, match="encoding=klingon is not an encoding"):
        route.get("encoding=klingon", "t")


@pytest.mark.parametrize("library", ["odbc", "alchemy"])
def test_a_database_with_no_dialect_of_ours(postgresql, monkeypatch, library):
    """PostgreSQL plays the unknown database: all that we know of it is what its library says."""
    require_odbc_driver(postgresql.odbc_driver)
    links = "mathprog_drivers.database.links"
    monkeypatch.setattr(f"{links}.{library}.known_dialect", lambda _: None)
    other_library = postgresql.url.replace("://", "+pg8000://")
    route = (
        Route("ODBC", postgresql) if library == "odbc" else Route("SQL", postgresql, other_library)
    )
    route.put("plan_1", **{"k": ["a", "100%"], "from": [0.1 + 0.2, 2]})
    route.put("mode=merge", "key=k", "plan_1", **{"k": ["100%", "é"], "from": [3, 4]})
    expected = [("100%", 3), ("a", 0.1 + 0.2), ("é", 4)]
    assert sorted(route.get("plan_1", fields=["k", "from"])) == expected
    assert postgresql.rows("plan_1") == expected
    route.seed([], v="INT")
    with pytest.raises(TableError, match="is not whole"):
        route.put("t", k=["a"], v=[0.5])


def _read_in_new_process(connection, preparation="", **environment):
    code = f"""
import sys
{preparation}
from mathprog_io._driver_harness import Harness
from mathprog_io.plugin import TableError
try:
    print(Harness("SQL").read([sys.argv[1], "t"], ["k"]))
except TableError as error:
    print(error)
"""
    command = [sys.executable, "-c", code, connection]
    start = subprocess if preparation else warm  # it must come before any import
    return start.check_output(command, text=True, env=os.environ | environment)
