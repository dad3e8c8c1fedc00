"""A pytest plugin that marks the tests that need a server, a browser, a cluster or glpsol.

The markers follow from a test's fixtures and parameters, or else are written on it. A test that
uses one of the four without its marker fails. `--quick` leaves them all out, and also those that
are marked `slow`: the stress tests, and the DuckDB case of a test that runs on several databases.
"""

import os
import re
import shutil
import tempfile
from collections import Counter
from pathlib import Path

import pytest

SERVER_KINDS = ("mariadb", "mysql", "postgresql")
NEEDS = {
    "server": "a database server",
    "browser": "a browser",
    "cluster": "a Dask cluster",
    "glpsol": "glpsol",
    "slow": "more time",
}
_NEED_OF_FIXTURE = {
    **dict.fromkeys([*SERVER_KINDS, "own_server", "s3_port"], "server"),
    "chromium": "browser",
    "cluster": "cluster",
}
# Tests from DriverSuite, which has no markers of ours.
_SLOW_INHERITED = re.compile("_many_records|a_lock_lasts_until_the_unit_ends")

# The variable names a file with a line for each use, so that a test's processes can add to it.
_USES = "MATHPROG_TEST_USES"
_SCHEDULER_PRELOAD = f"""\
import os
with open(os.environ["{_USES}"], "a") as uses:
    uses.write("cluster\\n")
"""
_GLPSOL_STAND_IN = f'#!/bin/sh\necho glpsol >> "${_USES}"\nexit 1\n'

_FOLDER = pytest.StashKey[Path]()
_LEFT_OUT = pytest.StashKey[dict]()


def note_use(need):
    """For the code that hands a server or a browser to a test."""
    if _USES in os.environ:
        with open(os.environ[_USES], "a") as uses:
            uses.write(f"{need}\n")


def pytest_addoption(parser):
    parser.addoption(
        "--quick",
        action="store_true",
        help="leave out slow tests, and those that need a server, a browser, a cluster or glpsol",
    )


def pytest_configure(config):
    for need, description in NEEDS.items():
        config.addinivalue_line("markers", f"{need}: the test needs {description}")
    folder = config.stash[_FOLDER] = Path(tempfile.mkdtemp(prefix="mathprog-needs-"))
    config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    (folder / "glpsol").write_text(_GLPSOL_STAND_IN)
    (folder / "glpsol").chmod(0o755)
    os.environ[_USES] = str(folder / "uses")
    os.environ["DASK_DISTRIBUTED__SCHEDULER__PRELOAD"] = repr([_SCHEDULER_PRELOAD])


@pytest.hookimpl(tryfirst=True)  # before -m chooses by marker
def pytest_collection_modifyitems(config, items):
    for item in items:
        for need in _derived_needs(item):
            item.add_marker(need)
    if not config.option.quick:
        return
    needs = {item: _marked_needs(item) for item in items}
    left_out = [item for item in items if needs[item]]
    items[:] = [item for item in items if not needs[item]]
    config.hook.pytest_deselected(items=left_out)
    counts = Counter(need for item in left_out for need in needs[item])
    config.stash[_LEFT_OUT] = {"total": len(left_out), **counts}
    if hasattr(config, "workeroutput"):
        config.workeroutput["left_out"] = config.stash[_LEFT_OUT]


def _derived_needs(item):
    fixtures = getattr(item, "fixturenames", ())
    needs = {_NEED_OF_FIXTURE[name] for name in fixtures if name in _NEED_OF_FIXTURE}
    if "server_of" in fixtures and hasattr(item, "callspec"):
        # As in "mysql", "ODBC-mariadb" and "postgresql+pg8000".
        texts = [value for value in item.callspec.params.values() if isinstance(value, str)]
        words = {word for text in texts for word in re.split("[-+]", text)}
        if not words.isdisjoint(SERVER_KINDS):
            needs.add("server")
        if "duckdb" in words:  # Opening its file makes a case eight times as dear as on SQLite.
            needs.add("slow")
    if _SLOW_INHERITED.search(item.name):
        needs.add("slow")
    return needs


def _marked_needs(item):
    return NEEDS.keys() & {mark.name for mark in item.iter_markers()}


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    folder = item.config.stash[_FOLDER]
    with pytest.MonkeyPatch.context() as patch:
        if not item.get_closest_marker("glpsol"):
            patch.setenv("PATH", str(folder), prepend=os.pathsep)
        try:
            return (yield)
        finally:
            (folder / "uses").unlink(missing_ok=True)


def pytest_runtest_setup(item):
    if item.get_closest_marker("glpsol") and not shutil.which("glpsol"):
        pytest.skip("glpsol is not installed")


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(item):
    uses = item.config.stash[_FOLDER] / "uses"
    if uses.exists():
        unmarked = set(uses.read_text().split()) - _marked_needs(item)
        faults = [f"The test uses {NEEDS[x]}, so it needs @pytest.mark.{x}." for x in unmarked]
        if faults:
            pytest.fail("\n".join(faults), pytrace=False)


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    """Under xdist only the workers collect, and each of them collects everything."""
    if left_out := getattr(node, "workeroutput", {}).get("left_out"):
        node.config.stash[_LEFT_OUT] = left_out


def pytest_terminal_summary(terminalreporter, config):
    counts = config.stash.get(_LEFT_OUT, {})
    if counts.get("total"):
        parts = ", ".join(f"{NEEDS[need]} ({counts[need]:,})" for need in NEEDS if need in counts)
        terminalreporter.line(
            f"Left out {counts['total']:,} tests, which need: {parts}.\n"
            "`make test-all`, or pytest without --quick, runs them too.",
            yellow=True,
        )
