"""What the tests of the dashboard and of reports share."""

import numpy as np
from playwright.sync_api import expect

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
