import pytest

from tests.support.sources import KINDS, Source


@pytest.fixture(params=KINDS)
def source(request, tmp_path, monkeypatch):
    """One table, in each kind of file in turn."""
    monkeypatch.chdir(tmp_path)
    return Source(request.param)


@pytest.fixture(params=["CSV", "Excel"])
def sheet(request, tmp_path, monkeypatch):
    """One table, in each kind of file that can have blank rows and mixed columns."""
    monkeypatch.chdir(tmp_path)
    return Source(request.param)
