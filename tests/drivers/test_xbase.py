import struct
import sys

import pytest

from mathprog_io.plugin import TableError
from tests.support.file_tables import FileTables, dbf_bytes

KV = [("k", "C", 6), ("v", "N", 8, 2)]
AB = [[b"a", b"1"], [b"b", b"2"]]
AB_ROWS = [("a", 1), ("b", 2)]


@pytest.fixture
def dbf():
    return FileTables("xBASE")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "t [1].dbf"


@pytest.fixture
def read(dbf, path):
    def rows(layout, records, *options, fields=("k", "v"), **header):
        path.write_bytes(dbf_bytes(layout, records, **header))
        return dbf.rows(path, *options, fields=fields)

    return rows


@pytest.fixture
def value(read):
    """The value of a lone cell."""

    def one(field, cell, *options, **header):
        return read([KV[0], ("v", *field)], [[b"a", cell]], *options, **header)[0][1]

    return one


@pytest.mark.parametrize(
    ("field", "cell", "expected"),
    [
        (("C", 6), b"123", "123"),
        (("C", 6), b"  a b", "  a b"),
        (("C", 6), b"a\0\0 \0\0", "a"),
        (("C", 6), b"", ""),
        (("C", 254), b"x" * 254, "x" * 254),
        (("C", 6, 2), b"stray", "stray"),
        (("N", 8, 2), b"   -1.50", -1.5),
        (("N", 8, 2), b"1.5", 1.5),
        (("N", 8, 2), b"  1.5", 1.5),
        (("N", 8, 2), b"1.5\0\0\0\0\0", 1.5),
        (("N", 8, 2), b"1,5", 1.5),
        (("N", 8, 3), b"1,234", 1.234),
        (("N", 8, 2), b"", None),
        (("N", 8, 2), b"     .", None),
        (("N", 8, 2), b"\0" * 8, None),
        (("F", 19, 11), b"1.25000000000e+002", 125),
        (("D", 8), b"20200102", "2020-01-02"),
        (("D", 8), b"", None),
        (("D", 8), b"\0" * 8, None),
        (("L", 1), b"T", 1),
        (("L", 1), b"n", 0),
        (("L", 1), b"?", None),
        (("I", 4), struct.pack("<i", -7), -7),
        (("I", 4), struct.pack("<i", 32), 32),
        (("Y", 8), struct.pack("<q", 12345), 1.2345),
        (("B", 8), struct.pack("<d", 1 / 3), 1 / 3),
        (("T", 8), struct.pack("<LL", 2458851, 11_045_000), "2020-01-02 03:04:05"),
    ],
)
def test_reads_each_type(value, field, cell, expected):
    assert value(field, cell, version=0x30) == expected


@pytest.mark.parametrize(
    ("field", "cell", "message"),
    [
        (("N", 8), b"********", "overflowed.*stars=missing"),
        (("N", 8), b"*****.**", "overflowed"),
        (("N", 8), b"12abc", "'12abc' is not a number"),
        (("N", 8), b"1 2", "is not a number"),
        (("N", 8), b"1_000", "is not a number"),
        (("F", 8), b"nan", "is not a number"),
        (("N", 8), b"1,234", "thousands or decimals"),
        (("D", 8), b"20201341", "invalid date"),
        (("L", 1), b"x", "logical"),
    ],
)
def test_a_bad_value_is_located(read, field, cell, message):
    with pytest.raises(TableError, match=rf"\.dbf: record 2, field v: .*{message}"):
        read([KV[0], ("v", *field)], [[b"a", b""], [b"b", cell]])


def test_stars_can_mean_no_value(value):
    assert value(("N", 8), b"********", "stars=missing") is None


def test_unread_fields_may_hold_anything(read):
    others = [("n", "N", 3), ("d", "D", 8), ("m", "M", 10), ("z", "Z", 1), ("c", "C", 2)]
    junk = [b"\0*x", b"nonsense", b"7", b"?", b"\x81\xff"]
    assert read(KV + others, [record + junk for record in AB]) == AB_ROWS


def test_a_field_of_pictures_is_refused(value):
    with pytest.raises(TableError, match="field v has type 'G'"):
        value(("G", 10), b"1")


def test_deleted_records_are_passed_over_but_keep_their_numbers(read):
    records = [[b"a", b"1"], [b"gone", b"junk"], [b"b", b"2"]]
    assert read(KV, records, flags=b" * ", fields=["RECNO", "k"]) == [(1, "a"), (3, "b")]
    assert read(KV, records, flags=b" * ") == AB_ROWS
    assert read(KV, records, flags=b"***") == []


def test_a_real_recno_field_wins(read):
    assert read([("RECNO", "N", 2)], [[b"9"]], fields=["RECNO"]) == [(9,)]


