"""The installed command as a process: signals, pipes, terminals, locales and imports."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import warm
from tests.support.commands import HARD_MIP, installed

RUN = [installed("mathprog-io"), "run", "m.mod"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")


def start(model, *flags, popen=warm.Popen, **streams):
    Path("m.mod").write_text(model, encoding="utf-8")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return popen([*RUN, *flags], **pipes | streams)


def modules_after(code):
    script = f"import sys\n{code}\nprint(*sys.modules, file=open('modules', 'w'))"
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    return set(Path("modules").read_text().split())


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_solver_and_says_what_was_written(number):
    model = f"table t{{i in 1..2}} OUT 'CSV' 'early.csv': i; {HARD_MIP}"
    with start(model, "--log", "/dev/stdout", "--tmlim", "60") as process:
        next(line for line in process.stdout if b"Nodes" in line)
        process.send_signal(number)
        _, err = process.communicate()
    assert process.returncode == 128 + number
    assert err.endswith(b"Already written, and not undone:\n  2 rows to early.csv\n")
    assert b"Traceback" not in err


@posix_only
@pytest.mark.parametrize("ending", ["signal", "closed pipe"])
def test_stopping_in_mid_report_keeps_the_old_contents(ending):
    Path("t.csv").write_text("old")
    model = "solve; table t{i in 1..2} OUT 'CSV' 't.csv': i; printf{i in 1..500000} '%d\\n', i;"
    with start(model) as process:
        assert process.stdout.readline() == b"1\n"  # the rest does not fit into the pipe
        if ending == "signal":
            process.terminate()
            process.stdout.read()
        process.stdout.close()
        err = process.stderr.read()
    assert process.returncode == (143 if ending == "signal" else 141)
    assert len(err.splitlines()) == 1
    assert Path("t.csv").read_text() == "old"
    assert sorted(os.listdir()) == ["m.mod", "ship.mod", "t.csv"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_standard_output_is_a_fault():
    with open("/dev/full", "wb") as full, start("display 1;", stdout=full) as process:
        err = process.stderr.read()
    assert process.returncode == 1
    assert b"cannot write standard output" in err


@posix_only
def test_a_signal_that_a_library_disguises_is_still_a_stop():
    script = """if True:
        import signal
        from mathprog_io._cli.process import run_as_process
        def command(arguments):
            try:
                signal.raise_signal(signal.SIGTERM)
            except BaseException:
                raise ImportError("initialization failed") from None
        run_as_process(command)"""
    done = warm.run([sys.executable, "-c", script], capture_output=True)
    assert (done.returncode, done.stderr) == (143, b"Stopped by SIGTERM.\n")


def test_output_is_utf8_in_any_locale(monkeypatch):
    monkeypatch.setenv("LC_ALL", "C")
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    out, err = start("printf 'Zürich 東京'; check 'é' = 'e';", popen=subprocess.Popen).communicate()
    assert out.decode() == "Zürich 東京"
    assert "é" in err.decode()


@pytest.mark.slow
@posix_only
def test_a_long_run_shows_progress_on_a_terminal(monkeypatch):
    import pty

    monkeypatch.setenv("TERM", "xterm")
    ours, theirs = pty.openpty()
    with start(HARD_MIP, "--tmlim", "60", stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        shown = b""
        while b"nodes" not in shown:
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        while b"Interrupted." not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert b"Solving" in shown
    assert process.returncode == 130


@pytest.mark.slow
def test_a_long_run_is_quiet_when_piped():
    out, err = start(HARD_MIP, "--tmlim", "1.5").communicate()
    assert out == b""
    assert err.startswith(b"No solution")
    assert b"\x1b" not in err


def test_a_run_without_databases_or_dataframes_imports_nothing_heavy():
    Path("m.mod").write_text(
        """set S; param p{S}; param q; table t IN 'CSV' 'p.csv': S <- [k], p;
        var x{i in S} >= p[i]; minimize o: sum{i in S} q * x[i]; solve;
        table u{i in S} OUT 'CSV' 'x.csv': i, x[i];"""
    )
    Path("p.csv").write_text("k,p\na,1\n")
    modules = modules_after(
        "import mathprog_io\n"
        "from mathprog_io._cli.main import execute\n"
        "assert execute(['run', 'm.mod', '--set', 'q=2']) == 0\n"
        "assert mathprog_io.load('m.mod').solve({'q': 3}).objective == 3"
    )
    assert "highspy" in modules
    assert not modules & {"pandas", "sqlalchemy", "rich", "pymysql", "pyodbc"}


def test_checking_does_not_load_the_solver():
    code = "from mathprog_io._cli.main import execute; execute(['run', 'ship.mod', '--check'])"
    assert "highspy" not in modules_after(code)


def test_importing_the_package_is_light_and_changes_nothing(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    modules = modules_after(
        "import gc, os, signal\n"
        "state = lambda: (dict(os.environ), gc.get_threshold(), signal.getsignal(signal.SIGTERM))\n"
        "before = state()\n"
        "import mathprog_io, mathprog_io._cli.commands, mathprog_io._cli.glpsol\n"
        "assert state() == before"
    )
    assert "numpy" not in modules
