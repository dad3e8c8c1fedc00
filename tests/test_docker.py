"""The files in docker/, as far as they can be checked without an engine."""

import re
import subprocess

import pytest
import yaml

from tests.support.servers import COMPOSE_FILE, Unavailable, compose_command


def compose_config():
    try:
        return subprocess.check_output([*compose_command(), "config"], text=True)
    except Unavailable as reason:
        pytest.skip(str(reason))


@pytest.mark.slow
def test_each_server_has_a_health_check_and_only_a_loopback_port():
    config = compose_config()
    services = sorted(yaml.safe_load(config)["services"])
    assert services == ["mariadb", "minio", "mysql", "pgbouncer", "postgresql"]
    assert config.count("healthcheck:") == 5
    ports = re.findall(r"ports:\n\s+- (.*(?:\n\s+host_ip.*)?)", config)
    assert ["127.0.0.1" in port for port in ports] == [True] * 5


def test_the_image_copies_what_the_package_is_built_from():
    root = COMPOSE_FILE.parents[1]
    lines = re.findall(r"(?m)^COPY (.*) \S+$", (root / "docker" / "Dockerfile").read_text())
    copied = " ".join(lines).split()
    allowed = (root / "docker" / "Dockerfile.dockerignore").read_text().split()
    assert {"pyproject.toml", "mathprog_io", "core", "drivers"} <= set(copied)
    assert [
        name for name in copied if not (root / name).exists() or f"!{name}" not in allowed
    ] == []
