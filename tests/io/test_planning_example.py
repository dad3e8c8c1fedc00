"""examples/planning, from its demo script."""

import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import mathprog_io
from tests.support.commands import PROJECT

EXAMPLE = PROJECT / "examples" / "planning"
DSN = "sqlite:///plan.db"


def table(name):
    with closing(sqlite3.connect("plan.db")) as database:
        return pd.read_sql(f"SELECT * FROM {name}", database)


@pytest.mark.slow
def test_the_demo_goes_from_a_database_to_result_tables():
    done = subprocess.run(
        [sys.executable, EXAMPLE / "demo.py", "."], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "The plan costs 1424138 euros" in done.stdout
    assert "hour_worth" in done.stdout
    assert done.stdout.endswith(f"{Path('report.html').resolve().as_uri()}\n")
    assert "1,424,138" in Path("report.html").read_text(encoding="utf-8")
    service = table("service")
    assert service["ordered"].sum() == table("order_lines")["pallets"].sum()
    delivered = service["ordered"].sum() - service["unserved"].sum()
    assert table("production_plan")["made"].sum() == pytest.approx(delivered)

    # A dual is what one more unit costs, and a second run replaces the tables.
    price = service.set_index(["depot", "product", "month"]).loc["Paris", "barista", 6]
    model = mathprog_io.load(EXAMPLE / "plan.mod")
    more = model.solve({"demand[Paris,barista,6]": price["ordered"] + 1}, dsn=DSN)
    assert more.objective - model.solve(dsn=DSN).objective == pytest.approx(price["marginal_cost"])
    assert table("service").equals(service)
