"""The shape and the types of the tree that the parser builds."""

import sys

import pytest

from mathprog_core.parsing.lexer import DEEPEST_NESTING
from mathprog_core.syntax import expressions as nodes
from mathprog_core.syntax.expressions import Type
from tests.support.parsing import load, refusal

PREAMBLE = "set S; set T dimen 2; param a; param b; param s symbolic; var x; var y{S};"


def last_statement(text):
    return load(PREAMBLE + text)[0].statements[-1]


def item(text):
    return last_statement(f"display{{i in S}}: 0, ({text});").items[1]


def grouped(node):
    """The node's text, with brackets around each operation."""
    match node:
        case nodes.Chain(operands=[first, *rest], operators=operators):
            parts = (f" {op} {grouped(it)}" for op, it in zip(operators, rest, strict=True))
            return f"[{grouped(first)}{''.join(parts)}]"
        case nodes.Call(function="+" | "-" | "not" as function, arguments=[operand]):
            return f"[{function} {grouped(operand)}]"
        case nodes.Iterated():
            return f"[{node.operator} {grouped(node.integrand)}]"
        case nodes.Comparison():
            return f"[{grouped(node.left)} {node.operator} {grouped(node.right)}]"
        case nodes.Range():
            return f"[{grouped(node.start)}..{grouped(node.stop)}]"
        case nodes.Conditional():
            otherwise = f" else {grouped(node.otherwise)}" if node.otherwise else ""
            return f"[if {grouped(node.condition)} then {grouped(node.then)}{otherwise}]"
    return node.span.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3 - 4 less 5", "[1 + [2 * 3] - 4 less 5]"),
        ("-2 ** 3 ^ -4 * 5", "[[- [2 ^ [3 ^ [- 4]]]] * 5]"),
        ("sum{S} a * b + 1", "[[sum [a * b]] + 1]"),
        ("2 * if a then 1 else 2 + 3", "[2 * [if a then 1 else [2 + 3]]]"),
        ("if a then if b then 1 else 2", "[if a then [if b then 1 else 2]]"),
        ("if a then 1 else 2 < 3", "[[if a then 1 else 2] < 3]"),
        ("1 & 2 + 3 .. 4", "[[1 & [2 + 3]]..4]"),
        ("T diff T inter S cross 1..2", "[T diff [T inter [S cross [1..2]]]]"),
        ("!a == 1 && b || a != 2", "[[[not [a = 1]] and b] or [a <> 2]]"),
        ("forall{S} a and b or a", "[[forall [a and b]] or a]"),
        ("a !in S", "[not a !in S]"),
        ("5 div 2 * x / 3", "[[5 div 2] * x / 3]"),
        ("a less b + x - 1", "[[a less b] + x - 1]"),
    ],
)
def test_precedence(text, expected):
    assert grouped(item(text)) == expected


@pytest.mark.parametrize(
    ("text", "type_", "dimen"),
    [
        ("+i", Type.NUMBER, 0),
        ("-x", Type.LINEAR, 0),
        ("x.lb", Type.NUMBER, 0),
        ("s", Type.SYMBOL, 0),
        ("1 & 2", Type.SYMBOL, 0),
        ("min{j in S} j", Type.NUMBER, 0),
        ("sum{j in S} y[j]", Type.LINEAR, 0),
        ("if a then 1 else 'a'", Type.SYMBOL, 0),
        ("if a then 'a'", Type.SYMBOL, 0),
        ("if a then s else x", Type.LINEAR, 0),
        ("{}", Type.SET, 1),
        ("{(1,2),(3,4)}", Type.SET, 2),
        ("{(i,j) in T, T, 'a'}", Type.SET, 4),
        ("setof{S} (1,2,3)", Type.SET, 3),
        ("T cross S cross T", Type.SET, 5),
    ],
)
def test_types(text, type_, dimen):
    assert (item(text).type, item(text).dimen) == (type_, dimen)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("56.E+1", 560),
        (".5", 0.5),
        ("1e-310", 0),
        ("Infinity", sys.float_info.max),
        ("'it''s'", "it's"),
        ('"a ""b"" # /* c"', 'a "b" # /* c'),
        ("'a\tb'", "a b"),
        (f"'{'é' * 500}'", "é" * 500),
    ],
)
def test_literals(text, value):
    assert item(text).value == value


