"""The program that `warm.py` asks for its forks, through the socket that is its standard input."""

import gc
import os
import pickle
import pkgutil
import runpy
import socket
import sys
from contextlib import suppress
from importlib import import_module

PACKAGES = ["mathprog_core", "mathprog_drivers", "mathprog_io"]
# None of them may start a thread that it will wait for, as a fork keeps only the main one.
LIBRARIES = [
    *("duckdb", "filelock", "highspy", "psycopg", "pyarrow.compute", "pyarrow.csv", "pymysql"),
    *("pyodbc", "python_calamine", "rich.console", "rich.table", "sqlite3"),
]
# An ordinary run works without these, so a fork must too.
KEPT_OUT = [
    *("cplex", "dask", "deltalake", "distributed", "fsspec", "gurobipy", "pandas"),
    *("plotly", "pytest", "s3fs", "sqlalchemy"),
]


def import_what_runs_use():
    """Whatever cannot be imported here is left to the run that needs it."""
    sys.modules.update(dict.fromkeys(KEPT_OUT))
    names = [*LIBRARIES, *PACKAGES]
    for name in names:
        with suppress(Exception):
            folders = getattr(import_module(name), "__path__", [])
            if name not in LIBRARIES:
                found = pkgutil.iter_modules(folders, f"{name}.")
                names += [each.name for each in found if not each.name.endswith("__main__")]
    for name in KEPT_OUT:
        del sys.modules[name]


def next_request():
    """Returns only in a new process, with what that is to run."""
    with socket.socket(fileno=os.dup(0)) as channel:
        while True:
            request, streams, *_ = socket.recv_fds(channel, 1 << 20, 3)
            if not request:
                os._exit(0)
            # The process in between ends at once, and so leaves its child to the test's process.
            if between := os.fork():
                os.waitpid(between, 0)
                channel.send(b"adopted")
            elif child := os.fork():
                channel.send(b"%d" % child)
                os._exit(0)
            for number, stream in enumerate(streams):
                if not between:
                    os.dup2(stream, number)
                os.close(stream)
            if not between:
                return pickle.loads(request)


def run(command):
    """As Python would, given a script, `-c` or `-m`."""
    first, *rest = command[1:] if command[0] == sys.executable else command
    if first == "-c":
        sys.argv, sys.path = [first, *rest[1:]], ["", *sys.path]
        exec(compile(rest[0], "<string>", "exec"), {"__name__": "__main__"})
    elif first == "-m":
        sys.argv, sys.path = rest, [os.getcwd(), *sys.path]
        runpy.run_module(rest[0], run_name="__main__", alter_sys=True)
    else:
        sys.argv, sys.path = [first, *rest], [os.path.dirname(os.path.abspath(first)), *sys.path]
        runpy.run_path(first, run_name="__main__")


if __name__ == "__main__":
    gc.disable()
    import_what_runs_use()
    gc.freeze()
    gc.enable()
    command, folder, environment = next_request()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    run(command)
