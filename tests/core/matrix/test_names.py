import itertools

import numpy as np

from mathprog_core.matrix.names import Names, Spelling
from mathprog_core.store.symbols import Symbols, member_name
from tests.support.problems import block, generate, glpsol_file, needs_glpsol


def names_of(*subscripts, spelling=None):
    symbols = Symbols()
    blocks = [block("x", symbols, *subscripts)]
    return Names(symbols, blocks, spelling or Spelling()).all().tolist()


def test_symbols_are_quoted_only_where_needed():
    assert names_of(["a-b", "a b", "it's", "", "1", 1, 0.5, 1e20, "100%s"]) == [
        *("x[a-b]", "x['a b']", "x['it''s']", "x['']", "x['1']", "x[1]", "x[0.5]", "x[1e+20]"),
        "x['100%s']",
    ]


def test_a_large_block_is_named_like_its_single_members():
    members = list(itertools.product("ab", range(40), ["p q", "r"], range(300)))
    assert names_of(*zip(*members, strict=True)) == [member_name("x", each) for each in members]


def test_any_members_can_be_taken_across_blocks():
    symbols = Symbols()
    blocks = [
        block("a", symbols, [1, 2]),
        block("none", symbols, [], start=2),
        block("b", symbols, start=2),
        block("c", symbols, ["p", "q"], [3, 4], start=3),
    ]
    names = Names(symbols, blocks)
    assert names.take(np.array([1, 2, 4])).tolist() == ["a[2]", "b", "c[q,4]"]
    assert names.one(0) == "a[1]"


def test_a_name_stays_on_one_line_and_is_cut_between_characters():
    broken, long = names_of(["two\nlines", "é" * 200])
    assert broken == "x['two?lines']"
    assert long == "x['" + "é" * 124 + "..."


def test_names_that_would_clash_or_not_fit_get_numbers():
    spelling = Spelling("()", lambda text: None if text == "bad" else text.lower(), 8, "n%d")
    names = names_of(["A", "a", "bad", "lengthy", 0.1 + 0.2, 0.3], spelling=spelling)
    assert len(set(names)) == 6
    assert {"x(a)", "n3", "n4", "x(0.3)"} < set(names)


@needs_glpsol
def test_long_names_are_cut_as_glpsol_cuts_them(tmp_path):
    lasts = ", ".join(f"'{'c' * size}'" for size in range(68, 76))
    domain = f"{{i in {{'{'a' * 90}'}}, j in {{'{'b' * 88}'}}, k in {{{lasts}}}}}"
    model = f"var x{domain}; minimize o: sum{domain} x[i,j,k]; end;"
    lines = glpsol_file(tmp_path, model, "--wglp", "--check").splitlines()
    problem = generate(model)
    ours = Names(problem.symbols, problem.column_blocks).all().tolist()
    assert ours == [line.split()[3] for line in lines if line.startswith("n j")]
    assert {name[-1] for name in ours} == {"]", "."}