@pytest.mark.parametrize(
    "header",
    [
        {"version": 0x83},
        {"count": 0},
        {"count": 1},
        {"count": 9},
        {"version": 0x30, "padding": b"\0" * 263},
        {"end": b""},
        {"end": b"\0" * 100},
        {"end": b"\x1a left over from before"},
        {"flags": b"\0\0"},
    ],
    ids=repr,
)
def test_header_variants(read, header):
    assert read(KV, AB, **header) == AB_ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a .dbf file"),
        (b"k,v\n" + b"a,1\n" * 50, "not a .dbf file"),
        (dbf_bytes(KV, AB)[:50], "not a .dbf file"),
        (dbf_bytes(KV, AB)[:-5], "cut short or damaged at record 2"),
        (dbf_bytes(KV, AB)[:-16], "cut short or damaged at record 2"),
        (dbf_bytes(KV, AB, flags=b" \x1a"), "cut short or damaged at record 2"),
        (dbf_bytes(KV, AB, end=b" \x1a"), "cut short or damaged at record 3"),
        (dbf_bytes(KV, AB, flags=b" x"), "record 2 is damaged"),
        (dbf_bytes(KV, AB, version=4), "dBase 7"),
    ],
    ids=range(9),
)
def test_a_damaged_file_is_refused(dbf, path, content, message):
    path.write_bytes(content)
    with pytest.raises(TableError, match=message):
        dbf.rows(path)


def test_names_match_in_any_case_and_when_cut(read):
    layout = [("K", "C", 6), ("POPULATION", "N", 8)]
    assert read(layout, AB, fields=["k", "population_total"]) == AB_ROWS
    for fields in (["population_men", "population_women"], ["population", "population_men"]):
        with pytest.raises(TableError, match="alike in their first ten letters"):
            read(layout, AB, fields=fields)


def test_many_fields(dbf, path):
    columns = {f"f{number}": [float(number)] for number in range(300)}
    dbf.put(path, "N(3)" * 300, **columns)
    assert dbf.rows(path, fields=list(columns)) == [tuple(range(300))]


@pytest.mark.parametrize(
    ("text", "encoding", "code_page", "cpg", "options"),
    [
        ("Zürich", "utf-8", 0, None, []),
        ("Zürich", "utf-8", 0x57, None, []),
        ("Zürich", "cp850", 0x02, None, []),
        ("Москва", "cp866", 0x65, None, []),
        ("Москва", "cp1251", 0x02, "ANSI 1251\r\n", []),
        ("Zürich", "utf-8", 0x03, "\ufeffUTF-8", []),
        ("Zürich", "utf-8", 0, "65001", []),
        ("Łódź", "iso8859-2", 0, "88592", []),
        ("Zürich", "cp850", 0x03, "UTF-8", ["encoding=cp850"]),
    ],
)
def test_encodings(dbf, value, path, text, encoding, code_page, cpg, options):
    if cpg:
        path.with_suffix(".CPG").write_text(cpg, "utf-8")
    assert value(("C", 9), text.encode(encoding), *options, code_page=code_page) == text
    assert not dbf.notices


def test_an_unnamed_code_page_draws_a_warning(dbf, value):
    assert value(("C", 9), b"Z\xfcrich") == "Zürich"
    assert "Windows-1252" in dbf.notices[0]


def test_text_that_does_not_decode_is_located(value):
    with pytest.raises(TableError, match=r"record 1, field v: .* is not utf-8 text"):
        value(("C", 9), b"Z\xfcrich", "encoding=utf8")
    for name in ("klingon", "utf-16", "hex"):
        with pytest.raises(TableError, match="not an encoding"):
            value(("C", 9), b"a", f"encoding={name}")


@pytest.mark.parametrize(
    ("suffix", "version", "cell", "content"),
    [
        (".dbt", 0x83, b"1", bytes(512) + b"a note\x1a\x1a"),
        (
            ".DBT",
            0x8B,
            b"         1",
            (bytes(20) + b"\0\4").ljust(1024, b"\0") + b"\xff\xff\x08\0\x0e\0\0\0a noteleft over",
        ),
        (".fpt", 0x30, b"\x08\0\0\0", b"\0" * 7 + b"@" + bytes(504) + b"\0\0\0\1\0\0\0\6a note"),
    ],
    ids=["dBase III", "dBase IV", "FoxPro"],
)
def test_memos(value, path, suffix, version, cell, content):
    field = ("M", 4 if suffix == ".fpt" else 10)
    with pytest.raises(TableError, match="field v is a memo, but there is no"):
        value(field, cell, version=version)
    path.with_suffix(suffix).write_bytes(content)
    assert value(field, cell, version=version) == "a note"
    assert value(field, b"", version=version) is None
    path.with_suffix(suffix).write_bytes(content[:512])
    with pytest.raises(TableError, match="record 1, field v"):
        value(field, cell, version=version)


