"""A real browser."""

import os
import shutil
from contextlib import contextmanager

from tests.support.data import unavailable


@contextmanager
def chromium():
    """The system's Chromium, or the browser that LOOPID_BROWSER names.

    Playwright holds the thread's event loop, so `asyncio.run` fails until this ends.
    """
    from playwright.sync_api import sync_playwright

    names = [os.environ.get("LOOPID_BROWSER", "chromium"), "chromium-browser", "google-chrome"]
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        unavailable("no Chromium on PATH")
    with sync_playwright() as playwright:
        # With no graphics card, Chromium would emulate one, which is slow.
        running = playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])
        yield running
        running.close()
