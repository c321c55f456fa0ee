"""The OPC UA source, against asyncua's server."""

import asyncio
import socket
import threading
import time
import tomllib
from collections import Counter
from contextlib import aclosing
from datetime import UTC, datetime

import numpy as np
import pytest
from asyncua import Server, ua
from asyncua.client.ua_client import UaClient
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_session import InternalSession
from cryptography.x509.oid import ExtendedKeyUsageOID

from loopid import InputError
from loopid_client.connectors.interface import OutageError
from loopid_client.connectors.opcua import SourceConfig, archive, changes
from loopid_client.connectors.opcua.values import event
from loopid_client.connectors.runner import open_source
from loopid_tags.mapping import Plant
from tests.support.connectors import (
    PATTERN,
    RECORD,
    SAMPLES,
    START,
    TAGS,
    Connector,
    assert_same_model,
    latest,
    plant_file,
)
from tests.support.server import eventually

BY_ID = PATTERN.replace('"{', '"ns=2;s={')
BY_PATH = PATTERN.replace("}.", "}/")


class Users:
    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if (username, password) == ("me", "hunter2") else None


class Device:
    """A server on a thread of its own. Its nodes and history outlast its listener."""

    def __init__(self, folder):
        self.folder, self.loop = folder, asyncio.new_event_loop()
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self.thread.start()
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.url = f"opc.tcp://127.0.0.1:{probe.getsockname()[1]}"

    def do(self, work):
        return asyncio.run_coroutine_threadsafe(work, self.loop).result(60)

    async def start(self):
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
        for who in ("server", "client"):
            key, certificate = self.folder / f"{who}.pem", self.folder / f"{who}.der"
            await setup_self_signed_certificate(key, certificate, f"urn:{who}", "here", uses, {})
        self.server = server = Server(user_manager=Users())
        await server.init()
        await server.set_application_uri("urn:server")
        await server.register_namespace("urn:plant")
        await server.load_certificate(self.folder / "server.der")
        await server.load_private_key(self.folder / "server.pem")
        server.set_endpoint(self.url)
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        await server.start()

    async def add(self, loop):
        """A loop that stands at the record's first sample."""
        unit = await self.server.nodes.objects.add_object(f"ns=2;s={loop}", f"2:{loop}")
        nodes = [await unit.add_variable(f"ns=2;s={loop}.{tag}", f"2:{tag}", 0.0) for tag in TAGS]
        await self.play(loop, 0, 1)
        await self.server.historize_node_data_change(nodes, period=None)

    async def play(self, loop, start, stop):
        for k in range(start, stop):
            when = datetime.fromtimestamp(RECORD["t"][k], UTC)
            for tag, role in TAGS.items():
                data = ua.DataValue(ua.Variant(float(RECORD[role][k])), SourceTimestamp=when)
                await self.server.write_attribute_value(ua.NodeId(f"{loop}.{tag}", 2), data)
        await asyncio.sleep(0.1)

    async def drop(self):
        for transport in list(self.server.iserver.asyncio_transports):
            transport.abort()
        await self.server.bserver.stop()

    async def stop(self):
        await self.server.stop()
        orphans = asyncio.all_tasks() - {asyncio.current_task()}  # of the sessions that were cut
        for task in orphans:
            task.cancel()
        await asyncio.gather(*orphans, return_exceptions=True)

    def table(self):
        return f"""[source]
kind = "opcua"
url = "{self.url}"
backfill = {time.time() - START + 100}
security_policy = "Basic256Sha256"
certificate = "{self.folder}/client.der"
private_key = "{self.folder}/client.pem"
server_certificate = "{self.folder}/server.der"
username = "me"
password_env = "PLANT_PASSWORD"
"""

    def source(self, loops=BY_ID, **keys):
        fields = tomllib.loads(loops + self.table())
        fields["source"] |= keys
        return open_source(Plant.model_validate({"sample_time": 1, **fields}))[0]


