"""Saved fits and `about`, through the routes and the clients."""

import asyncio

import pytest

from loopid import Loop, Tuning
from loopid_client import AsyncClient, Client, ServiceError
from tests.support.plants import open_loop
from tests.support.server import Server

NAME = "..<b>März?#"
FIT = {"fit": NAME}


def test_a_fit_is_saved_used_pinned_moved_and_deleted(server, client, name):
    client.send(name, **open_loop(n=800))
    choice, tuning = {"end": 700, "kind": "fopdt"}, Tuning(rule="lambda", speed=2)
    saved = client.save_fit(name, NAME, selection=choice, tuning=tuning, note="[red]</script>")
    assert (saved.name, saved.note, saved.samples) == (NAME, "[red]</script>", 701)
    assert saved.process == client.process(name, **choice)
    assert saved.settings == client.tune(name, tuning, selection=choice)
    client.patch(name, {"model": {"na": 1}})
    client.rewind(name, 599)
    client.send(name, **open_loop(seed=1, n=300))

    assert client.process(name, **FIT) == saved.process
    assert client.tune(name, selection=FIT).proposed == saved.settings.proposed
    assert client.tune(name, Tuning(speed=1), selection=FIT).closed_loop_time == pytest.approx(
        2 * saved.settings.closed_loop_time
    )
    assert str(saved.process.den) in client.export(name, selection=FIT)
    assert client.simulation(name, selection=FIT).t[-1] == 700
    assert client.predict(name, [50], selection=FIT).t == [900]
    assert client.pin_baseline(name, fit=NAME) == saved.process
    local = Loop.from_state(state := client.export_state(name))
    for report in ("step_response", "frequency_response", "empirical_response"):
        assert getattr(client, report)(name, selection=FIT) == getattr(local, report)(selection=FIT)

    async def moved():
        async with AsyncClient(server.url) as other:
            await other.import_state(f"{name}-copy", state)
            return await other.saved_fits(f"{name}-copy")

    assert asyncio.run(moved()) == [saved] == local.saved_fits()
    client.delete_fit(name, NAME)
    assert client.saved_fits(name) == Loop.from_state(client.export_state(name)).saved_fits() == []
    assert client.baseline(name) == saved.process


@pytest.mark.any_back_end
def test_each_answer_has_its_status_and_field(http, client, name):
    def answer(method, path, **body):
        found = http.request(method, f"/v1/loops/{name}/{path}", json=body or None)
        return found.status_code, found.json().get("field") if found.is_error else None

    assert answer("GET", "fits") == (404, "id")
    client.create(name)
    assert answer("PUT", "fits/a") == (409, None)
    client.send(name, **open_loop(n=600))
    assert [answer("PUT", "fits/a")[0] for _ in range(2)] == [201, 200]
    assert answer("PUT", "fits/a", note="other") == (409, "name")
    assert answer("PUT", "fits/a?replace=true", fit="a", note="other") == (200, None)
    assert answer("PUT", "fits/b", tuning={"gain_as": "band"}) == (422, "tuning")
    assert answer("PUT", "fits/b", start=9, end=3) == (422, "end")
    assert answer("PUT", "fits/%0A") == (422, "fit")
    assert answer("GET", "process?fit=a&kind=sopdt") == (422, "fit")
    for request in ("GET fits/b", "DELETE fits/b", "GET tuning?fit=b", "PUT baseline?fit=b"):
        assert answer(*request.split()) == (404, "fit")


def test_fits_count_against_the_memory_and_outlast_a_kill_and_a_stop(tmp_path):
    tokens = {"LOOPID_TOKEN": "w" * 16, "LOOPID_READ_TOKEN": "r" * 16}
    server = Server(tmp_path, "--max-memory", "150kB", env=tokens)

    def client(token="w"):
        return Client(server.url, token=token * 16)

    with server:
        with client() as writer, client("r") as reader:
            writer.send("A", **open_loop(n=600))
            saved = writer.save_fit("A", "kept")
            with pytest.raises(ServiceError, match="max-memory"):
                [writer.save_fit("A", str(k), selection={"fit": "kept"}) for k in range(5)]
            for change in (reader.save_fit, reader.delete_fit):
                with pytest.raises(ServiceError, match="403"):
                    change("A", "kept")
            for fit in reader.saved_fits("A")[:-1]:
                writer.delete_fit("A", fit.name)
            chart = reader.simulation("A", selection={"fit": "kept"})
        for end in (server.kill, server.stop):  # from the journal, and then from a checkpoint
            end()
            server.start()
            with client() as writer:
                assert writer.saved_fits("A") == [saved]
                assert writer.simulation("A", selection={"fit": "kept"}) == chart


def test_about_gives_the_tunings_defaults_and_the_lists_area(client, name):
    block = "rockwell-pide-independent"
    about = {"u_range": (0, 100), "y_range": (50, 300), "block": block, "scan": 5, "area": name}
    client.create(name, {"about": about})
    client.create(f"{name}-elsewhere")
    client.send(name, **open_loop(n=600))
    stated = client.tune(name, Tuning(block=block, u_span=100, y_span=250, scan=5), fresh=True)
    assert client.tune(name) == client.tune(name, Tuning()) == stated
    assert client.tune(name, {"gain_as": "band"}).proposed.terms[0].name == "PB"
    page = client.loops(area=name)
    assert (page.total, [(line.id, line.area) for line in page.loops]) == (1, [(name, name)])
