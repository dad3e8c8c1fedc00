"""Runs that overlap in time, each in a thread and with connections of its own."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import mathprog_io
from mathprog_io.plugin import Driver

PATIENCE = 120  # seconds; only a test that fails waits this long


class StepDriver(Driver):
    """`table s IN 'Step' 'NAME': [k];` calls `steps[NAME]`, at that point of a unit of work."""

    def __init__(self):
        self.steps = {}

    def read(self, table):
        self.steps[table.location]()
        return []


def step(name):
    return f"table step_{name} IN 'Step' '{name}': [k];\n"


def model_of(route, text):
    """`{db}` stands for the route's driver and connection."""
    return mathprog_io.loads(text.replace("{db}", f"'{route.driver}' '{route.connection}'"))


def at_once(calls):
    """Start the calls together. Returns their results, or raises the first one's error."""
    start = threading.Barrier(len(calls))

    def run(call):
        start.wait(PATIENCE)
        return call()

    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(run, calls))


def eventually(condition, pause=0.02):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(pause)


def drop_connections(database):
    for number in database.other_sessions():
        database.execute(
            f"KILL {number}" if database.is_mysql else f"SELECT pg_terminate_backend({number})"
        )
    eventually(lambda: not database.other_sessions())
