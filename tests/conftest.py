import gc
import uuid

import pytest
from hypothesis import HealthCheck, settings
from websockets.sync.client import connect

from loopid_client import Client
from tests.support.chromium import chromium
from tests.support.cluster import Nats, nodes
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


API_TESTS = ("service", "client")


def pytest_collection_finish():
    """What has been imported stays, so garbage collections need not go through it."""
    gc.collect()
    gc.freeze()


def pytest_generate_tests(metafunc):
    """The API's tests run against both back ends, unless that cannot matter to them."""
    test = metafunc.definition
    is_of_api = "server" in metafunc.fixturenames and test.path.parent.name in API_TESTS
    if is_of_api and not test.get_closest_marker("any_back_end"):
        cluster = "reviewing_cluster" if test.get_closest_marker("awaits_review") else "cluster"
        back_ends = {"standalone": "standalone", "cluster": cluster}
        metafunc.parametrize("server", list(back_ends.values()), ids=list(back_ends), indirect=True)


@pytest.fixture(scope="session")
def standalone(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running
        assert "Traceback" not in running.log


def _node_of_cluster(folder, *flags):
    """One of two nodes, so that about half of all requests are passed on.

    It runs for the whole session, so it has one NATS server. tests/cluster tries replication.
    """
    with Nats(folder, 1) as nats, nodes(nats, 2, "--replicas", 1, *flags) as running:
        yield running[0]
        assert not any("Traceback" in node.log for node in running)


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """It reviews only when asked, since `standalone` reviews the same loops in the background."""
    yield from _node_of_cluster(tmp_path_factory.mktemp("cluster"), "--refit-share", 0)


@pytest.fixture(scope="session")
def reviewing_cluster(tmp_path_factory):
    yield from _node_of_cluster(tmp_path_factory.mktemp("cluster"))


@pytest.fixture
def server(request):
    """One server for the tests that keep to loops of their own."""
    return request.getfixturevalue(getattr(request, "param", "standalone"))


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
    with chromium() as browser:
        yield browser.new_page()
