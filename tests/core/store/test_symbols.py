import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mathprog_core.store.symbols import Symbols, member_name, plain_text, quoted_text, tuple_text

EDGES = [0.0, -0.0, 0.5, 2.0**30 - 1, 2.0**30, 1 - 2.0**30, -(2.0**30), 2.0**31, 2.0**32 + 1]
NUMBERS = st.sampled_from(EDGES) | st.floats(allow_nan=False, allow_infinity=False)
TEXTS = st.sampled_from(["", "0", "0.5", "a", "a\0", "A", "é"])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(NUMBERS), st.lists(TEXTS), st.lists(NUMBERS | TEXTS))
def test_a_symbol_has_one_code_however_it_comes_in(numbers, texts, mixed):
    symbols = Symbols()
    parts = [
        symbols.encode(mixed),
        symbols.encode_numbers(np.array(numbers)),
        symbols.encode_texts(texts),
    ]
    codes, values = np.concatenate(parts), [*mixed, *numbers, *texts]
    assert codes.dtype == np.int32
    assert codes.tolist() == list(map(symbols.code, values))
    assert len(set(codes.tolist())) == len(set(values))
    assert symbols.decode(codes).tolist() == list(map(symbols.value, codes.tolist())) == values


@pytest.mark.parametrize(
    ("symbol", "plain", "quoted"),
    [
        (3.0, "3", "3"),
        (1 / 3, "0.333333333333333", "0.333333333333333"),
        (1e15, "1e+15", "1e+15"),
        ("San-Diego", "San-Diego", "San-Diego"),
        ("3", "3", "'3'"),
        ("", "", "''"),
        ("it's", "it's", "'it''s'"),
        ("a\n", "a\n", "'a\n'"),
    ],
)
def test_how_a_symbol_is_written(symbol, plain, quoted):
    assert (plain_text(symbol), quoted_text(symbol)) == (plain, quoted)


def test_how_members_and_tuples_are_written():
    assert [member_name("x", key) for key in ([], [1.0, "a b"])] == ["x", "x[1,'a b']"]
    assert [tuple_text(key) for key in (["a"], [1.0, "a"])] == ["a", "(1,a)"]
