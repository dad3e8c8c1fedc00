"""The array code against plain Python, also where chunks and batches cut through the data."""

import random
import sys

import pytest

from mathprog_core import text as text_module
from mathprog_core.data import codes, tokens
from mathprog_core.data import records as records_module
from tests.support.parsing import load, records, refusal


@pytest.fixture(params=[5, 16, 97, None])
def _small_parts(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(text_module, "PIECE_SIZE", request.param)
        for module in (tokens, records_module):
            monkeypatch.setattr(module, "BATCH_SIZE", request.param)


def test_numbers_are_rounded_as_python_rounds_them():
    rng = random.Random(1)
    texts = ["9007199254740993", "4503599627370497.5", "1073741824", "-1073741824", "1" * 30]
    for _ in range(30_000):
        digits = "".join(rng.choices("0123456789", k=rng.randint(1, 21)))
        point = rng.randint(0, len(digits))
        exponent = rng.choice(["", "", f"e{rng.randint(-30, 30)}", f"E+{rng.randint(0, 280):02}"])
        sign, mark = rng.choice(["", "-", "+"]), rng.choice([".", ".", ""])
        texts.append(f"{sign}{digits[:point]}{mark}{digits[point:]}{exponent}")
    texts += [repr(sys.float_info.max), repr(sys.float_info.min)]
    body = "\n".join(f"{key} {text}" for key, text in enumerate(texts))
    _, data = load("param p{0..1e6};", f"param p := {body};")
    assert data.given["p"].values.tolist() == list(map(float, texts))


def test_short_decimals_at_the_limits_of_their_codes():
    texts = [
        f"{sign}{digits[: len(digits) - places]}.{digits[len(digits) - places :]}"
        for whole in (0, 1, 2**24 - 1, 2**24, 2**24 + 1, 2**30, 2**32 + 1)
        for places in range(19)
        for digits in [str(whole).zfill(places)]
        for sign in ("", "-")
    ]
    body = " ".join(f"{key} {text}" for key, text in enumerate(texts))
    loaded = load("param p{0..999}; param s{0..999} symbolic;", f"param p {body}; param s {body};")
    for name in "ps":
        assert [value for _, value in records(*loaded, name)] == list(map(float, texts))


def test_every_spelling_of_a_number_is_one_subscript():
    for other in "2.50", "+2.5", "25e-1", "2.5000000000000000":
        assert "2.5 is listed twice" in refusal("set S;", f"set S := 2.5 {other};").message


@pytest.mark.slow
@pytest.mark.parametrize("slot_bits", [1, 15])
@pytest.mark.parametrize("piece_size", [2000, 100_000])
def test_similar_symbols_stay_apart(slot_bits, piece_size, monkeypatch):
    monkeypatch.setattr(codes, "_SLOT_BITS", slot_bits)
    monkeypatch.setattr(text_module, "PIECE_SIZE", piece_size)
    rng = random.Random(2)
    names = [
        f"{'n' * size}{tail}" for size in (1, 7, 8, 15, 62, 63, 64, 200) for tail in range(400)
    ]
    names += ["1-2", "1.2.3", "2030-01", "1e", "e1", "1e1e1", "+-1", "1e+", "1e1.5", "1_0", "-inf"]
    values = rng.choices(names, k=20_000)
    body = " ".join(f"{key} {value}" for key, value in enumerate(values))
    loaded = load("param p{0..1e6} symbolic;", f"param p := {body};")
    assert [value for _, value in records(*loaded, "p")] == values


@pytest.mark.usefixtures("_small_parts")
def test_a_symbol_is_not_taken_for_a_longer_one_of_an_earlier_chunk(monkeypatch):
    monkeypatch.setattr(codes, "_SLOT_BITS", 1)
    values = ["n" * size for size in (*range(70, 0, -1), *range(1, 70)) for _ in range(3)]
    body = "\n".join(f"{key} {value}" for key, value in enumerate(values))
    loaded = load("param p{0..999} symbolic;", f"param p := {body};")
    assert [value for _, value in records(*loaded, "p")] == values


def random_block(rng):
    """The words of a block for a parameter with three subscripts, and its records."""
    labels = iter(range(10**6))
    spellings = [("k{}", "k{}"), ("'é {}#'", "é {}#"), ('"a""{}"', 'a"{}'), ("'/*{}'", "/*{}")]

    def label():
        number = next(labels)
        if rng.random() < 0.3:
            return str(number / 2), number / 2
        return tuple(form.format(number) for form in rng.choice(spellings))

    words, expected = [], []
    for _ in range(40):
        fixed = [label() if rng.random() < 0.4 else None for _ in range(3)]
        words += ["[", ", ".join(part[0] if part else "*" for part in fixed), "]"]

        def add(keys, fixed=fixed):
            keys, value = iter(keys), rng.randint(-999, 999) / 8
            expected.append((*((part or next(keys))[1] for part in fixed), value))
            return str(value)

        if fixed.count(None) == 2 and rng.random() < 0.7:
            step, columns = rng.choice([1, -1]), [label() for _ in range(rng.randint(0, 4))]
            words += [":" if step == 1 else "(tr)", *(column[0] for column in columns), ":="]
            for row in [label() for _ in range(rng.randint(0, 4))]:
                words.append(row[0])
                words += ["." if rng.random() < 0.3 else add([row, it][::step]) for it in columns]
            words.append(",")
        for _ in range(rng.randint(0, 4 if None in fixed else 1)):
            keys = [label() for _ in range(fixed.count(None))]
            words += [*(key[0] for key in keys), add(keys) + rng.choice(["", ","])]
    return words, expected


@pytest.mark.usefixtures("_small_parts")
@pytest.mark.parametrize("seed", range(4))
def test_mixed_blocks(seed):
    rng = random.Random(seed)
    words, expected = random_block(rng)
    gaps = [" ", " ", "\n", "\u00a0", " # it's ; /*\n", " /* ' ;\n\n é # */ "][: 3 + seed]
    body = "".join(word + rng.choice(gaps) for word in words)
    model, data = load("set S; param p{S,S,S};", f"param p := {body};")
    assert records(model, data, "p") == expected
    for record in range(0, len(expected), 7):
        assert data.given["p"].origin.locate(record).text.endswith(str(expected[record][-1]))


@pytest.mark.usefixtures("_small_parts")
def test_many_interleaved_blocks():
    blocks = (f"set A[{n}] := {n} x; set B[{n},k] := ({n},y);\n" for n in range(100))
    text, model = "".join(blocks), "set S; set A{S}; set B{S,S} dimen 2;"
    loaded = load(model, text)
    assert records(*loaded, "A") == [(n, member) for n in range(100) for member in (n, "x")]
    assert records(*loaded, "B") == [(n, "k", n, "y") for n in range(100)]
    error = refusal(model, text.replace("(77,y)", "(77)"))
    assert (error.line, error.span.text) == (78, "(77)")


@pytest.mark.usefixtures("_small_parts")
def test_one_long_line():
    members = [f"a b {n}" for n in range(200)]
    loaded = load("set S;", "set S := " + " ".join(map(repr, members)) + "; # c d")
    assert records(*loaded, "S") == [(member,) for member in members]


@pytest.mark.slow
def test_many_distinct_symbols_in_any_spelling():
    forms = ["k{}", "{}k", "long_name_{}", "n" * 59 + "{}"]
    names = [forms[number % 4].format(number) for number in range(120_000)]
    model = "set S dimen 2; param p{0..1e6} symbolic;"
    pairs = " ".join(f"{name} {names[number // 2]}" for number, name in enumerate(names))
    quoted = " ".join(f"{number} '{name}'" for number, name in enumerate(names))
    loaded = load(model, f"set S := {pairs}; param p := {quoted};")
    given = loaded[1].given
    assert [value for _, value in records(*loaded, "p")] == names
    assert given["S"].components[0].tolist() == given["p"].values.tolist()
    assert "(k4,long_name_2) is listed twice" in (
        refusal(model, f"set S := {pairs} 'k4' long_name_2;").message
    )
