import os
import shutil
import uuid

import pytest
from hypothesis import HealthCheck, settings
from websockets.sync.client import connect

from loopid_client import Client
from tests.support.data import unavailable
from tests.support.server import Server

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One server for the tests that keep to loops of their own."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running
        assert "Traceback" not in running.log


@pytest.fixture
def http(server):
    with server.http() as connection:
        yield connection


@pytest.fixture
def client(server):
    with Client(server.url) as connection:
        yield connection


@pytest.fixture
def socket(server):
    with connect(f"ws://127.0.0.1:{server.port}/v1/stream", proxy=None) as connection:
        yield connection


@pytest.fixture
def name():
    """A loop id that no other test uses."""
    return f"loop-{uuid.uuid4().hex[:8]}"


@pytest.fixture
def page():
    """A page in the system's Chromium, or in the browser that LOOPID_BROWSER names."""
    from playwright.sync_api import sync_playwright

    names = [os.environ.get("LOOPID_BROWSER", "chromium"), "chromium-browser", "google-chrome"]
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        unavailable("no Chromium on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser.new_page()
        browser.close()
