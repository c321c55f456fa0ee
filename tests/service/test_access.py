import asyncio
import base64
import json
import logging
import ssl
from contextlib import closing
from http.client import HTTPSConnection

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families
from websockets.asyncio.client import connect as connect_async
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from loopid import InputError
from loopid_client import Client, ServiceError
from loopid_service.logs import TextFormatter
from tests.support.processes import run
from tests.support.server import Server, certificate

WRITER, READER = "writer-s3cret/+=", "reader-s3cret"
FRIEND, STRANGER = "https://hmi.example:3000", "https://other.example"
SAMPLE = {"u": 1, "y": 2}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    certificate(folder)
    flags = "--tls-cert cert.pem --tls-key key.pem --loop-metrics --log-format json"
    flags += f" --log-level debug --read-token {READER} --allowed-origins {FRIEND}"
    with Server(folder, *flags.split(), env={"LOOPID_TOKEN": WRITER}) as server:
        server.ca_file = folder / "cert.pem"
        server.tls = ssl.create_default_context(cafile=server.ca_file)
        yield server
        assert "s3cret" not in server.log
        lines = [json.loads(line) for line in server.log.splitlines()]
        assert not [line for line in lines if line["level"] == "error"]
        assert any(line.get("status") == 401 for line in lines)


@pytest.fixture
def https(guarded):
    with guarded.http(verify=guarded.tls) as connection:
        yield connection


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--host", "0.0.0.0"], "LOOPID_TOKEN"),
        (["--tls-cert", "absent.pem"], "PEM certificate"),
        (["--token", "s3cret", "--read-token", "s3cret"], "different"),
    ],
)
def test_unsafe_settings_stop_the_start(tmp_path, flags, advice):
    result = run("serve", "--port", 0, *flags, cwd=tmp_path, env={"COLUMNS": "300"})
    assert result.returncode != 0
    assert advice in result.stderr
    assert not any(word in result.stderr for word in ("s3cret", "Traceback", "listening"))


def test_only_probes_and_pages_are_open(https):
    document = https.get("/openapi.json").json()
    assert document["security"] == [{"token": []}]
    for path, operations in document["paths"].items():
        for method in operations.keys() if path not in ("/healthz", "/readyz") else ():
            for headers in ({}, bearer("wrong")):
                answer = https.request(method, path.format(id="a", name="a"), headers=headers)
                assert answer.json()["status"] == 401
                assert answer.headers["www-authenticate"] == "Bearer"
    for path in ("/healthz", "/readyz", "/docs", "/static-offline-docs/swagger-ui.css"):
        assert https.get(path).status_code == 200


def test_a_read_token_reads_and_predicts_only(https, name):
    loop, reader = f"/v1/loops/{name}", bearer(READER)
    telegraf = {"Authorization": f"Token {WRITER}"}
    assert https.post(f"{loop}/samples", json=SAMPLE, headers=telegraf).is_success
    assert https.post(f"{loop}/samples", json=SAMPLE, headers=reader).status_code == 403
    assert https.delete(loop, headers=reader).status_code == 403
    assert https.post(f"{loop}/predict", json={"u": [1]}, headers=reader).status_code == 409
    assert https.get(f"{loop}/model", headers=reader).json()["samples"] == 1


def test_a_read_token_is_let_into_exactly_the_routes_that_only_read(https):
    reading_posts = {
        "/v1/estimates",
        "/v1/files/preview",
        "/v1/loops/{id}/predict",
        "/v1/loops/{id}/validate",
    }
    for method in ("least-squares", "orders", "terms", "subspace"):
        reading_posts.add(f"/v1/loops/{{id}}/batch/{method}")
    for path, operations in https.get("/openapi.json").json()["paths"].items():
        for method in operations:
            # An id that is also a route's name must not confuse the matter.
            answer = https.request(
                method, path.format(id="predict", name="predict"), headers=bearer(READER)
            )
            reads = method == "get" or (method == "post" and path in reading_posts)
            assert (answer.status_code != 403) == reads, (method, path)
    assert https.put("/v1/loops/a/predict", headers=bearer(READER)).status_code == 403


def test_a_read_token_is_refused_before_its_body_is_sent(guarded):
    with closing(HTTPSConnection("127.0.0.1", guarded.port, context=guarded.tls, timeout=5)) as raw:
        raw.request("POST", "/v1/samples", headers={"Content-Length": "100", **bearer(READER)})
        assert raw.getresponse().status == 403


