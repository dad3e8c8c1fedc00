"""`--require-gap`: a plan that is not proved good enough counts as none."""

import json
from pathlib import Path

import pytest

import mathprog_io
from tests.support.commands import HARD_OPTIMUM, SHIPPING

POOR = HARD_OPTIMUM + 'solve; table plan{j in 1..50} OUT "CSV" "plan.csv": j, x[j]~x; printf "hi";'
FIRST_FOUND = {"mip_max_improving_sols": 1}
STOP_EARLY = "--highs", "mip_max_improving_sols=1"


def test_a_poor_plan_is_held_back_and_its_record_stored(run):
    done = run(POOR, *STOP_EARLY, "--require-gap", "1e-6", "--save-solution", "runs", "--json")
    summary = json.loads(done.out)
    assert (done.code, summary["status"], summary["objective"]) == (3, "undefined", None)
    assert summary["output"] == ""
    assert f"has a gap of {100 * summary['gap']:.4g}% after" in done.err
    assert "at most 0.0001% is required" in done.err
    assert not Path("plan.csv").exists()
    assert not Path("runs/x.csv").exists()
    assert "at most 0.0001% is required" in Path("runs/mathprog_runs.csv").read_text()


def test_the_gate_is_at_the_gap_itself():
    model = mathprog_io.loads(POOR)
    gap = model.solve(highs=FIRST_FOUND).gap
    assert model.solve(highs=FIRST_FOUND, require_gap=gap).status == "feasible"
    held = model.solve(highs=FIRST_FOUND, require_gap=0.999 * gap)
    assert (held.status, held.objective, held.gap, held.written) == ("undefined", None, gap, [])
    with pytest.raises(mathprog_io.ModelError, match="is required"):
        held["x"]


@pytest.mark.parametrize("model", [SHIPPING, "var n integer <= 2.5; maximize most: n;"])
def test_an_optimum_passes(run, model):
    assert run(model, "--require-gap", "0").code == 0


def test_a_plan_from_a_file_has_proved_nothing(run):
    assert run(POOR, *STOP_EARLY, "-w", "plan.sol").code == 0
    done = run(POOR, "-r", "plan.sol", "--require-gap", "0.9")
    assert (done.code, done.out) == (3, "")
    assert "has an unknown gap" in done.err


@pytest.mark.parametrize("gap", [-1, float("nan")])
def test_a_gap_is_a_fraction(run, gap):
    assert run(SHIPPING, f"--require-gap={gap}").code == 2
    with pytest.raises(ValueError, match="require_gap takes a fraction"):
        mathprog_io.loads(SHIPPING).solve(require_gap=gap)
