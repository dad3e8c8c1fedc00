import pytest

from tests.support.browser import LAPTOP, OpenReport, running_chromium


@pytest.fixture(scope="module")  # Playwright's event loop would be in the way of other tests
def chromium():
    with running_chromium() as browser:
        yield browser


@pytest.fixture
def open_report(chromium):
    """Opens a page offline. The test fails if the page has complained by its end."""
    opened = []

    def open_page(path="r.html", screen=LAPTOP, **options):
        context = chromium.new_context(viewport=screen, offline=True, **options)
        opened.append(OpenReport(context, path))
        return opened[-1]

    yield open_page
    complaints = [complaint for report in opened for complaint in report.complaints]
    for report in opened:
        report.page.context.close()
    assert complaints == []
