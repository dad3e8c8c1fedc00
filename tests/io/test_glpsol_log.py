"""The log of `mathprog-glpsol`, line by line beside glpsol's."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.commands import installed
from tests.support.problems import needs_glpsol

LP = """var x{1..3} >= 0; s.t. c{j in 1..3}: x[4-j] + 2 * x[j] >= 3 * j; s.t. d: x[1] <= 9;
minimize z: sum{i in 1..3} (i + 2) * x[i]; printf 'above\\n'; solve;
printf '%g\\n', z > 'z.txt'; table t{i in 1..3} OUT 'CSV' 't.csv': i; display d.ub; end;
"""
MIP = """var x{1..9} binary; var y integer >= 0;
s.t. c{k in 1..2}: sum{i in 1..9} ((17 * k * i) mod 23 + 10) * x[i] + 7 * y <= 70.5;
maximize z: y + sum{i in 1..9} ((41 * i) mod 31 + 9) * x[i]; solve; display z; end;
"""
ALL_FILES = "--wglp g --wlp l --wmps m --wfreemps f -o o -w w --ranges r --name a-longer-name"

# How glpsol's own algorithms get on.
ONLY_GLPSOL = re.compile(
    r"Preprocessing|Scaling|\s*\w+: min\|aij|Problem data seem|Constructing|Size of tri|Solving LP"
    r"|Long-step|Solution found by|If you need actual|glp_mpl_build"
)
PROGRESS = re.compile(r"[*+~ ] +\d+: ")


def outline(log):
    """The log's lines without their clock and memory figures, each for the first time only."""
    lines = [re.sub(r"\d[\d.]*", "0", x) if " used: " in x else x for x in log.splitlines()]
    kept = [x for x in lines if not ONLY_GLPSOL.match(x) and not PROGRESS.match(x)]
    return list(dict.fromkeys(kept))


def both_logs(like_glpsol, model, flags):
    Path("m.mod").write_text(model)
    Path("a.dat").write_text("data;\nend;\n")
    arguments = ["-m", "m.mod", *flags.split()]
    theirs = subprocess.run(["glpsol", *arguments], capture_output=True, text=True).stdout
    ours = [x for x in outline(like_glpsol(*arguments).out) if not x.startswith("Note: ")]
    theirs = outline(theirs)
    # After its presolver, glpsol gives the sizes again, and a MIP's relaxation has a heading.
    start = next((k + 1 for k, x in enumerate(theirs) if x.endswith("non-zeros")), len(theirs))
    again = re.compile(r"\d+ rows?, |GLPK Simplex")
    return ours, theirs[:start] + [x for x in theirs[start:] if not again.match(x)]


@needs_glpsol
@pytest.mark.parametrize(
    ("model", "flags"),
    [
        (LP, ""),
        (LP, f"{ALL_FILES} -y shown.txt"),
        (LP, "--check --wlp l"),
        (LP.replace("end;", "\ndata;\n\nend;"), "--check"),
        (LP.replace("end;", "\ndata;\n\nend;"), "--check -d a.dat"),
        (MIP, "-o o -w w"),
        (MIP, "--nomip -w w --display shown.txt"),
    ],
)
def test_a_solved_model_has_the_same_lines(like_glpsol, model, flags):
    ours, theirs = both_logs(like_glpsol, model, flags)
    assert ours == theirs


@needs_glpsol
@pytest.mark.parametrize("model", [LP, MIP])
def test_a_solution_that_is_read_has_the_same_lines(like_glpsol, model):
    both_logs(like_glpsol, model, "-w given")
    ours, theirs = both_logs(like_glpsol, model, "-r given -o o")
    assert ours == theirs


