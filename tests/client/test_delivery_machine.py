"""Both clients, through a gateway that fails, to a server that refuses, fills its disk and dies.

For a longer run than the suite's: LOOPID_DELIVERY_RUNS=200 pytest THIS_FILE
"""

import asyncio
import os
import threading
import time
import uuid
from contextlib import ExitStack, contextmanager

from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    rule,
    run_state_machine_as_test,
)

from loopid import Loop
from loopid.models.arx import LONG_CALL
from loopid.reports.service import UNCONFIRMED
from loopid_client import AsyncClient, Client, ConnectError, ServiceError
from tests.support.gateway import BODIES, Gateway
from tests.support.reference import recursive
from tests.support.server import NO_REVIEWS, Server, full_disk, linux

RUNS = int(os.environ.get("LOOPID_DELIVERY_RUNS", "6"))
SPEC = {"sample_time": 1, "inputs": ["a", "b"], "model": {"na": 1, "nb": 1, "nk": 1}}
FAR_AHEAD = 9e10
SECONDS = st.sampled_from([0.02, 0.1, 0.3])


def signals(times, is_swapped=False):
    """Every sample has values of its own, so a model shows which were stored."""
    u = {"a": [t * 7 % 11 for t in times], "b": [t * 5 % 13 for t in times]}
    return {"u": dict(reversed(u.items())) if is_swapped else u, "y": [t * 3 % 17 for t in times]}


class Blocking:
    """An async client or stream, called from another thread than its event loop's."""

    def __init__(self, inner, loop):
        self._inner, self._loop = inner, loop

    def __getattr__(self, name):
        def call(*args, **kwargs):
            work = getattr(self._inner, name)(*args, **kwargs)
            return asyncio.run_coroutine_threadsafe(work, self._loop).result()

        return call

    def stream(self):
        return Blocking(self._inner.stream(), self._loop)

    def __enter__(self):
        self.__getattr__("__aenter__")()
        return self

    def __exit__(self, *error):
        self.__getattr__("__aexit__")(*error)


@contextmanager
def event_loop_in_a_thread():
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    yield loop
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


