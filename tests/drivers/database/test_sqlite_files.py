"""From a SQLite URL to the file, for Windows too."""

import os
import sqlite3
from contextlib import closing
from pathlib import PurePosixPath, PureWindowsPath

import pytest

from mathprog_drivers.database.address import parse_address
from mathprog_drivers.database.links.files import NewFile, file_of, file_uri, path_hint
from mathprog_io.plugin import TableError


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
