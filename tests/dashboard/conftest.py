import pytest

from loopid_client import Client
from tests.support.chromium import chromium
from tests.support.server import Server, eventually


@pytest.fixture(scope="package")
def dashboard_server(tmp_path_factory):
    """The plant view lists every loop, so it needs a server to itself."""
    with Server(tmp_path_factory.mktemp("dashboard")) as running:
        yield running


@pytest.fixture
def plant(dashboard_server):
    with Client(dashboard_server.url) as client:
        yield client
        for loop in client.loops(limit=1000).loops:
            client.delete(loop.id)


@pytest.fixture(scope="package")
def watched_page():
    """One page for all the tests, so that plotly.js is not loaded for each."""
    clipboard = ["clipboard-read", "clipboard-write"]
    with chromium() as browser:
        context = browser.new_context(timezone_id="America/Chicago", permissions=clipboard)
        page = context.new_page()
        faults = page.faults = []
        page.set_default_timeout(60_000)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda _: faults.append("dialog"))
        local = ("http://127.0.0.1:", "data:", "blob:", "file:")
        page.on("request", lambda asked: asked.url.startswith(local) or faults.append(asked.url))
        page.pending = set()
        page.on("request", lambda asked: page.pending.add(asked))
        page.on("load", lambda _: page.pending.clear())
        for end in ("requestfinished", "requestfailed"):
            page.on(end, lambda asked: page.pending.discard(asked))
        yield page


@pytest.fixture
def tab(watched_page, plant, dashboard_server):
    """A page that must log no error, open no dialog, and ask no other host for anything.

    The browser itself logs each request that fails; `tab.expected` lists those a test causes.
    It leaves its view before the plant's loops are deleted.
    """
    page, page.expected = watched_page, []
    page.faults.clear()
    yield page
    faults = [fault for fault in page.faults if not any(text in fault for text in page.expected)]
    page.unroute_all(behavior="ignoreErrors")
    if page.url.startswith(dashboard_server.url):
        page.goto(f"{dashboard_server.url}/#/matrix")
        page.get_by_text("Add loops that have").wait_for()
        # Playwright hears of a request's end only while it is called.
        eventually(lambda: page.title() and not page.pending)
    else:
        page.goto("about:blank")
    assert faults == []


@pytest.fixture
def visit(tab, dashboard_server):
    return lambda screen="": tab.goto(f"{dashboard_server.url}/#/{screen}")
