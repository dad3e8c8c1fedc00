"""Which tests `--quick` leaves out, and that none is skipped or mislabelled unnoticed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parent


@pytest.fixture
def run_pytest(tmp_path):
    def run(modules, *flags, **environment):
        shutil.copy(TESTS / "conftest.py", tmp_path)
        for number, module in enumerate(modules):
            (tmp_path / f"test_{number}.py").write_text(f"import pytest\n{module}")
        environment |= {"PYTHONPATH": str(TESTS.parent), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        return subprocess.run(
            [sys.executable, "-m", "pytest", "-q", *flags],
            cwd=tmp_path,
            env=os.environ | environment,
            capture_output=True,
            text=True,
        )

    return run


@pytest.mark.slow
def test_a_skip_fails_when_ci_is_set(run_pytest):
    modules = [
        "def test(): pytest.skip('no server 0')",
        "@pytest.mark.skipif(True, reason='no server 1')\ndef test(): pass",
        "pytest.skip('no server 2', allow_module_level=True)",
    ]
    done = run_pytest(modules, "--continue-on-collection-errors", CI="true")
    assert done.returncode == 1
    assert "1 failed, 2 errors" in done.stdout
    for number in range(3):
        assert f"A skip is a failure when CI is set. Skipped: no server {number}" in done.stdout


def test_a_quick_run_says_what_it_left_out(run_pytest):
    module = """
@pytest.mark.parametrize("kind", ["sqlite", "duckdb", "mysql", "ODBC-mariadb", "postgresql+pg8000"])
def test_by_parameter(new_database, kind): pass
@pytest.mark.parametrize("word", ["mysql"])
def test_only_a_word(word): pass
def test_by_fixtures(own_server, cluster): pass
def test_page(chromium): pass
@pytest.mark.glpsol
def test_by_marker(): pass
"""
    printed = run_pytest([module], "--quick", "-p", "xdist.plugin", "-n", "1").stdout
    assert "2 passed" in printed
    assert (
        "Left out 7 tests, which need: a database server (4), a browser (1), a Dask cluster (1),"
        " glpsol (1), more time (1).\n`make test-all`"
    ) in printed


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="the stand-in for glpsol is a shell script")
def test_a_test_that_lacks_its_marker_fails(run_pytest):
    module = """
import os
from tests.support.browser import running_chromium
def test_server(new_database): new_database("postgresql")
def test_glpsol(): os.system("glpsol --version")
def test_cluster():
    import distributed
    distributed.Scheduler(dashboard_address="127.0.0.1:0")
def test_browser(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with running_chromium(): pass
def test_nothing(): pass
"""
    printed = run_pytest([module], MATHPROG_TEST_SERVERS="none", CI="").stdout
    assert "4 errors" in printed
    for need in ("server", "glpsol", "cluster", "browser"):
        assert f"so it needs @pytest.mark.{need}." in printed
