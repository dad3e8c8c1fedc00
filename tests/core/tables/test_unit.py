"""The unit of work: what lasts after a commit, a failure and a signal."""

import errno
import gzip
import itertools
import os
import signal
import sqlite3
import stat
import sys
import threading
from contextlib import closing
from pathlib import Path

import pytest

from mathprog_core.errors import TableError
from mathprog_core.tables.staging import Staging, replacing
from mathprog_core.tables.unit import Unit, Written
from tests.support.tables import Tables, contents

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files and signals")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("old.txt").write_text("old")
    return tmp_path


@pytest.fixture
def notes():
    return []


@pytest.fixture
def unit(notes):
    return Unit(notes.append)


def fail(unit):
    with pytest.raises(KeyboardInterrupt), unit:
        raise KeyboardInterrupt


class Steps:
    """A transaction that logs its calls, and runs a function at those named."""

    def __init__(self, name, log, **actions):
        self.name, self.log, self.actions = name, log, actions

    def __getattr__(self, step):
        def call():
            self.log.append(f"{step} {self.name}")
            self.actions.get(step, int)()

        return call


class Database:
    """A real transaction, which fails at its commit if `orphan`."""

    def __init__(self, name, *, orphan):
        self.link = sqlite3.connect(name)
        self.link.executescript(
            "PRAGMA foreign_keys = ON;"
            "CREATE TABLE t (k PRIMARY KEY, up REFERENCES t DEFERRABLE INITIALLY DEFERRED)"
        )
        self.link.execute("INSERT INTO t VALUES (1, ?)", [2 if orphan else 1])

    def prepare(self):
        pass

    def commit(self):
        self.link.commit()
        self.link.close()

    def rollback(self):
        self.link.close()


def refuse():
    raise RuntimeError("no entry for PWD=hunter2")


def test_files_change_only_at_the_commit(unit, folder):
    with unit:
        unit.stage("old.txt").write_text("new")
        unit.stage("a/b/c.txt").write_text("c")
        unit.stage("never/written.txt")
        assert Path("old.txt").read_text() == "old"
        assert unit.current(folder / "a/../old.txt").read_text() == "new"
    assert contents(folder) == {"old.txt": "new", "a": None, "a/b": None, "a/b/c.txt": "c"}


def test_failure_leaves_no_trace(unit, folder):
    unit.stage("old.txt").write_text("new")
    unit.stage("a/b/c.txt").write_text("c")
    fail(unit)
    assert contents(folder) == {"old.txt": "old"}
    assert unit.committed == []


@pytest.mark.parametrize("step", [1, 2, 3])
def test_a_new_folder_that_another_run_removes_is_made_again(unit, folder, monkeypatch, step):
    other, make, calls = Staging(print), os.mkdir, itertools.count(1)
    other.stage("a/b/theirs.txt")

    def make_while_the_other_ends(*arguments):
        if next(calls) <= step:
            other.close()
        make(*arguments)

    monkeypatch.setattr(os, "mkdir", make_while_the_other_ends)
    with unit:
        unit.write_text("a/b/ours.txt", "new", append=False)
    assert os.listdir("a/b") == ["ours.txt"]


def test_many_replaced_files(folder):
    for text in ("first", "second"):
        with Unit(print) as unit:
            for number in range(120):
                unit.stage(f"{number}/f").write_text(text)
    assert {path.read_text() for path in folder.glob("*/f")} == {"second"}
    assert len(contents(folder)) == 241


def test_printed_text(unit, folder):
    with unit:
        unit.write_text("old.txt", "+1", append=True)
        unit.write_text("b.txt", "lost", append=False)
        unit.write_text("./old.txt", "+2", append=True)
        assert unit.current("old.txt").read_text() == "old+1+2"
        unit.write_text("b.txt", "é", append=False)
        for _ in range(30_000):
            unit.write_text("b.txt", "x" * 50, append=True)
        unit.write_text("empty.txt", "", append=True)
    assert contents(folder) == {
        "old.txt": "old+1+2",
        "b.txt": "é" + "x" * 1_500_000,
        "empty.txt": "",
    }
    assert unit.committed == [Written(name, None) for name in ("old.txt", "b.txt", "empty.txt")]


