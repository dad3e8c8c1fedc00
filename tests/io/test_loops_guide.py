"""Each recipe in docs/loops.md gives what plain runs do."""

import numpy as np
import pytest

from tests.io.test_documentation import BLOCK
from tests.support.commands import PROJECT


@pytest.fixture(scope="module")
def page():
    """The names that the recipes leave behind."""
    names = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(PROJECT)
        for block in BLOCK.finditer((PROJECT / "docs" / "loops.md").read_text(encoding="utf-8")):
            assert block["code"].count("\n") < 25
            exec(block["code"], names)
    return names


@pytest.mark.slow
def test_the_rolling_horizon(page):
    level = 0
    assert len(page["days"]) == 7
    for day, kept in enumerate(page["days"]):
        result = page["dispatch"].solve({"load": page["load"][24 * day :][:36], "start": level})
        level = result["level"].set_index("hour").value[24]
        assert kept.value.tolist() == pytest.approx(result["output"].query("hour < 25").value)
        assert level > 1
    assert page["level"] == pytest.approx(level)


def test_myopic_investment(page):
    """Each plain run has one year, and what stands from the earlier ones as existing plant."""
    model, built = page["invest"], {}
    foresight = model.solve()
    life = foresight["life"].set_index("TECH").value
    for year in 2030, 2035, 2040, 2045:
        existing = {(tech, year): 0 for tech in life.index}
        for (tech, then), size in built.items():
            existing[tech, year] += size * (year < then + life[tech])
        result = model.solve({"existing": existing}, only={"YEAR": [year]})
        built |= result["build"].set_index(["tech", "year"]).value.to_dict()
    found = page["myopic"]["build"].set_index(["tech", "year"]).value.to_dict()
    assert found == pytest.approx(built)
    assert page["myopic"].objective > 1.01 * foresight.objective


@pytest.mark.slow
def test_the_front(page):
    front = page["front"]
    assert front == pytest.approx({x: page["invest"].solve({"cap": x}).objective for x in front})
    assert len(front) == 6
    assert min(front) == 0
    assert (np.diff(list(front.values())) > 0).all()


@pytest.mark.slow
def test_near_optimal_alternatives(page):
    model, spans = page["invest"], page["spans"]
    budget = 1.05 * model.solve().objective
    assert len(spans) == 8
    for (tech, sign), found in spans.items():
        result = model.solve({"budget": budget, "weight": {tech: sign}}, objective="weighted")
        assert found == pytest.approx(sign * result.objective)
        assert spans[tech, 1] < spans[tech, -1]
