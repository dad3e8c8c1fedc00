"""What fields and records mean, and the message for each fault."""

import sys

import pytest

from mathprog_io.plugin import TableError
from tests.support.archives import zipped

LARGEST = sys.float_info.max
# Short and long columns take different routes, which must agree.
either_length = pytest.mark.parametrize("padding", [0, 400])


@either_length
@pytest.mark.parametrize(
    ("written", "key"),
    [
        *[("1", 1), ('"1"', "1"), ('"007"', "007"), ("007", 7), ("1e3", 1000), ("12E3", 12000)],
        *[("+5", 5), (".5", 0.5), ("5.", 5), ("-0", 0), ("9007199254740993",) * 2],
        *[(text, text) for text in ("inf", "Infinity", "NaN", "1e999", "0x10", "1d3", "1_000")],
        *[(text, text) for text in ("2020-01-02", " 1", "1 ", " a b ", "#a", "a\tb", "a\x01")],
        *[(text, text) for text in ("O'Brien", "'s-Hertogenbosch", '5" pipe', "東京", "\u0661")],
        *[("'a,b'", "a,b"), ("'1'", "1"), ("'it''s'", "it's"), ('"O\'Brien"', "O'Brien")],
        *[('"a,b"', "a,b"), ('"a""b"', 'a"b'), ('"a\nb"', "a\nb"), ('"a\r\nb"', "a\nb")],
        *[('"a\rb"', "a\rb"), ('""', ""), ('""""', '"'), (' "a,b" ', "a,b"), ("x" * 500,) * 2],
    ],
)
def test_key(read, written, key, padding):
    rows = "".join(f"{n + 20000},1\n" for n in range(padding))
    assert read(f"k,v\n{rows}{written},2\n")[padding:] == [(key, 2)]


@either_length
@pytest.mark.parametrize(
    ("written", "value"),
    [
        *[("2.5", 2.5), ('"2.5"', 2.5), (" 2.5 ", 2.5), ("'3'", 3), ("+5", 5), ("-.5", -0.5)],
        *[("1e-310", 1e-310), ("1E+3", 1000), ("007", 7), ("\N{MINUS SIGN}2", -2), ("TRUE", 1)],
        *[("", None), ('""', None), ("  ", None), ("Infinity", LARGEST), ("-inf", -LARGEST)],
        *[("1.79769313486232e+308", LARGEST), ("0.30000000000000004", 0.1 + 0.2)],
        *[('"1,234.5"', 1234.5), ('"1,234,567"', 1234567), ("1 234", 1234), ('"2,5"', 2.5)],
        *[('"12,34,567"', 1234567), ("1'234.5", 1234.5), ("1.234", 1.234)],
    ],
)
def test_number(read, written, value, padding):
    rows = "".join(f"{n},{n}\n" for n in range(padding))
    assert read(f"k,v\n{rows}a,{written}\n") == [*((n, n) for n in range(padding)), ("a", value)]


@either_length
@pytest.mark.parametrize(
    "written", ["abc", "1e999", "1_0", "0x10", "1.2.3", "1-2", "--1", ".", "%5", "#DIV/0!", "1 2"]
)
def test_text_for_a_number_is_located(read, written, padding):
    rows = "".join(f"{n},1.5\n" for n in range(padding))
    with pytest.raises(TableError) as caught:
        read(f"k,v\n{rows}a,{written}\n")
    assert f"t.csv, line {padding + 2}: {written!r} in field v is" in str(caught.value)


@either_length
@pytest.mark.parametrize("word", ["NA", "NaN", "NULL", "#N/A", "-"])
def test_word_for_no_value_needs_the_option(read, word, padding):
    text = "k,v\n" + "".join(f"{n},1\n" for n in range(padding)) + f"NA,{word}\n"
    with pytest.raises(TableError, match=rf'(?s)line {padding + 2}: .*"missing={word}"'):
        read(text)
    assert read(text, f"missing=?,{word}")[padding:] == [("NA", None)]


@either_length
def test_number_for_no_value(read, padding):
    text = "k,v\n" + "".join(f"{n},1\n" for n in range(padding)) + "a,-999\n"
    assert read(text, "missing=-999")[padding:] == [("a", None)]


def test_symbolic_field(read):
    rows = read('k,s\na,x\nb,1\nc,"1"\nd,\ne,""\n', symbolic=["s"], numeric=[])
    assert [value for _, value in rows] == ["x", 1, "1", None, ""]


@either_length
def test_lost_zeros_draw_one_warning(read, tables, padding):
    text = "k,v\n" + "".join(f"{n + 10},1\n" for n in range(padding)) + "007,1\n008,2\n"
    read(text)
    [warning] = tables.warnings
    assert "loses its leading zeros" in warning
    assert f"line {padding + 2}: key 007" in warning
    assert '"text=k"' in warning
    assert read(text, "text=K")[padding:] == [("007", 1), ("008", 2)]


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("9007199254740993,1", "has more digits than a number holds"),
        (" a,1", "keeps its outer spaces"),
        ('"2020","1"', "is text and not the number 2020"),
    ],
)
def test_doubtful_key_draws_a_warning(read, tables, row, warning):
    read(f"k,v\n{row}\n")
    assert [warning in text for text in tables.warnings] == [True]


def test_clean_file_draws_none(read, tables):
    read('k,v\n0,1\n0.5,2\n"007",3\n"1",4\n9007199254740992,5\n')
    assert tables.warnings == []


