"""Fixtures for real databases, and the rule that in CI a skipped test fails.

`sqlite`, `duckdb`, `mariadb`, `mysql` and `postgresql` are each an empty `Database` of the test's
own.
"""

import gc
import os
import signal
from contextlib import ExitStack, closing, contextmanager
from functools import cache

import pytest

from tests.support import buckets, needs
from tests.support.clusters import fork_local_workers
from tests.support.databases import FILE_KINDS, Database, empty_file
from tests.support.pgbouncer import pooled
from tests.support.recycling import Recycler
from tests.support.servers import (
    LocalServer,
    Unavailable,
    memory_folder,
    pristine_folder,
    running_server,
)


def pytest_addoption(pluginmanager):
    pluginmanager.register(needs)


def pytest_configure():
    # Scanning the collected tests and the libraries for garbage would take a tenth of the time.
    gc.set_threshold(50_000)
    buckets.isolate(port=1)  # where nothing listens, until a test asks for a bucket
    # Otherwise each process that imports NumPy starts threads, which spin before they sleep.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Each commit of a file or of SQLite would wait for the disk.
    if folder := memory_folder():
        os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", folder)
    pristine_folder()  # before xdist starts its workers
    # `&` and nohup start a program with signals ignored, and the tests' processes inherit that.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda *_: None)  # a handler is not inherited


@pytest.hookimpl(optionalhook=True, wrapper=True)
def pytest_xdist_auto_num_workers(config):
    """More than the cores, as many tests wait for a lock, a server or another process."""
    return (yield) + (1 if config.option.quick else 2)


def pytest_collection_finish():
    gc.freeze()


def pytest_runtest_setup(item):
    if item.get_closest_marker("cluster") and "cluster" not in item.fixturenames:
        fork_local_workers()


@pytest.fixture(scope="module", autouse=True)
def _survivors_frozen():
    """What outlives a module is mostly libraries, which each full collection would scan again."""
    yield
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def server_of():
    """Gives what makes the databases of a kind. Its server is started on first use."""
    with ExitStack() as servers:

        @cache
        def started(kind):
            server = servers.enter_context(running_server(kind))
            if kind == "postgresql":
                return servers.enter_context(closing(Recycler(server)))
            return server

        def server(kind):
            needs.note_use("server")
            with _skipped_if_unavailable():
                return started(kind)

        yield server


@pytest.fixture(scope="session")
def own_server():
    """Gives a `LocalServer` to enter, for a test that stops it or changes its settings."""

    def server(kind, **options):
        with _skipped_if_unavailable():
            return LocalServer(kind, **options)

    return server


@contextmanager
def _skipped_if_unavailable():
    try:
        yield
    except Unavailable as reason:
        pytest.skip(str(reason))


@pytest.fixture
def new_database(server_of, tmp_path_factory):
    """Makes an empty `Database` of a kind, which lasts until the test ends."""
    with ExitStack() as databases:

        def database(kind):
            if kind in FILE_KINDS:
                file = tmp_path_factory.mktemp(kind) / "test.db"
                file.write_bytes(empty_file(kind))
                return Database(kind, str(file))
            if kind == "postgresql-pooled":
                with _skipped_if_unavailable():
                    return databases.enter_context(pooled(database("postgresql")))
            return databases.enter_context(server_of(kind).new_database())

        yield database


@pytest.fixture
def sqlite(new_database):
    return new_database("sqlite")


@pytest.fixture
def mariadb(new_database):
    return new_database("mariadb")


@pytest.fixture
def mysql(new_database):
    return new_database("mysql")


@pytest.fixture
def duckdb(new_database):
    return new_database("duckdb")


@pytest.fixture
def postgresql(new_database):
    return new_database("postgresql")


@pytest.fixture
def own_registry(monkeypatch):
    """The drivers that the test registers are forgotten after it."""
    monkeypatch.setattr("mathprog_core.tables.registry._registered", {})


@pytest.fixture(autouse=True)
def _no_connection_from_outside(monkeypatch):
    """A developer's own database must never receive a test's tables."""
    monkeypatch.delenv("MATHPROG_IO_DSN", raising=False)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _failed_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _failed_if_skipped_in_ci((yield))


def _failed_if_skipped_in_ci(report):
    if os.environ.get("CI") and report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[-1] if isinstance(report.longrepr, tuple) else report.longrepr
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure when CI is set. {reason}"
    return report
