"""A real browser for tests of a page: Debian's Chromium, driven by Playwright.

A test module imports both fixtures: `from tests.browser import browser, open_page  # noqa: F401`.
"""

import pytest

from tests.rig import need_program

DESKTOP = {"width": 1200, "height": 900}
PHONE = {"width": 360, "height": 740}
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--disable-gpu",
    "--no-first-run",
]


@pytest.fixture(scope="module")
def browser():
    """Playwright holds its thread's event loop, so it must not outlast the module that uses it."""
    program = need_program("chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program, args=FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture
def open_page(browser):
    """Opens an address. The test fails if the page logs an error, or asks for anything from elsewhere."""
    contexts, faults = [], []

    def visit(url, viewport=DESKTOP, scheme="light"):
        origin = "/".join(url.split("/")[:3]) + "/"
        contexts.append(browser.new_context(viewport=viewport, color_scheme=scheme))
        page = contexts[-1].new_page()
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda request: request.url.startswith(origin) or faults.append(request.url))
        page.goto(url)
        return page

    yield visit
    for context in contexts:
        context.close()
    assert faults == []


def scrolls_sideways(page):
    return page.evaluate("document.documentElement.scrollWidth > document.documentElement.clientWidth")
