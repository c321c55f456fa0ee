"""No route ignores what it is sent, and the OpenAPI page suits generators of clients."""

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect


def test_every_route_names_an_argument_or_a_body_that_it_does_not_take(http, client, name):
    client.send(name, u=[1, 2], y=[1, 2])
    for path, operations in http.get("/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            url = path.replace("{id}", name)
            answer = http.request(method, url, params={"exlude": "0..1"})
            assert (answer.status_code, answer.json()["field"]) == (422, "exlude"), url
            if "requestBody" not in operation:
                answer = http.request(method, url, content=iter([b'{"p": 100}']))
                assert (answer.status_code, answer.json()["field"]) == (422, "body"), url
    assert client.model(name).samples == 2


def test_a_cache_buster_a_blank_body_and_influx_arguments_are_taken(http, name):
    query = "org=a&orgID=b&bucket=c&consistency=one&precision=s"
    assert http.post(f"/api/v2/write?{query}", content=b"").status_code == 204
    assert http.get("/ping?verbose=true&wait_for_leader=30s").status_code == 204
    assert http.get("/v1/plan?lag=10&_=1&amplitude=1").status_code == 200
    assert http.put(f"/v1/loops/{name}?_=1").status_code == 201
    assert http.post(f"/v1/loops/{name}/reset", json={}).status_code == 200


def test_only_a_list_may_have_several_values(http, client, name):
    client.create(name)
    assert http.get("/v1/loops?status=poor&status=stale").json()["field"] == "status"
    assert http.get(f"/v1/loops/{name}/process?exclude=1..2&exclude=3..4").status_code == 200


def test_a_socket_names_an_unknown_argument(standalone):
    with pytest.raises(InvalidStatus) as refusal:
        connect(f"ws://127.0.0.1:{standalone.port}/v1/subscribe?loops=a", proxy=None).close()
    assert refusal.value.response.status_code == 422


def test_no_object_has_a_default_since_generators_drop_its_schema(standalone):
    with standalone.http() as http:
        schemas = http.get("/openapi.json").json()["components"]["schemas"]
    fields = [field for one in schemas.values() for field in one.get("properties", {}).values()]
    assert not [field for field in fields if isinstance(field.get("default"), dict)]
    assert '"kind": "arx"' in schemas["LoopSpec"]["properties"]["model"]["description"]
