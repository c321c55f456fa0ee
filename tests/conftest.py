import gc
import uuid

import pytest
from hypothesis import HealthCheck, settings
from websockets.sync.client import connect

from loopid_client import Client
from tests.support.chromium import chromium
from tests.support.cluster import Nats, nodes
from tests.support.server import NO_REVIEWS, Server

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

# As the command does. At the usual threshold, collections take a sixth of the time to import.
gc.set_threshold(50_000)


def pytest_collection_finish():
    """What has been imported stays, so garbage collections need not go through it."""
    gc.collect()
    gc.freeze()


def pytest_generate_tests(metafunc):
    """The API's tests run against both back ends, unless that cannot matter to them."""
    test = metafunc.definition
    is_of_api = "server" in metafunc.fixturenames and test.path.parent.name in API_TESTS
    if is_of_api and not test.get_closest_marker("any_back_end"):
        metafunc.parametrize("server", ["standalone", "cluster"], indirect=True)


def _lone_server(folder, *flags):
    with Server(folder, *flags) as running:
        yield running
        assert "Traceback" not in running.log


@pytest.fixture(scope="session")
def standalone(tmp_path_factory):
    """Its background reviews get so little time that no test may await one."""
    yield from _lone_server(tmp_path_factory.mktemp("server"), "--refit-share", 0.01)


@pytest.fixture(scope="session")
def reviewing_standalone(tmp_path_factory):
    yield from _lone_server(tmp_path_factory.mktemp("server"))


def _node_of_cluster(folder, *flags):
    """One of two nodes, so that about half of all requests are passed on.

    It runs for the whole session, so it has one NATS server. tests/cluster tries replication.
    """
    with Nats(folder, 1) as nats, nodes(nats, 2, "--replicas", 1, *flags) as running:
        yield running[0]
        assert not any("Traceback" in node.log for node in running)


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """It reviews only when asked. `standalone` has the same loops, and reviews some unasked."""
    yield from _node_of_cluster(tmp_path_factory.mktemp("cluster"), *NO_REVIEWS)


@pytest.fixture(scope="session")
def reviewing_cluster(tmp_path_factory):
    yield from _node_of_cluster(tmp_path_factory.mktemp("cluster"))


@pytest.fixture
def server(request):
    """One server for the tests that keep to loops of their own."""
    prefix = "reviewing_" if request.node.get_closest_marker("awaits_review") else ""
    return request.getfixturevalue(prefix + getattr(request, "param", "standalone"))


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