@needs_glpsol
@pytest.mark.parametrize(
    "model",
    [
        "var x >= 2; var y >= 0; s.t. c: x + y <= 1; solve; display x; end;",
        "var x; var y; s.t. c: x + y >= 1; maximize o: x; solve; display x; end;",
        "var x binary; var y >= 0; s.t. c: x + y <= -1; end;",
    ],
)
def test_the_reason_for_no_solution_comes_after_glpsols_lines(like_glpsol, model):
    ours, theirs = both_logs(like_glpsol, f"{model}\n", "-o o")
    assert [line for line in ours if line in theirs] == theirs
    assert ours[ours.index("Memory used: 0 Mb (0 bytes)") + 1] == theirs[-1]


@pytest.mark.parametrize(
    ("rest", "flags", "letters"),
    [
        ("s.t. c: x + y <= -1;", [], "u u"),
        ("s.t. c: x - y <= 1; maximize o: x;", [], "u u"),
        ("s.t. c: x + y <= -1;", ["--nopresol"], "n u"),
    ],
)
def test_the_written_status_is_that_after_glpsols_presolver(like_glpsol, rest, flags, letters):
    Path("m.mod").write_text(f"var x >= 0; var y >= 0; {rest} end;\n")
    like_glpsol("-m", "m.mod", "-w", "m.sol", *flags)
    assert re.search(rf"^s bas \d 2 {letters} 0$", Path("m.sol").read_text(), re.MULTILINE)


def test_a_warning_is_not_among_the_models_lines(like_glpsol):
    Path("k.csv").write_text("k\n007\n")
    Path("m.mod").write_text("set K; solve; table t IN 'CSV' 'k.csv': K <- [k]; printf 'one\\n';")
    out = like_glpsol("-m", "m.mod").out
    assert "bytes)\nReading t...\none\nModel has been successfully processed\nWarning: " in out


def test_a_failing_report_does_not_cost_the_solution(like_glpsol):
    Path("m.mod").write_text("var x >= 1; minimize z: x; solve; check x < 0;")
    code, out, _ = like_glpsol("-m", "m.mod", "-w", "m.sol")
    assert (code, out.splitlines()[-1]) == (1, "Model postsolving error")
    assert "successfully processed" not in out
    assert "j 1 l 1 1\n" in Path("m.sol").read_text()


@pytest.mark.slow
def test_the_memory_is_this_runs_own_peak():
    def peak(count):
        Path("m.mod").write_text(f"set S := 1..{count}; check card(S) > 0;")
        command = [installed("mathprog-glpsol"), "-m", "m.mod"]
        out = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        megabytes, size = re.search(
            r"^Memory used: (\d+\.\d) Mb \((\d+) bytes\)$", out, re.M
        ).groups()
        assert float(megabytes) == pytest.approx(int(size) / 2**20, abs=0.06)
        return int(size)

    held_by_the_caller = b"x" * 300_000_000
    assert 10e6 < peak(1) < sys.getsizeof(held_by_the_caller)
    assert peak(20_000_000) > peak(1) + 4 * 20_000_000 * 0.8


@pytest.mark.parametrize(("flag", "is_noted"), [("--wlp", 1), ("--wfreemps", 1), ("--wglp", 0)])
def test_the_objectives_constant_is_named_where_a_file_has_it(like_glpsol, flag, is_noted):
    Path("m.mod").write_text("var x >= 1; minimize z: 2*x + 100;")
    out = like_glpsol("-m", "m.mod", "--check", flag, "problem").out
    assert out.count("generated\nNote: the objective's constant 100 is written") == is_noted


def test_use_is_ignored_and_save_keeps_the_best_solution(like_glpsol):
    Path("m.mod").write_text(MIP)
    code, out, _ = like_glpsol("-m", "m.mod", "--use", "old", "--save", "s*.txt", "-w", "w")
    assert (code, "Note: ignoring --use," in out) == (0, True)
    assert Path("s001.txt").read_text() == Path("w").read_text()
    assert like_glpsol("-m", "m.mod", "--nomip", "--save", "none").code == 0
    assert not Path("none").exists()


def test_no_password_is_repeated_with_the_command_line(like_glpsol):
    out = like_glpsol("-m", "ship.mod", "--check", "--name", "DSN=a;PWD=open sesame").out
    assert "sesame" not in out
