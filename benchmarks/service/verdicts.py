"""How long backfilled loops wait for their verdicts, beside one core that does only the fits."""

import time

from benchmarks.service.load import encode
from loopid import Loop
from tests.support.plants import open_loop
from tests.support.server import Server

LOOPS = 500
SAMPLES = 3000
# One core's time is measured on one loop in this many.
SAMPLED = 5


def backfill(server: Server, records: list[dict], prefix: str) -> None:
    with server.http() as http:
        for number, record in enumerate(records):
            path = f"/v1/loops/{prefix}{number}/samples"
            http.post(path, content=encode(record)).raise_for_status()


def wait_for_all(server: Server) -> None:
    with server.http() as http:
        while not all(line["kind"] for line in http.get("/v1/loops?limit=1000").json()["loops"]):
            time.sleep(0.5)


def compare(server: Server) -> None:
    records = [open_loop(seed, SAMPLES) for seed in range(LOOPS)]
    alone = []
    for record in [records[0], *records[::SAMPLED]]:
        loop = Loop()
        loop.update(**record)
        began = time.perf_counter()
        loop.process(), loop.health()
        alone.append(time.perf_counter() - began)
    one_core = SAMPLED * sum(alone[1:])
    began = time.perf_counter()
    backfill(server, records, "V")
    sent = time.perf_counter() - began
    wait_for_all(server)
    waited = time.perf_counter() - began
    print(
        f"{LOOPS} backfilled loops: sent after {sent:.1f} s, all verdicts after {waited:.1f} s,"
        f" {waited / one_core:.2f} × one core's {one_core:.1f} s"
    )
