"""Each format and each fault of a data section, beside glpsol's verdict."""

from pathlib import Path

import pytest

from mathprog_core.data.given import ModelData
from mathprog_core.store.symbols import quoted_text
from tests.support.parsing import (
    assert_refused_as_marked,
    glpsol_accepts,
    load,
    read_cases,
    records,
    refusal,
    unmarked,
)
from tests.support.problems import needs_glpsol

MODEL = """\
set S; set T dimen 2; set U dimen 3; set I{1..2}; set J{1..2,1..2} dimen 2; set K := {1};
param p; param q{S}; param r{S,S}; param u{S,S,S}; param s symbolic; param t{S} symbolic;
param d{S} default 1; param k := 1; var x;
"""
PREAMBLE = MODEL + "data;\n"
ACCEPTED = read_cases(Path(__file__).with_name("accepted.txt"))
REFUSED = read_cases(Path(__file__).with_name("refused.txt"))


def summary(model, data):
    parts = []
    for name, given in data.given.items():
        words = [",".join(map(quoted_text, record)) for record in records(model, data, name)]
        if getattr(given, "default", None) is not None:
            words += ["default", quoted_text(given.default)]
        parts.append(" ".join([f"{name}:", *words]))
    return "; ".join(parts)


@pytest.mark.parametrize(("text", "expected", "differs"), ACCEPTED)
def test_accepted(text, expected, differs):
    assert summary(*load(PREAMBLE + text)) == expected


@pytest.mark.parametrize(("text", "message", "differs"), REFUSED)
def test_refused(text, message, differs):
    assert_refused_as_marked(PREAMBLE, text, message)


@needs_glpsol
@pytest.mark.parametrize(("text", "expected", "differs"), ACCEPTED + REFUSED)
def test_glpsol_agrees_unless_marked(text, expected, differs, tmp_path):
    assert glpsol_accepts(PREAMBLE + unmarked(text), tmp_path) == (("«" not in text) != differs)


@pytest.mark.parametrize("letter", "\u00e9\u0436\u4eac\U0001d11e")
def test_a_long_unquoted_symbol_outside_ascii_is_refused_at_its_first_letter(letter):
    error = refusal(f"set S; data;\nset S := a {letter * 200};")
    assert (error.line, error.column) == (2, 12)
    assert error.message.startswith(f"the character {letter} (")


def test_several_files():
    files = ["data; set I[2] := a; end;", "", "# nothing", "set I[1] := b c; param p := 1;"]
    model, data = load(MODEL, *files)
    assert summary(model, data) == "I: 2,a 1,b 1,c; p: 1"
    places = [data.given["I"].origin.locate(record) for record in (0, 2)]
    assert [(span.source.name, span.text) for span in places] == [("1.dat", "a"), ("4.dat", "c")]


@pytest.mark.parametrize(
    ("block", "message", "hint"),
    [
        ("param p := 1;", "p already has data", "The first is on line 2 of 1.dat."),
        ("set I[1] := a;", "I[1] already has data", "An earlier file has it too."),
    ],
)
def test_a_later_file_does_not_override(block, message, hint):
    error = refusal(MODEL, "\n" + block, block)
    assert (error.file, error.message, error.hints[0]) == ("2.dat", message, hint)


def test_a_duplicate_names_both_lines():
    error = refusal(MODEL, "param q :=\na 1\nb 2\na 3;")
    assert (error.line, error.hints) == (4, ["The first is on line 2."])


def test_a_misspelt_name_gets_a_hint():
    assert refusal("param demand;", "param demnad := 1;").hints == ["Did you mean demand?"]


def test_overridden_objects_are_checked_but_not_stored():
    data = ModelData()
    data.overriding |= {"q", "S", "I"}
    assert summary(*load(MODEL, "param : S : q t := a 1 b; set I[1] := a;", data=data)) == "t: a,b"


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("r", "param r := a b 1, /* é */ 'é', c, 2;", ["a b 1", "'é', c, 2"]),
        ("r", "param r := [a,*] b 1 [c,d] 2;", ["b 1", "2"]),
        ("r", "param r : a b := c . 1 d 2 3;", ["1", "2", "3"]),
        ("T", "set T := a b (c, d) (e,*) f;", ["a b", "(c, d)", "f"]),
        ("J", "set J[1,1] := a b; set I[1] := c; set J[1,2] := (d,e);", ["a b", "(d,e)"]),
        ("S", "param : S : q t := a 1 x b 2 y;", ["a", "b"]),
        ("t", "param : S : q t := a 1 . b 2 y;", ["b 2 y"]),
    ],
)
def test_records_are_located(name, text, expected):
    origin = load(MODEL, text)[1].given[name].origin
    assert [origin.locate(record).text for record in range(len(expected))] == expected