class Delivery(RuleBasedStateMachine):
    def __init__(self, server, restarts):
        super().__init__()
        self.server, self.restarts, self.stack = server, restarts, ExitStack()
        self.gateway = self.stack.enter_context(Gateway(server.port))
        self.direct = self.stack.enter_context(Client(server.url))
        *self.loops, self.untimed = (uuid.uuid4().hex for _ in range(3))
        for loop in (*self.loops, self.untimed):
            self.direct.create(loop, SPEC)
        self.sent = {loop: [] for loop in self.loops}  # less what errors have named as not stored
        self.clock, self.stream, self.upset = 0, None, None

    @initialize(is_async=st.booleans(), retry_for=st.sampled_from([60, 60, 0.15]))
    def connect(self, is_async, retry_for):
        client = (AsyncClient if is_async else Client)(self.gateway.url, retry_for=retry_for)
        if is_async:
            client = Blocking(client, self.stack.enter_context(event_loop_in_a_thread()))
        self.client = self.stack.enter_context(client)
        self.stream = self.client.stream().__enter__()

    @rule(
        which=st.integers(0, 1),
        sizes=st.sampled_from([[1], [1] * 90, [3, 1, 2] * 10, [300, 1, 1], [5000]]),
        spoilt=st.none() | st.integers(0, 89),
        how=st.sampled_from(["stamp", "inputs", "order of inputs"]),
    )
    def send(self, which, sizes, spoilt, how):
        for call, size in enumerate(sizes):
            loop, times = self.loops[which], self._times(size)
            is_spoilt = spoilt is not None and call == spoilt % len(sizes)
            if is_spoilt and how == "stamp":
                times[-1] += FAR_AHEAD
            fields = signals(times, is_swapped=is_spoilt)
            if is_spoilt and how == "inputs":
                fields["u"] = fields["u"]["a"]
            self.sent[loop] += times
            with self._told():
                self.stream.send(loop, t=times, **fields)

    @rule(count=st.integers(1, 5), is_spoilt=st.booleans())
    def scan(self, count, is_spoilt):
        for call, t in enumerate(self._times(count)):
            times = [t + FAR_AHEAD * (is_spoilt and not call), t]
            for loop, own in zip(self.loops, times, strict=True):
                self.sent[loop].append(own)
            with self._told():
                self.stream.scan(self.loops, t=times, **signals(times))

    @rule()
    def send_without_times(self):
        before, possible = self.direct.model(self.untimed).samples, {3}
        try:
            self.client.send(self.untimed, **signals([1, 2, 3]))
        except (ServiceError, ConnectError) as error:
            is_sure = isinstance(error, ServiceError) and error.problem.type != UNCONFIRMED
            possible = {0} if is_sure else {0, 3}
        assert self.direct.model(self.untimed).samples - before in possible

    @rule(is_leaving=st.booleans())
    def wait(self, is_leaving):
        with self._told():
            self._leave() if is_leaving else self.stream.flush()
        self.stream = self.stream or self.client.stream().__enter__()

    @rule(direction=st.sampled_from(["requests", "replies"]), seconds=SECONDS)
    def delay(self, direction, seconds):
        self.gateway.delay(direction, seconds)

    @rule(seconds=st.just(0) | SECONDS)
    def cut(self, seconds):
        self.gateway.turn_away(seconds)

    @rule(media_type=st.sampled_from(list(BODIES)))
    def lose_a_reply(self, media_type):
        self.gateway.lose_next_reply(media_type)

    @rule(seconds=SECONDS)
    def fill_the_disk(self, seconds):
        def fill():
            with full_disk(self.server):
                time.sleep(seconds)

        self._meanwhile(fill)

    @rule()
    def restart(self):
        if next(self.restarts, None) is not None:
            self._meanwhile(lambda: (self.server.kill(), self.server.start()))

    def teardown(self):
        with self.stack:
            if self.stream:
                with self._told():
                    self._leave()
            self._meanwhile(lambda: None)
            for loop, times in self.sent.items():
                local = Loop(SPEC)
                for start in range(0, len(times), LONG_CALL):  # or it would compile for this size
                    own = times[start : start + LONG_CALL]
                    local.update(t=own, **signals(own))
                assert self.direct.model(loop).samples == len(times)
                assert recursive(self.direct.export_state(loop)) == recursive(local.export_state())

    def _times(self, count):
        self.clock += count
        return list(range(self.clock - count, self.clock))

    def _meanwhile(self, upset):
        if self.upset:
            self.upset.join()
        self.upset = threading.Thread(target=upset)
        self.upset.start()

    def _leave(self):
        stream, self.stream = self.stream, None
        stream.__exit__(None, None, None)

    @contextmanager
    def _told(self):
        """Strike out what an error names as not stored, and resend what it leaves in doubt."""
        try:
            yield
        except (ServiceError, ConnectError) as error:
            for loop, times, reason in error.undelivered:
                assert any(word in reason for word in ("ahead", "keys", "not queued", "not ack"))
                if "not acknowledged" in reason:
                    self._resend(loop, times)
                else:
                    self._strike(loop, times)
            if isinstance(error, ConnectError) and self.stream:
                self.stream.__exit__(type(error), error, None)
                self.stream = self.client.stream().__enter__()

    def _resend(self, loop, times):
        """Those that the server has passed by are stored already, or were refused unheard."""
        self._meanwhile(lambda: None)
        self._strike(loop, [t for t in times if t > FAR_AHEAD])
        times = [t for t in times if t < FAR_AHEAD]
        self.direct.send(loop, t=times, **signals(times))

    def _strike(self, loop, times):
        gone = set(times)
        assert gone <= set(self.sent[loop])
        self.sent[loop] = [t for t in self.sent[loop] if t not in gone]


@linux
def test_what_is_stored_and_what_errors_name_is_what_was_sent(tmp_path):
    runs = settings(max_examples=RUNS, stateful_step_count=25, phases=[Phase.generate])
    with Server(tmp_path, *NO_REVIEWS) as server:
        restarts = iter(range(RUNS // 4))
        run_state_machine_as_test(lambda: Delivery(server, restarts), settings=runs)
        assert "Traceback" not in server.log