def test_a_bound_dummy_in_a_tuple_is_an_expression():
    first, second = last_statement("param z{i in S, (i, j) in T};").domain.entries
    assert second.slots[0].dummy is first.slots[0]
    assert second.slots[1].name == "j"


def test_members_as_the_last_entry_form_one_set():
    domain = last_statement("param z{i in S, 'a', 'b'};").domain
    assert [dummy.name for dummy in domain.dummies] == ["i", ""]
    assert [member.value for (member,) in domain.entries[1].set.tuples] == ["a", "b"]


def test_declarations_refer_to_themselves():
    declared = last_statement("param z{n in 1..3} binary integer := z[n - 1];")
    assert declared.assigned.declaration is declared
    assert declared.kind == "binary"


def test_a_fixed_variable_has_one_bound():
    declared = last_statement("var z = 2;")
    assert declared.lower is declared.upper
    assert declared.lower.value == 2


def test_gathered_set():
    declared = last_statement("set A{S} data T(2,1);")
    assert (declared.gather[0].name, declared.gather[1], declared.dimen) == ("T", (1, 0), 1)


def test_display_items():
    whole, member, bare, plain, pair = last_statement(
        "solve; display{i in S} y, (y[i]), i, (i), (1,2);"
    ).items
    assert whole.name == "y"
    assert (member.declaration, member.suffix) == (whole, "val")
    assert isinstance(bare, nodes.DummyReference)
    assert [(it.function, len(it.arguments)) for it in (plain, pair)] == [("()", 1), ("()", 2)]


def test_printf_redirection():
    statement = last_statement("printf '%d', if a > 0 then 1 >> 'f' & s;")
    assert (statement.file.span.text, statement.append) == ("'f' & s", True)


def test_table_fields():
    out = last_statement("table t{i in S} OUT 'CSV', 'f': i, a + 1, 2~two;")
    assert [field for _, field in out.fields] == ["i", "a", "two"]
    read = last_statement("param z{T}; param w{T}; table t IN 'CSV' 'f': T <- [I, J], z, w~W;")
    assert (read.control_set.name, read.key_fields) == ("T", ("I", "J"))
    assert [(it.name, field) for it, field in read.parameters] == [("z", "z"), ("w", "W")]


@pytest.mark.parametrize(
    "text", ["param data; display data; /* data; */ ", "for{1..2} {display 1;}", "for{1..2} {}"]
)
def test_the_data_section_starts_at_the_data_statement(text):
    model, _ = load(text + "data # c\n; end;")
    assert model.source.text[model.data_start :] == " end;"


def test_long_sums_are_flat():
    assert len(item(" + ".join(["2 * x"] * 10_000)).operands) == 10_000


@pytest.mark.parametrize(
    "nested",
    [
        lambda depth: "display " + "(" * depth + "1" + ")" * depth + ";",
        lambda depth: "display " + "if a then 1 else " * depth + "1;",
        lambda depth: "display " + "2 ^ " * depth + "1;",
        lambda depth: "display 1, " + "{" * depth + "1" + "}" * depth + ";",
        lambda depth: "for{S} " * depth + "display 1;",
        lambda depth: "param z{" + "S, " * depth + "S};",
    ],
)
def test_nesting_has_a_limit(nested):
    assert refusal(PREAMBLE + nested(DEEPEST_NESTING - 5)) is None
    assert "nested more than 2,000" in refusal(PREAMBLE + nested(10 * DEEPEST_NESTING)).message
