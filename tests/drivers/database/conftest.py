import pytest

from tests.support.routes import PAIRS, open_route


@pytest.fixture(params=PAIRS)
def route(request, new_database):
    """Each driver on each database that it serves."""
    return open_route(request.param, new_database)
