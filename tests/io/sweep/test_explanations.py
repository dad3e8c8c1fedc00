import pandas as pd

from mathprog_io import loads
from tests.io.test_worth import PLANTS


def test_a_sweep_stores_the_worths(cluster):
    scenarios = {"few": {"need": 30}, "many": {"need": 60}}
    where = {"scenarios": scenarios, "save_solution": "out", "scheduler": cluster.address}
    loads(PLANTS).sweep(**where)
    runs = loads(PLANTS).sweep(**where, worth="need,size,*")
    stored = pd.read_csv("out/need_worth.csv").merge(runs)
    assert dict(zip(stored.scenario, stored.worth, strict=True)) == {"few": 1, "many": 2}
    assert len(pd.read_csv("out/worth.csv")) == 8
