"""Every release must open, and append to, what every earlier one stored.

A folder under samples/ is never changed. A new format version gets a new folder.
"""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import mathprog_io

SAMPLES = sorted(Path(__file__).with_name("samples").iterdir())
TARGETS = {"folder": "folder", "stored.sql": "sqlite:///stored.db"}
STORES = [
    (sample.name, TARGETS.get(path.name, path.name))
    for sample in SAMPLES
    for path in sorted([*sample.glob("folder"), *sample.glob("stored.*")])
]
every_store = pytest.mark.parametrize(("model", "target"), STORES, indirect=["model"])


@pytest.fixture
def model(request):
    shutil.copytree(SAMPLES[0].with_name(request.param), ".", dirs_exist_ok=True)
    for script in Path().glob("stored.sql"):
        with closing(sqlite3.connect("stored.db")) as database:
            database.executescript(script.read_text())
    return mathprog_io.load("sample.mod")


def table(target, name):
    if target == "folder":
        return pd.read_csv(f"folder/{name}.csv")
    if target == "stored.parquet":
        return pd.read_parquet(f"{target}/{name}.parquet")
    if target == "stored.xlsx":
        return pd.read_excel(target, name, engine="openpyxl")
    with closing(sqlite3.connect("stored.db")) as database:
        return pd.read_sql(f"SELECT * FROM {name}", database)


@every_store
def test_a_stored_export_is_read_and_replaced(model, target):
    assert model.solve(target).output == model.solve().output
    model.export({"label": "new"}, to=target)
    assert model.solve(target).output == model.solve({"label": "new"}).output


@every_store
def test_stored_runs_are_appended_to(model, target):
    result = model.solve(save_solution=target)
    runs = table(target, "mathprog_runs")
    assert list(runs.run_id[2:]) == [result.run_id]
    assert runs.model_hash.nunique() == 1
    assert runs.objective[0] == pytest.approx(result.objective)
    assert table(target, "x").groupby("run_id").size().to_dict() == dict.fromkeys(runs.run_id, 8)
    assert len(table(target, "X_2")) == 2


@pytest.mark.parametrize("model", ["format-1", "lineage-1"], indirect=True)
def test_a_later_format_is_refused(model):
    runs = Path("folder/mathprog_runs.csv")
    runs.write_text(runs.read_text().replace(",1\n", ",99\n"))
    with pytest.raises(mathprog_io.TableError, match="is in format 99"):
        model.solve(save_solution="folder")


@every_store
def test_new_runs_have_a_lineage_beside_the_old(model, target):
    old = table(target, "mathprog_runs").run_id[0]
    result = model.solve(save_solution=target, save_inputs=True)
    assert result.warnings == []
    assert mathprog_io.replay(target, result.run_id).result.output == result.output
    assert mathprog_io.diff(target, old, result.run_id).results == []


@pytest.mark.parametrize(
    ("model", "target"), [each for each in STORES if each[0] != "format-1"], indirect=["model"]
)
def test_stored_inputs_are_replayed_compared_and_not_stored_again(model, target):
    stored = len(table(target, "mathprog_contents"))
    again = mathprog_io.replay(target, "first")
    assert (again.same_objective, again.same_matrix) == (True, True)
    assert again.result.output == model.solve().output
    changes = mathprog_io.diff(target, "first", "second").inputs
    assert [(each["object"], each["subscripts"], each["after"]) for each in changes] == [
        ("fee", [], 1e10),
        ("least", ["1", 2030], 3),
    ]
    model.solve(save_solution=target, save_inputs=True)
    assert len(table(target, "mathprog_contents")) == stored
