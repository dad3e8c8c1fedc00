"""`mathprog-glpsol`, alone and beside glpsol."""

import re
import subprocess
from pathlib import Path

import highspy
import pytest

from mathprog_io._cli import glpsol
from tests.support import warm
from tests.support.commands import HARD_MIP, SHIPPING, installed
from tests.support.problems import needs_glpsol

LOOKED_FOR = re.compile(
    r"[A-Z ;]+$|Generating|Checking|Reading \w+ section|Model has|Number of|--- |.* error$"
)
AS_MIP = SHIPPING.replace(">= 0;\nminimize", ">= 0, integer;\nminimize")


def real_glpsol(*arguments):
    return subprocess.run(["glpsol", *arguments], capture_output=True, text=True)


@needs_glpsol
@pytest.mark.parametrize(
    ("model", "flags"),
    [
        (SHIPPING, []),
        (SHIPPING, ["--check"]),
        (SHIPPING, ["--max"]),
        (AS_MIP, ["--nomip"]),
        ("var x >= 2; var y >= 0; s.t. c: x + y <= 1;", []),
        ("var x >= 2; var y >= 0; s.t. c: x + y <= 1;", ["--nopresol"]),
        ("var x; var y; s.t. c: x + y >= 1; maximize o: x;", []),
        ("var x; var y; s.t. c: x + y >= 1; maximize o: x;", ["--nopresol"]),
        ("var x integer; var y; s.t. c: x + y >= 1; maximize o: x;", []),
        ("var x integer >= 2; var y >= 0; s.t. c: x + y <= 1;", []),
        ("param p := 1 display p;", []),
        (SHIPPING.replace("solve;", "solve;\ncheck total < 0;"), []),
        (HARD_MIP, ["--tmlim", "0"]),
    ],
)
def test_glpsols_status_lines_and_exit_code(like_glpsol, model, flags):
    Path("m.mod").write_text(model)
    theirs, ours = real_glpsol("-m", "m.mod", *flags), like_glpsol("-m", "m.mod", *flags)
    expected = list(filter(LOOKED_FOR.match, theirs.stdout.splitlines()))
    assert [line for line in ours.out.splitlines() if line in expected] == expected
    assert (ours.code, ours.err) == (theirs.returncode, "")


@needs_glpsol
def test_every_flag_of_glpsol_is_known():
    flags = set(re.findall(r"(?<= )--?[a-z]+", real_glpsol("--help").stdout))
    groups = "ALIASES", "WITH_VALUE", "SWITCHES", "MAPPED", "IGNORED", "REFUSED"
    assert len(flags) > 80
    assert flags <= {flag for group in groups for flag in getattr(glpsol, group)}


@pytest.mark.parametrize(
    ("model", "lines"),
    [
        (SHIPPING, "obj =   1.750000000e+02 inf =   0.000e+00 (0)\nOPTIMAL LP SOLUTION FOUND\n"),
        (
            AS_MIP,
            "mip =   1.750000000e+02 >=     tree is empty   0.0% (0; 0)\n"
            "INTEGER OPTIMAL SOLUTION FOUND\n",
        ),
    ],
)
def test_the_objective_is_in_the_log(model, lines):
    Path("m.mod").write_text(model)
    command = [installed("mathprog-glpsol"), "--math", "m.mod", "--log", "m.log"]
    out = warm.run(command, capture_output=True, text=True, check=True).stdout
    assert lines in out
    assert lines in Path("m.log").read_text()


@pytest.mark.parametrize("flag", glpsol.MAPPED)
def test_no_mapped_flag_drops_integrality(like_glpsol, flag):
    Path("m.mod").write_text(
        """var x{1..3} binary; s.t. c: 3 * x[1] + 4 * x[2] + 5 * x[3] <= 8.5;
        maximize o: 4 * x[1] + 5 * x[2] + 6.5 * x[3]; solve; printf 'is %g\\n', o;"""
    )
    assert "is 10.5\n" in like_glpsol("-m", "m.mod", flag).out


def test_flags_for_glpks_algorithms_draw_a_note(like_glpsol):
    code, out, _ = like_glpsol("--cbg", "--proxy", "5", "--model", "ship.mod", "--memlim", "9")
    assert code == 0
    assert "Note: ignoring --cbg --proxy --memlim," in out


def test_name_and_seed(like_glpsol):
    Path("m.mod").write_text("printf '%d', Irand224();")
    out = like_glpsol("-m", "m.mod", "--seed", "42", "--name", "trial", "-o", "o.txt").out
    assert "\n2918613\n" in out
    assert Path("o.txt").read_text().startswith("Problem:    trial\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "No input problem file specified"),
        (["--lp", "a.lp"], "--lp is not supported"),
        (["ship.mod"], "--math"),
        (["-m", "ship.mod", "--hide"], "--hide is not supported"),
        (["-m", "ship.mod", "--fast"], "Invalid option '--fast'"),
        (["-m", "ship.mod", "other.mod"], "Only one input problem file"),
        (["-m", "ship.mod", "-o", "a", "-o", "b"], "Only one --output"),
        (["-m", "ship.mod", "-o", "--check"], "No value specified for -o"),
        (["-m", "ship.mod", "--tmlim", "soon"], "'soon'"),
        (["-m", "ship.mod", "-w", "ship.mod"], "would be overwritten"),
    ],
)
def test_refusals(like_glpsol, arguments, message):
    code, out, _ = like_glpsol(*arguments)
    assert code == 1
    assert message in out


def test_help_and_version(like_glpsol):
    assert "--cuts" in like_glpsol("--help").out
    code, out, _ = like_glpsol("--version")
    assert (code, re.search(r"\d+\.\d+", out)[0]) == (0, "5.0")


@pytest.mark.parametrize("model", [SHIPPING, AS_MIP])
def test_solving_outside_and_reading_the_solution_back(like_glpsol, model):
    Path("m.mod").write_text(model)
    assert like_glpsol("--check", "--model", "m.mod", "--wfreemps", "m.mps").code == 0
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel("m.mps")
    highs.run()
    highs.writeSolution("m.sol", 2)  # glpsol's style
    code, out, _ = like_glpsol("--model", "m.mod", "-r", "m.sol")
    assert code == 0
    assert "Lyon sends 35\n" in out
