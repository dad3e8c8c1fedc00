"""The Python source that the tuple evaluator writes holds any expression, and none of its text."""

import pytest

from tests.support.outcomes import TERMINAL, run_ours


def printed(model):
    outcome = run_ours(model, by_tuple=True)
    assert outcome.error is None, str(outcome.error)
    return outcome.texts[TERMINAL]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (" ".join(f"if i = {k} then {2 * k} else" for k in range(900)) + " 0", "1554"),
        ("(" + "i > 0 and (i < 0 or (" * 200 + "i = 777" + "))" * 200 + ")", "1"),
        ("(1 + " * 500 + "i" + ")" * 500, "1277"),
        (" + ".join(["i"] * 10_000), "7770000"),
    ],
    ids=["else if", "and or", "parentheses", "terms"],
)
def test_an_expression_past_pythons_own_limits(expression, expected):
    assert printed(f"printf{{i in {{777}}}} '%d', {expression};") == expected


def test_text_and_names_that_look_like_python_stay_text():
    model = """
        param v0{env in {'"); 1 / 0 #'}} symbolic := env & '{key}\\';
        printf{lambda in {'"); 1 / 0 #'}} '%s', v0[lambda];
    """
    assert printed(model) == '"); 1 / 0 #{key}\\'


def test_a_fault_is_placed_at_its_own_operator():
    model = "param p{i in 1..3} := 6 / i +\n  sqrt(2 - i) * 2;\ndisplay p;"
    error = run_ours(model, by_tuple=True).error
    assert (error.message, error.line, error.column) == ("sqrt(-1) is undefined", 2, 3)
    assert "Here i = 3." in error.hints
