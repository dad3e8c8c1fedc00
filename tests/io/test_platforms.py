"""What differs on Windows and macOS: files that are held open, letter case, devices and paths."""

import errno
import json
import os
import sqlite3
import subprocess
import sys
import threading
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace

import pytest

import mathprog_io
from mathprog_core.solver import solving
from mathprog_core.storage import held_files
from mathprog_core.tables import devices, staging
from mathprog_core.tables.workspace import Workspace
from mathprog_io._request.locations import is_connection, location_of
from tests.support import warm
from tests.support.commands import installed
from tests.support.effort import usually

OUTPUTS = """\
var x >= 2; minimize cost: x; solve;
table a{i in 1..1} OUT 'CSV' 'out/a.csv': x;
table b{i in 1..1} OUT 'CSV' 'out/b.csv': x;
table d{i in 1..1} OUT 'SQL' 'sqlite:///plan.db' 'plan': x;
printf "%g", x > 'out/' & 'note.txt';
"""
FILES = ["a.csv", "b.csv", "note.txt", "report.txt"]


@pytest.fixture
def hold(monkeypatch):
    """Holds a file open, as Excel does. Only Windows minds, so elsewhere that is simulated."""
    monkeypatch.setattr(held_files, "_PATIENCE_SECONDS", 0)
    held = set()
    if sys.platform != "win32":
        monkeypatch.setattr(held_files, "_is_open_now", lambda path: os.path.abspath(path) in held)
    with ExitStack() as streams:
        yield lambda path: held.add(streams.enter_context(open(os.path.abspath(path))).name)


@pytest.fixture
def before_solving(monkeypatch):
    """A list of things to do as the solve begins."""
    actions, solve = [], solving.solve

    def solve_after_actions(*arguments):
        for action in actions:
            action()
        return solve(*arguments)

    monkeypatch.setattr(solving, "solve", solve_after_actions)
    return actions


@pytest.fixture
def old_files():
    Path("out").mkdir()
    for name in FILES:
        Path("out", name).write_text("old")


def contents(folder):
    return {path.name: path.read_text() for path in Path(folder).iterdir() if path.is_file()}


@pytest.mark.usefixtures("old_files")
@pytest.mark.parametrize("name", ["b.csv", "note.txt", "report.txt"])
def test_a_held_output_is_found_before_the_solve(name, run, hold, before_solving):
    before_solving.append(lambda: pytest.fail("the solve began"))
    hold(f"out/{name}")
    code, _, err = run(OUTPUTS, "-o", "out/report.txt")
    assert code == 1
    assert f"cannot write out/{name}: it is open in another program" in err
    assert "Close it" in err
    assert sorted(os.listdir("out")) == FILES


@pytest.mark.usefixtures("old_files")
@pytest.mark.parametrize(
    ("name", "kept"),
    [("b.csv", ["a.csv", "b.csv", "note.txt"]), ("report.txt", ["report.txt"])],
)
def test_an_output_opened_during_the_solve_loses_no_result(name, kept, run, hold, before_solving):
    before_solving.append(lambda: hold(f"out/{name}"))
    code, _, err = run(OUTPUTS, "-o", "out/report.txt")
    [folder] = [path for path in Path("out").iterdir() if path.is_dir()]
    assert code == 1
    assert f"the new files are in {folder.resolve()}" in err
    assert f"Wrote out/{name}" not in err
    assert sorted(contents(folder)) == kept
    assert [file for file, text in sorted(contents("out").items()) if text == "old"] == kept
    assert (contents("out") | contents(folder))["b.csv"] == "x\n2\n"
    with closing(sqlite3.connect("plan.db")) as database:
        assert database.execute("SELECT x FROM plan").fetchall() == [(2,)]


def test_a_store_that_is_opened_during_the_solve_stays_whole(hold, before_solving):
    model = mathprog_io.load("ship.mod")
    model.solve(save_solution="runs")
    stored = contents("runs")
    before_solving.append(lambda: hold("runs/ship.csv"))
    with pytest.raises(mathprog_io.TableError, match="the new files are in"):
        model.solve(save_solution="runs")
    assert stored.items() <= contents("runs").items()
    [folder] = Path("runs").glob("unsaved-*")
    assert len(contents(folder)["mathprog_runs.csv"].splitlines()) == 3


@pytest.fixture
def glance(monkeypatch):
    """Opens a file for a moment, as a virus scanner or another run does. Simulated as `hold` is."""
    streams, timers = [], []

    def unless_open(function):
        def call(*given):
            if any(not each.closed and each.name == given[-1] for each in streams):
                raise PermissionError(errno.EACCES, "Access is denied")
            return function(*given)

        return call

    def open_for_a_moment(path):
        streams.append(open(path))  # noqa: SIM115
        timers.append(threading.Timer(0.2, streams[-1].close))
        timers[-1].start()

    if sys.platform != "win32":
        monkeypatch.setattr(held_files, "sys", SimpleNamespace(platform="win32"))
        monkeypatch.setattr(os, "replace", unless_open(os.replace))
        monkeypatch.setattr(os, "unlink", unless_open(os.unlink))
    yield open_for_a_moment
    for timer in timers:
        timer.join()


@pytest.mark.usefixtures("old_files")
def test_a_file_that_is_read_just_as_it_is_replaced_is_waited_for(run, glance, monkeypatch):
    back_up = staging._back_up
    monkeypatch.setattr(staging, "_back_up", lambda file: (back_up(file), glance(file.destination)))
    code, _, err = run(OUTPUTS)
    assert code == 0, err
    assert contents("out") == dict(zip(FILES, ["x\n2\n", "x\n2\n", "2", "old"], strict=True))
    assert sorted(os.listdir("out")) == FILES


