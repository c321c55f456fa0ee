"""Results as line protocol, to a receiver that answers as InfluxDB does."""

import asyncio
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from loopid import InputError, LoopSummary
from loopid_client.connectors import influx
from loopid_client.connectors.interface import Parameter
from loopid_service.line_protocol.protocol import parse


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.received.append((self.headers["Authorization"], body.decode()))
        status, text = self.server.answer
        self.send_response(status)
        self.end_headers()
        self.wfile.write(text.encode())


@pytest.fixture
def receiver():
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.received, server.answer = [], (204, "")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def results(receiver, **keys):
    url = f"http://127.0.0.1:{receiver.server_port}/write"
    return influx.Results(influx.ResultsConfig(kind="influx", url=url, **keys), None)


def test_a_check_passes_only_the_400_that_is_about_its_emptiness(receiver):
    receiver.answer = 400, '{"code":"invalid","message":"writing requires points"}'
    assert asyncio.run(results(receiver).check(["a"])) == []
    receiver.answer = 400, '{"error":"database is required"}'
    (fault,) = asyncio.run(results(receiver).check(["a"]))
    assert "database is required" in fault


def test_a_token_loses_its_newline_and_a_malformed_one_is_not_shown(receiver, monkeypatch):
    monkeypatch.setenv("TOKEN", "hunter2\n")
    assert asyncio.run(results(receiver, token_env="TOKEN").check([])) == []
    assert receiver.received == [("Token hunter2", "")]
    monkeypatch.setenv("TOKEN", "hunter2\nmore")
    with pytest.raises(InputError, match="TOKEN") as caught:
        results(receiver, token_env="TOKEN")
    assert "hunter2" not in str(caught.value)


def test_a_verdict_is_written_with_the_indices_that_are_known():
    loop = LoopSummary(id="a", verdict="valve", priority=70, stiction=2.5, manual_share=0)
    fields = 'health="warming_up",verdict="valve",priority=70.0,manual_share=0.0,stiction=2.5'
    assert influx.line("loopid", loop).endswith(fields)


def test_a_backslash_is_sent_once_and_a_last_one_costs_only_its_loop(receiver, caplog):
    ids, place = [r"Area\FIC 1", "Area\\"], results(receiver)
    for _ in range(2):
        asyncio.run(place.write([LoopSummary(id=name, status="good") for name in ids]))
    expected = r'loopid,loop=Area\FIC\ 1 trusted=false,usable=false,health="good"'
    assert receiver.received[0][1] == expected
    assert caplog.text.count("ends in a backslash") == 1
    assert len(asyncio.run(place.check(ids))) == 1


def test_each_parameter_has_a_line_and_an_unfit_name_costs_only_itself(receiver, caplog):
    fit, unfit = ["b1[steam]", "log(h)", 'a b,c="d"'], ["a\nloopid,loop=x gain=1", "a\\"]
    parameters = {"E 1": dict.fromkeys(unfit + fit, Parameter(-2.0, 1e-7))}
    parameters["not fed"] = {"u": Parameter(1.0, 1.0)}
    place = results(receiver, measurement="my models")
    for _ in range(2):
        asyncio.run(place.write([LoopSummary(id="E 1")], parameters))
    usual, *lines = receiver.received[0][1].split("\n")
    assert usual == r'my\ models,loop=E\ 1 trusted=false,usable=false,health="warming_up"'
    assert lines[0] == r"my\ models_theta,loop=E\ 1,parameter=b1[steam] theta=-2.0,std=1e-07"
    points = parse("\n".join(lines).encode(), "ns", 0)
    assert [point.tags for point in points] == [{"loop": "E 1", "parameter": name} for name in fit]
    assert caplog.text.count("is not written") == 2
