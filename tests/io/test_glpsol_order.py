"""Which command lists columns and members in which order, and that `-r` takes both."""

import re
import subprocess
from pathlib import Path

import pytest

from tests.support.problems import needs_glpsol

LP = """var x{1..2, 1..3} >= 0;
s.t. fix{j in 1..3, i in 1..2}: x[i,j] = 10*i + j;
minimize z: sum{i in 1..2, j in 1..3} x[i,j] / (i + 2*j);
solve; display x; printf 'x[1,2] is %g\\n', x[1,2]; end;
"""
MIP = LP.replace(">= 0;", ">= 0, integer;")
BY_DOMAIN, BY_USE = [11, 12, 13, 21, 22, 23], [11, 21, 12, 22, 13, 23]


def column_values(path):
    return list(map(int, re.findall(r"^j \d+ (?:[a-z] )?(\d+)", Path(path).read_text(), re.M)))


def members(text):
    return list(map(int, map("".join, re.findall(r"\bx[\[(](\d),(\d)[\])]", text))))


def test_each_command_has_its_order(run, like_glpsol):
    files = {"--wglp": "g", "--wfreemps": "f", "-o": "o", "--ranges": "r", "-w": "w"}
    flags = [word for pair in files.items() for word in pair]
    for attempt, order in [
        (lambda: run(LP, *flags), BY_DOMAIN),
        (lambda: like_glpsol("-m", "m.mod", *flags), BY_USE),
    ]:
        assert members(attempt().out) == [*order, 12]
        assert column_values("w") == order
        for name in "gfo":
            assert members(Path(name).read_text()) == order
        assert members(Path("r").read_text().partition("Column name")[2]) == order


@pytest.mark.parametrize("model", [LP, MIP])
@pytest.mark.parametrize("name", ["by-domain", "by-use"])
def test_both_commands_read_both_orders(run, like_glpsol, model, name):
    run(model, "-w", "by-domain")
    like_glpsol("-m", "m.mod", "-w", "by-use")
    for code, out, err in run(model, "-r", name), like_glpsol("-m", "m.mod", "-r", name):
        assert (code, "x[1,2] is 12\n" in out) == (0, True)
        assert "Warning" not in out + err


@needs_glpsol
@pytest.mark.parametrize("flags", [[], ["--interior"]])
def test_glpsols_own_solution_is_read(run, like_glpsol, flags):
    Path("m.mod").write_text(LP)
    subprocess.run(["glpsol", "-m", "m.mod", "-w", "theirs", *flags], check=True)
    assert "x[1,2] is 12\n" in like_glpsol("-m", "m.mod", "-r", "theirs").out
    assert "x[1,2] is 12\n" in run(LP, "-r", "theirs").out


def solution_file(summary, rows, columns):
    sides = ("i", rows), ("j", columns)
    lines = [f"{tag} {k} {x}" for tag, side in sides for k, x in enumerate(side, 1)]
    Path("m.sol").write_text("\n".join([f"s {summary}", *lines, "e o f\n"]))


EITHER = "var x{1..2} binary; s.t. c: x[1] + x[2] = 1; solve; printf 'first is %g\\n', x[1];"


def test_a_solution_that_fits_both_ways_draws_a_warning(run, like_glpsol):
    solution_file("mip 1 2 o 0", [1], [1, 0])
    _, out, err = run(EITHER, "-r", "m.sol")
    assert "first is 1\n" in out
    assert "either order" in err
    out = like_glpsol("-m", "m.mod", "-r", "m.sol").out
    assert "first is 0\n" in out
    assert "as mathprog-glpsol writes them, so x[1] is 0. It would be 1 in domain order" in out


@pytest.mark.parametrize("columns", [[1000000, 1000001], [1000001, 1000000]])
def test_values_within_the_tolerance_of_each_other_are_told_apart(run, like_glpsol, columns):
    model = "var x{1..2} integer; s.t. c: x[1] + 2*x[2] >= 1; solve; printf 'first is %d\\n', x[1];"
    solution_file("mip 1 2 o 0", [3000002], columns)
    for _, out, err in run(model, "-r", "m.sol"), like_glpsol("-m", "m.mod", "-r", "m.sol"):
        assert "first is 1000000\n" in out
        assert "Warning" not in out + err


@pytest.mark.parametrize("step", [1, -1])
def test_reduced_costs_tell_the_order_where_values_cannot(run, like_glpsol, step):
    model = "var x{1..2} >= 0; minimize z: 3*x[1] + 5*x[2]; solve; printf 'is %g\\n', x[1].dual;"
    solution_file("bas 1 2 f f 0", ["b 0 0"], ["l 0 3", "l 0 5"][::step])
    assert "is 3\n" in run(model, "-r", "m.sol").out
    assert "is 3\n" in like_glpsol("-m", "m.mod", "-r", "m.sol").out


def test_a_third_order_is_refused(like_glpsol):
    Path("m.mod").write_text(MIP)
    solution_file("mip 7 6 o 0", [*BY_USE, 0], BY_USE[::-1])
    code, out, _ = like_glpsol("-m", "m.mod", "-r", "m.sol")
    assert (code, "another order than glpsol's or ours" in out) == (1, True)


@pytest.mark.parametrize("subscript", ["4 - k", "4 - k + 0 * Uniform01()"])
def test_members_from_a_table_come_in_its_order(like_glpsol, subscript):
    Path("t.csv").write_text("k,p\n3,30\n1,10\n")
    Path("m.mod").write_text(
        f"""param p{{1..5}} default 0; table t IN 'CSV' 't.csv': [k], p;
        table u{{k in -1..2}} OUT 'CSV' 'u.csv': p[{subscript}]; display p;"""
    )
    assert re.findall(r"p\[(\d)", like_glpsol("-m", "m.mod").out) == list("31542")
