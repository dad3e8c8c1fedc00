"""Another package's driver serves -d, --to and --save-solution, once it says what is its own."""

import json
import runpy
from pathlib import Path

import pytest

import mathprog_io
from mathprog_core.tables import registry
from mathprog_io.plugin import Driver, Option, TableError, TargetKind, register_driver
from mathprog_io.testing import DriverSuite
from tests.support.commands import PROJECT

MODEL = mathprog_io.loads("""
set S; param p{S}; var x{s in S} >= p[s]; minimize total: sum{s in S} x[s];
data; set S := a b; param p := a 1 b 2; end;
""")
JsonLines = runpy.run_path(str(PROJECT / "examples/plugin/mathprog_jsonl.py"))["JsonLinesDriver"]


class Box(Driver):
    """All the tables in one JSON file, with only what a target must have."""

    modes = ("replace", "append")
    target_kind = TargetKind(suffixes=[".box"])

    def path(self, table):
        return table.location

    def load(self, table):
        file = table.unit.current(self.path(table))
        return json.loads(file.read_text()) if file.exists() else {}

    def read(self, table):
        return self.load(table)[table.arguments[0]]

    def write(self, table, batches):
        box, name = self.load(table), table.arguments[0]
        rows = [dict(zip(b.names, row, strict=True)) for b in batches for row in b.rows()]
        box[name] = box.get(name, []) * (table.mode == "append") + rows
        table.unit.stage(self.path(table)).write_text(json.dumps(box))

    def tables(self, table):
        return list(self.load(table))


class Shelf(Box):
    target_kind = TargetKind(schemes=["shelf"])

    def path(self, table):
        return table.location.removeprefix("shelf://")


@pytest.fixture(autouse=True)
def drivers(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    for name, driver in (("Box", Box), ("Shelf", Shelf), ("JSONL", JsonLines)):
        register_driver(name, driver)


@pytest.mark.parametrize(
    ("driver", "location"), [("Box", "t.box"), ("Shelf", "shelf://t"), ("JSONL", "t.jsonl")]
)
def test_each_passes_the_check_of_the_kit(driver, location):
    suite = type("Suite", (DriverSuite,), {"driver": driver})()
    suite.test_serves_the_places_that_it_claims(location)
    assert Path(location.removeprefix("shelf://")).exists()


def forgetful(self, table, batches):
    Box.write(self, type(table)(**{**vars(table), "mode": "replace"}), batches)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"tables": Driver.tables}, "must have the method `tables`"),
        ({"write": forgetful}, "under --save-solution"),
    ],
)
def test_the_kit_fails_a_faulty_one(changes, complaint):
    register_driver("Box", type("Faulty", (Box,), changes), replace=True)
    with pytest.raises(pytest.fail.Exception, match=complaint):
        type("Suite", (DriverSuite,), {"driver": "Box"})().test_serves_the_places_that_it_claims(
            "t.box"
        )


def test_the_commands_use_it(command):
    assert command("export", "ship.mod", "--to", "t.box").code == 0
    assert command("run", "ship.mod", "-d", "t.box", "--save-solution", "shelf://runs").code == 0
    assert command("report", "shelf://runs", "--to", "runs.html").code == 0
    assert json.loads(Path("runs").read_text())["mathprog_runs"][0]["status"] == "optimal"
    assert "--save-solution: .box" in command("drivers", "Box").out


def test_a_folder_is_known_by_its_lists_whatever_its_name():
    MODEL.export([{"S": ["c"], "p": {"c": 7}}], to="t.jsonl")
    Path("t.jsonl").rename("renamed")
    result = MODEL.solve("renamed", save_solution="renamed")
    assert (result.objective, result.warnings) == (7, [])
    assert {path.suffix for path in Path("renamed").iterdir()} == {".jsonl"}


def test_its_files_are_read_among_csv_files():
    Path("d").mkdir()
    Path("d/S.csv").write_text("S\nc\n")
    Path("d/p.jsonl").write_text('{"S": "c", "value": 4}\n')
    assert MODEL.solve("d").objective == 4


@pytest.mark.parametrize("name", ["old.box", "old.jsonl"])
def test_a_folder_of_csv_files_stays_one(name):
    MODEL.solve(save_solution="old")
    Path("old").rename(name)
    MODEL.solve(save_solution=name)
    assert len(Path(name, "mathprog_runs.csv").read_text().splitlines()) == 3


def test_two_drivers_that_claim_one_place_are_named():
    register_driver("Rival", Box)
    with pytest.raises(TableError, match=r"Box and Rival each take t\.box"):
        MODEL.export(to="t.box")


def test_a_driver_that_cannot_append_is_refused_before_the_solve():
    register_driver("Box", type("Plain", (Box,), {"modes": ("replace",)}), replace=True)
    with pytest.raises(TableError, match="has no mode append"):
        MODEL.solve(save_solution="t.box")
    assert not Path("t.box").exists()


def test_an_older_drivers_attribute_of_that_name_claims_nothing():
    register_driver("Box", type("Older", (Box,), {"target_kind": ".box"}), replace=True)
    MODEL.export(to="t.box")
    assert Path("t.box/S.csv").exists()


def test_an_option_with_no_default_is_none_until_it_is_given():
    seen = []

    def read(self, table):
        seen.append((table.options["token"], "token" in table.options))
        return []

    options = (Option("token", "A key", None),)
    register_driver("Api", type("Api", (Driver,), {"options": options, "read": read}))
    for more in ("", "'token=t'"):
        mathprog_io.loads(f"set S; table t IN 'Api' 'x' {more}: S <- [k];").solve()
    assert seen == [(None, False), ("t", True)]


@pytest.mark.parametrize("target", ["t.box", "shelf://t", "t.jsonl"])
def test_it_holds_a_runs_inputs(target):
    for name, data in (("a", {}), ("b", {"p[b]": 5})):
        MODEL.solve(data, save_solution=target, save_inputs=True, scenario=name)
    assert mathprog_io.replay(target, "b").result.objective == 6
    assert "Inputs:\n  p[b]: 2 -> 5\n" in str(mathprog_io.diff(target, "a", "b"))
