"""The array code against Python's own csv module, float() and %.15g."""

import csv
import io
import threading
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mathprog_drivers.csv import reading, scanning
from mathprog_io.plugin import ByteColumn, TableError


def awkward_numbers():
    random = np.random.default_rng(0)
    size = 5000
    powers = 10.0 ** np.arange(-6, 15)
    return np.concatenate(
        [
            random.normal(size=size) * 10.0 ** random.integers(-7, 14, size),
            random.integers(0, 10**9, size) / 2.0 ** random.integers(0, 40, size),
            random.integers(0, 10**14, size) + random.integers(0, 8, size) / 8,
            *(powers * (1 + step * 2.0**-53) for step in range(-60, 60)),
            np.zeros(size),
        ]
    ).tolist()


@pytest.mark.parametrize("form", ["%r", "%.15g", "%.3f", "%.18f", "%.19g", "%e", '"%r"', "%d"])
def test_numbers_are_read_as_float_reads_them(read, form):
    texts = [form % number for number in awkward_numbers()]
    texts += [str(2**53 + 1), str(2**54 + 2), "9007199254740992.999", "4503599627370497.5"]
    rows = read("v\n" + "\n".join(texts), keys=[])
    assert rows == [(float(text.strip('"')),) for text in texts]


def test_numbers_are_written_as_printf_writes_them(tables, tmp_path):
    numbers = [*awkward_numbers(), -0.0]
    tables.write("CSV", "t.csv", v=numbers)
    assert (tmp_path / "t.csv").read_text().split()[1:] == [f"{x:.15g}" for x in numbers]


@pytest.mark.parametrize("options", [(), ("decimal=comma",), ("decimal=comma", "delimiter=,")])
def test_exact_precision_round_trip(tables, options):
    numbers = [*awkward_numbers(), 5e-324, 1.7976931348623157e308, 1e22, 2.0**70]
    tables.write("CSV", "t.csv", "precision=exact", *options, k=range(len(numbers)), v=numbers)
    assert tables.read("CSV", "t.csv") == list(enumerate(numbers))


@pytest.mark.slow
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], deadline=None)
@given(
    texts=st.lists(st.text("ab,;\"'\n é東#", max_size=12), min_size=1, max_size=12),
    repeats=st.sampled_from([1, 200]),
    chunk_size=st.sampled_from([40, 3000, 1 << 20]),
    delimiter=st.sampled_from(",;\t"),
)
def test_agrees_with_the_csv_module(read, monkeypatch, texts, repeats, chunk_size, delimiter):
    monkeypatch.setattr(scanning, "CHUNK_SIZE", chunk_size if repeats == 1 else chunk_size + 2000)
    rows = [(number, text) for number, text in enumerate(texts * repeats)]
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC).writerows(
        [("k", "s"), *rows]
    )
    assert read(stream.getvalue(), symbolic=["s"], numeric=[]) == rows


def test_many_distinct_keys_across_chunks(read, monkeypatch):
    monkeypatch.setattr(scanning, "CHUNK_SIZE", 50_000)
    rows = [(f"{'x' * (n % 40)}k{n}", f"p{n % 7}", n + 1, n) for n in range(20_000)]
    text = "k,p,v\n" + "".join(f"{k},{p},{v}\n" for k, p, _, v in rows)
    assert read(text, keys=["k", "p", "RECNO"]) == rows
    with pytest.raises(TableError, match=r"line 20002: duplicate key \(xk1,p1\) .* at line 3"):
        read(text + "xk1,p1,0\n", keys=["k", "p"])


