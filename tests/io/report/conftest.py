from functools import cache

import pytest

from tests.support.browser import LAPTOP, OpenReport, running_chromium


@pytest.fixture(scope="module")  # Playwright's event loop would be in the way of other tests
def chromium():
    with running_chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def tab(chromium, tmp_path_factory):
    """Gives the module's offline tab that runs scripts, or the one that does not."""
    file = tmp_path_factory.mktemp("tab") / "report.html"

    @cache
    def opened(has_scripts):
        return OpenReport(chromium.new_context(offline=True, java_script_enabled=has_scripts), file)

    return opened


@pytest.fixture
def open_report(tab):
    """Opens a page in place of the last. The test fails if a page has complained by its end."""
    used = set()

    def open_page(path="r.html", screen=LAPTOP, color_scheme="light", java_script_enabled=True):
        report = tab(java_script_enabled)
        used.add(report)
        report.load(path, screen, color_scheme)
        return report

    yield open_page
    complaints = []
    for report in used:
        complaints += report.complaints
        report.complaints.clear()
    assert complaints == []
