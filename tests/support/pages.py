"""What the tests of the dashboard and of reports share."""

import numpy as np
from playwright.sync_api import expect

from tests.support.data import unavailable
from tests.support.plants import open_loop

HOSTILE = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=60_000)


def save(path, header):
    record = open_loop()
    np.savetxt(
        path, np.column_stack([record["u"], record["y"]]), delimiter=",", header=header, comments=""
    )
    return path


def assert_fits_a_phone(tab):
    tab.set_viewport_size({"width": 390, "height": 800})
    try:
        tab.wait_for_function("() => document.documentElement.scrollWidth <= 390")
    finally:
        tab.set_viewport_size({"width": 1280, "height": 720})


def figures(tab, card):
    """The bold numbers of a card, once it has some."""
    found = tab.locator(f"{card} .figures b")
    expect(found.first).to_be_visible()
    return [float(text.replace("−", "-")) for text in found.all_text_contents()]


def term(tab, name, side=0):
    """One of the proposed settings, or with `side` 1 of the present ones."""
    row = tab.locator("#settings tr").filter(has=tab.get_by_text(name, exact=True))
    expect(row).to_be_visible()
    return row.locator("td").nth(side).text_content()


def press(tab, name, role="button"):
    """By the keyboard, and in the dialog if one is open."""
    dialogs = tab.get_by_role("dialog")
    control = (dialogs.last if dialogs.count() else tab).get_by_role(role, name=name, exact=True)
    expect(control).to_be_enabled()
    control.press("Enter")


def downloaded(tab, button):
    with tab.expect_download() as download:
        press(tab, button)
    return download.value.suggested_filename, download.value.path().read_text("utf-8-sig")


def settle(tab):
    """Until no part of the page is waiting for its answer, or for its chart."""
    tab.wait_for_function("""() => document.querySelector("main h1") && [
        ...document.querySelectorAll("[data-state=pending], .chart:not(.js-plotly-plot)")
    ].every((element) => !element.checkVisibility())""")


def assert_accessible(tab):
    """By axe-core, which also finds controls with no name and boxes that no key can scroll."""
    try:
        from axe_playwright_python.sync_playwright import Axe
    except ImportError:
        unavailable("axe-playwright-python is not installed")
    if not tab.evaluate("'axe' in window"):
        tab.evaluate(Axe().axe_script)
    check = """async () => {
        const options = { resultTypes: ["violations"] };
        const { violations } = await axe.run({ exclude: [".chart > *"] }, options);
        return violations.map(({ id, nodes }) => [id, nodes.map(({ html }) => html)]);
    }"""
    if found := tab.evaluate(check):  # axe takes a while, and the page may have been redrawn
        settle(tab)
        found = tab.evaluate(check)
    assert found == [], found


def assert_prints_on_a4(tab):
    """Measured as the browser begins to print. The paper has 186 mm, or 703 px, between margins."""
    tab.evaluate("""() => addEventListener("beforeprint", () => {
        const shown = (query) =>
            [...document.querySelectorAll(query)].filter((one) => one.checkVisibility());
        const cut = (svg) => svg.clientWidth - svg.closest(".chart").clientWidth;
        const size = (one) => parseFloat(getComputedStyle(one).fontSize);
        window.printed = {
            right: Math.max(...shown(".card, table").map((e) => e.getBoundingClientRect().right)),
            cut: Math.max(...shown(".chart .main-svg").map(cut)),
            smallest: Math.min(...shown("p, td, th, dt, li, .chart text").map(size)),
            splits: shown(".chart").some((one) => getComputedStyle(one).breakInside !== "avoid"),
        };
    }, { once: true })""")
    assert tab.pdf(prefer_css_page_size=True).startswith(b"%PDF")
    printed = tab.evaluate("printed")
    assert printed["right"] <= 703
    assert (printed["cut"], printed["splits"]) == (0, False)
    assert printed["smallest"] * 0.75 >= 8.5  # points