@pytest.mark.parametrize("form", ["k{}", '"{}"', "é{}", "{}x", "2030-{}", "-{}-", "{}:30"])
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("7", 7),
        ("-1e-3", -0.001),
        ("+.5E+1", 5),
        ("1e", "1e"),
        ("1-2", "1-2"),
        ("'a b'", "a b"),
        ('"a""b"', 'a"b'),
        ("", None),
        (" ", None),
        ("\u00a0", None),
        ("\u3000", None),
        ("\f", None),
        ("5à", "5à"),
        ("x" * 64, "x" * 64),
        ("x" * 65, "x" * 65),
    ],
)
def test_one_field_unlike_the_texts_around_it(read, form, written, meant):
    text = "k,s\n" + "".join(f"{n},{form.format(n)}\n" for n in range(200)) + f"200,{written}\n"
    rows = [(n, form.format(n).strip('"')) for n in range(200)]
    assert read(text, symbolic=["s"], numeric=[]) == [*rows, (200, meant)]


@pytest.mark.parametrize("size", [2, 200])
@pytest.mark.parametrize("key", ["東京\u3000", "\u00a0Köln", "Köln\u2009", "Köln\x85"])
def test_spaces_outside_ascii_count_as_spaces(read, tables, size, key):
    rows = "".join(f"市{n},1\n" for n in range(size)) + f"{key},2\n"
    assert read("k ,v\n" + rows)[-1] == (key.strip(), 2)
    assert read("k,v\n" + rows)[-1] == (key, 2)
    assert f"line {size + 2}: key {key!r} in field k keeps its outer spaces" in tables.warnings[0]


def test_a_key_of_its_own_in_each_of_many_records(read):
    rows = [(f"order{n}", f"sku{n * n % 30_011}", n) for n in range(70_000)]
    text = "k,p,v\n" + "".join(f"{k},{p},{v}\n" for k, p, v in rows)
    assert read(text, keys=["k", "p"]) == rows
    assert read(text + "order2,sku9,0\n", keys=["k", "p"])[-1] == ("order2", "sku9", 0)
    with pytest.raises(TableError, match=r"70002: duplicate key \(order3,sku9\) .* at line 5"):
        read(text + "order3,sku9,0\n", keys=["k", "p"])


def test_numbers_near_halfway_between_two_doubles(read):
    random = np.random.default_rng(1)
    texts = []
    for number in (random.random(3000) * 10.0 ** random.integers(-90, 90, 3000)).tolist():
        halfway = (Decimal(number) + Decimal(np.nextafter(number, np.inf))) / 2
        for digits in (15, 16, 17):
            mantissa, exponent = f"{halfway:.{digits}e}".split("e")
            texts.append(f"{mantissa}e{int(exponent):+03}")
    texts += [f"{2**52 + n}.5" for n in range(200)] + [str(2**60 + 128 * n) for n in range(200)]
    assert read("v\n" + "\n".join(texts), keys=[]) == [(float(text),) for text in texts]


@pytest.mark.slow
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], deadline=None)
@given(st.lists(st.text("0019.-+e", max_size=26), min_size=1, max_size=10))
def test_a_byte_column_agrees_with_float_and_set(texts):
    fields = [text.encode() for text in texts * 200]
    ends = np.cumsum([len(field) + 1 for field in fields])
    cells = ByteColumn(b",".join([b"", *fields]), ends - list(map(len, fields)), ends)
    numbers, others = cells.numbers()
    values, indices = cells.distinct()
    assert sorted(values) == sorted(set(fields))
    assert values[indices].tolist() == fields
    for field, number, is_other in zip(fields, numbers.tolist(), others, strict=True):
        assert is_other or (number == float(field) if field else np.isnan(number))


def test_a_second_thread_changes_neither_records_nor_errors(read, monkeypatch):
    monkeypatch.setattr(scanning, "CHUNK_SIZE", 5000)
    monkeypatch.setattr(reading, "_WORTH_A_THREAD", 0)
    rows = [(f"k{n}", n / 7) for n in range(3000)]
    text = "k,v\n" + "".join(f"{k},{v!r}\n" for k, v in rows)
    threads = threading.active_count()
    assert read(text) == rows
    with pytest.raises(TableError, match="line 3002: 3 fields"):
        read(text + "a,1,2\n")
    assert threading.active_count() == threads
