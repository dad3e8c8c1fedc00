import json
from pathlib import Path

import pandas as pd

from mathprog_io import loads
from tests.io.test_repairs import SUPPLY
from tests.io.test_worth import PLANTS


def test_a_sweep_stores_the_worths(cluster):
    scenarios = {"few": {"need": 30}, "many": {"need": 60}}
    where = {"scenarios": scenarios, "save_solution": "out", "scheduler": cluster.address}
    loads(PLANTS).sweep(**where)
    runs = loads(PLANTS).sweep(**where, worth="need,size,*")
    stored = pd.read_csv("out/need_worth.csv").merge(runs)
    assert dict(zip(stored.scenario, stored.worth, strict=True)) == {"few": 1, "many": 2}
    assert len(pd.read_csv("out/worth.csv")) == 8


def test_a_sweep_names_the_line_of_a_repair(sweep):
    Path("m.mod").write_text(SUPPLY)
    Path("m.dat").write_text("param need :=\n1 5\n2 6\n3 70\n4 8;\nend;\n")
    Path("s.csv").write_text("scenario,most\nlow,20\nhigh,90\n")
    done = sweep("m.mod", "-d", "m.dat", "--scenarios", "s.csv", "--json")
    low, high = json.loads(done.out)["scenarios"]
    assert "need[3] is 70 (m.dat:4).\n  The model is feasible with 20 or less." in low["message"]
    assert [each["source"] for each in low["repairs"]] == [
        "m.dat:4",
        "an override: the value given for most",
    ]
    assert "repairs" not in high
