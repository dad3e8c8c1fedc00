"""What a bucket holds after a write has failed at each of its steps, or has met another."""

import io
import itertools
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

import mathprog_io
from mathprog_core.tables import uploads
from tests.support.archives import READING, TABLES, WRITING, under
from tests.support.commands import installed

MODEL = "param a := 1; param b := 1; var x >= a; var y >= b; minimize z: x + y;"
CHANGES = ("PUT", "DELETE", "POST")


@pytest.fixture(autouse=True)
def _quick_polling(monkeypatch):
    monkeypatch.setattr(uploads, "_POLL_SECONDS", 0.01)


def failing_at(step, fate, *, stays_down):
    """Lets `step` changes pass. `reached` is the path of the next, which fails if repeated too."""
    changes, failing = itertools.count(), set()

    def on_request(method, path):
        if on_request.reached and stays_down:
            return "drop"
        if method not in CHANGES:
            failing.discard(path)
        elif not on_request.reached and next(changes) == step:
            failing.add(path)
            on_request.reached = path
        return fate if path in failing else None

    on_request.reached = None
    return on_request


def each_step(bucket, relay, write, fate, *, stays_down):
    """Yields after a write that failed at its first step, then its second, and so on."""
    before = bucket.contents()
    for step in itertools.count():
        relay.on_request = failing = failing_at(step, fate, stays_down=stays_down)
        succeeded = False
        with suppress(mathprog_io.MathProgError):
            write()
            succeeded = True
        relay.on_request = lambda method, path: None
        if not failing.reached:
            assert succeeded
            assert step > 2
            return
        yield succeeded
        assert not bucket.client.list_multipart_uploads(bucket.name)
        bucket.client.rm(bucket.client.find(bucket.name))
        bucket.put(before)


def stored_values(bucket):
    """Each recorded run's x, y and z."""
    held = {key: io.BytesIO(content) for key, content in bucket.contents().items()}
    tables = {name: pd.read_csv(held[f"runs/{name}.csv"]) for name in [*"xyz", "mathprog_runs"]}
    runs = tables.pop("mathprog_runs").run_id
    return sorted(tuple(t[t.run_id == run].value.item() for t in tables.values()) for run in runs)


def test_a_stored_run_is_whole_or_absent_if_the_server_stops(bucket, relay, monkeypatch):
    """For the bucket, a run that can reach it no more is as one that was killed."""
    model, url = mathprog_io.loads(MODEL), f"{bucket.url}/runs"
    model.solve(save_solution=url)

    def store(a=2):
        model.solve(data={"a": a}, save_solution=url)

    for succeeded in each_step(bucket, relay, store, "lose", stays_down=True):
        seen = stored_values(bucket)
        assert seen == [(1, 1, 2), (2, 1, 3)] or (seen == [(1, 1, 2)] and not succeeded)
        with monkeypatch.context() as patch:
            patch.setattr(uploads, "_LEASE_SECONDS", 0.2)
            store(3)  # takes the lock over, and clears up
        assert stored_values(bucket) == [*seen, (3, 1, 4)]
        held = bucket.contents()
        assert held["runs/x.csv"].count(b"\n") == len(seen) + 2
        assert not [key for key in held if "/." in key]


@pytest.mark.filterwarnings("ignore:.*still says that a write has not finished")
def test_an_export_is_old_or_new_or_said_to_be_unfinished(bucket, relay):
    model, url = mathprog_io.loads(MODEL.replace(" := 1", "")), f"{bucket.url}/data"
    model.export({"a": 1, "b": 1}, to=url)
    seen = set()
    for _ in each_step(
        bucket, relay, lambda: model.export({"a": 10, "b": 10}, to=url), "lose", stays_down=True
    ):
        try:
            seen.add(model.solve(data=url).objective)
        except mathprog_io.TableError as error:
            seen.add("unfinished" if "has not finished" in error.message else error.message)
    assert seen == {2, "unfinished", 20}


@pytest.mark.parametrize("fate", ["drop", "lose"])
def test_one_failed_request_puts_every_object_back(bucket, relay, fate):
    bucket.put(before := {"a.csv": b"old", "c.csv": b"older"})
    text = "".join(
        (WRITING % (1, "CSV", f"{bucket.url}/{n}.csv")).replace("t{", n + "{") for n in "abcd"
    )
    model = mathprog_io.loads(text + 'printf "x" > "local.txt";')
    for succeeded in each_step(bucket, relay, model.solve, fate, stays_down=False):
        assert (succeeded, bucket.contents(), Path("local.txt").exists()) == (False, before, False)


def test_nothing_is_sent_before_the_commit_or_in_a_dry_run(run, bucket, relay):
    methods = []
    relay.on_request = lambda method, path: methods.append(method)
    text = WRITING % (1, "CSV", f"{bucket.url}/t.csv") + f'printf "x" > "{bucket.url}/p";'
    assert run(text + "check 0;").code == 1
    assert run(text + MODEL, "--dry-run", "--save-solution", f"{bucket.url}/runs").code == 0
    assert set(methods) == {"GET", "HEAD"}


def test_a_killed_run_leaves_no_part_of_a_large_object(bucket, relay):
    """s3fs would send this in parts."""
    bucket.put({"big": "old"})
    Path("m.mod").write_text(f'printf{{1..1100}} "%100000s", "" > "{bucket.url}/big";')
    process = subprocess.Popen([installed("mathprog-io"), "run", "m.mod"])
    relay.on_request = lambda method, path: process.kill() if method == "PUT" else None
    assert process.wait() not in (0, 1)
    assert (bucket.contents(), bucket.client.list_multipart_uploads(bucket.name)) == (
        {"big": b"old"},
        [],
    )


def test_runs_that_store_at_once_all_land(bucket):
    def store(a):
        mathprog_io.loads(MODEL).solve(data={"a": a}, save_solution=f"{bucket.url}/runs")

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(store, [1, 2, 3]))
    assert stored_values(bucket) == [(1, 1, 2), (2, 1, 3), (3, 1, 4)]


@pytest.mark.parametrize("before", [{}, {"t.csv": "k,v\n0,0\n"}])
def test_a_change_at_the_last_moment_is_not_overwritten(run, bucket, relay, before):
    bucket.put(before)
    relay.on_request = lambda method, _: (
        bucket.put({"t.csv": "theirs"}) if method == "PUT" else None
    )
    done = run(WRITING % (1, "CSV", f'{bucket.url}/t.csv" "mode=append'))
    assert "t.csv was changed by another program" in done.err
    assert bucket.contents() == {"t.csv": b"theirs"}


def test_a_change_while_reading_is_noticed(run, command, bucket, relay):
    def on_request(method, path):
        if method == "GET" and path.endswith(("/t.csv", "/cost.csv")):
            bucket.put(
                {"t.csv": f"k,v\na,{next(values)}", "d/supply.csv": f"p,v\nLyon,{next(values)}"}
            )

    bucket.put(under("d", TABLES) | {"t.csv": "k,v\na,1"})
    relay.on_request, values = on_request, itertools.count(100)
    assert "t.csv was replaced while" in run(READING % ("CSV", f"{bucket.url}/t.csv")).err
    assert (
        "supply.csv was replaced while" in command("run", "ship.mod", "-d", f"{bucket.url}/d").err
    )
