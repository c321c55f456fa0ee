import asyncio
import gzip
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from hypothesis import given
from hypothesis import strategies as st

from loopid import InputError, LoopSummary
from loopid_client import Client
from loopid_client.connectors import influx
from loopid_service.line_protocol.points import Sorter
from loopid_service.line_protocol.protocol import Refusals, parse
from loopid_tags.aligner import Aligner
from loopid_tags.mapping import Plant
from loopid_tags.series import Polled, Series, Silence
from tests.support.connectors import RECORD, SAMPLES, TAGS, assert_same_model, plant_file
from tests.support.server import Server

WRITE = "/api/v2/write?org=o&bucket=b"
PAIR = '[[loops]]\nu = "{loop}.OP"\ny = "{loop}.PV"\n'


def post(http, lines, query=""):
    body = gzip.compress("\n".join(lines).encode())
    return http.post(WRITE + query, content=body, headers={"Content-Encoding": "gzip"})


def test_escapes_and_types_are_read():
    line = rb'a\ b,t\=g=x\,y f=-1.5e3,i=5i,u=7u,b=T,s="q\"r, =\\" 1500'
    (point,) = parse(b"# note\n\n" + line + b"\r\n", "ms", 0)
    assert point == (
        "a b",
        {"t=g": "x,y"},
        {"f": -1500, "i": 5, "u": 7, "b": 1, "s": 'q"r, =\\'},
        1.5,
    )


@given(st.binary(max_size=60) | st.text('a1,= "\\\n', max_size=30).map(str.encode))
def test_any_bytes_are_points_or_a_refusal(body):
    refusals = Refusals()
    assert all(point.fields for point in parse(body, "ns", 0, refusals) if point)
    assert all(cause.startswith("Line") for cause in refusals.causes)


def test_whole_samples_need_no_plant_file(http, client, name):
    rows = zip(*(RECORD[key].tolist() for key in ("t", "u", "y", "sp")), strict=True)
    lines = [f"plant,loop={name} OP={u},PV={y},SP={sp} {t:.0f}" for t, u, y, sp in rows]
    assert post(http, ["cpu idle=99", *reversed(lines)], "&precision=s").status_code == 204
    assert_same_model(client, name)


def test_a_long_write_keeps_each_loop_in_order_and_drops_only_a_bad_one(http, client, name):
    loops = [f"{name}-a", "a/b", f"{name}-b"]
    lines = [f"plant,loop={loop} u=1,y={k} {k}" for k in range(6000, 0, -1) for loop in loops]
    message = post(http, lines, "&precision=s").json()["message"]
    assert message.startswith("partial write: dropped=6000,")
    assert [line.samples for line in client.loops(q=f"{name}-").loops] == [6000, 6000]


