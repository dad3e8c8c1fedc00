import os

import pytest

from tests.support import buckets
from tests.support.needs import note_use
from tests.support.servers import Unavailable


@pytest.fixture(scope="session")
def s3_port():
    try:
        with buckets.running_s3() as port:
            yield port
    except Unavailable as reason:
        pytest.skip(str(reason))


@pytest.fixture(scope="session")
def shared_relay(s3_port):
    with buckets.serving(buckets.Relay(s3_port)) as relay:
        yield relay


@pytest.fixture
def relay(shared_relay, monkeypatch):
    """Every request of a run goes through this. One that fails is not repeated."""
    import fsspec

    note_use("server")
    for name, value in buckets.environment(shared_relay.port).items():
        monkeypatch.setenv(name, value)
    once = {"retries": {"total_max_attempts": 1}}
    monkeypatch.setitem(fsspec.config.conf, "s3", {"config_kwargs": once})
    monkeypatch.setattr(shared_relay, "on_request", shared_relay.on_request)
    return shared_relay


@pytest.fixture
def bucket(s3_port, relay):
    return buckets.Bucket(s3_port)


@pytest.fixture
def web(tmp_path_factory):
    """A served folder, and its URL."""
    folder = tmp_path_factory.mktemp("web")
    with buckets.serving(buckets.web_server(folder)) as server:
        yield folder, f"http://127.0.0.1:{server.server_port}"


@pytest.fixture(autouse=True)
def _no_folder_named_after_a_url(folder):
    yield
    assert not [name for _, names, _ in os.walk(folder) for name in names if ":" in name]
