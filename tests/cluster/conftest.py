import uuid

import pytest

from tests.support.cluster import Nats


@pytest.fixture(scope="session")
def nats(tmp_path_factory):
    """One server, for tests of what does not depend on replication."""
    with Nats(tmp_path_factory.mktemp("nats"), count=1) as running:
        yield running


@pytest.fixture
def flags(nats):
    """For the nodes of a small cluster that no other test uses."""
    name = f"c{uuid.uuid4().hex[:8]}"
    return ("--nats", nats.urls, "--cluster-name", name, "--replicas", "1", "--partitions", "4")