@pytest.mark.parametrize(
    ("line", "status"),
    [
        (b'log text="two\nlines" 5', 204),
        (b'log text="caf\xe9" 5', 204),
        (b'log text="never closed 5', 400),
        (b'log text="' + b"x" * 70_000 + b'" 5', 400),
        (b"plant,loop=caf\xe9 u=1,y=1 5", 400),
        (b"disk,path=C:\\ free=1 5", 400),
        (b"plant u=1,y=1 -9999999999999999999", 400),
        (b"plant,loop=a/b u=1,y=1 5", 422),
        (b"plant,loop=far u=1,y=1 99999999999", 422),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_good_lines_are_stored_beside_a_bad_one(http, client, name, line, status):
    good = [f'plant,loop={name} u=1,y={k},note="x" {k}'.encode() for k in range(1, 1000)]
    body = b"\n".join([*good[:500], line, *good[500:]])
    answer = http.post(WRITE + "&precision=s", content=body)
    assert (answer.status_code, client.model(name).samples) == (status, 999)
    if status != 204:
        assert answer.json()["code"] in ("invalid", "unprocessable entity")
        assert answer.json()["message"].startswith("partial write: dropped=1,")


def test_each_loop_keeps_its_own_time_and_a_backlog_is_used(tmp_path):
    start = round(time.time()) - 1000

    def send(loop, seconds):
        lines = [f"m {loop}.OP={k},{loop}.PV={k} {start + k}" for k in seconds]
        assert post(http, lines, "&precision=s").status_code == 204

    server = Server(tmp_path, "--plant-file", plant_file(tmp_path, "", PAIR), "--token", "t" * 32)
    # As the release wrote it: one valve's event waits for its measurement.
    server.data.mkdir()
    note = {"format": 1, "tags": {"D.OP": [[start], [40.0]]}}
    (server.data / "waiting-tags.json").write_text(json.dumps(note))
    with server, server.http() as http, Client(server.url, token="t" * 32) as client:
        assert http.get("/ping").status_code == 204
        assert post(http, []).json()["code"] == "unauthorized"
        http.headers["Authorization"] = "Token " + "t" * 32
        for loop in "ABC":
            send(loop, range(10))
        send("A", range(10, 910))
        send("A", [8200])
        send("A", range(910, 920))
        assert client.model("B").samples == 10
        send("B", range(10, 920))
        send("C", range(910, 920))
        assert post(http, [f"m D.PV=1 {start}"], "&precision=s").status_code == 204
        assert [client.model(loop).samples for loop in "ABCD"] == [920, 920, 20, 1]
        assert "'A.PV' was stamped 2 h ahead" in server.log
        assert "'C.PV' was silent for 15 min" in server.log
        # One loop cannot be made, and another has other inputs. Neither keeps the third out.
        client.create("E", {"inputs": ["steam", "feed"]})
        lines = [f"m {loop}.OP=1,{loop}.PV=1 {start}" for loop in ("x" * 201, "E", "F")]
        message = post(http, lines, "&precision=s").json()["message"]
        assert message.startswith("partial write: dropped=2,")
        assert f"Loop 'E', from {start} to {start} s: u:" in message
        assert client.model("F").samples == 1


def test_separate_tags_survive_a_kill_while_they_wait(tmp_path):
    lines = [
        f'opcua,id=x A.{tag}={RECORD[key][k]},Quality="OK (0x0)" {RECORD["t"][k]:.0f}000000000'
        for k in range(SAMPLES)
        for tag, key in TAGS.items()
    ]
    server = Server(tmp_path, "--plant-file", plant_file(tmp_path, ""))
    with server, server.http() as http, Client(server.url) as client:
        assert post(http, lines[:1000]).status_code == 204  # ends within a sample
        server.kill()
        server.start()
        for batch in (lines[1000:2000], lines[1000:2000], lines[2000:]):
            assert post(http, batch).status_code == 204
        assert_same_model(client, "A")


@pytest.mark.parametrize("trusted", [True, False])
def test_results_arrive_as_lines_and_ids_stay_text(monkeypatch, trusted):
    received = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            received.append((self.headers["Authorization"], body))
            self.send_response(204)
            self.end_headers()

    monkeypatch.setenv("INFLUX_TOKEN", "secret")
    loop = LoopSummary(id="a b,c=d", status="good", trusted=trusted, gain=2.0, lag=20.0)
    with HTTPServer(("127.0.0.1", 0), Receiver) as receiver:
        threading.Thread(target=receiver.handle_request, daemon=True).start()
        url = f"http://127.0.0.1:{receiver.server_port}{WRITE}"
        config = influx.ResultsConfig(kind="influx", url=url, token_env="INFLUX_TOKEN")
        asyncio.run(influx.Results(config, None).write([loop]))
    ((authorization, body),) = received
    (point,) = parse(body, "ns", 0)
    assert (authorization, point.tags) == ("Token secret", {"loop": "a b,c=d"})
    assert point.fields == {"trusted": trusted, "usable": trusted, "health": "good"} | (
        {"gain": 2, "lag": 20} if trusted else {}
    )


def test_a_check_of_results_finds_a_wrong_token_and_writes_nothing(tmp_path, monkeypatch):
    token = "t" * 32
    with Server(tmp_path, "--token", token) as server, Client(server.url, token=token) as client:
        config = influx.ResultsConfig(kind="influx", url=server.url + WRITE, token_env="TOKEN")
        monkeypatch.setenv("TOKEN", token)
        assert asyncio.run(influx.Results(config, None).check(["a"])) == []
        monkeypatch.setenv("TOKEN", "wrong")
        (fault,) = asyncio.run(influx.Results(config, None).check(["a"]))
        assert "answered 401" in fault
        assert client.loops().total == 0


def test_a_malformed_url_for_results_is_named():
    config = influx.ResultsConfig(kind="influx", url="http://127.0.0.1:x/write")
    with pytest.raises(InputError, match="url: Invalid port"):
        influx.Results(config, None)


@pytest.mark.parametrize(
    ("later", "held"),
    [
        ("", 5),
        ('opcua_listener,id=ns\\=2;s\\=L.OP Quality="StatusBad (0x80000000)" {t}', 0),
        ("opcua,id=x L.OP=29 1700000029", 70),
    ],
    ids=["left out", "with no value", "steady, with the stamp of its last change"],
)
def test_a_node_that_telegraf_finds_bad_is_not_held(later, held):
    plant = Plant(sample_time=1, max_wait=30, loops=[{"u": "{loop}.OP", "y": "{loop}.PV"}])
    aligner, u, start = Aligner(plant), [], 1_700_000_000
    for flush in range(0, 130, 10):
        sorter = Sorter(plant)
        for k in range(flush, flush + 10):
            valve = "opcua,id=x L.OP={k} {t}" if k < 30 else later
            lines = f"opcua,id=y L.PV={{k}} {{t}}\n{valve}".format(k=k, t=start + k)
            for point in parse(lines.encode(), "s", start + k):
                sorter.add(point)
        aligner.add(sorter.events(), start + flush + 10)
        for _, fields in aligner.drain(silence=Silence.UNKNOWN):
            u += fields["u"]["u"].tolist()
    assert (u[:30], u[30:100].count(29), len(u) >= 100) == (list(range(30)), held, True)


@pytest.mark.parametrize(
    ("measurement", "stamp", "kind"),
    [("opcua", 5000, Polled), ("opcua", 5013, Series), ("opcua_listener", 5000, Series)],
)
def test_telegrafs_listener_is_not_taken_for_a_poll(measurement, stamp, kind):
    sorter = Sorter(Plant(sample_time=1, loops=[{"u": "{loop}.OP", "y": "{loop}.PV"}]))
    for point in parse(
        f"{measurement} L.OP=1 4000\n{measurement} L.OP=2 {stamp}".encode(), "ms", 9
    ):
        sorter.add(point)
    assert [type(series) for series in sorter.events()] == [kind]
