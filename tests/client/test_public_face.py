"""What a user sees of the clients: their methods, signatures, docstrings and examples."""

import asyncio
import doctest
import inspect
import pydoc
import re
import typing

import pytest
from starlette.routing import compile_path

import loopid_client
from loopid import ModelReport
from loopid.batch import plan_test
from loopid_client import AsyncClient, Client, ReadOptions, ServiceError
from tests.support.server import Server

EXAMPLE_URL = "http://127.0.0.1:8000"
# For an orchestrator, for Prometheus and for Telegraf.
FOR_OTHER_PROGRAMS = {("GET", "/healthz"), ("GET", "/metrics"), ("POST", "/api/v2/write")}
REQUIRED = {"loop": "a", "loops": ["a"], "u": 1, "y": 1, "state": b"", "file": b"", "options": {}}
REQUIRED |= {"name": "a", "changes": {}, "to": 0}
METHODS = [name for name in vars(Client) if not name.startswith("_")]
REQUESTS = [name for name in METHODS if name not in ("stream", "filter", "subscribe", "close")]
CSV = b"time;OP;FF;PV\n" + b"".join(
    b"03/04/2024 10:00:%02d;%d;%d;%d\n" % (k, k % 7, k % 3, k % 5) for k in range(50)
)


def call_of(method):
    """The request that a method would send, given only the arguments that it needs."""
    build = inspect.unwrap(method)
    parameters = inspect.signature(build).parameters.values()
    return build(**{p.name: REQUIRED[p.name] for p in parameters if p.default is p.empty})


@pytest.mark.parametrize("kind", [Client, AsyncClient])
def test_each_route_has_one_method_and_each_method_a_route(standalone, kind):
    with standalone.http() as http:
        paths = http.get("/openapi.json").json()["paths"]
    routes = {(verb.upper(), path) for path, verbs in paths.items() for verb in verbs}

    def route_of(call):
        [path] = [path for path in paths if compile_path(path)[0].fullmatch(call.path)]
        return call.method, path

    called = [route_of(call_of(getattr(kind, name))) for name in REQUESTS]
    called.append(route_of(inspect.unwrap(kind.estimates)(["a"])))  # named loops go in a body
    assert sorted(called) == sorted(routes - FOR_OTHER_PROGRAMS)


@pytest.mark.parametrize("kind", [Client, AsyncClient])
def test_a_signature_shows_the_loop_id_and_the_real_result(kind):
    shown = f"(loop: str) -> {ModelReport.__module__}.ModelReport"
    assert str(inspect.signature(kind().model)) == shown
    assert f"model(self, {shown[1:]}" in pydoc.plain(pydoc.render_doc(kind.model))
    assert typing.get_type_hints(kind.model) == {"loop": str, "return": ModelReport}
    assert "Call[" not in pydoc.render_doc(kind)
    for name in REQUESTS:
        method = getattr(kind, name)
        assert method.__qualname__ == f"{kind.__name__}.{name}"
        assert inspect.iscoroutinefunction(method) == (kind is AsyncClient)


@pytest.mark.parametrize("name", ["Client", "AsyncClient", "Stream", "AsyncStream"])
def test_every_method_explains_each_of_its_arguments(name):
    for method_name, method in inspect.getmembers(getattr(loopid_client, name), inspect.isfunction):
        if not method_name.startswith("_"):
            assert method.__doc__, method_name
            for argument in list(inspect.signature(method).parameters)[1:]:
                assert re.search(f" {argument}: |`{argument}`", method.__doc__), method_name


@pytest.fixture(scope="module")
def empty_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("examples")) as running:
        yield running


@pytest.mark.parametrize(
    "name", ["Client", "AsyncClient", "Stream", "AsyncStream", "ServiceError", "Undelivered"]
)
def test_the_example_runs(empty_server, name):
    text = inspect.getdoc(getattr(loopid_client, name))
    assert set(re.findall(r"Client\((.*?)\)", text)) == {f'"{EXAMPLE_URL}"'}
    text = text.replace(EXAMPLE_URL, empty_server.url)
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_a_file_is_previewed_from_its_path_or_its_contents(client, tmp_path):
    (tmp_path / "a.csv").write_bytes(CSV)
    preview = client.preview_file(tmp_path / "a.csv", ReadOptions(date_order="dmy"))
    assert (preview.row_count, preview.guess.u, preview.guess.y) == (50, "OP", "PV")
    assert client.preview_file(CSV, {"date_order": "dmy"}).columns == preview.columns


def test_a_file_becomes_a_loop(client, name, tmp_path):
    path, options = tmp_path / "a.csv", {"date_order": "dmy"}
    path.write_bytes(CSV)
    assert client.load_file(name, str(path), u="OP", y="PV", options=options).accepted == 50
    assert client.spec(name).labels.description == "From a.csv"
    assert client.load_file(name, path, u="OP", y="PV", options=options).duplicates == 50
    with pytest.raises(ServiceError, match="409"):
        client.load_file(name, CSV, u=["OP", "FF"], y="PV", options=options)
    client.load_file(name, CSV, u=["OP", 3], y="PV", options=options, replace=True)
    assert client.spec(name).labels.tags == {"u1": "OP", "u2": "3", "y": "PV"}
    with pytest.raises(ServiceError, match="422"):
        client.load_file(name, CSV, u="absent", y="PV", options=options)


def test_a_plan_from_rough_figures_is_the_librarys(server):
    rough = {"gain": 2, "lag": 60, "dead_time": 5, "noise": 0.1}

    async def planned():
        async with AsyncClient(server.url) as client:
            return await client.plan_from_rough_model(rough)

    assert asyncio.run(planned()) == plan_test(rough)
