"""A real server under generated sequences of requests, stops and kills, with `Loop` as the model.

It must always start again, never answer 5xx, and hold exactly what it has acknowledged. For a
longer search: FUZZ_EFFORT=10 FUZZ_SEED=2 pytest tests/service/test_mixed_requests.py
"""

import json
import os
import shutil
import sys
import time
from collections import Counter
from contextlib import closing
from urllib.parse import quote

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from pydantic import ValidationError
from websockets.sync.client import connect

from loopid import InputError, Loop, LoopSpec
from loopid.engine import codec
from loopid_service.storage.backup import back_up
from loopid_tags.files.options import ReadOptions
from loopid_tags.files.reader import read_file
from tests.support import odd_requests as odd
from tests.support.reference import recursive
from tests.support.server import NO_REVIEWS, Server

EFFORT = int(os.environ.get("FUZZ_EFFORT", "1"))
SEED = int(os.environ.get("FUZZ_SEED", "1"))  # whose short search draws files and imports
DAY = 86_400
NAMES = ["a", "b", "TIC 7.PV", "réacteur?%"]
REPORTS = [
    *("model", "covariance", "candidates", "health", "residuals", "events", "parameters"),
    *("process?fresh=true", "simulation", "response/step", "tuning?force=true", "plan"),
]
names = st.sampled_from(NAMES)
# A start costs as much as many requests, so at least two steps lie between restarts.
seldom = precondition(lambda self: self.steps_since_start > 2)


def path(name, rest=""):
    return f"/v1/loops/{quote(name, safe='')}{rest}"


def relabelled(state, spec):
    return codec.encode(spec, *codec.decode(state)[1:])


def fed(states, frames):
    """The states after these samples, and the receipt. With no receipt, all must be refused."""
    after, receipt = dict(states), Counter(accepted=0, duplicates=0)
    for name, fields in frames:
        if max(fields.get("t") or [0]) > time.time() + DAY:
            return states, None
        loop = Loop.from_state(after[name]) if name in after else Loop()
        try:
            receipt.update(loop.update(**fields).model_dump())
        except InputError:
            return states, None
        after[name] = loop.export_state()
    return after, dict(receipt)


