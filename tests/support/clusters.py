"""A Dask cluster in processes of its own."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import cache

from tests.support import warm

# Otherwise an idle cluster keeps a tenth of a core busy with watching itself.
_QUIET = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__GIL__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
}


class Cluster:
    """`dask scheduler` and two `dask worker`s on loopback, in a folder with none of the files."""

    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        self._start(
            *("scheduler", "--host", "127.0.0.1", "--port", "0", "--no-dashboard"),
            *("--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json"),
        )
        self.address = wait_for(self._address)
        self.workers = [self.add_worker(), self.add_worker()]

    def add_worker(self):
        return self._start(
            *("worker", self.address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"),
            *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        )

    def _address(self):
        try:
            return json.loads((self._folder / "scheduler.json").read_text())["address"]
        except (OSError, ValueError):
            return None

    def _start(self, *arguments):
        environment = {**os.environ, **_QUIET, "DASK_TEMPORARY_DIRECTORY": str(self._folder)}
        return self._stack.enter_context(
            started([sys.executable, "-m", "dask", *arguments], cwd=self._folder, env=environment)
        )


@cache
def fork_local_workers():
    """From now on this process's sweeps get workers that have done their imports, on Linux.

    A sweep that a test runs as a process still spawns them, as a user's does.
    """
    if warm.is_possible():
        import dask.config
        from distributed.utils import get_mp_context

        dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})
        modules = ["distributed", "highspy", "mathprog_io._sweep.cluster", "mathprog_drivers.csv"]
        get_mp_context().set_forkserver_preload(modules)


@contextmanager
def started(command, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with warm.Popen(command, **quiet, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found
