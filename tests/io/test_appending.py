"""`printf >>` adds to a file in the encoding that the file has."""

import codecs
import gzip
from pathlib import Path

import pytest

MODEL = 'printf "crème à 5 €\\n" >> "menu.txt"; solve; printf "thé\\n" >> "menu.txt";'


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "cp1252"),
        (b"", "utf-8"),
        (b"", "utf-16-le"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_the_file_keeps_its_encoding(run, mark, encoding):
    old = "plain\n" * 2000 + "café\n"
    Path("menu.txt").write_bytes(mark + old.encode(encoding))
    assert run(MODEL).code == 0
    lines = Path("menu.txt").read_bytes().removeprefix(mark).decode(encoding).splitlines()
    assert lines[-3:] == ["café", "crème à 5 €", "thé"]


def test_a_compressed_file_does_too(run):
    Path("menu.gz").write_bytes(gzip.compress(b"caf\xe9\n"))
    assert run('printf "thé" >> "menu.gz";').code == 0
    assert gzip.decompress(Path("menu.gz").read_bytes()) == b"caf\xe9\nth\xe9"


def test_model_and_file_in_another_code_page_keep_their_bytes(like_glpsol):
    Path("menu.txt").write_bytes("Łódź ".encode("cp1250"))
    Path("m.mod").write_bytes('printf "Źródło ť" >> "menu.txt";'.encode("cp1250"))
    assert like_glpsol("-m", "m.mod").code == 0
    assert Path("menu.txt").read_text("cp1250") == "Łódź Źródło ť"


def test_a_character_that_the_file_cannot_hold_is_refused(run):
    Path("menu.txt").write_bytes(b"caf\xe9\n")
    code, _, err = run('printf "Łódź" >> "menu.txt";')
    assert code == 1
    assert "cannot append 'Ł' to menu.txt: the file is in Windows-1252" in err
    assert Path("menu.txt").read_bytes() == b"caf\xe9\n"


def test_a_replaced_file_is_utf_8(run):
    Path("menu.txt").write_bytes(b"caf\xe9\n")
    assert run('printf "é" > "menu.txt"; printf "Ł" >> "menu.txt";').code == 0
    assert Path("menu.txt").read_text("utf-8") == "éŁ"
