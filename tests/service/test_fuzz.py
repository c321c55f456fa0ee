"""Generated requests and frames: no 5xx, no hang, and a refusal changes nothing."""

import json
import os
from contextlib import contextmanager

import numpy as np
import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from websockets.sync.client import connect

from loopid_client import Client
from tests.support.reference import recursive

# Multiplies the number of cases, for a longer search.
EFFORT = int(os.environ.get("FUZZ_EFFORT", "1"))
LOOP = "known"
ANSWER_TIMEOUT = 20


class Plant:
    """A server with one identified loop, which is put back after each change."""

    def __init__(self, server, client, http):
        self.server, self.client, self.http = server, client, http
        random = np.random.default_rng(0)
        u = np.repeat(random.normal(size=30), 20)
        y = lfilter([0, 0, 0.4], [1, -0.8], u) + 0.02 * random.normal(size=len(u))
        client.send(LOOP, t=np.arange(len(u)), u=u, y=y)
        client.process(LOOP, fresh=True)
        client.pin_baseline(LOOP, force=True)
        self._export = client.export_state(LOOP)
        self.restore()

    def state(self):
        return self.client.loops().total, recursive(self.client.export_state(LOOP))

    def restore(self):
        self.client.import_state(LOOP, self._export, replace=True)
        self.before = self.state()


@contextmanager
def plant_on(server):
    with Client(server.url, retry_for=0) as client, server.http() as http:
        others = {line.id for line in client.loops(limit=10_000).loops}
        yield Plant(server, client, http)
        for line in client.loops(limit=10_000).loops:
            if line.id not in others:
                client.delete(line.id)


@pytest.fixture
def plant(server):
    with plant_on(server) as plant:
        yield plant


@pytest.fixture
def plants(reviewing_standalone, cluster):
    with plant_on(reviewing_standalone) as one, plant_on(cluster) as other:
        yield one, other


def test_requests_from_the_openapi_spec(plants):
    """Making a request costs more than answering it, so each goes to both back ends."""
    schema = schemathesis.openapi.from_dict(plants[0].http.get("/openapi.json").json())
    statuses = []

    def call(case, plant):
        answer = case.call(
            base_url=plant.server.url,
            timeout=ANSWER_TIMEOUT,
            proxies={"no_proxy": "*"},
            allow_redirects=False,
        )
        statuses.append(answer.status_code)
        assert answer.status_code < 500
        if answer.status_code >= 400:
            assert plant.state() == plant.before
        elif case.method.upper() != "GET":
            plant.restore()

    def search(operation, mode):
        @settings(
            max_examples=(6 if operation.body else 2) * EFFORT,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(operation.as_strategy(generation_mode=mode))
        def send(case):
            if "id" in (case.path_parameters or {}) and len(statuses) // len(plants) % 4:
                case.path_parameters["id"] = LOOP
            if operation.path == "/v1/plant" and "fresh" in (case.query or {}):
                case.query["q"] = LOOP  # or it would wait for reviews of every other test's loops
            for plant in plants:
                call(case, plant)

        send()

    for result in schema.get_all_operations():
        operation = result.ok()
        search(operation, schemathesis.GenerationMode.POSITIVE)
        if operation.body or operation.query:
            search(operation, schemathesis.GenerationMode.NEGATIVE)
    print({status: statuses.count(status) for status in set(statuses)})
    assert statuses.count(200) > len(statuses) / 5


numbers = st.floats(allow_nan=False, allow_infinity=False) | st.integers(0, 2000) | st.none()
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=3)
    ),
    max_leaves=6,
)


@st.composite
def near_misses(draw):
    """A sound frame with up to two fields spoilt or dropped."""
    count = draw(st.integers(0, 3))
    column = st.lists(numbers, min_size=count, max_size=count)
    ids = st.sampled_from([LOOP, LOOP, "other"])
    frame = {"seq": 1, "u": draw(column), "y": draw(column)}
    frame |= draw(st.fixed_dictionaries({}, optional={"t": column, "sp": column}))
    frame |= (
        {"loop": draw(ids)} if draw(st.booleans()) else {"loops": [draw(ids) for _ in range(count)]}
    )
    names = st.sampled_from([*frame, "auto", "weight", "extra"])
    for name in draw(st.lists(names, max_size=2)):
        frame[name] = draw(anything)
        if draw(st.integers(0, 4)) == 4:
            del frame[name]
    return json.dumps(frame)


@pytest.mark.parametrize(
    "frames",
    [near_misses(), anything.map(json.dumps) | st.text() | st.binary()],
    ids=["near", "wild"],
)
def test_every_frame_gets_one_answer(plant, frames):
    plant.restore()
    with connect(f"ws://127.0.0.1:{plant.server.port}/v1/stream", proxy=None) as socket:

        @settings(max_examples=60 * EFFORT, phases=[Phase.generate])
        @given(frames)
        def send(frame):
            socket.send(frame)
            reply = json.loads(socket.recv(ANSWER_TIMEOUT))
            if "error" in reply:
                assert 400 <= reply["error"]["status"] < 500
                assert plant.state() == plant.before
            else:
                assert plant.client.model(LOOP).samples >= 600
                plant.restore()

        send()
