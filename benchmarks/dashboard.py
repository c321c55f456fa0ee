"""How soon the dashboard shows its lists and a loop's page, on a server with many loops.

    python -m benchmarks.dashboard [--loops 10000]

A tenth of the loops are copies of six that have a model and a verdict, and the rest have had one
scan. Each screen is opened in a new browser profile, with nothing cached, while the server is still
reviewing the new loops. A loop is also opened by a click in the list. It needs Chromium.
"""

import argparse
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from playwright.sync_api import Browser

from loopid_client import Client
from tests.support.chromium import chromium
from tests.support.loops import operated
from tests.support.plants import loop_of
from tests.support.server import Server

VERDICTS = ("good", "valve", "sluggish", "aggressive", "saturated", "disturbed")
REPEATS = 5
# Milliseconds for which a user reads the list before a click.
LOOK = 3000
ROWS = {"rows": "document.querySelector('.plant tbody a')"}
LOOP = {
    "verdict and model": "document.querySelector('#process .figures')",
    "settings": "document.querySelector('#settings table')",
    "first chart": "document.querySelector('.js-line')",
    "all charts": "document.querySelectorAll('.js-plotly-plot').length >= 6",
}
# Each screen's address, what must come to be on it, and any link to click there.
SCREENS = {
    "the plant's list": ("", ROWS, ""),
    "by name, page 50": ("?sort=name&page=50", ROWS, ""),
    "a search": ("?q=fic-77", ROWS, ""),
    "the models": ("models", ROWS, ""),
    "a loop": ("loop/FIC-2", LOOP, ""),
    "a loop, by a click": ("?sort=name", LOOP, "FIC-2"),
}
# Notes on the page's own clock when each condition first holds at a frame.
WATCH = """window.seen = {};
const look = () => {
    for (const [name, holds] of Object.entries({%s})) if (holds()) seen[name] ??= performance.now();
    requestAnimationFrame(look);
};
look();"""


def fill(url: str, count: int) -> None:
    states = []
    for verdict in VERDICTS:
        loop = loop_of(operated(verdict, n=1500))
        loop.performance()
        loop.process()
        states.append(loop.export_state())
    with Client(url) as client, ThreadPoolExecutor(8) as pool:
        names, judged = [f"FIC-{k}" for k in range(count)], count // 10
        list(pool.map(lambda k: client.import_state(names[k], states[k % 6]), range(judged)))
        client.scan(names[judged:], t=0, u=[50] * (count - judged), y=[70] * (count - judged))


def open_once(
    browser: Browser, url: str, conditions: dict[str, str], link: str
) -> dict[str, float]:
    """Milliseconds from the start, or from a click on the `link` after a look at that page."""
    tests = ", ".join(f"{name!r}: () => {test}" for name, test in conditions.items())
    with browser.new_context() as context:
        page, began = context.new_page(), 0.0
        page.add_init_script(WATCH % tests)
        page.goto(url)
        if link:
            target = page.get_by_role("link", name=link, exact=True).first
            target.wait_for()
            page.wait_for_timeout(LOOK)
            began = target.evaluate("link => (link.click(), performance.now())")
        page.wait_for_function(f"() => Object.keys(seen).length === {len(conditions)}")
        return {name: at - began for name, at in page.evaluate("seen").items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loops", type=int, default=10_000)
    count = parser.parse_args().loops
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder), "--stale-after", 3600) as server,
        chromium() as browser,
    ):
        began = time.monotonic()
        fill(server.url, count)
        print(
            f"{count} loops, made in {time.monotonic() - began:.0f} s. Seconds, median and worst:"
        )
        for title, (address, conditions, link) in SCREENS.items():
            url = f"{server.url}/#/{address}"
            runs = [open_once(browser, url, conditions, link) for _ in range(REPEATS)]
            for name in conditions:
                seconds = [run[name] / 1000 for run in runs]
                print(f"{title:18} {name:18} {statistics.median(seconds):.2f}  {max(seconds):.2f}")


if __name__ == "__main__":
    main()
