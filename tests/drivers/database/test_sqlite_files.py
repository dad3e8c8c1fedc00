"""From a SQLite URL to the file, for Windows too."""

import os
import sqlite3
from contextlib import closing
from pathlib import PurePosixPath, PureWindowsPath

import pytest

import mathprog_io
from mathprog_drivers.database.address import parse_address
from mathprog_drivers.database.links.files import NewFile, file_of, file_uri, path_hint
from mathprog_io.plugin import TableError
from tests.support.routes import Route


@pytest.mark.parametrize(
    ("url", "folder", "uri"),
    [
        ("sqlite:///r.db", r"\\server\share\plan", "file:////server/share/plan/r.db"),
        (r"sqlite:///\\server\share\r.db", "D:/", "file:////server/share/r.db"),
        ("sqlite://///server/share/r.db", "D:/", "file:////server/share/r.db"),
        ("sqlite:///r.db", r"\\?\UNC\server\share\a", "file:////server/share/a/r.db"),
        ("sqlite:///r.db", r"\\?\C:\a", "file:///C:/a/r.db"),
        ("sqlite:////C:/x.db", "D:/", "file:///C:/x.db"),
        (r"sqlite:///C:\my plans\x#1.db", "D:/", "file:///C:/my%20plans/x%231.db"),
    ],
)
def test_on_windows(url, folder, uri):
    assert file_uri(PureWindowsPath(folder, file_of(parse_address(url), windows=True))) == uri


def test_on_unix_a_drive_is_a_folder():
    file = file_of(parse_address("sqlite:////C:/x.db"), windows=False)
    assert file_uri(PurePosixPath(file)) == "file:///C:/x.db"
    assert file == "/C:/x.db"


@pytest.mark.parametrize("file", [r"C:\x.db", "C:/x.db", "data/x.db"])
def test_two_slashes_get_the_url_to_write(file):
    with pytest.raises(TableError, match="three slashes") as failure:
        parse_address(f"sqlite://{file}")
    assert failure.value.hints == [f"Write sqlite:///{file}."]


def test_the_hint_fits_the_system():
    assert "sqlite:///C:/data" in path_hint(windows=True)
    assert "sqlite:////data" in path_hint(windows=False)


def test_sqlite_opens_the_uri(tmp_path):
    file = tmp_path / "é 100%41#.db"
    with closing(sqlite3.connect(file_uri(file), uri=True)) as connection:
        connection.execute("CREATE TABLE t (k)")
    assert list(tmp_path.iterdir()) == [file]


def test_a_new_folder_that_another_run_removes_is_made_again(tmp_path, monkeypatch):
    other, make = NewFile(tmp_path / "new/theirs.db"), os.mkdir

    def make_as_the_other_ends(*arguments):
        monkeypatch.undo()
        try:
            make(*arguments)
        finally:
            assert other.hold_alone()
            other.remove()

    monkeypatch.setattr(os, "mkdir", make_as_the_other_ends)
    NewFile(tmp_path / "new/ours.db").release()
    assert os.mkdir is make
    assert (tmp_path / "new").is_dir()


@pytest.mark.parametrize("is_first", [True, False])
def test_a_url_turns_foreign_keys_on(sqlite, is_first):
    sqlite.execute("CREATE TABLE p (k INT PRIMARY KEY)", "CREATE TABLE t (k REFERENCES p)")
    text = "" if is_first else f"table i IN 'SQL' '{sqlite.url}' 'p': [k];"
    text += f"table o{{1..1}} OUT 'SQL' '{sqlite.url}?foreign_keys=on' 't': 7 ~ k;"
    with pytest.raises(TableError, match="FOREIGN KEY constraint failed"):
        mathprog_io.loads(text).solve()
    assert sqlite.rows("t") == []


def test_a_url_s_key_is_used_or_refused_or_warned_of(sqlite):
    route = Route("SQL", sqlite, f"{sqlite.url}?mode=rw&foreignkeys=on&fast&autocommit=1")
    route.put("t", k=[1])
    keys = [notice.split()[-4] for notice in route.notices if notice.endswith("has no effect")]
    assert keys == ["foreignkeys", "fast", "autocommit"]
    with pytest.raises(TableError, match="foreign_keys is on or off, and cannot be 'maybe'"):
        route.read([f"{sqlite.url}?foreign_keys=maybe", "t"], ["k"])


def test_a_pragma_that_cuts_the_snapshot_or_comes_too_late_draws_a_warning(sqlite):
    route = Route("SQL", sqlite)
    route.seed()
    with route.unit():
        route.get("PRAGMA foreign_keys = ON;", "t")
        route.get("PRAGMA foreign_keys=1;", "t")
        assert route.notices == []
        route.put("PRAGMA synchronous = OFF;", "t", k=["a"])
        route.put("PRAGMA foreign_keys = OFF;", "t", k=["b"])
    assert "may be from different moments" in route.notices[0]
    assert "'PRAGMA foreign_keys = OFF' has no effect" in route.notices[1]