@pytest.fixture(scope="module")
def device(tmp_path_factory):
    running = Device(tmp_path_factory.mktemp("opcua"))
    running.do(running.start())
    running.do(running.add("TIC"))
    running.do(running.play("TIC", 1, 300))
    yield running
    running.do(running.stop())
    running.loop.call_soon_threadsafe(running.loop.stop)
    running.thread.join()
    running.loop.close()


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("PLANT_PASSWORD", "hunter2")


def until_live(source, since=START):
    """Each tag's values by time, up to the first live ones, and the tags that are missing."""

    async def gather():
        found, missing = {}, {}
        async with asyncio.timeout(30), aclosing(source.batches(since)) as batches:
            async for batch in batches:
                missing |= batch.missing
                for series in batch.events:
                    found.setdefault(series.tag, {}).update(
                        zip(series.t, series.value, strict=True)
                    )
                if batch.complete is None:
                    break
        return found, missing

    return asyncio.run(gather())


def intercept(monkeypatch, service, wrapper):
    """The server answers with `wrapper(answer, request)`, where `answer` is its own way."""
    usual = getattr(InternalSession, service)

    async def unusual(session, request):
        return await wrapper(lambda asked: usual(session, asked), request)

    monkeypatch.setattr(InternalSession, service, unusual)


def write(device, tag, t, value):
    times = {
        "SourceTimestamp": datetime.fromtimestamp(t, UTC),
        "ServerTimestamp": datetime.now(UTC),
    }
    data = ua.DataValue(ua.Variant(float(value)), **times)
    device.do(device.server.write_attribute_value(ua.NodeId(tag, 2), data))
    device.do(asyncio.sleep(0.05))  # for the history to take it


def test_the_model_is_the_librarys_through_an_outage(tmp_path, device, server, client, name):
    device.do(device.add(name))
    device.do(device.play(name, 1, 300))
    # The record is played far faster than time, so one tag may arrive well ahead of another.
    loops, top = f'{BY_ID}ids = ["{name}"]', "sample_time = 1\nmax_wait = 1000"
    with Connector(plant_file(tmp_path, device.table(), loops, top), server.url) as connector:
        eventually(lambda: latest(client, name) >= START + 298, 60)
        device.do(device.play(name, 300, 650))
        moved = np.flatnonzero(np.diff(RECORD["sp"][:650]))[-1]
        eventually(lambda: latest(client, name) >= START + moved)
        device.do(device.drop())
        eventually(lambda: "trying again" in connector.log)
        device.do(device.play(name, 650, SAMPLES))
        device.do(device.server.bserver.start())
        assert_same_model(client, name)
    assert "hunter2" not in connector.log


def test_check_names_a_missing_tag(tmp_path, device, server):
    loops = '[[loops]]\nid = "a"\nu = "ns=2;s=TIC.OP"\ny = "TIC/PV"\nsp = "ns=2;s=TIC.SV"'
    done = Connector(plant_file(tmp_path, device.table(), loops), server.url).check()
    assert done.returncode == 1
    assert "2 tags make 1 loops" in done.stdout
    assert "tag ns=2;s=TIC.SV: not found" in done.stdout


@pytest.mark.parametrize(
    ("loops", "tag"),
    [
        (BY_ID, "ns=2;s=TIC.PV"),
        (BY_ID.replace("ns=2", "nsu=urn:plant"), "nsu=urn:plant;s=TIC.PV"),
        (BY_PATH, "TIC/PV"),
    ],
)
def test_patterns_are_found_by_browsing(device, loops, tag):
    assert asyncio.run(device.source(loops).check())[tag] is None


