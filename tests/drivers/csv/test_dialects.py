"""One table, as different people and programs save it."""

import gzip

import pytest

import mathprog_io
from mathprog_io.plugin import TableError

CLEAN = "k,v\nZürich,2.5\nO'Brien,1200\n7,-3\n"
ROWS = [("Zürich", 2.5), ("O'Brien", 1200), (7, -3)]
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")

VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "utf-32": CLEAN.encode("utf-32"),
    "mark before a quoted name": '\ufeff"k","v"' + CLEAN[3:],
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "mixed line ends": CLEAN.replace("\n", "\r", 2),
    "no final line end": CLEAN[:-1],
    "dos end mark": CLEAN + "\x1a",
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CONTINENTAL,
    "grouped with points": CONTINENTAL.replace("1200", "1.200"),
    "grouped with spaces": CONTINENTAL.replace("1200", "1\u00a0200,00"),
    "grouped with commas": CLEAN.replace("1200", '"1,200"'),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": CONTINENTAL.replace(";", "\t").encode("utf-16"),
    "bars": CLEAN.replace(",", "|"),
    "sep line": "sep=;\n" + CONTINENTAL,
    "sep line for colons": '"sep=:"\r\n' + CLEAN.replace(",", ":"),
    "title": "Costs in 2030\n\n" + CLEAN,
    "padded title": "Costs,\n,\n" + CLEAN,
    "title with a quote": '"Costs\n' + CLEAN,
    "comments": "# k,v\n# more, and more\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,\n \t\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators in rows": "k,v\n" + CLEAN[4:].replace("\n", ",\n"),
    "trailing separator in header": "k,v,\n" + CLEAN[4:],
    "empty first column": "," + CLEAN.replace("\n", "\n,"),
    "header case": "K,V" + CLEAN[3:],
    "padded fields": " " + CLEAN.replace(",", " , ").replace("\n", "\n "),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variant_gives_the_clean_result(read, tables, name):
    assert read(VARIANTS[name]) == ROWS
    assert tables.warnings == []


def test_windows_text_is_read_with_a_warning(read, tables):
    assert read(CLEAN.encode("cp1252"), "encoding=cp1252") == ROWS
    assert tables.warnings == []
    assert read(CLEAN.encode("cp1252")) == ROWS
    assert "line 2 is not UTF-8, and is read as Windows-1252" in tables.warnings[0]


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("key", ["Нижегородская" * 3, "上海市一号国贸中心" * 3])
def test_unmarked_utf16_with_little_ascii(read, encoding, key):
    rows = [(f"{key}{n}", n) for n in range(200)]
    text = "K,V\n" + "".join(f"{k},{v}\n" for k, v in rows)
    assert read(text.encode(encoding)) == rows


def test_named_encoding(read):
    assert read("k,v\nŁódź,1\n".encode("cp1250"), "encoding=cp1250") == [("Łódź", 1)]
    with pytest.raises(TableError, match="line 2: this is not utf-8 text"):
        read(CLEAN.encode("cp1252"), "encoding=utf8")


@pytest.mark.parametrize(
    ("text", "with_point", "with_comma"),
    [
        ('k,v\na,"1,234"\n', 1234, 1.234),
        ("k;v\na;1,234\n", 1234, 1.234),
        ("k;v\na;1.234\n", 1.234, 1234),
    ],
)
def test_ambiguous_number_needs_the_option(read, text, with_point, with_comma):
    with pytest.raises(TableError, match=r"(?s)line 2: '1.234' in field v is ambig.*decimal=point"):
        read(text)
    assert read(text, "decimal=point") == [("a", with_point)]
    assert read(text, "decimal=comma") == [("a", with_comma)]


@pytest.mark.parametrize(("other", "value"), [("2,5", 1.234), ("2.5", 1234), ("0,125", 1.234)])
def test_a_later_value_settles_the_mark(read, other, value):
    rows = "".join(f"{n};1\n" for n in range(400))
    assert read(f"k;v\na;1,234\n{rows}b;{other}\n")[0] == ("a", value)


def test_unused_column_does_not_settle_the_mark(read):
    with pytest.raises(TableError, match="ambiguous"):
        read("k;v;version\na;1,234;2.5\n")


def test_decimal_comma_beside_a_point_that_may_group(read):
    text = 'k,v\na,1.234\nb,"2,5"\n'
    with pytest.raises(TableError, match=r"line 3: '2,5' .* makes 1\.234 in this file ambiguous"):
        read(text)
    assert read(text, "decimal=comma") == [("a", 1234), ("b", 2.5)]


def test_unquoted_thousands_are_not_taken_for_a_trailing_separator(read):
    with pytest.raises(TableError, match="line 3: 4 fields where the header has 3"):
        read("k,v,note\na,5,\nb,1,234,\n")


def test_point_against_the_option(read):
    with pytest.raises(TableError, match=r"'2.5' in field v has a decimal point"):
        read("k;v\na;2.5\n", "decimal=comma")


def test_key_with_a_decimal_comma(read):
    assert read('k;v\n0,5;1,5\n"0,5";2\nLyon, Nord;3\n') == [
        (0.5, 1.5),
        ("0,5", 2),
        ("Lyon, Nord", 3),
    ]


