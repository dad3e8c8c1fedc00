"""Where a report may be written, and what never gets into it."""

from pathlib import Path

import pytest

import mathprog_io
from mathprog_io._report import page
from tests.support.commands import HARD_MIP, SHIPPING


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("ship.mod/r.html", "cannot write ship.mod/r.html"),
        ("folder.html", "cannot write folder.html"),
        ("plan.xlsx", "ends in .html"),
        ("", "ends in .html"),
    ],
)
def test_a_target_that_cannot_be_written_is_found_before_the_solve(run, path, words):
    Path("folder.html").mkdir()
    done = run(HARD_MIP, "--report", path)
    assert done.code == 1
    assert words in done.err


def test_a_missing_package_is_found_before_the_solve(run, monkeypatch):
    monkeypatch.setattr(page, "find_spec", lambda name: name != "plotly")
    done = run(HARD_MIP, "--report", "r.html")
    assert done.code == 1
    assert "a report needs plotly" in done.err
    assert "install" in done.err


def test_no_input_is_overwritten(run, command):
    inputs = {"model.html": "param p;", "data.html": "param p := 1;", "table.html": "k\na\n"}
    for name, text in inputs.items():
        Path(name).write_text(text)
    assert command("run", "model.html", "--report", "model.html").code == 2
    assert command("run", "model.html", "-d", "data.html", "--report", "./data.html").code == 2
    done = run(
        f'set K; table t IN "CSV" "table.html": K <- [k];{HARD_MIP}', "--report", "table.html"
    )
    assert "the report would overwrite it" in done.err
    result = mathprog_io.load("model.html").solve("data.html")
    for name in ("model.html", "data.html"):
        with pytest.raises(mathprog_io.TableError, match="would overwrite"):
            result.report(name)
    assert {name: Path(name).read_text() for name in inputs} == inputs


def test_a_page_is_replaced_only_by_a_whole_one(run):
    Path("r.html").write_text("last week")
    assert run("var x >= 1; minimize z: x; solve; check x = 0;", "--report", "r.html").code == 1
    assert Path("r.html").read_text() == "last week"
    done = run(SHIPPING, "--report", "r.html", "--json")
    assert '"place": "r.html"' in done.out
    assert Path("r.html").read_text(encoding="utf-8").endswith("</html>")
    assert sorted(path.name for path in Path().iterdir()) == ["m.mod", "r.html", "ship.mod"]


def test_check_has_nothing_to_report(command):
    assert command("run", "ship.mod", "--check", "--report", "r.html").code == 2


@pytest.mark.parametrize("most", [9, 0], ids=["solved", "infeasible"])
def test_no_password_is_on_the_page(run, most):
    text = f"""
        set S := {{'mysql://me:hunter2@db/plan'}};
        var x{{S}} >= 0;  # from DSN=plan;PWD=hunter2
        minimize z: sum{{s in S}} x[s];
        s.t. least{{s in S}}: x[s] >= 1;
        s.t. most{{s in S}}: x[s] <= {most} * length('DSN=plan;PWD=hunter2');
        display S;
    """
    run(text, "--report", "r.html")
    written = Path("r.html").read_text(encoding="utf-8")
    assert "mysql://me:***@db/plan" in written
    assert "hunter2" not in written
