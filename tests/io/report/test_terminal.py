"""`--show`, and how a run ends on a terminal."""

import io
import json
import sys

import pytest

import mathprog_io
from tests.support.commands import HARD_MIP, SHIPPING

SILENT = SHIPPING.replace("printf", "# printf")
SHIP = """\
ship: variable, 4 members, 1 zero left out
         market
  plant  Paris  Nice
  Lyon      10    25
  Lille     30     .
"""
VERDICT = "Optimal solution: total = 175 (5 rows, 4 columns, 12 non-zeros)."


def shown(text, names):
    stream = io.StringIO()
    mathprog_io.loads(text).solve().show(names, file=stream)
    return stream.getvalue()


@pytest.fixture
def on_terminal(run, monkeypatch):
    """Runs a model's text with both streams on one screen, and gives its lines."""

    class Screen(io.StringIO):
        def isatty(self):
            return True

    def lines(text, *flags):
        screen = Screen()
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", screen)
            patch.setattr(sys, "stderr", screen)
            run(text, *flags)
        return screen.getvalue().splitlines()

    return lines


def test_show_prints_each_kind_of_object(run):
    done = run(SILENT, "--show", "ship,m*", "--show", "supply,total,PLANTS", "--set", "fee=5")
    assert done.out == (
        f"{SHIP}\n"
        "meet: constraint, 2 members\n  market  value  dual\n  Paris      40     4\n"
        "  Nice       25     3\n\n"
        "supply: parameter, 2 members\n  PLANTS  value\n  Lyon       50\n  Lille      30\n\n"
        "total = 180\n\n"
        "PLANTS: set, 2 members\n  PLANTS\n  Lyon\n  Lille\n"
    )
    assert shown(SILENT, "ship") == SHIP
    assert json.loads(run(SILENT, "--show", "ship", "--json").out)["output"] == SHIP


def test_a_grid_is_turned_or_given_up_to_fit():
    text = "param p{{i in 1..{}, j in 1..{}}} := 1000 * i + j;"
    assert shown(text.format(2, 50), "p").splitlines()[2:4] == [
        "  j       1      2",
        "  1   1,001  2,001",
    ]
    lines = shown(text.format(50, 50), "p").splitlines()
    assert (lines[1].split(), len(lines)) == (["i", "j", "value"], 2502)


def test_symbols_line_up_and_stay_on_their_line():
    result = mathprog_io.loads(
        "param p{k in {'東京', 'Rome', 1, '1'}} symbolic default 'a';"
    ).solve({"p[1]": "two\nlines"})
    stream = io.StringIO()
    result.show("p", file=stream)
    lines = stream.getvalue().splitlines()
    assert lines[1:4] == ["  k     value", "  東京  a", "  Rome  a"]
    assert [line.split()[0] for line in lines[4:]] == ["1", "'1'"]


def test_a_wrong_name_is_found_before_the_solve(run):
    done = run(HARD_MIP, "--show", "hafl")
    assert done.code == 1
    assert "Did you mean half?" in done.err


def test_a_member_in_place_of_a_name_is_explained(run):
    done = run(SILENT, "--show", "ship[Lyon,Paris]")
    assert done.code == 1
    assert "without subscripts: ship\n" in done.err


def test_without_a_solution_parameters_are_still_shown(run):
    for flags in (["--check"], ["--set", "demand[Nice]=500"]):
        out = run(
            "param absent; param unused := absent;" + SILENT, "--show", "ship,unused,fee", *flags
        ).out
        assert "ship: no values" in out
        assert "unused: cannot be shown" in out
        assert "fee = 0" in out


def test_a_silent_run_ends_with_its_largest_values(on_terminal, run):
    assert on_terminal(SILENT) == [
        "The values that are not zero:",
        "  ship[Lille,Paris]  30",
        "  ship[Lyon,Nice]    25",
        "  ship[Lyon,Paris]   10",
        "For more: --show ship, or --report FILE.html",
        VERDICT,
    ]
    assert on_terminal(SHIPPING) == ["Lyon sends 35", VERDICT]
    assert on_terminal(SILENT, "--show", "ship") == [*SHIP.splitlines(), "", VERDICT]
    assert run(SILENT)[1:] == ("", f"{VERDICT}\n")


def test_many_files_are_summed_up_and_the_verdict_comes_last(on_terminal, run):
    tables = "".join(f'table t{n}{{i in 1..2}} OUT "CSV" "out/t{n}.csv": i;' for n in range(5))
    text = SILENT.replace("solve;", f'solve; {tables} printf "x" > "note.txt";')
    *wrote, last = on_terminal(text)
    assert [line.replace("\\", "/") for line in wrote] == [
        "Wrote 5 files in out/ (10 rows)",
        "Wrote note.txt",
    ]
    assert last == VERDICT
    assert run(text).err.splitlines()[:2] == [VERDICT, "Wrote 2 rows to out/t0.csv"]
    assert on_terminal(SILENT, "--set", "demand[Nice]=500")[-1].startswith("No solution")
