"""Packed texts against a plain dictionary."""

import random

import numpy as np
import pytest

from mathprog_core.store import symbols as symbols_module
from mathprog_core.store.packing import packed, packed_bytes, unpacked
from mathprog_core.store.symbols import Symbols
from tests.support.effort import usually

AWKWARD = ["", " ", "\0", "a", "a\0", "\0a", "a\n", "é", "\ud83d\ude00", "😀", "é" * 32, "é" * 33]
SIMILAR = [f"{'n' * size}{tail}" for size in (0, 6, 7, 8, 15, 62, 63, 64) for tail in range(120)]


def test_texts_come_back_from_their_words():
    words, fits = packed(AWKWARD)
    short = ["", " ", "a", "a\n", "é", "\ud83d\ude00", "😀", "é" * 32]
    assert [text for text, fit in zip(AWKWARD, fits, strict=True) if fit] == short
    assert unpacked(words) == short
    assert unpacked(packed([])[0]) == unpacked(packed(["x" * 65])[0]) == []


def test_byte_strings_are_packed_only_if_they_are_plain_utf_8():
    strings = np.array([b"", b"abc", "é".encode() * 5, b"skipped"])
    assert unpacked(packed_bytes(strings[::2])) == ["", "é" * 5]
    for others in [b"a\0b"], [b"\xff"], [b"1234567\xc3", b"\xa9"], [b"\xed\xa0\xbd"], [b"x" * 65]:
        assert packed_bytes(np.array(others)) is None


@pytest.mark.parametrize("seed", range(usually(16, thorough=40)))
def test_a_symbol_has_one_code_wherever_it_is_kept(seed, monkeypatch):
    rng = random.Random(seed)
    monkeypatch.setattr(symbols_module, "_MANY_TEXTS", rng.choice([0, 50, 300]))
    monkeypatch.setattr(symbols_module, "_VISIT_COST", rng.choice([1, 8, 30]))
    monkeypatch.setattr(symbols_module, "_AT_ONCE", 37)
    texts = [*AWKWARD, *SIMILAR]
    if seed % 4 == 0:
        texts = [*AWKWARD, *SIMILAR[::8]]  # With one hash for all, the work is quadratic.
        monkeypatch.setattr(symbols_module, "hashes", lambda words, _: np.zeros(len(words[0]), int))
    symbols, known = Symbols(), {}
    for _ in range(60):
        pool = texts[: rng.choice([12, 130, 500, 1000])]
        values = rng.choices(pool, k=rng.choice([0, 1, 5, 40, 150]))
        way = rng.choice(["load_texts", "load_words", "encode_texts", "encode", "encode_numbers"])
        if way == "load_words":
            given = packed(values)[0]
            values = unpacked(given)
        elif way == "encode_numbers":
            values = [rng.randrange(400) / 4 for _ in values]
            given = np.array(values)
        else:
            given = values
        codes = getattr(symbols, way)(given)
        assert codes.dtype == np.int32
        assert codes.tolist() == list(map(known.setdefault, values, codes.tolist()))
        if rng.random() < 0.2:
            assert symbols.decode(codes).tolist() == values
        elif rng.random() < 0.2:
            assert list(map(symbols.value, codes.tolist())) == values
    assert symbols.decode(np.array(list(known.values()))).tolist() == list(known)
    assert list(map(symbols.code, known)) == list(known.values())


@pytest.mark.slow
def test_many_texts_are_packed_until_they_are_looked_up_one_by_one():
    symbols = Symbols()
    early = symbols.code("key70000")
    texts = [f"key{number}" for number in range(100_000)]
    codes = np.concatenate([symbols.load_texts(texts[:40_000]), symbols.load_texts(texts[40_000:])])
    assert codes[70_000] == early
    assert symbols._table
    assert symbols.value(int(codes[99_999])) == "key99999"
    assert list(map(symbols.code, texts)) == codes.tolist()
    assert not symbols._table
    assert symbols.decode(codes).tolist() == texts