def test_title_that_is_the_field_name(read):
    assert read("Plant\nplant,size\nLyon,1\n", keys=["plant"], numeric=[]) == [("Lyon",)]


def test_lines_that_look_like_rows_are_not_skipped_silently(read, tables):
    assert read("from,to\nk,v\na,1\n") == [("a", 1)]
    assert "line 2 is taken as the header" in tables.warnings[0]


def test_one_column_keeps_other_delimiters(read):
    assert read("k\na;b\nc|d\n", numeric=[]) == [("a;b",), ("c|d",)]


def test_named_delimiter(read):
    assert read('k v\n"a b" 1\n', "delimiter=space") == [("a b", 1)]


def plants(delimiter, capacity, cost, rows=1):
    cost = f'"{cost}"' if delimiter in cost else cost
    capacity = f'"{capacity}"' if delimiter in capacity else capacity
    lines = [("plant", "capacity", "cost"), *((f"p{n}", capacity, cost) for n in range(rows))]
    return "".join(delimiter.join(line) + "\n" for line in lines)


@pytest.mark.parametrize("rows", [1, 200])
@pytest.mark.parametrize(
    ("delimiter", "capacity", "cost", "meant"),
    [
        *((delimiter, "1.250", "4,5", 1250) for delimiter in ";\t|"),
        *((delimiter, "1,250", "4,5", 1.25) for delimiter in ";\t,"),
        *((delimiter, "1.250", "4.5", 1.25) for delimiter in ";\t,"),
        *((delimiter, "1,250", "4.5", 1250) for delimiter in ";\t,"),
        ("\t", "1.250 €", "1.004,5", 1250),
        (",", "1.250", "4,5", None),
        (";", "1.250", "4", None),
    ],
)
def test_every_route_gives_a_file_one_decimal_mark(
    tmp_path, rows, delimiter, capacity, cost, meant
):
    (file := tmp_path / "plant.csv").write_text(plants(delimiter, capacity, cost, rows), "utf-8")
    declared = "set plant; param capacity{plant}; param cost{plant};"
    statement = f"table t IN 'CSV' '{file}': plant <- [plant], capacity, cost;"
    total = "var x >= sum{p in plant} capacity[p] + 0 * cost['p0']; minimize z: x;"
    for text, data in (declared + statement + total, []), (declared + total, [tmp_path]):
        model = mathprog_io.loads(text)
        assert model.validate(data=data).ok == (meant is not None)
        if meant is None:
            with pytest.raises(TableError, match=r"(?s)ambiguous.*decimal=comma"):
                model.solve(data=data)
        else:
            assert model.solve(data=data).objective == meant * rows


@pytest.mark.parametrize("rows", [1, 200])
@pytest.mark.parametrize(
    ("delimiter", "meant", "warns"), [(";", 1250, False), ("\t", 1250, True), (",", 1.25, True)]
)
def test_a_column_that_is_not_read_shows_the_mark(read, tables, rows, delimiter, meant, warns):
    text = plants(delimiter, "1.250", "4,5", rows)
    assert read(text, keys=["plant"], numeric=["capacity"])[0] == ("p0", meant)
    assert ["another column has 4,5" in each for each in tables.warnings] == [True] * warns


def test_words_and_keys_do_not_show_the_mark(read, tables):
    notes = "".join(f"{n}\t1.250\t{note}\n" for n, note in enumerate(["4,5", *"abcd"]))
    assert {v for _, v in read("k\tv\tnote\n" + notes)} == {1.25}
    assert read("k;v;other\n1.2;1,250;4,5\n") == [("1.2", 1.25)]
    assert tables.warnings == []


def test_a_key_is_the_same_whichever_columns_are_read(read):
    assert read("k;v\n1.2;4,5\n") == [("1.2", 4.5)]
    assert read("k;v\n1.2;4,5\n", numeric=[]) == [("1.2",)]


def test_a_comma_in_a_heading_is_no_delimiter(tmp_path):
    (tmp_path / "cost.csv").write_text("Name;Kosten, EUR\nLyon;4,5\n")
    model = mathprog_io.loads("param cost{{'Lyon'}}; var x >= cost['Lyon']; minimize z: x;")
    assert model.solve(data=[tmp_path]).objective == 4.5


@pytest.mark.parametrize("fence", ["```csv\n{}```", "```\r\n{}```\n\n", "\n```csv\n{}"])
def test_a_markdown_fence(read, tables, fence):
    assert read(fence.format(CLEAN)) == ROWS
    assert tables.warnings == []
    with pytest.raises(TableError, match="stands in a Markdown fence"):
        tables.write("CSV", "t.csv", "mode=append", k=["a"], v=[1])


def test_what_is_outside_a_fence_is_left_out(read, tables):
    assert read(f"The costs, then:\n```csv\n{CLEAN}```\nAnything else?") == ROWS
    assert "only what its first Markdown fence holds" in tables.warnings[0]
    with pytest.raises(TableError, match="line 3: 3 fields"):
        read("```\nk,v\na,1,2\n```\n")
    assert read('k,v\n"a\n```\nb",1\n') == [("a\n```\nb", 1)]
