import pytest

from tests.support.tables import Tables


@pytest.fixture
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Tables()


@pytest.fixture
def read(tables, tmp_path):
    """Reads t.csv, given its text or bytes and the options."""

    def read(content, *options, **fields):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return tables.read("CSV", "t.csv", *options, **fields)

    return read
