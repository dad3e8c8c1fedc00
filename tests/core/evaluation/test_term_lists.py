"""Constraints that are written out term by term give what their trees give."""

import random

import numpy as np
import pytest

import mathprog_io
from mathprog_core.data.given import ModelData
from mathprog_core.errors import ModelError
from mathprog_core.evaluation.instance import Instance
from mathprog_core.matrix.names import Names
from mathprog_core.parsing.parser import parse_model
from mathprog_core.parsing.term_lists import TermListReader
from mathprog_core.source import Source
from tests.support.effort import usually

DECLARATIONS = """\
param top := 7; param rate{i in 1..3} := i / 7;
var x{1..4} >= 0; var w{{'a', 'b c'}, 1..2} <= top; var free;
var low >= -2.5; var high <= top; var fixed = 3; var b binary; var k integer, >= 0, <= 9;
"""
MEMBERS = [
    "x[1]",
    "x[2]",
    "x[4]",
    "w['a',2]",
    'w["b c", 1]',
    "free",
    "low",
    "high",
    "fixed",
    "b",
    "k",
]
NUMBERS = ["0", "1", "3", "0.1", ".7", "2e-3", "(4)", "(-0.3)", "-5", "1e16"]


def written_out_model(seed):
    choose = random.Random(seed).choice

    def side(members):
        def term():
            member, number = choose(MEMBERS), choose(NUMBERS)
            forms = [member, f"-{member}", f"{number}*{member}", f"{member} * 0.3"]
            if choose(range(4)):
                return choose([number, *forms * members])
            other, named = choose(MEMBERS), choose(["top", "rate[1]", "rate[3]"])
            forms = [
                f"{member}/3",
                f"0.7/3*{member}*0.1/7",
                f"{number}*({member} - 0.3*{other} + 0.1)/3",
                f"({member} + ({other} - {number}))",
                f"{named}*{member}",
                f"{number}*{named}*{member}",
                f"{member}*{named}/3",
                f"{named}*(0.1*{member})",
                f"{named}/3*{member}",
            ]
            return choose([named, f"0.3*{named}", "(1 + 0.1)/3", *forms * members])

        return term() + "".join(f" {choose('+-')} {term()}" for _ in range(choose(range(6))))

    def formula():
        relation = choose(["<=", ">="])
        return choose(
            [
                f"{side(2)} {choose(['<=', '>=', '=', '=='])} {side(choose([0, 1]))}",
                f"{side(0)} {relation} {side(2)} {relation} {side(0)}",
                f"sum{{i in 2..3}} x[i] + low <= {side(1)}",
            ]
        )

    rows = [f"s.t. c{row}: {formula()};" for row in range(12)]
    rows.insert(choose(range(12)), f"{choose(['minimize', 'maximize'])} o: {side(2)};")
    return DECLARATIONS + "\n".join(rows)


def generated(text):
    model = parse_model(Source("m.mod", text))
    instance = Instance(model, ModelData())
    problem = instance.generate(None)
    matrix = np.zeros((len(problem.row_lower), len(problem.column_lower)))
    rows = np.arange(len(matrix)).repeat(np.diff(problem.starts))
    matrix[rows, problem.columns] = problem.coefficients
    arrays = *problem[4:9], matrix, instance.glpsol_columns
    names = Names(problem.symbols, problem.column_blocks).all()
    return model, [*(each.tolist() for each in (*arrays, names)), *problem[-3:]]


@pytest.mark.parametrize("seed", range(usually(40, thorough=100)))
def test_term_lists_and_trees_give_the_same_problem(seed, monkeypatch):
    text = written_out_model(seed)
    model, quick = generated(text)
    assert any(getattr(each, "terms", None) for each in model.statements)
    monkeypatch.setattr(TermListReader, "read", lambda *arguments, **options: None)
    assert quick == generated(text)[1]


def test_a_run_of_term_lists_needs_no_tree():
    model, _ = generated(
        f"{DECLARATIONS} c: 2*x[2] - x[1] >= b; d: -1 <= free + (-3)*k <= 1;"
        "e: rate[2]*x[2] + 2*(b - k) + low/4 <= top; maximize f: b*top + 1;"
    )
    assert not any("operands" in vars(model.declarations[name]) for name in "cdef")


@pytest.mark.parametrize(
    ("formula", "words", "marked"),
    [
        ("free + 2*x[5] >= 1", "outside the domain", "x[5]"),
        ("1e308*free + 1e308*free >= 1", "overflows", "bad"),
        ("free + 2*x[1,2] >= 1", "takes 1 subscript", "x[1,2]"),
        ("free + 2*nothing >= 1", "not defined", "nothing"),
        ("free + 1e999*b >= 1", "too large", "1e999"),
        ("free + 2*b*k >= 1", "not linear", "2*b*k"),
        ("free + rate[4]*b >= 1", "outside the domain", "rate[4]"),
        ("free + b/(1 - 1) >= 1", "zero", "b/(1 - 1)"),
        ("free + 2/b >= 1", "not linear", "b"),
        ("free + (b + 1)*(k + 1) >= 1", "not linear", "(b + 1)*(k + 1)"),
        ("b <= free <= 1", "only the middle", "b"),
    ],
)
def test_a_fault_is_shown_at_its_term(formula, words, marked):
    with pytest.raises(ModelError, match=words) as error:
        generated(f"{DECLARATIONS} good: b + k <= 3; bad: {formula};")
    assert error.value.span.text == marked


def test_members_have_their_values_and_bounds_afterwards():
    model = (
        "var a >= -2, <= 5; var z; maximize o: 3*a + 1; c: a + 0*z <= 4; solve; display a, z.lb, c;"
    )
    result = mathprog_io.loads(model).solve()
    assert result.objective == 13
    assert result.output.splitlines()[1:] == [
        "a.val = 4",
        "z.lb = -1.79769313486232e+308",
        "c.val = 4",
    ]
    assert result["a"][["lb", "ub"]].values.tolist() == [[-2, 5]]
