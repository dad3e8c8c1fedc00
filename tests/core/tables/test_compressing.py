import zlib

import pytest

from mathprog_core.tables.staging import replacing


@pytest.mark.parametrize("count", [0, 1, 700])
def test_the_blocks_form_one_gzip_stream(count, tmp_path):
    pieces = [b"line %d\n" % k * 1000 for k in range(count)]
    with replacing(file := tmp_path / "p.lp.gz") as stream:
        for piece in pieces:
            stream.write(piece)
    reader = zlib.decompressobj(wbits=31)  # stops after one stream, and checks its sum and size
    assert reader.decompress(file.read_bytes()) == b"".join(pieces)
    assert (reader.eof, reader.unused_data) == (True, b"")
