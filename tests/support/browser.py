"""Headless Chromium with the network off, and a report as its reader meets it."""

import shutil
from contextlib import contextmanager

import pytest

from tests.support.needs import note_use

LAPTOP = {"width": 1366, "height": 768}
PHONE = {"width": 390, "height": 844}
SMALL_PHONE = {"width": 360, "height": 740}
_PROGRAMS = ["chromium-headless-shell", "chromium", "chromium-browser"]  # the lightest first
# Chromium would draw through an emulated GPU, and load pages for each window's own controls.
_UNUSED_FEATURES = [
    *("InitialWebUI", "PreloadTopChromeWebUI", "SpareRendererForSitePerProcess"),
    *("WebUIOmniboxPopup", "WebUIOmniboxAimPopup", "WebUIOmniboxFullPopup"),
]
_FLAGS = [
    *("--disable-gpu", "--disable-software-rasterizer"),
    f"--disable-features={','.join(_UNUSED_FEATURES)}",
]


@contextmanager
def running_chromium():
    from playwright.sync_api import sync_playwright

    note_use("browser")
    if not (program := next(filter(None, map(shutil.which, _PROGRAMS)), None)):
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_FLAGS)
        yield browser
        browser.close()


class OpenReport:
    """A tab that shows one report after another, each as a copy in `file`.

    Under one address Chromium compiles the chart library once, which is most of a page's cost.
    `complaints` has each console error, uncaught exception, dialog and request for more.
    """

    def __init__(self, context, file):
        self.complaints, self._file = [], file
        self.page = page = context.new_page()
        page.add_init_script("history.scrollRestoration = 'manual'")  # each opens at its top
        address = file.as_uri()
        page.on("console", lambda m: m.type == "error" and self.complaints.append(m.text))
        page.on("pageerror", lambda error: self.complaints.append(error.stack))
        page.on("dialog", lambda dialog: (self.complaints.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda r: r.url != address and self.complaints.append(r.url))

    def load(self, path, screen, color_scheme):
        shutil.copyfile(path, self._file)
        self.page.set_viewport_size(screen)
        self.page.emulate_media(color_scheme=color_scheme)
        self.page.mouse.move(0, 0)
        self.page.goto(self._file.as_uri(), timeout=120_000)

    def text(self, selector):
        return self.page.locator(selector).inner_text()

    def choose(self, section, label, option):
        self.page.locator(section).get_by_label(label, exact=True).select_option(label=option)

    def chosen(self, section, label):
        select = self.page.locator(section).get_by_label(label, exact=True)
        return select.evaluate("select => select.selectedOptions[0].text")

    def show_variable(self, name):
        if self.page.locator("#variable-choice").is_visible():
            return self.choose("#variables", "Variable", name)
        self.page.locator("#variable-list").get_by_role("button", name=name, exact=True).click()

    def sort(self, table, column):
        self.page.locator(f"{table} th").get_by_role("button", name=column).click()

    def rows(self, table):
        """The rows that a table shows, with each number to its last digit."""
        return self.page.locator(f"{table} tbody tr").evaluate_all(
            """rows => rows.map(row => [...row.cells].map(
                cell => cell.title ? Number(cell.title) : cell.textContent))"""
        )

    def chart(self, chart):
        """For each series that is drawn, the number at each label."""
        return self.page.locator(chart).evaluate(
            """chart => Object.fromEntries(chart.data.map(trace => {
                const isFlat = trace.orientation === "h";
                const [places, numbers] = isFlat ? [trace.y, trace.x] : [trace.x, trace.y];
                const { tickvals, ticktext } = chart.layout[isFlat ? "yaxis" : "xaxis"];
                const label = (place) => ticktext?.[tickvals.indexOf(place)]?.trim() ?? place;
                const points = places.map((place, k) => [label(place), numbers[k]]);
                return [trace.name, Object.fromEntries(points)];
            }))"""
        )

    def bar_count(self, chart):
        """Of the bars that take up room on the screen."""
        return self.page.locator(f"{chart} .bars .point path").evaluate_all(
            "bars => bars.map(bar => bar.getBBox()).filter(box => box.width && box.height).length"
        )

    def is_on_first_screen(self, selector):
        box, screen = self.page.locator(selector).bounding_box(), self.page.viewport_size
        return box["y"] + box["height"] + self.page.evaluate("scrollY") <= screen["height"]

    def cut_off(self, selector):
        """The texts of those that reach beyond their chart, table or card."""
        return self.page.locator(selector).evaluate_all(
            """all => all.filter(each => {
                const own = each.getBoundingClientRect();
                const frame = each.closest(".chart, .rows, .card").getBoundingClientRect();
                return own.width && (own.left < frame.left - 1 || own.right > frame.right + 1);
            }).map(each => each.textContent)"""
        )

    def scrolls_sideways(self):
        return self.page.evaluate("document.documentElement.scrollWidth > innerWidth")
