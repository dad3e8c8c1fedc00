"""Files as people save them."""

import gzip
import subprocess
import sys

import pytest

import mathprog_io
from mathprog_core import text as text_module
from mathprog_core.data.given import ModelData
from mathprog_core.data.section import read_data_section
from mathprog_core.errors import ModelError
from mathprog_core.parsing.parser import parse_model
from mathprog_core.text import read_model_source, read_source
from tests.support.archives import zipped
from tests.support.parsing import load, records

TEXT = "set S := 'Zürich' '€';\n# naïve\nend;\n"


@pytest.fixture(params=["small", "large"])
def saved(request, tmp_path, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(text_module, "_LARGE_FILE", 0)
        monkeypatch.setattr(text_module, "PIECE_SIZE", 3)

    def save(content):
        (tmp_path / "plan.dat").write_bytes(content)
        return tmp_path / "plan.dat"

    return save


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-32")),
        *(TEXT.encode(name) for name in ("utf-16-le", "utf-16-be")),
        ("\ufeff" + TEXT).encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.encode() + b"\x1a",
        TEXT.encode().replace("ï".encode(), b"\xef"),
        gzip.compress(TEXT.encode("utf-16")),
    ],
    ids=lambda content: content[:4].hex() + "-" + content[-8:-4].hex(),
)
def test_every_saved_form_gives_the_same_data(content, saved):
    source, (model, data) = read_source(saved(content)), load("set S;")
    read_data_section(model, source, 0, data)
    assert records(model, data, "S") == [("Zürich",), ("€",)]
    assert data.given["S"].origin.locate(1).text == "'€'"
    assert source.text == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        pytest.param(zipped({"a.xml": "", "b.xml": ""}), "is not a text file", id="workbook"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "the gzip file is damaged"),
        (TEXT.encode("utf-16")[:-1], "it begins as UTF-16 text"),
        (b"set S;\nset T;\nset U\0;", "plan.dat:3:6: the text holds a NUL character"),
    ],
)
def test_damaged_files(content, message, saved):
    with pytest.raises(ModelError, match=message):
        read_source(saved(content))


def test_missing_file_and_folder(tmp_path):
    (tmp_path / "plan.mod").touch()
    with pytest.raises(ModelError, match=r"no such file\n  Did you mean plan\.mod\?"):
        read_source(tmp_path / "plan.md")
    with pytest.raises(ModelError, match="it is a folder"):
        read_source(tmp_path)


def test_a_streamed_file_that_changes_is_not_misread(tmp_path, monkeypatch):
    monkeypatch.setattr(text_module, "_LARGE_FILE", 0)
    (tmp_path / "a.dat").write_text("set S := a;")
    source = read_source(tmp_path / "a.dat")
    (tmp_path / "a.dat").write_text("set S := b c;")
    with pytest.raises(ModelError, match="changed while it was in use"):
        read_data_section(load("set S;")[0], source, 0, ModelData())


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize("head_size", [20, 34, 1000])
def test_a_data_section_in_the_model_file(line_end, head_size, saved, monkeypatch):
    monkeypatch.setattr(text_module, "_LONGEST_HEAD", head_size)
    text = "# é; data;\nset S; printf '; data; ';\ndata; " + TEXT
    source = read_model_source(saved(text.replace("\n", line_end).encode("utf-8-sig")))
    model, data = parse_model(source), ModelData()
    read_data_section(model, source, model.data_start, data)
    assert records(model, data, "S") == [("Zürich",), ("€",)]
    span = data.given["S"].origin.locate(1)
    assert (span.line, span.text) == (3, "'€'")
    assert ("naïve" in source.text) == (text_module._LARGE_FILE > 0 or head_size < 1000)


def test_standard_input():
    code = "from mathprog_core.text import read_source; print(read_source('/dev/stdin').text)"
    done = subprocess.run([sys.executable, "-c", code], input=b"set S;", capture_output=True)
    assert done.stdout.strip() == b"set S;"


def test_gzip_members_may_follow_one_another(monkeypatch):
    content = gzip.compress(b"ab") + gzip.compress(b"") + bytes(9) + gzip.compress(b"c") + bytes(9)
    for size in 1, 7, 1000:
        monkeypatch.setattr("mathprog_core.storage.compression._PACKED_PIECE", size)
        assert text_module.decompress(content) == b"abc"


@pytest.mark.parametrize("name", ["p.dat.gz", "p.csv.gz"])
def test_expansion_has_a_limit_that_can_be_raised(tmp_path, monkeypatch, name):
    text = b"param p := 7;" if "dat" in name else b"p,note\n7,"
    (tmp_path / name).write_bytes(gzip.compress(text + b" " * 6_000_000))
    data = [tmp_path / name if "dat" in name else tmp_path]
    model = mathprog_io.loads("param p; var x >= p; minimize z: x;")
    for limit, message in ("1", "set .* MATHPROG_IO_EXPANSION_MB above 1"), ("1GB", "not a whole"):
        monkeypatch.setenv("MATHPROG_IO_EXPANSION_MB", limit)
        with pytest.raises(mathprog_io.MathProgError, match=f"{name}: .*{message}"):
            model.solve(data=data)
    monkeypatch.setenv("MATHPROG_IO_EXPANSION_MB", "6")
    assert model.solve(data=data).objective == 7


def test_an_ordinary_file_may_unpack_to_any_size(monkeypatch):
    monkeypatch.setenv("MATHPROG_IO_EXPANSION_MB", "0")
    text = b"".join(b"REGION,TECHNOLOGY%d,%d,0\n" % divmod(n, 50) for n in range(150_000))
    assert text_module.decompress(gzip.compress(text, 6)) == text
