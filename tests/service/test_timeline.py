"""One account of a loop: its timeline, its days, and faults on which every report agrees."""

import asyncio
from itertools import permutations

import pytest

from loopid import InputError
from loopid_client import AsyncClient, Client
from tests.support.loops import operated
from tests.support.plants import days_of, loop_of, part
from tests.support.server import NO_REVIEWS, Server, full_disk, linux


def is_sticky(report):
    return any(reason.code == "valve_stiction" for reason in report.reasons)


def downtime(timeline):
    return [(one.start, one.end) for one in timeline.episodes if one.kind == "down"]


@pytest.fixture(scope="module")
def unhurried(tmp_path_factory):
    """It reviews nothing unasked."""
    with Server(tmp_path_factory.mktemp("unhurried"), *NO_REVIEWS) as server:
        yield server


def test_the_timeline_is_the_librarys_and_can_be_narrowed(client, http, name):
    client.send(name, **days_of(3))
    assert client.timeline(name, fresh=True) == loop_of(days_of(3)).timeline()
    narrow = client.timeline(name, start="1970-01-02T01:00", end=100_000)
    assert (len(narrow.episodes), downtime(narrow)) == (1, [(86_400, 172_800)])
    with pytest.raises(InputError, match="start"):
        client.timeline(name, start="noon")
    assert http.get(f"/v1/loops/{name}/timeline?end=noon").status_code == 422
    assert http.get(f"/v1/loops/{name}-not/timeline").status_code == 404


def test_running_arrives_by_every_way_of_sending(standalone, name):
    record, ids = part(days_of(3), 60, 150), [f"{name} {k}" for k in range(5)]
    rows = [{key: column[k] for key, column in record.items()} for k in range(90)]
    rows = [{key: [value.item()] for key, value in row.items()} for row in rows]

    async def send():
        async with AsyncClient(standalone.url) as client:
            await client.filter(ids[0], **record)
            return await client.timeline(ids[0])

    assert downtime(asyncio.run(send())) == [(86_400, 172_800)]
    with Client(standalone.url) as client:
        client.filter(ids[1], **record)
        with client.stream() as stream:
            stream.send(ids[2], **record)
            for row in rows:
                stream.scan([ids[3]], **row)
                client.scan([ids[4]], **row)
        assert [downtime(client.timeline(one)) for one in ids] == [[(86_400, 172_800)]] * 5


def test_fresh_reports_agree_about_a_fault_in_any_order(unhurried, name):
    """The first report is made before the valve shows its fault."""
    record = operated("valve", n=1500)
    with Client(unhurried.url) as client:
        for order in list(permutations([client.health, client.process, client.performance]))[::2]:
            client.send(name, **part(record, 0, 40))
            assert not any(is_sticky(ask(name, fresh=True)) for ask in order)
            client.send(name, **part(record, 40, 1500))
            assert is_sticky(order[0](name, fresh=True))
            [line], [rank] = client.loops(q=name).loops, client.plant(q=name).ranking
            assert line.verdict == rank.verdict == "valve"
            assert all(is_sticky(ask(name, fresh=True)) for ask in order[1:])
            client.delete(name)


def test_a_little_news_outdates_no_fresh_report(unhurried, name):
    record = operated("good", n=1500)
    with Client(unhurried.url) as client:
        client.send(name, **part(record, 0, -3))
        assert client.health(name, fresh=True).faults_as_of == record["t"][-4]
        client.send(name, **part(record, -3, None))
        assert client.health(name).faults_as_of == record["t"][-4]
        client.process(name, fresh=True)
        assert client.health(name).faults_as_of == client.performance(name).as_of == record["t"][-1]


def test_health_keeps_its_own_survey_and_the_other_reports_follow_it(unhurried, name):
    record = operated("valve", n=1500)
    with Client(unhurried.url) as client:
        client.send(name, **part(record, 0, 40))
        assert not is_sticky(client.performance(name))
        for start, stop in ((40, 1490), (1490, 1495), (1495, 1500)):
            client.send(name, **part(record, start, stop))
            health = client.health(name)
            assert (health.samples, health.faults_as_of) == (stop, record["t"][1489])
        updates = client.subscribe(name)
        update = next(updates)
        updates.close()
        assert all(map(is_sticky, (health, update.health, update.process, update.performance)))


@linux
def test_health_finds_a_fault_on_a_full_disk(unhurried, name):
    with Client(unhurried.url, retry_for=0) as client:
        client.send(name, **operated("valve", n=1500))
        with full_disk(unhurried):
            assert is_sticky(client.health(name))
            assert is_sticky(client.health(name, fresh=True))
    with Client(unhurried.url) as client:
        client.delete(name)


def test_days_outlast_a_kill_and_an_export(unhurried, name):
    """Seventy days fill the slots of the closed ones, and go round."""
    record, expected = days_of(70), loop_of(days_of(70)).performance().days
    with Client(unhurried.url) as client:
        for start in range(0, 72 * 70, 504):
            client.send(name, **part(record, start, start + 504))
        unhurried.kill()
        unhurried.start()
        client.import_state(f"{name} copy", client.export_state(name))
        assert len(expected) > 60
        for loop in (name, f"{name} copy"):
            assert client.performance(loop, fresh=True).days == expected
