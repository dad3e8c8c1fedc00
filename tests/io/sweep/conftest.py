from contextlib import ExitStack

import pytest

from tests.support.clusters import Cluster


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("cluster"), stack)


@pytest.fixture
def sweep(command, cluster):
    """Run `mathprog-io sweep` on the cluster, with s.csv unless the flags say otherwise."""
    usual = "--scenarios", "s.csv", "--save-solution", "out", "--scheduler", cluster.address
    return lambda model, *flags: command("sweep", model, *usual, *flags)