@pytest.mark.parametrize("limit", ["ours", "the server's"])
def test_history_is_paged_from_the_last_event_before(device, monkeypatch, limit):
    if limit == "ours":
        monkeypatch.setattr(archive, "PAGE", 25)
    else:
        storage = device.server.iserver.history_manager.storage
        monkeypatch.setattr(storage, "max_history_data_response_size", 25)

    found, _ = until_live(device.source(root="ns=2;s=TIC"), START + 99.5)
    assert found["ns=2;s=TIC.PV"] == {START + k: RECORD["y"][k] for k in range(99, 300)}
    assert found["ns=2;s=TIC.SP"] == {START: 350, START + 299: 350}  # the second is the live value


def test_a_burst_of_live_changes_arrives_whole(device, name):
    device.do(device.add(name))

    async def follow():
        found, opened = {}, device.source(BY_PATH + f'ids = ["{name}"]\n', history=False)
        async with asyncio.timeout(20), aclosing(opened.batches(START)) as batches:
            batch = await anext(batches)
            await asyncio.to_thread(device.do, device.play(name, 1, 200))
            while START + 199 not in found:
                for tag, t, value, _ in batch.events:
                    found.update(zip(t, value, strict=True) if tag == f"{name}/PV" else ())
                batch = await anext(batches)
        return found

    assert asyncio.run(follow()) == {START + k: RECORD["y"][k] for k in range(200)}


def test_a_wrong_password_is_not_an_outage(device, monkeypatch):
    monkeypatch.setenv("PLANT_PASSWORD", "wrong")
    with pytest.raises(InputError, match="refused the login"):
        asyncio.run(device.source().check())


def test_another_servers_certificate_is_refused_unless_waived(device):
    with pytest.raises(InputError, match="presents another certificate"):
        asyncio.run(device.source(server_certificate=device.folder / "client.der").check())
    assert asyncio.run(device.source(server_certificate=None, trust_any_server=True).check())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"server_certificate": None}, "trust_any_server"),
        ({"security_mode": "Sign"}, r"offers Basic256Sha256 \(SignAndEncrypt\)"),
        ({"private_key": "absent.pem"}, "private_key: cannot be read"),
        ({"root": "ns=2;s=Absent"}, "has no node"),
    ],
)
def test_a_mistake_in_the_file_is_named(device, keys, message):
    with pytest.raises(InputError, match=message):
        asyncio.run(device.source(**keys).check())


@pytest.mark.parametrize("cap_is_on", ["a subscription", "the server"])
def test_a_cap_on_monitored_items_takes_more_subscriptions_or_names_the_tag(
    device, monkeypatch, cap_is_on
):
    counts = Counter()

    async def capped(answer, request):
        owner = request.SubscriptionId if cap_is_on == "a subscription" else None
        items, room = request.ItemsToCreate, 2 - counts[owner]
        request.ItemsToCreate = items[:room]
        counts[owner] += len(request.ItemsToCreate)
        full = ua.StatusCode(ua.StatusCodes.BadTooManyMonitoredItems)
        return await answer(request) + [ua.MonitoredItemCreateResult(full) for _ in items[room:]]

    intercept(monkeypatch, "create_monitored_items", capped)
    source = device.source(BY_ID + 'ids = ["TIC"]\n', history=False)
    found, missing = until_live(source)
    refused = {"ns=2;s=TIC.SP"} if cap_is_on == "the server" else set()
    assert (set(missing), len(found)) == (refused, 3 - len(refused))
    counts.clear()
    faults = {tag: fault for tag, fault in asyncio.run(source.check()).items() if fault}
    assert faults == dict.fromkeys(
        refused, "the server will not monitor it: BadTooManyMonitoredItems"
    )


@pytest.mark.parametrize(("stated", "expected"), [(2, [2, 1]), (0, [3, 1, 1, 1])])
def test_requests_keep_to_the_servers_limit_stated_or_not(device, monkeypatch, stated, expected):
    sizes = []

    async def limited(answer, request):
        sizes.append(len(request.ItemsToCreate))
        if sizes[-1] > 2:
            raise ua.utils.ServiceError(ua.StatusCodes.BadTooManyOperations)
        return await answer(request)

    intercept(monkeypatch, "create_monitored_items", limited)
    limit = ua.NodeId(
        ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall
    )
    value = ua.DataValue(ua.Variant(stated, ua.VariantType.UInt32))
    device.do(device.server.write_attribute_value(limit, value))
    found, _ = until_live(device.source(BY_ID + 'ids = ["TIC"]\n', history=False))
    assert (len(found), sizes) == (3, expected)