def test_printed_text_is_compressed_by_name():
    for text in ("a", "b"):
        with Unit(print) as unit:
            unit.write_text("log.gz", text, append=True)
    assert gzip.decompress(Path("log.gz").read_bytes()) == b"ab"


def test_text_and_tables_share_a_file_in_order(folder):
    tables = Tables()
    with tables.exchange.unit_of_work():
        tables.exchange.write_text("t.csv", "lost", append=False)
        tables.write("CSV", "t.csv", k=["a"], v=[1])
        tables.exchange.write_text("t.csv", "b,2\n", append=True)
        assert tables.read("CSV", "t.csv") == [("a", 1), ("b", 2)]


def test_failure_keeps_printed_text_as_partial(unit, folder, notes):
    unit.write_text("old.txt", "so far", append=False)
    fail(unit)
    assert contents(folder) == {"old.txt": "old", "old.txt.partial": "so far"}
    assert notes == ["the text printed so far is kept in old.txt.partial"]


def test_two_runs_append_to_one_log(unit, folder):
    with unit:
        unit.write_text("old.txt", "+slow", append=True)
        unit.current("old.txt")
        with Unit(print) as other:
            other.write_text("old.txt", "+quick", append=True)
        assert unit.current("old.txt").read_text() == "old+slow"
    assert contents(folder) == {"old.txt": "old+quick+slow"}


def test_update_does_not_overwrite_anothers(unit, folder):
    text = unit.current("old.txt").read_text()
    unit.stage("./old.txt").write_text(text + "+ours")
    Path("old.txt").write_text("old+theirs")
    with pytest.raises(TableError, match="changed by another program"):
        unit.commit()
    assert contents(folder) == {"old.txt": "old+theirs"}


