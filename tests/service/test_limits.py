"""Each limit refuses within a second, on a server whose memory is capped."""

import gzip
import json
import resource
import socket
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from tests.support.server import Server, eventually

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")

LIMIT = 16 << 20
HEADROOM = 512 << 20
CONNECTIONS = 20
TIMEOUT = 0.8
SAMPLES, SPEC = ("POST", "/v1/loops/a/samples"), ("PUT", "/v1/loops/a")


def repeated(before, item, after, size=LIMIT - 100):
    return before + item * (size // len(item)) + after


BODIES = {
    "size": (SAMPLES, lambda: b" " * (LIMIT + 1), 413),
    "chunks": (SAMPLES, lambda: iter([b" " * (1 << 20)] * 17), 413),
    "nesting": (SAMPLES, lambda: repeated(b'{"u":', b"[", b""), 422),
    "short nesting": (SAMPLES, lambda: b'{"y":1,"u":' + b"[" * 2000 + b"]" * 2000 + b"}", 422),
    "keys": (SAMPLES, lambda: b"{%s}" % b",".join(b'"%d":0' % k for k in range(1_400_000)), 422),
    "lists": (SAMPLES, lambda: repeated(b'{"u":[', b"[],", b"0]}"), 422),
    "values": (SAMPLES, lambda: repeated(b'{"y":1,"u":[', b"0,", b"0]}"), 422),
    # These two stay just under the limit on values, and so are parsed.
    "strings": (SAMPLES, lambda: repeated(b'{"y":1,"u":[', b'"ab",', b"0]}", 10_000_000), 422),
    "nulls": (SAMPLES, lambda: repeated(b'{"y":1,"u":[', b"null,", b"0]}", 10_000_000), 422),
    "escapes": (SAMPLES, lambda: repeated(b'{"y":1,"u":"', b'\\"', b'"}'), 422),
    "long spec": (SPEC, lambda: repeated(b'{"model":{"nb":[', b"-1,", b"0]}}"), 422),
    "wrong spec": (SPEC, lambda: repeated(b'{"model":{"nb":[', b"-1,", b"0]}}", 59_000), 422),
    "order": (SPEC, lambda: b'{"model":{"na":1000000000}}', 422),
    "state": (("PUT", "/v1/loops/a/state"), lambda: bytes(LIMIT), 422),
    "loops": (
        ("POST", "/v1/samples"),
        lambda: json.dumps(
            {"loops": [*map(str, range(100_001))], "u": [0] * 100_001, "y": [0] * 100_001}
        ),
        409,
    ),
}


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    flags = ["--max-connections", CONNECTIONS, "--request-timeout", TIMEOUT]
    with Server(tmp_path_factory.mktemp("capped"), *flags) as server:
        pages = int(Path(f"/proc/{server.process.pid}/statm").read_text().split()[5])
        cap = pages * resource.getpagesize() + HEADROOM
        resource.prlimit(server.process.pid, resource.RLIMIT_DATA, (cap, cap))
        yield server
        with server.http() as http:
            assert [loop["id"] for loop in http.get("/v1/loops").json()["loops"]] in ([], ["zip"])
        assert "Traceback" not in server.log


@pytest.fixture
def http(capped):
    with capped.http() as connection:
        yield connection


@contextmanager
def within(seconds=1.0):
    """Prints the time for `pytest -s`. The bound only catches a stall: machines differ."""
    began = time.monotonic()
    yield
    took = time.monotonic() - began
    print(f"took {took:.3f} s")
    assert took < 10 * seconds


def dial(server):
    return socket.create_connection(("127.0.0.1", server.port), timeout=5)


@pytest.mark.parametrize("case", BODIES)
def test_a_body_over_a_limit_is_refused(http, case):
    route, make, status = BODIES[case]
    body = make()
    with within():
        assert http.request(*route, content=body).json()["status"] == status


def test_gzip_is_unpacked_up_to_the_limit(http):
    def post(body):
        return http.post(
            "/v1/loops/zip/samples", content=body, headers={"Content-Encoding": "gzip"}
        )

    good, huge = gzip.compress(b'{"u": 1, "y": 2}'), gzip.compress(bytes(4 * LIMIT))
    with within():
        assert post(huge).status_code == 413
    assert [post(body).status_code for body in (good[:-3], b"{}", good)] == [400, 400, 200]


def test_brackets_in_text_are_not_structure(http):
    ids = [f'FIC[{k}]:"{{\\' for k in range(20_000)]
    assert http.post("/v1/samples", json={"loops": ids, "u": 0, "y": 0}).json()["field"] == "y"


def test_frames_have_the_limits_of_bodies(capped):
    with connect(f"ws://127.0.0.1:{capped.port}/v1/stream", proxy=None) as stream:
        with within():
            stream.send(BODIES["lists"][1](), text=True)
            assert json.loads(stream.recv(5))["error"]["status"] == 422
        with within(), pytest.raises(ConnectionClosed):  # noqa: PT012
            stream.send(b" " * (LIMIT + 1), text=True)
            stream.recv(5)


def unfinished_frame(server, held, *, in_parts):
    """A WebSocket that has sent all but the end of a message near the limit."""
    stream = held.enter_context(connect(f"ws://127.0.0.1:{server.port}/v1/stream", proxy=None))
    size, first = LIMIT - 100, b"\x01" if in_parts else b"\x81"
    head = first + b"\xff" + (size + (not in_parts)).to_bytes(8) + bytes(4)
    with suppress(OSError):
        stream.socket.sendall(head + b" " * size)
    return stream


@pytest.mark.parametrize("in_parts", [False, True])
def test_unfinished_frames_share_one_limit_and_give_their_room_back(capped, http, in_parts):
    def status(size):
        return http.post("/v1/samples", content=b" " * size).status_code

    with ExitStack() as held:
        streams = [unfinished_frame(capped, held, in_parts=in_parts) for _ in range(8)]
        eventually(lambda: status(200_000) == 503)
        with within(), pytest.raises(ConnectionClosed):
            unfinished_frame(capped, held, in_parts=in_parts).recv(5)
        assert status(100) == 422
        for stream in streams:
            assert stream.close_code is None
            stream.socket.shutdown(socket.SHUT_RDWR)
    eventually(lambda: status(200_000) == 422)


def test_finished_frames_do_not_count_towards_that_limit(capped):
    with connect(f"ws://127.0.0.1:{capped.port}/v1/stream", proxy=None) as stream:
        for _ in range(10):
            stream.send(b" " * LIMIT, text=True)
            assert json.loads(stream.recv(5))["error"]["status"] == 422


def test_a_trickling_body_is_cut_off(capped):
    with dial(capped) as line, within(TIMEOUT + 1):
        line.sendall(b"POST /v1/samples HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n")
        for _ in range(3):
            line.sendall(b" ")
            time.sleep(TIMEOUT / 4)
        assert b" 408 " in line.recv(4096)


def test_an_unfinished_head_is_cut_off(capped):
    with dial(capped) as line, within(TIMEOUT + 1):
        line.sendall(b"GET /healthz HT")
        assert line.recv(4096) == b""


def test_a_long_head_is_refused(capped):
    with dial(capped) as line, within():
        line.sendall(b"GET /healthz HTTP/1.1\r\nX: " + b"a" * 270_000)
        time.sleep(0.2)
        line.sendall(b"a")
        assert b" 431 " in line.recv(4096)


def test_connections_over_the_limit_are_refused_until_there_is_room(capped, http):
    with ExitStack() as held:
        for _ in range(CONNECTIONS):
            held.enter_context(connect(f"ws://127.0.0.1:{capped.port}/v1/stream", proxy=None))
        with within():
            assert "connections" in http.get("/healthz").json()["detail"]
        time.sleep(TIMEOUT + 0.1)
        assert http.get("/healthz").status_code == 503, "the timeout must spare WebSockets"
    eventually(lambda: http.get("/healthz").is_success)