def test_foxpro_nulls_and_varchars(read):
    layout = [("k", "V", 4), ("v", "I", 4, 0, 2), ("_NullFlags", "0", 1)]
    records = [[b"ab \2", bytes(4), b"\1"], [b"full", bytes(4), b"\2"]]
    assert read(layout, records, version=0x32) == [("ab", 0), ("full", None)]


@pytest.mark.parametrize(
    ("layout", "written", "cell"),
    [
        ("N(5)", 2.5, b"    2"),
        ("N(5)", 3.5, b"    4"),
        ("N(4,1)", -0.01, b"-0.0"),
        ("N(25)", 1e22, b"  10000000000000000000000"),
        ("C(4)", "ab", b"ab  "),
        ("C(18)", 1 / 3, b"0.333333333333333 "),
        ("C(6)", 1e15, b"1e+15 "),
        ("C(16)", 2.0**53 - 1, b"9007199254740991"),
        ("C(101)", "x", b"x".ljust(101)),
        (" n( 4 , 1 ) ", 1.0, b" 1.0"),
        ("N(2)C(9)junk", 1.0, b" 1"),
    ],
)
def test_written_cells(dbf, path, layout, written, cell):
    dbf.put(path, layout, v=[written])
    assert path.read_bytes()[65:] == b" " + cell + b"\x1a"


@pytest.mark.parametrize(
    ("layout", "columns", "message"),
    [
        (["N(3)"], {"v": [1.0, 999.5]}, r"record 2, field v: 999.5 .* N\(3\): .* width of 4"),
        (["C(3)"], {"v": ["abc", "äbc"]}, r"record 2, field v: 'äbc' .* width of 4"),
        (["N(3)"], {"v": [1.0, "7"]}, "record 2, field v: '7' .* symbol"),
        (["N(254)"], {"v": [sys.float_info.max]}, "infinite"),
        (["N(5)"], {"v": [1.0] * 30_000 + [1e9]}, "record 30001,"),
        (["encoding=cp1252", "C(9)"], {"v": ["東"]}, "cp1252 has no '東'"),
        ([], {"v": [1.0]}, "field v has no format"),
        (["N(3)"], {"k": [1.0], "v": [1.0]}, "field v has no format"),
        (["D(8)"], {"v": [1.0]}, r"unknown format 'D\(8\)'"),
        (["C(0)"], {"v": [1.0]}, "width must be"),
        (["C(255)"], {"v": [1.0]}, "width must be"),
        (["N(5,5)"], {"v": [1.0]}, "more than the decimals"),
        (["N(1)N(1)"], {"population1": [1.0], "population2": [1.0]}, "both be named population"),
        (["C(254)" * 300], {f"f{n}": [] for n in range(300)}, "more than a .dbf file holds"),
    ],
)
def test_what_does_not_fit_leaves_the_old_file(dbf, path, layout, columns, message):
    path.write_bytes(b"old")
    with pytest.raises(TableError, match=message):
        dbf.put(path, *layout, **columns)
    assert path.read_bytes() == b"old"
    assert list(path.parent.iterdir()) == [path]


def test_a_bad_format_is_found_before_the_solve(dbf, path):
    with pytest.raises(TableError, match="field v has no format"):
        dbf.probe([str(path), "C(3)"], ["k", "v"])


def test_a_long_name_is_cut_with_a_warning(dbf, path):
    dbf.put(path, "N(1)", Population_Total=[1.0])
    assert path.read_bytes()[32:43] == b"Population\0"
    assert "Population_Total is named Population" in dbf.notices[0]
    assert dbf.rows(path, fields=["Population_Total"]) == [(1,)]


def test_a_cpg_file_is_written_only_for_text_beyond_ascii(dbf, path):
    cpg = path.with_suffix(".cpg")
    dbf.put(path, "C(9)", k=["Zurich"])
    assert not cpg.exists()
    for options, name in ((["encoding=cp850"], "850"), ([], "UTF-8")):
        with dbf.unit():
            dbf.put(path, *options, "C(9)", k=["Zürich"])
            assert dbf.rows(path, fields=["k"]) == [("Zürich",)]
        assert cpg.read_text() == name


@pytest.mark.parametrize("form", ["N(20)", "N(24,2)"])
def test_long_keys_keep_their_digits(dbf, path, form):
    keys = [7.0, 2.0**63, str(2**64 - 1), str(-(2**53) - 1)]
    dbf.put(path, form + "C(20)", k=keys, v=keys)
    assert dbf.rows(path) == [(key, str(int(key))) for key in keys]
    assert dbf.rows(path, fields=["v"], numeric=["k"])[2] == (keys[2], 2.0**64)
