"""The OPC UA source, against node-opcua."""

import re
import shutil
import subprocess
import time

import pytest
from cryptography import x509

from interop.peers import NodeOpcua
from interop.ramps import OLDEST, STEP, TOP, ZERO, assert_no_gap, await_true_samples, samples
from tests.support.connectors import PATTERN, Connector, plant_file
from tests.support.data import ROOT
from tests.support.server import eventually

LOOPS = PATTERN.replace('"{', '"ns=1;s={')
CLOCKS = {"sound": 0, "fast": 30, "faster": 600, "slow": -600, "refused": 0}
# What a small PLC allows: these 15 tags need four subscriptions.
SMALL = {
    "maxMonitoredItemsPerSubscription": 4,
    "maxBrowseContinuationPoints": 2,
    "operationLimits": {
        "maxMonitoredItemsPerCall": 3,
        "maxNodesPerRead": 2,
        "maxNodesPerBrowse": 7,
    },
}


def plc(folder, loops, **options):
    return NodeOpcua(folder / "plc", loops=loops, step=STEP / 2, zero=ZERO, **options)


def connector(folder, peer, server, keys="", loops=LOOPS):
    table = f'[source]\nkind = "opcua"\nurl = "{peer.url}"\nbackfill = 3000\n{keys}'
    return Connector(plant_file(folder, table, loops, TOP), server.url)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    options = {"capabilities": SMALL, "refused": ["refused.PV"], "references": 2}
    with plc(tmp_path_factory.mktemp("small"), CLOCKS, **options) as peer:
        yield peer


def test_limits_a_refused_history_and_wrong_clocks_spoil_no_sample(tmp_path, small, server, client):
    began = time.time() + OLDEST
    time.sleep(5)  # which history must fill
    with connector(tmp_path, small, server) as running:
        until = time.time() + 10
        assert_no_gap(await_true_samples(client, "sound", until), began)
        await_true_samples(client, "refused", until)
        for loop in ("fast", "faster", "slow"):
            assert_no_gap(await_true_samples(client, loop, until, CLOCKS[loop]), began)
        assert "(BadTimestampNotSupported): ns=1;s=refused.PV" in running.log
        assert re.search(r"faster\.PV.* ahead", running.log)
        assert "trying again" not in running.log
        assert "BrowseNextRequest" in small.log


def test_the_time_of_arrival_mends_a_fast_device(tmp_path, small, server, client, name):
    """This server copies the device's stamp as its own."""
    loops = f'{LOOPS}ids = ["faster"]\nid = "{name}{{loop}}"'
    with connector(tmp_path, small, server, 'time = "arrival"', loops):
        await_true_samples(client, f"{name}faster", time.time() + 5)


def test_a_hundred_loops_take_few_requests_and_tags_beyond_a_cap_are_named(tmp_path, server):
    loops = {f"L{number}": 0 for number in range(100)}
    caps = {"maxMonitoredItemsPerSubscription": 148, "maxSubscriptionsPerSession": 2}
    with plc(tmp_path, loops, capabilities=caps) as peer:
        done = connector(tmp_path, peer, server, "history = false").check()
        assert done.returncode == 1
        assert len(set(re.findall(r"s=L\d+\.\w+(?=.*will not monitor)", done.stdout))) == 4
        browses, sessions = (peer.log.count(kind) for kind in ("Browse", "CreateSession"))
        print(browses / sessions, "requests to browse")
        assert browses / sessions < 30


def test_a_restart_is_a_gap(tmp_path, server, client, name):
    with plc(tmp_path, {name: 0}) as peer, connector(tmp_path, peer, server):
        await_true_samples(client, name, time.time() + 3)
        peer.stop()
        stopped = time.time()
        time.sleep(5)
        back = time.time()
        peer.start()
        t = await_true_samples(client, name, time.time() + 3)
        assert not any((stopped + OLDEST < t) & (t < back))


def test_the_manuals_certificate_is_refused_in_plain_words_and_then_trusted(
    tmp_path, server, client, name
):
    page = (ROOT / "docs/connectors/opcua.md").read_text()
    command = re.search(r"^openssl .*?(?<!\\)$", page, re.MULTILINE | re.DOTALL)[0]
    subprocess.run(["sh", "-c", command], cwd=tmp_path, check=True, capture_output=True)
    made = x509.load_pem_x509_certificate((tmp_path / "loopid.pem").read_bytes())
    assert not made.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    keys = (
        f'security_policy = "Basic256Sha256"\ncertificate = "{tmp_path}/loopid.pem"\n'
        f'private_key = "{tmp_path}/loopid.key"\n'
        f'server_certificate = "{tmp_path}/plc/pki/own/certs/certificate.pem"'
    )
    with plc(tmp_path, {name: 0}, secure=True) as peer:
        done = connector(tmp_path, peer, server, keys).check()
        assert (done.returncode, "Traceback" in done.stderr) == (1, False)
        assert "trust list" in " ".join(done.stdout.split())
        (rejected,) = eventually(lambda: list((peer.folder / "pki/rejected").iterdir()))
        peer.stop()
        shutil.move(rejected, peer.folder / "pki/trusted/certs")
        peer.start()
        with connector(tmp_path, peer, server, keys):
            await_true_samples(client, name)


@pytest.mark.parametrize("queue", [1, 1000])
def test_a_server_that_publishes_once_a_second_gives_no_held_values(
    tmp_path, server, client, name, queue
):
    step = 0.25
    options = {"step": step / 2, "zero": ZERO, "publishing": 1, "queue": queue}
    with NodeOpcua(tmp_path / "plc", loops={name: 0}, **options) as peer:
        table = f'[source]\nkind = "opcua"\nurl = "{peer.url}"\nhistory = false'
        file = plant_file(tmp_path, table, LOOPS, f"sample_time = {step}")
        with Connector(file, server.url) as running:
            eventually(lambda: len(samples(client, name)[0]) >= (12 if queue == 1 else 40), 60)
            t, y = samples(client, name)
            assert (t - ZERO - y > 2 * step).mean() < 0.1
            assert ("only a tag's last change" in running.log) == (queue == 1)


def test_a_killed_connectors_items_are_soon_free_and_the_next_run_takes_them(
    tmp_path, server, client, name
):
    """The tags take 3 of the 4 items that the server allows."""
    with plc(tmp_path, {name: 0}, capabilities={"maxMonitoredItems": 4}) as peer:
        with connector(tmp_path, peer, server, "history = false"):
            await_true_samples(client, name)
        with connector(tmp_path, peer, server, "history = false") as running:
            eventually(lambda: "will not monitor" in running.log)
            eventually(lambda: "now monitors 2 tags" in running.log, 105)
            back = time.time()
            eventually(lambda: samples(client, name)[0].max() > back + 2)
