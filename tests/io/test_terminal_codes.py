"""Terminal codes in data are written out in all that we say, and pass in what a model prints."""

import json
import logging
from pathlib import Path

import pytest

import mathprog_io
from mathprog_io._api.logger import LoggingListener
from tests.support import warm
from tests.support.commands import installed

KEY = "a\x1b[31m\x9b2J\x07\x08b"
SHOWN = r"a\x1b[31m\x9b2J\x07\x08b"
READ = 'set S; param v{S} %s; table t IN "CSV" "t.csv": S <- [k], v;\n'
FAILS_CHECK = READ % "" + "check{s in S} v[s] >= 0;"
BREAKS_BOUND = READ % ">= 0" + "var x{s in S} >= v[s]; minimize z: sum{s in S} x[s];"
SOLVES = READ % "" + "var x{s in S} >= v[s]; minimize z: sum{s in S} x[s];"


@pytest.fixture(autouse=True)
def _table():
    Path("t.csv").write_text(f'k,v\n"{KEY}",-1\n', encoding="utf-8")


def said(model, command, *arguments):
    Path("m.mod").write_text(model, encoding="utf-8")
    words = [installed("mathprog-io"), command, "m.mod", *arguments]
    if command == "glpsol":
        words = [installed("mathprog-glpsol"), "-m", "m.mod", *arguments]
    done = warm.run(words, capture_output=True, encoding="utf-8", errors="replace")
    return done.stdout + done.stderr


def is_harmless(text):
    return text.replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("model", "arguments"),
    [
        (FAILS_CHECK, ["run", "--log", "log.txt"]),
        (FAILS_CHECK, ["validate"]),
        (BREAKS_BOUND, ["glpsol"]),
        (SOLVES, ["run", "--show", "x,S,v"]),
        (SOLVES, ["run", "--set", f"{KEY}=1"]),
    ],
    ids=["check", "validate", "glpsol", "show", "argument"],
)
def test_a_command_writes_the_codes_out(model, arguments):
    text = said(model, *arguments) + "".join(map(Path.read_text, Path().glob("log.txt")))
    assert SHOWN in text
    assert is_harmless(text)


@pytest.mark.slow
def test_a_conflict_holds_no_code_and_json_keeps_its_symbols():
    model = READ % "" + "var x{S} >= 0; s.t. c{s in S}: x[s] <= v[s];"
    assert is_harmless(said(model, "run"))
    text = said(model, "run", "--json")
    assert is_harmless(text)
    assert json.dumps(KEY) in text


def test_errors_and_faults_in_python():
    with pytest.raises(mathprog_io.ModelError) as caught:
        mathprog_io.loads(BREAKS_BOUND).solve()
    found = mathprog_io.loads(FAILS_CHECK).validate()
    for text in (str(caught.value), caught.value.message, str(found), found.faults[0]["message"]):
        assert SHOWN in text
        assert is_harmless(text)


def test_warnings_and_the_log(caplog):
    listener = LoggingListener()
    with caplog.at_level(logging.INFO, "mathprog_io"):
        listener.warn(f"{KEY}\r is odd")
        listener.note(f"{KEY}\r\nis found")
    assert caplog.messages == [rf"{SHOWN}\x0d is odd", f"{SHOWN}\r\nis found"]
    assert listener.warnings[0] == caplog.messages[0]


def test_the_marks_stay_under_the_fault_in_a_line_with_codes():
    with pytest.raises(mathprog_io.ModelError) as caught:
        mathprog_io.loads("param p symbolic := '\x1b[0m' & nothing;")
    line, marks = str(caught.value).splitlines()[1:3]
    assert r"'\x1b[0m'" in line
    assert line[marks.index("^") : len(marks)] == "nothing"


def test_what_the_model_prints_is_left_alone():
    model = READ % "" + "printf{s in S} '%s\\n', s; display S;"
    assert mathprog_io.loads(model).solve().output.count(KEY) == 2
    assert said(model, "run", "--check").count("\x1b[31m") == 2
