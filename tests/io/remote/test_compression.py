"""Compressed files, in and out. Arrow and Python's own modules stand for other programs."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import pyarrow as pa
import pytest

from mathprog_io.plugin import compressing, decompress
from tests.support.archives import READING, WRITING, zipped


def unzipped(content):
    archive = zipfile.ZipFile(io.BytesIO(content))
    [name] = archive.namelist()
    return archive.read(name)


FORMATS = {
    ".gz": (gzip.compress, gzip.decompress),
    ".bz2": (bz2.compress, bz2.decompress),
    ".xz": (lzma.compress, lzma.decompress),
    ".zst": (
        lambda content: pa.compress(content, "zstd", asbytes=True),
        lambda content: pa.input_stream(pa.py_buffer(content), "zstd").read(),
    ),
    ".zip": (lambda content: zipped({"t.csv": content}), unzipped),
}
each_format = pytest.mark.parametrize("suffix", FORMATS)


@each_format
def test_every_kind_of_output_is_compressed_by_its_name(run, suffix):
    model = WRITING % (2, "CSV", f"t.csv{suffix}") + WRITING % (1, "JSON", f"t.jsonl{suffix}")
    model = model.replace("table t", "table u", 1)
    model += f'var x >= 1; minimize z: x; printf "a\\n" > "p{suffix}"; display 7;'
    assert run(model, "--wlp", f"p.lp{suffix}", "--display", f"shown{suffix}").code == 0
    held = {path.stem: FORMATS[suffix][1](path.read_bytes()) for path in Path().glob(f"*{suffix}")}
    assert held["t.csv"] == b"k,v\n1,10\n2,20\n"
    assert held["t.jsonl"].startswith(b'{"k"')
    assert (held["p"], b"Minimize" in held["p.lp"], b"7" in held["shown"]) == (b"a\n", True, True)


@each_format
def test_reading_goes_by_the_content(command, suffix):
    pack = FORMATS[suffix][0]
    Path("t.csv").write_bytes(pack(b"k,v\na,1\nb,2\n"))
    Path("m.mod").write_bytes(pack((READING % ("CSV", "t.csv")).encode()))
    assert command("run", "m.mod").out == "3\n"


@each_format
def test_appending_keeps_the_compression_that_a_file_has(run, suffix):
    pack, unpack = FORMATS[suffix]
    Path("t.csv").write_bytes(pack(b"v;k\n5;0\n"))
    Path(f"log{suffix}").write_bytes(pack(b"old\n"))
    model = WRITING % (1, "CSV", 't.csv" "mode=append') + f'printf "new\\n" >> "log{suffix}";'
    assert run(model).code == 0
    assert unpack(Path("t.csv").read_bytes()) == b"v;k\n5;0\n10;1\n"
    assert unpack(Path(f"log{suffix}").read_bytes()) == b"old\nnew\n"


@each_format
def test_a_file_that_is_cut_short_or_damaged_is_refused(suffix):
    with compressing("packed", f"t{suffix}") as stream:
        stream.writelines(b"k%d,1\n" % k for k in range(1000))
    whole = Path("packed").read_bytes()
    for content in whole[:-30], whole[:40] + bytes(20) + whole[60:]:
        with pytest.raises(ValueError, match="file is damaged"):
            decompress(content)


@pytest.mark.parametrize("suffix", [".gz", ".bz2", ".xz", ".zst"])
def test_no_later_stream_is_passed_over(suffix):
    part = FORMATS[suffix][0](b"a,1\n")
    assert decompress(part + part + bytes(8)) == b"a,1\na,1\n"
    with pytest.raises(ValueError, match="damaged"):
        decompress(part + b"x" + part[1:])


@each_format
def test_the_limit_on_expansion(run, monkeypatch, suffix):
    Path("t.csv").write_bytes(FORMATS[suffix][0](b"k,v\na,1" + b"\n" * 200_000))
    assert run(READING % ("CSV", "t.csv")).out == "1\n"
    monkeypatch.setenv("MATHPROG_IO_EXPANSION_MB", "0")
    assert "cannot read t.csv: it unpacks to over 0 MB" in run(READING % ("CSV", "t.csv")).err


def test_text_that_only_begins_like_a_compressed_file(run):
    Path("t.csv.bz2").write_text("BZh9,k,v\nx,a,4\n")
    assert run(READING % ("CSV", "t.csv.bz2")).out == "4\n"


def test_a_driver_that_does_not_compress_is_told_of(run):
    assert (
        "t.parquet.zip is in its own format" in run(WRITING % (1, "Parquet", "t.parquet.zip")).err
    )
