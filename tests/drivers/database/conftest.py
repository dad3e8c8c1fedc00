import pytest

from mathprog_io.plugin import register_driver
from tests.support.overlap import StepDriver
from tests.support.routes import FEWER_PAIRS, open_route


@pytest.fixture(params=FEWER_PAIRS)
def route(request, new_database):
    """Each dialect through each link that serves it."""
    return open_route(request.param, new_database)


@pytest.fixture
def steps(own_registry):
    """What `overlap.step(NAME)` does in a model, by name."""
    driver = StepDriver()
    register_driver("Step", driver, replace=True)  # else it searches every installed package
    return driver.steps
