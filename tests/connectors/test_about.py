"""What a plant file says about its loops reaches the server, and costs them nothing."""

import asyncio
import time
from contextlib import closing

import numpy as np

from loopid import About
from loopid_client import AsyncClient, Client
from loopid_client.connectors.feeder import Feeder
from loopid_client.connectors.interface import Batch
from loopid_client.connectors.spool import Delivery, Spool
from loopid_tags.mapping import Plant
from loopid_tags.series import Series, Silence
from tests.support.server import Server

T = round(time.time()) - 1000


def test_each_start_sets_the_files_keys_and_keeps_the_data_and_the_others(
    server, client, name, tmp_path
):
    said = []

    async def start(number, **more):
        plant = Plant(sample_time=1, loops=[{"id": name, "u": "OP", "y": "PV", **more}])
        k = np.arange(10.0) + 10 * number
        batch = Batch([Series(tag, T + k, k) for tag in ("OP", "PV")], silence=Silence.UNKNOWN)
        with closing(Spool(tmp_path / str(number), 1e6, print)) as spool:
            async with asyncio.timeout(20), AsyncClient(server.url) as other:
                feeder = Feeder(plant, other, spool, None, lambda *words: said.append(words))
                task = asyncio.create_task(feeder.feed())
                await spool.append(Delivery(batch, T + float(k[-1]), is_first=False))
                while sum(one.samples for one in (await other.loops(q=name)).loops) <= k[-1]:
                    assert not task.done(), task.result()
                    await asyncio.sleep(0.02)
                task.cancel()
                await asyncio.gather(task, return_exceptions=True)
        return client.spec(name).about

    assert asyncio.run(start(0, about={"importance": 3})) == About(importance=3)
    assert asyncio.run(start(1, about={"area": "Crude"})) == About(importance=3, area="Crude")
    assert asyncio.run(start(2)) == About(importance=3, area="Crude")
    assert not any("left as it is" in text for _, text in said)
    assert asyncio.run(start(3, about={"area": "Coker"}, spec={"model": {"na": 1}})).area == "Coker"


def test_line_protocol_sets_it_on_new_loops_and_on_old(tmp_path):
    file = tmp_path / "plant.toml"
    file.write_text(
        'sample_time = 1\n[[loops]]\nu = "{loop}.OP"\ny = "{loop}.PV"\nabout = {u_range = [0, 50]}'
    )
    with Server(tmp_path, "--plant-file", file) as server, Client(server.url) as client:
        client.create("old", {"sample_time": 1.0, "about": {"area": "Crude"}})
        client.send("old", t=T, u=1, y=1)
        lines = f"m old.OP=1,old.PV=1,new.OP=1,new.PV=1 {T + 1}"
        with server.http() as http:
            assert http.post("/api/v2/write?precision=s", content=lines).status_code == 204
        assert client.spec("new").about == About(u_range=(0, 50))
        assert client.spec("old").about == About(u_range=(0, 50), area="Crude")
        assert client.model("old").samples == 2
