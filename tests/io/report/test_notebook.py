"""Models, results and errors in IPython."""

import subprocess
import sys

import pytest
from IPython.core.formatters import DisplayFormatter

import mathprog_io


def displayed(value):
    return DisplayFormatter().format(value)[0]["text/html"]


def test_a_model_lists_what_it_declares():
    table = displayed(mathprog_io.load("ship.mod"))
    assert all(words in table for words in ("ship.mod", "PLANTS, MARKETS", "limit, meet", ".solve"))


def test_a_result_points_to_its_output_and_its_explanation():
    model = mathprog_io.load("ship.mod")
    table = displayed(model.solve())
    assert all(
        w in table for w in ("total = 175", "ship[Lille,Paris] = 30", ".output", "Lyon sends")
    )
    table = displayed(model.solve({"demand[Nice]": 500}))
    assert all(words in table for words in ("infeasible", ".explanation", "cannot hold together"))


def test_a_validation_displays_its_faults():
    found = mathprog_io.load("ship.mod").validate({"supply[Lyonn]": 5})
    assert "Did you mean Lyon?" in DisplayFormatter().format(found)[0]["text/plain"]


def test_a_long_output_is_cut_and_stays_text():
    table = displayed(mathprog_io.loads('printf{i in 1..100} "<b>%d\\n", i;').solve())
    assert "&lt;b&gt;8\n… and 92 more lines" in table
    assert "<b>" not in table


@pytest.mark.slow
def test_an_error_shows_the_models_line_and_only_the_callers_frames(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    cell = "import mathprog_io\nmathprog_io.loads('param rate;\\nvar x >= rte;', name='loan.mod')"
    done = subprocess.run(
        [sys.executable, "-m", "IPython", "-c", cell], capture_output=True, text=True
    )
    place, call, *error = done.stdout.strip().splitlines()
    assert "line 2" in place
    assert "mathprog_io.loads(" in call
    assert error[0].startswith("ModelError: loan.mod:2:10:")
    assert error[1:] == ["    2 | var x >= rte;", "      |          ^^^", "  Did you mean rate?"]
