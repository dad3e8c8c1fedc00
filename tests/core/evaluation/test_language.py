"""The run-time rules of the language, from the cases in the text files beside this one."""

from pathlib import Path

import pytest

from tests.support.cases import read_models, transcript
from tests.support.outcomes import EVALUATORS, TERMINAL, difference, run_glpsol, run_ours
from tests.support.parsing import read_cases, refusal
from tests.support.problems import needs_glpsol

HERE = Path(__file__).parent
EXPRESSIONS = read_cases(HERE / "expressions.txt")
FORMATS = read_cases(HERE / "formats.txt")
STATEMENTS = read_models(HERE / "statements.txt")
COLUMNS = ("text", "expected", "differs")


def displaying(expression):
    return f"display: {expression};"


def printing(arguments):
    return f"printf {arguments};"


def displayed(outcome):
    if outcome.error:
        return f"error: {outcome.error.message}"
    return " ".join(map(str.strip, outcome.texts[TERMINAL].splitlines()[1:]))


def printed(outcome):
    if outcome.error:
        return f"error: {outcome.error.message}"
    return "|" + outcome.texts[TERMINAL].replace("\n", "\\N") + "|"


def assert_all_give(expected, describe, model):
    found = {name: describe(run_ours(model, **options)) for name, options in EVALUATORS.items()}
    assert found == dict.fromkeys(EVALUATORS, expected)


@pytest.mark.parametrize(COLUMNS, EXPRESSIONS)
def test_expression(text, expected, differs):
    assert_all_give(expected, displayed, displaying(text))


@pytest.mark.parametrize(COLUMNS, FORMATS)
def test_format(text, expected, differs):
    assert_all_give(expected, printed, printing(text))


@pytest.mark.parametrize(COLUMNS, STATEMENTS)
def test_statements(text, expected, differs):
    assert_all_give(expected, transcript, text)


@needs_glpsol
@pytest.mark.parametrize(
    ("model", "differs"),
    [
        pytest.param(as_model(case.values[0]), case.values[2], id=case.id)
        for cases, as_model in [(EXPRESSIONS, displaying), (FORMATS, printing), (STATEMENTS, str)]
        for case in cases
    ],
)
def test_glpsol_gives_the_same_unless_marked(model, differs, tmp_path):
    found = difference(run_ours(model), run_glpsol(tmp_path, model))
    assert bool(found) == differs, found


def test_the_cases_are_about_running_and_not_about_syntax():
    models = [displaying(case.values[0]) for case in EXPRESSIONS]
    models += [printing(case.values[0]) for case in FORMATS]
    models += [case.values[0].partition("data;")[0] for case in STATEMENTS]
    assert [model for model in models if refusal(model)] == []


def test_a_tab_is_written_for_its_escape():
    assert_all_give("|a\tb|", printed, printing(r'"a\tb"'))


@needs_glpsol
def test_every_time_specifier_over_thirty_new_years_and_four_millennia(tmp_path):
    layouts = "'%a %A %b %B %C %d %D %e %F %g %G %h %H %I', '%j %k %l %m %M %p %P %R %S %T %u'"
    model = f"""
        set NEAR := setof{{y in 0..29, d in -8..8}} (86400 * (floor(365.25 * y) + d) + 3541 * y);
        set T := NEAR union -62135596800 .. 64092211199 by 987654321;
        printf{{t in T, f in {{{layouts}, '%U %V %w %W %y %Y'}}}} "%s\\n", time2str(t, f);
        check{{t in T}} str2time(time2str(t, '%F %T'), '%Y-%m-%d %H:%M:%S') = t;
    """
    ours = run_ours(model)
    assert ours.error is None
    assert difference(ours, run_glpsol(tmp_path, model)) is None