def test_browsing_asks_once_for_each_level(device, monkeypatch):
    sizes = []

    async def counted(answer, request):
        sizes.append(len(request.NodesToBrowse))
        return await answer(request)

    intercept(monkeypatch, "browse", counted)
    asyncio.run(device.source(root="ns=2;s=TIC").check())
    assert sizes == [1, 3]


@pytest.mark.parametrize("refused_from", [START, START + 60])
def test_a_tag_whose_history_is_refused_is_named_and_goes_live(
    device, monkeypatch, caplog, refused_from
):
    async def refusing(answer, request):
        is_late = request.HistoryReadDetails.StartTime.timestamp() >= refused_from
        if is_late and request.NodesToRead[0].NodeId.Identifier == "TIC.OP":
            return [ua.HistoryReadResult(ua.StatusCode(ua.StatusCodes.BadTimestampNotSupported))]
        return await answer(request)

    intercept(monkeypatch, "history_read", refusing)
    found, _ = until_live(device.source(root="ns=2;s=TIC"))
    assert "(BadTimestampNotSupported): ns=2;s=TIC.OP" in caplog.text
    assert len(found["ns=2;s=TIC.PV"]) >= 300
    *before, live = sorted(found["ns=2;s=TIC.OP"].items())
    assert live == (START + 299, RECORD["u"][299])
    assert not before if refused_from == START else np.isnan(before[-1][1])


def test_a_history_that_never_answers_is_given_up(device, monkeypatch, caplog):
    async def unanswered(*_):
        raise TimeoutError

    monkeypatch.setattr(UaClient, "history_read", unanswered)
    source = device.source(root="ns=2;s=TIC")
    for _ in range(3):
        with pytest.raises(OutageError, match="history does not answer"):
            until_live(source)
    assert len(until_live(source)[0]) == 3
    assert "live values only" in caplog.text


def test_no_value_is_held_through_the_time_before_the_server_started(device, name):
    device.do(device.add(name))
    now = round(time.time())
    write(device, f"{name}.PV", now, 7)
    found, _ = until_live(device.source(BY_ID + f'ids = ["{name}", "TIC"]\n'))
    np.testing.assert_equal(
        found[f"ns=2;s={name}.PV"], {START: RECORD["y"][0], START + 0.5: np.nan, now: 7}
    )


def test_a_fast_devices_history_is_read_to_its_end_or_the_servers_time_is_used(device, name):
    device.do(device.add(name))
    now, loops, tag = round(time.time()), BY_ID + f'ids = ["{name}"]\n', f"ns=2;s={name}.PV"
    for ahead in (200, 400, 600):
        write(device, f"{name}.PV", now + ahead, ahead)
    found, _ = until_live(device.source(loops), now)
    assert {t - now: value for t, value in found[tag].items() if t > now} == {
        200: 200,
        400: 400,
        600: 600,
    }
    found, _ = until_live(device.source(loops, time="server"), now)
    assert list(found[tag].items()) == [(pytest.approx(now, abs=60), 600)]


def read(data, **keys):
    plant = Plant(loops=[{"id": "a", "u": "u", "y": "y", "mode": "mode"}])
    return event(
        "mode", data, SourceConfig(kind="opcua", url="opc.tcp://127.0.0.1:1", **keys), plant
    )


