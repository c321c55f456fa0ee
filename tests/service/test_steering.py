"""Setting θ and P through a server."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from loopid import InputError, Loop
from loopid.reports.process import Findings
from loopid_client import Client, ServiceError
from loopid_service.analysis.steering import rebased
from tests.support.cluster import Nats
from tests.support.plants import loop_of, open_loop, part
from tests.support.server import NO_REVIEWS, Server, eventually

FIXED = {"model": {"na": 1, "nb": 2, "nk": 8}}
THETA = [-0.5, 1.0, 1.0, 3.0]


def by_user(events):
    return [event for event in events if event.source == "user"]


@pytest.mark.parametrize(
    ("spec", "change"),
    [
        ({}, {"inflate": 100}),
        (FIXED, {"theta": np.array(THETA), "p": np.eye(4)}),
        ({"model": {"kind": "armax"}}, {"p": 2.0, "inflate": 3.0}),
        ({"model": {"kind": "neural"}}, {"inflate": 10}),
    ],
    ids=["default", "fixed", "armax", "neural"],
)
def test_the_loop_carries_on_as_the_librarys_does(client, name, spec, change):
    record = open_loop(n=900)
    loop = loop_of(part(record, 0, 800), spec)
    client.create(name, spec)
    client.send(name, **part(record, 0, 800))
    before = client.model(name), client.health(name)
    assert client.set_estimator(name, **change) == loop.set_estimator(**change) != before[0]
    assert (client.model(name), client.health(name)) == (loop.model(), loop.health())
    [event] = by_user(client.events(name))
    assert (event.code, event.t) == ("plant_changed", 799)
    client.send(name, **part(record, 800, 900))
    loop.update(**part(record, 800, 900))
    assert client.model(name) == loop.model()


@pytest.mark.awaits_review
def test_the_list_and_a_subscriber_hear_of_it_with_no_new_sample(client, name):
    client.create(name, FIXED)
    client.send(name, **open_loop())
    fit = client.health(name).fit.simulation
    client.performance(name, fresh=True), client.process(name, fresh=True)
    updates = client.subscribe(name, interval=0.1)
    next(updates)
    client.set_estimator(name, theta=THETA)
    eventually(lambda: client.loops(q=name).loops[0].fit != fit)
    assert next(u for u in updates if by_user(u.events)).model.theta == pytest.approx(THETA)
    updates.close()


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({}, "body"),
        ([], "body"),
        ({"theta": [1, 2]}, "theta"),
        ({"theta": [1, 2, 3, None]}, "theta.3"),
        ({"p": [1, 2]}, "p"),
        ({"p": -1}, "p"),
        ({"p": [[1, 2, 3, 4]] * 4}, "p"),
        ({"p": [[1], [1, 2]]}, "p"),
        ({"inflate": 0}, "inflate"),
        ({"inflate": "10"}, "inflate"),
        ({"forgetting": 0.9}, "forgetting"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(client, http, name, body, field):
    client.create(name, FIXED)
    client.send(name, **open_loop(n=100))
    before = client.model(name)
    answer = http.post(f"/v1/loops/{name}/estimator", json=body)
    assert (answer.status_code, answer.json()["field"]) == (422, field)
    assert (client.model(name), by_user(client.events(name))) == (before, [])


def test_an_unknown_loop_and_a_factor_that_is_no_number_are_refused(client, name):
    with pytest.raises(ServiceError, match="404"):
        client.set_estimator(name, inflate=10)
    with pytest.raises(InputError, match="inflate"):
        client.set_estimator(name, p=1.0, inflate=np.nan)


def test_a_review_under_way_loses_neither_its_own_events_nor_the_users(client, name):
    client.send(name, **open_loop(n=8000))
    with ThreadPoolExecutor(1) as thread:
        review, count = thread.submit(client.process, name, fresh=True), 0
        while count < 150 and not (count and review.done()):
            client.set_estimator(name, inflate=1.01)
            count += 1
            time.sleep(0.02)
        assert review.result().trusted
    events = client.events(name, retunings=True)
    assert len(by_user(events)) == count
    assert [event.code for event in events].count("trusted") == 1
    assert [event.id for event in events] == list(range(1, count + 2))


def test_events_that_users_may_have_seen_keep_their_ids():
    start = Findings().with_event("trusted", "old")
    reviewed = start.with_event("untrusted", "found")
    merged = rebased(reviewed, start, start.with_event("plant_changed", "set"))
    assert [(e.id, e.message) for e in merged.events] == [(1, "old"), (2, "set"), (3, "found")]


@pytest.fixture(params=["store", "cluster"])
def own_server(request, tmp_path):
    if request.param == "store":
        with Server(tmp_path, *NO_REVIEWS) as server:
            yield server
        return
    with (
        Nats(tmp_path, 1) as nats,
        Server(
            tmp_path, "--nats", nats.urls, "--replicas", 1, "--partitions", 2, *NO_REVIEWS
        ) as node,
    ):
        yield node


def test_a_change_and_late_outputs_have_the_same_bits_after_a_kill(own_server):
    record, t = open_loop(n=600), np.arange(600.0)
    lab = {"sample_time": 1.0, "model": {"kind": "fir", "nb": 4}, "late_outputs": 100.0}
    late = {"t": t[520:560:4], "u": [None] * 10, "y": record["y"][520:560:4]}
    unmeasured = {"t": t, "u": record["u"], "y": np.where(t < 500, record["y"], np.nan)}
    steered, waiting = loop_of(part(record, 0, 500), FIXED), loop_of(unmeasured, lab)
    steered.set_estimator(theta=THETA, inflate=1e4)
    steered.update(**part(record, 500, 600))
    before = waiting.theta
    waiting.update(**late)
    assert (waiting.theta != before).all()
    with Client(own_server.url) as client:
        client.create("steered", FIXED), client.create("lab", lab)
        client.send("steered", **part(record, 0, 500))
        client.set_estimator("steered", theta=THETA, inflate=1e4)
        client.send("steered", **part(record, 500, 600))
        client.send("lab", **unmeasured)
        assert client.send("lab", **late).accepted == 10
        for end in (own_server.kill, own_server.stop):
            end()
            own_server.start()
            assert client.send("lab", **late).duplicates == 10
            for name, loop in (("steered", steered), ("lab", waiting)):
                assert (client.model(name), client.covariance(name)) == (
                    loop.model(),
                    loop.covariance(),
                )
            assert len(by_user(client.events("steered"))) == 1
        assert Loop.from_state(client.export_state("steered")).model() == steered.model()
