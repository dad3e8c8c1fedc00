import gzip
import sys
from pathlib import Path

import pytest

from mathprog_io.plugin import TableError
from tests.support.tables import output


def written(name="t.csv"):
    return Path(name).read_bytes().decode()


def test_layout_is_glpsols(tables):
    Path("t.csv").write_text("old contents")
    tables.write("CSV", "t.csv", k=["a", 'b"c', "1", 1.0, "", "=1"], v=[1, 2, 3, 4, 5, 6.5])
    assert written() == 'k,v\n"a",1\n"b""c",2\n"1",3\n1,4\n"",5\n"=1",6.5\n'


@pytest.mark.parametrize("count", [1, 300])
@pytest.mark.parametrize(
    ("number", "text"),
    [
        *[(1 / 3, "0.333333333333333"), (0.1 + 0.2, "0.3"), (1e15, "1e+15"), (1e-5, "1e-05")],
        *[(-0.0, "-0"), (sys.float_info.max, "1.79769313486232e+308"), (1e300, "1e+300")],
        *[(2**53, "9007199254740992"), (-1234567890123456, "-1234567890123456")],
        *[(2.0**80, "1.2089258196146292e+24"), (1e15 + 0.5, "1e+15"), (float("nan"), "")],
    ],
)
def test_number(tables, number, text, count):
    tables.write("CSV", "t.csv", v=[number] * count)
    assert written() == "v\n" + f"{text}\n" * count


def test_no_rows_gives_the_header(tables):
    tables.write("CSV", "new/folder/t.csv", k=[], v=[])
    assert written("new/folder/t.csv") == "k,v\n"


def test_many_and_repeated_names(tables):
    fields = ["a", "a", *(f"f{n}" for n in range(60))]
    tables.exchange.write(output(["CSV", "t.csv"], fields), [])
    assert written() == ",".join(fields) + "\n"


def test_awkward_names_round_trip(tables):
    names = ["#id", "a,b", 'q"', "2020", " x"]
    tables.write("CSV", "t.csv", **{name: [1] for name in names})
    assert tables.read("CSV", "t.csv", keys=[], numeric=names) == [(1,) * 5]


def test_spreadsheet_style(tables):
    keys = ["=1+1", "+a", "-b", "@c", " =d", "é"]
    tables.write(
        "CSV", "t.csv", "style=spreadsheet", "decimal=comma", **{"=k": keys, "v": [-1.5] * 6}
    )
    guarded = "".join(f'"\'{key}";-1,5\r\n' for key in keys[:5])
    assert written() == f'\ufeff"\'=k";v\r\n{guarded}"é";-1,5\r\n'


def test_gzip(tables):
    tables.write("CSV", "t.csv.gz", k=["a"])
    tables.write("CSV", "t.csv.gz", "mode=append", k=["b"])
    assert gzip.decompress(Path("t.csv.gz").read_bytes()) == b'k\n"a"\n"b"\n'


def test_append_creates_and_extends_within_a_unit(tables):
    with tables.exchange.unit_of_work():
        for key in "ab":
            tables.write("CSV", "t.csv", "mode=append", k=[key], v=[1])
        assert not Path("t.csv").exists()
    assert written() == 'k,v\n"a",1\n"b",1\n'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_append_follows_the_file(tables, encoding):
    Path("t.csv").write_bytes("Title\r\nV;k\r\n2,5;é".encode(encoding))
    tables.write("CSV", "t.csv", "mode=append", k=["ü"], v=[0.5])
    assert Path("t.csv").read_bytes() == 'Title\r\nV;k\r\n2,5;é\r\n0,5;"ü"\r\n'.encode(encoding)


@pytest.mark.parametrize(
    ("old", "options", "key", "message"),
    [
        ("k,w\na,1\n", ["mode=append"], "b", "its fields are k, w, not k, v"),
        ("k,v,w\n", ["mode=append"], "b", "its fields are k, v, w, not k, v"),
        ("old", ["encoding=cp1252"], "東", "cp1252 has no '東'"),
        ("old", [], "a\0b", "NUL character"),
    ],
)
def test_refusal_keeps_the_old_file(tables, old, options, key, message):
    Path("t.csv").write_bytes(old.encode())
    with pytest.raises(TableError, match=message):
        tables.write("CSV", "t.csv", *options, k=[key], v=[1])
    assert written() == old


def test_probe_changes_nothing(tables, tmp_path):
    tables.exchange.probe(output(["CSV", "new/t.csv"], ["k"]))
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "new").write_text("")
    with pytest.raises(TableError, match=r"cannot write new/t\.csv"):
        tables.exchange.probe(output(["CSV", "new/t.csv"], ["k"]))