def test_time_is_the_sources_then_the_servers_then_arrival():
    first, second = (datetime.fromtimestamp(START + k, UTC) for k in (0, 1))
    for source, expected in ((first, START), (None, START + 1), (ua.get_win_epoch(), START + 1)):
        data = ua.DataValue(ua.Variant(5.0), SourceTimestamp=source, ServerTimestamp=second)
        assert read(data) == (expected, 5)
    assert read(ua.DataValue(ua.Variant(5.0)))[0] == pytest.approx(time.time(), abs=5)
    assert read(data, time="arrival")[0] == pytest.approx(time.time(), abs=5)


def test_a_mode_may_be_text():
    assert read(ua.DataValue(ua.Variant("Manual Lock")))[1] == 0


@pytest.mark.parametrize(
    ("status", "strict", "lenient"),
    [("GoodLocalOverride", 5, 5), ("Uncertain", np.nan, 5), ("BadSensorFailure", np.nan, np.nan)],
)
def test_status_decides_what_is_missing(status, strict, lenient):
    data = ua.DataValue(ua.Variant(5.0), ua.StatusCode(getattr(ua.StatusCodes, status)))
    np.testing.assert_equal(
        [read(data)[1], read(data, accept_uncertain=True)[1]], [strict, lenient]
    )


def test_a_refused_tag_is_asked_for_again_and_no_subscription_would_linger(device, monkeypatch):
    rooms, lifetimes = iter([2]), []

    async def crowded_at_first(answer, request):
        items, room = request.ItemsToCreate, next(rooms, 0 if is_full else 3)
        request.ItemsToCreate = items[:room]
        full = ua.StatusCode(ua.StatusCodes.BadTooManyMonitoredItems)
        return await answer(request) + [ua.MonitoredItemCreateResult(full) for _ in items[room:]]

    usual = UaClient.create_subscription

    async def slow(client, request, callback):
        request.RequestedPublishingInterval = 2000 if len(lifetimes) < 2 else 200
        lifetimes.append(2 * request.RequestedLifetimeCount)
        return await usual(client, request, callback)

    async def main():
        nonlocal is_full
        source = device.source(BY_ID + 'ids = ["TIC"]\n', history=False)
        async with asyncio.timeout(30), aclosing(source.batches(START)) as batches:
            assert list((await anext(batches)).missing) == ["ns=2;s=TIC.SP"]
            await anext(batches)
            is_full = False
            while "ns=2;s=TIC.SP" not in [one.tag for one in (await anext(batches)).events]:
                pass

    is_full = True
    intercept(monkeypatch, "create_monitored_items", crowded_at_first)
    monkeypatch.setattr(UaClient, "create_subscription", slow)
    monkeypatch.setattr(changes, "RETRY_EVERY", 0)
    asyncio.run(main())
    assert lifetimes[:2] == [60, 30]


def test_what_a_queue_of_one_may_have_dropped_is_missing(device, name, monkeypatch, caplog):
    async def one_value(answer, request):
        for item in request.ItemsToCreate:
            item.RequestedParameters.QueueSize = 1
        return await answer(request)

    usual = UaClient.create_subscription

    async def each_second(client, request, callback):
        request.RequestedPublishingInterval = 1000
        return await usual(client, request, callback)

    async def main():
        source = device.source(f'{BY_ID}ids = ["{name}"]\nsample_time = 0.25\n', history=False)
        async with asyncio.timeout(30), aclosing(source.batches(START)) as batches:
            await anext(batches)
            found = []
            for t in (START + 10, START + 11):
                await asyncio.to_thread(write, device, f"{name}.PV", t, t)
                while not (events := (await anext(batches)).events):
                    pass
                found += zip(events[0].t - START, np.isnan(events[0].value), strict=True)
            return found

    device.do(device.add(name))
    intercept(monkeypatch, "create_monitored_items", one_value)
    monkeypatch.setattr(UaClient, "create_subscription", each_second)
    assert asyncio.run(main()) == [(9, True), (10, False), (10.25, True), (11, False)]
    assert "only a tag's last change every 1 s" in caplog.text
