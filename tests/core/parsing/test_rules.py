"""The static rules of the model section, each beside glpsol's verdict."""

from pathlib import Path

import pytest

from tests.support.parsing import (
    assert_refused_as_marked,
    glpsol_accepts,
    read_cases,
    refusal,
    unmarked,
)
from tests.support.problems import needs_glpsol

PREAMBLE = """\
set S := {1,2}; set T := {(1,2),(2,2)}; param p := 1; param q{S} := 2; param s symbolic := '3';
var x; var y{S}; s.t. c: x >= 1; minimize o: x;
"""
ACCEPTED = read_cases(Path(__file__).with_name("accepted.txt"))
REFUSED = read_cases(Path(__file__).with_name("refused.txt"))
MISTAKES = read_cases(Path(__file__).with_name("mistakes.txt"))


@pytest.mark.parametrize(("text", "message", "differs"), ACCEPTED)
def test_accepted(text, message, differs):
    assert refusal(PREAMBLE + text) is None


@pytest.mark.parametrize(("text", "message", "differs"), REFUSED)
def test_refused(text, message, differs):
    assert_refused_as_marked(PREAMBLE, text, message)


@needs_glpsol
@pytest.mark.parametrize(("text", "message", "differs"), ACCEPTED + REFUSED + MISTAKES)
def test_glpsol_agrees_unless_marked(text, message, differs, tmp_path):
    assert glpsol_accepts(PREAMBLE + unmarked(text), tmp_path) == ((not message) != differs)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("param demand; display demnad + 1;", "Did you mean demand?"),
        ("display infinity;", "Did you mean Infinity?"),
        ("display sqr(2);", "Did you mean sqrt?"),
        ("display Sum{S} 1;", "Did you mean sum?"),
        ("minimise z: x;", "Did you mean minimize?"),
        ("param z defualt 1;", "Did you mean default?"),
        ("solve; display x.value;", "Did you mean val?"),
        ("display q(1);", "square brackets"),
        ("s.t. d: sum{i in S} y[i] + q[i] >= 0;", "A sum reaches only to the next + or -"),
        ("display (1 + (2 * 3);", "The ( on line 3, column 9 is open."),
        ("option solver highs;", "AMPL"),
        ("set A = S;", "write :="),
        ("s.t. d: x = 1 ==> y[1] = 0;", "==> belongs to AMPL"),
    ],
)
def test_hints(text, hint):
    assert hint in " ".join(refusal(PREAMBLE + text).hints)


@pytest.mark.parametrize(("text", "words", "differs"), MISTAKES)
def test_a_common_mistake_is_told_what_to_write(text, words, differs):
    error = refusal(PREAMBLE + text)
    said = " ".join([error.message, *error.hints])
    assert words in said
    assert "Did you mean" not in said


@pytest.mark.parametrize("text", ["", "# nothing", "end;", "data;"])
def test_a_model_needs_a_statement(text):
    assert refusal(text).message == "the model has no statements"
