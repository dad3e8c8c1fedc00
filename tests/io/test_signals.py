"""A signal stops a run even if its exception is raised where Python, or a library, drops it."""

import signal
import sys
import threading
import weakref
from contextlib import suppress
from pathlib import Path

import pytest

import mathprog_io
from mathprog_core.interruption import STOPPING_SIGNALS
from mathprog_drivers.csv import CsvDriver
from mathprog_io.plugin import TableError, register_driver
from tests.support import warm
from tests.support.commands import HARD_MIP

MODEL = """
param rows default 300000; set S; table i IN 'Signalled' 'in.csv': S <- [k];
var x >= 1; minimize z: x; solve;
table o{k in 1..rows} OUT 'Signalled' 'out.csv': k;
"""


class Garbage:
    pass


def in_a_weak_reference_callback(number=signal.SIGINT):
    weakref.finalize(Garbage(), signal.raise_signal, number)


def in_a_destructor(number=signal.SIGINT):
    type("Dying", (), {"__del__": lambda _: signal.raise_signal(number)})()


def swallowed(number=signal.SIGINT):
    with suppress(BaseException):
        signal.raise_signal(number)


def disguised(number=signal.SIGINT):
    try:
        signal.raise_signal(number)
    except BaseException:
        raise TableError("the connection was lost") from None


WAYS = [in_a_weak_reference_callback, in_a_destructor, swallowed, disguised]
MOMENTS = ["read", "first batch", "last batch", "prepare"]


def signalled_driver(lose_signal, moment):
    """The CSV driver, with a signal at that moment. `batches` counts those that it is given."""

    class Pending:
        def prepare(self):
            reach("prepare")

        commit = rollback = lambda self: None

    def reach(now):
        if now == moment:
            lose_signal()

    class Signalled(CsvDriver):
        batches = 0

        def read(self, table):
            reach("read")
            return super().read(table)

        def write(self, table, batches):
            table.unit.join("pending", Pending)
            super().write(table, map(self.counted, batches))
            reach("last batch")

        def counted(self, batch):
            self.batches += 1
            if self.batches == 1:
                reach("first batch")
            return batch

    driver = Signalled()
    register_driver("Signalled", driver, replace=True)
    return driver


@pytest.fixture(autouse=True)
def files(own_registry, folder):
    Path("in.csv").write_text("k\na\n")
    Path("out.csv").write_text("old")
    Path("m.mod").write_text(MODEL)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.slow
@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.parametrize("way", WAYS)
def test_python_gets_the_interrupt_and_nothing_is_written(way, moment, capfd):
    driver = signalled_driver(way, moment)
    state = lambda: [sys.unraisablehook, *map(signal.getsignal, STOPPING_SIGNALS)]  # noqa: E731
    before = state()
    with pytest.raises(KeyboardInterrupt):
        mathprog_io.load("m.mod").solve(save_solution="stored")
    assert (Path("out.csv").read_text(), Path("stored").exists()) == ("old", False)
    assert driver.batches == {"read": 0, "first batch": 1}.get(moment, 3)
    assert (state(), capfd.readouterr().err) == (before, "")
    signalled_driver(way, None)  # the next run starts afresh
    assert mathprog_io.load("m.mod").solve({"rows": 1}).objective == 1


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS, ids=lambda way: way.__name__)
@pytest.mark.parametrize(
    ("command", "arguments"), [("main", ["run", "m.mod"]), ("glpsol", ["-m", "m.mod"])]
)
def test_a_command_ends_with_the_exit_code_of_the_signal(command, arguments, way):
    program = f"""if True:
        import runpy, signal
        from mathprog_io._cli import {command}
        test = runpy.run_path({__file__!r})
        test["signalled_driver"](lambda: test["{way.__name__}"](signal.SIGTERM), "last batch")
        {command}.main()"""
    program = f"import sys; sys.path.insert(0, {str(Path(__file__).parents[2])!r})\n{program}"
    done = warm.run([sys.executable, "-c", program, *arguments], capture_output=True)
    said = (done.stdout + done.stderr).decode()
    assert (done.returncode, Path("out.csv").read_text()) == (128 + signal.SIGTERM, "old")
    assert "Stopped by SIGTERM." in said
    assert "Traceback" not in said


def test_an_export_is_stopped():
    signalled_driver(swallowed, "read")
    with pytest.raises(KeyboardInterrupt):
        mathprog_io.load("m.mod").export(to="stored")
    assert not Path("stored").exists()


def test_the_solver_is_stopped():
    class Log:
        lines = 0

        def write(self, text):
            self.lines += 1
            if self.lines == 1:
                swallowed()

    with pytest.raises(KeyboardInterrupt):
        mathprog_io.loads(HARD_MIP).solve(log=Log())  # it would never end


@pytest.mark.cluster
def test_a_sweep_stops_waiting_for_its_workers(monkeypatch):
    import distributed

    def as_completed(*given, original=distributed.as_completed, **named):
        in_a_destructor()  # as a Future has one
        return original(*given, **named)

    monkeypatch.setattr(distributed, "as_completed", as_completed)
    with pytest.raises(KeyboardInterrupt):
        mathprog_io.loads(HARD_MIP).sweep(scenarios={"a": {}}, save_solution="stored", workers=1)
    assert not Path("stored").exists()


def test_a_handler_of_the_program_decides_what_a_signal_means():
    heard = []
    signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    signalled_driver(swallowed, "first batch")
    assert (mathprog_io.load("m.mod").solve().objective, heard) == (1, [signal.SIGINT])
    signal.signal(signal.SIGINT, lambda *_: sys.exit(7))
    signalled_driver(in_a_destructor, "first batch")
    with pytest.raises(SystemExit, match="7"):
        mathprog_io.load("m.mod").solve()


def test_a_run_in_another_thread_goes_on():
    results = []

    def solve_elsewhere():
        swallowed()
        thread = threading.Thread(
            target=lambda: results.append(mathprog_io.load("ship.mod").solve())
        )
        thread.start()
        thread.join()

    signalled_driver(solve_elsewhere, "read")
    with pytest.raises(KeyboardInterrupt):
        mathprog_io.load("m.mod").solve()
    assert [result.objective for result in results] == [175]