def test_apostrophes_do_not_merge_rows(read):
    rows = read("k\n's-Hertogenbosch\nb\nJones'\n", numeric=[])
    assert rows == [("'s-Hertogenbosch",), ("b",), ("Jones'",)]


def test_record_number_counts_data_rows(read):
    assert read("# c\nv\n5\n\n6\n", keys=["RECNO"]) == [(1, 5), (2, 6)]
    assert read("a,b\nx,y\n", keys=["RECNO"], numeric=[]) == [(1,)]
    assert read("recno,v\n9,5\n", keys=["RECNO"]) == [(1, 5)]


def test_real_record_number_column_wins(read):
    assert read("RECNO,v\n9,5\n", keys=["RECNO"]) == [(9, 5)]


def test_unused_columns_may_hold_anything(read):
    names = ",".join(["2020", "x", "x", "", *(f"c{n}" for n in range(60))])
    assert read(f"{names},k,v\n{',' * 64}a,1\n") == [("a", 1)]


@pytest.mark.parametrize("text", ["k,v\n", "k,v", "other\n", "other,names\n\n,\n", "#c\nother\n"])
def test_header_only(read, text):
    assert read(text) == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "k,v\na,1\n\nb,2\na,3\n",
            r"t.csv, line 5: duplicate key a in \[k\], first seen at line 2",
        ),
        ("k,v\n1,1\n01,2\n", "line 3: duplicate key 1"),
        ('k,v\n"a\nb",1\n,2\n', "t.csv, line 4: key field k has no value"),
        ("k,v\na,1\nb\n", "t.csv, line 3: 1 field where the header has 2"),
        ("k,v\na,1,5\n", "t.csv, line 2: 3 fields where the header has 2"),
        ("k,v\na,1\n# note\n", "comment only above the header"),
        ('k,v\na,1\n"b,2\nc,3\n', 't.csv, line 3: the quote that opens "b,2 is not closed'),
        ('k,v\n"a,1\n"b",2\n', "t.csv, line 2: the quote"),
        ('k,v\n"a"b,1\n', "t.csv, line 2: the quote"),
        ("k,w\na,1\n", r"(?s)t.csv has no field v.*Its fields are: k, w"),
        ("k;w\na;1\n", "Its fields are: k, w"),
        ("Title\nk,w\na,1\n", "Its fields are: k, w"),
        ("a,1\nb,2\n", "has no field k"),
        ("x,y\nk,1\n", "has no field"),
        ("k,v,v\na,1,2\n", r"t.csv: field v fits columns 2 \('v'\) and 3"),
        ("", "t.csv is empty"),
        ("k,v\na\0,1\n", "line 2: a NUL character"),
        pytest.param(zipped({"a.xml": "", "b.xml": ""}), "the Excel driver", id="workbook"),
        (b"\x1f\x8b\x08", "gzip file is damaged"),
        ("k,v\nZürich".encode() + b"\xe9,1\n", "line 2: this is neither UTF-8 nor Windows-1252"),
    ],
)
def test_fault(read, content, message):
    with pytest.raises(TableError, match=message):
        read(content)


def test_missing_file(read, tables):
    read("k,v\n")
    with pytest.raises(TableError, match=r"(?s)cannot read T.cvs.csv: no such file"):
        tables.read("CSV", "T.cvs.csv")
    with pytest.raises(TableError, match=r"Did you mean t\.csv"):
        tables.read("CSV", "tt.csv")
    with pytest.raises(TableError, match=r"cannot read \.: "):
        tables.read("CSV", ".")


def test_extra_argument_is_ignored_with_a_warning(read, tables):
    assert read("k,v\na,1\n", ";") == [("a", 1)]
    assert "the argument ';' is ignored" in tables.warnings[0]


@pytest.mark.parametrize("option", ["delimiter=ab", "encoding=klingon", "encoding=hex", "text=z"])
def test_bad_option(read, option):
    with pytest.raises(TableError, match=option.partition("=")[2]):
        read("k,v\na,1\n", option)


def test_one_record_without_a_header_draws_a_warning(read, tables):
    assert read("key,value\n") == read("k,v,2030\n") == tables.warnings == []
    assert read("a,1\n") == []
    assert "its last line is taken as the header" in tables.warnings[0]


@either_length
@pytest.mark.parametrize(("written", "key"), [('""', ""), ('"a""b"', 'a"b'), ('"1"', "1")])
def test_a_column_that_is_all_quoted(read, written, key, padding):
    rows = "".join(f'"p{n}",1\n' for n in range(padding))
    assert read(f"k,v\n{rows}{written},2\n")[padding:] == [(key, 2)]


def test_a_note_below_the_table_draws_a_warning(read, tables):
    assert len(read("k,v\na,1\n,\nb,2\nc,\n\n")) == 3
    assert not tables.warnings
    assert read('k,v\na,1\n,\n"Source: survey, 2030",\n,\n')[1] == ("Source: survey, 2030", None)
    assert "line 4 looks like a note" in tables.warnings[0]


def test_last_lines_too_short_for_rows_are_notes_below_a_blank_one(read, tables):
    assert read("k,v\na,1\n\nFrom a survey\n# rounded\n") == [("a", 1)]
    assert "line 4 looks like a note, and is left out" in tables.warnings[0]
    assert read('k,v\na,1\n"b\n\nc",2\n')[1] == ("b\n\nc", 2)


def test_a_note_that_a_comma_cuts_in_two(read, tables):
    read("k,v\na,1\n\nSource: survey, 2030\n")
    assert "line 4 looks like a note" in tables.warnings[0]