def test_the_client_brings_its_token_to_sockets(guarded, name, monkeypatch):
    monkeypatch.setenv("LOOPID_TOKEN", WRITER)
    with Client(guarded.url, ca_file=guarded.ca_file) as client, client.stream() as stream:
        stream.send(name, t=0, **SAMPLE)
    with Client(guarded.url, token=READER, ca_file=guarded.ca_file) as client:
        assert next(client.subscribe(name)).summary.samples == 1
        with pytest.raises(ServiceError, match="403"), client.stream() as stream:
            stream.send(name, t=1, **SAMPLE)
    with Client(guarded.url) as client:
        for attempt in (client.ready, lambda: next(client.subscribe())):
            with pytest.raises(InputError, match="not trusted"):
                attempt()


def test_replay_takes_a_token_and_a_ca(guarded, name, tmp_path):
    (tmp_path / "a.csv").write_text("".join(f"{k % 7},{k % 5}\n" for k in range(50)))
    flags = ["--url", guarded.url, "--token", WRITER, "--ca-file", guarded.ca_file]
    result = run("replay", tmp_path / "a.csv", "--loop", name, "--u", 1, "--y", 2, *flags)
    assert "50 accepted" in result.stdout, result.stderr


def test_a_subprotocol_carries_a_token_and_a_query_does_not(guarded):
    url = f"wss://127.0.0.1:{guarded.port}/v1/stream"
    encoded = base64.urlsafe_b64encode(WRITER.encode()).decode().rstrip("=")
    offers = ["loopid", f"loopid.bearer.{encoded}"]

    # Not the threaded client, whose two threads race on one TLS socket.
    async def agreed(url, **options):
        async with connect_async(url, ssl=guarded.tls, proxy=None, **options) as socket:
            return socket.subprotocol

    assert asyncio.run(agreed(url, subprotocols=offers)) == "loopid"
    with pytest.raises(InvalidStatus, match="401"):
        asyncio.run(agreed(f"{url}?token={WRITER}"))


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": STRANGER},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "other.example"},
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_another_site_neither_writes_nor_reads(http, name, headers):
    assert http.post(f"/v1/loops/{name}/samples", json=SAMPLE, headers=headers).status_code == 403
    assert http.get("/v1/loops", headers=headers).status_code == 403
    assert http.get(f"/v1/loops/{name}").status_code == 404


def test_a_socket_opens_only_for_the_servers_own_pages(server):
    url = f"ws://127.0.0.1:{server.port}/v1/subscribe"
    with connect(url, origin=server.url, proxy=None):
        pass
    with pytest.raises(InvalidStatus, match="403"), connect(url, origin=STRANGER, proxy=None):
        pass


def test_an_allowed_origin_gets_cors(https):
    asking = {"Origin": FRIEND, "Access-Control-Request-Method": "PUT"}
    assert https.options("/v1/loops/a", headers=asking).is_success
    answer = https.get("/v1/loops", headers={"Origin": FRIEND, **bearer(READER)})
    assert answer.is_success
    assert answer.headers["access-control-allow-origin"] == FRIEND


def test_metrics_keep_ids_as_text_and_out_of_routes(https: httpx.Client):
    odd = 'TIC "1"} \\n é'
    https.headers.update(bearer(WRITER))
    https.post("/v1/samples", json={"loops": [odd], **SAMPLE})
    https.get("/v1/loops/absent/model")
    families = {
        f.name: f.samples for f in text_string_to_metric_families(https.get("/metrics").text)
    }
    assert ({"loop": odd}, 1) in [(s.labels, s.value) for s in families["loopid_loop_samples"]]
    labels = {"method": "GET", "route": "/v1/loops/{id}/model", "status": "404"}
    assert labels in [s.labels for s in families["loopid_requests"]]
    assert (
        sum(s.value for s in families["loopid_loops_by_status"])
        == families["loopid_loops"][0].value
    )


def test_text_cannot_forge_a_log_line():
    record = logging.makeLogRecord(
        {"msg": "a\nb\x1b[2K\u2028c", "levelname": "INFO", "fields": {"id": "d\re"}}
    )
    assert TextFormatter().format(record).isprintable()