def test_a_hidden_folder_goes_though_another_run_is_looking_into_it(glance):
    os.mkdir("out")
    hidden = Workspace("out", locked=True)
    [lock] = Path("out").glob("*/lock")
    glance(str(lock))
    hidden.remove()
    assert os.listdir("out") == []


@pytest.mark.parametrize("flags", [["-o", "New.txt", "--wlp", "new.TXT"], ["-o", "SHIP.MOD"]])
def test_names_that_differ_in_case_clash_where_they_are_one_file(flags, command, monkeypatch):
    if not Path("SHIP.MOD").exists():
        assert command("run", "ship.mod", *flags).code == 0
        monkeypatch.setattr(devices, "_ignores_case", lambda folder: True)
    code, _, err = command("run", "ship.mod", *flags)
    assert code == 2
    assert "would be overwritten" in err


def test_a_folder_is_known_to_ignore_case_or_not(tmp_path):
    (tmp_path / "Folder").mkdir()
    is_one_folder = (tmp_path / "fOLDER").exists()
    assert devices._ignores_case(str(tmp_path / "Folder" / "not-yet")) == is_one_folder


@pytest.mark.parametrize("null", ["/dev/null", *["NUL", "nul"] * (sys.platform == "win32")])
def test_the_null_device_takes_any_output_and_makes_no_file(null, run):
    model = f"printf 'a' > '{null}'; table t{{i in 1..2}} OUT 'CSV' '{null}': i; display 1;"
    code, out, err = run(model, "--log", null, "-y", null, "-o", null)
    assert (code, out) == (0, ""), err
    assert sorted(os.listdir()) == ["m.mod", "ship.mod"]


def test_the_terminal_has_its_unix_name_on_windows(run, monkeypatch):
    monkeypatch.setattr(devices, "sys", type("Windows", (), {**vars(sys), "platform": "win32"}))
    code, _, err = run("printf 'to the screen' > '/dev/tty';")
    assert code == 0
    assert "to the screen" in err


@pytest.mark.parametrize("path", ["C://results", r"C:\results", "d:/a=b/runs@2030"])
def test_a_drive_letter_begins_a_path(path):
    assert not is_connection(location_of(path))


def test_the_package_runs_as_a_module():
    command = [sys.executable, "-m", "mathprog_io", "run", "ship.mod", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["objective"] == 175


def test_runs_that_append_to_one_file_at_once_all_get_their_line():
    Path("m.mod").write_text("param n; printf '%d\\n', n >> 'log.txt';")
    command = [installed("mathprog-io"), "run", "m.mod", "--check", "--set"]
    runs = [warm.Popen([*command, f"n={n}"], stderr=subprocess.DEVNULL) for n in range(4)]
    assert [each.wait() for each in runs] == [0] * 4
    assert sorted(Path("log.txt").read_text().split()) == ["0", "1", "2", "3"]
    assert sorted(os.listdir()) == ["log.txt", "m.mod", "ship.mod"]


def test_a_dbase_header_comes_from_the_same_version_as_the_records(run, monkeypatch):
    run("table t{i in 1..1} OUT 'xBASE' 'b.dbf' 'N(4)N(2)': 1 ~ k, 2 ~ v;")
    run("table t{i in 1..1} OUT 'xBASE' 'a.dbf' 'N(2)N(4)': 12 ~ k, 3456 ~ v;")
    read_bytes = Path.read_bytes

    def read_then_replace(path):
        content = read_bytes(path)
        if path.name == "a.dbf":
            os.replace("b.dbf", path)
        return content

    monkeypatch.setattr(Path, "read_bytes", read_then_replace)
    reading = "set K; param v{K}; table t IN 'xBASE' 'a.dbf': K <- [k], v;"
    run(reading + "printf{k in K} '%d %d', k, v[k] > 'read.txt';")
    assert Path("read.txt").read_text() == "12 3456"


REPEATS = usually(40, thorough=100)


def solve_again_and_again(*models):
    """Each model `REPEATS` times in a process of its own, all at once. Each run has another `n`."""
    script = (
        "import sys, mathprog_io; model = mathprog_io.loads('param n;' + sys.argv[2])\n"
        f"for n in range({REPEATS}): model.solve(dict(n={REPEATS} * int(sys.argv[1]) + n))"
    )
    command, piped = [sys.executable, "-c", script], {"stderr": subprocess.PIPE, "text": True}
    runs = [warm.Popen([*command, str(k), text], **piped) for k, text in enumerate(models)]
    said = [each.communicate()[1] for each in runs]
    assert [each.returncode for each in runs] == [0] * len(runs), "".join(said)


@pytest.mark.slow
def test_runs_that_append_again_and_again_never_trip_over_each_other():
    solve_again_and_again(*["printf '%d,', n >> 'out/log.txt';"] * 4)
    assert sorted(map(int, Path("out/log.txt").read_text()[:-1].split(","))) == list(
        range(4 * REPEATS)
    )
    assert os.listdir("out") == ["log.txt"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("place", "layout"),
    [
        ("'CSV' 'a.csv'", ""),
        ("'xBASE' 'a.dbf'", "'N(9)'"),
        ("'Parquet' 'a.parquet'", ""),
        ("'JSON' 'a.json'", ""),
        ("'Excel' 'a.xlsx' 'a'", ""),
    ],
)
def test_a_table_is_read_whole_while_another_run_replaces_it(place, layout):
    writing = f"table t{{i in 1..3}} OUT {place} {layout}: i + n ~ k;"
    reading = f"set K; table t IN {place}: K <- [k]; check card(K) = 3;"
    mathprog_io.loads(f"param n := 0; {writing}").solve()
    solve_again_and_again(writing, reading, reading)