def test_failed_rename_puts_earlier_files_back(unit, folder, monkeypatch):
    for name in ("old.txt", "new.txt", "locked.txt"):
        unit.stage(name).write_text("new")
    replace = os.replace

    def locked(source, target):
        if target.endswith("locked.txt"):
            raise PermissionError(errno.EACCES, "In use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(TableError, match=r"cannot write locked\.txt: In use"):
        unit.commit()
    assert contents(folder) == {"old.txt": "old"}


@pytest.mark.parametrize("later_failure", [False, True])
def test_mounted_file_is_overwritten_and_that_is_said(
    unit, folder, notes, monkeypatch, later_failure
):
    def busy(source, target):
        raise OSError(errno.EBUSY, "Busy")

    monkeypatch.setattr(os, "replace", busy)
    unit.stage("old.txt").write_text("new")
    if later_failure:
        unit.join(1, lambda: Steps("a", [], commit=refuse))
        with pytest.raises(TableError):
            unit.commit()
    else:
        unit.commit()
    assert contents(folder) == {"old.txt": "old" if later_failure else "new"}
    assert "cannot be replaced in one step" in notes[0]


@posix
def test_link_and_permissions_stay(unit):
    os.symlink("old.txt", "link")
    os.chmod("old.txt", 0o640)
    with unit:
        unit.stage("link").write_text("new")
    assert Path("link").is_symlink()
    assert Path("old.txt").read_text() == "new"
    assert stat.S_IMODE(os.stat("old.txt").st_mode) == 0o640


@pytest.mark.parametrize("name", [".", "new/", "old.txt/x", "", "a\0b", "n" * 300])
def test_impossible_target(unit, folder, name):
    with pytest.raises(TableError, match="cannot write"), unit:
        unit.write_text(name, "x", append=False)
    assert contents(folder) == {"old.txt": "old"}


def test_longest_name(unit):
    name = "\N{GRINNING FACE}" * 60 + ".csv"
    with unit:
        unit.stage(name).write_text("x")
    assert Path(name).read_text() == "x"


@posix
def test_pipe_is_written_at_once_and_stays_open(unit):
    os.mkfifo("pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(Path("pipe").read_text()))
    reader.start()
    unit.write_text("pipe", "a", append=False)
    unit.write_text("pipe", "b", append=True)
    fail(unit)
    reader.join()
    assert received == ["ab"]


def test_standard_output_stays_in_order():
    tables = Tables()
    with tables.exchange.unit_of_work():
        tables.exchange.write_text(None, "1\n", append=False)
        tables.write("CSV", "/dev/stdout", k=[2])
        tables.exchange.write_text("/dev/stdout", "3\n", append=False)
        tables.exchange.write_text(None, "4\n", append=False)
    assert "".join(tables.shown) == "1\nk\n2\n3\n4\n"


def test_all_prepare_before_any_commits(unit):
    log = []
    with unit:
        first = unit.join("a", lambda: Steps("a", log))
        unit.join("b", lambda: Steps("b", log))
        assert unit.join("a", refuse) is first
    assert log == ["prepare a", "prepare b", "commit a", "commit b"]


def test_failed_prepare_rolls_all_back_even_if_one_cannot(unit, folder, notes):
    log = []
    unit.stage("old.txt").write_text("new")
    unit.join("a", lambda: Steps("a", log))
    unit.join("b", lambda: Steps("b", log, prepare=refuse, rollback=refuse))
    with pytest.raises(TableError, match="cannot commit") as caught:
        unit.commit()
    assert log == ["prepare a", "prepare b", "rollback b", "rollback a"]
    assert contents(folder) == {"old.txt": "old"}
    assert "cannot roll back" in notes[0]
    assert "hunter2" not in f"{caught.value}{notes}"


def test_failure_between_two_commits_says_what_lasted(unit):
    unit.recorded("old.txt", lambda: unit.stage("old.txt").write_text("new"))
    unit.recorded("a.db", lambda: unit.join("a", lambda: Database("a.db", orphan=False)) and 1)
    unit.recorded("b.db", lambda: unit.join("b", lambda: Database("b.db", orphan=True)) and 1)
    with pytest.raises(TableError, match=r"(?s)cannot commit b\.db.*Already committed.*: a\.db\.$"):
        unit.commit()
    assert unit.committed == [Written("a.db", 1)]
    assert Path("old.txt").read_text() == "old"
    for name, count in (("a.db", 1), ("b.db", 0)):
        with closing(sqlite3.connect(name)) as link:
            assert link.execute("SELECT count(*) FROM t").fetchone() == (count,)


def test_interrupt_waits_for_the_commit(unit, folder):
    log = []
    handler = signal.getsignal(signal.SIGINT)
    unit.recorded("old.txt", lambda: unit.stage("old.txt").write_text("new"))
    unit.join("a", lambda: Steps("a", log, commit=lambda: signal.raise_signal(signal.SIGINT)))
    unit.join("b", lambda: Steps("b", log))
    with pytest.raises(KeyboardInterrupt):
        unit.commit()
    assert log[-1] == "commit b"
    assert contents(folder) == {"old.txt": "new"}
    assert unit.committed == [Written("old.txt", 3)]
    assert signal.getsignal(signal.SIGINT) is handler


def test_commit_in_another_thread(unit, folder):
    unit.stage("old.txt").write_text("new")
    thread = threading.Thread(target=unit.commit)
    thread.start()
    thread.join()
    assert contents(folder) == {"old.txt": "new"}


def test_replacing(folder):
    def write(name, error=None):
        with replacing(name) as stream:
            stream.write(b"new")
            if error:
                raise error

    with pytest.raises(TableError, match=r"cannot write old\.txt: No space"):
        write("old.txt", OSError(errno.ENOSPC, "No space"))
    assert contents(folder) == {"old.txt": "old"}
    write("old.txt")
    assert contents(folder) == {"old.txt": "new"}
    write(folder / "a/p.lp.gz")
    assert gzip.decompress(Path("a/p.lp.gz").read_bytes()) == b"new"


def test_replacing_standard_output(capsys):
    print("before")
    with replacing("/dev/stdout") as stream:
        stream.write(b"file\n")
    assert capsys.readouterr().out == "before\nfile\n"
