import logging
import subprocess
import sys
from pathlib import Path

import mathprog_io

WARNS = "set S; table t IN 'CSV' 'in.csv': S <- [k]; var x >= 2; minimize z: x; solve;"


def test_stages_and_warnings_are_logged(caplog):
    Path("in.csv").write_text("k\n007\n")
    with caplog.at_level(logging.INFO, "mathprog_io"):
        result = mathprog_io.loads(WARNS).solve(save_solution="out")
    assert caplog.record_tuples == [
        ("mathprog_io", logging.WARNING, result.warnings[0]),
        ("mathprog_io", logging.INFO, "Generated 1 rows, 1 columns and 1 non-zeros"),
        ("mathprog_io", logging.INFO, "Solving"),
        ("mathprog_io", logging.INFO, "Solved: optimal, objective 2"),
        ("mathprog_io", logging.INFO, "Wrote 5 rows to out"),
    ]


def test_no_password_is_logged(caplog, postgresql):
    model = mathprog_io.load("ship.mod")
    with caplog.at_level(logging.DEBUG, "mathprog_io"):
        model.export(to=postgresql.url)
        model.solve(postgresql.url, save_solution=postgresql.url)
    assert caplog.text.count(postgresql.name) == 3
    assert postgresql.url.split(":")[2].split("@")[0] not in caplog.text


def test_the_logger_is_silent_unless_configured():
    Path("in.csv").write_text("k\n007\n")
    program = f"import mathprog_io; assert mathprog_io.loads({WARNS!r}).solve().warnings"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
