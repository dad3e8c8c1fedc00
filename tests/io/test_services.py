"""What a service needs of a run: to hear how far it has come, and to call it off."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import mathprog_io
from mathprog_io import CancelledError
from tests.support.commands import HARD_MIP, HARD_OPTIMUM

WRITES = "table o{i in 1..1} OUT 'CSV' 'out.csv': i;"
# None of these would end within the tests' time.
ENDLESS_QUERIES = {
    "sqlite": "WITH n(k) AS (SELECT 1 UNION ALL SELECT k + 1 FROM n) SELECT max(k) AS k FROM n",
    "duckdb": "SELECT max(hash(i)) AS k FROM range(1000000000000) AS t(i)",
    "postgresql": "SELECT 1 AS k FROM pg_sleep(3600)",
    "mariadb": "SELECT SLEEP(3600) AS k",
}
ENDLESS_TRANSLATIONS = {
    "arrays": "printf '%g', sum{i in 1..44000, j in 1..44000} sin(i + j / 7) ^ 2;",
    "tuples": "printf '%g', sum{i in 1..4e4, j in 1..4e4: Uniform01() < 0.5} Normal01();",
}


def cancel_during(stage, text, **options):
    """Runs the model in another thread, and cancels it a moment after it has reached the stage."""
    cancel = threading.Event()

    def progress(now):
        if now.stage == stage and not now.seconds:
            threading.Timer(0.3, cancel.set).start()

    model = mathprog_io.loads(text)
    with ThreadPoolExecutor(1) as pool, pytest.raises(CancelledError):
        pool.submit(model.solve, progress=progress, cancel=cancel, **options).result()
    assert not Path("out.csv").exists()


def test_the_stages_are_told_in_turn():
    told = []
    result = mathprog_io.load("ship.mod").solve(progress=told.append, cancel=threading.Event())
    stages = list(dict.fromkeys(each.stage for each in told))
    assert stages == ["reading", "generating", "solving", "writing"]
    assert (told[-1].objective, told[-1].bound, told[-1].gap) == (*[result.objective] * 2, 0)


def test_a_mip_tells_its_bound_and_gap_and_can_be_cancelled_on_them():
    cancel = threading.Event()

    def progress(now):
        if now.gap is not None and now.bound is not None:
            cancel.set()

    with pytest.raises(CancelledError):
        mathprog_io.loads(HARD_OPTIMUM).solve(
            progress=progress, cancel=cancel, save_solution="runs"
        )
    assert not Path("runs").exists()


def test_a_solve_is_cancelled():
    cancel_during("solving", HARD_MIP, save_solution="out.csv.d")


@pytest.mark.slow
@pytest.mark.parametrize("statement", ENDLESS_TRANSLATIONS.values(), ids=ENDLESS_TRANSLATIONS)
def test_a_translation_is_cancelled(statement):
    cancel_during("generating", WRITES + statement)
    assert mathprog_io.load("ship.mod").solve().status == "optimal"


@pytest.mark.parametrize("kind", ENDLESS_QUERIES)
def test_a_query_is_cancelled(new_database, kind):
    db = new_database(kind)
    db.execute("CREATE TABLE t (k INT)")
    text = f"{WRITES} set S; table t IN 'SQL' 'db' '{ENDLESS_QUERIES[kind]}': S <- [k];"
    cancel_during("generating", text, dsn=db.url)


def test_an_event_that_is_set_already_stops_it_at_once():
    cancel = threading.Event()
    cancel.set()
    with pytest.raises(CancelledError):
        mathprog_io.loads(WRITES).solve(cancel=cancel)
    assert not Path("out.csv").exists()


@pytest.mark.parametrize("argument", ["progress", "cancel"])
def test_a_wrong_argument_is_named(argument):
    with pytest.raises(TypeError, match=f"{argument} takes"):
        mathprog_io.load("ship.mod").solve(**{argument: True})