class Service(RuleBasedStateMachine):
    """The examples share a server and its store, and each deletes its loops at the end."""

    def __init__(self, server, seen):
        super().__init__()
        self.seen, self.steps_since_start = seen, 2
        self.states = {}  # the model: each loop's export, as the library makes it
        self.sources = {name: odd.Source() for name in NAMES}
        self.exports = [Loop().export_state()]
        self.server = server
        self.http = server.http()

    def teardown(self):
        with closing(self.http):
            # Hypothesis runs a failing example again, which needs a new store.
            if isinstance(sys.exception(), Exception):
                print(self.server.log)
                self.server.kill()
                shutil.rmtree(self.server.data)
                self.server.start()
                return
            for name in self.states:
                self.ask("DELETE", path(name), 204)
        assert "Traceback" not in self.server.log, self.server.log

    def ask(self, method, url, *statuses, **request):
        answer = self.http.request(method, url, **request)
        assert answer.status_code in statuses, answer.text
        return answer

    def spec(self, name):
        return codec.decode(self.states[name])[0] if name in self.states else LoopSpec()

    def held(self, name):
        answer = self.ask("GET", path(name, "/state"), 200, 404)
        return recursive(answer.content) if answer.is_success else None

    def post_samples(self, url, body, frames):
        self.states, receipt = fed(self.states, frames)
        answer = self.ask("POST", url, 200 if receipt else 422, json=body)
        if receipt:
            assert receipt.items() <= answer.json().items()
            self.seen.update(receipt)

    def start_again(self):
        assert "Traceback" not in self.server.log, self.server.log
        self.server.start()
        self.steps_since_start = 0

    @initialize(spec=odd.specs, batch=odd.batches)
    def begin_with_two_loops(self, spec, batch):
        self.put_spec(NAMES[0], spec, replace=False)
        self.send(NAMES[0], [odd.SOUND, batch])
        self.send(NAMES[1], [batch, odd.SOUND])

    @rule(name=names, spec=odd.specs, replace=st.booleans())
    def put_spec(self, name, spec, replace):
        request = {"json": spec, "params": {"replace": replace}}
        try:
            wanted = LoopSpec.model_validate(spec)
        except ValidationError:
            self.ask("PUT", path(name), 422, **request)
            return
        if name not in self.states:
            status, state = 201, Loop(wanted).export_state()
        elif self.spec(name).model_copy(update={"labels": wanted.labels}) == wanted:
            status, state = 200, relabelled(self.states[name], wanted)
        else:
            status, state = (200, Loop(wanted).export_state()) if replace else (409, None)
        self.ask("PUT", path(name), status, **request)
        self.states[name] = state or self.states[name]

    @rule(name=names, batches=st.lists(odd.batches, min_size=1, max_size=4))
    def send(self, name, batches):
        for batch in batches:
            fields = self.sources[name].take(batch, self.spec(name))
            self.post_samples(path(name, "/samples"), fields, [(name, fields)])

    @rule(loops=st.lists(names, min_size=1, max_size=5), batch=odd.batches)
    def scan(self, loops, batch):
        one = batch._replace(count=1)
        frames = [(name, self.sources[name].take(one, LoopSpec())) for name in loops]
        body = {key: [fields[key][0] for _, fields in frames] for key in frames[0][1]}
        self.post_samples("/v1/samples", body | {"loops": loops}, frames)

    @rule(name=names, file=odd.files, replace=st.booleans())
    def upload(self, name, file, replace):
        query = {"u": "OP", "y": "PV", "replace": replace}
        self.ask("POST", "/v1/files/preview", 200, 422, content=file)
        answer = self.ask("POST", path(name, "/file"), 200, 409, 422, params=query, content=file)
        if answer.is_success:
            record = read_file(file, "the file", ReadOptions()).record(["OP"], "PV")
            labels = self.ask("GET", path(name), 200).json()["labels"]
            spec = LoopSpec.model_validate(record.spec.model_dump() | {"labels": labels})
            if name in self.states and not replace:
                loop = Loop.from_state(relabelled(self.states[name], spec))
            else:
                loop = Loop(spec)
            assert answer.json()["accepted"] == loop.update(**record.fields()).accepted
            self.states[name] = loop.export_state()
            self.seen["files"] += 1

    @rule(source=names, name=names, age=st.integers(0, 9), replace=st.booleans())
    def export_and_import(self, source, name, age, replace):
        """The export may be an earlier one, so that the loop goes back in time."""
        if source in self.states:
            self.exports.append(self.ask("GET", path(source, "/state"), 200).content)
        state = self.exports[-1 - age % len(self.exports)]
        status = 201 if name not in self.states else 200 if replace else 409
        self.ask("PUT", path(name, "/state"), status, params={"replace": replace}, content=state)
        if status != 409:
            self.states[name] = recursive(state)
            self.seen["imports"] += 1

    @rule(name=names, spoil=odd.spoilers)
    def import_a_spoilt_state(self, name, spoil):
        """It may be refused, but if it is taken it is a loop like any other."""
        state = spoil(self.states.get(name, self.exports[0]))
        if self.ask(
            "PUT", path(name, "/state?replace=true"), 200, 201, 422, content=state
        ).is_success:
            self.states[name] = Loop.from_state(state).export_state()

    @rule(name=names, action=st.sampled_from(["reset", "delete", "freeze", "resume"]))
    def command(self, name, action):
        request = (
            ("DELETE", path(name)) if action == "delete" else ("POST", path(name, f"/{action}"))
        )
        if name not in self.states:
            self.ask(*request, 404)
            return
        self.ask(*request, 200, 204)
        loop = Loop.from_state(self.states.pop(name))
        if action != "delete":
            getattr(loop, action)()
            self.states[name] = loop.export_state()

    @rule(name=names, reports=st.lists(st.sampled_from(REPORTS), min_size=3, unique=True))
    def read_reports(self, name, reports):
        statuses = (200, 409, 422) if name in self.states else (404,)
        self.ask("PUT", path(name, "/baseline?force=true"), *statuses)
        for report in reports:
            self.ask("GET", path(name, f"/{report}"), *statuses)
        self.ask("GET", "/metrics", 200)

    @seldom
    @rule(how=st.sampled_from(["kill", "stop", "backup"]))
    def restart(self, how):
        if how == "stop":
            assert self.server.stop() == 0
        if how == "backup":
            copy = self.server.folder / "copy"
            assert back_up(self.server.data, copy).damaged == []
        self.server.kill()
        if how == "backup":
            shutil.rmtree(self.server.data)
            copy.rename(self.server.data)
        self.start_again()
        self.seen[how] += 1

    @seldom
    @rule(
        name=names, batches=st.lists(odd.batches, min_size=2, max_size=8), heard=st.integers(0, 3)
    )
    def kill_in_mid_stream(self, name, batches, heard):
        """Each frame is kept whole or not at all, in order, and so is any that was answered."""
        frames = [self.sources[name].take(batch, self.spec(name)) for batch in batches]
        stages = [self.states]
        for fields in frames:
            stages.append(fed(stages[-1], [(name, fields)])[0])
        answered = 0
        with connect(f"ws://127.0.0.1:{self.server.port}/v1/stream", proxy=None) as socket:
            for seq, fields in enumerate(frames, 1):
                socket.send(json.dumps({"seq": seq, "loop": name, **fields}))
            while answered < min(heard, len(frames)):
                reply = json.loads(socket.recv(60))
                assert "ack" in reply or reply["error"]["status"] == 422
                answered = reply.get("ack") or reply["seq"]
            self.server.kill()
        self.start_again()
        held = self.held(name)
        possible = [states for states in stages[answered:] if states.get(name) == held]
        assert possible, "the loop is as after none of the frames since the last answer"
        self.states = possible[0]
        self.seen["kill"] += 1

    @invariant()
    def holds_what_it_acknowledged(self):
        self.steps_since_start += 1
        listed = self.ask("GET", "/v1/loops", 200).json()["loops"]
        assert [line["id"] for line in listed] == sorted(self.states)
        assert [name for name, state in self.states.items() if self.held(name) != state] == []


def test_a_file_with_any_odd_clock_is_held_or_refused(tmp_path):
    """The short search below may draw no file at all."""
    with Server(tmp_path, *NO_REVIEWS) as server:
        service = Service(server, Counter())
        for index, clock in enumerate(odd.CLOCKS):
            file = odd.csv(odd.SOUND._replace(clock=clock, count=40), True, index % 2)
            service.upload(clock, file, replace=False)
        service.restart("kill")
        service.holds_what_it_acknowledged()
        assert "sound" in service.states
        service.teardown()


@pytest.mark.timeout(300 * EFFORT)
def test_the_server_holds_what_it_acknowledged_and_always_starts_again(tmp_path):
    seen = Counter()
    search = settings(
        max_examples=5 * EFFORT,
        stateful_step_count=min(10 * EFFORT, 40),
        phases=[Phase.generate],  # Shrinking would take minutes, and kills are not repeatable.
        suppress_health_check=list(HealthCheck),
    )
    with Server(tmp_path, "--checkpoint-bytes", 1 << 16) as server:
        run_state_machine_as_test(seed(SEED)(lambda: Service(server, seen)), settings=search)
    print(dict(seen))
    assert seen["accepted"]
    assert seen["kill"] + seen["stop"] + seen["backup"]
