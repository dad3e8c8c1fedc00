"""Whole runs that fail part-way through their files, as separate processes."""

import os
import select
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support import warm
from tests.support.commands import installed
from tests.support.tables import contents

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes, signals and limits")

OLD = {"first.csv": "old first", "second.csv": "old second"}
SOLVE = "var x >= 1; minimize z: x; solve;\n"
FIRST = 'table first{i in 1..2} OUT "CSV" "first.csv": i, i * x ~ v;\n'
SECOND = 'table second{i in 1..5} OUT "CSV" "second.csv": i;\n'
NEW_FOLDER = 'table third{i in 1..2} OUT "CSV" "new/third.csv": i;\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "out").mkdir()
    monkeypatch.chdir(folder)
    for name, text in OLD.items():
        Path(name).write_text(text)
    return folder


def command(model):
    Path("../m.mod").write_text(model + "end;\n")
    return [installed("mathprog-io"), "run", "../m.mod"]


def run(model, **options):
    done = warm.run(command(model), capture_output=True, text=True, timeout=120, **options)
    assert "Traceback" not in done.stderr
    return done


@contextmanager
def halted_in_mid_write():
    """A run that has staged three tables, and is stuck on a full pipe with more to write."""
    os.mkfifo("../pipe")
    stuck = 'table stuck{i in 1..200000} OUT "CSV" "../pipe": i;\n'
    model = SOLVE + FIRST + SECOND + NEW_FOLDER + stuck
    with warm.Popen(command(model), stderr=subprocess.PIPE, text=True) as process:
        # Opened both ways, which does not wait for a run that may have died.
        pipe = os.open("../pipe", os.O_RDWR)
        try:
            assert select.select([pipe], [], [], 60)[0]
            yield process
        finally:
            process.kill()
            os.close(pipe)


def test_success_replaces_all_and_says_so(folder):
    done = run(SOLVE + FIRST + SECOND)
    assert done.returncode == 0
    assert contents(folder) == {"first.csv": "i,v\n1,1\n2,2\n", "second.csv": "i\n1\n2\n3\n4\n5\n"}
    assert "first.csv" in done.stderr


def test_failed_check_after_the_tables(folder):
    done = run(SOLVE + FIRST + SECOND + NEW_FOLDER + 'printf "so far" > "log"; check x > 5;')
    assert done.returncode == 1
    assert contents(folder) == OLD | {"log.partial": "so far"}
    assert "log.partial" in done.stderr


def test_error_in_row_3_of_5(folder):
    done = run(SOLVE + FIRST + SECOND.replace(": i;", ": i, x / (i - 3) ~ v;"))
    assert done.returncode == 1
    assert "m.mod:3:" in done.stderr
    assert contents(folder) == OLD


def test_later_failure_reports_the_first_unit(folder):
    done = run(SECOND + SOLVE + FIRST + "check x > 5;")
    assert done.returncode == 1
    assert contents(folder) == OLD | {"second.csv": "i\n1\n2\n3\n4\n5\n"}
    assert "second.csv" in done.stderr


def test_infeasible_run_writes_nothing(folder):
    done = run(SOLVE.replace("solve;", "c: x <= 0; solve;") + FIRST + NEW_FOLDER)
    assert done.returncode == 3
    assert contents(folder) == OLD


@pytest.mark.slow
@posix
@pytest.mark.parametrize(
    "output",
    [
        'table big{i in 1..100000} OUT "CSV" "second.csv": i;',
        'printf{i in 1..100000} "%d\\n", i > "second.csv";',
    ],
)
def test_no_room_for_the_file(folder, output):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    done = run(SOLVE + FIRST + output, preexec_fn=limit)
    assert done.returncode == 1
    assert "cannot write second.csv: File too large" in done.stderr
    assert {k: v for k, v in contents(folder).items() if k != "second.csv.partial"} == OLD


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_full_device(folder):
    done = run(SOLVE + FIRST + SECOND.replace("second.csv", "/dev/full"))
    assert done.returncode == 1
    assert "cannot write /dev/full: No space left" in done.stderr
    assert contents(folder) == OLD


@posix
def test_interrupt_in_mid_write(folder):
    with halted_in_mid_write() as process:
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode != 0
    assert contents(folder) == OLD


@pytest.mark.slow
@posix
def test_kill_in_mid_write_and_cleaning_up_later(folder):
    def leftovers():
        return list(folder.glob(".mathprog-io-*"))

    other = 'printf "x" > "other";'
    with halted_in_mid_write() as process:
        staged = leftovers()
        assert run(other).returncode == 0
        assert leftovers() == staged != []  # a living run's files are left alone
        process.kill()
    assert {name: Path(name).read_text() for name in OLD} == OLD
    assert not Path("new/third.csv").exists()
    assert run(other).returncode == 0
    assert leftovers() == []


@posix
def test_redirected_standard_output_stays_in_order(tmp_path):
    model = (
        'printf "1\\n"; table t{i in 3..3} OUT "CSV" "/dev/stdout": i;'
        'printf "4\\n" > "/dev/stdout"; printf "5\\n";'
    )
    with open(tmp_path / "shown", "w") as shown:
        warm.run(command(model), stdout=shown, check=True)
    assert (tmp_path / "shown").read_text() == "1\ni\n3\n4\n5\n"
